"""Evaluate, forecast and learn some factors together, through their emissions' own methods."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from ..data.observations import Observations
from ..errors import ModelError, ObservationError, warn
from ..gain.season import Season
from ..graphs.model import Model
from ..numerics.coding import probabilities
from .calls import NO_GAIN, Tabulator, with_gain
from .contract import Emission
from .laws import Law
from .learnable import Learnable
from .numerical import OWN_METHODS, NumericalLaw
from .quantiles import Level, quantile
from .slips import slip
from .sums import SumEmission
from .tying import Sharing

Piece = tuple[np.ndarray, np.ndarray]
"""The numbers of n factors, and their values (T, n), or (T, n, d) for vectors."""

_DEVIATES = np.linspace(-4, 4, 33)
_CHANCES = np.exp(-(_DEVIATES**2) / 2) / np.exp(-(_DEVIATES**2) / 2).sum()
"""A standard normal law on a grid, over which an uncertain gain is averaged."""


class _Group(NamedTuple):
    """Factors with the same emission and states, which one call serves."""

    factors: np.ndarray
    tabulator: Tabulator


class Batch:
    """Some factors of a model, whatever their emissions.

    `tables` and `laws` are (T, cells), with the cells of every factor of the model.

    Attributes
    ----------
    factors : (n,) their numbers in the model.
    summed : (n,) whether each one's table is indexed by the sum of its state indices.
    threadsafe : whether several threads may call `fill` at once.
    """

    threadsafe = False

    def __init__(self, model: Model, factors: list[int]) -> None:
        self.model, self.factors = model, np.array(factors)
        self.summed = np.zeros(len(factors), dtype=bool)
        self._warned: set[str] = set()
        self._emissions = {factor: self._checked(factor) for factor in factors}
        self._first: dict[int, Callable[..., Any]] | None = self._emissions
        self._vectors: set[int] = set()
        self._numerical: dict[Tabulator, NumericalLaw] = {}

    def _checked(self, factor: int) -> Callable[..., Any]:
        emission, scope = self.model.emissions[factor], self.model.scopes[factor]
        if not (isinstance(emission, Emission) and emission._indexed):
            return emission
        variables = self.model.variables
        names, sizes = [variables.names[v] for v in scope], variables.sizes[list(scope)]
        with self._about(factor):
            emission = emission._for_scope(names, tuple(sizes.tolist()))
            return emission._for_states(names, [variables.states(v) for v in scope])

    def lay_out(self, table_starts: np.ndarray) -> None:
        """Take note of where each factor's cells lie. Whatever uses tables or laws needs it."""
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
            emission = self._emissions[first]
            gained = with_gain(emission, "__call__", len(states))
            if isinstance(emission, SumEmission) and any(own.dtype == object for own in states):
                gained = None
            tabulator = Tabulator(emission, states, self.model.factors[first], gained)
            groups.append(_Group(np.array(factors), tabulator))
        return groups

    def _cells(self, group: _Group) -> np.ndarray:
        """Return where a group's tables lie in a row, (n, size)."""
        return self._table_starts[group.factors, None] + np.arange(math.prod(group.tabulator.shape))

    def emissions(self) -> Sequence[Callable[..., Any]]:
        """Return each factor's emission."""
        return list(self._emissions.values())

    def discrete(self) -> Sequence[bool]:
        """Return whether each factor observes whole numbers."""
        return [getattr(emission, "discrete", False) for emission in self.emissions()]

    def takers(self) -> Sequence[bool]:
        """Return whether each factor takes a gain."""
        tabulators = self._tabulators()
        return [tabulators[factor].gained is not None for factor in self._emissions]

    def seasons(self) -> Sequence[Season | None]:
        """Return the season that each factor's emission holds, or None."""
        return [own.season if isinstance(own, SumEmission) else None for own in self.emissions()]

    def with_seasons(self, seasons: Mapping[int, Season | None]) -> Self:
        """Return the batch with these factors' seasons replaced, in emissions that hold one."""
        return self._with(
            {
                factor: emission._with({"season": seasons[factor]})
                for factor, emission in self._emissions.items()
                if factor in seasons and isinstance(emission, SumEmission)
            }
        )

    def unset(self) -> tuple[int, str] | None:
        """Return a factor, and a parameter of it that is None, if there is one."""
        for factor, emission in self._learners().items():
            for name, value in emission.parameters.items():
                if value is None:
                    return factor, name
        return None

    def check(self, rows: Observations) -> None:
        """Raise if an emission cannot have a value, and blank the vectors that it cannot use."""
        for factors, tabulator in self._by_width(rows):
            if rows.widths[factors[0]] > 1 and not getattr(tabulator.emission, "_takes_gaps", 0):
                self._blank_partial(rows, factors)
            emission, y = tabulator.emission, rows.of(factors)
            if not isinstance(emission, Emission) or not (seen := _seen(y)).any():
                continue
            shape = emission._observed_shape
            if shape is not None and math.prod(shape) != y[0, 0].size:
                raise ObservationError(
                    f"Column {rows.factors[factors[seen.any(axis=0).argmax()]]!r} has "
                    f"{y[0, 0].size} number(s) in each row, but its {type(emission).__name__} "
                    f"emission observes {math.prod(shape)}."
                    + " Give `y` as a dict of factor to an array (T, d)."
                    * (y[0, 0].size == 1)
                )
            if (refusal := emission._refusal(y)) is not None:
                for row, at, *part in np.argwhere(refusal[0] & ~np.isnan(y))[:1]:
                    raise ObservationError(
                        f"The value {y[row, at, *part]:g} in {rows.place(row, factors[at])} is "
                        f"not {refusal[1]}. Use NaN for a missing one."
                    )._in_row(rows.first + row)

    def _blank_partial(self, rows: Observations, factors: np.ndarray) -> None:
        """Make the partly missing vectors of some factors wholly missing, with a warning."""
        gaps = np.isnan(rows.of(factors))
        partial = gaps.any(axis=2) & ~gaps.all(axis=2)
        for at in np.flatnonzero(partial.any(axis=0)).tolist():
            low, high = rows.starts[factors[at] : factors[at] + 2]
            rows.values[partial[:, at], low:high] = np.nan
            self._warn(
                f"The vector in {rows.place(int(partial[:, at].argmax()), factors[at])} is partly "
                "missing. Its emission needs every component, so each such vector is left out "
                "whole. LinearGaussian, StateGaussian and StatePoisson use the components that are "
                "present."
            )

    def fill(self, rows: Observations, tables: np.ndarray) -> None:
        """Write the log-likelihood tables, with 0 where a value is missing."""
        for group in self._by_width(rows):
            tables[:, self._cells(group)] = self._table(group, rows, _gains(group, rows))

    def scores(self, rows: Observations, tables: np.ndarray) -> None:
        """Write the tables as `fill` does, but allow for the uncertainty of the gain."""
        for group in self._by_width(rows):
            gains, variances = _gains(group, rows), _variances(group, rows)
            if gains is None or variances is None:
                table = self._table(group, rows, gains)
            elif law := _widened(group, "__call__", group.tabulator.x, gains, variances):
                y = group.tabulator.shaped(rows.of(group.factors).ravel())
                table = np.nan_to_num(law.log_density(y), neginf=-np.inf).reshape(*gains.shape, -1)
            else:
                table = np.array(-np.inf)
                for chance, own in zip(_CHANCES, _spread(gains, variances), strict=True):
                    table = np.logaddexp(table, np.log(chance) + self._table(group, rows, own))
            tables[:, self._cells(group)] = table

    def _table(self, group: _Group, rows: Observations, gains: np.ndarray | None) -> np.ndarray:
        """Return a group's log-likelihoods (T, n, cells)."""
        factors, tabulator = group
        seen = _seen(y := rows.of(factors))
        table = np.zeros((*seen.shape, math.prod(tabulator.shape)))
        if seen.any():
            gains = None if gains is None else gains[seen]
            found = tabulator(_conformed(y[seen], tabulator.emission), self._warn, gains)
            table[seen] = found.reshape(len(found), -1)
            self._inspect(table, seen, rows, factors, tabulator)
            if y[0, 0].size > 1:
                # A forecast's rows are blank, so it relies on this note to know of vectors.
                self._vectors.update(factors.tolist())
        return table

    def means(self, rows: Observations, laws: np.ndarray) -> Iterator[Piece]:
        """Give the mean of each observation under a law over its table."""
        for group in self._groups:
            yield group.factors, self._mean(group, rows, probabilities(laws[:, self._cells(group)]))

    def quantiles(self, rows: Observations, laws: np.ndarray, level: Level) -> Iterator[Piece]:
        """Give a quantile of each observation under a law over its table."""
        for group in self._groups:
            weights = probabilities(laws[:, self._cells(group)])
            yield group.factors, self._quantile(group, rows, weights, level)

    def sample(
        self, rows: Observations, states: np.ndarray, rng: np.random.Generator
    ) -> Iterator[Piece]:
        """Draw observations given state indices (n T, M): n paths over the rows, end to end."""
        for group in self._groups:
            scopes = np.array([self.model.scopes[factor] for factor in group.factors]).T
            positions, paths = [states[:, v] for v in scopes], (len(states) // len(rows), 1)
            gains, variances = _gains(group, rows), _variances(group, rows)
            gains = None if gains is None else np.tile(gains, paths)
            if gains is not None and variances is not None:
                emission, variances = group.tabulator.emission, np.tile(variances, paths)
                x = [grid[at] for grid, at in zip(group.tabulator.grids, positions, strict=True)]
                if isinstance(emission, Emission) and (
                    law := emission._closed_form("sample", x, gains)
                ):
                    yield group.factors, law.widened(variances).draw(rng)
                    continue
                gains = gains * _multipliers(variances, rng.standard_normal(gains.shape))
            yield group.factors, self._ask(group, "sample", positions, gains, rng)[0]

    def started(
        self, sequences: Sequence[Observations], sharing: Sharing, gains: np.ndarray | None
    ) -> Self:
        """Return the batch with every parameter that was None guessed from the data.

        `gains` (F,) holds the mean gain of each factor, where that may be far from 1.
        """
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
                    _require_learning(emission, sharing.fixed_of(factor))
                    if any(value is None for value in emission.parameters.values()):
                        if (key := (id(emission), tabulator.shape)) not in made:
                            own = [_column_gains(rows, f) for f in tie for rows in sequences]
                            start = _bound(tabulator, "start", np.concatenate(own))
                            made[key] = (start or emission.start)(tabulator.shaped(y), *tabulator.x)
                        emissions[factor] = made[key]
            self._require_alike({factor: emissions.get(factor, tie[factor]) for factor in tie})
        batch = copy.copy(self._with(emissions))
        batch._first = batch._emissions
        return batch

    def degrees_of_freedom(self, sharing: Sharing) -> int:
        """Return how many free numbers learning chooses, with tied ones counted once."""
        total = 0
        for tie in self._ties(sharing):
            # Only the zeros of the starting emission are structural: later ones were learnt.
            first = (self._first or tie)[next(iter(tie))]
            fixed = frozenset.intersection(*map(sharing.fixed_of, tie))
            if isinstance(first, Emission) and not fixed >= first.parameters.keys():
                total += first.degrees_of_freedom(fixed)
        return total

    def statistics(self, rows: Observations, laws: np.ndarray) -> np.ndarray:
        """Return what the M-step needs: an entry per factor, which adds up over rows.

        Here that is a list, empty where there is nothing to learn or nothing was observed.
        """
        totals = np.empty(len(self.factors), dtype=object)
        learners, tabulators = self._learners(), self._tabulators()
        for at, factor in enumerate(self._emissions):
            totals[at] = []
            seen = _seen(rows.of(np.array([factor])))[:, 0]
            if factor in learners and _learns(learners[factor]) and seen.any():
                tabulator, (low, high) = tabulators[factor], self._table_starts[factor : factor + 2]
                weights = probabilities(laws[seen, low:high]).reshape(-1, *tabulator.shape)
                y = tabulator.shaped(_conformed(_column(rows, factor), tabulator.emission))
                collect = _bound(tabulator, "statistics", _column_gains(rows, factor))
                if collect is None:
                    raise ModelError(
                        f"The emission of factor {tabulator.factor!r} takes the gain, so its "
                        "`statistics` must declare the keyword `gain` too."
                    )
                totals[at].append(collect(y, weights, *tabulator.x))
        return totals

    def randomised(self, sharing: Sharing, rng: np.random.Generator) -> Self:
        """Return the batch with its free parameters moved at random, for a restart."""
        emissions: dict[int, Emission] = {}
        for tie in self._ties(sharing):
            emissions |= _changed(tie, sharing, lambda given, fixed: given.randomise(rng, fixed))
        return self._with(emissions)

    def updated(self, statistics: np.ndarray, sharing: Sharing) -> Self:
        """Return the batch after an M-step."""
        pooled = dict(zip(self._emissions, sharing.pool(self.factors, statistics), strict=True))
        emissions: dict[int, Emission] = {}
        for tie in self._ties(sharing):
            if parts := pooled[first := next(iter(tie))]:
                update = partial(_update, sum(parts[1:], parts[0]), sharing.prior)
                with self._about(first):
                    emissions |= _changed(tie, sharing, update)
        return self._with(emissions)

    def _with(self, emissions: dict[int, Emission]) -> Self:
        if not emissions:
            return self
        batch = copy.copy(self)
        batch._emissions = {**self._emissions, **emissions}
        batch._numerical = {}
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
        if not _written_by_user(tabulator.emission):
            return
        if not tabulator.examined:
            tabulator.examined = True
            y = _conformed(rows.of(factors)[seen], tabulator.emission)
            if fault := slip(tabulator, y, table[seen]):
                self._warn(f"The emission of factor {tabulator.factor!r} {fault}")
                return
        if _like_probabilities(table[seen]):
            self._warn(
                f"The emission of factor {tabulator.factor!r} never returns a negative number. If "
                "it returns a likelihood, take its logarithm: an emission returns the "
                "log-likelihood."
            )

    def _mean(self, group: _Group, rows: Observations, weights: np.ndarray) -> np.ndarray:
        tabulator, gains = group.tabulator, _gains(group, rows)
        shaped = None if gains is None else tabulator.shaped(gains.ravel())
        means = self._ask(group, "mean", tabulator.positions, shaped)[0]
        vector = means.shape[1 + len(tabulator.shape) :]
        count = 1 if gains is None else gains.size
        means = np.broadcast_to(means, (count, *tabulator.shape, *vector))
        if gains is None:
            return weights @ means.reshape(-1, *vector)
        return np.einsum("tnc,tnc...->tn...", weights, means.reshape(*weights.shape, *vector))

    def _quantile(
        self, group: _Group, rows: Observations, weights: np.ndarray, level: Level
    ) -> np.ndarray:
        tabulator, centre = group.tabulator, self._mean(group, rows, weights)
        vector, cells = centre.shape[2:], weights.reshape(-1, weights.shape[2])
        cells = cells / cells.sum(axis=1, keepdims=True)
        gains, variances = _gains(group, rows), _variances(group, rows)
        law, chances = None, np.ones(1)
        if gains is not None and variances is not None:
            law = _widened(group, "cdf", tabulator.x, gains, variances)
            gains, chances = (gains, chances) if law else (_spread(gains, variances), _CHANCES)
        gains = None if gains is None else tabulator.shaped(gains.ravel())

        def ask(y: np.ndarray) -> tuple[np.ndarray, bool]:
            shaped = tabulator.shaped(np.concatenate([y.reshape(-1, *vector)] * len(chances)))
            if law:
                return law.cdf(shaped), getattr(tabulator.emission, "discrete", False)
            return self._ask(group, "cdf", tabulator.positions, gains, shaped)

        def cdf(y: np.ndarray) -> np.ndarray:
            shape = (len(chances) * len(cells), *tabulator.shape, *vector)
            below = np.broadcast_to(ask(y)[0], shape).reshape(-1, *cells.shape, *vector)
            mixed = np.einsum("rc,rc...->r...", cells, np.tensordot(chances, below, 1))
            return mixed.reshape(y.shape)

        if level == "cdf":
            return cdf(rows.of(group.factors))
        return quantile(cdf, level, centre, discrete=ask(np.round(centre))[1])

    def _ask(
        self,
        group: _Group,
        method: str,
        positions: Sequence[np.ndarray],
        gains: np.ndarray | None,
        *first: Any,
    ) -> tuple[np.ndarray, bool]:
        """Call the emission's method or else a numerical one, and say if its law is discrete."""
        tabulator = group.tabulator
        if isinstance(emission := tabulator.emission, Emission) and emission._describes(method):
            x = [grid[at] for grid, at in zip(tabulator.grids, positions, strict=True)]
            if own := _bound(tabulator, method, gains):
                with suppress(NotImplementedError):
                    return np.asarray(own(*first, *x)), emission.discrete
        if vectors := self._vectors.intersection(group.factors.tolist()):
            raise ModelError(
                f"Factor {self.model.factors[min(vectors)]!r} observes vectors, so its `{method}` "
                f"cannot be derived from its log-density. To forecast it, {OWN_METHODS}."
            )
        if tabulator not in self._numerical:
            self._numerical[tabulator] = NumericalLaw(tabulator)
        law = self._numerical[tabulator]
        gain = NO_GAIN if gains is None else gains
        return getattr(law, method)(*first, *positions, gain=gain), law.discrete


def _gains(group: _Group, rows: Observations) -> np.ndarray | None:
    """Return a group's gains (T, n), or None if it takes none or they are certain to be 1."""
    if rows.gains is None or group.tabulator.gained is None:
        return None
    gains = rows.gains[:, group.factors]
    return None if (gains == 1).all() and _variances(group, rows) is None else gains


def _variances(group: _Group, rows: Observations) -> np.ndarray | None:
    """Return the relative variances (T, n) of a group's gains, or None if they are certain."""
    variances = None if rows.gain_variances is None else rows.gain_variances[:, group.factors]
    return variances if variances is not None and variances.any() else None


def _multipliers(variances: np.ndarray, deviates: np.ndarray) -> np.ndarray:
    """Turn standard normal deviates into log-normal ones with mean 1 and these variances."""
    spread = np.log1p(variances)
    return np.exp(np.sqrt(spread) * deviates - spread / 2)


def _spread(gains: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return the values that uncertain gains (T, n) may have, a table for each of `_CHANCES`."""
    return gains * _multipliers(variances, _DEVIATES[:, None, None])


def _widened(
    group: _Group, method: str, x: Sequence[Any], gains: np.ndarray, variances: np.ndarray
) -> Law | None:
    """Return the law in every cell under uncertain gains, if the method has a closed form."""
    emission, shaped = group.tabulator.emission, group.tabulator.shaped
    if not isinstance(emission, Emission):
        return None
    law = emission._closed_form(method, x, shaped(gains.ravel()))
    return law and law.widened(shaped(variances.ravel()))


def _bound(
    tabulator: Tabulator, method: str, gains: np.ndarray | None
) -> Callable[..., Any] | None:
    """Return an emission's method with the gains filled in, or None if it would ignore them."""
    plain = getattr(tabulator.emission, method)
    if tabulator.gained is None:
        return plain
    gained = with_gain(tabulator.emission, method, len(tabulator.shape))
    if gains is None or (gains == 1).all():
        return plain if gained is None else partial(gained, gain=NO_GAIN)
    return gained and partial(gained, gain=tabulator.shaped(gains) if gains.ndim == 1 else gains)


def _learns(emission: Emission) -> bool:
    return emission._describes("statistics") and emission._describes("update")


def _require_learning(emission: Emission, fixed: Set[str]) -> None:
    if not (_learns(emission) or fixed >= emission.parameters.keys()):
        raise ModelError(
            f"{type(emission).__name__} has parameters, but no `statistics` and `update` to learn "
            "them. Define both, use fg.Learnable, or set fixed=True on the factor."
        )


def _changed(
    tie: dict[int, Emission], sharing: Sharing, change: Callable[[Emission, Set[str]], Emission]
) -> dict[int, Emission]:
    """Change tied emissions, once for all those that have the same parameters fixed."""
    made: dict[tuple[frozenset[str], int], Emission] = {}
    changed = {}
    for factor, emission in tie.items():
        fixed = sharing.fixed_of(factor)
        key = fixed, id(emission) if fixed else 0
        if key not in made:
            made[key] = emission if fixed >= emission.parameters.keys() else change(emission, fixed)
        changed[factor] = emission._adopt(made[key])
    return changed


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
    """Return where observations (T, n) or (T, n, d) are not wholly missing."""
    return ~np.isnan(y) if y.ndim == 2 else ~np.isnan(y).all(axis=2)


def _column(rows: Observations, factor: int) -> np.ndarray:
    """Return one factor's observations that are not missing."""
    y = np.asarray(rows.of(np.array([factor])))
    return y[_seen(y)]


def _column_gains(rows: Observations, factor: int) -> np.ndarray:
    """Return the gains of the observations that `_column` returns."""
    seen = _seen(np.asarray(rows.of(np.array([factor]))))[:, 0]
    return np.ones(seen.sum()) if rows.gains is None else np.asarray(rows.gains[:, factor])[seen]
