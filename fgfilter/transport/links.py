"""The attributes of a network's links, such as their line, and groups of stations by them."""

from __future__ import annotations

import math
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import ModelError, described, listing, suggestion, warn
from ..graphs.model import require_model
from ..graphs.prepared import AnyModel, graph_of
from ..graphs.views import in_order


def station_groups(G: AnyModel, by: str, flow: str = "in") -> dict[Hashable, list[Hashable]]:
    """Group the factors of a transport model by an attribute of its links, such as their line.

    A station is in the group of every link that starts or ends there. An interchange is therefore
    in several groups, with all its passengers in each: its counts do not say who took which line.

    Parameters
    ----------
    G : networkx.Graph or PreparedModel
        A model from `transport_graph`, fitted or not, or a scenario.
    by : str
        The attribute of the network's links. A link that has a list is in the group of each item.
    flow : {"in", "out"}, default "in"
        Whether to group the stations' entries or their exits.

    Returns
    -------
    dict
        The factors for each value of the attribute, to pass to `Forecast.totals`.

    Raises
    ------
    ModelError
        If no link has the attribute, or the model does not count that flow.

    Warns
    -----
    UserWarning
        If a station is in no group, because none of its links has the attribute, or if two
        values differ only in letter case.

    See Also
    --------
    fgfilter.transport_graph : Keeps the attributes of each link on its segments.
    fgfilter.Forecast.totals : Forecasts the sum of each group.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> network = nx.Graph([("A", "B", {"line": "Red"}), ("B", "C", {"line": "Blue"})])
    >>> fg.station_groups(fg.transport_graph(network), "line")
    {'Red': ['A:in', 'B:in'], 'Blue': ['B:in', 'C:in']}
    """
    G = graph_of(G)
    require_model(G)
    nodes = in_order(G).nodes
    segments = [node for node in nodes.values() if "link" in node and "origin" in node]
    known = list(dict.fromkeys(name for segment in segments for name in segment["link"]))
    if by not in known:
        others = f" They have {listing(known, 12) or 'no attributes'}."
        hint = suggestion(by, known) or others
        raise ModelError(f"No link of the model has the attribute {described(by)}.{hint}")
    factors = [name for name, node in nodes.items() if "station" in node and node["flow"] == flow]
    if not factors:
        flows = dict.fromkeys(node["flow"] for node in nodes.values() if "flow" in node)
        raise ModelError(f"The model has no flow {described(flow)}. It has {listing(flows)}.")

    values_at: dict[Hashable, list[Hashable]] = defaultdict(list)
    for segment in segments:
        for end in ("origin", "destination"):
            values_at[segment[end]] += _items(segment["link"].get(by, []))
    groups: dict[Hashable, list[Hashable]] = defaultdict(list)
    for factor in factors:
        for value in dict.fromkeys(values_at[nodes[factor]["station"]]):
            groups[value].append(factor)
    if ungrouped := [factor for factor in factors if not values_at[nodes[factor]["station"]]]:
        warn(f"No group has {listing(ungrouped)}: no link there has the attribute {by!r}.")
    spelt: dict[str, Hashable] = {}
    for value in groups:
        if (first := spelt.setdefault(str(value).casefold(), value)) != value:
            warn(f"The links have both {first!r} and {value!r} as {by!r}, which make two groups.")
    return dict(groups)


def merged_attributes(links: Sequence[Mapping[Any, Any]]) -> dict[str, Any]:
    """Return the attributes of parallel links as those of one, with a list where they differ.

    Only text, numbers and lists of them are kept, so that the result can always be saved.

    Examples
    --------
    >>> merged_attributes([{"line": "Red", "km": 2}, {"line": "Blue", "km": 2, "shape": object()}])
    {'line': ['Red', 'Blue'], 'km': 2}
    """
    values: dict[str, list[Any]] = defaultdict(list)
    for attributes in links:
        for name, given in attributes.items():
            value = _plain(given)
            if isinstance(name, str) and value is not None:
                values[str(name)].append(value)
    return {name: _merged(given) for name, given in values.items()}


def _merged(values: list[Any]) -> Any:
    if all(value == values[0] for value in values):
        return values[0]
    return list(dict.fromkeys(item for value in values for item in _items(value)))


def _items(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _plain(value: Any) -> Any:
    """Return a value as text, a number or a list of them, or None if it is not one of those."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    if isinstance(value, list | tuple):
        return [item for item in map(_scalar, value) if item is not None] or None
    return _scalar(value)


def _scalar(value: Any) -> str | float | None:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        # Otherwise one line could make two groups that look alike.
        return unicodedata.normalize("NFC", str(value)).strip() or None
    # A subclass, such as an enumeration, could not be saved.
    if type(value) in (bool, int) or (type(value) is float and not math.isnan(value)):
        return value  # type: ignore[no-any-return]
    return None
