"""Learn London's passenger flows from three days of Oyster counts, and predict the next two.

This is the experiment of Rimella and Whiteley (JMLR 23, 2022) on Transport for London's 5% sample
of journeys in one week of November 2009. The counts are not part of fgfilter. The authors publish
them as YT_train.npy and YT_test.npy, in the folder version2/Data of
https://github.com/LorenzoRimella/GraphFilter-GraphSmoother
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import fgfilter as fg
from fgfilter.cli.study import run_study

PUBLISHED_AT = "https://github.com/LorenzoRimella/GraphFilter-GraphSmoother (folder version2/Data)"
PUBLISHED_RMSE = {"paper, Graph Filter (Table 3)": 4.796, "paper, LSTM (Table 3)": 4.639}

# The files have no header. They hold every station's entries in this order, then the exits.
STATIONS = (
    "Mile End",
    "Liverpool Street",
    "Aldgate East",
    "Tower Hill",
    "Bank",
    "West Ham",
    "Canary Wharf",
    "Stepney Green",
    "Bethnal Green",
    "Whitechapel",
    "Bermondsey",
    "Bromley By Bow",
    "North Greenwich",
    "London Bridge",
    "Monument",
    "Canada Water",
    "Stratford",
    "Aldgate",
    "Bow Road",
    "Canning Town",
)
# A day runs from 00:00 to 24:00 inclusive.
CLOCK = [f"{minutes // 60:02}:{minutes % 60:02}" for minutes in range(0, 24 * 60 + 1, 10)]


def read_oyster(path: Path, days: Sequence[str]) -> pd.DataFrame:
    """Read one of the authors' files, and label its rows and columns."""
    times = [f"{day} {clock}" for day in days for clock in CLOCK]
    factors = [f"{station}:{flow}" for flow in ("in", "out") for station in STATIONS]
    advice = f"The authors publish {path.name} at {PUBLISHED_AT}."
    try:
        with path.open("rb") as file:
            counts = np.lib.format.read_array(file).astype(float)
    except OSError as error:
        raise fg.FileFormatError(f"Cannot read {path}: {error.strerror}. {advice}") from error
    except ValueError as error:
        raise fg.FileFormatError(f"{path} is not a NumPy array of counts. {advice}") from error
    if counts.shape != (expected := (len(times), len(factors))):
        raise fg.FileFormatError(f"{path} has shape {counts.shape}, not {expected}. {advice}")
    if not np.isfinite(counts).all():
        raise fg.FileFormatError(f"{path} has missing or infinite counts. {advice}")
    return pd.DataFrame(counts, index=times, columns=factors)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the experiment with the command line's arguments."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--oyster", type=Path, metavar="DIR", help="holds the two .npy files")
    parser.add_argument(
        "--output", default="output/london", metavar="DIR", help="for the pictures (%(default)s)"
    )
    options = parser.parse_args(arguments)
    if options.oyster is None:
        parser.error(
            "pass --oyster DIR, the folder that holds YT_train.npy and YT_test.npy. "
            f"The authors publish them at {PUBLISHED_AT}."
        )
    try:
        run_study(
            read_oyster(options.oyster / "YT_train.npy", ("Mon", "Tue", "Wed")),
            read_oyster(options.oyster / "YT_test.npy", ("Thu", "Fri")),
            rows_per_day=len(CLOCK),
            source="Oyster cards, November 2009 (Transport for London; Rimella and Whiteley)",
            output=options.output,
            published=PUBLISHED_RMSE,
        )
    except fg.FGFilterError as error:
        sys.exit(f"error: {error}")
    print(f"The counts are published at {PUBLISHED_AT}.")


if __name__ == "__main__":
    main()
