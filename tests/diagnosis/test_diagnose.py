import pickle
import re
from functools import cache

import networkx as nx
import numpy as np
import pytest

import fgfilter as fg
from fgfilter.diagnosis import measurement, reference, sampling
from fgfilter.graphs.model import read_model
from tests import models
from tests.methods.meters import error, gaussian, like_chains, meter

PAPER, STICKY = models.PAPER_TRANSITION, [[0.95, 0.05], [0.05, 0.95]]
CASES = {
    "chain": lambda: gaussian(nx.path_graph(18), 80, PAPER),
    "sticky chain": lambda: gaussian(nx.path_graph(18), 80, STICKY),
    "sticky grid": lambda: gaussian(nx.grid_2d_graph(3, 6), 80, STICKY),
    "meter of 10": lambda: meter(10, 300)[::2],
    "meter of 16": lambda: meter(16, 60, stay=0.97)[::2],
}
pytestmark = pytest.mark.filterwarnings("ignore:The .* chains of factor", "ignore:The beam")


@cache
def case(name):
    G, y = CASES[name]()
    return G, y, fg.smooth(G, y, method="exact").marginals


def true_error(name, **settings):
    G, y, exact = case(name)
    return np.abs(fg.smooth(G, y, **settings).marginals - exact).mean()


def words(found):
    return " ".join(str(found).split())


@pytest.fixture
def no_exact(monkeypatch):
    """Make a model that exact inference can check stand for one that is too large for it."""
    monkeypatch.setattr(reference, "_EXACT_CELLS", 0)


@pytest.mark.parametrize("name", CASES)
def test_a_small_model_is_compared_with_exact_inference_whatever_the_budget(name):
    found = fg.diagnose(*case(name)[:2], budget=2e6)
    assert found.error == pytest.approx(true_error(name))
    assert "compared with: exact inference" in words(found)


@pytest.mark.parametrize("name", list(CASES)[:3])
@pytest.mark.parametrize("settings", [{}, {"method": "auto", "budget": 3e4}], ids=str)
def test_overlapping_blocks_give_nearly_the_true_error(name, settings, no_exact):
    found = fg.diagnose(*case(name)[:2], **settings)
    assert 0.7 < found.error / true_error(name, **settings) < 1.4
    assert "the spread between the partitions is" in words(found)


@pytest.mark.parametrize("settings", [{}, {"method": "beam", "width": 2}], ids=str)
def test_a_wide_beam_gives_nearly_the_true_error_on_a_meter(settings, no_exact):
    found = fg.diagnose(*case("meter of 16")[:2], **settings)
    assert 0.7 < found.error / true_error("meter of 16", **settings) < 1.4
    assert "a beam of width 4,000 trust: the beam pruned" in words(found)


def random_model(seed):
    rng, G = np.random.default_rng(seed), nx.Graph()
    count, stay = int(rng.integers(4, 9)), rng.choice([0.6, 0.9, 0.98])
    for variable in range(count):
        size = int(rng.integers(2, 4))
        G.add_node(variable, states=size, transition=stay * np.eye(size) + (1 - stay) / size)
    for factor in range(rng.integers(1, count)):
        scope = rng.choice(count, rng.integers(2, count + 1), replace=False).tolist()
        emission = fg.Gaussian(rng.uniform(0.5, 3), rng.choice([0.05, 1.0]))
        models.add_factor(G, f"factor {factor}", scope, emission)
    return G, fg.simulate(G, 60, seed).observations


@pytest.mark.parametrize("seed", range(10))
def test_the_error_of_a_random_model_is_the_mean_over_its_real_states(seed, monkeypatch):
    G, y = random_model(seed)
    ours, exact = fg.smooth(G, y), fg.smooth(G, y, method="exact")
    gaps = [np.abs(ours[v] - exact[v]).to_numpy() for v in ours.variables]
    found, truth = fg.diagnose(G, y), np.hstack(gaps).mean()
    assert found.error == pytest.approx(truth)
    assert found.by_variable.to_dict() == pytest.approx(dict(enumerate(map(np.mean, gaps))))
    monkeypatch.setattr(reference, "_EXACT_CELLS", 0)
    assert truth <= 0.05 or fg.diagnose(G, y).error >= 0.01


def test_a_long_series_is_sampled():
    G, y = gaussian(nx.path_graph(8), 20_000, STICKY)
    found = fg.diagnose(G, y)
    assert 0.85 < found.error / error(fg.smooth(G, y), fg.smooth(G, y, method="exact")) < 1.15
    assert re.search(r"all 8 variables and [\d,]+ of 20,000 rows", words(found))


@pytest.mark.parametrize("method", ["graph", "auto"])
def test_a_large_model_is_sampled_with_the_settings_of_the_whole(method):
    G, y = gaussian(nx.path_graph(1500), 100, STICKY)
    blocks = [range(start, start + 10) for start in range(0, 1500, 10)]
    best = fg.smooth(G, y, 1, blocks, method="refined").marginals[:, 5::10]
    truth = np.abs(fg.smooth(G, y, method=method).marginals[:, 5::10] - best).mean()
    found = fg.diagnose(G, y, method=method)
    assert 0.7 < found.error / truth < 1.4
    assert 100 < len(found.by_variable) < 600
    assert found.by_variable.notna().all()
    assert found.by_variable.index.max() > 1250
    assert found.by_variable.equals(fg.diagnose(G, y, method=method).by_variable)


@pytest.mark.parametrize("count", [65, 200, 201, 450, 10_000])
def test_windows_score_no_row_twice_and_every_row_if_they_can(count):
    G = gaussian(nx.path_graph(2), 1, STICKY)[0]
    found = sampling.windows(read_model(G).chains, count, 450, 200, False)
    scored = np.concatenate([np.arange(count)[window.rows][window.scored] for window in found])
    assert (np.diff(scored) > 0).all()
    assert len(scored) == count if count <= 450 else 100 < len(scored) < 450
    assert max(window.rows.stop - window.rows.start for window in found) <= 200


def test_a_window_in_mid_series_does_not_start_from_the_initial_state():
    G = nx.Graph()
    G.add_nodes_from("ab", states=3, initial=[1, 0, 0])
    nx.set_node_attributes(
        G, {v: [[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0, 1]] for v in G}, "transition"
    )
    models.add_factor(G, "sum", "ab", lambda y, a, b: np.where(y == a + b, 0.0, -np.inf))
    y = np.minimum(np.arange(9000) // 3 * 2, 4)
    assert fg.diagnose(G, y).error < 1e-9


def test_the_advice_has_the_errors_that_its_settings_give():
    G, y = gaussian(nx.path_graph(10), 200, STICKY)
    found, exact = fg.diagnose(G, y, budget=1000), fg.smooth(G, y, method="exact")
    refined = error(fg.smooth(G, y, method="refined"), exact)
    assert f"method='refined': error {refined:.2g}, in" in words(found)
    assert "method='exact', budget=1e+09: error 0," in words(found)
    assert "radius=2" not in words(found)
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


def test_a_partition_sweeps_and_exposure_reach_the_settings_under_test():
    G = fg.edge_factors(nx.path_graph(6), fg.Poisson(2.0), states=[1, 3], transition=STICKY)
    exposure = np.random.default_rng(0).uniform(0.5, 2, (80, 5))
    y = fg.simulate(G, 80, 0, exposure=exposure).observations
    settings = {"method": "refined", "sweeps": 2, "exposure": exposure}
    exact = fg.smooth(G, y, method="exact", exposure=exposure)
    truth = error(fg.smooth(G, y, 0, [[1, 2]], **settings), exact)
    assert fg.diagnose(G, y, 0, iter([[1, 2]]), **settings).error == pytest.approx(truth)


@pytest.mark.parametrize("method", ["structured", "mean_field", "exact", "auto", "beam"])
def test_every_smoother_can_be_diagnosed(method):
    G, y = models.small()
    truth = error(fg.smooth(G, y, method=method), fg.smooth(G, y, method="exact"))
    assert fg.diagnose(G, y, method=method).error == pytest.approx(truth, abs=1e-12)


@pytest.mark.parametrize("method", ["exact", "auto"])
def test_exact_settings_need_no_reference(method, monkeypatch):
    monkeypatch.delattr(measurement, "plan_reference")
    diagnosis = fg.diagnose(*models.small(), method=method)
    assert "nothing, since they are exact" in words(diagnosis)


@pytest.mark.parametrize(
    ("settings", "kind", "message"),
    [
        ({"method": "atuo"}, fg.ModelError, "diagnose has no method 'atuo'.*'auto'"),
        ({"radius": -1}, fg.ModelError, "radius"),
        ({"width": 5}, fg.ModelError, "needs method='beam' or 'auto'"),
        ({"partition": [["delta"]]}, fg.ModelError, "delta"),
        ({"budget": 1}, fg.TooExpensiveError, "over the budget"),
    ],
)
def test_settings_that_smooth_refuses_are_refused(settings, kind, message):
    with pytest.raises(kind, match=message):
        fg.diagnose(*models.small(), **settings)


def test_like_chains_are_compared_with_sampling_and_not_with_a_beam(no_exact, monkeypatch):
    monkeypatch.setattr("fgfilter.methods.beam.component.WIDTH", 32)
    G, y = like_chains(12, 15, stay=0.7, variance=0.9)
    exact = fg.smooth(G, y, method="exact")
    for settings in ({}, {"method": "beam"}):
        diagnosis = fg.diagnose(G, y, **settings)
        assert "runs of Gibbs sampling" in words(diagnosis)
        assert diagnosis.error == pytest.approx(error(fg.smooth(G, y, **settings), exact), rel=0.1)


def test_a_reference_that_has_lost_the_track_is_not_trusted():
    G = meter(30, 1, stay=0.995, noise=5.0)[0]
    G.add_nodes_from(range(30), initial=[0.5, 0.5])
    y = fg.simulate(G, 6, 3).observations
    with pytest.warns(match="No affordable method is trustworthy.*beam has probably lost"):
        diagnosis = fg.diagnose(G, y, method="beam")
    assert "the true error may be much larger" in words(diagnosis)
    assert "better: it cannot be told" in words(diagnosis)


def test_rare_errors_are_found_in_more_rows_or_else_admitted(monkeypatch):
    G, y = gaussian(nx.path_graph(6), 20_000, [[0.999, 0.001], [0.001, 0.999]], seed=1)
    truth = error(fg.smooth(G, y, method="refined"), fg.smooth(G, y, method="exact"))
    assert fg.diagnose(G, y, method="refined").error == pytest.approx(truth)
    monkeypatch.setattr(measurement, "_MOST_VALUES_IF_RARE", 1)
    assert "may be much larger" in words(fg.diagnose(G, y, method="refined"))


@pytest.fixture(scope="module")
def outbreak():
    network = nx.cycle_graph(6)
    spread = fg.Contagion([[0.95, 0.05], [0.2, 0.8]], [1], {0: 1}, 0.3)
    G = nx.Graph()
    G.add_nodes_from(network, states=2, transition=spread)
    for person in network:
        models.add_factor(G, f"test {person}", [person], fg.Gaussian(1, 1))
    G = fg.couple(G, network)
    y = fg.simulate(G, 15, 0).observations
    truth = error(fg.smooth(G, y, method="gibbs", sweeps=50), fg.smooth(G, y, method="exact"))
    return G, y, truth


def test_coupled_chains_are_compared_with_exact_inference(outbreak):
    G, y, truth = outbreak
    diagnosis = fg.diagnose(G, y, method="gibbs", sweeps=50)
    assert diagnosis.error == pytest.approx(truth)
    assert "method='exact': error 0" in words(diagnosis)
    assert "nothing, since they are exact" in words(fg.diagnose(G, y))


def test_many_coupled_chains_stay_whole_and_are_compared_with_a_longer_run(
    outbreak, no_exact, monkeypatch
):
    monkeypatch.setattr(sampling, "_WHOLE", 2)
    G, y, truth = outbreak
    diagnosis = fg.diagnose(G, y, method="gibbs", sweeps=50)
    assert diagnosis.error == pytest.approx(truth, rel=0.1)
    assert "all 6 variables" in words(diagnosis)
    assert "Monte Carlo error" in words(diagnosis)
