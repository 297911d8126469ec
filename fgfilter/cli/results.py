"""Lay out a command's result as a table, wide or long, whatever format it is then written in."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Protocol

import networkx as nx
import numpy as np
import pandas as pd

from .tables import side_by_side

_ATTRIBUTES = {"factor": ("station", "flow"), "segment": ("origin", "destination")}


class Result(Protocol):
    """Something that can be laid out as a table. The tables have no index: all is in columns."""

    def wide(self) -> pd.DataFrame:
        """Return the usual table."""

    def long(self) -> pd.DataFrame:
        """Return a table with a row for each value."""


@dataclass(frozen=True)
class OverTime:
    """Values at each time, for each factor, segment or group of a model.

    Attributes
    ----------
    G : the model.
    kind : "factor", "segment" or "group", which is what the columns are.
    statistics : the table of means as "mean", and perhaps like tables as "lower" and "upper".
    """

    G: nx.Graph
    kind: str
    statistics: Mapping[str, pd.DataFrame]

    def wide(self) -> pd.DataFrame:
        """Return a row for each time, and a column for each name and statistic."""
        table = side_by_side(self.statistics)
        return table.rename_axis("time").reset_index(allow_duplicates=True)

    def long(self) -> pd.DataFrame:
        """Return a row for each time and name, and a column for each statistic."""
        mean = self.statistics["mean"]
        names = described(self.G, self.kind, mean.columns)
        each_name_in_turn = np.tile(np.arange(len(names)), len(mean))
        table = names.iloc[each_name_in_turn].reset_index(drop=True)
        table.insert(0, "time", mean.index.repeat(len(names)))
        for statistic, values in self.statistics.items():
            table[statistic] = values.to_numpy(float).ravel()
        return table


@dataclass(frozen=True)
class Records:
    """Rows that are each about one factor or segment, which the column `kind` names."""

    G: nx.Graph
    kind: str
    table: pd.DataFrame

    def wide(self) -> pd.DataFrame:
        """Return the rows as they are."""
        table = self.table.reset_index(drop=True)
        table[self.kind] = _texts(table[self.kind])
        return table

    def long(self) -> pd.DataFrame:
        """Return the same rows, with the stations in columns of their own."""
        names = described(self.G, self.kind, self.table[self.kind])
        return names.join(self.wide().drop(columns=self.kind))


@dataclass(frozen=True)
class Scores:
    """The table of `evaluate`: a row for each method and horizon, and a column for each score."""

    table: pd.DataFrame

    def wide(self) -> pd.DataFrame:
        """Return a column for each score."""
        return self.table.astype(float).reset_index()

    def long(self) -> pd.DataFrame:
        """Return a row for each method, horizon and score."""
        labels = self.table.index.repeat(len(self.table.columns))
        table = labels.to_frame(index=False)
        table["score"] = list(self.table.columns) * len(self.table)
        table["value"] = self.table.to_numpy(float).ravel()
        return table


def described(G: nx.Graph, kind: str, names: pd.Index | pd.Series) -> pd.DataFrame:
    """Return some names, beside the station and flow of a factor or the two ends of a segment.

    Examples
    --------
    >>> import fgfilter as fg
    >>> G = fg.transport_graph(nx.path_graph(["007", "Bank"]))
    >>> described(G, "factor", pd.Index(["007:in"]))
       factor station flow
    0  007:in     007   in
    """
    columns = {kind: _texts(names)}
    for attribute in _ATTRIBUTES.get(kind, ()):
        # A model that was not built from a network has no stations, and so no such column.
        if values := nx.get_node_attributes(G, attribute):
            columns[attribute] = _texts([values.get(name) for name in names])
    return pd.DataFrame(columns)


def _texts(names: pd.Index | pd.Series | list[Hashable]) -> pd.Series:
    """Return names as text, since an id is no quantity even if it is made of digits."""
    return pd.Series([None if name is None else str(name) for name in names], dtype=object)
