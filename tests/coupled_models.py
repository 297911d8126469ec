"""Seeded small models of coupled chains, and their exact answers by enumeration.

The oracle reads only the graph's attributes, and uses none of fgfilter's inference.

    G, y, covariates = random_case(seed)
    truth = Enumeration(G, y, covariates)
    fg.smooth(G, y, covariates=covariates).marginals  # equals truth.marginals(truth.smoothed)[1:]
"""

import itertools
from collections.abc import Mapping
from functools import cached_property, reduce

import networkx as nx
import numpy as np
import pandas as pd
from scipy.special import logsumexp

import fgfilter as fg
from tests import oracles
from tests.models import add_factor, random_callable, random_gaussian, random_law

KINDS = ("contagion", "rates", "logit", "table", "function", "plain")
"""The transitions of `random_model`. "rates" is a contagion with a rate for each parent."""

TEST = [[0.98, 0.02], [0.1, 0.9], [0.98, 0.02]]
"""The chances of a negative and a positive test, for S, I and R."""


def random_model(seed, size=4, kinds=KINDS, zeros=True):
    """Chains of 2 or 3 states with random parents, and factors of 1 to 3 chains."""
    rng = np.random.default_rng(seed)
    names = [f"x{i}" for i in range(size)]
    G = nx.Graph()
    for name in names:
        states = int(rng.choice([2, 2, 3]))
        G.add_node(name, states=states, initial=random_law(rng, states, zeros))
    for position, name in enumerate(names):
        kind = rng.choice(kinds)
        if position == 0 and kind == "plain":
            kind = kinds[0]  # So that the model is coupled.
        _add_transition(G, rng, name, kind, zeros)
    for position in range(size):
        count = min(size, rng.choice([1, 2, 3], p=[0.6, 0.3, 0.1]))
        scope = [names[(position + step) % size] for step in rng.permutation(count)]
        add_factor(G, f"f{position}", scope, _random_emission(G, rng, scope, zeros), scope=scope)
    return G


def _add_transition(G, rng, name, kind, zeros):
    node = G.nodes[name]
    size = node["states"]
    matrix = np.array([random_law(rng, size, zeros) for _ in range(size)])
    if kind == "plain":
        node["transition"] = matrix
        return
    others = [other for other in G if other != name]
    count = rng.integers(1, min(len(others), 3) + 1)
    parents = [others[i] for i in rng.permutation(len(others))[:count]]
    node["parents"] = parents
    if kind in ("table", "function"):
        shape = (size, *oracles.shape(G, parents))
        laws = [random_law(rng, size, zeros) for _ in np.ndindex(shape)]
        table = np.reshape(laws, (*shape, size))
        if kind == "table":
            node["transition"] = fg.Conditional(table)
        else:
            node["transition"] = fg.Conditional(lambda *states: table[tuple(map(int, states))])
        return
    if rng.random() < 0.6:
        node["parents"] = {parent: rng.uniform(0.3, 2.5) for parent in parents}
    rate = rng.uniform(0.1, 0.7)
    if kind == "rates":
        rate = {parent: rng.uniform(0.05, 0.8) for parent in parents}
    if kind == "logit":
        matrix = fg.Logit(matrix, {"rain": rng.normal(size=(size, size)) * (1 - np.eye(size))})
    infectious = [1]
    if min(oracles.shape(G, parents)) == 3 and rng.random() < 0.5:
        infectious = [1, 2]
    infection = {0: 1}
    if size == 3 and rng.random() < 0.5:
        infection = {0: 2, 2: 1}
    node["transition"] = fg.Contagion(matrix, infectious, infection, rate)


def _random_emission(G, rng, scope, zeros):
    kind = rng.choice(["gaussian", "categorical", "callable"], p=[0.45, 0.4, 0.15])
    if kind == "gaussian":
        return random_gaussian(rng)
    if kind == "callable":
        return random_callable(rng, [False] * len(scope))
    shape = oracles.shape(G, scope)
    laws = [random_law(rng, 3, zeros) for _ in np.ndindex(shape)]
    return fg.Categorical(np.reshape(laws, (*shape, 3)))


def random_case(seed, rows=5, gaps=0.25, **options):
    """Return a `random_model`, possible observations with gaps, and its covariates or None."""
    G = random_model(seed, **options)
    rng = np.random.default_rng([seed, 1])
    covariates = None
    matrices = [getattr(G.nodes[v]["transition"], "matrix", None) for v in oracles.variables(G)]
    if any(isinstance(matrix, fg.Logit) for matrix in matrices):
        covariates = pd.DataFrame({"rain": rng.normal(size=rows)})
    _, y = draw(G, rows, rng, covariates)
    return G, y.mask(rng.random(y.shape) < gaps), covariates


def epidemic(network, rate=0.3, outside=0.01, recovery=0.2, start=0.1, test=TEST):
    """SIR on a network, with a factor "test v" for each person v."""
    matrix = [[1 - outside, outside, 0], [0, 1 - recovery, recovery], [0, 0, 1]]
    spread = fg.Contagion(matrix, ["I"], {"S": "I"}, rate)
    G = nx.Graph()
    for person in network:
        G.add_node(person, states=["S", "I", "R"], initial=[1 - start, start, 0])
        G.nodes[person].update(transition=spread, parents=list(network[person]))
    for person in network:
        add_factor(G, f"test {person}", [person], fg.Categorical(test))
    return G


def draw(G, rows, rng, covariates=None):
    """Return a path of state indices (T, M), and observations that are possible under it."""
    names = oracles.variables(G)
    state = {v: rng.choice(*oracles.shape(G, [v]), p=oracles.initial(G, [v])) for v in names}
    path = []
    observed = []
    for row in range(rows):
        laws = {v: next_law(G, v, state, _inputs(covariates, row)) for v in names}
        state = {v: rng.choice(len(law), p=law) for v, law in laws.items()}
        path.append(list(state.values()))
        observed.append({f: _draw_value(G, f, state, rng) for f in oracles.factors(G)})
    return np.array(path), pd.DataFrame(observed, dtype=float)


def _draw_value(G, factor, state, rng):
    emission = G.nodes[factor]["emission"]
    cell = tuple(state[v] for v in oracles.scope(G, factor))
    if isinstance(emission, fg.Categorical):
        return rng.choice(emission.table.shape[-1], p=emission.table[cell])
    if isinstance(emission, fg.Gaussian):
        return rng.normal(emission.scale * sum(cell), np.sqrt(emission.variance))
    return rng.normal()


def _inputs(covariates, row):
    return None if covariates is None else covariates.iloc[row]


def next_law(G, variable, before, inputs=None):
    """The law of a variable's next state, given a mapping of variables to their state indices."""
    transition = G.nodes[variable]["transition"]
    parents = G.nodes[variable].get("parents", [])
    states = oracles.values(G, variable).tolist()
    current = before[variable]
    values = {parent: oracles.values(G, parent).tolist()[before[parent]] for parent in parents}
    if isinstance(transition, fg.Conditional):
        if callable(transition.table):
            return np.asarray(transition.table(states[current], *values.values()), float)
        return np.asarray(transition.table, float)[current, *[before[p] for p in parents]]
    if not isinstance(transition, fg.Contagion):
        return _matrix(transition, inputs)[current]
    law = _matrix(transition.matrix, inputs)[current]
    if states[current] not in transition.infection:
        return law
    escape = 1.0
    for parent, value in values.items():
        if value in transition.infectious:
            weight = parents[parent] if isinstance(parents, Mapping) else 1.0
            rate = transition.rate
            if isinstance(rate, Mapping):
                rate = rate[parent]
            escape *= (1 - rate) ** weight
    law = escape * law
    law[states.index(transition.infection[states[current]])] += 1 - escape
    return law


def _matrix(transition, inputs):
    if not isinstance(transition, fg.Logit):
        return np.asarray(transition, float)
    shift = sum(slopes * inputs[name] for name, slopes in transition.coefficients.items())
    odds = transition.matrix * np.exp(shift)
    return odds / odds.sum(axis=1, keepdims=True)


def _log(chances):
    with np.errstate(divide="ignore"):
        return np.log(chances)


class Enumeration:
    """The answers of a model as one chain over all N joint states, in log space.

    Laws are arrays (T + 1, L_1, ..., L_M), whose row 0 is X_0. `known` is a DataFrame of states.
    """

    def __init__(self, G, y, covariates=None, known=None):
        self.G = G
        self.names = oracles.variables(G)
        self.shape = oracles.shape(G, self.names)
        self.rows = len(y)
        self.log_initial = _log(oracles.initial(G, self.names))
        if covariates is None:
            self.log_moves = [self._log_moves(None)] * self.rows
        else:
            self.log_moves = [self._log_moves(covariates.iloc[row]) for row in range(self.rows)]
        evidence = np.zeros((self.rows, *self.shape))
        for factor in oracles.factors(G):
            table = self._log_table(factor, y)
            evidence += oracles.spread(table, oracles.scope(G, factor), self.names)
        for name in [] if known is None else known:
            states = oracles.values(G, name).tolist()
            allowed = [[pd.isna(given) or given == s for s in states] for given in known[name]]
            evidence += oracles.spread(_log(np.array(allowed, float)), [name], self.names)
        self.log_evidence = evidence.reshape(self.rows, -1)

    def _log_moves(self, inputs):
        moves = []
        for state in itertools.product(*map(range, self.shape)):
            before = dict(zip(self.names, state, strict=True))
            logs = [_log(next_law(self.G, v, before, inputs)) for v in self.names]
            moves.append(reduce(np.add.outer, logs).ravel())
        return np.array(moves)

    def _log_table(self, factor, y):
        emission = self.G.nodes[factor]["emission"]
        if not isinstance(emission, fg.Categorical):
            return oracles.log_table(self.G, factor, y)
        missing = np.zeros(emission.table.shape[:-1])
        return np.array(
            [missing if np.isnan(v) else _log(emission.table[..., int(v)]) for v in y[factor]]
        )

    @cached_property
    def _forward(self):
        logs = [self.log_initial]
        for moves, evidence in zip(self.log_moves, self.log_evidence, strict=True):
            logs.append(logsumexp(logs[-1][:, None] + moves, axis=0) + evidence)
        return np.array(logs)

    @cached_property
    def _backward(self):
        logs = [np.zeros(len(self.log_initial))]
        for moves, evidence in zip(self.log_moves[::-1], self.log_evidence[::-1], strict=True):
            logs.append(logsumexp(moves + evidence + logs[-1], axis=1))
        return np.array(logs[::-1])

    def _laws(self, logs):
        return np.exp(logs - logsumexp(logs, axis=1, keepdims=True)).reshape(-1, *self.shape)

    @cached_property
    def log_likelihood(self):
        return logsumexp(self._forward[-1])

    @cached_property
    def filtered(self):
        return self._laws(self._forward)

    @cached_property
    def smoothed(self):
        return self._laws(self._forward + self._backward)

    @cached_property
    def predicted(self):
        """The law of each row given the rows before it, with row 0 for X_0."""
        pairs = zip(self._forward[:-1], self.log_moves, strict=True)
        logs = [logsumexp(before[:, None] + moves, axis=0) for before, moves in pairs]
        return self._laws(np.array([self.log_initial, *logs]))

    @cached_property
    def pairs(self):
        """The smoothed law (T, N, N) of the joint states before and after each move."""
        later = self.log_evidence + self._backward[1:]
        logs = self._forward[:-1, :, None] + np.array(self.log_moves) + later[:, None, :]
        return np.exp(logs - self.log_likelihood)

    def joint(self, laws, names):
        """Sum some laws down to (T + 1, *names)."""
        return oracles.sum_onto(laws, self.names, names)

    def marginals(self, laws):
        """Sum some laws down to (T + 1, M, L), padded with zeros."""
        marginals = np.zeros((len(laws), len(self.names), max(self.shape)))
        for chain, name in enumerate(self.names):
            marginals[:, chain, : self.shape[chain]] = self.joint(laws, [name])
        return marginals

    def log_paths(self):
        """The log probability (N,) * T of every path with the data. X_0 is summed out."""
        logs = self._forward[1]
        for moves, evidence in zip(self.log_moves[1:], self.log_evidence[1:], strict=True):
            logs = logs[..., None] + moves + evidence
        return logs

    def log_path(self, path):
        """The same for one path of state indices (T, M)."""
        cells = np.ravel_multi_index(np.asarray(path).T, self.shape)
        total = self._forward[1, cells[0]]
        for row in range(1, self.rows):
            total += self.log_moves[row][cells[row - 1], cells[row]]
            total += self.log_evidence[row, cells[row]]
        return total
