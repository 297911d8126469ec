"""Fits of StateDistribution and SemiMarkov beside dynamax's, on simulated data.

Run with ``python -m benchmarks.distributions``. Both sides begin at the same parameters. dynamax
has no rule to stop by, so each side is given the fewest iterations that come within `SLACK` of the
best that it reaches in `MOST_ITERATIONS`. dynamax is compiled whole, in single precision.
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
from dynamax.hidden_markov_model import GammaHMM, PoissonHMM, hmm_smoother
from jax.scipy.stats import poisson

import fgfilter as fg

from .regression import chain, timed

SLACK = 0.1
MOST_ITERATIONS = 60
SWAP = np.array([[0.0, 1.0], [1.0, 0.0]])

Peer = Callable[[int, jax.Array], jax.Array]
"""Runs some iterations of EM on the data, and returns the log-likelihood before each."""


class Case(NamedTuple):
    """The model that draws the data, the one that a fit begins at, and dynamax's fit."""

    name: str
    truth: nx.Graph
    start: nx.Graph
    peer: Peer


def sticky(states: int, stay: float) -> np.ndarray:
    """Return a transition matrix that keeps its state, or else draws one afresh."""
    return stay * np.eye(states) + (1 - stay) / states


def built_in(kind: Any, shape: tuple[int, ...], transition: np.ndarray, **emission: Any) -> Peer:
    """Return the fit of one of dynamax's own models, with its default M-step."""
    model = kind(len(transition), *shape)
    parameters, properties = model.initialize(
        jax.random.PRNGKey(0),
        initial_probs=jnp.full(len(transition), 1 / len(transition)),
        transition_matrix=jnp.asarray(transition),
        **{name: jnp.asarray(value) for name, value in emission.items()},
    )

    def fit(iterations: int, y: jax.Array) -> Any:
        y = y.reshape(-1, *shape)
        learnt, path = model.fit_em(parameters, properties, y, num_iters=iterations, verbose=False)
        # Its path includes a weak prior, which is nearly constant by the end.
        return path - model.log_prior(learnt)

    return fit


def on_phases(durations: np.ndarray, rates: np.ndarray) -> Peer:
    """Return EM for two states that take turns, as a chain on (state, rows left in the visit).

    dynamax has no such model, so its smoother is the E-step, and the M-step is written here.
    """
    longest = durations.shape[1]
    countdown = np.kron(np.eye(2), np.eye(longest, k=-1))
    last_rows = np.array([0, longest])

    def step(y: jax.Array, parameters: Any, _: None) -> Any:
        laws, means = parameters
        entries = (SWAP[:, :, None] * laws).reshape(2, -1)
        matrix = jnp.asarray(countdown).at[last_rows].set(entries)
        left = jnp.cumsum(laws[:, ::-1], axis=1)[:, ::-1]
        first = (left / left.sum(axis=1, keepdims=True)).ravel() / 2
        logs = jnp.repeat(poisson.logpmf(y[:, None], means), longest, axis=1)
        posterior = hmm_smoother(first, matrix, logs)
        visits = posterior.trans_probs[last_rows].sum(axis=0).reshape(2, longest)
        weights = posterior.smoothed_probs.reshape(len(y), 2, longest).sum(axis=2)
        learnt = visits / visits.sum(axis=1, keepdims=True), y @ weights / weights.sum(axis=0)
        return learnt, posterior.marginal_loglik

    def fit(iterations: int, y: jax.Array) -> Any:
        start = jnp.asarray(durations), jnp.asarray(rates)
        return jax.lax.scan(partial(step, y), start, length=iterations)[1]

    return fit


def cases() -> Iterator[Case]:
    """Yield the models."""
    truth = sticky(3, 0.9)
    start = sticky(3, 0.7)
    shapes = np.full(3, 2.0)
    scales = np.array([0.5, 2.0, 8.0])
    yield Case(
        "gamma, 3 states",
        chain(3, fg.StateDistribution("gamma", a=[1, 4, 9], scale=[1, 1, 2]), transition=truth),
        chain(3, fg.StateDistribution("gamma", a=shapes, scale=scales), transition=start),
        built_in(GammaHMM, (), start, emission_concentrations=shapes, emission_rates=1 / scales),
    )
    rates = np.array([1.0, 5.0, 20.0])
    yield Case(
        "Poisson, 3 states",
        chain(3, fg.StateDistribution("poisson", mu=[2, 7, 15]), transition=truth),
        chain(3, fg.StateDistribution("poisson", mu=rates), transition=start),
        built_in(PoissonHMM, (1,), start, emission_rates=rates[:, None]),
    )
    for longest in (10, 40):
        lengths = np.arange(1, longest + 1) / longest
        humps = np.exp(-(((lengths - [[0.3], [0.6]]) / 0.2) ** 2))
        visits = fg.SemiMarkov(SWAP, humps / humps.sum(axis=1, keepdims=True))
        even = np.full((2, longest), 1 / longest)
        yield Case(
            f"`SemiMarkov`, 2 states, visits of up to {longest} rows",
            chain(2, fg.StatePoisson([2, 7]), transition=visits),
            chain(2, fg.StatePoisson(rates[:2]), transition=fg.SemiMarkov(SWAP, even)),
            on_phases(even, rates[:2]),
        )


def first_and_warm(fit: Callable[[], float]) -> tuple[float, float, float]:
    """Return the CPU times of a first fit and of a later one, and the log-likelihood."""
    start = time.process_time()
    fit()
    return time.process_time() - start, *timed(fit)


def enough(path: np.ndarray) -> int:
    """Return how many iterations come near the best of some log-likelihoods."""
    return 1 + int(np.argmax(path >= np.nanmax(path) - SLACK))


def line(case: Case, rows: int) -> str:
    """Fit one case both ways. Our first call is the long one that finds the iterations."""
    y = fg.simulate(case.truth, rows, seed=0).observations
    values = jnp.asarray(y["y"].to_numpy(dtype=float))
    peer = jax.jit(case.peer, static_argnums=0)
    iterations = enough(np.asarray(peer(MOST_ITERATIONS, values)))
    jax.clear_caches()
    fit = partial(fg.fit, case.start, y, prior=0.0, workers=1)
    start = time.process_time()
    steps = enough(np.asarray(fit(max_iter=MOST_ITERATIONS).history))
    first = time.process_time() - start
    ours = first, *timed(lambda: fit(max_iter=steps).log_likelihood)
    theirs = first_and_warm(lambda: float(peer(iterations, values)[-1]))
    return (
        f"| {case.name} | {rows:,} | {ours[2]:.1f} | {theirs[2]:.1f} "
        f"| {ours[0]:.2f} s | {theirs[0]:.2f} s "
        f"| {1e3 * ours[1]:.0f} ms | {1e3 * theirs[1]:.0f} ms |"
    )


def main() -> None:
    """Print the table of docs/performance.md."""
    print("| model | rows | log-likelihood | dynamax | first call | dynamax | warm | dynamax |")
    print("|---" * 8 + "|")
    warnings.filterwarnings("ignore", ".*max_iter")
    for case in cases():
        for rows in (1000, 10_000):
            print(line(case, rows), flush=True)


if __name__ == "__main__":
    main()
