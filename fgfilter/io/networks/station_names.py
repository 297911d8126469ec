"""What the stations of a file are called."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

from ...errors import listing, suggestion
from .attributes import Schema, plain
from .document import Node
from .report import Report, quoted

# After the two usual names come those of Cytoscape, GTFS, and igraph's key ids.
NAME_KEYS = (
    *("name", "label", "sharedname", "stationname", "stopname", "displayname"),
    *("nodename", "nodelabel", "vname", "vlabel"),
)


def station_names(
    nodes: Mapping[str, Node],
    attributes: Mapping[str, Mapping[str, Any]],
    names: str | None,
    schema: Schema,
    report: Report,
) -> dict[str, str]:
    """Return a name of its own for each node id. A group needs no name: it can keep its id."""

    def text(node: Node, key: str) -> str:
        value = attributes[node.id].get(key, "")
        if not isinstance(value, str):
            absent = isinstance(value, float) and math.isnan(value)
            value = "" if absent else schema.spelling(node, key)
        lines = filter(None, map(str.strip, value.splitlines()))
        return " ".join(lines) or (node.id if node.group else "")

    def unnamed(key: str) -> Node | None:
        return next((node for node in nodes.values() if not text(node, key)), None)

    keys = list(dict.fromkeys(key for own in attributes.values() for key in own))
    if names == "auto":
        candidates = (key for wanted in NAME_KEYS for key in keys if plain(key) == wanted)
        names = next((key for key in candidates if unnamed(key) is None), None)
    elif names is not None and (node := unnamed(names)):
        others = f" Nodes have {listing(keys, 12) or 'no attributes'}."
        hint = "" if names in keys else suggestion(names, keys) or others
        raise report.refusal(
            f"node {quoted(node.id)} has no {names!r}.{hint} Pass an attribute that every node "
            "has, or names=None to keep the ids.",
            node.line,
        )
    if names is None:
        return {id_: id_ for id_ in nodes}
    return made_distinct({id_: text(node, names) for id_, node in nodes.items()}, nodes, report)


def made_distinct(
    texts: Mapping[str, str], nodes: Mapping[str, Node], report: Report
) -> dict[str, str]:
    """Return the name for each id, with the id appended where names are equal."""
    uses = Counter(texts.values())
    id_of: dict[str, str] = {}
    for id_, text in texts.items():
        name = text if uses[text] == 1 else f"{text} [{id_}]"
        if id_of.setdefault(name, id_) != id_:
            raise report.refusal(
                f"this station and the one on line {nodes[id_of[name]].line} would both be called "
                f"{quoted(name)}. Pass names=None to keep the ids.",
                nodes[id_].line,
            )
    return {id_: name for name, id_ in id_of.items()}
