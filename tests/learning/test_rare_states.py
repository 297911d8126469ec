"""Default starts reach the optimum even where the states are far from equally common."""

import networkx as nx
import pytest

import fgfilter as fg

OUTBREAKS = [[0.97, 0.025, 0.005], [0.2, 0.68, 0.12], [0.01, 0.25, 0.74]]


def districts(emission, **chain):
    G = nx.Graph()
    for district in range(15):
        G.add_node(district, states=[0.01, 1, 8], tie="chains", **chain)
        G.add_node(f"cases {district}", emission=emission, tie="cases")
        G.add_edge(district, f"cases {district}")
    return G


@pytest.mark.parametrize(
    "emission",
    [
        fg.NegativeBinomial(0.8, 2.0),
        fg.Poisson(3.0),
        fg.ZeroInflatedPoisson(3.0, 0.2),
        fg.Gaussian(3.0, 1.0),
    ],
    ids=repr,
)
def test_rare_outbreaks_are_fitted_as_well_as_from_the_truth(emission):
    truth = districts(emission, transition=OUTBREAKS, initial=[1, 0, 0])
    y = fg.simulate(truth, 300, seed=0).observations
    result = fg.fit(districts(type(emission)()), y)
    assert result.log_likelihood > fg.fit(districts(emission), y).log_likelihood - 1
    learnt = result.model.nodes["cases 0"]["emission"]
    assert learnt.mean(1.0) == pytest.approx(emission.mean(1.0), rel=0.2)
