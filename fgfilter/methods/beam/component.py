"""The beam as a `Method`, on a problem that is one connected component."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from typing import Any

import numpy as np

from ...data.observations import Observations
from ...errors import warn
from ...runtime.limits import require_memory
from ...runtime.progress import Advance, silent
from ..engine import Problem
from ..method import JointLaw, Method, Statistics, gather_statistics
from .factors import Evidence, law_of
from .filtering import Kept, Search
from .results import BeamPosterior, BeamPredictions, Origin

WIDTH = 1000
"""The joint states that a beam keeps, unless the user gives a `width`."""

State = tuple[Kept, ...]
"""The beliefs after the last rows of a sequence, which has none before its first."""


def cost(sizes: Sequence[int], width: int) -> int:
    """Return the multiply-adds of one row: each variable moves and scores twice `width` states."""
    return 2 * width * sum(size * (size + 4) for size in sizes)


@dataclass(frozen=True)
class ComponentBeam(Method):
    """One beam over all the chains of a problem."""

    name = "component beam"

    def progress(self, rows: int, smoothed: bool) -> tuple[int, str]:
        return rows * (1 + smoothed), "row"

    def infer(
        self, problem: Problem, rows: Observations, smoothed: bool, advance: Advance
    ) -> BeamPosterior:
        search = self._search(problem)
        kept = self._filter(search, rows, advance)
        weights, initial = [row.weights for row in kept], search.initial
        if smoothed:
            weights = search.smooth(kept, advance)[0]
            initial = search.smoothed_initial(kept[0], weights[0])
        return BeamPosterior(problem, rows, search, kept, weights, initial, _total(kept), smoothed)

    def log_likelihood(self, problem: Problem, rows: Observations) -> float:
        return sum(row.log_likelihood for row in self._search(problem).filter(rows))

    def expect(self, problem: Problem, rows: Observations) -> Statistics:
        search = self._search(problem)
        kept, factors = self._filter(search, rows, warns=False), search.factors
        states, (weights, counts) = [row.states for row in kept], search.smooth(kept)
        moves = search.first_moves(kept[0], weights[0])
        laws = np.array(list(map(factors.laws, states, weights)))
        tabled = np.array(factors.tabled, int)
        parts = [
            (tabled[batch.factors], batch.statistics(rows.columns(factors.tabled), laws))
            for batch in factors.emissions.batches
        ]
        parts += [
            (np.array([f]), factors.wide_statistics(f, rows, states, weights)) for f in factors.wide
        ]
        initial = np.concatenate([own.sum(axis=1) for own in moves])
        first = search.variables.statistics(np.concatenate(moves, axis=None)[None], kept[0].drivers)
        emissions = gather_statistics(problem.emissions, parts)
        return Statistics(_total(kept), initial, counts + first, emissions)

    def decode(self, problem: Problem, rows: Observations, advance: Advance) -> np.ndarray:
        search = self._search(problem, best=True)
        path = search.paths(self._filter(search, rows, advance), 1, None)[0]
        advance(len(rows))
        return path

    def start(self, problem: Problem, joint: JointLaw | None = None) -> State:
        if joint is None:
            return ()
        # Joint laws of a few variables do not give a list of states, so chains start independent.
        search, variables = self._search(problem), problem.model.variables
        laws = variables.layout.padded(
            np.concatenate([joint([v]) for v in range(len(variables.names))])
        )
        states, weights, _ = search.as_origin(laws)
        # A log-likelihood of NaN tells `_origin` that this belief is only its independent laws.
        belief = Kept(
            states,
            weights,
            chosen=np.zeros(1, int),
            evidence=Evidence(np.empty(0), np.empty(0), np.empty(0)),
            independent=laws,
            log_likelihood=np.nan,
            pruned=0.0,
            complete=False,
            lost=False,
        )
        return (belief,)

    def advance(
        self,
        problem: Problem,
        state: State,
        rows: Observations,
        keep: int,
        advance: Advance = silent,
    ) -> tuple[State, float]:
        latest, total, lost = deque(state, keep + 1), 0.0, []
        for row in self._search(problem).filter(rows, state[-1] if state else None, advance):
            latest.append(row)
            total += row.log_likelihood
            lost.append(row.lost)
        _warn_if_lost(rows, lost)
        return tuple(latest), total

    def recent(
        self,
        problem: Problem,
        state: State,
        rows: Observations,
        count: int,
        smoothed: bool,
        log_likelihood: float,
    ) -> BeamPosterior:
        search = self._search(problem)
        weights = search.smooth(state)[0] if smoothed else [row.weights for row in state]
        initial, skip = search.initial, int(rows.first > 0)
        if skip:
            initial = search.marginals(state[0].states, weights[0])
        elif smoothed:
            initial = search.smoothed_initial(state[0], weights[0])
        return BeamPosterior(
            problem,
            rows.rows(slice(count)),
            search,
            state[skip:],
            weights[skip:],
            initial,
            log_likelihood,
            False,
        )

    def joint(self, problem: Problem, state: State, variables: Sequence[int]) -> np.ndarray:
        search = self._search(problem)
        states, weights, matrices = self._origin(
            search, state[-1] if state else None, search.staying()
        )
        return law_of(states, weights, problem.model.variables.sizes, variables, matrices)

    def ahead(self, problem: Problem, state: State, rows: Observations) -> BeamPredictions:
        search, last = self._search(problem), state[-1] if state else None
        moves = accumulate(self._moves(search, rows, range(len(rows))), _followed_by)
        origins = [self._origin(search, last, matrices) for matrices in moves]
        return BeamPredictions(problem, rows, search.width, origins)

    def predict(
        self,
        problem: Problem,
        rows: Observations,
        targets: Observations,
        horizon: int,
        advance: Advance,
    ) -> BeamPredictions:
        search = self._search(problem)
        kept = [None, *self._filter(search, rows, advance)]
        origins, powers = [], list[np.ndarray]()
        for first in range(len(kept) - horizon)[-len(targets) :]:
            if not powers or rows.drivers is not None:
                moves = self._moves(search, rows, range(first, first + horizon))
                powers = reduce(_followed_by, moves)
            origins.append(self._origin(search, kept[first], powers))
        return BeamPredictions(problem, targets, search.width, origins)

    def store(self, problem: Problem, state: State) -> Any:
        return [row._asdict() | {"evidence": tuple(row.evidence)} for row in state]

    def restore(self, problem: Problem, stored: Any) -> State:
        return tuple(Kept(**row | {"evidence": Evidence(*row["evidence"])}) for row in stored)

    def _search(self, problem: Problem, best: bool = False) -> Search:
        return Search(problem, self.width or WIDTH, best)

    def _filter(
        self, search: Search, rows: Observations, advance: Advance = silent, warns: bool = True
    ) -> list[Kept]:
        states = min(search.width, np.prod(search.variables.sizes, dtype=float))
        # A kept state takes a byte for each variable, and three floats' worth besides.
        size = int(len(rows) * states * (len(search.initial) / 8 + 3))
        require_memory(
            size, f"The beam over {len(rows):,} rows", "Use fewer rows, or a smaller `width`."
        )
        kept = list(search.filter(rows, None, advance))
        _warn_if_lost(rows, [row.lost and warns for row in kept])
        return kept

    def _moves(
        self, search: Search, rows: Observations, times: range
    ) -> Iterator[list[np.ndarray]]:
        return (search.matrices(rows.rows(slice(time, time + 1)).drivers) for time in times)

    def _origin(self, search: Search, last: Kept | None, powers: list[np.ndarray]) -> Origin:
        """Return where a row comes from, which these matrices lead to from a belief."""
        if last is not None and not np.isnan(last.log_likelihood):
            return Origin(last.states, last.weights, powers)
        laws = search.initial if last is None or last.independent is None else last.independent
        return Origin(*search.as_origin(search.moved(laws, powers)))


def _followed_by(first: list[np.ndarray], second: list[np.ndarray]) -> list[np.ndarray]:
    return list(map(np.matmul, first, second))


def _total(kept: Sequence[Kept]) -> float:
    return sum(row.log_likelihood for row in kept)


def _warn_if_lost(rows: Observations, lost: Sequence[bool]) -> None:
    if any(lost):
        times = np.flatnonzero(lost)
        warn(
            f"The beam lost the track in {rows.row_name(times[0])}"
            f"{f' and {len(times) - 1} later rows' * (len(times) > 1)}: none of its states led to "
            "the observation, so it searched afresh. The states around there are less certain than "
            "they look. Raise `width`, or check those values."
        )
