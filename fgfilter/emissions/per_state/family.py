"""The family of the factors that have one built-in emission with parameters by state."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from operator import add
from typing import Any, NamedTuple, Self

import numpy as np

from ...data.observations import Observations
from ...errors import ModelError
from ...graphs.model import Model
from ...tying import Sharing
from ..called.family import CalledFamily
from ..contract import Emission
from ..family import Notes
from ..stacks import Arrays, Form, Places
from .emission import StateEmission, stacked
from .kernels import StateKernels


class _Stack(NamedTuple):
    """The factors that have one form, with their positions in the family and their parameters."""

    form: Form
    members: np.ndarray
    arrays: Arrays
    constants: Arrays


class StateFamily(CalledFamily):
    """Makes tables, statistics and the M-step in one call for all the factors that have one form.

    A factor's entry of the statistics is a list of arrays, since forms differ in their shapes.
    """

    threadsafe = True
    interleaved = False
    _derived = ("_groups", "_stacks")

    def __init__(self, model: Model, factors: list[int], notes: Notes) -> None:
        super().__init__(model, factors, notes)
        self._class: type[StateEmission] = type(self._emissions[factors[0]])

    @property
    def _kernels(self) -> StateKernels:
        return self._class._kernels

    @cached_property
    def _stacks(self) -> list[_Stack]:
        emissions = list(self._formed().values())
        alike: dict[Form, list[int]] = {}
        for at, emission in enumerate(emissions):
            alike.setdefault(emission._known_form, []).append(at)
        return [
            self._stack(form, np.array(members), stacked([emissions[at] for at in members]))
            for form, members in alike.items()
        ]

    def _stack(self, form: Form, members: np.ndarray, arrays: Arrays) -> _Stack:
        return _Stack(form, members, arrays, self._kernels.constants(form, arrays))

    def _formed(self) -> dict[int, Any]:
        """Return the emissions that are set, with the forms that a pickle does not keep."""
        scopes = self.model.scopes
        return {
            f: emission._over(len(scopes[f]))
            for f, emission in self._emissions.items()
            if emission._is_set
        }

    def _places(self, stack: _Stack, rows: Observations) -> Places:
        factors = self.factors[stack.members]
        width = math.prod(stack.form.shape)
        # A column that is wholly missing passes the check of widths, whatever its own.
        columns = np.where(np.maximum(rows.widths[factors], 1) == width, rows.starts[factors], -1)
        gains = np.ones((1, len(factors)))
        if rows.gains is not None and width == 1:
            gains = rows.gains.take(factors, axis=1)
        return Places(columns, self._table_starts[factors], gains)

    def takers(self) -> Sequence[bool]:
        scopes = self.model.scopes
        return [
            emission._takes_gain(len(scopes[factor]))
            for factor, emission in self._emissions.items()
        ]

    def log_likelihood(self, rows: Observations, tables: np.ndarray) -> None:
        for stack in self._stacks:
            places = self._places(stack, rows)
            self._kernels.log_likelihood(stack.form, stack.constants, rows.values, places, tables)

    def started(
        self, sequences: Sequence[Observations], sharing: Sharing, gains: np.ndarray | None
    ) -> Self:
        family = CalledFamily.started(self._with(self._formed()), sequences, sharing, gains)
        for factor, emission in family._emissions.items():
            first = family._emissions[leader := int(sharing.tie[factor])]
            if emission._form != first._form:
                raise ModelError(
                    f"Factors {self.model.factors[leader]!r} and {self.model.factors[factor]!r} "
                    f"share a tie, but their kinds are {first._form.kind!r} and "
                    f"{emission._form.kind!r}. Give them one kind, or different labels."
                )
        return family

    def sufficient_statistics(self, rows: Observations, laws: np.ndarray) -> np.ndarray:
        entries = np.empty(len(self.factors), dtype=object)
        for stack in self._stacks:
            places = self._places(stack, rows)
            totals = self._kernels.sufficient_statistics(
                stack.form, stack.arrays, rows.values, places, laws
            )
            entries[stack.members] = np.fromiter(map(list, zip(totals)), object, len(totals))
        return entries

    def m_step(self, statistics: np.ndarray, sharing: Sharing) -> Self:
        names = self._kernels.parameters
        stacks = []
        emissions: dict[int, Emission] = {}
        floored = {name: np.zeros(len(self.factors), dtype=bool) for name in names}
        for form, members, arrays, _ in self._stacks:
            factors = self.factors[members]
            totals = _totals(statistics[members])
            if totals is not None:
                arrays, held = self._kernels.learnt(form, arrays, totals, sharing, factors)
                for name, where in held.items():
                    floored[name][members] = where
                for factor, *values in zip(factors.tolist(), *arrays, strict=True):
                    if not sharing.fixed_of(factor).issuperset(names):
                        emissions[factor] = self._emissions[factor]._holding(form, tuple(values))
            stacks.append(self._stack(form, members, arrays))
        family = self._with(emissions)
        family._stacks = stacks
        family.floored = floored
        # A state that has collapsed steers the rest of its run, even if that run is not the best.
        family.warn_of_collapse()
        return family

    def _collapse_warning(self, parameter: str, names: str) -> str:
        return f"In the emission of factor {names}: {self._class._collapse}"


def _totals(entries: np.ndarray) -> np.ndarray | None:
    """Add up each factor's list of statistics, or return None if every list is empty."""
    example = next(filter(None, entries), None)
    if example is None:
        return None
    return np.array([reduce(add, parts) if parts else 0 * example[0] for parts in entries])
