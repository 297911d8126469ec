"""The network in GeoJSON: points are stations, and lines are links."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import networkx as nx

from ...errors import listing
from ...graphs.positions import Point
from .features import Feature, crs_of, features_of
from .json_stations import Members, check_count, end_keys, identifies, keys_of, station_nodes
from .json_text import as_text
from .links import Link, add_links, is_directed
from .report import Report, quoted
from .snapping import Snapper
from .stations import station_positions

Ends = tuple[str, str]


def geojson_network(
    document: Members,
    more_stations: Sequence[Feature],
    names: str | None,
    directed: bool | None,
    snap: float,
    report: Report,
) -> nx.Graph:
    """Return the network of a GeoJSON object. `more_stations` are points from another file."""
    features = features_of(document, report)
    keys = end_keys([feature.properties for feature in features if feature.point is None])
    lines = [feature for feature in features if _is_link(feature, keys)]
    points = [feature for feature in features if not _is_link(feature, keys)]
    points += more_stations
    ends = _named_ends(lines, keys)
    key = _key_of_points(points, ends)
    if points and key is None and all(line.lines for line in lines):
        # Properties such as 'start' and 'end' may be dates, or the names of streets.
        if ends:
            cause = f"its properties {listing(keys or ())} name none of its points"
            report.doubt("properties", f"{cause}, so lines are matched to stations by position.")
        ends = {}
    stations, places = _stations(points, key, names, report)
    named = {id_ for pair in ends.values() for id_ in pair}
    if stations and (absent := sorted(named - stations.keys())):
        report.doubt("absent", f"it has no point for {listing(absent)}, which its links name.")
    places = _places_of_ends(lines, ends) | places
    stations |= {id_: {} for pair in ends.values() for id_ in pair if id_ not in stations}
    if not places:
        places = _unnamed_ends(lines, report)
        stations |= {id_: {} for id_ in places}
    if not stations:
        raise report.refusal("it has no stations: no points, and no lines.")
    check_count(len(stations), report)

    crs = crs_of(document)
    located = {id_: {"pos": list(place)} for id_, place in places.items()}
    positions, geographic = station_positions(
        dict.fromkeys(places, 0), located, {"crs": crs}, {}, report
    )
    node_of = station_nodes(stations, positions, names, report)
    snapper = None
    links = []
    for line in lines:
        attributes = dict(line.properties)
        if line.number in ends:
            origin, destination = ends[line.number]
            pairs = [(node_of[origin][0], node_of[destination][0])]
            for name in keys or ():
                del attributes[name]
        elif line.lines:
            if snapper is None:
                place_of = {node_of[id_][0]: place for id_, place in places.items()}
                snapper = Snapper(place_of, geographic, snap, report)
            pairs = snapper.links(line)
        else:
            raise report.refusal(f"feature {line.number} has no line, and names only one end.")
        links += [Link(*pair, attributes) for pair in pairs]

    if directed is None:
        directed = is_directed(links, matrix=False, report=report)
    network = nx.DiGraph() if directed else nx.Graph()
    network.graph.update(geographic=geographic, crs=crs)
    network.add_nodes_from(node_of.values())
    add_links(network, links)
    if alone := list(nx.isolates(network)):
        report.doubt(
            "alone",
            f"no link reaches {listing(alone)}. A line joins the two stations that its properties "
            "name or, if they name none, every station within `snap` of one of its vertices.",
        )
    return network


def _is_link(feature: Feature, keys: Ends | None) -> bool:
    """Return whether a feature is a line, or has no geometry but names an end."""
    names_an_end = any(as_text(feature.properties.get(key)) for key in keys or ())
    return bool(feature.lines) or (feature.point is None and names_an_end)


def _named_ends(lines: Sequence[Feature], keys: Ends | None) -> dict[int, Ends]:
    """Return the stations of each line whose properties name both, by the line's number."""
    if keys is None:
        return {}
    ends = {}
    for line in lines:
        origin, destination = (as_text(line.properties.get(key)) for key in keys)
        if origin and destination:
            ends[line.number] = origin, destination
    return ends


def _key_of_points(points: Sequence[Feature], ends: Mapping[int, Ends]) -> str | None:
    """Return the property of the points that holds the most of the stations that lines name."""
    wanted = {id_ for pair in ends.values() for id_ in pair}
    held: dict[str, set[str]] = defaultdict(set)
    for point in points:
        for key, value in point.properties.items():
            if (text := as_text(value)) in wanted:
                held[key].add(text)
    keys = [key for key in keys_of([point.properties for point in points]) if key in held]
    return max(keys, key=lambda key: len(held[key]), default=None)


def _stations(
    points: Sequence[Feature], key: str | None, names: str | None, report: Report
) -> tuple[dict[str, Members], dict[str, Point]]:
    """Return the properties and the place of each station. Lines refer to its `key`, if any."""
    ids = [_id_of(feature.properties, key, names) for feature in points]
    places_of = defaultdict(set)
    for id_, feature in zip(ids, points, strict=True):
        if feature.point is not None:
            places_of[id_].add(feature.point)
    stations: dict[str, Members] = {}
    places: dict[str, Point] = {}
    for id_, (number, properties, point, _) in zip(ids, points, strict=True):
        if point is None and not id_:
            report.doubt("empty", f"feature {number} has no geometry, id or name. It is left out.")
            continue
        if point is not None and not id_:
            id_ = _coordinates(point)
            advice = f" To name it, pass names= with one of {listing(properties)}."
            cause = f"feature {number} has no id or name, so its id is {quoted(id_)}."
            report.doubt("unnamed", cause + advice * bool(properties))
        elif point is not None and len(places_of[id_]) > 1:
            cause = f"feature {number} and a point elsewhere are both {quoted(id_)}."
            if key is not None:
                raise report.refusal(f"{cause} Lines that name it could mean either: rename one.")
            id_ = _coordinates(point)
            report.doubt("namesakes", f"{cause} They stay apart, with their coordinates as ids.")
        # An interchange is often listed once for each of its lines.
        stations[id_] = properties | stations.get(id_, {})
        if point is not None:
            places[id_] = point
    return stations, places


def _id_of(properties: Members, key: str | None, names: str | None) -> str:
    """Return a point's `key`, or else its id or its name, or "" if it has none."""
    candidates = [key, *filter(identifies, keys_of([properties])), names]
    texts = (as_text(properties.get(name)) for name in candidates if name is not None)
    return next(filter(None, texts), "")


def _places_of_ends(lines: Sequence[Feature], ends: Mapping[int, Ends]) -> dict[str, Point]:
    """Return where the stations that lines name are, going by the ends of those lines.

    A line may be drawn from its destination, so a station is where most of its lines have an end.
    """
    votes: dict[str, Counter[Point]] = defaultdict(Counter)
    for line in lines:
        if line.number in ends and line.lines:
            tips = _tips(line)
            origin, destination = ends[line.number]
            # Of places with equal votes, the first is taken.
            votes[origin].update(tips)
            votes[destination].update(tips[::-1])
    places = {}
    taken = set()
    for id_ in sorted(votes, key=lambda id_: (-max(votes[id_].values()), -len(votes[id_]))):
        ranked = [place for place, _ in votes[id_].most_common()]
        places[id_] = next((place for place in ranked if place not in taken), ranked[0])
        taken.add(places[id_])
    return places


def _tips(line: Feature) -> list[Point]:
    """Return the ends of a feature's lines, without those at which two of its parts meet."""
    uses = Counter(part[end] for part in line.lines for end in (0, -1))
    return [place for place, count in uses.items() if count == 1] or list(uses)


def _unnamed_ends(lines: Sequence[Feature], report: Report) -> dict[str, Point]:
    """Return the ends of the lines as stations, for a file that places none."""
    places = {_coordinates(tip): tip for line in lines for tip in _tips(line)}
    if places:
        report.doubt(
            "unnamed",
            "it has no points, so the ends of its lines are the stations, named by their "
            "coordinates. To name them, pass `stations`, a GeoJSON file of points.",
        )
    return places


def _coordinates(point: Point) -> str:
    return ", ".join(map(as_text, point))
