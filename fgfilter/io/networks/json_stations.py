"""What GeoJSON and node-link JSON share: stations that are objects, and links that name them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ...graphs.positions import Point
from .json_text import MOST_STATIONS, as_text
from .links import end_headings
from .records import Record, station_names
from .report import Report
from .stations import ID_KEYS, NAME_KEYS, plain, with_ours

Members = dict[str, Any]

_IDENTIFYING = (*ID_KEYS, *NAME_KEYS, "station", "stop")


def check_count(stations: int, report: Report) -> None:
    """Refuse a file with too many stations."""
    if stations > MOST_STATIONS:
        raise report.refusal(f"it has more than the limit of {MOST_STATIONS:,} nodes.")


def keys_of(objects: Sequence[Members]) -> list[str]:
    """Return the names of the objects' members: ids first, then names, then the others."""
    rank = {key: at for at, key in enumerate(_IDENTIFYING)}
    keys = dict.fromkeys(key for members in objects for key in members)
    return sorted(keys, key=lambda key: rank.get(plain(key), len(rank)))


def identifies(key: str) -> bool:
    """Return whether a member of this name holds a station's id or its name."""
    return plain(key) in _IDENTIFYING


def end_keys(links: Sequence[Members]) -> tuple[str, str] | None:
    """Return the names of the members that hold the two ends of the links, if there are any."""
    keys = keys_of(links)
    if ends := end_headings(keys):
        return keys[ends[0]], keys[ends[1]]
    # These are OSMnx's.
    return ("u", "v") if "u" in keys and "v" in keys else None


def station_nodes(
    stations: Mapping[str, Members],
    positions: Mapping[str, Point],
    names: str | None,
    report: Report,
) -> dict[str, tuple[str, Members]]:
    """Return the node and the attributes for each id."""
    records = {
        id_: Record(0, [id_], {key: as_text(value) for key, value in members.items()})
        for id_, members in stations.items()
    }
    node_of = station_names(records, names, report)
    nodes = {}
    for id_, members in stations.items():
        attributes = dict(members)
        # A network that fgfilter read, and networkx then wrote, has these two already.
        listed = attributes.pop("ids") if isinstance(members.get("ids"), list) else []
        if id_ in positions and members.get("pos") == list(positions[id_]):
            del attributes["pos"]
        spellings = [text for key, text in records[id_].cells.items() if plain(key) in ID_KEYS]
        ids = list(dict.fromkeys(filter(None, [id_, *spellings, *map(as_text, listed)])))
        nodes[id_] = node_of[id_], with_ours(attributes, "json", ids=ids, pos=positions.get(id_))
    return nodes
