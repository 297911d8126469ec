"""The tables of real counts that forecasts are scored on, and the rows that are held out."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

import fgfilter as fg

CITIES = ("hangzhou", "london", "montevideo")
"""The tables that come with a network."""

SERIES = {
    "boston": ("2014-02-24", 24),
    "dublin": ("2023-10-01", 24),
    "kaohsiung": ("2025-01-01", 7),
    "chicago": ("2022-01-01", 7),
    "influenza": ("2006-12-25", 4),
}
"""The tables without a network: the first time that is held out, and the horizon in rows."""

TABLES = (*CITIES, *SERIES)


@dataclass(frozen=True)
class Table:
    """A network and its counts.

    Attributes
    ----------
    flows : which of entries and exits are counted.
    y : the counts, with a column per factor: the rows to fit, and then those held out.
    horizon : how many rows ahead the further forecast looks. In a city, it is a day.
    start : the first row that is held out.
    holidays : the public holidays among the days.
    unscored : how many rows from `start` on are left out of the scores.
    """

    network: nx.Graph
    flows: tuple[str, ...]
    y: pd.DataFrame
    horizon: int
    start: int
    holidays: list[str] | None = None
    unscored: int = 0

    @property
    def day(self) -> int:
        """The number of rows in a day, or 0 if rows are further apart."""
        if not isinstance(self.y.index, pd.DatetimeIndex):
            return self.horizon
        return pd.Timedelta(days=1) // (self.y.index[1] - self.y.index[0])

    def scored(self, held_out: np.ndarray) -> np.ndarray:
        """Return the cells that count, of a table with a row for each one held out."""
        return held_out[self.unscored :]

    @property
    def truth(self) -> np.ndarray:
        """The counts that are scored, with NaN for those that are missing."""
        return self.scored(self.y.to_numpy()[self.start :])

    def rmse(self, held_out: np.ndarray) -> float:
        """Return the root mean square error of a prediction of the held-out rows."""
        return float(np.sqrt(np.nanmean((self.scored(held_out) - self.truth) ** 2)))


def read_city(data: Path, name: str) -> Table:
    """Read one of `CITIES` from its folder in `data`."""
    network = fg.read_network(data / name / "network.graphml")

    def counts(*files: str) -> pd.DataFrame:
        return pd.concat([fg.read_counts(data / name / file) for file in files])

    if name == "hangzhou":
        return Table(network, ("in", "out"), counts("counts.csv"), 144, 18 * 144, ["2019-01-01"])
    if name == "montevideo":
        return Table(network, ("in",), counts("boardings.csv"), 24, 21 * 24, ["2020-10-12"])
    # Rimella and Whiteley take the first row of their test file as time 0, and do not score it.
    return Table(network, ("in", "out"), counts("train.csv", "test.csv"), 145, 3 * 145, unscored=1)


def read_series(data: Path, name: str) -> Table:
    """Read one of `SERIES`, and give each column a station of its own, with no links."""
    y = pd.read_csv(source(data, name), index_col=0, parse_dates=True).astype(float)
    network = nx.empty_graph(y.columns)
    first_time, horizon = SERIES[name]
    start = y.index.get_loc(pd.Timestamp(first_time))
    return Table(network, ("in",), y.add_suffix(":in"), horizon, start)


def read_table(data: Path, name: str) -> Table:
    """Read one of `TABLES`."""
    return read_city(data, name) if name in CITIES else read_series(data, name)


def source(data: Path, name: str) -> Path:
    """Return the folder or the file that holds one of `TABLES`."""
    return data / name if name in CITIES else data / "series" / f"{name}.csv"
