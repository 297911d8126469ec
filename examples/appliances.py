"""Tell which of 30 appliances are on, from one power meter. The data is simulated.

The meter reads the total power of all of them. Forward-backward would need all 2^30 joint states,
and the Graph Smoother has nothing local to work with, so method="auto" chooses a beam.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

import networkx as nx
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

import fgfilter as fg

APPLIANCES, MINUTES, SHOWN = 30, 720, 360
OUTCOMES = {
    "off": "#F2F2F2",
    "on, missed": "#D55E00",
    "off, taken for on": "#000000",
    "on, found": "#56B4E9",
}


def building(rng: np.random.Generator) -> nx.Graph:
    """Return a model with a two-state chain for each appliance, all off at first, and one meter."""
    G = nx.Graph()
    for appliance in range(APPLIANCES):
        start, stop = 1 / rng.uniform(100, 300), 1 / rng.uniform(40, 120)
        transition = [[1 - start, start], [stop, 1 - stop]]
        G.add_node(appliance, states=["off", "on"], transition=transition, initial=[1, 0])
    watts = np.sort(np.exp(rng.uniform(np.log(30), np.log(3000), APPLIANCES)))
    G.add_node("meter", emission=fg.LinearGaussian([[0, load] for load in watts], 2.0**2))
    G.add_edges_from(("meter", appliance) for appliance in range(APPLIANCES))
    return G


def picture(reading: np.ndarray, truth: np.ndarray, found: np.ndarray) -> Figure:
    """Draw the meter's reading above what was made of every appliance."""
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[1, 3])
    top.plot(reading, color="#0072B2")
    top.set(title="The meter: all 30 appliances together (simulated)", ylabel="power (W)")
    colours = ListedColormap(list(OUTCOMES.values()))
    bottom.imshow(
        (truth + 2 * found).T, colours, vmin=0, vmax=3, aspect="auto", interpolation="none"
    )
    bottom.set(
        title="All 30 appliances, recovered", xlabel="minute", ylabel="appliance, by rising load"
    )
    patches = [Patch(fc=colour, ec="grey", label=name) for name, colour in OUTCOMES.items()]
    bottom.legend(handles=patches, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def main(arguments: Sequence[str] | None = None) -> None:
    """Simulate the meter, recover the appliances, and print how often that is right."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default="output", help="folder for the picture")
    path = parser.parse_args(arguments).output / "appliances.png"

    rng = np.random.default_rng(0)
    G = building(rng)
    states, y = fg.simulate(G, MINUTES, seed=rng)
    truth = (states == "on").to_numpy()
    posterior = fg.smooth(G, y, method="auto")
    found = posterior.marginals[:, :, 1] > 0.5

    print(f"{APPLIANCES} appliances, one meter, {MINUTES} simulated minutes, known loads")
    print(f"Method: {posterior.method}")
    print("Share of on/off states that are right:")
    for name, guess in {"fgfilter": found, "always off": False}.items():
        print(f"  {name:<18} {(truth == guess).mean():.1%}")
    path.parent.mkdir(parents=True, exist_ok=True)
    picture(np.asarray(y["meter"])[:SHOWN], truth[:SHOWN], found[:SHOWN]).savefig(path, dpi=120)
    print(f"Wrote {path}")


if __name__ == "__main__":
    main()
