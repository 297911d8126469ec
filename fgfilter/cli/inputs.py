"""Read what the command line names: files, and the stations, segments and rows in them."""

from __future__ import annotations

import datetime as dt
import os
import re
import warnings
from argparse import Namespace
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import networkx as nx
import pandas as pd

import fgfilter as fg

from ..data.wall_clock import on_clocks_of
from ..errors import Cause, FGFilterError, FileFormatError, Message, listing, suggestion, warn
from ..io.counts.companions import Dialect, read_covariates, read_exposure, read_holidays
from ..io.counts.factor_names import UnknownNameError
from ..io.counts.renaming import RENAME_HEADER, read_renames
from ..io.writing import replacing
from ..learning.levels import categorical_columns
from .output_paths import check_outputs
from .parser import EMISSIONS, FLOWS
from .tables import cell

_COUNT_OPTIONS = (
    *("dayfirst", "duplicates", "decimal", "sheet", "encoding", "timezone", "step"),
    *("time", "station", "entries", "exits", "count"),
    *("missing", "header", "transpose", "rename", "unknown"),
)
_NETWORK_OPTIONS = ("graph", "routes", "modes", "stations", "directed", "encoding", "snap")


def network(options: Namespace) -> nx.Graph:
    """Read NETWORK."""
    settings = {name: getattr(options, name) for name in _NETWORK_OPTIONS}
    try:
        return fg.read_network(options.network, options.names, **settings)
    except FileFormatError:
        path, second = Path(options.network), Path(getattr(options, "counts", ""))
        table = path.suffix.lower() in (".csv", ".tsv", ".xlsx")
        swapped = table and second.suffix.lower() in (".graphml", ".zip", ".geojson", ".json")
        if not (path.is_file() and swapped):
            raise
        raise FileFormatError(
            f"{options.network} looks like counts, but the first file must be the network."
        ) from None


def counts(options: Namespace, G: nx.Graph | None) -> pd.DataFrame:
    """Read COUNTS, with a column for each factor of `G`, and write the file of --unmatched."""
    settings = {name: getattr(options, name) for name in _COUNT_OPTIONS}
    settings["cumulative"] = options.cumulative or options.cumulative is not None
    if options.columns is not None:
        settings["columns"] = _columns(options.columns)
    check_outputs([options.unmatched], filter(None, [options.counts, options.rename]))
    if options.unmatched is not None:
        settings["unknown"] = "error"
    try:
        return fg.read_counts(options.counts, G, **settings)
    except UnknownNameError as error:
        if options.unmatched is None:
            advice = " --unmatched FILE writes them as a file for --rename." * bool(error.unmatched)
            raise UnknownNameError(f"{error}{advice}", error.unmatched) from None
        _write_unmatched(options, error.unmatched)
        wrote = f"Wrote {options.unmatched}: check its second column, then give it to --rename."
        if options.unknown == "error":
            raise UnknownNameError(f"{error} {wrote}", error.unmatched) from None
    warn(wrote)
    settings["unknown"] = "ignore"
    return fg.read_counts(options.counts, G, **settings)


def _columns(given: list[tuple[str, str | None]]) -> dict[str, str | None]:
    """Return each column of --columns with its new name, or with None if it keeps its header."""
    names: dict[str, str | None] = {}
    for column, name in given:
        if names.setdefault(column, name) != name:
            raise FGFilterError(f"--columns gives {column!r} two names.")
    return names


def _write_unmatched(options: Namespace, unmatched: dict[str, str]) -> None:
    """Write the names with their closest, after those of --rename so that one file has all."""
    renames = read_renames(options.rename, options.encoding)
    pairs = {old: unmatched.get(new, new) for old, new in renames.items()}
    pairs |= {name: close for name, close in unmatched.items() if name not in renames.values()}
    lines = (f"{cell(old)},{cell(new)}\n" for old, new in [RENAME_HEADER, *pairs.items()])
    with replacing(options.unmatched) as file:
        # The byte-order mark tells a spreadsheet that the file is UTF-8.
        file.write("".join(lines).encode("utf-8-sig"))


def model_and_counts(options: Namespace, stations: nx.Graph) -> tuple[nx.Graph, pd.DataFrame]:
    """Return an unfitted model of the flows that COUNTS has, and those counts."""
    emission = getattr(fg, EMISSIONS[options.emission])()
    wanted = FLOWS[options.flows or "both"]
    G = fg.transport_graph(stations, options.states, emission, wanted)
    try:
        with _quiet_about_absent_columns():
            y = counts(options, G)
    except FileFormatError as error:
        if len(wanted) == 1 or Message.of(error).cause is not Cause.AMBIGUOUS_NAME:
            raise
        advice = "If the file holds one flow, say which: --flows in, or --flows out."
        raise FileFormatError(Message(f"{error} {advice}", Cause.AMBIGUOUS_NAME)) from None
    seen = {G.nodes[factor]["flow"] for factor in y.columns[y.notna().any()]}
    if not seen:
        raise FGFilterError(f"{options.counts} has no count for a station of {options.network}.")
    if options.flows is None and len(seen) < len(wanted):
        G = fg.transport_graph(stations, options.states, emission, seen)
        y = y[list(nx.get_node_attributes(G, "flow"))]
    return G, y


@contextmanager
def _quiet_about_absent_columns() -> Iterator[None]:
    """Pass on every other warning, before any error that it may explain.

    The command reports absent columns by station, and those of a dropped flow are no fault.
    """
    with warnings.catch_warnings(record=True) as caught:
        yield
    for warning in caught:
        if Message.of(warning.message).cause is not Cause.ABSENT_COLUMNS:
            warnings.warn(warning.message, stacklevel=1)


def flows(G: nx.Graph, y: pd.DataFrame) -> tuple[str, ...]:
    """Return the flows that the columns of `y` count."""
    return tuple(dict.fromkeys(G.nodes[factor]["flow"] for factor in y.columns))


def covariates_and_exposure(options: Namespace, G: nx.Graph, y: pd.DataFrame) -> dict[str, Any]:
    """Read those of the two files that were given, as keyword arguments for the library."""
    dialect, tables = _dialect(options, y), {}
    if options.covariates is not None:
        categorical = {*(options.categorical or ()), *categorical_columns(G)}
        tables["covariates"] = read_covariates(options.covariates, dialect, categorical)
    elif options.categorical:
        raise FGFilterError("--categorical names a column of --covariates, which was not given.")
    if options.exposure is not None:
        tables["exposure"] = read_exposure(options.exposure, G, dialect)
    return {name: _across_closures(table, y) for name, table in tables.items()}


def _across_closures(table: pd.DataFrame | pd.Series, y: pd.DataFrame) -> pd.DataFrame | pd.Series:
    """Carry values on over the times that have no count either, such as nights left out of both.

    Reading makes a row of each absent time, and the library wants a value in every row.
    """
    closed = table.index.isin(y.index[y.isna().all(axis=1)])
    table = table.copy()
    table.loc[closed] = table.ffill().loc[closed]
    return table


def holidays(options: Namespace, y: pd.DataFrame) -> str | list[dt.date] | None:
    """Return the country that --holidays names, or else all its dates, typed or in files."""
    if options.holidays is None:
        return None
    dates: list[dt.date] = []
    for text in options.holidays:
        if os.path.exists(text) and not os.path.isdir(text):
            dates += read_holidays(text, _dialect(options, y))
        elif re.fullmatch(r"[A-Za-z]{2,3}(-\w+)?", text):
            if len(options.holidays) > 1:
                raise FGFilterError(f"Give --holidays the country {text} alone, or only dates.")
            return text.upper()
        elif re.fullmatch(r"[-0-9/.,; ]+", text):
            dates += map(_date, re.findall(r"[^,; ]+", text))
        else:
            raise FGFilterError(
                f"There is no file {text!r}. Give --holidays a file of dates, dates such as "
                "2024-12-25,2024-12-26, or a country's code such as CN or GB-ENG."
            )
    return dates


def _date(text: str) -> dt.date:
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        raise FGFilterError(
            f"--holidays has {text!r}, which is not a date written as 2024-12-25."
        ) from None


def _dialect(options: Namespace, y: pd.DataFrame) -> Dialect:
    zone = getattr(y.index, "tz", None)
    return Dialect(options.dayfirst, options.decimal, options.encoding, zone)


def find(text: str, names: Iterable[Hashable], kind: str) -> Hashable:
    """Return the name that the user typed, perhaps in another case or as a table has it.

    Examples
    --------
    >>> find("mile  end", ["Bank", "Mile End"], "station"), find("7", [7, 8], "station")
    ('Mile End', 7)
    """

    def loose(name: object) -> str:
        return " ".join(re.sub(r"\s*(->|:)\s*", r"\1", str(name)).casefold().split())

    names = list(names)
    for spell in (str, loose):
        for typed in (text, text.removeprefix("'")):
            matches = [name for name in names if spell(name) == spell(typed)]
            if len(matches) == 1:
                return matches[0]
    hint = suggestion(text, names) or f" There are {listing(names) or 'none'}."
    raise FGFilterError(f"There is no {kind} {text!r}.{hint}")


def groups(
    given: list[list[str]] | None, factors: list[Hashable]
) -> dict[Hashable, list[Hashable]] | None:
    """Return the factors of each --group, which is a name and then factors or patterns.

    Examples
    --------
    >>> groups([["entries", "*:in"]], ["Bank:in", "Bank:out", "Oval:in"])
    {'entries': ['Bank:in', 'Oval:in']}
    """
    if given is None:
        return None
    members: dict[Hashable, list[Hashable]] = {}
    for name, *texts in given:
        if name in members:
            raise FGFilterError(f"--group {name!r} is given twice. List all its factors at once.")
        if not texts:
            raise FGFilterError(
                f'--group {name!r} has no factors. Give a name, then its factors or "*" for all.'
            )
        matches = (factor for text in texts for factor in _matching(text, factors))
        members[name] = list(dict.fromkeys(matches))
    return members


def groups_by(attribute: str, G: nx.Graph) -> dict[Hashable, list[Hashable]]:
    """Return a group such as "Red:in" for each flow and each value of an attribute of the links."""
    members: dict[Hashable, list[Hashable]] = {}
    # Even a model with no flows is asked for one, so that the library says what it lacks.
    for flow in dict.fromkeys(nx.get_node_attributes(G, "flow").values()) or ["in"]:
        for value, factors in fg.station_groups(G, attribute, flow).items():
            # The number 7 and the text "7" have one name, and so are one group.
            name = f"{value}:{flow}"
            members[name] = list(dict.fromkeys([*members.get(name, []), *factors]))
    return members


def _matching(text: str, factors: list[Hashable]) -> list[Hashable]:
    """Return the factor that the user typed, or all that fit a pattern in which * is any text."""
    if "*" not in text or text in factors:
        return [find(text, factors, "factor")]
    pattern = re.sub(r"[?\[]", r"[\g<0>]", text.casefold())
    matches = [factor for factor in factors if fnmatchcase(str(factor).casefold(), pattern)]
    if not matches:
        raise FGFilterError(f"No factor matches {text!r}. There are {listing(factors)}.")
    return matches


def segment(text: str, G: nx.Graph) -> Hashable:
    """Return the variable of a model that the user typed."""
    variables = [node for node, emission in G.nodes(data="emission") if emission is None]
    leaving = [node for node in variables if G.nodes[node].get("origin") == text]
    if leaving and text not in G:
        raise FGFilterError(
            f"{text!r} is a station. Name a segment, in quotes: {listing(leaving)}."
        )
    return find(text, variables, "segment")


def stations(G: nx.Graph) -> list[Hashable]:
    """Return the stations of a transport model."""
    ends = (data.get(end) for _, data in G.nodes(data=True) for end in ("origin", "destination"))
    return [end for end in dict.fromkeys(ends) if end is not None]


def map_row(text: str | None, index: pd.Index) -> int | str | None:
    """Return the row for a map, as `plot.network` takes it."""
    return text if text is None or text == "busiest" else row(text, index)


def row(text: str, index: pd.Index, flag: str = "--row") -> int:
    """Return the position of the row that a flag names. A label wins over a position.

    Examples
    --------
    >>> row("8:00", pd.Index(["7:50", "8:00"])), row("0", pd.Index([290, 291]))
    (1, 0)
    """
    labels = list(index.astype(str))
    if text in labels:
        return labels.index(text)
    with suppress(ValueError, IndexError):
        if re.fullmatch(r"-?[0-9]+", text):
            return range(len(labels))[int(text)]
        if isinstance(index, pd.DatetimeIndex):
            time = pd.to_datetime(text, format="ISO8601")
            if time.tz is None:
                # A date names the first row of its day, even where the clocks skip midnight.
                time = on_clocks_of(pd.DatetimeIndex([time]), index.tz)[0]
            return list(index).index(time)
    raise FGFilterError(
        f"There is no row {text!r}. Give {flag} a time from {labels[0]!r} to {labels[-1]!r}, or a "
        f"number from 0 to {len(labels) - 1}."
    )
