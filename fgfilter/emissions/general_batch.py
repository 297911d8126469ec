"""The factors whose emissions are not of a built-in family of sums."""

from __future__ import annotations

import copy
import math
import operator
import warnings
from collections.abc import Callable, Iterator, Sequence, Set
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple, Self

import numpy as np

from ..engine.coding import probabilities
from ..errors import ModelError
from ..model import Model
from ..observations import Observations
from .batch import Piece, Sharing
from .contract import Emission
from .quantiles import quantile
from .tabulate import Tabulator


class _Group(NamedTuple):
    """Factors with the same emission and states, which one call serves."""

    factors: np.ndarray
    tabulator: Tabulator


class GeneralBatch:
    """A `Batch` that calls the emissions' own methods."""

    threadsafe = False

    def __init__(self, model: Model, factors: list[int]) -> None:
        self.model, self.factors = model, np.array(factors)
        self.summed = np.zeros(len(factors), dtype=bool)
        self._emissions = {factor: model.emissions[factor] for factor in factors}
        self._warned: set[str] = set()

    def lay_out(self, table_starts: np.ndarray) -> None:
        self._table_starts = table_starts

    @cached_property
    def _groups(self) -> list[_Group]:
        variables, alike = self.model.variables, dict[tuple[int, ...], list[int]]()
        grid_of = variables.grid_of.tolist()
        for factor, emission in self._emissions.items():
            grids = [grid_of[variable] for variable in self.model.scopes[factor]]
            alike.setdefault((id(emission), *grids), []).append(factor)
        groups = []
        for (_, *grids), factors in alike.items():
            first, states = factors[0], [variables.grids[grid] for grid in grids]
            tabulator = Tabulator(self._emissions[first], states, self.model.factors[first])
            groups.append(_Group(np.array(factors), tabulator))
        return groups

    def _cells(self, group: _Group) -> np.ndarray:
        """Return where a group's tables lie in a row, (n, size)."""
        return self._table_starts[group.factors, None] + np.arange(math.prod(group.tabulator.shape))

    def emissions(self) -> list[Callable[..., Any]]:
        return list(self._emissions.values())

    def unset(self) -> tuple[int, str] | None:
        for factor, emission in self._learners().items():
            for name, value in emission.parameters.items():
                if value is None:
                    return factor, name
        return None

    def check(self, rows: Observations) -> None:
        """Any finite value will do: what an emission makes of it shows in its table."""

    def fill(self, rows: Observations, tables: np.ndarray) -> None:
        for group in self._by_width(rows):
            (factors, tabulator), cells = group, self._cells(group)
            y = rows.of(factors)
            seen = _seen(y)
            part = np.zeros((*seen.shape, cells.shape[1]))
            if seen.any():
                part[seen] = tabulator(y[seen], self._warn).reshape(-1, cells.shape[1])
                self._inspect(part, seen, rows, factors, tabulator)
            tables[:, cells] = part

    def means(self, rows: Observations, laws: np.ndarray) -> Iterator[Piece]:
        for group in self._groups:
            yield group.factors, self._mean(group, probabilities(laws[:, self._cells(group)]))

    def quantiles(self, rows: Observations, laws: np.ndarray, level: float) -> Iterator[Piece]:
        for group in self._groups:
            yield (
                group.factors,
                self._quantile(group, probabilities(laws[:, self._cells(group)]), level),
            )

    def sample(
        self, rows: Observations, states: np.ndarray, rng: np.random.Generator
    ) -> Iterator[Piece]:
        for factors, tabulator in self._groups:
            scopes = np.array([self.model.scopes[factor] for factor in factors]).T
            x = [grid[states[:, v]] for grid, v in zip(tabulator.grids, scopes, strict=True)]
            yield factors, self._ask(tabulator, "sample", rng, *x)

    def started(self, sequences: Sequence[Observations], sharing: Sharing) -> Self:
        emissions: dict[int, Emission] = {}
        tabulators = self._tabulators()
        for tie in self._ties(sharing):
            y = np.concatenate([_column(rows, factor) for factor in tie for rows in sequences])
            tabulator = tabulators[next(iter(tie))]
            for factor, emission in tie.items():
                if any(value is None for value in emission.parameters.values()):
                    emissions[factor] = emission.start(tabulator.shaped(y), *tabulator.x)
        return self._with(emissions)

    def statistics(self, rows: Observations, laws: np.ndarray) -> np.ndarray:
        """Give each factor a list, empty where it has nothing to learn or was not observed."""
        totals = np.empty(len(self.factors), dtype=object)
        learners, tabulators = self._learners(), self._tabulators()
        for at, factor in enumerate(self._emissions):
            totals[at] = []
            seen = _seen(rows.of(np.array([factor])))[:, 0]
            if factor in learners and seen.any():
                tabulator, (low, high) = tabulators[factor], self._table_starts[factor : factor + 2]
                weights = probabilities(laws[seen, low:high]).reshape(-1, *tabulator.shape)
                y = tabulator.shaped(_column(rows, factor))
                totals[at].append(learners[factor].statistics(y, weights, *tabulator.x))
        return totals

    def randomised(self, sharing: Sharing, rng: np.random.Generator) -> Self:
        emissions: dict[int, Emission] = {}
        for tie in self._ties(sharing):
            emissions |= _changed(tie, sharing, lambda given, fixed: given.randomise(rng, fixed))
        return self._with(emissions)

    def updated(self, statistics: np.ndarray, sharing: Sharing) -> Self:
        parts = dict(zip(self._emissions, statistics, strict=True))
        emissions: dict[int, Emission] = {}
        for tie in self._ties(sharing):
            if pooled := [part for factor in tie for part in parts[factor]]:
                emissions |= _changed(tie, sharing, partial(_update, reduce(operator.add, pooled)))
        return self._with(emissions)

    def _with(self, emissions: dict[int, Emission]) -> Self:
        if not emissions:
            return self
        batch = copy.copy(self)
        batch._emissions = {**self._emissions, **emissions}
        batch.__dict__.pop("_groups", None)
        return batch

    def _learners(self) -> dict[int, Emission]:
        return {
            factor: emission
            for factor, emission in self._emissions.items()
            if isinstance(emission, Emission) and emission.parameters
        }

    def _tabulators(self) -> dict[int, Tabulator]:
        return {f: group.tabulator for group in self._groups for f in group.factors.tolist()}

    def _ties(self, sharing: Sharing) -> list[dict[int, Emission]]:
        ties: dict[int, dict[int, Emission]] = {}
        for factor, emission in self._learners().items():
            ties.setdefault(sharing.tie[factor], {})[factor] = emission
        return list(ties.values())

    def _by_width(self, rows: Observations) -> Iterator[_Group]:
        for factors, tabulator in self._groups:
            for width in set(rows.widths[factors].tolist()):
                yield _Group(factors[rows.widths[factors] == width], tabulator)

    def _warn(self, message: str) -> None:
        """Give each kind of warning once, however many factors and calls earn it."""
        if (kind := message[-40:]) not in self._warned:
            self._warned.add(kind)
            warnings.warn(message, stacklevel=2)

    def _inspect(
        self,
        table: np.ndarray,
        seen: np.ndarray,
        rows: Observations,
        factors: np.ndarray,
        tabulator: Tabulator,
    ) -> None:
        if not (table < np.inf).all():
            row, at, cell = np.argwhere(~(table < np.inf))[0]
            indices = np.unravel_index(cell, tabulator.shape)
            states = [g.tolist()[i] for g, i in zip(tabulator.grids, indices, strict=True)]
            raise ModelError(
                f"The emission of factor {rows.factors[factors[at]]!r} returned "
                f"{'NaN' if np.isnan(table[row, at, cell]) else '+inf'} in {rows.row_name(row)}, "
                f"for y = {rows.of(factors)[row, at]} and states {states}. It must return a "
                "log-likelihood: a number, or -inf for what is impossible."
            )
        if not isinstance(tabulator.emission, Emission) and _like_probabilities(table[seen]):
            self._warn(
                f"The emission of factor {tabulator.factor!r} never returns a negative number. If "
                "it returns a likelihood, take its logarithm: an emission returns the "
                "log-likelihood."
            )

    def _mean(self, group: _Group, weights: np.ndarray) -> np.ndarray:
        tabulator = group.tabulator
        means = self._ask(tabulator, "mean", *tabulator.x)
        vector = means.shape[1 + len(tabulator.shape) :]
        means = np.broadcast_to(means, (1, *tabulator.shape, *vector))
        return weights @ means.reshape(-1, *vector)

    def _quantile(self, group: _Group, weights: np.ndarray, level: float) -> np.ndarray:
        tabulator, centre = group.tabulator, self._mean(group, weights)
        vector, cells = centre.shape[2:], weights.reshape(-1, weights.shape[2])
        cells = cells / cells.sum(axis=1, keepdims=True)

        def cdf(y: np.ndarray) -> np.ndarray:
            shaped = tabulator.shaped(y.reshape(-1, *vector))
            below = self._ask(tabulator, "cdf", shaped, *tabulator.x)
            below = np.broadcast_to(below, (len(cells), *tabulator.shape, *vector))
            mixed = np.einsum("rc,rc...->r...", cells, below.reshape(*cells.shape, *vector))
            return mixed.reshape(y.shape)

        return quantile(cdf, level, centre, getattr(tabulator.emission, "discrete", False))

    def _ask(self, tabulator: Tabulator, method: str, *arguments: Any) -> np.ndarray:
        try:
            if not isinstance(tabulator.emission, Emission):
                raise NotImplementedError
            return np.asarray(getattr(tabulator.emission, method)(*arguments))
        except NotImplementedError:
            raise ModelError(
                f"The emission of factor {tabulator.factor!r} has no `{method}`, so it cannot be "
                "forecast or simulated. Use a built-in emission."
            ) from None


def _update(statistics: Any, emission: Emission, fixed: Set[str]) -> Emission:
    return emission.update(statistics, fixed)


def _changed(
    tie: dict[int, Emission], sharing: Sharing, change: Callable[[Emission, Set[str]], Emission]
) -> dict[int, Emission]:
    """Change tied emissions, once for all those that have the same parameters fixed."""
    made: dict[tuple[frozenset[str], int], Emission] = {}
    changed = {}
    for factor, emission in tie.items():
        fixed = frozenset(sharing.fixed.get(factor, ()))
        key = fixed, id(emission) if fixed else 0
        if key not in made:
            made[key] = emission if fixed >= emission.parameters.keys() else change(emission, fixed)
        changed[factor] = made[key]
    return changed


def _like_probabilities(table: np.ndarray) -> bool:
    """Whether a table (rows, cells) looks like a likelihood whose logarithm was forgotten."""
    if table.min() < 0 or (len(table) > 1 and (table == table[0]).all()):
        return False
    return bool(2 * np.count_nonzero((table > 0) & (table < 1)) > np.count_nonzero(table) > 1)


def _seen(y: np.ndarray) -> np.ndarray:
    """Return where observations (T, n) or (T, n, d) are not missing."""
    return ~np.isnan(y if y.ndim == 2 else y[:, :, 0])


def _column(rows: Observations, factor: int) -> np.ndarray:
    """Return one factor's observations that are not missing."""
    y = rows.of(np.array([factor]))
    return y[_seen(y)]
