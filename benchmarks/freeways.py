"""A week of speeds on Los Angeles' freeways, and how predictions of its jams are scored."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

JAM = 35.0
"""A speed below this many miles an hour is a jam."""

DAY = 288
HORIZONS = {"5 minutes ahead": 1, "30 minutes ahead": 6}
DARK = "at dark detectors"


@dataclass(frozen=True)
class Freeways:
    """Speeds at some detectors, of which the rows from `start` on are held out and scored."""

    speeds: pd.DataFrame
    network: nx.Graph
    start: int

    @classmethod
    def read(cls, data: Path) -> Freeways:
        """Read the week from the folder of real data, and hold out its last two days."""
        folder = data / "los_angeles"
        speeds = pd.read_csv(folder / "speeds.csv", index_col=0, parse_dates=True)
        return cls(speeds, nx.read_graphml(folder / "network.graphml"), 5 * DAY)

    def for_choosing(self) -> Freeways:
        """Return the training rows alone, with their last day held out."""
        return Freeways(self.speeds[: self.start], self.network, self.start - DAY)

    def shuffled(self) -> Freeways:
        """Return the same speeds, with the detectors dealt out at random over the network."""
        places = np.random.default_rng(0).permutation(list(self.network)).tolist()
        names = dict(zip(self.network, places, strict=True))
        return replace(self, network=nx.relabel_nodes(self.network, names))

    @property
    def jams(self) -> pd.DataFrame:
        """1 where there is a jam, and 0 elsewhere."""
        return (self.speeds < JAM).astype(float)

    @property
    def dark(self) -> list[str]:
        """The detectors that are hidden in all the held-out rows, to be told from the others."""
        return list(self.speeds.columns[::5])

    def brier(self, chances: pd.DataFrame) -> float:
        """Return the mean squared error, in the held-out rows, of some detectors' chances."""
        jams = self.jams[self.start :][chances.columns]
        return float(((chances.loc[jams.index] - jams) ** 2).to_numpy().mean())
