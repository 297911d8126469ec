"""The paper's simulated model: binary chains in a row, each adjacent pair seen through noise."""

from collections.abc import Sequence

import networkx as nx
import numpy as np
import pandas as pd

import fgfilter as fg

TRANSITION = ((0.6, 0.4), (0.2, 0.8))
INITIAL = (0.0, 1.0)


def chain(
    chains: int,
    scale: float = 1.0,
    variance: float = 1.0,
    transition: Sequence[Sequence[float]] | np.ndarray = TRANSITION,
    initial: Sequence[float] | np.ndarray = INITIAL,
) -> nx.Graph:
    """Build the model on variables 1 to `chains`, with one set of parameters shared by all."""
    G = fg.edge_factors(
        nx.path_graph(range(1, chains + 1)),
        fg.Gaussian(scale, variance),
        states=2,
        transition=transition,
        initial=initial,
        tie="chains",
    )
    for _, attributes in G.nodes(data=True):
        attributes.setdefault("tie", "factors")
    return G


def data_set(chains: int, steps: int, number: int) -> pd.DataFrame:
    """Simulate data set `number` of the experiments on speed and accuracy."""
    return fg.simulate(chain(chains), steps, seed=number).observations


def first_chains(y: pd.DataFrame, chains: int) -> pd.DataFrame:
    """Keep the columns that see only the first `chains` variables.

    They are a draw from the shorter model, so a curve over the number of chains can come from one
    simulation, and its shape is not sampling noise.
    """
    return y.iloc[:, : chains - 1]
