"""The features of a GeoJSON file (RFC 7946), as points and lines on a plane or on the Earth."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

from ...graphs.positions import Point, as_point
from .json_stations import Members
from .json_text import as_text, objects_in, shown
from .report import Report

_POINTS = ("Point", "MultiPoint")
_LINES = ("LineString", "MultiLineString")
_AREAS = ("Polygon", "MultiPolygon")
TYPES = ("FeatureCollection", "Feature", "GeometryCollection", *_POINTS, *_LINES, *_AREAS)


class Feature(NamedTuple):
    """A feature: its number from 1, its properties with its `id`, and a point, lines or neither."""

    number: int
    properties: Members
    point: Point | None
    lines: list[list[Point]]


def features_of(document: Members, report: Report) -> list[Feature]:
    """Return the features of a GeoJSON object of any type. Areas are left out, with a warning."""
    items = [document]
    if document["type"] == "FeatureCollection":
        items = objects_in(document, "features", report)
    elif document["type"] == "GeometryCollection":
        items = objects_in(document, "geometries", report)
    features = []
    for number, item in enumerate(items, start=1):
        is_geometry = "coordinates" in item or "geometries" in item
        properties = item.get("properties") or {}
        if not isinstance(properties, dict):
            raise report.refusal(f"the properties of feature {number} are not an object.")
        if "id" in item and properties.setdefault("id", item["id"]) != item["id"]:
            properties["feature_id"] = item["id"]
        try:
            geometries = list(_simple_geometries(item if is_geometry else item.get("geometry")))
            points = [point for geometry in geometries for point in _points(geometry)]
            lines = [line for geometry in geometries for line in _lines(geometry)]
        except ValueError as error:
            raise report.refusal(f"feature {number} has {error}.") from None
        if geometries and not points and not lines:
            cause = f"feature {number} is an area, which is no station or link, so it is left out."
            report.doubt("area", cause)
        elif lines:
            features.append(Feature(number, properties, None, lines))
        else:
            features.append(Feature(number, properties, _centre(points), []))
    return features


def crs_of(document: Members) -> str:
    """Return the name of the coordinate system. Only files from before RFC 7946 have their own."""
    crs = document.get("crs", "CRS84")
    if isinstance(crs, dict) and isinstance(properties := crs.get("properties"), dict):
        if "code" in properties:
            return f"EPSG:{as_text(properties['code'])}"
        crs = properties.get("name", properties.get("href"))
    return as_text(crs) or "unknown"


def _simple_geometries(geometry: Any) -> Iterator[Members]:
    """Yield a geometry, or the members of a collection. One with no coordinates counts as null."""
    if geometry is None:
        return
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    if kind == "GeometryCollection":
        for member in _list(geometry.get("geometries")):
            yield from _simple_geometries(member)
    elif kind not in (*_POINTS, *_LINES, *_AREAS):
        raise ValueError(f"the geometry {shown(kind or geometry)}, which GeoJSON does not define")
    elif geometry.get("coordinates", []) != []:
        yield geometry


def _parts(geometry: Members, kinds: tuple[str, str]) -> list[Any]:
    """Return the coordinates of each part, if the geometry is a single or a multiple of a kind."""
    single, multiple = kinds
    if geometry["type"] == single:
        return [geometry["coordinates"]]
    return _list(geometry["coordinates"]) if geometry["type"] == multiple else []


def _points(geometry: Members) -> list[Point]:
    return [_position(part) for part in _parts(geometry, _POINTS)]


def _lines(geometry: Members) -> list[list[Point]]:
    lines = [[_position(vertex) for vertex in _list(part)] for part in _parts(geometry, _LINES)]
    if any(len(line) == 1 for line in lines):
        raise ValueError("a line of one position, but a line needs two or more")
    return [line for line in lines if line]


def _position(value: Any) -> Point:
    """Return x and y. A third number is an altitude."""
    try:
        point = as_point(value[:2]) if isinstance(value, list) else None
    except OverflowError:
        point = None
    if point is None:
        raise ValueError(f"the position {shown(value)}, which is not [longitude, latitude]")
    return point


def _list(value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise ValueError(f"{shown(value)} in its geometry, where a list is needed")
    return value


def _centre(points: list[Point]) -> Point | None:
    if not points:
        return None
    xs, ys = zip(*points, strict=True)
    return sum(xs) / len(xs), sum(ys) / len(ys)
