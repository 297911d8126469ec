"""Put an analysis into sentences."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from ...data.wall_clock import day_starts
from ..findings import flows_in_words, season_found
from .analysis import Analysis
from .days_off import days_off

_MOST_DATES = 12

_UNITS = {
    "a week": pd.Timedelta(weeks=1),
    "a day": pd.Timedelta(days=1),
    "an hour": pd.Timedelta(hours=1),
    "a minute": pd.Timedelta(minutes=1),
    "a second": pd.Timedelta(seconds=1),
}


def span(index: pd.Index) -> str:
    """Say where some rows begin and end."""
    labels = row_labels(index)
    return f"{labels[0]} to {labels[-1]}"


def row_labels(index: pd.Index) -> list[str]:
    """Return the labels of rows as text, with times by the local clock.

    Examples
    --------
    >>> row_labels(pd.date_range("2024-03-04", periods=2, freq="h", tz="Asia/Shanghai"))
    ['2024-03-04 00:00', '2024-03-04 01:00']
    """
    if not isinstance(index, pd.DatetimeIndex):
        return list(map(str, index))
    clock = " %H:%M" * bool((index != day_starts(index)).any()) + ":%S" * bool(index.second.any())
    return list(index.strftime(f"%Y-%m-%d{clock}"))


def by_horizon(analysis: Analysis) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the name of each horizon, and the scores of the methods at it."""
    for horizon, scores in analysis.scores.groupby(level="horizon"):
        yield f"{duration(horizon, analysis.step)} ahead", scores.droplevel("horizon")


def duration(rows: int, step: pd.Timedelta | None) -> str:
    """Say how long some rows last, in the largest unit that measures them whole.

    Examples
    --------
    >>> duration(24, pd.Timedelta("1h")), duration(4, pd.Timedelta("7D")), duration(1, None)
    ('a day', '4 weeks', 'one row')
    """
    # Months differ in length, so rows longer than a few weeks are only counted.
    if step is not None and step < 4 * _UNITS["a week"]:
        for name, unit in _UNITS.items():
            count, rest = divmod(rows * step, unit)
            if not rest:
                return name if count == 1 else f"{count:,} {name.split()[1]}s"
    return "one row" if rows == 1 else f"{rows:,} rows"


def figure(value: float) -> str:
    """Write a number with four digits, or with all of its whole part.

    Examples
    --------
    >>> figure(2.49321), figure(51960.4)
    ('2.493', '51,960')
    """
    return f"{value:,.0f}" if 999 < abs(value) < 1e15 else f"{value:.4g}"


def what_happened(kind: str, observed: float, expected: float) -> str:
    """Put the kind of an anomaly into words.

    Examples
    --------
    >>> what_happened("change", 160, 100), what_happened("silent", 0, 100)
    ('lasting rise', 'silent')
    """
    if kind != "change":
        return kind
    return "lasting rise" if observed > expected else "lasting fall"


def verdict(scores: pd.DataFrame, when: str) -> tuple[bool, str]:
    """Return whether the model has the least RMSE of some methods, and a sentence about it.

    Examples
    --------
    >>> verdict(pd.DataFrame({"rmse": [5.0, 4.0]}, ["model", "profile"]), "a day ahead")
    (False, 'A day ahead, the baseline “profile” beats the model: its RMSE is 4 against 5.')
    """
    own, others = scores["rmse"]["model"], scores["rmse"].drop("model")
    name, best, when = others.idxmin(), others.min(), when.capitalize()
    if own < best:
        return True, (
            f"{when}, the model beats every baseline: its RMSE is {figure(own)} against "
            f"{figure(best)} for the best of them, “{name}”."
        )
    return False, (
        f"{when}, the baseline “{name}” {'beats' if best < own else 'equals'} the model: its RMSE "
        f"is {figure(best)} against {figure(own)}."
    )


def what_was_read(analysis: Analysis, given: pd.DataFrame) -> Iterator[str]:
    """Describe the counts, of which `given` are all that the file had."""
    y, network = analysis.y, analysis.recipe.network
    flows = flows_in_words(analysis.recipe.flows) if analysis.recipe.names_flows else "counts"
    zone = getattr(y.index, "tz", None)
    yield (
        f"{len(given):,} rows of {flows}, from {span(given.index)}"
        + (f", {duration(1, analysis.step)} apart" if _has_fixed_step(analysis) else "")
        + (f", in the time zone {zone}." if zone else ".")
    )
    links = "one-way links" if network.is_directed() else "links"
    if network.size():
        yield f"{len(network):,} stations and {network.size():,} {links}."
    else:
        yield f"{y.shape[1]:,} series, with no links between them."
    missing = int(y.isna().to_numpy().sum())
    yield (
        f"Missing values, which are not taken as 0: {missing:,} of {y.size:,}."
        if missing
        else "No value is missing."
    )
    if len(y) < len(given):
        yield f"Only the {len(y):,} rows from {span(y.index)} were used."


def _has_fixed_step(analysis: Analysis) -> bool:
    return duration(1, analysis.step) != "one row"


def what_was_chosen(analysis: Analysis) -> Iterator[str]:
    """Describe the model."""
    recipe = analysis.recipe
    yield f"{season_found(analysis.model)}."
    if recipe.holidays is not None:
        yield "The holidays that were given count as days off."
    elif dates := days_off(analysis.y):
        shown = ", ".join(dates[-_MOST_DATES:])
        if len(dates) > _MOST_DATES:
            shown += f", and {len(dates) - _MOST_DATES:,} before those"
        yield f"No --holidays were given. Days that look like Sundays count as such: {shown}."
    elif analysis.step is not None and analysis.step <= _UNITS["a day"]:
        yield "No --holidays were given, so any in the counts may show as anomalies."
    yield f"The values follow a {recipe.family} law" + (
        ", as some are not whole counts." if recipe.family == "normal" else "."
    )
    yield (
        "The forecasts follow the counts of earlier rows (memory)."
        if recipe.memory
        else "The model has no memory of earlier rows, as it predicted better without."
    )
    trials = "; ".join(f"{name}: {score:.3f}" for name, score in analysis.trials.items())
    yield f"Log scores on a trial of a few series, before the held-out rows: {trials}."
    if recipe.network.size():
        yield (
            f"Each segment has {recipe.states} levels of traffic, and is corrected at radius "
            f"{recipe.radius}" + ("." if recipe.radius else ", as a larger one would be too slow.")
        )
    else:
        yield f"Each series moves between {recipe.states} hidden levels."
    if len(recipe.flows) == 1 and recipe.network.size():
        yield "With one flow, only the total of a station's segments is seen, and not their shares."
    for name in recipe.known:
        yield (
            f"The {name} that you gave multiplies the means."
            if name == "exposure"
            else "The effects of the covariates were learnt."
        )
