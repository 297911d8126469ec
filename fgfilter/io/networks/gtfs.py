"""The files of a GTFS feed, in a zip archive or a folder, and the network that its trips run on."""

from __future__ import annotations

import os
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from io import BytesIO
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from ...errors import described, listing, suggestion
from ..tables.grid import MAX_BYTES
from ..tables.numbers import without_point_zero
from .records import Columns, Record, read_cells, stations_from
from .report import Report, quoted
from .stations import plain

Choice = str | int | Iterable[str | int] | None

# The basic values of route_type, then the hundreds of the extended ones.
_MODES = {
    "tram": (0, 900),
    "subway": (1, 400, 500, 600),
    "rail": (2, 100, 300),
    "bus": (3, 200, 700),
    "ferry": (4, 1000, 1200),
    "cable-tram": (5,),
    "aerial-lift": (6, 1300),
    "funicular": (7, 1400),
    "trolleybus": (11, 800),
    "monorail": (12, 405),
    "air": (1100,),
    "taxi": (1500,),
}
_MODE_OF = {number: mode for mode, numbers in _MODES.items() for number in numbers}
_SYNONYMS = {"metro": "subway", "lightrail": "tram", "train": "rail"}
_KM_PER_DEGREE = 111.2
_WIDEST_STATION_KM = 1.0

_DEEPEST = 3
"""How many levels of folders are searched for a feed."""
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


class _Route(NamedTuple):
    short_name: str
    long_name: str
    type: str


def read_feed(
    feed: Feed, names: str | None, routes: Choice, modes: Choice, report: Report
) -> nx.DiGraph:
    """Return the stations that the chosen trips call at, with a link from each to the next."""
    known, route_of = _routes(feed)
    times = feed["stop_times"]
    calls = _calls(times)
    calls["route"] = _referring(calls["trip"], route_of).map(defaultdict(str, route_of))
    if route_of:
        routeless = calls[calls["route"] == ""].drop_duplicates("trip")
        for trip, line in routeless[["trip", "line"]].to_numpy():
            times.report.doubt("trip", f"trip {quoted(trip)} has no route in trips.txt.", line)
    if routes is not None or modes is not None:
        if not known or not route_of:
            raise report.refusal("it needs routes.txt and trips.txt to tell routes or modes apart.")
        calls = calls[calls["route"].isin(_chosen(known, routes, modes, report))]
    if calls.empty:
        trips = "trip" if routes is None and modes is None else "trip of the chosen routes or modes"
        raise report.refusal(f"no {trips} calls at a stop.")

    stops = feed["stops"]
    records = stops.records(stops.required("stop_id"))
    station_of = _merge_into_parents(records, stops)
    calls = calls.assign(stop=_referring(calls["stop"], records))
    for stop, line in calls.drop_duplicates("stop")[["stop", "line"]].to_numpy():
        if stop not in records:
            cause = f"stop {quoted(stop)} is not in stops.txt, so it has no name or position."
            times.report.doubt("stop", cause, line)
            records[stop] = Record(0, [stop], {})
            station_of[stop] = stop
    calls = calls.assign(station=calls["stop"].map(station_of))
    served = set(calls["station"].unique())
    records = {id_: record for id_, record in records.items() if id_ in served}
    groups = _namesakes(records, names)
    first_of = {id_: group[0] for group in groups for id_ in group}
    calls = calls.assign(station=calls["station"].map(first_of))
    stations, geographic = _merged_stations(groups, records, names, stops.report)

    def routes_by(rows: pd.DataFrame, *keys: str) -> dict[tuple[str, ...], list[str]]:
        route_names = defaultdict(set)
        for *key, id_ in rows[[*keys, "route"]].drop_duplicates().to_numpy():
            route = known.get(id_)
            route_names[tuple(key)].add((route and (route.short_name or route.long_name)) or id_)
        return {key: sorted(labels - {""}) for key, labels in route_names.items()}

    network = nx.DiGraph(geographic=geographic)
    calling = routes_by(calls, "station")
    code_of = dict(zip(stops.required("stop_id"), stops.optional("stop_code"), strict=True))
    for id_, (node, attributes) in stations.items():
        network.add_node(node, **attributes, routes=calling[(id_,)])
        if codes := [code_of[stop] for stop in attributes["ids"] if code_of.get(stop)]:
            network.nodes[node]["stop_codes"] = list(dict.fromkeys(codes))
    calls = calls.assign(next=calls["station"].shift(-1))
    moves = calls[(calls["trip"] == calls["trip"].shift(-1)) & (calls["station"] != calls["next"])]
    for (origin, destination), running in sorted(routes_by(moves, "station", "next").items()):
        network.add_edge(stations[origin][0], stations[destination][0], routes=running)
    return network


def _referring(references: pd.Series, ids: Collection[str]) -> pd.Series:
    """Return references to `ids`, reading "17.0" as "17" if only that is one of them.

    An id is text, so both may exist. But a column of numbers with a gap is exported as floats.
    """
    meant = {}
    for text in references.unique():
        whole = without_point_zero(text)
        meant[text] = whole if text not in ids and whole in ids else text
    return references.map(meant)


def _routes(feed: Feed) -> tuple[dict[str, _Route], dict[str, str]]:
    """Return the routes by id, and the route of each trip. The links are known without either."""
    known = {}
    route_of = {}
    if "routes" in feed:
        table = feed["routes"]
        columns = map(table.optional, ("route_short_name", "route_long_name", "route_type"))
        known = dict(zip(table.required("route_id"), map(_Route, *columns), strict=True))
    if "trips" in feed:
        table = feed["trips"]
        route_ids = _referring(pd.Series(table.required("route_id")), known)
        route_of = dict(zip(table.required("trip_id"), route_ids, strict=True))
    return known, route_of


def _calls(times: Columns) -> pd.DataFrame:
    """Return the `trip`, `stop` and `line` of each call, trip by trip in the order of travel."""
    trips, stops, texts = map(times.required, ("trip_id", "stop_id", "stop_sequence"))
    codes, distinct = pd.factorize(texts)
    sequence = np.asarray(pd.to_numeric(distinct, errors="coerce"), dtype=float)[codes]
    lines = times.body.lines
    # A service on demand calls at a zone, and leaves stop_id empty.
    fixed = stops != ""
    faulty = fixed & (np.isnan(sequence) | (trips == ""))
    if faulty.any():
        row = int(faulty.argmax())
        fault = f"the stop_sequence {quoted(texts[row])} is not a number"
        raise times.report.refusal(f"{fault if trips[row] else 'it has no trip_id'}.", lines[row])
    order = np.lexsort((sequence, pd.factorize(trips)[0]))
    order = order[fixed[order]]
    trips, stops, sequence, lines = (part[order] for part in (trips, stops, sequence, lines))
    tied = (sequence[1:] == sequence[:-1]) & (trips[1:] == trips[:-1]) & (stops[1:] != stops[:-1])
    for line in lines[1:][tied]:
        cause = "two stops of a trip have one stop_sequence, so they keep the order of the file."
        times.report.doubt("sequence", cause, line)
    return pd.DataFrame({"trip": trips, "stop": stops, "line": lines})


def _merge_into_parents(records: Mapping[str, Record], stops: Columns) -> dict[str, str]:
    """Return the station of each stop, and add the stop to that station's ids."""
    parent_ids = _referring(pd.Series(stops.optional("parent_station")), records)
    parents = dict(zip(stops.required("stop_id"), parent_ids, strict=True))
    station_of = {}
    for stop, record in records.items():
        # A boarding area's parent is a platform, whose parent is the station.
        station = stop
        seen = {stop}
        while (parent := parents[station]) in records and parent != station:
            if parent in seen:
                cause = f"the parent stations of {quoted(stop)} run in a circle."
                raise stops.report.refusal(cause, record.line)
            station = parent
            seen.add(station)
        if parents[stop] and parents[stop] not in records:
            cause = f"the parent_station {quoted(parent)} is not listed, so the stop stands alone."
            stops.report.doubt("parent", cause, record.line)
        station_of[stop] = station
        if station != stop:
            records[station].ids.append(stop)
    return station_of


def _namesakes(records: Mapping[str, Record], names: str | None) -> list[list[str]]:
    """Group the ids that have one value in the column `names`. Any other id is its own group."""
    groups = defaultdict(list)
    for id_, record in records.items():
        name = "" if names in (None, "auto") else record.cells.get(str(names), "")
        groups[name, "" if name else id_].append(id_)
    return list(groups.values())


def _merged_stations(
    groups: list[list[str]], records: Mapping[str, Record], names: str | None, report: Report
) -> tuple[dict[str, tuple[str, dict[str, Any]]], bool]:
    """Return a station for each group, under its first id and at the centre of its stops."""
    firsts = {group[0]: records[group[0]] for group in groups}
    stations, geographic = stations_from(firsts, names, report)
    if len(groups) == len(records):
        return stations, geographic
    # The faults of the first stops are already reported.
    stops, geographic = stations_from(records, None, Report(report.source))
    for group in groups:
        node, attributes = stations[group[0]]
        attributes["ids"] = [id_ for stop in group for id_ in records[stop].ids]
        points = np.array([stops[stop][1]["pos"] for stop in group if "pos" in stops[stop][1]])
        if not len(points):
            continue
        attributes["pos"] = tuple(points.mean(axis=0).tolist())
        latitude = attributes["pos"][1]
        east, north = np.ptp(points, axis=0)
        km = _KM_PER_DEGREE * np.hypot(east * np.cos(np.radians(latitude)), north)
        if geographic and km > _WIDEST_STATION_KM:
            cause = f"the stops called {quoted(node)} are merged, though {km:.1f} km apart."
            report.doubt("apart", cause, records[group[0]].line)
    return stations, geographic


def _chosen(known: Mapping[str, _Route], routes: Choice, modes: Choice, report: Report) -> set[str]:
    """Return the ids of the routes that are among `routes` and of one of `modes`."""
    chosen = set(known)
    for option, given, matching in (("routes", routes, _named), ("modes", modes, _of_mode)):
        if given is None:
            continue
        several = isinstance(given, Iterable) and not isinstance(given, str)
        texts = [str(one).strip() for one in (given if several else [given])]  # type: ignore[union-attr]
        if not texts or not all(texts):
            raise report.refusal(f"`{option}` must name one or more, not {described(given)}.")
        chosen &= {id_ for text in texts for id_ in matching(text, known, report)}
    return chosen


def _named(text: str, known: Mapping[str, _Route], report: Report) -> list[str]:
    wanted = text.casefold()
    named = [id_ for id_, route in known.items() if wanted in map(str.casefold, route[:2])]
    if text in known and text not in named:
        if named:
            cause = f"{text!r} is taken as a route's id. It is also the name of {listing(named)}."
            report.doubt(f"route {text}", cause)
        return [text]
    if not named:
        names = dict.fromkeys(
            route.short_name or route.long_name or id_ for id_, route in known.items()
        )
        hint = suggestion(text, [*names, *known])
        raise report.refusal(f"it has no route {text!r}.{hint} It has {listing(names, 12)}.")
    return named


def _of_mode(text: str, known: Mapping[str, _Route], report: Report) -> list[str]:
    """Return the routes of a mode. A basic route_type stands for its extended ones too."""
    wanted = _mode(text) if len(text) < 3 else _SYNONYMS.get(plain(text), text)
    modes = {id_: _mode(route.type) for id_, route in known.items()}
    of_mode = [id_ for id_ in known if plain(wanted) in (plain(modes[id_]), known[id_].type)]
    if not of_mode:
        present = listing(sorted(set(modes.values())), 12)
        raise report.refusal(f"it has no route of the mode {text!r}. Its modes are {present}.")
    return of_mode


def _mode(route_type: str) -> str:
    """Return the name of a route_type, or the type itself if it has none."""
    route_type = without_point_zero(route_type)
    if not route_type.isdecimal() or len(route_type) > 4:
        return route_type
    number = int(route_type)
    return _MODE_OF.get(number) or _MODE_OF.get(number // 100 * 100 or number, route_type)


def open_archive(content: bytes, report: Report) -> zipfile.ZipFile:
    """Return the archive that `content` is."""
    try:
        return zipfile.ZipFile(BytesIO(content))
    except _DAMAGE as error:
        raise report.refusal("it is a zip archive that is damaged or cut short.") from error


class Feed:
    """The one feed in an archive or a folder, however deep it lies, or the `choice` of several."""

    def __init__(
        self,
        store: zipfile.ZipFile | Path,
        choice: str | int | None,
        encoding: str | None,
        report: Report,
    ) -> None:
        self._store = store
        self._encoding = encoding
        self._report = report
        members = _files_in(store) if isinstance(store, Path) else store.namelist()
        folders: dict[str, dict[str, str]] = defaultdict(dict)
        # A .txt file sorts after a .csv copy of it, and so replaces it.
        for member in sorted(members):
            path = PurePosixPath(member.replace("\\", "/"))
            if path.suffix.lower() in (".txt", ".csv"):
                folders[str(path.parent)][path.stem.lower()] = member
        feeds = [
            name for name, tables in folders.items() if {"stops", "stop_times"} <= tables.keys()
        ]
        if not feeds:
            kind = "folder" if isinstance(store, Path) else "zip archive"
            inner = [member for member in members if member.lower().endswith(".zip")]
            hint = f"Take out the feed that you want: {listing(inner)}." if inner else ""
            raise report.refusal(
                f"it is a {kind} without the stops.txt and stop_times.txt of a GTFS feed. "
                + (hint or f"It holds {listing(sorted(members)) or 'nothing'}.")
            )
        if choice is None:
            chosen = ["."] if "." in feeds else feeds
        else:
            chosen = [name for name in feeds if name == str(choice)]
            chosen = chosen or [name for number, name in enumerate(feeds) if number == choice]
        if len(chosen) != 1:
            cause = f"it holds {len(feeds)} feeds" if chosen else f"it has no feed {choice!r}"
            raise report.refusal(f"{cause}. Pass graph= with a folder: {listing(feeds, 12)}.")
        self._members = folders[chosen[0]]

    def __contains__(self, table: str) -> bool:
        return table in self._members

    def __getitem__(self, table: str) -> Columns:
        member = self._members[table]
        report = self._report.about(f"{self._report.source}/{member}")
        content = self._content(member, report)
        return Columns(read_cells(content, report, self._encoding, exact_ids=True), report)

    def _content(self, member: str, report: Report) -> bytes:
        too_large = report.refusal(f"it is larger than the limit of {MAX_BYTES:,} bytes, unpacked.")
        if isinstance(self._store, Path):
            try:
                if (self._store / member).stat().st_size > MAX_BYTES:
                    raise too_large
                return (self._store / member).read_bytes()
            except OSError as error:
                raise report.refusal(f"{error.strerror or error}.") from error
        entry = self._store.getinfo(member)
        if entry.file_size > MAX_BYTES:
            raise too_large
        # With any other method, zipfile unpacks without bound if the stated size is false.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise report.refusal("it is not packed with deflate. Unpack it, and pass the folder.")
        try:
            with self._store.open(member) as file:
                return file.read(entry.file_size + 1)
        except _DAMAGE as error:
            raise report.refusal(f"it is damaged, or needs a password ({error}).") from error


def _files_in(folder: Path) -> list[str]:
    members = []
    for parent, folders, files in os.walk(folder):
        inside = Path(parent).relative_to(folder)
        members += [(inside / name).as_posix() for name in files if Path(parent, name).is_file()]
        if len(inside.parts) == _DEEPEST:
            folders.clear()
    return members
