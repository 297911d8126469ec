"""A new emission is one class and one line of the registry."""

import pickle
from dataclasses import dataclass
from typing import Any, ClassVar

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fgfilter as fg
from fgfilter.emissions.parametric import Parametric
from fgfilter.emissions.registry import REGISTRY, Entry, saved_forms


@dataclass(frozen=True, eq=False)
class StateExponential(Parametric):
    means: Any = None

    _indexed = True
    _bounds: ClassVar = {"means": (1e-9, None)}

    def __call__(self, y, *x, gain=1.0):
        mean = gain * self.means[x]
        return np.where(y >= 0, -y / mean - np.log(mean), -np.inf)


class ClosedForm(StateExponential):
    def statistics(self, y, weights, *x, gain=1.0):
        return np.array([(weights * y / gain).sum(axis=0), weights.sum(axis=0)])

    def update(self, statistics, fixed, prior):
        return ClosedForm(statistics[0] / statistics[1])


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(REGISTRY, "StateExponential", Entry(StateExponential, ("means",)))
    monkeypatch.setitem(REGISTRY, "ClosedForm", Entry(ClosedForm, ("means",)))


def model(emission, factors="a"):
    G = nx.Graph([("load", factor) for factor in factors])
    G.add_node("load", states=["calm", "busy"], transition=[[0.9, 0.1], [0.1, 0.9]])
    G.add_nodes_from(factors, emission=emission)
    return G


def test_the_numerical_m_step_is_the_closed_form_with_ties_gaps_and_fixed_factors(monkeypatch):
    # Newton's method must serve all the factors, with none left to its own `update`.
    monkeypatch.setattr(fg.Learnable, "update", lambda *_: pytest.fail("An M-step ran alone."))
    y = fg.simulate(model(StateExponential([1, 8]), "abcd"), 200, seed=0).observations
    y.iloc[::7, 1] = np.nan
    means = []
    for emission in (StateExponential, ClosedForm):
        G = model(emission([2, 5]), "abcd")
        G.add_nodes_from("ab", tie="pair")
        G.add_node("d", fixed=True)
        nodes = fg.fit(G, y, method="exact", max_iter=2, tol=0).model.nodes
        means.append([nodes[factor]["emission"].means for factor in "abcd"])
    assert_allclose(*means, rtol=1e-4)
    a, b, c, d = np.array(means[0]).tolist()
    assert a == b != c != d == [2, 5]


def test_forecasts_follow_from_the_log_likelihood():
    forecast = fg.forecast(model(StateExponential([3, 3])), {"a": [1.0]}, steps=1)
    assert_allclose(forecast.mean, 3, rtol=1e-3)
    assert_allclose(np.ravel(forecast.interval(0.9)), stats.expon(scale=3).interval(0.9), rtol=1e-2)


def test_it_is_checked_pickled_and_listed_for_saving():
    with pytest.raises(fg.ModelError, match="outside its bounds"):
        StateExponential([1, -1])
    emission = StateExponential([1, 8])
    assert pickle.loads(pickle.dumps(emission)) == emission != StateExponential([1, 9])
    assert saved_forms()["StateExponential"] == (StateExponential, ("means",))
