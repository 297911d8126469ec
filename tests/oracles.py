"""Slow, plain answers to compare fgfilter with.

Each oracle reads a networkx model and a mapping of factor to observations, and shares no code
with the package. Arrays over time have T + 1 rows, and row 0 is X_0.
"""

import itertools
from dataclasses import dataclass
from functools import reduce
from numbers import Integral

import networkx as nx
import numpy as np
from scipy import stats
from scipy.special import logsumexp

import fgfilter as fg


def variables(G):
    return [node for node, data in G.nodes(data=True) if "emission" not in data]


def factors(G):
    return [node for node, data in G.nodes(data=True) if "emission" in data]


def values(G, variable):
    states = G.nodes[variable]["states"]
    return np.arange(states) if isinstance(states, Integral) else np.array(states)


def shape(G, names):
    return tuple(len(values(G, name)) for name in names)


def scope(G, factor):
    if "scope" in G.nodes[factor]:
        return list(G.nodes[factor]["scope"])
    neighbours = set(G[factor])
    return [node for node in G if node in neighbours]


def initial(G, block):
    """The law of a block at time 0, flattened."""
    laws = [
        G.nodes[v].get("initial", np.ones(n) / n)
        for v, n in zip(block, shape(G, block), strict=True)
    ]
    return reduce(np.kron, [np.asarray(law, float) for law in laws])


def transition(G, block):
    return reduce(np.kron, [np.asarray(G.nodes[v]["transition"], float) for v in block])


def blocks_of(G, partition=None):
    given = [tuple(block) for block in partition or ()]
    taken = {v for block in given for v in block}
    return given + [(v,) for v in variables(G) if v not in taken]


def log_density(emission, y, *x):
    if isinstance(emission, fg.Gaussian):
        return stats.norm.logpdf(y, emission.scale * sum(x), np.sqrt(emission.variance))
    if isinstance(emission, fg.Poisson):
        return stats.poisson.logpmf(y, emission.rate * sum(x))
    return emission(y, *x)


def log_table(G, factor, y):
    """Log-likelihoods ``(T, L, ..., L)`` over a factor's scope, with 0 in missing rows."""
    column = np.asarray(y[factor], float)
    x = np.ix_(*[values(G, v) for v in scope(G, factor)])
    seen = ~np.isnan(column.reshape(len(column), -1)).any(axis=1)
    table = np.zeros((len(column), *(axis.size for axis in x)))
    observed = column[seen].reshape(seen.sum(), *[1] * len(x), *column.shape[1:])
    table[seen] = log_density(G.nodes[factor]["emission"], observed, *x)
    return table


def spread(table, names, axes):
    """View a table ``(T, *names)`` so that it broadcasts over ``(T, *axes)``."""
    places = [axes.index(name) for name in names]
    table = table.transpose(0, *(1 + np.argsort(places)))
    return np.expand_dims(table, [1 + i for i in range(len(axes)) if i not in places])


def sum_onto(table, names, kept):
    """Sum a table ``(T, *names)`` down to ``(T, *kept)``."""
    return np.einsum(table, range(len(names) + 1), [0, *(1 + names.index(v) for v in kept)])


def local_graph(G, blocks, radius):
    """For each block K, the factors N_f(K) and the blocks that meet N_v(K), with K first."""
    home = {v: block for block in blocks for v in block}
    local = {}
    for block in blocks:
        layers = list(itertools.islice(nx.bfs_layers(G, list(block)), 2 * radius + 3))
        near = dict.fromkeys(home[v] for layer in layers[::2] for v in layer)
        local[block] = [f for layer in layers[1::2] for f in layer], list(near)
    return local


@dataclass
class Laws:
    """A law for each time that is a product over blocks."""

    G: nx.Graph
    by_block: dict  # block -> (T + 1, L, ..., L)

    def joint(self, names):
        """The law ``(T + 1, L, ..., L)`` of some variables."""
        names, law = list(names), 1.0
        for block, table in self.by_block.items():
            if shared := [v for v in block if v in names]:
                law = law * spread(sum_onto(table, block, shared), shared, names)
        return law

    @property
    def marginals(self):
        """Array ``(T + 1, M, L)``, padded with zeros."""
        place = {v: i for i, v in enumerate(variables(self.G))}
        rows = len(next(iter(self.by_block.values())))
        result = np.zeros((rows, len(place), max(shape(self.G, place))))
        for block, table in self.by_block.items():
            for v in block:
                law = sum_onto(table, block, [v])
                result[:, place[v], : law.shape[1]] = law
        return result


@dataclass
class Solution:
    predicted: Laws
    filtered: Laws
    smoothed: Laws
    log_likelihood: float | None = None


def _solution(G, passes, log_likelihood=None):
    laws = [
        Laws(G, {block: law.reshape(-1, *shape(G, block)) for block, law in flat.items()})
        for flat in passes
    ]
    return Solution(*laws, log_likelihood)


def _rows(G, y):
    return len(y[factors(G)[0]])


def _local_views(G, blocks, radius, predicted, tables):
    """For each block, its neighbourhood's predictions and tables as views that broadcast."""
    views, scopes = {}, {factor: scope(G, factor) for factor in tables}
    for block, (near_factors, near_blocks) in local_graph(G, blocks, radius).items():
        axes = [v for other in near_blocks for v in other]
        priors = [predicted[b][1:].reshape(-1, *shape(G, b)) for b in near_blocks]
        views[block] = [spread(p, b, axes) for p, b in zip(priors, near_blocks, strict=True)]
        views[block] += [spread(tables[f], scopes[f], axes) for f in near_factors]
    return views


def dense(G, y, radius=1, partition=None):
    """Algorithms 1 to 3 of Rimella and Whiteley, with a full table for each neighbourhood."""
    blocks, rows = blocks_of(G, partition), _rows(G, y)
    moves = {block: transition(G, block) for block in blocks}
    predicted, filtered, smoothed = (
        {block: np.tile(initial(G, block), (rows + 1, 1)) for block in blocks} for _ in range(3)
    )
    tables = {}
    for factor in factors(G):
        table = log_table(G, factor, y)
        tables[factor] = np.exp(table - table.max(axis=tuple(range(1, table.ndim)), keepdims=True))
    views = _local_views(G, blocks, radius, predicted, tables)

    for t in range(rows):
        for block in blocks:
            predicted[block][t + 1] = filtered[block][t] @ moves[block]
        for block in blocks:
            product = 1.0
            for view in views[block]:
                product = product * view[t]
            law = product.reshape(len(moves[block]), -1).sum(axis=1)
            filtered[block][t + 1] = law / law.sum()

    for block in blocks:
        p, f, q = predicted[block], filtered[block], smoothed[block]
        q[rows] = f[rows]
        divisor = np.where(p > 0, p, 1.0)
        for t in range(rows, 0, -1):
            q[t - 1] = f[t - 1] * (moves[block] @ (q[t] / divisor[t]))
    return _solution(G, [predicted, filtered, smoothed])


def _log(array):
    with np.errstate(divide="ignore"):
        return np.log(array)


def _log_sum(array, axis):
    return np.logaddexp.reduce(array, axis=axis)


def _normalised(log_law):
    """Shift by the maximum first, since a large log-likelihood would round the normaliser."""
    log_law = log_law - log_law.max(axis=-1, keepdims=True)
    return log_law - _log_sum(log_law, -1)[..., None]


def dense_in_logs(G, y, radius=1, partition=None):
    """The same as `dense`, in log space throughout, so that nothing underflows."""
    blocks, rows = blocks_of(G, partition), _rows(G, y)
    moves = {block: _log(transition(G, block)) for block in blocks}
    predicted, filtered, smoothed = (
        {block: np.tile(_log(initial(G, block)), (rows + 1, 1)) for block in blocks}
        for _ in range(3)
    )
    views = _local_views(G, blocks, radius, predicted, {f: log_table(G, f, y) for f in factors(G)})

    for t in range(rows):
        for block in blocks:
            predicted[block][t + 1] = _log_sum(filtered[block][t][:, None] + moves[block], 0)
        for block in blocks:
            total = sum(view[t] - view[t].max() for view in views[block])
            filtered[block][t + 1] = _normalised(_log_sum(total.reshape(len(moves[block]), -1), 1))

    for block in blocks:
        p, f, q = predicted[block], filtered[block], smoothed[block]
        q[rows] = f[rows]
        divisor = np.where(np.isfinite(p), p, 0.0)
        for t in range(rows, 0, -1):
            q[t - 1] = _normalised(f[t - 1] + _log_sum(moves[block] + (q[t] - divisor[t]), 1))
    passes = [predicted, filtered, smoothed]
    return _solution(G, [{b: np.exp(law) for b, law in logs.items()} for logs in passes])


def _log_evidence(G, y):
    """Log-likelihoods ``(T, states)`` on the product space."""
    names = variables(G)
    total = np.zeros((_rows(G, y), *shape(G, names)))
    for factor in factors(G):
        total += spread(log_table(G, factor, y), scope(G, factor), names)
    return total.reshape(len(total), -1)


def exact(G, y):
    """Forward-backward on the product space, in log space."""
    block = tuple(variables(G))
    move, evidence = _log(transition(G, block)), _log_evidence(G, y)
    predicted, filtered = [_log(initial(G, block))], [_log(initial(G, block))]
    log_likelihood = 0.0
    for row in evidence:
        predicted.append(_log_sum(filtered[-1][:, None] + move, 0))
        filtered.append(_normalised(predicted[-1] + row))
        log_likelihood += logsumexp(predicted[-1] + row)
    future = [np.zeros(len(move))]
    for row in evidence[::-1]:
        future.append(_normalised(_log_sum(move + row + future[-1], 1)))
    smoothed = _normalised(np.array(filtered) + future[::-1])
    passes = [{block: np.exp(laws)} for laws in (predicted, filtered, smoothed)]
    return _solution(G, passes, log_likelihood)


def enumerate_paths(G, y):
    """Smoothed marginals and the log-likelihood, from the weight of every whole path."""
    block = tuple(variables(G))
    start, move = _log(initial(G, block)), _log(transition(G, block))
    evidence = _log_evidence(G, y)
    paths = np.indices([len(start)] * (len(evidence) + 1)).reshape(len(evidence) + 1, -1)
    weight = start[paths[0]]
    for t, row in enumerate(evidence):
        weight = weight + move[paths[t], paths[t + 1]] + row[paths[t + 1]]
    log_likelihood = logsumexp(weight)
    laws = np.array([np.bincount(at, np.exp(weight - log_likelihood)) for at in paths])
    return Laws(G, {block: laws.reshape(-1, *shape(G, block))}).marginals, log_likelihood


def with_hmmlearn(G, y):
    """Smoothed marginals of rows 1 to T and the log-likelihood, from hmmlearn.

    The factors must be all Gaussian or all Poisson, and no value may be missing.
    """
    from hmmlearn import hmm

    block = tuple(variables(G))
    grid = dict(zip(block, np.meshgrid(*[values(G, v) for v in block], indexing="ij"), strict=True))
    sums = np.column_stack([sum(grid[v] for v in scope(G, f)).ravel() for f in factors(G)])
    emissions = [G.nodes[f]["emission"] for f in factors(G)]
    observed = np.column_stack([y[f] for f in factors(G)])
    if isinstance(emissions[0], fg.Gaussian):
        peer = hmm.GaussianHMM(len(sums), covariance_type="diag")
        peer.means_ = sums * [e.scale for e in emissions]
        peer.covars_ = np.tile([e.variance for e in emissions], (len(sums), 1))
    else:
        peer = hmm.PoissonHMM(len(sums))
        peer.lambdas_ = sums * [e.rate for e in emissions]
        observed = observed.astype(int)
    peer.transmat_ = transition(G, block)
    peer.startprob_ = initial(G, block) @ peer.transmat_
    log_likelihood, laws = peer.score_samples(observed)
    return Laws(G, {block: laws.reshape(-1, *shape(G, block))}).marginals, log_likelihood


def law_of_sum(G, laws, factor):
    """Every cell of a factor's scope: its sum s ``(cells,)`` and its weight ``(T, cells)``."""
    names = scope(G, factor)
    sums = sum(np.ix_(*[values(G, v) for v in names])).ravel()
    return sums, laws.joint(names)[1:].reshape(-1, len(sums))


def assert_marginals(posterior, laws, atol=1e-10):
    """Check a `Posterior`, X_0 included, against `Laws`."""
    expected = laws.marginals
    assert list(posterior.variables) == variables(laws.G)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(posterior.marginals, expected[1:], rtol=0, atol=atol)
    np.testing.assert_allclose(posterior.initial, expected[0], rtol=0, atol=atol)
