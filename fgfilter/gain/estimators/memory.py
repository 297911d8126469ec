"""Learn the memory of a gain: its regressions, and then the weights of its blend."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data.observations import Observations
from ...runtime.background import slices
from ..holidays import Holidays
from ..memory.blend import SECONDS_IN_A_DAY, YEAR, Blend, horizons_of
from ..memory.members import MEMBERS, Rows, cap_leaps
from ..memory.memory import Memory, as_counts, times_of_rows
from ..memory.past import NEVER, Times
from ..memory.weighing import Weights
from ..season import Clock
from .regressions import learn_regressions, untrained
from .seasons import SEQUENCE_GAP, HeldOut

NEIGHBOURS = 32
"""How many factors nearby the regressions read."""

_ROWS_WITHOUT_CLOCK = 48
"""The rows that the regressions hold out together, where the data shows no day."""


class Remembered(NamedTuple):
    """The factors that get a memory, as `Memory` and `Regressions` describe them."""

    factors: Sequence[Hashable]
    flow: np.ndarray
    unit: np.ndarray
    neighbours: np.ndarray


class Training(NamedTuple):
    """The rows that a memory learns from.

    Attributes
    ----------
    y : (T, F) the values of all the sequences, end to end.
    known_without : gives the rest of the gain (T, F), with the seasons learnt without some days.
    """

    sequences: Sequence[Observations]
    holidays: Holidays | None
    y: np.ndarray
    known_without: HeldOut


def learn_memory(
    remembered: Remembered, day: Clock | None, kinds: np.ndarray, training: Training
) -> tuple[Memory, np.ndarray, float]:
    """Return a memory, the gains (T, F) of the training rows, and its number of parameters.

    Each of those gains comes from weights that have seen only the rows before it.
    """
    clock = day or Clock(1, None)
    times = [times_of_rows(rows, clock, kinds, training.holidays) for rows in training.sequences]
    cuts = np.cumsum([len(rows) for rows in training.sequences])[:-1]
    known = np.maximum(training.known_without([0]), 0.0)
    counts = np.array(as_counts(training.y, remembered.unit), order="C")
    typical = _typical(counts, known)
    calendar = np.ascontiguousarray(known * typical)
    size = np.where(calendar.any(axis=0), calendar.mean(axis=0), typical)
    for sequence in zip(np.split(counts, cuts), np.split(calendar, cuts), strict=True):
        cap_leaps(*sequence, size, np.zeros(len(size)))

    regressions = untrained(remembered.flow, remembered.neighbours, day and day.length, len(counts))
    regressed = np.stack([calendar, calendar], axis=-1)
    seen = ~np.isnan(counts).all(axis=1)
    if seen.any():
        stretch = day.length if day else _ROWS_WITHOUT_CLOCK
        regressions, regressed[seen] = learn_regressions(
            regressions,
            counts[seen],
            _joined(times, SEQUENCE_GAP * stretch).at(seen),
            stretch,
            calendar[seen],
            lambda days: np.maximum(training.known_without(days)[seen], 0.0) * typical,
        )

    horizons = horizons_of(clock.length)
    blend = Blend(
        regressions=regressions,
        day=clock.length,
        has_week=day is not None,
        days_per_slot=_days_per_slot(times),
        size=size,
        scale=np.ones((len(horizons), len(size))),
        horizons=horizons,
        variances=np.zeros((len(horizons), len(size))),
        weights=Weights.equal(len(horizons)),
    )
    parts = (np.split(table, cuts) for table in (counts, calendar, regressed))
    sequences = [blend.rows(*sequence) for sequence in zip(*parts, times, strict=True)]
    blend, means = _learn_weights(blend, sequences)
    blend = replace(
        blend,
        trained_rows=max(map(len, training.sequences)),
        trained_until=max(int(part.seconds.max()) for part in times),
    )

    coefficients = (regressions.day_weights, regressions.recent_weights, blend.weights.shares[0])
    freedom = sum(map(np.count_nonzero, coefficients)) - 1
    memory = Memory(remembered.factors, remembered.unit, typical, clock, kinds, blend)
    return memory, means / typical, float(freedom)


def _learn_weights(blend: Blend, sequences: Sequence[Rows]) -> tuple[Blend, np.ndarray]:
    """Run a blend over some sequences. Return it as they leave it, and its forecasts (T, F)."""
    means = []
    spread = np.zeros((*blend.variances.shape, 2))
    # The variances are those of all the training rows.
    settings = blend.settings._replace(spread_decay=1.0)
    cost = blend.variances.size * MEMBERS**2
    for rows in sequences:
        # Every past starts with the blend's own weights, which the kernel updates in place.
        past = blend.start(1)
        for low, high in slices(len(rows.counts), cost):
            part = Rows(*(array[low:high] for array in rows))
            means.append(blend.run(settings, past, part, 1, part.regressed).mean)
        spread += past.record.spread
    variances = _variances(spread, blend.regressions.flows)
    return replace(blend, variances=variances), np.concatenate(means)


def _variances(spread: np.ndarray, flows: np.ndarray) -> np.ndarray:
    """Return the blend's relative variance (H, F), which never falls with the horizon."""
    variances = np.maximum(spread[..., 0] / (spread[..., 1] + 1), 0.0)
    extra = variances - variances[0]
    # One factor's estimate of the rise is noisy, so it is averaged with the mean of its flow.
    of_flow = extra @ flows / flows.sum(axis=0) @ flows.T
    return variances[0] + np.maximum.accumulate((extra + of_flow) / 2, axis=0)


def _days_per_slot(times: Sequence[Times]) -> int:
    """Return the days from one row to the next, at least 1, or 0 if no sequence spans a year."""
    longest = max((part.seconds for part in times), key=np.ptp)
    if np.ptp(longest) < YEAR * SECONDS_IN_A_DAY or (longest == NEVER).any():
        return 0
    return max(round(np.median(np.diff(longest)) / SECONDS_IN_A_DAY), 1)


def _typical(counts: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return each factor's counts for each unit of gain. One never seen is like the others."""
    exposure = (known * ~np.isnan(counts)).sum(axis=0)
    seen = exposure > 0
    typical = np.maximum(np.nansum(counts, axis=0), 0.5) / np.where(seen, exposure, 1.0)
    return np.where(seen, typical, np.median(typical[seen]) if seen.any() else 1.0)


def _joined(times: Sequence[Times], gap: int) -> Times:
    """Join the sequences' times, so far apart that none remembers another."""
    joined = Times(*map(np.concatenate, zip(*times, strict=True)))
    return joined._replace(
        positions=_end_to_end([part.positions for part in times], gap),
        ticks=_end_to_end([part.ticks for part in times], gap),
    )


def _end_to_end(parts: Sequence[np.ndarray], gap: int) -> np.ndarray:
    """Shift each part by a multiple of `gap`, which is whole days, so it keeps its time of day."""
    joined = []
    end = 0
    for part in parts:
        joined.append(part - part.min() // gap * gap + end)
        end = (joined[-1].max() // gap + 2) * gap
    return np.concatenate(joined)
