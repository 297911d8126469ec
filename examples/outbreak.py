"""Follow an outbreak over a grid of 400 districts, from regional hospitals. The data is simulated.

Each hospital serves four districts, and each district uses up to four hospitals, so no count says
where its patients live. The outbreak spreads between neighbours, which the model does not know:
it learns only how long a district stays healthy or infected, and how counts vary.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import networkx as nx
import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import binary_dilation

import fgfilter as fg

SIDE, WEEKS, SHOWN = 20, 60, (10, 20, 30, 40)
LEVELS = [1, 4]
"""A district's admissions when healthy and when infected, in units that fit learns."""


def spread(rng: np.random.Generator) -> np.ndarray:
    """Return who is infected (weeks, side, side). An infection lasts ten weeks."""
    onset = np.full((SIDE, SIDE), np.inf)
    onset[4, 5] = 0
    for week in range(1, WEEKS):
        exposed = binary_dilation((onset < week) & (week <= onset + 10)) & np.isinf(onset)
        onset[exposed & (rng.random(onset.shape) < 0.4)] = week
    since = np.arange(WEEKS)[:, None, None] - onset
    return (since >= 0) & (since < 10)


def admissions(infected: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return overdispersed weekly counts (weeks, side - 1, side - 1)."""
    level = np.take(LEVELS, infected)
    mean = 2.0 * (level[:, 1:, 1:] + level[:, 1:, :-1] + level[:, :-1, 1:] + level[:, :-1, :-1])
    return rng.negative_binomial(20, 20 / (20 + mean))


def model() -> nx.Graph:
    """Return a chain per district and a factor per hospital, each kind with shared parameters."""
    G = nx.Graph()
    G.add_nodes_from(product(range(SIDE), repeat=2), states=LEVELS, tie="district")
    for i, j in product(range(SIDE - 1), repeat=2):
        G.add_node(f"hospital {i},{j}", emission=fg.NegativeBinomial(), tie="hospital")
        G.add_edges_from((f"hospital {i},{j}", d) for d in product((i, i + 1), (j, j + 1)))
    return G


def picture(infected: np.ndarray, counts: np.ndarray, chance: np.ndarray) -> Figure:
    """Draw the counts, what is inferred from them, and the truth, in a few weeks."""
    figure = Figure(figsize=(11, 8), layout="constrained")
    figure.suptitle("An outbreak on a grid of districts (simulated)")
    rows = {
        "admissions per hospital": counts,
        "probability of infection": chance,
        "truth": infected,
    }
    for axes, (name, values) in zip(figure.subplots(3, len(SHOWN)), rows.items(), strict=True):
        for ax, week in zip(axes, SHOWN, strict=True):
            image = ax.imshow(values[week], "viridis", vmin=0, vmax=values.max(), origin="lower")
            ax.set(title=f"week {week}", xlabel="west to east", xticks=[], yticks=[])
        axes[0].set_ylabel("south to north")
        figure.colorbar(image, ax=axes, label="truly infected" if name == "truth" else name)
    return figure


def main(arguments: Sequence[str] | None = None) -> None:
    """Simulate an outbreak, learn the model from the counts alone, and map the infections."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default="output", help="folder for the picture")
    path = parser.parse_args(arguments).output / "outbreak.png"

    rng = np.random.default_rng(0)
    infected = spread(rng)
    counts = admissions(infected, rng)
    y = counts.reshape(WEEKS, -1)
    learnt = fg.fit(model(), y, max_iter=30).model
    chance = fg.smooth(learnt, y, method="refined").marginals[:, :, 1].reshape(infected.shape)

    print(f"{SIDE**2} districts, {WEEKS} simulated weeks")
    print(f"Learnt {learnt.nodes['hospital 0,0']['emission']}; the truth is 2 and 20")
    print(f"Infected district-weeks found: {(chance > 0.5)[infected].mean():.1%}")
    print(f"Healthy ones taken for infected: {(chance > 0.5)[~infected].mean():.1%}")
    path.parent.mkdir(parents=True, exist_ok=True)
    picture(infected, counts, chance).savefig(path, dpi=110)
    print(f"Wrote {path}")


if __name__ == "__main__":
    main()
