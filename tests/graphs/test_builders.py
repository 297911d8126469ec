import networkx as nx
import numpy as np
import pytest

import fgfilter as fg

BUILDERS = [fg.edge_factors, fg.node_factors]


def flat(y, *x):
    return 0.0


def scopes(G):
    return {
        node: attributes.get("scope", [other for other in G if other in G[node]])
        for node, attributes in G.nodes(data=True)
        if "emission" in attributes
    }


def test_a_path_gives_the_papers_chain():
    G = fg.edge_factors(nx.path_graph(4), flat, states=2)
    assert list(G) == [0, 1, 2, 3, "0--1", "1--2", "2--3"]
    assert scopes(G) == {"0--1": [0, 1], "1--2": [1, 2], "2--3": [2, 3]}
    assert G.size() == 6


def test_loops_and_parallel_edges_add_no_factor_and_arguments_follow_the_name():
    H = nx.MultiDiGraph([("a", "a"), ("a", "b"), ("a", "b"), ("b", "a"), ("c", "b")])
    assert scopes(fg.edge_factors(H, flat)) == {"a--b": ["a", "b"], "c--b": ["c", "b"]}


def test_a_node_factor_takes_its_own_node_first():
    H = nx.MultiDiGraph([("a", "a"), ("a", "b"), ("a", "b"), ("c", "b")])
    H.add_node("alone")
    assert scopes(fg.node_factors(H, flat)) == {
        "a:obs": ["a", "b"],
        "b:obs": ["b", "a", "c"],
        "c:obs": ["c", "b"],
        "alone:obs": ["alone"],
    }


@pytest.mark.parametrize("build", BUILDERS)
def test_attributes_are_kept_and_the_input_is_unchanged(build):
    H = nx.complete_bipartite_graph(1, 2)
    H.add_node(1, pos=(3, 4), states=5)
    before = H.copy()
    G = build(H, flat, states=2)
    assert G.nodes[1] == {"pos": (3, 4), "states": 2, "bipartite": 0}
    assert nx.utils.graphs_equal(H, before)


@pytest.mark.parametrize("build", BUILDERS)
def test_tie_and_fixed_go_on_variables_alone(build):
    label = object()
    G = build(nx.path_graph(3), flat, tie=label, fixed={"initial"})
    assert nx.get_node_attributes(G, "tie") == dict.fromkeys(range(3), label)
    assert nx.get_node_attributes(G, "fixed") == {node: {"initial"} for node in range(3)}


@pytest.mark.parametrize("build", BUILDERS)
def test_editing_one_variable_leaves_the_others(build):
    G = build(nx.path_graph(2), flat, transition=np.eye(2))
    G.nodes[0]["transition"][0] = 0.5
    np.testing.assert_array_equal(G.nodes[1]["transition"], np.eye(2))


@pytest.mark.parametrize(
    ("build", "H", "name"),
    [
        (fg.edge_factors, nx.path_graph(["a", "b", "a--b"]), "a--b"),
        (fg.edge_factors, nx.Graph([(1, 2), ("1", "2")]), "1--2"),
        (fg.node_factors, nx.path_graph(["a", "a:obs"]), "a:obs"),
    ],
)
def test_name_clashes_are_refused(build, H, name):
    with pytest.raises(fg.ModelError, match=f"both be called '{name}'"):
        build(H, flat)


@pytest.mark.parametrize("build", BUILDERS)
@pytest.mark.parametrize(
    ("H", "emission", "message"),
    [
        ([(0, 1)], flat, "networkx graph, not a list"),
        (nx.Graph(), flat, "no nodes"),
        (nx.path_graph(2), "poisson", "must be a callable"),
        (nx.path_graph(2), fg.Poisson, r"such as Poisson\(\)"),
        (fg.edge_factors(nx.path_graph(2), flat), flat, "'0--1' of H has an emission"),
    ],
)
def test_bad_arguments_are_named(build, H, emission, message):
    with pytest.raises(fg.ModelError, match=message):
        build(H, emission)


@pytest.mark.parametrize("build", BUILDERS)
def test_fit_honours_tie_and_fixed(build):
    start = {"states": 2, "transition": [[0.6, 0.4], [0.2, 0.8]], "initial": [0.3, 0.7]}
    G = build(nx.path_graph(3), fg.Gaussian(2.0, 1.0), tie="all", fixed={"initial"}, **start)
    learnt = fg.fit(G, fg.simulate(G, 60, seed=0).observations, max_iter=2).model.nodes
    assert not np.allclose(learnt[0]["transition"], start["transition"])
    for node in range(3):
        np.testing.assert_array_equal(learnt[node]["transition"], learnt[0]["transition"])
        np.testing.assert_allclose(learnt[node]["initial"], start["initial"])
