"""Emissions whose parameters are learnt numerically."""

import math
import pickle

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fgfilter as fg


def normal(y, *x, scale, variance):
    return -0.5 * ((y - scale * sum(x)) ** 2 / variance + np.log(2 * np.pi * variance))


def with_math(y, *x, scale, variance):
    return -0.5 * (
        (y - scale * sum(x)) ** 2 / variance + math.log(2 * math.pi * variance) + 0 * math.cos(y)
    )


def chain(emission, size=3, **attributes):
    G = fg.edge_factors(
        nx.path_graph(size), emission, states=2, transition=[[0.9, 0.1], [0.2, 0.8]]
    )
    for n in range(size - 1):
        G.nodes[f"{n}--{n + 1}"].update(attributes)
    return G


def learn(G, y, **options):
    return fg.fit(G, y, method="exact", **options).model.nodes["0--1"]["emission"]


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("variance", [1e-3, 1e3])
def test_an_m_step_equals_the_closed_form_without_bounds_at_any_scale(unit, variance):
    y = fg.simulate(chain(fg.Gaussian(2 * unit, 0.5 * unit**2)), 100, seed=0).observations
    start = {"scale": unit, "variance": variance * unit**2}
    expected = learn(chain(fg.Gaussian(**start), tie="t"), y, max_iter=1)
    learnt = learn(chain(fg.Learnable(normal, **start), tie="t"), y, max_iter=1)
    assert learnt.parameters == pytest.approx(expected.parameters, rel=1e-3, abs=0)


def test_it_recovers_its_parameters_from_no_start_and_never_falls():
    y = fg.simulate(chain(fg.Learnable(normal, scale=3, variance=0.5)), 800, seed=1).observations
    G = chain(fg.Learnable(normal, scale=None, variance=None), tie="t")
    result = fg.fit(G, y, method="exact", max_iter=10, prior=0, restarts=2, seed=0)
    learnt = result.model.nodes["1--2"]["emission"]
    assert learnt.parameters == pytest.approx({"scale": 3, "variance": 0.5}, rel=0.1)
    for run in result.runs:
        assert (np.diff(run.history["log_likelihood"]) > -1e-8).all()


def test_an_array_parameter_is_recovered_within_bounds_beside_a_fixed_one():
    def table(y, a, b, means, variance):
        return normal(y, means[a + b], scale=1, variance=variance)

    y = fg.simulate(chain(fg.Learnable(table, means=[0, 3, 9], variance=1), 2), 900, 0).observations
    start = fg.Learnable(table, {"means": (None, 8)}, means=[1, 4, 7], variance=1)
    learnt = learn(chain(start, 2, fixed={"variance"}), y, max_iter=8)
    assert_allclose(learnt.means[:2], [0, 3], atol=0.2)
    assert (learnt.means[2], learnt.variance) == (pytest.approx(8), 1)


def test_a_scalar_function_that_raises_on_trial_values_is_learnt():
    y = fg.simulate(chain(fg.Gaussian(2.0, 0.1), 2), 15, seed=0).observations
    expected = learn(chain(fg.Gaussian(2.0, 1.0), 2), y, max_iter=1)
    with pytest.warns(UserWarning, match="slow"):
        learnt = learn(chain(fg.Learnable(with_math, scale=2, variance=1), 2), y, max_iter=1)
    assert learnt.parameters == pytest.approx(expected.parameters, rel=1e-3)


def test_tied_factors_keep_their_own_functions():
    def mirrored(y, *x, scale, variance):
        return normal(-y, *x, scale=scale, variance=variance)

    G = chain(fg.Learnable(normal, scale=3, variance=1), tie="t")
    G.nodes["1--2"]["emission"] = fg.Learnable(mirrored, scale=3, variance=1)
    nodes = fg.fit(G, fg.simulate(G, 300, 0).observations, method="exact", max_iter=2).model.nodes
    first, second = nodes["0--1"]["emission"], nodes["1--2"]["emission"]
    assert (first.function, second.function) == (normal, mirrored)
    assert first.scale == second.scale == pytest.approx(3, abs=0.2)


def test_it_is_an_immutable_value():
    emission = fg.Learnable(np.clip, {"a_min": (0, None)}, a_min=[1, 2])
    assert {pickle.loads(pickle.dumps(emission))} == {emission}
    assert emission != fg.Learnable(np.clip, a_min=[1, 2])
    with pytest.raises(AttributeError):
        emission.a_min = 3
    with pytest.raises(ValueError, match="read-only"):
        emission.a_min[0] = 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"function": 3}, "needs a function"),
        ({"sale": 1}, "sale"),
        ({"scale": "1"}, "finite numbers"),
        ({"scale": 1, "bounds": [(0, 1)]}, "must be a dict"),
        ({"scale": 1, "bounds": {"sale": (0, 1)}}, "Did you mean 'scale'"),
        ({"scale": 1, "bounds": {"scale": (2, 0)}}, "low < high"),
        ({"scale": 1, "bounds": {"scale": (2, None)}}, "outside its bounds"),
    ],
)
def test_wrong_arguments_are_explained(arguments, message):
    with pytest.raises(fg.ModelError, match=message):
        fg.Learnable(**{"function": normal, **arguments})


def test_a_subclass_with_no_m_step_must_be_fixed():
    class Own(fg.Emission):
        parameters = property(lambda self: {"scale": 1.0})

        def __call__(self, y, *x):
            return normal(y, *x, scale=1.0, variance=1.0)

    emission, y = Own(), {"0--1": [0.2, 1.4]}
    assert learn(chain(emission, 2, fixed=True), y, max_iter=2) is emission
    with pytest.raises(fg.ModelError, match=r"'0--1'.*`update`"):
        learn(chain(emission, 2), y)


def test_a_function_that_is_called_with_no_gain_can_still_treat_it_as_an_array():
    emission = fg.Learnable(lambda y, x, rate, gain=1.0: -rate * gain[..., None], rate=2.0)
    assert emission(0.0, 1).tolist() == [-2.0]
