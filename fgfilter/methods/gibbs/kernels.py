"""Redraw one chain's whole path, given the paths of all the others.

The chain is then an ordinary hidden Markov model: its parents give its matrices, and its factors
and its children's moves give its evidence. This is the individual forward filtering and backward
sampling of Touloupou, Finkenstädt and Spencer. A *visit* does it for one chain.

The passes are compiled apart for 2 and for 3 states, so that their inner loops are unrolled. They
learn the size from the length of the tuple `unrolled`, which is part of its type. () is any size.
"""

from __future__ import annotations

import math

import numpy as np

from ...chains.link_kernels import TABLE, Links, add_move
from ...runtime.jit import compiled, inlined
from .arrays import Evidence, Position, Scratch, Wiring

_TINY = 1e-150
"""A possible state with less weight than this sends the filter to log space."""

_FADED = 1e-20
"""The filter rescales its weights only when their sum is below this, since division is slow."""

_PENALTY = 8.0
"""While a run looks for possible paths, minus this stands for log 0. Each strike doubles it."""


@inlined
def chance(
    links: Links,
    wiring: Wiring,
    base: np.ndarray,
    chain: int,
    before: int,
    after: int,
    pressure: int,
) -> float:
    """Return the probability of one move under some pressure."""
    if links.rule[chain] == TABLE:
        row = links.table_starts[chain] + before * links.own_stride[chain] + pressure
        return links.tables[row + after]
    unforced = base[links.matrix_starts[chain] + before * links.sizes[chain] + after]
    target = links.infection[links.law_starts[chain] + before]
    if target < 0 or pressure == 0:
        return unforced
    if pressure >= wiring.certain:
        return 1.0 if after == target else 0.0
    hazard = pressure * wiring.unit
    if after == target:
        return unforced - math.expm1(-hazard) * (1.0 - unforced)
    return unforced * math.exp(-hazard)


@inlined
def move_row(evidence: Evidence, time: int) -> int:
    """Return which row of the base matrices holds the move into a time."""
    return min(time, len(evidence.moves)) - 1


@inlined
def pick(weights: np.ndarray, size: int, level: float) -> int:
    """Return the state at which the running sum of weights passes a level. Its weight is not 0."""
    picked = 0
    for state in range(size):
        if weights[state] > 0:
            picked = state
            level -= weights[state]
            if level < 0:
                break
    return picked


@inlined
def _log_zero(strikes: np.ndarray, owner: int, time: int) -> float:
    """Return what stands for log 0 in one move or factor."""
    if len(strikes) == 0:
        return -math.inf
    return -_PENALTY * (1 << np.int64(strikes[owner, time]))


@inlined
def _log(probability: float, strikes: np.ndarray, owner: int, time: int) -> float:
    if probability > 0:
        return math.log(probability)
    return _log_zero(strikes, owner, time)


@inlined
def _distance(
    sizes: np.ndarray, wiring: Wiring, tables: np.ndarray, factor: int, cell: int, time: int
) -> int:
    """Return how many steps lead from a cell to a possible one. That gives the search a slope."""
    start = wiring.cell_starts[factor]
    least = wiring.cell_starts[factor + 1] - start
    for other in range(start, wiring.cell_starts[factor + 1]):
        if tables[other, time] == -math.inf:
            continue
        steps = abs(other - cell)
        if not wiring.summed[factor]:
            steps = 0
            for slot in range(wiring.scope_starts[factor], wiring.scope_starts[factor + 1]):
                stride = wiring.slot_stride[slot]
                size = sizes[wiring.slot_chain[slot]]
                steps += (other - start) // stride % size != (cell - start) // stride % size
        least = min(least, steps)
    return least


@inlined
def _weigh_factors(
    links: Links,
    wiring: Wiring,
    evidence: Evidence,
    position: Position,
    chain: int,
    logs: np.ndarray,
) -> None:
    """Write the log-evidence that a chain's factors give each of its states."""
    path = position.paths[chain]
    size = links.sizes[chain]
    state_of = links.state_of[links.law_starts[chain] :]
    tables = evidence.tables
    searching = len(position.strikes) > 0
    for state in range(size):
        allowed = evidence.allowed[links.law_starts[chain] + state]
        for time in range(len(path)):
            logs[time, state] = 0.0 if allowed[time] else -math.inf
    for at in range(wiring.slot_starts[chain], wiring.slot_starts[chain + 1]):
        slot = wiring.slots[at]
        factor = wiring.slot_factor[slot]
        stride = wiring.slot_stride[slot]
        cells = position.cells[factor]
        start = wiring.cell_starts[factor]
        if wiring.scope_starts[factor + 1] == wiring.scope_starts[factor] + 1:
            # The cell is the chain's own state, and `allowed` already holds the table's zeros.
            for state in range(size):
                table = tables[start + state_of[state]]
                for time in range(len(path)):
                    logs[time, state] += table[time]
            continue
        for time in range(1, len(path)):
            first = start + cells[time] - stride * state_of[path[time]]
            for state in range(size):
                cell = first + stride * state_of[state]
                log = tables[cell, time]
                if searching and log == -math.inf:
                    log = _log_zero(position.strikes, len(links.sizes) + factor, time)
                    log *= _distance(links.state_counts, wiring, tables, factor, cell, time)
                logs[time, state] += log


@inlined
def _weigh_children(
    links: Links,
    wiring: Wiring,
    evidence: Evidence,
    position: Position,
    chain: int,
    scratch: Scratch,
) -> None:
    """Add the log-evidence that the moves of a chain's children give each of its states."""
    path = position.paths[chain]
    size = links.sizes[chain]
    logs = scratch.logs
    escaped = scratch.escaped
    end = links.child_starts[chain + 1]
    for at in range(links.child_starts[chain], end):
        link = links.child_links[at]
        child = links.child[link]
        weight = wiring.weight[link]
        signal = wiring.signals[wiring.signal_of[link]]
        moved = position.paths[child]
        infection = links.infection[links.law_starts[child] :]
        tabled = links.rule[child] == TABLE
        escapable = wiring.escapable[child]
        hazard = weight * wiring.unit
        for time in range(len(path) - 1):
            before = moved[time]
            after = moved[time + 1]
            target = infection[before]
            if target < 0 and not tabled:
                continue
            if escapable and after != target:
                # By far the commonest case, in which the child's other parents cancel out.
                escaped[time] += hazard
                continue
            others = position.pressure[child, time] - weight * signal[path[time]]
            base = evidence.moves[move_row(evidence, time + 1)]
            if tabled:
                for state in range(size):
                    pressure = others + weight * signal[state]
                    probability = chance(links, wiring, base, child, before, after, pressure)
                    logs[time, state] += _log(probability, position.strikes, child, time + 1)
                continue
            spared = chance(links, wiring, base, child, before, after, others)
            exposed = chance(links, wiring, base, child, before, after, others + weight)
            spared = _log(spared, position.strikes, child, time + 1)
            exposed = _log(exposed, position.strikes, child, time + 1)
            for state in range(size):
                logs[time, state] += exposed if signal[state] > 0 else spared
        if at + 1 == end or wiring.signal_of[links.child_links[at + 1]] != wiring.signal_of[link]:
            for state in range(size):
                if signal[state] > 0:
                    for time in range(len(path) - 1):
                        logs[time, state] -= escaped[time]
            for time in range(len(path) - 1):
                escaped[time] = 0.0


@inlined
def _escape(pressure: int, unit: float, certain: int) -> tuple[float, float]:
    """Return the chances of escaping a contagion and of catching it, with one exponential."""
    if pressure == 0:
        return 1.0, 0.0
    if pressure >= certain:
        return 0.0, 1.0
    hazard = pressure * unit
    if hazard < 1e-4:
        return 1.0 + math.expm1(-hazard), -math.expm1(-hazard)
    escape = math.exp(-hazard)
    return escape, 1.0 - escape


@inlined
def _filter(
    links: Links,
    wiring: Wiring,
    evidence: Evidence,
    position: Position,
    chain: int,
    scratch: Scratch,
    unrolled: tuple[int, ...],
) -> bool:
    """Filter a chain forwards. Return False if that needs log space."""
    size = len(unrolled) or links.sizes[chain]
    pressure = position.pressure[chain]
    logs, _, matrix, back, totals, laws, _ = scratch
    tabled = links.rule[chain] == TABLE
    varying = len(evidence.moves) > 1
    infection = links.infection[links.law_starts[chain] :]
    for state in range(size):
        totals[0, state] = evidence.initial[links.law_starts[chain] + state]
    for time in range(len(pressure)):
        if time > 0:
            # The matrix is what `chance` gives, which would be slow to call for each move.
            changed = time == 1 or varying or pressure[time - 1] != pressure[time - 2]
            if changed and tabled:
                table = links.tables[links.table_starts[chain] + pressure[time - 1] :]
                for before in range(size):
                    for after in range(size):
                        matrix[before, after] = table[before * links.own_stride[chain] + after]
            elif changed:
                base = evidence.moves[time - 1 if varying else 0, links.matrix_starts[chain] :]
                escape, caught = _escape(pressure[time - 1], wiring.unit, wiring.certain)
                for before in range(size):
                    share = escape if infection[before] >= 0 else 1.0
                    for after in range(size):
                        forced = caught if infection[before] == after else 0.0
                        matrix[before, after] = share * base[before * size + after] + forced
            for after in range(size):
                predicted = 0.0
                for before in range(size):
                    weight = laws[time - 1, before] * matrix[before, after]
                    back[time, after, before] = weight
                    predicted += weight
                totals[time, after] = predicted
        peak = -math.inf
        for state in range(size):
            if totals[time, state] > 0 and logs[time, state] > peak:
                peak = logs[time, state]
        total = 0.0
        for state in range(size):
            weight = totals[time, state]
            log = logs[time, state]
            if weight == 0 or log == -math.inf:
                weight = 0.0
            else:
                if log < peak:
                    weight *= math.exp(log - peak)
                if weight < _TINY:
                    return False
            laws[time, state] = weight
            total += weight
        if total < _FADED or time == len(pressure) - 1:
            if total == 0:
                return False
            for state in range(size):
                laws[time, state] /= total
    return True


@compiled
def exponentiate(logs: np.ndarray, size: int) -> tuple[float, float]:
    """Turn logarithms into weights with maximum 1. Return their sum, and the logarithm of that."""
    peak = -math.inf
    for state in range(size):
        peak = max(peak, logs[state])
    total = 0.0
    for state in range(size):
        logs[state] = math.exp(logs[state] - peak) if peak > -math.inf else 0.0
        total += logs[state]
    return total, peak + np.log(total)


@inlined
def _filter_in_logs(
    links: Links,
    wiring: Wiring,
    evidence: Evidence,
    position: Position,
    chain: int,
    scratch: Scratch,
    power: float,
) -> bool:
    """Filter with the law of the path raised to a power. Return whether any path is possible.

    The state at time 0 is summed out before the power is taken.
    """
    size = links.sizes[chain]
    pressure = position.pressure[chain]
    logs, _, _, back, totals, laws, _ = scratch
    for state in range(size):
        first = _log(evidence.initial[links.law_starts[chain] + state], position.strikes, chain, 0)
        laws[0, state] = first + logs[0, state]
    for time in range(1, len(pressure)):
        base = evidence.moves[move_row(evidence, time)]
        inner = power if time > 1 else 1.0
        for after in range(size):
            for before in range(size):
                probability = chance(links, wiring, base, chain, before, after, pressure[time - 1])
                move = _log(probability, position.strikes, chain, time)
                back[time, after, before] = laws[time - 1, before] + inner * move
            total, predicted = exponentiate(back[time, after], size)
            totals[time, after] = total
            laws[time, after] = predicted * (power / inner) + power * logs[time, after]
    last = laws[len(pressure) - 1]
    total, _ = exponentiate(last, size)
    if total == 0:
        return False
    for state in range(size):
        last[state] /= total
    return True


@inlined
def condition(
    links: Links,
    wiring: Wiring,
    evidence: Evidence,
    position: Position,
    chain: int,
    scratch: Scratch,
    power: float,
) -> None:
    """Leave in the scratch a chain's last law and its backward moves, given the other paths."""
    _weigh_factors(links, wiring, evidence, position, chain, scratch.logs)
    _weigh_children(links, wiring, evidence, position, chain, scratch)
    if power == 1 and len(position.strikes) == 0:
        size = links.sizes[chain]
        if size == 2:
            done = _filter(links, wiring, evidence, position, chain, scratch, (0, 1))
        elif size == 3:
            done = _filter(links, wiring, evidence, position, chain, scratch, (0, 1, 2))
        else:
            done = _filter(links, wiring, evidence, position, chain, scratch, ())
        if done:
            return
    if _filter_in_logs(links, wiring, evidence, position, chain, scratch, power):
        return
    # Rounding has made even the present path impossible, and the chain stays on it.
    path = position.paths[chain]
    for time in range(len(path)):
        for state in range(links.sizes[chain]):
            scratch.laws[time, state] = state == path[time]
            scratch.totals[time, state] = 1.0
            for before in range(links.sizes[chain]):
                scratch.back[time, state, before] = before == path[time - 1]


@compiled
def last_laws(
    links: Links,
    wiring: Wiring,
    evidence: Evidence,
    position: Position,
    scratch: Scratch,
    laws: np.ndarray,
    low: int,
    high: int,
) -> None:
    """Write, end to end, some chains' laws at the last time, each given the other paths."""
    for chain in range(low, high):
        condition(links, wiring, evidence, position, chain, scratch, 1.0)
        for state in range(links.sizes[chain]):
            laws[links.law_starts[chain] + state] = scratch.laws[-1, state]


@inlined
def shift(
    links: Links, wiring: Wiring, position: Position, chain: int, time: int, state: int
) -> None:
    """Change one state, and with it the pressure on the children and the factors' cells."""
    old = position.paths[chain, time]
    position.paths[chain, time] = state
    for at in range(links.child_starts[chain], links.child_starts[chain + 1]):
        link = links.child_links[at]
        signal = wiring.signal_of[link]
        change = wiring.signals[signal, state] - wiring.signals[signal, old]
        position.pressure[links.child[link], time] += wiring.weight[link] * change
    start = links.law_starts[chain]
    step = links.state_of[start + state] - links.state_of[start + old]
    for at in range(wiring.slot_starts[chain], wiring.slot_starts[chain + 1]):
        slot = wiring.slots[at]
        position.cells[wiring.slot_factor[slot], time] += wiring.slot_stride[slot] * step


@inlined
def _go_back(
    scratch: Scratch, size: int, uniforms: np.ndarray, first: int, unrolled: tuple[int, ...]
) -> None:
    """Draw a conditioned chain's path from its end, and smooth its laws back to time `first`."""
    size = len(unrolled) or size
    _, _, _, back, totals, laws, drawn = scratch
    last = len(laws) - 1
    state = pick(laws[last], size, uniforms[last])
    drawn[last] = state
    for time in range(last, 0, -1):
        state = pick(back[time, state], size, uniforms[time - 1] * totals[time, state])
        drawn[time - 1] = state
        if time > first:
            for before in range(size):
                laws[time - 1, before] = 0.0
            for after in range(size):
                if laws[time, after] > 0:
                    share = laws[time, after] / totals[time, after]
                    for before in range(size):
                        laws[time - 1, before] += share * back[time, after, before]


@inlined
def _redraw(
    links: Links,
    wiring: Wiring,
    position: Position,
    chain: int,
    scratch: Scratch,
    uniforms: np.ndarray,
    first: int,
) -> None:
    """Give a conditioned chain a new path, and leave its smoothed laws from time `first` on."""
    size = links.sizes[chain]
    if size == 2:
        _go_back(scratch, size, uniforms, first, (0, 1))
    elif size == 3:
        _go_back(scratch, size, uniforms, first, (0, 1, 2))
    else:
        _go_back(scratch, size, uniforms, first, ())
    path = position.paths[chain]
    for time in range(len(path)):
        if scratch.drawn[time] != path[time]:
            shift(links, wiring, position, chain, time, scratch.drawn[time])


@compiled
def visit(
    links: Links,
    wiring: Wiring,
    evidence: Evidence,
    position: Position,
    scratch: Scratch,
    order: np.ndarray,
    done: int,
    uniforms: np.ndarray,
    power: float,
    sums: np.ndarray,
    kept: np.ndarray,
    spacing: int,
) -> None:
    """Make a visit for each row of `uniforms`, going round the chains in `order` after `done`.

    The conditional marginals of the last k times are added to `sums` (M, k, L). Their states go to
    `kept` (n, M, k) at every sweep whose number is a multiple of the `spacing`. k may be 0.
    """
    count = sums.shape[1]
    first = position.paths.shape[1] - count
    for step in range(len(uniforms)):
        sweep, place = divmod(done + step, len(order))
        chain = order[place]
        size = links.sizes[chain]
        condition(links, wiring, evidence, position, chain, scratch, power)
        _redraw(links, wiring, position, chain, scratch, uniforms[step], first)
        for state in range(size):
            for time in range(count):
                sums[chain, time, state] += scratch.laws[first + time, state]
        if sweep % spacing == 0 and sweep // spacing < len(kept):
            for time in range(count):
                kept[sweep // spacing, chain, time] = position.paths[chain, first + time]


@compiled
def visit_and_count(
    links: Links,
    wiring: Wiring,
    evidence: Evidence,
    position: Position,
    scratch: Scratch,
    done: int,
    uniforms: np.ndarray,
    first_states: np.ndarray,
    counts: np.ndarray,
    link_sums: np.ndarray,
    table_laws: np.ndarray,
) -> None:
    """Make visits as `visit` does, and add up each chain's expected statistics given the others.

    `counts` has a row for each of `Evidence.moves`, and `table_laws` is (T, table cells).
    """
    paths = position.paths
    _, _, _, back, totals, laws, _ = scratch
    for step in range(len(uniforms)):
        chain = (done + step) % len(paths)
        size = links.sizes[chain]
        condition(links, wiring, evidence, position, chain, scratch, 1.0)
        _redraw(links, wiring, position, chain, scratch, uniforms[step], 0)
        for state in range(size):
            first_states[links.law_starts[chain] + state] += laws[0, state]

        for time in range(1, paths.shape[1]):
            base = evidence.moves[move_row(evidence, time)]
            counted = counts[move_row(evidence, time)]
            # `add_move` reads the chain's own state from among everyone's, so each is tried there.
            previous = paths[:, time - 1]
            drawn = previous[chain]
            for before in range(size):
                previous[chain] = before
                for after in range(size):
                    weight = laws[time, after] * back[time, after, before]
                    if weight > 0:
                        weight /= totals[time, after]
                        add_move(links, base, chain, previous, after, weight, counted, link_sums)
            previous[chain] = drawn

        state_of = links.state_of[links.law_starts[chain] :]
        for at in range(wiring.slot_starts[chain], wiring.slot_starts[chain + 1]):
            slot = wiring.slots[at]
            factor = wiring.slot_factor[slot]
            stride = wiring.slot_stride[slot]
            # Each of a factor's variables gives an estimate of its law, and they are averaged.
            share = 1.0 / (wiring.scope_starts[factor + 1] - wiring.scope_starts[factor])
            for time in range(1, paths.shape[1]):
                first = wiring.cell_starts[factor] + position.cells[factor, time]
                first -= stride * state_of[paths[chain, time]]
                for state in range(size):
                    cell = first + stride * state_of[state]
                    table_laws[time - 1, cell] += share * laws[time, state]
