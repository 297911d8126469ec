"""StateGaussian and StatePoisson beside hmmlearn: what default starts reach, and speed.

Run with ``python -m benchmarks.per_state``. All the data is simulated.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
from hmmlearn.hmm import GaussianHMM, PoissonHMM
from threadpoolctl import threadpool_limits

import fgfilter as fg

from .timing import Line, against, side_by_side

STATES, WIDTH = 4, 3
KINDS = {"full": "full", "diagonal": "diag", "shared": "tied", "counts": None}
"""Each case, and hmmlearn's name for its covariance."""


def chain(emission: fg.Emission, **attributes: Any) -> nx.Graph:
    """Return an ordinary hidden Markov model."""
    G = nx.Graph([("x", "y")])
    G.add_node("x", states=STATES, **attributes)
    G.add_node("y", emission=emission)
    return G


def simulated(case: str, rows: int, seed: int) -> np.ndarray:
    """Return rows from a random model whose states overlap."""
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(STATES, WIDTH, 2 * WIDTH))
    full, means = roots @ roots.swapaxes(1, 2) / (2 * WIDTH), rng.normal(0, 1.5, (STATES, WIDTH))
    given = {"full": full, "diagonal": full.diagonal(axis1=1, axis2=2), "shared": full[0]}
    emission = (
        fg.StateGaussian(means, given[case])
        if case in given
        else fg.StatePoisson(5 * np.exp(means / 2))
    )
    transition = 0.8 * np.eye(STATES) + 0.2 * rng.dirichlet(np.ones(STATES), STATES)
    return fg.simulate(chain(emission, transition=transition), rows, seed=rng).observations["y"]


def blank(case: str) -> nx.Graph:
    """Return a model with every parameter left to `fit`."""
    return chain(fg.StatePoisson() if case == "counts" else fg.StateGaussian(kind=case))


def peer(case: str, **options: Any) -> Any:
    """Return hmmlearn's model of a case."""
    kind = KINDS[case]
    return GaussianHMM(STATES, kind, **options) if kind else PoissonHMM(STATES, **options)


def starts(case: str) -> Iterator[Line]:
    """Compare the median final log-likelihood over 20 data sets."""
    data = [simulated(case, 500, seed) for seed in range(20)]
    ours = np.array([fg.fit(blank(case), {"y": y}).log_likelihood for y in data])
    for limit in (10, 100):
        theirs = np.array(
            [peer(case, n_iter=limit, random_state=0).fit(y).score(y) for y in data], dtype=float
        )
        yield Line(
            f"{case}: median log-likelihood above hmmlearn's with n_iter={limit}",
            float(np.median(ours) - np.median(theirs)),
            detail=f"over 1 higher in {(ours > theirs + 1).sum()} of 20, "
            f"over 1 lower in {(ours < theirs - 1).sum()}",
        )


def speed(case: str) -> Line:
    """Compare the time of five EM iterations on 100,000 rows, from given parameters."""
    y = simulated(case, 100_000, 0)
    G = fg.fit(blank(case), {"y": y[:1000]}, max_iter=1).model
    hmm = peer(case, n_iter=5, tol=-np.inf, random_state=0, implementation="scaling")
    hmm.fit(y[:1000]).set_params(init_params="")
    ours = partial(fg.fit, G, {"y": y}, max_iter=5, tol=0, workers=1, progress=False)
    times = side_by_side({"ours": ours, "theirs": partial(hmm.fit, y)}, rounds=3)
    ratio = times["ours"] / times["theirs"]
    return Line(f"{case}: time over hmmlearn's", ratio, detail=against(*times.values()))


if __name__ == "__main__":
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    with threadpool_limits(1):
        for name in KINDS:
            print(*starts(name), speed(name), sep="\n", flush=True)
