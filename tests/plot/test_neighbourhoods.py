import networkx as nx
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

import fgfilter as fg
from fgfilter.cli.study import london_network


def model(H):
    return fg.edge_factors(H, fg.Poisson(rate=1.0), states=2)


def markers(ax):
    handles, labels = ax.get_legend_handles_labels()
    return {label: handle.get_offsets().data for handle, label in zip(handles, labels, strict=True)}


def test_every_node_is_drawn_in_the_group_of_its_distance():
    ax = fg.plot.neighbourhood(model(nx.path_graph(9)), 4, radius=0)
    assert {label: len(points) for label, points in markers(ax).items()} == {
        "Block": 1,
        "Distance 1: factors": 2,
        "Distance 2: variables": 2,
        "Other variables": 6,
        "Other factors": 6,
    }


def test_london_is_a_map_with_every_station_named(overlaps):
    network = london_network()
    G = fg.transport_graph(network)
    ax = fg.plot.neighbourhood(G, "Mile End->Stratford")
    assert {text.get_text() for text in ax.texts} - {""} == set(network)
    assert ax.get_xlabel() == "Longitude (degrees)"
    assert overlaps(ax) == []

    points = markers(ax)
    np.testing.assert_allclose(
        points["Block"][0], G.nodes["Mile End->Stratford"]["pos"], atol=0.003
    )
    assert pdist(ax.transData.transform(np.vstack(list(points.values())))).min() > 10


def partly_placed():
    H = nx.disjoint_union(nx.path_graph(4), nx.cycle_graph(4))
    nx.set_node_attributes(H, {0: (0, 0), 1: (5, 5), 2: "nowhere"}, "pos")
    return H


def all_in_one_place():
    H = nx.path_graph(4)
    nx.set_node_attributes(H, (1, 1), "pos")
    return H


@pytest.mark.parametrize(
    "H",
    [
        nx.empty_graph(1),
        nx.empty_graph(5),
        nx.star_graph(30),
        nx.grid_2d_graph(15, 15),
        partly_placed(),
        all_in_one_place(),
    ],
    ids=["one", "apart", "star", "grid", "partly placed", "one place"],
)
def test_any_graph_gets_distinct_places_and_clear_text(H, overlaps):
    G = model(H)
    ax = fg.plot.neighbourhood(G, next(iter(H)))
    points = np.vstack(list(markers(ax).values()))
    assert np.isfinite(points).all()
    assert len(np.unique(points, axis=0)) == len(points) >= len(fg.neighbourhood(G, next(iter(H))))
    assert overlaps(ax) == []


def test_a_wide_radius_keeps_the_legend_short():
    ax = fg.plot.neighbourhood(model(nx.path_graph(60)), [0, 1], radius=20)
    assert "a block of 2 at radius 20: 23 of 60 variables" in ax.get_title()
    assert len(ax.get_legend().texts) <= 9


def test_dollars_stay_text():
    ax = fg.plot.neighbourhood(model(nx.path_graph([r"$\oops$", "b"])), r"$\oops$")
    ax.figure.canvas.draw()
    assert r"\$\oops\$" in ax.get_title()


def test_it_draws_on_the_given_axes_and_leaves_the_model_alone():
    G = model(nx.path_graph(3))
    before = G.copy()
    ax = pyplot.figure().subfigures(1, 2)[0].subplots()
    assert fg.plot.neighbourhood(G, 0, ax=ax) is ax
    assert len(pyplot.get_fignums()) == 1
    assert nx.utils.graphs_equal(G, before)


def test_a_wrong_block_opens_no_figure():
    with pytest.raises(fg.ModelError, match="7 is not a variable"):
        fg.plot.neighbourhood(model(nx.path_graph(3)), 7)
    assert pyplot.get_fignums() == []


@pytest.mark.parametrize("placed", [True, False])
def test_a_large_graph_is_zoomed_and_shown_whole_in_an_inset(placed, overlaps):
    H = nx.grid_2d_graph(25, 25)
    if placed:
        nx.set_node_attributes(H, {node: node for node in H}, "pos")
    G = model(H)
    ax = fg.plot.neighbourhood(G, (12, 12))
    assert overlaps(ax) == []
    assert {str(node) for node in fg.neighbourhood(G, (12, 12))} <= {t.get_text() for t in ax.texts}
    near = np.vstack([points for label, points in markers(ax).items() if "Other" not in label])
    pixels = ax.transData.transform(near)
    assert pdist(pixels).min() > 25
    [inset] = ax.child_axes
    assert all(ax.bbox.contains(*at) and not inset.bbox.contains(*at) for at in pixels)
    assert len(inset.collections[1].get_offsets()) == len(G)


def test_a_title_that_is_too_long_breaks_before_its_counts():
    G = fg.edge_factors(nx.cycle_graph(8), fg.Poisson(rate=1.0), states=2)
    ax = fg.plot.neighbourhood(G, 0, ax=Figure(figsize=(5, 4)).subplots())
    assert ax.get_title() == "Neighbourhood of 0 at radius 1:\n5 of 8 variables, 4 of 8 factors"
