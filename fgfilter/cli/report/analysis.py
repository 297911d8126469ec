"""Choose a model for some counts, test it on the latest rows, and refit it on all of them."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

import fgfilter as fg

from ...data.calendars import DAY, commonest_step
from ...emissions.laws import is_count
from ...errors import FGFilterError
from ...methods.catalogue import BUDGET
from ..costs import SLOW_PASS, row_cost
from .days_off import days_off

LEVEL = 0.95

_FAMILIES = {"negative binomial": fg.NegativeBinomial, "Poisson": fg.Poisson, "normal": fg.Gaussian}
_LEAST_ROWS = 16
_MOST_VALUES, _LEAST_DAYS = 1_000_000, 28
"""Older rows are left out beyond this many values, as long as this many days remain."""

_PASS_COST = 3e9
"""The multiply-adds that one pass of the filter over all the rows may cost."""

_WEEK = 7 * DAY

_TRIAL_STATIONS = 10
_TRIAL_ITERATIONS, _ITERATIONS, _MORE_ITERATIONS = 12, 25, 8


@dataclass(frozen=True)
class Recipe:
    """How to build and fit a model. `known` holds any covariates and exposure.

    Unless `names_flows`, the counts were only taken as entries, and may be of anything.
    """

    network: nx.Graph
    flows: tuple[str, ...]
    holidays: Any
    known: dict[str, Any]
    family: str = "normal"
    memory: bool = True
    radius: int = 1
    states: int = 4
    names_flows: bool = True

    def graph(self) -> nx.Graph:
        """Return the model before it is fitted."""
        return fg.transport_graph(self.network, self.states, _FAMILIES[self.family](), self.flows)

    def fit(self, y: pd.DataFrame, iterations: int, start: nx.Graph | None = None) -> nx.Graph:
        """Return the fitted model."""
        result = fg.fit(
            self.graph() if start is None else start,
            y,
            self.radius,
            season="auto",
            memory=self.memory,
            holidays=(days_off(y) or None) if self.holidays is None else self.holidays,
            max_iter=iterations,
            **self.known,
        )
        if result.stop_reason == "interrupted":
            raise KeyboardInterrupt("No report was written.")
        return result.model


class Analysis(NamedTuple):
    """All that a report shows.

    Attributes
    ----------
    y : the rows that were used.
    step : the time between rows, or None if they have no times.
    first_held_out : the position of the first row that the test scored.
    trials : the mean log score of each candidate, by its description.
    states : the mean hidden state of each segment, in the rows of `y` and then of the forecast.
    expected : for each anomaly, the value that was expected in each of its rows.
    """

    recipe: Recipe
    model: nx.Graph
    y: pd.DataFrame
    step: pd.Timedelta | None
    first_held_out: int
    trials: dict[str, float]
    scores: pd.DataFrame
    forecast: fg.Forecast
    anomalies: pd.DataFrame
    states: pd.DataFrame
    expected: list[np.ndarray]


def analyse(recipe: Recipe, y: pd.DataFrame, say: Callable[[str], None]) -> Analysis:
    """Settle what a recipe leaves open, and do all the work of a report. `say` tells of it."""
    counted = np.flatnonzero(y.notna().any(axis=1))
    if len(counted) < _LEAST_ROWS:
        raise FGFilterError(
            f"A report tests itself on the latest rows, so it needs at least {_LEAST_ROWS} rows "
            f"with counts, and there are {len(counted)}."
        )
    step = commonest_step([y.index]) if isinstance(y.index, pd.DatetimeIndex) else None
    y = y.iloc[counted[0] : counted[-1] + 1]
    y = y.iloc[-max(_MOST_VALUES // y.shape[1], _LEAST_DAYS * (_rows_per_day(step) or 14)) :]
    first = _first_held_out(y, step)
    steps = min(_horizon(step), first // 2)

    say("[1/6] Choosing a model")
    recipe, trials = _tried(_affordable(recipe, len(y)), y.iloc[:first], step)
    say(f"[2/6] Fitting {first:,} rows, to test on the {len(y) - first:,} after them")
    settings = {"radius": recipe.radius, **recipe.known}
    with warnings.catch_warnings():
        # What holds for all the rows is warned of again when they are fitted.
        warnings.simplefilter("ignore", UserWarning)
        tested = recipe.fit(y.iloc[:first], _ITERATIONS)
        scores = fg.evaluate(tested, y, first, {1, steps}, LEVEL, **settings)
    say(f"[3/6] Refitting all {len(y):,} rows")
    with warnings.catch_warnings():
        # A report limits its own iterations, and has no flag to raise them.
        warnings.filterwarnings("ignore", "The fit was still climbing")
        model = recipe.fit(y, _MORE_ITERATIONS, tested)
    say(f"[4/6] Forecasting {steps:,} rows")
    forecast = fg.forecast(model, y, steps, **settings)
    say("[5/6] Looking for anomalies")
    anomalies = fg.anomalies(model, y, **settings)
    expected = _expected_values(model, y, anomalies, settings)
    say("[6/6] Inferring the hidden states")
    states = _hidden_states(recipe, model, y, forecast.mean.index)
    return Analysis(
        recipe, model, y, step, first, trials, scores, forecast, anomalies, states, expected
    )


def _hidden_states(
    recipe: Recipe, model: nx.Graph, y: pd.DataFrame, ahead: pd.Index
) -> pd.DataFrame:
    """Return each segment's mean state, given all of `y`, in its rows and in those `ahead`."""
    with warnings.catch_warnings():
        # These rows have been fitted and warned of already.
        warnings.simplefilter("ignore", UserWarning)
        if recipe.memory:
            # A memory follows busy and quiet spells itself, and leaves the states nearly constant.
            model = replace(recipe, memory=False).fit(y, _TRIAL_ITERATIONS)
        posterior = fg.smooth(model, y, recipe.radius, **recipe.known)
    transitions = np.array([model.nodes[segment]["transition"] for segment in posterior.variables])
    probabilities = posterior.marginals[-1]
    means = list(posterior.mean().to_numpy())
    for _ in ahead:
        probabilities = np.einsum("si,sij->sj", probabilities, transitions)
        means.append(probabilities @ np.arange(recipe.states))
    return pd.DataFrame(np.array(means), y.index.append(ahead), posterior.variables)


def _expected_values(
    model: nx.Graph, y: pd.DataFrame, anomalies: pd.DataFrame, settings: dict[str, Any]
) -> list[np.ndarray]:
    """Predict the rows of each anomaly without seeing them, to match its expected total."""
    if anomalies.empty:
        return []
    values = y.to_numpy(float)
    starts = y.index.get_indexer(anomalies["start"])
    stops = y.index.get_indexer(anomalies["end"]) + 1
    columns = y.columns.get_indexer(anomalies["factor"])
    episodes = list(zip(map(slice, starts, stops), columns, strict=True))
    hidden = np.zeros(y.shape, dtype=bool)
    for cells in episodes:
        hidden[cells] = True
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        predicted = fg.predict(model, y.mask(hidden), **settings).mean[y.columns].to_numpy()

    lines = []
    for cells, total in zip(episodes, anomalies["expected"], strict=True):
        line = predicted[cells]
        # A shift of level is measured from the level before it, which the model may not keep to.
        # Its total may or may not take in the rows with no value, so either sum is a match.
        sums = line[~np.isnan(values[cells])].sum(), line.sum()
        nearest = np.clip(total, min(sums), max(sums))
        lines.append(line * total / nearest if nearest > 0 and total >= 0 else line)
    return lines


def _rows_per_day(step: pd.Timedelta | None) -> int | None:
    """Return the rows in a day, or None if the rows have no times or are a day or more apart."""
    return round(DAY / step) if step is not None and 2 * step <= DAY else None


def _horizon(step: pd.Timedelta | None) -> int:
    """Return the rows to forecast: a day of short rows, a week of days, or four longer rows."""
    if step is None:
        return 7
    return _rows_per_day(step) or max(round(_WEEK / step), 4)


def _first_held_out(y: pd.DataFrame, step: pd.Timedelta | None) -> int:
    """Hold out up to a quarter of the rows, in whole weeks or else whole days.

    The most is four weeks of rows shorter than a day, and a year of days or weeks.
    """
    count = max(len(y) // 4, 1)
    if step is not None and step <= _WEEK:
        day = _rows_per_day(step)
        week = 7 * day if day else round(_WEEK / step)
        if count >= week:
            count = min(count // week, 4 if day else 52) * week
        elif day and count >= day:
            count -= count % day
    # Long gaps must leave counts on both sides.
    counted = np.flatnonzero(y.notna().any(axis=1))
    return int(np.clip(len(y) - count, counted[len(counted) // 2], counted[-1]))


def _affordable(recipe: Recipe, rows: int) -> Recipe:
    """Return the recipe with radius 1 or else 0, and with fewer states if even that is dear."""
    # Forecasts gain little from the radius, so it is given up much sooner than the states are.
    for states, radius, cost in ((4, 1, SLOW_PASS), (4, 0, _PASS_COST), (3, 0, _PASS_COST)):
        trial = replace(recipe, states=states, radius=radius)
        if math.isfinite(row_cost(trial.graph(), radius, min(cost / rows, BUDGET))):
            return trial
    return replace(recipe, states=2, radius=0)


def _tried(
    recipe: Recipe, y: pd.DataFrame, step: pd.Timedelta | None
) -> tuple[Recipe, dict[str, float]]:
    """Choose the family and then the memory, by how a small part of the network predicts.

    The rows `y` end before those of the test, which therefore has no part in the choice.
    """
    totals = y.sum()
    station_of = dict(recipe.graph().nodes(data="station"))
    stations = _around(recipe.network, station_of[totals.idxmax()])
    y = y[[factor for factor in y.columns if station_of[factor] in stations]]
    known = dict(recipe.known)
    if isinstance(exposure := known.get("exposure"), pd.DataFrame):
        known["exposure"] = exposure[exposure.columns.intersection(y.columns)]
    small = replace(recipe, network=stations, known=known)
    first, scores = _first_held_out(y, step), dict[tuple[str, bool], float]()

    def best_of(*candidates: tuple[str, bool]) -> tuple[str, bool]:
        for family, memory in candidates:
            model = replace(small, family=family, memory=memory).fit(y[:first], _TRIAL_ITERATIONS)
            found = fg.predict(model, y, small.radius, **known).log_score(y).iloc[first:]
            scores[family, memory] = found.sum().sum() / y.iloc[first:].count().sum()
        return max(scores, key=scores.__getitem__)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        families = ["normal"] if recipe.family == "normal" else ["negative binomial", "Poisson"]
        family, _ = best_of(*((family, True) for family in families))
        family, memory = best_of((family, False))
    trials = {
        f"{name}, {'with' if remembers else 'without'} memory": score
        for (name, remembers), score in scores.items()
    }
    return replace(recipe, family=family, memory=memory), trials


def _around(network: nx.Graph, centre: Hashable) -> nx.Graph:
    """Return the network of a few stations: those nearest to one of them, and then any others."""
    # networkx's views order names by their hashes, which differ from one run to the next.
    near = chain.from_iterable(nx.bfs_layers(network.to_undirected(), [centre]))
    part = network.copy()
    part.remove_nodes_from(list(dict.fromkeys(chain(near, network)))[_TRIAL_STATIONS:])
    return part


def family_of(y: pd.DataFrame) -> str:
    """Return a family that can describe some values."""
    return "negative binomial" if is_count(y.fillna(0).to_numpy()).all() else "normal"
