"""All the factors of one built-in family, evaluated together."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from operator import attrgetter
from typing import Any, Self

import numpy as np

from ..errors import ModelError, ObservationError
from ..model import Model
from ..numerics.coding import probabilities
from ..observations import Observations
from .batch import Piece, Sharing
from .counts import is_count
from .quantiles import quantile
from .season import Clock, Season
from .sum_layout import layout_of
from .sums import Cells, Learner, Moments, SumEmission


class SumBatch:
    """A `Batch` that holds its parameters as an array, `values`, with NaN for those not yet set.

    Attributes
    ----------
    floored : for each parameter, where the last M-step raised it to its floor.
    """

    threadsafe = True

    def __init__(self, family: type[SumEmission], model: Model, factors: list[int]) -> None:
        self.family, self.factors = family, np.array(factors)
        given = [model.emissions[factor] for factor in factors]
        self._given: list[Any] | None = given
        columns = [list(map(attrgetter(name), given)) for name in family._domains]
        self.values = np.array(columns, dtype=float).T.copy()
        self._seasons: list[Season | None] = list(map(attrgetter("season"), given))
        self.floored: dict[str, np.ndarray] = {}
        self._shape = layout_of(model, factors)
        self.summed = self._shape.summed
        usable = self._shape.least >= (0 if family.discrete else -np.inf)
        if not usable.all():
            factor = model.factors[factors[int(usable.argmin())]]
            raise ModelError(
                f"Factor {factor!r} has a {family.__name__} emission, which adds up state values, "
                f"so its variables' states must be numbers{', none negative' * family.discrete}."
            )

    def lay_out(self, table_starts: np.ndarray) -> None:
        """Find the sum at each cell of each table. Only now is it known that they fit in memory."""
        self._tables = table_starts[self.factors]
        sizes = table_starts[self.factors + 1] - self._tables
        self._bounds, self._owner, self._sums = self._shape.cells(sizes)

    @cached_property
    def _cells(self) -> np.ndarray:
        return (self._tables - self._bounds[:-1])[self._owner] + np.arange(len(self._owner))

    def emissions(self) -> list[SumEmission]:
        if self._given is not None:
            return self._given
        rows = self.values.tolist()
        return [
            self.family(*values, season=season)  # type: ignore[misc]
            for values, season in zip(rows, self._seasons, strict=True)
        ]

    def with_seasons(self, seasons: Mapping[int, Season]) -> Self:
        """Return the batch with these factors' seasons replaced."""
        batch = copy.copy(self)
        batch._given = None
        batch._seasons = list(map(seasons.get, self.factors.tolist(), self._seasons))
        batch.__dict__.pop("profiles", None)
        return batch

    @cached_property
    def profiles(self) -> dict[Clock, tuple[np.ndarray, np.ndarray]]:
        """For each clock, the places of its m factors in the batch, and their profiles (n, m)."""
        alike: dict[Clock, dict[int, np.ndarray]] = {}
        for at, season in enumerate(self._seasons):
            if season is not None:
                alike.setdefault(Clock(len(season.profile), season.period), {})[at] = season.profile
        return {
            clock: (np.array(list(members)), np.column_stack(list(members.values())))
            for clock, members in alike.items()
        }

    def gains(self, rows: Observations) -> np.ndarray:
        """Return each factor's seasonal multiplier (T, n), or (1, n) if none has a season."""
        if rows.gains is not None:
            return rows.gains.take(self.factors, axis=1)
        gains = np.ones((len(rows) if self.profiles else 1, len(self.factors)))
        for clock, (members, profiles) in self.profiles.items():
            gains[:, members] = profiles[clock.ticks(rows) % clock.length]
        return gains

    def unset(self) -> tuple[int, str] | None:
        if not np.isnan(self.values).any():
            return None
        at, parameter = np.argwhere(np.isnan(self.values))[0]
        return self.factors[at], list(self.family._domains)[parameter]

    def check(self, rows: Observations) -> None:
        family = self.family.__name__
        if (vectors := self.factors[rows.widths[self.factors] > 1]).size:
            raise ObservationError(
                f"Column {rows.factors[vectors[0]]!r} holds vectors, but a {family} emission "
                "observes one number at a time."
            )
        if self.family.discrete:
            y = self._of(rows)
            if not (valid := is_count(y) | np.isnan(y)).all():
                row, at = np.argwhere(~valid)[0]
                raise ObservationError(
                    f"The value {y[row, at]:g} in {rows.place(row, self.factors[at])} is not a "
                    f"count. A {family} emission needs whole numbers, 0 or more; use NaN for a "
                    "missing one."
                )._in_row(rows.first + row)

    def fill(self, rows: Observations, tables: np.ndarray) -> None:
        self.family._fill(rows.values, self._layout(rows), self.values, tables)

    def means(self, rows: Observations, laws: np.ndarray) -> Iterator[Piece]:
        means = self.family._mean(self._sums, *self._cell_values)
        weights = probabilities(laws[:, self._cells])
        yield self.factors, self._per_factor(weights * means) * self.gains(rows)

    def quantiles(self, rows: Observations, laws: np.ndarray, level: float) -> Iterator[Piece]:
        weights = probabilities(laws[:, self._cells])
        weights /= self._per_factor(weights)[:, self._owner]
        sums = self._sums * self.gains(rows)[:, self._owner]

        def cdf(y: np.ndarray) -> np.ndarray:
            below = self.family._cdf(y[:, self._owner], sums, *self._cell_values)
            return self._per_factor(weights * below)

        for factors, means in self.means(rows, laws):
            yield factors, quantile(cdf, level, means, self.family.discrete)

    def sample(
        self, rows: Observations, states: np.ndarray, rng: np.random.Generator
    ) -> Iterator[Piece]:
        sums = self._shape.sums_of(states)
        sums = (sums.reshape(-1, len(rows), sums.shape[1]) * self.gains(rows)).reshape(sums.shape)
        yield self.factors, self.family._draw(rng, sums, *self.values.T)

    def started(self, sequences: Sequence[Observations], sharing: Sharing) -> Self:
        if self.unset() is None:
            return self
        learner = self._learner(sharing, np.isnan(self.values))
        # The values may be a Dask array, of which only these sums are fetched.
        y = np.concatenate([self._of(rows) for rows in sequences])
        seen = np.asarray((~np.isnan(y)).sum(axis=0))
        mean = learner.ratio(np.asarray(np.nansum(y, axis=0)), seen)
        variance = learner.ratio(np.asarray(np.nansum((y - mean) ** 2, axis=0)), seen)
        # A factor that was never observed starts as a typical one of its family.
        observed = np.isfinite(mean)
        for moment in (mean, variance):
            moment[~observed] = np.median(moment[observed]) if observed.any() else 1.0
        weight = np.where(observed, seen, 1.0)
        sum_mean, sum_variance = (
            learner.ratio(weight * fact, weight)
            for fact in (self._shape.mean, self._shape.variance)
        )
        self.family._guess(Moments(mean, variance, sum_mean, sum_variance), learner)
        return self._with(learner)

    def degrees_of_freedom(self, sharing: Sharing) -> int:
        ties = sharing.tie[self.factors]
        return sum(len(np.unique(ties[free])) for free in self._free(sharing).T)

    def statistics(self, rows: Observations, laws: np.ndarray) -> np.ndarray:
        totals = np.zeros((len(self.factors), self.family._statistics))
        self.family._collect(rows.values, self._layout(rows), self.values, laws, totals)
        return totals

    def randomised(self, sharing: Sharing, rng: np.random.Generator) -> Self:
        learner = self._learner(sharing, self._free(sharing))
        for name, domain in self.family._domains.items():
            noise = rng.lognormal(0.0, 0.5, len(sharing.tie))[sharing.tie[self.factors]]
            learner.learn(name, domain.stretch(learner.values[name], noise))
        return self._with(learner)

    def updated(self, statistics: np.ndarray, sharing: Sharing) -> Self:
        learner = self._learner(sharing, self._free(sharing))
        self.family._maximise(statistics.T, learner)
        return self._with(learner)

    def _free(self, sharing: Sharing) -> np.ndarray:
        if not sharing.fixed:
            return np.ones(self.values.shape, dtype=bool)
        held = [sharing.fixed.get(factor, ()) for factor in self.factors.tolist()]
        return np.array([[name not in names for name in self.family._domains] for names in held])

    def _learner(self, sharing: Sharing, free: np.ndarray) -> Learner:
        names = self.family._domains
        values, learnt = (dict(zip(names, array.T, strict=True)) for array in (self.values, free))
        return Learner(values, learnt, sharing.tie[self.factors], sharing.prior)

    def _with(self, learner: Learner) -> Self:
        batch = copy.copy(self)
        batch._given = None
        batch.values = np.column_stack(list(learner.values.values()))
        batch.floored = learner.floored
        batch.__dict__.pop("_cell_values", None)
        return batch

    @cached_property
    def _cell_values(self) -> np.ndarray:
        return self.values[self._owner].T

    def _layout(self, rows: Observations) -> Cells:
        columns = rows.starts[self.factors]
        return Cells(columns, self._tables, self._bounds, self._sums, self.gains(rows))

    def _of(self, rows: Observations) -> np.ndarray:
        whole = len(self.factors) == rows.values.shape[1]
        return rows.values if whole else rows.values[:, rows.starts[self.factors]]

    def _per_factor(self, cells: np.ndarray) -> np.ndarray:
        return np.add.reduceat(cells, self._bounds[:-1], axis=1)
