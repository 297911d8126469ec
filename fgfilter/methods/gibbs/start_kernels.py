"""Kernels that rule states out, give a run its first paths, and check that those are possible."""

from __future__ import annotations

import math

import numpy as np

from ...chains.link_kernels import TABLE, Links
from ...runtime.jit import compiled, inlined
from .arrays import Evidence, Position, Wiring
from .kernels import chance, move_row, pick, shift

_MOST_STRIKES = 36
"""More would double a penalty until it swallowed the digits of the other logarithms."""


@inlined
def _is_allowed(links: Links, allowed: np.ndarray, chain: int, state: int, time: int) -> bool:
    """Whether a state is allowed, in any of its phases."""
    phases = links.sizes[chain] // links.state_counts[chain]
    first = links.law_starts[chain] + state * phases
    for place in range(first, first + phases):  # noqa: SIM110  numba compiles no generator.
        if allowed[place, time]:
            return True
    return False


@inlined
def _is_reachable(
    links: Links, wiring: Wiring, evidence: Evidence, chain: int, time: int, after: int
) -> bool:
    """Whether some allowed states of a chain and its parents, one time before, lead to a state."""
    allowed = evidence.allowed
    base = evidence.moves[move_row(evidence, time)]
    first_link = links.parent_starts[chain]
    end = links.parent_starts[chain + 1]
    for before in range(links.sizes[chain]):
        if not allowed[links.law_starts[chain] + before, time - 1]:
            continue
        if links.rule[chain] == TABLE:
            for pressure in range(0, links.own_stride[chain], links.sizes[chain]):
                possible = chance(links, wiring, base, chain, before, after, pressure) > 0
                for link in range(first_link, end if possible else first_link):
                    parent = links.parent[link]
                    state = pressure // links.stride[link] % links.state_counts[parent]
                    possible = possible and _is_allowed(links, allowed, parent, state, time - 1)
                if possible:
                    return True
            continue
        # A contagion's move is likeliest under the least pressure or under the most.
        least = 0
        most = 0
        for link in range(first_link, end):
            parent = links.parent[link]
            can_spare = False
            can_transmit = False
            for state in range(links.sizes[parent]):
                if allowed[links.law_starts[parent] + state, time - 1]:
                    transmits = wiring.signals[wiring.signal_of[link], state] > 0
                    can_spare = can_spare or not transmits
                    can_transmit = can_transmit or transmits
            least += 0 if can_spare else wiring.weight[link]
            most += wiring.weight[link] if can_transmit else 0
        for pressure in (least, most):
            if chance(links, wiring, base, chain, before, after, pressure) > 0:
                return True
    return False


@inlined
def _is_explained(links: Links, wiring: Wiring, evidence: Evidence, factor: int, time: int) -> bool:
    """Whether allowed states pick a possible cell. A sum is only held between its bounds."""
    allowed = evidence.allowed
    table = evidence.tables[wiring.cell_starts[factor] : wiring.cell_starts[factor + 1]]
    slots = range(wiring.scope_starts[factor], wiring.scope_starts[factor + 1])
    lowest = 0
    highest = 0
    for slot in slots:
        chain = wiring.slot_chain[slot]
        low = links.state_counts[chain]
        high = 0
        for state in range(links.state_counts[chain]):
            if _is_allowed(links, allowed, chain, state, time):
                low = min(low, state)
                high = state
        lowest += low * wiring.slot_stride[slot]
        highest += high * wiring.slot_stride[slot]
    for cell in range(lowest, highest + 1):
        possible = table[cell, time] > -math.inf
        if possible and not wiring.summed[factor]:
            for slot in slots:
                chain = wiring.slot_chain[slot]
                state = cell // wiring.slot_stride[slot] % links.state_counts[chain]
                possible = possible and _is_allowed(links, allowed, chain, state, time)
        if possible:
            return True
    return False


@compiled
def rule_out(
    links: Links, wiring: Wiring, evidence: Evidence, low: int, high: int
) -> tuple[int, int]:
    """Clear from `allowed` the states, at some times, that no path can reach or no factor explains.

    What remains may still be impossible. If nothing remains, return the time and the culprit: a
    chain's number, or M plus a factor's. Otherwise return -1 twice.
    """
    allowed = evidence.allowed
    count = len(links.sizes)
    for time in range(low, high):
        for chain in range(count):
            remains = False
            for state in range(links.sizes[chain]):
                place = links.law_starts[chain] + state
                if allowed[place, time]:
                    allowed[place, time] = _is_reachable(
                        links, wiring, evidence, chain, time, state
                    )
                remains = remains or allowed[place, time]
            if not remains:
                return time, chain
        for factor in range(len(wiring.summed)):
            if not _is_explained(links, wiring, evidence, factor, time):
                return time, count + factor
            slot = wiring.scope_starts[factor]
            if wiring.scope_starts[factor + 1] == slot + 1:
                chain = wiring.slot_chain[slot]
                start = links.law_starts[chain]
                for place in range(start, start + links.sizes[chain]):
                    cell = wiring.cell_starts[factor] + links.state_of[place]
                    if evidence.tables[cell, time] == -math.inf:
                        allowed[place, time] = False
    return -1, -1


@compiled
def place_paths(
    links: Links, wiring: Wiring, position: Position, paths: np.ndarray, low: int, high: int
) -> None:
    """Give some chains their `paths` (M, k) at the first k times."""
    for chain in range(low, high):
        for time in range(paths.shape[1]):
            if paths[chain, time] != position.paths[chain, time]:
                shift(links, wiring, position, chain, time, paths[chain, time])


@compiled
def extend_paths(
    links: Links,
    wiring: Wiring,
    evidence: Evidence,
    position: Position,
    first: int,
    uniforms: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Draw the times from `first` on, one for each row of `uniforms`, by the chains' own moves.

    Only allowed states are drawn, even where no move leads to one. `weights` (L,) is scratch.
    """
    for time in range(first, first + len(uniforms)):
        for chain in range(len(links.sizes)):
            start = links.law_starts[chain]
            size = links.sizes[chain]
            total = 0.0
            for state in range(size):
                if time == 0:
                    weight = evidence.initial[start + state]
                else:
                    before = position.paths[chain, time - 1]
                    pressure = position.pressure[chain, time - 1]
                    base = evidence.moves[move_row(evidence, time)]
                    weight = chance(links, wiring, base, chain, before, state, pressure)
                weights[state] = max(weight, 1e-300) * evidence.allowed[start + state, time]
                total += weights[state]
            state = pick(weights, size, total * uniforms[time - first, chain])
            if state != position.paths[chain, time]:
                shift(links, wiring, position, chain, time, state)


@compiled
def audit(
    links: Links,
    wiring: Wiring,
    evidence: Evidence,
    position: Position,
    faults: np.ndarray,
    low: int,
    high: int,
) -> float:
    """Return the log density of some *owners*: the M chains' paths, then the factors' values.

    `faults` (M + F,) takes the last time at which each has probability 0, or -1. If the position
    counts strikes, every such time gets one more.
    """
    paths, pressure, cells, strikes = position
    count = len(paths)
    total = 0.0
    for owner in range(low, high):
        faults[owner] = -1
        for time in range(paths.shape[1]):
            if owner >= count:
                factor = owner - count
                log = evidence.tables[wiring.cell_starts[factor] + cells[factor, time], time]
            elif time == 0:
                log = np.log(evidence.initial[links.law_starts[owner] + paths[owner, 0]])
            else:
                base = evidence.moves[move_row(evidence, time)]
                before = paths[owner, time - 1]
                after = paths[owner, time]
                log = np.log(
                    chance(links, wiring, base, owner, before, after, pressure[owner, time - 1])
                )
            total += log
            if log == -math.inf:
                faults[owner] = time
                if len(strikes) > 0:
                    strikes[owner, time] = min(strikes[owner, time] + 1, _MOST_STRIKES)
    return total
