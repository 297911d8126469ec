"""The review and the bootstrap leave out the work that they are meant to."""

from unittest.mock import Mock

import networkx as nx
import pytest

import fgfilter as fg
from fgfilter.learning import reviewing
from fgfilter.learning.matching import Matcher

MOVES = [[0.9, 0.1], [0.2, 0.8]]


def chain(emission):
    return fg.node_factors(nx.path_graph(1), emission, states=2, transition=MOVES)


def test_a_review_predicts_only_the_latest_rows_of_some_sequences(monkeypatch):
    G = chain(fg.Gaussian(3.0, 1.0))
    y = [fg.simulate(G, 30, seed).observations for seed in range(5)]
    spy = Mock(wraps=reviewing._means)
    monkeypatch.setattr(reviewing, "_means", spy)
    monkeypatch.setattr(reviewing, "_MOST_SEQUENCES", 2)
    monkeypatch.setattr(reviewing, "_MOST_CELLS", 20)
    fg.fit(G, y, max_iter=1)
    predicted = [call.args[1].index.tolist() for call in spy.call_args_list]
    assert predicted == [list(range(20, 30))] * 2


@pytest.mark.parametrize(
    ("emission", "matches"), [(fg.Gaussian(5.0, 1.0), 0), (fg.StatePoisson([1.0, 20.0]), 2)]
)
def test_refits_are_matched_only_if_their_states_could_change_places(
    emission, matches, monkeypatch
):
    G = chain(emission)
    result = fg.fit(G, fg.simulate(G, 60, seed=0).observations)
    spy = Mock(return_value=({}, True))
    monkeypatch.setattr(Matcher, "orders", spy)
    result.summary(2, level=0.3, seed=0)
    assert spy.call_count == matches
