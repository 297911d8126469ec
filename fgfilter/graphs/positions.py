"""Where a node is."""

from __future__ import annotations

import math
from collections.abc import Hashable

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
    return (x, y) if math.isfinite(x) and math.isfinite(y) else None


def known_positions(G: nx.Graph) -> dict[Hashable, Point]:
    """Return the `pos` of each node that has a usable one."""
    return {node: point for node, pos in G.nodes(data="pos") if (point := as_point(pos))}
