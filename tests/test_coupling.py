"""Chains with parents: declaring, drawing, the M-step, saving, and what is refused."""

import pickle

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit

import fgfilter as fg
from fgfilter.chains.link_kernels import add_move
from fgfilter.graphs.model import read_model
from fgfilter.learning.rules import read_rules

RECOVERY = [[0.98, 0.02], [0.3, 0.7]]


def flu(rate=0.2, matrix=RECOVERY):
    return fg.Contagion(matrix, ["I"], {"S": "I"}, rate)


def people(network, transition, weight=None, **attributes):
    G = nx.Graph((person, f"test {person}") for person in network)
    G.add_nodes_from(network, states=["S", "I"], transition=transition, **attributes)
    tests = (f"test {person}" for person in network)
    G.add_nodes_from(tests, emission=fg.Categorical([[0.9, 0.1], [0.1, 0.9]]))
    return fg.couple(G, network, weight)


def weighted_triangle():
    network = nx.Graph()
    network.add_weighted_edges_from([("a", "b", 0.5), ("b", "c", 2.0), ("a", "c", 3.0)])
    return network


def infected(G, rows, seed=0):
    return (fg.simulate(G, rows, seed=seed).states == "I").astype(int)


def learnt_from_paths(G, paths, iterations=1, prior=0.0):
    """Run the M-step on states that are all known."""
    model = read_model(G, start=True)
    sharing = read_rules(G, model, prior).variables
    chains = start = model.chains
    pairs, weights = np.unique(np.hstack([paths[:-1], paths[1:]]), axis=0, return_counts=True)
    for _ in range(iterations):
        counts = np.zeros(chains.layout.cells)
        sums = chains.zero_link_statistics()
        for pair, weight in zip(pairs, weights.astype(float), strict=True):
            previous, following = np.split(pair, 2)
            for chain, state in enumerate(following):
                add_move(
                    chains.links, chains.moves()[0], chain, previous, state, weight, counts, sums
                )
        chains = chains.m_step(chains.initial, counts, sharing, start, sums)
    return chains


def test_couple_follows_the_arrows_and_adds_up_parallel_edges():
    network = nx.MultiDiGraph([("a", "b"), ("c", "c")])
    network.add_edge("a", "b", hours=2.5)
    network.add_edge("c", "b", hours=4)
    G = people(network, flu(), "hours")
    assert [G.nodes[v]["parents"] for v in "abc"] == [{}, {"a": 3.5, "c": 4}, {}]
    assert fg.couple(G, nx.Graph(["ab"])).nodes["a"]["parents"] == ["b"]
    assert G.nodes["a"]["parents"] == {}


def test_simulated_infections_have_the_chance_of_not_escaping():
    x = infected(people(weighted_triangle(), flu(), "weight"), 20_000)
    before = x.shift()
    for (a, b), rows in x[before["c"] == 0].groupby([before["a"], before["b"]]):
        chance = 1 - 0.98 * 0.8 ** (3 * a + 2 * b)
        error = np.sqrt(chance * (1 - chance) / len(rows))
        assert rows["c"].mean() == pytest.approx(chance, abs=4 * error)


def test_the_m_step_reaches_the_likeliest_rate_and_matrix():
    network = weighted_triangle()
    x = infected(people(network, flu(), "weight"), 1500)[list(network)].to_numpy()
    pressure = x[:-1] @ nx.to_numpy_array(network)
    susceptible = x[:-1] == 0

    def loss(logits):
        rate, outside = expit(logits)
        escape = (1 - outside) * (1 - rate) ** pressure
        return -np.log(np.where(x[1:], 1 - escape, escape))[susceptible].sum()

    best = expit(minimize(loss, [0, 0], method="Nelder-Mead", tol=1e-10).x)
    G = people(network, flu(None, None), "weight", tie="all")
    learnt = learnt_from_paths(G, x, iterations=150).declared(0)
    assert_allclose([learnt.rate, learnt.matrix[0, 1]], best, rtol=1e-3)
    assert learnt.matrix[1, 0] == pytest.approx(1 - x[1:][~susceptible].mean())


def test_each_parent_may_have_a_rate_and_fixed_keeps_what_it_names():
    network = nx.DiGraph(["ac", "bc", "ca", "cb"])
    truth = people(network, flu({"a": 0.6, "b": 0.1, "c": 0.3}, [[0.9, 0.1], [0.5, 0.5]]))
    order = read_model(truth).chains.names
    x = infected(truth, 8000)[order].to_numpy()
    G = people(network, flu(dict.fromkeys("abc", 0.2), [[0.9, 0.1], [0.5, 0.5]]), fixed="matrix")
    G.nodes["b"]["fixed"] = "rate"
    chains = learnt_from_paths(G, x, iterations=30)
    of_b, of_c = (chains.declared(order.index(name)) for name in "bc")
    assert of_c.rate == pytest.approx({"a": 0.6, "b": 0.1}, abs=0.04)
    assert of_c.matrix.tolist() == [[0.9, 0.1], [0.5, 0.5]]
    assert of_b.rate == {"c": 0.2}
    assert of_b.matrix.tolist() != of_c.matrix.tolist()


def majority(previous, left, right):
    share = ([previous, left, left, right].count("I") + 1) / 6
    return {"I": share, "S": 1 - share}


def test_a_table_is_learnt_by_counting_with_its_prior():
    G = people(nx.cycle_graph(3), fg.Conditional(majority), tie="all")
    x = infected(G, 300)[[0, 1, 2]].to_numpy()
    counts = np.zeros((2, 2, 2, 2))
    for chain, (left, right) in enumerate([(1, 2), (0, 2), (0, 1)]):
        np.add.at(counts, (x[:-1, chain], x[:-1, left], x[:-1, right], x[1:, chain]), 1)
    start = read_model(G).chains.declared(0).table
    assert start[0, 1, 0].tolist() == [0.5, 0.5]
    counts += 2 * start
    table = learnt_from_paths(G, x, prior=2.0).declared(1).table
    assert_allclose(table, counts / counts.sum(axis=-1, keepdims=True))


@pytest.mark.parametrize(
    "transition",
    [
        flu({0: 0.1, 1: 0.2, 2: 0.3}),
        flu(0.2, fg.Logit(RECOVERY, {"cold": [[0, 1.0], [0, 0]]})),
        fg.Conditional(majority),
        fg.Conditional(np.full((2, 2, 2, 2), 0.5)),
    ],
)
def test_a_saved_or_pickled_model_simulates_the_same(transition, tmp_path):
    G = people(nx.cycle_graph(3), transition)
    fg.save(G, tmp_path / "model.json")
    inputs = {}
    if isinstance(transition.matrix, fg.Logit):
        inputs = {"covariates": {"cold": np.arange(50) % 3}}
    wanted = fg.simulate(G, 50, seed=0, **inputs).states
    for copy in (fg.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(G))):
        assert fg.simulate(copy, 50, seed=0, **inputs).states.equals(wanted)
        if not callable(getattr(transition, "table", None)):
            assert copy.nodes[0]["transition"] == transition


@pytest.mark.parametrize(
    ("attributes", "words"),
    [
        ({"parents": ["Anne"]}, "'Anne'.*not in the model.*Ann"),
        ({"parents": ["test Ann"]}, "'test Ann'.*is a factor"),
        ({"parents": "Ann"}, "must be a list"),
        ({"parents": ["Ann", "Ann"]}, "twice"),
        ({"parents": ["Bob"]}, "itself"),
        ({"parents": {"Ann": -1}}, "weight"),
        ({"transition": flu(1.5)}, "from 0 to 1"),
        ({"transition": flu(np.nan)}, "from 0 to 1"),
        ({"transition": flu(None)}, "no rate"),
        ({"transition": flu({"Cy": 0.1})}, "no rate for its parent 'Ann'"),
        ({"transition": flu(matrix=np.eye(3))}, "shape"),
        ({"transition": fg.Contagion(RECOVERY, ["E"], {"S": "I"}, 0.1)}, "`infectious`.*'E'"),
        ({"transition": fg.Contagion(RECOVERY, ["I"], {"S": "E"}, 0.1)}, "`infection`.*'E'"),
        ({"transition": fg.Conditional(np.eye(2))}, r"needs \(2, 2, 2\)"),
        ({"transition": fg.Conditional(np.ones((2, 2, 2)))}, "add up to 1"),
        ({"transition": fg.Conditional(majority)}, "failed on the states"),
        ({"transition": fg.Conditional(majority), "parents": range(20)}, "1,000,000"),
    ],
)
def test_a_wrong_declaration_is_refused_with_the_name_of_its_node(attributes, words):
    G = people(nx.union(nx.Graph([("Ann", "Bob")]), nx.empty_graph(20)), flu())
    G.add_node("Bob", **attributes)
    with pytest.raises(fg.ModelError, match=words) as caught:
        fg.simulate(G, 1)
    assert "'Bob'" in str(caught.value)


def test_parents_that_nothing_reads_get_a_warning_and_so_does_a_contagion_without_any():
    with pytest.warns(UserWarning, match="no transition reads them"):
        fg.simulate(people(nx.path_graph(2), RECOVERY), 1)
    G = people(nx.empty_graph(1), flu())
    del G.nodes[0]["parents"]
    with pytest.warns(UserWarning, match="nothing can spread"):
        fg.simulate(G, 1)


@pytest.mark.parametrize("method", ["graph", "refined", "beam", "structured", "mean_field"])
def test_a_method_that_cannot_smooth_with_parents_says_which_can(method):
    G = people(nx.path_graph(2), flu())
    with pytest.raises(fg.ModelError, match=f"{method}.*cannot handle.*parents"):
        fg.smooth(G, [[0, 1]], method=method)
