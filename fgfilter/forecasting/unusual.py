"""Find the episodes in which a factor's values were unlike their predictions.

One-step residuals are independent if the model is right, so they decide where an alarm is raised.
But they cannot tell how long it lasts: the hidden states and the memory soon expect the new level,
and are surprised again when it ends. So each episode is hidden from the model, with the rows that
follow it, and is measured against what the model then expects.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import log_ndtr, ndtri

from ..data.observations import Observations
from ..data.timeline import time_ordered
from ..errors import ModelError
from ..graphs.model import read_model
from ..methods.catalogue import BUDGET, Partition, make_problem
from ..methods.problem import Problem
from ..progress import Advance, progress_bar
from .residuals import Residuals, residuals

_WINDOWS = (np.ones(1), 1 / np.arange(1, 7), np.ones(9))
"""Weights for sums of residuals, to match a spike, a step that the model learns to expect, and a
change in counts so small that they prove nothing one at a time."""

_USUAL = 1.5
"""A row lengthens an episode only by as much as its residual exceeds this."""

_SUSPECT = 3.0
"""A score that raises no alarm, but may be the start of an episode whose end does."""

_MOST_ROUNDS = 8
_TRIAL_ROWS = 12


class _Episode(NamedTuple):
    """Rows `start` to `stop` of a factor. `alarm` is the signed score that raised it."""

    factor: int
    start: int
    stop: int
    alarm: float

    @property
    def cells(self) -> tuple[slice, int]:
        return slice(self.start, self.stop), self.factor

    @property
    def reach(self) -> int:
        """The row up to which values are hidden, to see whether the episode goes on."""
        return self.stop + 3 * (self.stop - self.start) + 3


def anomalies(
    G: nx.Graph,
    y: Any,
    radius: int = 1,
    partition: Partition = None,
    *,
    rate: float = 1e-4,
    method: str = "graph",
    budget: float = BUDGET,
    workers: int | None = None,
    progress: bool | None = None,
    covariates: Any = None,
    exposure: Any = None,
    width: int | None = None,
) -> pd.DataFrame:
    """Find the episodes in which a factor was far above or below what the model expected.

    A disruption that lasts is one episode, and its end raises no second alarm.

    Parameters
    ----------
    G : networkx.Graph
        The model, with every parameter set. A node with an `emission` is a factor, and any other is
        a variable. Each factor must observe one number.
    y : DataFrame, dict or array
        The observations: a column per factor, matched by name, or an array (T, F) in the graph's
        order of factors. NaN, None and pd.NA are missing. Rows that have times are put in order.
        With an index of (subject, time), each subject is a sequence of its own.
    radius : int, default 1
        Each block is corrected with the factors within graph distance `2 * radius + 1`.
    partition : iterable of iterables of variables, optional
        Blocks of variables whose joint law is kept. A variable in no block is a block of its own.
    rate : float, default 1e-4
        The false alarms to allow for each observed value, were the model exactly right. Small
        counts give fewer. Real data have heavier tails than a model, and give more.
    method : {"auto", "graph", "exact", "beam"}, default "graph"
        How to filter. "auto" takes the most accurate method that is affordable, for each connected
        component. "graph" is the Graph Filter, "exact" costs exponentially in the number of chains,
        and "beam" keeps the likeliest joint states.
    budget : float, default 1e9
        The most multiply-adds per row that the plan may cost.
    workers : int, optional
        The most threads to use, by default one per core. The result does not depend on it.
    progress : bool, optional
        Whether to show a bar. By default, long work shows one in a terminal or a notebook.
    covariates : DataFrame or dict, optional
        A column for each covariate that the model uses. Rows are matched to those of `y` by label
        or, where either is merely numbered, by position.
    exposure : DataFrame, Series or array, optional
        A known multiplier of each factor's mean in each row. A factor with no column has 1, and a
        Series serves every factor.
    width : int, optional
        How many joint states a beam keeps, by default 1,000. Only for "beam" and "auto".

    Returns
    -------
    DataFrame
        A row for each episode, the most surprising first, with these columns:

        - `factor`, `start`, `end`: where it was, and the labels of its first and last rows.
        - `observed`, `expected`: the total over those rows, and the total that the model predicts
          without seeing them.
        - `probability`: the two-sided tail probability of so large a departure at that place.
        - `surprise`: its negative logarithm to base 10, which still ranks the episodes where the
          probability rounds to 0.

    Raises
    ------
    ModelError
        If the model is not valid or lacks a parameter, or a factor observes vectors.
    ObservationError
        If the data do not match the model, or have probability zero under it.
    TooExpensiveError
        If the plan passes `budget`, or the result would not fit in memory.

    See Also
    --------
    fgfilter.predict : The predictions themselves, with intervals.
    fgfilter.impute : Fill in values that you have marked as missing.

    Notes
    -----
    Alarms are raised on the quantile residuals [1]_ of the one-step predictions. Each episode is
    then hidden from the model, and grows while the values stay unlike what is predicted.

    References
    ----------
    .. [1] P. K. Dunn and G. K. Smyth, "Randomized quantile residuals", Journal of Computational and
       Graphical Statistics 5, 236-244, 1996.

    Examples
    --------
    In these simulated counts, one station is shut for 20 rows:

    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = fg.transport_graph(nx.path_graph("ABC"), [1, 1.2], fg.Poisson(50.0))
    >>> y = fg.simulate(G, 200, seed=0).observations
    >>> y.loc[100:119, "B:in"] = 0
    >>> fg.anomalies(G, y)[["factor", "start", "end", "observed"]].head(1)
      factor  start  end  observed
    0   B:in    100  119       0.0
    """
    if not (isinstance(rate, Real) and 0 < rate < 1):
        raise ModelError(f"rate must lie between 0 and 1, such as 1e-4, not {rate!r}.")
    problem = make_problem(
        read_model(G), radius, partition, method, budget, workers, caller="anomalies", width=width
    )
    problem.emissions.require_parameters()
    given = problem.read(y)
    if given.widths.any():
        factor = given.factors[np.flatnonzero(given.widths)[0]]
        raise ModelError(f"Factor {factor!r} observes vectors, which have no tail probability.")
    subjects = [problem.gains.with_inputs(own, covariates, exposure) for own in time_ordered(given)]
    with progress_bar(progress, "anomalies", None, "pass") as advance:
        found = [line for own in subjects for line in _described(problem, own, rate, advance)]
    table = pd.DataFrame(found, columns=["factor", "start", "end", "observed", "expected", "z"])
    table = table.astype(dict.fromkeys(["observed", "expected", "z"], float))
    logs = np.log(2) + log_ndtr(-table.pop("z"))
    table = table.assign(probability=np.exp(logs), surprise=-logs / np.log(10))
    return table.sort_values("surprise", ascending=False, kind="stable", ignore_index=True)


def _described(
    problem: Problem, rows: Observations, rate: float, advance: Advance
) -> Iterator[tuple[Any, ...]]:
    """Yield each episode of a sequence: its factor, its ends, its two totals and its score."""
    z, limit = residuals(problem, rows).z, -ndtri(rate / (2 * len(_WINDOWS)))
    advance(1)
    if not (episodes := _alarms(z, limit)):
        return
    episodes = sorted(episodes + _onsets(episodes, _alarms(z, _SUSPECT)))
    hidden = np.zeros(rows.values.shape, dtype=bool)
    for _ in range(_MOST_ROUNDS):
        wanted = np.zeros_like(hidden)
        for own in episodes:
            wanted[own.start : own.reach, own.factor] = True
        if not (wanted & ~hidden).any():
            break
        hidden = wanted
        found = residuals(problem, rows, hidden)
        episodes = _measured(episodes, found)
        advance(1)

    correlations = _correlations(problem, rows.hiding(hidden))
    for own in episodes:
        seen = ~np.isnan(values := rows.values[own.cells])
        count = max(found.evidence[own.cells].sum(), 1.0)
        spread = np.sqrt(count * (1 + (count - 1) * correlations[own.factor]))
        score = max(abs(own.alarm), abs(found.z[own.cells].sum()) / spread)
        if score > limit:
            ends = rows.index[own.start], rows.index[own.stop - 1]
            totals = values[seen].sum(), found.expected[own.cells][seen].sum()
            yield rows.factors[own.factor], *ends, *totals, score


def _alarms(z: np.ndarray, limit: float) -> list[_Episode]:
    """Return the windows whose residuals pass a limit. Of those that overlap, the worst is kept."""
    windows = []
    for weights in (own for own in _WINDOWS if len(own) <= len(z)):
        size = len(weights)
        scores = sliding_window_view(z, size, axis=0) @ (weights / np.linalg.norm(weights))
        windows += [
            _Episode(factor, start, start + size, scores[start, factor])
            for start, factor in np.argwhere(np.abs(scores) > limit).tolist()
        ]
    taken, kept = np.zeros(z.shape, dtype=bool), []
    for window in sorted(windows, key=lambda own: -abs(own.alarm)):
        if not taken[window.cells].any():
            taken[window.cells] = True
            kept.append(window)
    return sorted(kept)


def _onsets(alarms: list[_Episode], suspects: list[_Episode]) -> list[_Episode]:
    """Return, for each alarm, the worst opposite suspect since the factor's alarm before it.

    A rare state can explain away the start of a disruption, so that only its end raises an alarm.
    Both lists are sorted.
    """
    onsets = []
    for before, own in pairwise([_Episode(-1, 0, 0, 0.0), *alarms]):
        since = before.stop if before.factor == own.factor else 0
        first, last = (bisect_left(suspects, (own.factor, row)) for row in (since, own.start))
        opposite = [one for one in suspects[first:last] if one.alarm * own.alarm < 0]
        onsets += [max(opposite, key=lambda one: abs(one.alarm))] if opposite else []
    return onsets


def _measured(episodes: list[_Episode], found: Residuals) -> list[_Episode]:
    """Give each episode the rows that best fit it, now that the model has not seen them.

    An alarm is dropped if an earlier episode covers it, or if it was only the return to normal.
    """
    kept: list[_Episode] = []
    for own in episodes:
        cells = slice(own.start, own.reach), own.factor
        excess = np.sign(own.alarm) * found.z[cells] - _USUAL * found.evidence[cells]
        totals = np.concatenate([[0.0], np.cumsum(excess)])
        # The best stretch that begins within the episode as it stood.
        floor = np.minimum.accumulate(totals[: own.stop - own.start])
        floors = floor[np.minimum(np.arange(len(excess)), len(floor) - 1)]
        last = int(np.argmax(totals[1:] - floors))
        if totals[last + 1] <= floors[last]:
            continue
        first = int(np.flatnonzero(totals[: min(last + 1, len(floor))] == floors[last])[-1])
        own = own._replace(start=own.start + first, stop=own.start + last + 1)
        before = kept[-1] if kept else None
        if before is None or before.factor != own.factor or before.stop < own.start:
            kept.append(own)
        elif before.alarm * own.alarm > 0:
            alarm = max(before.alarm, own.alarm, key=abs)
            kept[-1] = before._replace(stop=max(before.stop, own.stop), alarm=alarm)
        elif before.stop < own.stop:
            kept.append(own._replace(start=before.stop))
    return kept


def _correlations(problem: Problem, rows: Observations) -> np.ndarray:
    """Return how alike each factor's residuals are (F,) within a stretch that is hidden.

    They share the error of the state that they are all predicted from, so n of them say less than
    n independent ones would. This is measured by hiding ordinary stretches, a few at a time.
    """
    length, count = rows.values.shape
    stretch = np.arange(length) // _TRIAL_ROWS
    hidden = (stretch[:, None] + np.arange(count)) % 5 == 4
    z = np.clip(residuals(problem, rows, hidden).z, -3, 3)
    starts = np.arange(0, length, _TRIAL_ROWS)
    squares = np.sum(z**2, axis=0)
    products = (np.sum(np.add.reduceat(z, starts) ** 2, axis=0) - squares) / (_TRIAL_ROWS - 1)
    # One made-up stretch of equal residuals keeps a short sequence on the cautious side.
    return np.clip((products + _TRIAL_ROWS) / (squares + _TRIAL_ROWS), 0.0, 1.0)
