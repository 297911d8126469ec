"""A fit that `max_iter` cuts short says so, and no other fit does."""

import networkx as nx
import pytest

import fgfilter as fg

pytestmark = pytest.mark.filterwarnings("error:The fit was still climbing")


def model(rate):
    sticky = [[0.9, 0.1], [0.1, 0.9]]
    return fg.edge_factors(nx.path_graph(3), fg.Poisson(rate), states=[1, 3], transition=sticky)


@pytest.fixture(scope="module")
def y():
    return fg.simulate(model(8.0), 200, seed=0).observations


@pytest.mark.parametrize(("method", "max_iter"), [("refined", 2), ("exact", 4), ("gibbs", 4)])
def test_a_fit_that_is_cut_short_warns_once(y, method, max_iter):
    with pytest.warns(UserWarning, match=f"still climbing .* {max_iter} iterations") as caught:
        fg.fit(model(5.0), y, method=method, max_iter=max_iter, restarts=2, seed=0)
    assert sum("climbing" in str(warning.message) for warning in caught) == 1


def test_no_tolerance_asks_for_every_iteration(y):
    assert fg.fit(model(5.0), y, max_iter=3, tol=0).stop_reason == "max_iter"


def test_a_fit_that_has_arrived_is_quiet_even_at_max_iter(y):
    arrived = fg.fit(model(8.0), y, method="exact", prior=0, max_iter=500)
    assert arrived.stop_reason == "converged"
    again = fg.fit(arrived.model, y, method="exact", prior=0, max_iter=2)
    assert again.stop_reason == "max_iter"
