"""Kernels that turn samples into laws: over the runs, and over the factors' tables."""

from __future__ import annotations

import numpy as np

from ...chains.link_kernels import Links
from ...runtime.jit import compiled
from .arrays import Wiring


@compiled
def absorb(
    marginals: np.ndarray, count: int, mean: np.ndarray, squares: np.ndarray, low: int, high: int
) -> None:
    """Take some chains of a run's marginals (M, k, L) into the mean (k, M, L) of `count` runs.

    `squares` is the sum of squared deviations from that mean, kept by Welford's method.
    """
    for chain in range(low, high):
        for time in range(marginals.shape[1]):
            for state in range(marginals.shape[2]):
                value = marginals[chain, time, state]
                step = value - mean[time, chain, state]
                mean[time, chain, state] += step / count
                squares[time, chain, state] += step * step * (count - 1) / count


@compiled
def count_cells(links: Links, wiring: Wiring, states: np.ndarray, counts: np.ndarray) -> None:
    """Add 1 to the cell (table cells,) of each table that each joint state (n, M) picks."""
    for row in range(len(states)):
        for factor in range(len(wiring.summed)):
            cell = wiring.cell_starts[factor]
            for slot in range(wiring.scope_starts[factor], wiring.scope_starts[factor + 1]):
                chain = wiring.slot_chain[slot]
                state = links.state_of[links.law_starts[chain] + states[row, chain]]
                cell += wiring.slot_stride[slot] * state
            counts[cell] += 1.0


@compiled
def add_table_laws(
    links: Links, wiring: Wiring, laws: np.ndarray, totals: np.ndarray, room: np.ndarray
) -> None:
    """Add the law over every table, under each of some rows of independent chains' `laws`.

    `room` is scratch as long as the longest table.
    """
    for row in range(len(laws)):
        for factor in range(len(wiring.summed)):
            room[0] = 1.0
            length = 1
            for slot in range(wiring.scope_starts[factor], wiring.scope_starts[factor + 1]):
                chain = wiring.slot_chain[slot]
                size = links.state_counts[chain]
                state_of = links.state_of[links.law_starts[chain] :]
                law = laws[row, links.law_starts[chain] :]
                # One more variable takes cell c to c + state in a sum, or else to c L + state.
                radix = 1 if wiring.summed[factor] else size
                longer = (length - 1) * radix + size
                for cell in range(length, longer):
                    room[cell] = 0.0
                for cell in range(length - 1, -1, -1):
                    weight = room[cell]
                    room[cell] = 0.0
                    for state in range(links.sizes[chain]):
                        room[cell * radix + state_of[state]] += weight * law[state]
                length = longer
            for cell in range(length):
                totals[wiring.cell_starts[factor] + cell] += room[cell]
