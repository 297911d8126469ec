"""The flat arrays that the sampler's kernels read and write.

Time runs along the last axis, so that one chain's path lies together in memory. Time 0 is X_0, and
time t is the row at position t - 1.
"""

from __future__ import annotations

from itertools import chain
from typing import NamedTuple

import numpy as np

from ...chains.coupling import for_each_phase
from ...chains.link_kernels import TABLE, Links
from ...graphs.structure import Structure
from ...runtime.limits import require_memory

STATE = np.int16
"""The type of a state's index in a path."""

_CERTAIN_HAZARD = 699.0
"""Nothing escapes this hazard, which is just under what `Links` gives to a rate of 1."""


class Wiring(NamedTuple):
    """How a chain's state reaches its children and its factors.

    A chain's *pressure* is all that its move needs of its parents: their total hazard, or their
    place in its table. It is a whole number, so that adding and taking away leave no residue.

    Attributes
    ----------
    weight, signals, signal_of : a parent in state s adds ``weight[e] * signals[signal_of[e], s]``
        to the pressure along link e.
    unit : the hazard that a pressure of 1 stands for.
    certain : the least pressure that nothing escapes.
    escapable : (M,) whether a chain catches a contagion whose pressure is never `certain`.
    cell_starts : (F + 1,) where each factor's table begins.
    summed : (F,) whether it is indexed by the sum of the states.
    scope_starts : (F + 1,) where each factor's *slots* begin. It has one for each variable.
    slot_chain, slot_factor, slot_stride : each slot's two ends, and its step in the table.
    slot_starts, slots : (M + 1,) and the slots of each chain, end to end.
    """

    weight: np.ndarray
    signals: np.ndarray
    signal_of: np.ndarray
    unit: float
    certain: int
    escapable: np.ndarray
    cell_starts: np.ndarray
    summed: np.ndarray
    scope_starts: np.ndarray
    slot_chain: np.ndarray
    slot_factor: np.ndarray
    slot_stride: np.ndarray
    slot_starts: np.ndarray
    slots: np.ndarray


class Evidence(NamedTuple):
    """What T rows say, and the laws that they are weighed against.

    Attributes
    ----------
    initial : the laws at time 0, end to end.
    moves : (T or 1, cells) the base matrices into each row.
    tables : (table cells, T + 1) log-likelihoods, which are 0 at time 0.
    allowed : (states of all chains, T + 1) False where a state is known to be impossible.
    """

    initial: np.ndarray
    moves: np.ndarray
    tables: np.ndarray
    allowed: np.ndarray


class Position(NamedTuple):
    """Where a run stands.

    Attributes
    ----------
    paths : (M, T + 1) the states.
    pressure : (M, T + 1) what each chain's parents put on its move out of each time.
    cells : (F, T + 1) the cell of each factor's table that the states pick.
    strikes : (M + F, T + 1) how often each move, then each factor, was found to have probability 0.
        It has no rows unless the run is still looking for possible paths.
    """

    paths: np.ndarray
    pressure: np.ndarray
    cells: np.ndarray
    strikes: np.ndarray


class Scratch(NamedTuple):
    """Room for the work on one chain, of at most L states.

    Attributes
    ----------
    logs : (T + 1, L) the log-evidence that the factors and the children give.
    escaped : (T + 1,) the hazard that children escaped, if the chain was infectious.
    matrix : (L, L) the moves into one time.
    back, totals : (T + 1, L, L) given each state, the weight of each one before; and their sums.
    laws : (T + 1, L) the filtered laws, and then the smoothed ones.
    drawn : (T + 1,) the new path.
    """

    logs: np.ndarray
    escaped: np.ndarray
    matrix: np.ndarray
    back: np.ndarray
    totals: np.ndarray
    laws: np.ndarray
    drawn: np.ndarray


def new_scratch(times: int, states: int) -> Scratch:
    """Return room for a chain with this many times and states."""
    what = f"A path of {times:,} rows through {states:,} states or phases"
    require_memory(times * states**2, what, "Use fewer rows at a time, or shorter durations.")
    return Scratch(
        logs=np.zeros((times, states)),
        escaped=np.zeros(times),
        matrix=np.zeros((states, states)),
        back=np.zeros((times, states, states)),
        totals=np.zeros((times, states)),
        laws=np.zeros((times, states)),
        drawn=np.zeros(times, np.int64),
    )


def wire(links: Links, structure: Structure) -> Wiring:
    """Return the wiring of a model."""
    count = len(links.sizes)
    states = int(links.sizes.max())
    tabled = links.rule[links.child] == TABLE
    hazard = np.where(tabled, 0.0, links.hazard)
    most_hazard = np.bincount(links.child, hazard, count)
    unit = max(float(most_hazard.max()), _CERTAIN_HAZARD) / 2**61
    # The last signals are the states themselves, which a table reads.
    phases = (links.sizes // links.state_counts)[links.parent]
    as_states, state_signal = for_each_phase(
        np.arange(states)[None], np.zeros_like(phases), phases, states
    )
    contagious = len(links.infectious)
    signals = np.zeros((contagious + len(as_states), states), np.int64)
    signals[:contagious, : links.infectious.shape[1]] = links.infectious[:, :states]
    signals[contagious:] = as_states

    widths = np.fromiter(map(len, structure.scopes), np.int64)
    scope_starts = np.append(0, widths.cumsum())
    slot_chain = np.fromiter(chain.from_iterable(structure.scopes), np.int64)
    summed = np.array(structure.summed, dtype=bool)
    slot_stride = np.ones(len(slot_chain), np.int64)
    for width in np.unique(widths[~summed]):
        slots = scope_starts[:-1][~summed & (widths == width), None] + np.arange(width)
        later_sizes = links.state_counts[slot_chain[slots[:, :0:-1]]]
        slot_stride[slots[:, :-1]] = later_sizes.cumprod(axis=1)[:, ::-1]

    return Wiring(
        weight=np.where(tabled, links.stride, np.ceil(hazard / unit).astype(np.int64)),
        signals=signals,
        signal_of=np.where(tabled, contagious + state_signal, links.infectious_of).astype(np.int64),
        unit=unit,
        certain=int(_CERTAIN_HAZARD / unit),
        escapable=(links.rule != TABLE) & (most_hazard < _CERTAIN_HAZARD - 1),
        cell_starts=structure.table_starts,
        summed=summed,
        scope_starts=scope_starts,
        slot_chain=slot_chain,
        slot_factor=np.repeat(np.arange(len(widths)), widths),
        slot_stride=slot_stride,
        slot_starts=np.append(0, np.bincount(slot_chain, minlength=count).cumsum()),
        slots=np.argsort(slot_chain, kind="stable"),
    )
