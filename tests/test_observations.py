"""The forms that `y` may take, and how a wrong one is refused."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import fgfilter as fg
from tests import models, oracles


def assert_refused(G, y, *names):
    with pytest.raises(fg.ObservationError) as caught:
        fg.filter(G, y)
    assert not isinstance(caught.value, fg.ImpossibleObservationError)
    for name in names:
        assert name in str(caught.value)


@pytest.mark.parametrize(
    "form",
    [
        lambda y: y,
        lambda y: y[["counter", "sensor"]],
        lambda y: y.astype({"counter": int}),
        lambda y: y.astype({"counter": "uint8"}),
        lambda y: y.convert_dtypes(),
        lambda y: {f: y[f].tolist() for f in ("counter", "sensor")},
        lambda y: {f: y[f] for f in y},
        lambda y: y.to_numpy(),
        lambda y: np.ascontiguousarray(y.to_numpy()),
    ],
)
def test_every_form_of_y_gives_the_same_answer(form):
    G, y = models.small()
    oracles.assert_marginals(fg.smooth(G, form(y)), oracles.dense(G, y).smoothed)


@pytest.mark.parametrize(
    "form",
    [
        lambda y: y,
        lambda y: y.convert_dtypes(),
        lambda y: y.astype(object).where(y.notna(), pd.NA),
        lambda y: y.astype(object).where(y.notna(), None).to_numpy(),
        lambda y: {f: [None if np.isnan(value) else value for value in y[f]] for f in y},
        lambda y: {f: [pd.NA if np.isnan(value) else value for value in y[f]] for f in y},
    ],
)
def test_nan_none_and_na_all_leave_a_factor_out(form):
    G, y = models.small()
    y.loc[[0, 2], "sensor"] = y.loc[[2, 4], "counter"] = np.nan
    oracles.assert_marginals(fg.smooth(G, form(y)), oracles.dense(G, y).smoothed)


def test_a_column_that_is_all_missing_is_as_good_as_no_factor():
    G, y = models.small()
    posterior = fg.smooth(G, y.assign(counter=None))
    G.remove_node("counter")
    oracles.assert_marginals(posterior, oracles.dense(G, y).smoothed)


def test_the_index_is_kept_on_every_result():
    G, y = models.small()
    y.index = pd.date_range("2009-11-02", periods=5, freq="10min", tz="Europe/London", name="time")
    posterior, forecast = fg.smooth(G, y), fg.predict(G, y)
    for frame in (posterior["beta"], posterior.mean(), forecast.mean, *forecast.interval()):
        pd.testing.assert_index_equal(frame.index, y.index)


def vector_model():
    G, y = models.small()
    G.nodes["sensor"]["emission"] = lambda y, a, b: (
        norm.logpdf(y[..., 0], a) + norm.logpdf(y[..., 1], a - 2 * b)
    )
    return G, {"sensor": np.random.default_rng(0).normal(size=(5, 2)), "counter": y["counter"]}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("missing", [np.s_[:0], np.s_[1:3], np.s_[2, 1]], ids=str)
def test_a_vector_observation_reaches_the_emission_on_a_last_axis(missing):
    G, y = vector_model()
    y["sensor"][missing] = np.nan
    partly = isinstance(missing, tuple)
    with pytest.warns(UserWarning, match="partly missing") if partly else nullcontext():
        posterior = fg.smooth(G, y)
    oracles.assert_marginals(posterior, oracles.dense(G, y).smoothed)


def test_a_misspelt_column_gets_the_closest_name():
    G, y = models.small()
    assert_refused(G, y.rename(columns={"counter": "conter"}), "conter", "counter")


def test_a_factor_with_no_column_is_named():
    G, y = models.small()
    assert_refused(G, y[["sensor"]], "counter")
    assert_refused(G, {"counter": y["counter"]}, "sensor")


def test_a_column_with_no_factor_is_named():
    G, y = models.small()
    assert_refused(G, y.assign(weather=1.0), "weather")


def test_a_column_given_twice_is_named():
    G, y = models.small()
    assert_refused(G, y[["sensor", "counter", "counter"]], "counter")


def test_columns_of_different_lengths_are_named():
    G, _ = models.small()
    assert_refused(G, {"sensor": [1.0, 2.0], "counter": [1, 2, 3]}, "counter")


@pytest.mark.parametrize(
    "y",
    [np.ones((5, 3)), np.ones((5, 1)), np.ones(5), np.ones((5, 2, 2, 2)), None, "counts.csv", 3],
    ids=["wide", "narrow", "flat", "deep", "none", "text", "number"],
)
def test_y_of_the_wrong_shape_or_type_is_refused(y):
    assert_refused(models.small()[0], y)


@pytest.mark.parametrize(
    ("column", "value"),
    [
        ("counter", -1),
        ("counter", 2.5),
        ("counter", np.inf),
        ("sensor", np.inf),
        ("sensor", -np.inf),
        ("sensor", "broken"),
    ],
)
def test_a_wrong_value_is_refused_by_column_and_row(column, value):
    G, _ = models.small()
    y = {"sensor": [1.0] * 50, "counter": [1] * 50}
    y[column][37] = value
    assert_refused(G, y, column, "37")
    assert_refused(G, pd.DataFrame(y), column, "37")


def test_a_scalar_family_refuses_vectors():
    G, y = models.small()
    with pytest.raises(fg.FGFilterError, match="counter"):
        fg.filter(G, {"sensor": y["sensor"], "counter": np.ones((5, 2))})
