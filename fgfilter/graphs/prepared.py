"""A model that was checked once and cannot change, which any call takes in place of a graph."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, NoReturn, Self, TypeAlias, TypeVar

import networkx as nx

from ..errors import ModelError
from ..pickling import Versioned
from .frozen import FrozenGraph
from .model import Model, read_model, require_model
from .views import in_order

_Kept = TypeVar("_Kept")

_MOST_KEPT = 128
"""A loop over seeds or partitions must not fill the memory, so the earliest make way."""

_HOW_TO_EDIT = "Its `to_graph()` gives a graph that you can read and edit, and then prepare again."


class PreparedModel(Versioned):
    """A checked model that cannot change, which any function takes in place of a graph.

    `prepare` makes one. It can be pickled, and shared between threads.

    See Also
    --------
    fgfilter.prepare : Make one from a graph.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> model = fg.prepare(fg.edge_factors(nx.path_graph(3), fg.Poisson(), states=2))
    >>> model
    <PreparedModel of 3 variables and 2 factors>
    >>> G = model.to_graph()
    >>> G.nodes["0--1"]["emission"] = fg.Poisson(4.0)
    """

    _frozen: FrozenGraph
    _model: Model
    _lack: str
    """Why only learning can use the chains, or nothing if they have all their parameters."""
    _kept: dict[Hashable, Any]

    def __init__(self) -> None:
        raise ModelError("A PreparedModel is made by fg.prepare(G).")

    @classmethod
    def _of(cls, graph: nx.Graph) -> Self:
        prepared = object.__new__(cls)
        prepared._read(graph)
        return prepared

    def _read(self, graph: nx.Graph) -> None:
        require_model(graph)
        graph = in_order(graph)
        frozen = FrozenGraph(graph)
        if frozen.holds_changeable_objects:
            # A Model copies numbers, but holds the very emissions and transitions that it reads.
            graph = frozen.thawed()
        lack = ""
        try:
            model = read_model(graph)
        except ModelError as error:
            lack = str(error)
        if lack:
            model = read_model(graph, start=True)
        vars(self).update(_frozen=frozen, _model=model, _lack=lack, _kept={})

    def to_graph(self) -> nx.Graph:
        """Return the model as a graph that can be edited.

        Returns
        -------
        networkx.Graph
            A new copy of the graph as it was when it was prepared, with all its attributes.
        """
        return self._frozen.thawed()

    def _keep(self, key: Hashable, make: Callable[[], _Kept]) -> _Kept:
        """Return what `make` gave for a key, and call it only the first time.

        No lock is held. Threads that come at once may each make one, and all get the same.
        """
        kept = self._kept.get(key)
        if kept is None:
            kept = self._kept.setdefault(key, make())
            for earliest in list(self._kept)[:-_MOST_KEPT]:
                self._kept.pop(earliest, None)
        return kept

    def __repr__(self) -> str:
        variables = len(self._model.chains.names)
        factors = len(self._model.factors)
        return (
            f"<PreparedModel of {variables:,} variable{'s' * (variables != 1)} and "
            f"{factors:,} factor{'s' * (factors != 1)}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {"graph": self.to_graph()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._read(state["graph"])

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise _NotAGraphError(f"A prepared model cannot be changed. {_HOW_TO_EDIT}")

    def __delattr__(self, name: str) -> NoReturn:
        raise _NotAGraphError(f"A prepared model cannot be changed. {_HOW_TO_EDIT}")

    def __getitem__(self, node: Any) -> NoReturn:
        raise _NotAGraphError(f"A prepared model cannot be changed or indexed. {_HOW_TO_EDIT}")

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            raise _NotAGraphError(
                f"A prepared model cannot be changed, and has no `{name}`. {_HOW_TO_EDIT}"
            )


class _NotAGraphError(ModelError, AttributeError):
    """A prepared model was used as a graph. It is an AttributeError so that `hasattr` works."""


AnyModel: TypeAlias = nx.Graph | PreparedModel
"""What a public function takes as its model."""


def model_of(G: AnyModel, *, start: bool = False) -> Model:
    """Do as `read_model` does, or take the model that was read before."""
    if not isinstance(G, PreparedModel):
        return read_model(G, start=start)
    if G._lack and not start:
        raise ModelError(G._lack)
    return G._model


def graph_of(G: AnyModel) -> nx.Graph:
    """Return a new graph for a prepared model, and anything else as it is."""
    return G.to_graph() if isinstance(G, PreparedModel) else G
