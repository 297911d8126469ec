"""Run every search for anomalies, and rank the episodes that they find."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from ...data.observations import Observations
from ...errors import ModelError
from ...methods.engine import Engine
from ...runtime.progress import Advance
from .episodes import Episode, departures, lasting_rows
from .left_out import left_out
from .shifts import level_shifts
from .silences import with_silences

_CERTAIN = 20.0
"""Beyond this surprise nobody doubts an episode, and only its size ranks it."""

_LONGEST = 10
"""An episode gains importance for this many times the rows in which a level counts as lasting.
Otherwise an old change would outrank everything, only for being old."""

_NUMBERS = ["observed", "expected", "score", "size"]


def ranked_episodes(
    engine: Engine, subjects: Sequence[Observations], rate: float, advance: Advance
) -> pd.DataFrame:
    """Return the table that `anomalies` describes, for rows that have no gains yet."""
    vectors = np.flatnonzero(subjects[0].widths)
    if len(vectors):
        factor = engine.model.factors[vectors[0]]
        raise ModelError(f"Factor {factor!r} observes vectors, which have no tail probability.")
    values = np.concatenate([rows.values for rows in subjects])
    units = _units(values, np.asarray(engine.emissions.discrete, dtype=bool))
    lines = [line for rows in subjects for line in _lines(engine, rows, rate, units, advance)]
    table = pd.DataFrame(lines, columns=["factor", "start", "end", *_NUMBERS, "kind"])
    table = table.astype(dict.fromkeys(_NUMBERS, float))
    log_probability = np.log(2) + log_ndtr(-table.pop("score"))
    table["probability"] = np.exp(log_probability)
    table["surprise"] = -log_probability / np.log(10)
    table["kind"] = table.pop("kind")  # This moves the column to the end.
    table["importance"] = table.pop("size") * table["surprise"].clip(upper=_CERTAIN)
    return table.sort_values("importance", ascending=False, kind="stable", ignore_index=True)


def _lines(
    engine: Engine, rows: Observations, rate: float, units: np.ndarray, advance: Advance
) -> Iterator[tuple[Any, ...]]:
    """Yield each episode of a sequence: its factor, its ends, the `_NUMBERS` and its kind."""
    longest = _LONGEST * lasting_rows(rows)
    for episode in _episodes(engine, rows, rate, advance):
        ends = rows.index[episode.start], rows.index[episode.stop - 1]
        gap = abs(episode.observed - episode.expected)
        size = gap / units[episode.factor]
        if gap and engine.emissions.discrete[episode.factor]:
            # To lose all of a thousand people is a greater event than to lose a thousand of many.
            size *= gap / max(abs(episode.observed), abs(episode.expected))
        size *= min(longest / (episode.stop - episode.start), 1.0)
        numbers = episode.observed, episode.expected, episode.score, size
        yield rows.factors[episode.factor], *ends, *numbers, episode.kind


def _episodes(engine: Engine, rows: Observations, rate: float, advance: Advance) -> list[Episode]:
    """Look for shifts of level, then for what else surprises the model, and then for silences."""
    shifts, usual = level_shifts(engine.gains, rows, rate)
    lasting = lasting_rows(rows)
    hidden = np.zeros(rows.values.shape, dtype=bool)
    for shift in shifts:
        # The model must see a long shift, to adapt to it and to find what happens during it.
        if shift.stop - shift.start < lasting or not shift.observed:
            hidden[shift.start : shift.stop, shift.factor] = True
    surprises, predicted = departures(engine, rows.hiding(hidden), rate, advance)

    of_factor = defaultdict(list)
    for shift in shifts:
        of_factor[shift.factor].append(shift)
    episodes = shifts + [
        episode
        for episode in surprises
        if not any(_repeats(episode, shift, lasting) for shift in of_factor[episode.factor])
    ]
    expected = np.where(np.isnan(usual), predicted, usual)
    episodes = with_silences(episodes, rows, expected, engine.gains.clocks, rate)
    return episodes + left_out(engine, rows, episodes)


def _repeats(episode: Episode, shift: Episode, lasting: int) -> bool:
    """Return whether an episode is only the model's view of a shift, or of the return from it."""
    # The two searches may place the same edge a few rows apart.
    margin = lasting // 12
    if episode.stop < shift.start - margin or episode.start > shift.stop + margin:
        return False
    if episode.stop - episode.start >= lasting and episode.start < shift.stop - margin:
        return episode.stop > shift.start + margin
    if _fold(episode) > 2 * _fold(shift) and episode.start > shift.start + margin:
        return False
    if (episode.observed > episode.expected) == (shift.observed > shift.expected):
        return episode.start <= shift.start + lasting
    return shift.kind != "change" and episode.stop > shift.stop - margin


def _fold(episode: Episode) -> float:
    """Return the larger of an episode's two totals over the smaller."""
    smaller, larger = sorted([episode.observed, episode.expected])
    return larger / max(smaller, 1e-12)


def _units(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the amount (F,) by which each factor's departures are divided, to compare them.

    Counts share one unit, as a person matters as much at one station as at another. Other factors
    may measure different things, so each has its own.
    """
    table = pd.DataFrame(values)
    means = table.mean()[counts]
    units = np.where(counts, means[means > 0].median(), table.std())
    return np.where(units > 0, units, 1.0)
