"""Say what pattern a model found in the counts, and which days of the week it never saw."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import networkx as nx
import numpy as np
import pandas as pd

from ..data.calendars import DAY, WEEK, commonest_step
from ..data.wall_clock import scheduled_times, time_of_day
from ..gain.season import Season
from .durations import duration

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")

_MOST_OF_A_DAY = 0.5
"""A day of the week was seen if this share of the usual times of day have a count on it."""


def season_in_words(G: nx.Graph, y: pd.DataFrame) -> str:
    """Describe the season that a model learnt from `y`, for the days of the week that were seen."""
    seasons = (getattr(emission, "season", None) for _, emission in G.nodes(data="emission"))
    season = next(filter(None, seasons), None)
    if season is None:
        return "Found no cycle in the counts, so the model has no daily or weekly pattern."
    if season.period is None:
        return f"Found a pattern that repeats every {len(season.profile):,} time steps."
    if season.period == DAY:
        return "Found a daily pattern."
    if season.period != WEEK:
        return f"Found a pattern that repeats after {duration(1, season.period)}."
    if len(season.profile) % 7:
        return "Found a weekly pattern."
    unseen = unseen_weekdays(y)
    kinds = _kinds_of_day(season, unseen)
    if len(kinds) == 1:
        return "Found a daily pattern."
    alike = [weekdays_in_words(days) for days in kinds if len(days) > 1]
    if unseen and not alike:
        return "Found a pattern for each day of the week that was seen."
    if not alike:
        return "Found a weekly pattern, in which every day differs."
    others = "".join(f", as are {days}" for days in alike[1:])
    return f"Found a weekly pattern, in which {alike[0]} are alike{others}."


def _kinds_of_day(season: Season, unseen: Sequence[int]) -> list[list[int]]:
    """Group the days of the week that were seen by their part of a weekly season."""
    kinds: dict[bytes, list[int]] = {}
    for weekday, profile in enumerate(season.profile.reshape(7, -1)):
        if weekday not in unseen:
            kinds.setdefault(profile.tobytes(), []).append(weekday)
    return list(kinds.values())


def unseen_days(y: pd.DataFrame, among: Iterable[int] = range(7)) -> Iterator[str]:
    """Say which days of the week, `among` some, have no counts or too few to learn from.

    Examples
    --------
    >>> y = pd.DataFrame({"Bank": 1.0}, pd.date_range("2024-03-04", periods=96, freq="h"))
    >>> print(*unseen_days(y))  # doctest: +ELLIPSIS
    No Friday was seen, nor any Saturday or Sunday. Forecasts for such a day are ...
    """
    unseen = sorted(set(unseen_weekdays(y)) & set(among))
    if not unseen:
        return
    shares = _shares_counted(y)
    never = [WEEKDAYS[day] for day in unseen if not shares[day]]
    sentences = [f"Only part of a {WEEKDAYS[day]} was seen." for day in unseen if shares[day]]
    if never:
        others = f", nor any {in_a_list(never[1:], 'or')}" if never[1:] else ""
        sentences.append(f"No {never[0]} was seen{others}.")
    sentences.append("Forecasts for such a day are borrowed from other days, and may be far off.")
    yield " ".join(sentences)


def unseen_weekdays(y: pd.DataFrame) -> list[int]:
    """Return the days of the week, with Monday as 0, that daily or shorter rows hardly show."""
    if not isinstance(y.index, pd.DatetimeIndex):
        return []
    step = commonest_step([y.index])
    if step is None or step > DAY:
        return []
    return np.flatnonzero(_shares_counted(y) < _MOST_OF_A_DAY).tolist()


def _shares_counted(y: pd.DataFrame) -> np.ndarray:
    """Return how many times of day have a count on each weekday, as a share of the most."""
    times = scheduled_times(y.index)[y.notna().any(axis=1)]
    counted = pd.Series(time_of_day(times)).groupby(times.day_of_week).nunique()
    return (counted / counted.max()).reindex(range(7), fill_value=0.0).to_numpy()


def weekdays_in_words(days: Sequence[int]) -> str:
    """Name some days of the week, with Monday as 0.

    Examples
    --------
    >>> [weekdays_in_words(days) for days in ([0, 1, 2, 3, 6], [5, 6], [0, 2, 3])]
    ['Sunday to Thursday', 'Saturday and Sunday', 'Monday, Wednesday and Thursday']
    """
    firsts = [day for day in days if (day - 1) % 7 not in days]
    if len(firsts) != 1:
        return in_a_list([WEEKDAYS[day] for day in days])
    run = [WEEKDAYS[(firsts[0] + later) % 7] for later in range(len(days))]
    return f"{run[0]} to {run[-1]}" if len(run) > 2 else in_a_list(run)


def in_a_list(words: Sequence[str], conjunction: str = "and") -> str:
    """Join words as a sentence does: "a, b and c"."""
    return f" {conjunction} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
