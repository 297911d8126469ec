"""A faster `Batch` for the factors of a family that has parameters for each joint state."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from operator import add
from typing import Any, NamedTuple, Self

import numpy as np

from ..data.observations import Observations
from ..errors import ModelError, listing
from ..graphs.model import Model
from ..tying import Sharing
from .batches import Batch
from .contract import Emission
from .per_state import StateEmission, stacked
from .stacks import Arrays, Form, Places


class _Stack(NamedTuple):
    """The factors that have one form, with their positions in the batch and their parameters."""

    form: Form
    members: np.ndarray
    arrays: Arrays
    terms: Arrays


class StateBatch(Batch):
    """Makes tables, statistics and the M-step in one call for all the factors that have one form.

    A factor's entry of the statistics is a list of arrays, since forms differ in their shapes.
    """

    threadsafe = True
    _emissions: dict[int, Any]

    def __init__(self, family: type[StateEmission], model: Model, factors: list[int]) -> None:
        super().__init__(model, factors)
        self.family = family

    @cached_property
    def _stacks(self) -> list[_Stack]:
        emissions, alike = list(self._formed().values()), dict[Form, list[int]]()
        for at, emission in enumerate(emissions):
            alike.setdefault(emission._known_form, []).append(at)
        return [
            self._stack(form, np.array(members), stacked([emissions[at] for at in members]))
            for form, members in alike.items()
        ]

    def _stack(self, form: Form, members: np.ndarray, arrays: Arrays) -> _Stack:
        return _Stack(form, members, arrays, self.family._terms(form, arrays))

    def _formed(self) -> dict[int, Any]:
        """Return the emissions that are set, with the forms that a pickle does not keep."""
        scopes = self.model.scopes
        return {f: own._over(len(scopes[f])) for f, own in self._emissions.items() if own._is_set}

    def _places(self, stack: _Stack, rows: Observations) -> Places:
        factors, width = self.factors[stack.members], math.prod(stack.form.shape)
        # A column that is wholly missing passes the check of widths, whatever its own.
        columns = np.where(np.maximum(rows.widths[factors], 1) == width, rows.starts[factors], -1)
        gains = np.ones((1, len(factors)))
        if rows.gains is not None and width == 1:
            gains = rows.gains.take(factors, axis=1)
        return Places(columns, self._table_starts[factors], gains)

    def takers(self) -> Sequence[bool]:
        scopes = self.model.scopes
        return [own._takes_gain(len(scopes[factor])) for factor, own in self._emissions.items()]

    def fill(self, rows: Observations, tables: np.ndarray) -> None:
        for stack in self._stacks:
            places = self._places(stack, rows)
            self.family._fill(stack.form, stack.terms, rows.values, places, tables)

    def started(
        self, sequences: Sequence[Observations], sharing: Sharing, gains: np.ndarray | None
    ) -> Self:
        batch = Batch.started(self._with(self._formed()), sequences, sharing, gains)
        for factor, emission in batch._emissions.items():
            first = batch._emissions[leader := int(sharing.tie[factor])]
            if emission._form != first._form:
                raise ModelError(
                    f"Factors {self.model.factors[leader]!r} and {self.model.factors[factor]!r} "
                    f"share a tie, but their kinds are {first._form.kind!r} and "
                    f"{emission._form.kind!r}. Give them one kind, or different labels."
                )
        return batch

    def statistics(self, rows: Observations, laws: np.ndarray) -> np.ndarray:
        entries = np.empty(len(self.factors), dtype=object)
        for stack in self._stacks:
            places = self._places(stack, rows)
            totals = self.family._collect(stack.form, stack.arrays, rows.values, places, laws)
            entries[stack.members] = np.fromiter(map(list, zip(totals)), object, len(totals))
        return entries

    def updated(self, statistics: np.ndarray, sharing: Sharing) -> Self:
        stacks, emissions, floored = [], dict[int, Emission](), list[int]()
        for form, members, arrays, _ in self._stacks:
            factors, entries = self.factors[members], statistics[members]
            if some := next(filter(None, entries), None):
                totals = np.array([reduce(add, own) if own else 0 * some[0] for own in entries])
                arrays, low = self.family._maximise(form, arrays, totals, sharing, factors)
                floored += factors[low].tolist()
                for factor, *own in zip(factors.tolist(), *arrays, strict=True):
                    if not sharing.fixed_of(factor).issuperset(self.family._names):
                        emissions[factor] = self._emissions[factor]._holding(form, tuple(own))
            stacks.append(self._stack(form, members, arrays))
        if floored:
            names = listing(self.model.factors[factor] for factor in sorted(floored))
            self._warn(f"In the emission of factor {names}: {self.family._collapse}")
        batch = self._with(emissions)
        batch._stacks = stacks
        return batch

    def _with(self, emissions: dict[int, Emission]) -> Self:
        batch = super()._with(emissions)
        if emissions:
            batch.__dict__.pop("_stacks", None)
        return batch
