"""Tell which of 30 appliances are on, from 6 power meters. The data is simulated.

Each meter reads the real and reactive power of 7 appliances together, and shares two of them with
each of its neighbours. Forward-backward would need all 2^30 joint states.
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

APPLIANCES, METERS, MINUTES, SHOWN = 30, 6, 720, 240
OUTCOMES = {
    "off": "#F2F2F2",
    "on, missed": "#D55E00",
    "off, taken for on": "#000000",
    "on, found": "#56B4E9",
}


def building(rng: np.random.Generator) -> nx.Graph:
    """Return a model with a two-state chain for each appliance and a factor for each meter."""
    G, loads = nx.Graph(), {}
    for appliance in range(APPLIANCES):
        start, stop = 1 / rng.uniform(40, 120), 1 / rng.uniform(15, 60)
        G.add_node(
            appliance,
            states=["off", "on"],
            transition=[[1 - start, start], [stop, 1 - stop]],
            initial=np.array([stop, start]) / (start + stop),
        )
        watts = rng.uniform(100, 1500)
        loads[appliance] = [[0, 0], [watts, watts * rng.uniform(0, 0.7)]]
    for meter in range(METERS):
        wired = [(5 * meter + step) % APPLIANCES for step in range(7)]
        effects = {appliance: loads[appliance] for appliance in wired}
        G.add_node(f"meter {meter}", emission=fg.LinearGaussian(effects, covariance=80.0**2))
        G.add_edges_from((f"meter {meter}", appliance) for appliance in wired)
    return G


def memoryless(G: nx.Graph) -> nx.Graph:
    """Return the model in which each minute says nothing of the next."""
    H = G.copy()
    for appliance in range(APPLIANCES):
        H.nodes[appliance]["transition"] = [H.nodes[appliance]["initial"]] * 2
    return H


def picture(reading: np.ndarray, truth: np.ndarray, found: np.ndarray) -> Figure:
    """Draw one meter's reading above what was made of every appliance."""
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[1, 3])
    top.plot(reading[:, 0], color="#0072B2", label="real (W)")
    top.plot(reading[:, 1], color="#E69F00", label="reactive (var)")
    top.set(title="One of the 6 meters: appliances 0 to 6 together (simulated)", ylabel="power")
    top.legend(loc="upper left", bbox_to_anchor=(1, 1))
    colours = ListedColormap(list(OUTCOMES.values()))
    bottom.imshow(
        (truth + 2 * found).T, colours, vmin=0, vmax=3, aspect="auto", interpolation="none"
    )
    bottom.set(title="All 30 appliances, recovered", xlabel="minute", ylabel="appliance")
    patches = [Patch(fc=colour, ec="grey", label=name) for name, colour in OUTCOMES.items()]
    bottom.legend(handles=patches, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def main(arguments: Sequence[str] | None = None) -> None:
    """Simulate the meters, recover the appliances, and print how often that is right."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default="output", help="folder for the picture")
    path = parser.parse_args(arguments).output / "appliances.png"

    rng = np.random.default_rng(0)
    G = building(rng)
    states, y = fg.simulate(G, MINUTES, seed=rng)
    truth = (states == "on").to_numpy()
    found, alone = (
        fg.smooth(model, y, method="refined").marginals[:, :, 1] > 0.5
        for model in (G, memoryless(G))
    )

    print(f"{APPLIANCES} appliances, {METERS} meters, {MINUTES} simulated minutes, known loads")
    print("Share of on/off states that are right:")
    for name, guess in {"fgfilter": found, "each minute alone": alone, "always off": False}.items():
        print(f"  {name:<18} {(truth == guess).mean():.1%}")
    path.parent.mkdir(parents=True, exist_ok=True)
    picture(y["meter 0"][:SHOWN], truth[:SHOWN], found[:SHOWN]).savefig(path, dpi=120)
    print(f"Wrote {path}")


if __name__ == "__main__":
    main()
