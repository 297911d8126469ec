"""The network in node-link JSON, as networkx and d3 write it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import networkx as nx

from ...errors import listing
from .json_stations import Members, check_count, end_keys, identifies, keys_of, station_nodes
from .json_text import as_text, objects_in, shown
from .links import Link, add_links, is_directed
from .report import Report, quoted
from .stations import station_positions, with_ours


class _Reading(NamedTuple):
    """One way to match the ends of links to nodes: by the member `key`, or else by position."""

    key: str | None
    places: list[int]

    def __str__(self) -> str:
        return "positions in 'nodes', from 0" if self.key is None else f"values of {self.key!r}"


def node_link_network(
    document: Members, names: str | None, directed: bool | None, report: Report
) -> nx.Graph:
    """Return the network of an object with a list of nodes and a list of links."""
    nodes = _nodes(document, report)
    links = _links(document, report)
    ends = _take_ends(links, report)
    reading = _reading(nodes, ends, report)
    ids = _ids(nodes, reading.key, report)
    stations = dict(zip(ids, nodes, strict=True))
    about = document.get("graph")
    about = about if isinstance(about, dict) else {}
    positions, geographic = station_positions(dict.fromkeys(ids, 0), stations, about, {}, report)
    node_of = station_nodes(stations, positions, names, report)
    named = [node_of[ids[place]][0] for place in reading.places]
    edges = list(map(Link, named[::2], named[1::2], links))

    if directed is None:
        directed = _flag(document, "directed", report)
    if directed is None:
        directed = is_directed(edges, matrix=False, report=report)
    if _flag(document, "multigraph", report):
        network = nx.MultiDiGraph() if directed else nx.MultiGraph()
        for link in links:
            link.pop("key", None)  # It only tells parallel edges apart.
    else:
        network = nx.DiGraph() if directed else nx.Graph()
    if about.get("geographic") == geographic:
        del about["geographic"]
    network.graph.update(with_ours(about, "json", geographic=geographic))
    network.add_nodes_from(node_of.values())
    add_links(network, edges)
    return network


def _nodes(document: Members, report: Report) -> list[Members]:
    if isinstance(document["nodes"], list):
        check_count(len(document["nodes"]), report)
        # A list of bare names is a list of ids.
        document["nodes"] = [
            {"id": node} if isinstance(node, str | int) else node for node in document["nodes"]
        ]
    nodes = objects_in(document, "nodes", report)
    if not nodes:
        raise report.refusal("it has no nodes.")
    return nodes


def _links(document: Members, report: Report) -> list[Members]:
    lists = {
        key: objects_in(document, key, report) for key in ("links", "edges") if key in document
    }
    if not lists:
        raise report.refusal(
            f"it has 'nodes' but no 'links' or 'edges'. Its members are {listing(document, 12)}."
        )
    filled = [links for links in lists.values() if links]
    if len(filled) == 2 and filled[0] != filled[1]:
        raise report.refusal("it has both 'links' and 'edges', and they differ. Remove one.")
    return filled[0] if filled else []


def _take_ends(links: Sequence[Members], report: Report) -> list[Any]:
    """Remove the ends from the links, and return them: a source, its target, the next source..."""
    keys = end_keys(links) or ("source", "target")
    ends = []
    for number, link in enumerate(links, start=1):
        for key in keys:
            end = link.pop(key, None)
            if isinstance(end, dict):
                # d3 puts the node itself in the place of each end, once it has run.
                end = end.get("id", end.get("index"))
            if not as_text(end):
                raise report.refusal(f"link {number} has no {key!r}. It needs a node at each end.")
            ends.append(end)
    return ends


def _reading(nodes: Sequence[Members], ends: Sequence[Any], report: Report) -> _Reading:
    """Return how the links name their nodes, with a warning if another way gives other links."""
    readings = _readings(nodes, ends)
    best = next(readings, None)
    if best is None:
        key = next(iter(keys_of(nodes)), "id")
        _ids(nodes, key, report)
        known = {as_text(node.get(key)) for node in nodes}
        positions = _positions(nodes)
        strange = [at for at, end in enumerate(ends) if as_text(end) not in known]
        at = next((at for at in strange if as_text(ends[at]) not in positions), strange[0])
        raise report.refusal(
            f"link {at // 2 + 1} ends at the undeclared node {shown(ends[at])}. Add the node or "
            "remove the link."
        )
    if best.key == "id" and _are_ids(nodes, ends):
        return best
    if rival := next((other for other in readings if other.places != best.places), None):
        cause = f"the ends of its links are read as {best}, but could also be {rival}."
    elif best.key is None and any(as_text(node.get("id")).isdecimal() for node in nodes):
        cause = f"some ends of its links are no node's id, so all are read as {best}."
    else:
        return best
    report.doubt("ends", f"{cause} If that is wrong, write each end exactly as its node's 'id'.")
    return best


def _positions(nodes: Sequence[Members]) -> set[str]:
    return set(map(str, range(len(nodes))))


def _are_ids(nodes: Sequence[Members], ends: Sequence[Any]) -> bool:
    """Return whether the ends are ids as they stand: the number 1 is not the text "1"."""
    ids = {repr(node.get("id")) for node in nodes}
    return ids.issuperset(map(repr, ends))


def _readings(nodes: Sequence[Members], ends: Sequence[Any]) -> Iterator[_Reading]:
    """Yield every way in which each end names one node, the most usual first."""
    texts = [as_text(end) for end in ends]

    def by_member(key: str) -> Iterator[_Reading]:
        place_of = {as_text(node.get(key)): place for place, node in enumerate(nodes)}
        # Ids that repeat are refused later, by name.
        distinct = key == "id" or len(place_of) == len(nodes)
        if distinct and "" not in place_of and place_of.keys() >= set(texts):
            yield _Reading(key, [place_of[text] for text in texts])

    yield from by_member("id")
    if _positions(nodes).issuperset(texts):
        yield _Reading(None, [int(text) for text in texts])
    for key in keys_of(nodes[:1]):
        if key != "id":
            yield from by_member(key)


def _ids(nodes: Sequence[Members], key: str | None, report: Report) -> list[str]:
    """Return each node's `key`. With no key, take an id or a name, or else the node's position."""
    if key is None:
        for candidate in filter(identifies, keys_of(nodes)):
            ids = [as_text(node.get(candidate)) for node in nodes]
            if len(set(ids) - {""}) == len(nodes):
                return ids
        return [str(place) for place in range(len(nodes))]
    number_of: dict[str, int] = {}
    for number, node in enumerate(nodes, start=1):
        id_ = as_text(node.get(key))
        if not id_:
            raise report.refusal(f"node {number} has no {key!r}.")
        if number_of.setdefault(id_, number) != number:
            raise report.refusal(
                f"nodes {number_of[id_]} and {number} both have the {key} {quoted(id_)}. Give each "
                "its own."
            )
    return list(number_of)


def _flag(document: Members, name: str, report: Report) -> bool | None:
    value = document.get(name)
    if value not in (None, True, False):
        raise report.refusal(f"its {name!r} is {shown(value)}. Write true or false, unquoted.")
    return None if value is None else bool(value)
