"""Long series: the rows in view, and their dates."""

import pandas as pd
import pytest
from matplotlib.dates import date2num

import fgfilter as fg


@pytest.fixture(scope="module")
def long(G):
    y = fg.simulate(G, 1440, seed=0).observations
    y.iloc[0] = 500
    return y.set_axis(pd.date_range("2023-11-02", periods=1440, freq="h", tz="Asia/Shanghai"))


def dates(ax):
    ax.figure.canvas.draw()
    return ax.xaxis.get_offset_text().get_text()


def test_a_long_prediction_shows_its_latest_rows_at_their_own_scale(G, long):
    predicted = fg.predict(G, long)
    ax = fg.plot.forecast(predicted, long)
    assert ax.get_xlim() == pytest.approx(date2num(long.index[[-500, -1]]), abs=0.25)
    assert ax.get_ylim()[1] < 100
    assert ax.get_xlabel() == "Time (Asia/Shanghai): the last 500 of 1,440 rows"
    assert dates(ax) == "2023-12-11 to 2023-12-31"
    assert dates(fg.plot.forecast(predicted, long, window=None)) == "2023-11-02 to 2023-12-31"
    assert dates(fg.plot.forecast(predicted, long, window=24)) == "2023-12-31"
    with pytest.raises(fg.ModelError, match=r"window.*2 or more"):
        fg.plot.forecast(predicted, long, window=0)


def test_all_the_rows_ahead_stay_in_view(G, long):
    ax = fg.plot.forecast(fg.forecast(G, long, 600), long)
    assert dates(ax) == "2023-12-07 to 2024-01-25"


def test_a_posterior_with_labels_is_ticked_within_its_window(G, long):
    posterior = fg.filter(G, long.set_axis([f"row {row}" for row in range(1440)]))
    ax = fg.plot.posterior(posterior)
    assert ax.get_xlim() == (439.5, 1439.5)
    assert ax.get_xticklabels()[0].get_text() == "row 440"
