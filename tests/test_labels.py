"""Whatever carries labels or gaps is read by them, in any container."""

import pickle

import dask.array as da
import dask.dataframe as dd
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import fgfilter as fg

A = [[0.9, 0.1], [0.2, 0.8]]
TIMES = pd.date_range("2024-03-01", periods=12, freq="h", name="time")


def model(factors, states=2, **chain):
    G = nx.Graph(("x", name) for name in factors)
    G.add_node("x", states=states, **{"transition": A, **chain})
    for name, emission in factors.items():
        G.add_node(name, emission=emission)
    return G


COUNTS = model({"a": fg.Poisson(2.0), "b": fg.Poisson(10.0), "c": fg.Poisson(5.0)}, [1, 4])


def counts(seed):
    y = fg.simulate(COUNTS, len(TIMES), seed=seed).observations.astype(float).set_axis(TIMES)
    return y.mask(np.random.default_rng(seed).random(y.shape) < 0.2)


CONTAINERS = {
    "polars": lambda y: pl.from_pandas(y.reset_index()),
    "lazy polars": lambda y: pl.from_pandas(y.reset_index()).lazy(),
    "arrow": pa.Table.from_pandas,
    "arrow column": lambda y: pa.Table.from_pandas(y.reset_index()),
    "dask": lambda y: dd.from_pandas(y, npartitions=2),
    "dask column": lambda y: dd.from_pandas(y.reset_index(), npartitions=2),
    "dataset": xr.Dataset.from_dataframe,
    "data array": xr.DataArray,
    "transposed data array": lambda y: xr.DataArray(y).T,
    "records": lambda y: y.to_records(),
    "series": lambda y: {c: y[c] if c == "a" else y[c][::-1] for c in y},
}


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("seed", range(3))
def test_neither_the_container_nor_the_order_of_columns_matters(container, seed):
    y = counts(seed)
    given = CONTAINERS[container](y[np.random.default_rng(seed).permutation(y.columns)])
    found = fg.smooth(COUNTS, given)["x"]
    assert found.index.equals(TIMES)
    assert_allclose(found, fg.smooth(COUNTS, y)["x"])


@pytest.mark.parametrize("container", [name for name in CONTAINERS if name != "series"])
def test_foreign_tables_go_in_everywhere(container):
    y, make = counts(0), CONTAINERS[container]
    other, rng = y[["c", "a", "b"]], np.random.default_rng(0)
    x = pd.DataFrame(rng.random((12, 2)), TIMES, ["rain", "wind"])
    exposure = pd.DataFrame(1 + rng.random((12, 2)), TIMES, ["c", "a"])
    right = fg.fit(COUNTS, [y, y], covariates=[x, x], exposure=exposure, max_iter=1)
    found = fg.fit(
        COUNTS, [make(other)] * 2, covariates=[make(x)] * 2, exposure=make(exposure), max_iter=1
    )
    assert_allclose(found.log_likelihood, right.log_likelihood)
    assert list(found.coefficients) == ["rain", "wind"]

    stream = fg.Stream(COUNTS)
    for row in range(3):
        last = stream.update(make(other.iloc[[row]]), exposure=make(exposure))
    assert last["x"].index[0] == TIMES[2]
    assert_allclose(last["x"], fg.filter(COUNTS, y[:3], exposure=exposure)["x"][2:])

    predicted = fg.predict(COUNTS, y)
    assert_allclose(predicted.log_score(make(other)), predicted.log_score(y))
    ax = fg.plot.forecast(predicted, make(other), "a", ax=Figure().subplots())
    assert_allclose(ax.lines[0].get_ydata(), y["a"])


def test_polars_keeps_its_zone_and_its_dates():
    y = counts(0).tz_localize("Asia/Tokyo")
    assert fg.filter(COUNTS, CONTAINERS["polars"](y))["x"].index.equals(y.index)
    days = pd.date_range("2024-01-01", periods=12)
    table = pl.from_pandas(y).with_columns(day=pl.Series(list(days.date)))
    assert list(fg.filter(COUNTS, table)["x"].index) == list(days)


DTYPES = ["float32", "Float64", "Int16", "UInt8", "int64[pyarrow]", "object", "category"]


@pytest.mark.parametrize("seed", range(12))
def test_dtypes_do_not_matter(seed):
    y, rng = counts(seed), np.random.default_rng(seed)
    given = y.astype({name: str(rng.choice(DTYPES)) for name in y})
    right = fg.filter(COUNTS, y).log_likelihood
    assert_allclose(fg.filter(COUNTS, given).log_likelihood, right)
    assert_allclose(fg.filter(COUNTS, dict(given.items())).log_likelihood, right)
    stream = fg.Stream(COUNTS)
    for _, row in given.iterrows():
        stream.update(row)
    assert_allclose(stream.log_likelihood, right)


def test_a_sparse_column_of_integers_keeps_its_gaps():
    y = counts(0)
    sparse = y.astype(pd.SparseDtype(int, np.nan))
    assert_allclose(fg.filter(COUNTS, sparse).marginals, fg.filter(COUNTS, y).marginals)


@pytest.mark.filterwarnings("error")
def test_masks_and_labels_hold_on_every_row():
    y = counts(0)
    masked, right = np.ma.masked_equal(y.fillna(999).to_numpy(int), 999), fg.filter(COUNTS, y)
    other, data = y[["c", "a", "b"]], xr.Dataset.from_dataframe(y[["c", "a", "b"]])
    for rows in (
        masked,
        list(masked),
        [list(row) for row in masked],
        list(other.itertuples()),
        [row for _, row in other.iterrows()],
        [data.isel(time=row) for row in range(12)],
        list(xr.DataArray(other)),
    ):
        stream = fg.Stream(COUNTS)
        for row in rows:
            stream.update(row)
        assert_allclose(stream.log_likelihood, right.log_likelihood)
        assert_allclose(fg.filter(COUNTS, rows).marginals, right.marginals)
    lazy = da.from_array(masked, asarray=False)
    assert_allclose(fg.filter(COUNTS, lazy).marginals, right.marginals)


def test_a_missing_exposure_is_an_error():
    masked = np.ma.masked_equal(np.arange(36.0).reshape(12, 3) + 1, 5)
    for given in (
        masked,
        list(masked),
        {"b": masked[:, 1]},
        pl.DataFrame({"a": [None] + [1] * 11}),
    ):
        with pytest.raises(fg.ObservationError, match="missing"):
            fg.filter(COUNTS, counts(0), exposure=given)
    with pytest.raises(fg.ObservationError, match="missing"):
        fg.Stream(COUNTS).update([1, 2, 3], exposure=masked[1])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_scores_are_paired_by_label():
    y = counts(0).tz_localize("UTC")
    ahead = fg.forecast(COUNTS, y[:8], 4)
    right = ahead.log_score(y[8:].to_numpy())
    for given in (y.iloc[[10, 8, 11, 9]], y[8:].tz_convert("Asia/Tokyo")):
        pd.testing.assert_frame_equal(ahead.log_score(given), right)
    with pytest.raises(fg.ObservationError, match="no row for"):
        ahead.log_score(y[7:11])
    with pytest.raises(fg.ObservationError, match="time zone"):
        ahead.log_score(y[8:].tz_localize(None))


@pytest.mark.parametrize("states", [["low", "mid", "high"], [5, 1, 3], [2, 0, 1]])
@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_labelled_states_does_not_matter(states, seed, tmp_path):
    rng = np.random.default_rng(seed)
    P, start, table = (rng.dirichlet(np.ones(3), size) for size in (3, None, 3))
    means = rng.normal(size=3)

    def shuffled(values, *axes):
        kind = pd.Series if values.ndim == 1 else lambda v, i, c: pd.DataFrame(v, i, c)
        labelled = kind(values, *(pd.Index(axis, name="label") for axis in axes))
        return labelled.iloc[tuple(rng.permutation(3) for _ in axes)]

    plain = {"m": fg.LinearGaussian([means], 1.0), "k": fg.Categorical(table)}
    right = model(plain, states, transition=P, initial=start)
    factors = {
        "m": fg.LinearGaussian({"x": shuffled(means, states)}, 1.0),
        "k": fg.Categorical(shuffled(table, states, [0, 1, 2])),
    }
    laws = {"transition": shuffled(P, states, states), "initial": shuffled(start, states)}
    G, y = model(factors, states, **laws), fg.simulate(right, 20, seed=seed).observations
    fg.save(G, tmp_path / "model.json")
    numbered = model(plain, states, transition=pd.DataFrame(P), initial=pd.Series(start))
    for same in (G, pickle.loads(pickle.dumps(G)), fg.load(tmp_path / "model.json"), numbered):
        assert_allclose(fg.smooth(same, y).marginals, fg.smooth(right, y).marginals)
        assert_allclose(*(fg.fit(H, y, max_iter=2).log_likelihood for H in (same, right)))


def test_a_table_over_two_variables_is_matched_by_its_levels():
    table = np.random.default_rng(0).dirichlet(np.ones(2), (2, 3))
    rows = pd.MultiIndex.from_product([list("ab"), list("pqr")], names=["u", "v"])
    frame = pd.DataFrame(table.reshape(6, 2), rows).swaplevel().iloc[::-1]
    G, found = nx.Graph([("u", "y"), ("v", "y")]), []
    G.add_node("u", states=list("ab"), transition=A)
    G.add_node("v", states=list("pqr"), transition=np.eye(3))
    for given in (table, frame, xr.DataArray(table[::-1], [list("ba"), list("pqr"), [0, 1]])):
        G.add_node("y", emission=fg.Categorical(given))
        found.append(fg.filter(G, [0, 1, 1]).marginals)
    assert_allclose(found[1:], [found[0]] * 2)


def test_labels_that_fit_neither_way_are_an_error():
    wrong = pd.Series({"low": 0.5, "hihg": 0.5})
    for G in (
        model({"y": fg.LinearGaussian([[0, 1]], 1.0)}, ["low", "high"], initial=wrong),
        model({"y": fg.LinearGaussian([wrong], 1.0)}, ["low", "high"]),
    ):
        with pytest.raises(fg.ModelError, match="hihg"):
            fg.filter(G, [0.0])


def test_a_subgraph_keeps_the_order_of_arguments():
    G = fg.edge_factors(
        nx.path_graph(40), lambda y, a, b: -5 * (y - 3 * a - b) ** 2, states=2, transition=A
    )
    bare = G.copy()
    for own in bare.nodes.values():
        own.pop("scope", None)
    for u in (7, 15, 23, 31):
        nodes = [f"{u}--{u + 1}", u + 1, u]
        view = bare.subgraph(nodes)
        for part in (G.subgraph(nodes).copy(), view, fg.neighbourhood(view, u)):
            assert fg.decode(part, [3]).loc[0, [u, u + 1]].tolist() == [1, 0]
        assert list(fg.fit(view, [3.0, 1.0], max_iter=1).model)[:2] == [u, u + 1]


def test_a_built_model_can_still_be_renamed_and_cut():
    G = fg.edge_factors(nx.path_graph(3), fg.Poisson(2.0), states=[1, 2], transition=A)
    renamed = nx.relabel_nodes(G, {0: "a"})
    assert_allclose(fg.filter(renamed, [[1, 5]]).marginals, fg.filter(G, [[1, 5]]).marginals)
    G.remove_node(0)
    assert list(fg.filter(G, [[1, 5]]).variables) == [1, 2]
    G = fg.edge_factors(
        nx.path_graph(2), lambda y, a, b: -5 * (y - 3 * a - b) ** 2, states=2, transition=A
    )
    assert fg.decode(nx.relabel_nodes(G, {0: 1, 1: 0}), [3]).loc[0, [1, 0]].tolist() == [1, 0]


MEANS = np.array([[0.0, 1, 2], [3, -1, 4]])
COVARIANCE = np.array([[1, 0.6, 0.2], [0.6, 2, -0.5], [0.2, -0.5, 1.5]])


def vectors(G, rows):
    y = np.array(fg.simulate(G, rows, seed=0).observations["y"])
    return np.where(np.random.default_rng(0).random(y.shape) < 0.3, np.nan, y)


@pytest.mark.parametrize("method", ["graph", "exact", "beam"])
def test_a_partly_missing_vector_counts_by_its_other_components(method):
    G = model({"y": fg.LinearGaussian([MEANS], COVARIANCE)})
    y, law, scores = vectors(G, 25), np.full(2, 0.5), []
    for row in y:
        law, at = law @ A, ~np.isnan(row)
        if at.any():
            law *= [multivariate_normal.pdf(row[at], m[at], COVARIANCE[at][:, at]) for m in MEANS]
        scores.append(np.log(law.sum()))
        law /= law.sum()
    assert_allclose(fg.filter(G, {"y": y}, method=method).log_likelihood, sum(scores))
    found = fg.predict(G, {"y": y}, method=method).log_score({"y": y})
    assert_allclose(found["y"], scores, atol=1e-9)


def test_em_on_partly_missing_vectors_reaches_a_maximum():
    G = model({"y": fg.LinearGaussian([MEANS], COVARIANCE)}, fixed=True)
    y = {"y": vectors(G, 150)}
    G.add_node("y", emission=fg.LinearGaussian())
    result = fg.fit(G, y, method="exact", prior=0, tol=1e-10, max_iter=300)
    assert (np.diff(result.history["log_likelihood"]) > -1e-8).all()
    best, rng = result.model.nodes["y"]["emission"], np.random.default_rng(0)
    for _ in range(3):
        step, twist = 1e-3 * rng.normal(size=(2, 3)), 1e-3 * rng.normal(size=(3, 3))
        for sign in (-1, 1):
            covariance = best.covariance + sign * (twist + twist.T)
            G.add_node("y", emission=fg.LinearGaussian([best.effects[0] + sign * step], covariance))
            assert fg.filter(G, y).log_likelihood < result.log_likelihood


def test_a_wide_factor_in_a_beam_uses_partly_missing_vectors():
    G = nx.star_graph(["y", *range(11)])
    G.add_nodes_from(range(11), states=2, transition=A)
    effects = np.random.default_rng(0).normal(size=(11, 2, 3))
    G.add_node("y", emission=fg.LinearGaussian(list(effects), COVARIANCE))
    y = {"y": vectors(G, 6)}
    beam = fg.fit(G, y, method="beam", width=4096, max_iter=2)
    assert_allclose(beam.history, fg.fit(G, y, method="exact", max_iter=2).history, rtol=1e-5)


def test_another_emission_warns_of_a_partly_missing_vector():
    G = model({"y": lambda y, x: -((y[..., 0] - x) ** 2) - (y[..., 1] - x) ** 2})
    with pytest.warns(UserWarning, match="partly missing"):
        assert fg.filter(G, {"y": [[1.0, np.nan]]}).log_likelihood == pytest.approx(0)


@pytest.mark.parametrize(
    ("y", "words"),
    [
        (np.ones((5, 2)), "give a dict"),
        (np.ones((1, 2)), "give a dict"),
        ([[1.0, 2, 3], [1.0, 2]], "list of arrays"),
        (np.ones((4, 6, 1)), "list of arrays"),
    ],
)
def test_an_error_of_shape_names_the_accepted_form(y, words):
    with pytest.raises(fg.ObservationError, match=words):
        fg.fit(model({"y": fg.Gaussian()}), y)
