"""Semi-Markov chains under the sampler and among coupled chains, against a sum over every path."""

import itertools
import pickle

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import fgfilter as fg
from tests.methods.test_semi_markov import (
    SWAP,
    THREE,
    TWO,
    by_function,
    law_of,
    model,
    path_probability,
)

ROWS = 4
Y = {"y": np.array([0.3, np.nan, 2.4, 1.1])}
CATCHES = fg.Contagion([[0.9, 0.1], [0.4, 0.6]], infectious=[1], infection={0: 1}, rate=0.6)
CHANCES = np.array([[0.1, 0.8, 0.4], [0.3, 0.5, 0.95]])
FOLLOWS = fg.Conditional(np.stack([1 - CHANCES, CHANCES], axis=-1))


def family(child, emission=None):
    """Variable "a" is semi-Markov and the parent of "b", and the factor sees both."""
    G = model(THREE, TWO, emission=emission)
    G.nodes["b"].update(transition=child, parents=["a"])
    return G


def child_probability(transition, initial, path, parent):
    if isinstance(transition, fg.SemiMarkov):
        return path_probability(transition, initial, path)
    if isinstance(transition, fg.Conditional):
        table = transition.table
    else:
        table = np.repeat(transition.matrix[:, None], 3, axis=1)
        table[0, 1] = (1 - transition.rate) * table[0, 1] + [0, transition.rate]
    return initial[path[0]] * table[path[:-1], parent[:-1], path[1:]].prod()


def enumerated(G, y):
    """The joint probability of the data and each path, with an axis per variable and row."""
    a = G.nodes["a"]
    b = G.nodes["b"]
    joint = np.zeros([3] * len(y) + [2] * len(y))
    for first in itertools.product(range(3), repeat=len(y) + 1):
        prior = path_probability(a["transition"], a["initial"], first)
        for second in itertools.product(range(2), repeat=len(y) + 1) if prior else ():
            moves = child_probability(b["transition"], b["initial"], second, first)
            joint[first[1:] + second[1:]] += prior * moves
    states = np.indices(joint.shape)
    for time in np.flatnonzero(~np.isnan(y)):
        joint *= stats.norm.pdf(y[time], states[time] + states[len(y) + time], 0.8)
    return joint


def marginals(joint):
    rows = joint.ndim // 2
    return np.array([[law_of(joint, t), [*law_of(joint, rows + t), 0]] for t in range(rows)])


CASES = [
    (model(THREE, TWO), "gibbs"),
    (model(THREE, TWO, emission=by_function), "gibbs"),
    *itertools.product([family(CATCHES), family(FOLLOWS, by_function)], ["exact", "gibbs"]),
]


@pytest.mark.parametrize(("G", "method"), CASES)
def test_inference_equals_enumeration(G, method):
    sampled = method == "gibbs"
    joint = enumerated(G, Y["y"])
    posterior = fg.smooth(G, Y, method=method)
    gaps = np.abs(posterior.marginals - marginals(joint))
    assert gaps.max() < (0.025 if sampled else 1e-12)
    assert (gaps <= 10 * np.asarray(posterior.error) + 1e-3 * sampled + 1e-12).all()
    total = np.log(joint.sum())
    assert posterior.log_likelihood == pytest.approx(total, abs=0.15 if sampled else 1e-10)
    paths = posterior.sample(2000, seed=0)
    pairs = np.zeros((3, 2))
    np.add.at(pairs, (paths[:, 1, 0], paths[:, 2, 1]), 1 / 2000)
    np.testing.assert_allclose(pairs, law_of(joint, 1, ROWS + 2), atol=0.04)
    best = np.unravel_index(joint.argmax(), joint.shape)
    assert tuple(fg.decode(G, Y, method=method).to_numpy().T.ravel()) == best

    filtered = [marginals(enumerated(G, Y["y"][: t + 1]))[-1] for t in range(ROWS)]
    result = fg.filter(G, Y, method=method)
    np.testing.assert_allclose(result.marginals, filtered, atol=0.06 if sampled else 1e-12)

    known = {"a": [None, 2, None, None]}
    joint[:, :2] = 0
    posterior = fg.smooth(G, Y, method=method, states=known)
    np.testing.assert_allclose(posterior.marginals, marginals(joint), atol=0.025)
    assert posterior.log_likelihood == pytest.approx(np.log(joint.sum()), abs=0.15)
    with pytest.raises(fg.ImpossibleObservationError, match="variable 'a'"):
        fg.smooth(G, Y, method=method, states={"a": [1, 1, 1, None]})


@pytest.mark.parametrize("child", [CATCHES, FOLLOWS])
def test_the_factored_filter_is_exact_where_the_parent_is_known(child):
    G = family(child)
    G.nodes["a"]["initial"] = [1, 0, 0]
    known = {"a": [0, 1, 1, 2]}
    exact, factored = (fg.filter(G, Y, method=name, states=known) for name in ("exact", "graph"))
    np.testing.assert_allclose(factored.marginals, exact.marginals, atol=1e-12)


def parameters(G):
    parent, child = (G.nodes[name]["transition"] for name in "ab")
    of_child = [child.table] if isinstance(child, fg.Conditional) else [child.matrix, child.rate]
    return np.concatenate([parent.matrix, *parent.durations, *of_child], axis=None)


@pytest.mark.parametrize("child", [CATCHES, FOLLOWS])
def test_a_sampled_step_of_em_equals_an_exact_one_which_climbs(child):
    G = family(child)
    y = fg.simulate(G, 40, seed=0).observations
    exact = fg.fit(G, y, method="exact", max_iter=1, prior=0).model
    assert fg.filter(exact, y).log_likelihood > fg.filter(G, y).log_likelihood + 0.5
    sampled = fg.fit(G, y, method="gibbs", max_iter=1, prior=0, sweeps=8000).model
    np.testing.assert_allclose(parameters(sampled), parameters(exact), atol=0.04)
    np.testing.assert_allclose(
        fg.filter(sampled, y).log_likelihood, fg.filter(exact, y).log_likelihood, atol=0.3
    )


def clock():
    """A parent that spends 3 rows in state 0 and 2 in state 1, and a child that copies it."""
    copies = fg.Conditional(lambda previous, parent: {parent: 1.0})
    G = nx.Graph([("a", "y"), ("b", "z")])
    G.add_node("a", states=2, transition=fg.SemiMarkov(SWAP, [[0, 0, 1], [0, 1]]))
    G.add_node("b", states=2, transition=copies, parents=["a"])
    G.add_nodes_from("yz", emission=fg.Gaussian(1.0, 1e-4))
    return G


def test_simulation_and_forecasts_keep_the_time_left():
    G = clock()
    states = fg.simulate(G, 20, seed=0).states.to_numpy()
    assert (states[1:, 1] == states[:-1, 0]).all()
    assert (states[5:, 0] == states[:-5, 0]).all()
    assert states[:5, 0].sum() == 2
    forecast = fg.forecast(G, {"y": [1, 1, 0], "z": [0, 1, 1]}, 6)
    np.testing.assert_allclose(forecast.mean["z"], [0, 0, 0, 1, 1, 0], atol=1e-9)
    draws = np.asarray(forecast.sample(3, seed=0)).reshape(3, 6, 2)
    np.testing.assert_allclose(draws, [forecast.mean] * 3, atol=0.1)


@pytest.mark.parametrize(("G", "method"), [CASES[0], (family(FOLLOWS), "gibbs")])
def test_sampled_forecasts_equal_exact_ones(G, method):
    exact, sampled = (fg.forecast(G, Y, 5, method=name) for name in ("exact", method))
    np.testing.assert_allclose(sampled.mean, exact.mean, atol=0.08)


@pytest.mark.parametrize("method", ["auto", "gibbs"])
def test_a_stream_and_a_file_keep_the_model(method, tmp_path):
    G = family(CATCHES)
    y = fg.simulate(G, 36, seed=0).observations
    fg.save(G, tmp_path / "model.json")
    stream = fg.Stream(fg.load(tmp_path / "model.json"), method=method)
    for time in range(35):
        stream.update(y.iloc[time])
    stream = pickle.loads(pickle.dumps(stream))
    expected = fg.filter(G, y, method="exact").marginals[35:]
    np.testing.assert_allclose(stream.update(y.iloc[35]).marginals, expected, atol=0.06)


def test_auto_samples_where_the_phases_are_too_many_for_the_budget():
    assert fg.smooth(family(CATCHES), Y).method == "exact"
    assert fg.smooth(family(CATCHES), Y, budget=1000).method == "gibbs"


def test_a_chain_with_durations_and_parents_of_its_own_is_named():
    G = fg.couple(family(CATCHES), nx.Graph([("a", "b")]))
    with pytest.raises(fg.ModelError, match="'a' has a SemiMarkov and the `parents` 'b'"):
        fg.smooth(G, Y)


@pytest.mark.parametrize("method", ["exact", "gibbs", "graph"])
def test_a_scenario_keeps_the_time_left(method):
    G = clock()
    # A sampler could not move the parent of an exact copy.
    G.nodes["b"]["transition"] = fg.Conditional([[[0.9, 0.1], [0.1, 0.9]]] * 2)
    y = {"y": [1, 1, 0], "z": [0, 1, 1]}
    scenario = G.copy()
    scenario.nodes["b"]["transition"] = fg.Conditional(lambda previous, parent: {1 - parent: 1.0})
    forecast = fg.forecast(G, y, 6, method=method, scenario=scenario)
    np.testing.assert_allclose(forecast.mean["z"], [1, 1, 1, 0, 0, 1], atol=1e-9)
    scenario.nodes["a"]["transition"] = fg.SemiMarkov(SWAP, [[0, 0, 0, 1], [0, 1]])
    with pytest.raises(fg.ModelError, match="'a' has another longest visit"):
        fg.forecast(G, y, 6, method=method, scenario=scenario)
