"""A `Problem` as plain data for a pickle: a graph and a dict of settings."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np

from ..graphs.model import Model, read_model
from .catalogue import make_problem
from .engine import Problem


def snapshot(problem: Problem, emissions: Sequence[Callable[..., Any]]) -> dict[str, Any]:
    """Return all that `rebuild` needs to make the problem again, with these emissions."""
    settings = {
        "radius": problem.radius,
        "partition": named_blocks(problem.model, problem.structure.blocks),
        "method": str(problem.method),
        "workers": problem.workers,
        "sweeps": problem.method.sweeps,
        "width": problem.method.width,
        "choice": problem.method.choice(),
    }
    graph, variables = bare_graph(problem.model, emissions), problem.model.variables
    for number, name in enumerate(variables.names if variables.drivers else ()):
        graph.nodes[name]["transition"] = variables.declared(number)
    if problem.model.gain is not None:
        graph.graph["gain"] = problem.model.gain
    return {"graph": graph, "settings": settings}


def rebuild(graph: nx.Graph, settings: dict[str, Any]) -> Problem:
    """Check and plan a snapshot. It passed a budget when it was first made, so none applies."""
    model = read_model(graph)
    # Reading divides each law by its sum, and doing that twice could change the last bit.
    laws: dict[str, Any] = {}
    for name in ("transition", "initial"):
        given = (graph.nodes[node][name] for node in model.variables.names)
        laws[name] = np.concatenate([getattr(own, "matrix", own).ravel() for own in given])
    model = replace(model, variables=replace(model.variables, **laws))
    rest = dict(settings)
    radius, partition, method, workers = map(rest.pop, ("radius", "partition", "method", "workers"))
    return make_problem(model, radius, partition, method, math.inf, workers, **rest)


def named_blocks(model: Model, blocks: Sequence[Sequence[int]]) -> list[list[Any]]:
    """Return the blocks of more than one variable, by name."""
    names = model.variables.names
    return [[names[variable] for variable in block] for block in blocks if len(block) > 1]


def bare_graph(model: Model, emissions: Sequence[Callable[..., Any]]) -> nx.Graph:
    """Return a model's factor graph, with only the attributes that inference reads.

    This calls no method of the model, so it also serves for one out of an old pickle.
    """
    variables, graph = model.variables, nx.Graph()
    law = matrix = 0
    for name, grid in zip(variables.names, variables.grid_of.tolist(), strict=True):
        size = len(variables.grids[grid])
        graph.add_node(
            name,
            states=variables.grids[grid],
            transition=variables.transition[matrix : matrix + size * size].reshape(size, size),
            initial=variables.initial[law : law + size],
        )
        law, matrix = law + size, matrix + size * size
    for name, scope, emission in zip(model.factors, model.scopes, emissions, strict=True):
        neighbours = [variables.names[variable] for variable in scope]
        graph.add_node(name, emission=emission, scope=neighbours)
        graph.add_edges_from((name, neighbour) for neighbour in neighbours)
    return graph
