"""Make an ordinary long table of one whose hours or dates run across the columns."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from ...errors import FileFormatError, listing
from ..tables.grid import MAX_CELLS, past_limit
from ..tables.words import role_of
from .choices import Chosen
from .column_roles import holds_days, holds_numbers
from .dates import is_date
from .factor_names import splits
from .hours import column_times
from .options import Rules
from .table import Table


def unfold(table: Table, chosen: Chosen, rules: Rules, notes: list[str]) -> tuple[Table, Chosen]:
    """Give each of a row's times a row of its own. Any other table comes back as it is."""
    header, place, body = table
    if chosen.station is None or chosen.flows or chosen.count is not None or chosen.tally:
        return table, chosen
    if chosen.kept and not any(re.search(r"\d", header[at]) for at in chosen.kept):
        # The counts to read are under no time, so any numbered columns do not matter.
        return table, chosen
    free = {at: _split(name) for at, name in enumerate(header) if at not in chosen.columns}
    times = {at: label for at, (label, _) in free.items() if is_date(label)}
    if len(set(times.values())) < 2:
        # No dates run across the columns, but hours may.
        headings = {at: label for at, (label, _) in free.items()}
        merged = rules.duplicates is not None
        times = column_times(headings, place, rules.clock.step, merged, notes)
    if len(set(times.values())) < 2:
        return table, chosen
    if chosen.kept:
        if not times.keys() & chosen.kept:
            return table, chosen
        times = {at: time for at, time in times.items() if at in chosen.kept}
    elif unread := _unread_counts(table, [at for at in free if at not in times], times):
        notes.append(
            f"{place} has {listing(header[at] for at in unread)}, which are not read as times, "
            "and are left out. Choose the columns to read with columns=."
        )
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


def _unread_counts(table: Table, others: list[int], times: dict[int, str]) -> list[int]:
    """Return the columns of numbers that lie among the times, or form a numbered series too."""
    header, _, body = table
    forms = {at: re.sub(r"\d+", "0", header[at]) for at in others if header[at]}
    uses = Counter(forms.values())
    among = range(min(times), max(times))
    return [
        at
        for at, form in forms.items()
        if (at in among or ("0" in form and uses[form] > 1))
        and role_of(header[at]) is None
        and holds_numbers(body, at)
    ]


def _split(header: str) -> tuple[str, str | None]:
    return next(splits(header), (header, None))
