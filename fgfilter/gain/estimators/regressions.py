"""Learn the regressions of the memory, one stage after another."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..memory.past import Origins, Times, Totals
from ..memory.regressions import (
    RESIDUAL_ROWS,
    Regressions,
    last_residuals,
    noise,
    residuals,
    shifted,
    with_totals,
)
from .ridge import FOLDS, count_regression, neighbour_regressions
from .seasons import HeldOut

_PSEUDO_COUNT = 30.0
"""What is added to both sides of a ratio of counts, so that small counts say little."""

_OWN_WINDOWS, _NETWORK_WINDOWS = (1, 2, 4, 8, 16, 32, 64, 128), (1, 3, 12)
"""The numbers of latest rows that stage 2 totals: of the factor itself, and of whole flows."""

_CELLS, _LEAST_ROWS = 100_000, 600
"""A regression has few coefficients, so it takes a sample of rows: this many values or rows."""

_LAGS = {1: 3, 2: 6, 7: 10}
"""The days back that are looked at, and the days of data that each needs."""

_CHUNK = 1 << 14
"""About how many values are worked on at a time, which keeps them in the cache."""


@dataclass
class _Rows:
    """The training rows that hold any count, with the sequences laid end to end.

    Attributes
    ----------
    counts : (T, F), with NaN for what is missing.
    days : (T,) the number of each row's day.
    folds : (T,) the fold in which each row is held out. A day's rows share one.
    totals, origins : all that is remembered, and how much of it each row is predicted from.
    """

    counts: np.ndarray
    days: np.ndarray
    folds: np.ndarray
    totals: Totals
    origins: Origins

    def each(self, function: Callable[[Origins], np.ndarray]) -> np.ndarray:
        """Return a function of the one-step origins (T, F), a chunk of rows at a time."""
        values = np.empty(self.counts.shape)
        length = max(_CHUNK // self.counts.shape[1], 16)
        for low in range(0, len(values), length):
            part = slice(low, low + length)
            values[part] = function(self.origins.at(part))
        return values

    def sample(self, share: float = 1.0) -> np.ndarray:
        """Return some rows, in order of their folds."""
        count = max(int(share * _CELLS) // self.counts.shape[1], _LEAST_ROWS)
        rows = np.sort(np.random.default_rng(0).permutation(len(self.counts))[:count])
        return rows[np.argsort(self.folds[rows], kind="stable")]


def untrained(flow: np.ndarray, neighbours: np.ndarray, day: int | None, rows: int) -> Regressions:
    """Return regressions whose windows suit the day and the rows, with every coefficient 0."""
    day_windows = []
    if day is not None:
        # An earlier day is read at the same row, within half an hour of it, and within three hours.
        widths = sorted({0, round(day / 48), round(day / 8)})
        for lag, least in _LAGS.items():
            if rows >= least * day:
                day_windows += [(lag * day, width, 0) for width in widths[(lag == 2) :]]
                day_windows.append((lag * day, widths[-1], 1))
    longest = max((day or 0) // 2, 16)
    flows = int(flow.max()) + 1
    recent_windows = [(length, 0) for length in _OWN_WINDOWS if length <= longest]
    recent_windows += [(length, whose) for length in _NETWORK_WINDOWS for whose in (1, 2)[:flows]]
    return Regressions(
        flow=flow,
        pseudo_count=_PSEUDO_COUNT,
        day_windows=np.array(day_windows, dtype=int).reshape(-1, 3),
        day_weights=np.zeros((flows, len(day_windows))),
        recent_windows=np.array(recent_windows),
        recent_weights=np.zeros((flows, len(recent_windows))),
        neighbours=neighbours,
        neighbour_weights=np.zeros((len(flow), RESIDUAL_ROWS, neighbours.shape[1])),
    )


def learn_regressions(
    regressions: Regressions,
    counts: np.ndarray,
    times: Times,
    day: int,
    calendar: np.ndarray,
    calendar_without: HeldOut,
) -> tuple[Regressions, np.ndarray]:
    """Return the regressions with their coefficients, and their two forecasts (T, F, 2).

    Parameters
    ----------
    counts : (T, F) of the rows that hold any, with the sequences end to end.
    day : the rows that are held out together.
    calendar : (T, F) the counts expected, by a season learnt without each row's own day.
    calendar_without : gives the same, without the days at some distances.
    """
    totals = Totals.empty(counts.shape[1], len(counts) + 1, len(counts) + 1).with_rows(times)
    # Data of about a day or less is cut into shorter stretches to hold out.
    stretch = day if len(counts) > day else -(-len(counts) // 3)
    folds = np.unique(times.ticks // stretch, return_inverse=True)[1] % FOLDS
    rows = _Rows(counts, times.ticks // day, folds, totals, totals.origins(times, 1))

    regressions, after_days = _earlier_days(regressions, rows, day, calendar, calendar_without)
    regressions, after_rows = _recent_rows(regressions, rows, after_days)
    regressions, whole = _neighbours(regressions, rows, after_rows)
    return regressions, np.stack([after_days, whole], axis=-1)


def _regress(
    regressions: Regressions,
    rows: _Rows,
    at: np.ndarray,
    ratios: np.ndarray,
    expected: np.ndarray,
    subsets: Sequence[np.ndarray],
) -> np.ndarray:
    """Return each flow's coefficients (G, K), from the ratios (K, n, F) of some rows."""
    weight = ~np.isnan(rows.counts[at])
    y = np.nan_to_num(rows.counts[at])
    # A day that the season fits badly, such as a festival, must not decide the coefficients.
    days = np.unique(rows.days[at], return_inverse=True)[1]
    errors = (weight * (y - expected[at]) ** 2 / (expected[at] + 1)).sum(axis=1)
    misfit = (np.bincount(days, errors) + 1) / (np.bincount(days, weight.sum(axis=1)) + 1)
    weight = weight * np.minimum(np.median(misfit) / misfit, 1)[days, None] ** 2
    y = y * weight
    offset = expected[at] * weight
    coefficients = [
        count_regression(ratios[:, :, flow], y[:, flow], offset[:, flow], rows.folds[at], subsets)
        for flow in regressions.flows.T.astype(bool)
    ]
    return np.array(coefficients)


def _earlier_days(
    regressions: Regressions, rows: _Rows, day: int, calendar: np.ndarray, calendar_without: HeldOut
) -> tuple[Regressions, np.ndarray]:
    """Learn stage 1, and return the rows' new expectation.

    In use, the season has seen neither the day to predict nor those that it looks back at. So both
    are compared here with a season that is learnt without them all. Otherwise each day's noise
    would reach the other through the season, and cancel what they have in common.
    """
    windows = regressions.day_windows
    if not len(windows):
        return regressions, calendar
    backs = np.unique(windows[:, 0])
    lags = np.append(0, backs // day)
    totals_by_lag = [
        rows.totals._replace(
            days=with_totals(rows.totals.days, rows.counts, calendar_without(lag - lags))
        )
        for lag in lags[1:]
    ]

    def ratios(origins: Origins) -> np.ndarray:
        parts = [
            regressions.day_ratios(totals, origins, windows[windows[:, 0] == back])
            for back, totals in zip(backs, totals_by_lag, strict=True)
        ]
        return np.concatenate(parts)

    at = rows.sample()
    unseen = calendar_without((-lags).tolist())
    subsets = [windows[:, 2] == 0, windows[:, 2] >= 0]
    weights = _regress(regressions, rows, at, ratios(rows.origins.at(at)), unseen, subsets)
    if not weights.any():
        return regressions, calendar
    correction = rows.each(lambda origins: regressions.correction(ratios(origins), weights))
    return replace(regressions, day_weights=weights), unseen * correction


def _recent_rows(
    regressions: Regressions, rows: _Rows, expected: np.ndarray
) -> tuple[Regressions, np.ndarray]:
    """Learn stage 2, and return the rows' new expectation."""
    totals = rows.totals._replace(recent=with_totals(rows.totals.recent, rows.counts, expected))
    at = rows.sample(0.5)
    origins = rows.origins.at(at)
    ratios = regressions.recent_ratios(totals, origins) * (origins.gaps == 1)[:, None]
    whose = regressions.recent_windows[:, 1]
    weights = _regress(regressions, rows, at, ratios, expected, [whose == 0, whose >= 0])
    learnt = replace(regressions, recent_weights=weights)
    return learnt, expected * rows.each(lambda origins: learnt.recent_correction(totals, origins))


def _neighbours(
    regressions: Regressions, rows: _Rows, expected: np.ndarray
) -> tuple[Regressions, np.ndarray]:
    """Learn stage 3, and return the rows' new expectation."""
    left = residuals(rows.counts, expected)
    totals = rows.totals._replace(residuals=rows.totals.residuals.extended(left))
    earlier = last_residuals(totals, rows.origins)
    importance = (noise(expected) ** 2).mean(axis=0)
    weights, predicted = neighbour_regressions(
        earlier, regressions.neighbours, left, rows.folds, importance
    )
    return replace(regressions, neighbour_weights=weights), shifted(expected, predicted)
