"""Find dropouts and gross outliers, by comparing each value with its peers.

A value's peers are those at the same point of the cycles just before and after it. Their median
follows seasons, trends and changes of level. A run of values is bad if it is far from that median,
the factor's noise cannot explain it, and the factor does not make a habit of such runs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

_PEERS = 4
"""How many peers are taken on each side of a value."""

_GROSS = 10.0
"""An outlier is this many times its peers and its factor's ordinary size together."""

_QUIET_ROW = 0.05
_QUIET_DAY = 0.25
"""In a dropout, a row or a whole day has at most this share of what its peers have."""

_EVIDENCE = 20.0
"""The log-likelihood ratio against noise that a dropout needs."""

_HABIT_RUNS = 5
_HABIT_RATE = 0.005
"""Runs are a habit if there are more than this number of them, plus this many for each row."""

_BLOCK_CELLS = 1 << 17
"""Factors are screened in blocks of about this many values, which bounds the memory used."""

_WEEK = 7


class Calendar(NamedTuple):
    """Where each of T rows lies in its cycle. Sequences lie end to end.

    Attributes
    ----------
    sequence : the number of the row's sequence.
    day : the number of its day, rising from 0, or None if the rows have no days.
    phase : its place in the day, or in whatever cycle there is. Always 0 if there is none.
    weekday : its day's place in the week. Always 0 if the rows have no days.
    holiday : whether it was declared to be unlike its weekday.
    """

    sequence: np.ndarray
    day: np.ndarray | None
    phase: np.ndarray
    weekday: np.ndarray
    holiday: np.ndarray


def find_bad_values(
    y: np.ndarray, exposure: np.ndarray, calendar: Calendar
) -> tuple[np.ndarray, np.ndarray]:
    """Return masks of the dropouts and of the gross outliers among values (T, n)."""
    dropouts = np.zeros(y.shape, dtype=bool)
    outliers = np.zeros(y.shape, dtype=bool)
    width = max(1, _BLOCK_CELLS // len(y))
    for start in range(0, y.shape[1], width):
        block = np.s_[:, start : start + width]
        dropouts[block], outliers[block] = _screen(y[block], exposure[block], calendar)
    return dropouts, outliers


def runs(mask: np.ndarray) -> np.ndarray:
    """Return the start and the stop (k, 2) of each run of True in a vector."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _screen(
    y: np.ndarray, exposure: np.ndarray, calendar: Calendar
) -> tuple[np.ndarray, np.ndarray]:
    counts = np.where(exposure > 0, np.abs(y) / _one_count(y), np.nan)
    exposure = np.where(exposure > 0, exposure, 1.0)
    exposure = exposure * _sequence_levels(counts / exposure, calendar.sequence)

    lower, upper, silent = _usual(counts, exposure, calendar)
    outliers = _outliers(counts, exposure, upper)
    counts[outliers] = np.nan

    if calendar.day is None:
        dropouts = _dropouts(counts, lower, calendar, _QUIET_ROW)[0]
    else:
        dropouts = _quiet_days(counts, exposure, calendar, calendar.day)
    if calendar.day is not None and calendar.phase.any():
        # Silences are judged only by days, whose totals show whether the counts faded or stopped.
        lower[silent] = np.nan
        quiet_rows, habits = _dropouts(counts, lower, calendar, _QUIET_ROW)
        # A day is no dropout if most of it is quiet hours of a kind that its factor often has.
        starts = _day_starts(calendar.day)
        usual = np.nan_to_num(lower)
        habitual_days = 2 * np.add.reduceat(usual * habits, starts) > np.add.reduceat(usual, starts)
        dropouts = quiet_rows | (dropouts & ~habitual_days[calendar.day])
    # Where values take both signs, there is nothing special about being near 0.
    signed = _quantile(np.where(outliers, np.nan, y), 0.05) < 0
    return dropouts & ~np.isnan(counts) & ~signed, outliers


def _day_starts(day: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(day, prepend=-1))


def _one_count(y: np.ndarray) -> np.ndarray:
    """Return 1 for a column of counts, and otherwise the unit in which its noise is Poisson's."""
    whole = (np.nan_to_num(y) % 1 == 0).all(axis=0)
    if whole.all():
        return np.ones(y.shape[1])
    size = _quantile(np.where(y == 0, np.nan, np.abs(y)), 0.5)
    steps = np.abs(np.diff(y, axis=0))
    # The median step of white noise is about its standard deviation.
    noise = np.maximum(_quantile(np.where(steps == 0, np.nan, steps), 0.5), 1e-3 * size)
    unit = np.ones(len(size))
    np.multiply(noise, noise / np.where(whole, 1.0, size), out=unit, where=~whole)
    return unit


def _sequence_levels(rates: np.ndarray, sequence: np.ndarray) -> np.ndarray:
    """Return the level (T, n) of each row's sequence, so that a small subject is no dropout."""
    parts = np.split(rates, np.flatnonzero(np.diff(sequence)) + 1)
    if len(parts) == 1:
        return np.ones(rates.shape)
    levels = np.array([_quantile(np.where(part > 0, part, np.nan), 0.75) for part in parts])
    return np.where(levels > 0, levels, 1.0)[sequence]


def _usual(
    counts: np.ndarray, exposure: np.ndarray, calendar: Calendar
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the lower and the upper median of each value's peers, and whether it is in a silence.

    The medians are NaN where there are no peers. A silence is zeros for a whole cycle or more.
    At a change of level half of the peers lie on each side, so the two medians span both levels.
    """
    day_length = calendar.phase.max() + 1
    cycle_length = day_length * (calendar.weekday.max() + 1)
    rates = counts / exposure
    rates[calendar.holiday] = np.nan
    # A silence is no part of the cycle, so its peers are found beyond it.
    silent = np.zeros(rates.shape, dtype=bool)
    for factor, column in enumerate(rates.T):
        spans = runs(~(column > 0))
        for start, stop in spans[np.diff(spans)[:, 0] >= max(cycle_length, _WEEK)]:
            silent[start:stop, factor] = True
    rates[silent] = np.nan

    peers = _peers(rates, calendar.weekday * day_length + calendar.phase)
    if calendar.day is None:
        lower, upper = _medians(peers)
        # Counts that fade into a silence, as between epidemics, leave a small peer at its edge.
        lower[silent] = np.fmin.reduce(peers[:, silent], axis=0)
        # The cycle may be a day in rows too few to show their week. A weekend is then no dropout.
        for factor, column in enumerate(silent.T):
            for start, stop in runs(column):
                if stop - start < 3 * cycle_length:
                    lower[start:stop, factor] = np.nan
    else:
        # The days nearby have one vote, which settles a disagreement between two weeks. Alone it
        # cannot call a value low, since the place may be closed on that day of every week. Within
        # a silence, zeros are no sign of that.
        has_peers = ~np.isnan(peers).all(axis=0)
        nearby = _medians(_peers(rates, calendar.phase))[1]
        lower, upper = _medians(np.concatenate([peers, nearby[None]]))
        lower = np.where(has_peers | silent, lower, np.nan)
        upper = np.fmax(upper, nearby)
    return lower * exposure, upper * exposure, silent


def _peers(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the nearest values (2 * _PEERS, T, n) before and after each row in its group."""
    order = np.argsort(groups, kind="stable")
    ordered = values[order].T
    present = ~np.isnan(ordered)
    pool = np.append(ordered[present], np.nan)
    # Positions in the pool: of the next value after each cell, and of the ends of its group.
    after = np.cumsum(present).reshape(present.shape)
    before = after - present
    first = before[:, groups[order].searchsorted(groups[order], "left")]
    stop = after[:, groups[order].searchsorted(groups[order], "right") - 1]

    peers = np.empty((2 * _PEERS, *values.shape))
    for step in range(_PEERS):
        earlier = before - 1 - step
        later = after + step
        peers[step, order] = pool[np.where(earlier >= first, earlier, -1)].T
        peers[_PEERS + step, order] = pool[np.where(later < stop, later, -1)].T
    return peers


def _medians(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lower and the upper median along the first axis, without the NaN."""
    ordered = np.sort(values, axis=0)
    number = (~np.isnan(values)).sum(axis=0, keepdims=True)
    lower = np.take_along_axis(ordered, (number - 1) // 2, axis=0)
    upper = np.take_along_axis(ordered, number // 2, axis=0)
    return lower[0], upper[0]


def _quantile(values: np.ndarray, level: float) -> np.ndarray:
    """Return a quantile of each column, rounded down and without the NaN, or 0 if it is empty."""
    if not len(values):
        return np.zeros(values.shape[1])
    places = (level * ((~np.isnan(values)).sum(axis=0, keepdims=True) - 1)).astype(int)
    return np.nan_to_num(np.take_along_axis(np.sort(values, axis=0), places, axis=0)[0])


def _outliers(counts: np.ndarray, exposure: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Return the runs that are gross, and that begin and end abruptly as an epidemic does not."""
    rates = np.where(counts > 0, counts / exposure, np.nan)
    # Few events in a quiet hour are many times the usual, and harmless. So are a few counts.
    ordinary = _quantile(rates, 0.5) * exposure + 1
    usual = np.where(np.isnan(usual), _quantile(rates, 0.95) * exposure, usual)
    ratios = np.nan_to_num(counts / (usual + ordinary))
    outliers = np.zeros(counts.shape, dtype=bool)
    for factor in np.flatnonzero((ratios > _GROSS).any(axis=0)):
        seen = np.flatnonzero(~np.isnan(counts[:, factor]))
        ratio = ratios[seen, factor]
        moderate = np.where(ratio > _GROSS, 0.0, ratio)
        # Crowds that fall a little short of gross still show that the factor has crowds.
        crowds = np.maximum.reduceat(ratio, runs(ratio > _GROSS / 2)[:, 0])
        for start, stop in runs(ratio > _GROSS):
            peak = ratio[start:stop].max()
            beside = moderate[max(start - _PEERS, 0) : stop + _PEERS].max()
            abrupt = min(ratio[start], ratio[stop - 1]) > _GROSS / 2 * beside
            beyond_any_crowd = peak > _GROSS**2
            if abrupt and (beyond_any_crowd or not _is_habit(peak, crowds, len(seen))):
                outliers[seen[start:stop], factor] = True
    return outliers


def _quiet_days(
    counts: np.ndarray, exposure: np.ndarray, calendar: Calendar, day: np.ndarray
) -> np.ndarray:
    """Return the rows of days that are dropouts as a whole, though each row might be chance."""
    seen = ~np.isnan(counts)
    counts = np.nan_to_num(counts)
    # A day with missing rows is exposed only to the share of the daily profile that was seen.
    totals = np.zeros((calendar.phase.max() + 1, counts.shape[1]))
    exposed = np.zeros(totals.shape)
    np.add.at(totals, calendar.phase, counts)
    np.add.at(exposed, calendar.phase, exposure * seen)
    profile = totals / np.where(exposed > 0, exposed, 1.0)

    starts = _day_starts(day)
    day_exposure = np.add.reduceat(profile[calendar.phase] * exposure * seen, starts)
    day_counts = np.where(day_exposure > 0, np.add.reduceat(counts, starts), np.nan)
    days = Calendar(
        sequence=calendar.sequence[starts],
        day=day[starts],
        phase=np.zeros(len(starts), dtype=int),
        weekday=calendar.weekday[starts],
        holiday=calendar.holiday[starts],
    )
    usual = _usual(day_counts, day_exposure, days)[0]
    dropouts = _dropouts(day_counts, usual, days, _QUIET_DAY)[0]
    for factor in np.flatnonzero(dropouts.any(axis=0)):
        known = np.flatnonzero(~np.isnan(day_counts[:, factor]))
        rates = day_counts[known, factor] / day_exposure[known, factor]
        usual_rates = np.nan_to_num(usual[known, factor]) / day_exposure[known, factor]
        for start, stop in runs(dropouts[known, factor]):
            if not _interrupts(rates, start, stop, usual_rates[start:stop].mean()):
                dropouts[known[start:stop], factor] = False
    return dropouts[day]


def _interrupts(rates: np.ndarray, start: int, stop: int, usual: float) -> bool:
    """Whether some quiet days interrupt a series, and are not a new level or a slow fading."""
    level = rates[start:stop].mean()
    # The days on each side, from the nearest outwards.
    sides = [side[: _PEERS * _WEEK] for side in (rates[:start][::-1], rates[stop:]) if len(side)]
    short = stop - start < _WEEK
    if level <= _QUIET_ROW * usual:
        # A dead counter was in full use just before or just after.
        return short or any(side[:_WEEK].mean() > max(usual, side.mean()) / 2 for side in sides)
    # A strike ends. Low counts that last to either end of the rows are a level.
    return (short or len(sides) == 2) and all(side[:_WEEK].mean() > 2 * level for side in sides)


def _dropouts(
    counts: np.ndarray, usual: np.ndarray, calendar: Calendar, share: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the dropouts and the habits among the runs with at most a `share` of the usual."""
    usual = np.nan_to_num(usual)
    # The median of a few small counts is itself uncertain, so two standard deviations come off.
    expected = np.maximum(usual - 2 * np.sqrt(usual), 0.0)
    quiet = counts <= share * usual
    suspect = quiet & (expected > counts) & ~calendar.holiday[:, None]
    dropouts = np.zeros(counts.shape, dtype=bool)
    habits = np.zeros(counts.shape, dtype=bool)
    factors = np.flatnonzero((expected * suspect).sum(axis=0) > _EVIDENCE)
    for factor in factors:
        seen = np.flatnonzero(~np.isnan(counts[:, factor]))
        columns = (table[seen, factor] for table in (counts, usual, expected, quiet, suspect))
        dropouts[seen, factor], habits[seen, factor] = _judge_runs(*columns)
    return dropouts, habits


def _judge_runs(
    counts: np.ndarray,
    usual: np.ndarray,
    expected: np.ndarray,
    quiet: np.ndarray,
    suspect: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return one factor's dropouts, each from first to last suspect value, and its habits."""
    ordinary = ~quiet & (usual > 0)
    dispersion, independence = _noise(counts[ordinary], usual[ordinary])
    # The log-likelihood ratio of a negative binomial, between means of `counts` and `expected`.
    low = counts[suspect]
    mean = expected[suspect]
    evidence = np.zeros(len(counts))
    evidence[suspect] = scipy.special.xlogy(low, low / mean) - scipy.special.xlogy(
        low + dispersion, (low + dispersion) / (mean + dispersion)
    )

    spans = runs(quiet)
    lengths = np.add.reduceat(suspect, spans[:, 0], dtype=int)
    spans = spans[lengths > 0]
    lengths = lengths[lengths > 0]
    totals = np.add.reduceat(evidence, spans[:, 0])
    effective_lengths = 1 + (lengths - 1) * independence
    unlikely = totals / lengths * effective_lengths > _EVIDENCE
    habitual = _is_habit(totals, totals, len(counts))

    dropouts = np.zeros(len(counts), dtype=bool)
    for start, stop in spans[unlikely & ~habitual]:
        inside = start + np.flatnonzero(suspect[start:stop])
        dropouts[inside[0] : inside[-1] + 1] = True
    habits = np.zeros(len(counts), dtype=bool)
    for start, stop in spans[habitual]:
        habits[start:stop] = True
    return dropouts, habits


def _noise(counts: np.ndarray, usual: np.ndarray) -> tuple[float, float]:
    """Return a negative binomial's dispersion, and the share of its values that are independent."""
    if len(counts) < 2:
        return 1.0, 1.0
    errors = np.log((counts + 1) / (usual + 1))
    # Three quarters of a normal law lie within 1.15 standard deviations.
    variance = (np.quantile(np.abs(errors), 0.75) / 1.15) ** 2
    # For normal errors, how often the sign stays the same gives the autocorrelation.
    signs = np.sign(errors - np.median(errors))
    correlation = max(np.sin(np.pi / 2 * np.mean(signs[1:] * signs[:-1])), 0.0)
    return 1 / max(variance, 1e-4), (1 - correlation) / (1 + correlation)


def _is_habit(size: np.ndarray, sizes: np.ndarray, rows: int) -> np.ndarray:
    """Whether too many of a factor's runs come within an order of magnitude of each size."""
    comparable = len(sizes) - np.sort(sizes).searchsorted(size / _GROSS, "right")
    return comparable > _HABIT_RUNS + _HABIT_RATE * rows
