"""Tables 1 and 2 over many data sets, to tell a method's bias from the luck of one simulation."""

from itertools import product

import numpy as np
import pandas as pd
from tqdm import tqdm

import fgfilter as fg

from .chain import chain
from .estimation import METHODS, PRINTED, SCALE, VARIANCE, observations, parameters, random_start
from .report import Report


def run(report: Report) -> None:
    data_sets, iterations = (2, 8) if report.quick else (20, 100)
    report.table("bias", final_estimates(data_sets, iterations).round(3))
    report.table("bias_cause", first_updates(max(PRINTED), data_sets).round(3))


def final_estimates(data_sets: int, iterations: int) -> pd.DataFrame:
    """Run EM once on each data set, from a random start, and summarise where it ends."""
    rows = []
    cases = list(product(PRINTED, METHODS, range(data_sets)))
    for chains, method, number in tqdm(cases, "bias", leave=False, disable=None):
        result = fg.fit(
            random_start(chains, number),
            observations(chains, seed=number),
            **METHODS[method],
            prior=0,
            max_iter=iterations,
            tol=0,
            progress=False,
        )
        rows.append({"chains": chains, "method": method, **parameters(result.model)})
    estimates = pd.DataFrame(rows).groupby(["chains", "method"], sort=False)
    summary = estimates[["c", "variance", "p_00", "p_11"]].agg(["mean", "std"])
    summary.columns = [f"{name}_{statistic}" for name, statistic in summary.columns]
    return summary


def first_updates(chains: int, data_sets: int) -> pd.DataFrame:
    """Update c and the variance once from the true values, under three laws of a factor's pair.

    The first two laws have the same marginals, so their gap is the price of independence alone.
    """
    G, rows = chain(chains, SCALE, VARIANCE), []
    pairs = [[left, left + 1] for left in range(1, chains)]
    for number in range(data_sets):
        y = observations(chains, seed=number)
        exact = fg.smooth(G, y, method="exact", progress=False)
        graph = fg.smooth(G, y, radius=1, method="graph", progress=False)
        laws = {
            "exact joint law": np.stack([exact.joint(pair) for pair in pairs], axis=1),
            "product of exact marginals": independent_pairs(exact),
            "product of graph marginals, radius 1": independent_pairs(graph),
        }
        rows += [(name, *gaussian_update(y.to_numpy(), law)) for name, law in laws.items()]
    updates = pd.DataFrame(rows, columns=["law", "c", "variance"])
    return updates.groupby("law", sort=False).mean()


def independent_pairs(posterior: fg.Posterior) -> np.ndarray:
    """Multiply adjacent variables' marginals, to shape (rows, factors, 2, 2)."""
    return posterior.marginals[:, :-1, :, None] * posterior.marginals[:, 1:, None, :]


def gaussian_update(y: np.ndarray, laws: np.ndarray) -> tuple[float, float]:
    """Return the M-step's c and variance, given each factor's law over its two variables."""
    sums = np.add.outer([0, 1], [0, 1])
    first, second = (np.tensordot(laws, sums**power) for power in (1, 2))
    scale = (y * first).sum() / second.sum()
    return scale, np.mean(y**2 - 2 * scale * y * first + scale**2 * second)
