"""What the stations of a file are called and where they are, whatever its format."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ...graphs.positions import Point, as_point
from .report import Report, quoted
from .value_types import is_missing, real

Attributes = Mapping[str, Any]

ID_KEYS = ("id", "stationid", "stopid", "nodeid", "code", "stationcode", "stopcode")
# After the two usual names come those of Cytoscape, GTFS, and igraph's key ids.
NAME_KEYS = (
    *("name", "label", "sharedname", "stationname", "stopname", "displayname"),
    *("nodename", "nodelabel", "vname", "vlabel"),
)

_AFFIX = "(?:coord(?:inate)?s?|pos(?:ition)?|location|layout|node|v)?"
# Two attributes form a pair if their names differ only in the axis, as stop_lon and stop_lat do.
_LONGITUDE = re.compile("(.*?)(?:longitude|long|lng|lon)(.*)")
_LATITUDE = re.compile("(.*)(?:latitude|lat)(.*)")
_X = re.compile(f"({_AFFIX})(?:x|easting)({_AFFIX})")
_Y = re.compile(f"({_AFFIX})(?:y|northing)({_AFFIX})")
_POINT_KEYS = ("pos", "position", "coordinates", "coords", "coord", "xy", "geometry")
_POINT_TEXT = re.compile(r"(?:point\s*+z?\s*+)?[(\[]?([^()\[\]!]*)[)\]!]?", re.IGNORECASE)
_CRS_IN_DEGREES = re.compile(
    # A URN or a URL may have a version before the code.
    r"epsg\W{1,3}([\d.]+\W)?(4326|4979|4258|4269|4617|4674|4283|7844|4167|4490|4612|6668)\b"
    r"|longlat|latlong|crs:?84|^wgs ?84$|^geogc",
    re.IGNORECASE,
)
_OSMNX_KEYS = {"osmid", "street_count"}


class _Source(NamedTuple):
    """The attributes that hold a position: two numbers, or one point."""

    keys: tuple[str, ...]
    degrees: bool


def plain(name: str) -> str:
    """Return an attribute's name without case, spaces or punctuation, for comparing."""
    return re.sub(r"[\W_]", "", name.casefold())


def made_distinct(
    texts: Mapping[str, str], lines: Mapping[str, int], report: Report
) -> dict[str, str]:
    """Return the name for each id, with the id appended where names are equal."""
    uses = Counter(texts.values())
    id_of: dict[str, str] = {}
    for id_, text in texts.items():
        name = text if uses[text] == 1 else f"{text} [{id_}]"
        if id_of.setdefault(name, id_) != id_:
            both = f"stations {quoted(id_)} and {quoted(id_of[name])}"
            if line := lines[id_of[name]]:
                both = f"this station and the one on line {line}"
            raise report.refusal(
                f"{both} would both be called {quoted(name)}. Pass names=None to keep the ids.",
                lines[id_],
            )
    return {id_: name for name, id_ in id_of.items()}


def with_ours(attributes: dict[str, Any], prefix: str, **ours: Any) -> dict[str, Any]:
    """Add the reader's attributes that are not None. Any of the file's that clash get a prefix."""
    for name, value in ours.items():
        if name in attributes:
            aside = f"{prefix}_{name}"
            while aside in attributes:
                aside = f"{prefix}_{aside}"
            attributes[aside] = attributes.pop(name)
        if value is not None:
            attributes[name] = value
    return attributes


def station_positions(
    lines: Mapping[str, int],
    attributes: Mapping[str, Attributes],
    graph: Attributes,
    drawn: Mapping[str, Point],
    report: Report,
) -> tuple[dict[str, Point], bool]:
    """Return the position of each node id that has one, and whether they are in degrees.

    One source serves the whole file, so that units are never mixed. The last resort is `drawn`,
    where a diagram shows each node. `lines` gives each id's line in the file, for warnings.
    """
    unplaced: tuple[dict[str, Point], bool] = ({}, False)
    for points, degrees in _candidates(lines, attributes, graph, drawn, report):
        # Tools fill a column that nobody has set with zeros.
        if any(point != (0, 0) for point in points.values()):
            return points, degrees
        if points and not unplaced[0]:
            unplaced = points, degrees
    return unplaced


def _candidates(
    lines: Mapping[str, int],
    attributes: Mapping[str, Attributes],
    graph: Attributes,
    drawn: Mapping[str, Point],
    report: Report,
) -> Iterator[tuple[dict[str, Point], bool]]:
    holders = defaultdict(list)
    for id_, held in attributes.items():
        for key in held:
            holders[key].append(id_)
    for source in _sources(list(holders), graph):
        points = {}
        for id_ in holders[source.keys[0]]:
            values = [attributes[id_].get(key, "") for key in source.keys]
            try:
                if point := _point(values, source.degrees):
                    points[id_] = point
            except (ValueError, OverflowError):
                # A single attribute such as `position` may well mean something else.
                if len(values) == 2:
                    cause = f"{quoted(str(values))} in {quoted(', '.join(source.keys))}"
                    report.doubt("position", f"{cause} is not used as a position.", lines[id_])
        yield _on_earth(points, lines, report) if source.degrees else (points, False)
    yield dict(drawn), False


def _sources(keys: Sequence[str], graph: Attributes) -> list[_Source]:
    """Return the places where positions may be, best first."""
    if crs := str(graph.get("crs", "")).strip():
        # A projected system's text also names the geographic one that it is based on.
        degrees = bool(_CRS_IN_DEGREES.search(crs)) and not crs.lower().startswith("proj")
    else:
        degrees = graph.get("geographic") is True or not _OSMNX_KEYS.isdisjoint(keys)
    points = [(key,) for wanted in _POINT_KEYS for key in keys if plain(key) == wanted]
    return [
        *(_Source(pair, True) for pair in _pairs(keys, _LONGITUDE, _LATITUDE)),
        *(_Source(place, degrees) for place in (*_pairs(keys, _X, _Y), *points)),
    ]


def _pairs(
    keys: Sequence[str], first: re.Pattern[str], second: re.Pattern[str]
) -> list[tuple[str, ...]]:
    """Return the pairs of keys that differ only in their axis, the plainest first."""

    def by_affixes(axis: re.Pattern[str]) -> dict[tuple[str, ...], str]:
        key_of: dict[tuple[str, ...], str] = {}
        for key in keys:
            if match := axis.fullmatch(plain(key)):
                # Letter case counts here, so that a user's X is not paired with Gephi's y.
                key_of.setdefault((*match.groups(), "lower" if key.islower() else "Upper"), key)
                key_of.setdefault((*match.groups(), "mixed case"), key)
        return key_of

    firsts = by_affixes(first)
    seconds = by_affixes(second)
    shared = sorted(firsts.keys() & seconds.keys(), key=lambda a: (len(a[0] + a[1]), a))
    return list(dict.fromkeys((firsts[affixes], seconds[affixes]) for affixes in shared))


def _point(values: list[Any], degrees: bool) -> Point | None:
    """Return the position, or None if it is missing. Raise ValueError if it is something else."""
    if len(values) == 1:
        [value] = values
        if isinstance(value, str) and (match := _POINT_TEXT.fullmatch(value.strip())):
            value = re.split(r"\s*[,;]\s*|\s+", match[1].strip())
        if not isinstance(value, list) or len(value) not in (2, 3):
            return None
        values = value[:2]
    return as_point([_coordinate(value, degrees) for value in values])


def _coordinate(value: Any, degrees: bool) -> float | None:
    if isinstance(value, bool | list | dict | None):
        raise ValueError(value)
    if not isinstance(value, str):
        return float(value)
    if is_missing(value):
        return None
    # A comma before three digits may mark thousands, but no angle is that large.
    if degrees or not re.search(r",\d{3}\s*$", value):
        value = value.replace(",", ".")
    return real(value)


def _on_earth(
    points: dict[str, Point], lines: Mapping[str, int], report: Report
) -> tuple[dict[str, Point], bool]:
    """Drop a few points that cannot be in degrees. If most cannot, they are on a plane."""
    inside = {id_: (x, y) for id_, (x, y) in points.items() if -180 <= x <= 360 and abs(y) <= 90}
    degrees = 2 * len(inside) > len(points)
    outcome = "The station gets no position." if degrees else "Positions are read as x and y."
    for id_, point in points.items():
        if id_ not in inside:
            cause = f"{point} is not a longitude and a latitude. {outcome}"
            report.doubt("range", cause, lines[id_])
    return (inside, True) if degrees else (points, False)
