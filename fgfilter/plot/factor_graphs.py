"""The picture of a whole model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import combinations
from typing import Any

import networkx as nx
from matplotlib.axes import Axes

from ..errors import ModelError
from ..graphs.assembly import check_graph
from ..graphs.model import Model, read_model, read_partition
from ..graphs.neighbourhoods import parent_links
from ..graphs.prepared import AnyModel, graph_of
from .arrows import draw_arrows, with_arrows
from .frame import draw_links, marker_diameter, open_frame, show_view
from .labels import node_labels, place_labels
from .layout import lay_out
from .stations import is_model
from .style import BLUE, GREY, INK, PALETTE, counted, draw_node_legend, picture, plain, set_title


@picture
def factor_graph(
    G: AnyModel, *, partition: Iterable[Iterable[Hashable]] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a model, with variables as circles and factors as squares.

    In a coupled model, an arrow runs from each parent to its child.

    Nodes are drawn at their `pos` where they have one, moved just enough to tell them apart. A
    transport model with positions is labelled by station. A large graph gets a few names, spread
    over the picture.

    Parameters
    ----------
    G : networkx.Graph or PreparedModel
        The model, fitted or not.
    partition : iterable of iterables of variables, optional
        Blocks of variables. Those of a block share a colour, and so do the edges that join them.
        Past seven blocks the colours repeat, with adjacent blocks kept different. A variable in no
        block is a block of its own.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes that was drawn on. The figure is not shown.

    Raises
    ------
    ModelError
        If `G` is not a model, or the partition is not valid.

    See Also
    --------
    fgfilter.plot.neighbourhood : The part of the model that corrects one block.
    fgfilter.plot.network : A map of stations, coloured by values.
    fgfilter.suggest_partition : Chooses blocks.

    Examples
    --------
    >>> import networkx as nx
    >>> from matplotlib.figure import Figure
    >>> import fgfilter as fg
    >>> G = fg.edge_factors(nx.path_graph(5), fg.Poisson(rate=1.0), states=2)
    >>> ax = fg.plot.factor_graph(G, partition=[[0, 1], [2, 3]], ax=Figure((9, 4)).subplots())
    >>> ax.get_title()
    'Factor graph: 5 variables in 3 blocks, 4 factors'
    """
    G = graph_of(G)
    check_graph(G, "G")
    if not is_model(G):
        raise ModelError(
            "G has no variables or factors. Draw a network of stations with plot.network, or "
            "make it a model with transport_graph."
        )
    model = read_model(G, start=True)
    blocks = read_partition(model, partition)
    G = nx.Graph(G)
    arrows = parent_links(G)
    joined = with_arrows(G, arrows)
    layout = lay_out(joined)

    ax = open_frame(ax, layout)
    diameter = marker_diameter(ax, layout)
    draw_links(ax, layout, G.edges, colors="#AAAAAA", linewidths=min(1.0, diameter / 6))
    outline: dict[str, Any] = {
        "edgecolors": INK,
        "linewidths": min(0.6, diameter / 15),
        "zorder": 3,
    }
    for label, colour, members, inner in _groups(G, model, blocks):
        x, y = layout.points(members).T
        ax.scatter(x, y, diameter**2, color=colour, label=label, **outline)
        draw_links(ax, layout, inner, colors=colour, linewidths=0.35 * diameter, zorder=2)
    if model.factors:
        x, y = layout.points(model.factors).T
        ax.scatter(x, y, (0.7 * diameter) ** 2, color=GREY, marker="s", label="Factor", **outline)

    arrow_key = draw_arrows(ax, layout, arrows, diameter)
    show_view(ax, layout, top=draw_node_legend(ax, 50, arrow_key))
    split = "" if partition is None else f" in {counted(len(blocks), 'block')}"
    variables = counted(len(model.chains.names), "variable")
    set_title(ax, f"Factor graph: {variables}{split}, {counted(len(model.factors), 'factor')}")
    place_labels(ax, node_labels(G, layout, list(G)), layout, layout.lines(joined.edges), diameter)
    return ax


def _groups(
    G: nx.Graph, model: Model, blocks: Sequence[Sequence[int]]
) -> list[tuple[str | None, str, list[Hashable], list[tuple[Hashable, Hashable]]]]:
    """Return the legend entry, colour, variables and inner edges of each group of variables."""
    names = model.chains.names
    joint = [block for block in blocks if len(block) > 1]
    if not joint:
        return [("Variable", BLUE, names, [])]
    block_of = {variable: number for number, block in enumerate(joint) for variable in block}
    shades = _shades(G, model, block_of, len(joint))
    inner: list[list[tuple[Hashable, Hashable]]] = [[] for _ in PALETTE]
    for factor, scope in zip(model.factors, model.scopes, strict=True):
        seen = [block_of.get(variable) for variable in scope]
        for variable, number in zip(scope, seen, strict=True):
            if number is not None and seen.count(number) > 1:
                inner[shades[number]].append((factor, names[variable]))

    groups: list = []
    for shade in sorted(set(shades)):
        members = [names[v] for v, number in block_of.items() if shades[number] == shade]
        count = shades.count(shade)
        label = f"Block with {plain(members[0], 24)}" if count == 1 else counted(count, "block")
        groups.append((label, PALETTE[shade], members, inner[shade]))
    if alone := [name for number, name in enumerate(names) if number not in block_of]:
        groups.append(("Variable on its own", "white", alone, []))
    return groups


def _shades(G: nx.Graph, model: Model, block_of: dict[int, int], count: int) -> list[int]:
    """Give each block the palette's colour that its neighbours use least, taking them in turn."""
    touching = nx.empty_graph(count)
    # A station's two factors are drawn side by side, so their blocks touch too.
    meeting: dict[Hashable, set[int]] = defaultdict(set)
    for factor, scope in zip(model.factors, model.scopes, strict=True):
        meeting[G.nodes[factor].get("station", factor)] |= {
            block_of[v] for v in scope if v in block_of
        }
    for blocks in meeting.values():
        touching.add_edges_from(combinations(blocks, 2))
    shades: list[int] = []
    for block in range(count):
        near = [shades[other] for other in touching[block] if other < block]
        turn = [(block + step) % len(PALETTE) for step in range(len(PALETTE))]
        shades.append(min(turn, key=near.count))
    return shades
