"""The hidden chains of a model: their states, transitions and initial laws."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from ..data.observations import names_index
from ..data.state_labels import in_state_order
from ..errors import ModelError, suggestion
from ..runtime.randomness import draw
from .drivers import Drivers, transitions
from .logit import Logit

_TOLERANCE = 1e-6
"""How far from 1 the sum of a law may be."""


def sticky(size: int) -> np.ndarray:
    """Return the transition matrix that learning starts from, (1 + 10 I) / (L + 10)."""
    return (1 + 10 * np.eye(size)) / (size + 10)


def runs(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return the ranges with these starts and lengths, end to end."""
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())


@dataclass(frozen=True)
class Variables:
    """The chains of a model, numbered in the graph's node order.

    Attributes
    ----------
    number : each name's number.
    grids : the distinct arrays of state values.
    grid_of : (M,) which of them each variable has.
    sizes : (M,) the number of states of each.
    transition : the matrices, flattened, one after another.
    initial : the laws of X_0, one after another.
    drivers : the coefficients, if any transition is a `Logit`. Its matrix is then in `transition`.
    """

    names: list[Hashable]
    number: dict[Hashable, int]
    grids: list[np.ndarray]
    grid_of: np.ndarray
    sizes: np.ndarray
    transition: np.ndarray
    initial: np.ndarray
    drivers: Drivers | None = None

    def find(self, name: object) -> int:
        """Return the number of a variable, or raise an error that suggests the closest name."""
        if not isinstance(name, Hashable) or name not in self.number:
            raise ModelError(f"The model has no variable {name!r}.{suggestion(name, self.names)}")
        return self.number[name]

    def find_all(self, names: Iterable[Hashable]) -> list[int]:
        """Return the numbers of distinct variables. A variable's own name stands for itself."""
        single = isinstance(names, str) or not isinstance(names, Iterable)
        if single or (isinstance(names, tuple | frozenset) and names in self.number):
            return [self.find(names)]
        numbers = [self.find(name) for name in names]
        if not numbers or len(set(numbers)) < len(numbers):
            raise ModelError(f"Name one or more variables, each once, not {names!r}.")
        return numbers

    def states(self, variable: int) -> np.ndarray:
        """Return the state values of a variable."""
        return self.grids[self.grid_of[variable]]

    def matrix(self, variable: int) -> np.ndarray:
        """Return the transition matrix of a variable."""
        size, start = self.sizes[variable], self._matrix_starts[variable]
        return self.transition[start : start + size * size].reshape(size, size)

    def matrices(self, cells: np.ndarray) -> list[np.ndarray]:
        """Return each variable's matrix in an array that is laid out as `transition`."""
        pairs = zip(self._matrix_starts.tolist(), self.sizes.tolist(), strict=True)
        return [cells[start : start + size * size].reshape(size, size) for start, size in pairs]

    def declared(self, variable: int) -> np.ndarray | Logit:
        """Return a variable's `transition` attribute: a new matrix, or a `Logit`."""
        matrix, start = self.matrix(variable), self._matrix_starts[variable]
        if self.drivers is None or not (names := self.drivers.of(variable)):
            return matrix.copy()
        slopes = self.drivers.coefficients[start : start + matrix.size].T.reshape(-1, *matrix.shape)
        return Logit(matrix, dict(zip(names, slopes, strict=False)))

    @cached_property
    def starts(self) -> np.ndarray:
        """Where each variable begins in `initial`."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def destinations(self) -> np.ndarray:
        """For each cell of `transition`, where the state that it leads to lies in `initial`."""
        ends = np.empty(len(self.transition), dtype=int)
        for _, laws, cells in self.by_size():
            ends[cells] = laws[:, None]
        return ends

    @cached_property
    def _matrix_starts(self) -> np.ndarray:
        return np.cumsum(self.sizes**2) - self.sizes**2

    def places(self, variables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return where some variables lie in `initial`, and in `transition`."""
        sizes = self.sizes[variables]
        return runs(self.starts[variables], sizes), runs(self._matrix_starts[variables], sizes**2)

    def subset(self, variables: np.ndarray) -> Variables:
        """Return some of the variables, numbered in the order given."""
        names = [self.names[v] for v in variables.tolist()]
        laws, matrices = self.places(variables)
        return Variables(
            names,
            dict(zip(names, range(len(names)), strict=True)),
            self.grids,
            self.grid_of[variables],
            self.sizes[variables],
            self.transition[matrices],
            self.initial[laws],
            self.drivers and self.drivers.subset(variables, matrices),
        )

    def by_size(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each size L, yield its n variables and their places in `initial` and `transition`.

        The places have shapes (n, L) and (n, L, L).
        """
        for size in np.flatnonzero(np.bincount(self.sizes)).tolist():
            members = np.flatnonzero(self.sizes == size)
            cells = self._matrix_starts[members, None] + np.arange(size * size)
            yield (
                members,
                self.starts[members, None] + np.arange(size),
                cells.reshape(-1, size, size),
            )

    def padded(self, laws: np.ndarray) -> np.ndarray:
        """Turn laws that lie end to end into an array (M, L), with zeros after the shorter ones."""
        table = np.zeros((len(self.sizes), self.sizes.max()))
        table[np.arange(table.shape[1]) < self.sizes[:, None]] = laws
        return table

    def reachable(self) -> np.ndarray:
        """Return, laid out as `initial`, whether a chain can be in each state after X_0."""
        reached = np.ones(len(self.initial), dtype=bool)
        if not self.transition.all():
            for _, laws, matrices in self.by_size():
                moves = self.transition[matrices] > 0
                frontier, seen = self.initial[laws] > 0, np.zeros(laws.shape, dtype=bool)
                while (frontier := (frontier[:, :, None] & moves).any(axis=1) & ~seen).any():
                    seen |= frontier
                reached[laws] = seen
        return reached

    @cached_property
    def _cells(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(members, cells) for members, _, cells in self.by_size()]

    def move(
        self, states: np.ndarray, rng: np.random.Generator, drivers: np.ndarray | None, time: int
    ) -> np.ndarray:
        """Draw the state indices (..., M) of a row, given those before and all rows' covariates."""
        following = np.empty_like(states)
        chances = transitions(self, None if drivers is None else drivers[time : time + 1])[0]
        for members, cells in self._cells:
            rows = chances[cells[np.arange(len(members)), states[..., members]]]
            following[..., members] = draw(rows, rng)
        return following

    def table(self, indices: np.ndarray, index: pd.Index) -> pd.DataFrame:
        """Turn state indices (T, M) into a table of state values."""
        members = [np.flatnonzero(self.grid_of == number) for number in range(len(self.grids))]
        parts = [
            pd.DataFrame(grid[indices[:, columns]], index=index, columns=columns)
            for grid, columns in zip(self.grids, members, strict=True)
        ]
        table = pd.concat(parts, axis=1).sort_index(axis=1) if len(parts) > 1 else parts[0]
        return table.set_axis(names_index(self.names), axis=1)


def read_variables(nodes: Mapping[Hashable, Mapping[str, Any]], start: bool) -> Variables:
    """Check the attributes of each variable. With `start`, an absent transition is sticky."""
    names, attributes = list(nodes), list(nodes.values())
    grids, grid_of = _grids(names, [given["states"] for given in attributes])
    sizes = np.array([len(grid) for grid in grids])[grid_of]
    variables = Variables(
        names,
        dict(zip(names, range(len(names)), strict=True)),
        grids,
        grid_of,
        sizes,
        np.empty((sizes**2).sum()),
        np.empty(sizes.sum()),
    )
    logits = {
        at: own
        for at, given in enumerate(attributes)
        if type(own := given.get("transition")) is Logit
    }
    if logits:
        for at, logit in logits.items():
            attributes[at] = {**attributes[at], "transition": logit.matrix}
        nodes = dict(zip(names, attributes, strict=True))
    for members, laws, matrices in variables.by_size():
        size, whole = laws.shape[1], len(members) == len(names)
        chosen = nodes if whole else {names[at]: attributes[at] for at in members.tolist()}
        default = sticky(size) if start else None
        variables.transition[matrices] = _laws(chosen, "transition", (size, size), default)
        variables.initial[laws] = _laws(chosen, "initial", (size,), np.full(size, 1 / size))
    return replace(variables, drivers=_drivers(variables, logits, start)) if logits else variables


def _drivers(variables: Variables, logits: Mapping[int, Logit], start: bool) -> Drivers:
    """Check the coefficients of some variables. With `start`, those that are None are 0."""
    names = list(dict.fromkeys(name for logit in logits.values() for name in logit.coefficients))
    number = dict(zip(names, range(len(names)), strict=True))
    most = max(len(logit.coefficients) for logit in logits.values())
    columns = np.full((len(variables.names), most), -1)
    coefficients, steepest = np.zeros((len(variables.transition), most)), np.zeros(len(names))
    for variable, logit in logits.items():
        states, first = variables.states(variable), variables._matrix_starts[variable]
        for slot, name in enumerate(sorted(logit.coefficients, key=number.__getitem__)):
            columns[variable, slot] = number[name]
            what = f"The coefficients of {name!r} for variable {variables.names[variable]!r}"
            if (given := logit.coefficients[name]) is None:
                if start:
                    continue
                raise ModelError(f"{what} are None. Give them values, or learn them with fit.")
            slopes = np.asarray(in_state_order(given, states, what))
            if len(slopes) != len(states):
                raise ModelError(
                    f"{what} have shape {slopes.shape}, but it has {len(states)} states."
                )
            if slopes.diagonal().any():
                raise ModelError(
                    f"{what} must have a zero diagonal, since they are log odds against staying. "
                    "Subtract each row's diagonal entry from that row, which changes nothing else."
                )
            steepest[number[name]] = max(steepest[number[name]], np.abs(slopes).max())
            coefficients[first : first + slopes.size, slot] = slopes.ravel()
    largest = int(variables.sizes[list(logits)].max())
    return Drivers(
        names, columns, coefficients, largest, steepest, np.zeros(columns.shape, dtype=bool)
    )


def _grids(names: list[Hashable], given: list[Any]) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the distinct arrays of state values, and which of them each variable has."""
    # Large models repeat the same few objects, so each is checked once.
    identities = list(map(id, given))
    places = dict(zip(identities[::-1], range(len(given) - 1, -1, -1), strict=True))
    grids: dict[tuple[Any, ...], tuple[int, np.ndarray]] = {}
    numbers = {}
    for at in sorted(places.values()):
        grid = _state_values(names[at], given[at])
        key = (grid.dtype, *grid.tolist())
        numbers[identities[at]] = grids.setdefault(key, (len(grids), grid))[0]
    return [grid for _, grid in grids.values()], np.array(list(map(numbers.get, identities)))


def _state_values(name: Hashable, states: Any) -> np.ndarray:
    if isinstance(states, Integral) and not isinstance(states, bool) and int(states) >= 1:
        values = np.arange(int(states))
    else:
        ordered = isinstance(states, Iterable) and not isinstance(states, str | set | frozenset)
        labels = list(states) if ordered else []
        if not labels or not all(isinstance(label, Hashable) for label in labels):
            raise ModelError(
                f"The `states` of variable {name!r} must be a count of 1 or more, or a list of "
                f"values, not {states!r}."
            )
        if len(set(labels)) < len(labels):
            raise ModelError(f"The `states` of variable {name!r} repeat a value: {states!r}.")
        if all(isinstance(label, Real | np.bool_) for label in labels):
            values = np.array(labels)
            if not np.isfinite(values.astype(float)).all():
                raise ModelError(f"The `states` of variable {name!r} must be finite: {states!r}.")
        else:
            values = np.fromiter(labels, dtype=object, count=len(labels))
    values.flags.writeable = False
    return values


def _laws(
    nodes: Mapping[Hashable, Mapping[str, Any]],
    attribute: str,
    shape: tuple[int, ...],
    default: np.ndarray | None,
) -> np.ndarray:
    """Check an attribute whose last axis is a probability law, and stack it, or one for all."""
    given = [default if (value := a.get(attribute)) is None else value for a in nodes.values()]
    kinds = set(map(type, given))
    if not kinds <= {list, tuple, np.ndarray, type(None)}:
        given = _aligned(nodes, attribute, given)
    elif kinds == {list} and _all_equal(given):
        # Lists are far quicker to compare than to convert, and a builder gives all the same.
        given, nodes = given[:1], dict([next(iter(nodes.items()))])
    laws = _numbers(given, (len(given), *shape))
    if laws is None:
        name, value = next(
            pair for pair in zip(nodes, given, strict=True) if _numbers(pair[1], shape) is None
        )
        if value is None:
            raise ModelError(
                f"Variable {name!r} has no `transition`. Give it one, or learn one with fit."
            )
        raise ModelError(
            f"The `{attribute}` of variable {name!r} must be numbers of shape {shape}, as it has "
            f"{shape[0]} states, but it is {value!r}."
        )
    totals = laws.sum(axis=-1, keepdims=True)
    valid = (laws >= 0) & (np.abs(totals - 1) <= _TOLERANCE)
    if not valid.all():
        at, *cell = np.argwhere(~valid)[0]
        law = laws[at][tuple(cell[:-1])]
        what = f"Row {cell[0]} of the `transition`" if len(shape) == 2 else "The `initial` law"
        fault = f"sums to {law.sum():.8g}, not 1"
        if not (np.isfinite(law) & (law >= 0)).all():
            fault = f"has a negative, infinite or NaN entry: {law.tolist()}"
        elif len(shape) == 2 and np.allclose(laws[at].sum(axis=0), 1):
            fault += ". Its columns do: transpose it, so that each row is the state moved from"
        raise ModelError(f"{what} of variable {list(nodes)[at]!r} {fault}.")
    return laws / totals


def _all_equal(lists: list[Any]) -> bool:
    try:
        return lists[-1] == lists[0] and lists.count(lists[0]) == len(lists)
    except (TypeError, ValueError):
        return False  # They hold arrays or missing values, which do not compare as true or false.


def _aligned(
    nodes: Mapping[Hashable, Mapping[str, Any]], attribute: str, given: list[Any]
) -> list[Any]:
    """Put labelled laws in the order of their states, once for all variables that share one."""
    made: dict[tuple[int, Hashable], Any] = {}
    aligned = []
    for (name, own), value in zip(nodes.items(), given, strict=True):
        states = own["states"]
        key = id(value), tuple(states) if isinstance(states, list) else id(states)
        if key not in made:
            what = f"The `{attribute}` of variable {name!r}"
            made[key] = in_state_order(value, _state_values(name, states), what)
        aligned.append(made[key])
    return aligned


def _numbers(value: Any, shape: tuple[int, ...]) -> np.ndarray | None:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        return None
    return array if array.shape == shape else None
