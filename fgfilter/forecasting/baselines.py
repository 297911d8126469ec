"""The simple forecasts that an analyst would otherwise use, to judge a model by."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from ..data.observations import Observations
from ..emissions.laws import Count, Law, Normal
from ..gain.estimators import seasons
from ..gain.estimators.cycles import Cycle, find_cycle
from ..gain.holidays import phases
from ..gain.product import Gains
from ..gain.season import Clock

_WEIGHTS = (1.0, 0.5, 0.2, 0.05, 0.01)
"""The weights of the latest row that are tried in a moving ratio."""

_POWERS = (0.25, 0.5, 0.75, 1.0)
"""The powers of that ratio that are tried: how much of it is applied."""

_DISPERSIONS = 2.0 ** np.arange(-3, 13)
"""The dispersions that are tried for a baseline's negative binomial law."""

_SAMPLE = 200_000
"""About how many values choose the weight and the power. A tenth as many choose a dispersion."""


class Baselines:
    """Forecasts of the columns of some rows. They learn only from the rows before `start`."""

    def __init__(self, rows: Observations, start: int, gains: Gains) -> None:
        self._rows = rows
        self._y = rows.values
        self._start = start
        before = rows.rows(slice(start))
        self._signed = (before.values < 0).any(axis=0)
        self._cycle = find_cycle([before], [before.values])
        if self._cycle is None and gains.clocks and start >= 2 * gains.clocks[0].length:
            self._cycle = Cycle.of(gains.clocks[0])
        if self._cycle is not None:
            self._cycle = self._cycle.local(gains.parameters._holidays)
        self._profile = self._learn_profile(before, gains)
        self._sample = np.s_[:start, :: -(-before.values.size // _SAMPLE)]

    def means(self, horizon: int) -> Iterator[tuple[str, np.ndarray]]:
        """Yield each method's name, and its forecast (T, C) of each row from `horizon` before."""
        last = self._or_profile(pd.DataFrame(self._y).ffill().shift(horizon).to_numpy())
        yield "last value", last
        cycle = self._cycle
        yield "last period", last if cycle is None else self._last_period(cycle, horizon)
        yield "profile", self._profile
        yield "profile times ratio", self._with_ratio(horizon)

    def law(self, mean: np.ndarray, columns: np.ndarray, counts: bool) -> Law:
        """Return a law for some columns from `start` on, as wide as the method's earlier errors."""
        y = self._y[: self._start, columns]
        earlier = mean[: self._start, columns]
        later = mean[self._start :, columns]
        seen = ~np.isnan(y)
        if not counts:
            variance = np.nansum((y - earlier) ** 2, axis=0) / np.maximum(seen.sum(axis=0), 1)
            return Normal(later, np.where(variance > 0, variance, 1.0))
        # A mean of 0 would rule out other counts. Use the mean count after forecasts near 0.
        quiet = seen & (earlier < 0.5)
        least = np.minimum((np.where(quiet, y, 0).sum(axis=0) + 0.5) / (quiet.sum(axis=0) + 1), 0.5)
        earlier, later = (np.where(part > 0, part, least) for part in (earlier, later))
        # An odd stride cannot keep in step with the usual, even, number of columns.
        every = max(1, 10 * y.size // _SAMPLE) | 1
        y = y[seen][::every]
        earlier = earlier[seen][::every]
        return Count(later, max(_DISPERSIONS, key=lambda k: Count(earlier, k).log_density(y).sum()))

    def _learn_profile(self, before: Observations, gains: Gains) -> np.ndarray:
        """Return the mean at each row. For a row before `start`, it leaves out the row's day."""
        y = before.values
        holidays = gains.parameters._holidays
        shape = np.ones(self._y.shape)
        counted = ~np.isnan(y)
        for signed in np.unique(self._signed).tolist() if self._cycle else ():
            assert self._cycle is not None
            columns = np.flatnonzero(self._signed == signed)
            data = [before], holidays, y[:, columns], np.ones((len(y), len(columns))), columns
            if signed:
                learnt = seasons.by_period(self._period(self._cycle, 2), *data, False)
            else:
                learnt = seasons.by_day(
                    self._cycle, *data, np.zeros(len(columns), dtype=int), screened=False
                )
            clock = learnt.seasons[0]._clock
            profiles = np.column_stack([season.profile for season in learnt.seasons])
            shape[:, columns] = profiles[phases(clock, self._rows, holidays)]
            shape[: len(y), columns] = learnt.held_out([0])
            counted[:, columns] &= learnt.in_service
        weight = np.where(self._signed, shape[: len(y)], 1.0) * counted
        total = (weight * shape[: len(y)]).sum(axis=0)
        return shape * np.nansum(weight * y, axis=0) / np.where(total > 0, total, 1.0)

    def _period(self, cycle: Cycle, times: int) -> Clock:
        """Return the week if the rows before `start` span it so many times, and else the day."""
        span = np.ptp(cycle.day.ticks(self._rows)[: self._start]) + 1
        return cycle.clock if span >= times * cycle.clock.length else cycle.day

    def _last_period(self, cycle: Cycle, horizon: int) -> np.ndarray:
        """Return the latest value at the same phase that is known `horizon` rows before."""
        clock = self._period(cycle, 1)
        phase = clock.ticks(self._rows) % clock.length
        rows = np.arange(len(self._y))
        latest = pd.DataFrame(self._y).groupby(phase).ffill().to_numpy()
        # Rows are sorted by phase and then by time, so one search finds each row's source.
        order = np.argsort(phase, kind="stable")
        keys = phase * len(rows) + rows
        source = order[keys[order].searchsorted(keys - horizon, "right") - 1]
        known = (phase[source] == phase) & (source <= rows - horizon)
        return self._or_profile(np.where(known[:, None], latest[source], np.nan))

    def _with_ratio(self, horizon: int) -> np.ndarray:
        def ratio(part: tuple[slice, slice], weight: float) -> np.ndarray:
            y = self._y[part]
            profile = self._profile[part]
            pair = (np.where(np.isnan(y), np.nan, np.abs(values)) for values in (y, profile))
            top, bottom = (pd.DataFrame(a).ewm(alpha=weight).mean().shift(horizon) for a in pair)
            # A tenth of the usual value steadies the ratio at night.
            steady = 0.1 * np.abs(self._profile[: self._start, part[1]]).mean(axis=0) + 1e-12
            return ((top + steady) / (bottom + steady)).fillna(1.0).to_numpy()

        y = self._y[self._sample]
        profile = self._profile[self._sample]
        ratios = {weight: ratio(self._sample, weight) for weight in _WEIGHTS}
        weight, power = min(
            product(_WEIGHTS, _POWERS),
            key=lambda trial: np.nansum((y - profile * ratios[trial[0]] ** trial[1]) ** 2),
        )
        return self._profile * ratio(np.s_[:, :], weight) ** power

    def _or_profile(self, values: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(values), self._profile, values)
