"""The user's matplotlib settings do not change what a picture shows."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
from cycler import cycler
from matplotlib import pyplot

import fgfilter as fg

AWKWARD = {
    "text.usetex": True,
    "text.parse_math": False,
    "font.size": 30,
    "timezone": "Asia/Tokyo",
    "image.origin": "lower",
    "axes.grid": True,
    "axes.prop_cycle": cycler(linestyle=[":", "--"]),
    "lines.marker": "x",
    "figure.autolayout": True,
}


@pytest.fixture(params=["network", "factors", "near", "bands", "heat", "forecast", "history"])
def draw(request, G, y):
    y = y.set_axis(pd.date_range("2024-03-01", periods=len(y), freq="h"))
    return {
        "network": lambda **ax: fg.plot.network(G, **ax),
        "factors": lambda **ax: fg.plot.factor_graph(G, **ax),
        "near": lambda **ax: fg.plot.neighbourhood(G, "A->B", **ax),
        "bands": lambda **ax: fg.plot.posterior(fg.filter(G, y), "A->B", **ax),
        "heat": lambda **ax: fg.plot.posterior(fg.filter(G, y), **ax),
        "forecast": lambda **ax: fg.plot.forecast(fg.forecast(G, y, 4), y, **ax),
        "history": lambda **ax: fg.plot.history(fg.fit(G, y, max_iter=3), **ax),
    }[request.param]


def pixels(ax):
    ax.figure.canvas.draw()
    return np.array(ax.figure.canvas.buffer_rgba())


def test_settings_change_no_pixel_and_are_left_alone(draw):
    usual = pixels(draw())
    with matplotlib.rc_context(AWKWARD):
        assert np.array_equal(pixels(draw()), usual)
        assert all(matplotlib.rcParams[key] == value for key, value in AWKWARD.items())


def test_the_callers_dark_axes_get_a_light_ground_and_need_no_tex(draw):
    with pyplot.style.context(["dark_background", {"text.usetex": True}]):
        ax = draw(ax=pyplot.subplots()[1])
        pixels(ax)
    assert ax.get_facecolor() == (1, 1, 1, 1)
