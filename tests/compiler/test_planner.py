"""The planner and the lowering, on steps of their own and against counts made by hand."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import opt_einsum
import pytest

import fgfilter as fg
from fgfilter.compiler import corrections, direct, lowering, sharing
from fgfilter.compiler.ordering import Operand, equation
from fgfilter.compiler.planner import planner_of
from fgfilter.compiler.steps import Channel, Step
from fgfilter.compiler.threads import Threads
from fgfilter.graphs.structure import Structure
from fgfilter.methods.graph import Forward


def on_edges(H, states=3):
    H = nx.convert_node_labels_to_integers(H)
    blocks = tuple(zip(range(len(H))))
    return Structure((states,) * len(H), tuple(H.edges), (False,) * H.size(), blocks)


def cost(structure, radius):
    return sharing.plan_step(structure, Forward(radius)).cost


def test_a_ring_costs_two_messages_more_for_each_block_and_radius():
    ring = on_edges(nx.cycle_graph(200))
    # A message is a product of 3 weights, and a 3 by 3 table times it.
    assert cost(ring, 4) - cost(ring, 3) == pytest.approx(200 * 2 * (3 + 9), rel=0.02)


def test_tips_first_is_cheaper_than_a_free_search(monkeypatch):
    def free_search(operands, sizes):
        others = [*operands[1:], Operand(operands[0].axes, None)]
        subscripts, shapes = equation(others, operands[0].axes, sizes)
        inputs, output = subscripts.split("->")
        inputs = inputs.rpartition(",")[0]
        path = opt_einsum.contract_path(
            f"{inputs}->{output}", *shapes[:-1], shapes=True, optimize="greedy"
        )[0]
        return [*((a + 1, b + 1) for a, b in path), (0, 1)]

    hub = Structure((3,) * 40, (tuple(range(40)),), (True,), tuple(zip(range(40))))
    ours = cost(hub, 0)
    monkeypatch.setattr(corrections, "local_path", free_search)
    assert ours < 0.5 * cost(hub, 0)


def test_a_plan_stops_at_its_budget():
    grid = on_edges(nx.grid_2d_graph(6, 6))
    whole = cost(grid, 2)
    assert sharing.plan_step(grid, Forward(2), whole).cost == whole
    with pytest.raises(sharing.OverBudget):
        sharing.plan_step(grid, Forward(2), whole - 1)


def test_equal_structures_share_one_program():
    first, second = (planner_of(on_edges(nx.path_graph(5))) for _ in range(2))
    assert first.program(Forward(1)) is second.program(Forward(1))


def test_the_workspace_does_not_grow_with_the_model():
    rings = [on_edges(nx.path_graph(n * sharing.TILE)) for n in (3, 12)]
    short, long = (lowering.lower(sharing.plan_step(ring, Forward(2)), ring) for ring in rings)
    assert (len(short.tiles), len(long.tiles)) == (3, 12)
    assert long.workspace == short.workspace


@dataclass(frozen=True)
class Square(Step):
    def __call__(self, near, row):
        belief = row.read(Channel.BELIEF)
        row.write(Channel.NEXT, (belief * belief).normalised())


@pytest.mark.parametrize("blocks", [1, 3, 4, 5, 9])
@pytest.mark.parametrize("states", [1, 3, 4, 17, 1100])
def test_a_new_step_is_lowered_to_what_numpy_gives(blocks, states):
    structure = on_edges(nx.empty_graph(blocks), states)
    beliefs = np.random.default_rng(0).random((2, blocks, states))
    expected = beliefs**2 / (beliefs**2).sum(axis=2, keepdims=True)
    program = planner_of(structure).program(Square())
    for run in (
        lambda bound: Threads(1).run(program, bound, range(2), coupled=False),
        lambda bound: direct.run(structure, Square(), bound, range(2)),
    ):
        out, zeros = np.empty((2, blocks * states)), np.zeros((1, blocks * states))
        given = beliefs.reshape(2, -1)
        run({Channel.BELIEF: (given, 0), Channel.NEXT: (out, 0), Channel.UNREACHABLE: (zeros, 0)})
        np.testing.assert_allclose(out.reshape(expected.shape), expected)


@pytest.mark.parametrize("side", [20, 30, 80])
def test_a_plan_that_would_take_long_is_refused_before_any_tracing(monkeypatch, side):
    monkeypatch.setattr(sharing, "trace", lambda *_: pytest.fail("a shape was traced"))
    G = fg.edge_factors(nx.grid_2d_graph(side, side), fg.Poisson(), states=2)
    with pytest.raises(fg.TooExpensiveError, match="smaller radius"):
        fg.plan(G, 12)
