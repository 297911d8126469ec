"""The pace of any chain, as that of a Markov chain on its states."""

from __future__ import annotations

import numpy as np

from .chains import Chains


def phases_of(chains: Chains) -> np.ndarray:
    """Return the phases (M,) of each state, which is 1 unless the chains have been expanded."""
    return np.ones_like(chains.sizes) if chains.phases is None else chains.phases


def between_states(flows: np.ndarray, phases: int) -> np.ndarray:
    """Add up a matrix between phases into one between their states."""
    size = len(flows) // phases
    return flows.reshape(size, phases, size, phases).sum(axis=(1, 3))


def typical_matrices(chains: Chains) -> list[np.ndarray]:
    """Return for each chain a matrix whose visits have the same mean lengths and successors."""
    matrices = chains.layout.matrices(chains.moves()[0])
    if chains.durations is not None:
        for chain in chains.durations.members.tolist():
            leaving = 1 / chains.holds(np.array([chain]))[0]
            matrices[chain] = leaving[:, None] * matrices[chain] + np.diag(1 - leaving)
    for chain, phases in enumerate(phases_of(chains).tolist()):
        if phases > 1:
            matrices[chain] = _from_ages(matrices[chain], phases)
    return matrices


def _from_ages(matrix: np.ndarray, phases: int) -> np.ndarray:
    """Weigh each age by the chance that a visit reaches it, and add up the moves."""
    going_on = np.append(matrix.diagonal(1), 0.0).reshape(-1, phases)
    reached = np.ones(going_on.shape)
    reached[:, 1:] = going_on[:, :-1].cumprod(axis=1)
    shares = reached / reached.sum(axis=1, keepdims=True)
    return between_states(shares.reshape(-1, 1) * matrix, phases)
