"""Give a model's emissions their seasons, before EM."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ..emissions.batch import Sharing
from ..emissions.season import Clock, Season, local_times, read_period
from ..emissions.sum_batch import SumBatch
from ..errors import ModelError, ObservationError, listing, warn, whole_number
from ..inference.problem import Problem
from ..observations import Observations
from ..timeline import commonest_step
from .profiles import estimate


class Seasonal(NamedTuple):
    """A problem with its seasons, the rows to train it on, and the profiles' degrees of freedom.

    Each period of those rows has the profile of the other periods. Its own profile has already
    seen its noise, and would leave the chains nothing to learn.
    """

    problem: Problem
    sequences: list[Observations]
    freedom: float


def learn_seasons(
    problem: Problem, sequences: Sequence[Observations], season: Any, sharing: Sharing
) -> Seasonal:
    """Estimate a profile for each factor that can take one and does not keep its own `fixed`."""
    check_families(problem)
    clock = _read_clock(season, sequences)
    cells = _cells(clock, sequences)
    periods = max(int(part.max()) for part in cells) // clock.length + 1
    gains, freedom = np.ones((sum(map(len, sequences)), len(sharing.tie))), 0.0
    at, batches = np.concatenate(cells), list(problem.bank.batches)
    for number, batch in enumerate(batches):
        if not isinstance(batch, SumBatch):
            continue
        own = [
            np.broadcast_to(batch.gains(rows), (len(rows), len(batch.factors)))
            for rows in sequences
        ]
        gains[:, batch.factors] = np.concatenate(own)
        factors = [f for f in batch.factors.tolist() if "season" not in sharing.fixed.get(f, ())]
        if not factors:
            continue
        y = np.concatenate([rows.values[:, rows.starts[factors]] for rows in sequences])
        ties = np.unique(sharing.tie[factors], return_inverse=True)[1]
        totals, seen = np.zeros((2, periods * clock.length, ties.max() + 1))
        np.add.at(totals, (at[:, None], ties), np.nan_to_num(y))
        np.add.at(seen, (at[:, None], ties), (~np.isnan(y)).astype(float))
        shape = periods, clock.length, -1
        found = estimate(totals.reshape(shape), seen.reshape(shape), batch.family.discrete)
        gains[:, factors] = found.others.reshape(totals.shape)[at[:, None], ties]
        seasons = [Season(profile, clock.period) for profile in found.whole.T]
        batches[number] = batch.with_seasons(
            {factor: seasons[tie] for factor, tie in zip(factors, ties, strict=True)}
        )
        freedom += found.freedom
    parts = np.split(gains, np.cumsum([len(rows) for rows in sequences])[:-1])
    training = [replace(rows, gains=part) for rows, part in zip(sequences, parts, strict=True)]
    return Seasonal(problem.with_parameters(problem.model.variables, batches), training, freedom)


def check_families(problem: Problem) -> None:
    """Warn of factors that can take no season, or raise if none can."""
    others = [batch for batch in problem.bank.batches if not isinstance(batch, SumBatch)]
    if others:
        message = (
            f"Factor {listing(problem.model.factors[f] for f in others[0].factors)} can take no "
            "season: only Gaussian, Poisson, NegativeBinomial and ZeroInflatedPoisson emissions do."
        )
        if len(others) == len(problem.bank.batches):
            raise ModelError(message)
        warn(message)


def _read_clock(season: Any, sequences: Sequence[Observations]) -> Clock:
    if isinstance(season, Integral):
        return Clock(whole_number(season, "season", 2), None)
    period = read_period(season)
    pace = commonest_step(local_times(rows.index, period) for rows in sequences)
    if pace is None:
        raise ObservationError(
            "A season needs at least two periods of data, in order of time, and no row here is "
            "later than the one before it."
        )
    if period < 2 * pace:
        raise ModelError(f"A season of {period} holds fewer than two rows, which are {pace} apart.")
    return Clock(round(period / pace), period)


def _cells(clock: Clock, sequences: Sequence[Observations]) -> list[np.ndarray]:
    """Return ``period * length + phase`` for each row. Periods begin with their sequence."""
    cells, periods, covered = [], 0, 0
    for rows in sequences:
        ticks = clock.ticks(rows)
        period = np.unique((ticks - ticks.min()) // clock.length, return_inverse=True)[1]
        cells.append((periods + period) * clock.length + ticks % clock.length)
        periods += period.max() + 1
        covered += ticks.max() - ticks.min() + 1
    if covered < 2 * clock.length:
        unit = f"{clock.length} rows" if clock.period is None else clock.period
        raise ObservationError(
            f"A season needs at least two periods of data, and these rows cover "
            f"{np.floor(100 * covered / clock.length) / 100:g} periods of {unit}. Give more rows, "
            "or a shorter season."
        )
    return cells
