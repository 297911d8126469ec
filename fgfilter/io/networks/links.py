"""The links of a file, whatever its format: their ends, their direction and their attributes."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import networkx as nx

from ...transport.links import merged_attributes
from .report import Report
from .stations import plain

_NOUN = "(?:station|stop|node|vertex)"
_REST = f"{_NOUN}?(?:id|code|name)?"
_ENDS = [
    (f"{_NOUN}?{first}{_REST}", f"{_NOUN}?{second}{_REST}")
    for first, second in (
        ("(?:from|source|src|origin|start)", "(?:to|target|dst|dest(?:ination)?|end)"),
        (f"{_NOUN}(?:id)?[1a]", f"{_NOUN}(?:id)?[2b]"),
    )
]


class Link(NamedTuple):
    """A link as a file lists it."""

    origin: str
    destination: str
    attributes: Mapping[str, Any]


def end_headings(header: Sequence[str]) -> tuple[int, int] | None:
    """Return the positions of the headings that say that they are the two ends of a link."""
    keys = [plain(heading) for heading in header]
    for patterns in _ENDS:
        first, second = (
            [at for at, key in enumerate(keys) if re.fullmatch(pattern, key)]
            for pattern in patterns
        )
        if first and second:
            if keys[second[0]].startswith("to"):
                # Beside 'from' and 'to', a 'source' says where the data came from.
                first.sort(key=lambda at: not keys[at].startswith("from"))
            return first[0], second[0]
    return None


def is_directed(links: Sequence[Link], matrix: bool, report: Report) -> bool:
    """Tell whether a link that is listed one way only runs one way only."""
    listed = {(a, b) for a, b, _ in links if a != b}
    single = sum((b, a) not in listed for a, b in listed)
    if not single:
        return False
    directed = matrix or len(listed) - single >= 2 * single
    # A matrix with no link both ways may be one triangle of a symmetric one.
    if (single == len(listed)) == matrix:
        report.doubt(
            "direction",
            f"{single:,} of its links are listed in one direction only, and are read as "
            f"{'one' if directed else 'two'}-way. If they are not, pass directed={not directed}.",
        )
    return directed


def add_links(network: nx.Graph, links: Sequence[Link]) -> None:
    """Add links as edges. Unless the network is a multigraph, parallel ones become one edge."""
    if network.is_multigraph():
        for origin, destination, attributes in links:
            # Not as keywords: `key` is both a common attribute and an argument of add_edge.
            key = network.add_edge(origin, destination)
            network.edges[origin, destination, key].update(attributes)
        return
    parallel = defaultdict(list)
    for origin, destination, attributes in links:
        if not network.is_directed() and (destination, origin) in parallel:
            parallel[destination, origin].append(attributes)
        else:
            parallel[origin, destination].append(attributes)
    for ends, listed in parallel.items():
        network.add_edge(*ends)
        network.edges[ends].update(listed[0] if len(listed) == 1 else merged_attributes(listed))
