"""What release 0.2.0 stored opens whole, and gives the figures that it gave."""

import json
import lzma
import pickle

import pytest
from numpy.testing import assert_allclose

import fgfilter as fg
from tests.io import stored_2


@pytest.fixture(scope="module")
def pickles():
    return pickle.loads(lzma.decompress(stored_2.PICKLES.read_bytes()))


def test_a_file_of_format_2():
    assert json.loads(stored_2.MODEL.read_bytes())["version"] == 2
    G = fg.load(stored_2.MODEL)
    gain = G.graph["gain"]
    assert (gain.memory, gain.exposure, list(gain.coefficients)) == (True, True, ["rain"])
    assert str(gain.holidays[0]) == "2024-04-01"
    assert G.nodes["f"]["emission"].season.timezone == "Europe/London"
    assert list(G.nodes["b"]["transition"].coefficients) == ["wind"]
    assert_allclose(stored_2.predictions(G), G.graph["predictions"], 1e-7)


@pytest.mark.parametrize(
    ("kind", "count", "figures"),
    [
        ("model", 1, stored_2.predictions),
        ("fit", 3, stored_2.figures),
        ("stream", 4, stored_2.carried_on),
    ],
)
def test_pickles_give_the_same_figures(pickles, kind, count, figures):
    chosen = [pair for (own, _), pair in pickles.items() if own == kind]
    assert len(chosen) == count
    for written, expected in chosen:
        assert_allclose(figures(pickle.loads(written)), expected, 1e-7, 1e-12)


@pytest.mark.filterwarnings("ignore:.*bootstrap")
def test_a_pickled_fit_can_still_be_bootstrapped(pickles):
    result = pickle.loads(pickles["fit", "refined"][0])
    assert str(result.summary(2, seed=0)) != str(result.summary())
