"""The beam's filter, and its passes back over the states that it kept."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...chains.typical import typical_matrices
from ...data.observations import Observations
from ...errors import ImpossibleObservationError, listing
from ...runtime.progress import Advance, report, silent
from ...runtime.randomness import draw
from ..engine import Engine
from ..known_states import (
    allowed_moves,
    allowed_states,
    described_states,
    impossible_states,
    known_indices,
)
from .doubt import added_risk, persistence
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
    independent : (M, L) where the row was not moved into from the states before, the independent
        laws that it was predicted by: at the first row, and where the search started again.
    pruned : the share of the row's weight that was dropped, as the look-ahead estimates it.
    complete : whether every possible state has been kept so far.
    lost : whether the search started again here.
    drivers, known : the row's covariates (1, C) and known states (M,), which set its matrices.
    risk : that the true state has been dropped by now, as `doubt` defines it.
    """

    states: np.ndarray
    weights: np.ndarray
    evidence: Evidence
    independent: np.ndarray | None
    log_likelihood: float
    pruned: float
    complete: bool
    lost: bool
    drivers: np.ndarray | None = None
    known: np.ndarray | None = None
    risk: float = 0.0


class Origin(NamedTuple):
    """Weighted states (n, M), and each chain's matrix that takes them to some later row."""

    states: np.ndarray
    weights: np.ndarray
    matrices: list[np.ndarray]

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw that row's state indices (count, M)."""
        states = self.states[rng.choice(len(self.weights), count, p=self.weights)]
        pairs = zip(self.matrices, states.T, strict=True)
        return np.column_stack([draw(matrix[column], rng) for matrix, column in pairs])


class _Attempt(NamedTuple):
    """One way to explain a row.

    Attributes
    ----------
    misfit : the `LookAhead.misfit` of its best state.
    factor_logs : (F, n) each factor's log-likelihood at each predicted state.
    """

    belief: Kept
    misfit: float
    factor_logs: np.ndarray


class Search:
    """A beam over all the chains of a model. With `best` it is Viterbi's search."""

    def __init__(self, engine: Engine, width: int, best: bool = False) -> None:
        self.chains = engine.model.chains
        self.width = width
        self.factors = Factors(engine.model, engine.emissions)
        self.initial = self.chains.layout.padded(self.chains.initial)
        self._best = best
        self._effects = Effects(self.factors)
        self._usual = self.chains.layout.matrices(self.chains.moves()[0])
        self._persistence = persistence(typical_matrices(self.chains))

    def matrices(
        self, drivers: np.ndarray | None, known: np.ndarray | None = None
    ) -> list[np.ndarray]:
        """Return each chain's moves into a row, less those that its known states rule out."""
        if drivers is None and known is None:
            return self._usual
        moves = self.chains.moves(drivers)[0]
        if known is not None:
            moves = moves * allowed_moves(self.chains, known)
        return self.chains.layout.matrices(moves)

    def staying(self) -> list[np.ndarray]:
        """Return matrices by which no chain moves."""
        return [np.eye(size) for size in self.chains.sizes.tolist()]

    def filter(
        self, rows: Observations, last: Kept | None = None, advance: Advance = silent
    ) -> Iterator[Kept]:
        """Yield the belief after each row, given that after the row before them."""
        known = known_indices(self.chains, rows)
        for time, evidence in enumerate(self.factors.evidence(rows)):
            known_now = None if known is None else known[time].copy()
            last = self._step(last, rows.rows(slice(time, time + 1)), evidence, known_now)
            advance(1)
            yield last

    def smooth(
        self, beliefs: Sequence[Kept], advance: Advance = silent
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Return the smoothed weights of each row's states, and the statistics of the moves."""
        statistics = self.chains.zero_statistics()
        counts = np.zeros((1, self.chains.layout.cells))
        count_views = self.chains.layout.matrices(counts[0])
        smoothed = [beliefs[-1].weights]
        advance(1)  # The last row is smoothed already.
        for later, earlier in pairwise(reversed(beliefs)):
            weights = earlier.weights
            # Where the search started again, the later row says nothing of the earlier states.
            if later.independent is None:
                lattice = self._lattice_between(earlier, later)
                # A stored row may come from another NumPy, which orders the lattice differently
                # and may break a tie in favour of other states. Those lead back to nothing.
                places = lattice.find(later.states)
                present = places >= 0
                places = places[present]
                ratios = np.zeros(len(lattice.weights))
                ratios[places] = smoothed[-1][present] / lattice.weights[places]
                if ratios.any():
                    counts[:] = 0.0
                    weights = weights * lattice.back(ratios, count_views)
                    statistics += self.chains.statistics(counts, later.drivers)
            smoothed.append(weights / weights.sum())
            advance(1)
        return smoothed[::-1], statistics

    def paths(
        self, beliefs: Sequence[Kept], count: int, rng: np.random.Generator | None
    ) -> np.ndarray:
        """Return paths (count, T, M) through the kept states: drawn, or else the likeliest."""

        def pick(weights: np.ndarray) -> np.ndarray:
            if rng is None:
                return np.full(count, weights.argmax())
            return rng.choice(len(weights), count, p=weights)

        at = pick(beliefs[-1].weights)
        paths = [beliefs[-1].states[at]]
        for later, earlier in pairwise(reversed(beliefs)):
            if later.independent is None:
                lattice = self._lattice_between(earlier, later)
                at = lattice.predecessors(lattice.find(later.states[at]), rng)
            else:
                at = pick(earlier.weights)
            paths.append(earlier.states[at])
            report(1)
        return np.stack(paths[::-1], axis=1).astype(np.int64)

    def first_moves(self, first: Kept, weights: np.ndarray) -> list[np.ndarray]:
        """Return each chain's joint law of X_0 and the first row, given that row's weights."""
        matrices = self.matrices(first.drivers)
        laws = self.marginals(first.states, weights)
        moves = []
        for matrix, initial, law in zip(matrices, self.initial, laws, strict=True):
            joint = initial[: len(matrix), None] * matrix
            moves.append(joint * law[: len(matrix)] / np.maximum(joint.sum(axis=0), LEAST_WEIGHT))
        return moves

    def smoothed_initial(self, first: Kept, weights: np.ndarray) -> np.ndarray:
        """Return each chain's law (M, L) of X_0, given the first row's weights."""
        moves = self.first_moves(first, weights)
        return self.chains.layout.padded(np.concatenate([joint.sum(axis=1) for joint in moves]))

    def marginals(self, states: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return each variable's law (M, L) under weighted states."""
        cells = states + self.initial.shape[1] * np.arange(states.shape[1])
        laws = np.bincount(cells.ravel(), np.repeat(weights, states.shape[1]), self.initial.size)
        return laws.reshape(self.initial.shape)

    def moved(self, laws: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
        """Return the variables' laws (M, L) after a move."""
        after = [law[: len(matrix)] @ matrix for law, matrix in zip(laws, matrices, strict=True)]
        return self.chains.layout.padded(np.concatenate(after))

    def as_origin(self, laws: np.ndarray) -> Origin:
        """Return independent laws (M, L) as one state, whose matrices take it to them."""
        states = laws.argmax(axis=1)[None].astype(np.min_scalar_type(laws.shape[1] - 1))
        pairs = zip(laws, self.chains.sizes.tolist(), strict=True)
        matrices = [np.tile(law[:size], (size, 1)) for law, size in pairs]
        return Origin(states, np.ones(1), matrices)

    def lattice(self, origin: Origin, evidence: Evidence) -> tuple[Lattice, LookAhead]:
        """Move weighted states toward a row's evidence."""
        states, weights, matrices = origin
        guide = LookAhead(self._effects, evidence, self.marginals(states, weights), matrices)
        sparse = self.chains.phases is not None
        return Lattice(states, weights, matrices, guide, 2 * self.width, self._best, sparse), guide

    def _lattice_between(self, earlier: Kept, later: Kept) -> Lattice:
        """Make a row's lattice again, since those of all the rows are too large to keep."""
        matrices = self.matrices(later.drivers, later.known)
        return self.lattice(Origin(earlier.states, earlier.weights, matrices), later.evidence)[0]

    def _step(
        self, last: Kept | None, row: Observations, evidence: Evidence, known: np.ndarray | None
    ) -> Kept:
        """Return the belief after a row, given the last one."""
        matrices = self.matrices(row.drivers, known)
        if last is None:
            attempt = self._from_laws(self.moved(self.initial, matrices), row, evidence)
            belief = attempt.belief
        else:
            origin = Origin(last.states, last.weights, matrices)
            attempt = self._correct(origin, row, evidence, last.complete)
            belief = attempt.belief
            if attempt.misfit > _LOST and not belief.complete:
                # No kept state leads to this row. Each chain's own law is a wider place to start.
                afresh = self._from_laws(self._widened(origin, known), row, evidence).belief
                if afresh.log_likelihood > belief.log_likelihood + _LOST / 4:
                    belief = afresh._replace(pruned=1.0, complete=False, lost=True)
        if belief.log_likelihood > -np.inf:
            risk = added_risk(belief.pruned)
            if last is not None:
                risk += self._persistence * last.risk
            return belief._replace(drivers=row.drivers, known=known, risk=risk)

        if known is None:
            raise _impossible(row, attempt, "")
        before = self.initial if last is None else self.marginals(last.states, last.weights)
        stuck = np.flatnonzero(~self.moved(before, matrices).any(axis=1)).tolist()
        states = described_states(self.chains, known, stuck or range(len(known)))
        if attempt.factor_logs.shape[1]:
            raise _impossible(row, attempt, states)
        # The known states left nothing to predict, so no factor is to blame.
        raise impossible_states(row, 0, states)

    def _widened(self, origin: Origin, known: np.ndarray | None) -> np.ndarray:
        """Return each chain's predicted law (M, L), with some chance for any state it can be in."""
        possible = self.chains.reachable()
        if known is not None:
            possible &= allowed_states(self.chains, known)
        uniform = self.chains.layout.padded(possible)
        uniform /= np.maximum(uniform.sum(axis=1, keepdims=True), 1.0)
        predicted = self.moved(self.marginals(origin.states, origin.weights), origin.matrices)
        return (1 - _DOUBT) * predicted + _DOUBT * uniform

    def _from_laws(self, laws: np.ndarray, row: Observations, evidence: Evidence) -> _Attempt:
        """Explain a row from independent predicted laws (M, L)."""
        attempt = self._correct(self.as_origin(laws), row, evidence, complete=True)
        return attempt._replace(belief=attempt.belief._replace(independent=laws))

    def _correct(
        self, origin: Origin, row: Observations, evidence: Evidence, complete: bool
    ) -> _Attempt:
        """Predict a row, weigh the states by its likelihood, and keep the best `width`.

        `complete` says whether the origin has every possible state.
        """
        lattice, guide = self.lattice(origin, evidence)
        factor_logs = self.factors.log_likelihoods(lattice.states, row, evidence.tables)
        logs = factor_logs.sum(axis=0) + np.log(lattice.weights)
        peak = float(logs.max(initial=-np.inf))
        weights = np.exp(logs - (peak if peak > -np.inf else 0.0))

        chosen = np.flatnonzero(weights > LEAST_WEIGHT)
        complete = complete and not lattice.pruned
        if len(chosen) > self.width:
            chosen = chosen[np.argpartition(weights[chosen], -self.width)[-self.width :]]
            complete = False

        # The best state weighs 1, so a sum is below 1 only if the row is impossible.
        total_weight = max(weights.sum(), 1.0)
        kept_weight = weights[chosen].sum()
        pruned = max(1 - lattice.kept * kept_weight / total_weight, 0.0)
        belief = Kept(
            states=lattice.states[chosen],
            weights=weights[chosen] / max(kept_weight, 1.0),
            evidence=evidence,
            independent=None,
            log_likelihood=peak + float(np.log(total_weight)),
            pruned=0.0 if complete else pruned,
            complete=complete,
            lost=False,
        )
        misfit = guide.misfit(lattice.states[logs.argmax()]) if len(chosen) else np.inf
        return _Attempt(belief, misfit, factor_logs)


def _impossible(row: Observations, attempt: _Attempt, known: str) -> ImpossibleObservationError:
    """Return the error for a row that no state explains. `known` describes its known states."""
    ruled_out = np.isneginf(attempt.factor_logs)
    # Blame the factors that rule out every state alone, or else all those that rule out any.
    to_blame = ruled_out.all(axis=1)
    if not to_blame.any():
        to_blame = ruled_out.any(axis=1)
    names = [row.factors[factor] for factor in np.flatnonzero(to_blame).tolist()]
    given = f", given the known state {known}" if known else ""
    if attempt.belief.complete:
        states = "the chains can be in"
        advice = ""
    else:
        states = "the beam can reach"
        advice = ", or raise `width`"
    return ImpossibleObservationError(
        f"The data has probability zero under the model: in {row.row_name(0)}, no state that "
        f"{states} explains factor {listing(names)}{given}. Mark a wrong value as missing, or look "
        f"for zeros in the transitions, the initial laws and the emissions{advice}.",
        row.first,
        names,
    )
