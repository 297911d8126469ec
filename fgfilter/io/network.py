"""Networks of stations, from GraphML."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx

from ..errors import FileFormatError, suggestion
from ..graphs.positions import Point, as_point

Nodes = Mapping[str, Mapping[str, Any]]

_NAME_KEYS = ("name", "label")
_GEOGRAPHIC_KEYS = (("lon", "lat"), ("longitude", "latitude"), ("lng", "lat"))


def read_network(path: str | os.PathLike[str], names: str | None = "auto") -> nx.Graph:
    """Read a network of stations from a GraphML file.

    Parameters
    ----------
    path : str or path-like
        The file.
    names : str or None, default "auto"
        The node attribute that names the stations. "auto" takes `name` or `label` if every node
        has it, and otherwise the ids. None keeps the ids. Equal names get ``" [id]"`` appended.

    Returns
    -------
    networkx graph
        Directed if the file is, and a multigraph if it has parallel edges. Each node keeps its
        attributes and gains `graphml_id`. It also gains `pos` if it has coordinates: longitude
        and latitude where the file has those, which sets ``graph["geographic"]``, or else `x`
        and `y`.

    Raises
    ------
    FileFormatError
        If the file cannot be read, has no nodes, or has a node without the attribute `names`.

    Examples
    --------
    >>> from importlib.resources import files
    >>> import fgfilter as fg
    >>> network = fg.read_network(files("fgfilter.cli") / "london.graphml")
    >>> sorted(network["Bank"])
    ['Liverpool Street', 'London Bridge', 'Monument']
    >>> network.nodes["Bank"]["pos"]
    (-0.0886, 51.5133)
    """
    raw = _parse(path)
    defaults = raw.graph.get("node_default", {})
    nodes = {id_: {**defaults, **own} for id_, own in raw.nodes(data=True)}
    name_of = _station_names(nodes, names, path)
    positions, geographic = _positions(nodes)

    network = nx.relabel_nodes(raw, name_of)
    network.graph["geographic"] = geographic
    for id_, attributes in nodes.items():
        station = network.nodes[name_of[id_]]
        station.update(attributes, graphml_id=id_)
        if id_ in positions:
            station["pos"] = positions[id_]
    return network


def _parse(path: str | os.PathLike[str]) -> nx.Graph:
    try:
        graph = nx.read_graphml(path)
    except OSError as error:
        raise FileFormatError(f"Cannot read {path}: {error.strerror or error}.") from error
    except (ParseError, nx.NetworkXError, ValueError, LookupError, EOFError) as error:
        raise FileFormatError(f"Cannot read {path} as GraphML: {error}.") from error
    if not graph:
        raise FileFormatError(f"{path} has no nodes.")
    return graph


def _station_names(nodes: Nodes, names: str | None, path: object) -> dict[str, str]:
    keys = list(dict.fromkeys(key for attributes in nodes.values() for key in attributes))
    if names == "auto":
        candidates = (key for wanted in _NAME_KEYS for key in keys if key.casefold() == wanted)
        names = next((key for key in candidates if all(_texts(nodes, key).values())), None)
    if names is None:
        return {id_: id_ for id_ in nodes}

    texts = _texts(nodes, names)
    for id_, text in texts.items():
        if not text:
            hint = "" if names in keys else suggestion(names, keys)
            raise FileFormatError(
                f"Node {id_!r} of {path} has no {names!r}.{hint} Pass an attribute that every "
                "node has, or names=None to keep the ids."
            )
    uses = Counter(texts.values())
    name_of = {id_: text if uses[text] == 1 else f"{text} [{id_}]" for id_, text in texts.items()}
    name, count = Counter(name_of.values()).most_common(1)[0]
    if count > 1:
        raise FileFormatError(
            f"Two stations of {path} would both be called {name!r}. Pass names=None to keep the "
            "ids."
        )
    return name_of


def _texts(nodes: Nodes, key: str) -> dict[str, str]:
    return {id_: str(attributes.get(key, "")).strip() for id_, attributes in nodes.items()}


def _positions(nodes: Nodes) -> tuple[dict[str, Point], bool]:
    """Return the positions, and whether they are in degrees.

    One pair of attributes serves the whole file, so that units are never mixed.
    """
    folded = {id_: {k.casefold(): v for k, v in own.items()} for id_, own in nodes.items()}
    for keys in (*_GEOGRAPHIC_KEYS, ("x", "y")):
        points = {id_: as_point([own.get(key) for key in keys]) for id_, own in folded.items()}
        if found := {id_: point for id_, point in points.items() if point}:
            return found, keys in _GEOGRAPHIC_KEYS
    return {}, False
