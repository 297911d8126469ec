"""Where an experiment puts its figures and tables."""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure


class Report:
    """A folder of results. `quick` asks the experiments for smaller, rougher runs."""

    def __init__(self, folder: str | Path, quick: bool = False) -> None:
        self.folder = Path(folder)
        self.quick = quick
        self.folder.mkdir(parents=True, exist_ok=True)

    def figure(self, name: str, figure: Figure) -> None:
        """Save `figure` as `name`.png, and close it."""
        path = self.folder / f"{name}.png"
        figure.savefig(path, dpi=80 if self.quick else 130)
        plt.close(figure)
        print(f"Wrote {path}")

    def table(self, name: str, frame: pd.DataFrame) -> None:
        """Write `frame` as `name`.csv, and print it. An index of mere row numbers is left out."""
        path = self.folder / f"{name}.csv"
        labelled = not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None
        frame.to_csv(path, index=labelled)
        print(f"Wrote {path}")
        print(frame.to_string(index=labelled, float_format="{:.4g}".format), end="\n\n")
