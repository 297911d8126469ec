"""Estimate each column's mean by time of day and day of the week, from few days.

A coarse estimate is refined in turn: the shape of a whole flow, then the column's own, then that of
the kind of day, then that of the weekday. Each step multiplies by a smoothed and shrunk ratio of
the counts to the estimate so far, with the smoothing that best predicts a day that is left out.
Arrays are (days, phases, columns).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import scipy

from .profiles import circular_kernel
from .serial_products import dot

_PULLS = (0.5, 3.0, 15.0, 75.0, 400.0)
"""Pseudo-counts that draw a ratio toward 1."""

_PULL_DAYS = (0.0, 1.0, 5.0)
"""Pseudo-days that do the same. Large counts need them, since days differ by more than noise."""

_SAMPLE, _CHUNK = 40_000, 1 << 16
"""About how many cells choose the smoothing, and how many are worked on at a time."""

_FLOOR = 1e-9


class Smoothing(NamedTuple):
    """The width in rows of a Gaussian kernel, and the pull toward a ratio of 1."""

    width: float
    counts: float
    days: float


class _Folds(NamedTuple):
    """Profiles to estimate: the weekday of each, and the days (folds, k) that it leaves out."""

    weekdays: np.ndarray
    without: np.ndarray


class DayProfiles:
    """Profiles, fitted to the total and the exposure in each cell.

    Parameters
    ----------
    totals, exposure : (days, phases, columns), in counts.
    weekdays : (days,) from 0 to 6, or all 0 where there is no week.
    flows : (columns,) equal for the columns that share a shape.
    clocked : whether weekday 0 is a Monday.

    Attributes
    ----------
    kinds : (7,) equal for the weekdays that are alike.
    freedom : the effective number of parameters.
    """

    def __init__(
        self,
        totals: np.ndarray,
        exposure: np.ndarray,
        weekdays: np.ndarray,
        flows: np.ndarray,
        clocked: bool,
    ) -> None:
        self._totals = totals
        self._exposure = exposure
        self._weekdays = weekdays
        self._flows = np.unique(flows, return_inverse=True)[1]
        member = np.eye(self._flows.max() + 1)[self._flows]
        sizes = totals.sum(axis=(0, 1)) / np.maximum(exposure.sum(axis=(0, 1)), _FLOOR)
        self._pooled = totals @ member, (exposure * sizes) @ member
        self._each_day = _Folds(weekdays, np.arange(len(weekdays))[:, None])
        self._smoothing: dict[str, Smoothing | None] = {}
        # A sample of the columns, spread evenly from the busiest to the quietest.
        every = -(-totals.size // _SAMPLE)
        sample = np.sort(
            np.argsort(-sizes, kind="stable")[every // 2 :: every]
            if every < len(sizes)
            else sizes.argmax(keepdims=True)
        )
        self.kinds = self._choose_kinds(sample, clocked)
        # The first estimate chooses the smoothing of every step, so it is made on the sample.
        self._estimate(self._each_day, sample)
        self.freedom = 0.0

    def weekly(self, weekdays: int) -> np.ndarray:
        """Return the mean (weekdays, phases, columns) for each unit of exposure."""
        self.freedom = 0.0
        return self._in_chunks(_Folds(np.arange(weekdays), np.empty((weekdays, 0), int)))

    def held_out(self, without: np.ndarray) -> np.ndarray:
        """Return each day's means, learnt without some other days (days, k), with -1 for none."""
        return self._in_chunks(_Folds(self._weekdays, without))

    def _in_chunks(self, folds: _Folds) -> np.ndarray:
        _, phases, columns = self._totals.shape
        width = max(1, _CHUNK // (max(len(folds.weekdays), len(self._weekdays)) * phases))
        shapes = self._shapes(folds)
        parts = [np.arange(low, min(low + width, columns)) for low in range(0, columns, width)]
        return np.concatenate([self._estimate(folds, part, shapes) for part in parts], axis=2)

    def _groups(self) -> dict[str, np.ndarray]:
        """Return the group of each weekday, at each level that splits the days seen more finely."""
        levels = {"all": np.zeros(7, int), "kind": self.kinds, "weekday": np.arange(7)}
        seen = np.unique(self._weekdays)
        counts = [0, *(len(np.unique(groups[seen])) for groups in levels.values())]
        steps = zip(levels.items(), pairwise(counts), strict=True)
        return {name: groups for (name, groups), (coarser, finer) in steps if finer > coarser}

    def _shapes(self, folds: _Folds) -> list[np.ndarray]:
        """Return each flow's shape at each level of the hierarchy, after a flat one."""
        totals, exposure = self._pooled
        shapes = [np.ones((len(folds.weekdays), *totals.shape[1:]))]
        for level, groups in self._groups().items():
            top, bottom, days = self._sums(folds, groups, totals, exposure)
            shape = self._refine(
                f"flow, {level}", shapes[-1], top, bottom, days, self._pooled, folds
            )
            shapes.append(_closed_hours_filled(shape, exposure) if level == "all" else shape)
        return shapes

    def _estimate(
        self, folds: _Folds, columns: np.ndarray, shapes: Sequence[np.ndarray] | None = None
    ) -> np.ndarray:
        data = self._totals[:, :, columns], self._exposure[:, :, columns]
        shapes = [shape[:, :, self._flows[columns]] for shape in shapes or self._shapes(folds)]
        mean = shapes[0]
        for step, (level, groups) in enumerate(self._groups().items()):
            mean = mean * shapes[step + 1] / shapes[step]
            steps = f"{level}, first", f"{level}, second"
            if level != "all" and all(self._smoothing.get(name, True) is None for name in steps):
                continue
            totals, exposure, days = self._sums(folds, groups, *data)
            if level == "all":
                # Half a count keeps a column of zeros above 0, and one never observed finite.
                expected = (mean * exposure).sum(axis=1, keepdims=True)
                counted = np.maximum(totals.sum(axis=1, keepdims=True), 0.5)
                mean = mean * counted / np.where(expected > 0, expected, 0.5)
            # The second step can add sharp detail to the broad correction that the first made.
            for name in steps:
                mean = self._refine(name, mean, totals, exposure, days, data, folds)
        return mean

    def _sums(self, folds: _Folds, groups: np.ndarray, *arrays: np.ndarray) -> list[np.ndarray]:
        """Add up arrays, and then the days themselves, over each fold's group of days."""
        of_day = groups[self._weekdays]
        of_fold = groups[folds.weekdays]
        count = len(of_day)
        member = (of_day == np.arange(of_day.max(initial=of_fold.max()) + 1)[:, None]).astype(float)
        inside = (folds.without >= 0) & (of_day[folds.without] == of_fold[:, None])
        left_out = [
            (np.flatnonzero(is_inside), days[is_inside])
            for is_inside, days in zip(inside.T, folds.without.T, strict=True)
        ]
        sums = []
        for array in (*arrays, np.ones((count, 1, 1))):
            total = (member @ array.reshape(count, -1)).reshape(-1, *array.shape[1:])[of_fold]
            for chosen, days in left_out:
                total[chosen] -= array[days]
            sums.append(np.maximum(total, 0.0, out=total))
        return sums

    def _refine(
        self,
        step: str,
        mean: np.ndarray,
        totals: np.ndarray,
        exposure: np.ndarray,
        days: np.ndarray,
        data: tuple[np.ndarray, np.ndarray],
        folds: _Folds,
    ) -> np.ndarray:
        """Multiply by the smoothed ratio. On the first call the held-out days choose how."""
        expected = mean * exposure
        if step not in self._smoothing:
            self._smoothing[step] = _best_smoothing(mean, totals, expected, days, *data)
        if (smoothing := self._smoothing[step]) is None:
            return mean
        top = _around(totals, smoothing.width)
        bottom = _around(expected, smoothing.width)
        pull = smoothing.counts + bottom * (smoothing.days / np.maximum(days, 1))
        if not folds.without.size and not step.startswith("flow"):
            share = np.bincount(self._weekdays, minlength=7)[folds.weekdays, None, None]
            self.freedom += float((expected / (bottom + pull) * share / np.maximum(days, 1)).sum())
        return mean * (top + pull) / (bottom + pull)

    def _choose_kinds(self, columns: np.ndarray, clocked: bool) -> np.ndarray:
        """Return the grouping of the weekdays under which days best predict one another."""
        totals = self._totals[:, :, columns]
        exposure = self._exposure[:, :, columns]
        width = totals.shape[1] / 48  # Half an hour.
        totals = _around(totals, width)
        exposure = _around(exposure, width)
        whole = self._sums(self._each_day, np.zeros(7, int), totals, exposure)
        overall = (whole[0] + 0.5) / (whole[1] + _FLOOR)
        overall = np.where(whole[1] > _FLOOR, overall, 1.0)

        def loss(kinds: np.ndarray) -> float:
            top, bottom, _ = self._sums(self._each_day, kinds, totals, exposure)
            return _deviance(overall * (top + 3) / (overall * bottom + 3), totals, exposure)

        candidates = list(_groupings(clocked, set(self._weekdays.tolist())))
        losses = np.array([loss(kinds) for kinds in candidates])
        # Of groupings that the data cannot tell apart, the first is the more usual.
        return candidates[int(np.argmax(losses <= losses.min() + 1e-9 * abs(losses.min())))]


def _groupings(clocked: bool, seen: set[int]) -> Iterator[np.ndarray]:
    """Yield the kind of each weekday: a weekend of two days, alike or not, or of one, or none."""
    # With a clock, the first weekend to be tried begins on Saturday, which is weekday 5.
    for first in np.roll(np.arange(7), -5 if clocked else 0).tolist():
        for weekend in ((1, 1), (1, 2), (0, 1)):
            kinds = np.zeros(7, int)
            kinds[[first, (first + 1) % 7]] = weekend
            if seen & set(np.flatnonzero(kinds == 0).tolist()):
                yield kinds
    yield np.zeros(7, int)


def _best_smoothing(
    mean: np.ndarray,
    totals: np.ndarray,
    expected: np.ndarray,
    days: np.ndarray,
    held_totals: np.ndarray,
    held_exposure: np.ndarray,
) -> Smoothing | None:
    """Return the smoothing that best predicts the days left out, or None if none helps."""
    phases = mean.shape[1]
    widths = [0.0, *(0.5 * 2.0 ** np.arange(max(np.log2(phases), 0)))]
    held_expected = (mean * held_exposure).ravel()
    held_totals = held_totals.ravel()
    best = None
    least = float(held_expected.sum())
    ratio = np.empty(mean.size)
    for width in widths:
        top = _around(totals, width)
        bottom = _around(expected, width)
        one_day = bottom / np.maximum(days, 1)
        pairs = [[(side + n * one_day).ravel() for side in (top, bottom)] for n in _PULL_DAYS]
        for counts, (pseudo_days, (above, below)) in product(
            _PULLS, zip(_PULL_DAYS, pairs, strict=True)
        ):
            np.divide(np.add(above, counts, out=ratio), below + counts, out=ratio)
            loss = _deviance(ratio, held_totals, held_expected)
            if loss < least:
                best = Smoothing(width, counts, pseudo_days)
                least = loss
    return best


def _deviance(mean: np.ndarray, totals: np.ndarray, exposure: np.ndarray) -> float:
    """Return Poisson's deviance, but for a constant and a factor."""
    return dot(exposure, mean) - dot(totals, np.log(mean))


def _around(values: np.ndarray, width: float) -> np.ndarray:
    """Add up the neighbouring phases around each day's circle, weighed by a Gaussian of peak 1."""
    if width < 0.2:  # The next phase would have a weight below 4e-6.
        return values
    phases = values.shape[1]
    spectrum = scipy.fft.rfft(values, axis=1)
    spectrum *= _kernel_spectrum(phases, width)
    summed = scipy.fft.irfft(spectrum, phases, axis=1, overwrite_x=True)
    return np.maximum(summed, 0.0, out=summed)


@lru_cache(maxsize=32)
def _kernel_spectrum(phases: int, width: float) -> np.ndarray:
    return scipy.fft.rfft(circular_kernel(phases, width)).real[:, None]


def _closed_hours_filled(shape: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Give the phases that were never observed the lower of the values on either side of them."""
    for flow, seen in enumerate((exposure.sum(axis=0) > 0).T):
        if seen.any() and not seen.all():
            known = np.flatnonzero(seen)
            closed = np.flatnonzero(~seen)
            after = known.searchsorted(closed) % len(known)
            ends = shape[:, known[after], flow], shape[:, known[after - 1], flow]
            shape[:, closed, flow] = np.minimum(*ends)
    return shape
