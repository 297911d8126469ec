"""The short cuts for regular graphs give what the general code gives."""

import networkx as nx
import numpy as np
import pytest

import fgfilter as fg
from fgfilter.compiler import instructions, lowering, planner, sharing
from fgfilter.compiler.planner import Planner, planner_of
from fgfilter.compiler.steps import Channel
from fgfilter.compiler.threads import Threads
from fgfilter.graphs.replay import replay
from fgfilter.graphs.search import layers
from fgfilter.graphs.shapes import _searched, by_shape, localise
from fgfilter.graphs.structure import Structure, single_blocks, table_size
from fgfilter.methods.graph import Backward, Forward

GRAPHS = {
    "line": nx.path_graph(60),
    "grid": nx.grid_2d_graph(9, 9),
    "tree": nx.balanced_tree(2, 5),
    # Every node has the same degree, so only the loops tell their neighbourhoods apart.
    "regular": nx.random_regular_graph(3, 40, seed=0),
    "rings": nx.disjoint_union_all([nx.cycle_graph(n) for n in (3, 4, 5, 6, 7, 20, 4, 3)]),
    "sparse": nx.gnm_random_graph(60, 30, seed=0),
    "no factors": nx.empty_graph(20),
}


def structure_of(name, mixed):
    """Return a structure whose sizes, kinds of table and blocks have exceptions if `mixed`."""
    H = nx.convert_node_labels_to_integers(GRAPHS[name])
    rng = np.random.default_rng(0)
    sizes = 2 + mixed * (rng.random(len(H)) < 0.1)
    summed = ~(mixed & (rng.random(H.size()) < 0.1))
    blocks = single_blocks(len(H))
    if mixed:
        blocks = (*zip(range(0, 16, 2), range(1, 16, 2), strict=True), *blocks[16:])
    return Structure(tuple(sizes.tolist()), tuple(H.edges), tuple(summed.tolist()), blocks)


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize(("radius", "roles"), [(0, True), (1, False), (2, True)])
def test_a_replay_finds_what_a_search_does(name, mixed, radius, roles):
    structure = structure_of(name, mixed)
    blocks = np.arange(len(structure.blocks))
    searched = [_searched(structure, block, radius, roles) for block in blocks.tolist()]
    for leader in blocks[::5]:
        tried = np.roll(blocks, -leader)
        matches, rows = replay(structure, tried, radius, roles)
        assert matches[0]
        for block, members in zip(tried[matches], rows.tolist(), strict=True):
            assert (searched[leader][0], members) == searched[block]
    shapes = by_shape(structure, blocks.tolist(), radius, roles)
    listed = [(shape, members) for shape, rows in shapes.items() for members in rows.tolist()]
    assert sorted(listed) == sorted(localise(structure, b, radius, roles) for b in blocks.tolist())


def test_a_replay_takes_in_the_inside_of_a_line():
    matches, _ = replay(structure_of("line", False), np.arange(20, 60), 1, False)
    assert matches[:20].all()
    assert not matches[-2:].any()


@pytest.mark.parametrize("name", GRAPHS)
def test_the_arrays_of_a_structure_follow_their_definitions(name):
    structure = structure_of(name, mixed=True)
    shapes = [[structure.sizes[v] for v in scope] for scope in structure.scopes]
    cells = list(map(table_size, shapes, structure.summed))
    assert np.diff(structure.table_starts).tolist() == cells
    homes = [min(structure.rank[structure.block_of[v]] for v in s) for s in structure.scopes]
    assert structure.home_rank == homes
    plain = structure_of(name, mixed=False)
    for first, *others in plain.components:
        reached = layers([first], plain.touching, plain.scopes)
        assert others == [variable for _, variables in reached for variable in variables]


def test_tables_too_large_to_number_do_not_wrap_around():
    structure = Structure((2,) * 64, (tuple(range(64)),), (False,), single_blocks(64))
    with pytest.raises(OverflowError):
        _ = structure.table_starts


def test_the_inside_of_a_line_is_run_without_gathering():
    count = 3 * sharing.TILE
    scopes = tuple(nx.path_graph(count).edges)
    structure = Structure((2,) * count, scopes, (True,) * len(scopes), single_blocks(count))
    program = Planner(structure).program(Forward(1))
    first, _, end = program.tiles[1]
    assert instructions.GATHER not in program.code["code"][first:end]


@pytest.mark.parametrize("count", [101, 102, 103])
def test_a_block_that_fills_a_spare_lane_is_counted_once(count):
    structure = Structure((2,) * count, (), (), single_blocks(count))
    counts = np.zeros((1, 4 * count))
    bindings = {
        Channel.BELIEF: (np.full((1, 2 * count), 0.5), 0),
        Channel.LATER: (np.full((1, 2 * count), 0.5), 0),
        Channel.UNREACHABLE: (np.zeros((1, 2 * count)), 0),
        Channel.TRANSITION: (np.full((1, 4 * count), 0.5), 0),
        Channel.COUNTS: (counts, 0),
    }
    program = Planner(structure).program(Backward(counts=True))
    Threads(1).run(program, bindings, range(1), coupled=False)
    np.testing.assert_allclose(counts, 0.25)


@pytest.mark.parametrize("states", [2, 4])
@pytest.mark.parametrize("variance", [1.0, 1e-4], ids=["linear", "in logarithms"])
def test_tiles_that_repeat_give_the_same_numbers(monkeypatch, states, variance):
    rng = np.random.default_rng(0)
    G = fg.edge_factors(nx.path_graph(1003), fg.Gaussian(1, variance), states=states)
    for variable in range(1003):
        G.nodes[variable]["transition"] = rng.dirichlet(np.ones(states), states)
    y = rng.normal(1, 1, (17, 1002))
    # Tiles of 125 and 126 blocks, which leave spare lanes.
    monkeypatch.setattr(sharing, "TILE", 127)

    def results():
        # A planner that is still in use would otherwise give its old programs.
        monkeypatch.setattr(planner, "_alive", {})
        planner_of.cache_clear()
        posterior = fg.smooth(G, y)
        learnt = fg.fit(G, y, method="graph", max_iter=1, tol=0).model
        planner_of.cache_clear()
        moves = [learnt.nodes[variable]["transition"] for variable in range(1003)]
        return posterior.marginals, posterior.log_likelihood, moves

    quick = results()
    monkeypatch.setattr(lowering, "in_quarters", lambda _: None)
    monkeypatch.setattr(sharing, "TILE", 1003)
    for got, expected in zip(quick, results(), strict=True):
        np.testing.assert_allclose(got, expected, rtol=1e-10, atol=1e-14)
