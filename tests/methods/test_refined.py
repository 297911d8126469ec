import networkx as nx
import numpy as np
import pytest

import fgfilter as fg
from tests import models, oracles


def refined_by_hand(G, y, radius, partition, sweeps):
    """Refinement with a full table for each neighbourhood. Returns the smoothed laws."""
    blocks, rows = oracles.blocks_of(G, partition), len(y)
    local = oracles.local_graph(G, blocks, radius)
    tables = {f: np.exp(oracles.log_table(G, f, y)) for f in oracles.factors(G)}
    moves = {b: oracles.transition(G, b) for b in blocks}
    back = {b: np.ones((rows + 1, len(moves[b]))) for b in blocks}
    for _ in range(sweeps):
        filtered = {b: np.tile(oracles.initial(G, b), (rows + 1, 1)) for b in blocks}
        evidence = {b: np.ones((rows + 1, len(moves[b]))) for b in blocks}
        for t in range(1, rows + 1):
            predicted = {b: filtered[b][t - 1] @ moves[b] for b in blocks}
            for block, (factors, near) in local.items():
                axes = [v for other in near for v in other]
                product = np.ones((1, *oracles.shape(G, axes)))
                for b in near[1:]:
                    prior = (predicted[b] * back[b][t]).reshape(1, *oracles.shape(G, b))
                    product = product * oracles.spread(prior, b, axes)
                for f in factors:
                    product = product * oracles.spread(
                        tables[f][[t - 1]], oracles.scope(G, f), axes
                    )
                evidence[block][t] = product.reshape(len(moves[block]), -1).sum(axis=1)
                weights = predicted[block] * evidence[block][t]
                filtered[block][t] = weights / weights.sum()
        for b in blocks:
            for t in range(rows, 0, -1):
                message = moves[b] @ (evidence[b][t] * back[b][t])
                back[b][t - 1] = message / message.sum()
    laws = {b: filtered[b] * back[b] for b in blocks}
    laws = {b: law / law.sum(axis=1, keepdims=True) for b, law in laws.items()}
    return oracles.Laws(G, {b: law.reshape(-1, *oracles.shape(G, b)) for b, law in laws.items()})


@pytest.mark.parametrize("seed", range(6))
def test_refinement_follows_its_definition_for_any_partition_and_radius(seed):
    G = models.loopy(seed, size=8)
    y, radius, sweeps = models.observe(G, 6, seed, missing=0.1), seed % 3, 2 + seed % 2
    partition = models.uneven_partition(G, seed) if seed > 2 else None
    posterior = fg.smooth(G, y, radius, partition, method="refined", sweeps=sweeps)
    oracles.assert_marginals(posterior, refined_by_hand(G, y, radius, partition, sweeps))


def test_one_sweep_is_the_graph_smoother():
    G, y = models.small()
    oracles.assert_marginals(
        fg.smooth(G, y, method="refined", sweeps=1), oracles.dense(G, y).smoothed
    )


@pytest.mark.parametrize(
    ("H", "transition", "most"),
    [
        (nx.path_graph(10), models.PAPER_TRANSITION, 0.006),
        (nx.path_graph(10), [[0.95, 0.05], [0.05, 0.95]], 0.04),
        (nx.grid_2d_graph(3, 4), models.PAPER_TRANSITION, 0.01),
    ],
)
def test_refinement_is_closer_to_exact_than_the_graph_smoother(H, transition, most):
    G = fg.edge_factors(H, fg.Gaussian(1, 1), states=2, transition=transition, initial=[0, 1])
    y = models.observe(G, 500)
    exact, graph, refined = (
        fg.smooth(G, y, method=method).marginals for method in ("exact", "graph", "refined")
    )
    assert np.abs(refined - exact).mean() < min(most, 0.75 * np.abs(graph - exact).mean())


def test_the_approximate_log_likelihood_is_within_a_thousandth_of_exact():
    G = models.paper_chain(10)
    y = models.observe(G, 500)
    exact = fg.smooth(G, y, method="exact").log_likelihood
    assert fg.smooth(G, y, method="refined").log_likelihood == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_with_one_block_a_refined_step_of_em_is_the_exact_step(seed):
    G = models.loopy(seed, size=5, kinds=("gaussian", "poisson"))
    y = models.observe(G, 15, seed, missing=0.1)
    refined = fg.fit(G, y, partition=[oracles.variables(G)], max_iter=1).model
    exact = fg.fit(G, y, method="exact", max_iter=1).model
    for factor in oracles.factors(G):
        ours, theirs = (H.nodes[factor]["emission"].parameters for H in (refined, exact))
        assert ours == pytest.approx(theirs)


def test_where_chains_have_no_memory_a_wide_radius_gives_exact_factor_posteriors():
    G = fg.edge_factors(
        nx.cycle_graph(5), fg.Gaussian(1, 1), states=3, transition=[[0.2, 0.3, 0.5]] * 3
    )
    y = models.observe(G, 30)
    refined, exact = (fg.fit(G, y, 3, method=m, max_iter=1).model for m in ("refined", "exact"))
    for factor in oracles.factors(G):
        ours, theirs = (H.nodes[factor]["emission"].parameters for H in (refined, exact))
        assert ours == pytest.approx(theirs)


def test_the_default_fit_has_none_of_the_bias_of_table_2():
    truth = models.paper_chain(10, scale=2.0, variance=4.0)
    G = fg.edge_factors(nx.path_graph(10), fg.Gaussian(), states=2)
    nx.set_node_attributes(G, {node: "emission" in G.nodes[node] for node in G}, "tie")
    fits = [fg.fit(G, models.observe(truth, 200, seed)).model for seed in range(8)]
    scale, variance = np.mean([[*H.nodes["0--1"]["emission"].parameters.values()] for H in fits], 0)
    assert scale == pytest.approx(2, abs=0.06)
    assert variance == pytest.approx(4, abs=0.2)
