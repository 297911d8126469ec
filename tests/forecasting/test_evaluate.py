import numpy as np
import pandas as pd
import pytest

import fgfilter as fg
from tests.gain.cities import city, fitted, rmse


@pytest.fixture(scope="module")
def town():
    G, y, _ = city(days=16, stations=3)
    y.iloc[372:375] = y.iloc[378, 1] = np.nan
    return fitted(G, y[:360], memory=True), y


@pytest.mark.parametrize("horizon", [1, 5, 30])
def test_the_models_scores_are_those_of_a_forecast_from_each_origin(town, horizon):
    model, y = town
    rows = {name: [] for name in ("mean", "covered", "log")}
    for row in range(370, len(y)):
        ahead, truth = fg.forecast(model, y[: row + 1 - horizon], horizon), y[row + 1 - horizon :]
        low, high = (end.iloc[-1] for end in ahead.interval(0.8))
        rows["mean"].append(ahead.mean.iloc[-1])
        rows["covered"].append(y.iloc[row].between(low, high))
        rows["log"].append(ahead.log_score(truth[:horizon]).iloc[-1])
    count = y[370:].notna().sum().sum()
    expected = [rmse(rows["mean"], y[370:]), np.nanmean(np.abs(rows["mean"] - y[370:].to_numpy()))]
    expected += [np.sum(rows[name]) / count for name in ("covered", "log")]
    found = fg.evaluate(model, y, 370, [horizon], 0.8)
    np.testing.assert_allclose(found.loc["model", horizon], expected)


def test_the_baselines_are_those_of_pandas_and_none_is_nan(town):
    model, y = town
    found = fg.evaluate(model, y, "2024-04-16", (2, 1, 200))
    assert found.index.names == ["method", "horizon"]
    assert found.shape == (15, 4)
    assert np.isfinite(found.to_numpy()).all()
    scores = found["rmse"]
    assert scores["last value", 2] == pytest.approx(rmse(y.ffill().shift(2)[360:], y[360:]))
    assert scores["last period", 2] == pytest.approx(rmse(y.shift(168)[360:], y[360:]))
    assert scores["last period", 200] == pytest.approx(rmse(y.shift(336)[360:], y[360:]))
    assert scores["profile times ratio", 1] < scores["profile", 1] < scores["last period", 1]
    assert found["coverage"].drop("last value").min() > 0.85
    pd.testing.assert_frame_equal(found, fg.evaluate(model, y, -24, (1, 2, 200)))


def test_vectors_and_rows_without_a_cycle_are_scored():
    G, _, _ = city(days=1, stations=2)
    for node, emission in G.nodes(data="emission"):
        if emission:
            G.nodes[node]["emission"] = fg.LinearGaussian([np.arange(8.0).reshape(4, 2) - 4], 0.5)
    found = fg.evaluate(G, fg.simulate(G, 300, 0).observations, 150)
    assert found["log_score"].idxmax() == ("model", 1)
    assert found["coverage"].between(0.9, 1).all()


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"start": 0}, "start must leave"),
        ({"start": "2031-01-01"}, "start must leave"),
        ({"start": "soon"}, "not 'soon'"),
        ({"start": 10, "horizons": [11]}, "from 1 to 10"),
        ({"start": 10, "horizons": [0]}, "Each horizon"),
        ({"start": 10, "level": 95}, "level must"),
    ],
)
def test_a_wrong_argument_is_explained(town, settings, named):
    with pytest.raises(fg.ModelError, match=named):
        fg.evaluate(*town, **settings)
