"""The sampler that an epidemiologist would write for SIR: numba, one thread, none of fgfilter.

It draws one person's whole path at a time, given everyone else's, by forward filtering and backward
sampling, and averages the conditional marginals. Its time is the baseline for fgfilter's, and its
long run is the reference for fgfilter's answers.
"""

from __future__ import annotations

import hashlib
from pathlib import Path

import networkx as nx
import numpy as np
from numba import njit

from .outbreaks import INFECTIOUS, INITIAL, MATRIX, SUSCEPTIBLE, TEST, Outbreak

LONG_RUN = 10_000


def sample(outbreak: Outbreak, sweeps: int, seed: int = 0, from_truth: bool = False) -> np.ndarray:
    """Return the marginals (T, M, 3), averaged over all but the first tenth of the sweeps.

    The run starts with everyone susceptible, or else from the simulated states.
    """
    rows, people = outbreak.tests.shape
    adjacency = nx.to_scipy_sparse_array(outbreak.contacts, range(people), format="csr")

    # moves[n] is the transition matrix of a person with n infectious contacts.
    exposures = np.arange(np.diff(adjacency.indptr).max() + 2)
    moves = np.tile(MATRIX, (len(exposures), 1, 1))
    escape = MATRIX[SUSCEPTIBLE, SUSCEPTIBLE] * (1 - outbreak.rate) ** exposures
    moves[:, SUSCEPTIBLE, SUSCEPTIBLE] = escape
    moves[:, SUSCEPTIBLE, INFECTIOUS] = 1 - escape

    likelihood = np.ones((people, rows + 1, 3))
    row, person = np.nonzero(~np.isnan(outbreak.tests))
    likelihood[person, row + 1] = TEST.T[outbreak.tests[row, person].astype(int)]

    paths = np.full((people, rows + 1), SUSCEPTIBLE, dtype=np.int8)
    if from_truth:
        paths[:] = outbreak.states.T
    exposure = np.ascontiguousarray(adjacency @ (paths == INFECTIOUS), dtype=np.int32)

    rng = np.random.default_rng(seed)
    totals = np.zeros_like(likelihood)
    burn_in = sweeps // 10
    for sweep in range(sweeps):
        if sweep == burn_in:
            totals[:] = 0
        _sweep(adjacency.indptr, adjacency.indices, moves, likelihood, paths, exposure, totals, rng)
    return totals[:, 1:].transpose(1, 0, 2) / (sweeps - burn_in)


def long_runs(outbreak: Outbreak, cache: Path) -> np.ndarray:
    """Return the marginals (2, T, M, 3) of two long runs, which are kept in the folder `cache`.

    One starts with nobody infected. The other starts from the simulated states, which are an exact
    draw from the posterior. So if the sampler were stuck, the two would differ.
    """
    contacts = np.array(outbreak.contacts.edges)
    problem = contacts.tobytes() + outbreak.tests.tobytes() + np.float64(outbreak.rate).tobytes()
    path = cache / f"{hashlib.sha256(problem).hexdigest()[:16]}-{LONG_RUN}.npy"
    if not path.exists():
        runs = [sample(outbreak, LONG_RUN, 1), sample(outbreak, LONG_RUN, 2, from_truth=True)]
        cache.mkdir(parents=True, exist_ok=True)
        np.save(path, runs)
    return np.load(path)


@njit(cache=True)
def _sweep(
    starts: np.ndarray,
    contacts: np.ndarray,
    moves: np.ndarray,
    likelihood: np.ndarray,
    paths: np.ndarray,
    exposure: np.ndarray,
    totals: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw each person's path again, and add its conditional marginals to `totals`.

    `exposure` (M, T + 1) is each person's number of infectious contacts, and is kept up to date.
    """
    people, times = paths.shape
    evidence = np.empty((times, 3))
    forward = np.empty((times, 3))
    backward = np.empty((times, 3))
    for person in range(people):
        met = contacts[starts[person] : starts[person + 1]]

        # Being infectious changes the probability of each susceptible contact's next move.
        for t in range(times):
            for state in range(3):
                evidence[t, state] = likelihood[person, t, state]
        for contact in met:
            for t in range(times - 1):
                if paths[contact, t] != SUSCEPTIBLE:
                    break
                others = exposure[contact, t] - (paths[person, t] == INFECTIOUS)
                after = paths[contact, t + 1]
                with_person = moves[others + 1, SUSCEPTIBLE, after]
                evidence[t, INFECTIOUS] *= with_person / moves[others, SUSCEPTIBLE, after]

        for t in range(times):
            total = 0.0
            for state in range(3):
                if t == 0:
                    predicted = INITIAL[state]
                else:
                    predicted = 0.0
                    exposed = exposure[person, t - 1]
                    for before in range(3):
                        predicted += forward[t - 1, before] * moves[exposed, before, state]
                forward[t, state] = predicted * evidence[t, state]
                total += forward[t, state]
            # Scaling the evidence too keeps the backward messages on the same scale.
            scale = 1 / total
            for state in range(3):
                forward[t, state] *= scale
                evidence[t, state] *= scale

        backward[-1] = 1.0
        for t in range(times - 2, -1, -1):
            for state in range(3):
                message = 0.0
                for after in range(3):
                    later = evidence[t + 1, after] * backward[t + 1, after]
                    message += moves[exposure[person, t], state, after] * later
                backward[t, state] = message

        for t in range(times - 1, -1, -1):
            total = 0.0
            for state in range(3):
                totals[person, t, state] += forward[t, state] * backward[t, state]
                if t < times - 1:
                    forward[t, state] *= moves[exposure[person, t], state, paths[person, t + 1]]
                total += forward[t, state]
            left = rng.random() * total
            drawn = 0
            while drawn < 2 and left >= forward[t, drawn]:
                left -= forward[t, drawn]
                drawn += 1

            change = int(drawn == INFECTIOUS) - int(paths[person, t] == INFECTIOUS)
            paths[person, t] = drawn
            if change:
                for contact in met:
                    exposure[contact, t] += change
