"""Appliances behind one meter, and small models with their exact answers."""

import networkx as nx
import numpy as np

import fgfilter as fg


def meter(count, rows, seed=0, noise=2.0, stay=0.99):
    """Return a model whose appliances are all off at first, their states, and the readings."""
    rng, G = np.random.default_rng(seed), nx.Graph()
    transition = [[stay, 1 - stay], [1 - stay, stay]]
    G.add_nodes_from(range(count), states=2, transition=transition, initial=[1, 0])
    watts = np.exp(rng.uniform(np.log(30), np.log(3000), count))
    G.add_node("meter", emission=fg.LinearGaussian([[0, w] for w in watts], noise**2))
    G.add_edges_from(("meter", appliance) for appliance in range(count))
    states = (rng.random((rows, count)) > stay).cumsum(axis=0) % 2
    return G, states, {"meter": states @ watts + rng.normal(0, noise, rows)}


def like_chains(count, rows, stay, variance, seed=1):
    """Return chains that are all alike, behind one noisy sum, and its readings."""
    G = nx.Graph((chain, "total") for chain in range(count))
    G.add_nodes_from(range(count), states=2, transition=[[stay, 1 - stay], [1 - stay, stay]])
    G.add_node("total", emission=fg.Gaussian(1.0, variance))
    return G, fg.simulate(G, rows, seed).observations


def gaussian(H, rows, transition, seed=0):
    G = fg.edge_factors(H, fg.Gaussian(1, 1), states=2, transition=transition)
    return G, fg.simulate(G, rows, seed).observations


def error(found, exact):
    return float(np.abs(found.marginals - exact.marginals).mean())
