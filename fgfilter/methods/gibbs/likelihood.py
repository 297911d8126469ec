"""Estimate the probability of one row from samples of the row before.

Given those states the chains move independently, so each sample is weighed by one observation
after another. In a large model the weight would soon lie on one sample. So the observations are cut
into stretches, each as long as the weights stay spread out, and the stretches count as independent.
With enough samples there is one stretch, and the estimate tends to the truth.
"""

from __future__ import annotations

import math

import numpy as np

from ...chains.link_kernels import Links
from ...runtime.background import slices
from ...runtime.jit import compiled, inlined
from ...runtime.progress import report
from .arrays import Wiring
from .kernels import exponentiate, pick


def row_log_likelihood(
    links: Links,
    wiring: Wiring,
    laws: np.ndarray,
    tables: np.ndarray,
    known: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """Return the log probability of a row's `tables` (cells,) and `known` states (M,) or -1.

    `laws` has the chains' laws in that row given each of n samples, and is overwritten.
    """
    count = len(laws)
    widths = np.diff(wiring.scope_starts)
    lengths = np.diff(wiring.cell_starts)
    # A term is a chain's known state, or else M plus a factor that has a value.
    chains = np.flatnonzero(known >= 0)
    factors = np.unique(np.repeat(np.arange(len(widths)), lengths)[tables != 0])
    last_chains = np.zeros(len(widths), np.int64)
    np.maximum.at(last_chains, wiring.slot_factor, wiring.slot_chain)
    # Terms go chain by chain, and those of one variable first, since the others draw its state.
    ranks = np.concatenate([3 * chains, 3 * last_chains[factors] + np.minimum(widths[factors], 2)])
    terms = np.concatenate([chains, len(known) + factors])[np.argsort(ranks, kind="stable")]

    widest = int(widths[factors].max(initial=1))
    room = np.empty(((widths + 1) * lengths)[factors].max(initial=1))
    scratch = room, np.empty(links.sizes.max()), np.empty(count), np.empty(count)
    weights = np.zeros(count)
    evidence = tables, known.astype(np.int64)
    total = 0.0
    for low, high in slices(len(terms), 50 * count * len(room)):
        uniforms = rng.random((high - low, count, widest))
        total += _weigh(
            links, wiring, laws, *evidence, terms[low:high], uniforms, weights, *scratch
        )
        report(0)
    return total + float(np.logaddexp.reduce(weights)) - math.log(count)


@inlined
def _observe(
    links: Links,
    wiring: Wiring,
    laws: np.ndarray,
    tables: np.ndarray,
    factor: int,
    uniforms: np.ndarray,
    room: np.ndarray,
    logs: np.ndarray,
) -> float:
    """Return the log probability of a factor's value under independent laws, and condition them.

    Several variables would no longer be independent, so their states are drawn.
    """
    first_slot = wiring.scope_starts[factor]
    end = wiring.scope_starts[factor + 1]
    length = wiring.cell_starts[factor + 1] - wiring.cell_starts[factor]
    for cell in range(length):
        room[cell] = tables[wiring.cell_starts[factor] + cell]
    # Sum the variables out from the last. Each shorter message follows the one before in `room`.
    start = 0
    for slot in range(end - 1, first_slot - 1, -1):
        chain = wiring.slot_chain[slot]
        size = links.sizes[chain]
        state_of = links.state_of[links.law_starts[chain] :]
        radix = 1 if wiring.summed[factor] else links.state_counts[chain]
        shorter = (length - links.state_counts[chain]) // radix + 1
        for cell in range(shorter):
            for state in range(size):
                logs[state] = np.log(laws[links.law_starts[chain] + state])
                logs[state] += room[start + cell * radix + state_of[state]]
            room[start + length + cell] = exponentiate(logs, size)[1]
        start += length
        length = shorter
    log_probability = room[start]
    if log_probability == -math.inf:
        return log_probability

    cell = 0
    for slot in range(first_slot, end):
        chain = wiring.slot_chain[slot]
        size = links.sizes[chain]
        law = laws[links.law_starts[chain] :]
        state_of = links.state_of[links.law_starts[chain] :]
        radix = 1 if wiring.summed[factor] else links.state_counts[chain]
        length = (length - 1) * radix + links.state_counts[chain]
        start -= length
        for state in range(size):
            logs[state] = np.log(law[state]) + room[start + cell * radix + state_of[state]]
        total, _ = exponentiate(logs, size)
        drawn = pick(logs, size, total * uniforms[slot - first_slot])
        for state in range(size):
            if end == first_slot + 1:
                law[state] = logs[state] / total
            else:
                law[state] = state == drawn
        cell = cell * radix + state_of[drawn]
    return log_probability


@compiled
def _log_mean_and_spread(weights: np.ndarray, copy: np.ndarray) -> tuple[float, float]:
    """Return the log of the mean of some log-weights, and their effective number."""
    for sample in range(len(weights)):
        copy[sample] = weights[sample]
    total, log_total = exponentiate(copy, len(copy))
    squares = 0.0
    for weight in copy:
        squares += weight * weight
    return log_total - math.log(len(copy)), total * total / max(squares, 1.0)


@compiled
def _weigh(
    links: Links,
    wiring: Wiring,
    laws: np.ndarray,
    tables: np.ndarray,
    known: np.ndarray,
    terms: np.ndarray,
    uniforms: np.ndarray,
    weights: np.ndarray,
    room: np.ndarray,
    logs: np.ndarray,
    steps: np.ndarray,
    copy: np.ndarray,
) -> float:
    """Add some terms to the samples' log-weights. Return the total of the stretches that ended."""
    count = len(laws)
    total = 0.0
    for at, term in enumerate(terms):
        log_mean, spread = _log_mean_and_spread(weights, copy)
        best = -math.inf
        best_weighted = -math.inf
        for sample in range(count):
            if term < len(known):
                law = laws[sample, links.law_starts[term] :]
                state_of = links.state_of[links.law_starts[term] :]
                chance = 0.0
                for state in range(links.sizes[term]):
                    chance += law[state] * (state_of[state] == known[term])
                    # Later terms read only the state, so any of its phases will do.
                    law[state] = 0.0
                law[known[term] * (links.sizes[term] // links.state_counts[term])] = 1.0
                steps[sample] = np.log(chance)
            else:
                factor = term - len(known)
                steps[sample] = _observe(
                    links, wiring, laws[sample], tables, factor, uniforms[at, sample], room, logs
                )
            best = max(best, steps[sample])
            best_weighted = max(best_weighted, weights[sample] + steps[sample])
        if best == -math.inf:
            # No sample foresaw this. It counts as half of one, in the state that fits it best.
            peak = 0.0
            if term >= len(known):
                peak = -math.inf
                factor = term - len(known)
                for cell in range(wiring.cell_starts[factor], wiring.cell_starts[factor + 1]):
                    peak = max(peak, tables[cell])
            total += peak - math.log(2 * count)
            continue
        ended = spread < 2 * math.sqrt(count) or best_weighted == -math.inf
        if ended:
            total += log_mean
        for sample in range(count):
            weights[sample] = steps[sample] + (0.0 if ended else weights[sample])
    return total
