"""The steps that every model builder shares."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import deepcopy
from typing import Any

import networkx as nx
import numpy as np

from ..errors import ModelError
from .model import require_graph

_SCALARS = frozenset([int, float, str, bool])


def check_graph(graph: nx.Graph, name: str) -> None:
    """Raise unless the argument called `name` is a networkx graph with a node."""
    require_graph(graph, name)
    if not graph:
        raise ModelError(f"{name} has no nodes.")


def check_emission(emission: object) -> None:
    """Raise unless `emission` can be put on a factor."""
    if isinstance(emission, type):
        name = emission.__name__
        raise ModelError(f"emission is the class {name}. Pass an instance, such as {name}().")
    if not callable(emission):
        raise ModelError(f"emission must be a callable emission(y, *x), not {emission!r}.")


def add_variable(G: nx.Graph, name: Hashable, attributes: Mapping[str, Any]) -> None:
    """Add a variable with its own copy of each container, so that an edit changes it alone."""
    _add_node(G, name)
    stored = G.nodes[name]
    for key, value in attributes.items():
        mutable = isinstance(value, list | set | dict | np.ndarray)
        stored[key] = _copy(value) if mutable else value
    stored["bipartite"] = 0


def _copy(value: Any) -> Any:
    """Return a deep copy. That of a plain vector or matrix is made far faster by hand."""
    if type(value) is list:
        if _holds_only_scalars(value):
            return value.copy()
        if all(type(row) is list and _holds_only_scalars(row) for row in value):
            return [row.copy() for row in value]
    return deepcopy(value)


def _holds_only_scalars(values: list[Any]) -> bool:
    return _SCALARS.issuperset(map(type, values))


def add_factor(
    G: nx.Graph,
    name: Hashable,
    emission: Callable[..., Any],
    variables: Sequence[Hashable],
    **attributes: Any,
) -> None:
    """Add a factor and its edges to `variables`, which are its scope, in the graph's order."""
    _add_node(G, name)
    G.nodes[name].update(
        attributes,
        emission=emission,
        bipartite=1,
        scope=list(variables),
        built_scope=tuple(variables),
    )
    # relabel_nodes leaves a scope as it was. An edge's record of the name shows that it is stale.
    for variable in variables:
        G.add_edge(name, variable, built_as=variable)


def _add_node(G: nx.Graph, name: Hashable) -> None:
    if name in G:
        raise ModelError(
            f"Two nodes of the model would both be called {name!r}. Rename the nodes that this "
            "name is made from, for example with networkx.relabel_nodes."
        )
    G.add_node(name)
