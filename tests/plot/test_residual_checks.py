"""The picture of residuals."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fgfilter as fg


def test_the_points_are_the_quantiles_and_no_lag_joins_two_subjects(overlaps):
    index = pd.MultiIndex.from_product([["a", "b"], range(4)])
    z = pd.Series([1, 1, np.nan, 1, -1, -1, np.nan, -1], index, name=r"$\oops$")
    ax = fg.plot.residuals(z, lags=3)
    expected, drawn = ax.lines[0].get_data()
    np.testing.assert_allclose(expected, stats.norm.ppf((np.arange(6) + 0.5) / 6))
    assert drawn.tolist() == [-1, -1, -1, 1, 1, 1]
    assert ax.figure.axes[-1].lines[0].get_ydata().tolist() == [1, 1, 1]
    assert not overlaps(ax)


def test_a_long_series_keeps_its_extremes_and_has_the_usual_autocorrelation():
    z = pd.Series(np.random.default_rng(0).normal(size=9000)).rolling(2).mean()
    ax = fg.plot.residuals(z)
    assert ax.lines[0].get_ydata()[[0, -1]].tolist() == [z.min(), z.max()]
    drawn = ax.figure.axes[-1].lines[0].get_ydata()
    np.testing.assert_allclose(drawn[:3], [z.autocorr(lag) for lag in (1, 2, 3)], atol=1e-3)


def test_many_factors_are_pooled_and_mistakes_are_named(G, y):
    z = fg.residuals(G, y)
    assert fg.plot.residuals(z).get_title() == "Residuals of 6 factors, pooled"
    with pytest.raises(fg.ModelError, match="Did you mean 'A:in'"):
        fg.plot.residuals(z, "A:inn")
    with pytest.raises(fg.ModelError, match=r"fg.residuals\(G, y\)"):
        fg.plot.residuals(G, y)
    with pytest.raises(fg.ModelError, match="missing"):
        fg.plot.residuals(z * np.nan)
