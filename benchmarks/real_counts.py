"""The three cities that forecasts are scored on, and the rows of each that are held out."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

import fgfilter as fg

CITIES = ("hangzhou", "london", "montevideo")


@dataclass(frozen=True)
class City:
    """A network and whole days of its counts.

    Attributes
    ----------
    flows : which of entries and exits are counted.
    y : the counts, with a column per factor: the days to fit, and then those held out.
    day : the number of rows in a day.
    start : the first row that is held out.
    holidays : the public holidays among the days.
    unscored : how many rows from `start` on are left out of the scores.
    """

    network: nx.Graph
    flows: tuple[str, ...]
    y: pd.DataFrame
    day: int
    start: int
    holidays: list[str] | None = None
    unscored: int = 0

    def scored(self, held_out: np.ndarray) -> np.ndarray:
        """Return the cells that count, of a table with a row for each one held out."""
        return held_out[self.unscored :]

    @property
    def truth(self) -> np.ndarray:
        """The counts that are scored."""
        return self.scored(self.y.to_numpy()[self.start :])

    def rmse(self, held_out: np.ndarray) -> float:
        """Return the root mean square error of a prediction of the held-out rows."""
        return float(np.sqrt(np.mean((self.scored(held_out) - self.truth) ** 2)))


def read_city(data: Path, name: str) -> City:
    """Read one of `CITIES` from its folder in `data`."""
    network = fg.read_network(data / name / "network.graphml")

    def counts(*files: str) -> pd.DataFrame:
        return pd.concat([fg.read_counts(data / name / file) for file in files])

    if name == "hangzhou":
        return City(network, ("in", "out"), counts("counts.csv"), 144, 18 * 144, ["2019-01-01"])
    if name == "montevideo":
        return City(network, ("in",), counts("boardings.csv"), 24, 21 * 24, ["2020-10-12"])
    # Rimella and Whiteley take the first row of their test file as time 0, and do not score it.
    return City(network, ("in", "out"), counts("train.csv", "test.csv"), 145, 3 * 145, unscored=1)
