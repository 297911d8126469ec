"""Each way in which the compiler saves time really runs.

A slower way would give the same numbers, so the tests of answers cannot tell.
"""

import threading
from dataclasses import dataclass

import numpy as np
import opt_einsum
import pytest
from numpy.testing import assert_allclose

import fgfilter as fg
from fgfilter.compiler import (
    direct,
    instructions,
    kernels,
    ordering,
    planner,
    sharing,
    threads,
    unrolling,
)
from fgfilter.compiler.expression import Expression
from fgfilter.compiler.steps import Channel, Step
from fgfilter.compiler.tensor import Sizes, axes_of
from fgfilter.compiler.transitions import BlockMoves
from fgfilter.graphs import shapes
from fgfilter.graphs.structure import Structure, single_blocks
from fgfilter.methods.graph import Forward
from tests import models


@pytest.fixture
def spy(monkeypatch):
    """Watch a function, and give the list in which its results collect."""

    def watch(owner, name):
        function = getattr(owner, name)
        results = []

        def watched(*arguments, **keywords):
            results.append(function(*arguments, **keywords))
            return results[-1]

        monkeypatch.setattr(owner, name, watched)
        return results

    return watch


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(threads, "available_cores", lambda: 2)


def ring(chains, states=4):
    scopes = tuple((chain, (chain + 1) % chains) for chain in range(chains))
    return Structure((states,) * chains, scopes, (False,) * chains, single_blocks(chains))


def one_block(*sizes):
    return Structure(sizes, (), (), (tuple(range(len(sizes))),))


def instructions_of(structure, kind):
    code = planner.Planner(structure).program(Forward(1)).code
    return code[code["code"] == kind]


def test_a_model_runs_in_the_kernel_and_not_block_by_block(spy):
    G = models.paper_chain(3)
    y = models.observe(G, 5)
    direct_runs = spy(direct, "run")
    programs = spy(planner.Planner, "program")
    fg.smooth(G, y)
    assert programs
    assert not direct_runs


def test_a_small_model_runs_unrolled_over_many_rows_but_not_over_few(spy):
    G = models.paper_chain(2)
    y = np.random.default_rng(0).normal(1.0, 1.0, (3000, 1))
    rows_done = spy(unrolling.Unrolled, "run")
    fg.smooth(G, y[:100])
    assert not rows_done
    fg.smooth(G, y)
    # The forward pass and the backward one.
    assert sum(rows_done) >= 2 * 2999


def test_blocks_around_a_hub_share_their_products():
    def cost(chains):
        hub = Structure((2,) * chains, (tuple(range(chains)),), (True,), single_blocks(chains))
        return sharing.plan_step(hub, Forward(0)).cost

    # One block's convolutions cost the square of the chains, so unshared they cost the cube.
    assert cost(32) < 5 * cost(16)


def test_each_shape_of_neighbourhood_is_traced_once(spy):
    traces = spy(sharing, "trace")
    structure = ring(2 * sharing.TILE)
    plan = sharing.plan_step(structure, Forward(1))
    assert len(plan.tiles) == 2
    assert len(traces) == len(shapes.by_shape(structure, structure.order, 1, roles=False)) < 10


def test_a_step_that_needs_no_neighbours_searches_for_none(spy):
    searches = spy(shapes, "localise")
    sharing.plan_step(ring(40), Normalise())
    assert not searches


def test_a_hub_takes_in_its_chains_by_convolution():
    hub = Structure((2,) * 12, (tuple(range(12)),), (True,), single_blocks(12))
    assert sharing.plan_step(hub, Forward(0)).largest_table == 13


def test_small_tensors_run_in_packs_of_four():
    contractions = instructions_of(ring(40), instructions.CONTRACT)
    assert contractions["packed"].all()
    # Some hold their right operands in registers, and beliefs are stored four cells at a time.
    assert contractions["alike"].any()
    assert instructions_of(ring(40), instructions.STORE)["alike"].any()


def test_tensors_that_already_lie_in_a_pack_are_not_gathered():
    code = planner.Planner(ring(40)).program(Weigh()).code
    assert instructions.GATHER not in code["code"]


def test_a_large_block_runs_along_vectors():
    contractions = instructions_of(one_block(4, 4, 4, 4), instructions.CONTRACT)
    runs = contractions[contractions["packed"] == 0]
    assert ((runs["out"] == 1) & (runs["size"] >= instructions.WIDE)).any()
    # The move along the last axis is a 4 by 4 matrix times many vectors.
    assert runs["alike"].any()


def test_two_chains_of_two_states_move_as_one_of_four():
    expression = Expression(budget=np.inf)
    matrices = [expression.load(Channel.TRANSITION, chain, 4) for chain in range(4)]
    belief = expression.load(Channel.BELIEF, 0, 16)
    _, *moves = BlockMoves(expression, [2] * 4, matrices).forward(belief)
    assert len(moves) == 2


def test_the_workspace_is_reused():
    plan = sharing.plan_step(ring(40), Forward(6))
    cells = sum(shared.operation.size * len(shared.left) for shared in plan.tiles[0].operations)
    assert planner.Planner(ring(40)).program(Forward(6)).workspace < 0.7 * cells


def test_plans_and_programs_are_kept_when_the_parameters_change(spy):
    planner.planner_of.cache_clear()
    planner._alive.clear()
    plans = spy(planner, "plan_step")
    programs = spy(planner, "lower")
    y = np.ones((5, 3))
    fg.smooth(models.paper_chain(4), y)
    made = len(plans), len(programs)
    assert min(made) > 0
    fg.smooth(models.paper_chain(4, scale=2.0), y)
    assert (len(plans), len(programs)) == made


def test_a_refusal_is_kept(spy):
    surveys = spy(sharing, "_survey")
    plans = planner.Planner(ring(40))
    for _ in range(2):
        with pytest.raises(sharing.OverBudget):
            plans.plan(Forward(1), budget=100)
    assert len(surveys) == 1


def test_two_workers_run_their_tiles_on_two_threads(monkeypatch, two_cores):
    kernel = kernels._run.native
    runners = set()

    def watched(*arguments):
        runners.add(threading.get_ident())
        return kernel(*arguments)

    monkeypatch.setattr(kernels._run, "_native", watched)
    fg.filter(models.paper_chain(600), np.ones((200, 599)), workers=2)
    assert len(runners) == 2


@pytest.mark.parametrize(("weight", "expected"), [(10**6, 2), (10, 1)])
def test_work_is_divided_among_threads_only_if_it_is_heavy(two_cores, weight, expected):
    runners = set()
    threads.Threads(2).divide(lambda part: runners.add(threading.get_ident()), 100, weight)
    assert len(runners) == expected


@dataclass(frozen=True)
class Normalise(Step):
    def __call__(self, near, row):
        row.write(Channel.PREDICTION, row.read(Channel.BELIEF).normalised())


@dataclass(frozen=True)
class Weigh(Step):
    def __call__(self, near, row):
        row.write(Channel.PREDICTION, row.read(Channel.BELIEF) * row.read(Channel.UNREACHABLE))


def in_kernel(step, beliefs, constant=((0.0, 0.0),)):
    """Return what a step writes for one chain of two states."""
    written = np.empty((len(beliefs), 2))
    bindings = {
        Channel.BELIEF: (np.array(beliefs), 0),
        Channel.UNREACHABLE: (np.array(constant), 0),
        Channel.PREDICTION: (written, 0),
    }
    program = planner.Planner(one_block(2)).program(step)
    threads.Threads(1).run(program, bindings, range(len(beliefs)), coupled=False)
    return written


def test_only_a_row_that_underflows_is_run_again_in_log_space():
    # A negative cell is a stored logarithm. Only log space reads it, so it shows which way ran.
    ordinary = [1.0, -700.0]
    underflowing = [-1000.0, -1700.0]
    written = in_kernel(Normalise(), [ordinary, underflowing, ordinary])
    assert_allclose(written, [[1.0, 0.0], [1.0, -700.0], [1.0, 0.0]])


def test_constants_are_loaded_only_for_the_first_row():
    # This constant breaks its promise, so a second load would show.
    written = in_kernel(Weigh(), np.ones((2, 2)), constant=[[1.0, 2.0], [3.0, 4.0]])
    assert_allclose(written, [[1.0, 2.0], [1.0, 2.0]])


def test_tensors_that_share_very_many_variables_are_ordered_without_a_search(spy):
    searches = spy(opt_einsum.paths, "greedy")
    tensors = [axes_of([0, 1])] * 150
    path = ordering._order_loops(Sizes((2, 2)), tensors, frozenset([0]))
    assert len(path) == 149
    assert not searches
