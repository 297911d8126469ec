"""`FitResult.summary` against closed forms, and the matching of states in its bootstrap."""

import lzma
import pickle
import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import fgfilter as fg
from fgfilter import Logit
from fgfilter.learning import bootstrap
from fgfilter.learning.summary import spread
from fgfilter.learning.training import Training
from tests.io import stored

pytestmark = pytest.mark.filterwarnings("ignore:Intervals at the level")

MOVES = [[0.95, 0.05], [0.3, 0.7]]


def chain(emission, states=2, **attributes):
    G = nx.Graph([("x", "y")])
    G.add_node("x", states=states, **attributes)
    G.add_node("y", emission=emission)
    return G


def fitted(truth, rows, start=None, **settings):
    y = fg.simulate(truth, rows, seed=0).observations
    return fg.fit(truth if start is None else start, y, method="exact", **settings)


def kept(matrix, initial):
    G = chain(fg.Gaussian(1.0, 1.0), len(matrix), transition=matrix, initial=initial, fixed=True)
    return fitted(G, 20, max_iter=1).summary()


def refitted_data(monkeypatch, result):
    """Return the keywords that the first refit is given."""
    calls = []

    prepare_training = bootstrap.prepare_training

    def spy(graph, engine, settings, options, data, executor):
        given = {name: tables for name, tables in data._asdict().items() if tables is not None}
        calls.append(given | settings._asdict() | options._asdict())
        return prepare_training(graph, engine, settings, options, data, executor)

    monkeypatch.setattr(bootstrap, "prepare_training", spy)
    result.summary(2, seed=0)
    return calls[0]


def test_the_stationary_law_is_the_leading_eigenvector():
    matrix = np.random.default_rng(0).dirichlet(np.ones(4), 4)
    values, vectors = np.linalg.eig(matrix.T)
    law = vectors[:, values.real.argmax()].real
    summary = kept(matrix, [1, 0, 0, 0])
    np.testing.assert_allclose(summary.stationary["estimate"], law / law.sum())
    np.testing.assert_allclose(summary.dwell_times["estimate"], 1 / (1 - matrix.diagonal()))
    assert summary.transitions["fixed"].all()
    assert not summary.emissions["fixed"].any()


@pytest.mark.parametrize(
    ("matrix", "initial", "law", "dwell"),
    [
        ([[0, 1], [1, 0]], [1, 0], [0.5, 0.5], [1, 1]),
        ([[0.9, 0.1], [0, 1]], [1, 0], [0, 1], [10, np.inf]),
        ([[1, 0], [0, 1]], [0.3, 0.7], [0.3, 0.7], [np.inf, np.inf]),
        (
            [[0.6, 0.1, 0.3], [0, 1, 0], [0, 0, 1]],
            [1, 0, 0],
            [0, 0.25, 0.75],
            [2.5, np.inf, np.inf],
        ),
        ([[1, 1e-200], [3e-200, 1]], [0, 1], [0.75, 0.25], [1e200, 1e200 / 3]),
    ],
)
def test_periodic_absorbing_reducible_and_slow_chains(matrix, initial, law, dwell):
    summary = kept(matrix, initial)
    np.testing.assert_allclose(summary.stationary["estimate"], law, atol=1e-12)
    np.testing.assert_allclose(summary.dwell_times["estimate"], dwell)
    assert "nan" not in repr(summary).lower()


def test_tied_nodes_appear_once_and_long_tables_are_cut():
    G = fg.edge_factors(nx.path_graph(50), fg.Poisson(5.0), states=2, transition=MOVES)
    y = fg.simulate(G, 20, seed=0).observations
    text = repr(fg.fit(G, y, max_iter=1).summary())
    assert "the first 30 of 200 rows" in text
    assert len(text.splitlines()) < 200
    for node, own in G.nodes(data=True):
        G.nodes[node]["tie"] = "emission" in own
    G.nodes[7]["fixed"] = "transition"
    summary = fg.fit(G, y, max_iter=1).summary()
    assert summary.transitions["shared_by"].tolist() == [49] * 4 + [1] * 4
    assert summary.transitions.loc[7, "fixed"].all()
    assert summary.emissions["shared_by"].tolist() == [49]


def test_names_of_any_kind_are_kept_and_escaped():
    G = chain(fg.Categorical([[0.9, 0.1], [0.2, 0.8]]), ["<i>", "b"], transition=MOVES)
    summary = fitted(nx.relabel_nodes(G, {"x": ("<script>", 1)}), 50).summary()
    assert summary.initial.index[0] == (("<script>", 1), "<i>")
    assert "<script>" not in summary._repr_html_()
    assert "<i>" not in summary._repr_html_()
    assert "&lt;script&gt;" in summary._repr_html_()


def test_a_logit_shows_its_coefficients():
    result = fitted(chain(fg.Gaussian(5.0, 1.0), transition=MOVES), 20)
    result.model.nodes["x"]["transition"] = Logit(MOVES, {"rain": [[0, 2.0], [-1.0, 0]]})
    summary = result.summary()
    assert summary.transition_coefficients["estimate"].to_dict() == {
        ("x", "rain", 0, 1): 2.0,
        ("x", "rain", 1, 0): -1.0,
    }
    np.testing.assert_allclose(summary.stationary["estimate"], [6 / 7, 1 / 7])
    assert "covariates are 0" in " ".join(repr(summary).split())


def test_well_separated_states_have_binomial_errors():
    summary = fitted(chain(fg.Gaussian(20.0, 1.0), transition=MOVES), 1000).summary(150, seed=0)
    visits = 1000 * summary.stationary["estimate"].to_numpy()
    moves = summary.transitions.iloc[[1, 2]]
    chance = moves["estimate"].to_numpy()
    np.testing.assert_allclose(moves["std_error"], np.sqrt(chance * (1 - chance) / visits), 0.2)
    assert summary.emissions["std_error"].iloc[0] == pytest.approx(visits[1] ** -0.5, rel=0.2)
    assert ((moves["lower"] < chance) & (chance < moves["upper"])).all()


def level(y, x, means):
    return norm.logpdf(y, means[x.astype(int)])


@pytest.mark.parametrize(
    ("truth", "start"),
    [
        (fg.Categorical([[0.95, 0.04, 0.01], [0.01, 0.04, 0.95]]), fg.Categorical()),
        (fg.LinearGaussian([[[0, 0], [6, -6]]], 1.0), fg.LinearGaussian()),
        (fg.Learnable(level, means=[0.0, 6.0]), fg.Learnable(level, means=[1.0, 2.0])),
    ],
    ids=["categorical", "vectors", "learnable"],
)
def test_switched_labels_are_matched(truth, start):
    result = fitted(chain(truth, transition=MOVES), 400, chain(start))
    # Refits now begin from a guess whose states are the other way round.
    emission = result.model.nodes["y"]["emission"]
    mirrored = {
        "Categorical": lambda: fg.Categorical(emission.table[::-1]),
        "LinearGaussian": lambda: fg.LinearGaussian([emission.effects[0][::-1]], 1.0),
        "Learnable": lambda: fg.Learnable(level, means=emission.means[::-1]),
    }
    result._design["graph"].nodes["y"]["emission"] = mirrored[type(start).__name__]()
    summary = result.summary(6, seed=0)
    for table, slack in ((summary.transitions, 0.2), (summary.emissions, 0.7)):
        for end in ("lower", "upper"):
            np.testing.assert_allclose(table[end], table["estimate"], atol=slack)


def test_chains_that_change_places_are_matched():
    G = nx.Graph([("a", "y"), ("b", "y")])
    G.add_nodes_from("ab", states=2, transition=[[0.9, 0.1], [0.1, 0.9]])
    G.add_node("y", emission=fg.LinearGaussian([[0, 4], [0, 11]], 0.3))
    effects = fitted(G, 300, restarts=4, seed=0).summary(8, seed=0).emissions
    assert effects.index[1] == ("y", "effects", "a=1")
    assert effects["std_error"].max() < 0.2


def test_fixed_parameters_and_zeros_have_no_error():
    G = chain(fg.Categorical([[0.7, 0.3], [0.3, 0.7]]), transition=[[0.9, 0.1], [0, 1]])
    G.add_node("x", initial=[1, 0])
    G.add_node("y", fixed=True)
    summary = fitted(G, 30).summary(20, seed=0)
    assert (summary.emissions["std_error"] == 0).all()
    assert (summary.transitions.loc[("x", 1), "std_error"] == 0).all()
    assert summary.dwell_times.iloc[1].tolist()[:4] == [np.inf, 0, np.inf, np.inf]


def test_draws_that_are_sometimes_infinite_give_no_nan():
    found = spread(np.array([[1.0], [2.0], [np.inf], [np.inf]]), 0.5)
    assert [own.item() for own in found.values()] == [np.inf, 1.25, np.inf]


def test_refits_have_the_rows_gaps_inputs_and_settings_of_the_fit(monkeypatch):
    G = fg.edge_factors(nx.path_graph(3), fg.Poisson(9.0), states=[1, 3], transition=MOVES)
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([["p", "q"], pd.date_range("2020", periods=60)])
    y = fg.simulate(G, 120, seed=0).observations.set_axis(index).mask(rng.random((120, 2)) < 0.2)
    rain = pd.DataFrame({"rain": rng.random(120)}, index)
    exposure = pd.DataFrame(1 + rng.random((120, 2)), index, y.columns)
    blocks = iter([[0, 1]])
    result = fg.fit(G, y, 1, blocks, covariates=rain, exposure=exposure, prior=2.0, season=5)
    assert result.summary().coefficients.index.tolist() == [("0--1", "rain"), ("1--2", "rain")]
    assert result.log_likelihood < 0
    given = refitted_data(monkeypatch, pickle.loads(pickle.dumps(result)))
    assert [len(own) for own in given["y"]] == [60, 60]
    assert pd.concat(given["y"]).isna().equals(y.isna())
    assert pd.concat(given["covariates"]).equals(rain)
    assert pd.concat(given["exposure"]).equals(exposure)
    assert (given["prior"], given["season"], given["partition"]) == (2.0, 5, [[0, 1]])


def test_vectors_keep_their_gaps(monkeypatch):
    G = chain(fg.LinearGaussian([[[0, 0], [6, -6]]], 1.0), transition=MOVES)
    y = fg.simulate(G, 100, seed=0).observations
    y["y"][3, 0] = y["y"][9] = np.nan
    (given,) = refitted_data(monkeypatch, fg.fit(G, y))["y"]
    np.testing.assert_array_equal(given["y"].isna(), np.isnan(y["y"]))


def test_a_pickle_holds_no_observations_and_bootstraps_in_a_new_process():
    result = fitted(chain(fg.Gaussian(5.0, 1.0), transition=MOVES), 5000)
    assert result.log_likelihood < 0
    written = pickle.dumps(result)
    assert len(written) < 5000
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).summary(3, level=0.5, seed=0))"
    run = subprocess.run(
        [sys.executable, "-c", code], input=written, capture_output=True, check=True
    )
    assert run.stdout.decode().split() == repr(result.summary(3, level=0.5, seed=0)).split()


def test_the_results_of_the_release_have_a_summary_and_no_bootstrap():
    used = pickle.loads(
        lzma.decompress((stored.FILES / "unversioned-pandas-2-used.pkl.xz").read_bytes())
    )
    results = [pickle.loads((stored.FILES / "unversioned-pandas-2.pickle").read_bytes())["refined"]]
    results += [own for written in used["fits"] for own in pickle.loads(written).values()]
    for result in results:
        assert "Stationary laws" in repr(result.summary())
        with pytest.raises(fg.ModelError, match="Fit the model again"):
            result.summary(10)


@pytest.mark.parametrize("done", [1, 3])
def test_ctrl_c_inside_a_refit_ends_the_bootstrap(monkeypatch, done):
    result, ended = fitted(chain(fg.Gaussian(5.0, 1.0), transition=MOVES), 100), []

    iterate = Training.iterate

    def press(training, rng):
        for so_far in iterate(training, rng):
            if len(ended) == done:
                raise KeyboardInterrupt
            yield so_far
        ended.append(training)

    monkeypatch.setattr(Training, "iterate", press)
    if done < 2:
        with pytest.raises(KeyboardInterrupt):
            result.summary(50)
    else:
        with pytest.warns(UserWarning, match="uses 3 of 50 refits"):
            assert result.summary(50).replicates == 3


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"bootstrap": True}, "bootstrap must be a whole number"),
        ({"bootstrap": 1}, "2 or more"),
        ({"level": 95}, "level must lie between 0 and 1"),
        ({"bootstrap": 5, "seed": "a"}, "seed must be"),
        ({"bootstrap": 5, "client": "a"}, "client must be"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(fg.ModelError, match=words):
        fitted(chain(fg.Gaussian(5.0, 1.0), transition=MOVES), 20).summary(**arguments)


def test_too_few_refits_and_unfinished_ones_are_warned_of():
    result = fitted(chain(fg.Gaussian(5.0, 1.0), transition=MOVES), 50, max_iter=1)
    with (
        pytest.warns(UserWarning, match="at least 39 refits"),
        pytest.warns(UserWarning, match="reached max_iter"),
    ):
        result.summary(5, seed=0)


@pytest.mark.filterwarnings("ignore:.*reached max_iter")
@pytest.mark.parametrize("timed", [True, False])
def test_subjects_in_one_table_are_bootstrapped_as_a_list_of_them_is(timed):
    rng = np.random.default_rng(0)
    index = pd.date_range("2024-03-04", periods=72, freq="h") if timed else pd.RangeIndex(72)

    def tables(column, values):
        return [pd.DataFrame({column: part}, index) for part in values]

    listed = {
        "y": tables("y", rng.poisson(20, (2, 72)) * np.where(np.arange(72) % 11, 1, np.nan)),
        "covariates": tables("rain", rng.normal(size=(2, 72))),
        "exposure": tables("y", rng.uniform(1, 2, (2, 72))),
        "states": tables("x", np.where(rng.random((2, 72)) < 0.2, 1, np.nan)),
    }
    joined = {
        name: pd.concat(parts, keys=["p", "q"], names=["who", "time"])
        for name, parts in listed.items()
    }
    G = chain(fg.Poisson(), states=[1, 2])
    season = "1D" if timed else 24
    expected, found = (
        fg.fit(G, **data, season=season, max_iter=2).summary(bootstrap=3, level=0.5, seed=0)
        for data in (listed, joined)
    )
    pd.testing.assert_frame_equal(found.emissions, expected.emissions)
