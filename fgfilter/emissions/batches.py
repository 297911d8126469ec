"""Evaluate, forecast and learn some factors together, whatever their emissions."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from ..data.observations import Observations
from ..errors import ModelError, ObservationError, warn
from ..gain.season import Season
from ..graphs.model import Model
from ..runtime.coding import probabilities
from ..tying import Sharing
from .calls import Tabulator
from .changes import Change, changes_of, updated_together
from .contract import Emission
from .group_laws import GroupLaws, log_scores
from .groups import (
    Group,
    bound,
    by_width,
    check_values,
    collect,
    conformed,
    grouped,
    is_seen,
    tabulate,
)
from .linear_stacks import LinearStack, linear_stacks
from .quantiles import Level
from .sums import SumEmission

Piece = tuple[np.ndarray, np.ndarray]
"""The numbers of n factors, and their values (T, n), or (T, n, d) for vectors."""


class Batch:
    """Some factors of a model, whatever their emissions.

    Factors with one emission are called as a `Group`, and those with a `LinearGaussian` of one
    shape as a `LinearStack`. `tables` and `laws` are (T, cells), with the cells of every factor of
    the model.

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
        # The emissions that learning started from, whose free parameters are the ones to count.
        self._first: dict[int, Callable[..., Any]] | None = self._emissions
        self._vectors: set[int] = set()
        self._examined: set[int] = set()
        self._group_laws = GroupLaws(model, self._vectors)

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
    def _groups(self) -> list[Group]:
        return grouped(self.model, self._emissions)

    @cached_property
    def _linear(self) -> list[LinearStack]:
        return linear_stacks(self._emissions)

    @cached_property
    def _unstacked(self) -> list[Group]:
        """The groups of the factors that are in no stack."""
        if not self._linear:
            return self._groups
        stacked = {factor for stack in self._linear for factor in stack.factors.tolist()}
        others = {f: own for f, own in self._emissions.items() if f not in stacked}
        return grouped(self.model, others)

    def _unserved(self, rows: Observations, declined: list[int]) -> Iterator[Group]:
        """Return the groups that the stacks leave to the emissions' own methods."""
        groups = grouped(self.model, {factor: self._emissions[factor] for factor in declined})
        return by_width(self._unstacked + groups, rows)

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
        for group in by_width(self._groups, rows):
            check_values(group, rows, self._warn)

    def fill(self, rows: Observations, tables: np.ndarray) -> None:
        """Write the log-likelihood tables, with 0 where a value is missing."""
        starts = self._table_starts
        declined = [f for stack in self._linear for f in stack.fill(rows, starts, tables)]
        for group in self._unserved(rows, declined):
            table = self._table(group, rows, group.gains(rows))
            tables[:, group.cells(starts)] = _flat(table)

    def scores(self, rows: Observations, tables: np.ndarray) -> None:
        """Write the tables as `fill` does, but allow for the uncertainty of the gain."""
        for group in by_width(self._groups, rows):
            table = log_scores(group, rows, partial(self._table, group, rows))
            tables[:, group.cells(self._table_starts)] = _flat(table)

    def _table(self, group: Group, rows: Observations, gains: np.ndarray | None) -> np.ndarray:
        if rows.widths[group.factors[0]] > 1 and is_seen(group.values(rows)).any():
            # A forecast's rows are blank, so it relies on this note to know of vectors.
            self._vectors.update(group.factors.tolist())
        return tabulate(group, rows, gains, self._warn, self._examined)

    def _weights(self, group: Group, laws: np.ndarray) -> np.ndarray:
        """Return the laws (T, n, cells) over a group's tables."""
        shape = len(laws), len(group.factors), math.prod(group.tabulator.shape)
        return probabilities(laws[:, group.cells(self._table_starts)]).reshape(shape)

    def means(self, rows: Observations, laws: np.ndarray) -> Iterator[Piece]:
        """Give the mean of each observation under a law over its table."""
        for group in self._groups:
            yield group.factors, self._group_laws.mean(group, rows, self._weights(group, laws))

    def quantiles(self, rows: Observations, laws: np.ndarray, level: Level) -> Iterator[Piece]:
        """Give a quantile of each observation under a law over its table."""
        for group in self._groups:
            weights = self._weights(group, laws)
            yield group.factors, self._group_laws.quantile(group, rows, weights, level)

    def sample(
        self, rows: Observations, states: np.ndarray, rng: np.random.Generator
    ) -> Iterator[Piece]:
        """Draw observations given state indices (n T, M): n paths over the rows, end to end."""
        for group in self._groups:
            yield group.factors, self._group_laws.sample(group, rows, states, rng)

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
                            start = bound(tabulator, "start", np.concatenate(own))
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
        found: dict[int, list[Any]] = {}
        for stack in self._linear:
            found |= stack.statistics(rows, self._table_starts, laws)
        declined = [f for stack in self._linear for f in stack.factors.tolist() if f not in found]
        for group in self._unserved(rows, declined):
            emission = group.tabulator.emission
            if isinstance(emission, Emission) and emission.parameters and _learns(emission):
                found |= collect(group, rows, self._weights(group, laws))
        entries = (found.get(factor, []) for factor in self._emissions)
        return np.fromiter(entries, object, len(self.factors))

    def randomised(self, sharing: Sharing, rng: np.random.Generator) -> Self:
        """Return the batch with its free parameters moved at random, for a restart."""
        changes = [change for tie in self._ties(sharing) for change in changes_of(tie, sharing)]
        return self._changed(changes, [own.emission.randomise(rng, own.fixed) for own in changes])

    def updated(self, statistics: np.ndarray, sharing: Sharing) -> Self:
        """Return the batch after an M-step."""
        entries, changes = dict(zip(self._emissions, statistics, strict=True)), list[Change]()
        for tie in self._ties(sharing):
            if pooled := [part for factor in tie for part in entries[factor]]:
                changes += changes_of(tie, sharing, pooled)
        learnt = updated_together(changes)
        for at, (factors, emission, fixed, parts) in enumerate(changes):
            if at not in learnt:
                with self._about(factors[0]):
                    learnt[at] = emission.update(sum(parts[1:], parts[0]), fixed, sharing.prior)
        return self._changed(changes, [learnt[at] for at in range(len(changes))])

    def _changed(self, changes: Sequence[Change], results: Sequence[Emission]) -> Self:
        old: dict[int, Any] = self._emissions
        pairs = zip(changes, results, strict=True)
        return self._with({f: old[f]._adopt(new) for own, new in pairs for f in own.factors})

    def _with(self, emissions: dict[int, Emission]) -> Self:
        if not emissions:
            return self
        batch = copy.copy(self)
        batch._emissions = {**self._emissions, **emissions}
        batch._group_laws = GroupLaws(self.model, self._vectors)
        for name in ("_groups", "_linear", "_unstacked"):
            batch.__dict__.pop(name, None)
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
            conformed(_column(rows, factor), emission)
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

    def _warn(self, message: str, category: type[Warning] = UserWarning) -> None:
        """Give each kind of warning once, however many factors and calls earn it."""
        # A message names its factor near the start, so its last words tell its kind.
        if (kind := message[-40:]) not in self._warned:
            self._warned.add(kind)
            warn(message, category)


def _flat(table: np.ndarray) -> np.ndarray:
    """Lay tables (T, n, cells) end to end in each row."""
    return table.reshape(len(table), math.prod(table.shape[1:]))


def _learns(emission: Emission) -> bool:
    return emission._describes("statistics") and emission._describes("update")


def _require_learning(emission: Emission, fixed: Set[str]) -> None:
    if not (_learns(emission) or fixed >= emission.parameters.keys()):
        raise ModelError(
            f"{type(emission).__name__} has parameters, but no `statistics` and `update` to learn "
            "them. Define both, use fg.Learnable, or set fixed=True on the factor."
        )


def _column(rows: Observations, factor: int) -> np.ndarray:
    """Return one factor's observations that are not missing."""
    y = np.asarray(rows.of(np.array([factor])))
    return y[is_seen(y)]


def _column_gains(rows: Observations, factor: int) -> np.ndarray:
    """Return the gains of the observations that `_column` returns."""
    seen = is_seen(np.asarray(rows.of(np.array([factor]))))[:, 0]
    return np.ones(seen.sum()) if rows.gains is None else np.asarray(rows.gains[:, factor])[seen]
