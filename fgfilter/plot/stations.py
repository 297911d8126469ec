"""A graph seen as places and the links between them."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import networkx as nx

from ..graphs.positions import known_positions
from ..transport.builder import Segment


class Stations(NamedTuple):
    """What a map shows.

    Attributes
    ----------
    graph : networkx.Graph
        The stations and their links, undirected and simple.
    segments : dict
        The (origin, destination) of each segment's name, with None at a stub's open end.
    counters : dict
        The (station, flow) of each factor's name.
    closed : list
        The closed links.
    """

    graph: nx.Graph
    segments: dict[Hashable, Segment]
    counters: dict[Hashable, tuple[Hashable, str]]
    closed: list[Segment]


def is_model(G: nx.Graph) -> bool:
    """Tell a model from a network of stations."""
    return any("emission" in own or "states" in own for own in G.nodes.values())


def is_transport_model(G: nx.Graph) -> bool:
    """Tell whether every node is a segment, or a station's factor."""
    return is_model(G) and all(
        ({"station", "flow"} if "emission" in own else {"origin", "destination"}) <= own.keys()
        for own in G.nodes.values()
    )


def stations_of(G: nx.Graph) -> Stations:
    """Return the stations of a network or a transport model. Any other model is its own map."""
    if is_transport_model(G):
        return _of_transport_model(G)
    graph = nx.Graph(geographic=G.graph.get("geographic"))
    graph.add_nodes_from(G.nodes(data=True))
    links = [(u, v) for u, v in G.edges() if u != v]
    graph.add_edges_from(links)
    if is_model(G):
        return Stations(graph, {}, {}, [])

    # These are the names that transport_graph gives, so its results can be drawn on the network.
    ways = links if G.is_directed() else links + [(v, u) for u, v in links]
    segments: dict[Hashable, Segment] = {f"{u}->{v}": (u, v) for u, v in ways}
    origins, destinations = {u for u, _ in ways}, {v for _, v in ways}
    segments.update({f"{s}->": (s, None) for s in G if s not in origins})
    segments.update({f"->{s}": (None, s) for s in G if s not in destinations})
    counters: dict[Hashable, tuple[Hashable, str]] = {
        f"{station}:{flow}": (station, flow) for flow in ("in", "out") for station in G
    }
    return Stations(graph, segments, counters, [])


def _of_transport_model(G: nx.Graph) -> Stations:
    graph = nx.Graph(geographic=G.graph.get("geographic"))
    positions = known_positions(G)
    segments, counters, closed = {}, {}, {}
    for node, own in G.nodes(data=True):
        if "emission" in own:
            counters[node] = own["station"], own["flow"]
            graph.add_node(own["station"], **({"pos": own["pos"]} if node in positions else {}))
        else:
            segments[node] = own["origin"], own["destination"]
    for node, ends in segments.items():
        graph.add_nodes_from(end for end in ends if end is not None)
        if None not in ends:
            graph.add_edge(*ends)
            if "open_transition" in G.nodes[node]:
                closed[frozenset(ends)] = ends
    return Stations(graph, segments, counters, list(closed.values()))
