"""Move a list of joint states one row on, a variable at a time, and go back over those moves.

Moving all M chains at once would multiply the list by L^M. Moving one multiplies it by L, after
which equal states are merged and the list is pruned. The stages of one row make a lattice, through
which smoothing, sampling and Viterbi's algorithm all run backward.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ...runtime.randomness import draw
from .stage_kernels import carry_back, follow, merge, score, spread

LEAST_WEIGHT = 1e-200
"""A state with a smaller share of the weight is dropped, which keeps products within a float."""


class Guide(Protocol):
    """Says how promising partly moved states are.

    A state has a place in each of D tables, and its promise is the product of the values there.

    Attributes
    ----------
    order : in which the variables move.
    shifts : (M, L, D) what each state of each variable adds to the places.
    """

    order: Sequence[int]
    shifts: np.ndarray

    def places(self, states: np.ndarray) -> np.ndarray:
        """Return the places (n, D) of states (n, M)."""

    def promises(self, moved: int) -> np.ndarray:
        """Return the tables (D, cells) for when the first `moved` variables have moved."""


class _Stage(NamedTuple):
    """One variable's move. States that differ only in that variable make one of G groups.

    Attributes
    ----------
    before : (n,) each state's cell, ``group * L + state``, before the move.
    weights : (G, L) the weights in those cells.
    after : the cells that were kept after it.
    """

    variable: int
    before: np.ndarray
    weights: np.ndarray
    after: np.ndarray


class Lattice:
    """The moves of weighted `states` (n, M) by each variable's matrix, keeping at most `room`.

    With `best`, a merged state takes the greatest of its weights in place of their sum. With
    `sparse`, the matrices are large and mostly zeros, so each state is moved by its own row.

    Attributes
    ----------
    states, weights : the predicted states, and their prior weights.
    kept : the share of the row's likelihood that survived the pruning, as the guide estimates it.
    pruned : whether any state was dropped.
    """

    def __init__(
        self,
        states: np.ndarray,
        weights: np.ndarray,
        matrices: Sequence[np.ndarray],
        guide: Guide,
        room: int,
        best: bool = False,
        sparse: bool = False,
    ) -> None:
        self._matrices = matrices
        self._guide = guide
        self._room = room
        self._best = best
        self._sparse = sparse
        self._stages: list[_Stage] = []
        self.kept = 1.0
        self.pruned = False

        # A joint state is known by its key, a sum of random codes. Two that differ agree once in
        # 2^64. So no stage need copy whole states, which are only written out at the end.
        shape = len(matrices), max(map(len, matrices))
        self._codes = np.random.default_rng(0).integers(1 << 64, size=shape, dtype=np.uint64)
        columns = states.T.astype(np.intp, order="C")
        keys = self._keys_of(columns)
        origins = np.arange(len(states))
        places = guide.places(states)
        slots = np.empty(_hash_slots(max(room, len(states))), dtype=np.int32)
        links = []
        for moved, variable in enumerate(guide.order, 1):
            size = len(matrices[variable])
            code = self._codes[variable, :size]
            old = columns[variable].take(origins)

            # Merge the states that differ only in this variable.
            keys = keys - code.take(old)
            before, members = np.empty((2, len(old)), dtype=np.intp)
            groups = merge(keys, old, size, slots[: _hash_slots(len(old))], before, members)
            table = np.zeros((groups, size))
            table.ravel()[before] = weights

            # Move it, and keep the most promising states.
            weights = self._move(table, before, matrices[variable])
            after = self._prune(weights, moved, members, old, places)
            weights = weights.take(after)
            self._stages.append(_Stage(variable, before, table, after))

            earlier = keys, origins, places
            keys = np.empty(len(after), keys.dtype)
            origins = np.empty(len(after), origins.dtype)
            places = np.empty((len(after), places.shape[1]), places.dtype)
            links.append(np.empty((2, len(after)), dtype=np.intp))
            moves = code, guide.shifts[variable]
            follow(after, members, old, moves, earlier, (keys, origins, places), links[-1])
        self.weights = weights
        self.states = _trace_states(guide.order, links, states.dtype)
        self._keys = keys

    def find(self, states: np.ndarray) -> np.ndarray:
        """Return the place of each state (n, M) among the predicted ones, or -1 if it has none."""
        keys = self._keys_of(states.T)
        order = np.argsort(self._keys)
        places = order.take(np.searchsorted(self._keys, keys, sorter=order), mode="clip")
        return np.where(self._keys[places] == keys, places, -1)

    def _keys_of(self, columns: np.ndarray) -> np.ndarray:
        """Return the key of each joint state, given a row of state indices for each variable."""
        return np.take_along_axis(self._codes, columns, axis=1).sum(axis=0, dtype=np.uint64)

    def _move(self, table: np.ndarray, before: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """Return the weights (G, L) after one variable has moved."""
        if self._best or self._sparse:
            moved = np.zeros(table.shape)
            spread(table, before, np.ascontiguousarray(matrix), self._best, moved)
            return moved
        return table @ matrix

    def _prune(
        self,
        weights: np.ndarray,
        moved: int,
        members: np.ndarray,
        old: np.ndarray,
        places: np.ndarray,
    ) -> np.ndarray:
        """Return the cells of `weights` to keep once `moved` variables have moved."""
        possible = weights > LEAST_WEIGHT
        if np.count_nonzero(possible) <= self._room:
            return np.flatnonzero(possible)
        shifts = self._guide.shifts[self._guide.order[moved - 1]]
        scores: np.ndarray = np.empty(weights.shape)
        score(weights, members, old, places, shifts, self._guide.promises(moved), scores)
        if not scores.max() > LEAST_WEIGHT:
            # No state shows any promise, so the prior weights decide.
            scores = weights
        scores = scores.ravel()
        if self._sparse:
            # Nearly all the cells are 0, and so many ties would make the selection slow.
            cells = np.flatnonzero(possible)
            after = cells[np.argpartition(scores.take(cells), -self._room)[-self._room :]]
        else:
            after = np.argpartition(scores, -self._room)[-self._room :]
            after = after[possible.take(after)]
        self.pruned = True
        self.kept *= min(scores.take(after).sum() / scores.sum(), 1.0)
        return after

    def back(self, ratios: np.ndarray, counts: Sequence[np.ndarray]) -> np.ndarray:
        """Carry back the predicted states' smoothed weights over their prior ones.

        Return that ratio for the states before the move. Each variable's expected moves are added
        to its matrix in `counts`.
        """
        for variable, before, weights, after in reversed(self._stages):
            matrix = self._matrices[variable]
            later = np.zeros(weights.shape)
            later.ravel()[after] = ratios
            if self._sparse:
                ratios = np.zeros(len(before))
                carry_back(weights, before, matrix, later, counts[variable], ratios)
            else:
                counts[variable][:] += matrix * (weights.T @ later)
                ratios = (later @ matrix.T).take(before)
        return ratios

    def predecessors(self, chosen: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        """Return the states that some predicted ones came from: drawn, or else the likeliest."""
        for variable, before, weights, after in reversed(self._stages):
            group, new = np.divmod(after[chosen], weights.shape[1])
            ways = weights[group] * self._matrices[variable].T[new]
            state_in = np.empty(weights.size, dtype=np.intp)
            state_in[before] = np.arange(len(before))
            old = ways.argmax(axis=1) if rng is None else draw(ways, rng)
            chosen = state_in[group * weights.shape[1] + old]
        return chosen


def _hash_slots(states: int) -> int:
    """Return a power of two at which a hash table of so many states is under a quarter full."""
    return 4 << states.bit_length()


def _trace_states(order: Sequence[int], links: list[np.ndarray], dtype: np.dtype) -> np.ndarray:
    """Return the last stage's states (n, M), from each stage's parents and new states (2, n)."""
    count = links[-1].shape[1]
    columns = np.empty((len(order), count), dtype)
    at = np.arange(count)
    for variable, (parents, new) in zip(order[::-1], links[::-1], strict=True):
        columns[variable] = new.take(at)
        at = parents.take(at)
    return columns.T
