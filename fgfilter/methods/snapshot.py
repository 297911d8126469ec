"""An `Engine` as plain data for a pickle: a graph and a dict of settings."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np

from ..chains.reading import as_declared
from ..graphs.model import Model, read_model
from .catalogue import make_engine
from .engine import Engine


def snapshot(engine: Engine, emissions: Sequence[Callable[..., Any]]) -> dict[str, Any]:
    """Return all that `rebuild` needs to make the engine again, with these emissions."""
    settings = {
        "radius": engine.radius,
        "partition": named_blocks(engine.model.chains.names, engine.structure.blocks),
        "method": engine.name,
        "workers": engine.workers,
        "sweeps": engine.sweeps,
        "width": engine.width,
        "seed": engine.seed,
        "choice": engine.choice(),
    }
    graph = _bare_graph(engine.model, emissions)
    if engine.model.gain is not None:
        graph.graph["gain"] = engine.model.gain
    return {"graph": graph, "settings": settings}


def rebuild(graph: nx.Graph, settings: dict[str, Any]) -> Engine:
    """Check and plan a snapshot. It passed a budget when it was first made, so none applies."""
    model = read_model(graph)
    model = replace(model, chains=as_declared(model.chains, graph.nodes))
    return make_engine(
        model,
        settings["radius"],
        settings["partition"],
        settings["method"],
        budget=math.inf,
        workers=settings["workers"],
        # Older pickles lack some of these.
        sweeps=settings.get("sweeps"),
        width=settings.get("width"),
        seed=settings.get("seed"),
        choice=settings.get("choice"),
    )


def named_blocks(names: Sequence[Any], blocks: Sequence[Sequence[int]]) -> list[list[Any]]:
    """Return the blocks of more than one variable, by name."""
    return [[names[variable] for variable in block] for block in blocks if len(block) > 1]


def _bare_graph(model: Model, emissions: Sequence[Callable[..., Any]]) -> nx.Graph:
    """Return a model's factor graph, with only the attributes that inference reads."""
    chains = model.chains
    graph = nx.Graph()
    laws = np.split(chains.initial, chains.starts[1:])
    for chain, name in enumerate(chains.names):
        graph.add_node(
            name,
            states=chains.states(chain),
            transition=chains.declared(chain),
            initial=laws[chain],
        )
        if chains.coupled:
            graph.nodes[name]["parents"] = chains.parent_weights(chain)
    return with_factors(graph, model, emissions)


def with_factors(
    graph: nx.Graph, model: Model, emissions: Sequence[Callable[..., Any]]
) -> nx.Graph:
    """Add a model's factors to a graph that holds its variables alone."""
    names = list(graph)
    for name, scope, emission in zip(model.factors, model.scopes, emissions, strict=True):
        neighbours = [names[variable] for variable in scope]
        graph.add_node(name, emission=emission, scope=neighbours)
        graph.add_edges_from((name, neighbour) for neighbour in neighbours)
    return graph
