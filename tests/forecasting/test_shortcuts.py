"""Totals and scores leave out the work that they are meant to."""

from unittest.mock import Mock

import networkx as nx
import pytest
from pandas.testing import assert_frame_equal

import fgfilter as fg
from fgfilter.forecasting import forecast as forecasts
from fgfilter.methods.local import Graph


def line(emission):
    moves = [[0.9, 0.1], [0.2, 0.8]]
    return fg.edge_factors(nx.path_graph(3), emission, states=[1, 2], transition=moves)


def test_totals_keep_their_draws_unless_there_are_too_many(monkeypatch):
    ahead = fg.forecast(line(fg.Poisson(3.0)), [[7, 9]], 4)
    spy = Mock(wraps=ahead._draws)
    monkeypatch.setattr(ahead, "_draws", spy)

    small = ahead.totals(every=2)
    small.interval(0.5)
    kept, _ = small.interval()
    assert spy.call_count == 1

    monkeypatch.setattr(forecasts, "_KEPT_CELLS", 0)
    large = ahead.totals(every=2)
    large.interval(0.5)
    drawn_again, _ = large.interval()
    assert spy.call_count == 3
    assert_frame_equal(kept, drawn_again)


@pytest.mark.parametrize(("emission", "passes"), [(fg.Poisson(3.0), 1), (fg.Gaussian(3.0, 1.0), 2)])
def test_counts_are_scored_in_one_pass_of_the_filter(emission, passes, monkeypatch):
    G = line(emission)
    y = fg.simulate(G, 40, seed=0).observations
    spy = Mock(wraps=Graph.start)
    monkeypatch.setattr(Graph, "start", lambda engine: spy(engine))
    fg.evaluate(G, y, start=20)
    assert spy.call_count == passes
