import networkx as nx
import numpy as np
import pytest
from matplotlib.collections import PolyCollection

import fgfilter as fg

JAM = fg.Contagion([[1, 0], [0.2, 0.8]], [1], {0: 1}, rate=0.3)
PLACES = {0: (0, 60), 1: (4, 61), 2: (8, 60), 3: (4, 58)}
ARROWS = [(0, 1), (1, 2), (2, 1), (3, 0)]

pictures = pytest.mark.parametrize(
    "draw",
    [fg.plot.factor_graph, fg.plot.network, lambda G: fg.plot.neighbourhood(G, 2, radius=0)],
    ids=["factor_graph", "network", "neighbourhood"],
)


def model(H, transition=JAM):
    return fg.edge_factors(H, fg.Poisson(rate=1.0), states=2, transition=transition)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def heads(ax):
    """Yield the place of each arrow's child, and the direction of its head on the page."""
    for collection in ax.collections:
        if isinstance(collection, PolyCollection):
            for at, path in zip(collection.get_offsets(), collection.get_paths(), strict=True):
                tip, *neck = path.vertices[:3]
                yield at, tip - np.mean(neck, axis=0)


@pictures
def test_each_arrow_points_from_the_parent_to_the_child(draw, overlaps):
    H = nx.path_graph(4)
    H.graph["geographic"] = True
    nx.set_node_attributes(H, PLACES, "pos")
    ax = draw(fg.couple(model(H), nx.DiGraph(ARROWS)))
    assert legend(ax).count("Parent to child") == 1
    assert overlaps(ax) == []

    on_page = ax.transData.transform(list(PLACES.values()))
    drawn = []
    for at, direction in heads(ax):
        child = np.linalg.norm(on_page - ax.transData.transform(at), axis=1).argmin()
        for parent in set(PLACES) - {child}:
            along = on_page[child] - on_page[parent]
            if along @ direction > 0.999 * np.linalg.norm(along) * np.linalg.norm(direction):
                drawn.append((parent, child))
    assert sorted(drawn) == ARROWS


@pictures
def test_an_uncoupled_model_has_no_arrows(draw):
    ax = draw(model(nx.path_graph(4), [[0.9, 0.1], [0.1, 0.9]]))
    assert "Parent to child" not in legend(ax)
    assert list(heads(ax)) == []


def test_variables_that_share_no_factor_are_laid_out_by_their_parents():
    G = nx.Graph([(0, "test")])
    G.add_nodes_from(range(12), states=2, transition=JAM)
    G.add_node("test", emission=fg.Poisson(rate=1.0))
    ring = nx.cycle_graph([0, 5, 10, 3, 8, 1, 6, 11, 4, 9, 2, 7])
    ax = fg.plot.factor_graph(fg.couple(G, ring))
    places = ax.get_legend_handles_labels()[0][0].get_offsets()
    lengths = [np.linalg.norm(places[u] - places[v]) for u, v in ring.edges]
    assert max(lengths) < 1.3 * min(lengths)


def test_a_close_view_has_only_the_arrows_of_the_neighbourhood():
    ring = nx.cycle_graph(80)
    ax = fg.plot.neighbourhood(fg.couple(model(ring), ring), 0, radius=1)
    assert len(ax.child_axes) == 1
    assert len(list(heads(ax))) == 8


def test_segments_with_parents_are_drawn_as_a_map_and_as_a_model():
    G = fg.transport_graph(nx.path_graph("ABC"), states=2, emission=fg.Poisson(rate=5.0))
    G.add_node("B->C", transition=fg.Conditional(np.full((2, 2, 2), 0.5)), parents=["A->B"])
    assert "Parent to child" not in legend(fg.plot.network(G))
    assert len(list(heads(fg.plot.factor_graph(G)))) == 1
