"""A private copy of a graph, which takes little time and memory even with millions of nodes."""

from __future__ import annotations

import io
import pickle
from collections.abc import Iterable, Iterator
from copy import deepcopy
from itertools import islice
from typing import Any

import networkx as nx
import numpy as np

_BATCH = 1000
"""Nodes in one pickle. A pickler remembers all that it has written, which is slow for millions."""


class FrozenGraph:
    """A graph as it was, down to the order of its nodes and edges.

    Python's own containers, numbers and strings are held as pickles, which never leave the
    process. Any other object is held beside them, so it need not be one that can be pickled.
    """

    def __init__(self, graph: nx.Graph) -> None:
        self._is_directed = graph.is_directed()
        self._is_multigraph = graph.is_multigraph()
        writer = _Writer()
        self._attributes = writer.pickled(dict(graph.graph))
        self._nodes = writer.in_batches(graph.nodes(data=True))
        self._adjacency = writer.in_batches(graph.adjacency())
        self._can_change = [_can_change(value) and not _is_node(value, graph) for value in writer]
        self._objects = self._copied(list(writer))

    @property
    def holds_changeable_objects(self) -> bool:
        """Whether it has copied anything but Python's containers and NumPy's arrays."""
        pairs = zip(self._objects, self._can_change, strict=True)
        return any(can_change and type(value) is not np.ndarray for value, can_change in pairs)

    def thawed(self) -> nx.Graph:
        """Return a new graph, which shares nothing that can change with this or any other."""
        objects = self._copied(self._objects)
        if self._is_multigraph:
            graph = nx.MultiDiGraph() if self._is_directed else nx.MultiGraph()
        else:
            graph = nx.DiGraph() if self._is_directed else nx.Graph()
        graph.graph.update(_Reader(self._attributes, objects).load())
        for batch in self._nodes:
            graph.add_nodes_from(_Reader(batch, objects).load())
        # add_edge would not keep the order of each node's neighbours.
        adjacency = graph._adj
        for batch in self._adjacency:
            for node, neighbours in _Reader(batch, objects).load():
                for neighbour, edge in neighbours.items():
                    # The two ends of an edge share one dict of attributes.
                    if self._is_directed:
                        graph._pred[neighbour][node] = edge
                    else:
                        edge = adjacency[neighbour].get(node, edge)
                    adjacency[node][neighbour] = edge
        return graph

    def _copied(self, objects: list[Any]) -> list[Any]:
        pairs = list(zip(objects, self._can_change, strict=True))
        # A name stays the same object even where a copied one holds it.
        memo = {id(value): value for value, can_change in pairs if not can_change}
        return [_copy(value, memo) if can_change else value for value, can_change in pairs]


def _can_change(value: Any) -> bool:
    """Whether an object may be edited. Names, labels and simple emissions cannot."""
    if type(value).__module__.startswith("fgfilter."):
        fields = getattr(value, "__dict__", {}).values()
        return not all(isinstance(field, float | int | str | None) for field in fields)
    return callable(value) or type(value).__hash__ is None


def _is_node(value: Any, graph: nx.Graph) -> bool:
    return type(value).__hash__ is not None and value in graph


def _copy(value: Any, memo: dict[int, Any]) -> Any:
    if type(value) is np.ndarray and value.dtype != object:
        return value.copy()
    try:
        return deepcopy(value, memo)
    except Exception:
        # It holds something such as a lock or an open file, of which there can be only one.
        return value


def _object_at(place: int) -> Any:
    """Stand, in a pickle, for the look-up of an object. `_Reader` puts the real one there."""
    raise NotImplementedError


class _Writer(pickle.Pickler):
    """Pickles what Python has built in, and notes any other object. Iterating gives those."""

    def __init__(self) -> None:
        self._file = io.BytesIO()
        super().__init__(self._file, pickle.HIGHEST_PROTOCOL)
        self._objects: list[Any] = []
        self._place_of: dict[int, int] = {}

    def __iter__(self) -> Iterator[Any]:
        return iter(self._objects)

    def reducer_override(self, value: Any) -> Any:
        if value is _object_at:
            return NotImplemented
        place = self._place_of.setdefault(id(value), len(self._objects))
        if place == len(self._objects):
            self._objects.append(value)
        return _object_at, (place,)

    def pickled(self, value: Any) -> bytes:
        """Return a pickle that does not depend on the earlier ones."""
        self._file.seek(0)
        self._file.truncate()
        self.clear_memo()
        self.dump(value)
        return self._file.getvalue()

    def in_batches(self, pairs: Iterable[tuple[Any, Any]]) -> list[bytes]:
        """Return pickles of lists of (node, dict), which together hold all the pairs."""
        remaining = iter(pairs)
        batches = []
        while batch := list(islice(remaining, _BATCH)):
            if type(batch[0][1]) is not dict:
                # A subclass of Graph may keep its attributes in a mapping of its own.
                batch = [(node, dict(mapping)) for node, mapping in batch]
            batches.append(self.pickled(batch))
        return batches


class _Reader(pickle.Unpickler):
    """Reads what `_Writer` wrote, given the objects that it noted."""

    def __init__(self, pickled: bytes, objects: list[Any]) -> None:
        super().__init__(io.BytesIO(pickled))
        self._objects = objects

    def find_class(self, module: str, name: str) -> Any:
        return self._objects.__getitem__
