"""Each fast path runs. The slow way gives the same numbers, so these tests watch for it."""

import networkx as nx
import numpy as np
import pytest

import fgfilter as fg
from fgfilter.emissions.emission_set import Emissions
from fgfilter.emissions.laws import Count
from fgfilter.graphs.model import read_model
from fgfilter.tying import Sharing

BUILT_IN = [
    fg.Gaussian(1.0, 1.0),
    fg.Poisson(1.0),
    fg.NegativeBinomial(1.0, 5.0),
    fg.ZeroInflatedPoisson(1.0, 0.1),
    fg.StateGaussian([[1, 2], [3, 4]], 1.0),
    fg.StatePoisson([[1, 2], [3, 4]]),
    fg.LinearGaussian([[0, 1], [0, 2]], 1.0),
]


def model(*emissions):
    G = nx.Graph()
    G.add_nodes_from("ab", states=[1, 2], transition=[[0.8, 0.2], [0.2, 0.8]])
    for factor, emission in enumerate(emissions):
        G.add_node(factor, emission=emission)
        G.add_edges_from([(factor, "a"), (factor, "b")])
    return G


def counts(factors):
    return np.random.default_rng(0).poisson(3, (40, factors)).astype(float)


def watch(monkeypatch, owner, *methods):
    """Record every call of some methods. An error might be caught on the way, and a list is not."""
    calls = []

    def recorded(method):
        def record(*arguments, **keywords):
            calls.append(method.__name__)
            return method(*arguments, **keywords)

        return record

    for name in methods:
        monkeypatch.setattr(owner, name, recorded(getattr(owner, name)))
    return calls


@pytest.mark.parametrize("emission", BUILT_IN, ids=lambda emission: type(emission).__name__)
def test_kernels_and_stacks_learn_with_no_call_of_an_emission(emission, monkeypatch):
    calls = watch(monkeypatch, type(emission), "__call__", "statistics", "update")
    result = fg.fit(model(emission, emission), counts(2), method="exact", max_iter=2, tol=0)
    assert result.model.nodes[0]["emission"] != emission
    assert not calls


def test_learnables_are_learnt_in_step(monkeypatch):
    calls = watch(monkeypatch, fg.Learnable, "update")
    emission = fg.Learnable(lambda y, a, b, scale: -((y - scale * (a + b)) ** 2), scale=2.0)
    result = fg.fit(model(emission, emission), counts(2), method="exact", max_iter=2, tol=0)
    assert result.model.nodes[0]["emission"].scale != 2.0
    assert not calls


def test_factors_that_share_a_function_share_one_call_on_whole_arrays():
    shapes = []

    def emission(y, a, b):
        shapes.append(np.shape(y))
        return -((y - a - b) ** 2)

    fg.filter(model(*[emission] * 3), counts(3), method="exact")
    assert [shape for shape in shapes if shape] == [(120, 1, 1)]
    assert len(shapes) < 20


def test_quantiles_of_counts_come_from_the_recurrence(monkeypatch):
    calls = watch(monkeypatch, Count, "cdf")
    forecast = fg.forecast(model(fg.Poisson(1.0)), counts(1), steps=2, method="exact")
    low, high = forecast.interval(0.9)
    assert np.all(low < high)
    assert not calls


def test_a_seed_draws_in_the_order_of_the_factors_whichever_families_serve_them():
    class Linear(fg.LinearGaussian):
        pass

    class Table(fg.Categorical):
        pass

    results = []
    for linear, table in ((fg.LinearGaussian, fg.Categorical), (Linear, Table)):
        effects = [[0, 1], [0, 2]]
        G = model(linear(effects, 1.0), table(np.full((2, 2, 3), 1 / 3)), linear(effects, 2.0))
        y = fg.simulate(G, 30, seed=0).observations
        untied = Sharing(np.arange(3), {}, 0.0)
        moved = Emissions(read_model(G)).randomised(untied, np.random.default_rng(0)).each()
        results.append([*np.ravel(y), *(float(emission.mean(1, 1)) for emission in moved)])
    assert results[0] == pytest.approx(results[1])
