"""A demonstration on simulated counts."""

from __future__ import annotations

import os

from .simulated import ROWS_PER_DAY, simulated_counts
from .study import london_network, run_study


def demo(output: str | os.PathLike[str], seed: int = 0) -> dict[str, float]:
    """Fit three simulated days on London's network, predict a fourth, and draw the result.

    Parameters
    ----------
    output : str or path-like
        The folder for the two pictures.
    seed : int, default 0
        The seed of the simulated counts.

    Returns
    -------
    dict
        The RMSE that was printed for the model and for each baseline.
    """
    counts = simulated_counts(london_network(), days=4, seed=seed)
    return run_study(
        counts.iloc[:-ROWS_PER_DAY],
        counts.iloc[-ROWS_PER_DAY:],
        rows_per_day=ROWS_PER_DAY,
        source=f"Simulated (seed {seed}), not real passenger data",
        output=output,
    )
