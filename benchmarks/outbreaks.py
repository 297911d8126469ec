"""Simulated SIR outbreaks on two networks, with noisy tests of a few people at each row."""

from __future__ import annotations

from typing import NamedTuple

import networkx as nx
import numpy as np

import fgfilter as fg

SUSCEPTIBLE, INFECTIOUS, RECOVERED = range(3)
INITIAL = np.array([0.99, 0.01, 0.0])
FROM_OUTSIDE = 0.0005
RECOVERY = 0.1
MATRIX = np.array([[1 - FROM_OUTSIDE, FROM_OUTSIDE, 0], [0, 1 - RECOVERY, RECOVERY], [0, 0, 1]])
"""The moves of a person who catches nothing from a contact."""

TEST = np.array([[0.98, 0.02], [0.1, 0.9], [0.98, 0.02]])
"""The probability of a negative and of a positive result, in each state."""

TESTED = 0.05
RATES = {"random": 0.05, "clustered": 0.1}
"""The chance that one infectious contact transmits in one row, on each kind of network."""


class Outbreak(NamedTuple):
    """People numbered from 0, what happened to them, and what was seen.

    Attributes
    ----------
    contacts : networkx.Graph
    rate : float
    states : ndarray, shape (T + 1, M)
        The first is one step before the first row of tests.
    tests : ndarray, shape (T, M)
        1 for positive, 0 for negative and NaN for not tested.
    """

    contacts: nx.Graph
    rate: float
    states: np.ndarray
    tests: np.ndarray

    def model(self) -> nx.Graph:
        """Return the model in fgfilter's terms, with its factors in the order of the people."""
        transition = fg.Contagion(MATRIX, ["I"], {"S": "I"}, self.rate)
        emission = fg.Categorical(TEST)
        G = nx.Graph()
        people = list(self.contacts)
        G.add_nodes_from(people, states=["S", "I", "R"], initial=INITIAL, transition=transition)
        G.add_nodes_from((f"test {person}" for person in people), emission=emission)
        G.add_edges_from((f"test {person}", person) for person in people)
        return fg.couple(G, self.contacts)


def simulate(network: str, people: int = 1000, rows: int = 30, seed: int = 0) -> Outbreak:
    """Draw a network of one of the kinds in `RATES`, and an outbreak on it, without fgfilter."""
    if network == "random":
        contacts = nx.gnm_random_graph(people, 3 * people, seed=seed)
    else:
        contacts = nx.watts_strogatz_graph(people, 6, 0.05, seed=seed)
    rate = RATES[network]
    adjacency = nx.to_scipy_sparse_array(contacts, range(people))
    rng = np.random.default_rng(seed)

    states = np.empty((rows + 1, people), dtype=np.int8)
    states[0] = rng.choice(3, people, p=INITIAL)
    tests = np.full((rows, people), np.nan)
    for row in range(rows):
        infectious = states[row] == INFECTIOUS
        escape = (1 - FROM_OUTSIDE) * (1 - rate) ** (adjacency @ infectious)
        infected = (states[row] == SUSCEPTIBLE) & (rng.random(people) >= escape)
        recovered = infectious & (rng.random(people) < RECOVERY)
        states[row + 1] = states[row] + infected + recovered

        tested = rng.random(people) < TESTED
        positive = rng.random(people) < TEST[states[row + 1], 1]
        tests[row, tested] = positive[tested]
    return Outbreak(contacts, rate, states, tests)


def distance(laws: np.ndarray, others: np.ndarray) -> float:
    """Return the mean total variation between two sets of marginals (..., 3)."""
    return float(np.abs(laws - others).sum(axis=-1).mean() / 2)
