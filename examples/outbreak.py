"""Follow an outbreak over a grid of 400 districts, from regional hospitals. The data is simulated.

Each hospital serves four districts, and each district uses up to four hospitals, so no count says
where its patients live. The outbreak spreads between neighbouring districts. From the counts alone,
the model learns how fast it spreads, how long it lasts and how counts vary. The same model with
independent districts is shown beside it.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.figure import Figure

import fgfilter as fg

SIDE = 20
WEEKS = 40
SHOWN = (9, 19, 29, 39)
DISTRICTS = nx.grid_2d_graph(SIDE, SIDE)

# A state is a district's level of admissions, in units that fit learns.
HEALTHY = 1
INFECTED = 4
RATE = 0.15
RECOVERY = 0.15


def model(transition: Any, emission: fg.NegativeBinomial) -> nx.Graph:
    """Return a chain per district and a factor per hospital, each kind with shared parameters."""
    G = nx.Graph()
    G.add_nodes_from(DISTRICTS, states=[HEALTHY, INFECTED], transition=transition, tie="district")
    for i, j in product(range(SIDE - 1), repeat=2):
        G.add_node(f"hospital {i},{j}", emission=emission, tie="hospital")
        G.add_edges_from((f"hospital {i},{j}", d) for d in product((i, i + 1), (j, j + 1)))
    return G


def spreading(matrix: Any, rate: float | None, emission: fg.NegativeBinomial) -> nx.Graph:
    """Return the model in which an infected district can infect the four next to it."""
    contagion = fg.Contagion(matrix, [INFECTED], {HEALTHY: INFECTED}, rate)
    return fg.couple(model(contagion, emission), DISTRICTS)


def simulate() -> tuple[np.ndarray, np.ndarray]:
    """Return who is infected (weeks, side, side), and the counts (weeks, hospitals)."""
    truth = spreading([[1, 0], [RECOVERY, 1 - RECOVERY]], RATE, fg.NegativeBinomial(2.0, 20.0))
    truth.add_nodes_from(DISTRICTS, initial=[1, 0])
    truth.add_nodes_from([(4, 5), (5, 5), (5, 6)], initial=[0, 1])
    states, counts = fg.simulate(truth, WEEKS, seed=0)
    return (states.to_numpy() == INFECTED).reshape(WEEKS, SIDE, SIDE), counts.to_numpy()


def picture(maps: dict[str, np.ndarray]) -> Figure:
    """Draw a row for each series of maps (weeks, side, side), in a few weeks."""
    figure = Figure(figsize=(11, 10.5), layout="constrained")
    figure.suptitle("An outbreak on a grid of districts (simulated)")
    panels = figure.subplots(len(maps), len(SHOWN))
    for axes, (name, values) in zip(panels, maps.items(), strict=True):
        for ax, week in zip(axes, SHOWN, strict=True):
            image = ax.imshow(values[week], "viridis", vmin=0, vmax=values.max(), origin="lower")
            ax.set(title=f"week {week + 1}", xlabel="west to east", xticks=[], yticks=[])
        axes[0].set_ylabel("south to north")
        figure.colorbar(image, ax=axes, label=name)
    return figure


def main(arguments: Sequence[str] | None = None) -> None:
    """Simulate an outbreak, learn the model from the counts alone, and map the infections."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default="output", help="folder for the picture")
    path = parser.parse_args(arguments).output / "outbreak.png"

    infected, y = simulate()
    independent = fg.fit(model(None, fg.NegativeBinomial()), y, max_iter=30).model
    # The quick fit without spread gives a start. A poor one can trap the sampler.
    district = independent.nodes[0, 0]
    start = spreading(district["transition"], None, independent.nodes["hospital 0,0"]["emission"])
    start.add_nodes_from(DISTRICTS, initial=district["initial"])
    coupled = fg.fit(start, y).model
    posteriors = {
        "without spread": fg.smooth(independent, y, method="refined"),
        "with spread": fg.smooth(coupled, y),
    }

    contagion = coupled.nodes[0, 0]["transition"]
    print(f"{SIDE**2} districts, {WEEKS} simulated weeks")
    print(f"Learnt a rate of {contagion.rate:.3f}; the truth is {RATE}")
    print(f"Learnt a recovery of {contagion.matrix[1, 0]:.3f}; the truth is {RECOVERY}")
    print(f"Learnt {coupled.nodes['hospital 0,0']['emission']}; the truth is 2 and 20")
    maps = {"admissions per hospital": y.reshape(WEEKS, SIDE - 1, SIDE - 1)}
    for name, posterior in posteriors.items():
        chance = posterior.marginals[:, :, 1].reshape(infected.shape)
        maps[f"probability, {name}"] = chance
        flagged = chance > 0.5
        print(
            f"The model {name} finds {flagged[infected].mean():.1%} of infected district-weeks, "
            f"and takes {flagged[~infected].mean():.1%} of healthy ones for infected"
        )
    maps["truly infected"] = infected

    path.parent.mkdir(parents=True, exist_ok=True)
    picture(maps).savefig(path, dpi=110)
    print(f"Wrote {path}")


if __name__ == "__main__":
    main()
