"""Learn the memory of a gain, one stage after another."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...data.observations import Observations
from ..disruptions import ROWS
from ..holidays import Holidays
from ..memory import RESIDUAL_ROWS, Memory, noise, residuals, shifted, with_totals
from ..past import Origins, Past, Times, latest
from ..season import Clock
from .ridge import FOLDS, count_regression, neighbour_regressions
from .seasons import SEQUENCE_GAP, HeldOut

NEIGHBOURS = 32
"""How many factors nearby stage 4 reads. `gain/memory.py` lists the stages."""

_PSEUDO_COUNT = 30.0
"""What is added to both sides of a ratio of counts, so that small counts say little."""

_DAY_WITHOUT_CLOCK = 48
"""The rows that stand for a day, where the data shows none."""

_OWN_WINDOWS, _NETWORK_WINDOWS = (1, 2, 4, 8, 16, 32, 64, 128), (1, 3, 12)
"""The numbers of latest rows that stage 3 totals: of the factor itself, and of whole flows."""

_CELLS, _LEAST_ROWS = 100_000, 600
"""A regression has few coefficients, so it takes a sample of rows: this many values or rows."""

_LEAST_USUAL = 0.7
"""Counts within a factor of two of their expectation are never disrupted."""

_LAGS = {1: 3, 2: 6, 7: 10}
"""The days back that are looked at, and the days of data that each needs."""

_CHUNK = 1 << 16
"""About how many values are worked on at a time, which keeps them in the cache."""

_MEDIAN_SQUARE = 0.455
"""Of a standard normal variable."""


class Remembered(NamedTuple):
    """The factors that get a memory, as `Memory` describes them."""

    factors: Sequence[Hashable]
    flow: np.ndarray
    unit: np.ndarray
    neighbours: np.ndarray


@dataclass
class _Rows:
    """The training rows that hold any count, with the sequences laid end to end.

    Attributes
    ----------
    counts : (T, F), with NaN for what is missing.
    folds : (T,) the fold in which each row is held out. A day's rows share one.
    past, origins : all that is remembered, and how much of it each row is predicted from.
    weight : (T, F) of each count in the regressions: 0 if it is missing or disrupted.
    """

    counts: np.ndarray
    folds: np.ndarray
    past: Past
    origins: Origins
    weight: np.ndarray

    def each(self, function: Callable[[Origins], np.ndarray]) -> np.ndarray:
        """Return a function of the one-step origins (T, F), a chunk of rows at a time."""
        found, length = np.empty(self.counts.shape), max(_CHUNK // self.counts.shape[1], 16)
        for part in (slice(low, low + length) for low in range(0, len(found), length)):
            found[part] = function(self.origins.at(part))
        return found

    def sample(self, share: float = 1.0) -> np.ndarray:
        """Return some rows, in order of their folds."""
        count = max(int(share * _CELLS) // self.counts.shape[1], _LEAST_ROWS)
        rows = np.sort(np.random.default_rng(0).permutation(len(self.counts))[:count])
        return rows[np.argsort(self.folds[rows], kind="stable")]


class Training(NamedTuple):
    """The rows that a memory learns from.

    Attributes
    ----------
    y : (T, F) the values of all the sequences, end to end.
    in_service : (T, F) whether each counts toward its factor's typical level.
    known_without : gives the rest of the gain (T, F), with the seasons learnt without some days.
    """

    sequences: Sequence[Observations]
    holidays: Holidays | None
    y: np.ndarray
    in_service: np.ndarray
    known_without: HeldOut


def learn_memory(
    remembered: Remembered, day: Clock | None, kinds: np.ndarray, training: Training
) -> tuple[Memory, np.ndarray, float]:
    """Return a memory, the gains (T, F) of the training rows, and its number of parameters."""
    sequences, holidays, y, in_service, known_without = training
    known = known_without([0])
    memory = untrained(remembered, day, kinds, np.where(in_service, y, np.nan), known)
    times = [memory.times(rows, holidays) for rows in sequences]
    positions, ticks, kinds = zip(*times, strict=True)
    apart = SEQUENCE_GAP * memory.day.length
    joined = Times(_end_to_end(positions, apart), _end_to_end(ticks, apart), np.concatenate(kinds))
    counts, calendar = memory.counts(y), known * memory.typical
    past = Past.empty(len(memory.factors), len(y) + 1, len(y) + 1)
    past, kept = memory.remember(past, counts, calendar, joined)
    if not kept.any():
        return memory, known, 0.0
    counts, joined = counts[kept], joined.at(kept)
    # Data of about a day or less is cut into shorter stretches to hold out.
    stretch = memory.day.length if len(counts) > memory.day.length else -(-len(counts) // 3)
    folds = np.unique(joined.ticks // stretch, return_inverse=True)[1] % FOLDS
    rows = _Rows(counts, folds, past, past.origins(joined, 1), np.ones(1))

    # `first` to `fourth` are the expected counts after each of the memory's four stages.
    level = rows.each(lambda origins: memory.level(past, origins))
    first = calendar[kept] * level
    memory = replace(memory, usual=_usual(rows, level))
    ordinary = rows.each(lambda origins: memory.ordinary(past, origins, level[origins.known]))
    rows.weight = ordinary * ~np.isnan(counts) * in_service[kept]

    def first_without(days: Sequence[int]) -> np.ndarray:
        return known_without(days)[kept] * memory.typical * level

    memory, second = _earlier_days(memory, rows, first, first_without)
    rows.past = rows.past._replace(recent=with_totals(past.recent, counts, second, ordinary))
    memory, third = _recent_rows(memory, rows, first, second)
    left = residuals(counts, third, ordinary)
    rows.past = rows.past._replace(residuals=past.residuals.extended(left))
    earlier = memory.last_residuals(rows.past, rows.origins)
    importance = (noise(third) ** 2).mean(axis=0)
    weights, predicted = neighbour_regressions(earlier, memory.neighbours, left, folds, importance)
    memory, fourth = replace(memory, neighbour_weights=weights), shifted(third, predicted)

    def final(origins: Origins) -> np.ndarray:
        at = origins.known
        disruption = memory.disruption(past, at, level[at])
        return disruption.follow(fourth[at], first[at], memory.persistence(past, origins))

    gains = known.copy()
    gains[kept] = rows.each(final) / memory.typical
    freedom = sum(map(np.count_nonzero, (memory.day_weights, memory.recent_weights[0])))
    return memory, gains, float(freedom)


def untrained(
    remembered: Remembered, day: Clock | None, kinds: np.ndarray, y: np.ndarray, known: np.ndarray
) -> Memory:
    """Return a memory whose windows suit the day and the data, with every coefficient 0."""
    length = day.length if day else _DAY_WITHOUT_CLOCK
    # An earlier day is read at the same row, within half an hour of it, and within three hours.
    widths = sorted({0, round(length / 48), round(length / 8)})
    days = [
        (lag * length, width, whole)
        for lag, least in _LAGS.items()
        if day and len(y) >= least * length
        for width, whole in [*((width, 0) for width in widths[(lag == 2) :]), (widths[-1], 1)]
    ]
    longest = max(length // 2, 16)
    own = [(rows, 0) for rows in _OWN_WINDOWS if rows <= longest]
    flows = int(remembered.flow.max()) + 1
    network = [(rows, whose) for rows in _NETWORK_WINDOWS for whose in (1, 2)[:flows]]
    horizons = 2 ** np.arange(int(np.log2(longest)) + 2)
    horizons = np.append(horizons, max(8 * length, 2 * horizons[-1]))
    count = len(remembered.factors)
    return Memory(
        factors=remembered.factors,
        flow=remembered.flow,
        unit=remembered.unit,
        typical=_typical(y / remembered.unit, known),
        usual=np.full(count, _LEAST_USUAL),
        day=day or Clock(length, None),
        kinds=kinds,
        pseudo_count=_PSEUDO_COUNT,
        day_windows=np.array(days, dtype=int).reshape(-1, 3),
        day_weights=np.zeros((flows, len(days))),
        recent_windows=np.array(own + network),
        horizons=horizons,
        recent_weights=np.zeros((len(horizons), flows, len(own + network))),
        variances=np.zeros((len(horizons), count)),
        neighbours=remembered.neighbours,
        neighbour_weights=np.zeros((count, RESIDUAL_ROWS, remembered.neighbours.shape[1])),
    )


def _typical(counts: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return each factor's counts for each unit of gain. One never seen is like the others."""
    exposure = (known * ~np.isnan(counts)).sum(axis=0)
    seen = exposure > 0
    typical = np.maximum(np.nansum(counts, axis=0), 0.5) / np.where(seen, exposure, 1.0)
    return np.where(seen, typical, np.median(typical[seen]) if seen.any() else 1.0)


def _end_to_end(parts: Sequence[np.ndarray], gap: int) -> np.ndarray:
    """Join the sequences' times, so far apart that none remembers another.

    Each is shifted by a multiple of `gap`, which is whole days, and so keeps its time of day.
    """
    joined, end = [], 0
    for part in parts:
        joined.append(part - part.min() // gap * gap + end)
        end = (joined[-1].max() // gap + 2) * gap
    return np.concatenate(joined)


def _usual(rows: _Rows, level: np.ndarray) -> np.ndarray:
    """Return three robust standard deviations (F,) of the log of counts over their expectation."""
    at = rows.sample()
    totals = latest(rows.past.calendar, at + 1, ROWS)
    counts, expected = totals[:, 0], totals[:, 1] * level[at]
    busy = expected > 10  # The ratios of smaller counts are mostly Poisson's noise.
    squares = np.where(busy, np.log((counts + 0.5) / (expected + 0.5)) ** 2, np.inf)
    medians = np.take_along_axis(np.sort(squares, axis=0), busy.sum(axis=0)[None] // 2, axis=0)[0]
    variance = np.where(busy.sum(axis=0) > 10, medians, 0.0) / _MEDIAN_SQUARE
    return np.maximum(3 * np.sqrt(variance), _LEAST_USUAL)


def _regress(
    memory: Memory,
    rows: _Rows,
    at: np.ndarray,
    ratios: Iterable[np.ndarray],
    expected: np.ndarray,
    subsets: Sequence[np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Return each flow's coefficients (G, K) on some rows, and the rows' new expectation."""
    x, weight = np.array(list(ratios)), rows.weight[at]
    y = np.nan_to_num(rows.counts[at])
    # A day that the season fits badly, such as a festival, must not decide the coefficients.
    days = np.unique(rows.origins.times.ticks[at] // memory.day.length, return_inverse=True)[1]
    errors = (weight * (y - expected[at]) ** 2 / (expected[at] + 1)).sum(axis=1)
    misfit = (np.bincount(days, errors) + 1) / (np.bincount(days, weight.sum(axis=1)) + 1)
    weight = weight * np.minimum(np.median(misfit) / misfit, 1)[days, None] ** 2
    y, offset = y * weight, expected[at] * weight
    weights = np.array(
        [
            count_regression(x[:, :, own], y[:, own], offset[:, own], rows.folds[at], subsets)
            for own in (memory.flow == flow for flow in range(len(memory.day_weights)))
        ]
    )
    return weights, expected[at] * memory.correction(iter(x), weights[None])


def _earlier_days(
    memory: Memory, rows: _Rows, first: np.ndarray, first_without: HeldOut
) -> tuple[Memory, np.ndarray]:
    """Learn stage 2, and return the rows' new expectation.

    In use, the season has seen neither the day to predict nor those that it looks back at. So both
    are compared here with a season that is learnt without them all. Otherwise each day's noise
    would reach the other through the season, and cancel what they have in common.
    """
    windows = memory.day_windows
    if not len(windows):
        return memory, first
    backs = np.unique(windows[:, 0])
    lags = np.append(0, backs // memory.day.length)
    pasts = {
        back: rows.past._replace(
            days=with_totals(rows.past.days, rows.counts, first_without(lag - lags), rows.weight)
        )
        for back, lag in zip(backs.tolist(), lags[1:], strict=True)
    }

    def ratios(origins: Origins) -> Iterator[np.ndarray]:
        for back, past in pasts.items():
            yield from memory.day_ratios(past, origins, windows[windows[:, 0] == back])

    at, unseen = rows.sample(), first_without((-lags).tolist())
    subsets = [windows[:, 2] == 0, windows[:, 2] >= 0]
    weights = _regress(memory, rows, at, ratios(rows.origins.at(at)), unseen, subsets)[0]
    corrected = rows.each(lambda origins: memory.correction(ratios(origins), weights[None]))
    return replace(memory, day_weights=weights), unseen * corrected if weights.any() else first


def _recent_rows(
    memory: Memory, rows: _Rows, first: np.ndarray, second: np.ndarray
) -> tuple[Memory, np.ndarray]:
    """Learn each horizon's coefficients by its own regression, and measure what is left to vary.

    At the last two horizons the recent rows say nothing, and at the very last nor do earlier days.
    """
    whose = memory.recent_windows[:, 1]
    weights, at = memory.recent_weights.copy(), rows.sample(0.5)
    expected = []
    for number, horizon in enumerate(memory.horizons[:-2].tolist()):
        origins = rows.past.origins(rows.origins.times.at(at), horizon)
        near = (origins.gaps < 2 * horizon)[:, None]
        ratios = (ratio * near for ratio in memory.recent_ratios(rows.past, origins))
        weights[number], mean = _regress(memory, rows, at, ratios, second, [whose == 0, whose >= 0])
        expected.append(mean)
    spread = np.array([_spread(rows, at, mean) for mean in (*expected, second[at], first[at])])
    extra = spread - spread[0]
    flows = np.eye(weights.shape[1])[memory.flow]
    # One factor's estimate is noisy, so it is averaged with the mean of its flow.
    extra = (extra + extra @ flows / flows.sum(axis=0) @ flows.T) / 2
    memory = replace(memory, recent_weights=weights, variances=np.maximum.accumulate(extra, axis=0))
    return memory, second * rows.each(lambda origins: memory.recent_correction(rows.past, origins))


def _spread(rows: _Rows, at: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Return each factor's variance beyond Poisson's, relative to the square of the mean."""
    counts, weight = np.nan_to_num(rows.counts[at]), rows.weight[at] / (mean + _PSEUDO_COUNT) ** 2
    excess = (weight * ((counts - mean) ** 2 - mean)).sum(axis=0)
    return excess / ((weight * mean**2).sum(axis=0) + 1)
