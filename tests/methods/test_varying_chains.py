"""`Logit` transitions and known states, in every method, against the enumeration of paths."""

import itertools
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fgfilter as fg
from fgfilter.methods import log_moves, runner
from tests import models, oracles

ROWS = 3
EXACT = [{"method": name} for name in ("exact", "beam", "auto")] + [
    {"method": name, "partition": [["a", "b", "c"]]} for name in ("graph", "refined")
]
NOTHING = pd.DataFrame()
KNOWN = pd.DataFrame({"b": [None, "high", None], "c": [1, np.nan, 0]})


def slopes(rng, size):
    return rng.normal(size=(size, size)) * (1 - np.eye(size))


def example(joined=True, rows=ROWS):
    """Three chains: with two covariates, with one and a forbidden move, and with none."""
    rng, G = np.random.default_rng(0), nx.Graph()
    forbidden = [[0.6, 0.4, 0], [0.2, 0.5, 0.3], [0.1, 0.3, 0.6]]
    both = {"wind": slopes(rng, 2), "rain": slopes(rng, 2)}
    G.add_node("a", states=2, transition=fg.Logit([[0.8, 0.2], [0.3, 0.7]], both))
    G.add_node("b", states=["low", "mid", "high"], initial=[0.5, 0.3, 0.2])
    G.nodes["b"]["transition"] = fg.Logit(forbidden, {"rain": slopes(rng, 3)})
    G.add_node("c", states=2, transition=[[0.9, 0.1], [0.4, 0.6]])
    for scope in ["ab", "bc"] if joined else "abc":
        table = rng.dirichlet(np.ones(3), oracles.shape(G, scope))
        models.add_factor(G, f"y {scope}", list(scope), fg.Categorical(table))
    y = pd.DataFrame({factor: rng.integers(3, size=rows) for factor in oracles.factors(G)})
    return G, y, pd.DataFrame(rng.normal(size=(rows + 2, 2)), columns=["rain", "wind"])


def matrix_at(transition, x):
    if not isinstance(transition, fg.Logit):
        return np.array(transition)
    effects = sum(own * x[name] for name, own in transition.coefficients.items())
    weights = transition.matrix * np.exp(effects)
    return weights / weights.sum(axis=1, keepdims=True)


def enumerated(G, y, x, states=NOTHING):
    """Return the probability of the data with each path, which has an axis per row and chain."""
    each = []
    for name in "abc":
        own, labels = G.nodes[name], oracles.values(G, name).tolist()
        weights = np.zeros((len(labels),) * len(y))
        moves = [matrix_at(own["transition"], x.iloc[t]) for t in range(len(y))]
        given = states.get(name, pd.Series()).dropna()
        for path in itertools.product(range(len(labels)), repeat=len(y)):
            steps = [moves[t][path[t - 1], path[t]] for t in range(1, len(y))]
            agrees = all(labels[path[t]] == label for t, label in given.items() if t < len(y))
            weights[path] = (oracles.initial(G, name) @ moves[0])[path[0]] * np.prod(steps) * agrees
        each.append(weights)
    joint = np.multiply.outer(np.multiply.outer(*each[:2]), each[2])
    for factor, t in itertools.product(y, range(len(y))):
        if not np.isnan(y[factor][t]):
            axes = [len(y) * "abc".index(name) + t for name in oracles.scope(G, factor)]
            table = G.nodes[factor]["emission"].table[..., int(y[factor][t])]
            joint = joint * np.expand_dims(table, tuple(set(range(joint.ndim)) - set(axes)))
    return joint


def law(joint, *axes):
    return joint.sum(axis=tuple(set(range(joint.ndim)) - set(axes))) / joint.sum()


def assert_smoothed(posterior, joint):
    for (at, name), t in itertools.product(enumerate("abc"), range(ROWS)):
        assert_allclose(posterior[name].iloc[t], law(joint, ROWS * at + t), atol=1e-10)
    assert posterior.log_likelihood == pytest.approx(np.log(joint.sum()), abs=1e-9)


@pytest.fixture(params=["whole", "in pieces"])
def pieces(request, monkeypatch):
    if request.param == "in pieces":
        for module in (runner, log_moves):
            monkeypatch.setattr(module, "MOST_MOVES", 1)


@pytest.mark.parametrize("states", [NOTHING, KNOWN], ids=["hidden", "known"])
@pytest.mark.parametrize("settings", EXACT, ids=lambda own: own["method"])
def test_exact_methods_equal_enumeration(settings, states, pieces):
    G, y, x = example()
    given, joint = {"covariates": x, "states": states, **settings}, enumerated(G, y, x, states)
    posterior = fg.smooth(G, y, **given)
    assert_smoothed(posterior, joint)
    best = np.reshape(np.unravel_index(joint.argmax(), joint.shape), (3, ROWS))
    path = fg.decode(G, y, **given)
    assert [path[v].tolist() for v in "abc"] == [
        oracles.values(G, v)[own].tolist() for v, own in zip("abc", best, strict=True)
    ]
    drawn = posterior.sample(4000, seed=0)
    moves = np.bincount(2 * drawn[:, 1, 0] + drawn[:, 2, 0], minlength=4) / 4000
    assert_allclose(moves, law(joint, 1, 2).ravel(), atol=0.03)


@pytest.mark.parametrize("states", [NOTHING, KNOWN], ids=["hidden", "known"])
@pytest.mark.parametrize("method", ["graph", "refined", "structured"])
def test_chains_that_share_no_factor_are_smoothed_exactly(method, states, pieces):
    G, y, x = example(joined=False)
    posterior = fg.smooth(G, y, method=method, covariates=x, states=states)
    assert_smoothed(posterior, enumerated(G, y, x, states))


@pytest.mark.parametrize("method", ["graph", "refined", "structured", "mean_field"])
@pytest.mark.parametrize("radius", [0, 1])
def test_with_all_but_one_chain_known_the_last_is_inferred_from_them(method, radius):
    G, y, x = example()
    states = pd.DataFrame({"b": ["mid", "high", "low"], "c": [1, 1, 0]})
    posterior = fg.smooth(G, y, radius, method=method, covariates=x, states=states)
    joint = enumerated(G, y, x, states)
    if method != "mean_field":
        assert_smoothed(posterior, joint)
    else:
        assert posterior["c"][1].tolist() == [1, 1, 0]
        assert -1 < posterior.log_likelihood - np.log(joint.sum()) <= 0


@pytest.mark.parametrize("method", ["exact", "beam"])
def test_predictions_forecasts_and_imputations_equal_enumeration(method):
    G, y, x = example()
    table, given = (
        G.nodes["y ab"]["emission"].table @ np.arange(3),
        {"covariates": x, "method": method},
    )

    def mean(hidden, t):
        return (law(enumerated(G, hidden, x), t, ROWS + t) * table).sum()

    first, two, gap = y[:1].reindex(y.index), y[:2].reindex(y.index), y.astype(float)
    gap.loc[1, "y ab"] = np.nan
    assert fg.predict(G, y, **given).mean["y ab"][2] == pytest.approx(mean(two, 2))
    ahead = fg.forecast(G, y[:1], 2, **given)
    assert_allclose(ahead.mean["y ab"], [mean(first, 1), mean(first, 2)])
    assert_allclose(ahead.sample(20_000, seed=0).mean(axis=0), ahead.mean, atol=0.02)
    assert fg.impute(G, gap, **given).mean["y ab"][1] == pytest.approx(mean(gap, 1))


@pytest.mark.parametrize("method", ["graph", "beam"])
def test_each_horizon_is_scored_as_forecast_would(method):
    G, y, x = example(rows=30)
    given = {"covariates": x, "method": method}
    means = [fg.forecast(G, y[: t - 2], 3, **given).mean.iloc[-1] for t in range(26, 30)]
    found = fg.evaluate(G, y, 26, 3, **given).loc["model", "rmse"][3]
    assert found == pytest.approx(np.sqrt(np.mean((np.array(means) - y[26:].to_numpy()) ** 2)))


@pytest.mark.parametrize("method", ["graph", "beam", "auto"])
def test_a_stream_with_a_lag_agrees_with_the_smoother_after_a_pickle(method):
    G, y, x = example(rows=11)
    states = KNOWN.set_axis([2, 8, 9])
    stream = fg.Stream(G, method=method, lag=3)
    for t in y.index:
        known = states.loc[t].to_dict() if t in states.index else None
        stream.update(y.loc[t], covariates=x.loc[t], states=known)
        stream = pickle.loads(pickle.dumps(stream))
    whole = fg.smooth(G, y, method=method, covariates=x, states=states)
    assert_allclose(stream.recent().marginals, whole.marginals[-4:], atol=1e-10)
    assert stream.log_likelihood == pytest.approx(whole.log_likelihood)


def test_long_sequences_do_not_depend_on_their_chunks(monkeypatch):
    G, y, x = example(rows=23)
    given = {"covariates": x, "states": KNOWN.set_axis([3, 4, 20]), "method": "refined"}
    whole = fg.smooth(G, y, **given)
    for module in ("runner", "likelihood_tables"):
        monkeypatch.setattr(f"fgfilter.methods.{module}.MOST_MOVES", 50)
    assert_allclose(fg.smooth(G, y, **given).marginals, whole.marginals, atol=1e-12)


def test_simulated_moves_have_the_odds_of_their_row():
    G, _, _ = example()
    x = pd.DataFrame({"rain": np.tile([1.0, -1.0], 4000), "wind": 0.5})
    path = fg.simulate(G, len(x), seed=0, covariates=x).states["a"].to_numpy()
    counts = pd.crosstab(path[1:-1:2], path[2::2], normalize="index")
    assert_allclose(counts, matrix_at(G.nodes["a"]["transition"], x.iloc[0]), atol=0.04)


@pytest.mark.parametrize("method", ["graph", "exact", "beam", "structured", "mean_field"])
def test_an_impossible_state_is_named_with_its_row(method):
    G, y, x = example()
    states = {"a": [0, 1, 1], "b": [None, "low", "high"]}
    with pytest.raises(fg.ImpossibleObservationError, match="'high' of variable 'b' in row 2"):
        fg.smooth(G, y, method=method, covariates=x, states=states)
    G.nodes["y bc"]["emission"] = fg.Categorical(np.tile(np.eye(3)[:2], (3, 1, 1)))
    y["y bc"] = 0
    with pytest.raises(fg.ImpossibleObservationError, match=r"row 1.*'y bc'.*1 of variable 'c'"):
        fg.smooth(G, y, method=method, covariates=x, states={"c": [0, 1, 0]})


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"states": {"b": ["low", "huge", None]}}, "'b' has no state 'huge'.* row 1"),
        ({"states": {"bb": ["low"] * 3}}, "column 'bb'.*no such variable"),
        ({"states": np.zeros((3, 2))}, "a column for each of the 3 variables"),
        ({"covariates": {"rain": [0, 1, 2]}}, "no column 'wind'.* row 0"),
        ({"covariates": {"rain": [0, None, 2], "wind": [0] * 3}}, "'rain' is missing in row 1"),
        ({"covariates": None}, "needs the covariates 'wind', 'rain' from row 0"),
    ],
)
def test_bad_input_is_named(given, cause):
    G, y, x = example()
    with pytest.raises(fg.ObservationError, match=cause):
        fg.filter(G, y, **{"covariates": x} | given)


@pytest.mark.parametrize(
    ("coefficients", "cause"),
    [(None, "are None"), (np.ones((2, 2)), "zero diagonal"), (np.zeros((3, 3)), "has 2 states")],
)
def test_bad_coefficients_are_named(coefficients, cause):
    G, y, x = example()
    G.nodes["a"]["transition"] = fg.Logit(np.full((2, 2), 0.5), {"rain": coefficients})
    with pytest.raises(fg.ModelError, match=f"'rain' for variable 'a'.*{cause}"):
        fg.filter(G, y, covariates=x)


@pytest.mark.parametrize("size", [1e3, 1e300])
def test_a_huge_covariate_warns_and_stays_finite(size):
    G, y, x = example()
    x.loc[1] = size, -size
    with pytest.warns(UserWarning, match="in row 1, which is large enough"):
        posterior = fg.smooth(G, y, method="refined", covariates=x)
    assert_allclose(posterior.marginals.sum(axis=2), 1)
    assert np.isfinite(posterior.log_likelihood)
