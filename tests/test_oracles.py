"""The oracles agree with each other and with the authors, so that a comparison means something."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests import models, oracles


def test_the_dense_oracle_gives_the_authors_output(data):
    G, y, reference = models.london(data)
    solution = oracles.dense(G, y, radius=0)
    assert_allclose(solution.filtered.marginals, reference["filtered"], rtol=0, atol=1e-12)
    assert_allclose(solution.smoothed.marginals, reference["smoothed"], rtol=0, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_the_exact_oracles_agree(seed):
    G = models.loopy(seed, size=3)
    y = models.observe(G, 3, seed, missing=0.2)
    marginals, log_likelihood = oracles.enumerate_paths(G, y)
    exact = oracles.exact(G, y)
    one_block = oracles.dense(G, y, 0, [oracles.variables(G)])
    assert_allclose(exact.smoothed.marginals, marginals, atol=1e-12)
    assert_allclose(one_block.smoothed.marginals, marginals, atol=1e-12)
    assert exact.log_likelihood == pytest.approx(log_likelihood, abs=1e-11)


@pytest.mark.parametrize("radius", [0, 1])
def test_the_dense_oracle_is_the_same_in_log_space(radius):
    G = models.loopy(radius, size=8)
    y, partition = models.observe(G, 4, missing=0.2), models.uneven_partition(G, 0)
    assert_allclose(
        oracles.dense_in_logs(G, y, radius, partition).smoothed.marginals,
        oracles.dense(G, y, radius, partition).smoothed.marginals,
        atol=1e-12,
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_random_models_tell_one_radius_from_the_next(seed):
    G = models.loopy(seed)
    y = models.observe(G, 5, seed)
    answers = [oracles.dense(G, y, radius).filtered.marginals for radius in range(3)]
    assert (np.abs(np.diff(answers, axis=0)).max(axis=(1, 2, 3)) > 1e-6).all()
