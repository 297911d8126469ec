import networkx as nx
import numpy as np
import pytest
from matplotlib import pyplot

import fgfilter as fg


def smoothed(H, states, rows=5):
    size = states if isinstance(states, int) else len(states)
    G = nx.Graph()
    G.add_nodes_from(H, states=states, transition=np.full((size, size), 1 / size))
    G.add_node("f", emission=lambda y, x: 0.0 * y)
    G.add_edge("f", next(iter(H)))
    return fg.smooth(G, {"f": np.zeros(rows)})


def test_one_variable_stacks_its_probabilities(G, y):
    posterior = fg.smooth(G, y)
    ax = fg.plot.posterior(posterior, "A->B")
    tops = posterior["A->B"].cumsum(axis=1)
    for band, (_, top) in zip(ax.collections, tops.items(), strict=True):
        corners = set(map(tuple, band.get_paths()[0].vertices))
        assert {(row - 0.5, height) for row, height in top.items()} <= corners


def test_several_variables_give_their_means_in_the_order_asked(G, y, index, overlaps):
    posterior, names = fg.smooth(G, y.set_axis(index)), [r"B->$\oops$", "A->B"]
    ax = fg.plot.posterior(posterior, names)
    np.testing.assert_array_equal(ax.images[0].get_array(), posterior.mean()[names].T)
    assert [text.get_text() for text in ax.get_yticklabels()] == [r"B->\$\oops\$", "A->B"]
    assert overlaps(ax) == []


def test_thousands_of_variables_keep_their_names_apart(overlaps):
    ax = fg.plot.posterior(smoothed(range(2000), 2))
    assert ax.images[0].get_array().shape == (2000, 5)
    assert overlaps(ax) == []


def test_the_lines_of_a_long_heat_map_do_not_blur_into_each_other():
    G = nx.Graph([("f", "on"), ("f", "off")])
    G.add_node("on", states=2, transition=np.eye(2), initial=[0, 1])
    G.add_node("off", states=2, transition=np.eye(2), initial=[1, 0])
    G.add_node("f", emission=fg.Gaussian(1.0, 1.0))
    ax = fg.plot.posterior(fg.smooth(G, {"f": np.ones(1200)}))
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    x, ys = ax.transData.transform([(600, 0), (600, 0.4)]).astype(int).T
    np.testing.assert_allclose(pixels[ys[0], x[0]].astype(int), pixels[ys[1], x[1]], atol=2)


def test_a_tuple_names_one_variable_and_labels_name_its_states(overlaps):
    posterior = smoothed([(0, 0), (0, 1)], ["_off", r"$\oops$"], rows=1)
    ax = fg.plot.posterior(posterior, (0, 1))
    assert [text.get_text() for text in ax.get_legend().texts] == ["State _off", r"State \$\oops\$"]
    assert overlaps(ax) == []


def test_many_states_give_a_heat_map_of_probabilities():
    ax = fg.plot.posterior(smoothed("a", 20))
    np.testing.assert_allclose(ax.images[0].get_array(), np.full((20, 5), 0.05))


def test_bad_arguments_are_named_and_open_no_figure(G, y):
    posterior = fg.smooth(G, y)
    for arguments, message in [
        ((y,), "must be a Posterior"),
        ((posterior, "a->B"), "Did you mean 'A->B'"),
        ((posterior, ["A->B", "B->a"]), "Did you mean 'B->A'"),
        ((posterior, []), "is empty"),
    ]:
        with pytest.raises(fg.ModelError, match=message):
            fg.plot.posterior(*arguments)
    assert pyplot.get_fignums() == []
