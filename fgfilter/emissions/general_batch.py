"""The factors whose emissions are not of a built-in family of sums."""

from __future__ import annotations

import copy
import math
import operator
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from contextlib import contextmanager, suppress
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple, Self

import numpy as np

from ..data.observations import Observations
from ..errors import ModelError, ObservationError, warn
from ..gain.season import Season
from ..graphs.model import Model
from ..numerics.coding import probabilities
from .batch import Piece, Sharing
from .contract import Emission
from .general_learning import change_tied, learns, require_learning
from .learnable import Learnable
from .numerical import OWN_METHODS, NumericalLaw
from .quantiles import quantile
from .tabulate import Tabulator


class _Group(NamedTuple):
    """Factors with the same emission and states, which one call serves."""

    factors: np.ndarray
    tabulator: Tabulator


class GeneralBatch:
    """A `Batch` that calls the emissions' own methods."""

    threadsafe = takes_gain = False

    def __init__(self, model: Model, factors: list[int]) -> None:
        self.model, self.factors = model, np.array(factors)
        self.summed = np.zeros(len(factors), dtype=bool)
        self._warned: set[str] = set()
        self._emissions = {factor: self._checked(factor) for factor in factors}
        self._first = self._emissions
        self._vectors: set[int] = set()
        self._laws: dict[Tabulator, NumericalLaw] = {}

    def _checked(self, factor: int) -> Callable[..., Any]:
        emission, scope = self.model.emissions[factor], self.model.scopes[factor]
        if not (isinstance(emission, Emission) and emission._indexed):
            return emission
        variables = self.model.variables
        names, sizes = [variables.names[v] for v in scope], variables.sizes[list(scope)]
        with self._about(factor):
            return emission._for_scope(names, tuple(sizes.tolist()))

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

    def discrete(self) -> Sequence[bool]:
        return [getattr(emission, "discrete", False) for emission in self.emissions()]

    def seasons(self) -> Sequence[Season | None]:
        return [None] * len(self.factors)

    def with_seasons(self, seasons: Mapping[int, Season | None]) -> Self:
        return self

    def unset(self) -> tuple[int, str] | None:
        for factor, emission in self._learners().items():
            for name, value in emission.parameters.items():
                if value is None:
                    return factor, name
        return None

    def check(self, rows: Observations) -> None:
        for factors, tabulator in self._by_width(rows):
            emission, y = tabulator.emission, rows.of(factors)
            if not isinstance(emission, Emission) or not (seen := _seen(y)).any():
                continue
            shape = emission._observed_shape
            if shape is not None and math.prod(shape) != y[0, 0].size:
                raise ObservationError(
                    f"Column {rows.factors[factors[seen.any(axis=0).argmax()]]!r} has "
                    f"{y[0, 0].size} number(s) in each row, but its {type(emission).__name__} "
                    f"emission observes {math.prod(shape)}."
                )
            if (refusal := emission._refusal(y)) is not None:
                for row, at in np.argwhere(refusal[0].reshape(seen.shape) & seen)[:1]:
                    raise ObservationError(
                        f"The value {y[row, at].item():g} in {rows.place(row, factors[at])} is "
                        f"not {refusal[1]}. Use NaN for a missing one."
                    )._in_row(rows.first + row)

    def fill(self, rows: Observations, tables: np.ndarray) -> None:
        for group in self._by_width(rows):
            (factors, tabulator), cells = group, self._cells(group)
            y = rows.of(factors)
            seen = _seen(y)
            part = np.zeros((*seen.shape, cells.shape[1]))
            if seen.any():
                table = tabulator(_conformed(y[seen], tabulator.emission), self._warn)
                part[seen] = table.reshape(-1, cells.shape[1])
                self._inspect(part, seen, rows, factors, tabulator)
                if y[0, 0].size > 1:
                    # The rows of a forecast are blank, so they cannot tell.
                    self._vectors.update(factors.tolist())
            tables[:, cells] = part

    scores = fill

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
        for group in self._groups:
            scopes = np.array([self.model.scopes[factor] for factor in group.factors]).T
            yield group.factors, self._ask(group, "sample", [states[:, v] for v in scopes], rng)[0]

    def started(
        self, sequences: Sequence[Observations], sharing: Sharing, gains: np.ndarray | None
    ) -> Self:
        emissions: dict[int, Emission] = {}
        tabulators = self._tabulators()
        for tie in self._ties(sharing):
            unset = any(v is None for given in tie.values() for v in given.parameters.values())
            # A Dask array is fetched only where a start needs it.
            here = all(isinstance(rows.values, np.ndarray) for rows in sequences)
            y = self._pooled(tie, sequences) if unset or here else np.empty(0)
            made: dict[tuple[int, tuple[int, ...]], Emission] = {}
            for factor, emission in tie.items():
                tabulator = tabulators[factor]
                with self._about(factor):
                    require_learning(emission, sharing.fixed.get(factor, frozenset()))
                    if any(value is None for value in emission.parameters.values()):
                        if (key := (id(emission), tabulator.shape)) not in made:
                            made[key] = emission.start(tabulator.shaped(y), *tabulator.x)
                        emissions[factor] = made[key]
            self._require_alike({factor: emissions.get(factor, tie[factor]) for factor in tie})
        batch = copy.copy(self._with(emissions))
        batch._first = batch._emissions
        return batch

    def degrees_of_freedom(self, sharing: Sharing) -> int:
        """Count on the starting emissions, whose zeros are structural and not learnt."""
        total = 0
        for tie in self._ties(sharing):
            first = self._first[next(iter(tie))]
            fixed = frozenset.intersection(*(frozenset(sharing.fixed.get(f, ())) for f in tie))
            if isinstance(first, Emission) and not fixed >= first.parameters.keys():
                total += first.degrees_of_freedom(fixed)
        return total

    def statistics(self, rows: Observations, laws: np.ndarray) -> np.ndarray:
        """Give each factor a list, empty where it has nothing to learn or was not observed."""
        totals = np.empty(len(self.factors), dtype=object)
        learners, tabulators = self._learners(), self._tabulators()
        for at, factor in enumerate(self._emissions):
            totals[at] = []
            seen = _seen(rows.of(np.array([factor])))[:, 0]
            if factor in learners and learns(learners[factor]) and seen.any():
                tabulator, (low, high) = tabulators[factor], self._table_starts[factor : factor + 2]
                weights = probabilities(laws[seen, low:high]).reshape(-1, *tabulator.shape)
                y = tabulator.shaped(_conformed(_column(rows, factor), tabulator.emission))
                totals[at].append(learners[factor].statistics(y, weights, *tabulator.x))
        return totals

    def randomised(self, sharing: Sharing, rng: np.random.Generator) -> Self:
        emissions: dict[int, Emission] = {}
        for tie in self._ties(sharing):
            emissions |= change_tied(tie, sharing, lambda given, fixed: given.randomise(rng, fixed))
        return self._with(emissions)

    def updated(self, statistics: np.ndarray, sharing: Sharing) -> Self:
        parts = dict(zip(self._emissions, statistics, strict=True))
        emissions: dict[int, Emission] = {}
        for tie in self._ties(sharing):
            if pooled := [part for factor in tie for part in parts[factor]]:
                update = partial(_update, reduce(operator.add, pooled), sharing.prior)
                with self._about(next(iter(tie))):
                    emissions |= change_tied(tie, sharing, update)
        return self._with(emissions)

    def _with(self, emissions: dict[int, Emission]) -> Self:
        if not emissions:
            return self
        batch = copy.copy(self)
        batch._emissions = {**self._emissions, **emissions}
        batch._laws = {}
        batch.__dict__.pop("_groups", None)
        return batch

    @contextmanager
    def _about(self, factor: int) -> Iterator[None]:
        """Name the factor in what its emission raises and warns of."""
        prefix = f"In the emission of factor {self.model.factors[factor]!r}: "
        try:
            with warnings.catch_warnings(record=True) as heard:
                warnings.simplefilter("always")
                yield
        except ModelError as error:
            raise ModelError(f"{prefix}{error}") from error
        for warning in heard:
            self._warn(f"{prefix}{warning.message}", warning.category)

    def _pooled(self, tie: dict[int, Emission], sequences: Sequence[Observations]) -> np.ndarray:
        """Return all that some tied factors observed."""
        columns = [
            _conformed(_column(rows, factor), emission)
            for factor, emission in tie.items()
            for rows in sequences
        ]
        columns = [column for column in columns if len(column)] or columns[:1]
        if len(shapes := {column.shape[1:] for column in columns}) > 1:
            raise ObservationError(
                f"The observations of factor {self.model.factors[next(iter(tie))]!r} must have one "
                f"shape in every sequence and tied factor, but they have {sorted(shapes)}."
            )
        return np.concatenate(columns)

    def _require_alike(self, tie: dict[int, Emission]) -> None:
        """Raise if tied emissions are tables of different shapes."""
        sizes, scopes, names = self.model.variables.sizes, self.model.scopes, self.model.factors
        shapes = {
            (*sizes[list(scopes[factor])].tolist(), *emission._entry_shape): factor
            for factor, emission in tie.items()
            if emission._indexed
        }
        if len(shapes) > 1:
            (one, first), (other, second), *_ = shapes.items()
            raise ModelError(
                f"Factors {names[first]!r} and {names[second]!r} share a tie, but their states and "
                f"observations have shapes {one} and {other}. Give them different labels."
            )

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

    def _warn(self, message: str, category: type[Warning] = UserWarning) -> None:
        """Give each kind of warning once, however many factors and calls earn it."""
        if (kind := message[-40:]) not in self._warned:
            self._warned.add(kind)
            warn(message, category)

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
            states = [g.tolist()[i] for g, i in zip(tabulator.states, indices, strict=True)]
            raise ModelError(
                f"The emission of factor {rows.factors[factors[at]]!r} returned "
                f"{'NaN' if np.isnan(table[row, at, cell]) else '+inf'} in {rows.row_name(row)}, "
                f"for y = {rows.of(factors)[row, at]} and states {states}. It must return a "
                "log-likelihood: a number, or -inf for what is impossible."
            )._in_row(rows.first + row)
        if _written_by_user(tabulator.emission) and _like_probabilities(table[seen]):
            self._warn(
                f"The emission of factor {tabulator.factor!r} never returns a negative number. If "
                "it returns a likelihood, take its logarithm: an emission returns the "
                "log-likelihood."
            )

    def _mean(self, group: _Group, weights: np.ndarray) -> np.ndarray:
        tabulator = group.tabulator
        means = self._ask(group, "mean", tabulator.positions)[0]
        vector = means.shape[1 + len(tabulator.shape) :]
        means = np.broadcast_to(means, (1, *tabulator.shape, *vector))
        return weights @ means.reshape(-1, *vector)

    def _quantile(self, group: _Group, weights: np.ndarray, level: float) -> np.ndarray:
        tabulator, centre = group.tabulator, self._mean(group, weights)
        vector, cells = centre.shape[2:], weights.reshape(-1, weights.shape[2])
        cells = cells / cells.sum(axis=1, keepdims=True)

        def ask(y: np.ndarray) -> tuple[np.ndarray, bool]:
            shaped = tabulator.shaped(y.reshape(-1, *vector))
            return self._ask(group, "cdf", tabulator.positions, shaped)

        def cdf(y: np.ndarray) -> np.ndarray:
            below = np.broadcast_to(ask(y)[0], (len(cells), *tabulator.shape, *vector))
            mixed = np.einsum("rc,rc...->r...", cells, below.reshape(*cells.shape, *vector))
            return mixed.reshape(y.shape)

        return quantile(cdf, level, centre, discrete=ask(np.round(centre[:1]))[1])

    def _ask(
        self, group: _Group, method: str, positions: Sequence[np.ndarray], *first: Any
    ) -> tuple[np.ndarray, bool]:
        """Call the emission's method or else a numerical one, and say if its law is discrete."""
        tabulator = group.tabulator
        if isinstance(emission := tabulator.emission, Emission):
            x = [grid[at] for grid, at in zip(tabulator.grids, positions, strict=True)]
            with suppress(NotImplementedError):
                return np.asarray(getattr(emission, method)(*first, *x)), emission.discrete
        if vectors := self._vectors.intersection(group.factors.tolist()):
            raise ModelError(
                f"Factor {self.model.factors[min(vectors)]!r} observes vectors, so its `{method}` "
                f"cannot be derived from its log-density. To forecast it, {OWN_METHODS}."
            )
        if tabulator not in self._laws:
            self._laws[tabulator] = NumericalLaw(tabulator)
        law = self._laws[tabulator]
        return getattr(law, method)(*first, *positions), law.discrete


def _update(statistics: Any, prior: float, emission: Emission, fixed: Set[str]) -> Emission:
    return emission.update(statistics, fixed, prior)


def _conformed(y: np.ndarray, emission: Callable[..., Any]) -> np.ndarray:
    """Give observations (rows, ...) the emission's shape: a vector of one is also a number."""
    shape = emission._observed_shape if isinstance(emission, Emission) else None
    return y if shape is None else y.reshape(len(y), *shape)


def _written_by_user(emission: Callable[..., Any]) -> bool:
    return isinstance(emission, Learnable) or not type(emission).__module__.startswith("fgfilter.")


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
    y = np.asarray(rows.of(np.array([factor])))
    return y[_seen(y)]
