"""Tell the format of a file of stations, and hand it to that format's reader."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from zipfile import ZipFile

import networkx as nx

from ...errors import described, listing, require_path, warn
from ...runtime.collector import collector_paused
from ..tables.encodings import is_encoding
from ..tables.packing import ZIP
from .elements import parse
from .features import TYPES, Feature, features_of
from .geojson import geojson_network
from .graphml import graphml_network
from .gtfs import Choice, Feed, open_archive, read_feed
from .json_text import is_json, parse_json
from .link_tables import read_links, station_table
from .node_link import node_link_network
from .records import Columns, read_cells
from .report import Report
from .snapping import SNAP
from .xml_text import as_xml, is_xml, read_content

_XML_SUFFIXES = (".graphml", ".graphmlz", ".xml")
_JSON_SUFFIXES = (".json", ".geojson")


def read_network(
    path: str | os.PathLike[str],
    names: str | None = "auto",
    *,
    graph: str | int | None = None,
    routes: Choice = None,
    modes: Choice = None,
    stations: str | os.PathLike[str] | None = None,
    directed: bool | None = None,
    encoding: str | None = None,
    snap: float | None = None,
) -> nx.Graph:
    """Read a network of stations from GraphML, GTFS, GeoJSON, node-link JSON or a table.

    GraphML is what yEd, Gephi, igraph, OSMnx, Cytoscape, graph-tool, TinkerPop and networkx write,
    plain or packed with gzip, bzip2 or xz. Nested graphs are flattened. The stations of a feed are
    the stops that its trips call at, merged into their parent stations, and a directed link joins
    consecutive ones. A table holds pairs of stations, or an adjacency matrix. In GeoJSON, points
    are stations and lines are links. Node-link JSON is what networkx and d3 write.

    Parameters
    ----------
    path : str or path-like
        The file, with any suffix, or the folder of a feed.
    names : str or None, default "auto"
        The node attribute that names the stations. "auto" takes a name or label if every node
        has one, and otherwise the ids. None keeps the ids. Equal names get `" [id]"` appended.
        In a feed or a table of stations it is a column. There and in JSON, a station with no name
        keeps its id. The stops of a feed that have one value in a column named here become one
        station, at their centre, with a warning if they span over 1 km.
    graph : str or int, optional
        Which graph to read from a file that holds several: its id, or its position from 0. Of
        several feeds, the folder or its position.
    routes : str or iterable of str, optional
        The routes of a feed to keep, by id, short name or long name. An id outranks another
        route's name, with a warning.
    modes : str, int or iterable of them, optional
        The modes of a feed to keep: "tram", "subway" (or "metro"), "rail", "bus", "ferry",
        "cable-tram", "aerial-lift", "funicular", "trolleybus", "monorail", "air", "taxi" or a
        `route_type`. A name or a basic type includes the extended types: 3 matches 704. With
        `routes`, a route must match both.
    stations : str or path-like, optional
        For a table of links, a table with the id, name and position of each station. For GeoJSON,
        a second GeoJSON file, with the points.
    directed : bool, optional
        Whether the links of a table or of JSON are one-way. By default a matrix's are, and
        node-link JSON may say so itself. Other links are two-way, unless half or more of them are
        listed in both directions.
    encoding : str, optional
        The encoding of a file that is not UTF-8 and does not say what it is. By default
        Windows-1252, with a warning, and such GraphML is refused.
    snap : float, optional
        How far a vertex of a GeoJSON line may be from a station and still call at it: in metres,
        or in the units of a projected `crs`. By default 1. A line whose properties name its two
        stations, such as `from` and `to`, joins those wherever it is drawn.

    Returns
    -------
    networkx.Graph
        From a feed or a table, each node has `name`, the list `ids` and, if it is known, `pos`.
        The nodes and edges of a feed also have the list `routes`, and a station has the list
        `stop_codes` if the feed gives it any. From GraphML, the graph is
        directed if any edge is, and then an undirected edge runs both ways. It is a multigraph if
        it has parallel edges. Each node keeps its attributes and gains `graphml_id`, and
        `graphml_parent` inside a group. It also gains `pos` if it has coordinates: longitude and
        latitude where the file has those, which sets `graph["geographic"]`, or else x and y.
        An attribute of the file that has one of these names gets `graphml_` in front. From JSON,
        each node keeps its attributes and gains `ids` and `pos`. Edges keep the attributes of their
        links. Where several links become one edge, an attribute in which they differ is a list.

    Raises
    ------
    FileFormatError
        If the file is unreadable, ambiguous or past a limit, such as 256 MiB once unpacked, or
        has no nodes, a hyperedge, an edge to an undeclared node, an XML entity definition or a
        node without the attribute `names`. Also if an option is for another format, or names a
        route or mode that the feed lacks.

    Warns
    -----
    UserWarning
        If the network is clear but a detail is not, such as a value that does not fit its type.

    See Also
    --------
    fgfilter.transport_graph : Turn the network into a model of passenger flows.
    fgfilter.read_counts : Read the counts at its stations.
    fgfilter.plot.network : Draw it.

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
    require_path(path, "read")
    report = Report(path)
    _check_options(stations, directed, encoding, snap, report)
    of_feeds = {"routes": routes, "modes": modes}
    of_tables = {"stations": stations, "directed": directed}
    of_geojson = {"snap": snap}
    suffix = Path(path).suffix.lower()
    with collector_paused():
        store: Path | ZipFile | None = Path(path) if os.path.isdir(path) else None
        content = b"" if store else read_content(path, report)
        if content.startswith(ZIP):
            archive = open_archive(content, report)
            store = None if "xl/workbook.xml" in archive.namelist() else archive
        if store is not None:
            feed = Feed(store, graph, encoding, report)
            _refuse_given(of_tables | of_geojson, "a GTFS feed", report)
            network = read_feed(feed, names, routes, modes, report)
        elif is_xml(content) or suffix in _XML_SUFFIXES:
            _refuse_given(of_feeds | of_tables | of_geojson, "GraphML", report)
            document = parse(as_xml(content, encoding, report), report)
            network = graphml_network(document, graph, names, report)
        elif is_json(content) or (suffix in _JSON_SUFFIXES and b"{" in content):
            _refuse_given({**of_feeds, "graph": graph}, "JSON", report)
            network = _json_network(content, names, stations, directed, encoding, snap, report)
        else:
            _refuse_given({**of_feeds, **of_geojson, "graph": graph}, "a table", report)
            grid = read_cells(content, report, encoding)
            table = None
            if stations is not None:
                table = _stations_in(stations, encoding, report.about(stations))
            network = read_links(grid, table, names, directed, report)
    for doubt in report.doubts():
        warn(doubt)
    return network


def _json_network(
    content: bytes,
    names: str | None,
    stations: str | os.PathLike[str] | None,
    directed: bool | None,
    encoding: str | None,
    snap: float | None,
    report: Report,
) -> nx.Graph:
    document = parse_json(content, encoding, report)
    if document.get("type") in TYPES:
        points = [] if stations is None else _points_in(stations, encoding, report.about(stations))
        snap = SNAP if snap is None else snap
        return geojson_network(document, points, names, directed, snap, report)
    if "nodes" in document:
        _refuse_given({"stations": stations, "snap": snap}, "node-link JSON", report)
        return node_link_network(document, names, directed, report)
    raise report.refusal(
        "it is JSON, but neither GeoJSON, with the 'type' \"FeatureCollection\", nor node-link "
        f"JSON, with 'nodes' and 'links'. It has {listing(document, 12) or 'nothing'}."
    )


def _points_in(path: str | os.PathLike[str], encoding: str | None, report: Report) -> list[Feature]:
    content = read_content(path, report)
    document = parse_json(content, encoding, report) if is_json(content) else {}
    if document.get("type") not in TYPES:
        raise report.refusal("the stations of a GeoJSON network must be in GeoJSON too.")
    return [feature for feature in features_of(document, report) if not feature.lines]


def _stations_in(path: str | os.PathLike[str], encoding: str | None, report: Report) -> Columns:
    return station_table(read_cells(read_content(path, report), report, encoding), report)


def _check_options(
    stations: object, directed: object, encoding: object, snap: object, report: Report
) -> None:
    if stations is not None:
        require_path(stations, "read the stations from")
    if directed not in (None, True, False):
        raise report.refusal(f"`directed` must be True, False or None, not {described(directed)}.")
    if encoding is not None and not is_encoding(encoding):
        raise report.refusal(f"the encoding {described(encoding)} is unknown.")
    if snap is not None and not (isinstance(snap, Real) and 0 <= float(snap) < math.inf):
        raise report.refusal(f"`snap` must be a distance of 0 or more, not {described(snap)}.")


def _refuse_given(options: Mapping[str, object], kind: str, report: Report) -> None:
    for name, value in options.items():
        if value is not None:
            raise report.refusal(f"it is {kind}, to which `{name}` does not apply. Leave it out.")
