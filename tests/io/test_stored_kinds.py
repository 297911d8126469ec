"""Each kind of object that release 0.2.0 stored gives the figures that it gave then."""

import lzma
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fgfilter as fg
from tests.io import stored_kinds

EXAMPLES = pickle.loads(lzma.decompress(stored_kinds.PICKLES.read_bytes()))
with np.load(stored_kinds.BEAM_FIGURES) as beam_figures:
    for stream, all_figures in beam_figures.items():
        EXAMPLES[stream]["figures"] = all_figures

pytestmark = pytest.mark.filterwarnings("ignore:The beam has probably lost")


@pytest.mark.parametrize(
    "path", [stored_kinds.FAMILIES, stored_kinds.VECTORS], ids=lambda p: p.stem
)
def test_a_saved_model_gives_the_same_figures(path):
    G = fg.load(path)
    assert_allclose(stored_kinds.saved_model_figures(G), G.graph["figures"], 1e-7, 1e-12)


def test_a_saved_model_keeps_its_ties_and_fixed_values():
    G = fg.load(stored_kinds.FAMILIES)
    assert G.nodes["b"]["tie"] == "driven"
    assert G.nodes["gaussian"]["fixed"] == {"variance"}


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_pickle_gives_the_same_figures_and_does_so_when_pickled_again(name):
    example = EXAMPLES[name]
    figures = getattr(stored_kinds, example["function"])
    loaded = pickle.loads(example["pickle"])
    again = pickle.loads(pickle.dumps(pickle.loads(example["pickle"])))
    for value in (loaded, again):
        assert getattr(value, "method", None) == example["method"]
        assert_allclose(figures(value, *example["arguments"]), example["figures"], 1e-7, 1e-12)


@pytest.mark.filterwarnings("ignore:.*bootstrap")
@pytest.mark.parametrize("name", ["fit with known states", "fit of subjects"])
def test_a_pickled_fit_keeps_what_a_bootstrap_needs(name):
    result = pickle.loads(EXAMPLES[name]["pickle"])
    assert str(result.summary(2, seed=0)) != str(result.summary())
