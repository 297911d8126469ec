"""Semi-Markov chains as Markov chains whose phase is the age of a visit, which suits a beam.

A path of states has just one path of ages, whereas a visit that begins could have any number of
rows left. So a beam spends none of its width on what the rows so far cannot tell apart. The first
D phases count the rows of a visit that began after X_0, and D more count those of the visit at X_0.
"""

from __future__ import annotations

import numpy as np

from ..runtime.limits import require_memory
from .chains import Chains
from .layout import Layout
from .phases import long_run_rows_left


def rows_left_by_age(durations: np.ndarray) -> np.ndarray:
    """Return the law (L, 2 D, D) of the rows that a visit lasts after one in each phase."""
    size, longest = durations.shape
    lengths = np.stack([durations, long_run_rows_left(durations)], axis=1)
    padded = np.concatenate([lengths, np.zeros(lengths.shape)], axis=2)
    ages = np.arange(longest)
    left = padded[:, :, ages[:, None] + ages].reshape(size, 2 * longest, longest)
    # A visit that has outlasted its law, as it can in a scenario, ends at once.
    left[~left.any(axis=2), 0] = 1.0
    return left / left.sum(axis=2, keepdims=True)


def by_age_from_start(
    initial: np.ndarray, matrix: np.ndarray, durations: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `Expansion` by ages. Unlike `by_age`, it keeps what the rows say of X_0."""
    size, longest = durations.shape
    what = f"The moves between {size:,} states of {2 * longest:,} phases each"
    require_memory(4 * (2 * durations.size) ** 2, what, "Use shorter durations, or longer rows.")
    left = rows_left_by_age(durations)
    moves = np.zeros((size, 2 * longest, size, 2 * longest))
    moves[:, :, :, 0] = left[:, :, :1] * matrix[:, None]
    states, phases = np.indices(left.shape[:2])[:, :, :-1]
    moves[states, phases, states, phases + 1] = left[:, :-1, 1:].sum(axis=2)
    law = np.zeros(left.shape[:2])
    law[:, longest] = initial
    return law, moves


def counted_by_rows_left(
    chains: Chains, layout: Layout, first_phases: np.ndarray, moves: np.ndarray
) -> tuple[Layout, np.ndarray, np.ndarray]:
    """Turn the expected X_0 and moves by ages, in `layout`, into the arguments of `folded`.

    Of the moves by rows left, only those that end a visit are filled in, since it reads no others.
    """
    timed = chains.durations
    assert timed is not None
    sizes = layout.sizes.copy()
    sizes[timed.members] //= 2
    shorter = Layout(sizes)
    moves = moves.reshape(len(moves), -1)
    counts = np.zeros((shorter.cells, moves.shape[1]))
    plain = np.setdiff1d(np.arange(len(sizes)), timed.members)
    counts[shorter.places(plain)[1]] = moves[layout.places(plain)[1]]
    first = np.split(first_phases, layout.law_starts[1:])
    for chain in timed.members.tolist():
        durations = timed.laws_of(chain)
        size, longest = durations.shape
        at_start = first[chain].reshape(size, -1)
        by_age = layout.matrix(moves[:, 0], chain).reshape(*at_start.shape, *at_start.shape)
        begun, met = _expected_lengths(durations, at_start, by_age)
        # The states that visits came from are shared out, which keeps both of the totals.
        shares = begun / np.maximum(begun.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        ends = np.zeros((size, longest, size, longest))
        ends[:, 0] = by_age[..., 0].sum(axis=1)[:, :, None] * shares
        counts[shorter.places(np.array([chain]))[1], 0] = ends.ravel()
        first[chain] = met.ravel()
    return shorter, np.concatenate(first), counts


def _expected_lengths(
    durations: np.ndarray, at_start: np.ndarray, moves: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the visits (L, D) that begin with each length, and those at X_0 by their rows left."""
    size, longest = durations.shape
    # What entered a phase and never left it was there at the last row, and goes on unseen.
    unfinished = np.maximum(at_start + moves.sum(axis=(0, 1)) - moves.sum(axis=(2, 3)), 0.0)
    visits = unfinished[:, :, None] * rows_left_by_age(durations)
    visits[:, :, 0] += moves[..., 0].sum(axis=2)
    visits = visits.reshape(size, 2, longest, longest)
    lengths = np.zeros((size, 2, longest))
    for age in range(longest):
        lengths[:, :, age:] += visits[:, :, age, : longest - age]
    # Rounding must not give a count to a length that the law rules out.
    return lengths[:, 0] * (durations > 0), lengths[:, 1] * (long_run_rows_left(durations) > 0)
