"""Say what a table was taken to be, or why it is no series of counts at all."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ...errors import FileFormatError, Message, listing
from ..tables.numbers import is_number
from ..tables.words import role_of
from .column_roles import Layout, holds_days, sample_of
from .dates import is_date
from .table import Table

HEADERLESS = "If there is none, pass header=False, with transpose=True if time runs along the rows."


def explain(error: FileFormatError, table: Table, layout: Layout | None) -> None:
    """Add to an error the layout and the columns that led to it, and the options that set them."""
    header, _, body = table
    said = Message.of(error)
    if layout is None:
        taken = f"The columns are {listing(filter(None, header), 30)}."
    else:
        roles: dict[str, Sequence[int | None]] = {
            "times": list(layout.times.values()),
            "stations": [layout.station],
            "flows": [layout.direction],
            "counts": layout.values,
        }
        parts = [
            f"{role} in {listing((header[at] for at in columns if at is not None), 12)}"
            for role, columns in roles.items()
            if columns and columns != [None]
        ]
        used = {at for columns in roles.values() for at in columns}
        spare = [name for at, name in enumerate(header) if name and at not in used]
        kind = "wide" if layout.station is None else "long"
        taken = f"The table was taken as {kind}, with {'; '.join(parts)}."
        if spare:
            taken += f" Its other columns are {listing(spare, 20)}."
    advice = "To say what they hold, pass time=, station=, and entries= and exits= or count=."
    if looks_like_data(header):
        advice = f"The header looks like data. {HEADERLESS}"
    if "encoding=" not in said and (spelling := body.other_spelling(header)):
        advice = f"It is not UTF-8, so it is read as cp1252.{spelling} {advice}"
    error.args = (Message(f"{said} {taken} {advice}", said.cause, said.remedy),)


def looks_like_data(header: list[str]) -> bool:
    """Return whether a header is all numbers, and not just those of its columns."""
    numbered = ([str(first + at) for at in range(len(header))] for first in (0, 1))
    return all(map(is_number, header)) and header not in numbered


def unread_clock(table: Table, layout: Layout) -> str | None:
    """Return the header of a column of clock times, if the rows are labelled by dates alone."""
    header, _, body = table
    if len(layout.times) != 1 or any(":" in t for t in sample_of(body, *layout.times.values())):
        return None
    for at, name in enumerate(header[:100]):
        sample = sample_of(body, at)
        if len(sample) > 1 and all(re.search(r"\d:\d\d", text) for text in sample):
            return name
    return None


def refuse_matrix(table: Table) -> None:
    """Refuse a table with the same stations down its side as along its top."""
    header, place, body = table
    if len(body) > 2 * len(header):
        return
    names = {name for name in header if name and role_of(name) is None}
    for column in range(min(3, len(header))):
        shared = names & {body.texts[code] for code in body.codes[:, column].tolist()}
        square = len(shared) > 1 and 2 * len(shared) > max(len(names), len(body) - 2)
        if square and not all(is_number(name) or is_date(name) for name in shared):
            raise FileFormatError(
                f"{place} has the same stations as the rows, such as {min(shared)!r}, so this is "
                "an origin-destination matrix, which has no times. A model needs each station's "
                "counts at a series of times."
            )


def refuse_single_period(table: Table) -> None:
    """Refuse a table whose rows all run from one date to one other, as averages of a month do."""
    header, place, body = table
    dates = set()
    for at, name in enumerate(header[:100]):
        sample = sample_of(body, at)
        if holds_days(body, at) and len(np.unique(body.codes[body.codes[:, at] > 0, at])) == 1:
            dates.add(sample[0])
        elif len(sample) > 1 and (
            holds_days(body, at)
            or role_of(name) in ("time", "hour", "day", "weekday")
            or re.match(r"\d\d?:\d\d", sample[0])
        ):
            return
    if len(dates) == 2 and len(body) > 1 and not any(re.search(r"\d:\d\d", n) for n in header):
        raise FileFormatError(
            f"{place} heads a single period: every row has the dates {listing(sorted(dates))}. A "
            "model needs each station's counts at a series of times, not their total or average."
        ) from None
