"""The figures of the London experiments."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import fgfilter as fg

from .london_model import ADDED, CHANGE_ROW, CLOSED, Learnt, Scenarios, segments

# From Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE, VERMILION, GREEN, INK = "#0072B2", "#D55E00", "#009E73", "#222222"
FLOWS = {"in": "Entries", "out": "Exits"}


class Band(NamedTuple):
    """A prediction and the ends of its 95% band, each with a column per factor."""

    mean: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame

    @classmethod
    def of_forecast(cls, forecast: fg.Forecast) -> Band:
        """Return the mean and quantiles of a predictive law."""
        return cls(forecast.mean, *forecast.interval(0.95))

    @classmethod
    def of_runs(cls, runs: Sequence[pd.DataFrame]) -> Band:
        """Return the mean and quantiles of several point predictions."""
        parts = np.mean(runs, axis=0), *np.quantile(runs, [0.025, 0.975], axis=0)
        return cls(*(pd.DataFrame(part, runs[0].index, runs[0].columns) for part in parts))


def station_map(network: nx.Graph) -> Figure:
    """Draw the stations and their links, with the two changes that are forecast (Figure 13)."""
    figure, ax = plt.subplots(figsize=(12, 7.5), layout="constrained")
    changed = fg.add_segment(fg.close_segment(fg.transport_graph(network), *CLOSED), *ADDED)
    fg.plot.network(changed, ax=ax)
    line = np.transpose([network.nodes[end]["pos"] for end in ADDED])
    added = ax.plot(*line, color=GREEN, linestyle="--", linewidth=3, label="Added")
    ax.legend(handles=[*ax.get_legend().legend_handles, *added], loc="upper left", ncols=4)
    ax.set_title(
        f"{len(network)} Underground stations, their {network.size()} links and two changes"
    )
    return figure


def chain_traces(path: Sequence[nx.Graph]) -> Figure:
    """Draw every segment's initial law and transition matrix along a run of EM (Figure 14)."""
    names = segments(path[0])
    laws = np.array(
        [
            [np.vstack([G.nodes[name]["initial"], G.nodes[name]["transition"]]) for name in names]
            for G in path
        ]
    )
    figure = plt.figure(figsize=(12, 11), layout="constrained")
    axes = figure.subplots(laws.shape[2], laws.shape[3], sharex=True, sharey=True, squeeze=False)
    iterations = np.arange(1, len(path) + 1)
    for (row, state), ax in np.ndenumerate(axes):
        curves = laws[:, :, row, state]
        lines = ax.plot(iterations, curves, color=BLUE, alpha=0.35, linewidth=0.8)
        median = ax.plot(iterations, np.median(curves, axis=1), color=VERMILION, linewidth=2)
        ax.set_title(f"From {row - 1} to {state}" if row else f"Initial state {state}", fontsize=10)
    figure.suptitle(f"EM estimates of the initial laws and transitions of {len(names)} segments")
    figure.supxlabel("EM iteration")
    figure.supylabel("Probability")
    axes[0, -1].legend([lines[0], median[0]], ["A segment", "Median"], frameon=False)
    return figure


def rate_traces(learnt: Learnt) -> Figure:
    """Draw every rate along a run of EM (Figure 15), and the likelihood of all the runs."""
    figure, axes = plt.subplots(1, 3, figsize=(13, 4.5), layout="constrained")
    path = learnt.path
    iterations = np.arange(1, len(path) + 1)
    for ax, (flow, title) in zip(axes[:2], FLOWS.items(), strict=True):
        factors = [node for node, its_flow in path[0].nodes(data="flow") if its_flow == flow]
        rates = pd.DataFrame({f: [G.nodes[f]["emission"].rate for G in path] for f in factors})
        busiest = rates.iloc[-1].nlargest(3).index
        others = ax.plot(iterations, rates.drop(columns=busiest), color="#999999", linewidth=0.8)
        for factor, colour in zip(busiest, (BLUE, VERMILION, GREEN), strict=True):
            ax.plot(iterations, rates[factor], color=colour, label=path[0].nodes[factor]["station"])
        others[0].set_label("Other stations")
        ax.set(title=title, ylabel="Rate λ", ylim=(0, 1.25 * rates.to_numpy().max()))
        ax.legend(loc="upper left", ncols=2, frameon=False)
    for run in learnt.result.runs:
        kept = run.restart == learnt.result.restart
        label = ("Random" if run.restart else "Sticky") + " start" + ", kept" * kept
        # The likelihood of a starting point is so low that it would flatten the rest.
        trace = run.history["log_likelihood"].iloc[1:]
        colour = VERMILION if kept else "#999999" if run.restart else BLUE
        axes[2].plot(trace, color=colour, label=label, zorder=2 + kept)
    axes[2].set(title="Every start", ylabel="Approximate log-likelihood")
    axes[2].legend(*_distinct_entries([axes[2]]), loc="lower right", frameon=False)
    for ax in axes:
        ax.set_xlabel("EM iteration")
    figure.suptitle("EM estimates of the stations' rates, on Monday to Wednesday")
    return figure


def bands(
    title: str,
    band: Band,
    counts: pd.DataFrame,
    stations: Sequence[str],
    gap: range,
    model: nx.Graph | None = None,
) -> Figure:
    """Draw predictions over the counts (Figures 16 to 21). A `model` adds its rates to titles."""
    figure, panels = _flow_panels(title, counts, stations, model)
    for factor, ax in panels.items():
        _draw_band(ax, band, factor, VERMILION, "Prediction and 95% band")
        if gap:
            ax.axvspan(gap[0] - 0.5, gap[-1] + 0.5, color="#E4E4E4", zorder=0, label="Hidden rows")
    _finish(figure)
    return figure


def changes(scenarios: Scenarios, counts: pd.DataFrame) -> Figure:
    """Draw the forecasts with and without the closure and the new line (Figure 22)."""
    title = (
        f"Forecasts from row {CHANGE_ROW}, with 95% bands: {' to '.join(CLOSED)} is closed, "
        f"or {' to '.join(ADDED)} is added"
    )
    shown = counts.loc[CHANGE_ROW - 40 :]
    figure, panels = _flow_panels(title, shown, CLOSED + ADDED, scenarios.model)
    usual, closure, new_line = map(Band.of_forecast, scenarios[1:])
    for factor, ax in panels.items():
        _draw_band(ax, usual, factor, VERMILION, "No change")
        if scenarios.model.nodes[factor]["station"] in CLOSED:
            _draw_band(ax, closure, factor, BLUE, "Closure", "--")
        else:
            _draw_band(ax, new_line, factor, GREEN, "New line", "-.")
    _finish(figure)
    return figure


def _flow_panels(
    title: str, counts: pd.DataFrame, stations: Sequence[str], model: nx.Graph | None
) -> tuple[Figure, dict[str, Axes]]:
    """Draw the counts, four stations abreast with entries above exits. Return Axes by factor."""
    rows = 2 * -(-len(stations) // 4)
    figure, axes = plt.subplots(
        rows, 4, figsize=(14, 2.1 * rows + 2), sharex=True, layout="constrained"
    )
    figure.suptitle(title)
    panels = {}
    for number, station in enumerate(stations):
        for offset, (flow, word) in enumerate(FLOWS.items()):
            factor, ax = f"{station}:{flow}", axes[2 * (number // 4) + offset, number % 4]
            rate = "" if model is None else f", λ = {model.nodes[factor]['emission'].rate:.2f}"
            ax.plot(counts[factor], color=INK, linewidth=0.7, label="Observed", zorder=3)
            ax.set_title(f"{station}, {word.lower()}{rate}", fontsize=10)
            ax.spines[["top", "right"]].set_visible(False)
            panels[factor] = ax
    for ax in axes[-1]:
        ax.set_xlabel("Row of Thursday and Friday")
    for ax in axes[:, 0]:
        ax.set_ylabel("Taps in 10 minutes")
    return figure, panels


def _draw_band(
    ax: Axes, band: Band, factor: str, colour: str, label: str, style: str = "-"
) -> None:
    mean, lower, upper = (part[factor] for part in band)
    ax.fill_between(mean.index, lower, upper, color=colour, alpha=0.22, linewidth=0)
    ax.plot(mean, color=colour, linestyle=style, linewidth=1.3, label=label, zorder=4)


def _finish(figure: Figure) -> None:
    entries = _distinct_entries(figure.axes)
    figure.legend(*entries, loc="outside lower center", ncols=4, frameon=False)


def _distinct_entries(axes: Sequence[Axes]) -> tuple[list, list[str]]:
    entries = {
        label: handle
        for ax in axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    return list(entries.values()), list(entries)
