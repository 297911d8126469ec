"""The simple forecasts that the memory blends, which are called its members.

A *profile* is what is expected of a row from its place in the calendar. The first is the season,
and the second its regression on earlier days. Each of the others multiplies an earlier one by the
ratio of the counts to it at the same time of the day, the week or the year, which a *table* of
moving means keeps. A *level* is the ratio of the latest counts to a profile. A member is a profile,
a profile times a level, or the forecast of all the regressions.

A last axis of length 2 holds a moving mean of the counts, and then one of their expectation.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...runtime.jit import compiled

SEASON, EARLIER_DAYS, DAY, WEEK, LAST_WEEK, WEEKS_OF_YEAR, DATES_OF_YEAR, PROFILES = range(8)
"""The profiles, and their number. Some feasts recur in 52 weeks, and others on their date."""

# For each profile's table: the profile that it corrects, the weight of its latest visit, whether
# it takes steadied counts, and whether it is drawn toward the ratio of all the factors together.
_TABLE_PARENT = np.array([SEASON, SEASON, SEASON, SEASON, SEASON, WEEK, WEEK])
_TABLE_WEIGHT = np.array([0.0, 0.0, 0.2, 0.2, 1.0, 0.5, 0.5])
_TABLE_STEADIED = np.array([False, False, False, True, False, False, False])
_TABLE_POOLED = np.array([False, False, False, False, False, True, True])

_LEVELS = (
    # The profile, the weight of the latest row, and whether it takes steadied counts.
    (DAY, 1.0, False),
    (WEEK, 1.0, False),
    (WEEK, 0.2, True),
    (WEEK, 0.5, True),
    (WEEK, 0.05, True),
    (DAY, 0.3, False),
    (DAY, 0.05, False),
    (SEASON, 0.5, False),
    (SEASON, 0.1, True),
    (SEASON, 0.01, False),
    (EARLIER_DAYS, 0.3, False),
    (WEEKS_OF_YEAR, 0.3, False),
    (DATES_OF_YEAR, 0.3, False),
)
LEVELS = len(_LEVELS)
_LEVEL_PROFILE, _LEVEL_WEIGHT, _LEVEL_STEADIED = map(np.array, zip(*_LEVELS, strict=True))
_LAST_ON_DAY, _LAST_ON_WEEK, _STEADY = range(3)
"""The levels that something else is made from."""

NETWORK, GROWTH, REGRESSION, MEMBERS = range(PROFILES + LEVELS, PROFILES + LEVELS + 4)
"""The members after the profiles and the levels, and how many there are in all.

Stored weights follow this order, so a change to the members needs a new format.
"""

_MEMBER_PROFILE = np.array([*range(PROFILES), *_LEVEL_PROFILE, DAY, WEEK, SEASON])
ROUTINE = np.where(_MEMBER_PROFILE >= WEEKS_OF_YEAR, _MEMBER_PROFILE, WEEK)
"""For each member, a profile like it that the last day's counts have not moved."""

HELD_ERRORS = 4
"""The errors of this many factors are added to a Gram matrix together, which is faster."""

_PSEUDO_COUNT = 0.02
"""The share of a factor's mean count that is added to both sides of a ratio."""

_LEVERAGE = 4.0
"""A level seen in quiet rows moves a busy one by at most this many times its own excess."""

_LEAP = 4.0
"""A count is believed up to this many times the last, the season's or the factor's mean."""

_STEADY_ERRORS, _ERROR_WEIGHT = 2.5, 0.05
"""A steadied count lies within this many mean errors, whose moving mean has this weight."""

_FASTEST_GROWTH = 2.0


class Rows(NamedTuple):
    """What the members and their blend need to know of n consecutive rows.

    Attributes
    ----------
    counts, calendar : (n, F) what was seen, or NaN, and what the rest of the gain expected.
    regressed : (n, F, 2) the regressions' two forecasts, from the row before.
    slots : (n, PROFILES) each row's place in `Means.tables`, or -1 for a profile with no table.
    visits : (n, PROFILES) equal for the rows that share one visit to a slot.
    positions, days : (n,) the number of the row, and of its day.
    teaches : (n,) whether the weights have yet to learn from it.
    """

    counts: np.ndarray
    calendar: np.ndarray
    regressed: np.ndarray
    slots: np.ndarray
    visits: np.ndarray
    positions: np.ndarray
    days: np.ndarray
    teaches: np.ndarray


class Means(NamedTuple):
    """The moving means that the members are made from.

    Attributes
    ----------
    tables : (slots, F, 2) all the tables, end to end.
    visits, before : (PROFILES,) the latest visit to each table, and (PROFILES, F, 2) its slot as
        it was before. A day's rows share a slot of the year, and must not see one another there.
    levels : (R, F, LEVELS + PROFILES, 2) a ring that holds the levels after each of the last R
        rows. Those at the end, one for each profile, last about a cycle and are the others' priors.
    network : (R, 4) likewise: the two sides of the last row's level over all the factors, on the
        profile of the day; that level on the profile of the week; and its growth.
    errors : (F, 2) the mean size of a steadied count's error, and the number of counts.
    """

    tables: np.ndarray
    visits: np.ndarray
    before: np.ndarray
    levels: np.ndarray
    network: np.ndarray
    errors: np.ndarray

    @classmethod
    def empty(cls, factors: int, slots: int, longest: int) -> Means:
        """Return the means of a new sequence, which can look `longest` rows back."""
        return cls(
            tables=np.zeros((slots, factors, 2)),
            visits=np.full(PROFILES, np.iinfo(np.int64).min),
            before=np.zeros((PROFILES, factors, 2)),
            levels=np.zeros((longest + 1, factors, LEVELS + PROFILES, 2)),
            network=np.ones((longest + 1, 4)),
            errors=np.zeros((factors, 2)),
        )


class Scratch(NamedTuple):
    """Room for the kernels to work in, on one row and then on one factor of it."""

    profiles: np.ndarray
    steadied: np.ndarray
    priors: np.ndarray
    members: np.ndarray
    errors: np.ndarray

    @classmethod
    def of(cls, factors: int) -> Scratch:
        """Return room for so many factors."""
        return cls(
            profiles=np.empty((factors, PROFILES)),
            steadied=np.empty(factors),
            priors=np.empty(PROFILES),
            members=np.empty(MEMBERS),
            errors=np.empty((HELD_ERRORS, MEMBERS)),
        )


@compiled
def cap_leaps(counts: np.ndarray, calendar: np.ndarray, size: np.ndarray, last: np.ndarray) -> None:
    """Lower counts (n, F) that leap too far, and keep the `last` (F,) of each factor.

    A misread counter then does little harm, while a real rise is believed within a few rows.
    """
    for row in range(len(counts)):
        for factor in range(len(size)):
            if not np.isnan(counts[row, factor]):
                credible = max(last[factor], calendar[row, factor], size[factor] + 1)
                last[factor] = min(counts[row, factor], _LEAP * credible)
                counts[row, factor] = last[factor]


@compiled
def fill_profiles(
    means: Means,
    rows: Rows,
    row: int,
    regressed: np.ndarray,
    size: np.ndarray,
    profiles: np.ndarray,
) -> None:
    """Write the profiles (F, PROFILES) of a row, given the regressions' forecasts (F, 2)."""
    for factor in range(len(size)):
        profiles[factor, SEASON] = rows.calendar[row, factor]
        profiles[factor, EARLIER_DAYS] = regressed[factor, 0]
    for profile in range(DAY, PROFILES):
        parent = _TABLE_PARENT[profile]
        slot = rows.slots[row, profile]
        if slot < 0:
            for factor in range(len(size)):
                profiles[factor, profile] = profiles[factor, parent]
            continue
        same_visit = means.visits[profile] == rows.visits[row, profile]
        cells = means.before[profile] if same_visit else means.tables[slot]
        toward = _pooled_ratio(cells, size) if _TABLE_POOLED[profile] else 1.0
        for factor in range(len(size)):
            pull = _PSEUDO_COUNT * size[factor] + _TABLE_POOLED[profile] * cells[factor, 1]
            ratio = (cells[factor, 0] + pull * toward) / (cells[factor, 1] + pull)
            profiles[factor, profile] = profiles[factor, parent] * ratio


@compiled
def _pooled_ratio(cells: np.ndarray, size: np.ndarray) -> float:
    counted = 0.0
    expected = 0.0
    for factor in range(len(size)):
        counted += cells[factor, 0] + _PSEUDO_COUNT * size[factor]
        expected += cells[factor, 1] + _PSEUDO_COUNT * size[factor]
    return counted / expected


@compiled
def _at_level(profile: float, counted: float, expected: float, size: float, prior: float) -> float:
    """Return a profile times a level, or times the `prior` ratio as far as the level says little.

    A crowd at night, or a lull, must not multiply the morning's peak.
    """
    leverage = min(profile / (expected + _PSEUDO_COUNT * size), _LEVERAGE)
    return profile * prior + leverage * (counted - expected * prior)


@compiled
def fill_members(
    profiles: np.ndarray,
    levels: np.ndarray,
    network: np.ndarray,
    size: float,
    priors: np.ndarray,
    members: np.ndarray,
) -> None:
    """Write a factor's members but `REGRESSION`, from its profiles and an entry of the rings."""
    for profile in range(PROFILES):
        value = profiles[profile]
        counted = levels[LEVELS + profile, 0]
        expected = levels[LEVELS + profile, 1]
        members[profile] = value
        priors[profile] = _at_level(value, counted, expected, size, 1.0) / (value + 1e-300)
    for level in range(LEVELS):
        profile = _LEVEL_PROFILE[level]
        prior = 1.0 if _LEVEL_STEADIED[level] else priors[profile]
        members[PROFILES + level] = _at_level(
            profiles[profile], levels[level, 0], levels[level, 1], size, prior
        )
    # The network's sums are in units of the mean count, so they are scaled to this factor's.
    members[NETWORK] = _at_level(profiles[DAY], size * network[0], size * network[1], size, 1.0)
    members[GROWTH] = members[PROFILES + _LAST_ON_WEEK] * network[3]


@compiled
def take_in(
    means: Means,
    rows: Rows,
    row: int,
    entry: int,
    size: np.ndarray,
    prior_weight: float,
    scratch: Scratch,
) -> None:
    """Move every mean toward the counts of a row, which comes after `entry` others."""
    profiles = scratch.profiles
    steadied = scratch.steadied
    old = means.levels[entry % len(means.levels)]
    new = means.levels[(entry + 1) % len(means.levels)]
    for factor in range(len(size)):
        for level in range(LEVELS + PROFILES):
            new[factor, level, 0] = old[factor, level, 0]
            new[factor, level, 1] = old[factor, level, 1]
        count = rows.counts[row, factor]
        if np.isnan(count):
            continue
        steady = old[factor, _STEADY]
        usual = _at_level(profiles[factor, WEEK], steady[0], steady[1], size[factor], 1.0)
        steadied[factor] = _steadied(count, usual, size[factor], means.errors[factor])
        for level in range(LEVELS):
            value = steadied[factor] if _LEVEL_STEADIED[level] else count
            expected = profiles[factor, _LEVEL_PROFILE[level]]
            _move(new[factor, level], value, expected, _LEVEL_WEIGHT[level])
        for profile in range(PROFILES):
            _move(new[factor, LEVELS + profile], count, profiles[factor, profile], prior_weight)
    _update_network(means, rows, row, entry, size, profiles)
    _update_tables(means, rows, row, profiles, steadied)


@compiled
def _move(pair: np.ndarray, count: float, expected: float, weight: float) -> None:
    pair[0] += weight * (count - pair[0])
    pair[1] += weight * (expected - pair[1])


@compiled
def _steadied(count: float, usual: float, size: float, errors: np.ndarray) -> float:
    """Return a count, held near what is usual. The bound widens for as long as it is reached."""
    noise = np.sqrt(usual + _PSEUDO_COUNT * size)
    error = (count - usual) / noise
    if errors[1] > 0:
        # Half a count is always allowed, so that a bound of 0 can widen again.
        bound = _STEADY_ERRORS * errors[0] + 0.5 / noise
        error = min(max(error, -bound), bound)
    errors[1] += 1
    errors[0] += max(1 / errors[1], _ERROR_WEIGHT) * (abs(error) - errors[0])
    return max(usual + error * noise, 0.0)


@compiled
def _update_network(
    means: Means, rows: Rows, row: int, entry: int, size: np.ndarray, profiles: np.ndarray
) -> None:
    counted = 0.0
    on_day = 0.0
    on_week = 0.0
    whole_size = 0.0
    for factor in range(len(size)):
        if not np.isnan(rows.counts[row, factor]):
            counted += rows.counts[row, factor]
            on_day += profiles[factor, DAY]
            on_week += profiles[factor, WEEK]
            whole_size += size[factor]
    old = means.network[entry % len(means.network)]
    new = means.network[(entry + 1) % len(means.network)]
    new[0] = counted / whole_size
    new[1] = on_day / whole_size
    new[2] = (counted + _PSEUDO_COUNT * whole_size) / (on_week + _PSEUDO_COUNT * whole_size)
    new[3] = min(max(new[2] / old[2], 1 / _FASTEST_GROWTH), _FASTEST_GROWTH)


@compiled
def _update_tables(
    means: Means, rows: Rows, row: int, profiles: np.ndarray, steadied: np.ndarray
) -> None:
    for profile in range(DAY, PROFILES):
        if rows.slots[row, profile] < 0:
            continue
        cells = means.tables[rows.slots[row, profile]]
        weight = _TABLE_WEIGHT[profile]
        new_visit = means.visits[profile] != rows.visits[row, profile]
        means.visits[profile] = rows.visits[row, profile]
        for factor in range(len(cells)):
            if new_visit:
                for side in range(2):
                    means.before[profile, factor, side] = cells[factor, side]
                    cells[factor, side] *= 1 - weight
            count = rows.counts[row, factor]
            if not np.isnan(count):
                cells[factor, 0] += weight * (
                    steadied[factor] if _TABLE_STEADIED[profile] else count
                )
                cells[factor, 1] += weight * profiles[factor, _TABLE_PARENT[profile]]
