"""What a plan costs, and the refusal of one that costs too much."""

import math
import re

import networkx as nx
import numpy as np
import pytest

import fgfilter as fg
from tests import models, oracles


def cells_of_algorithm_1(G, radius, partition=None):
    local = oracles.local_graph(G, oracles.blocks_of(G, partition), radius)
    return sum(
        math.prod(math.prod(oracles.shape(G, block)) for block in blocks)
        for _, blocks in local.values()
    )


@pytest.mark.parametrize("blocks", ["single", "uneven"])
@pytest.mark.parametrize("radius", [0, 1, 2])
def test_dense_cost_counts_the_cells_of_algorithm_1(radius, blocks):
    G = models.loopy(radius)
    partition = models.uneven_partition(G, 0) if blocks == "uneven" else None
    plan = fg.plan(G, radius=radius, partition=partition)
    assert plan.dense_cost == cells_of_algorithm_1(G, radius, partition)


@pytest.mark.parametrize(("radius", "most"), [(0, 1e4), (1, 3e4), (4, 3e5)])
def test_london_is_planned_far_below_its_dense_cost(data, radius, most):
    G, _, _ = models.london(data)
    plan = fg.plan(G, radius=radius)
    assert plan.dense_cost == pytest.approx(cells_of_algorithm_1(G, radius))
    assert 0 < plan.largest_table <= plan.cost < most


def test_cost_grows_in_proportion_to_the_length_of_a_chain():
    short, long = (fg.plan(models.paper_chain(size), radius=2).cost for size in (50, 200))
    assert 3.5 < long / short < 4.5


def test_the_cost_of_a_chain_is_not_exponential_in_the_radius():
    G = models.paper_chain(60)
    near, far = fg.plan(G, radius=2), fg.plan(G, radius=8)
    assert far.dense_cost > 1000 * near.dense_cost
    assert near.cost < far.cost < 5 * near.cost


def test_the_largest_table_holds_at_least_the_largest_block():
    assert fg.plan(models.paper_chain(8), partition=[range(6)]).largest_table >= 2**6


def test_a_plan_prints_its_cost():
    plan = fg.plan(models.paper_chain(4), radius=0)
    assert str(int(plan.cost)) in str(plan).replace(",", "")


def test_a_plan_needs_no_fitted_parameters():
    G, _ = models.small()
    cost = fg.plan(G).cost
    del G.nodes["beta"]["transition"]
    G.nodes["counter"]["emission"] = fg.Poisson()
    assert fg.plan(G).cost == cost


def test_a_factor_on_every_pair_of_45_chains_is_refused_by_block():
    G = models.on_edges(nx.complete_graph([f"chain{i}" for i in range(45)]), seed=0)
    with pytest.raises(fg.TooExpensiveError, match=r"chain\d+"):
        fg.smooth(G, np.zeros((3, 990)))


def test_a_block_too_large_for_memory_is_refused():
    G = models.paper_chain(60)
    with pytest.raises(fg.TooExpensiveError):
        fg.filter(G, np.zeros((2, 59)), partition=[range(60)], budget=1e30)


def test_a_callable_over_40_chains_is_refused():
    G = nx.Graph()
    G.add_nodes_from(range(40), states=2, transition=models.PAPER_TRANSITION)
    models.add_factor(G, "hub", range(40), lambda y, *x: -abs(y - sum(x)))
    with pytest.raises(fg.TooExpensiveError):
        fg.filter(G, {"hub": [3.0]})


@pytest.mark.parametrize(
    "call",
    [fg.filter, fg.smooth, fg.predict, lambda G, y, **rest: fg.fit(G, y, method="graph", **rest)],
    ids=["filter", "smooth", "predict", "fit"],
)
def test_the_budget_is_enforced_and_the_largest_radius_that_fits_is_named(call):
    G = models.grid(5, 5)
    budget = (fg.plan(G, radius=1).cost + fg.plan(G, radius=2).cost) // 2
    with pytest.raises(fg.TooExpensiveError) as caught:
        call(G, models.observe(G, 2), radius=3, budget=budget)
    assert re.search(r"radius\D{0,30}\b1\b", str(caught.value))
    assert re.search(r"\(\d, \d\)", str(caught.value))


def test_the_budget_is_in_the_units_of_the_plans_cost():
    G = models.grid(3, 3)
    y, cost = models.observe(G, 2), fg.plan(G).cost
    oracles.assert_marginals(fg.filter(G, y, budget=cost), oracles.dense(G, y).filtered)
    with pytest.raises(fg.TooExpensiveError):
        fg.filter(G, y, budget=cost - 1)
