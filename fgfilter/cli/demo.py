"""A demonstration on simulated counts."""

from __future__ import annotations

import os

import pandas as pd

from ..data.calendars import DAY
from .parser import FLOWS
from .report.analysis import Recipe, analyse, family_of
from .report.page import Source, write_page
from .simulated import ROWS_PER_DAY, simulated_counts
from .study import london_network, run_study


def demo(output: str | os.PathLike[str], seed: int = 0) -> dict[str, float]:
    """Fit three simulated days on London's network, predict a fourth, and write a report.

    Parameters
    ----------
    output : str or path-like
        The folder for two pictures and ``report.html``.
    seed : int, default 0
        The seed of the simulated counts.

    Returns
    -------
    dict
        The RMSE that was printed for the model and for each baseline.
    """
    counts = simulated_counts(london_network(), days=4, seed=seed)
    source = f"Simulated (seed {seed}), not real passenger data"
    scores = run_study(
        counts.iloc[:-ROWS_PER_DAY],
        counts.iloc[-ROWS_PER_DAY:],
        rows_per_day=ROWS_PER_DAY,
        source=source,
        output=output,
    )
    print("\nA report on the same counts, as `fgfilter report` makes it")
    counts.index = pd.date_range("2024-03-04", periods=len(counts), freq=DAY / ROWS_PER_DAY)
    recipe = Recipe(london_network(), FLOWS["both"], None, {}, family_of(counts))
    path = os.path.join(output, "report.html")
    about = Source("simulated counts at 20 London stations", counts, [f"{source}."])
    write_page(path, analyse(recipe, counts, print), about)
    print(f"Wrote {path}. Open it in a browser.")
    return scores
