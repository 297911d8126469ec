"""The paper's EM, against its formulas on the dense oracle's laws."""

from collections import defaultdict

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fgfilter as fg
from tests import models, oracles


def fit(G, y, **arguments):
    return fg.fit(G, y, **{"method": "graph", "prior": 0, "max_iter": 1, **arguments})


def parameters(G, node):
    data = G.nodes[node]
    if "emission" not in data:
        return {"initial": oracles.initial(G, [node]), "transition": oracles.transition(G, [node])}
    names = ("rate", "scale", "variance")
    return {n: getattr(data["emission"], n) for n in names if hasattr(data["emission"], n)}


def statistics(G, sequences, radius, partition):
    """Expected counts and moments, summed over sequences and over tied nodes."""
    totals = defaultdict(lambda: defaultdict(float))
    for y in sequences:
        solution = oracles.dense(G, y, radius, partition)
        for block, q in solution.smoothed.by_block.items():
            f, p = solution.filtered.by_block[block], solution.predicted.by_block[block]
            ratio = np.divide(q, p, out=np.zeros_like(q), where=p > 0).reshape(len(q), -1)
            moves = oracles.transition(G, block) * (f.reshape(len(f), -1)[:-1].T @ ratio[1:])
            moves = moves.reshape(2 * q.shape[1:])
            for i, v in enumerate(block):
                total = totals[G.nodes[v].get("tie", v)]
                total["moves"] += np.einsum(moves, range(moves.ndim), [i, len(block) + i])
                total["starts"] += solution.smoothed.joint([v])[0]
        for factor in oracles.factors(G):
            if parameters(G, factor):
                observed = np.asarray(y[factor], float)
                seen = ~np.isnan(observed)
                sums, weights = oracles.law_of_sum(G, solution.smoothed, factor)
                observed, mean, square = (
                    observed[seen],
                    weights[seen] @ sums,
                    weights[seen] @ sums**2,
                )
                total = totals[G.nodes[factor].get("tie", factor)]
                total["rows"] += seen.sum()
                total["y"] += observed.sum()
                total["yy"] += observed @ observed
                total["s"] += mean.sum()
                total["ss"] += square.sum()
                total["ys"] += observed @ mean
    return totals


def em_step(G, sequences, radius=1, partition=None):
    totals, expected = statistics(G, sequences, radius, partition), {}
    for node, data in G.nodes(data=True):
        old, total = parameters(G, node), totals[data.get("tie", node)]
        fixed = old if data.get("fixed") is True else data.get("fixed", ())
        new = {}
        if "transition" in old:
            visits = total["moves"].sum(axis=1, keepdims=True)
            kept = old["transition"].copy()
            new["transition"] = np.divide(total["moves"], visits, out=kept, where=visits > 0)
            new["initial"] = total["starts"] / total["starts"].sum()
        elif "rate" in old:
            new["rate"] = total["y"] / total["s"] if total["s"] else old["rate"]
        elif "scale" in old:
            free = "scale" not in fixed and total["ss"]
            scale = new["scale"] = total["ys"] / total["ss"] if free else old["scale"]
            residual = total["yy"] - 2 * scale * total["ys"] + scale**2 * total["ss"]
            new["variance"] = residual / total["rows"]
        expected[node] = {name: old[name] if name in fixed else new[name] for name in old}
    return expected


def assert_parameters(G, expected):
    for node, values in expected.items():
        found = parameters(G, node)
        for name, value in values.items():
            assert_allclose(found[name], value, rtol=1e-9, atol=1e-10, err_msg=f"{node} {name}")


@pytest.mark.parametrize("blocks", ["single", "uneven"])
@pytest.mark.parametrize("seed", range(6))
def test_one_step_follows_the_papers_formulas(seed, blocks):
    G = models.loopy(seed, size=8)
    y = models.observe(G, 15, seed, missing=0.2)
    partition = models.uneven_partition(G, seed) if blocks == "uneven" else None
    result = fit(G, y, radius=seed % 3, partition=partition)
    assert_parameters(result.model, em_step(G, [y], seed % 3, partition))


def test_one_step_on_london_follows_the_papers_formulas(data):
    G, y, _ = models.london(data)
    y = y.iloc[:100]
    assert_parameters(fit(G, y, radius=0).model, em_step(G, [y], radius=0))


def test_one_step_on_many_chains_follows_the_papers_formulas():
    G = models.on_edges(nx.cycle_graph(600), seed=0)
    y = models.observe(G, 4)
    model = fit(G, y, radius=0, workers=2).model
    solution = oracles.dense(G, y, radius=0)
    for factor, names in [("0--599", [0, 599]), ("511--512", [511, 512]), ("300--301", [300, 301])]:
        sums, weights = oracles.law_of_sum(G, solution.smoothed, factor)
        scale = y[factor] @ weights @ sums / (weights @ sums**2).sum()
        assert model.nodes[factor]["emission"].scale == pytest.approx(scale, rel=1e-9)
        for v in names:
            assert_allclose(model.nodes[v]["initial"], solution.smoothed.joint([v])[0], atol=1e-10)


@pytest.mark.parametrize("partition", [None, [[0, 1], [3, 5]]])
@pytest.mark.parametrize("emission", [fg.Gaussian(1.0, 2.0), fg.Poisson(2.0)], ids=str)
def test_tied_nodes_pool_their_statistics(emission, partition):
    G = models.paper_chain(6)
    for node, data in G.nodes(data=True):
        if "emission" in data:
            data.update(emission=emission, **({"tie": "sensors"} if node != "2--3" else {}))
        else:
            data.update(initial=[0.4, 0.6], tie=("odd" if node % 2 else "even"))
    y = models.observe(G, 20, missing=0.2)
    assert_parameters(fit(G, y, partition=partition).model, em_step(G, [y], 1, partition))


@pytest.mark.parametrize(
    ("node", "fixed"),
    [
        ("beta", True),
        ("beta", {"initial"}),
        ("beta", ["transition"]),
        ("sensor", True),
        ("sensor", {"scale"}),
        ("sensor", {"variance"}),
        ("counter", {"rate"}),
    ],
    ids=str,
)
def test_fixed_parameters_stay_and_the_rest_are_learnt(node, fixed):
    G, y = models.small()
    G.nodes[node]["fixed"] = fixed
    assert_parameters(fit(G, y).model, em_step(G, [y]))


def test_a_list_holds_independent_sequences_of_any_length_and_form():
    G, _ = models.small()
    first, second, third = (models.observe(G, rows, rows, missing=0.1) for rows in (7, 1, 12))
    result = fit(G, [first, second.to_dict("list"), third.to_numpy()])
    assert_parameters(result.model, em_step(G, [first, second, third]))


def test_an_unvisited_row_stays_as_it_was():
    G, y = models.small()
    transition = [[0.5, 0.5, 0.0], [0.3, 0.7, 0.0], [0.1, 0.2, 0.7]]
    G.nodes["beta"].update(states=3, transition=transition, initial=[0.5, 0.5, 0.0])
    learnt = oracles.transition(fit(G, y, max_iter=3).model, ["beta"])
    assert_allclose(learnt[2], transition[2])
    assert not learnt[:, 2][:2].any()


def test_a_factor_that_is_never_observed_keeps_its_parameters():
    G, y = models.small()
    expected = {factor: parameters(G, factor) for factor in y}
    assert_parameters(fit(G, y * np.nan).model, expected)


def test_a_series_that_is_explained_perfectly_keeps_a_positive_variance():
    G, y = models.small()
    y = y.assign(sensor=0.0, counter=0.0)
    with pytest.warns(UserWarning, match="variance of factor 'sensor' collapsed"):
        model = fit(G, y, max_iter=10).model
    assert model.nodes["sensor"]["emission"].variance > 0
    assert np.isfinite(fg.smooth(model, y).log_likelihood)


def test_several_iterations_are_single_steps_in_a_row():
    G, _ = models.small()
    y = models.observe(G, 30)
    stepped = fit(fit(fit(G, y).model, y).model, y).model
    result = fit(G, y, max_iter=3, tol=0)
    assert_parameters(result.model, {node: parameters(stepped, node) for node in G})
    assert (len(result.history), result.stop_reason) == (3, "max_iter")


def test_exact_em_never_lowers_the_log_likelihood_and_says_when_it_converged():
    G, _ = models.small()
    y = models.observe(G, 60)
    result = fit(G, y, partition=[oracles.variables(G)], max_iter=500, tol=1e-4)
    history = result.history["log_likelihood"].to_numpy()
    assert result.stop_reason == "converged"
    assert 2 < len(history) < 500
    assert np.diff(history).min() > -1e-9
    assert history[-1] == pytest.approx(oracles.exact(result.model, y).log_likelihood, abs=0.1)


def test_a_missing_transition_starts_sticky():
    G, y = models.small()
    G.nodes["beta"].update(states=3, transition=(1 + 10 * np.eye(3)) / 13, initial=np.ones(3) / 3)
    expected = em_step(G, [y])
    del G.nodes["beta"]["transition"], G.nodes["beta"]["initial"]
    assert_parameters(fit(G, y).model, expected)


def test_parameters_left_none_are_started_from_the_data_and_recovered():
    G = nx.Graph()
    G.add_node("x", states=3, transition=0.85 * np.eye(3) + 0.05)
    models.add_factor(G, "sensor", ["x"], fg.Gaussian(scale=30.0, variance=16.0))
    models.add_factor(G, "counter", ["x"], fg.Poisson(rate=200.0))
    y = models.observe(G, 2000)
    del G.nodes["x"]["transition"]
    G.nodes["sensor"]["emission"], G.nodes["counter"]["emission"] = fg.Gaussian(), fg.Poisson()
    model = fit(G, y, max_iter=50).model
    assert parameters(model, "sensor") == pytest.approx({"scale": 30, "variance": 16}, rel=0.1)
    assert parameters(model, "counter") == pytest.approx({"rate": 200}, rel=0.02)
    assert_allclose(model.nodes["x"]["transition"], 0.85 * np.eye(3) + 0.05, atol=0.04)


def test_the_fitted_model_is_a_new_graph_that_keeps_everything_else():
    G, y = models.small()
    G.graph["name"] = "line"
    G.nodes["alpha"].update(pos=(1, 2), states=[0.0, 2.5])
    G.edges["alpha", "sensor"]["colour"] = "red"
    G.nodes["sensor"]["emission"] = emission = lambda y, a, b: -((y - a + b) ** 2)
    model = fit(G, y).model
    assert model is not G
    assert list(model) == list(G)
    assert nx.utils.edges_equal(model.edges(data=True), G.edges(data=True))
    assert model.graph["name"] == "line"
    assert model.nodes["alpha"]["pos"] == (1, 2)
    assert list(model.nodes["alpha"]["states"]) == [0.0, 2.5]
    assert model.nodes["sensor"]["emission"] is emission


@pytest.mark.parametrize("progress", [True, False])
def test_the_progress_bar_shows_only_when_wanted(progress, capsys):
    fit(*models.small(), max_iter=3, progress=progress)
    out, err = capsys.readouterr()
    assert bool(out + err) == progress


@pytest.mark.parametrize(
    ("attributes", "named"),
    [
        ({"beta": {"fixed": {"transitoin"}}}, "beta"),
        ({"sensor": {"fixed": {"rate"}}}, "sensor"),
        ({"counter": {"emission": fg.Poisson(), "fixed": True}}, "counter"),
        ({"sensor": {"tie": "all"}, "counter": {"tie": "all"}}, "sensor|counter"),
        (
            {
                "alpha": {"tie": "all"},
                "beta": {"tie": "all", "states": 3, "transition": np.eye(3), "initial": [0, 1, 0]},
            },
            "alpha|beta",
        ),
    ],
    ids=["misspelt", "other family", "fixed at none", "tied families", "tied sizes"],
)
def test_a_wrong_tie_or_fixed_is_refused_by_name(attributes, named):
    G, y = models.small()
    nx.set_node_attributes(G, attributes)
    with pytest.raises(fg.ModelError, match=named):
        fit(G, y)


@pytest.mark.parametrize(
    ("argument", "value"),
    [("max_iter", -1), ("max_iter", 2.5), ("tol", -1.0), ("prior", -1), ("method", "grpah")],
)
def test_a_wrong_argument_is_refused_by_name(argument, value):
    with pytest.raises(fg.FGFilterError, match=argument):
        fit(*models.small(), **{argument: value})


def test_an_empty_list_of_sequences_is_refused():
    with pytest.raises(fg.ObservationError):
        fit(models.small()[0], [])
