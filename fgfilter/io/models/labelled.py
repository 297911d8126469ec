"""Put labelled parameters in the order of their states, since a file holds only arrays."""

from __future__ import annotations

from typing import Any

import networkx as nx
import pandas as pd

from ...data.state_labels import in_state_order
from ...emissions.categorical import Categorical
from ...emissions.emission_set import EmissionSet
from ...emissions.linear_gaussian import LinearGaussian
from ...graphs.model import read_model
from ...graphs.views import in_order

_PARAMETERS = ("transition", "initial", "emission")


def without_labels(graph: nx.Graph) -> nx.Graph:
    """Return the same model, with nothing that rests on pandas' labels or on being a view."""
    graph = in_order(graph)
    labelled = [
        (node, name)
        for node, own in graph.nodes(data=True)
        for name in _PARAMETERS
        if name in own and _has_labels(own[name])
    ]
    if not labelled:
        return graph
    model, graph = read_model(graph, start=True), graph.copy()
    emissions = dict(zip(model.factors, EmissionSet(model).each(), strict=True))
    for node, name in labelled:
        own = graph.nodes[node]
        if name == "emission":
            own[name] = emissions[node]
        elif node in model.variables.number:
            states = model.variables.states(model.variables.number[node])
            own[name] = in_state_order(own[name], states, name).astype(float)
    return graph


def _has_labels(value: Any) -> bool:
    if type(value) is LinearGaussian:
        return value.effects is not None and any(map(_has_labels, value._parts))
    table = value.table if type(value) is Categorical else value
    return isinstance(table, pd.Series | pd.DataFrame)
