"""Match the names in a file to a model's factors."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator

import networkx as nx

from ...emissions.families.negative_binomial import NegativeBinomial
from ...emissions.families.poisson import Poisson
from ...emissions.families.zero_inflated import ZeroInflatedPoisson
from ...errors import Cause, FileFormatError, Message, ObservationError, listing
from ...graphs.assembly import check_graph
from ..tables.numbers import without_point_zero
from ..tables.words import flow_of, folded

# Each comparison of two names takes some microseconds.
_MOST_COMPARISONS = 1_000_000
_MOST_LISTED = 1000
_SEPARATOR = re.compile(r"[\s:_./(\[|,\u2013\u2014-]+")


class UnknownNameError(FileFormatError, ObservationError):
    """A name in the file is not in the model. Either of them may be at fault.

    Attributes
    ----------
    unmatched : each such name, with the closest in the model, or "" if none is close.
    """

    def __init__(self, message: str, unmatched: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.unmatched = unmatched or {}


def tidy(name: str) -> str:
    """Return a name with single spaces, and without the apostrophe that guards a formula."""
    name = unicodedata.normalize("NFC", " ".join(name.split()))
    return re.sub(r"^'(?=[=+@-])", "", name)


class Spellings:
    """Names, to be found by their exact spelling first and then by ever looser ones."""

    def __init__(self, names: Iterable[str]) -> None:
        self._by_form: dict[tuple[int, str], list[str]] = defaultdict(list)
        for name in names:
            for key in enumerate(self._forms(name)):
                self._by_form[key].append(name)

    @staticmethod
    def _forms(name: str) -> Iterator[str]:
        yield name
        yield (name := tidy(name))
        yield name.replace(" ", "")
        yield name.casefold()
        yield folded(name)
        yield without_point_zero(name)

    def find(self, text: str) -> list[str]:
        """Return the names that match in the strictest way that any does."""
        keys = enumerate(self._forms(text))
        return next((self._by_form[key] for key in keys if key in self._by_form), [])


class Factors:
    """The factors of a model, by the names that a file may give them.

    Attributes
    ----------
    graph : the model.
    nodes : each factor by its name as text, in the model's order.
    whole : whether every factor takes whole numbers only.
    """

    def __init__(self, G: nx.Graph) -> None:
        check_graph(G, "G")
        self.graph = G
        factors = {
            node: attributes for node, attributes in G.nodes(data=True) if "emission" in attributes
        }
        if not factors:
            raise ObservationError(
                "G has no factors. Pass a model, such as transport_graph(network)."
            )
        self.nodes: dict[str, Hashable] = {str(node): node for node in factors}
        if len(self.nodes) < len(factors):
            twice = Counter(map(str, factors)).most_common(1)[0][0]
            raise ObservationError(f"Two factors of G are both written {twice!r}. Rename one.")
        counting = Poisson | NegativeBinomial | ZeroInflatedPoisson
        self.whole = all(
            isinstance(attributes["emission"], counting) for attributes in factors.values()
        )
        self._flows: dict[str, dict[str, str]] = defaultdict(dict)
        aliases: dict[str, dict[str, None]] = defaultdict(dict)
        for node, attributes in factors.items():
            if "station" in attributes and "flow" in attributes:
                self._flows[str(attributes["station"])][attributes["flow"]] = str(node)
                others = attributes.get("aliases") or ()
                for alias in [others] if isinstance(others, str) else others:
                    aliases[str(alias)][str(attributes["station"])] = None
        # A station's own name means that station, whichever others have it as an alias.
        self._meant = {alias: list(stations) for alias, stations in aliases.items()}
        self._meant |= {station: [station] for station in self._flows}
        self._names = Spellings(self.nodes)
        self._spellings = Spellings(self._meant)

    def _stations(self, text: str) -> list[str]:
        names = self._spellings.find(text)
        names = [name for name in names if name in self._flows] or names
        return list(dict.fromkeys(station for name in names for station in self._meant[name]))

    def alias_in(self, text: str) -> str:
        """Return the alias by which a name, perhaps with a flow, means its station, or ""."""
        if len(self._meant) > len(self._flows) and text not in self.nodes:
            for name in (text, *(station for station, _ in splits(text))):
                if matches := self._spellings.find(name):
                    return "" if any(one in self._flows for one in matches) else matches[0]
        return ""

    def knows(self, text: str) -> bool:
        """Return whether the text names a factor or a station."""
        return bool(self.candidates(text, None))

    def candidates(self, text: str, flow: str | None) -> list[str]:
        """Return the factors that a name, with its flow if the file gives one apart, may mean."""
        if flow is not None:
            if stations := self._stations(text):
                return [self._flows[s][flow] for s in stations if flow in self._flows[s]]
            return self._names.find(f"{text}:{flow}")
        if text in self.nodes:
            return [text]
        if text not in self._meant and (names := self._names.find(text)):
            return names
        if stations := self._stations(text):
            return [name for station in stations for name in self._flows[station].values()]
        return next(filter(None, (self.candidates(*parts) for parts in splits(text))), [])

    def match(self, text: str, flow: str | None, place: str) -> str | None:
        """Return the one factor that a name means, if any. An error begins with `place`."""
        candidates = self.candidates(text, flow)
        if len(candidates) > 1 and (shared := self._sharing(text, flow)):
            raise FileFormatError(
                f"{place} has {text!r}, which could be any of the stations {listing(shared)}. If "
                "they are one station of a GTFS feed, read the network with names='stop_name' to "
                "merge them. Otherwise use their ids, or choose one with rename=."
            )
        if len(candidates) > 1:
            message = (
                f"{place} has {text!r}, which could be any of {listing(candidates)}. Write the "
                "name in full, or head the counts of a long table 'entries' or 'exits'. If it is "
                "a column of totals, choose the others with columns=."
            )
            raise FileFormatError(Message(message, Cause.AMBIGUOUS_NAME))
        return next(iter(candidates), None)

    def _sharing(self, text: str, flow: str | None) -> list[str]:
        """Return the stations that have a name as their alias, if several do."""
        for name in (text, *([] if flow else (station for station, _ in splits(text)))):
            stations = self._stations(name)
            if len(stations) > 1 and self.alias_in(name):
                return stations
        return []

    def unknown(self, names: list[tuple[str, str | None, str]], hint: str) -> UnknownNameError:
        """Return one error for all the names that match nothing, each with its flow and place."""
        places: dict[str, str] = {}
        lacking = ""
        for text, flow, place in names:
            readings = [(text, flow)] if flow else list(splits(text))
            if known := [reading for reading in readings if self._stations(reading[0])]:
                lacking = lacking or (
                    f"{place} has {known[0][1]!r} counts for {known[0][0]!r}, but the model has no "
                    "such flow. Pass unknown='ignore', or use a model with both flows."
                )
            else:
                places.setdefault(readings[0][0] if readings and self._flows else text, place)
        if not places:
            return UnknownNameError(lacking)
        kind = "station" if self._flows and any(flow for _, flow, _ in names) else "factor"
        choices = {name.casefold(): name for name in self._meant or self.nodes}
        unmatched = dict.fromkeys(places, "")
        for text in list(places)[: 1 + _MOST_COMPARISONS // len(choices)]:
            if close := choices.get(_closest(text.casefold(), list(choices))):
                unmatched[text] = self._meant.get(close, [close])[0]
        text, place = next(iter(places.items()))
        known_names = (
            f" Its {kind}s are {listing(self._flows if kind == 'station' else self.nodes)}."
        )
        if len(places) == 1:
            close = f" Did you mean {unmatched[text]!r}?" if unmatched[text] else known_names
            said = f"{place} has {text!r}, which is not a {kind} of the model.{close}"
        else:
            pairs = [
                f"{name!r} ({f'closest: {close!r}' if close else 'none close'})"
                for name, close in list(unmatched.items())[:_MOST_LISTED]
            ]
            more = f" and {len(places) - len(pairs):,} more" * (len(places) > len(pairs))
            said = (
                f"{place} has the first of {len(places):,} names that are not {kind}s of the "
                f"model: {', '.join(pairs)}{more}.{known_names * (not any(unmatched.values()))}"
            )
        return UnknownNameError(said + hint, unmatched)


def _closest(text: str, choices: list[str]) -> str:
    """Return the choice that is spelt most alike, or whose words are within the text's, or ""."""
    if close := difflib.get_close_matches(text[:200], choices, n=1, cutoff=0.75):
        return close[0]
    within = [c for c in choices if f" {c} " in f" {text} " or f" {text} " in f" {c} "]
    close = difflib.get_close_matches(text[:200], within or choices, 1, 0 if within else 0.6)
    return next(iter(close), "")


def splits(header: str) -> Iterator[tuple[str, str]]:
    """Yield the ways to read a header as a station and a flow, in either order."""
    for separator in _SEPARATOR.finditer(header[:300]):
        before = header[: separator.start()]
        after = header[separator.end() :]
        if before and (flow := flow_of(after)):
            yield before, flow
            # The punctuation between them may belong to the name, as in "Baker St. entries".
            yield before + separator[0][0], flow
        if after and (flow := flow_of(before)):
            yield after, flow
            yield after.rstrip(")]"), flow
