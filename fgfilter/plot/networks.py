"""The map of a network, coloured by values."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle

from ..graphs.assembly import check_graph
from ..graphs.neighbourhoods import parent_links
from ..graphs.positions import known_positions
from ..graphs.prepared import AnyModel, graph_of
from ..transport.builder import Segment
from .arrows import draw_arrows, with_arrows
from .frame import draw_links, marker_diameter, open_frame, points_per_unit, show_view
from .labels import node_labels, place_labels
from .layout import Layout, lay_out
from .map_values import read_values
from .stations import Stations, is_model, stations_of
from .style import (
    BLUE,
    FAINT,
    GREY,
    INK,
    VERMILION,
    colour_scale,
    counted,
    draw_colour_bar,
    draw_legend,
    inches,
    picture,
    plain,
    set_title,
)

_HALVES: dict[str, tuple[Any, str]] = {"in": ("left", "Entries"), "out": ("right", "Exits")}
_HALF_ARROW = [(-1, 0.25), (1, 0.25), (0.2, -0.35), (0.2, -0.05), (-1, -0.05), (-1, 0.25)]
_FULL_SIZE = 12.0
_CROWD = 200
_BUSIEST = 8


@picture
def network(
    G: AnyModel,
    values: Any = None,
    *,
    label: str | None = None,
    row: Hashable = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a map of stations and links, coloured by values.

    Closed segments are crossed out. A station with no coordinates is placed among its neighbours.
    On a large map only a few stations are named: those with the largest values, or else with the
    most links. A name is never nearer to another station than to its own. In a crowd, a station is
    numbered and named in a key, and the largest values lie on top.

    Parameters
    ----------
    G : networkx.Graph or PreparedModel
        A network of stations, or a transport model or scenario. Any other model is drawn as its
        factor graph, with an arrow from each parent to its child.
    values : Series, dict, DataFrame, Posterior or Forecast, optional
        Numbers by name. A result gives its mean. Whatever has no value, or NaN, is left uncoloured,
        and values of both signs get a scale that parts at zero. On a map:

        - a segment, ``"A->B"``, is a half arrow on the right of its way, so both directions show;
        - a factor, ``"A:in"``, colours its station's disc, with entries on the left and exits on
          the right where there are both;
        - a station, ``"A"``, colours its disc.
    label : str, optional
        The title of the colour bar. By default, it says what kind of result `values` is.
    row : int or label, optional
        Which row of a result or DataFrame to draw; the title names it. A whole number is a
        position, and anything else a label. "busiest" is the row whose absolute values have the
        largest total. By default it is the last row, or the busiest if the last has under a fifth
        of that total.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes that was drawn on. The figure is not shown.

    Raises
    ------
    ModelError
        If `values` has a name that `G` lacks or holds no number, or there is no such `row`.

    See Also
    --------
    fgfilter.transport_graph : Builds a transport model.
    fgfilter.plot.factor_graph : A model's variables and factors.
    fgfilter.plot.posterior : States over time.

    Examples
    --------
    >>> import networkx as nx
    >>> from matplotlib.figure import Figure
    >>> import fgfilter as fg
    >>> G = fg.transport_graph(nx.path_graph("ABC"), emission=fg.Poisson(rate=5.0))
    >>> posterior = fg.smooth(G, fg.simulate(G, 50, seed=0).observations)
    >>> fg.plot.network(G, posterior, row=10, ax=Figure((9, 4)).subplots()).get_title()
    'Mean state at row 10: 3 stations, 2 links'
    """
    G = graph_of(G)
    check_graph(G, "G")
    stations = stations_of(G)
    graph = stations.graph
    names = [*graph, *stations.segments, *stations.counters]
    numbers, meaning, when = read_values(values, row, names)
    meaning = plain(meaning if label is None else label, 80)
    # On a map of stations the variables are links, so no arrow can run between them.
    parents = parent_links(G) if is_model(graph) else []
    joined = with_arrows(graph, parents)
    layout = lay_out(joined, room=0.6)

    ax = open_frame(ax, layout)
    scale = colour_scale(np.array(list(numbers.values()) or [0.0]))
    if numbers:
        draw_colour_bar(ax, scale, meaning)
    diameter = marker_diameter(ax, layout)
    ways = {stations.segments[n]: x for n, x in numbers.items() if n in stations.segments}
    discs = _discs(stations, numbers)
    paper = min(1.0, float(inches(ax)[0]) / 8)
    if discs:
        diameter = max(
            1.3 * diameter, paper * min(18.0, 170 / sum(map(len, discs.values())) ** 0.5)
        )
    elif ways:
        diameter *= 0.7 if len(graph) < _CROWD else 0.4

    handles = _draw_places(ax, graph, layout, discs, scale, diameter, bool(numbers))
    width = float(np.clip(diameter / 5, 0.7, 2))
    draw_links(ax, layout, graph.edges, colors=FAINT if ways else GREY, linewidths=width)
    if graph.size() and not is_model(graph) and len(ways) < graph.size():
        name = "Link with no value" if ways else "Link"
        handles.append(Line2D([], [], color=FAINT if ways else GREY, label=name))
    handles += draw_arrows(ax, layout, parents, diameter, GREY)
    lines = layout.lines(joined.edges)
    if ways:
        # Where links are mostly one-way, no opposite arrow runs alongside, so each can be wider.
        thinnest = 1.5 if len(ways) > 1.5 * graph.size() else 2.8
        width = float(np.clip(40 * paper**2 / len(graph) ** 0.5, thinnest, 4))
        stub = (diameter + 3 * width) / points_per_unit(ax, layout)
        # The largest values go last, so that a crowd never hides them.
        drawn = sorted(ways, key=lambda way: abs(ways[way]))
        lines = np.array([_ends(graph, layout, way, stub) for way in drawn])
        arrows = _arrows(lines, width, diameter, points_per_unit(ax, layout), layout.aspect)
        arrows.set(array=[ways[way] for way in drawn], cmap=scale.cmap, norm=scale.norm)
        ax.add_collection(arrows)
        handles.append(_key("Segment, in its direction", _HALF_ARROW, GREY, 18, markeredgewidth=0))
    if stations.closed:
        handles.append(_draw_closures(ax, layout, stations.closed, diameter))

    show_view(ax, layout, top=draw_legend(ax, handles))
    subject = (meaning + (f" at {plain(when)}" if when else "")) if numbers else "Network"
    set_title(ax, f"{subject}: {_census(graph)}")
    order = _by_interest(stations, ways, discs)
    pinned = len(set().union(*stations.closed)) + _BUSIEST * bool(numbers)
    labels = node_labels(graph, layout, order, pinned=pinned)
    keyed = max(pinned, _BUSIEST) if len(labels) < len(graph) else len(graph)
    # Of a station's entries and exits, the larger gives the colour.
    by_size = sorted(
        (pair for own in discs.values() for pair in own.items()), key=lambda p: abs(p[1])
    )
    named = {label.name for label in labels}
    fills = {name: scale.to_rgba(np.array(value)) for name, value in by_size if name in named}
    crowd: dict[str, Any] = {} if is_model(graph) else {"keyed": keyed, "fills": fills}
    place_labels(ax, labels, layout, lines, diameter, 2 * width, **crowd)
    return ax


def _discs(
    stations: Stations, numbers: Mapping[Hashable, float]
) -> dict[str | None, dict[Hashable, float]]:
    """Return the values of the stations by flow, with None for a station's own."""
    discs: dict[str | None, dict[Hashable, float]] = defaultdict(dict)
    for name, number in numbers.items():
        if name in stations.counters:
            station, flow = stations.counters[name]
            discs[flow][station] = number
        elif name not in stations.segments:
            discs[None][name] = number
    return dict(discs)


def _key(label: str, marker: Any, colour: str, size: float = 8, **look: Any) -> Line2D:
    look = {"linestyle": "", "markeredgecolor": INK, "markeredgewidth": 0.6, **look}
    return Line2D([], [], marker=marker, color=colour, markersize=size, label=label, **look)


def _draw_places(
    ax: Axes,
    graph: nx.Graph,
    layout: Layout,
    discs: Mapping[str | None, Mapping[Hashable, float]],
    scale: ScalarMappable,
    diameter: float,
    coloured: bool,
) -> list[Artist]:
    """Draw the stations, or a model's nodes, and return their entries in the legend."""
    outline: dict[str, Any] = {"edgecolors": INK, "linewidths": min(0.7, diameter / 16)}
    factors = [node for node in graph if "emission" in graph.nodes[node]]
    rest = [node for node in graph if "emission" not in graph.nodes[node]]
    kinds = [("Variable" if is_model(graph) else "Station", "o", rest), ("Factor", "s", factors)]
    handles: list[Artist] = []
    for kind, marker, nodes in kinds:
        if blank := [node for node in nodes if not any(node in own for own in discs.values())]:
            colour = "white" if coloured or marker == "s" else BLUE
            size = diameter * (0.5 if discs or marker == "s" else 1)
            x, y = layout.points(blank).T
            ax.scatter(x, y, size**2, color=colour, marker=marker, zorder=3, **outline)
            partial = len(blank) < len(nodes)
            handles.append(_key(f"{kind} with no value" if partial else kind, marker, colour, 6))
        for flow, own in discs.items():
            # The largest values go last, so that a crowd never hides them.
            if not (shown := sorted(filter(own.__contains__, nodes), key=lambda n: abs(own[n]))):
                continue
            side, name = _HALVES.get(flow or "", ("full", kind))
            style = MarkerStyle(marker, side if len(discs) > 1 else "full")
            numbers = np.array([own[node] for node in shown])
            sizes = np.full(len(shown), diameter)
            if diameter < _FULL_SIZE and not is_model(graph):
                share = np.abs(numbers) / np.abs(scale.get_clim()).max()
                sizes = diameter * (0.7 + 0.9 * share)
            x, y = layout.points(shown).T
            look: dict[str, Any] = {
                "cmap": scale.cmap,
                "norm": scale.norm,
                "zorder": 4 + (flow is not None) / 10,
            }
            ax.scatter(x, y, sizes**2, numbers, marker=style, **look, **outline)
            handles.append(_key(name, style, GREY, 10, markerfacecoloralt="white"))
    return handles


def _arrows(
    lines: np.ndarray, width: float, diameter: float, zoom: float, aspect: float
) -> PolyCollection:
    """Return a half arrow to the right of each line (n, 2, 2). A unit of x is `zoom` points."""
    to_points = zoom * np.array([1, aspect])
    start, along = lines[:, 0] * to_points, (lines[:, 1] - lines[:, 0]) * to_points
    length = np.linalg.norm(along, axis=1, keepdims=True)
    along /= length
    right = along[:, ::-1] * [1, -1]

    clear = np.minimum(0.55 * diameter, 0.1 * length)
    tip = length - clear
    neck = tip - np.minimum(2.6 * width, 0.4 * length)
    # An arrowhead on a short segment would hide its neighbours.
    barb = np.where(length > 5 * width, 1.9, 1.0) * width
    corners: list[Any] = [(clear, 0), (tip, 0), (neck, barb), (neck, width), (clear, width)]
    shapes = [start + forward * along + (side + 0.08 * width) * right for forward, side in corners]
    outlines = list(np.stack(shapes, axis=1) / to_points)
    return PolyCollection(outlines, edgecolor="face", linewidth=0.2, zorder=2)


def _ends(graph: nx.Graph, layout: Layout, way: Segment, stub: float) -> np.ndarray:
    """Return a segment's ends. A stub, `stub` units of x long, points away from the links."""
    if None not in way:
        return layout.points(way)
    station = way[1] if way[0] is None else way[0]
    here, *others = layout.points([station, *graph[station]])
    away = here - np.mean(others, axis=0) if others else np.zeros(2)
    away = away / np.linalg.norm(away * [1, layout.aspect]) if away.any() else np.array([1.0, 0.0])
    return np.array([here + stub * away if end is None else here for end in way])


def _draw_closures(ax: Axes, layout: Layout, closed: list[Segment], diameter: float) -> Artist:
    draw_links(ax, layout, closed, colors=VERMILION, linewidths=3, linestyles=":", zorder=2.5)
    x, y = layout.lines(closed).mean(axis=1).T
    look: dict[str, Any] = {"marker": "X", "edgecolors": "white", "linewidths": 1, "zorder": 4.6}
    ax.scatter(x, y, float(np.clip(1.3 * diameter, 12, 15)) ** 2, color=VERMILION, **look)
    return _key("Closed", "X", VERMILION, 11, linestyle=":", markeredgecolor="white")


def _census(graph: nx.Graph) -> str:
    if is_model(graph):
        factors = sum("emission" in own for own in graph.nodes.values())
        return f"{counted(len(graph) - factors, 'variable')}, {counted(factors, 'factor')}"
    guessed = len(graph) - len(known_positions(graph))
    note = f" ({guessed:,} without coordinates)" if 0 < guessed < len(graph) else ""
    return f"{counted(len(graph), 'station')}{note}, {counted(graph.size(), 'link')}"


def _by_interest(
    stations: Stations,
    ways: Mapping[Segment, float],
    discs: Mapping[str | None, Mapping[Hashable, float]],
) -> list[Hashable]:
    """Order the stations: those at a closure, then by largest value, then by number of links."""
    peak: dict[Hashable, float] = defaultdict(float)
    pairs = [(end, number) for way, number in ways.items() for end in way]
    for station, number in pairs + [pair for own in discs.values() for pair in own.items()]:
        peak[station] = max(peak[station], abs(number))
    at_closure = {end for link in stations.closed for end in link}
    graph = stations.graph
    return sorted(graph, key=lambda s: (s not in at_closure, -peak[s], -len(graph[s])))
