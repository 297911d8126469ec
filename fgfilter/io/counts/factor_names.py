"""Match the names in a file to a model's factors."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator

import networkx as nx

from ...emissions.negative_binomial import NegativeBinomial
from ...emissions.poisson import Poisson
from ...emissions.zero_inflated import ZeroInflatedPoisson
from ...errors import Cause, FileFormatError, Message, ObservationError, listing, suggestion
from ...graphs.assembly import check_graph
from .words import flow_of, folded

_JOINT = re.compile(r"[\s:_./(\[|,\u2013\u2014-]+")


class UnknownNameError(FileFormatError, ObservationError):
    """A name in the file is not in the model. Either of them may be at fault."""


def tidy(name: str) -> str:
    """Return a name with single spaces, and without the apostrophe that guards a formula."""
    name = unicodedata.normalize("NFC", " ".join(name.split()))
    return re.sub(r"^'(?=[=+@-])", "", name)


class _Spellings:
    """Names, to be found by their exact spelling first and then by ever looser ones."""

    def __init__(self, names: Iterable[str]) -> None:
        self.tables: dict[tuple[int, str], list[str]] = defaultdict(list)
        for name in names:
            for key in enumerate(self.forms(name)):
                self.tables[key].append(name)

    @staticmethod
    def forms(name: str) -> Iterator[str]:
        yield name
        yield (name := tidy(name))
        yield name.replace(" ", "")
        yield name.casefold()
        yield folded(name)
        # A column of ids with a gap in it is exported as floats.
        yield re.sub(r"^(\d+)\.0$", r"\1", name)

    def find(self, text: str) -> list[str]:
        keys = enumerate(self.forms(text))
        return next((self.tables[key] for key in keys if key in self.tables), [])


class Factors:
    """The factors of a model, by the names that a file may give them.

    Attributes
    ----------
    nodes : each factor by its name as text, in the model's order.
    whole : whether every factor takes whole numbers only.
    """

    def __init__(self, G: nx.Graph) -> None:
        check_graph(G, "G")
        factors = {node: own for node, own in G.nodes(data=True) if "emission" in own}
        if not factors:
            raise ObservationError(
                "G has no factors. Pass a model, such as transport_graph(network)."
            )
        self.nodes: dict[str, Hashable] = {str(node): node for node in factors}
        if len(self.nodes) < len(factors):
            twice = Counter(map(str, factors)).most_common(1)[0][0]
            raise ObservationError(f"Two factors of G are both written {twice!r}. Rename one.")
        counting = Poisson | NegativeBinomial | ZeroInflatedPoisson
        self.whole = all(isinstance(own["emission"], counting) for own in factors.values())
        self._flows: dict[str, dict[str, str]] = defaultdict(dict)
        for node, own in factors.items():
            if "station" in own and "flow" in own:
                self._flows[str(own["station"])][own["flow"]] = str(node)
        self._names, self._stations = _Spellings(self.nodes), _Spellings(self._flows)

    def knows(self, text: str) -> bool:
        """Return whether the text names a factor or a station."""
        return bool(self.candidates(text, None))

    def candidates(self, text: str, flow: str | None) -> list[str]:
        """Return the factors that a name, with its flow if the file gives one apart, may mean."""
        if flow is not None:
            if stations := self._stations.find(text):
                return [self._flows[s][flow] for s in stations if flow in self._flows[s]]
            return self._names.find(f"{text}:{flow}")
        if text in self.nodes:
            return [text]
        if text not in self._flows and (names := self._names.find(text)):
            return names
        if stations := self._stations.find(text):
            return [name for station in stations for name in self._flows[station].values()]
        return next(filter(None, (self.candidates(*parts) for parts in _splits(text))), [])

    def match(self, text: str, flow: str | None, place: str, hint: str) -> str:
        """Return the one factor that a name means, or raise an error that begins with `place`."""
        found = self.candidates(text, flow)
        if len(found) == 1:
            return found[0]
        if found:
            message = (
                f"{place} has {text!r}, which could be any of {listing(found)}. Write the name "
                "in full, or head the counts of a long table 'entries' or 'exits'."
            )
            raise FileFormatError(Message(message, Cause.AMBIGUOUS_NAME))
        for station, lacking in [(text, flow)] if flow else _splits(text):
            if self._stations.find(station):
                raise UnknownNameError(
                    f"{place} has {lacking!r} counts for {station!r}, but the model has no such "
                    "flow. Remove them, or use a model with both flows."
                )
        if flow is not None and self._flows:
            kind, close = "station", suggestion(text, self._flows)
        else:
            kind, close = "factor", suggestion(text, self.nodes)
            for station, _ in [*_splits(text), (text, None)]:
                close = close or suggestion(station, self._flows)
        known = listing(self._flows if kind == "station" else self.nodes)
        raise UnknownNameError(
            f"{place} has {text!r}, which is not a {kind} of the model."
            f"{close or f' Its {kind}s are {known}.'}{hint}"
        )


def _splits(header: str) -> Iterator[tuple[str, str]]:
    """Yield the ways to read a header as a station and a flow, in either order."""
    for joint in _JOINT.finditer(header[:300]):
        before, after = header[: joint.start()], header[joint.end() :]
        if before and (flow := flow_of(after)):
            yield before, flow
            # The punctuation between them may belong to the name, as in "Baker St. entries".
            yield before + joint[0][0], flow
        if after and (flow := flow_of(before)):
            yield after, flow
            yield after.rstrip(")]"), flow
