"""`Forecast.cdf` and `residuals`, against closed forms and simulated data."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fgfilter as fg

STICKY = np.array([[0.9, 0.1], [0.2, 0.8]])
RATES = np.array([0.5, 6.0])


def chain(emission, transition=STICKY):
    G = nx.Graph([("x", "y")])
    G.add_node("x", states=2, transition=transition, initial=[0.5, 0.5])
    G.add_node("y", emission=emission)
    return G


def predicted_states(counts):
    """The forward recursion of the chain with Poisson counts."""
    law = np.array([0.5, 0.5])
    for count in counts:
        law = law @ STICKY
        yield law
        if not np.isnan(count):
            law = law * stats.poisson.pmf(count, RATES)
            law = law / law.sum()


@dataclass(frozen=True)
class Rain(fg.Emission):
    """An exact 0, or else an exponential amount."""

    dry: float

    def __call__(self, y, x):
        wet = np.log(1 - self.dry) + stats.expon.logpdf(y, scale=1 + 4 * x)
        return np.where(y == 0, np.log(self.dry), wet)

    def mean(self, x):
        return (1 - self.dry) * (1 + 4 * x)

    def cdf(self, y, x):
        return self.dry * (y >= 0) + (1 - self.dry) * stats.expon.cdf(y, scale=1 + 4 * x)

    def sample(self, rng, x):
        return rng.exponential(1 + 4 * x) * (rng.random(np.shape(x)) > self.dry)


@pytest.mark.parametrize("method", ["graph", "exact", "auto", "beam"])
def test_the_cdf_is_that_of_the_forward_recursion_for_each_subject(method):
    counts = [0, 7, np.nan, 4, 5, 0]
    index = pd.MultiIndex.from_product([["a", "b"], range(3)])
    predicted = fg.predict(chain(fg.StatePoisson(RATES)), pd.Series(counts, index), method=method)
    laws = np.array([*predicted_states(counts[:3]), *predicted_states(counts[3:])])
    values = np.array([2.5, -1, 3, np.nan, 9, 0])
    expected = (laws * stats.poisson.cdf(values[:, None], RATES)).sum(axis=1)
    shuffled = pd.Series(values, index).iloc[::-1]
    np.testing.assert_allclose(predicted.cdf(shuffled)["y"], expected)
    np.testing.assert_allclose(predicted.cdf(3)["y"], laws @ stats.poisson.cdf(3, RATES))


def test_the_cdf_of_vectors_ahead_inverts_the_interval():
    G = chain(fg.StateGaussian([[0, 1], [3, -2]], [np.eye(2), 2 * np.eye(2)]))
    ahead = fg.forecast(G, {"y": [[0.0, 1.0]]}, steps=3)
    upper = ahead.interval(0.8)[1].to_numpy()
    np.testing.assert_allclose(ahead.cdf({"y": upper}), 0.9, atol=1e-6)
    with pytest.raises(fg.ObservationError, match="'y' must hold a vector of 2"):
        ahead.cdf({"y": upper[:, 0]})
    with pytest.raises(fg.ObservationError, match="finite"):
        ahead.cdf(np.nan)


def test_the_cdf_of_a_total_of_poisson_counts_is_poisson():
    G = fg.edge_factors(nx.path_graph(3), fg.Poisson(5.0), states=[1], transition=[[1]])
    totals = fg.forecast(G, [[9, 12]], steps=6).totals({"line": ["0--1", "1--2"]}, every=3)
    levels = totals.cdf({"line": [52, 66]})["line"]
    np.testing.assert_allclose(levels, stats.poisson.cdf([52, 66], 60), atol=0.03)
    assert totals.cdf(np.full((6, 2), 11))["line"].iloc[1] == levels.iloc[1]


def test_an_imputation_is_certain_of_what_was_observed():
    G = chain(fg.StatePoisson(RATES))
    y = {"y": [3, None, 4]}
    gap = fg.smooth(G, y).marginals[1, 0] @ stats.poisson.cdf(3, RATES)
    np.testing.assert_allclose(fg.impute(G, y).cdf(3)["y"], [1, gap, 0])


def test_residuals_of_independent_normal_values_are_their_standard_scores():
    G = chain(fg.StateGaussian([1.0, 1.0], [4.0, 4.0]))
    z = fg.residuals(G, {"y": [0.0, None, 6.0, 101.0, -99.0]})["y"]
    np.testing.assert_allclose(z[:3], [-0.5, np.nan, 2.5])
    np.testing.assert_allclose(z[3:], [50, -50], rtol=1e-3)


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        (fg.StateGaussian([0.0, 3.0], [1.0, 1.0]), fg.StateGaussian([1.0, 1.0], [3.0, 3.0])),
        (fg.StatePoisson(RATES), fg.StatePoisson([1.5, 4.0])),
        (fg.Categorical([[0.9, 0.1], [0.2, 0.8]]), fg.Categorical([[0.6, 0.4], [0.3, 0.7]])),
        (Rain(0.4), Rain(0.2)),
    ],
    ids=["normal", "counts", "binary", "point mass"],
)
def test_residuals_are_standard_normal_only_under_the_true_model(right, wrong):
    y = fg.simulate(chain(right), 3000, seed=0).observations
    z = fg.residuals(chain(right), y)["y"]
    assert stats.kstest(z, "norm").pvalue > 0.01
    assert stats.shapiro(z).pvalue > 0.01
    assert abs(z.autocorr()) < 3 / np.sqrt(len(z))
    assert stats.kstest(fg.residuals(chain(wrong), y)["y"], "norm").pvalue < 1e-4


def test_the_random_levels_are_repeatable_and_lie_within_each_count():
    G = chain(fg.StatePoisson(RATES))
    y = fg.simulate(G, 50, seed=0).observations
    z = fg.residuals(G, y)
    assert z.equals(fg.residuals(G, y))
    assert not z.equals(fg.residuals(G, y, seed=1))
    predicted = fg.predict(G, y)
    levels = stats.norm.cdf(z)
    assert ((predicted.cdf(y - 1) < levels) & (levels <= predicted.cdf(y))).all(axis=None)


def test_each_sequence_of_a_list_starts_afresh():
    G = chain(fg.StateGaussian([0.0, 3.0], [1.0, 1.0]))
    y = fg.simulate(G, 20, seed=0).observations
    z = fg.residuals(G, [y[:8], y[8:]])
    assert z.index.names[0] == "sequence"
    np.testing.assert_allclose(z.loc[1], fg.residuals(G, y[8:]))


def test_an_autoregression_has_its_innovations_as_residuals_also_after_a_gap():
    G = chain(fg.StateRegression([0.0, 0.0], variances=[1.0, 1.0], lags=[[0.5], [0.5]]))
    z = fg.residuals(G, {"y": [2.0, 3.0, None, 1.0, 0.0]})["y"]
    np.testing.assert_allclose(z, [np.nan, 2, np.nan, 0.25 / np.sqrt(1.25), -0.5])
