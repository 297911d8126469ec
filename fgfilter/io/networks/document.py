"""What a GraphML file says, before its text is given types."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from .yed import Drawing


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
