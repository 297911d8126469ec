"""Check a networkx graph, and turn it into arrays."""

from __future__ import annotations

import difflib
import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, compress
from operator import not_
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from ..chains.chains import Chains
from ..chains.reading import read_chains
from ..errors import ModelError, kind_of, listing, warn
from ..runtime.collector import collector_paused
from .structure import single_blocks
from .views import in_order

_ATTRIBUTES = ("states", "transition", "initial", "emission", "scope", "fixed", "bipartite")

_OTHER_NAMES = {
    "n_components": "states",
    "transmat": "transition",
    "transition_matrix": "transition",
    "startprob": "initial",
    "tied": "tie",
}
"""Names that other libraries use, or that a comparison of spellings cannot tell."""


@dataclass(frozen=True)
class Model:
    """A checked graph. Variables and factors are numbered in the graph's node order.

    Attributes
    ----------
    scopes : the variables of each factor, in the order of its emission's arguments.
    gain : the graph's `gain` attribute.
    """

    chains: Chains
    factors: list[Hashable]
    scopes: tuple[tuple[int, ...], ...]
    emissions: list[Callable[..., Any]]
    gain: Any = None

    def subset(
        self,
        variables: np.ndarray,
        factors: Sequence[int],
        scopes: tuple[tuple[int, ...], ...],
        emissions: Sequence[Callable[..., Any]],
    ) -> Model:
        """Return some variables and factors as a model of their own, with no gain.

        `scopes` are those of the new model. `emissions` has one for each factor of this one.
        """
        names = [self.factors[f] for f in factors]
        kept = [emissions[f] for f in factors]
        return Model(self.chains.subset(variables), names, scopes, kept)


class _Factors(NamedTuple):
    """A graph's factors, and whether each of its nodes is one. Lists are quicker than a dict."""

    names: list[Hashable]
    attributes: list[Mapping[str, Any]]
    among_nodes: list[bool]


def require_graph(graph: object, name: str = "The model") -> None:
    """Raise unless an argument is a networkx graph, with advice for what is often given instead."""
    if isinstance(graph, nx.Graph):
        return
    if isinstance(getattr(graph, "model", None), nx.Graph):
        advice = "Pass its `.model`."
    elif name == "scenario":
        advice = "Make one with close_segment or add_segment, or edit a copy of the model."
    else:
        advice = "The graph is the first argument."
        if isinstance(graph, str | os.PathLike):
            advice += " To get one from a file, use load for a model, or read_network for GraphML."
    raise ModelError(f"{name} must be a networkx graph, not {kind_of(graph)}. {advice}")


def require_model(graph: nx.Graph, name: str = "The model") -> None:
    """Raise if an argument is not a graph, or is a plain network and not a model built on one."""
    require_graph(graph, name)
    if graph and not any(given.keys() & _ATTRIBUTES for given in graph.nodes.values()):
        raise ModelError(
            f"{name} is a plain network: no node has `states` or an `emission`. Make a model of "
            "it with transport_graph, edge_factors or node_factors, or give its nodes these."
        )


@collector_paused()
def read_model(graph: nx.Graph, *, start: bool = False) -> Model:
    """Check a graph and return its arrays. With `start`, an absent transition is a sticky one."""
    require_model(graph)
    graph = in_order(graph)
    nodes = list(graph)
    attributes_of = [attributes for _, attributes in graph.nodes(data=True)]
    is_factor = ["emission" in attributes for attributes in attributes_of]
    variables = dict(compress(zip(nodes, attributes_of, strict=True), map(not_, is_factor)))
    factors = _Factors(
        list(compress(nodes, is_factor)), list(compress(attributes_of, is_factor)), is_factor
    )
    # Nodes whose attributes have the same names need only one check.
    layouts = dict(zip(map(tuple, attributes_of), nodes, strict=True))
    for names, node in layouts.items():
        _check_attribute_names(node, names)
    for node, attributes, side in zip(nodes, attributes_of, is_factor, strict=True):
        if attributes.get("bipartite", side) != side:
            raise ModelError(
                f"Node {node!r} has bipartite={attributes['bipartite']!r}, but it is a "
                f"{'factor' if side else 'variable'}. Variables are 0, and factors, the "
                "nodes with an `emission`, are 1."
            )
    if not variables:
        raise ModelError("The graph has no variable. Add nodes with `states` and a `transition`.")
    emissions = [attributes["emission"] for attributes in factors.attributes]
    for factor, emission in _one_of_each_type(factors.names, emissions):
        if isinstance(emission, type):
            raise ModelError(
                f"The emission of factor {factor!r} is the class {emission.__name__}. "
                f"Give an instance, such as {emission.__name__}(...)."
            )
        if not callable(emission):
            raise ModelError(
                f"The emission of factor {factor!r} must be a callable emission(y, *x) that "
                f"returns the log-likelihood, not {emission!r}."
            )
    chains = read_chains(variables, factors.names, start)
    scopes = _scopes(graph, chains.number, factors)
    return Model(chains, factors.names, scopes, emissions, graph.graph.get("gain"))


def _one_of_each_type(names: list[Hashable], values: list[Any]) -> Iterable[tuple[Hashable, Any]]:
    last = dict(zip(map(type, values), range(len(values)), strict=True))
    return [(names[at], values[at]) for at in last.values()]


def _check_attribute_names(node: Hashable, names: Sequence[Any]) -> None:
    """Catch misspellings, and attributes on the wrong kind of node. Others are the user's own."""
    factor = "emission" in names
    if factor and (wrong := [name for name in ("states", "transition") if name in names]):
        raise ModelError(
            f"Node {node!r} has both `emission` and `{wrong[0]}`. A node is a factor or a "
            "variable: put the emission on a node of its own, and join the two."
        )
    slips = _slips(tuple(names))
    hints = {meant: f" Did you mean `{meant}` for `{name}`?" for meant, name in slips.items()}
    if not factor and "states" not in names:
        hint = hints.get("states") or hints.get("emission") or ""
        raise ModelError(
            f"Node {node!r} has neither `states`, as a variable needs, nor `emission`, as a factor "
            f"needs.{hint or ' If it came from add_edge, check the spelling of its name.'}"
        )
    if not factor and "transition" in slips:
        raise ModelError(f"Variable {node!r} has no `transition`.{hints['transition']}")
    for meant in slips.keys() & {"scope" if factor else "initial", "fixed", "tie"}:
        warn(f"Node {node!r} has an unknown attribute.{hints[meant]}")


@lru_cache(maxsize=64)
def _slips(names: tuple[Any, ...]) -> dict[str, str]:
    """Map each absent attribute to the one among a node's `names` that may be a slip for it."""
    unknown = [name for name in names if isinstance(name, str) and name not in _ATTRIBUTES]
    absent = [name for name in _ATTRIBUTES if name not in names]
    slips = {
        close[0]: name
        for name in unknown
        if (close := difflib.get_close_matches(name.lower(), absent, n=1, cutoff=0.8))
    }
    for name in unknown:
        if (meant := _OTHER_NAMES.get(name.rstrip("_"))) and meant not in names:
            slips[meant] = name
    return slips


def has_built_scope(attributes: Mapping[str, Any]) -> bool:
    """Whether a factor's `scope` is still a builder's record of the graph's order of nodes.

    Such a scope gives way to that order once the factor's variables are renamed, added or removed.
    """
    scope = attributes.get("scope")
    return isinstance(scope, list) and tuple(scope) == attributes.get("built_scope")


def _neighbours(graph: nx.Graph) -> list[Mapping[Hashable, Any]]:
    """Return each node's neighbours, with the attributes of its edges to them."""
    if [node for node, _ in graph.adjacency()] == list(graph):
        # To look each node up would take several times as long.
        return [neighbours for _, neighbours in graph.adjacency()]
    return [graph.adj[node] for node in graph]


def _scopes(
    graph: nx.Graph, number: Mapping[Hashable, int], factors: _Factors
) -> tuple[tuple[int, ...], ...]:
    if graph.is_directed():
        undirected = nx.Graph()
        undirected.add_nodes_from(graph)
        undirected.add_edges_from(graph.edges())
        graph = undirected
    neighbours = _neighbours(graph)
    adjacent = list(compress(neighbours, factors.among_nodes))
    place = number.__getitem__
    try:
        scopes = [tuple(sorted(map(place, variables))) for variables in adjacent]
        bipartite = sum(map(len, neighbours)) == 2 * sum(map(len, scopes))
    except KeyError:
        bipartite = False
    if not bipartite:
        u, v = next(edge for edge in graph.edges() if (edge[0] in number) == (edge[1] in number))
        raise ModelError(
            f"The edge between {u!r} and {v!r} joins two "
            f"{'variables' if u in number else 'factors'}. Every edge must join a variable to a "
            "factor, which is a node with an `emission`."
        )
    if all(scopes) and _restate(
        [given.get("scope") for given in factors.attributes], scopes, number
    ):
        return tuple(scopes)
    for at, (factor, attributes) in enumerate(zip(factors.names, factors.attributes, strict=True)):
        if not scopes[at]:
            raise ModelError(f"Factor {factor!r} has no variable. Join it to those it observes.")
        if "scope" in attributes:
            given = attributes["scope"]
            ordered = isinstance(given, Iterable) and not isinstance(given, set | frozenset)
            scope = (
                [number.get(v, -1) if isinstance(v, Hashable) else -1 for v in given]
                if ordered
                else []
            )
            if tuple(sorted(scope)) != scopes[at]:
                if has_built_scope(attributes):
                    continue
                raise ModelError(
                    f"The scope of factor {factor!r} is {given!r}, but it must list each of its "
                    f"neighbours once, in order: {listing(adjacent[at], 12)}."
                )
            # After names are exchanged, a builder's scope may list the right ones the wrong way.
            if not has_built_scope(attributes) or all(
                adjacent[at][v].get("built_as", v) == v for v in given
            ):
                scopes[at] = tuple(scope)
    return tuple(scopes)


def _restate(given: list[Any], scopes: list[tuple[int, ...]], names: Iterable[Hashable]) -> bool:
    """Whether the given scopes all repeat the graph's order: one quick test for a built model."""
    if set(map(type, given)) != {list} or list(map(len, given)) != list(map(len, scopes)):
        return False
    expected = map(list(names).__getitem__, chain.from_iterable(scopes))
    try:
        return list(chain.from_iterable(given)) == list(expected)
    except ValueError:
        return False


def read_partition(
    model: Model, partition: Iterable[Iterable[Hashable]] | None
) -> tuple[tuple[int, ...], ...]:
    """Return the blocks of a partition, with a block for each variable that it leaves out."""
    number = model.chains.number
    if partition is None:
        return single_blocks(len(number))
    if isinstance(partition, str) or not isinstance(partition, Iterable):
        raise ModelError(f"partition must be a list of blocks of variables, not {partition!r}.")
    blocks = []
    for block in partition:
        bare = isinstance(block, Hashable) and block in number
        if (
            isinstance(block, str)
            or not isinstance(block, Iterable)
            or (bare and not all(v in number for v in block))
        ):
            raise ModelError(
                f"Each block of the partition must be a list of variables, but one is {block!r}. "
                "Write, for example, partition=[['a', 'b'], ['c']]."
            )
        blocks.append(tuple(sorted(map(model.chains.find, block))))
    uses = np.bincount(list(chain.from_iterable(blocks)) or np.zeros(0, int), minlength=len(number))
    if uses.max() > 1:
        name = model.chains.names[int(uses.argmax())]
        raise ModelError(f"Blocks overlap: variable {name!r} is in the partition more than once.")
    return tuple(sorted([*filter(None, blocks), *zip(np.flatnonzero(uses == 0).tolist())]))
