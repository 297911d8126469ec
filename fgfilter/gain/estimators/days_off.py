"""Learn which days are off, and how holidays differ from an ordinary day off."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from ...data.observations import Observations
from ..holiday_effects import HolidayEffects
from ..holidays import Holidays, local_days, weekdays_of
from ..public_calendars import SATURDAY, SUNDAY, Weekend
from .cycles import Cycle

_APART = 1 / 3
"""A weekend day stands at least this share as far from the usual day as the farthest day does."""

_CLEAR = 3.0
"""The standard errors by which some weekday must stand apart, for the data to show a weekend."""

_SUNDAY_FAVOUR = 2.0
"""Holidays are like another weekend day if it is this many times nearer to them than Sunday."""

_WEEKS = 3
"""A holiday is compared with the ordinary days up to this many weeks before and after it."""

_PARTS = 24
"""The most parts of the day that have an effect of their own."""

_PULL_DAYS = np.array([0.25, 1.0, 4.0, 16.0, 64.0, 1e6])
"""Pseudo-days with no effect, which draw an effect toward 1."""

_PULL_COUNTS = 10.0
"""Pseudo-counts that do the same where counts are small."""


class LearntEffects(NamedTuple):
    """The effects of holidays, and their effective number of parameters.

    Attributes
    ----------
    rows : the training rows that lie on a holiday or a working weekend day.
    held_out : (rows, n) their multipliers, each learnt without its own day.
    """

    effects: HolidayEffects
    rows: np.ndarray
    held_out: np.ndarray
    freedom: float


def with_weekend(
    holidays: Holidays,
    cycle: Cycle,
    sequences: Sequence[Observations],
    values: Sequence[np.ndarray],
) -> Holidays:
    """Settle the weekend: by the calendar if there is one, and else by the values (T, n)."""
    days = np.concatenate([local_days(cycle.clock, rows, holidays) for rows in sequences])
    if holidays.has_calendar:
        return replace(holidays, weekend=holidays.usual_weekend(days))
    levels = pd.DataFrame(np.concatenate(values)).abs().mean(axis=1) ** 0.5
    table = levels.groupby([days, _parts_of_day(cycle, sequences)]).mean().unstack()
    # Dividing by the level of the fortnight around each day takes out trends.
    around = table.mean(axis=1).rolling(15, center=True, min_periods=1).median()
    table = table.div(around.where(around > 0), axis=0)
    dates = table.index.to_numpy().astype("datetime64[D]")
    on_holiday = np.isin(dates, np.array(holidays.listed, "datetime64[D]"))
    weekend = _weekend_in(table[~on_holiday], weekdays_of(dates[~on_holiday]), table[on_holiday])
    return replace(holidays, weekend=weekend)


def _weekend_in(ordinary: pd.DataFrame, weekdays: np.ndarray, on_holiday: pd.DataFrame) -> Weekend:
    """Return the weekdays that stand apart, ending with the one that holidays are most like.

    The tables have a row for each day, and a column for each part of the day.
    """

    def sizes(differences: pd.DataFrame) -> pd.Series:
        return (differences**2).mean(axis=1).dropna() ** 0.5

    grouped = ordinary.groupby(weekdays)
    typical = grouped.median()
    apart = sizes(typical - typical.median())
    if SUNDAY not in apart.index:
        return SATURDAY, SUNDAY
    noise = sizes(ordinary - typical.median()).median() / np.sqrt(grouped.size().median())
    if not apart.max() > _CLEAR * noise:
        return SATURDAY, SUNDAY
    off = apart[apart >= _APART * apart.max()].nlargest(3)
    distances = sizes(typical.loc[off.index] - on_holiday.median())
    if len(distances):
        distances[distances.index == SUNDAY] /= _SUNDAY_FAVOUR
        rest = int(distances.idxmin())
    else:
        rest = SUNDAY if SUNDAY in off.index else int(off.idxmax())
    return (*(day for day in sorted(off.index.tolist()) if day != rest), rest)


def learn_holiday_effects(
    holidays: Holidays,
    cycle: Cycle,
    sequences: Sequence[Observations],
    factors: Sequence[Hashable],
    counts: np.ndarray,
    offset: np.ndarray,
    ties: np.ndarray,
) -> LearntEffects | None:
    """Estimate the effects from counts (T, n) and a known multiplier, if any holiday was seen.

    An effect is a product of shrunk ratios of the counts to those of like days nearby: first for
    each kind of day and then for each name, and for each of those as a whole, by the time of day
    and by the factor.
    """
    dates = np.concatenate([local_days(cycle.clock, rows, holidays) for rows in sequences])
    days, day_of_row = np.unique(dates, return_inverse=True)
    weekdays, occasion_of = holidays.describe(days)
    if not occasion_of:
        return None
    marked = np.array(list(occasion_of))
    parts = _parts_of_day(cycle, sequences)
    ties = np.unique(ties, return_inverse=True)[1]
    shape = len(days), min(cycle.day.length, _PARTS), ties.max() + 1
    cells = day_of_row * shape[1] + parts
    totals = _summed(np.nan_to_num(counts), cells, ties, shape)
    exposure = _summed(offset * ~np.isnan(counts), cells, ties, shape)
    expected = _as_on_like_days(totals, exposure, days, weekdays, marked)
    totals = np.where(np.isnan(expected), 0.0, totals[marked])
    expected = np.nan_to_num(expected)

    of_day = list(occasion_of.values())
    occasions = sorted({*of_day, *((kind, "") for kind, _ in of_day)})
    numbers = np.array([occasions.index(occasion) for occasion in of_day])
    kinds = np.array([occasions.index((kind, "")) for kind, _ in occasions])
    named = np.array([bool(name) for _, name in occasions])
    by_time = np.ones((len(occasions), shape[1], 1))
    by_factor = np.ones((len(occasions), 1, shape[2]))
    held_out = np.ones(expected.shape)
    freedom = 0.0
    for groups in (kinds, np.where(named, np.arange(len(occasions)), -1)):
        members = groups[:, None] == groups[numbers]
        members &= groups[:, None] >= 0
        for pooled, effect in (((1, 2), by_time), ((2,), by_time), ((1,), by_factor)):
            if len(pooled) == 1 and shape[3 - pooled[0]] == 1:
                continue  # With one part of the day, or one factor, this would repeat the whole.
            counted = totals.sum(axis=pooled, keepdims=True)
            so_far = np.stack([expected * (by_time * by_factor)[numbers], expected * held_out])
            if len(pooled) == 1:
                # Each day is given its true total, so that this step learns only a shape.
                sums = so_far.sum(axis=(2, 3), keepdims=True)
                so_far *= totals.sum(axis=(1, 2), keepdims=True) / np.where(sums > 0, sums, 1.0)
            fitted, predicted = (means.sum(axis=pooled, keepdims=True) for means in so_far)
            ratios, without_own, parameters = _shrunk_ratios(
                counted, fitted, predicted, members, numbers
            )
            effect *= ratios
            held_out *= without_own
            freedom += parameters

    effects = HolidayEffects(
        tuple(occasions), tuple(factors), by_time[..., 0], by_factor[:, 0, ties]
    )
    place = np.full(len(days), -1)
    place[marked] = np.arange(len(marked))
    rows = np.flatnonzero(place[day_of_row] >= 0)
    return LearntEffects(
        effects, rows, held_out[place[day_of_row[rows]], parts[rows]][:, ties], freedom
    )


def _parts_of_day(cycle: Cycle, sequences: Sequence[Observations]) -> np.ndarray:
    day = cycle.day._replace(length=min(cycle.day.length, _PARTS))
    return np.concatenate([day.ticks(rows) % day.length for rows in sequences])


def _summed(
    values: np.ndarray, cells: np.ndarray, ties: np.ndarray, shape: tuple[int, int, int]
) -> np.ndarray:
    """Add up values (T, n) in each day and part of the day, with tied factors pooled."""
    places = cells[:, None] * shape[2] + ties
    return np.bincount(places.ravel(), values.ravel(), np.prod(shape)).reshape(shape)


def _as_on_like_days(
    totals: np.ndarray,
    exposure: np.ndarray,
    days: np.ndarray,
    weekdays: np.ndarray,
    marked: np.ndarray,
) -> np.ndarray:
    """Return what the marked days would count as ordinary days, or NaN if none is near."""
    ordinary = np.ones(len(days), dtype=bool)
    ordinary[marked] = False
    near = np.abs(days[marked, None] - days).astype(int) <= 7 * _WEEKS
    alike = scipy.sparse.csr_matrix(
        near & ordinary & (weekdays[marked, None] == weekdays), dtype=float
    )
    counted = alike @ totals.reshape(len(days), -1)
    exposed = alike @ exposure.reshape(len(days), -1)
    rates = counted / np.where(exposed > 0, exposed, np.nan)
    return exposure[marked] * rates.reshape(-1, *totals.shape[1:])


def _shrunk_ratios(
    counted: np.ndarray,
    expected: np.ndarray,
    predicted: np.ndarray,
    members: np.ndarray,
    numbers: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return each occasion's ratio, each day's without that day, and the number of parameters.

    The ratios are averaged over the pulls, each weighed by how well it predicts a day that is left
    out. So holidays that agree with one another soon count in full, and others hardly at all.

    Parameters
    ----------
    counted, expected : (days, parts, columns), the latter by the effects learnt so far.
    predicted : as `expected`, but with each day's effects learnt without that day.
    members : (occasions, days) the days that each occasion learns from.
    numbers : (days,) the occasion of each day.
    """
    seen = expected > 0
    counted = counted * seen
    top, bottom, days = (
        np.tensordot(members.astype(float), array, 1) for array in (counted, expected, seen)
    )
    pulls = _PULL_COUNTS + _PULL_DAYS[:, None, None, None] * bottom / np.maximum(days, 1)
    ratios = (top + pulls) / (bottom + pulls)
    is_member = members[numbers, np.arange(len(numbers))][:, None, None]
    others_top = np.maximum(top[numbers] - counted * is_member, 0.0)
    others_bottom = np.maximum(bottom[numbers] - expected * is_member, 0.0)
    without_own = (others_top + pulls[:, numbers]) / (others_bottom + pulls[:, numbers])
    deviances = scipy.special.kl_div(counted, predicted * without_own).sum(axis=(1, 2, 3))
    # The likelihood with the dispersion profiled out. A day's cells move together, so count as one.
    evidence = seen.any(axis=(1, 2)).sum()
    weights = scipy.special.softmax(-evidence / 2 * np.log(np.maximum(deviances, 0.0) + 1e-9))
    trust = np.tensordot(weights, bottom / (bottom + pulls), 1)
    distinct = np.unique(members, axis=0, return_index=True)[1]
    return (
        np.tensordot(weights, ratios, 1),
        np.tensordot(weights, without_own, 1),
        float(trust[distinct].sum()),
    )
