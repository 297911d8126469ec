"""One Gaussian model on a path of chains, written with each kind of emission."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

import fgfilter as fg

from .timing import Line, against, side_by_side, simulated

ITERATIONS = 10


def density(y: Any, a: Any, b: Any, scale: Any = 1.0, variance: Any = 1.0) -> Any:
    """Return the log density of `fg.Gaussian`, as a user would write it."""
    return -0.5 * ((y - scale * (a + b)) ** 2 / variance + np.log(2 * np.pi * variance))


def having(G: nx.Graph, emission: Callable[[], Any], tie: bool = False) -> nx.Graph:
    """Return the model with the result of a call of `emission` on each factor."""
    G = G.copy()
    for _, attributes in G.nodes(data=True):
        if "emission" in attributes:
            attributes.update(emission=emission(), **({"tie": "all"} if tie else {}))
    return G


def fitted(G: nx.Graph, y: pd.DataFrame, iterations: int = ITERATIONS) -> fg.FitResult:
    """Return the fit after a set number of iterations."""
    return fg.fit(G, y, max_iter=iterations, tol=0, prior=0)


def ratio(case: str, ours: Callable[[], Any], gaussian: Callable[[], Any]) -> Line:
    """Return one call's time over the other's."""
    mine, other = side_by_side({"ours": ours, "gaussian": gaussian}, 5).values()
    return Line(f"{case}, over `Gaussian`'s time", mine / other, detail=against(mine, other))


def gap(one: nx.Graph, other: nx.Graph, y: pd.DataFrame) -> float:
    """Return the largest difference between two models' smoothed marginals."""
    return float(np.abs(fg.smooth(one, y).marginals - fg.smooth(other, y).marginals).max())


class Separately(fg.LinearGaussian):
    """A subclass, so that each factor is learnt on its own, through the public methods."""


def linear() -> Iterator[Line]:
    """Measure `fit` with `LinearGaussian`. `Gaussian` has too few parameters to check it."""
    G, y = simulated(nx.path_graph(300))
    start = [[0.0, 1.0], [0.0, 1.0]], 1.0
    shared = fg.LinearGaussian(*start)
    expected = fitted(having(G, partial(Separately, *start)), y).model
    for label, emission in (
        ("one `LinearGaussian` on every factor", lambda: shared),
        ("a `LinearGaussian` for each factor", partial(fg.LinearGaussian, *start)),
    ):
        ours = partial(fitted, having(G, emission), y)
        yield ratio(f"300 chains, {label}: `fit`", ours, partial(fitted, G, y))
        yield Line("its largest difference", gap(ours().model, expected, y), most=1e-8)


def plain() -> Iterator[Line]:
    """Measure `smooth` with a function of NumPy arrays."""
    G, y = simulated(nx.path_graph(1000))
    called = having(G, lambda: density)
    ours, gaussian = partial(fg.smooth, called, y), partial(fg.smooth, G, y)
    yield ratio("1,000 chains, one NumPy callable: `smooth`", ours, gaussian)
    yield Line("its largest difference", gap(called, G, y), most=1e-9)


def learnable() -> Iterator[Line]:
    """Measure `fit` with a numerical M-step, which must find what the closed form does."""
    G, y = simulated(nx.path_graph(50))
    emission = fg.Learnable(density, bounds={"variance": (1e-3, None)}, scale=1.0, variance=1.0)
    for label, tie in (("tied", True), ("untied", False)):
        ours = partial(fitted, having(G, lambda: emission, tie), y)
        gaussian = partial(fitted, having(G, partial(fg.Gaussian, 1, 1), tie), y)
        yield ratio(f"50 chains, a `Learnable`, {label}: `fit`", ours, gaussian)
        yield Line("its largest difference", gap(ours().model, gaussian().model, y), most=1e-3)


def run() -> Iterator[Line]:
    """Measure each kind of emission beside `Gaussian`."""
    yield from linear()
    yield from plain()
    yield from learnable()
