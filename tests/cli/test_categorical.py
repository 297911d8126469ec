"""Categorical covariates, from the command line."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import fgfilter as fg

FIT = "fit net.graphml counts.csv -o model.json --max-iter 2"


@pytest.mark.parametrize(
    ("labels", "arguments"),
    [
        (["dry", "no", "wet"], "--covariates sky.csv --categorical sky"),
        ([2, 10, 30], "--covariates sky.csv --categorical sky"),
        (["dry", "no", "wet"], "--covariates sky.parquet"),
        ([2, 10, 30], "--covariates sky.parquet"),
    ],
)
def test_each_label_has_the_effect_that_python_gives_it(run, labels, arguments):
    pytest.importorskip("pyarrow")
    rng = np.random.default_rng(0)
    nx.write_graphml(nx.path_graph(["Bank", "Bow"]), "net.graphml")
    times = pd.date_range("2024-03-04", periods=60, name="time")
    codes = rng.integers(3, size=60)
    sky = pd.DataFrame({"sky": pd.Categorical.from_codes(codes, labels)}, times)
    means = np.where(codes == 1, 30, 100)[:, None] * [1, 1]
    y = pd.DataFrame(rng.poisson(means), times, ["Bank:in", "Bow:in"])
    y.to_csv("counts.csv")
    sky.to_csv("sky.csv")
    sky.to_parquet("sky.parquet")
    ending = run(f"{FIT} {arguments}")
    assert ending.status == 0, ending.err
    model = fg.load("model.json")
    effects = model.graph["gain"].coefficients
    assert list(effects) == [f"sky={label} vs {labels[0]}" for label in labels[1:]]
    assert effects.mean().tolist() == pytest.approx([np.log(0.3), 0], abs=0.1)
    predicted = run("predict model.json counts.csv --covariates sky.csv").table
    np.testing.assert_allclose(predicted, fg.predict(model, y, covariates=sky).mean)
