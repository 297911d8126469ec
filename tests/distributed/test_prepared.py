"""A prepared model runs on a cluster as its graph does here."""

from numpy.testing import assert_allclose

import fgfilter as fg
from tests import models


def test_smoothing_fitting_and_comparing(client):
    G, y = models.small()
    prepared = fg.prepare(G)
    assert_allclose(fg.smooth(prepared, y, client=client, shards=2).mean(), fg.smooth(G, y).mean())
    options = {"max_iter": 2, "tol": 0}
    expected = fg.fit(G, y, **options).log_likelihood
    assert_allclose(fg.fit(prepared, y, client=client, **options).log_likelihood, expected)
    ranked = fg.compare({"prepared": prepared}, y, client=client, **options)
    assert_allclose(ranked["log_likelihood"], expected)
