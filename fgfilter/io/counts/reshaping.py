"""Make an ordinary long table of one whose hours or dates run across the columns."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ...errors import FileFormatError, listing
from ..tables.grid import MAX_CELLS, past_limit
from .choices import Chosen
from .column_roles import holds_days
from .dates import is_date
from .factor_names import splits
from .table import Table

# The start of "6", "h06", "0615", "6:15 PM", "06:00~06:59" or "06-07", in any language.
_CLOCK = re.compile(
    r"(?P<before>\D{0,8}?)(?P<h>\d\d?)(?:[:.h]?(?P<m>[0-5]\d)(?::00)?)?(?!\d)"
    r"(?P<after>\D*)(?P<end>\d[\d:.h]*\D*)?",
    re.IGNORECASE,
)
_HALF = re.compile(r"(?<![a-z])([ap])\.?m\b", re.IGNORECASE)
_MINUTES_PER_DAY = 24 * 60


def unfold(table: Table, chosen: Chosen, notes: list[str]) -> tuple[Table, Chosen]:
    """Give each of a row's times a row of its own. Any other table comes back as it is."""
    header, place, body = table
    if chosen.station is None or chosen.flows or chosen.count is not None or chosen.tally:
        return table, chosen
    free = {at: _split(name) for at, name in enumerate(header) if at not in chosen.columns}
    times = {at: label for at, (label, _) in free.items() if is_date(label)}
    if len(set(times.values())) < 2:
        # No dates run across the columns, but hours may.
        times = _clocks({at: label for at, (label, _) in free.items()}, place, notes)
    if len(set(times.values())) < 2:
        return table, chosen
    labels = list(dict.fromkeys(times.values()))
    flows = list(dict.fromkeys(free[at][1] for at in times))
    if None in flows and len(flows) > 1:
        odd = next(header[at] for at in times if free[at][1] is None)
        raise FileFormatError(f"{place} has {odd!r}, with no flow. Name `entries` and `exits`.")
    source: dict[tuple[str, str | None], int] = {}
    for at, label in times.items():
        if (earlier := source.setdefault((label, free[at][1]), at)) != at:
            raise FileFormatError(
                f"{place} has two columns for {label}: {header[earlier]!r} and {header[at]!r}. If "
                "they are flows, give their words as `entries` and `exits`."
            )

    body = body.rows(np.flatnonzero(body.codes.any(axis=1)))
    if (short := body.lengths <= max(times)).any():
        notes.append(f"{body.place(int(short.argmax()))} lacks cells. They are read as missing.")
    # Each new row has the other columns of its old row, then its time, then a count for each flow.
    rest = [at for at in range(len(header)) if at not in times]
    width = len(rest) + 1 + len(flows)
    if len(body) * len(labels) * width > MAX_CELLS:
        raise past_limit(f"The long table of {body.source}", MAX_CELLS, "cells")
    codes = np.zeros((len(body), len(labels), width), dtype=np.int32)
    codes[:, :, : len(rest)] = body.codes[:, None, rest]
    codes[:, :, len(rest)] = len(body.texts) + np.arange(len(labels))
    step_of = {label: step for step, label in enumerate(labels)}
    for (label, flow), at in source.items():
        codes[:, step_of[label], len(rest) + 1 + flows.index(flow)] = body.codes[:, at]
    long = replace(
        body,
        codes=codes.reshape(-1, width),
        texts=[*body.texts, *labels],
        lines=np.repeat(body.lines, len(labels)),
        lengths=np.full(len(body) * len(labels), width),
    )

    dates = chosen.times
    if not dates and not is_date(labels[0]):
        dates = [at for at in rest if at in free and holds_days(body, at)]
        if (body.codes[:, dates] != body.codes[:, dates[:1]]).any():
            several = listing(header[at] for at in dates)
            raise FileFormatError(
                f"{place} has several columns of dates: {several}. Choose with time=."
            )
        dates = dates[:1]
    moved = Chosen(
        times=[*map(rest.index, dates), len(rest)],
        station=rest.index(chosen.station),
        flows={flow: len(rest) + 1 + at for at, flow in enumerate(flows) if flow},
        count=len(rest) + 1 if flows == [None] else None,
        direction=None if chosen.direction is None else rest.index(chosen.direction),
        directions=chosen.directions,
        counters=[rest.index(at) for at in chosen.counters],
    )
    span = f"{labels[0]} to {labels[-1]}"
    names = [*(header[at] for at in rest), "time", *(f"{span} {f or ''}".strip() for f in flows)]
    return Table(names, place, long), moved


def _split(header: str) -> tuple[str, str | None]:
    return next(splits(header), (header, None))


def _clocks(labels: dict[int, str], place: str, notes: list[str]) -> dict[int, str]:
    """Return the time at which each column of hours begins, which may be past 24:00."""
    matches = {at: match for at, label in labels.items() if (match := _CLOCK.fullmatch(label))}
    if not matches:
        return {}
    # A header such as "zone 1" among the hours is not spelt as they are.
    prefixes = [match["before"] for match in matches.values()]
    usual = max(dict.fromkeys(prefixes), key=prefixes.count)
    spans = [at for at, match in matches.items() if match["before"] == usual]
    # Spans such as "06-07" may be flanked by "before 06" and "after 24".
    are_spans = matches[spans[len(spans) // 2]]["end"]
    beside = (spans[0] - 1, spans[-1] + 1) if are_spans else ()
    starts = {}
    for at, match in matches.items():
        hour = int(match["h"])
        if half := _HALF.search(match["after"]):
            hour = hour % 12 + 12 * (half[1].lower() == "p")
        if hour < 48 and (match["before"] == usual or at in beside):
            starts[at] = 60 * hour + int(match["m"] or 0)

    order = list(dict.fromkeys(labels[at] for at in starts))
    minutes = {labels[at]: start for at, start in starts.items()}
    if len(order) > 2:
        first, second, third = (minutes[label] for label in order[:3])
        ends = {labels[at]: matches[at]["end"] for at in starts}
        if first == second and not ends[order[0]] and ends[order[1]] and 0 < third - first <= first:
            # "before 06" is followed by "06-07".
            minutes[order[0]] -= third - second
            notes.append(f"{place} has {order[0]!r}, which is read as the step before the next.")
        if [minutes[label] for label in order] == list(range(60, _MINUTES_PER_DAY + 1, 60)):
            notes.append(
                f"{place} has the hours 1 to 24. Each is read as the start of its hour, so 24 is "
                "midnight of the next day. If they are the ends, head them 0 to 23."
            )
    latest = 0
    for label in order:
        # A day of service goes on past midnight.
        if latest - minutes[label] > _MINUTES_PER_DAY // 2 and minutes[label] < minutes[order[0]]:
            minutes[label] += _MINUTES_PER_DAY
        latest = minutes[label]
    return {at: "{:02}:{:02}".format(*divmod(minutes[labels[at]], 60)) for at in starts}
