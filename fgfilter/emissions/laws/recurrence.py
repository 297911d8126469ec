"""Add up the probabilities of a mixture of counts, from the lowest count upward.

A negative binomial law with mean m and dispersion r, and Poisson's law where r is infinite, obey

    p(k + 1) = p(k) * m / (1 + m / r) * (1 + k / r) / (k + 1).

A step of this recurrence costs hundreds of times less than SciPy's distribution function. Each
component of the mixture joins the sum where its moments say that its probability begins, and leaves
when none remains. Rounding errors grow along the way, so each sum comes with a bound on its error.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...runtime.background import slices
from ...runtime.jit import compiled, is_enabled
from .closed_forms import Count
from .densities import compiled_too

_STRIDE = 16
"""How many counts a component advances at a time."""

_DEVIATIONS = 9.0
"""The lower tail is no heavier than a Gaussian's: under 3e-18 lies this far below the mean."""

_NEGLIGIBLE = 1e-40
"""A probability that adds nothing. Stopping here also avoids subnormal numbers, which are slow."""

_ROUNDING = 2e-15
"""Several times the relative error of one operation."""


class PartialSums(NamedTuple):
    """Where the sum of each mixture's probabilities stopped. All are NaN where it was given up.

    Attributes
    ----------
    last : the last count that was added.
    below, at_most : the probability of less than that count, and of that count or less.
    error : a bound on the error of either.
    """

    last: np.ndarray
    below: np.ndarray
    at_most: np.ndarray
    error: np.ndarray


def partial_sums(
    law: Count,
    weights: np.ndarray,
    bounds: np.ndarray,
    *,
    level: float = np.inf,
    last: np.ndarray | float = np.inf,
    most_steps: int,
) -> PartialSums:
    """Sum T by n mixtures, each until it reaches `level` or has added its `last` count (T, n).

    `law` and `weights` (T, cells) are the components, and `bounds` (n + 1,) each mixture's span of
    cells. The components of a mixture differ only in intensity. A sum that needs over `most_steps`
    is given up. So are all where nothing can be compiled, since SciPy is then the faster.
    """
    shape = len(weights), len(bounds) - 1
    sums = np.full((*shape, len(PartialSums._fields)), np.nan)
    if is_enabled():
        # Arrays of one type and layout are served by one compilation.
        means = np.array(np.broadcast_to(law.intensity, weights.shape), float, order="C")
        weights = np.ascontiguousarray(weights)
        settings = np.empty((*shape, 3))
        for at, (setting, absent) in enumerate([(law.dispersion, np.inf), (law.zero, 0.0)]):
            settings[..., at] = absent if setting is None else setting[..., bounds[:-1]]
        settings[..., 2] = last
        components = np.empty((np.diff(bounds).max(), 4))
        stride = np.empty(2 * _STRIDE)
        shared = bounds, float(level), most_steps, components, stride
        for low, high in slices(len(weights), weights.shape[1] * most_steps // 8):
            _sum_all(*(part[low:high] for part in (means, weights, settings, sums)), *shared)
    return PartialSums(*np.moveaxis(sums, -1, 0))


@compiled_too
def _beginning(mean: float, excess: float) -> float:
    """Return a multiple of the stride below which a law has next to no probability.

    Here and below, `excess` is 1 / dispersion.
    """
    count = mean - _DEVIATIONS * math.sqrt(mean * (1 + mean * excess))
    return np.floor(count / _STRIDE) * _STRIDE if count > 0 else 0.0


@compiled_too
def _probability(count: float, mean: float, excess: float) -> tuple[float, float]:
    """Return the probability of a count, and the size of the terms that cancel in its logarithm."""
    spread = math.log1p(mean * excess)
    log = -spread / excess if excess > 0 else -mean
    size = -log
    if count > 0:
        power = count * (math.log(mean) - spread)
        factorial = math.lgamma(count + 1)
        log = log + power - factorial
        size = size + abs(power) + factorial
        if excess > 0:
            rising = math.lgamma(count + 1 / excess)
            log += rising - math.lgamma(1 / excess) + count * math.log(excess)
            size += 2 * rising
    return math.exp(log), size


@compiled
def _sum_all(
    means: np.ndarray,
    weights: np.ndarray,
    settings: np.ndarray,
    sums: np.ndarray,
    bounds: np.ndarray,
    level: float,
    most_steps: int,
    components: np.ndarray,
    stride: np.ndarray,
) -> None:
    """Write the `sums` (T, n, 4), given each one's dispersion, zero and last count in `settings`.

    `components` is room for each one's next count, its weighted probability of that count,
    m / (1 + m / r), and m. `stride` is room for the factors (1 + k / r) / (k + 1) of one stride,
    followed by the mixture's probabilities.
    """
    for row in range(len(means)):
        for at in range(len(bounds) - 1):
            excess = 1 / settings[row, at, 0]
            zero = settings[row, at, 1]
            live = 0
            size = 0.0
            too_wide = 0.0
            for cell in range(bounds[at], bounds[at + 1]):
                mean = means[row, cell]
                weight = weights[row, cell] * (1 - zero)
                if weight > _NEGLIGIBLE:
                    count = _beginning(mean, excess)
                    probability, term_size = _probability(count, mean, excess)
                    components[live, 0] = count
                    components[live, 1] = weight * probability
                    components[live, 2] = mean / (1 + mean * excess)
                    components[live, 3] = mean
                    too_wide += weight if mean - count > most_steps else 0.0
                    live = live + 1
                    size = term_size if term_size > size else size
            if too_wide > 0.5:  # The steps would very likely run out.
                continue
            count, below, at_most = _sum(
                components, live, stride, excess, zero, level, settings[row, at, 2], most_steps
            )
            sums[row, at, 0] = count
            sums[row, at, 1] = below
            sums[row, at, 2] = at_most
            steps = count if count < most_steps else most_steps
            sums[row, at, 3] = _ROUNDING * (size + steps + _STRIDE) * at_most + 1e-17


@compiled_too
def _sum(
    components: np.ndarray,
    live: int,
    stride: np.ndarray,
    excess: float,
    zero: float,
    level: float,
    last: float,
    most_steps: int,
) -> tuple[float, float, float]:
    """Return the `last`, `below` and `at_most` of the mixture of the first `live` components."""
    count = 0.0
    total = 0.0
    for _ in range(most_steps // _STRIDE):
        for step in range(_STRIDE):
            stride[step] = (1 + (count + step) * excess) / (count + step + 1)
            stride[_STRIDE + step] = 0.0
        stride[_STRIDE] = zero if count == 0 else 0.0
        following = np.inf
        for member in range(live):
            if components[member, 0] == count:
                probability = components[member, 1]
                slope = components[member, 2]
                for step in range(_STRIDE):
                    stride[_STRIDE + step] += probability
                    probability *= slope * stride[step]
                ended = probability < _NEGLIGIBLE and count + _STRIDE > components[member, 3]
                components[member, 0] = np.inf if ended else count + _STRIDE
                components[member, 1] = probability
            following = components[member, 0] if components[member, 0] < following else following
        for step in range(_STRIDE):
            below = total
            total = total + stride[_STRIDE + step]
            if total >= level or count + step >= last:
                return count + step, below, total
        if following > last:
            return last, total, total
        if following == np.inf:
            break
        count = following
    return np.nan, np.nan, np.nan
