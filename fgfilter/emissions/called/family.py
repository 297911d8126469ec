"""The family that calls each emission's own methods, and so serves any callable."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from ...data.observations import Observations
from ...errors import ModelError, ObservationError
from ...gain.season import Season
from ...graphs.model import Model
from ...runtime.coding import probabilities
from ...tying import Sharing
from ..calls import Tabulator
from ..contract import Emission
from ..family import Family, Notes, Piece, Predictive
from ..m_step.ties import Change, changes_of
from ..traits import AnyEmission, holds_season, is_discrete
from .groups import (
    Group,
    bound,
    by_width,
    check_values,
    conformed,
    group_statistics,
    grouped,
    is_seen,
    tabulate,
)
from .predictive import GroupPredictive, draw, log_scores


class CalledFamily(Family):
    """Factors whose emissions are called, once for each `Group` that shares one.

    It needs only ``__call__``, so a faster family can inherit it and replace what it does better.
    A factor's entry of the statistics is a list, which is empty if there is nothing to learn.
    """

    interleaved: ClassVar[bool] = True
    """Whether its factors take turns with those of other such families: see `Emissions.pools`."""

    _derived: ClassVar[tuple[str, ...]] = ("_groups",)

    def __init__(self, model: Model, factors: list[int], notes: Notes) -> None:
        super().__init__(model, factors, notes)
        self._emissions: dict[int, Any] = {factor: self._checked(factor) for factor in factors}
        self._first = self._emissions

    @staticmethod
    def joined(families: Sequence[CalledFamily]) -> CalledFamily:
        """Return one family that calls the emissions of several, in the order of the factors."""
        pool = CalledFamily(families[0].model, [], families[0]._notes)
        emissions = {f: e for family in families for f, e in family._emissions.items()}
        pool._emissions = dict(sorted(emissions.items()))
        pool.factors = np.array(list(pool._emissions))
        groups = [group for family in families for group in family._groups]
        pool._groups = sorted(groups, key=lambda group: group.factors[0])
        return pool

    def taken_from(self, pool: Family) -> Self:
        emissions = zip(pool.factors.tolist(), pool.emissions(), strict=True)
        return self._with({f: emission for f, emission in emissions if f in self._emissions})

    def _checked(self, factor: int) -> AnyEmission:
        """Return a factor's emission, with any table in the order of its variables and states."""
        emission = self.model.emissions[factor]
        if not (isinstance(emission, Emission) and emission._indexed):
            return emission
        scope = self.model.scopes[factor]
        variables = self.model.chains
        names = [variables.names[v] for v in scope]
        sizes = tuple(variables.sizes[list(scope)].tolist())
        with self._about(factor):
            emission = emission._for_scope(names, sizes)
            return emission._for_states(names, [variables.states(v) for v in scope])

    @cached_property
    def _groups(self) -> list[Group]:
        return grouped(self.model, self._emissions)

    def emissions(self) -> Sequence[AnyEmission]:
        return list(self._emissions.values())

    def discrete(self) -> Sequence[bool]:
        return list(map(is_discrete, self._emissions.values()))

    def takers(self) -> Sequence[bool]:
        tabulators = self._tabulators()
        return [tabulators[factor].gained is not None for factor in self._emissions]

    def seasons(self) -> Sequence[Season | None]:
        emissions = self._emissions.values()
        return [emission.season if holds_season(emission) else None for emission in emissions]

    def with_seasons(self, seasons: Mapping[int, Season | None]) -> Self:
        return self._with(
            {
                factor: emission._with_season(seasons[factor])
                for factor, emission in self._emissions.items()
                if factor in seasons and holds_season(emission)
            }
        )

    def check(self, rows: Observations) -> None:
        for group in by_width(self._groups, rows):
            check_values(group, rows, self._notes.warn)

    def log_likelihood(self, rows: Observations, tables: np.ndarray) -> None:
        self._call_log_likelihood(self._groups, rows, tables)

    def _call_log_likelihood(
        self, groups: Iterable[Group], rows: Observations, tables: np.ndarray
    ) -> None:
        for group in by_width(groups, rows):
            table = self._table(group, rows, group.gains(rows))
            tables[:, group.cells(self._table_starts)] = _flat(table)

    def predictive_log_likelihood(self, rows: Observations, tables: np.ndarray) -> None:
        for group in by_width(self._groups, rows):
            table = log_scores(group, rows, partial(self._table, group, rows))
            tables[:, group.cells(self._table_starts)] = _flat(table)

    def _table(self, group: Group, rows: Observations, gains: np.ndarray | None) -> np.ndarray:
        if rows.widths[group.factors[0]] > 1 and is_seen(group.values(rows)).any():
            self._notes.vectors.update(group.factors.tolist())
        return tabulate(group, rows, gains, self._notes.warn, self._notes.examined)

    def _weights(self, group: Group, laws: np.ndarray) -> np.ndarray:
        """Return the laws (T, n, cells) over a group's tables."""
        shape = len(laws), len(group.factors), math.prod(group.tabulator.shape)
        return probabilities(laws[:, group.cells(self._table_starts)]).reshape(shape)

    def predictive(self, rows: Observations, laws: np.ndarray) -> Iterator[Predictive]:
        for group in self._groups:
            yield GroupPredictive(group, rows, self._weights(group, laws), self._notes.vectors)

    def sample(
        self, rows: Observations, states: np.ndarray, rng: np.random.Generator
    ) -> Iterator[Piece]:
        for group in self._groups:
            scopes = np.array([self.model.scopes[factor] for factor in group.factors])
            positions = [states[:, variables] for variables in scopes.T]
            yield group.factors, draw(group, rows, positions, rng, self._notes.vectors)

    def started(
        self, sequences: Sequence[Observations], sharing: Sharing, gains: np.ndarray | None
    ) -> Self:
        tabulators = self._tabulators()
        guesses: dict[int, Emission] = {}
        for tie in self._ties(sharing):
            guesses |= self._started_tie(tie, tabulators, sequences, sharing)
            self._require_alike({factor: guesses.get(factor, tie[factor]) for factor in tie})
        family = copy.copy(self._with(guesses))
        family._first = family._emissions
        return family

    def _started_tie(
        self,
        tie: dict[int, Emission],
        tabulators: Mapping[int, Tabulator],
        sequences: Sequence[Observations],
        sharing: Sharing,
    ) -> dict[int, Emission]:
        """Start each tied emission that has a parameter unset, from all that the tie observed."""
        # Pooling also checks the shapes, but a Dask array is fetched only where a start needs it.
        in_memory = all(isinstance(rows.values, np.ndarray) for rows in sequences)
        y = np.empty(0)
        if in_memory or any(map(_is_unset, tie.values())):
            y = self._pooled(tie, sequences)
        guesses = {}
        made: dict[Hashable, Emission] = {}
        for factor, emission in tie.items():
            tabulator = tabulators[factor]
            with self._about(factor):
                _require_learning(emission, sharing.fixed_of(factor))
                if not _is_unset(emission):
                    continue
                key = id(emission), tabulator.shape
                if key not in made:
                    gains = [_column_gains(rows, tied) for tied in tie for rows in sequences]
                    start = bound(tabulator, "start", np.concatenate(gains)) or emission.start
                    made[key] = start(tabulator.shaped(y), *tabulator.x)
                guesses[factor] = made[key]
        return guesses

    def randomised(self, sharing: Sharing, rng: np.random.Generator) -> Self:
        changes = [change for tie in self._ties(sharing) for change in changes_of(tie, sharing)]
        moved = [change.emission.randomise(rng, change.fixed) for change in changes]
        return self._changed(changes, moved)

    def sufficient_statistics(self, rows: Observations, laws: np.ndarray) -> np.ndarray:
        return self._entries(self._call_statistics(self._groups, rows, laws))

    def _call_statistics(
        self, groups: Iterable[Group], rows: Observations, laws: np.ndarray
    ) -> dict[int, list[Any]]:
        statistics: dict[int, list[Any]] = {}
        for group in by_width(groups, rows):
            emission = group.tabulator.emission
            if isinstance(emission, Emission) and emission.parameters and _learns(emission):
                statistics |= group_statistics(group, rows, self._weights(group, laws))
        return statistics

    def _entries(self, statistics: Mapping[int, list[Any]]) -> np.ndarray:
        """Return the statistics of some factors as an array with a list for every factor."""
        entries = (statistics.get(factor, []) for factor in self._emissions)
        return np.fromiter(entries, object, len(self.factors))

    def m_step(self, statistics: np.ndarray, sharing: Sharing) -> Self:
        entries = dict(zip(self._emissions, statistics, strict=True))
        changes: list[Change] = []
        for tie in self._ties(sharing):
            if pooled := [part for factor in tie for part in entries[factor]]:
                changes += changes_of(tie, sharing, pooled)
        learnt = self._learnt_jointly(changes)
        for at, (factors, emission, fixed, parts) in enumerate(changes):
            if at not in learnt:
                with self._about(factors[0]):
                    learnt[at] = emission.update(sum(parts[1:], parts[0]), fixed, sharing.prior)
        return self._changed(changes, [learnt[at] for at in range(len(changes))])

    def _learnt_jointly(self, changes: Sequence[Change]) -> dict[int, Emission]:
        """Return the results of the changes that `joint_m_step` can make, by their positions."""
        alike: dict[Hashable, list[int]] = {}
        for at, change in enumerate(changes):
            alike.setdefault((change.fixed, self.form(change.emission)), []).append(at)
        learnt: dict[int, Emission] = {}
        for members in alike.values():
            _, emissions, fixed, parts = zip(*(changes[at] for at in members), strict=True)
            results = zip(members, self.joint_m_step(emissions, parts, fixed[0]), strict=True)
            learnt |= {at: emission for at, emission in results if emission is not None}
        return learnt

    def form(self, emission: Any) -> Hashable:
        """Return what emissions must have in common to share a call of `joint_m_step`."""
        return None

    def joint_m_step(
        self, emissions: Sequence[Any], parts: Sequence[Sequence[Any]], fixed: Set[str]
    ) -> Sequence[Emission | None]:
        """Return emissions after an M-step, given a list of statistics for each.

        None leaves an emission to its own `update`.
        """
        return [None] * len(emissions)

    def _changed(self, changes: Sequence[Change], results: Sequence[Emission]) -> Self:
        """Return the family in which the factors of each change have its result's parameters."""
        return self._with(
            {
                factor: self._emissions[factor]._adopt(result)
                for change, result in zip(changes, results, strict=True)
                for factor in change.factors
            }
        )

    def _with(self, emissions: Mapping[int, AnyEmission]) -> Self:
        if not emissions:
            return self
        family = self._copy()
        family._emissions = {**self._emissions, **emissions}
        return family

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
            self._notes.warn(f"{prefix}{warning.message}", warning.category)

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
        sizes = self.model.chains.sizes
        scopes = self.model.scopes
        names = self.model.factors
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

    def _tabulators(self) -> dict[int, Tabulator]:
        return {f: group.tabulator for group in self._groups for f in group.factors.tolist()}


def _is_unset(emission: Emission) -> bool:
    return any(value is None for value in emission.parameters.values())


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
