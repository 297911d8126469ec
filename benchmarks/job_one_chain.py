"""An ordinary hidden Markov model of four states, beside hmmlearn and dynamax."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
from hmmlearn import hmm

import fgfilter as fg

from .timing import Line, against, side_by_side

ROWS, ITERATIONS = 100_000, 10
MOVES = np.full((4, 4), 0.05) + 0.8 * np.eye(4)
MEANS = np.array([[0.0], [2.0], [4.0], [6.0]])
VECTORS = np.array([[0.0, 0.0], [2.0, 1.0], [4.0, -1.0], [6.0, 0.0]])
COVARIANCES = np.array([[[1.0, r], [r, 1.0]] for r in (-0.5, 0.0, 0.3, 0.6)])


def chain(emission: fg.Emission) -> nx.Graph:
    """Return the model. Its chain starts from the stationary law, as the peers' do."""
    G = nx.Graph([("x", "y")])
    G.add_node("x", states=4, transition=MOVES)
    G.add_node("y", emission=emission)
    return G


def peer(means: np.ndarray, covariances: np.ndarray) -> hmm.GaussianHMM:
    """Return hmmlearn's model, with scaling, which is its faster way."""
    kind = "tied" if covariances.ndim == 2 else "full"
    model = hmm.GaussianHMM(
        4,
        kind,
        covars_prior=0,
        n_iter=ITERATIONS,
        tol=-np.inf,
        init_params="",
        implementation="scaling",
    )
    model.startprob_, model.transmat_ = np.full(4, 0.25), MOVES
    model.means_, model.covars_ = means, covariances
    return model


def with_dynamax(y: np.ndarray) -> Callable[[], np.ndarray]:
    """Return its smoother for full covariances, compiled whole, in single precision."""
    import jax
    from dynamax.hidden_markov_model import GaussianHMM

    model, given = GaussianHMM(4, 2), jax.numpy.asarray
    parameters, _ = model.initialize(
        initial_probs=given(np.full(4, 0.25)),
        transition_matrix=given(MOVES),
        emission_means=given(VECTORS),
        emission_covariances=given(COVARIANCES),
    )
    smooth, rows = jax.jit(lambda y: model.smoother(parameters, y).smoothed_probs), given(y)
    return lambda: np.asarray(smooth(rows))


def compared(
    case: str, ours: Callable[[], Any], theirs: Callable[[], Any], most: float
) -> Iterator[Line]:
    """Yield our time over a peer's, and the largest difference of the answers."""
    mine, other = side_by_side({"ours": ours, "theirs": theirs}, 5).values()
    yield Line(case, mine / other, detail=against(mine, other))
    yield Line("its largest difference", float(np.abs(ours() - theirs()).max()), most=most)


def smoothed(G: nx.Graph, y: np.ndarray) -> np.ndarray:
    """Return the marginals (T, L)."""
    return fg.smooth(G, {"y": y}).marginals[:, 0]


def fitted(G: nx.Graph, sequences: list[np.ndarray]) -> np.ndarray:
    """Return the states' means after some iterations."""
    y = [{"y": own} for own in sequences]
    emission = fg.fit(G, y, max_iter=ITERATIONS, tol=0, prior=0).model.nodes["y"]["emission"]
    return np.ravel(emission.means if isinstance(emission, fg.StateGaussian) else emission.effects)


def peer_fitted(
    means: np.ndarray, covariances: np.ndarray, sequences: list[np.ndarray]
) -> np.ndarray:
    """Return the same from hmmlearn."""
    model = peer(means, covariances)
    return model.fit(np.concatenate(sequences), list(map(len, sequences))).means_.ravel()


def run() -> Iterator[Line]:
    """Measure `smooth` and `fit`. Fits differ slightly, since only we have a state before row 0."""
    cases = {
        "LinearGaussian": (fg.LinearGaussian([MEANS], np.eye(1)), MEANS, np.eye(1)),
        "StateGaussian": (fg.StateGaussian(VECTORS, COVARIANCES), VECTORS, COVARIANCES),
    }
    for name, (emission, *parameters) in cases.items():
        G = chain(emission)
        y = np.asarray(fg.simulate(G, ROWS, seed=0).observations["y"]).reshape(ROWS, -1)
        ours, case = partial(smoothed, G, y), f"one chain, `{name}`, {ROWS:,} rows"
        theirs = partial(peer(*parameters).predict_proba, y)
        yield from compared(f"{case}: `smooth`, over hmmlearn's time", ours, theirs, 1e-9)
        if name == "StateGaussian":
            yield from compared("the same, over dynamax's", ours, with_dynamax(y), 1e-3)
        for label, sequences, most in (
            (f"{case}: ten iterations of `fit`", [y], 1e-3),
            (
                "the same on 1,000 sequences of 20 rows",
                list(y[:20_000].reshape(1000, 20, -1)),
                1e-2,
            ),
        ):
            ours, theirs = (
                partial(fitted, G, sequences),
                partial(peer_fitted, *parameters, sequences),
            )
            yield from compared(f"{label}, over hmmlearn's time", ours, theirs, most)
