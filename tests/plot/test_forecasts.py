from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import fgfilter as fg


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


@pytest.mark.parametrize(
    "form", [pd.DataFrame, pd.DataFrame.to_numpy, lambda y: y.astype("Int64").to_dict("list")]
)
def test_the_picture_holds_the_counts_the_mean_and_the_band(G, y, form):
    forecast = fg.predict(G, y)
    ax = fg.plot.forecast(forecast, form(y), "A:out", level=0.8)
    np.testing.assert_array_equal(lines(ax)["Observed"].get_ydata(), y["A:out"])
    np.testing.assert_array_equal(lines(ax)["Mean"].get_ydata(), forecast.mean["A:out"])
    outline = set(map(tuple, ax.collections[0].get_paths()[0].vertices))
    assert outline == {point for edge in forecast.interval(0.8) for point in edge["A:out"].items()}
    assert [text.get_text() for text in ax.get_legend().texts][-1] == "80% interval"


def test_the_default_is_the_busiest_factor_on_the_given_axes(G, y):
    forecast = fg.predict(G, y)
    ax = pyplot.subplot()
    assert fg.plot.forecast(forecast, ax=ax) is ax
    assert ax.get_title() == f"Forecast of {forecast.mean.mean().idxmax()}"
    assert list(lines(ax)) == ["Mean"]


def test_observations_of_other_rows_line_up_and_ticks_stay_apart(G, y, index, overlaps):
    y = y.set_axis(index)
    ax = fg.plot.forecast(fg.predict(G, y.iloc[10:]), y, r"$\oops$:in")
    times = {label: line.get_xydata()[:, 0] for label, line in lines(ax).items()}
    np.testing.assert_array_equal(times["Observed"][10:], times["Mean"])
    assert overlaps(ax) == []


def test_a_single_row_still_shows_its_interval(G, y):
    forecast = fg.predict(G, y.iloc[:1])
    ax = fg.plot.forecast(forecast, factor="B:in")
    ends = [edge["B:in"].iloc[0] for edge in forecast.interval()]
    assert list(ax.collections[0].get_segments()[0][:, 1]) == ends


def test_bad_arguments_are_named_and_open_no_figure(G, y):
    forecast = fg.predict(G, y)
    for arguments, message in [
        ((y,), "must be a Forecast"),
        ((forecast, y, "B:inn"), "Did you mean 'B:in'"),
        ((forecast, y.drop(columns="B:in"), "B:in"), "y has no column 'B:in'"),
        ((forecast, "B:in"), "Did you mean factor='B:in'"),
        ((forecast, y, ["B:in"]), "one name"),
        ((forecast, np.zeros((40, 2))), r"shape \(40, 2\)"),
        ((forecast, {"B:in": ["many"]}, "B:in"), "one number per row"),
        ((forecast, y.rename(index=str)), "cannot be matched"),
    ]:
        with pytest.raises(fg.FGFilterError, match=message):
            fg.plot.forecast(*arguments)
    assert pyplot.get_fignums() == []


def test_a_component_of_a_vector_is_found_in_a_dict():
    mean = pd.DataFrame({("f", 0): [0.0, 0.0], ("f", 1): [5.0, 6.0]})
    forecast = SimpleNamespace(mean=mean, interval=lambda level: (mean - 1, mean + 1))
    ax = fg.plot.forecast(forecast, {"f": [[1, 7], [2, 8]]}, ("f", 1))
    assert list(lines(ax)["Observed"].get_ydata()) == [7, 8]


def test_history_comes_just_before_the_forecast(G, y, index, overlaps):
    y = y.set_axis(index)
    ax = fg.plot.forecast(fg.forecast(G, y, 6), y)
    times = np.concatenate([lines(ax)[name].get_xdata() for name in ("Observed", "Mean")])
    np.testing.assert_allclose(np.diff(times), times[1] - times[0], rtol=0.11)
    assert overlaps(ax) == []


def test_part_of_a_history_with_text_labels_ends_where_the_forecast_starts(G, y):
    y = y.rename(index=lambda row: f"day {row}")
    for forecast in (fg.forecast(G, y.iloc[:30], 6), fg.predict(G, y.iloc[30:])):
        drawn = lines(fg.plot.forecast(forecast, y.iloc[20:30]))
        assert drawn["Mean"].get_xdata()[0] == drawn["Observed"].get_xdata()[-1] + 1


def test_time_zones_are_matched_by_instant_and_shown_as_local_time(G, y):
    y = y.set_axis(pd.date_range("2024-06-01 03:00", periods=40, freq="5min", tz="Asia/Tokyo"))
    forecast = fg.predict(G, y)
    ax = fg.plot.forecast(forecast, y.tz_convert("UTC"))
    assert list(lines(ax)["Observed"].get_xdata()) == list(lines(ax)["Mean"].get_xdata())
    assert "04:00" in [text.get_text() for text in ax.get_xticklabels()]
    with pytest.raises(fg.ObservationError, match="time zone"):
        fg.plot.forecast(forecast, y.tz_localize(None))


def test_a_vector_factor_shows_its_largest_component_after_its_history():
    G = nx.Graph([("v", "f")])
    G.add_node("v", states=2, transition=[[0.9, 0.1], [0.1, 0.9]])
    G.add_node("f", emission=fg.LinearGaussian({"v": [[0, 5], [1, 9]]}, np.eye(2)))
    y = fg.simulate(G, 10, seed=0).observations
    ax = fg.plot.forecast(fg.forecast(G, y, 3), y, "f")
    assert ax.get_title() == "Forecast of ('f', 1)"
    assert list(lines(ax)["Observed"].get_ydata()) == [vector[1] for vector in y["f"]]
    assert list(lines(ax)["Mean"].get_xdata()) == [10, 11, 12]
