"""Semi-Markov chains, against a sum over every path that knows nothing of phases."""

import itertools
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fgfilter as fg
from tests.models import behind_one_factor as model

SWAP = [[0, 1], [1, 0]]
THREE = fg.SemiMarkov(
    [[0, 0.3, 0.7], [0.6, 0, 0.4], [1, 0, 0]], [[0.2, 0.5, 0.3], [0.6, 0.4], [0, 0.3, 0.1, 0.6]]
)
TWO = fg.SemiMarkov(SWAP, [[0.1, 0.2, 0.7], [0.5, 0.1, 0.4]])
WET = fg.Logit([[0.8, 0.2], [0.3, 0.7]], {"rain": [[0, 1.0], [-0.5, 0]]})


def path_probability(transition, initial, path):
    """The probability of X_0, X_1, ..., visit by visit."""
    if not isinstance(transition, fg.SemiMarkov):
        return initial[path[0]] * np.prod([transition[i][j] for i, j in itertools.pairwise(path)])
    visits = [(state, len(list(rows))) for state, rows in itertools.groupby(path)]
    probability = initial[path[0]]
    for at, (state, rows) in enumerate(visits):
        law = np.asarray(transition.durations[state])
        if at == 0:
            law = law[::-1].cumsum()[::-1] / (law @ np.arange(1, len(law) + 1))
        if at == len(visits) - 1:
            return probability * law[rows - 1 :].sum()
        probability *= law[rows - 1 : rows].sum() * transition.matrix[state, visits[at + 1][0]]


def enumerated(G, y):
    """The joint probability of the data and each path, with an axis per variable and row."""
    joint = np.ones(())
    totals = np.zeros((1, len(y)))
    for name in [name for name in G if name != "y"]:
        node = G.nodes[name]
        paths = list(itertools.product(range(node["states"]), repeat=len(y)))
        prior = [
            sum(
                path_probability(node["transition"], node["initial"], (first, *path))
                for first in range(node["states"])
            )
            for path in paths
        ]
        joint = np.multiply.outer(joint, np.reshape(prior, [node["states"]] * len(y)))
        totals = (totals[:, None] + np.array(paths)).reshape(-1, len(y))
    densities = np.where(np.isnan(y), 1.0, stats.norm.pdf(y, totals, 0.8))
    return joint * densities.prod(axis=1).reshape(joint.shape)


def law_of(joint, *axes):
    return np.einsum(joint, range(joint.ndim), axes) / joint.sum()


def by_function(y, a, b):
    assert np.broadcast(a, b).size <= 6, "the table has grown with the durations"
    return stats.norm.logpdf(y, a + b, 0.8)


@pytest.mark.parametrize(
    "G",
    [
        model(THREE),
        model(THREE, TWO),
        model([[0.9, 0.1], [0.4, 0.6]], THREE),
        model(THREE, TWO, emission=by_function),
    ],
)
def test_inference_equals_enumeration(G):
    count = len(G) - 1
    for seed in range(3):
        y = np.random.default_rng(seed).normal(count, 1.0, 5)
        y[2] = np.nan
        joint = enumerated(G, y)
        posterior = fg.smooth(G, {"y": y}, method="exact")
        assert posterior.log_likelihood == pytest.approx(np.log(joint.sum()))
        names = posterior.variables
        expected = [law_of(joint, *range(time, 5 * count, 5)) for time in range(5)]
        np.testing.assert_allclose(posterior.joint(names), expected, atol=1e-12)
        first = np.array([law_of(joint, time) for time in range(5)])
        np.testing.assert_allclose(posterior.marginals[:, 0, : first.shape[1]], first, atol=1e-12)
        best = np.unravel_index(joint.argmax(), joint.shape)
        assert tuple(fg.decode(G, {"y": y}).to_numpy().T.ravel()) == best
    paths = posterior.sample(4000, seed=0)
    pairs = np.zeros(law_of(joint, 1, 3).shape)
    np.add.at(pairs, (paths[:, 1, 0], paths[:, 3, 0]), 1 / 4000)
    np.testing.assert_allclose(pairs, law_of(joint, 1, 3), atol=0.03)


def test_known_states_condition_the_paths_and_an_impossible_one_is_named():
    G = model(THREE)
    y = np.array([0.1, 1.9, 1.2, 0.4, 2.2])
    joint = enumerated(G, y)
    joint[:, :, :2] = 0
    known = {"a": [None, None, 2, None, None]}
    posterior = fg.smooth(G, {"y": y}, states=known)
    np.testing.assert_allclose(posterior["a"], [law_of(joint, t) for t in range(5)], atol=1e-12)
    best = np.unravel_index(joint.argmax(), joint.shape)
    assert tuple(fg.decode(G, {"y": y}, states=known)["a"]) == best
    with pytest.raises(fg.ImpossibleObservationError, match="1 of variable 'a'"):
        fg.smooth(G, {"y": y}, states={"a": [1, 1, 1, None, None]})


@pytest.mark.parametrize("method", ["graph", "refined"])
def test_geometric_durations_give_a_markov_chain_on_a_network(method):
    stay = np.array([0.3, 0.4])
    durations = (1 - stay[:, None]) * stay[:, None] ** np.arange(30)
    graphs = [
        fg.edge_factors(nx.cycle_graph(5), fg.Gaussian(1.0, 0.5), states=2, transition=transition)
        for transition in ([[0.3, 0.7], [0.6, 0.4]], fg.SemiMarkov(SWAP, durations))
    ]
    y = fg.simulate(graphs[0], 20, seed=0).observations
    plain, timed = (fg.smooth(G, y, method=method) for G in graphs)
    np.testing.assert_allclose(timed.marginals, plain.marginals, atol=1e-7)
    assert timed.log_likelihood == pytest.approx(plain.log_likelihood)


def test_simulated_visits_have_the_durations():
    path = fg.simulate(model(TWO), 6000, seed=0).states["a"]
    visits = pd.DataFrame([(s, len(list(rows))) for s, rows in itertools.groupby(path)][1:-1])
    np.testing.assert_allclose(pd.crosstab(*visits.T.values, normalize=0), TWO.durations, atol=0.04)


def test_forecasts_and_their_draws_keep_the_time_left():
    G = model(fg.SemiMarkov(SWAP, [[0, 0, 1], [0, 1]]), emission=fg.Gaussian(1.0, 1e-4))
    forecast = fg.forecast(G, {"y": [1, 1, 0]}, 6)
    np.testing.assert_allclose(forecast.mean["y"], [0, 0, 1, 1, 0, 0], atol=1e-9)
    draws = np.asarray(forecast.sample(5, seed=0)).reshape(5, 6)
    np.testing.assert_allclose(draws, [[0, 0, 1, 1, 0, 0]] * 5, atol=0.1)


def test_a_stream_and_a_file_keep_the_model(tmp_path):
    G = model(THREE, TWO)
    G.nodes["a"]["initial"] = "stationary"
    y = fg.simulate(G, 8, seed=0).observations
    fg.save(G, tmp_path / "model.json")
    loaded = fg.load(tmp_path / "model.json")
    assert [loaded.nodes[name]["transition"] for name in "ab"] == [THREE, TWO]
    stream = fg.Stream(loaded)
    for time in range(7):
        stream.update(y.iloc[time])
    stream = pickle.loads(pickle.dumps(stream))
    np.testing.assert_allclose(stream.update(y.iloc[7]).marginals, fg.filter(G, y).marginals[7:])


@pytest.mark.parametrize("initial", [[0.5, 0.5], "stationary"])
def test_fit_reaches_a_maximum_of_the_likelihood_with_many_first_visits(initial):
    G = model(TWO, emission=fg.Gaussian(1.0, 0.01))
    G.nodes["a"].update(initial=initial, fixed="initial")
    G.nodes["y"]["fixed"] = True
    ys = [fg.simulate(G, 12, seed=seed).observations for seed in range(5)]
    result = fg.fit(G, ys, prior=0, tol=1e-10, max_iter=60)
    learnt = result.model.nodes["a"]["transition"].durations
    for state, length, change in itertools.product(range(2), range(3), (0.97, 1.03)):
        durations = learnt.copy()
        durations[state, length] *= change
        durations /= durations.sum(axis=1, keepdims=True)
        G.nodes["a"]["transition"] = fg.SemiMarkov(SWAP, durations)
        assert sum(fg.filter(G, y).log_likelihood for y in ys) < result.log_likelihood + 1e-7


def test_a_longest_visit_is_learnt_smoothly_and_ties_share_it():
    laws = stats.poisson.pmf(np.arange(20), [[3], [8]])
    laws /= laws.sum(axis=1, keepdims=True)

    def pair(transition):
        emission = fg.Gaussian(3.0, 1.0)
        return fg.node_factors(nx.empty_graph(2), emission, states=2, transition=transition, tie=0)

    y = fg.simulate(pair(fg.SemiMarkov(SWAP, laws)), 2000, seed=0).observations
    result = fg.fit(pair(fg.SemiMarkov(None, 20)), y, tol=1e-4)
    learnt = result.model.nodes[0]["transition"]
    assert learnt == result.model.nodes[1]["transition"]
    np.testing.assert_allclose(learnt.durations, laws, atol=0.04)
    np.testing.assert_allclose(result.summary().dwell_times["estimate"], [4, 9], rtol=0.07)


def test_fixed_durations_stay_beside_a_logit_that_is_learnt_as_it_is_alone():
    G = model(WET)
    rain = {"rain": np.random.default_rng(0).normal(size=60)}
    y = fg.simulate(G, 60, seed=0, covariates=rain).observations
    options = {"covariates": rain, "max_iter": 200, "tol": 1e-3, "method": "exact"}
    alone = fg.fit(G, y, **options).model.nodes["a"]["transition"]
    G.add_node("b", states=3, transition=THREE, fixed="durations")
    both = fg.fit(G, y, **options).model
    np.testing.assert_allclose(both.nodes["a"]["transition"].matrix, alone.matrix)
    assert both.nodes["b"]["transition"].durations[2].tolist() == [0, 0.3, 0.1, 0.6]


@pytest.mark.parametrize(
    ("transition", "message"),
    [
        (fg.SemiMarkov(SWAP, [[0.5, 0.4], [1.0]]), "state 0 of variable 'a' add up to 0.9,"),
        (fg.SemiMarkov(SWAP, [[1.0], [1.5, -0.5]]), "state 1 of variable 'a' have a negative"),
        (fg.SemiMarkov(SWAP, [[1.0]]), "'a' must have a law for each of its 2 states"),
        (fg.SemiMarkov(SWAP, 5), "'a' give only the longest visit"),
        (fg.SemiMarkov(np.eye(2), [[1.0], [1.0]]), "'a' must have a zero diagonal"),
    ],
)
def test_a_wrong_transition_names_its_variable(transition, message):
    with pytest.raises(fg.ModelError, match=message):
        fg.smooth(model(transition), {"y": [0.0]})
