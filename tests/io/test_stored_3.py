"""Each kind of object that release 0.3.0 stored gives the figures that it gave then."""

import json
import lzma
import pickle

import networkx as nx
import pytest
from numpy.testing import assert_allclose

import fgfilter as fg
from tests.io import stored_3

EXAMPLES = pickle.loads(lzma.decompress(stored_3.PICKLES.read_bytes()))

pytestmark = pytest.mark.filterwarnings("ignore:The beam has probably lost")


def check(value, example):
    figures = example["function"](value, *example["arguments"])
    assert_allclose(figures, example["figures"], 1e-7, 1e-12)


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_pickle_gives_the_same_figures(name):
    value = pickle.loads(EXAMPLES[name]["pickle"])
    assert getattr(value, "method", None) == EXAMPLES[name]["method"]
    check(value, EXAMPLES[name])


@pytest.mark.parametrize("name", ["everyday", "outbreak", "railway"])
def test_a_file_of_format_3_gives_the_same_figures_and_attributes(name):
    path = stored_3.saved_path(name)
    assert json.loads(path.read_text())["version"] == 3
    G = fg.load(path)
    check(G, EXAMPLES[name])
    pickled = pickle.loads(EXAMPLES[name]["pickle"])
    for attribute in ("tie", "prior", "parents", "line"):
        assert nx.get_node_attributes(G, attribute) == nx.get_node_attributes(pickled, attribute)
