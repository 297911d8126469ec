"""Quantiles and distribution functions of mixtures of counts, against SciPy's."""

from __future__ import annotations

import numpy as np
import pytest
from scipy import stats

from fgfilter.emissions.laws.closed_forms import Count
from fgfilter.emissions.laws.quantiles import Mixtures
from fgfilter.emissions.laws.recurrence import partial_sums
from fgfilter.runtime import jit

BOUNDS = np.array([0, 1, 4, 9])
DISPERSIONS = [None, 1e-4, 0.3, 1.0, 12.0, 81.01, 5e3]


def mixtures(scale, dispersion, zero=None, rows=6):
    """Return random mixtures, among whose components are some of no weight and some of mean 0."""
    rng, shape = np.random.default_rng(0), (rows, BOUNDS[-1])
    means = scale * rng.lognormal(0, 1, shape) * (rng.random(shape) > 0.15)
    weights = rng.random(shape) ** 4
    weights[::2, 2] = 0
    weights /= np.repeat(np.add.reduceat(weights, BOUNDS[:-1], axis=1), np.diff(BOUNDS), axis=1)
    others = [None if own is None else np.full(shape[1], own) for own in (dispersion, zero)]
    return Mixtures(Count(means, *others), weights, BOUNDS)


def per_mixture(given, cells):
    return np.add.reduceat(given.weights * cells, given.bounds[:-1], axis=1)


def quantile(given, level):
    return given.quantile(level, per_mixture(given, given.law.mean))


def scipy_cdf(given, y):
    (mean, shape, zero), y = given.law, np.repeat(y, np.diff(given.bounds), axis=1)
    if shape is None:
        below = stats.poisson.cdf(y, mean)
    else:
        below = stats.nbinom.cdf(y, shape, shape / (shape + mean))
    return per_mixture(given, below if zero is None else zero * (y >= 0) + (1 - zero) * below)


@pytest.mark.parametrize("zero", [None, 0.3])
@pytest.mark.parametrize("dispersion", DISPERSIONS)
@pytest.mark.parametrize("scale", [0, 1e-9, 0.5, 40, 2e3, 1e5, 1e9])
def test_a_quantile_is_the_least_count_that_reaches_its_level(scale, dispersion, zero):
    given = mixtures(scale, dispersion, zero, rows=3)
    for level in (1e-15, 0.025, 0.5, 0.975, 1 - 1e-11):
        found = quantile(given, level)
        assert (scipy_cdf(given, found) >= level - 1e-15 * level).all()
        assert (scipy_cdf(given, found - 1) < level + 1e-15 * level).all()


@pytest.mark.parametrize("zero", [None, 0.3])
@pytest.mark.parametrize("dispersion", DISPERSIONS)
@pytest.mark.parametrize("scale", [0, 0.5, 40, 2e3, 1e6, 1e9])
def test_the_distribution_function_is_scipys(scale, dispersion, zero):
    given = mixtures(scale, dispersion, zero)
    for y in (-1, 0, 2.5, 16, 0.3 * scale, scale, 4 * scale, 100 * scale):
        y = np.full((6, 3), y)
        np.testing.assert_allclose(given.cdf(y), scipy_cdf(given, y), rtol=1e-9, atol=1e-300)


@pytest.mark.parametrize("scale", [0.5, 40, 1e5])
@pytest.mark.parametrize("dispersion", [1e15, 1e18, 1e30])
def test_a_huge_dispersion_gives_poissons_quantiles(scale, dispersion):
    for level in (1e-9, 0.025, 0.975):
        np.testing.assert_array_equal(
            quantile(mixtures(scale, dispersion), level), quantile(mixtures(scale, None), level)
        )


@pytest.mark.parametrize("dispersion", [None, 2.0])
def test_the_highest_level_has_a_finite_quantile(dispersion):
    given = mixtures(40, dispersion, 0.3, rows=20)
    found = quantile(given, 1.0)
    assert np.isfinite(found).all()
    assert (found >= quantile(given, 1 - 1e-12)).all()


def test_a_level_that_ties_with_a_sum_is_reached_by_it():
    geometric = Mixtures(Count(np.ones(1), np.ones(1)), np.ones((1, 1)), np.array([0, 1]))
    assert [quantile(geometric, level).item() for level in (0.5, 0.75, 0.875)] == [0, 1, 2]


@pytest.mark.skipif(not jit.is_enabled(), reason="The recurrence is used only when compiled.")
@pytest.mark.parametrize("dispersion", [None, 1.0, 12.0, 5e3])
@pytest.mark.parametrize("scale", [0.5, 40, 500])
def test_the_recurrence_finds_ordinary_quantiles_within_its_error(scale, dispersion):
    given = mixtures(scale, dispersion)
    sums = partial_sums(*given, level=0.8, most_steps=2**14)
    assert (sums.error < 1e-9).all()
    assert (abs(sums.at_most - scipy_cdf(given, sums.last)) <= sums.error + 1e-12).all()
    assert (abs(sums.below - scipy_cdf(given, sums.last - 1)) <= sums.error + 1e-12).all()


def test_quantiles_are_the_same_where_nothing_can_be_compiled(monkeypatch):
    given = mixtures(40, 3.0, 0.1)
    expected = quantile(given, 0.9)
    monkeypatch.setattr(jit, "_given_up", True)
    np.testing.assert_array_equal(quantile(given, 0.9), expected)
