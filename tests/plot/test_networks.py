import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.legend import Legend

import fgfilter as fg
from fgfilter.cli.study import london_network


def line(**places):
    network = nx.path_graph("ABCD")
    nx.set_node_attributes(network, places or {s: (x, 0) for x, s in enumerate("ABCD")}, "pos")
    return network


def drawn(ax, kind):
    return [part for part in ax.collections if isinstance(part, kind)]


def coloured(ax):
    return [part for part in ax.collections if part.get_array() is not None]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]


@pytest.mark.parametrize("form", [nx.Graph, nx.MultiGraph, fg.transport_graph])
def test_each_direction_lies_on_its_own_right(form):
    ax = fg.plot.network(form(line()), {"B->C": 1.0, "C->B": 2.0, "A->B": None})
    [arrows] = drawn(ax, PolyCollection)
    east, west = (path.vertices for path in arrows.get_paths())
    assert list(arrows.get_array()) == [1, 2]
    assert east[:, 1].max() < 0 < west[:, 1].min()
    assert all(1 < x < 2 for x in [*east[:, 0], *west[:, 0]])
    assert "Link with no value" in legend(ax)


def test_entries_and_exits_are_the_halves_of_their_station():
    ax = fg.plot.network(fg.transport_graph(line()), pd.Series({"B:in": 3, "B:out": 5, "D:in": 4}))
    entries, exits = coloured(ax)
    assert dict(zip(entries.get_offsets()[:, 0].round(), entries.get_array(), strict=True)) == {
        1: 3,
        3: 4,
    }
    assert list(exits.get_array()) == [5]
    assert (
        entries.get_paths()[0].vertices[:, 0].mean()
        < 0
        < exits.get_paths()[0].vertices[:, 0].mean()
    )


def test_values_of_both_signs_part_at_zero_under_the_given_label(overlaps):
    ax = fg.plot.network(line(), {"A": -1, "C": 4}, label=r"$\oops$")
    assert coloured(ax)[0].get_clim() == (-4, 4)
    assert ax.figure.axes[1].get_ylabel() == r"\$\oops\$"
    assert overlaps(ax) == []


def test_a_result_gives_the_row_asked_for(G, y, index):
    y = y.set_axis(index)
    posterior = fg.smooth(G, y)
    label = 3 if index.dtype.kind == "i" else index[3]
    for row, position in [(None, -1), (-2, -2), (label, 3)]:
        [arrows] = coloured(fg.plot.network(G, posterior, row=row))
        assert list(arrows.get_array()) == sorted(posterior.mean().iloc[position])


def test_a_closure_is_crossed_out_on_the_forecast(G, y, overlaps):
    H = fg.close_segment(G, "A", "B")
    forecast = fg.forecast(G, y, 3, scenario=H)
    ax = fg.plot.network(H, forecast)
    shown = np.concatenate([part.get_array() for part in coloured(ax)])
    assert sorted(shown) == sorted(forecast.mean.iloc[-1])
    at = {text.get_text(): np.array(text.xy) for text in ax.texts}
    np.testing.assert_allclose(
        drawn(ax, PathCollection)[-1].get_offsets()[0], (at["A"] + at["B"]) / 2
    )
    assert "Closed" in legend(ax)
    assert overlaps(ax) == []


def test_stubs_and_lone_stations_show_their_values():
    network = nx.DiGraph([("A", "B")])
    network.add_node("C")
    G = fg.transport_graph(network)
    values = {node: 1.0 for node in G if "origin" in G.nodes[node]}
    for graph in (network, G):
        [arrows] = coloured(fg.plot.network(graph, values))
        assert len({tuple(path.vertices.mean(axis=0)) for path in arrows.get_paths()}) == 5


def test_any_model_is_coloured_by_variable_and_factor():
    G = fg.edge_factors(nx.path_graph(3), fg.Poisson(1.0), states=2)
    ax = fg.plot.network(G, {0: 1, 2: 2, "0--1": 3})
    assert [list(part.get_array()) for part in coloured(ax)] == [[1, 2], [3]]


def test_london_keeps_its_shape_and_names(overlaps):
    network = london_network()
    ax = fg.plot.network(network)
    assert overlaps(ax) == []
    assert {text.get_text() for text in ax.texts} - {""} == set(network)
    origin, east, north = ax.transData.transform([(0, 51.5), (1, 51.5), (0, 52.5)])
    ratio = (east - origin)[0] / (north - origin)[1]
    assert ratio == pytest.approx(np.cos(np.radians(51.5)), rel=0.01)


def test_stations_without_coordinates_lie_between_their_neighbours():
    ax = fg.plot.network(fg.transport_graph(line(A=(0, 0), D=(3, 6))))
    points = drawn(ax, PathCollection)[0].get_offsets()
    np.testing.assert_allclose(points, [(0, 0), (1, 2), (2, 4), (3, 6)], atol=0.01)
    assert "2 without coordinates" in ax.get_title()


@pytest.mark.parametrize(
    "network",
    [nx.empty_graph(1), nx.empty_graph(200), nx.path_graph(2000), nx.grid_2d_graph(40, 50)],
    ids=["one", "apart", "chain", "grid"],
)
def test_any_size_is_in_view_with_clear_text_and_names_its_peak(network, overlaps):
    ax = fg.plot.network(network, {station: value for value, station in enumerate(network)})
    assert overlaps(ax) == []
    pixels = ax.transData.transform(coloured(ax)[0].get_offsets())
    key = ax.get_legend().get_window_extent()
    assert sum(ax.bbox.contains(*at) and not key.contains(*at) for at in pixels) == len(network)
    assert str(list(network)[-1]) in [*(text.get_text() for text in ax.texts[:1]), *keyed(ax)[:1]]


def keyed(ax):
    """Return the names in the key to a map's numerals."""
    keys = [part for part in ax.artists if isinstance(part, Legend)]
    return [name for key in keys for text in key.texts for name in text.get_text().split(",\n")]


@pytest.mark.parametrize("size", [40, 150, 900])
def test_the_busiest_are_named_and_no_name_is_nearer_to_another_station(size):
    points = np.random.default_rng(0).normal(size=(size, 2))
    points = points[np.argsort(np.linalg.norm(points, axis=1))]
    network = nx.Graph()
    network.add_nodes_from((f"Stop {n}", {"pos": tuple(at)}) for n, at in enumerate(points))
    ax = fg.plot.network(network, {station: size - n for n, station in enumerate(network)})
    ax.figure.canvas.draw()
    names = [text for text in ax.texts if text.get_text()]
    assert {*keyed(ax), *(text.get_text() for text in names)} >= set(list(network)[:8])
    stations = ax.transData.transform(coloured(ax)[0].get_offsets())
    assert names or size > 150
    for text in names:
        middle = text.get_window_extent().get_points().mean(axis=0)
        own = np.linalg.norm(ax.transData.transform(text.xy) - middle)
        assert np.linalg.norm(stations - middle, axis=1).min() > own - 0.5


def test_a_nearly_empty_last_row_gives_way_to_the_busiest():
    table = pd.DataFrame({"A": [5, -90, 30, 1], "B": [5, 10, 0, None]}, index=list("wxyz"))
    for rows, row, drawn_row in [(4, None, "x"), (4, -1, "z"), (3, None, "y"), (3, "busiest", "x")]:
        assert f"at {drawn_row}:" in fg.plot.network(line(), table[:rows], row=row).get_title()


@pytest.mark.parametrize(
    "name", ["gephi_london_tube_dlr", "igraph_nyc_subway", "topologyzoo_kdl", "yed_small_internet"]
)
@pytest.mark.filterwarnings("ignore:.*drawn with no arrow")
def test_real_files_draw_every_station(real_file, name, overlaps):
    network = fg.read_network(real_file(f"graphml/{name}.graphml"))
    ax = fg.plot.network(network)
    assert len(np.unique(drawn(ax, PathCollection)[0].get_offsets(), axis=0)) == len(network)
    assert overlaps(ax) == []


def test_bad_arguments_are_named_and_open_no_figure(G, y):
    table = y.rename(index=lambda row: f"day {row}")
    for values, options, message in [
        ({"A->b": 1}, {}, "Did you mean 'A->B'"),
        ({("A:in", 0): 1}, {}, "observes vectors"),
        ({"A": "many"}, {}, "'A' must be one finite number"),
        ({"A": np.inf}, {}, "'A' must be one finite number"),
        (pd.Series([1, 2], ["A", "A"]), {}, "more than once"),
        ([1, 2], {}, "not a list"),
        ({"A": 1}, {"row": 0}, "row picks a row"),
        (table, {"row": 40}, "from 0 to 39"),
        (table, {"row": "Day 12"}, "Did you mean 'day 12'"),
        (table, {"row": 5}, "no number to draw at day 5"),
        (None, {"ax": "left"}, "one matplotlib Axes"),
    ]:
        with pytest.raises(fg.FGFilterError, match=message):
            fg.plot.network(G, values, **options)
    assert pyplot.get_fignums() == []
