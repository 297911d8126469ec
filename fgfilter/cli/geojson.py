"""Write a result as GeoJSON, by RFC 7946: stations are points, and segments are lines."""

from __future__ import annotations

import datetime as dt
import json
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, BinaryIO

import networkx as nx
import pandas as pd

from ..errors import FGFilterError, listing, warn
from ..graphs.positions import Point, known_positions
from .results import OverTime, Records, described
from .tables import encodable, side_by_side

Geometry = dict[str, Any] | None
Groups = Mapping[Hashable, Sequence[Hashable]]


def check_positions(G: nx.Graph) -> None:
    """Raise unless the model says where on Earth its stations are."""
    positions = known_positions(G)
    if not positions:
        fault = "this model has no positions"
    elif not G.graph.get("geographic"):
        fault = "this model's positions are a plain x and y"
    elif outside := [(x, y) for x, y in positions.values() if abs(x) > 180 or abs(y) > 90]:
        fault = f"this model has the position {outside[0]}"
    else:
        return
    raise FGFilterError(
        f"GeoJSON needs longitudes and latitudes, and {fault}. Fit it to a network whose stations "
        "have a lon and a lat, or end the output in .csv, .xlsx or .parquet."
    )


def feature_table(result: OverTime | Records, long: bool) -> pd.DataFrame:
    """Return a row of properties for each feature.

    A feature has one place, so a wide table is turned: it has a row for each factor, segment or
    group, and a column for each time.
    """
    if long or isinstance(result, Records):
        return result.long()
    mean = result.statistics["mean"]
    times = [str(_json_value(time)) for time in mean.index]
    turned = {name: table.set_axis(times).T for name, table in result.statistics.items()}
    values = side_by_side(turned).reset_index(drop=True)
    return pd.concat([described(result.G, result.kind, mean.columns), values], axis=1)


def geometries(G: nx.Graph, groups: Groups | None) -> dict[str, Geometry]:
    """Return the geometry of each node of a model, or else of each group, by its name as text."""
    positions = known_positions(G)
    if groups is not None:
        return {str(name): _points(members, positions) for name, members in groups.items()}

    # A segment's own position is its middle. Its ends are where the factors of its stations are.
    station_of = nx.get_node_attributes(G, "station")
    stations = {station_of[node]: point for node, point in positions.items() if node in station_of}
    shapes: dict[str, Geometry] = {}
    for node, attributes in G.nodes(data=True):
        origin = stations.get(attributes.get("origin"))
        destination = stations.get(attributes.get("destination"))
        if origin and destination:
            shapes[str(node)] = _line(origin, destination)
        elif node in positions:
            shapes[str(node)] = {"type": "Point", "coordinates": positions[node]}
        else:
            shapes[str(node)] = None
    return shapes


def write_features(
    table: pd.DataFrame, file: BinaryIO, kind: str, shapes: Mapping[str, Geometry]
) -> None:
    """Write a feature for each row, with the geometry of the name in its column `kind`."""
    if unplaced := [name for name in table[kind].unique() if shapes[name] is None]:
        warn(
            f"These have no position, so a map of the GeoJSON will lack them: {listing(unplaced)}."
        )
    names = [encodable(name) for name in table.columns]
    rows = table.itertuples(index=False, name=None)
    file.write(b'{"type": "FeatureCollection", "features": [')
    separator = "\n"
    for name, row in zip(table[kind], rows, strict=True):
        properties = dict(zip(names, map(_json_value, row), strict=True))
        feature = {"type": "Feature", "geometry": shapes[name], "properties": properties}
        file.write((separator + json.dumps(feature, ensure_ascii=False, allow_nan=False)).encode())
        separator = ",\n"
    file.write(b"\n]}\n")


def _points(nodes: Iterable[Hashable], positions: Mapping[Hashable, Point]) -> Geometry:
    points = list(dict.fromkeys(positions[node] for node in nodes if node in positions))
    return {"type": "MultiPoint", "coordinates": points} if points else None


def _line(origin: Point, destination: Point) -> Geometry:
    """Return the shorter way between two points, cut in two if it crosses the antimeridian.

    Examples
    --------
    >>> _line((179.0, 10.0), (-179.0, 20.0))["coordinates"]
    [[(179.0, 10.0), (180.0, 15.0)], [(-180.0, 15.0), (-179.0, 20.0)]]
    """
    x0, y0 = origin
    x1, y1 = destination
    if abs(x1 - x0) <= 180:
        return {"type": "LineString", "coordinates": [origin, destination]}
    edge = math.copysign(180, x0)
    span = x1 + 2 * edge - x0
    share = (edge - x0) / span if span else 0.5
    crossing = y0 + share * (y1 - y0)
    halves = [[origin, (edge, crossing)], [(-edge, crossing), destination]]
    return {"type": "MultiLineString", "coordinates": halves}


def _json_value(value: Any) -> str | float | None:
    if isinstance(value, float | int):
        return value if math.isfinite(value) else None
    if pd.isna(value):
        return None
    if isinstance(value, dt.datetime):
        return value.isoformat()
    return encodable(str(value))
