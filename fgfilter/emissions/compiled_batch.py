"""A faster `Batch` for the factors of one built-in family."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from operator import attrgetter
from typing import Any, Self

import numpy as np

from ..data.observations import Observations
from ..errors import ModelError, ObservationError
from ..gain.season import Season
from ..graphs.model import Model
from ..runtime.coding import probabilities
from ..tying import Sharing
from .batches import Batch, Piece
from .contract import Emission
from .densities import Cells
from .laws import Law, is_count
from .quantiles import Level, Mixtures
from .sum_tables import layout_of
from .sums import Learner, Moments, SumEmission


class CompiledBatch(Batch):
    """Does what `Batch` would, but for all its factors in one call of the family's static methods.

    The parameters are an array, `values`, with NaN for those not yet set. Where it can, a table has
    a cell for each sum of the states, and not for each combination.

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
        self._first = None
        self.floored: dict[str, np.ndarray] = {}
        self._sum_layout = layout_of(model, factors)
        self.summed = self._sum_layout.summed
        usable = self._sum_layout.least >= (0 if family.discrete else -np.inf)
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
        self._bounds, self._owner, self._sums = self._sum_layout.cells(sizes)

    @cached_property
    def _places(self) -> np.ndarray:
        """Where each of the batch's cells lies in a row of tables."""
        return (self._tables - self._bounds[:-1])[self._owner] + np.arange(len(self._owner))

    def emissions(self) -> list[SumEmission]:
        if self._given is not None:
            return self._given
        rows = self.values.tolist()
        return [
            self.family(*values, season=season)  # type: ignore[misc]
            for values, season in zip(rows, self._seasons, strict=True)
        ]

    def with_seasons(self, seasons: Mapping[int, Season | None]) -> Self:
        batch = copy.copy(self)
        batch._given = None
        batch._seasons = list(map(seasons.get, self.factors.tolist(), self._seasons))
        return batch

    def discrete(self) -> Sequence[bool]:
        return [self.family.discrete] * len(self.factors)

    def takers(self) -> Sequence[bool]:
        return [True] * len(self.factors)

    def seasons(self) -> Sequence[Season | None]:
        return self._seasons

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
        self.family._fill(rows.values, self._layout(rows), *self._terms, tables)

    def scores(self, rows: Observations, tables: np.ndarray) -> None:
        self.fill(rows, tables)
        if rows.gain_variances is not None and rows.gain_variances.any():
            logs = self._cell_laws(rows).log_density(self._of(rows)[:, self._owner])
            tables[:, self._places] = logs

    def means(self, rows: Observations, laws: np.ndarray) -> Iterator[Piece]:
        means = self.family._law(self._sums, *self._cell_values).mean
        weights = probabilities(laws[:, self._places])
        yield self.factors, self._per_factor(weights * means) * self._gains(rows)

    def quantiles(self, rows: Observations, laws: np.ndarray, level: Level) -> Iterator[Piece]:
        weights, law = probabilities(laws[:, self._places]), self._cell_laws(rows)
        weights /= self._per_factor(weights)[:, self._owner]
        mixtures = Mixtures(law, weights, self._bounds)
        if level == "cdf":
            yield self.factors, mixtures.cdf(rows.of(self.factors))
            return
        for factors, means in self.means(rows, laws):
            yield factors, mixtures.quantile(level, means)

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
        law = self.family._law(sums * self._gains(rows)[:, owner], *values)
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
        self.family._guess(Moments(mean, variance, sum_mean, sum_variance, third), learner)
        return self._with_values(learner)

    def statistics(self, rows: Observations, laws: np.ndarray) -> np.ndarray:
        totals = np.zeros((len(self.factors), self.family._statistics))
        self.family._collect(rows.values, self._layout(rows), self.values, laws, totals)
        return totals

    def randomised(self, sharing: Sharing, rng: np.random.Generator) -> Self:
        learner = self._learner(sharing)
        for name, domain in self.family._domains.items():
            noise = rng.lognormal(0.0, 0.5, len(sharing.tie))[sharing.tie[self.factors]]
            learner.learn(name, domain.stretch(learner.values[name], noise))
        return self._with_values(learner)

    def updated(self, statistics: np.ndarray, sharing: Sharing) -> Self:
        learner = self._learner(sharing)
        self.family._maximise(statistics.T, learner)
        return self._with_values(learner)

    def _learners(self) -> dict[int, Emission]:
        return dict(zip(self.factors.tolist(), self.emissions(), strict=True))

    def _learner(self, sharing: Sharing, starting: bool = False) -> Learner:
        values = dict(zip(self.family._domains, self.values.T, strict=True))
        return Learner(values, sharing, self.factors, starting)

    def _with_values(self, learner: Learner) -> Self:
        batch = copy.copy(self)
        batch._given = None
        batch.values = np.column_stack(list(learner.values.values()))
        batch.floored = learner.floored
        batch.__dict__.pop("_cell_values", None)
        batch.__dict__.pop("_terms", None)
        return batch

    @cached_property
    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        """The `terms` and `log_means` that `densities.fill_tables` takes."""
        terms, (slopes, *others) = np.empty((len(self.factors), 3)), self.values.T
        with np.errstate(divide="ignore"):
            terms[:, 0], (terms[:, 1], terms[:, 2]) = slopes, self.family._terms(*others)
            if not self.family.discrete:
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
