"""The usual mistakes of a new user get a message that says what to do, at the user's line."""

import networkx as nx
import numpy as np
import pytest
from scipy.stats import norm

import fgfilter as fg

STATIONS = nx.path_graph("ABC")
G = fg.transport_graph(STATIONS, 2, fg.Poisson(3.0))
Y = {f"{station}:{flow}": [1, 4, 2] for station in "ABC" for flow in ("in", "out")}

TAKE_A_MODEL = {
    "filter": lambda G: fg.filter(G, Y),
    "smooth": lambda G: fg.smooth(G, Y),
    "fit": lambda G: fg.fit(G, Y),
    "predict": lambda G: fg.predict(G, Y),
    "decode": lambda G: fg.decode(G, Y),
    "forecast": lambda G: fg.forecast(G, Y, 1),
    "scenario": lambda H: fg.forecast(G, Y, 1, scenario=H),
    "simulate": lambda G: fg.simulate(G, 1),
    "Stream": fg.Stream,
    "plan": fg.plan,
    "neighbourhood": lambda G: fg.neighbourhood(G, "A->B"),
    "suggest_partition": fg.suggest_partition,
    "close_segment": lambda G: fg.close_segment(G, "A", "B"),
    "add_segment": lambda G: fg.add_segment(G, "A", "C"),
}


@pytest.mark.parametrize("call", TAKE_A_MODEL.values(), ids=TAKE_A_MODEL)
def test_a_fit_result_or_a_network_in_place_of_a_model(call):
    with pytest.raises(fg.ModelError, match=r"not a FitResult\. Pass its `\.model`"):
        call(fg.fit(G, Y, max_iter=1))
    with pytest.raises(fg.ModelError, match=r"plain network.*transport_graph"):
        call(STATIONS)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fg.smooth(Y, G), "not a dict. The graph is the first argument"),
        (lambda: fg.simulate(10, G), "not an int. The graph is the first argument"),
        (lambda: fg.plan(1, G), "not an int. The graph is the first argument"),
        (lambda: fg.forecast(G, 3, fg.simulate(G, 9).observations), r"not a DataFrame\.$"),
        (lambda: fg.forecast(G, Y, 1, scenario=("A", "B")), "scenario must.*close_segment"),
        (lambda: fg.transport_graph("tube.graphml"), "read_network"),
        (lambda: fg.transport_graph(G), "already a model"),
        (lambda: fg.read_network(STATIONS), r"not a Graph\.$"),
        (lambda: fg.read_counts(G, "counts.csv"), r"not a Graph\.$"),
        (lambda: fg.smooth(G, "counts.csv"), "read_counts"),
        (lambda: fg.smooth(G, fg.simulate(G, 9)), r"Pass its `\.observations`"),
        (lambda: fg.fit(G, fg.simulate(G, 9)), r"Pass its `\.observations`"),
        (lambda: fg.smooth(G, [Y, Y]), "only fit takes"),
    ],
)
def test_an_argument_in_the_wrong_place(call, message):
    with pytest.raises(fg.FGFilterError, match=message):
        call()


def pair(emission, **attributes):
    return fg.edge_factors(nx.path_graph(2), emission, states=2, **attributes)


def test_the_transition_under_the_name_that_hmmlearn_uses_is_not_ignored():
    with pytest.raises(fg.ModelError, match="Did you mean `transition` for `transmat_`"):
        fg.fit(pair(fg.Poisson(), transmat_=np.eye(2)), [1, 2])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (pair(lambda y, a, b: norm.pdf(y, a + b)), "take its logarithm"),
        (pair(fg.Learnable(lambda y, a, b, c: norm.pdf(y, c * a + b), c=1.0)), "its logarithm"),
        (pair(lambda y, a, b: norm.logpdf(y, a if a > b else b)), "cell by cell"),
        (pair(fg.Gaussian(), intial=[1, 0]), "`initial` for `intial`"),
        (pair(fg.Gaussian(), startprob_=[1, 0]), "`initial` for `startprob_`"),
        (pair(fg.Gaussian(), tied="all"), "`tie` for `tied`"),
    ],
)
def test_a_warning_points_at_the_line_of_the_call(model, message):
    with pytest.warns(UserWarning, match=message) as heard:
        fg.fit(model, [0.1, 2.3, 0.7, 1.4], max_iter=1)
    assert {warning.filename for warning in heard} == {__file__}
