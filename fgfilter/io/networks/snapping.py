"""Find the stations that a drawn line calls at."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from itertools import groupby, pairwise

import networkx as nx
import numpy as np

from ...graphs.positions import Point
from .features import Feature
from .report import Report, quoted

SNAP = 1.0
"""The metres by which a line may miss a station. This allows for coordinates that were rounded."""

_EARTH_RADIUS = 6_371_000.0


class Snapper:
    """Matches each vertex of a line to the nearest station, if one is within `snap`."""

    def __init__(
        self, places: Mapping[str, Point], geographic: bool, snap: float, report: Report
    ) -> None:
        # Few networks need SciPy's spatial index, which is slow to import.
        from scipy.spatial import KDTree

        self._stations = list(places)
        self._geographic = geographic
        self._snap = snap
        self._report = report
        self._tree = KDTree(self._in_space(list(places.values())))

    def links(self, feature: Feature) -> list[tuple[str, str]]:
        """Return each station on a feature's lines with the next, in the order of drawing."""
        track = nx.MultiDiGraph()
        loose_ends: dict[Hashable, Point] = {}
        for line in feature.lines:
            vertices = self._in_space(line)
            calls: list[Hashable | None] = list(self._stations_at(vertices))
            for end in (0, -1):
                if calls[end] is None:
                    calls[end] = tuple(vertices[end].round(3).tolist())
                    loose_ends[calls[end]] = line[end]
            track.add_edges_from(pairwise(call for call, _ in groupby(filter(None, calls))))
        # Two parts that meet between stations are one line.
        for joint in [joint for joint in loose_ends if joint in track and track.degree(joint) == 2]:
            neighbours = [start for start, _ in track.in_edges(joint)]
            neighbours += [stop for _, stop in track.out_edges(joint)]
            if joint not in neighbours:
                track.remove_node(joint)
                track.add_edge(*neighbours)
                del loose_ends[joint]
        track.remove_nodes_from(loose_ends)
        links = list(track.edges())
        if loose_ends:
            self._report_loose_end(feature, next(iter(loose_ends.values())), bool(links))
        elif not links:
            cause = f"feature {feature.number} calls at one station only, so it gives no link."
            self._report.doubt("short", cause)
        return links

    def _stations_at(self, vertices: np.ndarray) -> list[str | None]:
        """Return the station at each of some vertices (n, D), or None where there is none."""
        distances, nearest = self._tree.query(vertices, k=2)
        close = distances[:, 0] <= self._snap
        for pair in nearest[close & (distances[:, 0] == distances[:, 1])][:1]:
            first, second = (quoted(self._stations[station]) for station in pair)
            self._report.doubt(
                "tie",
                f"a line is as near to {first} as to {second}, and is joined to the first. To "
                "choose, give the lines the properties 'from' and 'to'.",
            )
        return [
            self._stations[station] if is_close else None
            for station, is_close in zip(nearest[:, 0].tolist(), close.tolist(), strict=True)
        ]

    def _report_loose_end(self, feature: Feature, end: Point, has_links: bool) -> None:
        [distance], [station] = self._tree.query(self._in_space([end]))
        # A distance that overflows has no nearest station, and the index is then past the end.
        nearest = self._stations[min(station, len(self._stations) - 1)]
        unit = "m" if self._geographic else "units"
        cause = (
            f"feature {feature.number} ends at {end}, where there is no station. The nearest is "
            f"{quoted(nearest)}, {distance:,.1f} {unit} away."
        )
        advice = (
            f"If the line ends there, pass snap={np.ceil(distance):.0f} or more. Otherwise add a "
            "point, or give the line the properties 'from' and 'to'."
        )
        if not has_links:
            raise self._report.refusal(f"{cause} {advice}")
        self._report.doubt("end", f"{cause} That stretch is left out. {advice}")

    def _in_space(self, points: Sequence[Point]) -> np.ndarray:
        """Return coordinates (n, D) in which a short distance is in metres, or the file's units."""
        if not self._geographic:
            return np.array(points)
        longitude, latitude = np.radians(points).T
        ring = np.cos(latitude)
        axes = ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)
        return _EARTH_RADIUS * np.column_stack(axes)
