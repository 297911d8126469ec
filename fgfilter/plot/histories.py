"""The picture of a fit's progress."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..api.fit_result import FitResult
from ..errors import ModelError
from .style import GREY, VERMILION, axes, counted, finish_chart, inches, picture, set_title

_ENDINGS = {"converged": "converged", "max_iter": "reached max_iter", "no_data": "had no data"}


@picture
def history(result: FitResult, *, ax: Axes | None = None) -> Axes:
    """Draw the log-likelihood at each iteration of every restart, with the best standing out.

    Where the first climb hides the differences between restarts, an inset enlarges their ends.
    A fit by "gibbs" records the log density of the data with the sampled paths, so that is drawn.
    A variational fit records a lower bound.

    Parameters
    ----------
    result : FitResult
        What `fit` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes that was drawn on. The figure is not shown.

    Raises
    ------
    ModelError
        If `result` is not a `FitResult`.

    See Also
    --------
    fgfilter.fit : Learns a model.
    fgfilter.FitResult : Holds the numbers that are drawn.

    Examples
    --------
    >>> import networkx as nx
    >>> from matplotlib.figure import Figure
    >>> import fgfilter as fg
    >>> G = fg.transport_graph(nx.path_graph("AB"), emission=fg.Poisson(rate=5.0))
    >>> result = fg.fit(G, fg.simulate(G, 50, seed=0).observations, max_iter=3)
    >>> fg.plot.history(result, ax=Figure().subplots()).get_title()
    'Learning: reached max_iter after 3 iterations'
    """
    if not isinstance(result, FitResult):
        raise ModelError(f"result must be a FitResult, as from fit, not a {type(result).__name__}.")
    ax = axes(ax, (8.0, 4.8))
    _draw_runs(ax, result, 0)
    ax.set(xlabel="Iteration", ylabel=result._history_name.capitalize())
    ending = _ENDINGS.get(result.stop_reason, result.stop_reason)
    set_title(ax, f"Learning: {ending} after {counted(len(result.history), 'iteration')}")
    finish_chart(ax)

    traces = [run.history["log_likelihood"].to_numpy() for run in result.runs]
    first = min(map(len, traces)) // 2
    ends = np.concatenate([trace[first:] for trace in traces])
    flat = np.ptp(ends) < 0.1 * np.ptp(np.concatenate(traces))
    if len(traces) > 1 and flat and inches(ax)[0] > 4:
        inset = ax.inset_axes((0.6, 0.1, 0.38, 0.42))
        _draw_runs(inset, result, first)
        inset.set_title(f"From iteration {first}", fontsize=9)
        inset.tick_params(labelsize=8)
    return ax


def _draw_runs(ax: Axes, result: FitResult, first: int) -> None:
    others = [run for run in result.runs if run.restart != result.restart]
    label = f"Best of {len(result.runs)}: runs[{result.restart}]" if others else "The only start"
    trace = result.history["log_likelihood"].iloc[first:]
    ax.plot(trace, "o-", color=VERMILION, linewidth=2.2, markevery=[-1], label=label, zorder=3)
    for run in others:
        trace = run.history["log_likelihood"].iloc[first:]
        [line] = ax.plot(trace, ".-", color=GREY, linewidth=1, markevery=[-1])
        if run is others[0]:
            line.set_label(counted(len(others), "other start"))
    ax.xaxis.set_major_locator(
        MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
    )
    ax.ticklabel_format(axis="y", useOffset=False, style="plain")
