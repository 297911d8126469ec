"""The London counts, the gaps that the paper cuts in them, and its measure of error."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

import fgfilter as fg

FILES = ("network.graphml", "train.csv", "test.csv")


class Case(NamedTuple):
    """A column of Table 3: its name in files, its heading, and the test rows that are hidden."""

    name: str
    title: str
    gap: range


CASES = (
    Case("no_gap", "no gap", range(0)),
    Case("night_gap", "night gap", range(131, 171)),
    Case("peak_gap", "peak gap", range(231, 271)),
)


class London(NamedTuple):
    """The stations and their counts. Rows are numbered from 0, the paper's unobserved time 0."""

    network: nx.Graph
    train: pd.DataFrame
    test: pd.DataFrame


def read_london(folder: Path) -> London:
    """Read the `FILES` in `folder`."""
    network = fg.read_network(folder / FILES[0])
    model = fg.transport_graph(network)
    train, test = (
        fg.read_counts(folder / name, model).reset_index(drop=True) for name in FILES[1:]
    )
    return London(network, train, test)


def hide(counts: pd.DataFrame, gap: range) -> pd.DataFrame:
    """Return a copy of `counts` in which the rows numbered in `gap` are missing."""
    hidden = counts.astype(float)
    hidden.loc[hidden.index.isin(gap)] = np.nan
    return hidden


def rmse(predicted: pd.DataFrame, counts: pd.DataFrame) -> float:
    """Return the root mean squared error over every row and column of `predicted`."""
    errors = predicted - counts.loc[predicted.index, predicted.columns]
    return float(np.sqrt(np.mean(errors.to_numpy() ** 2)))
