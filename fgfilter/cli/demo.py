"""A demonstration on simulated counts. Run it with ``python -m fgfilter.cli.demo``."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Sequence

from ..errors import FGFilterError, whole_number
from .simulated import ROWS_PER_DAY, simulated_counts
from .study import london_network, run_study

DEFAULT_OUTPUT = "output/demo"


def demo(output: str | os.PathLike[str] = DEFAULT_OUTPUT, seed: int = 0) -> dict[str, float]:
    """Fit three simulated days on London's network, predict a fourth, and draw the result.

    Parameters
    ----------
    output : str or path-like, default "output/demo"
        The folder for the two pictures.
    seed : int, default 0
        The seed of the simulated counts.

    Returns
    -------
    dict
        The RMSE that was printed for the model and for each baseline.
    """
    counts = simulated_counts(london_network(), days=4, seed=whole_number(seed, "seed"))
    return run_study(
        counts.iloc[:-ROWS_PER_DAY],
        counts.iloc[-ROWS_PER_DAY:],
        rows_per_day=ROWS_PER_DAY,
        source=f"Simulated (seed {seed}), not real passenger data",
        output=output,
    )


def main(arguments: Sequence[str] | None = None) -> None:
    """Run `demo` with the command line's arguments."""
    parser = argparse.ArgumentParser(
        prog="python -m fgfilter.cli.demo",
        description="Fit and predict simulated passenger counts on 20 London stations.",
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    parser.add_argument("--output", default=DEFAULT_OUTPUT, metavar="DIR", help="for the pictures")
    parser.add_argument("--seed", type=int, default=0, help="of the simulated counts")
    options = parser.parse_args(arguments)
    try:
        demo(options.output, options.seed)
    except FGFilterError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
