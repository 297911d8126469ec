"""Ten chains beside hmmlearn, dynamax and pyAgrum, each with its best settings."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial, reduce
from itertools import product

import networkx as nx
import numpy as np

import fgfilter as fg

from .timing import Line, against, side_by_side, simulated

Smoother = Callable[[], np.ndarray]
"""Returns each chain's probability of state 1, (T, M). Setting one up is not timed."""

CHAINS = 10


class ProductSpace:
    """The paper's chain as one hidden Markov model."""

    def __init__(self, G: nx.Graph, chains: int) -> None:
        self.states = np.array(list(product((0, 1), repeat=chains)), dtype=float)
        self.means = self.states[:, 1:] + self.states[:, :-1]
        self.transition = reduce(np.kron, [np.array(G.nodes[0]["transition"])] * chains)
        self.first = reduce(np.kron, [np.array(G.nodes[0]["initial"])] * chains) @ self.transition


def with_hmmlearn(space: ProductSpace, y: np.ndarray) -> Smoother:
    """Use scaling, which is many times faster than the default, logarithms."""
    from hmmlearn import hmm

    peer = hmm.GaussianHMM(len(space.states), covariance_type="diag", implementation="scaling")
    peer.startprob_, peer.transmat_ = space.first, space.transition
    peer.means_, peer.covars_ = space.means, np.ones(space.means.shape)
    return lambda: peer.predict_proba(y) @ space.states


def with_dynamax(space: ProductSpace, y: np.ndarray, constant: bool = True) -> Smoother:
    """Compile it whole, in single precision, with the transition matrix as a constant.

    The compiler then drops the pairwise posteriors, and transposes the matrix once and not at each
    row. Without `constant` the matrix is an argument, as in dynamax's own models.
    """
    import jax
    from dynamax.hidden_markov_model import hmm_smoother

    matrix = space.transition.astype(np.float32)

    @jax.jit
    def smooth(first: jax.Array, moves: jax.Array, means: jax.Array, y: jax.Array) -> jax.Array:
        logs = y @ means.T - 0.5 * (means**2).sum(axis=1)
        laws = hmm_smoother(first, matrix if constant else moves, logs).smoothed_probs
        return laws @ space.states

    arrays = [jax.numpy.asarray(a) for a in (space.first, matrix, space.means, y)]
    return lambda: np.asarray(smooth(*arrays))


def with_pyagrum(G: nx.Graph, y: np.ndarray) -> Callable[[int], np.ndarray]:
    """Unroll the network, and return loopy belief propagation for a number of iterations."""
    import pyagrum as gum

    transition, net = np.array(G.nodes[0]["transition"]), gum.BayesNet()
    x = [[net.add(f"x{t}_{m}", 2) for m in range(CHAINS)] for t in range(len(y))]
    evidence = {}
    for t, m in product(range(len(y)), range(CHAINS)):
        if t:
            net.addArc(x[t - 1][m], x[t][m])
        net.cpt(x[t][m])[:] = transition if t else G.nodes[0]["initial"] @ transition
        if m:
            node = net.add(f"y{t}_{m}", 2)
            net.addArc(x[t][m - 1], node)
            net.addArc(x[t][m], node)
            seen = np.exp(-0.5 * (y[t, m - 1] - np.array([[0, 1], [1, 2]])) ** 2)
            net.cpt(node)[:] = np.stack([1 - seen, seen], axis=-1)
            evidence[node] = 1

    def smooth(iterations: int) -> np.ndarray:
        engine = gum.LoopyBeliefPropagation(net)
        engine.setEvidence(evidence)
        engine.setMaxIter(iterations)
        engine.makeInference()
        return np.array([[engine.posterior(node)[1] for node in row] for row in x])

    return smooth


def ours(G: nx.Graph, y: np.ndarray, method: str, radius: int = 1) -> Smoother:
    """Time the whole public call."""
    return lambda: fg.smooth(G, y, radius, method=method).marginals[:, :, 1]


def run() -> Iterator[Line]:
    """Measure the exact and the refined smoother against their peers."""
    G, frame = simulated(nx.path_graph(CHAINS))
    y, space = frame.to_numpy(), ProductSpace(G, CHAINS)
    exact = ours(G, y, "exact")
    peers = {
        "hmmlearn": with_hmmlearn(space, y),
        "dynamax": with_dynamax(space, y, constant=False),
        "dynamax, compiled for this one matrix": with_dynamax(space, y),
    }
    times, truth = side_by_side({"exact": exact, **peers}, 5), exact()
    for (name, peer), tolerance in zip(peers.items(), (1e-9, 1e-4, 1e-4), strict=True):
        detail = against(times["exact"], times[name])
        yield Line(f'`"exact"`, times as fast as {name}', times[name] / times["exact"], detail)
        yield Line(f"largest difference from {name}", np.abs(peer() - truth).max(), most=tolerance)

    def error(smoother: Smoother) -> float:
        return float(np.abs(smoother() - truth).mean())

    loopy, refined = with_pyagrum(G, y), ours(G, y, "refined", 2)
    converged = error(partial(loopy, 100))
    # pyAgrum is timed at the fewest iterations that come as close as we are asked to.
    iterations = next(n for n in range(1, 101) if error(partial(loopy, n)) <= 1.2 * converged)
    times = side_by_side({"refined": refined, "loopy": partial(loopy, iterations)}, 3)
    detail = f"{error(refined):.4f} against {converged:.4f}"
    yield Line(
        '`"refined"`, radius 2: error over pyAgrum\'s',
        error(refined) / converged,
        detail,
        most=1.2,
    )
    detail = f"{against(*times.values())}, at {iterations} iterations"
    yield Line("the same, times as fast", times["loopy"] / times["refined"], detail)
