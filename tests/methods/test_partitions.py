import networkx as nx
import numpy as np
import pytest

import fgfilter as fg
from tests import models, oracles


def test_the_suggestion_fits_its_budget_and_lowers_the_error():
    G = fg.edge_factors(
        nx.path_graph(9), fg.Gaussian(1, 6), states=3, transition=0.05 + 0.85 * np.eye(3)
    )
    tight = [[1, 2], [4, 5], [7, 8]]
    nx.set_node_attributes(G, {f"{a}--{b}": fg.Gaussian(1, 0.1) for a, b in tight}, "emission")
    budget = fg.plan(G, 1, tight).cost
    blocks = fg.suggest_partition(G, budget=budget)
    assert [block for block in blocks if len(block) > 1] == tight
    y = models.observe(G, 200)
    exact = fg.smooth(G, y, method="exact").marginals
    single, joined = (fg.smooth(G, y, 1, p, budget=budget).marginals for p in (None, blocks))
    assert np.abs(joined - exact).mean() < 0.5 * np.abs(single - exact).mean()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("times", [1, 3, 100])
def test_every_variable_is_in_one_block_within_the_budget(seed, times):
    G = models.loopy(seed)
    budget = times * fg.plan(G).cost
    blocks = fg.suggest_partition(G, budget=budget)
    assert sorted(v for block in blocks for v in block) == sorted(oracles.variables(G))
    assert fg.plan(G, 1, blocks).cost <= budget


def test_a_model_without_parameters_is_cut_by_its_graph():
    H = nx.disjoint_union(nx.path_graph(3), nx.path_graph(2))
    assert fg.suggest_partition(fg.edge_factors(H, fg.Poisson(), states=2)) == [[0, 1, 2], [3, 4]]


def test_a_budget_that_nothing_fits_is_refused():
    with pytest.raises(fg.TooExpensiveError, match="budget of 5"):
        fg.suggest_partition(models.paper_chain(5), budget=5)
