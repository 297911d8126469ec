"""What any release has pickled still loads, and carries on as if it had been made today."""

import pickle

import numpy as np
import pandas as pd
import pytest

import fgfilter as fg
from tests.io import stored

pytestmark = pytest.mark.filterwarnings("ignore:.*no season")


@pytest.fixture(
    scope="module",
    params=[*sorted(stored.FILES.glob("*.pickle")), None],
    ids=lambda p: getattr(p, "stem", "today"),
)
def loaded(request):
    return pickle.loads(
        request.param.read_bytes() if request.param else pickle.dumps(stored.objects())
    )


def test_a_model(loaded):
    assert dict(loaded["model"].nodes(data=True)) == dict(stored.model().nodes(data=True))


@pytest.mark.parametrize("method", ["refined", "structured"])
def test_a_fit_result(loaded, method):
    old, new = loaded[method], stored.fitted(method)
    assert old in old.runs
    assert [run.restart for run in old.runs] == [0, 1]
    for first, second in zip([old, *old.runs], [new, *new.runs], strict=True):
        assert (first.restart, first.stop_reason) == (second.restart, second.stop_reason)
        pd.testing.assert_frame_equal(first.history, second.history, rtol=1e-6)
        for name in ("log_likelihood", "degrees_of_freedom", "aic", "bic"):
            assert getattr(first, name) == pytest.approx(getattr(second, name))
        means = (fg.predict(run.model, stored.rows()).mean for run in (first, second))
        np.testing.assert_allclose(*means, rtol=1e-4)
    assert old.model.nodes[0]["tie"] == "ends"
    assert old.coefficients.shape == (7, 0)


@pytest.mark.parametrize(("name", "method"), [("stream", "graph"), ("exact stream", "exact")])
def test_a_stream(loaded, name, method):
    old, new = loaded[name], stored.stream(method)
    for row in stored.rows()[12:16].to_numpy():
        first, second = old.update(row), new.update(row)
        assert first.index.equals(second.index)
        np.testing.assert_allclose(first.marginals, second.marginals)
    assert old.log_likelihood == pytest.approx(new.log_likelihood)
    np.testing.assert_allclose(old.forecast(3).mean, new.forecast(3).mean)
