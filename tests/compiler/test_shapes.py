"""Neighbourhoods that differ only in their numbering share one shape, and get right answers."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fgfilter as fg
from fgfilter.compiler import corrections, sharing
from fgfilter.compiler.planner import Planner
from fgfilter.graphs import shapes
from fgfilter.graphs.structure import Structure, single_blocks
from fgfilter.methods.graph import Forward
from fgfilter.methods.refined import RefinedForward
from tests import models, oracles


def irregular(rng, chains):
    """Sums and ordered tables of one to four unlike chains, with loops and repeated scopes."""
    G = nx.Graph()
    for chain in range(chains):
        models.add_random_variable(G, rng, chain, int(rng.choice([2, 2, 3])))
    for factor in range(rng.integers(chains // 2, chains + 1)):
        scope = rng.choice(chains, rng.integers(1, 5), replace=False).tolist()
        emission = models.random_poisson(rng)
        if rng.random() < 0.3:
            emission = models.random_callable(rng, [False] * len(scope))
        models.add_factor(G, f"f{factor}", scope, emission, scope=scope)
    return G


def shuffled(G, rng):
    """Return the same model with new names, and its nodes and edges in a new order."""
    nodes = list(G)
    name = {node: f"n{number}" for node, number in zip(nodes, rng.permutation(len(G)), strict=True)}
    H = nx.Graph()
    for place in rng.permutation(len(G)):
        attributes = dict(G.nodes[nodes[place]])
        if "scope" in attributes:
            attributes["scope"] = [name[chain] for chain in attributes["scope"]]
        H.add_node(name[nodes[place]], **attributes)
    edges = [(name[u], name[v]) for u, v in G.edges]
    H.add_edges_from(edges[place] for place in rng.permutation(len(edges)))
    return H, name


@pytest.mark.filterwarnings("ignore:.*seen through it alone")
@settings(max_examples=30)
@given(seed=st.integers(0, 10**6), chains=st.integers(4, 9), radius=st.integers(0, 2))
def test_a_relabelled_and_shuffled_model_equals_the_dense_algorithms(seed, chains, radius):
    rng = np.random.default_rng(seed)
    G = irregular(rng, chains)
    y = models.observe(G, 3, seed, missing=0.1)
    expected = oracles.dense(G, y, radius)
    H, name = shuffled(G, rng)
    smoothed = fg.smooth(H, y.rename(columns=name), radius)
    places = [list(smoothed.variables).index(name[chain]) for chain in range(chains)]
    marginals = smoothed.marginals[:, places]
    np.testing.assert_allclose(marginals, expected.smoothed.marginals[1:], rtol=0, atol=1e-10)


def on_links(network, rng):
    """A chain on each link and a sum at each station, all numbered at random."""
    links = list(network.edges)
    number = dict(zip(map(frozenset, links), rng.permutation(len(links)).tolist(), strict=True))
    scopes = [
        tuple(
            number[frozenset((station, other))] for other in rng.permutation(list(network[station]))
        )
        for station in rng.permutation(len(network))
    ]
    return Structure(
        (2,) * len(links), tuple(scopes), (True,) * len(scopes), single_blocks(len(links))
    )


@pytest.mark.parametrize("radius", [0, 1])
def test_a_tree_has_about_one_shape_for_each_class_of_isomorphic_neighbourhoods(radius):
    # Every place is alike in a sum of 1, 2 or 4 variables, whose halves are equal.
    rng = np.random.default_rng(0)
    tree = nx.path_graph(2)
    while len(tree) < 120:
        tip = rng.choice([node for node, degree in tree.degree if degree == 1]).item()
        tree.add_edges_from([(tip, len(tree) + new) for new in range(rng.choice([1, 3]))])
    structure = on_links(tree, np.random.default_rng(0))
    G = nx.Graph((f"f{f}", v) for f, scope in enumerate(structure.scopes) for v in scope)
    classes = {
        nx.to_nested_tuple(nx.ego_graph(G, chain, 2 * radius + 2), chain, canonical_form=True)
        for chain in structure.order
    }
    traced = shapes.by_shape(structure, structure.order, radius, roles=False)
    # Isomorphic neighbourhoods stay apart where unlike branches lie in different halves of a sum.
    assert len(classes) <= len(traced) <= 1.1 * len(classes)
    renumbered = on_links(tree, np.random.default_rng(1))
    assert shapes.by_shape(renumbered, renumbered.order, radius, False).keys() == traced.keys()


def test_a_hub_has_few_shapes_and_its_blocks_still_share_their_partial_sums():
    def hub(chains):
        return Structure((2,) * chains, (tuple(range(chains)),), (True,), single_blocks(chains))

    assert len(shapes.by_shape(hub(64), range(64), 0, roles=False)) == 1
    # Each half is convolved once, and the table is correlated once with each.
    operations = sharing.plan_step(hub(64), Forward(0)).tiles[0].operations
    assert sum(len(shared.left) for shared in operations if shared.operation.size == 33) == 4


def test_the_passes_share_their_search_and_their_corrections(monkeypatch):
    planner = Planner(on_links(nx.petersen_graph(), np.random.default_rng(0)))
    planner.plan(Forward(1))
    monkeypatch.setattr(corrections, "local_path", lambda *_: pytest.fail("it was ordered again"))
    monkeypatch.setattr(sharing, "by_shape", lambda *_, **__: pytest.fail("it was searched again"))
    assert planner.plan(RefinedForward(1, laws=True)).cost > planner.plan(Forward(1)).cost
