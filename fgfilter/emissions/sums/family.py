"""The family of the factors that have one built-in emission of sums."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Any, Self

import numpy as np

from ...data.observations import Observations
from ...errors import ModelError, ObservationError
from ...gain.season import Season
from ...graphs.model import Model
from ...runtime.coding import probabilities
from ...tying import Sharing
from ..family import Family, Notes, Piece, Predictive, Ratios
from ..laws import Law, is_count
from ..laws.densities import Cells
from ..laws.quantiles import Mixtures
from ..m_step.ties import Learner
from .emission import Moments, SumEmission, SumKernels
from .layout import layout_of

_DISPUTED = 3.0
"""Two guesses of a rate that differ by more than this factor may lead to different optima."""


class SumFamily(Family):
    """Serves all its factors in one call of their emission's `SumKernels`.

    Where it can, a table has a cell for each sum of the states, and not for each combination.

    Attributes
    ----------
    values : (n, parameters), with NaN for those that are not yet set.
    """

    threadsafe = True
    _derived = ("_given", "_cell_values", "_constants")

    def __init__(self, model: Model, factors: list[int], notes: Notes) -> None:
        super().__init__(model, factors, notes)
        given: list[Any] = [model.emissions[factor] for factor in factors]
        self._given = given
        self._class: type[SumEmission] = type(given[0])
        columns = [list(map(attrgetter(name), given)) for name in self._class._domains]
        self.values = np.array(columns, dtype=float).T.copy()
        self._seasons: list[Season | None] = list(map(attrgetter("season"), given))
        self._sum_layout = layout_of(model, factors)
        self.summed = self._sum_layout.summed
        usable = self._sum_layout.least >= (0 if self._class.discrete else -np.inf)
        if not usable.all():
            factor = model.factors[factors[int(usable.argmin())]]
            sign = ", none negative" if self._class.discrete else ""
            raise ModelError(
                f"Factor {factor!r} has a {self._class.__name__} emission, which adds up state "
                f"values, so its variables' states must be numbers{sign}."
            )

    @property
    def _kernels(self) -> SumKernels:
        return self._class._kernels

    def lay_out(self, table_starts: np.ndarray) -> None:
        """Find the sum at each cell of each table. Only now is it known that they fit in memory."""
        self._tables = table_starts[self.factors]
        sizes = table_starts[self.factors + 1] - self._tables
        self._bounds, self._owner, self._sums = self._sum_layout.cells(sizes)

    @cached_property
    def _places(self) -> np.ndarray:
        """Where each of the family's cells lies in a row of tables."""
        return (self._tables - self._bounds[:-1])[self._owner] + np.arange(len(self._owner))

    @cached_property
    def _given(self) -> list[Any]:
        """The emissions as objects, which are made only when they are asked for."""
        return [
            self._class(*values, season=season)  # type: ignore[misc]
            for values, season in zip(self.values.tolist(), self._seasons, strict=True)
        ]

    def emissions(self) -> list[SumEmission]:
        return self._given

    def with_seasons(self, seasons: Mapping[int, Season | None]) -> Self:
        family = self._copy()
        family._seasons = list(map(seasons.get, self.factors.tolist(), self._seasons))
        return family

    def discrete(self) -> Sequence[bool]:
        return [self._class.discrete] * len(self.factors)

    def takers(self) -> Sequence[bool]:
        return [True] * len(self.factors)

    def seasons(self) -> Sequence[Season | None]:
        return self._seasons

    def unset(self) -> tuple[int, str] | None:
        if not np.isnan(self.values).any():
            return None
        at, parameter = np.argwhere(np.isnan(self.values))[0]
        return self.factors[at], list(self._class._domains)[parameter]

    def check(self, rows: Observations) -> None:
        family = self._class.__name__
        if (vectors := self.factors[rows.widths[self.factors] > 1]).size:
            raise ObservationError(
                f"Column {rows.factors[vectors[0]]!r} holds vectors, but a {family} emission "
                "observes one number at a time."
            )
        if self._class.discrete:
            y = self._of(rows)
            if not (valid := is_count(y) | np.isnan(y)).all():
                row, at = np.argwhere(~valid)[0]
                raise ObservationError(
                    f"The value {y[row, at]:g} in {rows.place(row, self.factors[at])} is not a "
                    f"count. A {family} emission needs whole numbers, 0 or more; use NaN for a "
                    "missing one."
                )._in_row(rows.first + row)

    def log_likelihood(self, rows: Observations, tables: np.ndarray) -> None:
        self._kernels.log_likelihood(rows.values, self._layout(rows), *self._constants, tables)

    def predictive_log_likelihood(self, rows: Observations, tables: np.ndarray) -> None:
        self.log_likelihood(rows, tables)
        if rows.gain_variances is not None and rows.gain_variances.any():
            logs = self._cell_laws(rows).log_density(self._of(rows)[:, self._owner])
            tables[:, self._places] = logs

    def predictive(self, rows: Observations, laws: np.ndarray) -> Iterator[Predictive]:
        yield _SumPredictive(self, rows, probabilities(laws[:, self._places]))

    def sample(
        self, rows: Observations, states: np.ndarray, rng: np.random.Generator
    ) -> Iterator[Piece]:
        sums = self._sum_layout.sums_of(states).reshape(-1, len(rows), len(self.factors))
        law = self._laws(rows, sums, self.values.T, slice(None))
        yield self.factors, law.draw(rng).reshape(-1, len(self.factors))

    def _gains(self, rows: Observations) -> np.ndarray:
        """Return each factor's gain (T, n), or (1, n) if the rows have none."""
        if rows.gains is None:
            return np.ones((1, len(self.factors)))
        return rows.gains.take(self.factors, axis=1)

    def _laws(self, rows: Observations, sums: np.ndarray, values: np.ndarray, owner: Any) -> Law:
        """Return the laws at some sums, each of the factor that `owner` picks for its column."""
        law = self._kernels.law(sums * self._gains(rows)[:, owner], *values)
        if rows.gain_variances is None or not rows.gain_variances.any():
            return law
        return law.widened(rows.gain_variances[:, self.factors[owner]])

    def _cell_laws(self, rows: Observations) -> Law:
        return self._laws(rows, self._sums, self._cell_values, self._owner)

    def started(
        self, sequences: Sequence[Observations], sharing: Sharing, gains: np.ndarray | None
    ) -> Self:
        if self.unset() is None:
            return self
        learner = self._learner(sharing, starting=True)
        self._kernels.start(self._moments(sequences, learner, gains), learner)
        return self._with_values(learner)

    def rival_start(
        self, sequences: Sequence[Observations], sharing: Sharing, gains: np.ndarray | None
    ) -> Self | None:
        """Return a second guess, if the data doubt that all the states are about equally common.

        `started` matches the mean, which is far too low where high states are rare. This matches
        the mean weighted by size, E[y^2] / E[y], which hardly depends on how common low states
        are. Noise inflates that instead, so only a trial can tell which guess is better.
        """
        if not np.isnan(self.values[:, 0]).any():
            return None
        learner = self._learner(sharing, starting=True)
        moments = self._moments(sequences, learner, gains)
        with np.errstate(all="ignore"):
            # Poisson noise adds 1 to the weighted mean of counts.
            of_data = moments.mean + moments.variance / moments.mean - self._class.discrete
            of_sums = moments.sum_mean + moments.sum_variance / moments.sum_mean
            ratio = (of_data / of_sums) / (moments.mean / moments.sum_mean)
            disputed = np.isfinite(ratio) & (np.abs(np.log(ratio)) > np.log(_DISPUTED))
        disputed &= np.isnan(self.values[:, 0]) & (self._sum_layout.least >= 0)
        disputed &= moments.sum_variance > 0
        # One trial decides for all the factors, so a few odd ones do not call for it.
        if disputed.sum() < np.isnan(self.values[:, 0]).sum() / 2:
            return None
        sum_mean = moments.sum_mean / np.where(disputed, ratio, 1.0)
        variance = moments.variance
        if self._class.discrete:
            # Rare states then explain the long tail, so the noise starts no wider than geometric.
            geometric = moments.mean + moments.mean**2
            variance = np.where(disputed, np.minimum(variance, geometric), variance)
        self._kernels.start(moments._replace(sum_mean=sum_mean, variance=variance), learner)
        return self._with_values(learner)

    def _moments(
        self, sequences: Sequence[Observations], learner: Learner, gains: np.ndarray | None
    ) -> Moments:
        # The values may be a Dask array, of which only these sums are fetched.
        y = np.concatenate([self._of(rows) for rows in sequences])
        y = y if gains is None else y / gains[self.factors]
        seen = np.asarray((~np.isnan(y)).sum(axis=0))
        mean = learner.ratio(np.asarray(np.nansum(y, axis=0)), seen)
        variance = learner.ratio(np.asarray(np.nansum((y - mean) ** 2, axis=0)), seen)
        third = learner.ratio(np.asarray(np.nansum((y - mean) ** 2 * (y - mean), axis=0)), seen)
        # A factor that was never observed starts as a typical one of its family.
        observed = np.isfinite(mean)
        for moment in (mean, variance):
            moment[~observed] = np.median(moment[observed]) if observed.any() else 1.0
        weight = np.where(observed, seen, 1.0)
        sum_mean, sum_variance = (
            learner.ratio(weight * fact, weight)
            for fact in (self._sum_layout.mean, self._sum_layout.variance)
        )
        return Moments(mean, variance, sum_mean, sum_variance, third)

    def sufficient_statistics(self, rows: Observations, laws: np.ndarray) -> np.ndarray:
        totals = np.zeros((len(self.factors), self._kernels.statistics_count))
        self._kernels.sufficient_statistics(
            rows.values, self._layout(rows), self.values, laws, totals
        )
        return totals

    def randomised(self, sharing: Sharing, rng: np.random.Generator) -> Self:
        learner = self._learner(sharing)
        for name, domain in self._class._domains.items():
            noise = rng.lognormal(0.0, 0.5, len(sharing.tie))[sharing.tie[self.factors]]
            learner.learn(name, domain.stretch(learner.values[name], noise))
        return self._with_values(learner)

    def m_step(self, statistics: np.ndarray, sharing: Sharing) -> Self:
        learner = self._learner(sharing)
        self._kernels.m_step(statistics.T, learner)
        return self._with_values(learner)

    def extrapolated(self, before: Self, ratios: Ratios, sharing: Sharing) -> Self:
        learner = self._learner(sharing)
        stretches = ratios(before.values, self.values).T
        for (name, domain), stretch in zip(self._class._domains.items(), stretches, strict=True):
            learner.learn(name, domain.stretch(learner.values[name], stretch))
        return self._with_values(learner)

    def _learner(self, sharing: Sharing, starting: bool = False) -> Learner:
        values = dict(zip(self._class._domains, self.values.T, strict=True))
        return Learner(values, sharing, self.factors, starting)

    def _with_values(self, learner: Learner) -> Self:
        family = self._copy()
        family.values = np.column_stack(list(learner.values.values()))
        family.floored = learner.floored
        return family

    @cached_property
    def _constants(self) -> tuple[np.ndarray, np.ndarray]:
        """The `terms` and `log_means` that `densities.fill_tables` takes."""
        slopes, *others = self.values.T
        terms = np.empty((len(self.factors), 3))
        terms[:, 0] = slopes
        with np.errstate(divide="ignore"):
            terms[:, 1], terms[:, 2] = self._kernels.constants(*others)
            if not self._class.discrete:
                return terms, self._sums  # These means may be negative, and no logarithm is read.
            return terms, np.log(slopes[self._owner] * self._sums)

    @cached_property
    def _cell_values(self) -> np.ndarray:
        return self.values[self._owner].T

    def _layout(self, rows: Observations) -> Cells:
        columns = rows.starts[self.factors]
        return Cells(columns, self._tables, self._bounds, self._sums, self._gains(rows))

    def _of(self, rows: Observations) -> np.ndarray:
        whole = len(self.factors) == rows.values.shape[1]
        return rows.values if whole else rows.values[:, rows.starts[self.factors]]

    def _per_factor(self, cells: np.ndarray) -> np.ndarray:
        return np.add.reduceat(cells, self._bounds[:-1], axis=1)


@dataclass
class _SumPredictive:
    """The `Predictive` of a whole family, given the `weights` (T, cells) of its cells."""

    family: SumFamily
    rows: Observations
    weights: np.ndarray

    @property
    def factors(self) -> np.ndarray:
        return self.family.factors

    def mean(self) -> np.ndarray:
        family = self.family
        means = family._kernels.law(family._sums, *family._cell_values).mean
        return family._per_factor(self.weights * means) * family._gains(self.rows)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        return self._mixtures().cdf(y)

    def quantile(self, level: float) -> np.ndarray:
        return self._mixtures().quantile(level, self.mean())

    def _mixtures(self) -> Mixtures:
        family = self.family
        weights = self.weights / family._per_factor(self.weights)[:, family._owner]
        return Mixtures(family._cell_laws(self.rows), weights, family._bounds)
