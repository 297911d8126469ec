"""What a graph means as a model, and how a wrong one is refused."""

import copy
import pickle

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import fgfilter as fg
from tests import models, oracles


def assert_refused(G, y, *names, **arguments):
    with pytest.raises(fg.ModelError) as caught:
        fg.filter(G, y, **arguments)
    for name in names:
        assert name in str(caught.value)


def test_every_error_is_a_value_error_of_one_family():
    names = [name for name in fg.__all__ if name.endswith("Error")]
    assert len(names) >= 6
    assert all(issubclass(getattr(fg, name), fg.FGFilterError) for name in names)
    assert issubclass(fg.FGFilterError, ValueError)


@pytest.mark.parametrize(
    ("node", "attribute", "value"),
    [
        ("beta", "states", 0),
        ("beta", "states", -2),
        ("beta", "states", 2.5),
        ("beta", "states", []),
        ("beta", "states", 3),
        ("beta", "states", [0.0, np.nan]),
        ("beta", "transition", [[0.6, 0.5], [0.2, 0.8]]),
        ("beta", "transition", [[0.6, 0.2], [0.4, 0.8]]),
        ("beta", "transition", [[1.5, -0.5], [0.2, 0.8]]),
        ("beta", "transition", [[np.nan, 1.0], [0.2, 0.8]]),
        ("beta", "transition", [[np.inf, 0.0], [0.2, 0.8]]),
        ("beta", "transition", [[0.0, 0.0], [0.2, 0.8]]),
        ("beta", "transition", [0.5, 0.5]),
        ("beta", "transition", [[1.0], [0.2, 0.8]]),
        ("beta", "transition", "sticky"),
        ("beta", "initial", [0.5, 0.6]),
        ("beta", "initial", [1.5, -0.5]),
        ("beta", "initial", [np.nan, 1.0]),
        ("beta", "initial", [0.2, 0.3, 0.5]),
        ("beta", "initial", [[0.5, 0.5], [0.5, 0.5]]),
        ("beta", "bipartite", 1),
        ("sensor", "bipartite", 0),
        ("sensor", "emission", "gaussian"),
        ("sensor", "emission", 3.0),
        ("sensor", "scope", ["alpha"]),
        ("sensor", "scope", ["alpha", "gamma"]),
        ("sensor", "scope", ["alpha", "beta", "beta"]),
        ("sensor", "scope", ["alpha", "nobody"]),
        ("sensor", "scope", 3),
    ],
    ids=str,
)
def test_a_wrong_attribute_is_refused_by_the_name_of_its_node(node, attribute, value):
    G, y = models.small()
    G.nodes[node][attribute] = value
    assert_refused(G, y, node)


@pytest.mark.parametrize("attribute", ["states", "transition"])
def test_a_variable_needs_states_and_a_transition_for_inference(attribute):
    G, y = models.small()
    G.add_node("delta", states=2, transition=np.eye(2))
    del G.nodes["delta"][attribute]
    assert_refused(G, y, "delta", attribute)


@pytest.mark.parametrize("edge", [("alpha", "gamma"), ("sensor", "counter"), ("beta", "beta")])
def test_an_edge_must_join_a_variable_to_a_factor(edge):
    G, y = models.small()
    G.add_edge(*edge)
    assert_refused(G, y, *edge)


def test_a_misspelt_end_of_an_edge_is_named():
    G, y = models.small()
    G.add_edge("sensor", "gamme")
    assert_refused(G, y, "gamme")


@pytest.mark.parametrize("G", [None, {"alpha": {"states": 2}}, nx.Graph()], ids=str)
def test_a_model_must_be_a_graph_with_a_variable(G):
    with pytest.raises(fg.ModelError):
        fg.filter(G, {"sensor": [1.0]})


@pytest.mark.parametrize(
    ("partition", "name"),
    [
        ([["alpha", "beta"], ["beta", "gamma"]], "beta"),
        ([["alpha", "nobody"]], "nobody"),
        ([["alpha", "sensor"]], "sensor"),
    ],
)
def test_a_wrong_partition_is_refused_by_name(partition, name):
    assert_refused(*models.small(), name, partition=partition)


@pytest.mark.parametrize(
    ("argument", "value"),
    [
        ("radius", -1),
        ("radius", 0.5),
        ("radius", "1"),
        ("method", "grpah"),
        ("workers", 0),
        ("budget", -5),
    ],
)
def test_a_wrong_argument_is_refused_by_name(argument, value):
    assert_refused(*models.small(), argument, **{argument: value})


def test_a_partition_may_be_any_iterable_of_iterables():
    G, y = models.small()
    expected = oracles.dense(G, y, 0, [["alpha", "beta"]]).smoothed
    for partition in ([{"beta", "alpha"}], (("beta", "alpha"),), iter([["alpha", "beta"]])):
        oracles.assert_marginals(fg.smooth(G, y, radius=0, partition=partition), expected)


def test_correct_bipartite_marks_and_unrelated_attributes_change_nothing():
    G, y = models.small()
    expected = oracles.dense(G, y).smoothed
    for _, data in G.nodes(data=True):
        data.update(bipartite=int("emission" in data), colour="red")
    oracles.assert_marginals(fg.smooth(G, y), expected)


def test_the_initial_law_is_uniform_by_default():
    G, y = models.small()
    del G.nodes["beta"]["initial"]
    posterior = fg.filter(G, y)
    assert_allclose(posterior.initial[1], [0.5, 0.5])
    oracles.assert_marginals(posterior, oracles.dense(G, y).filtered)


def test_the_initial_law_is_one_step_before_the_first_row():
    G, _ = models.small()
    G.nodes["alpha"]["initial"] = [1, 0]
    posterior = fg.filter(G, {"sensor": [np.nan] * 2, "counter": [np.nan] * 2})
    assert_allclose(posterior["alpha"], [[0.6, 0.4], [0.44, 0.56]])


@pytest.mark.parametrize(("scope", "first"), [(None, "alpha"), (["beta", "alpha"], "beta")])
def test_arguments_follow_the_scope_or_else_the_order_of_nodes(scope, first):
    G = nx.Graph()
    G.add_nodes_from(["alpha", "beta"], states=2, transition=np.eye(2))
    attributes = {"scope": scope} if scope else {}
    models.add_factor(
        G, "sensor", ["beta", "alpha"], lambda y, a, b: norm.logpdf(y, a - b, 0.05), **attributes
    )
    assert fg.filter(G, {"sensor": [1.0]}).mean()[first].iloc[0] == pytest.approx(1.0)


@pytest.mark.parametrize(
    "names",
    [
        [(0, 0), (0, 1), (1, 1), ("f", 0), ("f", 1)],
        [2, 0, 1, 4, 3],
        [frozenset({1}), 1.5, ("a", ("b",)), 7, "7"],
    ],
    ids=["tuples", "integers", "mixed"],
)
def test_any_hashable_names_a_node(names):
    G, y = models.small()
    expected = oracles.dense(G, y, 1, [["alpha", "beta"]]).smoothed.marginals[1:]
    name_of = dict(zip(G, names, strict=True))
    H, columns = nx.relabel_nodes(G, name_of), {name_of[f]: y[f].to_numpy() for f in y}
    posterior = fg.smooth(H, columns, partition=[names[:2]])
    assert list(posterior.variables) == list(posterior.mean().columns) == names[:3]
    for i, name in enumerate(names[:3]):
        assert_allclose(posterior[name], expected[:, i], atol=1e-10)
    assert list(fg.predict(H, columns).mean.columns) == names[3:]
    assert list(fg.fit(H, columns, method="graph", max_iter=1).model) == names
    assert fg.filter(H, fg.simulate(H, 4, seed=0).observations).marginals.shape == (4, 3, 2)


def test_disconnected_graphs_and_unobserved_variables_are_valid():
    G = nx.union(models.small()[0], models.paper_chain(3))
    G.add_node("alone", states=3, transition=np.roll(np.eye(3), 1, axis=1), initial=[1, 0, 0])
    y = models.observe(G, 4)
    posterior = fg.smooth(G, y)
    oracles.assert_marginals(posterior, oracles.dense(G, y).smoothed)
    assert_allclose(posterior.mean()["alone"], [1, 2, 0, 1])


@pytest.mark.parametrize(
    "call",
    [
        fg.filter,
        fg.smooth,
        fg.predict,
        lambda G, y: fg.fit(G, y, method="graph", max_iter=2),
        lambda G, y: fg.plan(G),
        lambda G, y: fg.simulate(G, 3, seed=0),
    ],
    ids=["filter", "smooth", "predict", "fit", "plan", "simulate"],
)
def test_no_function_changes_the_graph_or_the_data(call):
    G, y = models.small()
    G.nodes["alpha"]["transition"] = np.array([[0.6, 0.4], [0.2, 0.8]])
    del G.nodes["gamma"]["initial"]
    y.iloc[1, 0] = np.nan

    def contents():
        return pickle.dumps(copy.deepcopy([dict(G.nodes), list(G.edges(data=True)), G.graph]))

    before, rows = contents(), y.copy()
    call(G, y)
    assert contents() == before
    assert y.equals(rows)
    assert G.nodes["alpha"]["transition"].flags.writeable


def overwrite_transition(G):
    G.nodes["alpha"]["transition"][0] = [0.1, 0.9]


def move_edge(G):
    G.remove_edge("counter", "beta")
    G.add_edge("counter", "alpha")


@pytest.mark.parametrize(
    "edit",
    [
        overwrite_transition,
        move_edge,
        lambda G: G.add_edge("sensor", "gamma"),
        lambda G: G.nodes["beta"].update(initial=[1, 0]),
        lambda G: G.nodes["beta"].update(states=[0, 2.5]),
        lambda G: G.nodes["beta"].update(states=[1, 0]),
        lambda G: G.nodes["beta"].update(states=3, transition=np.eye(3), initial=[0.2, 0.3, 0.5]),
        lambda G: G.nodes["sensor"].update(emission=fg.Gaussian(scale=2.0, variance=0.5)),
        lambda G: G.nodes["sensor"].update(emission=lambda y, a, b: norm.logpdf(y, a - b)),
    ],
)
def test_an_edit_between_two_calls_is_seen(edit):
    G, y = models.small()
    G.nodes["alpha"]["transition"] = np.array([[0.6, 0.4], [0.2, 0.8]])
    before = oracles.dense(copy.deepcopy(G), y).smoothed
    first = fg.smooth(G, y)
    edit(G)
    oracles.assert_marginals(fg.smooth(G, y), oracles.dense(G, y).smoothed)
    oracles.assert_marginals(first, before)


def test_a_later_edit_does_not_reach_an_earlier_result():
    G, y = models.small()
    G.nodes["alpha"]["transition"] = np.array([[0.6, 0.4], [0.2, 0.8]])
    columns = {factor: y[factor].to_numpy(copy=True) for factor in y}
    expected = oracles.exact(G, y).log_likelihood
    posterior = fg.filter(G, columns, partition=[oracles.variables(G)])
    overwrite_transition(G)
    columns["sensor"][:] = 9.0
    assert posterior.log_likelihood == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("odd", [0, 1, 2])
@pytest.mark.parametrize("row", [list, np.array])
def test_one_chain_that_differs_from_the_rest_keeps_its_own_laws(odd, row):
    G = fg.node_factors(nx.empty_graph(3), fg.Poisson(1.0), states=2, transition=np.eye(2))
    for chain in range(3):
        first = [0.1, 0.9] if chain == odd else [0.7, 0.3]
        G.add_node(chain, transition=[row(first), row([0.5, 0.5])], initial=[1, 0])
    moved = fg.filter(G, np.full((1, 3), np.nan)).marginals[0, :, 0]
    assert moved == pytest.approx([0.1 if chain == odd else 0.7 for chain in range(3)])
