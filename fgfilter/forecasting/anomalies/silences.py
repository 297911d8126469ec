"""Find the stretches in which a factor's values stop coming, although they usually do come.

Many feeds have no row for a count of 0, so that a closure shows only as missing values. So do
nights and closing days, but those come round again: a value's chance of being missing is taken
from the same time in the other days and weeks.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri_exp

from ...data.calendars import DAY
from ...data.observations import Observations
from ...data.timeline import times_of
from ...gain.season import Clock
from .episodes import Episode

_STRAY = 0.02
"""Values that add up to this share of what a silence lacks do not break it."""


def with_silences(
    episodes: list[Episode],
    rows: Observations,
    expected: np.ndarray,
    clocks: Sequence[Clock],
    rate: float,
) -> list[Episode]:
    """Add the silences to some episodes. One that touches a low episode is joined with it.

    A closed station counts a few people in some rows and has no value in others. The whole is
    "silent" if most of what was `expected` (T, F) falls in the rows without a value.
    """
    silences = list(_silences(rows, expected, clocks, rate))
    silent_factors = {silence.factor for silence in silences}
    parts = silences.copy()
    others: list[Episode] = []
    for episode in episodes:
        joins = episode.kind == "low" and episode.factor in silent_factors
        (parts if joins else others).append(episode)

    groups: list[list[Episode]] = []
    for part in sorted(parts):
        group = groups[-1] if groups else []
        if group and _continues(group, part, rows.values):
            group.append(part)
        else:
            groups.append([part])
    for group in groups:
        if any(part.kind == "silent" for part in group):
            others.append(_joined(group, rows.values, expected))
        else:
            others += group
    return others


def _continues(group: list[Episode], part: Episode, values: np.ndarray) -> bool:
    """Return whether next to nothing was counted between some parts and a later one."""
    last = max(group, key=lambda earlier: earlier.stop)
    if last.factor != part.factor:
        return False
    between = np.nansum(np.abs(values[last.stop : part.start, part.factor]))
    return bool(between <= _STRAY * min(abs(last.expected), abs(part.expected)))


def _joined(parts: list[Episode], values: np.ndarray, expected: np.ndarray) -> Episode:
    """Return one episode for some parts, in order, of which one at least is a silence."""
    first = parts[0]
    stop = max(part.stop for part in parts)
    cells = slice(first.start, stop), first.factor
    total = expected[cells].sum()
    unrecorded = expected[cells][np.isnan(values[cells])].sum()
    return first._replace(
        stop=stop,
        kind="silent" if 2 * abs(unrecorded) >= abs(total) else "low",
        observed=np.nansum(values[cells]),
        expected=total,
        score=max(part.score for part in parts),
    )


def _silences(
    rows: Observations, expected: np.ndarray, clocks: Sequence[Clock], rate: float
) -> Iterator[Episode]:
    """Yield each run of missing values whose chance is less than `rate`."""
    missing = np.isnan(rows.values)
    if not missing.any():
        return
    # A row that no factor has is a gap in the table, and says nothing about any one of them.
    due = ~missing.all(axis=1, keepdims=True) | (missing.shape[1] == 1)
    # Nothing is due before a factor's first value, or while its exposure is 0.
    due = due & np.logical_or.accumulate(~missing)
    if rows.exposure is not None:
        due &= rows.exposure > 0
    cycles = list(_phases(rows, clocks))
    for factor in np.flatnonzero((missing & due).any(axis=0)).tolist():
        edges = np.flatnonzero(np.diff(missing[:, factor], prepend=False, append=False))
        runs = edges.reshape(-1, 2).tolist()
        logs = _log_chances(missing[:, factor], due[:, factor], cycles)
        for start, stop in runs:
            log_chance = logs[start:stop].sum()
            # A lone missing value is no silence, however rare.
            if log_chance < np.log(rate) and stop - start > 1:
                score = -ndtri_exp(log_chance - np.log(2))
                total = expected[start:stop, factor].sum()
                yield Episode(factor, start, stop, "silent", 0.0, total, score)


def _phases(rows: Observations, clocks: Sequence[Clock]) -> Iterator[np.ndarray]:
    """Yield each row's phase (T,) in every cycle that missing values might follow."""
    yield np.zeros(len(rows), dtype=int)
    times = times_of(rows.index)
    if times is None:
        yield from (clock.ticks(rows) % clock.length for clock in clocks)
        return
    local = times.tz_localize(None)
    of_day = local - local.normalize()
    yield pd.factorize(of_day)[0]
    yield pd.factorize(of_day + local.day_of_week * DAY)[0]


def _log_chances(missing: np.ndarray, due: np.ndarray, cycles: list[np.ndarray]) -> np.ndarray:
    """Return the log chance (T,) that each of a factor's missing values would be missing.

    It is the share that is missing among the rows of the same phase, outside the value's own run,
    in whichever cycle makes it likeliest. Half a made-up missing value keeps it above 0.
    """
    absent = missing & due
    run = np.cumsum(~missing)[absent]
    chances = np.zeros(len(run))
    for phases in cycles:
        phase = phases[absent]
        _, place, sizes = np.unique(
            run * len(phases) + phase, return_inverse=True, return_counts=True
        )
        others_absent = np.bincount(phase)[phase] - sizes[place]
        others_due = np.bincount(phases[due])[phase] - sizes[place]
        chances = np.maximum(chances, (others_absent + 0.5) / (others_due + 1))
    logs = np.zeros(len(missing))
    logs[absent] = np.log(chances)
    return logs
