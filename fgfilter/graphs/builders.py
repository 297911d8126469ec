"""Build models from any graph: a variable on each of its nodes, or a parent along each edge."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from numbers import Real
from typing import Any

import networkx as nx

from ..errors import ModelError, suggestion
from .assembly import add_factor, add_variable, check_emission, check_graph
from .model import require_graph, require_model
from .prepared import AnyModel, graph_of
from .views import in_order


def edge_factors(H: nx.Graph, emission: Callable[..., Any], **variable_attributes: Any) -> nx.Graph:
    """Build a model with a variable per node of `H` and a factor ``"u--v"`` per edge.

    Parameters
    ----------
    H : networkx.Graph
        Any graph, directed or not. Its nodes keep their names and attributes. Self-loops are
        ignored, and all the edges between two nodes, in either direction, make one factor.
    emission : callable
        The log-likelihood of every factor, called as ``emission(y, x_u, x_v)``.
    **variable_attributes
        Set on every variable, over any attribute of the same name in `H`: `states`, `transition`,
        `initial`, `tie`, `fixed`. They are not set on the factors.

    Returns
    -------
    networkx.Graph
        The variables in the order of ``H.nodes``, then the factors in the order of ``H.edges``.

    Raises
    ------
    ModelError
        If `H` is already a model, or two nodes of the model would have the same name.

    See Also
    --------
    fgfilter.node_factors : A factor around each node.
    fgfilter.transport_graph : A variable on each direction of each link.

    Notes
    -----
    On a path, this gives the chain of the experiments in [1]_.

    References
    ----------
    .. [1] L. Rimella and N. Whiteley, "Exploiting locality in high-dimensional factorial hidden
       Markov models", Journal of Machine Learning Research 23, 2022. Section 4.1.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = fg.edge_factors(
    ...     nx.path_graph(3),
    ...     fg.Gaussian(scale=1.0, variance=1.0),
    ...     states=2,
    ...     transition=[[0.6, 0.4], [0.2, 0.8]],
    ... )
    >>> list(G)
    [0, 1, 2, '0--1', '1--2']
    """
    check_graph(H, "H")
    H = in_order(H)
    G = _variables(H, emission, variable_attributes)
    rank = {node: index for index, node in enumerate(H)}
    may_repeat = H.is_directed() or H.is_multigraph()
    joined: set[frozenset[Hashable]] = set()
    for u, v in H.edges():
        pair = frozenset((u, v))
        if u != v and pair not in joined:
            if may_repeat:
                joined.add(pair)
            _add_ordered_factor(G, f"{u}--{v}", emission, [u, v], rank)
    return G


def node_factors(H: nx.Graph, emission: Callable[..., Any], **variable_attributes: Any) -> nx.Graph:
    """Build a model with a variable per node of `H`, and a factor ``"u:obs"`` around each.

    The factor of a node depends on that node and its neighbours.

    Parameters
    ----------
    H : networkx.Graph
        Any graph. Its nodes keep their names and attributes. Self-loops, parallel edges and the
        direction of edges are ignored.
    emission : callable
        The log-likelihood of every factor, called as ``emission(y, x_u, *x_neighbours)`` with the
        neighbours in the order of ``H.nodes``.
    **variable_attributes
        Set on every variable, over any attribute of the same name in `H`: `states`, `transition`,
        `initial`, `tie`, `fixed`. They are not set on the factors.

    Returns
    -------
    networkx.Graph
        The variables, then the factors, both in the order of ``H.nodes``.

    Raises
    ------
    ModelError
        If `H` is already a model, or two nodes of the model would have the same name.

    See Also
    --------
    fgfilter.edge_factors : A factor on each edge.
    fgfilter.transport_graph : A variable on each direction of each link.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = fg.node_factors(nx.path_graph("abc"), fg.Poisson(rate=2.0), states=3)
    >>> list(G["b:obs"])
    ['b', 'a', 'c']
    """
    check_graph(H, "H")
    H = in_order(H)
    G = _variables(H, emission, variable_attributes)
    rank = {node: index for index, node in enumerate(H)}
    for u in H:
        others = sorted(set(nx.all_neighbors(H, u)) - {u}, key=rank.__getitem__)
        _add_ordered_factor(G, f"{u}:obs", emission, [u, *others], rank)
    return G


def _variables(H: nx.Graph, emission: object, shared: Mapping[str, Any]) -> nx.Graph:
    check_emission(emission)
    G = nx.Graph()
    if H.graph.get("geographic"):
        G.graph["geographic"] = True
    for node, attributes in H.nodes(data=True):
        if "emission" in attributes:
            raise ModelError(
                f"Node {node!r} of H has an emission, so it cannot become a variable. Pass the "
                "plain network, not a model."
            )
        add_variable(G, node, {**attributes, **shared})
    return G


def _add_ordered_factor(
    G: nx.Graph,
    name: str,
    emission: Callable[..., Any],
    scope: list[Hashable],
    rank: Mapping[Hashable, int],
) -> None:
    add_factor(G, name, emission, scope)
    # The graph's order cannot stand in for this scope after an edit.
    if scope != sorted(scope, key=rank.__getitem__):
        del G.nodes[name]["built_scope"]


def couple(G: AnyModel, network: nx.Graph, weight: Hashable | None = None) -> nx.Graph:
    """Return a copy of a model in which each variable's `parents` come from a network.

    Parameters
    ----------
    G : networkx.Graph or PreparedModel
        The model. Only a variable whose `transition` is a `Contagion` or a `Conditional` reads its
        parents.
    network : networkx.Graph
        A graph on some or all of the variables. An edge from u to v makes u a parent of v, and an
        undirected one makes each a parent of the other. Self-loops are ignored.
    weight : hashable, optional
        The edges' attribute that holds their weight, such as hours of contact. An edge without it
        has weight 1, and parallel edges add up. By default every parent counts once.

    Returns
    -------
    networkx.Graph
        A copy in which every variable has new `parents`, in the model's order of nodes: a list, or
        with `weight` a dict. The edges of the model are as they were.

    Raises
    ------
    ModelError
        If a node of the network is no variable of the model, or no edge has the `weight`.

    See Also
    --------
    fgfilter.Contagion : Spread from infectious parents.
    fgfilter.Conditional : Any rule of the parents' states.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> flu = fg.Contagion([[1, 0], [0.2, 0.8]], ["I"], {"S": "I"}, rate=0.3)
    >>> G = nx.Graph()
    >>> G.add_nodes_from("abc", states=["S", "I"], transition=flu)
    >>> dict(fg.couple(G, nx.path_graph("abc")).nodes(data="parents"))
    {'a': ['b'], 'b': ['a', 'c'], 'c': ['b']}
    """
    G = graph_of(G)
    require_model(G)
    require_graph(network, "network")
    coupled = in_order(G).copy()
    variables = [node for node, given in coupled.nodes(data=True) if "emission" not in given]
    weights: dict[Hashable, dict[Hashable, Any]] = {variable: {} for variable in variables}
    for node in network:
        if node not in weights:
            what = "a factor" if node in coupled else "not a node"
            raise ModelError(
                f"Node {node!r} of the network is {what} of the model. Each must be one of its "
                f"variables.{suggestion(node, variables)}"
            )
    edges = list(network.edges(data=True))
    if weight is not None and edges and not any(weight in given for _, _, given in edges):
        raise ModelError(f"No edge of the network has the attribute {weight!r}, given as weight.")
    for source, target, given in edges:
        amount = 1 if weight is None else given.get(weight, 1)
        if not (isinstance(amount, Real) and 0 <= float(amount) < math.inf):
            raise ModelError(
                f"The {weight!r} of the edge from {source!r} to {target!r} must be a finite "
                f"number, 0 or more, not {amount!r}."
            )
        if source == target:
            continue
        weights[target][source] = weights[target].get(source, 0) + amount
        if not network.is_directed():
            weights[source][target] = weights[target][source]

    place = dict(zip(variables, range(len(variables)), strict=True))
    for variable, of_parent in weights.items():
        parents: Any = sorted(of_parent, key=place.__getitem__)
        if weight is not None:
            parents = {parent: of_parent[parent] for parent in parents}
        coupled.nodes[variable]["parents"] = parents
    return coupled
