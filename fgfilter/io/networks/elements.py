"""From XML to the elements of GraphML, in one pass and without a tree of the whole file.

The elements hold what the file says, before its text is given types.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn
from xml.etree.ElementTree import TreeBuilder
from xml.parsers import expat

from ...errors import FileFormatError
from .report import Report, quoted
from .value_types import boolean
from .xml_text import MIB
from .yed import Drawing, read_drawing

MOST_DEPTH = 256
MOST_TAG_BYTES = 8 * MIB
# These are counted in the raw text, so that a file over a limit is refused before it is parsed.
MOST_MARKS = {b"<": (16_000_000, "tags"), b"<node ": (1_000_000, "nodes")}

Attributes = dict[str, str]

_DIRECTIONS = {"directed": True, "undirected": False}
_STRUCTURAL = frozenset({"id", "source", "target", "directed", "sourceport", "targetport"})
_NOT_DATA = ("parse.", "yfiles.", "xml", "xlink:", "xsi:")
_REFUSED = {
    "hyperedge": "a hyperedge joins any number of nodes, but a segment joins two. Replace it "
    "with edges.",
    "locator": "a <locator> leaves part of the network in another file. Export it as one file.",
    "include": "an <include> leaves part of the network in another file. Export it as one file.",
}
_ADVICE = {
    expat.errors.XML_ERROR_INVALID_TOKEN: " In text, write & as &amp; and < as &lt;, and leave "
    "out control characters.",
    expat.errors.XML_ERROR_UNDEFINED_ENTITY: " Write the character itself, or its number, as in "
    "&#233;.",
}


class Datum(NamedTuple):
    """A ``<data>`` element."""

    key: str
    text: str
    line: int


@dataclass(slots=True)
class Key:
    """A ``<key>`` element. `graphics` marks those of yEd that hold no attribute."""

    id: str
    domain: str
    name: str
    type: str
    graphics: bool
    line: int
    default: str | None = None


@dataclass(slots=True, kw_only=True)
class Item:
    """An element that can hold data. `extra` has XML attributes that GraphML does not define."""

    line: int
    extra: tuple[tuple[str, str], ...] = ()
    data: list[Datum] = field(default_factory=list)
    drawing: Drawing | None = None


@dataclass(slots=True)
class Node(Item):
    """A ``<node>`` element. `parent` is the id of the node whose nested graph it is in."""

    id: str
    parent: str | None
    group: bool = False


@dataclass(slots=True)
class Edge(Item):
    """An ``<edge>`` element."""

    source: str
    target: str
    directed: bool


@dataclass(slots=True)
class Graph(Item):
    """A top-level ``<graph>`` element, with the nodes and edges of all graphs nested in it."""

    id: str | None
    nodes: list[Node] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)


@dataclass(slots=True)
class Document(Item):
    """The ``<graphml>`` element."""

    keys: list[Key] = field(default_factory=list)
    graphs: list[Graph] = field(default_factory=list)


def parse(xml: bytes, report: Report) -> Document:
    """Return the elements of a file in UTF-8, whatever its namespace."""
    for mark, (most, what) in MOST_MARKS.items():
        if len(xml) > most * len(mark) and xml.count(mark) > most:
            raise report.refusal(f"it has more than the limit of {most:,} {what}.")
    return _Parser(report).run(xml)


class _Scope(NamedTuple):
    """An open element: what takes its data, and what its children inherit."""

    tag: str
    owner: Item | Key | None = None
    graph: Graph | None = None
    directed: bool = False
    node: Node | None = None

    def enter(self, tag: str, owner: Item | Key | None = None) -> _Scope:
        return _Scope(tag, owner, self.graph, self.directed, self.node)


class _Parser:
    """Handlers for expat. Inside ``<data>`` and ``<default>``, elements are only content."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._document = Document(line=1)
        self._open: list[_Scope] = []
        self._value: tuple[str, int] | None = None
        self._text: list[str] = []
        self._markup: TreeBuilder | None = None
        self._markup_depth = 0
        self._expat = expat.ParserCreate("utf-8")
        self._expat.buffer_text = True
        # From 2.6, expat puts off parsing an unfinished tag, and has no position until it does.
        # Where Python cannot turn that off, a tag is measured only when there is a position.
        if hasattr(self._expat, "SetReparseDeferralEnabled"):
            self._expat.SetReparseDeferralEnabled(False)
        self._expat.StartElementHandler = self._start
        self._expat.EndElementHandler = self._end
        self._expat.CharacterDataHandler = self._characters
        self._expat.EntityDeclHandler = self._entity
        self._expat.AttlistDeclHandler = self._attribute_list

    def run(self, xml: bytes) -> Document:
        try:
            for start in range(0, len(xml), MIB):
                # Expat scans an unfinished tag anew with each piece, which takes quadratic time.
                if 0 <= self._expat.CurrentByteIndex < start - MOST_TAG_BYTES:
                    most = MOST_TAG_BYTES // MIB
                    self._refuse(f"a tag or comment is longer than the limit of {most} MiB.")
                self._expat.Parse(xml[start : start + MIB], False)
        except expat.ExpatError as error:
            raise self._malformed(error) from error
        try:
            self._expat.Parse(b"", True)
        except expat.ExpatError as error:
            if not self._open:
                raise self._malformed(error) from error
            cause = f"the file is truncated: it ends inside <{self._open[-1].tag}>."
            raise self._report.refusal(cause, error.lineno) from error
        finally:
            # Expat and its handlers refer to each other. Unless that cycle is broken, the document
            # stays in memory until the garbage collector makes a full pass.
            del self._expat
        return self._document

    def _malformed(self, error: expat.ExpatError) -> FileFormatError:
        fault = expat.ErrorString(error.code)
        cause = f"the XML is broken: {fault}.{_ADVICE.get(fault, '')}"
        if not self._open and not self._document.graphs:
            cause = f"it does not start as GraphML does: {fault}. Export the network as GraphML."
        return self._report.refusal(cause, error.lineno)

    def _refuse(self, cause: str) -> NoReturn:
        raise self._report.refusal(cause, self._expat.CurrentLineNumber)

    def _entity(self, name: str, *_: object) -> None:
        self._refuse(
            f"it defines the XML entity {quoted(name)}. Entities can expand without bound or read "
            "other files, so write the text in its place."
        )

    def _attribute_list(self, tag: str, name: str, kind: str, default: str | None, _: int) -> None:
        # A default that the DTD gives an attribute is copied into every element that lacks it, so
        # like an entity it can make a small file fill the memory.
        if default is not None and len(default) > 100:
            self._refuse(f"the default of {quoted(name)} is past the limit of 100 characters.")

    def _start(self, name: str, attributes: Attributes) -> None:
        tag = name.rpartition(":")[2].lower()
        if len(self._open) + self._markup_depth >= MOST_DEPTH:
            self._refuse(f"elements are nested deeper than the limit of {MOST_DEPTH}.")
        if self._value is not None:
            self._start_markup(tag, attributes)
        elif self._open:
            self._open.append(self._child(self._open[-1], tag, attributes))
        elif tag == "graphml":
            self._open.append(_Scope(tag, self._document))
        else:
            self._refuse(f"its root is {quoted(name)}, not 'graphml'. Export it as GraphML.")

    def _child(self, outer: _Scope, tag: str, attributes: Attributes) -> _Scope:
        line = self._expat.CurrentLineNumber
        if tag in ("data", "default"):
            self._value = (self._required(attributes, "key", tag) if tag == "data" else "", line)
            return outer.enter(tag, outer.owner)
        if tag == "node":
            return self._node(outer, attributes, line)
        if tag == "edge":
            return outer.enter(tag, self._edge(outer, attributes, line))
        if tag == "graph":
            return self._graph(outer, attributes, line)
        if tag == "key":
            return outer.enter(tag, self._key(attributes, line))
        if tag in _REFUSED:
            self._refuse(_REFUSED[tag])
        return outer.enter(tag)

    def _key(self, attributes: Attributes, line: int) -> Key:
        id_ = self._required(attributes, "id", "key")
        key = Key(
            id_,
            domain=attributes.get("for", "").strip().lower() or "all",
            name=attributes.get("attr.name") or id_,
            # Neo4j gives a list the type of its items.
            type="string" if "attr.list" in attributes else attributes.get("attr.type", "string"),
            graphics="yfiles.type" in attributes and "attr.name" not in attributes,
            line=line,
        )
        self._document.keys.append(key)
        return key

    def _graph(self, outer: _Scope, attributes: Attributes, line: int) -> _Scope:
        default = attributes.get("edgedefault", "").strip().lower()
        if default and default not in _DIRECTIONS:
            self._refuse(f"edgedefault is {quoted(default)}, not 'directed' or 'undirected'.")
        directed = _DIRECTIONS.get(default, outer.directed)
        if outer.graph is not None:
            if outer.node is not None:
                outer.node.group = True
            return _Scope("graph", None, outer.graph, directed, outer.node)
        graph = Graph(attributes.get("id"), line=line)
        self._document.graphs.append(graph)
        return _Scope("graph", graph, graph, directed)

    def _node(self, outer: _Scope, attributes: Attributes, line: int) -> _Scope:
        if outer.graph is None:
            self._refuse("a <node> is outside any <graph>.")
        id_ = self._required(attributes, "id", "node")
        parent = outer.node.id if outer.node else None
        node = Node(id_, parent, line=line, extra=_extra(attributes))
        outer.graph.nodes.append(node)
        return _Scope("node", node, outer.graph, outer.directed, node)

    def _edge(self, outer: _Scope, attributes: Attributes, line: int) -> Edge:
        if outer.graph is None:
            self._refuse("an <edge> is outside any <graph>.")
        # Some writers borrow `type` from GEXF.
        directed = _DIRECTIONS.get(attributes.get("type", "").lower(), outer.directed)
        if stated := attributes.get("directed"):
            try:
                directed = boolean(stated)
            except ValueError:
                self._refuse(f"an edge has directed={quoted(stated)}, not 'true' or 'false'.")
        source = self._required(attributes, "source", "edge")
        target = self._required(attributes, "target", "edge")
        edge = Edge(source, target, directed, line=line, extra=_extra(attributes))
        outer.graph.edges.append(edge)
        return edge

    def _required(self, attributes: Attributes, name: str, tag: str) -> str:
        return attributes.get(name) or self._refuse(f"this <{tag}> has no {name}.")

    def _start_markup(self, tag: str, attributes: Attributes) -> None:
        if self._markup is None:
            self._markup = TreeBuilder()
            self._markup.start("", {})
            self._markup.data("".join(self._text))
        self._markup.start(tag, attributes)
        self._markup_depth += 1

    def _characters(self, text: str) -> None:
        if self._markup is not None:
            self._markup.data(text)
        elif self._value is not None:
            self._text.append(text)

    def _end(self, name: str) -> None:
        if self._markup is not None and self._markup_depth:
            self._markup.end(name.rpartition(":")[2].lower())
            self._markup_depth -= 1
            return
        scope = self._open.pop()
        if self._value is not None:
            self._store(scope, *self._value)
            self._value = None
            self._text = []
            self._markup = None

    def _store(self, scope: _Scope, key: str, line: int) -> None:
        owner = scope.owner
        text = "".join(self._text)
        if self._markup is not None:
            content = self._markup.end("")
            if isinstance(owner, Node | Edge):
                known = owner.drawing or Drawing()
                owner.drawing = read_drawing(content, known)
                if owner.drawing != known:
                    return
            if not (text := "".join(content.itertext()).strip()):
                return
        if isinstance(owner, Item) and scope.tag == "data":
            owner.data.append(Datum(key, text, line))
        elif isinstance(owner, Key) and scope.tag == "default":
            owner.default = text


def _extra(attributes: Attributes) -> tuple[tuple[str, str], ...]:
    if attributes.keys() <= _STRUCTURAL:
        return ()
    return tuple(
        (name, text)
        for name, text in attributes.items()
        if name not in _STRUCTURAL and not name.startswith(_NOT_DATA)
    )
