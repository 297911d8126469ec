import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hmmlearn.hmm import GaussianHMM, PoissonHMM
from scipy import optimize, stats
from threadpoolctl import threadpool_limits

import fgfilter as fg

MOVES = np.array([[0.8, 0.1, 0.1], [0.05, 0.9, 0.05], [0.2, 0.1, 0.7]])
MEANS = np.array([[0.0, 1.0], [2.0, -1.0], [4.0, 3.0]])
FULL = np.array([[[1, 0.3], [0.3, 2]], [[0.5, -0.2], [-0.2, 1]], [[2, 1], [1, 1.5]]])
RATES = np.array([[1.0, 6.0], [4.0, 2.0], [9.0, 8.0]])
CASES = {
    "numbers": (fg.StateGaussian(MEANS[:, 0], FULL[:, 0, 0]), "diag", FULL[:, 0, :1]),
    "one variance": (fg.StateGaussian(MEANS[:, 0], 2.0), "tied", [[2.0]]),
    "vectors of one": (fg.StateGaussian(MEANS[:, :1], FULL[:, :1, :1]), "full", FULL[:, :1, :1]),
    "full": (fg.StateGaussian(MEANS, FULL), "full", FULL),
    "diagonal": (fg.StateGaussian(MEANS, RATES), "diag", RATES),
    "spherical": (fg.StateGaussian(MEANS, RATES[:, 0]), "spherical", RATES[:, 0]),
    "shared": (fg.StateGaussian(MEANS, FULL[0]), "tied", FULL[0]),
    "counts": (fg.StatePoisson(RATES[:, 0]), None, None),
    "vectors of counts": (fg.StatePoisson(RATES), None, None),
}


def chain(emission, states=3, transition=MOVES, **attributes):
    G = nx.Graph([("x", "y")])
    G.add_node("x", states=states, transition=transition)
    G.add_node("y", emission=emission, **attributes)
    return G


def draw(G, rows, seed=0):
    return np.array(fg.simulate(G, rows, seed=seed).observations["y"], dtype=float)


def learnt(G, y, **options):
    return fg.fit(G, {"y": y}, **options).model.nodes["y"]["emission"]


def close(found, expected, tolerance=1e-9):
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("case", CASES)
def test_posteriors_likelihood_and_m_step_are_hmmlearns(case):
    emission, kind, covariances = CASES[case]
    G = chain(emission)
    y = draw(G, 200)
    X = y.reshape(200, -1)
    if kind is None:
        peer, X = PoissonHMM(3, n_iter=1, init_params=""), X.astype(int)
        peer.lambdas_ = emission.rates.reshape(3, -1)
    else:
        peer = GaussianHMM(3, kind, n_iter=1, init_params="", covars_prior=0)
        peer.means_, peer.covars_ = emission.means.reshape(3, -1), covariances
    peer.startprob_, peer.transmat_ = MOVES.mean(axis=0), MOVES
    posterior = fg.smooth(G, {"y": y})
    close(posterior["x"], peer.predict_proba(X))
    close(posterior.log_likelihood, peer.score(X))
    result = fg.fit(G, {"y": y}, max_iter=1)
    peer.fit(X)
    ours = list(result.model.nodes["y"]["emission"].parameters.values())
    theirs = [peer.lambdas_] if kind is None else [peer.means_, peer._covars_]
    if kind == "spherical":
        theirs[1] = peer._covars_[:, 0]
    for mine, given, expected in zip(ours, emission.parameters.values(), theirs, strict=True):
        assert np.shape(mine) == np.shape(given)
        close(np.ravel(mine), np.ravel(expected))
    assert result.degrees_of_freedom == sum(peer._get_n_fit_scalars_per_param().values())


@pytest.mark.parametrize("case", ["full", "vectors of counts"])
def test_default_starts_end_at_least_as_high_as_hmmlearns(case):
    ours, theirs, emission = [], [], CASES[case][0]
    for seed in range(20):
        y = draw(chain(emission), 150, seed)
        G = chain(type(emission)(), transition=None)
        ours.append(fg.fit(G, {"y": y}, tol=1e-4).log_likelihood)
        peer = GaussianHMM(3, "full") if case == "full" else PoissonHMM(3)
        with threadpool_limits(1):
            theirs.append(peer.set_params(random_state=seed).fit(y).score(y))
    assert np.median(ours) >= np.median(theirs)


def gappy(case, rows=60):
    y = draw(chain(CASES[case][0]), rows)
    y[np.random.default_rng(1).random(y.shape) < 0.25] = np.nan
    return y


def test_a_partly_missing_vector_counts_by_its_other_components():
    rng = np.random.default_rng(0)
    roots, means = rng.normal(size=(3, 4, 6)), rng.normal(size=(3, 4))
    emission = fg.StateGaussian(means, roots @ roots.swapaxes(1, 2))
    y, seen = np.array([0.5, np.nan, -1.0, 2.0]), [0, 2, 3]
    logs = [
        stats.multivariate_normal(mean[seen], matrix[np.ix_(seen, seen)]).logpdf(y[seen])
        for mean, matrix in zip(means, emission.covariances, strict=True)
    ]
    close(emission(y, np.arange(3)), logs)
    found = fg.filter(chain(emission), {"y": y[None]}).log_likelihood
    close(found, np.log(MOVES.mean(axis=0) @ np.exp(logs)))
    found = fg.filter(chain(fg.StatePoisson(RATES)), {"y": [[np.nan, 3], [np.nan] * 2]})
    close(found.log_likelihood, np.log(MOVES.mean(axis=0) @ stats.poisson.pmf(3, RATES[:, 1])))


def test_learning_with_gaps_reaches_the_numerical_optimum():
    y = gappy("full")

    def parameters(v):
        root = np.array([[v[2], 0], [v[3], v[4]]])
        return v[None, :2], (root @ root.T)[None]

    best = optimize.minimize(lambda v: -fg.StateGaussian(*parameters(v))(y, 0).sum(), np.ones(5))
    found = learnt(chain(fg.StateGaussian(), 1, None), y, tol=1e-13)
    close(found.means, parameters(best.x)[0], 1e-4)
    close(found.covariances, parameters(best.x)[1], 1e-4)


@pytest.mark.parametrize("case", ["diagonal", "shared", "vectors of counts"])
def test_a_subclass_learns_the_same_through_the_public_methods(case):
    emission, y = CASES[case][0], gappy(case)
    own = type("Own", (type(emission),), {})(**emission.parameters)
    found, expected = (learnt(chain(e), y, max_iter=3).parameters for e in (own, emission))
    for name in expected:
        close(found[name], expected[name])


def pair(emissions, **attributes):
    G = nx.Graph()
    G.add_nodes_from("ab", states=2, transition=[[0.9, 0.1], [0.2, 0.8]])
    G.add_node("b", states=3, transition=MOVES)
    for name, emission in emissions.items():
        G.add_node(name, emission=emission, **attributes)
        G.add_edges_from([(name, "a"), (name, "b")])
    return G


JOINT = {
    "level": fg.StateGaussian([MEANS, MEANS + 5], [FULL, 2 * FULL]),
    "number": fg.StateGaussian(MEANS.T, RATES.T),
    "counts": fg.StatePoisson([RATES, 3 * RATES]),
}


def assert_same_fit(found, expected):
    close(found.log_likelihood, expected.log_likelihood)
    for node, emission in expected.model.nodes(data="emission"):
        for name, value in getattr(emission, "parameters", {}).items():
            close(getattr(found.model.nodes[node]["emission"], name), value)


def test_tables_over_two_variables_are_scipys():
    G = pair(JOINT)
    y = fg.simulate(G, 1, seed=0).observations
    total = 0.0
    for a, b in np.ndindex(2, 3):
        total += (
            [0.55, 0.45][a]
            * MOVES.mean(axis=0)[b]
            * stats.multivariate_normal(MEANS[b] + 5 * a, (1 + a) * FULL[b]).pdf(y["level"])
            * stats.norm(MEANS[b, a], RATES[b, a] ** 0.5).pdf(y["number"]).item()
            * stats.poisson((1 + 2 * a) * RATES[b]).pmf(y["counts"]).prod()
        )
    close(fg.filter(G, y, method="exact").log_likelihood, np.log(total))


@pytest.mark.parametrize("method", ["graph", "refined", "auto", "beam", "structured", "mean_field"])
def test_every_method_agrees_with_subclasses_that_use_the_public_methods(method):
    y = fg.simulate(pair(JOINT), 40, seed=0).observations
    y["level"][::3, 0] = y["counts"][1::4, 1] = np.nan
    own = {name: type("Own", (type(e),), {})(**e.parameters) for name, e in JOINT.items()}
    assert_same_fit(*(fg.fit(pair(e), y, method=method, max_iter=1) for e in (JOINT, own)))


def test_a_cluster_learns_the_same():
    from distributed import Client

    counts = fg.StatePoisson([[1, 4], [4, 9]])
    G = fg.edge_factors(nx.path_graph(6), counts, states=2, transition=np.eye(2) / 2 + 0.25)
    G.add_nodes_from(["1--2", "3--4"], emission=fg.StateGaussian([MEANS[:2], MEANS[1:]], 1.0))
    y = fg.simulate(G, 60, seed=0).observations
    G.add_node("1--2", emission=fg.StateGaussian(kind="diagonal"))
    options = {"max_iter": 2, "restarts": 2, "seed": 0}
    with Client(processes=False, n_workers=2, dashboard_address=None) as client:
        assert_same_fit(fg.fit(G, y, client=client, shards=2, **options), fg.fit(G, y, **options))


def test_the_beam_learns_a_table_that_is_too_large_for_it_to_write():
    G, rng = nx.star_graph(["y", "a", "b"]), np.random.default_rng(0)
    G.add_nodes_from("ab", states=33, transition=np.eye(33), initial=np.eye(33)[2])
    G.add_node("y", emission=fg.StateGaussian(rng.normal(size=(33, 33, 2)), np.eye(2)))
    y = rng.normal(size=(8, 2))
    found = learnt(G, y, method="beam", max_iter=1)
    close(found.means[2, 2], y.mean(axis=0))
    close(found.covariances, np.cov(y.T, ddof=0))


def test_forecasts_and_streams_follow_the_mixture():
    G = pair(JOINT)
    y = fg.simulate(G, 30, seed=0).observations
    first, law = fg.predict(G, y, method="exact"), np.outer([0.55, 0.45], MOVES.mean(axis=0))
    close(first.mean.filter(like="counts").iloc[0], np.tensordot(law, JOINT["counts"].rates))
    high = first.interval(0.9)[1].filter(like="level").iloc[0, 0]
    spread = JOINT["level"].covariances[..., 0, 0] ** 0.5
    close((law * stats.norm.cdf(high, JOINT["level"].means[..., 0], spread)).sum(), 0.95)
    stream = fg.Stream(G, method="exact")
    for row in range(30):
        stream = pickle.loads(pickle.dumps(stream)) if row == 9 else stream
        stream.update({name: np.asarray(own)[row] for name, own in y.items()})
    close(stream.log_likelihood, fg.filter(G, y, method="exact").log_likelihood)
    assert np.isfinite(fg.forecast(G, y, 2).log_score({k: v[:2] for k, v in y.items()})).all(
        axis=None
    )


@pytest.mark.parametrize("case", ["numbers", "counts"])
def test_a_spike_is_an_anomaly(case):
    G = chain(CASES[case][0])
    y = draw(G, 40) + 50 * (np.arange(40) == 20)
    assert len(fg.anomalies(G, {"y": y})) == 1


def test_a_start_tells_apart_states_that_differ_only_in_their_spread():
    G = chain(fg.StateGaussian([0, 0], [1, 25]), 2, [[0.98, 0.02], [0.02, 0.98]])
    y, x = draw(G, 3000)[:, None], np.arange(2)[None]
    close(np.sort(fg.StateGaussian().start(y, x).covariances), [1, 25], 0.2)


def test_draws_have_each_states_mean_and_covariance():
    drawn = CASES["full"][0].sample(np.random.default_rng(0), np.full(20_000, 2))
    close(drawn.mean(axis=0), MEANS[2], 0.03)
    close(np.cov(drawn.T), FULL[2], 0.03)


def test_tied_factors_pool_their_data_and_fixed_parameters_stay():
    rng, G = np.random.default_rng(0), nx.Graph()
    y = {name: 1e8 + rng.normal(at, size=(40, 2)) for at, name in enumerate("pqr")}
    for at, name in enumerate(y):
        G.add_node(at, states=1)
        G.add_node(name, emission=fg.StateGaussian([[1e8 + at] * 2], [np.eye(2)]), tie=at < 2)
        G.add_edge(at, name)
    G.nodes["r"]["fixed"] = "means"
    model, both = fg.fit(G, y, max_iter=1).model, np.vstack([y["p"], y["q"]])
    assert model.nodes["p"]["emission"] == model.nodes["q"]["emission"]
    close(model.nodes["p"]["emission"].covariances[0], np.cov(both.T, ddof=0), 1e-7)
    residuals, kept = y["r"] - (1e8 + 2), model.nodes["r"]["emission"]
    assert kept.means.tolist() == [[1e8 + 2] * 2]
    close(kept.covariances[0], residuals.T @ residuals / 40)
    G.add_node("q", emission=fg.StateGaussian(kind="diagonal"))
    with pytest.raises(fg.ModelError, match="'p' and 'q' share a tie, but their kinds"):
        fg.fit(G, y)


@pytest.mark.parametrize("case", ["shared", "spherical", "numbers", "vectors of counts"])
def test_restarts_differ_and_the_best_is_as_good_as_the_truth(case):
    truth, y = CASES[case][0], {"y": gappy(case, 150)}
    blank = fg.StateGaussian(kind=case) if case in ("shared", "spherical") else type(truth)()
    result = fg.fit(chain(blank), y, restarts=3, seed=0, max_iter=20)
    assert len({run.log_likelihood for run in result.runs}) == 3
    assert result.log_likelihood > fg.filter(chain(truth), y).log_likelihood


def test_exposure_multiplies_the_means_of_numbers_and_is_refused_for_vectors():
    rng = np.random.default_rng(0)
    exposure = rng.uniform(0, 2000, (50, 1))
    y = rng.poisson(0.01 * exposure[:, 0])
    found = learnt(chain(fg.StatePoisson(), 1, None), y, exposure=exposure)
    close(found.rates, y.sum() / exposure.sum())
    found = learnt(chain(fg.StateGaussian(), 1, None), y, exposure=exposure)
    slope, squares, *_ = np.linalg.lstsq(exposure, y)
    close([found.means, found.covariances], [slope, squares / 50])
    for emission in (fg.StatePoisson(), fg.StatePoisson(RATES)):
        with pytest.raises(fg.FGFilterError, match="exposure"):
            learnt(chain(emission), np.c_[y, y], exposure=exposure)


def test_a_season_is_learnt_beside_the_rates():
    G = chain(fg.StatePoisson([10.0, 30.0, 90.0]))
    G.graph["gain"] = fg.Gain(seasons={"y": fg.Season([0.5, 1.5])})
    y = {"y": draw(G, 600)}
    model = fg.fit(chain(fg.StatePoisson()), y, season=2, memory=False).model
    close(model.graph["gain"].seasons["y"].profile, [0.5, 1.5], 0.05)
    close(model.nodes["y"]["emission"].rates, [10, 30, 90], 0.05)


@pytest.mark.parametrize(
    ("emission", "y"),
    [
        (fg.StateGaussian(), np.tile([0.0, 1.0], 15)),
        (fg.StateGaussian(), np.zeros(30)),
        (fg.StateGaussian(), np.arange(30.0)[:, None] * [1, 2]),
        (fg.StateGaussian(kind="spherical"), np.ones((30, 2))),
        (fg.StateGaussian(kind="diagonal"), np.ones((1, 2))),
        (fg.StatePoisson(), np.zeros(30)),
    ],
)
def test_a_collapse_is_held_at_a_floor_with_a_warning(emission, y):
    with pytest.warns(UserWarning, match="factor 'y'.*held at a floor"):
        result = fg.fit(chain(emission), {"y": y}, max_iter=30)
    assert np.isfinite(fg.filter(pickle.loads(pickle.dumps(result.model)), {"y": y}).log_likelihood)


def test_one_huge_value_does_not_raise_the_floor_of_the_other_states():
    y = np.r_[np.random.default_rng(0).normal(size=50), 1e9]
    G = chain(fg.StateGaussian([0, 1e9], [1, 1]), 2, None)
    with pytest.warns(UserWarning, match="outlier"):
        close(learnt(G, y).covariances[0], y[:-1].var())


def test_a_fixed_emission_comes_back_as_it_was_given():
    emission = fg.StateGaussian(MEANS, 2.0)
    assert learnt(chain(emission, fixed=True), gappy("full"), max_iter=2, restarts=2) == emission


def test_a_zero_rate_stays_and_an_unobserved_factor_keeps_its_parameters():
    G = pair({"counts": fg.StatePoisson([[0, 1, 2], [3, 4, 5]]), "level": JOINT["level"]})
    y = {"counts": [0, 3, 1, 6], "level": [np.nan] * 4}
    model = fg.fit(G, y, max_iter=2).model
    assert model.nodes["counts"]["emission"].rates[0, 0] == 0
    close(model.nodes["level"]["emission"].covariances, JOINT["level"].covariances)


def test_labelled_parameters_are_matched_to_the_states():
    states, order, y = ["a", "b", "c"], [2, 0, 1], {"y": gappy("full")}
    means = pd.DataFrame(MEANS, states, ["u", "v"]).iloc[order]
    variances = pd.DataFrame(RATES, states, ["u", "v"]).iloc[::-1, ::-1]
    shared = pd.DataFrame(FULL[0], ["u", "v"], ["u", "v"]).iloc[::-1, ::-1]
    for given, case in ((variances, "diagonal"), (shared, "shared")):
        found = fg.filter(chain(fg.StateGaussian(means, given), states), y)
        close(found.log_likelihood, fg.filter(chain(CASES[case][0]), y).log_likelihood)
    index = pd.MultiIndex.from_product([range(3), range(2)], names=["b", "a"])
    rates = pd.Series(RATES.ravel(), index).iloc[::-1]
    found, expected = (pair({"y": fg.StatePoisson(own)}) for own in (rates, RATES.T))
    close(fg.filter(found, {"y": [3]}).marginals, fg.filter(expected, {"y": [3]}).marginals)


@pytest.mark.parametrize(
    ("make", "y", "message"),
    [
        (lambda: fg.StateGaussian(kind="tied"), [1], "must be one of 'full'"),
        (lambda: fg.StateGaussian([0, 1, 2], [1, 0, 1]), [1], "above 0"),
        (lambda: fg.StateGaussian(MEANS, -FULL), [1], "positive definite"),
        (lambda: fg.StateGaussian([0, np.nan, 1]), [1], "finite numbers"),
        (lambda: fg.StateGaussian([0, 1], 1.0), [1], r"factor 'y'.*must be \(3,\), or \(3, d\)"),
        (lambda: fg.StateGaussian(np.eye(3), np.eye(3) + 1), [1], "could be diagonal or shared"),
        (lambda: fg.StateGaussian(MEANS, FULL), [1], "observes 2"),
        (lambda: fg.StateGaussian(MEANS), [1, 2, 3, 4], "observes 2"),
        (lambda: fg.StatePoisson(2.0), [1], "an entry for each state"),
        (lambda: fg.StatePoisson([1, -1, 2]), [1], "0 or more"),
        (lambda: fg.StatePoisson(RATES), [[1, 2], [3, 0.5]], "0.5 in column 'y', row 1.*a count"),
        (lambda: fg.StatePoisson(pd.Series(1.0, list("abc"))), [1], "has the labels"),
    ],
)
def test_bad_input_is_refused_with_its_cause(make, y, message):
    with pytest.raises(fg.FGFilterError, match=message):
        learnt(chain(make()), y)
