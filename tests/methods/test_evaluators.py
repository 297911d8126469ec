"""The methods give the same answers compiled as they do evaluated directly by NumPy."""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import opt_einsum
import pytest

import fgfilter as fg
from fgfilter.runtime import jit
from tests import models, oracles


@pytest.fixture
def both(monkeypatch):
    """Give a function that returns what another does compiled, and then with nothing compiled."""

    def run(call):
        compiled = call()
        with monkeypatch.context() as patch:
            patch.setattr(jit, "_given_up", True)
            return compiled, call()

    return run


@pytest.mark.parametrize("seed", range(6))
def test_random_models(both, seed):
    G = models.loopy(seed, size=7)
    y, partition = models.observe(G, 4, seed, missing=0.2), models.uneven_partition(G, seed)
    settings = {"radius": seed % 3, "partition": partition if seed % 2 else None}

    def everything():
        fit = fg.fit(G, y, **settings, method=("graph", "refined")[seed // 3], max_iter=1)
        smoothed = fg.smooth(fit.model, y, **settings, method="refined", sweeps=2)
        paths = smoothed.sample(2, 0)
        return (
            smoothed.marginals,
            smoothed.log_likelihood,
            fg.filter(G, y, **settings).marginals,
            paths,
        )

    for compiled, direct in zip(*both(everything), strict=True):
        np.testing.assert_allclose(direct, compiled, atol=1e-10, rtol=0)


@pytest.mark.parametrize("method", ["graph", "refined", "exact", "structured"])
def test_likelihoods_that_underflow(both, method):
    G = fg.edge_factors(
        nx.path_graph(4), fg.Gaussian(1, 1e-4), states=2, transition=[[1, 0], [0.1, 0.9]]
    )
    y = [[0, 0, 0], [2, 1.4, 0], [2, 2, 2], [0, 0.5, 2]]
    compiled, direct = both(lambda: (found := fg.smooth(G, y, method=method), found.log_likelihood))
    np.testing.assert_allclose(direct[0].marginals, compiled[0].marginals, atol=1e-10)
    assert direct[1] == pytest.approx(compiled[1])


def test_impossible_data(both):
    G = fg.edge_factors(nx.path_graph(3), fg.Poisson(1), states=2, transition=[[1, 0], [1, 0]])

    def message():
        with pytest.raises(fg.ImpossibleObservationError, match="row 1") as caught:
            fg.filter(G, [[0, 0], [0, 3]])
        return str(caught.value)

    assert len(set(both(message))) == 1


def test_the_authors_london_output(data, monkeypatch):
    G, y, reference = models.london(data)
    monkeypatch.setattr(jit, "_given_up", True)
    # The filter's law before the last rows carries all that the earlier ones say about them.
    rows = 40
    for segment, law in zip(reference["segments"], reference["filtered"][-rows - 1], strict=True):
        G.nodes[segment]["initial"] = law
    smoothed = fg.smooth(G, y.tail(rows), 0).marginals
    np.testing.assert_allclose(smoothed, reference["smoothed"][-rows:], atol=1e-10)


@pytest.mark.parametrize(
    ("environment", "damage"),
    [
        ({"NUMBA_DISABLE_JIT": "1"}, ""),
        ({}, "import sys; sys.modules['fgfilter.compiler.intrinsics'] = None"),
        ({}, "from fgfilter.runtime import jit; jit._OPTIONS['_gone'] = True"),
    ],
)
def test_it_runs_without_numba_and_warns_unless_that_was_asked_for(environment, damage, tmp_path):
    program = f"{damage}\nfrom tests.models import *\nprint(fg.smooth(*small()).log_likelihood)"
    done = subprocess.run(
        [sys.executable, "-c", program],
        cwd=Path(__file__).parents[2],
        env=os.environ
        | environment
        | ({"NUMBA_CACHE_DIR": str(tmp_path)} if "jit" in damage else {}),
        capture_output=True,
        text=True,
        check=True,
    )
    assert float(done.stdout) == pytest.approx(fg.smooth(*models.small()).log_likelihood)
    assert done.stderr.count("plain NumPy") == bool(damage)


@pytest.mark.parametrize("seed", range(4))
def test_a_blocks_equation_and_path_give_its_belief(seed):
    G = models.loopy(seed)
    y, partition = models.observe(G, 1, seed), models.uneven_partition(G, seed)
    plan, filtered = fg.plan(G, 1, partition), fg.filter(G, y, 1, partition)
    prior = fg.filter(G, y * np.nan, 1, partition)
    for variable in oracles.variables(G):
        text = plan.explain(variable)
        operands, named = [], {}
        for word, kind, names in re.findall(
            r"^    (\S+) +(\w+) of (.*?)(?: \(held.*)?$", text, re.M
        ):
            names = ast.literal_eval(f"[{names}]")
            if kind == "prediction":
                named |= zip(word, names, strict=True)
                operands.append(prior.joint(names)[0])
            else:
                table, scope = (
                    oracles.log_table(G, names[0], y),
                    oracles.scope(G, names[0]),
                )
                operands.append(np.exp(table[0]).transpose([scope.index(named[x]) for x in word]))
        subscripts, path = (re.search(f"{key}: +(.*)", text)[1] for key in ("equation", "path"))
        belief = opt_einsum.contract(subscripts, *operands, optimize=ast.literal_eval(path))
        block = [named[letter] for letter in subscripts.partition("->")[2]]
        assert set(named.values()) == set(oracles.variables(fg.neighbourhood(G, block)))
        np.testing.assert_allclose(belief / belief.sum(), filtered.joint(block)[0], atol=1e-12)


@pytest.mark.parametrize(
    ("block", "named"), [("alpah", "Did you mean 'alpha'"), (["alpha", "beta"], "one block")]
)
def test_explaining_a_wrong_block_says_why(block, named):
    with pytest.raises(fg.ModelError, match=named):
        fg.plan(models.small()[0]).explain(block)
