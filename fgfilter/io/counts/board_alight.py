"""GTFS-ride's board_alight.txt, which has a row for each call of a trip at a stop."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .choices import Named
from .grid import Grid
from .table import Table
from .words import words

_CLOCKS = ("service_arrival_time", "service_departure_time")
_FLOWS = {"in": "boardings", "out": "alightings"}


def timed_calls(
    table: Table, names: Named, timetable: Callable[[], Grid | None], notes: list[str]
) -> tuple[Table, Named] | None:
    """Return the calls with a column of their times, or None if this is another kind of table.

    The time is the arrival, or else the departure, or else that in `timetable`, which gives the
    feed's stop_times.txt if there is one.
    """
    spelt, place, body = table
    header = [words(name).replace(" ", "_") for name in spelt]
    flows = {flow: name for flow, name in _FLOWS.items() if name in header}
    if names.time or not flows or not {"trip_id", "stop_id", "service_date"} <= set(header):
        return None
    clock = np.zeros(len(body), dtype=np.int32)
    for name in _CLOCKS:
        if name in header:
            clock = np.where(clock > 0, clock, body.codes[:, header.index(name)])
    # A record of the load alone, or of a cancelled trip, has no counts and needs no time.
    counted = body.codes[:, [header.index(name) for name in flows.values()]].any(axis=1)
    texts = list(body.texts)
    lacking = np.flatnonzero(counted & (clock == 0))
    if len(lacking) and "stop_sequence" in header and (stop_times := timetable()) is not None:
        planned = _planned(stop_times)
        calls, group, _ = body.rows(lacking).distinct(
            [header.index("trip_id"), header.index("stop_sequence")]
        )
        code_of = {time: len(texts) + at for at, time in enumerate(set(planned.values()))}
        texts += code_of
        found = [code_of.get(planned.get((trip, stop), ""), 0) for trip, stop in calls]
        clock[lacking] = np.array(found)[group]
        if any(found):
            notes.append(f"{body.source} lacks times of calls, so those of the timetable are used.")
    if not clock.any():
        return None
    body.note_left_out(counted & (clock == 0), "has counts but no time", notes)
    codes = np.column_stack([body.codes, clock])
    body = replace(body, codes=codes, texts=texts, lengths=np.full(len(body), codes.shape[1]))
    own = {flow: spelt[header.index(name)] for flow, name in flows.items()}
    names = names._replace(
        time=[spelt[header.index("service_date")], "time of the call"],
        station=names.station or spelt[header.index("stop_id")],
        flows=names.flows or ({} if names.counts else own),
    )
    return Table([*spelt, "time of the call"], place, body.rows(clock > 0)), names


def _planned(stop_times: Grid) -> dict[tuple[str, str], str]:
    """Return the time of each trip at each number of its sequence."""
    wanted = ("trip_id", "stop_sequence", "arrival_time", "departure_time")
    header = stop_times.row(0) if len(stop_times) else []
    if not set(wanted) <= set(header):
        return {}
    calls, _, _ = stop_times.rows(slice(1, None)).distinct([header.index(n) for n in wanted])
    return {(trip, n): time for trip, n, came, left in calls if (time := came or left)}
