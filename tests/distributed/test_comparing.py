"""`compare` gives the same table on a cluster."""

import pandas as pd
import pytest

import fgfilter as fg
from tests.learning.test_compare import counts, queue


def test_candidates_run_as_tasks_with_the_same_answer(client):
    models = {"broken": queue(0), "one": queue(1), "two": queue(2)}
    tables = []
    for where in (None, client):
        with pytest.warns(UserWarning, match="Candidate 'broken' failed"):
            tables.append(fg.compare(models, counts(80), 60, restarts=2, seed=0, client=where))
    here, there = tables
    pd.testing.assert_frame_equal(here.drop(columns="fit"), there.drop(columns="fit"))
    assert there.loc["two", "fit"].model.nodes["y"]["emission"].rates == pytest.approx(
        here.loc["two", "fit"].model.nodes["y"]["emission"].rates
    )
