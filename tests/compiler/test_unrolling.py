"""Small programs as machine code of their own give what the kernel and the oracles give."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fgfilter as fg
from fgfilter.compiler import threads, unrolling
from tests import models, oracles


@pytest.fixture
def done(monkeypatch):
    """Unroll for any number of rows, and return the number of them that each call has done."""
    counts, run = [], unrolling.Unrolled.run
    monkeypatch.setattr(threads, "LEAST_ROWS", 1)
    monkeypatch.setattr(threads, "_HARD_ROWS", 2)
    monkeypatch.setattr(
        unrolling.Unrolled, "run", lambda *given: counts.append(run(*given)) or counts[-1]
    )
    return counts


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("partition", [None, [[0, 1]]])
def test_small_models_equal_the_dense_oracle_and_learn_as_in_the_kernel(seed, partition, request):
    emission = (models.random_gaussian, models.random_poisson)[seed % 2]
    G = models.on_edges(nx.path_graph(2 + seed // 4), seed, 2 + seed % 3, emission)
    y = models.observe(G, 30, seed, missing=0.2)
    interpreted = fg.fit(G, y, 1, partition, max_iter=3).history
    done = request.getfixturevalue("done")
    oracles.assert_marginals(
        fg.smooth(G, y, 1, partition), oracles.dense(G, y, 1, partition).smoothed
    )
    assert_allclose(fg.fit(G, y, 1, partition, max_iter=3).history, interpreted, rtol=1e-12)
    assert 30 in done


def test_rows_that_underflow_go_to_log_space_and_impossible_ones_are_named(done):
    G = nx.Graph([("x", "y")])
    G.add_node("x", states=2, transition=[[1, 0], [0.1, 0.9]])
    G.add_node("y", emission=fg.Gaussian(100.0, 1.0))
    y = {"y": [100.0] * 5 + [0.0] + [100.0] * 9 + [50.0] * 9}
    oracles.assert_marginals(fg.smooth(G, y), oracles.dense_in_logs(G, y).smoothed)
    assert len(set(done) - {0, 1, 24}) > 0
    G.add_node("y", emission=fg.Categorical(np.eye(2)))
    with pytest.raises(fg.ImpossibleObservationError, match="row 12"):
        fg.filter(G, {"y": [1] * 11 + [0, 1]})
