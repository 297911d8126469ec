"""How a chain's move follows from its parents' states, on flat arrays that kernels can read.

A *link* joins a parent to its child. Under a contagion, each infectious parent transmits on its
own, so the child escapes with probability exp(-H), where H is the sum of their links' hazards.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..runtime.jit import compiled

PLAIN, CONTAGION, TABLE = range(3)
"""The rules by which a chain may move."""


class Links(NamedTuple):
    """The E links among M chains, sorted by child, and the rule of each chain.

    Attributes
    ----------
    sizes, law_starts, matrix_starts : (M,) as in `Layout`.
    state_counts, state_of : (M,) each chain's states without their phases, and, laid out as the
        laws, the state that each phase belongs to. Children and factors see only those states.
    rule : (M,) `PLAIN`, `CONTAGION` or `TABLE`.
    parent_starts : (M + 1,) where the links into each chain begin.
    parent, child : (E,) the ends of each link.
    child_starts, child_links : (M + 1,) and (E,) the links out of each chain.
    hazard : (E,) minus the logarithm of the chance that an infectious parent does not transmit.
    infectious, infectious_of : (K, L) sets of states, and (E,) the set in which a parent transmits.
        Those of a parent that has phases hold every phase of the states.
    infection : laid out as the laws, the state to which a transmission sends each state, or -1.
    tables, table_starts : every table, flattened, and (M,) where each chain's begins.
    own_stride, stride : (M,) and (E,) the step in a table for the chain's state and each parent's.
    """

    sizes: np.ndarray
    law_starts: np.ndarray
    matrix_starts: np.ndarray
    state_counts: np.ndarray
    state_of: np.ndarray
    rule: np.ndarray
    parent_starts: np.ndarray
    parent: np.ndarray
    child: np.ndarray
    child_starts: np.ndarray
    child_links: np.ndarray
    hazard: np.ndarray
    infectious: np.ndarray
    infectious_of: np.ndarray
    infection: np.ndarray
    tables: np.ndarray
    table_starts: np.ndarray
    own_stride: np.ndarray
    stride: np.ndarray


@compiled
def _table_row(links: Links, chain: int, previous: np.ndarray) -> int:
    """Return where, among the tables, the law of a chain's next state begins."""
    row = links.table_starts[chain] + previous[chain] * links.own_stride[chain]
    for link in range(links.parent_starts[chain], links.parent_starts[chain + 1]):
        parent = links.parent[link]
        row += links.stride[link] * links.state_of[links.law_starts[parent] + previous[parent]]
    return row


@compiled
def _total_hazard(links: Links, chain: int, previous: np.ndarray) -> float:
    total = 0.0
    for link in range(links.parent_starts[chain], links.parent_starts[chain + 1]):
        if links.infectious[links.infectious_of[link], previous[links.parent[link]]]:
            total += links.hazard[link]
    return total


@compiled
def move_law(
    links: Links, base: np.ndarray, chain: int, previous: np.ndarray, out: np.ndarray
) -> None:
    """Write the law of a chain's next state, given the base matrices and all the states (M,)."""
    size = links.sizes[chain]
    if links.rule[chain] == TABLE:
        row = _table_row(links, chain, previous)
        for state in range(size):
            out[state] = links.tables[row + state]
        return
    row = links.matrix_starts[chain] + previous[chain] * size
    target = links.infection[links.law_starts[chain] + previous[chain]]
    hazard = _total_hazard(links, chain, previous) if target >= 0 else 0.0
    escape = np.exp(-hazard)
    for state in range(size):
        out[state] = escape * base[row + state]
    if target >= 0:
        out[target] -= np.expm1(-hazard)


@compiled
def add_move(
    links: Links,
    base: np.ndarray,
    chain: int,
    previous: np.ndarray,
    state: int,
    weight: float,
    counts: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add a chain's move into a state to the statistics, shared out among its possible causes.

    `counts` (cells,) takes the moves that a base matrix made. `sums` holds the transmissions along
    each link, then the chances to transmit along each, and then the counts of the tables' entries.
    """
    count = len(links.parent)
    if links.rule[chain] == TABLE:
        sums[2 * count + _table_row(links, chain, previous) + state] += weight
        return
    cell = links.matrix_starts[chain] + previous[chain] * links.sizes[chain] + state
    target = links.infection[links.law_starts[chain] + previous[chain]]
    hazard = _total_hazard(links, chain, previous) if target >= 0 else 0.0
    # The chance of the move, where a transmission could have made it.
    chance = 0.0
    if state == target and hazard > 0:
        by_matrix = np.exp(-hazard) * base[cell]
        chance = by_matrix - np.expm1(-hazard)
        counts[cell] += weight * by_matrix / chance
    else:
        counts[cell] += weight
    if target < 0:
        return
    for link in range(links.parent_starts[chain], links.parent_starts[chain + 1]):
        if links.infectious[links.infectious_of[link], previous[links.parent[link]]]:
            sums[count + link] += weight
            if chance > 0:
                sums[link] -= weight * np.expm1(-links.hazard[link]) / chance


@compiled
def fill_next_laws(links: Links, base: np.ndarray, previous: np.ndarray, laws: np.ndarray) -> None:
    """Write every chain's next law, end to end, for each of some joint states (n, M)."""
    for row in range(len(previous)):
        for chain in range(len(links.sizes)):
            move_law(links, base, chain, previous[row], laws[row, links.law_starts[chain] :])
