"""The traffic model of Rimella and Whiteley, on any network of stations."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import networkx as nx
import numpy as np

from ..chains.matrix import sticky
from ..emissions.families.poisson import Poisson
from ..errors import ModelError, whole_number
from ..graphs.assembly import add_factor, add_variable, check_emission, check_graph
from ..graphs.positions import known_positions, middle
from ..graphs.views import in_order
from .links import merged_attributes

Segment = tuple[Hashable, Hashable]

_FLOWS = ("in", "out")
_SPELLINGS = ("ids", "graphml_id", "name", "label")
_UNFITTED_POISSON = Poisson()


def transport_graph(
    network: nx.Graph,
    states: int | Sequence[Any] = 4,
    emission: Callable[..., Any] = _UNFITTED_POISSON,
    flows: str | Iterable[str] = _FLOWS,
) -> nx.Graph:
    """Build a model of passenger flows from a network of stations.

    Each directed segment is a variable ``"A->B"``: how busy it is. Factor ``"A:in"`` counts the
    people who enter the system at A, and depends on the segments that leave A. Factor ``"A:out"``
    counts those who leave it, and depends on the segments that arrive. This is the model of the
    London Underground in [1]_. A factor that would have no segment gets a stub, ``"A->"`` or
    ``"->A"``, so that its counts are still modelled.

    Parameters
    ----------
    network : networkx.Graph
        The stations, each with an optional `pos`. A directed edge is one segment, and an undirected
        edge is a segment each way. Parallel edges are one segment, and self-loops are dropped.
    states : int or sequence, default 4
        The levels of every segment: a count, or the values.
    emission : callable, default ``Poisson()``
        The emission of every factor. `fit` learns each factor's parameters separately.
    flows : str or iterable of str, default ("in", "out")
        Which counts are observed: "in", "out" or both.

    Returns
    -------
    networkx.Graph
        Variables have `origin` and `destination` (None at a stub's open end), a sticky `transition`
        and a uniform `initial`. Factors have `station` and `flow`, and come in station order: every
        "in", then every "out". Where positions are known, a factor's `pos` is its station's, and a
        variable's is the middle of its segment. A factor's `aliases` list its station's other
        spellings, if it has any in `ids`, `graphml_id`, `name` or `label`, and it keeps its
        station's lists `ids` and `stop_codes`. A variable's `link` is a dict of its edge's
        attributes, if it has any that are text, numbers or lists of them. Where parallel edges
        differ, it holds a list of their values.

    Raises
    ------
    ModelError
        If an argument is not valid, or two nodes of the model would have the same name.

    See Also
    --------
    fgfilter.read_network : Reads the network from a file.
    fgfilter.read_counts : Reads the observations for this model.
    fgfilter.close_segment : Closes a link of the model.
    fgfilter.add_segment : Adds a link to the model.
    fgfilter.station_groups : Groups the stations by an attribute of their links.
    fgfilter.plot.network : Draws the model as a map.

    References
    ----------
    .. [1] L. Rimella and N. Whiteley, "Exploiting locality in high-dimensional factorial hidden
       Markov models", Journal of Machine Learning Research 23, 2022. Section 4.3.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> list(fg.transport_graph(nx.path_graph("AB")))
    ['A->B', 'B->A', 'A:in', 'B:in', 'A:out', 'B:out']
    >>> list(fg.transport_graph(nx.DiGraph([("A", "B")]), flows=["in"]))
    ['A->B', 'B->', 'A:in', 'B:in']
    """
    check_graph(network, "network")
    network = in_order(network)
    if any(callable(given) for _, given in network.nodes(data="emission")):
        raise ModelError("network is already a model. Pass the graph of stations.")
    check_emission(emission)
    flows = _checked_flows(flows)
    start = _starting_attributes(states)
    positions = known_positions(network)

    G = nx.Graph()
    if network.graph.get("geographic"):
        G.graph["geographic"] = True
    observed_by: dict[tuple[Hashable, str], list[str]] = defaultdict(list)
    for origin, destination in _segments(network, flows):
        name = "->".join("" if end is None else str(end) for end in (origin, destination))
        place = middle((origin, destination), positions)
        add_variable(G, name, {**start, "origin": origin, "destination": destination, **place})
        # They are kept apart, so that an edge's `states` or `fixed` cannot change the model.
        if link := merged_attributes(_edges_between(network, origin, destination)):
            G.nodes[name]["link"] = link
        observed_by[origin, "in"].append(name)
        observed_by[destination, "out"].append(name)
    for flow in flows:
        for station in network:
            name = f"{station}:{flow}"
            segments = observed_by[station, flow]
            place = middle((station,), positions)
            add_factor(G, name, emission, segments, station=station, flow=flow, **place)
            if aliases := _aliases(station, network.nodes[station]):
                G.nodes[name]["aliases"] = aliases
            # A column of counts may say that it holds ids, or the codes on a stop's sign.
            for key in ("ids", "stop_codes"):
                if isinstance(labels := network.nodes[station].get(key), list) and labels:
                    G.nodes[name][key] = [str(label) for label in labels]
    return G


def _edges_between(
    network: nx.Graph, origin: Hashable, destination: Hashable
) -> list[Mapping[str, Any]]:
    """Return the attributes of each edge that a segment stands for. A stub has none."""
    edges = network.get_edge_data(origin, destination, default={})
    return list(edges.values()) if network.is_multigraph() else [edges]


def _aliases(station: Hashable, attributes: Mapping[str, Any]) -> list[str]:
    """Return the other ways in which a file of counts may name a station."""
    spellings: list[Any] = []
    for value in map(attributes.get, _SPELLINGS):
        spellings += value if isinstance(value, list | tuple) else [value]
    texts = (str(value) for value in spellings if isinstance(value, str | Integral))
    return [text for text in dict.fromkeys(texts) if text not in ("", str(station))]


def _segments(network: nx.Graph, flows: Sequence[str]) -> list[Segment]:
    segments = [(u, v) for u, v in network.edges() if u != v]
    if not network.is_directed():
        segments += [(v, u) for u, v in segments]
    origins = {u for u, _ in segments}
    destinations = {v for _, v in segments}
    if "in" in flows:
        segments += [(station, None) for station in network if station not in origins]
    if "out" in flows:
        segments += [(None, station) for station in network if station not in destinations]
    return list(dict.fromkeys(segments))


def _checked_flows(flows: str | Iterable[str]) -> list[str]:
    given = list(flows) if isinstance(flows, Iterable) and not isinstance(flows, str) else [flows]
    if not given or any(flow not in _FLOWS for flow in given):
        raise ModelError(f"flows must hold 'in', 'out' or both, not {flows!r}.")
    return [flow for flow in _FLOWS if flow in given]


def _starting_attributes(states: Any) -> dict[str, Any]:
    if isinstance(states, np.ndarray):
        states = states.tolist()
    if isinstance(states, Sequence) and not isinstance(states, str) and states:
        states, count = list(states), len(states)
    else:
        states = count = whole_number(states, "states, unless it is a sequence of values,", 1)
    return {"states": states, "transition": sticky(count).tolist(), "initial": [1 / count] * count}
