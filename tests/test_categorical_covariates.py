"""A categorical covariate has an effect for each level, wherever a covariate can act."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import fgfilter as fg

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The fit was still climbing")

CODES = np.random.default_rng(0).choice([1, 2, 3], 300)
COUNTS = np.random.default_rng(1).poisson(np.where(CODES == 2, 30, 100))
MEANS = pd.Series(COUNTS).groupby(CODES).mean()
SKY = pd.DataFrame({"sky": pd.Categorical(CODES)})
NAMES = ["sky=2 vs 1", "sky=3 vs 1"]


def one_chain(emission, states=(1,), transition=((1,),)):
    G = nx.Graph([("x", "f")])
    G.add_node("x", states=states, transition=transition)
    G.add_node("f", emission=emission)
    return G


def means(model, labels):
    y = [50] * len(labels)
    return fg.predict(model, y, covariates={"sky": labels}).mean["f"].tolist()


@pytest.fixture(scope="module")
def fitted():
    return fg.fit(one_chain(fg.Poisson()), COUNTS, covariates=SKY)


def test_the_gain_gives_each_level_its_own_mean(fitted):
    assert list(fitted.coefficients) == NAMES
    assert means(fitted.model, [1, 2, 3]) == pytest.approx(MEANS.tolist(), rel=1e-3)


def test_levels_are_matched_by_label_and_survive_storage(fitted, tmp_path):
    fg.save(fitted.model, tmp_path / "model.json")
    expected = means(fitted.model, [3, 2])
    for model in (fg.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(fitted)).model):
        for labels in (pd.Categorical([3, 2], [9, 3, 2]), [3.0, 2.0], ["3", "2"]):
            assert means(model, labels) == expected
        with pytest.raises(fg.ObservationError, match=r"'sky' is '4' in row 1.*not fitted on"):
            means(model, [1, 4])


def test_a_stream_takes_one_label_at_a_time(fitted):
    stream = fg.Stream(fitted.model)
    stream.update([30], covariates=pd.Series({"sky": 2}))
    stream.update([99], covariates={"sky": 3})
    assert stream.forecast(1, covariates={"sky": [2]}).mean["f"].item() == pytest.approx(
        MEANS[2], rel=1e-3
    )


def test_absent_and_missing_labels_name_the_column(fitted):
    with pytest.raises(fg.ObservationError, match="needs the covariates 'sky' "):
        fg.predict(fitted.model, [1])
    with pytest.raises(fg.ObservationError, match="no column 'sky',"):
        fg.predict(fitted.model, [1], covariates={"sea": [1]})
    with pytest.raises(fg.ObservationError, match="'sky' is missing in row 1"):
        means(fitted.model, [1, None])


def test_only_the_levels_of_the_training_rows_are_known():
    labels = pd.Categorical([*CODES, 4], [0, 3, 2, 1, 4])
    result = fg.fit(one_chain(fg.Poisson()), COUNTS, covariates={"sky": labels})
    assert list(result.coefficients) == ["sky=2 vs 3", "sky=1 vs 3"]
    with pytest.raises(fg.ObservationError, match="not fitted on"):
        means(result.model, [4])


def test_sequences_may_each_have_some_of_the_levels():
    parts = [CODES == 1, CODES != 1]
    tables = [{"sky": pd.Categorical(CODES[part])} for part in parts]
    result = fg.fit(one_chain(fg.Poisson()), [COUNTS[part] for part in parts], covariates=tables)
    assert means(result.model, [1, 2, 3]) == pytest.approx(MEANS.tolist(), rel=1e-3)


@pytest.mark.parametrize(
    "labels",
    [["A vs B", 'say "x=1"', ""], ["vs", "a\nb", "c vs"], list(pd.interval_range(0, 3))],
)
def test_any_label_can_be_a_level(labels, tmp_path):
    sky = pd.Categorical.from_codes(CODES - 1, labels)
    fg.save(fg.fit(one_chain(fg.Poisson()), COUNTS, covariates={"sky": sky}).model, tmp_path / "m")
    assert means(fg.load(tmp_path / "m"), labels) == pytest.approx(MEANS.tolist(), rel=1e-3)


def test_the_categories_of_other_libraries(fitted):
    pl = pytest.importorskip("polars")
    pa = pytest.importorskip("pyarrow")
    texts = CODES.astype(str).tolist()
    enum = pl.Series(texts, dtype=pl.Enum(["1", "2", "3"]))
    dictionary = pa.DictionaryArray.from_arrays(CODES - 1, [1, 2, 3])
    tables = [
        pl.DataFrame({"sky": enum}),
        pl.DataFrame({"sky": enum}).to_arrow(),
        pl.LazyFrame({"sky": pl.Series(texts, dtype=pl.Categorical)}),
        {"sky": enum},
        pa.table({"sky": dictionary}),
        pa.table({"sky": dictionary}).to_pandas(types_mapper=pd.ArrowDtype),
        {"sky": dictionary},
        {"sky": pa.chunked_array([dictionary])},
    ]
    for table in tables:
        result = fg.fit(one_chain(fg.Poisson()), COUNTS, covariates=table, max_iter=1)
        pd.testing.assert_frame_equal(result.coefficients, fitted.coefficients)


def test_a_regression_has_a_coefficient_for_each_level():
    G = one_chain(fg.StateRegression(coefficients={"sky": None}))
    model = fg.fit(G, COUNTS, covariates=SKY).model
    assert list(model.nodes["f"]["emission"].coefficients) == NAMES
    assert means(model, [1, 2, 3]) == pytest.approx(MEANS.tolist())
    assert list(G.nodes["f"]["emission"].coefficients) == ["sky"]


def test_a_second_fit_learns_a_new_level():
    G = one_chain(fg.StateRegression(coefficients={"sky": None}))
    early = CODES < 3
    first = fg.fit(G, COUNTS[early], covariates=SKY[early].reset_index(drop=True)).model
    second = fg.fit(first, COUNTS, covariates={"sky": CODES}).model
    assert means(second, [1, 2, 3]) == pytest.approx(MEANS.tolist())


def test_a_logit_gives_each_level_the_odds_of_its_own_moves():
    moved = np.random.default_rng(2).random(300) < np.where(CODES == 2, 0.7, 0.2)
    path = moved.cumsum() % 2
    G = one_chain(fg.StatePoisson([1, 9]), 2, fg.Logit(None, {"sky": None}))
    # The first row has no state before it, so its move is left out by making it a sure one.
    G.nodes["x"].update(initial=[1, 0], fixed=["initial"])
    result = fg.fit(G, 1 + 8 * path, covariates=SKY, states={"x": path}, prior=0, tol=1e-12)
    leaving = np.append(0, path[:-1]) == 0
    shares = pd.Series(moved[leaving]).groupby(CODES[leaving]).mean()
    odds = np.log(shares / (1 - shares))
    learnt = result.model.nodes["x"]["transition"].coefficients
    assert list(learnt) == NAMES
    assert [learnt[name][0, 1] for name in NAMES] == pytest.approx(odds[1:] - odds[1], abs=0.01)
    assert result.coefficients.empty


def test_a_model_with_one_slope_still_reads_the_labels_as_numbers():
    G = one_chain(fg.Poisson(10.0))
    G.graph["gain"] = fg.Gain({"sky": 0.5})
    assert means(G, pd.Categorical([2, 4])) == pytest.approx(10 * np.exp([1, 2]))
    G = one_chain(fg.StateRegression(0.0, {"sky": 2.0}, 1.0))
    assert means(G, pd.Categorical([2, 4])) == pytest.approx([4, 8])
    with pytest.warns(UserWarning, match="'sky' is categorical, but the model has one slope"):
        fg.fit(G, COUNTS, covariates=SKY)


def test_plain_text_is_refused_with_advice():
    with pytest.raises(fg.ObservationError, match=r"astype\('category'\)"):
        fg.fit(one_chain(fg.Poisson()), [1, 2], covariates={"sky": ["wet", "dry"]})
