"""The posterior that the runs sample: a model and some rows, as the kernels read them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...chains.link_kernels import Links
from ...data.observations import Observations
from ...errors import ImpossibleObservationError
from ...runtime.background import slices
from ...runtime.limits import require_memory
from ...runtime.progress import report
from ..engine import Engine
from ..known_states import (
    UNKNOWN,
    allowed_states,
    described_states,
    impossible_states,
    known_indices,
)
from .arrays import Evidence, Wiring
from .start_kernels import rule_out

_CELLS = 1 << 22
"""The cells of the tables that are filled at a time."""


@dataclass(frozen=True, eq=False)
class Target:
    """A model with its evidence. The `rows` are those of the last times, and name any fault."""

    engine: Engine
    wiring: Wiring
    evidence: Evidence
    rows: Observations

    @property
    def links(self) -> Links:
        """The links among the chains."""
        return self.engine.model.chains.links

    @property
    def times(self) -> int:
        """The length of a path, with time 0."""
        return self.evidence.allowed.shape[1]

    @cached_property
    def cost(self) -> int:
        """About how many multiply-adds a sweep takes."""
        return self.times * row_cost(self.links, self.wiring)

    def rule_out_states(self) -> None:
        """Clear from the evidence the states that the `rows` make impossible, or raise."""
        first = self.times - len(self.rows)
        for low, high in slices(len(self.rows), self.cost // self.times):
            time, owner = rule_out(
                self.links, self.wiring, self.evidence, first + low, first + high
            )
            if time >= 0:
                raise self.impossible(time, owner, proven=True)
            report(0)

    def impossible(self, time: int, owner: int, proven: bool) -> ImpossibleObservationError:
        """Return the error for a chain's move, or for factor `owner` - M, of probability zero."""
        rows = self.rows
        chains = self.engine.model.chains
        row = max(time - self.times + len(rows), 0)
        factors = []
        if owner >= len(chains.names):
            factors = [rows.factors[owner - len(chains.names)]]
            what = f"the value of factor {factors[0]!r}"
        else:
            known = known_indices(chains, rows.rows(slice(row, row + 1)))
            if proven and known is not None and known[0, owner] != UNKNOWN:
                return impossible_states(rows, row, described_states(chains, known[0], [owner]))
            what = f"what is seen of variable {chains.names[owner]!r}"
        verdict = "has probability zero under the model: no path of the chains explains"
        if not proven:
            verdict = "seems to have probability zero under the model: no path was found to explain"
        return ImpossibleObservationError(
            f"The data {verdict} {what} in {rows.row_name(row)}, together with the rest. Mark a "
            "wrong value as missing, or look for zeros in the transitions, the initial laws and "
            "the emissions.",
            rows.first + row,
            factors,
        )


def row_cost(links: Links, wiring: Wiring) -> int:
    """Return about how many multiply-adds a sweep takes for each row."""
    of_chains = 100 * len(links.sizes) + 4 * int((links.sizes**2).sum())
    return of_chains + 4 * int(links.sizes.max()) * (len(links.parent) + len(wiring.slots))


def row_spans(engine: Engine, count: int) -> list[slice]:
    """Cut `count` rows into spans whose tables take little memory."""
    length = max(1, _CELLS // (int(engine.structure.table_starts[-1]) + 1))
    return [slice(start, min(start + length, count)) for start in range(0, count, length)]


def read_evidence(engine: Engine, rows: Observations) -> Evidence:
    """Return the evidence of some rows, before any state but by the known ones is ruled out."""
    chains = engine.model.chains
    cells = int(engine.structure.table_starts[-1])
    require_memory(len(rows) * cells, f"The tables of {len(rows):,} rows", "Use fewer at a time.")
    tables = np.zeros((cells, len(rows) + 1))
    allowed = np.ones((len(chains.initial), len(rows) + 1), dtype=bool)
    allowed[:, 0] = chains.initial > 0
    for span in row_spans(engine, len(rows)):
        part = rows.rows(span)
        logs = np.empty((len(part), cells))
        engine.emissions.log_likelihood(part, logs)
        tables[:, 1:][:, span] = logs.T
        known = known_indices(chains, part)
        if known is not None:
            allowed[:, 1:][:, span] = allowed_states(chains, known).T
        report(0)
    moves = np.array(chains.moves(rows.drivers), order="C")
    return Evidence(np.array(chains.initial), moves, tables, allowed)


def target_of(engine: Engine, wiring: Wiring, rows: Observations) -> Target:
    """Return the posterior given a whole sequence, or raise if that is plainly impossible."""
    target = Target(engine, wiring, read_evidence(engine, rows), rows)
    target.rule_out_states()
    return target
