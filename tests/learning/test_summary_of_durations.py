import networkx as nx
import numpy as np

import fgfilter as fg

LAWS = [[0.1, 0.2, 0.7], [0.6, 0.4, 0.0]]


def fridge(**attributes):
    G = nx.Graph([("fridge", "meter")])
    cycle = fg.SemiMarkov([[0, 1], [1, 0]], LAWS)
    G.add_node("fridge", states=["off", "on"], transition=cycle, **attributes)
    G.add_node("meter", emission=fg.StateGaussian([0.0, 9.0], [1.0, 1.0]))
    return G


def test_the_summary_lists_fixed_durations_by_state_and_length():
    G = fridge(fixed="durations")
    summary = fg.fit(G, fg.simulate(G, 100, seed=0).observations).summary()
    table = summary.durations
    assert table.loc[("fridge", "off", 3), "estimate"] == 0.7
    assert table.loc[("fridge", "on", 1), "estimate"] == 0.6
    assert table["fixed"].all()
    assert "a visit lasts" in repr(summary)


def test_the_errors_of_durations_are_near_those_of_counting_the_visits():
    G = fridge()
    rows = 1200
    result = fg.fit(G, fg.simulate(G, rows, seed=1).observations)
    table = result.summary(bootstrap=39, seed=0).durations
    visits = rows / (2.6 + 1.4)
    binomial = np.sqrt(0.7 * 0.3 / visits)
    assert 0.6 < table.loc[("fridge", "off", 3), "std_error"] / binomial < 1.5
    assert not table["fixed"].any()
