"""The method "auto" on coupled chains: one of "exact", "graph" and "gibbs", for the whole model.

`prepare` chooses as if for a few rows, which is all that a `Stream` can know. The engine that it
returns chooses again in `for_rows`, by the number of rows and by what they show.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from ...compiler.planner import planner_of
from ...data.observations import Observations
from ...errors import ImpossibleObservationError, ModelError, TooExpensiveError
from ...graphs.structure import Structure, single_blocks
from ...runtime.limits import installed_memory
from ...runtime.progress import silent
from ..engine import Engine
from ..gibbs.engine import Gibbs
from ..gibbs.phased import PhasedGibbs
from .exact import CoupledExact
from .factored import Factored
from .phased import PhasedExact

E = TypeVar("E", bound=Engine)

_BUDGETS_IN_ALL = 4
"""Exact inference is affordable if a pass over all the rows costs this many times the budget."""

_SAMPLING_COST = 100_000
"""About the multiply-adds that the sampler spends on one chain in one row."""

_UNKNOWN_ROWS = 100
"""The rows that are allowed for before any is seen."""

_MOST_DOUBT = 0.3
"""The share of its predictions' doubt that the factored filter may be left with."""


class _Request(NamedTuple):
    """What the user asked for. An engine keeps only the settings that its own method uses."""

    structure: Structure
    radius: int
    sweeps: int | None
    budget: float


@dataclass(frozen=True, eq=False)
class _Provisional(Engine):
    """An engine that "auto" chose before it saw the rows."""

    request: _Request = field(kw_only=True)

    def for_rows(self, subjects: Sequence[Observations], smoothed: bool) -> Engine:
        rows = sum(map(len, subjects))
        if self.model.chains.durations is not None:
            exact = _exact(PhasedExact, self, self.request, rows)
            # Rows that fix every state still leave the time left in a visit in doubt.
            return exact or _sampler(PhasedGibbs, self, self.request)
        exact = _exact(CoupledExact, self, self.request, rows)
        if exact is not None:
            return exact
        sampler = _sampler(Gibbs, self, self.request)
        # Rows that stay on a cluster are not fetched for the check.
        if smoothed or not isinstance(subjects[0].values, np.ndarray):
            return sampler
        try:
            factored = _factored(self, self.request, sampler)
            if doubt_left(factored, subjects) <= _MOST_DOUBT:
                return factored
        except (TooExpensiveError, ImpossibleObservationError):
            # The sampler needs no plan, and gives its own error if no path explains the data.
            pass
        return sampler


class _ProvisionalExact(_Provisional, CoupledExact):
    pass


class _ProvisionalGibbs(_Provisional, Gibbs):
    pass


@dataclass(frozen=True, eq=False)
class _ProvisionalPhasedExact(_Provisional, PhasedExact):
    pass


@dataclass(frozen=True, eq=False)
class _ProvisionalPhasedGibbs(_Provisional, PhasedGibbs):
    pass


@dataclass(frozen=True, eq=False)
class CheckedFactored(Factored):
    """The factored filter, on rows that nearly fix every state.

    No row fixes the states of a forecast, so the `sampler` takes over to look further than one row.
    """

    sampler: Engine = field(kw_only=True)


class CoupledAuto(Gibbs):
    """Exact inference where it is affordable, and otherwise sampling or the factored filter."""

    name = "auto"
    filters = True
    decodes = True
    takes_width = True
    _exact_kind: ClassVar[type[CoupledExact]] = _ProvisionalExact
    _sampler_kind: ClassVar[type[Gibbs]] = _ProvisionalGibbs

    def prepare(self, budget: float) -> Any:
        if self.width is not None:
            raise ModelError("`width` is that of a beam, which cannot handle chains with parents.")
        request = _Request(self.structure, self.radius, self.sweeps, budget)
        exact = _exact(self._exact_kind, self, request, _UNKNOWN_ROWS, request=request)
        return exact or _sampler(self._sampler_kind, self, request, request=request)


class PhasedAuto(CoupledAuto):
    """Exact inference over phases where it is affordable, and otherwise sampling."""

    _exact_kind = _ProvisionalPhasedExact
    _sampler_kind = _ProvisionalPhasedGibbs


def doubt_left(engine: Factored, subjects: Sequence[Observations]) -> float:
    """Return the share of the factored predictions' doubt that remains once their rows are seen.

    A chain's *doubt* is the chance that it is not in its likeliest state. The factored filter errs
    only through doubt about parents. A share, unlike the doubt itself, is not made small by the
    many chains and rows that an outbreak never reaches.
    """
    before = 0.0
    after = 0.0
    for rows in subjects:
        if rows.gains is None:
            rows = engine.gains.apply(rows)
        passes = engine.passes(rows, silent)
        beliefs = passes.filter()
        before += _doubt(passes.marginals(passes.predict(beliefs[:-1], rows.drivers)))
        after += _doubt(passes.marginals(beliefs[1:]))
    return after / before if before > 0 else 0.0


def _doubt(marginals: np.ndarray) -> float:
    return float((1 - marginals.max(axis=-1)).sum())


def _exact(
    kind: type[CoupledExact], engine: Engine, asked: _Request, rows: int, **fields: Any
) -> CoupledExact | None:
    """Return the exact engine, if it can afford so many rows."""
    sampling = _SAMPLING_COST * len(engine.structure.sizes)
    allowance = max(_BUDGETS_IN_ALL * asked.budget / max(rows, 1), sampling)
    try:
        exact = _like(engine, kind, **fields).prepare(min(allowance, asked.budget))
    except TooExpensiveError:
        return None
    # A pass holds up to three arrays of beliefs, which may take half of the memory.
    cells = exact.inner.cells if isinstance(exact, PhasedExact) else exact.cells
    if 8 * 3 * rows * cells > installed_memory() / 2:
        return None
    return exact


def _sampler(kind: type[Gibbs], engine: Engine, asked: _Request, **fields: Any) -> Gibbs:
    singles = replace(asked.structure, blocks=single_blocks(len(asked.structure.sizes)))
    unplanned = _like(engine, kind, planner=planner_of(singles), sweeps=asked.sweeps, **fields)
    return unplanned.prepare(asked.budget)


def _factored(engine: Engine, asked: _Request, sampler: Engine) -> CheckedFactored:
    planner = planner_of(asked.structure)
    unplanned = _like(
        engine, CheckedFactored, planner=planner, radius=asked.radius, sampler=sampler
    )
    return unplanned.prepare(asked.budget)


def _like(engine: Engine, kind: type[E], **fields: Any) -> E:
    """Return an engine of another kind for the same model, with some fields of its own."""
    shared = ("model", "emissions", "planner", "radius", "workers", "seed")
    return kind(**{name: getattr(engine, name) for name in shared} | fields)
