"""Users' densities that are periodic in a parameter, or that have point masses."""

import networkx as nx
import numpy as np
import pytest
from scipy import stats
from scipy.special import i0e

import fgfilter as fg


@pytest.mark.parametrize("period", [2 * np.pi, 24.0])
@pytest.mark.parametrize("least", [0.0, 1e-4])
def test_a_periodic_parameter_that_hardly_matters_does_not_run_away(period, least):
    def angle(y, x, mu, kappa):
        turned = np.cos((y - mu) * 2 * np.pi / period)
        return kappa * (turned - 1) - np.log(period * i0e(kappa)) + 0 * x

    for seed in range(4):
        y = np.random.default_rng(seed).uniform(0, period, (100, 1))
        emission = fg.Learnable(angle, {"kappa": (least, None)}, mu=3.0, kappa=least)
        for _ in range(4):
            statistics = emission.statistics(y, np.ones((100, 1)), np.zeros((1, 1)))
            emission = emission.update(statistics, set(), 0.0)
        assert abs(emission.mu) < 20 * period
        assert emission.kappa < 1


def rain(y, x):
    return np.where(y == 0, np.log(0.3), np.log(0.7) + stats.gamma.logpdf(y, 0.7, scale=2.0))


def censored(y, x):
    return np.where(y <= 0, stats.norm.logcdf(0), stats.norm.logpdf(y))


def share(y, x):
    return np.select([y == 0, y == 1], np.log([0.2, 0.3]), np.log(0.5) + stats.beta.logpdf(y, 2, 2))


@pytest.mark.parametrize(
    ("density", "mean", "zeros", "highest"),
    [
        (rain, 0.7 * 1.4, 0.3, stats.gamma.isf(0.1 / 0.7, 0.7, scale=2.0)),
        (censored, stats.norm.pdf(0), 0.5, stats.norm.isf(0.1)),
        (share, 0.55, 0.2, 1.0),
    ],
)
def test_point_masses_are_scored_forecast_and_drawn(density, mean, zeros, highest):
    G = nx.Graph([("s", "y")])
    G.add_node("s", states=1, transition=[[1.0]])
    G.add_node("y", emission=density)
    y = np.array([0.0, 0.5])
    predicted = fg.predict(G, {"y": y})
    np.testing.assert_allclose(predicted.log_score({"y": y})["y"], density(y, 0))
    np.testing.assert_allclose(predicted.mean, mean, rtol=1e-3)
    low, high = predicted.interval(0.8)
    assert (low["y"] == 0).all()
    np.testing.assert_allclose(high, highest, rtol=1e-3)
    assert (predicted.sample(2000, seed=0) == 0).mean() == pytest.approx(zeros, abs=0.03)
