from dataclasses import replace
from unittest.mock import Mock

import networkx as nx
import numpy as np
import pytest

import fgfilter as fg
from fgfilter.compiler import planner
from fgfilter.graphs.overlapping import shifted_partitions
from fgfilter.graphs.structure import Structure, single_blocks
from fgfilter.methods import trial
from fgfilter.methods.auto import partitions
from fgfilter.methods.auto.prices import price, traced_cost


def on_edges(H, states=2, summed=True):
    scopes = tuple(nx.convert_node_labels_to_integers(H).edges)
    return Structure((states,) * len(H), scopes, (summed,) * len(scopes), single_blocks(len(H)))


def on_nodes(H):
    """Chains of four states on the edges, and a sum at each node."""
    H = nx.convert_node_labels_to_integers(H)
    scopes = tuple(tuple(at for at, edge in enumerate(H.edges) if node in edge) for node in H)
    count = len(H.edges)
    return Structure((4,) * count, scopes, (True,) * len(scopes), single_blocks(count))


def chosen(structure, budget=1e9):
    return partitions.affordable_partitions.__wrapped__(structure, 1, budget, np.inf, np.inf)


@pytest.mark.parametrize("cells", [1, 16, 256])
@pytest.mark.parametrize(
    "structure",
    [
        on_edges(nx.path_graph(200), states=3),
        on_edges(nx.grid_2d_graph(6, 9), summed=False),
        on_edges(nx.barabasi_albert_graph(30, 2, seed=1)),
        on_nodes(nx.random_regular_graph(3, 14, seed=1)),
    ],
    ids=["line", "grid", "hubs", "sums"],
)
def test_a_price_is_within_a_factor_of_two_of_the_traced_cost(structure, cells):
    blocks, _ = next(shifted_partitions(structure, cells))
    cost = traced_cost(replace(structure, blocks=blocks), 1, np.inf)
    assert 0.5 < price(structure, blocks, 1) / cost < 2


def test_a_hopeless_model_has_a_price_beyond_any_budget():
    complete = on_edges(nx.complete_graph(40), states=9, summed=False)
    assert 1e29 < price(complete, complete.blocks, 10**400) < np.inf
    line = on_edges(nx.path_graph(2000))
    assert 1e29 < price(line, (tuple(range(2000)),), 1) < np.inf


def test_only_the_partitions_that_run_are_traced(monkeypatch):
    structure = on_edges(nx.random_labeled_tree(41, seed=7), states=3)
    traced = Mock(wraps=planner.plan_step)
    monkeypatch.setattr(planner, "plan_step", traced)
    blocks = chosen(structure).blocks
    assert len(blocks) > 1
    assert [call.args[0].blocks for call in traced.call_args_list] == blocks


def test_a_price_that_is_too_low_does_not_break_the_budget(monkeypatch):
    monkeypatch.setattr(partitions, "price", lambda *_: 1.0)
    structure = on_edges(nx.path_graph(40))
    blocks = chosen(structure, budget=9000).blocks
    costs = [traced_cost(replace(structure, blocks=each), 1, np.inf) for each in blocks]
    assert len(blocks) > 1
    assert sum(costs) <= 9000


def test_a_large_model_gets_a_second_partition_only_if_that_moves_chains_off_the_edges():
    def count(structure, cells):
        return len(partitions._priced(structure, 1, cells, np.inf).blocks)

    line = on_edges(nx.path_graph(300))
    # In a block of two, both chains lie at an edge.
    assert count(line, 4) == 1
    assert count(line, 16) == 2


def test_diagnose_holds_no_trial_at_a_hub_that_only_its_sample_isolates(monkeypatch):
    H = nx.Graph()
    for hub in range(0, 360, 12):
        nx.add_star(H, range(hub, hub + 12))
    nx.add_path(H, range(0, 360, 12))
    G = fg.transport_graph(H, emission=fg.Poisson(2.0))
    y = fg.simulate(G, 5, seed=0).observations
    monkeypatch.delattr(trial, "judge")
    assert "overlapping blocks" in str(fg.diagnose(G, y, method="auto"))
