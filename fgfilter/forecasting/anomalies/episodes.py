"""Search a sequence for the stretches in which a factor's values were unlike their predictions.

One-step residuals are independent if the model is right, so they decide where an alarm is raised.
But they cannot tell how long it lasts: the hidden states and the memory soon expect the new level,
and are surprised again when it ends. So each episode is hidden from the model, with the rows that
follow it, and is measured against what the model then expects.
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import replace
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from ...data.calendars import DAY, commonest_step
from ...data.observations import Observations
from ...data.timeline import times_of
from ...methods.engine import Engine
from ...runtime.progress import Advance
from ..residuals import Residuals, residuals

_WINDOWS = (np.ones(1), 1 / np.arange(1, 7), np.ones(9))
"""Weights for sums of residuals, to match a spike, a step that the model learns to expect, and a
change in counts so small that they prove nothing one at a time."""

_USUAL = 1.5
"""A row lengthens an episode only by as much as its residual exceeds this."""

_ORDINARY_ROWS = 6
"""An episode is over after this many rows that are as predicted. Quiet rows count as fractions."""

_SUSPECT = 3.0
"""A score that raises no alarm, but may be the start of an episode whose end does."""

_LASTING_DAYS = 3
_LASTING_ROWS = 12
"""A level has lasted once it has held for both of these."""

_MOST_ROUNDS = 8
_TRIAL_ROWS = 12


class Episode(NamedTuple):
    """Rows `start` to `stop` of a factor, their totals, and how unlikely they are as a z-score."""

    factor: int
    start: int
    stop: int
    kind: Literal["high", "low", "change", "silent"]
    observed: float
    expected: float
    score: float


class _Alarm(NamedTuple):
    """Rows `start` to `stop` of a factor, and the signed score that drew attention to them."""

    factor: int
    start: int
    stop: int
    score: float

    @property
    def cells(self) -> tuple[slice, int]:
        return slice(self.start, self.stop), self.factor

    @property
    def reach(self) -> int:
        """The row up to which values are hidden, to see whether the episode goes on."""
        return self.stop + 3 * (self.stop - self.start) + 3

    @property
    def reach_back(self) -> int:
        """The earliest row to which the episode may grow in one round."""
        return max(self.start - (self.stop - self.start) - 3, 0)

    def widened(self) -> _Alarm:
        """Return the rows of all the windows that overlap these."""
        margin = max(map(len, _WINDOWS)) - 1
        return self._replace(start=max(self.start - margin, 0), stop=self.stop + margin)


def departures(
    engine: Engine, rows: Observations, rate: float, advance: Advance
) -> tuple[list[Episode], np.ndarray]:
    """Return the episodes among the observed values, and the predictions (T, F) without them."""
    limit = -ndtri(rate / (2 * len(_WINDOWS)))
    episodes, expected = _search(engine, rows, limit, advance)

    # A long episode is hidden whole, and so is all that happens during it. To find that, the
    # model is told of the new level, as an exposure, and the search is made once more.
    lasting = lasting_rows(rows)
    shifts = [
        episode
        for episode in episodes
        if episode.stop - episode.start >= lasting
        and min(episode.observed, episode.expected) > 0
        and engine.gains.takers[episode.factor]
    ]
    if not shifts:
        return episodes, expected
    exposure = np.ones(rows.values.shape) * (1.0 if rows.exposure is None else rows.exposure)
    interior = np.zeros(rows.values.shape, dtype=bool)
    for shift in shifts:
        cells = slice(shift.start, shift.stop), shift.factor
        exposure[cells] *= _median_ratio(rows.values[cells], expected[cells])
        # The first and last rows are the shift's own coming and going.
        last = shift.stop if shift.kind == "change" else shift.stop - 1
        interior[shift.start + 1 : last, shift.factor] = True
    within, _ = _search(engine, replace(rows, exposure=exposure), limit, advance)
    episodes += [one for one in within if interior[one.start : one.stop, one.factor].all()]
    return episodes, expected


def _search(
    engine: Engine, rows: Observations, limit: float, advance: Advance
) -> tuple[list[Episode], np.ndarray]:
    """Raise alarms, find how far each one reaches, and keep those that then pass the limit."""
    one_step = residuals(engine, rows)
    advance(1)
    alarms = _alarms(one_step.z, limit)
    if not alarms:
        return [], one_step.expected
    alarms = sorted(alarms + _onsets(alarms, _alarms(one_step.z, _SUSPECT)))
    hidden = np.zeros(rows.values.shape, dtype=bool)
    for _ in range(_MOST_ROUNDS):
        wanted = _mask([alarm._replace(stop=alarm.reach) for alarm in alarms], hidden.shape)
        if not (wanted & ~hidden).any():
            break
        hidden = wanted
        before = [alarm._replace(start=alarm.reach_back) for alarm in alarms]
        unseen = residuals(engine, rows, hidden, _mask(before, hidden.shape))
        alarms = _measured(alarms, unseen, _row_weights(rows.values, unseen.expected))
        advance(1)

    # With the episodes alone hidden, an alarm that only echoed an earlier episode has no support.
    hidden = _mask(alarms, hidden.shape)
    final = residuals(engine, rows, hidden, _mask([a.widened() for a in alarms], hidden.shape))
    correlations = _correlations(engine, rows.hiding(hidden))
    advance(2)
    lasting = lasting_rows(rows)
    episodes = []
    for alarm in alarms:
        score = _score(alarm, final, correlations[alarm.factor])
        if score <= limit:
            episodes += _swallowed(alarm, rows, one_step, limit)
            continue
        values = rows.values[alarm.cells]
        seen = ~np.isnan(values)
        observed = values[seen].sum()
        expected = final.expected[alarm.cells][seen].sum()
        episode = Episode(*alarm[:3], "high", observed, expected, score)
        if alarm.stop - alarm.start >= lasting and not _returned(alarm, rows, unseen, lasting):
            episode = episode._replace(kind="change")
        elif alarm.score < 0:
            episode = episode._replace(kind="low")
        episodes.append(episode)
    return episodes, final.expected


def _swallowed(
    alarm: _Alarm, rows: Observations, one_step: Residuals, limit: float
) -> list[Episode]:
    """Return the spikes the other way that a false alarm had grown over, and so had hidden."""
    scores = -np.sign(alarm.score) * one_step.z[alarm.cells]
    kind: Literal["high", "low"] = "high" if alarm.score < 0 else "low"
    episodes = []
    for row in (alarm.start + np.flatnonzero(scores > limit)).tolist():
        cell = row, alarm.factor
        numbers = rows.values[cell], one_step.expected[cell], abs(one_step.z[cell])
        episodes.append(Episode(alarm.factor, row, row + 1, kind, *numbers))
    return episodes


def _mask(alarms: list[_Alarm], shape: tuple[int, ...]) -> np.ndarray:
    mask = np.zeros(shape, dtype=bool)
    for alarm in alarms:
        mask[alarm.cells] = True
    return mask


def _window_scores(z: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the standard normal score of each window of residuals, by its first row."""
    return sliding_window_view(z, len(weights), axis=0) @ (weights / np.linalg.norm(weights))


def _alarms(z: np.ndarray, limit: float) -> list[_Alarm]:
    """Return the windows whose residuals pass a limit. Of those that overlap, the worst is kept."""
    windows = []
    for weights in (window for window in _WINDOWS if len(window) <= len(z)):
        scores = _window_scores(z, weights)
        windows += [
            _Alarm(factor, start, start + len(weights), scores[start, factor])
            for start, factor in np.argwhere(np.abs(scores) > limit).tolist()
        ]
    taken = np.zeros(z.shape, dtype=bool)
    kept = []
    for window in sorted(windows, key=lambda alarm: -abs(alarm.score)):
        if not taken[window.cells].any():
            taken[window.cells] = True
            kept.append(window)
    return sorted(kept)


def _onsets(alarms: list[_Alarm], suspects: list[_Alarm]) -> list[_Alarm]:
    """Return, for each alarm, the worst opposite suspect since the factor's alarm before it.

    A rare state can explain away the start of a disruption, so that only its end raises an alarm.
    Both lists are sorted.
    """
    onsets = []
    for before, alarm in pairwise([_Alarm(-1, 0, 0, 0.0), *alarms]):
        since = before.stop if before.factor == alarm.factor else 0
        first, last = (bisect_left(suspects, (alarm.factor, row)) for row in (since, alarm.start))
        opposite = [one for one in suspects[first:last] if one.score * alarm.score < 0]
        if opposite:
            onsets.append(max(opposite, key=lambda one: abs(one.score)))
    return onsets


def _row_weights(values: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return how much an ordinary value (T, F) says that an episode is over, from 0.1 to 1.

    A night says little, as a closure and a crowd both leave it much as it always is.
    """
    usual = np.maximum(np.abs(expected).mean(axis=0), 1e-300)
    weights = np.clip(np.minimum(np.fmax(values, expected), usual) / usual, 0.1, 1.0)
    # Where values can be negative, one that is near 0 is not a quiet one.
    return np.where((values < 0).any(axis=0), 1.0, weights)


def _measured(alarms: list[_Alarm], unseen: Residuals, weights: np.ndarray) -> list[_Alarm]:
    """Give each alarm the rows that best fit it, now that the model has not seen them.

    An alarm is dropped if an earlier episode covers it, or if it was only the return to normal.
    """
    kept: list[_Alarm] = []
    for alarm in alarms:
        before = kept[-1] if kept and kept[-1].factor == alarm.factor else None
        earliest = max(before.stop if before else 0, alarm.reach_back)
        if before and alarm.stop <= before.stop:
            if before.score * alarm.score > 0:
                kept[-1] = before._replace(score=max(before.score, alarm.score, key=abs))
            continue
        cells = slice(earliest, alarm.reach), alarm.factor
        excess = np.sign(alarm.score) * unseen.z[cells] - _USUAL * unseen.evidence[cells]
        # One wild row must neither end an episode nor join it to a distant one.
        excess = np.clip(excess, -2 * _USUAL, 2 * _USUAL)
        excess = np.where(excess < 0, excess * weights[cells], excess)
        core = slice(max(alarm.start - earliest, 0), alarm.stop - earliest)
        if excess[core].max() <= 0:
            continue
        # The first row that stands out anchors the episode, so that its start is never lost.
        anchor = core.start + int(np.argmax(excess[core] >= excess[core].max() / 2))
        start = earliest + anchor - _extent(excess[anchor::-1]) + 1
        stop = earliest + anchor + _extent(excess[anchor:])
        if before and before.score * alarm.score > 0 and before.stop == start:
            score = max(before.score, alarm.score, key=abs)
            kept[-1] = before._replace(stop=stop, score=score)
        else:
            kept.append(alarm._replace(start=start, stop=stop))
    return kept


def best_run(excess: np.ndarray, patience: float) -> int:
    """Return how many rows from the first add up to the most, before they lose `patience`."""
    totals = np.cumsum(excess)
    lost = np.maximum.accumulate(totals) - totals > patience
    return int(np.argmax(totals[: np.argmax(lost)] if lost.any() else totals)) + 1


def _extent(excess: np.ndarray) -> int:
    """Return how many rows, from the first on, belong to an episode."""
    totals = np.cumsum(excess)
    best = best_run(excess, _ORDINARY_ROWS * _USUAL) - 1
    # A last row that adds less than half as much as the others is likelier to be chance.
    margin = totals[best] / (best + 1) / 2
    return int(np.argmax(totals >= totals[best] - margin)) + 1


def _score(alarm: _Alarm, final: Residuals, correlation: float) -> float:
    """Return the z-score of an episode's rows together, or of its alarm if that is greater."""
    sign = np.sign(alarm.score)
    count = max(final.evidence[alarm.cells].sum(), 1.0)
    spread = np.sqrt(count * (1 + (count - 1) * correlation))
    together = sign * final.z[alarm.cells].sum() / spread

    around = sign * final.z[alarm.widened().cells]
    support = max(_window_scores(around, w).max() for w in _WINDOWS if len(w) <= len(around))
    return float(max(together, min(abs(alarm.score), support)))


def rows_per_day(rows: Observations) -> int:
    """Return the whole rows in a day. Rows without times are taken as hours."""
    times = times_of(rows.index)
    step = None if times is None else commonest_step([times])
    return 24 if step is None else int(DAY / step)


def lasting_rows(rows: Observations) -> int:
    """Return the rows for which a level must hold to be more than a passing disruption."""
    return max(_LASTING_DAYS * rows_per_day(rows), _LASTING_ROWS)


def _returned(alarm: _Alarm, rows: Observations, unseen: Residuals, lasting: int) -> bool:
    """Return whether the values after an episode are nearer to the old level than to the new."""
    after = slice(alarm.stop, alarm.stop + lasting), alarm.factor
    weights = _row_weights(rows.values[:, [alarm.factor]], unseen.expected[:, [alarm.factor]])
    if (weights[after[0], 0] * unseen.evidence[after]).sum() < _ORDINARY_ROWS / 2:
        return False

    def departure(cells: tuple[slice, int]) -> float:
        errors = rows.values[cells] - unseen.expected[cells]
        size = np.abs(unseen.expected[cells][~np.isnan(errors)]).sum()
        return float(np.sign(alarm.score) * np.nansum(errors) / max(size, 1e-12))

    return departure(after) < departure(alarm.cells) / 2


def _median_ratio(values: np.ndarray, expected: np.ndarray) -> float:
    """Return the ratio of values to predictions that half of the predicted total lies below."""
    usable = (values > 0) & (expected > 0)
    if not usable.any():
        return 1.0
    ratios = values[usable] / expected[usable]
    order = np.argsort(ratios)
    shares = np.cumsum(expected[usable][order])
    return float(ratios[order][np.searchsorted(shares, shares[-1] / 2)])


def _correlations(engine: Engine, rows: Observations) -> np.ndarray:
    """Return how alike each factor's residuals are (F,) within a stretch that is hidden.

    They share the error of the state that they are all predicted from, so n of them say less than
    n independent ones would. This is measured by hiding ordinary stretches, a few at a time.
    """
    length, count = rows.values.shape
    stretch = np.arange(length) // _TRIAL_ROWS
    hidden = (stretch[:, None] + np.arange(count)) % 5 == 4
    z = np.clip(residuals(engine, rows, hidden).z, -3, 3)
    starts = np.arange(0, length, _TRIAL_ROWS)
    squares = np.sum(z**2, axis=0)
    products = (np.sum(np.add.reduceat(z, starts) ** 2, axis=0) - squares) / (_TRIAL_ROWS - 1)
    # One made-up stretch of equal residuals keeps a short sequence on the cautious side.
    return np.clip((products + _TRIAL_ROWS) / (squares + _TRIAL_ROWS), 0.0, 1.0)
