"""The beam as an `Engine`, on a model that is one connected component."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from typing import Any

import numpy as np

from ...data.observations import Observations
from ...runtime.limits import require_memory
from ...runtime.progress import Advance, silent
from ..beliefs import Beliefs, Filter, JointLaw
from ..engine import Engine
from ..statistics import Statistics, gather_statistics
from . import doubt
from .factors import Evidence, law_of
from .filtering import Kept, Origin, Search
from .results import BeamBeliefs, BeamPredictions

WIDTH = 1000
"""The joint states that a beam keeps, unless the user gives a `width`."""

_STORED_FIELDS = (
    "states",
    "weights",
    "independent",
    "log_likelihood",
    "pruned",
    "complete",
    "lost",
    "drivers",
    "known",
    "risk",
)
"""What a pickle holds of a `Kept`, besides its evidence."""


def cost(sizes: Sequence[int], width: int, phases: Sequence[int] | None = None) -> int:
    """Return the multiply-adds of one row: each variable moves and scores twice `width` states."""
    pairs = zip(sizes, phases or [1] * len(sizes), strict=True)
    return 2 * width * sum(size * count * (size + 4) for size, count in pairs)


def floats_per_row(sizes: Sequence[int], width: int) -> int:
    """Return the memory that the belief after one row takes, in floats."""
    states = min(width, math.prod(sizes))
    # A kept state takes a byte for each variable, and two weights.
    return math.ceil(states * (len(sizes) / 8 + 2))


class ComponentBeam(Engine):
    """One beam over all the chains of a model."""

    name = "component beam"

    def progress(self, rows: int, smoothed: bool) -> tuple[int, str]:
        return rows * (1 + smoothed), "row"

    def infer(self, rows: Observations, smoothed: bool, advance: Advance = silent) -> BeamBeliefs:
        search = self.search()
        kept = _keep_all(search, rows, advance)
        weights = [row.weights for row in kept]
        initial = search.initial
        if smoothed:
            weights = search.smooth(kept, advance)[0]
            initial = search.smoothed_initial(kept[0], weights[0])
        return BeamBeliefs(self, search, kept, weights, initial, _total(kept), smoothed)

    def log_likelihood(self, rows: Observations) -> float:
        return sum(row.log_likelihood for row in self.search().filter(rows))

    def expect(self, rows: Observations) -> Statistics:
        search = self.search()
        kept = _keep_all(search, rows, warns=False)
        weights, later_moves = search.smooth(kept)

        # The move out of X_0 is in no lattice, since the first row is predicted chain by chain.
        joints = search.first_moves(kept[0], weights[0])
        initial = np.concatenate([joint.sum(axis=1) for joint in joints])
        counts = np.concatenate(joints, axis=None)[None]
        transition = later_moves + search.chains.statistics(counts, kept[0].drivers)

        entries = search.factors.sufficient_statistics(rows, [row.states for row in kept], weights)
        emissions = gather_statistics(self.emissions, entries)
        return Statistics(_total(kept), initial, transition, emissions)

    def decode(self, rows: Observations, advance: Advance = silent) -> np.ndarray:
        search = self.search(best=True)
        path = search.paths(_keep_all(search, rows, advance), 1, None)[0]
        advance(len(rows))
        return path

    def start(self, joint: JointLaw | None = None) -> BeamFilter:
        if joint is None:
            return BeamFilter(self)
        # Joint laws of a few variables do not give a list of states, so chains start independent.
        chains = self.model.chains
        marginals = [joint([variable]) for variable in range(len(chains.names))]
        laws = chains.layout.padded(np.concatenate(marginals))
        states, weights, _ = self.search().as_origin(laws)
        # A log-likelihood of NaN tells `_origin` that this belief is only its independent laws.
        belief = Kept(
            states,
            weights,
            evidence=Evidence(np.empty(0), np.empty(0), np.empty(0)),
            independent=laws,
            log_likelihood=np.nan,
            pruned=0.0,
            complete=False,
            lost=False,
        )
        return BeamFilter(self, (belief,))

    def restore(self, data: Any) -> BeamFilter:
        return BeamFilter(self, tuple(map(_kept_from_data, data)))

    def risks(self, rows: Observations) -> np.ndarray:
        """Return the risk (T,) of having lost the track by each row, as `doubt` defines it."""
        return np.array([row.risk for row in self.search().filter(rows)])

    def search(self, best: bool = False) -> Search:
        """Return a search with this beam's width. With `best` it is Viterbi's."""
        return Search(self, self.width or WIDTH, best)


@dataclass(frozen=True, eq=False)
class BeamFilter(Filter):
    """`kept` has the beliefs after the last rows of a sequence, and none before its first."""

    engine: ComponentBeam
    kept: tuple[Kept, ...] = ()

    @property
    def _last(self) -> Kept | None:
        return self.kept[-1] if self.kept else None

    def after(
        self, rows: Observations, keep: int, advance: Advance = silent
    ) -> tuple[BeamFilter, float]:
        latest = deque(self.kept, keep + 1)
        log_likelihood = 0.0
        restarted = []
        risks = []
        for row in self.engine.search().filter(rows, self._last, advance):
            latest.append(row)
            log_likelihood += row.log_likelihood
            restarted.append(row.lost)
            risks.append(row.risk)
        _warn_if_lost(rows, self._last, restarted, risks)
        return BeamFilter(self.engine, tuple(latest)), log_likelihood

    def after_each(
        self, rows: Observations, recalled: Observations, advance: Advance = silent
    ) -> tuple[Filter, Beliefs, float]:
        if len(recalled) > len(rows):
            return super().after_each(rows, recalled, advance)
        new = _keep_all(self.engine.search(), rows, advance, self._last)
        kept = (*self.kept[-1:], *new)
        log_likelihood = _total(new)
        beliefs = BeamFilter(self.engine, kept).recent(rows, len(rows), False, log_likelihood)
        return BeamFilter(self.engine, kept[-2:]), beliefs, log_likelihood

    def recent(
        self, rows: Observations, count: int, smoothed: bool, log_likelihood: float
    ) -> BeamBeliefs:
        search = self.engine.search()
        kept = self.kept
        weights = search.smooth(kept)[0] if smoothed else [row.weights for row in kept]
        initial = search.initial
        if rows.first > 0:
            # The oldest belief is about the row before those that are recalled.
            initial = search.marginals(kept[0].states, weights[0])
            kept = kept[1:]
            weights = weights[1:]
        elif smoothed:
            initial = search.smoothed_initial(kept[0], weights[0])
        return BeamBeliefs(
            self.engine, search, kept[:count], weights[:count], initial, log_likelihood, False
        )

    def joint(self, variables: Sequence[int]) -> np.ndarray:
        search = self.engine.search()
        states, weights, matrices = _origin(search, self._last, search.staying())
        return law_of(states, weights, self.engine.model.chains, variables, matrices)

    def ahead(self, rows: Observations) -> BeamPredictions:
        search = self.engine.search()
        moves = accumulate(_moves(search, rows, range(len(rows))), _followed_by)
        origins = [_origin(search, self._last, matrices) for matrices in moves]
        return BeamPredictions(self.engine, rows, search.width, origins)

    def predict(
        self, rows: Observations, targets: Observations, horizon: int, advance: Advance = silent
    ) -> BeamPredictions:
        search = self.engine.search()
        kept = [self._last, *_keep_all(search, rows, advance, self._last)]
        origins = []
        powers: list[np.ndarray] = []
        for first in range(len(kept) - horizon)[-len(targets) :]:
            # Without covariates, the same matrices serve every row.
            if not powers or rows.drivers is not None:
                powers = reduce(_followed_by, _moves(search, rows, range(first, first + horizon)))
            origins.append(_origin(search, kept[first], powers))
        return BeamPredictions(self.engine, targets, search.width, origins)

    def as_data(self) -> list[dict[str, Any]]:
        return list(map(_kept_as_data, self.kept))


def _kept_as_data(row: Kept) -> dict[str, Any]:
    evidence = row.evidence.tables, row.evidence.targets, row.evidence.noise
    return {name: getattr(row, name) for name in _STORED_FIELDS} | {"evidence": evidence}


def _kept_from_data(data: dict[str, Any]) -> Kept:
    tables, targets, noise = data["evidence"]
    fields = {name: data[name] for name in _STORED_FIELDS if name in data}
    return Kept(evidence=Evidence(tables=tables, targets=targets, noise=noise), **fields)


def _keep_all(
    search: Search,
    rows: Observations,
    advance: Advance = silent,
    last: Kept | None = None,
    warns: bool = True,
) -> list[Kept]:
    """Filter some rows, and keep the belief after every one."""
    size = len(rows) * floats_per_row(search.chains.sizes.tolist(), search.width)
    require_memory(
        size, f"The beam over {len(rows):,} rows", "Use fewer rows, or a smaller `width`."
    )
    kept = list(search.filter(rows, last, advance))
    if warns:
        _warn_if_lost(rows, last, [row.lost for row in kept], [row.risk for row in kept])
    return kept


def _moves(search: Search, rows: Observations, times: range) -> Iterator[list[np.ndarray]]:
    return (search.matrices(rows.rows(slice(time, time + 1)).drivers) for time in times)


def _origin(search: Search, last: Kept | None, powers: list[np.ndarray]) -> Origin:
    """Return where a row comes from, which these matrices lead to from a belief."""
    if last is not None and not np.isnan(last.log_likelihood):
        return Origin(last.states, last.weights, powers)
    laws = search.initial if last is None or last.independent is None else last.independent
    return search.as_origin(search.moved(laws, powers))


def _followed_by(first: list[np.ndarray], second: list[np.ndarray]) -> list[np.ndarray]:
    return list(map(np.matmul, first, second))


def _total(kept: Sequence[Kept]) -> float:
    return sum(row.log_likelihood for row in kept)


def _warn_if_lost(
    rows: Observations, last: Kept | None, restarted: Sequence[bool], risks: Sequence[float]
) -> None:
    """Warn of trouble in the rows that followed the `last` belief."""
    risky = [risk > doubt.TOO_RISKY for risk in risks]
    # A stream hears of a risk when it arises, and not again at each row while it lasts.
    already_told = last is not None and last.risk > doubt.TOO_RISKY
    if any(restarted):
        doubt.warn_of_restarts(rows, restarted)
    elif any(risky) and not already_told:
        doubt.warn_of_risk(rows, risky)
