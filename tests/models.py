"""Seeded models and data for tests, built without the package's own builders or sampler."""

from unittest import SkipTest

import networkx as nx
import numpy as np
import pandas as pd

import fgfilter as fg
from tests import oracles

LABELS = ["off", "low", "high"]
LONDON_REFERENCE = "london/reference.npz"
PAPER_TRANSITION = [[0.6, 0.4], [0.2, 0.8]]


def add_factor(G, name, names, emission, **attributes):
    G.add_node(name, emission=emission, **attributes)
    G.add_edges_from((name, v) for v in names)


def random_law(rng, size, zeros=False):
    law = rng.dirichlet(np.full(size, 2.0))
    if zeros and size > 1 and rng.random() < 0.4:
        law[rng.integers(size)] = 0.0
    return law / law.sum()


def add_random_variable(G, rng, name, states, zeros=False):
    size = states if isinstance(states, int) else len(states)
    transition = np.array([random_law(rng, size, zeros) for _ in range(size)])
    G.add_node(name, states=states, transition=transition, initial=random_law(rng, size, zeros))


def random_gaussian(rng):
    return fg.Gaussian(scale=rng.uniform(0.5, 2.0), variance=rng.uniform(0.5, 2.0))


def random_poisson(rng):
    return fg.Poisson(rate=rng.uniform(0.5, 3.0))


def random_callable(rng, labelled):
    """An emission that changes if its arguments are swapped, and is no function of their sum."""
    weights = rng.normal(size=len(labelled))

    def emission(y, *x):
        levels = [
            (value == "low") + 2.0 * (value == "high") if is_label else value
            for value, is_label in zip(x, labelled, strict=True)
        ]
        centre = sum(w * level for w, level in zip(weights, levels, strict=True))
        return -np.abs(y - centre - 0.3 * levels[0] * levels[-1]) - np.log(2.0)

    return emission


def small():
    """Three chains in a row, with names that cannot turn up in a message by chance."""
    G = nx.Graph()
    for name in ("alpha", "beta", "gamma"):
        G.add_node(name, states=2, transition=[[0.6, 0.4], [0.2, 0.8]], initial=[0.3, 0.7])
    add_factor(G, "sensor", ["alpha", "beta"], fg.Gaussian(scale=1.0, variance=0.5))
    add_factor(G, "counter", ["beta", "gamma"], fg.Poisson(rate=2.0))
    y = pd.DataFrame({"sensor": [0.1, 2.3, 1.2, -0.4, 0.9], "counter": [0.0, 5.0, 2.0, 1.0, 3.0]})
    return G, y


def paper_chain(size, scale=1.0, variance=1.0):
    """The paper's chain: two states, and a Gaussian factor on each neighbouring pair."""
    G = nx.Graph()
    G.add_nodes_from(range(size), states=2, transition=PAPER_TRANSITION, initial=[0.0, 1.0])
    for i in range(size - 1):
        add_factor(G, f"{i}--{i + 1}", [i, i + 1], fg.Gaussian(scale=scale, variance=variance))
    return G


def on_edges(H, seed, states=2, emission=random_gaussian):
    """A variable for each node of `H` and a factor for each edge, all with their own numbers."""
    rng = np.random.default_rng(seed)
    G = nx.Graph()
    for node in H:
        add_random_variable(G, rng, node, states)
    for u, v in H.edges:
        add_factor(G, f"{u}--{v}", [u, v], emission(rng))
    return G


def grid(height, width, seed=0, states=2):
    """A lattice whose variables are named by tuples."""
    return on_edges(nx.grid_2d_graph(height, width), seed, states)


def loopy(seed, size=11, kinds=("gaussian", "poisson", "callable")):
    """A ring of overlapping factors of 1 to 5 variables, with its nodes in a random order.

    Factors join variables that are close on the ring, so that the radius makes a difference.
    """
    rng = np.random.default_rng(seed)
    choices = [2, 2, 2, 3, 3, [0.0, 0.5, 2.25], [3, 1], [1, 3, 5], 1]
    if "callable" in kinds:
        choices += [LABELS, LABELS[:2]]
    G = nx.Graph()
    for i in range(size):
        add_random_variable(G, rng, f"x{i}", choices[rng.integers(len(choices))], zeros=True)
    for i in range(size):
        count = min(size, rng.choice([1, 2, 3, 4, 5], p=[0.15, 0.55, 0.18, 0.06, 0.06]))
        names = [f"x{(i + step) % size}" for step in rng.permutation(count)]
        add_factor(G, f"f{i}", names, None, **({"scope": names} if rng.random() < 0.5 else {}))

    nodes = list(G.nodes(data=True))
    shuffled = nx.Graph()
    shuffled.add_nodes_from(nodes[i] for i in rng.permutation(len(nodes)))
    shuffled.add_edges_from(G.edges)
    for factor in oracles.factors(shuffled):
        labelled = [oracles.values(G, v).dtype.kind == "U" for v in oracles.scope(shuffled, factor)]
        kind = "callable" if any(labelled) else rng.choice(kinds)
        if kind == "callable":
            emission = random_callable(rng, labelled)
        else:
            emission = random_gaussian(rng) if kind == "gaussian" else random_poisson(rng)
        shuffled.nodes[factor]["emission"] = emission
    return shuffled


def uneven_partition(G, seed):
    """Blocks of 1 to 3 variables, adjacent or not, that leave some variables out."""
    rng = np.random.default_rng(seed)
    names = oracles.variables(G)
    left = [names[i] for i in rng.permutation(len(names))][: max(2, len(names) - 2)]
    blocks = []
    while left:
        size = rng.integers(1, 4) if blocks else 2
        blocks.append(left[:size])
        left = left[size:]
    return blocks


def observe(G, rows, seed=0, missing=0.0):
    """A DataFrame that is possible under `G`, with that share of its values missing."""
    rng = np.random.default_rng(seed)
    paths = {}
    for v in oracles.variables(G):
        steps = oracles.transition(G, [v]).cumsum(axis=1)
        path = [np.searchsorted(oracles.initial(G, [v]).cumsum(), rng.random())]
        for draw in rng.random(rows):
            path.append(np.searchsorted(steps[path[-1]], draw))
        paths[v] = oracles.values(G, v)[path[1:]]
    columns = {}
    for factor in oracles.factors(G):
        emission = G.nodes[factor]["emission"]
        x = [paths[v] for v in G[factor]]
        if isinstance(emission, fg.Gaussian):
            column = rng.normal(emission.scale * sum(x), np.sqrt(emission.variance))
        elif isinstance(emission, fg.Poisson):
            column = rng.poisson(emission.rate * sum(x))
        else:
            column = rng.normal(0.0, 2.0, rows)
        columns[factor] = np.where(rng.random(rows) < missing, np.nan, column)
    return pd.DataFrame(columns)


def london(data):
    """London's model with the reference parameters, its training rows, and the reference."""
    if not (data / LONDON_REFERENCE).exists():
        # pytest skips on this too, and the benchmarks import this module without pytest.
        raise SkipTest(f"FGFILTER_DATA has no {LONDON_REFERENCE}; see docs/data.md")
    with np.load(data / LONDON_REFERENCE) as file:
        reference = dict(file)
    segments = reference["segments"].tolist()
    G = nx.Graph()
    for i, segment in enumerate(segments):
        transition, initial = reference["transition"][i], reference["initial"][i]
        G.add_node(segment, states=4, transition=transition, initial=initial)
    for factor, rate in zip(reference["factors"].tolist(), reference["rate"], strict=True):
        station, flow = factor.rsplit(":", 1)
        names = [s for s in segments if s.split("->")[flow == "out"] == station]
        add_factor(G, factor, names, fg.Poisson(rate=float(rate)))
    y = pd.read_csv(data / "london" / "train.csv", index_col=0).iloc[1:]
    return G, y, reference


def behind_one_factor(*transitions, emission=None):
    """Return chains "a", "b" and so on, with uneven initial laws, that the factor "y" sees."""
    G = nx.Graph()
    for name, transition in zip("abcdefghijkl", transitions, strict=False):
        size = len(getattr(transition, "matrix", transition))
        initial = np.arange(1, size + 1) / (size * (size + 1) / 2)
        G.add_node(name, states=size, transition=transition, initial=initial)
        G.add_edge(name, "y")
    G.add_node("y", emission=emission or fg.Gaussian(1.0, 0.64))
    return G
