"""Check the attributes of a model's variables, and turn them into `Chains`."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from itertools import repeat
from numbers import Integral, Real
from operator import is_
from typing import Any

import numpy as np

from ..data.state_labels import in_state_order
from ..errors import ModelError
from .chains import Chains
from .contract import Declared, Kind, OwnKind, Transition, base_matrix
from .coupled import Conditional, Contagion, checked_table
from .layout import Layout
from .logit import Logit
from .matrix import Matrices, sticky
from .parents import CouplingReader, Nodes, warn_of_unused_parents
from .semi_markov import SemiMarkov
from .stationary import long_run_laws

_KINDS: tuple[type[OwnKind], ...] = (Logit, SemiMarkov)
_COUPLED = (Contagion, Conditional)

TRANSITIONS: tuple[type[Transition], ...] = (*_KINDS, *_COUPLED)
"""Every class that a `transition` may be, beside a plain matrix."""

_TOLERANCE = 1e-6
"""How far from 1 the sum of a law may be."""


def read_chains(nodes: Nodes, factors: Iterable[Hashable], start: bool) -> Chains:
    """Check the attributes of each variable. With `start`, an absent transition is sticky."""
    names = list(nodes)
    attributes = list(nodes.values())
    grids, grid_of = _grids(names, [given["states"] for given in attributes])
    layout = Layout(np.array([len(grid) for grid in grids])[grid_of])

    transitions = [given.get("transition") for given in attributes]
    classes = set(map(type, transitions))
    stationary = _stationary_chains(nodes)
    is_plain = np.ones(len(names), dtype=bool)
    coupling = None
    if classes.isdisjoint(_COUPLED):
        warn_of_unused_parents(nodes)
    else:
        coupling = CouplingReader(nodes, factors, grids, grid_of, layout, start).read()
        for chain, contagion in coupling.declarations.items():
            transitions[chain] = contagion.matrix
        for chain, table in coupling.tables.items():
            # This matrix never moves the chain. It shows which moves are possible.
            transitions[chain] = table.reshape(len(table), -1, len(table)).mean(axis=1)
            is_plain[chain] = False

    by_class: dict[type, dict[int, Any]] = {}
    if not classes.isdisjoint(TRANSITIONS):
        for chain, transition in enumerate(transitions):
            if type(transition) in _KINDS:
                by_class.setdefault(type(transition), {})[chain] = transition
            matrix = base_matrix(transition)
            if start and isinstance(transition, Transition):
                matrix = transition._starting_matrix(int(layout.sizes[chain]))
            attributes[chain] = {**attributes[chain], "transition": matrix}
        nodes = dict(zip(names, attributes, strict=True))

    if stationary:
        for chain in stationary:
            attributes[chain] = {**attributes[chain], "initial": None}
        nodes = dict(zip(names, attributes, strict=True))

    base = np.empty(layout.cells)
    initial = np.empty(layout.sizes.sum())
    for members, laws, cells in layout.by_size():
        size = laws.shape[1]
        chosen = nodes
        if len(members) < len(names):
            chosen = {names[chain]: attributes[chain] for chain in members.tolist()}
        base[cells] = _laws(chosen, "transition", (size, size), sticky(size) if start else None)
        initial[laws] = _laws(chosen, "initial", (size,), np.full(size, 1 / size))

    kinds: list[Kind] = []
    for cls in filter(by_class.__contains__, _KINDS):
        declared = Declared(by_class[cls], names, lambda v: grids[grid_of[v]], layout, start)
        kinds.append(cls._read(declared))
        is_plain[kinds[-1].members] = False
    plain = Matrices(np.flatnonzero(is_plain))
    number = dict(zip(names, range(len(names)), strict=True))
    chains = Chains(
        names, number, grids, grid_of, layout, initial, base, (plain, *kinds), coupling, stationary
    )
    _check_matrices(chains)
    return chains.settled()


def _stationary_chains(nodes: Nodes) -> frozenset[int]:
    """Return the numbers of the variables whose `initial` is "stationary"."""
    chains = []
    for chain, (name, attributes) in enumerate(nodes.items()):
        initial = attributes.get("initial")
        if not isinstance(initial, str):
            continue
        if initial != "stationary":
            raise ModelError(
                f"The `initial` of variable {name!r} must be a probability for each state, or "
                f"'stationary', but it is {initial!r}."
            )
        transition = attributes.get("transition")
        if isinstance(transition, (Logit, *_COUPLED)):
            raise ModelError(
                f"Variable {name!r} has initial='stationary', but the moves of a "
                f"{type(transition).__name__} vary, so it has no stationary law. Give a law, or "
                "leave `initial` out."
            )
        chains.append(chain)
    return frozenset(chains)


def _check_matrices(chains: Chains) -> None:
    """Raise if a base matrix does not suit its chain's durations, or its stationary start."""
    for chain in () if chains.durations is None else chains.durations.members:
        if chains.matrix(chain).diagonal().any():
            raise ModelError(
                f"The matrix of the SemiMarkov of variable {chains.names[chain]!r} must have a "
                "zero diagonal: it says where a visit leads, and the durations say when."
            )
    if not chains.stationary:
        return
    for members, _, cells in chains.layout.by_size(np.array(sorted(chains.stationary))):
        limits = long_run_laws(chains.moves()[0][cells])
        several = np.ptp(limits, axis=1).max(axis=1) > _TOLERANCE
        if several.any():
            raise ModelError(
                f"Variable {chains.names[members[several][0]]!r} has initial='stationary', but it "
                "has several stationary laws, as some of its states never lead to each other. "
                "Give the law that you mean."
            )


def as_declared(chains: Chains, nodes: Nodes) -> Chains:
    """Return chains with the very numbers of the attributes that they were read from.

    Reading divides each law by its sum, and doing that to a stored one could change its last bit.
    """
    attributes = [nodes[name] for name in chains.names]
    initial = np.concatenate([given["initial"] for given in attributes])
    base = chains.moves()[0].copy()
    for given, matrix in zip(attributes, chains.layout.matrices(base), strict=True):
        if (declared := base_matrix(given["transition"])) is not None:
            matrix[:] = declared
    return replace(chains, initial=initial, _base=base)


def holds_code(transition: Any) -> bool:
    """Whether a `transition` attribute holds a function, which `tabulated` replaces."""
    return isinstance(transition, Conditional) and callable(transition.table)


def tabulated(nodes: Nodes, name: Hashable) -> Conditional:
    """Return the transition of a variable for which `holds_code`, with an array in its place."""
    parents = nodes[name].get("parents")
    scope = [name, *(() if parents is None else parents)]
    for node in scope:
        if "states" not in nodes.get(node, ()):
            raise ModelError(f"Parent {node!r} of variable {name!r} is no variable of the model.")
    grids = [_state_values(node, nodes[node]["states"]) for node in scope]
    return Conditional(checked_table(nodes[name]["transition"], name, grids))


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
    nodes: Nodes,
    attribute: str,
    shape: tuple[int, ...],
    default: np.ndarray | None,
) -> np.ndarray:
    """Check an attribute whose last axis is a probability law, and stack it, or one for all."""
    given = [default if (value := a.get(attribute)) is None else value for a in nodes.values()]
    kinds = set(map(type, given))
    if not kinds <= {list, tuple, np.ndarray, type(None)}:
        given = _aligned(nodes, attribute, given)
    elif _all_equal(given, kinds):
        # Comparing is far quicker than converting, and a builder gives all the same.
        given = given[:1]
        nodes = dict([next(iter(nodes.items()))])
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


def _all_equal(given: list[Any], kinds: set[type]) -> bool:
    if kinds != {list}:
        return all(map(is_, given, repeat(given[0])))
    try:
        return given[-1] == given[0] and given.count(given[0]) == len(given)
    except (TypeError, ValueError):
        return False  # They hold arrays or missing values, which do not compare as true or false.


def _aligned(nodes: Nodes, attribute: str, given: list[Any]) -> list[Any]:
    """Put labelled laws in the order of their states, once for all variables that share one."""
    made: dict[tuple[int, Hashable], Any] = {}
    aligned = []
    for (name, attributes), value in zip(nodes.items(), given, strict=True):
        states = attributes["states"]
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
