import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import fgfilter as fg
from fgfilter.theory import constants, local_total_variation, update_bound
from tests import models, oracles


def test_ltv_is_the_largest_difference_over_all_events():
    G, y = models.small()
    y.index = pd.date_range("2024-01-01", periods=len(y))
    names = ["gamma", "alpha"]
    difference = oracles.dense(G, y, 0).smoothed.joint(names)
    difference = (difference - oracles.exact(G, y).smoothed.joint(names))[1:].reshape(-1, 4)
    events = np.array(list(itertools.product([0, 1], repeat=4)))
    local, exact = fg.smooth(G, y, radius=0), fg.smooth(G, y, method="exact")
    distance = local_total_variation(local, exact, iter(names))
    np.testing.assert_allclose(distance, (difference @ events.T).max(axis=1), atol=1e-12)
    assert distance.index.equals(y.index)
    assert local_total_variation(local, exact, "beta").equals(
        local_total_variation(exact, local, ["beta"])
    )


def test_posteriors_that_cannot_be_compared_are_explained():
    G, y = models.small()
    p = fg.filter(G, y)
    with pytest.raises(fg.FGFilterError, match="q must be a Posterior"):
        local_total_variation(p, p.marginals, ["alpha"])
    with pytest.raises(fg.FGFilterError, match="different rows"):
        local_total_variation(p, fg.filter(G, y[:1]), ["alpha"])
    with pytest.raises(fg.ModelError, match="Did you mean 'alpha'"):
        local_total_variation(p, p, ["alpah"])
    G.nodes["alpha"]["states"] = [1, 0]
    with pytest.raises(fg.ModelError, match="'alpha' has states"):
        local_total_variation(p, fg.filter(G, y), ["alpha"])


@pytest.mark.parametrize("infer", [fg.filter, fg.smooth])
def test_the_error_on_the_chain_falls_with_the_radius_and_ignores_the_size(infer):
    y = models.observe(models.paper_chain(14), 500)
    error = {}
    for size in (8, 14):
        G = models.paper_chain(size)
        exact = infer(G, y[oracles.factors(G)], method="exact")
        for radius in (0, 1):
            local = infer(G, y[oracles.factors(G)], radius)
            distances = [local_total_variation(local, exact, [v]) for v in range(size)]
            error[size, radius] = np.mean(distances)
        assert 0 < error[size, 1] < error[size, 0]
    for radius in (0, 1):
        assert error[14, radius] == pytest.approx(error[8, radius], rel=0.15)


@pytest.mark.parametrize(
    ("G", "radius", "partition", "expected"),
    [
        (models.paper_chain(6), 0, None, (5, 2, 3, 2, 4, 4)),
        # Only the far end, with its one factor, is over 8 edges from an end.
        (models.paper_chain(6), 4, None, (5, 2, 3, 2, 4, 2)),
        (models.paper_chain(6), 5, None, (5, 2, 3, 2, 4, 0)),
        (models.paper_chain(6), 1, [[0, 1, 2], [3, 4, 5]], (3, 2, 3, 2, 2, 4)),
        (models.paper_chain(6), 0, [range(6)], (0, 2, 3, 2, 0, 0)),
        (models.paper_chain(1), 0, None, (0, 0, 1, 0, 0, 0)),
        # From a corner, the farthest nodes with 4, 3 and 2 factors are 4, 5 and 6 steps away.
        (models.grid(4, 4), 3, None, (6, 4, 5, 4, 8, 8)),
        (models.grid(4, 4), 4, None, (6, 4, 5, 4, 8, 6)),
        (models.grid(4, 4), 5, None, (6, 4, 5, 4, 8, 4)),
        (models.grid(4, 4), 6, None, (6, 4, 5, 4, 8, 0)),
        (models.grid(4, 4), 2, [[(i, j) for j in range(4)] for i in range(4)], (3, 4, 5, 4, 4, 6)),
    ],
)
def test_constants_of_a_chain_and_a_grid(G, radius, partition, expected):
    assert constants(G, radius, partition) == expected


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("radius", [0, 1, 3])
def test_constants_follow_their_definitions_on_irregular_graphs(seed, radius):
    G = models.loopy(seed)
    partition = models.uneven_partition(G, seed) if seed % 2 else None
    V, blocks = oracles.variables(G), oracles.blocks_of(G, partition)
    lengths = dict(nx.all_pairs_shortest_path_length(G))

    def d(K, v):
        return min(lengths[u].get(v, np.inf) for u in K)

    assert constants(G, radius, partition)._asdict() == {
        "n": max(d(K, v) for K in blocks for v in V if d(K, v) < np.inf) / 2,
        "upsilon": max(len(G[v]) for v in V),
        "upsilon2": max(sum(d([v], u) <= 2 for u in V) for v in V),
        "upsilon_tilde": max(len(set(G[u]) & set(G[v])) for u in V for v in V),
        "a": 2 * max(sum(not set(G[f]) <= set(K) for f in G[v]) for K in blocks for v in K),
        "b": 2 * max((len(G[v]) for K in blocks for v in V if d(K, v) > 2 * radius), default=0),
    }


def weak_chain(rows=6):
    G = models.paper_chain(7, scale=0.01)
    return G, models.observe(G, rows)


@pytest.mark.parametrize("partition", [None, [[0, 1], [2, 3, 4]]])
@pytest.mark.parametrize("radius", [0, 1, 2])
def test_the_bound_holds_on_a_weakly_coupled_chain(radius, partition):
    G, y = weak_chain()
    for row in range(len(y)):
        first = y[row : row + 1]
        local, exact = fg.filter(G, first, radius, partition), oracles.exact(G, first).filtered
        for block in oracles.blocks_of(G, partition):
            error = np.abs(local.joint(block) - exact.joint(block)[1:]).sum() / 2
            assert error <= update_bound(G, first, radius, partition, size=len(block)).item()
    assert (update_bound(G, y, radius, partition) < 1).all()


def test_the_bound_is_the_printed_formula_and_the_default_beta_is_the_best():
    G, y = weak_chain()
    table = norm.pdf(y.to_numpy()[..., None], 0.01 * np.arange(3))
    kappa = np.sqrt(table.min(axis=2) / table.max(axis=2)).min(axis=1)
    given = update_bound(G, y, 2, [[0, 1]], size=2, beta=0.1, correlation=0.01)
    np.testing.assert_allclose(given, 4 * np.exp(-0.1) * (1 - kappa**4) * 2 * np.exp(-0.1 * 2))
    best = np.log(0.5 / (3 * (1 - kappa**4))) / 2
    np.testing.assert_allclose(update_bound(G, y, 2), 4 * (1 - kappa**4) * np.exp(-3 * best))
    with pytest.raises(fg.FGFilterError, match=f"row {best.argmin()}, .* beta is too large"):
        update_bound(G, y, 2, beta=best.min() + 1e-9)


def test_the_bound_is_zero_where_nothing_is_left_out():
    G, y = weak_chain()
    assert (update_bound(G, y, radius=6) == 0).all()
    assert (update_bound(G, y, partition=[range(7)], size=7) == 0).all()
    y.iloc[2] = np.nan
    assert (update_bound(G, y) == 0).tolist() == [row == 2 for row in range(len(y))]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"beta": 1e3}, "weak coupling.* beta is too large"),
        ({"beta": 0.01, "correlation": 0.3}, "weak coupling.* correlation is too large"),
        ({"size": 2}, "lie in one block"),
        ({"beta": 0}, "beta above 0"),
        ({"correlation": 0.1}, "pass the `beta`"),
        ({"correlation": -1}, "0 or more"),
        ({"radius": -1}, "radius must be"),
    ],
)
def test_arguments_outside_the_hypotheses_are_named(options, message):
    with pytest.raises(fg.FGFilterError, match=message):
        update_bound(*weak_chain(), **options)


def test_a_factor_outside_the_hypotheses_is_named_with_its_row():
    G, y = weak_chain()
    y.loc[4, "2--3"] = 50.0
    with pytest.raises(fg.FGFilterError, match=r"weak coupling.* row 4.* '2--3' is too inform"):
        update_bound(G, y)
    G, y = models.small()
    with pytest.raises(fg.FGFilterError, match=r"bounded likelihoods.* row 1.* 'counter'"):
        update_bound(G, y)
