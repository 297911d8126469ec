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
from .stage_kernels import follow, merge, score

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

    With `best`, a merged state takes the greatest of its weights in place of their sum.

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
    ) -> None:
        self._matrices, self._stages, self.kept, self.pruned = matrices, list[_Stage](), 1.0, False
        # A joint state is known by a sum of random codes. Two that differ agree once in 2^64.
        shape = len(matrices), max(map(len, matrices))
        codes = np.random.default_rng(0).integers(1 << 64, size=shape, dtype=np.uint64)
        columns = states.T.astype(np.intp, order="C")
        keys = np.take_along_axis(codes, columns, axis=1).sum(axis=0, dtype=np.uint64)
        origins, places, parents = np.arange(len(states)), guide.places(states), []
        slots = np.empty(4 << max(room, len(states)).bit_length(), dtype=np.int32)
        for moved, variable in enumerate(guide.order, 1):
            matrix, code, shifts = matrices[variable], codes[variable], guide.shifts[variable]
            size, old = len(matrix), columns[variable].take(origins)
            keys, (before, members) = keys - code.take(old), np.empty((2, len(old)), dtype=np.intp)
            groups = merge(keys, old, size, slots[: 4 << len(old).bit_length()], before, members)
            table = np.zeros((groups, size))
            table.ravel()[before] = weights
            weights = (table[:, :, None] * matrix).max(axis=1) if best else table @ matrix
            possible = weights > LEAST_WEIGHT
            if np.count_nonzero(possible) > room:
                scores = np.empty(weights.shape)
                score(weights, members, old, places, shifts, guide.promises(moved), scores)
                scores = (scores if scores.max() > LEAST_WEIGHT else weights).ravel()
                after = np.argpartition(scores, -room)[-room:]
                after = after[possible.take(after)]
                self.pruned = True
                self.kept *= min(scores.take(after).sum() / scores.sum(), 1.0)
            else:
                after = np.flatnonzero(possible)
            self._stages.append(_Stage(variable, before, table, after))
            given, count = (keys, origins, places), len(after)
            keys, origins, places = (np.empty((count, *own.shape[1:]), own.dtype) for own in given)
            parents.append(np.empty((2, count), dtype=np.intp))
            made = keys, origins, places
            follow(after, members, old, (code[:size], shifts), given, made, parents[-1])
            weights = weights.take(after)
        self.weights, found = weights, np.empty((len(matrices), len(weights)), states.dtype)
        at = np.arange(len(weights))
        for variable, (parent, new) in zip(guide.order[::-1], parents[::-1], strict=True):
            found[variable], at = new.take(at), parent.take(at)
        self.states = found.T

    def back(self, ratios: np.ndarray, counts: Sequence[np.ndarray]) -> np.ndarray:
        """Carry back the predicted states' smoothed weights over their prior ones.

        Return that ratio for the states before the move. Each variable's expected moves are added
        to its matrix in `counts`.
        """
        for variable, before, weights, after in reversed(self._stages):
            later, matrix = np.zeros(weights.shape), self._matrices[variable]
            later.ravel()[after] = ratios
            counts[variable][:] += matrix * (weights.T @ later)
            ratios = (later @ matrix.T).take(before)
        return ratios

    def sources(self, chosen: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        """Return the states that some predicted ones came from: drawn, or else the likeliest."""
        for variable, before, weights, after in reversed(self._stages):
            group, new = np.divmod(after[chosen], weights.shape[1])
            ways = weights[group] * self._matrices[variable].T[new]
            state_in = np.empty(weights.size, dtype=np.intp)
            state_in[before] = np.arange(len(before))
            old = ways.argmax(axis=1) if rng is None else draw(ways, rng)
            chosen = state_in[group * weights.shape[1] + old]
        return chosen
