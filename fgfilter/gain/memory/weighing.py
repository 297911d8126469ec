"""Weigh the memory's members, and go on learning their weights, one row after another.

For each of a few bands of horizons, the *shared* weights are not negative, add up to 1, and
minimise the squared error over all the factors. That needs only the Gram matrix of their errors.
Each factor then takes weight from the members that have lately done worse for it than its best.
That is how one station's closure is followed while the others carry on as usual.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...runtime.jit import compiled
from .members import (
    HELD_ERRORS,
    MEMBERS,
    REGRESSION,
    ROUTINE,
    Means,
    Rows,
    Scratch,
    fill_members,
    fill_profiles,
    take_in,
)
from .past import NEVER

_RIDGE, _INDEPENDENT_FACTORS = 30.0, 10
"""The weights are drawn toward equal ones as if by so many values. A row is worth at most ten."""

_SWEEPS = 10
"""Of coordinate descent after each row, which starts from the weights of the row before."""

_LEAST_WEIGHT = 0.002
"""Every member keeps this weight, so that it can take over when it is the only one that works."""

_USUAL_ERRORS = 9.0
"""A squared error counts in the shared weights as at most this many of the factor's usual ones."""

_CHANCE = 13.0
"""Chance can put a member behind by this many variances of a count, times a row's weight."""

_DOUBT = 3.0
"""Overnight, the regret of a member that departs wholly from its routine, over the least loss."""

_SPREAD_COUNT = 30.0
"""Errors around a smaller mean are mostly Poisson's noise, and say little of the gain's."""

_GAIN_ERRORS = 4.0
"""One row ahead, a squared error widens the gain as at most this many of those in training."""

_TRAINED_ROWS = 10.0
"""The variance that was seen in training counts as this many recent rows."""

_FURTHEST = 8
"""Past the longest horizon, a variance grows as the root of the gap, for so many times that."""


class Settings(NamedTuple):
    """What the kernel reads and never changes.

    Attributes
    ----------
    size : (F,) each factor's mean count.
    scale : (H, F) multiplies the forecasts, to undo any bias that the chains and the rates add.
    horizons : (H,) the most rows ahead in each band, from 1 up.
    loss_weights : (H,) the weight of the latest row in `Record.losses`.
    variances : (H, F) the blend's variance in training, beyond Poisson's and over its square.
    decay, spread_decay : what each row multiplies the Gram matrices and `Record.spread` by.
    """

    size: np.ndarray
    scale: np.ndarray
    horizons: np.ndarray
    loss_weights: np.ndarray
    variances: np.ndarray
    decay: float
    spread_decay: float


class Weights(NamedTuple):
    """The shared weights at each horizon, with all that is needed to go on learning them.

    Attributes
    ----------
    gram : (H, MEMBERS, MEMBERS) the decayed sums of products of the members' errors.
    shares : (H, MEMBERS) in proportion to the weights.
    rows : (1,) the decayed number of rows.
    """

    gram: np.ndarray
    shares: np.ndarray
    rows: np.ndarray

    @classmethod
    def equal(cls, horizons: int) -> Weights:
        """Return the weights before any row."""
        shares = np.full((horizons, MEMBERS), 1 / MEMBERS)
        return cls(np.zeros((horizons, MEMBERS, MEMBERS)), shares, np.zeros(1))


class Record(NamedTuple):
    """How the members have done for each factor, at each horizon.

    Attributes
    ----------
    losses : (H, F, MEMBERS) moving means of the squared errors, each over its `_noise`.
    usual, best : (H, F, 2) slow means of those, each with the number of rows in it: over all the
        members, and of whichever is doing best.
    spread : (H, F, 2) the blend's variance beyond Poisson's, and its squared mean: weighted sums.
    last_seen : (F, 2) the position and the day of each factor's latest count.
    entries : (1,) how many rows with any count have been taken in.
    """

    losses: np.ndarray
    usual: np.ndarray
    best: np.ndarray
    spread: np.ndarray
    last_seen: np.ndarray
    entries: np.ndarray

    @classmethod
    def empty(cls, horizons: int, factors: int) -> Record:
        """Return the record of a new sequence."""
        return cls(
            losses=np.zeros((horizons, factors, MEMBERS)),
            usual=np.zeros((horizons, factors, 2)),
            best=np.zeros((horizons, factors, 2)),
            spread=np.zeros((horizons, factors, 2)),
            last_seen=np.full((factors, 2), NEVER),
            entries=np.zeros(1, dtype=np.int64),
        )


@compiled
def blend_rows(
    settings: Settings,
    means: Means,
    weights: Weights,
    record: Record,
    scratch: Scratch,
    rows: Rows,
    horizon: int,
    regressed: np.ndarray,
    expected: np.ndarray,
) -> None:
    """Forecast the last n rows, each from `horizon` before, and take in all but `horizon` - 1.

    `regressed` (n, F, 2) holds the regressions' forecasts at that horizon. The mean and the
    variance are written to `expected` (2, n, F).
    """
    first = len(rows.counts) - len(regressed)
    for row in range(first, len(rows.counts)):
        fill_profiles(means, rows, row, regressed[row - first], settings.size, scratch.profiles)
        for factor in range(len(settings.size)):
            scratch.members[REGRESSION] = regressed[row - first, factor, 1]
            mean, variance = _forecast(settings, means, weights, record, scratch, rows, row, factor)
            expected[0, row - first, factor] = mean
            expected[1, row - first, factor] = variance
        arrived = row + 1 - horizon
        if arrived >= 0 and _has_counts(rows, arrived):
            fill_profiles(
                means, rows, arrived, rows.regressed[arrived], settings.size, scratch.profiles
            )
            _learn(settings, means, weights, record, scratch, rows, arrived)
            entry = record.entries[0]
            take_in(means, rows, arrived, entry, settings.size, 1 / settings.horizons[-1], scratch)
            record.entries[0] += 1


@compiled
def _has_counts(rows: Rows, row: int) -> bool:
    seen = False
    for count in rows.counts[row]:
        seen |= not np.isnan(count)
    return seen


@compiled
def _sum(values: np.ndarray) -> float:
    total = 0.0
    for value in values:
        total += value
    return total


@compiled
def _noise(count: float, size: float) -> float:
    """Return a scale for squared errors: between that of Poisson's noise and of a percentage."""
    level = count + 0.3 * size + 1
    return level * np.sqrt(level)


@compiled
def _forecast(
    settings: Settings,
    means: Means,
    weights: Weights,
    record: Record,
    scratch: Scratch,
    rows: Rows,
    row: int,
    factor: int,
) -> tuple[float, float]:
    """Return a factor's blend, and the relative variance that its gap adds."""
    horizons = settings.horizons
    size = settings.size[factor]
    members = scratch.members
    at = record.entries[0] % len(means.levels)
    levels = means.levels[at, factor]
    fill_members(scratch.profiles[factor], levels, means.network[at], size, scratch.priors, members)

    gap = rows.positions[row] - record.last_seen[factor, 0]
    band = band_of(horizons, gap)
    # A strike or a feast ends with its day. Only the record a whole day ahead shows what lasts.
    overnight = gap > 1 and rows.days[row] != record.last_seen[factor, 1]
    judge = len(horizons) - 1 if overnight else band
    losses = record.losses[judge, factor]

    shares = weights.shares[band]
    whole_share = _sum(shares)
    blend = 0.0
    least = np.inf
    for member in range(MEMBERS):
        blend += shares[member] / whole_share * members[member]
        least = min(least, losses[member])

    # A regret matters once it passes both the best member's usual loss, and what chance explains.
    scatter = (blend + settings.variances[0, factor] * blend**2) / _noise(blend, size)
    chance = _CHANCE * settings.loss_weights[judge] * scatter
    usual = 2 * record.best[judge, factor, 0] + chance + 1e-9
    total = 0.0
    total_weight = 0.0
    for member in range(MEMBERS):
        regret = losses[member] - least
        if overnight:
            # If the last day surprised even the best member, doubt those that have followed it.
            routine = members[ROUTINE[member]]
            departure = (members[member] - routine) / (max(members[member], routine) + 1)
            regret += _DOUBT * least * departure**2
        weight = (shares[member] / whole_share + _LEAST_WEIGHT) * (
            usual / (usual + regret / 2)
        ) ** 4
        total += weight * members[member]
        total_weight += weight

    variance = _extra_variance(settings, record, band, factor)
    variance *= np.sqrt(min(max(gap / horizons[-1], 1.0), _FURTHEST))
    return settings.scale[band, factor] * total / total_weight, variance


@compiled
def _extra_variance(settings: Settings, record: Record, band: int, factor: int) -> float:
    """Return the relative variance beyond what the emission learnt from errors one row ahead.

    It is that of training, or more if the factor has lately been harder to forecast.
    """
    trained = settings.variances[band, factor]
    excess = record.spread[band, factor, 0] + _TRAINED_ROWS * trained
    lately = excess / (record.spread[band, factor, 1] + _TRAINED_ROWS)
    return max(trained, lately) - settings.variances[0, factor]


@compiled
def _learn(
    settings: Settings,
    means: Means,
    weights: Weights,
    record: Record,
    scratch: Scratch,
    rows: Rows,
    row: int,
) -> None:
    """Score what the members would have said of a row, from a row in each band before it."""
    teaches = rows.teaches[row]
    members = scratch.members
    if teaches:
        weights.rows[0] = settings.decay * weights.rows[0] + 1
    for band in range(len(settings.horizons)):
        entry = max(record.entries[0] + 1 - _lag(settings.horizons, band, record.entries[0]), 0)
        levels = means.levels[entry % len(means.levels)]
        network = means.network[entry % len(means.levels)]
        shares = weights.shares[band]
        gram = weights.gram[band]
        whole_share = _sum(shares)
        held = 0
        if teaches:
            for member in range(MEMBERS):
                for other in range(MEMBERS):
                    gram[member, other] *= settings.decay
        for factor in range(len(settings.size)):
            count = rows.counts[row, factor]
            if np.isnan(count):
                continue
            size = settings.size[factor]
            errors = scratch.errors[held]
            profiles = scratch.profiles[factor]
            fill_members(profiles, levels[factor], network, size, scratch.priors, members)
            members[REGRESSION] = rows.regressed[row, factor, int(band == 0)]

            blend = 0.0
            loss = 0.0
            for member in range(MEMBERS):
                errors[member] = members[member] - count
                blend += shares[member] * members[member]
                loss += errors[member] ** 2
            blend /= whole_share
            precision = 1 / _noise(max(blend, count), size)

            losses = record.losses[band, factor]
            least = np.inf
            for member in range(MEMBERS):
                change = errors[member] ** 2 * precision - losses[member]
                losses[member] += settings.loss_weights[band] * change
                least = min(least, losses[member])
            _add_loss(record.best[band, factor], least, settings.decay)
            trust = _add_loss(
                record.usual[band, factor], loss * precision / MEMBERS, settings.decay
            )
            # One row ahead, gross errors are for the hidden states to explain, and not the gain.
            trained = settings.variances[0, factor] * blend**2 + blend
            largest = _GAIN_ERRORS * trained if band == 0 and settings.spread_decay < 1 else np.inf
            square = min((count - blend) ** 2, largest)
            _add_spread(record.spread[band, factor], square, blend, settings.spread_decay)
            if teaches:
                root = np.sqrt(trust)
                for member in range(MEMBERS):
                    errors[member] *= root
                held += 1
                if held == HELD_ERRORS:
                    _add_products(gram, scratch.errors, held)
                    held = 0
        if teaches:
            _add_products(gram, scratch.errors, held)
            values = weights.rows[0] * min(len(settings.size), _INDEPENDENT_FACTORS)
            _descend(gram, shares, _RIDGE / values)
    for factor in range(len(settings.size)):
        if not np.isnan(rows.counts[row, factor]):
            record.last_seen[factor, 0] = rows.positions[row]
            record.last_seen[factor, 1] = rows.days[row]


@compiled
def band_of(horizons: np.ndarray, gap: int) -> int:
    """Return the band of a gap. The last is for a whole cycle exactly, and not for longer gaps."""
    for band in range(len(horizons)):
        if gap <= horizons[band]:
            return band
    return len(horizons) - 2


@compiled
def _lag(horizons: np.ndarray, band: int, entry: int) -> int:
    """Return how far ahead a row is scored. Successive rows take each lag of the band in turn.

    At one lag alone, such as a whole day, the last value could pass for a daily cycle.
    """
    if band == 0:
        return 1
    return horizons[band] - entry % (horizons[band] - horizons[band - 1])


@compiled
def _add_products(gram: np.ndarray, errors: np.ndarray, held: int) -> None:
    """Add the outer products of the first `held` rows of errors, in one pass over the matrix."""
    for row in range(held, HELD_ERRORS):
        for member in range(MEMBERS):
            errors[row, member] = 0.0
    for member in range(MEMBERS):
        first, second, third, fourth = errors[:, member]
        for other in range(MEMBERS):
            gram[member, other] += (
                first * errors[0, other]
                + second * errors[1, other]
                + third * errors[2, other]
                + fourth * errors[3, other]
            )


@compiled
def _add_loss(usual: np.ndarray, loss: float, decay: float) -> float:
    """Add a loss to a robust slow mean. Return 1 if it is ordinary, and less the grosser it is."""
    usual[1] = decay * usual[1] + 1
    # The first few counts only show what is usual.
    bound = _USUAL_ERRORS * usual[0] + 1e-3 if usual[1] > 3 else np.inf
    usual[0] += (min(loss, 2 * bound) - usual[0]) / usual[1]
    return 1.0 if loss <= bound else bound / loss


@compiled
def _add_spread(spread: np.ndarray, square: float, blend: float, decay: float) -> None:
    scale = (blend + _SPREAD_COUNT) ** 2
    spread[0] = decay * spread[0] + (min(square, scale) - blend) / scale
    spread[1] = decay * spread[1] + blend**2 / scale


@compiled
def _descend(gram: np.ndarray, shares: np.ndarray, ridge: float) -> None:
    """Move toward the v >= 0 that minimises v'Gv - 2 sum(v).

    Scaled to add up to 1, that v has the least squared error of all weights that do.
    """
    unit = np.inf
    for member in range(MEMBERS):
        unit = min(unit, gram[member, member])
    if not unit > 1e-100:
        return  # A member has made no error, which gives no scale to compare the others on.
    for _ in range(_SWEEPS):
        for member in range(MEMBERS):
            slope = unit - ridge * gram[member, member] * shares[member]
            for other in range(MEMBERS):
                slope -= gram[member, other] * shares[other]
            change = slope / ((1 + ridge) * gram[member, member])
            shares[member] = max(shares[member] + change, 0.0)
