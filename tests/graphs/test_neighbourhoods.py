import networkx as nx
import pytest

import fgfilter as fg


def flat(y, *x):
    return 0.0


def distances(G, block, radius):
    return dict(fg.neighbourhood(G, block, radius).nodes(data="distance"))


@pytest.mark.parametrize("radius", [0, 1, 2, 10**30])
@pytest.mark.parametrize("seed", range(3))
def test_the_sets_follow_the_papers_definition(radius, seed):
    G = fg.edge_factors(nx.gnm_random_graph(25, 28, seed=seed), flat, states=2)
    lengths = nx.floyd_warshall(G)
    nearest = {node: min(lengths[3][node], lengths[7][node]) for node in G}
    reach = {node: 2 * radius + (1 if "emission" in G.nodes[node] else 2) for node in G}
    expected = [node for node in G if nearest[node] <= reach[node]]

    near = fg.neighbourhood(G, {3, 7}, radius)
    assert list(near.nodes(data="distance")) == [(node, nearest[node]) for node in expected]
    assert nx.utils.edges_equal(near.edges, G.subgraph(expected).edges)


def test_the_result_is_a_copy():
    G = fg.edge_factors(nx.path_graph(5), flat, states=2)
    before = G.copy()
    near = fg.neighbourhood(G, 2)
    near.nodes[2]["states"] = 9
    near.remove_node(1)
    assert nx.utils.graphs_equal(G, before)


@pytest.mark.parametrize("kind", [tuple, frozenset])
def test_a_collection_that_is_a_node_means_that_node(kind):
    G = fg.edge_factors(nx.empty_graph([0, 1, 2, kind([0, 1])]), flat)
    assert distances(G, kind([0, 1]), 0) == {kind([0, 1]): 0}
    assert distances(G, kind([0, 2]), 0) == {0: 0, 2: 0}
    assert distances(G, [0, 1, 1], 0) == {0: 0, 1: 0}


@pytest.mark.parametrize(
    ("block", "radius", "message"),
    [
        ("Bnak", 1, "'Bnak' is not a variable.*Did you mean 'Bank'"),
        (["Bank", "Oval"], 1, "'Oval' is not a variable"),
        ((9, 9), 1, r"\(9, 9\) is not a variable"),
        ([["Bank"]], 1, r"\['Bank'\] is not a variable"),
        (None, 1, "None is not a variable"),
        ("Bank--Angel", 1, "is a factor.*'Bank', 'Angel'"),
        ([], 1, "empty"),
        ("Bank", -1, "radius"),
        ("Bank", 0.5, "radius"),
    ],
)
def test_bad_arguments_are_named(block, radius, message):
    G = fg.edge_factors(nx.path_graph(["Bank", "Angel"]), flat)
    with pytest.raises(fg.ModelError, match=message):
        fg.neighbourhood(G, block, radius)


@pytest.mark.parametrize(("kind", "message"), [(nx.Graph, "two variables"), (nx.DiGraph, "undir")])
def test_a_graph_that_is_no_model_is_refused(kind, message):
    G = nx.path_graph(3, kind)
    nx.set_node_attributes(G, 2, "states")
    with pytest.raises(fg.ModelError, match=message):
        fg.neighbourhood(G, 0)


FLU = fg.Contagion([[1, 0], [0.2, 0.8]], [1], {0: 1}, rate=0.3)


def coupled(network, weight=None):
    G = nx.Graph((person, f"test {person}") for person in network)
    G.add_nodes_from(network, states=2, transition=FLU)
    G.add_nodes_from((f"test {person}" for person in network), emission=fg.Gaussian(1, 1))
    return fg.couple(G, network, weight)


@pytest.mark.parametrize("radius", [0, 1, 2])
def test_a_parent_is_two_edges_from_its_child_either_way(radius):
    network = nx.gnm_random_graph(30, 40, seed=1, directed=True)
    hops = nx.shortest_path_length(network.to_undirected(), 3)
    expected = {person: 2 * n for person, n in hops.items() if n <= radius + 1}
    expected |= {f"test {person}": 2 * n + 1 for person, n in hops.items() if n <= radius}

    near = fg.neighbourhood(coupled(network), 3, radius)
    assert dict(near.nodes(data="distance")) == expected
    arrows = {(p, child) for child, parents in near.nodes(data="parents") for p in parents or ()}
    assert arrows == set(network.subgraph(expected).edges)
    assert len(fg.simulate(near, 3, seed=0).observations) == 3


def test_the_parents_that_remain_keep_their_weights():
    G = coupled(nx.Graph([(0, 1, {"hours": 2}), (1, 2, {"hours": 5})]), "hours")
    assert fg.neighbourhood(G, 0, radius=0).nodes[1]["parents"] == {0: 2}
    assert G.nodes[1]["parents"] == {0: 2, 2: 5}


def test_a_table_is_averaged_over_the_parent_that_it_loses():
    def rule(previous, left, right):
        chance = 0.1 * previous + 0.2 * left + 0.6 * right
        return [1 - chance, chance]

    G = coupled(nx.path_graph(3))
    G.add_node(1, transition=fg.Conditional(rule), tie="middle")
    near = fg.neighbourhood(G, 0, radius=0)
    table = near.nodes[1]["transition"].table
    assert table[..., 1].ravel() == pytest.approx([0.3, 0.5, 0.4, 0.6])
    assert "tie" not in near.nodes[1]
    assert len(fg.simulate(near, 3, seed=0).observations) == 3


def test_an_unknown_parent_is_named():
    G = coupled(nx.path_graph(3))
    G.nodes[2]["parents"] = ["nobody"]
    with pytest.raises(fg.ModelError, match="'nobody' of variable 2"):
        fg.neighbourhood(G, 0)


def test_parents_that_no_transition_reads_are_left_alone():
    G = fg.edge_factors(nx.path_graph(4), flat, states=2, parents=[3])
    near = fg.neighbourhood(G, 0, radius=0)
    assert list(near) == [0, 1, "0--1"]
    assert near.nodes[0]["parents"] == [3]
