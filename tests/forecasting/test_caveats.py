"""An answer that rests on nothing says so, and any other is silent."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import fgfilter as fg

pytestmark = pytest.mark.filterwarnings("error")

G = fg.transport_graph(nx.path_graph("ABC"), 2, fg.Poisson(10.0), flows="in")
SEEN = pd.DataFrame({"A:in": [9, 11], "B:in": [21, np.nan], "C:in": [np.nan, 8]})
UNSEEN = SEEN.assign(**{"B:in": np.nan})
NAMES_B = "No row has a value of 'B:in', so"


def streamed(model, y):
    stream = fg.Stream(model)
    stream.update(y.iloc[0])
    stream = pickle.loads(pickle.dumps(stream))
    stream.extend(y.iloc[1:])
    return stream.forecast(1)


@pytest.mark.parametrize(
    "answer", [fg.predict, fg.impute, lambda model, y: fg.forecast(model, y, 2), streamed]
)
def test_a_factor_that_was_never_observed_is_named(answer):
    answer(G, SEEN)
    with pytest.warns(UserWarning, match=NAMES_B) as caught:
        answer(G, UNSEEN)
    assert [warning.filename for warning in caught] == [__file__]


def test_one_subject_is_enough_to_have_observed_a_factor():
    fg.forecast(G, pd.concat({"first": UNSEEN, "second": SEEN}), 1)


def test_a_refused_row_is_no_observation():
    stream = fg.Stream(G)
    stream.extend(UNSEEN)
    with pytest.raises(fg.ObservationError):
        stream.update([1000.5, 3, 1])
    with pytest.warns(UserWarning, match=NAMES_B):
        stream.forecast(1)


@pytest.mark.parametrize("form", [nx.Graph, fg.prepare])
def test_a_closure_says_that_nobody_is_rerouted(form):
    scenario = form(fg.close_segment(G, "A", "B"))
    stream = fg.Stream(G)
    stream.extend(SEEN)
    words = "closes 'A->B', 'B->A', but nobody is rerouted"
    with pytest.warns(UserWarning, match=words):
        fg.forecast(G, SEEN, 1, scenario=scenario)
    with pytest.warns(UserWarning, match=words):
        stream.forecast(1, scenario=scenario)
    fg.forecast(G, SEEN, 1, scenario=form(fg.add_segment(G, "A", "C")))
