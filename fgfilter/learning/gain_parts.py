"""Learn the parts of a model's gain in turn, before EM: covariates, seasons, then memory."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.calendars import WEEK
from ..data.observations import Observations, names_index
from ..emissions import traits
from ..emissions.laws import is_count
from ..errors import listing, warn
from ..gain.estimators import seasons
from ..gain.estimators.covariate_effects import learn_effects
from ..gain.estimators.cycles import Cycle, clock_day, daily_share, find_cycle
from ..gain.estimators.days_off import learn_holiday_effects, with_weekend
from ..gain.estimators.memory import NEIGHBOURS, Remembered, Training, learn_memory
from ..gain.holidays import Holidays, phases, splits_utc_days
from ..gain.parameters import Gain
from ..gain.public_calendars import FRIDAY
from ..gain.season import Clock, Season
from ..graphs.neighbourhoods import nearest_factors
from ..methods.engine import Engine
from ..tying import Sharing
from .request import Request
from .screening import screened

_STRONG_CYCLE = 0.5
"""The share of the variance that the time of day must explain for a warning."""

_NEGATIVE_SHARE = 0.05
"""A factor is signed if its negative values add up to more than this share of its positive ones."""


class Gained(NamedTuple):
    """What learning the gain gives to EM.

    Attributes
    ----------
    engine : the engine with its new gain.
    sequences : the rows to train on. Each row's gain uses a season learnt without its own day.
    freedom : the effective number of parameters in the gain.
    """

    engine: Engine
    sequences: list[Observations]
    freedom: float


def learn_gain(
    engine: Engine, sequences: Sequence[Observations], request: Request, sharing: Sharing
) -> Gained:
    """Estimate the parts of the gain that were asked for."""
    sequences = screened(engine, sequences, request)
    learner = _Learner(engine, sequences, request, sharing)
    if request.covariates:
        learner.learn_covariates()
    if learner.cycle is not None:
        learner.learn_holidays(learner.cycle)
        learner.learn_seasons(learner.cycle)
    gains = learner.learn_memory() if request.memory else learner.with_old_memory()
    cuts = np.cumsum([len(rows) for rows in sequences])[:-1]
    parts = zip(sequences, np.split(gains, cuts), strict=True)
    training = [replace(rows, gains=part) for rows, part in parts]
    return Gained(learner.engine, training, learner.freedom)


def warn_of_unused(engine: Engine, sequences: Sequence[Observations], request: Request) -> None:
    """Warn of holidays that cannot be used or placed, and of a strong cycle with no season."""
    gains = engine.gains
    if request.holidays and not any(clock.period == WEEK for clock in gains.clocks):
        warn(
            "The holidays have no effect, since they count as days of rest and the model has no "
            "weekly season on the clock. That needs rows with times, and season='auto' or '7D'."
        )
    holidays = gains.parameters._holidays
    in_utc = any(clock.period == WEEK and splits_utc_days(clock) for clock in gains.clocks)
    if in_utc and holidays and holidays.has_calendar and holidays.zone is None:
        warn(
            "The times are in UTC, and the holidays do not tell which time zone the place is in, "
            "so each holiday runs from midnight to midnight in UTC. Convert the times to the local "
            "zone, as in y.tz_convert('America/Chicago'), or name a region that has one zone, "
            "such as 'US-IL'."
        )
    if request.season is not None or gains.clocks or not gains.takers.any():
        return
    if clock_day(sequences) is None:
        return
    if daily_share(sequences, _deflated(engine, sequences)) > _STRONG_CYCLE:
        warn(
            "The observations have a strong daily cycle, but the model has no season, so its "
            "forecasts will take no account of the time of day. Pass season='auto'."
        )


def _deflated(engine: Engine, sequences: Sequence[Observations]) -> list[np.ndarray]:
    """Return the values of the factors that take a gain, over their covariates and exposure."""
    takers = engine.gains.takers
    deflated = []
    for rows in sequences:
        y = rows.values[:, rows.starts[:-1][takers]]
        known = engine.gains.external(rows)
        if known is not None:
            y = y / np.where(known > 0, known, np.nan)[:, takers]
        deflated.append(y)
    return deflated


class _Learner:
    """Learns one part of the gain after another. Each method replaces `engine`.

    In every array here, the sequences lie end to end.

    Attributes
    ----------
    freedom : the effective number of parameters learnt so far.
    cycle : the cycle of the seasons to learn, if there are any.
    """

    def __init__(
        self,
        engine: Engine,
        sequences: Sequence[Observations],
        request: Request,
        sharing: Sharing,
    ) -> None:
        self.engine = engine
        self.freedom = 0.0
        self._sequences = sequences
        self._request = request
        self._ties = sharing.tie
        self._takers = engine.gains.takers
        self._y = np.concatenate([rows.values[:, rows.starts[:-1]] for rows in sequences])
        self._holds_season = np.array(
            [traits.holds_season(emission) for emission in engine.model.emissions]
        )
        # A function does not say whether it observes counts, so its values must.
        others = np.flatnonzero(self._takers & ~self._holds_season)
        self._discrete = engine.emissions.discrete
        self._discrete[others] |= is_count(np.nan_to_num(self._y[:, others])).all(axis=0)
        # Only a Gaussian is known to accept a gain below 0.
        self._positive = self._discrete.copy()
        self._positive[others] |= ~(self._y[:, others] < 0).any(axis=0)
        below, above = (np.nansum(np.maximum(sign * self._y, 0), axis=0) for sign in (-1, 1))
        self._signed = below > _NEGATIVE_SHARE * above
        self._unit = np.where(self._discrete | self._signed, 1.0, _unit(self._y))
        self._learnt: list[tuple[np.ndarray, seasons.HeldOut]] = []
        self._held_out_holidays: tuple[tuple[np.ndarray, ...], np.ndarray] | None = None
        self._automatic = request.automatic
        self._kinds = np.zeros(7, dtype=int)
        self.cycle: Cycle | None = None
        if request.season is not None:
            self._choose_cycle(sharing)

    def _choose_cycle(self, sharing: Sharing) -> None:
        """Drop the seasons that are to be learnt again, and find their cycle and its weekend."""
        sequences = self._sequences
        as_given = self.engine
        self._free = self._takers & sharing.free(np.arange(len(self._takers)), "season")
        self._set_seasons(np.flatnonzero(self._free), [None] * int(self._free.sum()))
        if self._automatic:
            self.cycle = find_cycle(sequences, _deflated(as_given, sequences))
        else:
            self.cycle = Cycle.of(seasons.read_clock(self._request.season, sequences))
        if self.cycle is not None:
            self.cycle = self.cycle.local(self._holidays)
        if self._holidays and self._free.any():
            holidays = self._holidays
            if self.cycle is not None and self.cycle.clock.period == WEEK:
                values = _deflated(as_given, sequences)
                holidays = with_weekend(holidays, self.cycle, sequences, values)
            gain = self._gain._with(holidays=holidays, holiday_effects=None)
            self.engine = self.engine.with_gain(gain)

    def learn_covariates(self) -> None:
        """Estimate each factor's coefficients, given its exposure and the time of day."""
        names = self._request.covariates
        takers = self._takers
        x = np.concatenate([rows.covariates for rows in self._sequences])
        cells = np.zeros(len(x), dtype=int)
        if (cycle := self.cycle) is not None:
            cells = np.concatenate(
                [phases(cycle.clock, rows, self._holidays) for rows in self._sequences]
            )
            if cycle.weekly and cycle.day.period is not None and cycle.day.length > 1:
                # The working days from Monday to Friday share cells, so that each has enough rows.
                weekend = self._holidays.weekend if self._holidays else None
                weekday, phase = np.divmod(cells, cycle.day.length)
                working = (weekday <= FRIDAY) & ~np.isin(weekday, weekend or ())
                cells = np.where(working, 0, weekday + 1) * cycle.day.length + phase
        flows = self._request.flows[takers]
        ties = self._ties[takers]
        y = self._y[:, takers]
        offset = self._known()[:, takers]
        effects = learn_effects(names, x, y, offset, cells, flows, ties, self._signed[takers])
        factors = names_index([self.engine.model.factors[f] for f in np.flatnonzero(takers)])
        table = pd.DataFrame(effects.coefficients, factors, names_index(names))
        reference = pd.Series(effects.reference, table.columns)
        self._set_gain(Gain(table, reference, self._holidays, self._gain.seasons))
        self.freedom += effects.freedom

    def learn_holidays(self, cycle: Cycle) -> None:
        """Estimate how holidays differ from the days that they are treated as."""
        factors = np.flatnonzero(self._free & ~self._signed)
        if not (self._holidays and cycle.weekly and cycle.day.period and len(factors)):
            return
        learnt = learn_holiday_effects(
            self._holidays,
            cycle,
            self._sequences,
            [self.engine.model.factors[factor] for factor in factors],
            np.maximum(self._y[:, factors] / self._unit[factors], 0.0),
            self._known()[:, factors],
            self._ties[factors],
        )
        if learnt is not None:
            self.engine = self.engine.with_gain(self._gain._with(holiday_effects=learnt.effects))
            self._held_out_holidays = np.ix_(learnt.rows, factors), learnt.held_out
            self.freedom += learnt.freedom

    def learn_seasons(self, cycle: Cycle) -> None:
        """Estimate a profile for each factor that can take one and does not keep its own."""
        offset = self._known()
        # A season of a set period, with no memory, is one profile in which no days are pooled.
        pooled = self._free & ~self._signed & (self._automatic or bool(self._request.memory))
        groups = [(np.flatnonzero(pooled), self._by_day)]
        for pool in self.engine.emissions.pools():
            for alike in (self._positive, ~self._positive):
                chosen = self._free & ~pooled & alike
                groups.append((pool.factors[chosen[pool.factors]], self._by_period))
        for factors, estimate in groups:
            if not len(factors):
                continue
            learnt = estimate(cycle, factors, offset[:, factors])
            self._set_seasons(factors, learnt.seasons)
            self._learnt.append((factors, learnt.held_out))
            if learnt.kinds is not None:
                self._kinds = learnt.kinds
            self.freedom += learnt.freedom

    def _by_day(self, cycle: Cycle, factors: np.ndarray, offset: np.ndarray) -> seasons.Seasons:
        counts = np.maximum(self._y[:, factors] / self._unit[factors], 0.0)
        ties = self._ties[factors]
        flows = self._request.flows[factors]
        return seasons.by_day(cycle, self._sequences, self._holidays, counts, offset, ties, flows)

    def _by_period(self, cycle: Cycle, factors: np.ndarray, offset: np.ndarray) -> seasons.Seasons:
        clock = cycle.clock
        if self._automatic and len(self._y) < 2 * clock.length:
            # Fewer than two weeks can teach only a day.
            clock = cycle.day
        y = self._y[:, factors]
        ties = self._ties[factors]
        positive = bool(self._positive[factors[0]])
        return seasons.by_period(clock, self._sequences, self._holidays, y, offset, ties, positive)

    def learn_memory(self) -> np.ndarray:
        """Give the model a memory, and return the whole gain of the training rows."""
        model = self.engine.model
        gains = self._known()
        if (left_out := np.flatnonzero(self._takers & self._signed)).size:
            warn(
                f"Factor {listing(model.factors[f] for f in left_out)} gets no memory, which "
                "follows ratios and so needs values that are not negative."
            )
        if not (factors := np.flatnonzero(self._takers & ~self._signed)).size:
            return gains
        remembered = Remembered(
            [model.factors[factor] for factor in factors],
            np.unique(self._request.flows[factors], return_inverse=True)[1],
            self._unit[factors],
            nearest_factors(model.scopes, self._request.stations, factors, NEIGHBOURS),
        )
        cycles = [Cycle.of(clock).day for clock in self.engine.gains.clocks]
        day: Clock | None
        if self.cycle:
            day = self.cycle.day
        elif cycles:
            day = cycles[0]
        else:
            day = clock_day(self._sequences)
        training = Training(
            self._sequences,
            self._holidays,
            self._y[:, factors],
            lambda without: self._known(without)[:, factors],
        )
        memory, gains[:, factors], freedom = learn_memory(remembered, day, self._kinds, training)
        self.engine = self.engine.with_gain(self._gain._with(memory=memory))
        self.freedom += freedom
        return gains

    def with_old_memory(self) -> np.ndarray:
        """Return the whole gain of the training rows, with the memory that the model came with."""
        gains = self.engine.gains
        held_out = self._known()
        if gains.memory is None:
            return held_out
        known = np.split(held_out, np.cumsum([len(rows) for rows in self._sequences])[:-1])
        pairs = zip(self._sequences, known, strict=True)
        return np.concatenate(
            [gains.remembered(rows, part, gains.start())[0].gains for rows, part in pairs]
        )

    @property
    def _gain(self) -> Gain:
        return self.engine.gains.parameters

    @property
    def _holidays(self) -> Holidays | None:
        return self._gain._holidays

    def _known(self, without: Sequence[int] = (0,)) -> np.ndarray:
        """Return the gain (T, F) so far, apart from the memory.

        A new season gives each row the profile learnt without the days at some distances from it.
        """
        gains = self.engine.gains
        known = np.concatenate([gains.seasonal(rows) for rows in self._sequences])
        for factors, held_out in self._learnt:
            known[:, factors] = held_out(without)
        if self._held_out_holidays is not None:
            cells, multipliers = self._held_out_holidays
            known[cells] *= multipliers
        external = [part for part in map(gains.external, self._sequences) if part is not None]
        return known * np.concatenate(external) if external else known

    def _set_seasons(self, factors: np.ndarray, profiles: Sequence[Season | None]) -> None:
        chosen = dict(zip(factors.tolist(), profiles, strict=True))
        self.engine = replace(self.engine, emissions=self.engine.emissions.with_seasons(chosen))
        # An emission with no field for a season leaves it to the model's gain.
        old = self._gain
        names = self.engine.model.factors
        kept = old.seasons | {
            names[factor]: None if self._holds_season[factor] else season
            for factor, season in chosen.items()
        }
        left = {name: season for name, season in kept.items() if season is not None}
        if left != old.seasons:
            self._set_gain(Gain(old.coefficients, old.reference, old._holidays, left))

    def _set_gain(self, gain: Gain) -> None:
        """Replace the model's gain, but keep its exposure and its memory."""
        self.engine = self.engine.with_gain(gain._inheriting(self._gain))


def _unit(y: np.ndarray) -> np.ndarray:
    """Return what one count would stand for, if the noise from row to row were Poisson's."""
    steps = np.diff(y, axis=0)
    variance = np.nansum(steps**2, axis=0) / (2 * np.maximum((~np.isnan(steps)).sum(axis=0), 1))
    mean = np.nansum(np.abs(y), axis=0) / np.maximum((~np.isnan(y)).sum(axis=0), 1)
    unit = np.maximum(variance / np.where(mean > 0, mean, 1.0), 1e-6 * mean)
    return np.where(mean > 0, unit, 1.0)
