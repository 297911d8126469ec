"""The time zone of a country, a region or a market, where it has just one."""

from __future__ import annotations

import datetime as dt
import zoneinfo
from functools import cache
from importlib import resources
from importlib.util import find_spec
from pathlib import Path

_UTC_NAMES = {"UTC", "UCT", "GMT", "GMT0", "GMT+0", "GMT-0", "Greenwich", "Universal", "Zulu"}

_REGIONS = {
    "AU": {
        "Australia/Adelaide": "SA",
        "Australia/Brisbane": "QLD",
        "Australia/Darwin": "NT",
        "Australia/Perth": "WA",
        "Australia/Sydney": "ACT NSW TAS VIC",
    },
    "BR": {"America/Sao_Paulo": "DF ES GO MG PR RJ RS SC SP"},
    "CA": {
        "America/Edmonton": "AB",
        "America/Halifax": "NB NS PE",
        "America/Regina": "SK",
        "America/Toronto": "ON QC",
        "America/Vancouver": "BC",
        "America/Winnipeg": "MB",
    },
    "ES": {
        "Atlantic/Canary": "CN",
        "Europe/Madrid": "AN AR AS CB CE CL CM CT EX GA IB MC MD ML NC PV RI VC",
    },
    "US": {
        "America/Anchorage": "AK",
        "America/Chicago": "AL AR IA IL LA MN MO MS OK WI",
        "America/Denver": "CO MT NM UT WY",
        "America/Los_Angeles": "CA NV WA",
        "America/New_York": "CT DC DE GA MA MD ME NC NH NJ NY OH PA RI SC VA VT WV",
        "America/Phoenix": "AZ",
        "America/Puerto_Rico": "PR VI",
        "Pacific/Honolulu": "HI",
    },
}
"""In countries of several zones, the regions in which all but a few remote places share one."""

_ONE_CLOCK = {
    "Asia/Hong_Kong": "XHKG",
    "Asia/Kolkata": "XBOM XNSE BSE NSE",
    "Asia/Shanghai": "CN XSHE XSHG",
    "Asia/Tokyo": "XJPX",
    "America/Chicago": "XCME",
    "America/New_York": "NYSE XNAS XNYS",
    "America/Sao_Paulo": "BVMF",
    "America/Toronto": "XTSE",
    "Australia/Sydney": "XASX",
    "Europe/Berlin": "ECB XECB XETR",
    "Europe/London": "IFEU XLON",
    "Pacific/Auckland": "NZ XNZE",
}
"""Markets, and countries whose other zone is unofficial or holds only a few hundred people."""

_COMPARED = [
    dt.datetime(year, month, 15, tzinfo=dt.UTC) for year in range(2015, 2026) for month in (1, 7)
]
"""Zones whose clocks agree at these times count as one."""


def is_utc(zone: str | None) -> bool:
    """Whether a zone's name is one of those of UTC."""
    return zone is not None and zone.removeprefix("Etc/") in _UTC_NAMES


def zone_of(place: str, region: str | None) -> str | None:
    """Return the zone of a country or a market, or None if it has several or is not known."""
    for zone, places in _ONE_CLOCK.items():
        if place in places.split():
            return zone
    for zone, regions in _REGIONS.get(place, {}).items():
        if region in regions.split():
            return zone
    return one_zone(_zones_by_country().get(place, []))


def one_zone(zones: list[str]) -> str | None:
    """Return the first of some zones if they all keep the same time, and else None."""
    try:
        clocks = [zoneinfo.ZoneInfo(zone) for zone in zones]
    except zoneinfo.ZoneInfoNotFoundError:
        return None
    offsets = {tuple(time.astimezone(clock).utcoffset() for time in _COMPARED) for clock in clocks}
    return zones[0] if len(offsets) == 1 else None


@cache
def _zones_by_country() -> dict[str, list[str]]:
    """Read the tz database's table of countries, from where `zoneinfo` finds its zones."""
    folders = [Path(folder) for folder in zoneinfo.TZPATH]
    if find_spec("tzdata"):
        folders.append(Path(str(resources.files("tzdata")), "zoneinfo"))
    tables = [folder / "zone.tab" for folder in folders if (folder / "zone.tab").is_file()]
    zones: dict[str, list[str]] = {}
    for table in tables[:1]:
        for line in table.read_text(encoding="utf-8").splitlines():
            if line and not line.startswith("#"):
                country, _, zone, *_ = line.split("\t")
                zones.setdefault(country, []).append(zone)
    return zones
