"""Ghahramani and Jordan's decoupled variational smoothers, on any factor graph."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..data.observations import Observations
from ..errors import ModelError
from ..numerics.coding import IMPOSSIBLE, finite_logarithms, probabilities
from ..progress import Advance, silent
from .flat_structure import flatten
from .passes import Passes
from .problem import Problem
from .runner import Runner
from .variational_kernels import expected_log, scratch_for, sweep

_MOST_SWEEPS = 500
_TOLERANCE = 1e-8
"""A rise of the bound, for each hidden state, that counts as none."""

_STARTS, _SWEEPS_PER_START = 8, 10


class Variational(NamedTuple):
    """Beliefs (T + 1, cells), expected transitions, and the lower bound on the log-likelihood.

    `fields` holds the log-evidence that each variable was last given, laid out as the beliefs.
    """

    beliefs: np.ndarray
    fields: np.ndarray
    counts: np.ndarray
    bound: float


def variational(problem: Problem, rows: Observations, advance: Advance = silent) -> Variational:
    """Raise the bound by coordinate ascent, for `problem.sweeps` sweeps or until it stops."""
    ascent, structured = _Ascent(problem, rows), problem.method == "structured"
    ascent.avoid_the_impossible()
    if not structured:
        ascent.follow_single_paths()
    bound, enough = -math.inf, _TOLERANCE * len(rows) * len(problem.structure.sizes)
    for _ in range(problem.sweeps or _MOST_SWEEPS):
        before, bound = bound, ascent.sweep(structured)
        advance(1)
        if problem.sweeps is None and bound - before < enough:
            break
    return Variational(ascent.beliefs, ascent.fields, ascent.counts, bound)


def structured_evidence(problem: Problem, rows: Observations) -> np.ndarray:
    """Return the evidence of the structured smoother, as `Passes.evidence` lays it out."""
    fields = variational(problem, rows).fields[1:]
    fields[0] += Runner(problem).log_chains()[0]
    return fields


class _Ascent:
    """Beliefs that start at the prior, and the sweeps that improve them."""

    def __init__(self, problem: Problem, rows: Observations) -> None:
        self._passes, self._variables = Passes(problem, rows), problem.model.variables
        self._flat = flatten(problem.structure)
        self._tables, self._peaks = self._passes.log_tables()
        chains = self._variables.initial, self._variables.transition
        self._chains = tuple(map(finite_logarithms, chains))
        self.beliefs = self._passes.new_beliefs(len(rows), copies=3)
        self.fields = np.zeros(self.beliefs.shape)
        self._weights = scratch_for(self._flat)
        self._scratch = self._weights, np.empty((len(rows) + 1, max(problem.structure.sizes) ** 2))
        self.counts = np.zeros(len(self._variables.transition))
        self._passes.drift(self.beliefs)
        self.beliefs = probabilities(self.beliefs)

    def sweep(self, structured: bool) -> float:
        """Update every chain once, and return the bound."""
        state = self._tables, self.beliefs, self.fields, self.counts, self._scratch
        prior = sweep(self._flat, self._chains, *state, structured)
        return prior + self._expected(self._tables) + self._peaks

    def avoid_the_impossible(self) -> None:
        """Move all weight off the cells of likelihood 0, where any weight makes the bound -inf."""
        forbidden = self._tables == IMPOSSIBLE
        if not forbidden.any():
            return
        forbidden, rng = forbidden.astype(float), np.random.default_rng(0)
        for _ in range(_STARTS):
            for _ in range(_SWEEPS_PER_START):
                self.sweep(structured=True)
                if self._expected(forbidden) * IMPOSSIBLE > -1:
                    return
            # Symmetry can hold the sweeps on a saddle, and random laws break it.
            for _, laws, _ in self._variables.by_size():
                drawn = rng.exponential(size=self.beliefs[:, laws].shape)
                self.beliefs[:, laws] = drawn / drawn.sum(axis=-1, keepdims=True)
        self._passes.filter()
        raise ModelError(
            "No product of independent chains was found that avoids every state of likelihood 0, "
            "so the variational bound is -inf. Use method='graph' or 'exact'."
        )

    def follow_single_paths(self) -> None:
        """Put each chain that has a forbidden move on one path, so that no pair of laws has it."""
        for _, laws, matrices in self._variables.by_size():
            moves = self._variables.transition[matrices] > 0
            limited = ~moves.all(axis=(1, 2))
            if not limited.any():
                continue
            laws, moves = laws[limited], moves[limited]
            allowed, states = np.ones(laws.shape, dtype=bool), np.arange(laws.shape[1])
            for belief in self.beliefs:
                best = np.where(allowed, belief[laws], -1.0).argmax(axis=1)
                belief[laws] = states == best[:, None]
                allowed = moves[np.arange(len(best)), best]

    def _expected(self, tables: np.ndarray) -> float:
        return expected_log(self._flat, tables, self.beliefs, self._weights)
