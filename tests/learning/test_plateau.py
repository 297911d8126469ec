"""With a gain for forecasting, EM has momentum and stops once prediction no longer gains."""

import networkx as nx
import numpy as np
import pytest

import fgfilter as fg
from fgfilter.learning import em

LINE = nx.path_graph(4)


@pytest.fixture(scope="module")
def y():
    transition = [[0.95, 0.05], [0.1, 0.9]]
    truth = fg.edge_factors(LINE, fg.Poisson(3.0), states=[1, 2], transition=transition)
    return fg.simulate(truth, 900, seed=0).observations


def blank(**attributes):
    return fg.edge_factors(LINE, fg.NegativeBinomial(), states=[1, 2], **attributes)


def test_a_plateau_predicts_as_well_as_every_iteration(y):
    early = fg.fit(blank(), y[:600], memory=True)
    late = fg.fit(blank(), y[:600], memory=True, tol=0)
    assert (early.stop_reason, late.stop_reason) == ("plateau", "max_iter")
    assert len(early.history) < 30
    assert len(late.history) == 100
    scores = [fg.predict(r.model, y).log_score(y)[600:].mean(axis=None) for r in (early, late)]
    assert scores[0] == pytest.approx(scores[1], abs=0.005)


@pytest.mark.parametrize("season", [None, 24])
def test_other_calls_take_plain_steps_to_the_tolerance(y, season):
    result = fg.fit(blank(), y, season=season)
    changes = np.abs(np.diff(result.history["log_likelihood"][-3:])) / y.size
    assert len(changes) == 2
    assert result.stop_reason == ("converged" if changes.max() < 1e-6 else "max_iter")


@pytest.mark.parametrize("moving", ["chains", "emissions"])
def test_momentum_climbs_faster_than_plain_steps(y, moving, monkeypatch):
    start = fg.NegativeBinomial(rate=2.0, dispersion=20.0)
    G = fg.edge_factors(LINE, start, states=[1, 2], transition=[[0.6, 0.4], [0.4, 0.6]])
    for node, attributes in G.nodes.items():
        attributes["fixed"] = (node in LINE) == (moving == "emissions")
    noise = {"x": np.random.default_rng(0).normal(size=len(y))}

    def trace():
        return fg.fit(G, y, covariates=noise, max_iter=3, tol=0).history["log_likelihood"]

    with_momentum = trace()
    monkeypatch.setattr(em, "_MOMENTUM", 0.0)
    plain = trace()
    # Momentum needs two steps to tell that the likelihood is rising.
    np.testing.assert_allclose(with_momentum[:2], plain[:2], rtol=1e-12)
    assert with_momentum[2] > plain[2] + 0.1


def test_momentum_keeps_zeros_ties_and_fixed_values(y):
    G = blank(transition=[[0.99, 0.01], [0.0, 1.0]], tie="chains")
    G.nodes["0--1"].update(emission=fg.NegativeBinomial(dispersion=7.0), fixed={"dispersion"})
    nodes = fg.fit(G, y, memory=True, max_iter=8, tol=0).model.nodes
    assert nodes[0]["transition"][1].tolist() == [0.0, 1.0]
    np.testing.assert_array_equal(nodes[0]["transition"], nodes[3]["transition"])
    assert nodes["0--1"]["emission"].dispersion == 7.0
