import numpy as np
import pytest

import fgfilter as fg
from tests import models


@pytest.fixture(scope="module")
def case():
    G = models.paper_chain(4, scale=2.0)
    return G, fg.simulate(G, 60, seed=0).observations


def ends(result):
    return [run.history["log_likelihood"].iloc[-1] for run in result.runs]


def test_the_first_start_is_the_graph_and_the_best_run_is_returned(case):
    result = fg.fit(*case, restarts=4, seed=1, max_iter=5)
    assert [run.restart for run in result.runs] == [0, 1, 2, 3]
    assert result.runs[0].history.equals(fg.fit(*case, max_iter=5).history)
    assert len(set(ends(result))) == 4
    assert result.history["log_likelihood"].iloc[-1] == max(ends(result))


def test_the_seed_fixes_the_starts(case):
    same, again, other = (ends(fg.fit(*case, restarts=3, seed=s, max_iter=2)) for s in (1, 1, 2))
    assert same == again
    assert same[1:] != other[1:]


def test_random_starts_keep_zeros_ties_and_fixed_values(case):
    G, y = case[0].copy(), case[1]
    G.nodes[0].update(transition=[[0.5, 0.5], [0, 1]], initial=[1, 0])
    G.nodes[1]["fixed"] = True
    G.nodes[2]["tie"] = G.nodes[3]["tie"] = "pair"
    factor = y.columns[0]
    G.nodes[factor]["fixed"] = {"scale"}
    for run in fg.fit(G, y, restarts=3, seed=0, max_iter=2).runs:
        nodes = run.model.nodes
        assert nodes[0]["transition"][1, 0] == 0
        np.testing.assert_allclose(nodes[1]["transition"], G.nodes[1]["transition"])
        np.testing.assert_array_equal(nodes[2]["transition"], nodes[3]["transition"])
        assert nodes[factor]["emission"].scale == 2.0


def test_the_callback_sees_each_iterate(case):
    seen = []
    fg.fit(*case, max_iter=3, restarts=2, seed=0, callback=seen.append)
    assert [(r.restart, len(r.history)) for r in seen] == [
        (r, n) for r in (0, 1) for n in (1, 2, 3)
    ]
    expected = fg.fit(*case, max_iter=2).model.nodes[1]["transition"]
    np.testing.assert_array_equal(seen[1].model.nodes[1]["transition"], expected)


@pytest.mark.parametrize("argument", [{"restarts": 0}, {"seed": -1}, {"callback": 3}])
def test_a_wrong_argument_is_named(case, argument):
    with pytest.raises(fg.ModelError, match=next(iter(argument))):
        fg.fit(*case, **argument)
