"""Semi-Markov chains as Markov chains, in which each state has hidden phases.

A chain of L states with P phases each becomes one of L P, numbered state by state.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..runtime.limits import require_memory
from .chains import Chains
from .duration_m_step import survival
from .layout import Layout

Expansion = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""Turns a chain's initial law, matrix and durations (L, D) into a law (L, P) and moves
(L, P, L, P)."""


def long_run_rows_left(durations: np.ndarray) -> np.ndarray:
    """Return the law (L, D) of the rows that follow a row met at random, within its visit."""
    lasting = survival(durations)
    return lasting / lasting.sum(axis=1, keepdims=True)


def by_rows_left(
    initial: np.ndarray, matrix: np.ndarray, durations: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `Expansion` whose phase is the number of rows that the visit lasts after this one."""
    moves = _no_moves(*durations.shape)
    states, phases = np.indices(durations.shape)[:, :, 1:]
    moves[states, phases, states, phases - 1] = 1.0
    moves[:, 0] = matrix[:, :, None] * durations
    return initial[:, None] * long_run_rows_left(durations), moves


def by_age(
    initial: np.ndarray, matrix: np.ndarray, durations: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `Expansion` in which a path of states has just one path of phases, for decoding.

    Otherwise Viterbi's search would also choose when the first visit began and the last one ends,
    where it should add those up. D phases count the rows of a visit so far, D more count those of
    the first row's visit, and the last stands for X_0.
    """
    size, longest = durations.shape
    first_row = np.tensordot(*by_rows_left(initial, matrix, durations))
    moves = _no_moves(size, 2 * longest + 1)
    states, ages = np.indices(durations.shape)[:, :, :-1]
    for offset, lengths in ((0, durations), (longest, first_row)):
        lasting = survival(lengths)
        ending = np.divide(lengths, lasting, out=np.ones(lengths.shape), where=lasting > 0)
        going_on = np.zeros(ages.shape)
        np.divide(lasting[:, 1:], lasting[:, :-1], out=going_on, where=lasting[:, :-1] > 0)
        moves[:, offset : offset + longest, :, 0] = ending[:, :, None] * matrix[:, None]
        moves[states, offset + ages, states, offset + ages + 1] = going_on
    moves[:, -1, :, longest] = first_row.sum(axis=1)
    law = np.zeros(moves.shape[:2])
    law[:, -1] = initial
    return law, moves


def _no_moves(size: int, phases: int) -> np.ndarray:
    what = f"The moves between {size:,} states of {phases:,} phases each"
    require_memory(4 * (size * phases) ** 2, what, "Use shorter durations, or longer rows.")
    return np.zeros((size, phases, size, phases))


def expanded(chains: Chains, expansion: Expansion) -> Chains:
    """Return the chains with phases. Those that have no durations have one phase."""
    timed = chains.durations
    assert timed is not None
    laws = np.split(chains.initial, chains.starts[1:])
    matrices = chains.layout.matrices(chains.moves()[0])
    for chain in timed.members.tolist():
        laws[chain], matrices[chain] = expansion(laws[chain], matrices[chain], timed.laws_of(chain))
    layout = Layout(np.array([law.size for law in laws]))
    plain = _plain(chains)
    cells = chains.layout.places(plain)[1], layout.places(plain)[1]
    return replace(
        chains,
        layout=layout,
        initial=np.concatenate([law.ravel() for law in laws]),
        _base=np.concatenate([matrix.ravel() for matrix in matrices]),
        _kinds=tuple(
            kind.with_cells(*cells, layout.cells) for kind in chains._kinds if kind is not timed
        ),
        _coupling=chains._coupling and chains._coupling.with_phases(layout),
        stationary=frozenset(),
        phases=layout.sizes // chains.sizes,
    )


def folded(
    chains: Chains, layout: Layout, first_phases: np.ndarray, moves: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the chains' expected X_0 and statistics, from those of `by_rows_left` in `layout`."""
    timed = chains.durations
    assert timed is not None
    statistics = chains.zero_statistics()
    by_cell = statistics.reshape(len(statistics), -1)
    moves = moves.reshape(len(moves), -1)
    plain = _plain(chains)
    by_cell[chains.layout.places(plain)[1], : moves.shape[1]] = moves[layout.places(plain)[1]]
    first = np.split(first_phases, layout.law_starts[1:])
    for chain in timed.members.tolist():
        met = first[chain].reshape(chains.sizes[chain], -1)
        ends = layout.matrix(moves[:, 0], chain).reshape(*met.shape, *met.shape)[:, 0]
        block = chains.layout.matrix(by_cell, chain)
        block[:, :, 0] = ends.sum(axis=-1)
        timed.write_visits(block, ends.sum(axis=0), met)
        first[chain] = met.sum(axis=1)
    return np.concatenate(first), statistics


def _plain(chains: Chains) -> np.ndarray:
    """Return the numbers of the chains that have no durations."""
    assert chains.durations is not None
    return np.setdiff1d(np.arange(len(chains.names)), chains.durations.members)
