"""Coordinate ascent on a product of chains: the kernels of the variational smoothers.

Each variable is a block. `beliefs` is (T + 1, cells), with X_0 in row 0. `tables` is
(T, cells), and holds finite log-likelihoods. Where states have phases, `beliefs` count every phase,
and the tables are weighed by beliefs and a structure that have only the states.
"""

from __future__ import annotations

import math

import numpy as np

from ..runtime.coding import IMPOSSIBLE
from ..runtime.jit import compiled
from .flat_structure import FlatStructure
from .known_states import UNKNOWN


def scratch_for(flat: FlatStructure) -> np.ndarray:
    """Return room for the weights of any one table."""
    return np.empty(np.diff(flat.table_starts).max(initial=1))


@compiled
def _weigh(
    flat: FlatStructure, factor: int, skip: int, belief: np.ndarray, weights: np.ndarray
) -> int:
    """Write the law over a factor's table, with variable `skip` held in its first state.

    Return how far the cells move for each further state of that variable.
    """
    starts = flat.belief_starts
    summed = flat.summed[factor]
    weights[0] = 1.0
    length = 1
    stride = 1
    for at in range(flat.scope_starts[factor + 1] - 1, flat.scope_starts[factor] - 1, -1):
        variable = flat.scopes[at]
        law = belief[starts[variable] : starts[variable + 1]]
        step = 1 if summed else length
        grown = length + step * (len(law) - 1)
        weights[length:grown] = 0.0
        if variable == skip:
            stride = step
        else:
            for cell in range(length - 1, -1, -1):
                weight = weights[cell]
                weights[cell] = weight * law[0]
                for state in range(1, len(law)):
                    weights[cell + step * state] += weight * law[state]
        length = grown
    return stride


@compiled
def expected_log(
    flat: FlatStructure, tables: np.ndarray, beliefs: np.ndarray, weights: np.ndarray, total: float
) -> float:
    """Return `total` plus the expectation of the sum of all tables."""
    for time in range(len(tables)):
        for factor in range(len(flat.summed)):
            _weigh(flat, factor, -1, beliefs[time + 1], weights)
            table = tables[time, flat.table_starts[factor] : flat.table_starts[factor + 1]]
            for cell in range(len(table)):
                total += weights[cell] * table[cell]
    return total


@compiled
def _field(
    flat: FlatStructure,
    variable: int,
    tables: np.ndarray,
    beliefs: np.ndarray,
    weights: np.ndarray,
    field: np.ndarray,
) -> None:
    """Write the expected log-likelihood of each of a variable's states, with maximum 0."""
    size = flat.belief_starts[variable + 1] - flat.belief_starts[variable]
    low = flat.touching_starts[variable]
    high = flat.touching_starts[variable + 1]
    field[0] = 0.0
    for time in range(len(tables)):
        logs = field[time + 1]
        logs[:] = 0.0
        for factor in flat.touching[low:high]:
            stride = _weigh(flat, factor, variable, beliefs[time + 1], weights)
            table = tables[time, flat.table_starts[factor] : flat.table_starts[factor + 1]]
            for state in range(size):
                for cell in range(len(table) - stride * (size - 1)):
                    logs[state] += weights[cell] * table[cell + stride * state]
        peak = max(logs)
        for state in range(size):
            logs[state] -= peak


@compiled
def _soften(prior: np.ndarray, logs: np.ndarray, law: np.ndarray) -> float:
    """Write the law proportional to exp(prior + logs), and return the logarithm of its total."""
    peak = -math.inf
    total = 0.0
    for state in range(len(law)):
        peak = max(peak, prior[state] + logs[state])
    for state in range(len(law)):
        law[state] = math.exp(prior[state] + logs[state] - peak)
        total += law[state]
    for state in range(len(law)):
        law[state] /= total
    return peak + math.log(total)


@compiled
def _whole_chain(
    initial: np.ndarray,
    moves: np.ndarray,
    field: np.ndarray,
    kernels: np.ndarray,
    laws: np.ndarray,
    counts: np.ndarray,
) -> float:
    """Give a chain its posterior under a field, and return minus its divergence from the prior."""
    size = len(initial)
    ahead = kernels[0, :size]
    ahead[:] = 0.0
    for time in range(len(field) - 1, -1, -1):
        for state in range(size):
            laws[time, state] = ahead[state] + field[time, state]
        for state in range(size if time else 0):
            row = slice(state * size, (state + 1) * size)
            ahead[state] = _soften(
                moves[(time - 1) % len(moves), row], laws[time], kernels[time, row]
            )
    total = _soften(initial, laws[0], laws[0])
    for time in range(1, len(field)):
        for state in range(size):
            laws[time, state] = 0.0
            for before in range(size):
                flow = laws[time - 1, before] * kernels[time, before * size + state]
                laws[time, state] += flow
                counts[(time - 1) % len(counts), before * size + state] += flow
            total -= laws[time, state] * field[time, state]
    return total


@compiled
def _each_time(
    initial: np.ndarray, moves: np.ndarray, field: np.ndarray, laws: np.ndarray, counts: np.ndarray
) -> float:
    """Update a chain's independent laws in turn, and return minus their divergence."""
    size = len(initial)
    total = 0.0
    for time in range(len(field)):
        past = field[0]
        counted = counts[(time - 1) % len(counts)]
        into = moves[(time - 1) % len(moves)]
        out = moves[time % len(moves)]
        for state in range(size):
            past[state] = 0.0 if time else initial[state]
            laws[time, state] = field[time, state] if time else 0.0
            for other in range(size):
                if time:
                    past[state] += laws[time - 1, other] * into[other * size + state]
                if time + 1 < len(field):
                    laws[time, state] += out[state * size + other] * laws[time + 1, other]
        _soften(past, laws[time], laws[time])
        for state in range(size):
            weight = laws[time, state]
            if weight > 0:
                total += weight * (past[state] - math.log(weight))
                for other in range(size if time else 0):
                    counted[other * size + state] += laws[time - 1, other] * weight
    return total


@compiled
def _to_phases(by_state: np.ndarray, known: np.ndarray, field: np.ndarray) -> None:
    """Give each phase the field of its state, and rule out all but the `known` states (T,)."""
    phases = field.shape[1] // by_state.shape[1]
    field[0] = 0.0
    for time in range(1, len(field)):
        given = known[time - 1] if len(known) else UNKNOWN
        for cell in range(field.shape[1]):
            state = cell // phases
            ruled_out = given != UNKNOWN and given != state
            field[time, cell] = IMPOSSIBLE if ruled_out else by_state[time, state]


@compiled
def _to_states(laws: np.ndarray, by_state: np.ndarray) -> None:
    """Sum the phases out of a chain's laws. With one phase, the two may be the same array."""
    phases = laws.shape[1] // by_state.shape[1]
    for time in range(len(laws)):
        for state in range(by_state.shape[1]):
            total = 0.0
            for cell in range(state * phases, (state + 1) * phases):
                total += laws[time, cell]
            by_state[time, state] = total


@compiled
def sweep(
    flat: FlatStructure,
    seen: tuple[FlatStructure, np.ndarray, np.ndarray],
    chains: tuple[np.ndarray, np.ndarray],
    tables: np.ndarray,
    beliefs: np.ndarray,
    fields: np.ndarray,
    counts: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray],
    structured: bool,
    low: int,
    high: int,
    total: float,
) -> float:
    """Update chains `low` up to `high`, and return `total` less their divergence from the prior.

    `chains` holds the logarithms of the initial laws and the transitions, `fields` takes each
    chain's log-evidence, and `counts` its expected transitions. The transitions and the counts have
    a row for each time, or one for all. `scratch` is room for the weights of a table,
    and for (T + 1, L * L) moves.

    `seen` holds the structure and the beliefs without phases, and the known states (T, M) that the
    transitions do not already enforce, or no rows.
    """
    plain, plain_beliefs, known = seen
    weights, kernels = scratch
    for variable in range(low, high):
        states = slice(flat.belief_starts[variable], flat.belief_starts[variable + 1])
        first = flat.transition_starts[variable]
        pairs = slice(first, first + flat.sizes[variable] ** 2)
        initial = chains[0][states]
        moves = chains[1][:, pairs]
        laws = beliefs[:, states]
        field = fields[:, states]
        by_state = plain_beliefs[
            :, plain.belief_starts[variable] : plain.belief_starts[variable + 1]
        ]
        state_field = kernels[:, : by_state.shape[1]]  # That room is free until the chain moves.
        _field(plain, variable, tables, plain_beliefs, weights, state_field)
        _to_phases(state_field, known[:, variable], field)
        # One phase all but fixes the next, so with independent rows a chain could never change.
        if structured or laws.shape[1] > by_state.shape[1]:
            total += _whole_chain(initial, moves, field, kernels, laws, counts[:, pairs])
        else:
            total += _each_time(initial, moves, field, laws, counts[:, pairs])
        _to_states(laws, by_state)
    return total
