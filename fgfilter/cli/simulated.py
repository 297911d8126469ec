"""Made-up passenger counts with the look of real ones."""

from __future__ import annotations

import networkx as nx
import numpy as np
import pandas as pd

ROWS_PER_DAY = 144

_HUBS = {"Bank", "Canary Wharf", "Liverpool Street", "London Bridge", "Stratford"}
_WORKPLACES = (_HUBS - {"Stratford"}) | {"Aldgate", "Aldgate East", "Monument", "Tower Hill"}


def simulated_counts(network: nx.Graph, days: int, seed: int) -> pd.DataFrame:
    """Simulate entries and exits every ten minutes, on weekdays in London.

    The counts do not come from a hidden Markov model, so fitting one to them is a fair trial.
    They are Poisson, around a daily pattern of commuting that is scaled by busier and quieter
    spells. Neighbouring stations share their spells.

    Parameters
    ----------
    network : networkx.Graph
        The stations.
    days : int
        How many days, each of `ROWS_PER_DAY` rows.
    seed : int
        The same seed gives the same counts.

    Returns
    -------
    pandas.DataFrame
        A column for each factor of ``transport_graph(network)``, and rows labelled by time.

    Examples
    --------
    >>> import networkx as nx
    >>> counts = simulated_counts(nx.path_graph(["Bank", "Monument"]), days=2, seed=0)
    >>> counts.shape, counts.index[-1]
    ((288, 4), 'Day 2 23:50')
    """
    rng = np.random.default_rng(seed)
    day, slot = np.divmod(np.arange(days * ROWS_PER_DAY), ROWS_PER_DAY)
    minutes = slot * (24 * 60 // ROWS_PER_DAY)
    hours = minutes[:, None] / 60

    size = np.array([3.5 if station in _HUBS else 1.0 for station in network])
    size *= rng.lognormal(1.0, 0.3, len(network))
    work = np.array([0.8 if station in _WORKPLACES else 0.25 for station in network])
    busyness = size * np.exp(0.25 * _spells(network, len(slot), rng))
    means = np.hstack([busyness * _daily(hours, 1 - work), busyness * _daily(hours - 0.3, work)])

    times = [f"Day {d + 1} {m // 60:02}:{m % 60:02}" for d, m in zip(day, minutes, strict=True)]
    columns = [f"{station}:{flow}" for flow in ("in", "out") for station in network]
    return pd.DataFrame(rng.poisson(means), index=times, columns=columns)


def _daily(hours: np.ndarray, morning_share: np.ndarray) -> np.ndarray:
    """A level of about 1 while trains run, with two peaks on top."""
    running = 1 / (1 + np.exp(3 * (6 - hours))) / (1 + np.exp(hours - 22.5))
    morning = np.exp(-0.5 * ((hours - 8.3) / 0.8) ** 2)
    evening = np.exp(-0.5 * ((hours - 17.7) / 1.0) ** 2)
    return 0.02 + running * (1 + 5 * morning_share * morning + 4.5 * (1 - morning_share) * evening)


def _spells(network: nx.Graph, rows: int, rng: np.random.Generator) -> np.ndarray:
    """Standard normal noise, ``(rows, stations)``, correlated over hours and along links."""
    memory = 0.95
    noise = rng.standard_normal((rows, len(network)))
    for row in range(1, rows):
        noise[row] = memory * noise[row - 1] + np.sqrt(1 - memory**2) * noise[row]
    mixing = nx.to_numpy_array(network) + np.eye(len(network))
    return noise @ (mixing / np.linalg.norm(mixing, axis=0))
