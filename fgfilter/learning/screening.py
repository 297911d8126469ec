"""Keep dropouts and gross outliers from what `fit` learns."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral

import numpy as np

from ..data.observations import Observations
from ..data.timeline import times_of
from ..errors import warn
from ..gain.estimators.cycles import Cycle, clock_day, find_cycle
from ..gain.estimators.outliers import Calendar, find_bad_values, runs
from ..gain.holidays import phases
from ..gain.season import Clock
from ..methods.engine import Engine
from .request import Request

_NAMED_FACTORS = 5
_NAMED_RUNS = 3
"""The warning names this many factors for each kind of bad value, and this many runs of each."""

_EXPLAINED = 0.25
"""A covariate explains a factor's odd values if they fill this share of the rows that it marks."""


def screened(
    engine: Engine, sequences: Sequence[Observations], request: Request
) -> Sequence[Observations]:
    """Return the sequences with their dropouts and gross outliers hidden, and warn of those.

    Only a fit for forecasting is screened. In any other, the states may be there to explain them.
    """
    if not (request.automatic or request.memory):
        return sequences
    dropouts, outliers = bad_values(engine, sequences, request.season)
    if not (dropouts.any() or outliers.any()):
        return sequences
    warn(_message(sequences, dropouts, outliers))
    hidden = _by_sequence(dropouts | outliers, sequences)
    return [rows.hiding(mask) for rows, mask in zip(sequences, hidden, strict=True)]


def bad_values(
    engine: Engine, sequences: Sequence[Observations], season: object = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return masks (T, F) of the dropouts and of the gross outliers, with sequences end to end."""
    gains = engine.gains
    takers = gains.takers
    y = np.concatenate([rows.values[:, rows.starts[:-1][takers]] for rows in sequences])
    exposure = np.broadcast_to(1.0, y.shape)
    if external := [part for part in map(gains.external, sequences) if part is not None]:
        exposure = np.concatenate(external)[:, takers]

    cycle = _cycle(sequences, y, exposure, season)
    if cycle is not None:
        cycle = cycle.local(gains.parameters._holidays)
    calendar = _calendar(engine, sequences, cycle)
    dropouts = np.zeros((len(y), len(takers)), dtype=bool)
    outliers = np.zeros(dropouts.shape, dtype=bool)
    dropouts[:, takers], outliers[:, takers] = find_bad_values(y, exposure, calendar)
    if gains.covariates:
        covariates = np.concatenate([rows.covariates for rows in sequences])
        return _unexplained_by(covariates, dropouts), _unexplained_by(covariates, outliers)
    return dropouts, outliers


def _by_sequence(table: np.ndarray, sequences: Sequence[Observations]) -> list[np.ndarray]:
    return np.split(table, np.cumsum([len(rows) for rows in sequences])[:-1])


def _cycle(
    sequences: Sequence[Observations], y: np.ndarray, exposure: np.ndarray, season: object
) -> Cycle | None:
    """Return the cycle in which a value finds its peers."""
    if (day := clock_day(sequences)) is not None:
        return Cycle(day, weekly=True)
    if isinstance(season, Integral) and int(season) > 1:
        return Cycle(Clock(int(season), None), weekly=False)
    if all(times_of(rows.index) is not None for rows in sequences):
        # Rows are more than a day apart. Their neighbours are better peers than other years are.
        return None
    rates = y / np.where(exposure > 0, exposure, np.nan)
    return find_cycle(sequences, _by_sequence(rates, sequences))


def _calendar(engine: Engine, sequences: Sequence[Observations], cycle: Cycle | None) -> Calendar:
    sequence = np.repeat(np.arange(len(sequences)), [len(rows) for rows in sequences])
    if cycle is None:
        zeros = np.zeros(len(sequence), dtype=int)
        return Calendar(sequence, None, zeros, zeros, zeros.astype(bool))
    clock = cycle.clock
    ticks = np.concatenate([clock.ticks(rows) for rows in sequences])
    weekday, phase = np.divmod(ticks % clock.length, cycle.day.length)
    holidays = engine.gains.parameters._holidays
    declared = np.concatenate([phases(clock, rows, holidays) for rows in sequences])
    day = None
    if cycle.weekly:
        new_day = (np.diff(ticks // cycle.day.length) != 0) | (np.diff(sequence) != 0)
        day = np.concatenate([[0], np.cumsum(new_day)])
    return Calendar(sequence, day, phase, weekday, declared != ticks % clock.length)


def _unexplained_by(covariates: np.ndarray, bad: np.ndarray) -> np.ndarray:
    """Return a mask (T, F) without the values that a covariate marks, as one for strikes would."""
    kept = bad.copy()
    for marked in (covariates != np.median(covariates, axis=0)).T:
        if 0 < marked.mean() < 0.5:
            kept[np.ix_(marked, bad[marked].mean(axis=0) >= _EXPLAINED)] = False
    return kept


def _message(sequences: Sequence[Observations], dropouts: np.ndarray, outliers: np.ndarray) -> str:
    sentences = [f"fit left out {_values((dropouts | outliers).sum())} that cannot be usual."]
    for kind, mask in (("Gross outliers", outliers), ("Dropouts", dropouts)):
        numbers = mask.sum(axis=0)
        worst = np.argsort(-numbers, kind="stable")[: np.count_nonzero(numbers)]
        named = [_describe(sequences, factor, mask[:, factor]) for factor in worst[:_NAMED_FACTORS]]
        if len(worst) > len(named):
            rest = worst[len(named) :]
            named.append(f"and {_values(numbers[rest].sum())} of {len(rest)} more factor(s)")
        if named:
            sentences.append(f"{kind}: {'; '.join(named)}.")
    sentences.append(
        "They still count as anomalies. If they are errors, set them to NaN. If they have a known "
        "cause, give it as holidays, exposure or a covariate."
    )
    return " ".join(sentences)


def _describe(sequences: Sequence[Observations], factor: int, bad: np.ndarray) -> str:
    """Name a factor, the number of its bad values, and the times of their longest runs."""
    masks = _by_sequence(bad, sequences)
    spans = [(number, *span) for number, mask in enumerate(masks) for span in runs(mask)]
    longest = sorted(spans, key=lambda span: span[1] - span[2])[:_NAMED_RUNS]
    times = []
    for number, start, stop in sorted(longest):
        index = sequences[number].index
        text = f"at {index[start]}"
        if stop - start > 1:
            text = f"from {index[start]} to {index[stop - 1]}"
        if len(sequences) > 1:
            text += f" in sequence {number}"
        times.append(text)
    if len(spans) > len(longest):
        times.append(f"and {len(spans) - len(longest)} more time(s)")
    return f"{sequences[0].factors[factor]!r}, {_values(bad.sum())} {', '.join(times)}"


def _values(number: int) -> str:
    return "1 value" if number == 1 else f"{number:,} values"
