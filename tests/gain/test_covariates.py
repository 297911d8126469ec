import numpy as np
import pandas as pd
import pytest

import fgfilter as fg
from tests.gain.cities import city, fitted, rmse


@pytest.fixture(scope="module")
def weather():
    """Counts that rain lowers, that follow a warmth with its own daily cycle, and one stadium."""
    G, y, mean = city(days=22, drift=0.03)
    rng = np.random.default_rng(1)
    x = pd.DataFrame({"rain": rng.random(len(y)) < 0.2}, y.index)
    x["warmth"] = 1000 + 5 * np.sin(np.arange(len(y)) * np.pi / 12) + rng.normal(0, 2, len(y))
    x["match"] = (rng.random(len(y)) < 0.05) * 1.0
    truth = pd.DataFrame({"rain": -0.3, "warmth": 0.02, "match": 0.0}, y.columns)
    truth.loc["2:out", "match"] = 1.0
    mean = mean * np.exp((x - [0, 1000, 0]).astype(float) @ truth.T)
    y = pd.DataFrame(rng.poisson(mean), y.index, y.columns)
    result = fg.fit(G, y[:504], 0, season="auto", memory=True, covariates=x, max_iter=20)
    return result, y, x, truth, mean


def test_known_effects_are_recovered(weather):
    result, y, x, truth, mean = weather
    assert ((result.coefficients - truth).abs().max() < [0.03, 0.004, 0.08]).all()
    assert rmse(fg.forecast(result.model, y[:504], 24, 0, covariates=x).mean, mean[504:]) < 10


@pytest.mark.parametrize("emission", [fg.Poisson(20), fg.Gaussian(-20, 4)])
def test_effects_that_are_set_by_hand_are_simulated_and_learnt(emission):
    G, y, _ = city(days=20)
    for column in y:
        G.nodes[column]["emission"] = emission
    G.graph["gain"] = fg.Gain({"rain": 0.4})
    x = {"rain": np.random.default_rng(0).normal(size=1500)}
    y = fg.simulate(G, 1500, 0, covariates=x).observations
    G.graph.clear()
    np.testing.assert_allclose(
        fg.fit(G, y, 0, covariates=x, max_iter=1).coefficients, 0.4, atol=0.05
    )


def test_rows_are_matched_by_label_or_by_position_in_every_call(weather):
    result, y, x, *_ = weather
    model, y = result.model, y[24:72]
    shuffled, plain = (
        x.sample(frac=1, random_state=0).iloc[:, ::-1],
        x[24:80].reset_index(drop=True),
    )
    expected = fg.forecast(model, y, 8, 0, covariates=x).mean
    for given in (shuffled, plain, plain.to_dict("list")):
        pd.testing.assert_frame_equal(fg.forecast(model, y, 8, 0, covariates=given).mean, expected)
    stream = fg.Stream(model, 0)
    for number, time in enumerate(y.index):
        stream.update(y.loc[time], covariates=(x, x.loc[time], dict(x.loc[time]))[number % 3])
    for given in (x, plain[48:].to_dict("list")):
        np.testing.assert_allclose(stream.forecast(8, covariates=given).mean, expected)
    smoothed = fg.smooth(model, y, 0, covariates=shuffled)
    assert smoothed.log_likelihood == pytest.approx(stream.log_likelihood)
    assert fg.decode(model, y, 0, covariates=x).shape == smoothed.mean().shape


def test_a_forecast_names_the_first_row_that_is_lacking(weather):
    result, y, x, *_ = weather
    for given in (x[:50], x[:50].reset_index(drop=True)):
        with pytest.raises(fg.ObservationError, match=r"row 50 \(2024-04-03 02:00"):
            fg.forecast(result.model, y[:48], 5, covariates=given)
    with pytest.raises(fg.ObservationError, match="needs the covariates 'rain'"):
        fg.predict(result.model, y)
    with pytest.raises(fg.ObservationError, match=r"no column 'rain'.*'Rain'"):
        fg.predict(result.model, y, covariates=x.rename(columns={"rain": "Rain"}))


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (lambda x: x.assign(rain=x["rain"].shift()), "'rain' is missing in row 0"),
        (lambda x: x.assign(rain=np.inf), "'rain' is infinite"),
        (lambda x: x.assign(sky="grey"), "'sky' holds 'grey'"),
        (lambda x: x.shift(30, freq="min"), "no row 0 .* in the covariates"),
        (lambda x: x.tz_localize("UTC"), "time zone"),
        (lambda x: pd.concat([x[5:6], x]), "appears twice"),
        (lambda x: x.reset_index(drop=True)[:60], "no row 60"),
        (lambda x: "rain.csv", "must be a table"),
    ],
)
def test_a_bad_covariate_is_named(spoil, named):
    G, y, _ = city(days=3)
    x = pd.DataFrame({"rain": np.arange(72.0) % 5}, y.index)
    with pytest.raises(fg.ObservationError, match=named):
        fitted(G, y, covariates=spoil(x))


@pytest.mark.parametrize(
    ("column", "named"),
    [
        (3.0, "is constant"),
        (np.arange(72) % 24, "only repeats"),
        (np.arange(72) % 5 * 2, "is a comb"),
    ],
)
def test_a_covariate_that_says_nothing_warns(column, named):
    G, y, _ = city(days=3)
    x = pd.DataFrame({"rain": np.arange(72.0) % 5, "odd": column}, y.index)
    with pytest.warns(match=f"'odd' {named}"):
        model = fitted(G, y, covariates=x, max_iter=1)
    assert (model.graph["gain"].coefficients["odd"] == 0).all()


def test_a_covariate_under_which_every_count_is_zero_gives_a_finite_model():
    G, y, _ = city(days=5)
    shut = pd.Series(np.arange(120) % 7 == 0, y.index, name="shut")
    y[shut] = 0
    found = fg.predict(fitted(G, y, covariates=shut), y, 0, covariates=shut).mean
    assert found[shut].max().max() < 1 < 50 < found[~shut].mean().mean()


def test_an_exposure_multiplies_the_mean_and_is_then_needed(tmp_path):
    G, y, mean = city(days=10, drift=0)
    rng = np.random.default_rng(0)
    trains = pd.DataFrame(1000 * rng.integers(0, 4, y.shape), y.index, y.columns)
    y = pd.DataFrame(rng.poisson(mean * trains / 1000), y.index, y.columns)
    fg.save(fitted(G, y[:216], exposure=trains, memory=True), tmp_path / "model.json")
    model = fg.load(tmp_path / "model.json")
    ahead = fg.forecast(model, y[:216], 24, 0, exposure=trains).mean
    assert rmse(ahead, (mean * trains / 1000)[216:]) < 12
    assert (ahead[trains[216:] == 0].fillna(0) == 0).all().all()
    with pytest.raises(fg.ObservationError, match="fitted with an exposure"):
        fg.predict(model, y)
    with pytest.raises(fg.ObservationError, match="'0:in' is -1 in row 0"):
        fg.predict(model, y, exposure=trains * 0 - 1)
    with pytest.raises(fg.ObservationError, match=r"'0:IN'.*'0:in'"):
        fg.predict(model, y, exposure=trains.rename(columns={"0:in": "0:IN"}))
    with pytest.raises(fg.ObservationError, match="exposure is 0"):
        fg.predict(model, y + 1, exposure=trains)


def test_each_form_of_exposure_means_the_same():
    G, y, _ = city(days=1)
    for column in y:
        G.nodes[column]["emission"] = fg.Poisson(3)
    plain, double = fg.forecast(G, y * np.nan, 1).mean, np.full((25, y.shape[1]), 2.0)
    for given in (
        2,
        double,
        double[:, 0],
        pd.Series(double[:, 0]),
        dict(zip(y, double.T, strict=True)),
    ):
        np.testing.assert_allclose(fg.forecast(G, y * np.nan, 1, exposure=given).mean, 2 * plain)
    some = fg.forecast(G, y * np.nan, 1, exposure={"1:in": double[:, 0]}).mean
    assert (some / plain).iloc[0].round(9).tolist() == [1 + (c == "1:in") for c in y]
