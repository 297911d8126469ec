"""Products made in pieces equal NumPy's whole ones."""

import numpy as np
import pytest

from fgfilter.gain.estimators.serial_products import dot, gram_matrices


@pytest.mark.parametrize("shape", [(1,), (10_000,), (3, 7, 1001)])
def test_a_dot_product_takes_in_every_value(shape):
    first, second = np.random.default_rng(0).random((2, *shape))
    assert dot(first, second) == pytest.approx(np.vdot(first, second), rel=1e-12)


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 64, 96), (3, 64, 250), (1, 700, 3)])
def test_gram_matrices_take_in_every_column(shape):
    x = np.random.default_rng(0).random(shape)
    np.testing.assert_allclose(gram_matrices(x), np.einsum("min,mjn->mij", x, x), rtol=1e-12)
