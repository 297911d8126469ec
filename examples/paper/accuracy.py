"""Figures 7 and 8: local total variation (LTV) from the exact filter and the exact smoother."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from tqdm import tqdm

import fgfilter as fg

from .chain import chain, data_set, first_chains
from .panels import legend_beside, panels, series
from .report import Report

TASKS = {"filter": fg.filter, "smoother": fg.smooth}
WIDTHS = (1, 2, 3, 5)
"""How many adjacent variables an LTV compares jointly. The paper's Figure 7 takes five."""
MOST_WINDOWS = 8


def run(report: Report) -> None:
    if report.quick:
        errors = measure(data_sets=1, steps=200, sizes=(6, 8, 10), radii=range(4))
    else:
        errors = measure(data_sets=3, steps=500, sizes=(5, 6, 8, 10, 12, 13, 14), radii=range(6))
    largest = errors[errors["chains"] == errors["chains"].max()]
    report.figure("ltv_by_chains", draw_by_chains(errors, max(WIDTHS)))
    report.figure("ltv_by_chains_single", draw_by_chains(errors, 1))
    report.figure("ltv_by_radius", draw_by_radius(largest))

    ends = errors[errors["width"].isin([min(WIDTHS), max(WIDTHS)])]
    report.table("ltv_by_chains", by_radius(ends, ["task", "width", "chains"]))
    summary = by_radius(largest, ["task", "width"])
    summary["product of exact marginals"] = largest.groupby(["task", "width"])[
        "independence"
    ].mean()
    report.table("ltv_by_radius", summary)


def measure(data_sets: int, steps: int, sizes: tuple[int, ...], radii: range) -> pd.DataFrame:
    """Average the LTV over rows and over the first windows of adjacent variables."""
    rows = []
    cases = list(product(range(1, data_sets + 1), sizes, TASKS))
    for number, chains, task in tqdm(cases, "accuracy", leave=False, disable=None):
        G, y = chain(chains), first_chains(data_set(max(sizes), steps, number), chains)
        exact = TASKS[task](G, y, method="exact", progress=False)
        local = [TASKS[task](G, y, radius, method="graph", progress=False) for radius in radii]
        for width in WIDTHS:
            parts = list(windows(chains, width))
            independence = np.mean([cost_of_independence(exact, part) for part in parts])
            for radius, posterior in zip(radii, local, strict=True):
                ltv = [fg.theory.local_total_variation(posterior, exact, part) for part in parts]
                rows.append((number, chains, task, width, radius, np.mean(ltv), independence))
    columns = ["data_set", "chains", "task", "width", "radius", "ltv", "independence"]
    return pd.DataFrame(rows, columns=columns)


def windows(chains: int, width: int) -> Iterator[list[int]]:
    for first in range(1, min(MOST_WINDOWS, chains - width + 1) + 1):
        yield list(range(first, first + width))


def cost_of_independence(exact: fg.Posterior, variables: list[int]) -> float:
    """Return the mean LTV between the exact joint law and the product of its own marginals.

    Blocks of one variable would be left with this error even if every marginal were right.
    """
    independent = np.ones(len(exact.index))
    for variable in variables:
        independent = np.einsum("t...,tl->t...l", independent, exact[variable].to_numpy())
    return float(np.abs(exact.joint(variables) - independent).sum() / (2 * len(exact.index)))


def by_radius(errors: pd.DataFrame, index: list[str]) -> pd.DataFrame:
    """Average over the data sets, with a column per radius."""
    table = errors.pivot_table("ltv", index, "radius")
    return table.add_prefix("radius ").rename_axis(columns=None)


def draw_by_chains(errors: pd.DataFrame, width: int) -> Figure:
    errors = errors[errors["width"] == width]
    subject = f"{width} adjacent variables" if width > 1 else "single variables"
    title = f"LTV from exact inference on {subject}, simulated data (Figure 7)"
    figure, axes = panels(len(TASKS), errors["data_set"].nunique(), title)
    for row, (task, of_task) in zip(axes, errors.groupby("task"), strict=True):
        for ax, (number, own) in zip(row, of_task.groupby("data_set"), strict=True):
            for radius, curve in own[own["radius"] <= 2].groupby("radius"):
                ax.plot("chains", "ltv", data=curve, label=f"radius {radius}", **series(radius))
            if width > 1:
                independence = own.groupby("chains")["independence"].first()
                ax.plot(independence, "k--", label="product of\nexact marginals")
            ax.set(title=f"{task.capitalize()}, data set {number}", xlabel="chains, M")
        row[0].set(ylabel="mean LTV", ylim=(0, 1.15 * of_task["ltv"].max()))
        legend_beside(row[-1])
    return figure


def draw_by_radius(errors: pd.DataFrame) -> Figure:
    title = (
        f"LTV from exact inference on {errors['chains'].max()} chains, simulated data (Figure 8)"
    )
    figure, axes = panels(len(TASKS), errors["data_set"].nunique(), title)
    for row, (task, of_task) in zip(axes, errors.groupby("task"), strict=True):
        for ax, (number, own) in zip(row, of_task.groupby("data_set"), strict=True):
            for place, (width, curve) in enumerate(own.groupby("width")):
                label = f"{width} variable{'s' * (width > 1)}"
                ax.plot("radius", "ltv", data=curve, label=label, **series(place))
            ax.set(
                title=f"{task.capitalize()}, data set {number}", xlabel="radius, m", yscale="log"
            )
        row[0].set_ylabel("mean LTV")
        legend_beside(row[-1])
    return figure
