"""One-step predictions against enumeration of the predictive mixture."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binom, norm, poisson

import fgfilter as fg
from tests import models, oracles


def mixture_cdf(emission, sums, weights, at):
    """The predictive distribution function of each row, at that row's point."""
    if isinstance(emission, fg.Poisson):
        return (weights * poisson.cdf(at[:, None], emission.rate * sums)).sum(axis=1)
    spread = np.sqrt(emission.variance)
    return (weights * norm.cdf(at[:, None], emission.scale * sums, spread)).sum(axis=1)


def assert_quantile(emission, sums, weights, found, probability):
    found = np.asarray(found, float)
    below = mixture_cdf(emission, sums, weights, found)
    if isinstance(emission, fg.Poisson):
        assert_array_equal(found, found.round())
        assert (below >= probability - 1e-12).all()
        assert (mixture_cdf(emission, sums, weights, found - 1) < probability + 1e-12).all()
    else:
        assert_allclose(below, probability, rtol=0, atol=1e-6)


def assert_forecast(G, y, level, radius=1, partition=None):
    predicted = oracles.dense_in_logs(G, y, radius, partition).predicted
    forecast = fg.predict(G, y, radius=radius, partition=partition)
    lower, upper = forecast.interval() if level == 0.95 else forecast.interval(level)
    assert list(forecast.mean) == list(lower) == list(upper) == oracles.factors(G)
    for factor in oracles.factors(G):
        emission = G.nodes[factor]["emission"]
        sums, weights = oracles.law_of_sum(G, predicted, factor)
        slope = emission.rate if isinstance(emission, fg.Poisson) else emission.scale
        assert_allclose(forecast.mean[factor], slope * weights @ sums, rtol=1e-8, atol=1e-10)
        assert_quantile(emission, sums, weights, lower[factor], (1 - level) / 2)
        assert_quantile(emission, sums, weights, upper[factor], (1 + level) / 2)


@pytest.mark.parametrize("blocks", ["single", "uneven"])
@pytest.mark.parametrize(("seed", "level"), [(0, 0.95), (1, 0.5), (2, 0.999), (3, 0.95)])
def test_means_and_intervals_are_those_of_the_predictive_mixture(seed, level, blocks):
    G = models.loopy(seed, size=7, kinds=("gaussian", "poisson"))
    partition = models.uneven_partition(G, seed) if blocks == "uneven" else None
    assert_forecast(G, models.observe(G, 8, seed, missing=0.2), level, seed % 3, partition)


@pytest.mark.parametrize(
    "emission",
    [fg.Poisson(2e5), fg.Poisson(1e-3), fg.Poisson(0.0), fg.Gaussian(-3.0, 1e-6)],
    ids=str,
)
def test_intervals_are_right_for_extreme_parameters(emission):
    G = models.on_edges(nx.path_graph(3), seed=0, states=3, emission=lambda rng: emission)
    assert_forecast(G, models.observe(G, 6), 0.8)


def test_a_prediction_does_not_see_its_own_row_or_later_ones():
    G, y = models.small()
    changed = y.copy()
    changed.iloc[2:] += 3
    before, after = fg.predict(G, y).mean, fg.predict(G, changed).mean
    assert_allclose(before[:3], after[:3], rtol=0, atol=1e-12)
    assert (np.abs(before.iloc[3] - after.iloc[3]) > 1e-3).all()


def test_across_missing_rows_the_prediction_is_several_steps_ahead():
    G, y = models.small()
    y.iloc[2:] = np.nan
    last = oracles.dense(G, y).filtered.marginals[2]
    ahead = [last @ np.linalg.matrix_power(models.PAPER_TRANSITION, k) for k in (1, 2, 3)]
    expected = [2.0 * (laws[1, 1] + laws[2, 1]) for laws in ahead]
    assert_allclose(fg.predict(G, y).mean["counter"].iloc[2:], expected)


def test_a_hub_over_40_chains_is_predicted_by_the_binomial_mixture():
    G = nx.Graph()
    G.add_nodes_from(range(40), states=2, transition=models.PAPER_TRANSITION, initial=[1, 0])
    models.add_factor(G, "hub", range(40), fg.Poisson(rate=3.0))
    forecast, sums = fg.predict(G, {"hub": [50]}), np.arange(41)
    assert_allclose(forecast.mean, [[3.0 * 40 * 0.4]])
    for bound, probability in zip(forecast.interval(0.9), (0.05, 0.95), strict=True):
        weights = binom.pmf(sums, 40, 0.4)[None]
        assert_quantile(fg.Poisson(rate=3.0), sums, weights, bound["hub"], probability)


@pytest.mark.parametrize("level", [-0.1, 1.0, 95, np.nan])
def test_a_level_that_is_no_probability_is_refused(level):
    forecast = fg.predict(*models.small())
    with pytest.raises(fg.FGFilterError, match="level"):
        forecast.interval(level)


def test_a_callable_that_is_no_density_has_no_mean_and_is_named():
    G, y = models.small()
    G.nodes["sensor"]["emission"] = lambda y, a, b: -((y - a - b) ** 2)
    with pytest.raises(fg.ModelError, match="sensor"):
        _ = fg.predict(G, y).mean
