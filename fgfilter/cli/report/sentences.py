"""Put an analysis into sentences."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from ..findings import flows_in_words, season_found
from .analysis import Analysis
from .days_off import days_off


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
    clock = " %H:%M" * bool((index != index.normalize()).any()) + ":%S" * bool(index.second.any())
    return list(index.strftime(f"%Y-%m-%d{clock}"))


def by_horizon(analysis: Analysis) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the name of each horizon, and the scores of the methods at it."""
    for horizon, scores in analysis.scores.groupby(level="horizon"):
        rows = "one row" if horizon == 1 else f"{horizon:,} rows"
        yield f"{'a day' if horizon == analysis.day else rows} ahead", scores.droplevel("horizon")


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
            f"{when}, the model beats every baseline: its RMSE is {own:.4g} against {best:.4g} for "
            f"the best of them, “{name}”."
        )
    return False, (
        f"{when}, the baseline “{name}” {'beats' if best < own else 'equals'} the model: its RMSE "
        f"is {best:.4g} against {own:.4g}."
    )


def what_was_read(analysis: Analysis, given: pd.DataFrame) -> Iterator[str]:
    """Describe the counts, of which `given` are all that the file had."""
    y, network = analysis.y, analysis.recipe.network
    flows = flows_in_words(analysis.recipe.flows)
    zone = getattr(y.index, "tz", None)
    yield (
        f"{len(given):,} rows of {flows}, from {span(given.index)}"
        + (f", {analysis.day:,} to a day" if analysis.day else "")
        + (f", in the time zone {zone}." if zone else ".")
    )
    links = "one-way links" if network.is_directed() else "links"
    yield f"{len(network):,} stations and {network.size():,} {links}."
    missing = int(y.isna().to_numpy().sum())
    yield (
        f"Missing values, which are not taken as 0: {missing:,} of {y.size:,}."
        if missing
        else "No value is missing."
    )
    if len(y) < len(given):
        yield f"Only the {len(y):,} rows from {span(y.index)} were used."


def what_was_chosen(analysis: Analysis) -> Iterator[str]:
    """Describe the model."""
    recipe = analysis.recipe
    yield f"{season_found(analysis.model)}."
    if recipe.holidays is not None:
        yield "The holidays that were given count as Sundays."
    elif found := days_off(analysis.y):
        dates = ", ".join(found)
        yield f"No --holidays were given. Days that look like Sundays count as such: {dates}."
    else:
        yield "No --holidays were given, so any in the counts may show as anomalies."
    yield f"The values follow a {recipe.family} law" + (
        ", as some are not whole counts." if recipe.family == "normal" else "."
    )
    yield (
        "The forecasts follow the counts of earlier rows and days (memory)."
        if recipe.memory
        else "The model has no memory of earlier rows and days, as it predicted better without."
    )
    trials = "; ".join(f"{name}: {score:.3f}" for name, score in analysis.trials.items())
    yield f"Log scores on a trial around the busiest station, before the held-out rows: {trials}."
    yield (
        f"Each segment has {recipe.states} levels of traffic, and is corrected at radius "
        f"{recipe.radius}" + ("." if recipe.radius else ", as a larger one would be too slow.")
    )
    if len(recipe.flows) == 1 and recipe.network.size():
        yield "With one flow, only the total of a station's segments is seen, and not their shares."
    for name in recipe.known:
        yield (
            f"The {name} that you gave multiplies the means."
            if name == "exposure"
            else "The effects of the covariates were learnt."
        )
