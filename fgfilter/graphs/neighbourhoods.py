"""The part of a factor graph that corrects one block, or moves with it."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import islice

import networkx as nx
import numpy as np

from ..chains.coupled import Conditional, Contagion
from ..chains.reading import tabulated
from ..errors import ModelError, listing, suggestion, whole_number
from .assembly import check_graph
from .model import read_model, require_model
from .prepared import AnyModel, graph_of
from .search import layers
from .views import in_order


def neighbourhood(G: AnyModel, block: Hashable | Iterable[Hashable], radius: int = 1) -> nx.Graph:
    """Return the subgraph on the factors and variables near a block.

    The Graph Filter corrects the block with these: the factors within ``2 * radius + 1`` edges of
    it, and the variables within ``2 * radius + 2``. They are the sets N_f^r and N_v^r of [1]_.

    In a coupled model a parent and its child count as two edges apart, as if they shared a factor.
    So radius 0 also has the block's parents and children, and radius 1 their factors.

    Parameters
    ----------
    G : networkx.Graph or PreparedModel
        The model.
    block : variable, or iterable of variables
        The variables at the centre. A tuple or frozenset that is itself a node of `G` means that
        node.
    radius : int, default 1
        The paper's m. At 0 the neighbourhood is the block's own factors and their variables.

    Returns
    -------
    networkx.Graph
        A copy, in the node order of `G`, and a model in its own right. Each node has a `distance`
        attribute: the number of edges from the block. `parents` keeps only those inside. A
        `Conditional` that loses a parent has its table averaged over that parent's states, and
        leaves its `tie`.

    Raises
    ------
    ModelError
        If the block is empty, or holds anything but variables of `G`.

    See Also
    --------
    fgfilter.plot.neighbourhood : Draws it.
    fgfilter.plan : What a radius costs.
    fgfilter.diagnose : The error at a radius.

    References
    ----------
    .. [1] L. Rimella and N. Whiteley, "Exploiting locality in high-dimensional factorial hidden
       Markov models", Journal of Machine Learning Research 23, 2022.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = fg.edge_factors(nx.path_graph(9), fg.Poisson(rate=1.0), states=2)
    >>> dict(fg.neighbourhood(G, 4, radius=0).nodes(data="distance"))
    {3: 2, 4: 0, 5: 2, '3--4': 1, '4--5': 1}
    """
    G = graph_of(G)
    check_graph(G, "G")
    if G.is_directed():
        raise ModelError("A model is an undirected graph. Pass G.to_undirected().")
    require_model(G, "G")
    G = in_order(G)
    radius = whole_number(radius, "radius")
    members = _members(G, block)
    links = parent_links(G)
    adjacent = _with_link_nodes(G, links)
    distance = dict.fromkeys(members, 0)
    for depth, (factors, variables) in enumerate(layers(members, adjacent, adjacent, radius)):
        for factor in factors:
            distance.setdefault(factor, 2 * depth + 1)
        for variable in variables:
            distance.setdefault(variable, 2 * depth + 2)

    # G.subgraph may reorder the nodes, which would change the order of an emission's arguments.
    near = nx.Graph()
    near.graph.update(G.graph)
    near.add_nodes_from((n, {**G.nodes[n], "distance": distance[n]}) for n in G if n in distance)
    near.add_edges_from(edge for edge in G.edges(list(near), data=True) if edge[1] in distance)
    _check_bipartite(near)
    for child in {child for parent, child in links if child in near and parent not in near}:
        _drop_outside_parents(G, near, child)
    return near


def parent_links(G: nx.Graph) -> list[tuple[Hashable, Hashable]]:
    """Return each (parent, child) of a graph. Only a coupled model has any, and it is checked."""
    transitions = (transition for _, transition in G.nodes(data="transition"))
    if not any(isinstance(transition, Contagion | Conditional) for transition in transitions):
        return []
    chains = read_model(G, start=True).chains
    pairs = zip(chains.links.parent.tolist(), chains.links.child.tolist(), strict=True)
    return [(chains.names[parent], chains.names[child]) for parent, child in pairs]


def _with_link_nodes(
    G: nx.Graph, links: Sequence[tuple[Hashable, Hashable]]
) -> Mapping[Hashable, Iterable[Hashable]]:
    """Return each node's neighbours, with a nameless node between each parent and its child."""
    if not links:
        return G.adj
    adjacent = {node: list(others) for node, others in G.adjacency()}
    for link in links:
        between = object()
        adjacent[between] = list(link)
        for end in link:
            adjacent[end].append(between)
    return adjacent


def _drop_outside_parents(G: nx.Graph, near: nx.Graph, child: Hashable) -> None:
    """Make a variable of `near` depend only on the parents that are in it."""
    attributes = near.nodes[child]
    parents = attributes["parents"]
    if hasattr(parents, "items"):
        attributes["parents"] = {name: weight for name, weight in parents.items() if name in near}
        parents = dict(parents.items())
    else:
        attributes["parents"] = [name for name in parents if name in near]
    if isinstance(attributes["transition"], Conditional):
        lost_axes = tuple(axis for axis, name in enumerate(parents, 1) if name not in near)
        attributes["transition"] = Conditional(tabulated(G.nodes, child).table.mean(lost_axes))
        attributes.pop("tie", None)


def _members(G: nx.Graph, block: Hashable | Iterable[Hashable]) -> list[Hashable]:
    if block in G or isinstance(block, str | bytes) or not isinstance(block, Iterable):
        members: list = [block]
    else:
        members = list(block)
    if not members:
        raise ModelError("The block is empty. Pass a variable, or a list or set of variables.")
    if isinstance(block, tuple) and not any(member in G for member in members):
        # It is likelier a mistyped name than a list of wrong ones, so the error names it whole.
        members = [block]
    for member in members:
        if member not in G:
            variables = (node for node in G if "emission" not in G.nodes[node])
            raise ModelError(
                f"{member!r} is not a variable of the model.{suggestion(member, variables)}"
            )
        if "emission" in G.nodes[member]:
            raise ModelError(
                f"{member!r} is a factor, and a block holds variables. "
                f"Its variables are {listing(G[member])}."
            )
    return list(dict.fromkeys(members))


def _check_bipartite(G: nx.Graph) -> None:
    for u, v in G.edges:
        if ("emission" in G.nodes[u]) == ("emission" in G.nodes[v]):
            kind = "factors" if "emission" in G.nodes[u] else "variables"
            raise ModelError(
                f"The edge between {u!r} and {v!r} joins two {kind}. Every edge of a model joins "
                "a variable to a factor, which is a node with an emission."
            )


def nearest_factors(
    scopes: Sequence[Sequence[int]], stations: np.ndarray, chosen: np.ndarray, count: int
) -> np.ndarray:
    """Return, for each of the `chosen` factors, the `count` of them nearest to it, itself first.

    They are given by their places in `chosen`. Factors are adjacent if they share a variable or a
    station (-1 for none). Where too few are connected, the next in order make up the number.
    """
    # A link is a variable or a station.
    links_of: list[list[Hashable]] = [list(scope) for scope in scopes]
    factors_at: dict[Hashable, list[int]] = {}
    for factor, (links, station) in enumerate(zip(links_of, stations.tolist(), strict=True)):
        if station >= 0:
            links.append(("station", station))
        for link in links:
            factors_at.setdefault(link, []).append(factor)

    place = {factor: at for at, factor in enumerate(chosen.tolist())}
    count = min(count, len(place))
    nearest = np.empty((len(place), count), dtype=int)
    for factor, at in place.items():
        # This search goes from factor to factor, so they stand where variables usually do.
        search = layers([factor], links_of, factors_at)
        reached = (other for _, others in search for other in others)
        connected = list(islice((place[other] for other in reached if other in place), count))
        following = ((at + step) % len(place) for step in range(2 * count))
        nearest[at] = list(dict.fromkeys([at, *connected, *following]))[:count]
    return nearest
