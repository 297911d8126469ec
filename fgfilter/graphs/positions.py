"""Read the `pos` attribute of nodes."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping

import networkx as nx

Point = tuple[float, float]


def as_point(value: object) -> Point | None:
    """Return `value` as two finite floats, or None if it is anything else."""
    if isinstance(value, str | bytes):
        return None
    try:
        x, y = map(float, value)  # type: ignore[call-overload]
    except (TypeError, ValueError):
        return None
    if not (math.isfinite(x) and math.isfinite(y)):
        return None
    return x, y


def known_positions(G: nx.Graph) -> dict[Hashable, Point]:
    """Return the `pos` of each node that has a usable one."""
    return {node: point for node, pos in G.nodes(data="pos") if (point := as_point(pos))}


def middle(ends: Iterable[Hashable], positions: Mapping[Hashable, Point]) -> dict[str, Point]:
    """Return the `pos` attribute between the stations, or nothing if one has no position."""
    stations = [end for end in ends if end is not None]
    if not all(station in positions for station in stations):
        return {}
    x0, y0 = positions[stations[0]]
    x1, y1 = positions[stations[-1]]
    return {"pos": ((x0 + x1) / 2, (y0 + y1) / 2)}
