import pickle

import numpy as np
import pandas as pd
import pytest

import fgfilter as fg
from tests import models, oracles


@pytest.mark.parametrize("method", ["graph", "exact"])
def test_a_stream_equals_the_batch_filter_through_a_pickle(method):
    G = models.loopy(1, size=6, kinds=("gaussian", "poisson"))
    y = models.observe(G, 12, missing=0.2)[oracles.factors(G)]
    y.index = pd.date_range("2024-03-01", periods=12, freq="h")
    batch, stream = fg.filter(G, y, method=method), fg.Stream(G, method=method)
    forms = [
        lambda t: y.iloc[t],
        lambda t: y.iloc[[t]],
        lambda t: dict(y.iloc[t]),
        y.to_numpy().__getitem__,
    ]
    for t in range(12):
        posterior = stream.update(forms[t % 4](t))
        stream = pickle.loads(pickle.dumps(stream))
        assert list(posterior.index) == [y.index[t]]
        np.testing.assert_allclose(posterior.marginals, batch.marginals[[t]], rtol=0, atol=1e-10)
    assert stream.log_likelihood == pytest.approx(batch.log_likelihood)
    expected = fg.forecast(G, y, 3, method=method).mean
    pd.testing.assert_frame_equal(stream.forecast(3).mean, expected, check_freq=False)


def test_a_lag_gives_the_smoother_of_the_rows_so_far():
    G, y = models.small()
    stream = fg.Stream(G, lag=2)
    for t in range(len(y)):
        posterior, smoothed = stream.update(dict(y.iloc[t])), fg.smooth(G, y[: t + 1]).marginals
        assert list(posterior.index) == [max(t - 2, 0)]
        np.testing.assert_allclose(posterior.marginals[0], smoothed[max(t - 2, 0)], atol=1e-12)
    np.testing.assert_allclose(stream.recent().marginals, smoothed[-3:], atol=1e-12)


def test_memory_does_not_grow():
    G, y = models.small()
    stream, sizes = fg.Stream(G, lag=3), []
    for t in range(60):
        stream.update(y.iloc[t % 5])
        sizes.append(len(pickle.dumps(stream)))
    assert sizes[-1] <= sizes[20] + 16


@pytest.mark.parametrize(
    ("row", "named"),
    [
        ({"sensor": 0.0, "counter": -1}, "row 1"),
        ({"sensor": 0.0}, "counter"),
        ({"sensor": np.inf, "counter": 0}, "infinite"),
        (np.zeros((2, 2)), "one row at a time"),
        ({"sensor": 0.0, "counter": 3}, "probability zero.*row 1"),
    ],
)
def test_a_refused_row_leaves_the_stream_as_it_was(row, named):
    G, _ = models.small()
    G.nodes["counter"]["emission"] = fg.Poisson(0.0)
    stream, untouched = fg.Stream(G, lag=1), fg.Stream(G, lag=1)
    for each in (stream, untouched):
        each.update([1.0, 0])
    with pytest.raises(fg.ObservationError, match=named):
        stream.update(row)
    after, expected = stream.update([0.5, 0]), untouched.update([0.5, 0])
    np.testing.assert_array_equal(after.marginals, expected.marginals)
    assert after.log_likelihood == expected.log_likelihood


def test_a_new_stream_forecasts_from_the_initial_law():
    G, y = models.small()
    np.testing.assert_allclose(fg.Stream(G).forecast(1).mean, fg.predict(G, y).mean[:1])
