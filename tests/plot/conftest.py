from itertools import combinations

import pytest
from matplotlib import pyplot


@pytest.fixture(autouse=True)
def _figures_are_closed_and_never_shown(monkeypatch):
    monkeypatch.setattr(pyplot, "show", lambda *_, **__: pytest.fail("show was called"))
    yield
    pyplot.close("all")


@pytest.fixture
def overlaps():
    """A function that lists the pairs of texts that overlap in a picture."""

    def overlaps(ax):
        ax.figure.canvas.draw()
        texts = [*ax.texts, ax.title, ax.xaxis.label, ax.yaxis.label, *ax.get_legend().texts]
        texts += [text for text in ax.get_xticklabels() if text.get_text()]
        boxes = [(text.get_text(), text.get_window_extent()) for text in texts if text.get_text()]
        return [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)]

    return overlaps
