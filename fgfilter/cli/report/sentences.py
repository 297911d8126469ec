"""Put an analysis into sentences."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from ...data.calendars import DAY, commonest_step
from ...data.wall_clock import day_starts, wall_times
from ..durations import duration
from ..findings import flows_in_words
from ..seasons import in_a_list, season_in_words, unseen_days, weekdays_in_words
from .analysis import Analysis, Recipe
from .days_off import days_of_rest, days_off

_MOST_DATES = 12

_LONGEST_STEP_WITH_WEEKDAYS = 14 * DAY
"""Rows that are further apart go by the month, so their days of the week say nothing."""

_BASELINES = {
    "last value": "repeating the latest count",
    "last period": "repeating the last cycle",
    "profile": "the average for that time",
    "profile times ratio": "the average for that time, scaled by the latest counts",
}

_DISTRIBUTIONS = {
    "negative binomial": "Counts are taken to vary more than chance arrivals would make them",
    "Poisson": "Counts are taken to vary as chance arrivals do",
    "normal": "Some values are not whole counts, so errors are taken to follow a bell curve",
}


def span(index: pd.Index) -> str:
    """Say where some rows begin and end.

    Examples
    --------
    >>> span(pd.date_range("2024-03-04", periods=48, freq="h"))
    'Mon 2024-03-04 00:00 to Tue 2024-03-05 23:00'
    """
    labels = row_labels(index)
    return f"{labels[0]} to {labels[-1]}"


def row_labels(index: pd.Index, *, in_table: bool = False) -> list[str]:
    """Name rows by the local clock, with UTC offsets where the clock repeats itself.

    In a table the weekday comes last, so that a column of dates lines up and sorts.

    Examples
    --------
    >>> row_labels(pd.date_range("2024-10-27", periods=3, freq="h", tz="Europe/London"))
    ['Sun 2024-10-27 00:00', 'Sun 2024-10-27 01:00 +0100', 'Sun 2024-10-27 01:00 +0000']
    """
    if not isinstance(index, pd.DatetimeIndex):
        return list(map(str, index))
    pattern = "%Y-%m-%d"
    if (index != day_starts(index)).any():
        pattern += " %H:%M"
    if index.second.any():
        pattern += ":%S"
    repeated = wall_times(index).duplicated(keep=False)
    labels = index.strftime(pattern).where(~repeated, index.strftime(f"{pattern} %z"))
    step = commonest_step([index])
    if step is not None and step > _LONGEST_STEP_WITH_WEEKDAYS:
        return list(labels)
    if in_table:
        return list(labels + index.strftime(" (%a)"))
    return list(index.strftime("%a ") + labels)


def by_horizon(analysis: Analysis) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the name of each horizon, and the scores of the methods at it."""
    for horizon, scores in analysis.scores.groupby(level="horizon"):
        yield f"{duration(horizon, analysis.step)} ahead", scores.droplevel("horizon")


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
    >>> scores = pd.DataFrame({"rmse": [5.0, 4.0]}, ["model", "profile"])
    >>> print(verdict(scores, "a day ahead")[1])  # doctest: +NORMALIZE_WHITESPACE
    A day ahead, a simple rule beats the model: its typical error (RMSE) is 4 against the model's 5.
    That rule is “profile”: the average for that time.
    """
    model_error = scores["rmse"]["model"]
    baselines = scores["rmse"].drop("model")
    name = baselines.idxmin()
    rule = f"“{name}”: {_BASELINES[name]}"
    model_figure = figure(model_error)
    rule_figure = figure(baselines[name])
    when = when.capitalize()
    if model_figure == rule_figure:
        return False, (
            f"{when}, a simple rule equals the model: both have a typical error (RMSE) of "
            f"{model_figure}. That rule is {rule}."
        )
    if model_error < baselines[name]:
        return True, (
            f"{when}, the model beats every simple rule: its typical error (RMSE) is "
            f"{model_figure} against {rule_figure} for the best of them. That rule is {rule}."
        )
    return False, (
        f"{when}, a simple rule beats the model: its typical error (RMSE) is {rule_figure} against "
        f"the model's {model_figure}. That rule is {rule}."
    )


def how_it_was_tested(analysis: Analysis) -> str:
    """Explain the errors that the verdicts quote."""
    held_out = span(analysis.y.index[analysis.first_held_out :])
    one_value = "one station's count" if analysis.recipe.names_flows else "one value of one series"
    if analysis.recipe.names_flows and analysis.step is not None:
        one_value += f" over {duration(1, analysis.step)}"
    return (
        f"These errors come from forecasting {held_out} with a model that had not been fitted to "
        "those counts. RMSE, the root mean square error, is how far a forecast of "
        f"{one_value} typically falls from the truth, with large misses weighing most. "
        "Lower is better."
    )


def forecast_cautions(analysis: Analysis) -> Iterator[str]:
    """Warn if the forecast reaches a day of the week that the counts do not show."""
    ahead = analysis.forecast.mean.index
    if isinstance(ahead, pd.DatetimeIndex):
        yield from unseen_days(analysis.y, among=ahead.day_of_week)


def what_was_read(analysis: Analysis, given: pd.DataFrame) -> Iterator[str]:
    """Describe the counts, of which `given` are all that the file had."""
    y = analysis.y
    recipe = analysis.recipe
    flows = flows_in_words(recipe.flows) if recipe.names_flows else "counts"
    sentence = f"{len(given):,} rows of {flows}, from {span(given.index)}"
    if analysis.step is not None:
        sentence += f", {duration(1, analysis.step)} apart"
    if zone := getattr(y.index, "tz", None):
        sentence += f", in the time zone {zone}"
    yield f"{sentence}."

    if links := recipe.network.size():
        kind = "one-way link" if recipe.network.is_directed() else "link"
        yield f"{len(recipe.network):,} stations and {links:,} {kind}{'s' * (links > 1)}."
    elif y.shape[1] > 1:
        yield f"{y.shape[1]:,} series, with no links between them."
    else:
        yield "One series."

    if missing := int(y.isna().to_numpy().sum()):
        yield f"Missing values: {missing:,} of {y.size:,}. They are taken as unknown, not as 0."
    else:
        yield "No value is missing."
    if len(y) < len(given):
        yield f"Only the {len(y):,} rows from {span(y.index)} were used."


def what_was_chosen(analysis: Analysis) -> Iterator[str]:
    """Describe the model."""
    recipe = analysis.recipe
    yield season_in_words(analysis.model, analysis.y)
    yield from unseen_days(analysis.y)
    yield from _holidays(analysis)
    yield f"{_DISTRIBUTIONS[recipe.family]} (a {recipe.family} distribution)."
    if recipe.memory:
        yield (
            "When recent counts run above or below the usual, the forecast carries some of that "
            "forward (memory)."
        )
    else:
        yield "Recent counts are not carried forward (no memory), as forecasts were better without."
    trials = "; ".join(f"{name}: {score:.3f}" for name, score in analysis.trials.items())
    yield (
        "These choices won a trial on a few series, which left out the counts of the final test. "
        f"Its log scores, of which the highest is best, were: {trials}."
    )
    yield from _hidden_states(recipe)
    if "exposure" in recipe.known:
        yield "Expected counts are in proportion to the exposure that you gave."
    if "covariates" in recipe.known:
        yield "The effect of each covariate that you gave was learnt from the counts."


def _holidays(analysis: Analysis) -> Iterator[str]:
    if analysis.recipe.holidays is not None:
        yield "The holidays that you gave are treated as days off, like a weekend."
    elif dates := days_off(analysis.y):
        shown = [f"{pd.Timestamp(date):%a} {date}" for date in dates[-_MOST_DATES:]]
        if len(dates) > _MOST_DATES:
            shown.append(f"{len(dates) - _MOST_DATES:,} before those")
        yield (
            "No holidays were given (--holidays). Working days whose counts look like a day of "
            f"rest ({weekdays_in_words(days_of_rest(analysis.y))} here) are treated as holidays: "
            f"{in_a_list(shown)}. The forecast knows of no holiday ahead."
        )
    elif analysis.step is not None and analysis.step <= DAY:
        yield (
            "No holidays were given (--holidays), so a past holiday may be listed as an anomaly, "
            "and one ahead is forecast as an ordinary day."
        )


def _hidden_states(recipe: Recipe) -> Iterator[str]:
    levels = f"one of {recipe.states} hidden states, from quieter to busier than expected"
    if not recipe.network.size():
        yield f"At each time, each series is in {levels}."
        return
    yield (
        f"At each time, each segment between two stations is in {levels}. A state is inferred "
        "from the stations' counts, and is not a number of passengers."
    )
    if recipe.radius:
        yield (
            "A segment's state is judged from the counts at its two ends and at the stations "
            f"around them (radius {recipe.radius})."
        )
    else:
        yield (
            "A segment's state is judged from the counts at its two ends alone (radius 0), as "
            "looking further would be too slow on this network."
        )
    if len(recipe.flows) == 1:
        yield (
            f"With {flows_in_words(recipe.flows)} alone, the counts show how busy a station's "
            "segments are together, and not which of them is the busy one."
        )
