"""Match a column headed stop_id or stop_code to the stations that have those ids or codes.

A feed's ids, codes and names are three separate sets: "12" may be the id of one stop, the code of
another and the name of a third. Only the heading says which is meant.
"""

from __future__ import annotations

from collections import defaultdict

import networkx as nx

from ...errors import listing
from ..tables.grid import Grid
from ..tables.numbers import without_point_zero
from ..tables.words import folded
from .factor_names import Factors, Spellings, UnknownNameError, tidy

_ATTRIBUTES = {"stopid": "ids", "stopcode": "stop_codes"}
"""The attribute of a factor that holds the labels for each heading."""


class StopLabels:
    """The stations that the cells of a long table's column of stations mean.

    Attributes
    ----------
    rejected : the cells that are no label of their kind, whatever else they may match.
    """

    def __init__(self, heading: str, body: Grid, column: int, factors: Factors) -> None:
        self._heading = heading
        self._body = body
        self._factors = factors
        self._attribute = _ATTRIBUTES.get(folded(heading), "")
        self._stations = _stations_by(self._attribute, factors.graph)
        self._spellings = Spellings(self._stations)
        cells, _, first = body.distinct([column])
        self._first_row = {tidy(text): row for [text], row in zip(cells, first, strict=True)}
        self._inexact: dict[str, None] = {}
        self.rejected: dict[str, None] = {}

    def station(self, text: str) -> str | None:
        """Return the name under which the model knows a cell's station, or None if it has none."""
        label = tidy(text)
        if not self._stations:
            if self._attribute == "stop_codes" and self._factors.alias_in(text):
                self._inexact[text] = None
            return text
        # A column of numbers with a gap in it is exported as floats, and then 17 is never "17".
        whole = without_point_zero(label)
        if label not in self._stations and whole not in self._first_row:
            label = whole
        stations = self._stations.get(label, [])
        if len(stations) > 1:
            raise self._body.fault(
                self._first_row[tidy(text)],
                f"has the {self._heading} {text!r}, which the stations {listing(stations)} share. "
                "Use their ids, merge them by reading the network with names='stop_code', or "
                "choose one with rename=.",
            )
        if stations:
            return stations[0]
        # Where a file has both "a" and "A", they are two stops and not two spellings.
        alike = self._spellings.find(text)
        if self._attribute == "stop_codes" or any(other in self._first_row for other in alike):
            self.rejected[text] = None
            return None
        if alike:
            self._inexact[text] = None
        return text

    def refusal(self, advice: str) -> UnknownNameError:
        """Return the error for the rejected cells."""
        first, *others = self.rejected
        place = self._body.place(self._first_row[tidy(first)])
        said = f"{place} has {first!r}, which is no {self._heading} of the model's stations."
        if others:
            said += f" The same goes for {listing(others, 20)}."
        return UnknownNameError(said + advice, dict.fromkeys(self.rejected, ""))

    def doubts(self) -> list[str]:
        """Return a warning about the cells that were matched to something else than they say."""
        if not self._inexact:
            return []
        start = f"{self._body.source} has {listing(self._inexact)} under {self._heading!r}"
        if self._attribute == "ids":
            return [f"{start}. No stop has such an id, so those that are spelt alike are used."]
        return [
            f"{start}, but the model has no stop codes, so they are matched to its ids. If codes "
            "and ids differ, make the model from a feed whose stops.txt has stop_code."
        ]


def _stations_by(attribute: str, G: nx.Graph) -> dict[str, list[str]]:
    """Return the stations that have each label."""
    stations: dict[str, dict[str, None]] = defaultdict(dict)
    for _, attributes in G.nodes(data=True):
        if "station" in attributes and isinstance(labels := attributes.get(attribute), list):
            for label in labels:
                stations[tidy(str(label))][str(attributes["station"])] = None
    return {label: list(names) for label, names in stations.items()}
