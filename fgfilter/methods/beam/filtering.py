"""The beam's filter, and its passes back over the states that it kept."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...data.observations import Observations
from ...errors import ImpossibleObservationError, listing
from ...runtime.progress import Advance, report, silent
from ..engine import Engine
from ..known_states import (
    allowed_moves,
    allowed_states,
    described_states,
    impossible_states,
    known_indices,
)
from .factors import Evidence, Factors
from .lattice import LEAST_WEIGHT, Lattice
from .look_ahead import Effects, LookAhead

_LOST = 40.0
"""A `LookAhead.misfit` that noise does not explain: over six standard deviations."""

_DOUBT = 0.1
"""When the search starts again, each chain is given this chance of being in any state."""


class Kept(NamedTuple):
    """The belief after one row, and what it takes to make that row's lattice again.

    Attributes
    ----------
    states, weights : (n, M) state indices, and their probabilities.
    chosen : (n,) their places among the lattice's predicted states.
    independent : (M, L) where the row was not moved into from the states before, the independent
        laws that it was predicted by: at the first row, and where the search started again.
    pruned : the share of the row's weight that was dropped, as the look-ahead estimates it.
    complete : whether every possible state has been kept so far.
    lost : whether the search started again here.
    drivers, known : the row's covariates (1, C) and known states (M,), which set its matrices.
    """

    states: np.ndarray
    weights: np.ndarray
    chosen: np.ndarray
    evidence: Evidence
    independent: np.ndarray | None
    log_likelihood: float
    pruned: float
    complete: bool
    lost: bool
    drivers: np.ndarray | None = None
    known: np.ndarray | None = None


class Search:
    """A beam over all the chains of a model. With `best` it is Viterbi's search."""

    def __init__(self, engine: Engine, width: int, best: bool = False) -> None:
        self.variables, self.width, self._best = engine.model.variables, width, best
        self.factors = Factors(engine.model, engine.emissions)
        self._effects = Effects(self.factors)
        self._usual = self.variables.layout.matrices(self.variables.moves()[0])
        self.initial = self.variables.layout.padded(self.variables.initial)

    def matrices(
        self, drivers: np.ndarray | None, known: np.ndarray | None = None
    ) -> list[np.ndarray]:
        """Return each chain's moves into a row, less those that its known states rule out."""
        if drivers is None and known is None:
            return self._usual
        cells = self.variables.moves(drivers)[0]
        return self.variables.layout.matrices(
            cells if known is None else cells * allowed_moves(self.variables, known)
        )

    def staying(self) -> list[np.ndarray]:
        """Return matrices by which no chain moves."""
        return [np.eye(size) for size in self.variables.sizes.tolist()]

    def filter(
        self, rows: Observations, last: Kept | None = None, advance: Advance = silent
    ) -> Iterator[Kept]:
        """Yield the belief after each row, given that after the row before them."""
        known = known_indices(self.variables, rows)
        for time, evidence in enumerate(self.factors.evidence(rows)):
            own = None if known is None else known[time].copy()
            last = self._step(last, rows.rows(slice(time, time + 1)), evidence, own)
            advance(1)
            yield last

    def smooth(
        self, kept: Sequence[Kept], advance: Advance = silent
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Return the smoothed weights of each row's states, and the `tally` of the moves."""
        smoothed, total = [kept[-1].weights], self.variables.zero_statistics()
        counts = np.zeros((1, self.variables.layout.cells))
        each = self.variables.layout.matrices(counts[0])
        advance(1)  # The last row is smoothed already.
        for later, earlier in pairwise(reversed(kept)):
            weights = earlier.weights
            if later.independent is None:
                lattice = self._again(earlier, later)
                ratios = np.zeros(len(lattice.weights))
                ratios[later.chosen] = smoothed[-1] / lattice.weights[later.chosen]
                counts[:] = 0.0
                weights = weights * lattice.back(ratios, each)
                total += self.variables.statistics(counts, later.drivers)
            smoothed.append(weights / weights.sum())
            advance(1)
        return smoothed[::-1], total

    def paths(
        self, kept: Sequence[Kept], count: int, rng: np.random.Generator | None
    ) -> np.ndarray:
        """Return paths (count, T, M) through the kept states: drawn, or else the likeliest."""

        def fresh(weights: np.ndarray) -> np.ndarray:
            if rng is None:
                return np.full(count, weights.argmax())
            return rng.choice(len(weights), count, p=weights)

        at = fresh(kept[-1].weights)
        paths = [kept[-1].states[at]]
        for later, earlier in pairwise(reversed(kept)):
            if later.independent is None:
                at = self._again(earlier, later).sources(later.chosen[at], rng)
            else:
                at = fresh(earlier.weights)
            paths.append(earlier.states[at])
            report(1)
        return np.stack(paths[::-1], axis=1).astype(np.int64)

    def first_moves(self, first: Kept, weights: np.ndarray) -> list[np.ndarray]:
        """Return each chain's joint law of X_0 and the first row, given that row's weights."""
        moves, laws = [], self.marginals(first.states, weights)
        for matrix, initial, law in zip(
            self.matrices(first.drivers), self.initial, laws, strict=True
        ):
            joint = initial[: len(matrix), None] * matrix
            moves.append(joint * law[: len(matrix)] / np.maximum(joint.sum(axis=0), LEAST_WEIGHT))
        return moves

    def smoothed_initial(self, first: Kept, weights: np.ndarray) -> np.ndarray:
        """Return each chain's law (M, L) of X_0, given the first row's weights."""
        moves = self.first_moves(first, weights)
        return self.variables.layout.padded(np.concatenate([own.sum(axis=1) for own in moves]))

    def marginals(self, states: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return each variable's law (M, L) under weighted states."""
        cells = states + self.initial.shape[1] * np.arange(states.shape[1])
        laws = np.bincount(cells.ravel(), np.repeat(weights, states.shape[1]), self.initial.size)
        return laws.reshape(self.initial.shape)

    def moved(self, laws: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
        """Return the variables' laws (M, L) after a move."""
        after = [law[: len(matrix)] @ matrix for law, matrix in zip(laws, matrices, strict=True)]
        return self.variables.layout.padded(np.concatenate(after))

    def as_origin(self, laws: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """Return one state, its weight, and matrices that take it to independent laws (M, L)."""
        states = laws.argmax(axis=1)[None].astype(np.min_scalar_type(laws.shape[1] - 1))
        sizes = self.variables.sizes.tolist()
        return (
            states,
            np.ones(1),
            [np.tile(law[:n], (n, 1)) for law, n in zip(laws, sizes, strict=True)],
        )

    def lattice(
        self,
        states: np.ndarray,
        weights: np.ndarray,
        matrices: list[np.ndarray],
        evidence: Evidence,
    ) -> tuple[Lattice, LookAhead]:
        """Move weighted states toward a row's evidence."""
        guide = LookAhead(self._effects, evidence, self.marginals(states, weights), matrices)
        return Lattice(states, weights, matrices, guide, 2 * self.width, self._best), guide

    def _again(self, earlier: Kept, later: Kept) -> Lattice:
        matrices = self.matrices(later.drivers, later.known)
        return self.lattice(earlier.states, earlier.weights, matrices, later.evidence)[0]

    def _step(
        self, last: Kept | None, row: Observations, evidence: Evidence, known: np.ndarray | None
    ) -> Kept:
        matrices = self.matrices(row.drivers, known)
        first = self.moved(self.initial, matrices) if last is None else None
        found, misfit, logs = self._weigh(last, row, evidence, matrices, first)
        if last is not None and misfit > _LOST and not found.complete:
            # No kept state leads to this row. Each chain's own law is a wider place to start from.
            anywhere = self.variables.reachable()
            if known is not None:
                anywhere &= allowed_states(self.variables, known)
            anywhere = self.variables.layout.padded(anywhere)
            anywhere /= np.maximum(anywhere.sum(axis=1, keepdims=True), 1.0)
            laws = self.moved(self.marginals(last.states, last.weights), matrices)
            laws = (1 - _DOUBT) * laws + _DOUBT * anywhere
            again = self._weigh(last, row, evidence, matrices, laws)[0]
            if again.log_likelihood > found.log_likelihood + _LOST / 4:
                found = again._replace(pruned=1.0, complete=False, lost=True)
        if found.log_likelihood > -np.inf:
            return found._replace(drivers=row.drivers, known=known)
        if known is None:
            raise _impossible(row, logs, found.complete, "")
        before = self.initial if last is None else self.marginals(last.states, last.weights)
        stuck = np.flatnonzero(~self.moved(before, matrices).any(axis=1)).tolist()
        states = described_states(self.variables, known, stuck or range(len(known)))
        if logs.shape[1]:
            raise _impossible(row, logs, found.complete, states)
        raise impossible_states(row, 0, states)

    def _weigh(
        self,
        last: Kept | None,
        row: Observations,
        evidence: Evidence,
        matrices: list[np.ndarray],
        independent: np.ndarray | None,
    ) -> tuple[Kept, float, np.ndarray]:
        """Return the belief after a row, its best state's misfit, and each factor's likelihoods."""
        if independent is not None:
            lattice, guide = self.lattice(*self.as_origin(independent), evidence)
        else:
            assert last is not None
            lattice, guide = self.lattice(last.states, last.weights, matrices, evidence)
        each = self.factors.log_likelihoods(lattice.states, row, evidence.tables)
        logs = each.sum(axis=0) + np.log(lattice.weights)
        peak = float(logs.max(initial=-np.inf))
        weights = np.exp(logs - (peak if peak > -np.inf else 0.0))
        chosen = np.flatnonzero(weights > LEAST_WEIGHT)
        complete = (last is None or last.complete) and not lattice.pruned
        if len(chosen) > self.width:
            chosen = chosen[np.argpartition(weights[chosen], -self.width)[-self.width :]]
            complete = False
        total, kept = max(weights.sum(), 1.0), weights[chosen].sum()
        pruned = max(1 - lattice.kept * kept / total, 0.0)
        found = Kept(
            lattice.states[chosen],
            weights[chosen] / max(kept, 1.0),
            chosen,
            evidence,
            independent,
            peak + float(np.log(total)),
            0.0 if complete else pruned,
            complete,
            False,
        )
        return found, guide.misfit(lattice.states[logs.argmax()]) if len(chosen) else np.inf, each


def _impossible(
    row: Observations, logs: np.ndarray, complete: bool, known: str
) -> ImpossibleObservationError:
    ruled_out = np.isneginf(logs)
    alone = ruled_out.all(axis=1)
    culprits = np.flatnonzero(alone if alone.any() else ruled_out.any(axis=1))
    names = [row.factors[factor] for factor in culprits.tolist()]
    given = f", given the known state {known}" * bool(known)
    states = "the chains can be in" if complete else "the beam can reach"
    return ImpossibleObservationError(
        f"The data has probability zero under the model: in {row.row_name(0)}, no state that "
        f"{states} explains factor {listing(names)}{given}. Mark a wrong value as missing, or look "
        "for zeros in the transitions, the initial laws and the emissions"
        f"{'' if complete else ', or raise `width`'}.",
        row.first,
        names,
    )
