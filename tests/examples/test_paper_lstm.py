import numpy as np
import pytest

from examples.paper import lstm

pytestmark = pytest.mark.skipif(not lstm.available(), reason="torch is not installed")

ANGLES = np.arange(120) * 2 * np.pi / 8
WAVES = np.column_stack([50 + 40 * np.sin(ANGLES), 5 + 4 * np.cos(ANGLES), np.full(120, 7.0)])


@pytest.fixture(scope="module")
def network():
    return lstm.train(WAVES, seed=0, epochs=40)


def test_it_learns_waves_far_better_than_the_last_value_does(network):
    error = np.abs(network.predict(WAVES) - WAVES[1:]).mean()
    assert error < 0.2 * np.abs(np.diff(WAVES, axis=0)).mean()


def test_a_prediction_uses_only_earlier_rows(network):
    altered = WAVES.copy()
    altered[60:] = 0
    changed = (network.predict(altered) != network.predict(WAVES)).any(axis=1)
    assert np.arange(1, 120)[changed][0] == 61


def test_across_a_gap_it_is_fed_its_own_predictions(network):
    counts = WAVES.copy()
    counts[30:40] = np.nan
    predicted = network.predict(counts)
    counts[30:40] = predicted[29:39]
    assert np.isfinite(predicted).all()
    np.testing.assert_allclose(network.predict(counts), predicted, atol=1e-3)


def test_the_seed_fixes_the_network():
    first, again, other = (lstm.train(WAVES, seed, epochs=1).predict(WAVES) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)
