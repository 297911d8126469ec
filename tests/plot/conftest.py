from itertools import combinations

import networkx as nx
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

import fgfilter as fg


@pytest.fixture(autouse=True)
def _figures_are_closed_and_never_shown(monkeypatch):
    monkeypatch.setattr(pyplot, "show", lambda *_, **__: pytest.fail("show was called"))
    yield
    pyplot.close("all")


@pytest.fixture
def overlaps(monkeypatch):
    """A function that lists the pairs of texts that overlap when a picture is drawn."""

    def overlaps(ax):
        boxes, draw = {}, Text.draw

        def record(text, renderer):
            draw(text, renderer)
            if text.get_visible() and text.get_text():
                boxes[id(text)] = text.get_text(), Text.get_window_extent(text, renderer)

        with monkeypatch.context() as patch:
            patch.setattr(Text, "draw", record)
            ax.figure.canvas.draw()
        assert ax.get_title() in dict(boxes.values())
        pairs = combinations(boxes.values(), 2)
        return [(a, b) for (a, one), (b, other) in pairs if one.overlaps(other)]

    return overlaps


@pytest.fixture(scope="session")
def G():
    """A line of three stations. The last one's name is not valid as mathematics."""
    return fg.transport_graph(nx.path_graph(["A", "B", r"$\oops$"]), emission=fg.Poisson(rate=5.0))


@pytest.fixture(scope="session")
def y(G):
    y = pd.DataFrame(fg.simulate(G, 40, seed=0).observations).astype(float)
    y.iloc[5:9] = float("nan")
    return y


@pytest.fixture(
    params=[
        pd.date_range("2024-03-30", periods=40, freq="h", tz="Europe/London"),
        pd.period_range("2024-01", periods=40, freq="M"),
        pd.Index([f"$ Wednesday $ {row}" for row in range(40)]),
        pd.Index([row / 39 for row in range(40)]),
        pd.Index([100 + row**2 for row in range(40)]),
    ],
    ids=["times", "periods", "labels", "numbers", "uneven"],
)
def index(request):
    """Each kind of label for the rows of `y`."""
    return request.param
