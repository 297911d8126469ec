"""What a calendar of the holidays package says, as plain data."""

from __future__ import annotations

import copy
import datetime as dt
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..errors import ModelError, suggestion
from .zones import one_zone, zone_of

FRIDAY, SATURDAY, SUNDAY = 4, 5, 6

Weekend = tuple[int, ...]
"""The weekdays that are off, with Monday as 0. The last is the day of rest."""

_YEARS = range(1901, 2101)
"""The years that the holidays package covers."""


@dataclass(frozen=True)
class Calendar:
    """The days off of one place.

    Attributes
    ----------
    dates, names : the holidays in order, and the name of each.
    working : the weekend days that are worked.
    weekends : each weekend that the place has had, after the date on which it began.
    zone : the time zone of the place, if it is known.
    """

    dates: tuple[dt.date, ...]
    names: tuple[str, ...]
    working: tuple[dt.date, ...] = ()
    weekends: tuple[tuple[dt.date, Weekend], ...] = ()
    zone: str | None = None

    @cached_property
    def marked(self) -> dict[dt.date, str | None]:
        """The name of each holiday, and None for each working weekend day."""
        return dict.fromkeys(self.working) | dict(zip(self.dates, self.names, strict=True))

    @cached_property
    def marked_days(self) -> np.ndarray:
        """The dates of `marked`, as an array."""
        return np.array(list(self.marked), "datetime64[D]")

    def eras(self, days: np.ndarray) -> np.ndarray:
        """Return which of the `weekends` holds on each day."""
        changes = np.array([start for start, _ in self.weekends[1:]], "datetime64[D]")
        return changes.searchsorted(days, "right")


def is_calendar(given: Any) -> bool:
    """Whether something is a calendar of the holidays package, without importing that."""
    return any(kind.__name__ == "HolidayBase" for kind in type(given).__mro__)


def read_calendar(given: Any) -> str | Calendar:
    """Return all that a calendar says of every year, or a country's code if that says the same."""
    calendar = _tabulate(given, _YEARS)
    country = getattr(given, "country", None)
    region = given.subdiv
    if isinstance(country, str) and not isinstance(region, list):
        code = "-".join(filter(None, (country, region))).upper()
        with suppress(ModelError):
            usual = _tabulate(_country(code, ()), _YEARS)
            compared = ("dates", "working", "weekends")
            if all(getattr(calendar, name) == getattr(usual, name) for name in compared):
                return code
    return calendar


@lru_cache(maxsize=256)
def calendar_of(code: str, first: int, last: int) -> Calendar:
    """Return the calendar of a country's code, from one year to another."""
    _country(code, range(first, last + 1))  # The package warns of any year that it lacks.
    # A weekend day may be worked to make up for a holiday in the year before or after.
    years = range(max(first - 1, dt.MINYEAR + 1), min(last + 2, dt.MAXYEAR))
    # Older releases set the weekend as they fill in each year, so the calendar starts empty.
    return _tabulate(_country(code, ()), years)


def _country(code: str, years: Iterable[int]) -> Any:
    import holidays

    country, _, region = code.partition("-")
    countries = holidays.list_supported_countries()
    if country not in countries:
        raise ModelError(
            f"holidays={code!r} is no country code. Give an ISO 3166 code such as 'CN' or "
            f"'GB-ENG', or a list of dates.{suggestion(country, countries)}"
        )
    regions = {name.upper(): name for name in countries[country]}
    if region and region not in regions:
        raise ModelError(
            f"The holidays of {country} have no region {region!r}. "
            f"It has {', '.join(regions.values()) or 'none'}."
        )
    # Learnt effects are kept by name, so names must not follow the language of the machine.
    plain = holidays.country_holidays(country)
    language = "en_US" if "en_US" in plain.supported_languages else plain.default_language
    return holidays.country_holidays(country, regions.get(region), years=years, language=language)


def _tabulate(given: Any, years: range) -> Calendar:
    """Ask a copy of a calendar about some years, so that the user's own stays as it was."""
    asked = copy.deepcopy(given)
    asked.expand = given.expand or not len(given)
    parts = getattr(asked, "holidays", [asked])
    places = [part for part in parts if _place(part)]
    # A sum has no weekend of its own, so it takes that of its first country or market.
    leader = (places or parts)[0]
    weekends: list[tuple[dt.date, Weekend]] = []
    with warnings.catch_warnings():
        # Some countries warn of, or refuse, the years for which they have no dates.
        warnings.simplefilter("ignore")
        for year in years:
            for part in parts:
                with suppress(NotImplementedError):
                    part.get(dt.date(year, 1, 1))
            for start, weekend in _weekends(leader, year):
                if not weekends or weekend != weekends[-1][1]:
                    weekends.append((start, weekend))
    # The years that the calendar already held may have had dates added or removed.
    names = {
        day: name for part in parts for day, name in part.items() if day.year not in given.years
    }
    names |= dict(given.items())
    dates = tuple(sorted(names))
    working = {day for part in (asked, *parts) for day in getattr(part, "weekend_workdays", ())}
    return Calendar(
        dates,
        tuple(str(names[day]) for day in dates),
        tuple(sorted(working - names.keys())),
        tuple(weekends),
        _zone(places),
    )


def _weekends(calendar: Any, year: int) -> Iterable[tuple[dt.date, Weekend]]:
    """Yield each Monday of a year, with the weekend of the week that it begins."""
    # Older releases of the package have only the private name.
    is_weekend = getattr(calendar, "_is_weekend", None) or calendar.is_weekend
    # Where Friday and Saturday are both off, Friday is the day of rest, except in Israel.
    rest_days = (SATURDAY,) if _place(calendar) == "IL" else (SUNDAY, FRIDAY)
    first = dt.date(year, 1, 1).toordinal()
    last = dt.date(year, 12, 31).toordinal()
    for monday in range(first + (1 - first) % 7, last + 1, 7):
        off = [day for day in range(7) if is_weekend(dt.date.fromordinal(monday + day))]
        rest = [day for day in rest_days if day in off][:1]
        yield dt.date.fromordinal(monday), (*(day for day in off if day not in rest), *rest)


def _place(calendar: Any) -> str | None:
    return getattr(calendar, "market", None) or getattr(calendar, "country", None)


def _zone(calendars: list[Any]) -> str | None:
    """Return the time zone that the places of some calendars share, if there is one."""
    zones = []
    for calendar in calendars:
        region = getattr(calendar, "subdivisions_aliases", {}).get(calendar.subdiv, calendar.subdiv)
        if (zone := zone_of(str(_place(calendar)), region)) is None:
            return None
        zones.append(zone)
    return one_zone(zones)
