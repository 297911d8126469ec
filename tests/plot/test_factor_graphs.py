import networkx as nx
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.collections import PathCollection

import fgfilter as fg


def chain(length):
    H = nx.path_graph(length)
    nx.set_node_attributes(H, {node: (node % 8, node // 8) for node in H}, "pos")
    return fg.edge_factors(H, fg.Poisson(), states=2)


def groups(ax):
    return {
        part.get_label(): part.get_offsets()[:, 0].round(1).tolist()
        for part in ax.collections
        if isinstance(part, PathCollection)
    }


def test_blocks_lone_variables_and_factors_are_told_apart():
    ax = pyplot.subplot()
    assert fg.plot.factor_graph(chain(5), partition=[[0, 1], [3, 4]], ax=ax) is ax
    assert groups(ax) == {
        "Block with 0": [0, 1],
        "Block with 3": [3, 4],
        "Variable on its own": [2],
        "Factor": [0.5, 1.5, 2.5, 3.5],
    }


def test_adjacent_blocks_differ_in_colour():
    blocks = np.random.default_rng(0).permutation(np.arange(60).reshape(30, 2)).tolist()
    ax = fg.plot.factor_graph(chain(60), partition=blocks)
    *shades, _ = (part for part in ax.collections if isinstance(part, PathCollection))
    colour = {
        round(x + 8 * y): tuple(s.get_facecolor()[0]) for s in shades for x, y in s.get_offsets()
    }
    assert [colour[v] == colour[v + 1] for v in range(59)] == [v % 2 == 0 for v in range(59)]


def test_a_small_model_names_every_node_as_text(G, overlaps):
    ax = fg.plot.factor_graph(G, partition=[[r"$\oops$->B", r"B->$\oops$"]])
    assert overlaps(ax) == []
    assert {text.get_text().replace(r"\$", "$") for text in ax.texts} - {""} == set(G)


def test_a_large_grid_is_drawn_square_with_even_edges(overlaps):
    ax = fg.plot.factor_graph(fg.edge_factors(nx.grid_2d_graph(20, 20), fg.Poisson(), states=2))
    edges = np.diff(ax.collections[0].get_segments(), axis=1)[:, 0]
    lengths = np.linalg.norm(edges, axis=1)
    assert lengths.max() < 3 * lengths.min()
    assert np.median(np.abs(edges).max(axis=1) / lengths) > 0.95
    assert overlaps(ax) == []


def test_bad_arguments_are_named_and_open_no_figure(G):
    for graph, partition, message in [
        ("file.graphml", None, "must be a networkx graph"),
        (nx.path_graph(3), None, "plot.network"),
        (G, [["A->b"]], "Did you mean 'A->B'"),
        (G, [["A->B"], ["A->B"]], "overlap"),
    ]:
        with pytest.raises(fg.ModelError, match=message):
            fg.plot.factor_graph(graph, partition=partition)
    assert pyplot.get_fignums() == []
