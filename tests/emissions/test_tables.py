"""LinearGaussian and Categorical, the emissions that are indexed by the positions of states."""

import pickle

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal, norm

import fgfilter as fg
from fgfilter.chains.matrix import sticky
from fgfilter.emissions.emission_set import Emissions
from fgfilter.graphs.model import read_model
from fgfilter.tying import Sharing

EFFECTS = [np.array([[0.0, 0.0], [6.0, 1.0]]), np.array([[0.0, 0.0], [1.0, 3.0], [2.0, 6.0]])]
SCALAR = [effect[:, 0] for effect in EFFECTS]
COVARIANCE = np.array([[0.5, 0.2], [0.2, 0.3]])
TABLE = 0.02 + 0.88 * np.eye(6).reshape(2, 3, 6)
CELLS = list(np.ndindex(2, 3))


def model(*emissions, **attributes):
    """A separate pair of variables for each emission."""
    G = nx.Graph()
    for n, emission in enumerate(emissions):
        G.add_node(f"a{n}", states=["off", "on"], transition=sticky(2))
        G.add_node(f"b{n}", states=[7.5, -1, 3], transition=sticky(3))
        G.add_node(f"y{n}", emission=emission, **attributes)
        G.add_edges_from([(f"y{n}", f"a{n}"), (f"y{n}", f"b{n}")])
    return G


def learn(G, y, factor="y0", **options):
    return fg.fit(G, y, method="exact", **options).model.nodes[factor]["emission"]


def means(emission):
    return np.array([emission.mean(*cell) for cell in CELLS])


FAMILIES = {
    "scalar": (
        fg.LinearGaussian(SCALAR, 0.5),
        lambda y, a, b: norm.logpdf(y, SCALAR[0][a] + SCALAR[1][b], np.sqrt(0.5)),
    ),
    "vector by name": (
        fg.LinearGaussian({"b0": EFFECTS[1], "a0": EFFECTS[0]}, COVARIANCE),
        lambda y, a, b: multivariate_normal.logpdf(y, EFFECTS[0][a] + EFFECTS[1][b], COVARIANCE),
    ),
    "categorical": (fg.Categorical(TABLE), lambda y, a, b: np.log(TABLE[a, b, y.astype(int)])),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_the_filter_and_the_score_of_a_row_equal_enumeration(name):
    emission, density = FAMILIES[name]
    G = model(emission)
    y = {"y0": np.asarray(fg.simulate(G, 1, seed=0).observations["y0"])}
    joint = np.exp([density(y["y0"][0], *cell) for cell in CELLS]).reshape(2, 3) / 6
    posterior = fg.filter(G, y, method="exact")
    assert_allclose(posterior.joint(["a0", "b0"])[0], joint / joint.sum(), atol=1e-12)
    assert_allclose(fg.predict(G, y).log_score(y), np.log(joint.sum()))


@pytest.mark.parametrize("name", FAMILIES)
def test_a_forecast_agrees_with_its_draws(name):
    G = model(FAMILIES[name][0])
    forecast = fg.forecast(G, fg.simulate(G, 9, seed=1).observations, 2, method="exact")
    draws = forecast.sample(8000, seed=0)
    assert_allclose(draws.mean(axis=0), forecast.mean, atol=0.12)
    for end, level in zip(forecast.interval(0.8), (0.1, 0.9), strict=True):
        assert ((draws <= end.to_numpy()).mean(axis=0) > level - 0.015).all()
        assert ((draws < end.to_numpy()).mean(axis=0) < level + 0.015).all()


@pytest.mark.parametrize("name", FAMILIES)
def test_an_emission_is_an_immutable_value(name):
    emission = FAMILIES[name][0]
    copy = pickle.loads(pickle.dumps(emission))
    assert copy == emission
    assert hash(copy) == hash(emission)
    assert copy != emission.randomise(np.random.default_rng(0), frozenset())
    with pytest.raises(AttributeError):
        copy.table = copy.effects = None


@pytest.mark.parametrize(("effects", "covariance"), [(SCALAR, 0.05), (EFFECTS, COVARIANCE)])
def test_linear_gaussian_recovers_its_parameters_from_no_start(effects, covariance):
    truth = fg.LinearGaussian(effects, covariance)
    y = fg.simulate(model(truth), 1500, seed=2).observations
    learnt = learn(model(fg.LinearGaussian()), y, restarts=3, seed=0, max_iter=60)
    found = means(learnt).reshape(6, -1)
    assert_allclose(found[found[:, 0].argsort()], means(truth).reshape(6, -1), atol=0.15)
    assert_allclose(learnt.covariance, covariance, rtol=0.15)


def test_the_m_step_is_weighted_least_squares_and_keeps_unvisited_effects():
    rng = np.random.default_rng(0)
    y, weights = 1e6 + rng.normal(size=(40, 2)), rng.random((40, 2, 3)) * [1, 1, 0]
    weights /= weights.sum(axis=(1, 2), keepdims=True)
    start = fg.LinearGaussian([EFFECTS[0] + 1e6, EFFECTS[1]], 1.0)
    parts = [start.statistics(y[rows], weights[rows]) for rows in (slice(9), slice(9, 40))]
    learnt = start.update(parts[0] + parts[1], frozenset(), 0.0)
    design = np.tile([[*np.eye(2)[a], *np.eye(3)[b]] for a, b in CELLS], (40, 1))
    root, target = np.sqrt(weights).reshape(-1, 1), np.repeat(y - 1e6, 6, axis=0)
    fitted = design @ np.linalg.lstsq(root * design, root * target, rcond=None)[0]
    visited, residual = [0, 1, 3, 4], root * (target - fitted)
    assert_allclose(means(learnt)[visited] - 1e6, fitted[visited], atol=1e-8)
    assert_allclose(learnt.covariance, residual.T @ residual / 40, atol=1e-8)
    assert (learnt.effects[1][2] == EFFECTS[1][2]).all()


def test_tied_effects_keep_each_factors_names_and_a_fixed_covariance_stays():
    emissions = [fg.LinearGaussian({f"b{n}": SCALAR[1], f"a{n}": SCALAR[0]}, 0.5) for n in (0, 1)]
    G = model(*emissions, tie="meter", fixed={"covariance"})
    learnt = fg.fit(G, fg.simulate(G, 50, seed=0).observations, method="exact", max_iter=2).model
    first, second = (learnt.nodes[name]["emission"] for name in ("y0", "y1"))
    assert (first.effects["b0"] == second.effects["b1"]).all()
    assert (first.effects["b0"] != SCALAR[1]).all()
    assert first.covariance == second.covariance == 0.5


@pytest.mark.parametrize(
    "y", [np.zeros(20), np.full(20, 0.1), [3.0], np.repeat(np.arange(20.0), 2).reshape(20, 2)]
)
def test_a_covariance_that_collapses_warns_once_and_stays_usable(y):
    with pytest.warns(UserWarning, match="'y0'.*floor") as heard:
        learnt = learn(model(fg.LinearGaussian()), {"y0": y}, max_iter=30)
    assert len(heard) == 1
    assert np.isfinite(fg.smooth(model(learnt), {"y0": y}).log_likelihood)


def test_missing_columns_and_vectors_of_one_are_accepted():
    vector = model(fg.LinearGaussian(EFFECTS, COVARIANCE))
    assert fg.predict(vector, {"y0": [np.nan]}).mean.shape == (1, 2)
    assert learn(model(fg.LinearGaussian()), {"y0": [np.nan]}, max_iter=2).covariance == 1
    G = model(fg.LinearGaussian(SCALAR, 0.5))
    assert learn(G, {"y0": [[1], [5], [2.2]]}, max_iter=1) == learn(G, [1, 5, 2.2], max_iter=1)


def test_categorical_recovers_its_table():
    y = fg.simulate(model(fg.Categorical(TABLE)), 4000, seed=3).observations
    learnt = learn(model(fg.Categorical((TABLE + 1 / 6) / 2)), y, max_iter=30)
    assert_allclose(learnt.table, TABLE, atol=0.05)


def test_categorical_starts_from_the_data():
    table, G = [[0.8, 0.15, 0.05], [0.1, 0.2, 0.7]], nx.Graph([("x", "y0")])
    G.add_node("x", states=["dry", "wet"], transition=sticky(2))
    G.add_node("y0", emission=fg.Categorical(table))
    y = fg.simulate(G, 3000, seed=0).observations
    G.add_node("y0", emission=fg.Categorical())
    assert_allclose(learn(G, y, max_iter=30).table, table, atol=0.05)


def test_a_prior_keeps_unseen_categories_possible_and_zeros_stay():
    G = model(fg.Categorical(np.broadcast_to([0.5, 0.3, 0.2, 0.0], (2, 3, 4))))
    y = {"y0": [0, 1, 1, 0, 0]}
    table = learn(G, y, prior=0.1, max_iter=40, tol=0, restarts=2, seed=0).table
    assert (table[..., 2] > 1e-3).all()
    assert not table[..., 3].any()
    assert not learn(G, y, prior=0, max_iter=1).table[..., 2].any()


@pytest.mark.parametrize("value", [6, -1, 0.5])
def test_a_value_that_is_no_category_is_named(value):
    with pytest.raises(fg.ObservationError, match=r"column 'y0', row 2 .* 0 to 5"):
        fg.filter(model(fg.Categorical(TABLE)), {"y0": [0, None, value]})


@pytest.mark.parametrize("name", FAMILIES)
def test_vectors_of_the_wrong_length_are_named(name):
    with pytest.raises(fg.ObservationError, match="'y0' has 3 number"):
        fg.filter(model(FAMILIES[name][0]), {"y0": np.zeros((4, 3))})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fg.LinearGaussian([0.0, 1.0], 1.0), "an array for each variable"),
        (lambda: fg.LinearGaussian([[0, np.nan]], 1.0), "finite"),
        (lambda: fg.LinearGaussian(EFFECTS, [[1, 2], [2, 1]]), "positive definite"),
        (lambda: fg.LinearGaussian(EFFECTS, np.eye(3)), "2 component"),
        (lambda: fg.LinearGaussian(SCALAR[::-1], 1.0), r"'y0'.*\(3, 2\).*\(2, 3\)"),
        (lambda: fg.LinearGaussian({"a0": [0, 1], "c": [0, 1]}, 1.0), "'y0'.*'c'.*'b0'"),
        (lambda: fg.LinearGaussian(SCALAR), "covariance.*'y0' is None"),
        (lambda: fg.Categorical([[0.5, 0.4]]), "sum to 1"),
        (lambda: fg.Categorical(np.eye(2)), r"'y0'.*\(2, 3, categories\)"),
    ],
)
def test_wrong_arguments_are_explained(make, message):
    with pytest.raises(fg.ModelError, match=message):
        fg.simulate(model(make()), 1)


def test_tables_of_different_shapes_cannot_be_tied():
    G = model(fg.Categorical(TABLE), fg.Categorical(np.full((2, 3, 2), 0.5)), tie="t")
    with pytest.raises(fg.ModelError, match="'y0' and 'y1' share a tie"):
        learn(G, {"y0": [0], "y1": [1]})


@pytest.mark.parametrize(
    ("emission", "fixed", "count"),
    [
        (fg.LinearGaussian(EFFECTS, 1.0), (), 2 * 4 + 3),
        (fg.LinearGaussian(SCALAR, 1.0), ("covariance",), 4),
        (fg.Categorical(np.broadcast_to([0.5, 0.3, 0.2, 0.0], (2, 3, 4))), (), 6 * 2),
        (fg.Categorical(TABLE), ("table",), 0),
        (fg.Learnable(lambda y, a, b, u, v, w: 0, u=1, v=[1, 2, 3], w=0), ("w",), 4),
        (lambda y, a, b: 0.0, (), 0),
    ],
)
def test_free_numbers_are_counted_once_for_each_tie(emission, fixed, count):
    emissions = Emissions(read_model(model(*[emission] * 3)))
    sharing = Sharing(np.array([0, 0, 2]), dict.fromkeys(range(3), frozenset(fixed)), 0.0)
    assert emissions.degrees_of_freedom(sharing) == 2 * count
