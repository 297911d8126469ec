"""Put labelled parameters in the order of their states, since a file holds only arrays."""

from __future__ import annotations

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from ...chains.contract import Transition
from ...chains.reading import holds_code, tabulated
from ...data.state_labels import in_state_order
from ...emissions.emission_set import Emissions
from ...emissions.families.linear_gaussian import LinearGaussian
from ...graphs.model import read_model
from ...graphs.views import in_order
from .format import EMISSIONS

_PARAMETERS = ("transition", "initial", "emission")


def without_labels(graph: nx.Graph) -> nx.Graph:
    """Return the same model, with nothing that rests on pandas' labels or on being a view."""
    graph = in_order(graph)
    labelled = [
        (node, name)
        for node, attributes in graph.nodes(data=True)
        for name in _PARAMETERS
        if name in attributes and (_has_labels(attributes[name]) or holds_code(attributes[name]))
    ]
    if not labelled:
        return graph
    graph = graph.copy()
    model = read_model(_with_plain_transitions(graph), start=True)
    emissions = dict(zip(model.factors, Emissions(model).each(), strict=True))
    for node, name in labelled:
        attributes = graph.nodes[node]
        if name == "emission":
            attributes[name] = emissions[node]
        elif holds_code(attributes[name]):
            attributes[name] = tabulated(graph.nodes, node)
        elif node in model.chains.number:
            states = model.chains.states(model.chains.number[node])
            attributes[name] = _ordered(
                attributes[name], states, f"The `{name}` of variable {node!r}"
            )
    return graph


def _with_plain_transitions(graph: nx.Graph) -> nx.Graph:
    """Return a copy with the same states and emissions, whatever a transition leaves unset."""
    graph = graph.copy()
    for attributes in graph.nodes.values():
        if isinstance(attributes.get("transition"), Transition):
            del attributes["transition"]
        attributes.pop("parents", None)
    return graph


def _ordered(value: Any, states: np.ndarray, what: str) -> Any:
    if isinstance(value, Transition):
        return value._with_arrays(lambda array: _ordered(array, states, what))
    return None if value is None else in_state_order(value, states, what).astype(float)


def _has_labels(value: Any) -> bool:
    if type(value) is LinearGaussian:
        return value.effects is not None and any(map(_has_labels, value._parts))
    if type(value) in EMISSIONS:
        return any(map(_has_labels, value.parameters.values()))
    if isinstance(value, Transition):
        return any(map(_has_labels, [value.matrix, *value._further_arrays().values()]))
    if isinstance(value, dict):
        return any(map(_has_labels, value.values()))
    return isinstance(value, pd.Series | pd.DataFrame)
