"""Beliefs and predictions that are lists of joint states."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...chains.typical import phases_of
from ...data.observations import Observations
from ...emissions.emission_set import assemble, pieces_of
from ...emissions.family import Level, Piece
from ..beliefs import Beliefs
from ..engine import Engine
from .factors import law_of
from .filtering import Kept, Origin, Search

_DRAWS = 4000
"""The law of a factor whose table is too large to write is summarised from this many draws."""


class BeamBeliefs(Beliefs):
    """The laws of weighted joint states. If `smoothed`, its draws are whole paths."""

    def __init__(
        self,
        engine: Engine,
        search: Search,
        kept: Sequence[Kept],
        weights: Sequence[np.ndarray],
        initial: np.ndarray,
        log_likelihood: float,
        smoothed: bool,
    ) -> None:
        self._engine = engine
        self._width = search.width
        self._kept = kept
        self._weights = weights
        self._log_likelihood = log_likelihood
        self._smoothed = smoothed
        self.initial = initial
        self.marginals = np.array([search.marginals(*pair) for pair in self._rows_of_states()])
        self.pruned = np.array([row.pruned for row in kept], dtype=float)

    def log_likelihood(self) -> float:
        return self._log_likelihood

    def _rows_of_states(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return zip((row.states for row in self._kept), self._weights, strict=True)

    def joint(self, variables: Sequence[int]) -> np.ndarray:
        chains = self._engine.model.chains
        sizes = chains.sizes // phases_of(chains)
        laws = np.empty((len(self._kept), *sizes[list(variables)]))
        for law, (states, weights) in zip(laws, self._rows_of_states(), strict=True):
            law[:] = law_of(states, weights, chains, variables)
        return laws

    def predictions(self, rows: Observations) -> BeamPredictions:
        still = Search(self._engine, self._width).staying()
        origins = [Origin(*pair, still) for pair in self._rows_of_states()]
        return BeamPredictions(self._engine, rows, self._width, origins)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        if self._smoothed:
            return Search(self._engine, self._width).paths(self._kept, count, rng)
        drawn = [
            states[rng.choice(len(weights), count, p=weights)]
            for states, weights in self._rows_of_states()
        ]
        return np.stack(drawn, axis=1).astype(np.int64)


class BeamPredictions:
    """`Predictions` from an `Origin` for each row."""

    def __init__(
        self, engine: Engine, rows: Observations, width: int, origins: Sequence[Origin]
    ) -> None:
        self.rows = rows
        self._engine = engine
        self._origins = origins
        self._search = Search(engine, width)
        self._factors = self._search.factors
        self._laws = np.array([self._factors.laws(*origin) for origin in origins])

    def summary(self, level: Level | None) -> Observations:
        return self._summary(self.rows, level)

    def cdf(self, given: Observations) -> Observations:
        return self._summary(self.rows.holding(given), "cdf")

    def least_tails(self) -> np.ndarray:
        tails = np.zeros(len(self.rows.factors))
        tails[self._factors.wide] = 0.5 / _DRAWS
        return tails

    def _summary(self, given: Observations, level: Level | None) -> Observations:
        factors = self._factors
        pieces: list[Piece] = []
        if factors.tabled:
            rows = given.columns(factors.tabled)
            if level is None:
                summaries = factors.emissions.means(rows, self._laws)
            else:
                summaries = factors.emissions.quantiles(rows, self._laws, level)
            pieces += pieces_of(summaries, np.array(factors.tabled))
        for factor in factors.wide:
            values = [self._wide_summary(given, factor, time, level) for time in range(len(given))]
            pieces.append((np.array([factor]), np.array(values)[:, None]))
        return assemble(self.rows, pieces)

    def scores(self, given: Observations) -> np.ndarray:
        factors = self._factors
        scores = np.zeros((len(given), len(given.factors)))
        if factors.tabled:
            columns = given.columns(factors.tabled)
            scores[:, factors.tabled] = factors.emissions.log_scores(
                columns, self._laws, factors.starts
            )
        for factor in factors.wide:
            # Draws would miss the few states that fit a precise value, and the search finds them.
            alone = given.hiding(np.arange(len(given.factors)) != factor)
            for time, evidence in enumerate(factors.evidence(alone)):
                lattice = self._search.lattice(self._origins[time], evidence)[0]
                row = alone.rows(slice(time, time + 1))
                logs = factors.log_likelihoods(lattice.states, row, evidence.tables)[factor]
                scores[time, factor] = np.logaddexp.reduce(logs + np.log(lattice.weights))
        return scores

    def draw_states(self, time: int, count: int, rng: np.random.Generator) -> np.ndarray:
        return self._origins[time].draw(count, rng)

    def _wide_summary(
        self, given: Observations, factor: int, time: int, level: Level | None
    ) -> np.ndarray:
        origin = self._origins[time]
        if level is None:
            before = self._search.marginals(origin.states, origin.weights)
            laws = self._search.moved(before, origin.matrices)
            mean = self._factors.mean_under(factor, laws)
            if mean is not None:
                return mean
        # The seed is the row's position, so that every call gives that row the same answer.
        rng = np.random.default_rng(self.rows.first + time)
        row = given.rows(slice(time, time + 1))
        drawn = self._factors.draw(factor, row, origin.draw(_DRAWS, rng), rng)
        if level == "cdf":
            return np.mean(drawn <= row.of(np.array([factor]))[0, 0], axis=0)
        if level is None:
            return drawn.mean(axis=0)
        return np.quantile(drawn, level, axis=0, method="inverted_cdf")
