"""The transitions that read the states of a variable's parents: `Contagion` and `Conditional`."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from ..errors import ModelError, described, listing
from .contract import Transition, further_arrays
from .logit import Logit, listed, square

MOST_ENTRIES = 1_000_000
"""In the table of one `Conditional`."""

_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Contagion(Transition):
    """A transition in which each infectious parent may transmit, as in an epidemic or a jam.

    A chain escapes with probability the product of ``(1 - rate) ** weight`` over the parents that
    were infectious at the row before, and then moves by `matrix`. Otherwise it goes where
    `infection` sends it. The cost is linear in the number of parents.

    Parameters
    ----------
    matrix : array_like of shape (L, L), DataFrame, Logit or None
        The moves of a chain that escapes: recovery, and any infection from outside. Its zeros stay
        zeros in `fit`. If None, `fit` starts it as a sticky matrix.
    infectious : list of states
        The states in which a parent transmits.
    infection : dict
        For each state that can catch it, the state that a transmission leads to: ``{"S": "I"}``.
    rate : float, dict or None
        The chance, from 0 to 1, that one infectious parent of weight 1 transmits in one row. A
        dict has one for each parent, by name. If None, `fit` starts it at 0.05.

    Attributes
    ----------
    matrix, infectious, infection, rate
        Copies of the arguments. A variable's `fixed` may name "matrix" or "rate".

    Raises
    ------
    ModelError
        If an argument is of the wrong kind. The states and the rates are checked with the model,
        so that the error can name the variable.

    See Also
    --------
    fgfilter.couple : Take the parents from a network.
    fgfilter.Conditional : Any other rule.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> flu = fg.Contagion([[1, 0], [0.2, 0.8]], ["I"], {"S": "I"}, rate=0.3)
    >>> G = nx.Graph([("Bob", "test")])
    >>> G.add_node("Ann", states=["S", "I"], transition=flu, initial=[0, 1])
    >>> G.add_node("Bob", states=["S", "I"], transition=flu, initial=[1, 0], parents=["Ann"])
    >>> G.add_node("test", emission=fg.Categorical([[0.9, 0.1], [0.1, 0.9]]))
    >>> fg.filter(G, {"test": [None, None]})["Bob"]["I"].round(3).tolist()
    [0.3, 0.408]
    """

    matrix: Any
    infectious: Any
    infection: Mapping[Hashable, Hashable]
    rate: Any

    _tag = "$contagion"

    def __post_init__(self) -> None:
        infectious = self.infectious
        if isinstance(infectious, str) or not isinstance(infectious, Iterable):
            infectious = [infectious]
        infectious = list(infectious)
        if not infectious or not all(isinstance(state, Hashable) for state in infectious):
            raise ModelError(
                "The `infectious` of a Contagion lists one or more states, such as ['I'], but it "
                f"is {described(self.infectious)}."
            )
        infection = self.infection
        is_dict = isinstance(infection, Mapping) and len(infection) > 0
        if not (is_dict and all(isinstance(state, Hashable) for state in infection.values())):
            raise ModelError(
                "The `infection` of a Contagion maps a state to where a transmission sends it, as "
                f"in {{'S': 'I'}}, but it is {described(infection)}."
            )
        if not isinstance(self.matrix, Logit):
            object.__setattr__(self, "matrix", square(self.matrix, "matrix of a Contagion"))
        object.__setattr__(self, "infectious", infectious)
        object.__setattr__(self, "infection", dict(infection))
        if hasattr(self.rate, "items"):
            object.__setattr__(self, "rate", dict(self.rate.items()))

    def __repr__(self) -> str:
        return "Contagion({}, {}, {}, {})".format(*self._plain())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Contagion) and self._plain() == other._plain()

    def _plain(self) -> tuple[Any, ...]:
        matrix = self.matrix if isinstance(self.matrix, Logit) else listed(self.matrix)
        return matrix, self.infectious, self.infection, self.rate

    def _with_arrays(self, change: Callable[[Any], Any]) -> Contagion:
        return replace(self, matrix=change(self.matrix))

    def _further_arrays(self) -> dict[Hashable, Any]:
        return further_arrays(self.matrix)


@dataclass(frozen=True, eq=False, repr=False)
class Conditional(Transition):
    """A transition by any rule of a chain's own state and its parents' states at the row before.

    Parameters
    ----------
    table : array_like or callable
        An array with the axes (own state, each parent's state in the order of `parents`, next
        state). Or a function ``table(previous, *parents)`` of state values, which returns the next
        state's probabilities as a list in the order of the states, or as a dict. The array, or the
        one that the function fills, may have at most a million entries.

    Attributes
    ----------
    matrix : None
        It has no matrix apart from its table.
    table
        The function, or a read-only copy of the array. `fit` and `save` turn a function into its
        array. Zeros stay zeros in `fit`, and a variable's `fixed` may name "table".

    Raises
    ------
    ModelError
        If the table is neither a function nor an array of numbers. Its shape and its laws are
        checked with the model, so that the error can name the variable.

    See Also
    --------
    fgfilter.Contagion : A rule whose cost does not grow exponentially with the parents.
    fgfilter.couple : Take the parents from a network.

    Examples
    --------
    A pump can fail only while its power is off:

    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> def fails(previous, power):
    ...     return [0.5, 0.5] if power == "off" else [1, 0]
    >>> G = nx.Graph([("pump", "flow")])
    >>> G.add_node("power", states=["on", "off"], transition=[[0.9, 0.1], [0.5, 0.5]])
    >>> G.add_node("pump", states=2, transition=fg.Conditional(fails), parents=["power"])
    >>> G.add_node("flow", emission=fg.Gaussian(1.0, 1.0))
    >>> fg.filter(G, {"flow": [None]})["pump"].iloc[0].tolist()
    [0.75, 0.25]
    """

    table: Any

    _tag = "$conditional"
    matrix = None

    def __post_init__(self) -> None:
        if callable(self.table):
            return
        try:
            array = np.array(self.table, dtype=float)
        except (TypeError, ValueError):
            array = np.empty(())
        if not array.ndim:
            raise ModelError(
                "The table of a Conditional must be an array of probabilities or a function, not "
                f"{described(self.table)}."
            )
        array.flags.writeable = False
        object.__setattr__(self, "table", array)

    def __repr__(self) -> str:
        if callable(self.table):
            return f"Conditional({self.table!r})"
        return f"<Conditional of shape {self.table.shape}>"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Conditional):
            return False
        if callable(self.table) or callable(other.table):
            return self.table is other.table
        return np.array_equal(self.table, other.table)

    def _with_arrays(self, change: Callable[[Any], Any]) -> Conditional:
        return self


def checked_rate(rate: Any, name: Hashable) -> float:
    """Return a contagion's rate, or raise an error that names its variable."""
    if isinstance(rate, bool) or not (isinstance(rate, Real) and 0 <= float(rate) <= 1):
        raise ModelError(
            f"The rate of the Contagion of variable {name!r} must be a probability from 0 to 1, or "
            f"a dict with one for each parent, not {described(rate)}."
        )
    return float(rate)


def checked_table(
    conditional: Conditional, name: Hashable, grids: Sequence[np.ndarray]
) -> np.ndarray:
    """Return the table of a variable, given its own states and then those of each parent."""
    shape = (*map(len, grids), len(grids[0]))
    what = f"The Conditional of variable {name!r}"
    if math.prod(shape) > MOST_ENTRIES:
        raise ModelError(
            f"{what} has {len(grids) - 1} parents, so its table would pass the limit of "
            f"{MOST_ENTRIES:,} entries. Give it fewer parents, or use a Contagion."
        )
    table = conditional.table
    if callable(table):
        states = [grid.tolist() for grid in grids]
        laws = [_called(table, given, states[0], what) for given in itertools.product(*states)]
        table = np.reshape(laws, shape)
    if table.shape != shape:
        raise ModelError(
            f"{what} has a table of shape {table.shape}, but it needs {shape}: its own state, the "
            f"state of each of its {len(grids) - 1} parent(s), and the next state."
        )
    totals = table.sum(axis=-1, keepdims=True)
    valid = ((table >= 0) & (np.abs(totals - 1) <= _TOLERANCE)).all(axis=-1)
    if not valid.all():
        place = tuple(np.argwhere(~valid)[0])
        given = [grid.tolist()[state] for grid, state in zip(grids, place, strict=True)]
        raise ModelError(
            f"{what} gives {table[place].tolist()} after the states {listing(given, 12)}, which "
            "are not probabilities that add up to 1."
        )
    return table / totals


def _called(rule: Callable[..., Any], given: tuple[Any, ...], states: list[Any], what: str) -> Any:
    """Return the law that a user's rule gives after some states."""
    try:
        law = rule(*given)
        if isinstance(law, Mapping) and law.keys() <= set(states):
            law = [law.get(state, 0.0) for state in states]
        return np.array(law, dtype=float).reshape(len(states))
    except Exception as error:
        raise ModelError(
            f"{what} failed on the states {listing(given, 12)}: {error!r}. It is called with the "
            f"previous state and each parent's, and must give a probability for each of "
            f"{listing(states, 12)}."
        ) from error
