"""Give a view of a graph the order of the graph behind it."""

from __future__ import annotations

import networkx as nx


def in_order(graph: nx.Graph) -> nx.Graph:
    """Return a graph itself or, for a view, a copy in the order of the graph behind it.

    A small ``G.subgraph(...)`` iterates in the order of a set, which would change the order of an
    emission's arguments and of an array's columns.
    """
    behind = graph
    while isinstance(getattr(behind, "_graph", None), nx.Graph):
        behind = behind._graph
    if behind is graph:
        return graph
    ordered = graph.__class__()
    ordered.graph.update(graph.graph)
    nodes = dict(graph.nodes(data=True))
    ordered.add_nodes_from((node, nodes[node]) for node in behind if node in nodes)
    if graph.is_multigraph():
        ordered.add_edges_from(graph.edges(data=True, keys=True))
        return ordered
    # First the bare edges, in the order of the graph behind, and then their attributes.
    ordered.add_edges_from(
        (node, other)
        for node in list(ordered)
        for other in behind.adj[node]
        if graph.has_edge(node, other)
    )
    ordered.add_edges_from(graph.edges(data=True))
    return ordered
