"""Multiply the parts of a model's gain together, for some rows."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..chains.chains import Chains
from ..data.calendars import WEEK
from ..data.covariates import read_covariates, read_exposure
from ..data.levels import source_columns
from ..data.observations import Observations
from ..data.regressors import Regressors, Terms
from ..errors import ModelError, ObservationError, listing, warn
from .holidays import phases
from .memory.past import Past
from .parameters import Gain
from .season import Clock, Season

_CELLS = 1 << 14
"""The memory works through this many values at a time, which keeps them in the cache."""

_LARGEST_EFFECT = 20.0
"""The logarithm of the most that covariates may multiply or divide a mean by."""

_NOTHING = Gain()


class Gains:
    """The gain of every factor of a model: season, times covariates, times exposure, times memory.

    Parameters
    ----------
    factors : the names of the model's factors.
    seasons : the season that each factor's emission holds, or None. `parameters` has the others.
    takers : (F,) whether each factor's emission can take a gain.
    discrete : (F,) whether each observes counts.
    parameters : the rest of the gain. Anything but a `Gain` is an attribute of the user's own.
    chains : the model's chains, whose covariates come in the same table.
    terms : the lags and covariates of each factor that regresses.

    Attributes
    ----------
    regressors : gives rows the lags and covariates of the factors that regress.
    """

    def __init__(
        self,
        factors: Sequence[Hashable],
        seasons: Sequence[Season | None],
        takers: np.ndarray,
        discrete: np.ndarray,
        parameters: object,
        chains: Chains,
        terms: dict[int, Terms],
    ) -> None:
        self._chains = chains
        self.regressors = Regressors(terms)
        self.factors = factors
        self.takers = takers
        self._discrete = discrete
        self.parameters = parameters if isinstance(parameters, Gain) else _NOTHING
        alike: dict[Clock, dict[int, np.ndarray]] = {}
        if kept := self.parameters._seasons:
            seasons = [
                season or (kept.get(name) if takes else None)
                for name, season, takes in zip(factors, seasons, takers, strict=True)
            ]
        for factor, season in enumerate(seasons):
            if season is not None:
                alike.setdefault(season._clock, {})[factor] = season.profile
        self._profiles = {
            clock: (np.array(list(members)), np.column_stack(list(members.values())))
            for clock, members in alike.items()
        }
        self.covariates: list[Hashable] = list(self.parameters._reference.index)
        self._coefficients = self.parameters._table(factors) if self.covariates else None
        self.memory = self.parameters._memory
        self._remembered = np.arange(0)
        if self.memory is not None:
            known = set(self.memory.factors)
            self._remembered = np.flatnonzero(takers & [name in known for name in factors])
            names = [factors[at] for at in self._remembered.tolist()]
            if names != list(self.memory.factors):
                self.memory = self.memory.of(names) if names else None

    @cached_property
    def coefficient_names(self) -> list[Hashable]:
        """The covariates of the gain, and then those of the transitions and the regressions."""
        names = [*self.covariates, *self._chains.covariates, *self.regressors.covariates]
        return list(dict.fromkeys(names))

    @cached_property
    def needs(self) -> list[Hashable]:
        """The columns that a table of covariates must have."""
        return source_columns(self.coefficient_names)

    @property
    def clocks(self) -> list[Clock]:
        """The cycles of the seasons."""
        return list(self._profiles)

    @cached_property
    def pace(self) -> pd.Timedelta | None:
        """The time between rows that the gain expects, if it follows the clock."""
        clocks = [*self._profiles, *([self.memory.day] if self.memory else [])]
        return min((clock.pace for clock in clocks if clock.pace is not None), default=None)

    def with_memory_of(self, other: Gains) -> Gains:
        """Return these gains with the memory of a model whose past they are to carry on from."""
        gains = copy.copy(self)
        place = {name: at for at, name in enumerate(self.factors)}
        names = other.memory.factors if other.memory else ()
        vars(gains).pop("pace", None)
        gains.memory = other.memory
        gains._remembered = np.array([place.get(name, -1) for name in names], dtype=int)
        return gains

    def with_inputs(self, rows: Observations, covariates: Any, exposure: Any) -> Observations:
        """Return rows with their covariates and exposure, checked against what the model needs."""
        if (needs := self.needs) and covariates is None:
            raise ObservationError(
                f"The model needs the covariates {listing(needs)} from {rows.row_name(0)} on. "
                "Pass covariates=."
            )
        if covariates is not None and not needs:
            warn("The model has no coefficients, so the covariates are ignored. Pass them to fit.")
        if self.covariates:
            rows = replace(rows, covariates=read_covariates(covariates, self.covariates, rows))
        if self._chains.covariates:
            rows = replace(rows, drivers=self._chains.read_covariates(covariates, rows))
        rows = self.regressors.read(rows, covariates)
        if exposure is not None:
            return replace(rows, exposure=self.read_exposure(exposure, rows))
        if self.parameters.exposure:
            raise ObservationError(
                "The model was fitted with an exposure, so its rates are for each unit of that. "
                f"Pass exposure= from {rows.row_name(0)} on."
            )
        return rows

    def read_exposure(self, given: Any, rows: Observations) -> np.ndarray:
        """Return the exposure (T, F) of some rows, or raise if a factor cannot take its own."""
        exposure = read_exposure(given, rows)
        for factor in np.flatnonzero(~self.takers & (exposure != 1).any(axis=0))[:1]:
            raise ModelError(
                f"Factor {self.factors[factor]!r} has an exposure, but its emission takes no gain. "
                "Give a table with a column for each factor that does."
            )
        # The values of a Dask array are checked by the filter, where they lie.
        if isinstance(rows.values, np.ndarray) and not exposure.all():
            counted = (rows.values[:, rows.starts[:-1]] > 0) & self._discrete
            for row, factor in np.argwhere(counted & (exposure == 0))[:1]:
                raise ObservationError(
                    f"The exposure is 0 in {rows.place(row, factor)}, but the count there is not. "
                    "Correct the exposure, or mark the count as missing."
                )
        return exposure

    def seasonal(self, rows: Observations) -> np.ndarray:
        """Return the seasons' multipliers (T, F), with the effects of holidays."""
        gains = np.ones((len(rows), len(self.factors)))
        holidays = self.parameters._holidays
        effects = self.parameters._holiday_effects
        for clock, (members, profiles) in self._profiles.items():
            gains[:, members] = profiles[phases(clock, rows, holidays)]
            if holidays and effects and clock.period == WEEK:
                names = [self.factors[member] for member in members.tolist()]
                marked, multipliers = effects.of(clock, rows, holidays, names)
                gains[np.ix_(marked, members)] *= multipliers
        return gains

    def external(self, rows: Observations) -> np.ndarray | None:
        """Return the effect of the covariates times the exposure (T, F), if there are any."""
        if self._coefficients is None or rows.covariates is None:
            return rows.exposure
        centred = rows.covariates - self.parameters._reference.to_numpy()
        logs = centred @ self._coefficients.T * self.takers
        for row, factor in np.argwhere(np.abs(logs) > _LARGEST_EFFECT)[:1]:
            name = self.covariates[np.abs(centred[row] * self._coefficients[factor]).argmax()]
            warn(
                f"Covariate {name!r} in {rows.row_name(row)} would change a mean by a factor of "
                f"more than e^{_LARGEST_EFFECT:g}, and is held there. Check its value and its unit."
            )
        effects = np.exp(np.clip(logs, -_LARGEST_EFFECT, _LARGEST_EFFECT))
        return effects if rows.exposure is None else effects * rows.exposure

    def known(self, rows: Observations) -> np.ndarray | None:
        """Return the part of the gain (T, F) that needs no observation, or None if it is all 1."""
        external = self.external(rows)
        if not self._profiles:
            return external
        return self.seasonal(rows) if external is None else self.seasonal(rows) * external

    def start(self, horizon: int = 1) -> Past | None:
        """Return what the memory knows before the first row."""
        return None if self.memory is None else self.memory.start(horizon)

    def apply(self, rows: Observations, horizon: int = 1) -> Observations:
        """Return a whole sequence with its gains, each made from `horizon` rows before."""
        # Values may have been hidden since the lags were read.
        rows = self.regressors.with_lags(rows)
        return self.follow(rows, self.start(horizon), horizon)[0]

    def follow(
        self, rows: Observations, past: Past | None, horizon: int = 1
    ) -> tuple[Observations, Past | None]:
        """Return the next rows of a sequence with their gains, and the past after them."""
        return self.remembered(rows, self.known(rows), past, horizon)

    def remembered(
        self, rows: Observations, known: np.ndarray | None, past: Past | None, horizon: int = 1
    ) -> tuple[Observations, Past | None]:
        """Do as `follow` does, given the part of the gain that needs no observation."""
        if self.memory is None or past is None:
            return rows if known is rows.gains else replace(rows, gains=known), past
        gains, variances = self._with_spare_column(len(rows), known)
        members = self._remembered
        times = self.memory.times(rows, self.parameters._holidays)
        length = max(_CELLS // len(members), 16)
        for first in range(0, len(rows), length):
            part = slice(first, first + length)
            y = rows.values[part][:, rows.starts[:-1][members]]
            expected, past = self.memory.follow(
                past, y, gains[part, members], times.at(part), horizon
            )
            gains[part, members], variances[part, members] = expected
        return replace(rows, gains=gains[:, :-1], gain_variances=variances[:, :-1]), past

    def draw_in_turn(
        self, rows: Observations, draw: Callable[[int, Observations], Observations]
    ) -> Iterator[Observations]:
        """Yield each row as ``draw(number, row)`` fills it, with a gain from those before."""
        assert self.memory is not None
        gains = self._with_spare_column(len(rows), self.known(rows))[0]
        members = self._remembered
        times = self.memory.times(rows, self.parameters._holidays)
        unseen = np.full((1, len(members)), np.nan)
        past = self.memory.start()
        for number in range(len(rows)):
            part = slice(number, number + 1)
            known = gains[part, members]
            gains[part, members] = self.memory.follow(past, unseen, known, times.at(part))[0].mean
            drawn = draw(number, replace(rows.rows(part), gains=gains[part, :-1]))
            y = drawn.values[:, drawn.starts[:-1][members]]
            past = self.memory.follow(past, y, known, times.at(part))[1]
            yield drawn

    def _with_spare_column(
        self, length: int, known: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return gains and variances (T, F + 1) for the memory to write to.

        A factor that the memory has and a scenario lacks is numbered -1, and so takes the last.
        """
        gains = np.ones((length, len(self.factors) + 1))
        if known is not None:
            gains[:, :-1] = known
        return gains, np.zeros(gains.shape)
