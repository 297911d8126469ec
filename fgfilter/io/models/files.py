"""Save a model as versioned JSON, and load it."""

from __future__ import annotations

import json
import os
import reprlib
from collections.abc import Mapping
from typing import Any, NoReturn

import networkx as nx

from ...errors import FileFormatError, ModelError, require_path
from ...graphs.model import require_graph
from ...graphs.prepared import AnyModel, PreparedModel, graph_of
from ...version import __version__
from ..writing import replacing
from .decoder import Decoder, expect
from .encoder import Encoder, Unsavable
from .format import EMISSIONS, FAMILIES, FORMAT, MOST_BRACKETS, MOST_BYTES, VERSION
from .labelled import without_labels

_GRAPHS = {
    (False, False): nx.Graph,
    (True, False): nx.DiGraph,
    (False, True): nx.MultiGraph,
    (True, True): nx.MultiDiGraph,
}
_FIELDS = ("directed", "multigraph", "shared", "graph", "nodes", "edges")
_FAULTS = (ValueError, TypeError, KeyError, ArithmeticError, OSError, NotImplementedError)
"""What the constructors of Python's, NumPy's and pandas' values raise on bad arguments."""


def save(G: AnyModel, path: str | os.PathLike[str]) -> None:
    """Write a model to a JSON file that `load` opens in this and every later release.

    The file appears whole or not at all, so a failure leaves an existing one as it was.

    Parameters
    ----------
    G : networkx.Graph or PreparedModel
        The model, fitted or not. Names keep their types and order, floats keep every bit, and the
        attributes of nodes, edges and the graph are all kept.
    path : str or path-like
        The file to write. One that exists is replaced.

    Raises
    ------
    ModelError
        If an emission is code (a function, a `Learnable` or your own class), or an attribute is
        not plain data. The message names the node.

    See Also
    --------
    fgfilter.load : Read the file back.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = fg.edge_factors(nx.path_graph(2), fg.Poisson(2.5), states=2)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fg.save(G, pathlib.Path(folder, "model.json"))
    ...     H = fg.load(pathlib.Path(folder, "model.json"))
    >>> list(H), H.nodes["0--1"]["emission"]
    ([0, 1, '0--1'], Poisson(rate=2.5))
    """
    if isinstance(path, nx.Graph | PreparedModel):
        raise ModelError("The graph comes before the path: save(G, path).")
    G = graph_of(G)
    require_graph(G)
    G = without_labels(G)
    survey = Encoder()
    document = _document(G, survey)
    if survey.repeated:
        document = _document(G, Encoder(survey.repeated))
    content = _lines(document).encode()
    try:
        # Whatever passes a limit must be found now, while the user still has the model.
        _read(content, "its file")
    except FileFormatError as error:
        raise ModelError(f"Cannot save the model, as it would not load. {error}") from None
    with replacing(path) as file:
        file.write(content)


def load(path: str | os.PathLike[str]) -> nx.Graph:
    """Read a model that `save` wrote. Nothing in the file is run as code.

    Parameters
    ----------
    path : str or path-like
        The file, from this release or an earlier one.

    Returns
    -------
    networkx.Graph
        The model, as the kind of graph that was saved. Its emissions' parameters are checked now,
        and the rest when it is used.

    Raises
    ------
    FileFormatError
        If the file is unreadable, damaged, not a model or of a newer format, or if it passes
        256 MiB or 50 levels of nesting.

    See Also
    --------
    fgfilter.save : Write the file.
    fgfilter.read_network : Read a network of stations, which is not yet a model.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = fg.transport_graph(nx.path_graph("AB"), emission=fg.Poisson(2.5))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "model.json")
    ...     fg.save(G, path)
    ...     nx.utils.graphs_equal(fg.load(path), G)
    True
    """
    require_path(path, "load")
    try:
        with open(path, "rb") as file:
            _check_size(os.fstat(file.fileno()).st_size, str(path))
            content = file.read(MOST_BYTES + 1)
    except FileFormatError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise FileFormatError(f"Cannot read {path}: {reason}.") from error
    return _read(content, str(path))


def _document(G: nx.Graph, encoder: Encoder) -> dict[str, Any]:
    def name(value: Any) -> Any:
        try:
            return encoder.key(value)
        except Unsavable as fault:
            raise ModelError(f"Cannot save the name {reprlib.repr(value)}: it {fault}.") from None

    def attributes(given: Mapping[Any, Any], kind: str, owner: object) -> Any:
        pairs = []
        for key, value in given.items():
            try:
                encoder.key(key)
                pairs.append((key, encoder.value(value)))
            except Unsavable as fault:
                where = kind if owner is G else f"{kind} {owner!r}"
                raise ModelError(f"Cannot save {where}: its attribute {key!r} {fault}.") from None
        return encoder.mapping(pairs)

    for node, given in G.nodes(data=True):
        if "emission" in given and type(given["emission"]) not in EMISSIONS:
            raise ModelError(
                f"Cannot save the emission of factor {node!r}, a "
                f"{type(given['emission']).__name__}: a saved model holds no code. Only "
                f"{', '.join(FAMILIES)} can be saved. Put one in its place to save the rest."
            )
    number = {node: at for at, node in enumerate(G)}
    edges = G.edges(data=True, keys=True) if G.is_multigraph() else G.edges(data=True)
    return {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"fgfilter {__version__}",
        "directed": G.is_directed(),
        "multigraph": G.is_multigraph(),
        "graph": attributes(G.graph, "the graph", G),
        "shared": encoder.shared,
        "nodes": [[name(n), attributes(given, "node", n)] for n, given in G.nodes(data=True)],
        "edges": [
            [number[u], number[v], *map(name, key), attributes(given, "edge", (u, v))]
            for u, v, *key, given in edges
        ],
    }


def _lines(document: dict[str, Any]) -> str:
    """Give each node and edge a line of its own, so that files can be searched and compared."""
    dump = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
    fields = [
        f'"{key}": [\n  ' + ",\n  ".join(map(dump, value)) + "\n]"
        if isinstance(value, list) and value
        else f'"{key}": {dump(value)}'
        for key, value in document.items()
    ]
    return "{\n" + ",\n".join(fields) + "\n}\n"


def _check_size(size: int, source: str) -> None:
    if size > MOST_BYTES:
        raise FileFormatError(
            f"The size of {source} passes the limit of {MOST_BYTES // 2**20} MiB for a model."
        )


def _read(content: bytes, source: str) -> nx.Graph:
    _check_size(len(content), source)
    document = _parse(content, source)
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise FileFormatError(
            f"{source} has format version {version}, which is newer than fgfilter {__version__} "
            f"can read (up to {VERSION}). Upgrade fgfilter."
        )
    if type(version) is not int or version < 1:
        raise FileFormatError(f"{source} is damaged: its version is {reprlib.repr(version)}.")
    for field in _FIELDS:
        if field not in document:
            raise FileFormatError(f"{source} is damaged: it has no {field!r}.")
    return _graph(document, source)


def _parse(content: bytes, source: str) -> dict[str, Any]:
    foreign = FileFormatError(
        f"{source} is {'not a saved fgfilter model' if content else 'empty'}. A model is the JSON "
        "file that fgfilter.save or `fgfilter fit` writes."
    )
    encoding = json.detect_encoding(content)
    if FORMAT.encode() not in content.replace(b"\0", b""):
        raise foreign
    if content.count(b"[") + content.count(b"{") > MOST_BRACKETS:
        raise FileFormatError(f"The brackets in {source} pass the limit of {MOST_BRACKETS:,}.")
    try:
        text = content.decode(encoding)
        document = json.loads(text, object_pairs_hook=_object, parse_constant=_refuse_constant)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise FileFormatError(
            f"{source} is damaged: line {line} is not {encoding.upper()} text."
        ) from None
    except json.JSONDecodeError as error:
        raise FileFormatError(
            f"{source} is damaged or cut short: line {error.lineno}, column {error.colno} is not "
            f"valid JSON ({error.msg})."
        ) from None
    except RecursionError:
        raise FileFormatError(f"The values in {source} are nested past the limit.") from None
    except ValueError as error:
        raise FileFormatError(f"{source} is damaged: {error}.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise foreign
    return document


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    made: dict[str, Any] = {}
    for key, value in pairs:
        if key in made:
            raise ValueError(f"an object has the key {reprlib.repr(key)} twice")
        made[key] = value
    return made


def _refuse_constant(word: str) -> NoReturn:
    raise ValueError(f"{word} is not valid JSON")


def _graph(document: dict[str, Any], source: str) -> nx.Graph:
    decoder = Decoder()
    place = "the header"
    try:
        G = _GRAPHS[expect(document["directed"], bool), expect(document["multigraph"], bool)]()
        shared, nodes, edges = (expect(document[key], list) for key in ("shared", "nodes", "edges"))
        for at, entry in enumerate(shared):
            place = f"shared value {at}"
            decoder.share(entry)
        place = "the graph's attributes"
        G.graph.update(expect(decoder.value(document["graph"]), dict))
        for at, entry in enumerate(nodes):
            place = f"node number {at}"
            node = decoder.key(expect(entry, list, 2)[0])
            place = f"node {reprlib.repr(node) if not isinstance(node, str) else repr(node[:200])}"
            _add_node(G, node, expect(decoder.value(entry[1]), dict))
        names = list(G)
        for at, entry in enumerate(edges):
            place = f"edge number {at}"
            u, v, *key, given = expect(entry, list, 3 + G.is_multigraph())
            if not all(0 <= expect(end, int) < len(names) for end in (u, v)):
                raise ValueError(f"it joins nodes {u} and {v}, but there are {len(names)} nodes")
            edge = (names[u], names[v], *map(decoder.key, key))
            if G.has_edge(*edge):
                raise ValueError("it is listed twice")
            G.add_edge(*edge)
            G.edges[edge].update(expect(decoder.value(given), dict))
    except _FAULTS as error:
        raise FileFormatError(
            f"Cannot load {place} of {source}: {str(error).rstrip('.')}."
        ) from None
    return G


def _add_node(G: nx.Graph, node: Any, attributes: dict[Any, Any]) -> None:
    if node in G:
        raise ValueError("it is listed twice")
    if "emission" in attributes and type(attributes["emission"]) not in EMISSIONS:
        raise ValueError("its `emission` is not an emission")
    G.add_node(node)
    G.nodes[node].update(attributes)
