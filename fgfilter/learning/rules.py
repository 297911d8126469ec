"""Read the `tie`, `fixed` and `prior` attributes: what learning shares, keeps and assumes."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable, Sequence, Set
from typing import NamedTuple

import networkx as nx
import numpy as np

from ..chains.priors import read_priors
from ..emissions import traits
from ..errors import ModelError, listing, suggestion
from ..graphs.model import Model
from ..tying import Sharing


class Rules(NamedTuple):
    """How the variables and the factors learn."""

    variables: Sharing
    factors: Sharing


def read_rules(graph: nx.Graph, model: Model, prior: float) -> Rules:
    """Check and return the ties and the fixed parameters of a model."""

    def parameters(factor: int) -> Collection[str]:
        return traits.fixable(model.emissions[factor], len(model.scopes[factor]))

    def family(factor: int) -> str:
        return traits.description(model.emissions[factor])

    def sharing(
        nodes: Sequence[Hashable],
        kind: Callable[[int], str],
        names: Callable[[int], Collection[str]],
    ) -> Sharing:
        return Sharing(_ties(graph, nodes, kind), _fixed(graph, nodes, names), prior)

    chains = sharing(model.chains.names, model.chains.describe, model.chains.parameter_names)
    chains = chains._replace(priors=read_priors(graph.nodes, model.chains, chains.tie))
    factors = sharing(model.factors, family, parameters)
    for factor, fixed in factors.fixed.items():
        values = traits.parameters_of(model.emissions[factor])
        for name in fixed:
            if name in values and values[name] is None:
                raise ModelError(
                    f"The {name} of factor {model.factors[factor]!r} is `fixed`, but it is None. "
                    "Give it a value."
                )
    return Rules(chains, factors)


def _ties(graph: nx.Graph, nodes: Sequence[Hashable], kind: Callable[[int], str]) -> np.ndarray:
    """Return, for each node, the number of the first node with its label."""
    labels = graph.nodes(data="tie")
    first: dict[Hashable, int] = {}
    tie = np.arange(len(nodes))
    for number, node in enumerate(nodes):
        if (label := labels[node]) is None:
            continue
        if not isinstance(label, Hashable):
            raise ModelError(f"The `tie` of node {node!r} must be a label, not {label!r}.")
        tie[number] = leader = first.setdefault(label, number)
        if kind(leader) != kind(number):
            raise ModelError(
                f"Nodes {nodes[leader]!r} and {node!r} share the tie {label!r}, but one has "
                f"{kind(leader)} and the other {kind(number)}. Give them different labels."
            )
    return tie


def _fixed(
    graph: nx.Graph, nodes: Sequence[Hashable], parameters: Callable[[int], Collection[str]]
) -> dict[int, Set[str]]:
    settings = graph.nodes(data="fixed")
    fixed: dict[int, Set[str]] = {}
    for number, node in enumerate(nodes):
        if (setting := settings[node]) is None:
            continue
        known = parameters(number)
        if isinstance(setting, bool | np.bool_):
            names = list(known) if setting else []
        else:
            several = isinstance(setting, Iterable) and not isinstance(setting, str)
            names = list(setting) if several else [setting]
        for name in names:
            if not isinstance(name, str) or name not in known:
                raise ModelError(
                    f"Node {node!r} has no parameter {name!r} to keep `fixed`. It has "
                    f"{listing(known) or 'none'}.{suggestion(name, known)}"
                )
        fixed[number] = frozenset(names)
    return fixed
