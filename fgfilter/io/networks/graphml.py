"""Turn a parsed GraphML document into a network of stations."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import networkx as nx

from ...errors import listing, suggestion
from ...graphs.positions import Point
from .attributes import Schema
from .elements import Document, Edge, Graph, Item, Node
from .report import Report, quoted
from .stations import NAME_KEYS, made_distinct, plain, station_positions, with_ours

_MOST_IDS_TO_COMPARE = 5000


def graphml_network(
    document: Document, choice: str | int | None, names: str | None, report: Report
) -> nx.Graph:
    """Return the document's only graph, or the one whose id or position is `choice`."""
    graph = _chosen(document.graphs, choice, report)
    schema = Schema(document.keys, "node", len(graph.nodes), report)
    nodes = _nodes_by_id(graph.nodes, report)
    _check_edges(graph.edges, nodes, report)
    attributes = {id_: schema.attributes(node) for id_, node in nodes.items()}
    whole = Item(line=graph.line, data=document.data + graph.data)
    about = Schema(document.keys, "graph", 1, report).attributes(whole)
    lines = {id_: node.line for id_, node in nodes.items()}
    name_of = made_distinct(_station_names(nodes, attributes, names, schema, report), lines, report)
    positions, geographic = station_positions(lines, attributes, about, _drawn(nodes), report)

    network = _empty_network(graph.edges)
    network.graph.update(with_ours(about, "graphml", geographic=geographic))
    for id_, node in nodes.items():
        ours = {"graphml_id": id_, "graphml_parent": node.parent, "pos": positions.get(id_)}
        network.add_nodes_from([(name_of[id_], with_ours(attributes.pop(id_), "graphml", **ours))])
    schema = Schema(document.keys, "edge", len(graph.edges), report)
    for edge in graph.edges:
        edge_attributes = schema.attributes(edge)
        for source, target in _ways(edge, network.is_directed()):
            # Not as keywords: `key` is both a common attribute and an argument of add_edge.
            ends = name_of[source], name_of[target]
            key = network.add_edge(*ends)
            network.edges[ends if key is None else (*ends, key)].update(edge_attributes)
    return network


def _chosen(graphs: Sequence[Graph], choice: str | int | None, report: Report) -> Graph:
    if choice is None:
        matches = [graph for graph in graphs if graph.nodes or graph.edges]
    else:
        matches = [graph for number, graph in enumerate(graphs) if choice in (number, graph.id)]
    if len(matches) > 1 or (not matches and graphs and choice is not None):
        ids = listing(graph.id for graph in graphs if graph.id)
        cause = f"it holds {len(matches)} graphs" if matches else f"it has no graph {choice!r}"
        raise report.refusal(
            f"{cause}. Pass graph= with a position from 0 to {len(graphs) - 1}"
            f"{f' or an id ({ids})' if ids else ''}, or export one graph alone.",
            matches[1].line if matches else None,
        )
    if not matches or not (matches[0].nodes or matches[0].edges):
        raise report.refusal("it has no nodes.", (matches or graphs)[0].line if graphs else None)
    return matches[0]


def _station_names(
    nodes: Mapping[str, Node],
    attributes: Mapping[str, Mapping[str, Any]],
    names: str | None,
    schema: Schema,
    report: Report,
) -> dict[str, str]:
    """Return the name of each node id. A group needs no name: it can keep its id."""

    def text(node: Node, key: str) -> str:
        value = attributes[node.id].get(key, "")
        if not isinstance(value, str):
            absent = isinstance(value, float) and math.isnan(value)
            value = "" if absent else schema.spelling(node, key)
        lines = filter(None, map(str.strip, value.splitlines()))
        return " ".join(lines) or (node.id if node.group else "")

    def unnamed(key: str) -> Node | None:
        return next((node for node in nodes.values() if not text(node, key)), None)

    keys = list(dict.fromkeys(key for values in attributes.values() for key in values))
    if names == "auto":
        candidates = (key for wanted in NAME_KEYS for key in keys if plain(key) == wanted)
        names = next((key for key in candidates if unnamed(key) is None), None)
    elif names is not None and (node := unnamed(names)):
        others = f" Nodes have {listing(keys, 12) or 'no attributes'}."
        hint = "" if names in keys else suggestion(names, keys) or others
        raise report.refusal(
            f"node {quoted(node.id)} has no {names!r}.{hint} Pass an attribute that every node "
            "has, or names=None to keep the ids.",
            node.line,
        )
    if names is None:
        return {id_: id_ for id_ in nodes}
    return {id_: text(node, names) for id_, node in nodes.items()}


def _drawn(nodes: Mapping[str, Node]) -> dict[str, Point]:
    """Return the centre of each node that yEd has placed."""
    centres = {id_: node.drawing.centre for id_, node in nodes.items() if node.drawing}
    return {id_: centre for id_, centre in centres.items() if centre}


def _nodes_by_id(nodes: Sequence[Node], report: Report) -> dict[str, Node]:
    """Index the nodes. One that is only repeated is still one node, but two may not differ."""

    def content(node: Node) -> object:
        return node.parent, node.extra, node.drawing, [datum[:2] for datum in node.data]

    by_id: dict[str, Node] = {}
    for node in nodes:
        first = by_id.setdefault(node.id, node)
        if first is not node and content(first) != content(node):
            raise report.refusal(
                f"a different node on line {first.line} already has the id {quoted(node.id)}. "
                "Give each its own.",
                node.line,
            )
    return by_id


def _check_edges(edges: Sequence[Edge], nodes: Mapping[str, Node], report: Report) -> None:
    for edge in edges:
        for end in (edge.source, edge.target):
            if end not in nodes:
                hint = suggestion(end[:200], nodes) if len(nodes) <= _MOST_IDS_TO_COMPARE else ""
                raise report.refusal(
                    f"an edge ends at the undeclared node {quoted(end)}.{hint} Add the node or "
                    "remove the edge.",
                    edge.line,
                )
        # yEd calls every graph directed, whatever the drawing shows.
        if edge.directed and edge.drawing and edge.drawing.arrowless:
            cause = (
                "an edge is drawn with no arrow but declared directed, so it is read as one-way. "
                'If links run both ways, set edgedefault="undirected" in the file.'
            )
            report.doubt("arrows", cause, edge.line)


def _ways(edge: Edge, directed: bool) -> list[tuple[str, str]]:
    """Return the edges that stand for this one in a network that is `directed` or not."""
    if directed and not edge.directed and edge.source != edge.target:
        return [(edge.source, edge.target), (edge.target, edge.source)]
    return [(edge.source, edge.target)]


def _empty_network(edges: Sequence[Edge]) -> nx.Graph:
    """Return the simplest kind of graph that can hold every edge."""
    directed = any(edge.directed for edge in edges)
    ways = [
        way if directed else (min(way), max(way)) for edge in edges for way in _ways(edge, directed)
    ]
    if len(set(ways)) < len(ways):
        return nx.MultiDiGraph() if directed else nx.MultiGraph()
    return nx.DiGraph() if directed else nx.Graph()
