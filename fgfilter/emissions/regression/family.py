"""The family of the factors that have a `StateRegression`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...data.observations import Observations
from ...data.regressors import Terms
from ...errors import ModelError
from ...runtime.coding import probabilities
from ...tying import Sharing
from ..called.family import CalledFamily
from ..families.state_regression import StateRegression
from ..family import Piece, Predictive
from ..laws import Normal
from .laws import UNIT_ROOT, Mixture, MixturePredictive, Regression, carried_back
from .least_squares import products
from .starts import first_guess


class RegressionFamily(CalledFamily):
    """Reads each factor's lags and covariates from the rows.

    A row whose lags are not all known is conditioned on: it adds nothing to the likelihood.
    A factor's entry of the statistics is a list of lists of `Products`.
    """

    interleaved = False
    _derived = ("_groups", "regressions")

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        # On its way to a cluster's worker, an emission loses the sizes of its factor's variables.
        for factor, emission in self._emissions.items():
            if not emission._sizes:
                scope = list(self.model.scopes[factor])
                vars(emission)["_sizes"] = tuple(self.model.chains.sizes[scope].tolist())

    def terms(self) -> dict[int, Terms]:
        """Return what each factor regresses on."""
        return {factor: emission._terms for factor, emission in self._emissions.items()}

    @cached_property
    def regressions(self) -> dict[int, Regression]:
        """Each factor's parameters."""
        return {factor: emission._regression for factor, emission in self._emissions.items()}

    def takers(self) -> Sequence[bool]:
        return [False] * len(self.factors)

    def regressors(self, factor: int, rows: Observations) -> np.ndarray:
        """Return one factor's regressors (T, K)."""
        order, covariates = self._emissions[factor]._terms
        if not (order or covariates):
            return np.empty((len(rows), 0))
        if rows.regressors is None or len(rows.regressors) != len(rows):
            raise ModelError(
                f"Factor {self.model.factors[factor]!r} has lags or covariates, which this call "
                "cannot give it."
            )
        return rows.regressors[:, factor, : order + len(covariates)]

    def _complete(self, factor: int, rows: Observations) -> tuple[np.ndarray, ...]:
        """Return which rows have a value and all its lags, and their regressors and values."""
        regressors = self.regressors(factor, rows)
        y = rows.values[:, rows.starts[factor]]
        complete = ~np.isnan(y + regressors @ np.zeros(regressors.shape[1]))
        return complete, regressors.compress(complete, axis=0), y[complete]

    def _cells(self, factor: int) -> slice:
        first = self._table_starts[factor]
        return slice(first, first + len(self.regressions[factor].variances))

    def log_likelihood(self, rows: Observations, tables: np.ndarray) -> None:
        for factor, regression in self.regressions.items():
            # With the rows along the last axis, NumPy's inner loops are long.
            means = regression.means(self.regressors(factor, rows)).T.copy()
            law = Normal(means, regression.variances[:, None])
            logs = law.log_density(rows.values[:, rows.starts[factor]])
            tables[:, self._cells(factor)] = np.where(np.isnan(logs), 0.0, logs).T

    def predictive_log_likelihood(self, rows: Observations, tables: np.ndarray) -> None:
        self.log_likelihood(rows, tables)
        for factor in self.regressions:
            for times, mixture in _given_mixtures(factor, rows):
                y = rows.values[times, rows.starts[factor]]
                logs = mixture.log_density(np.nan_to_num(y))
                tables[times, self._cells(factor)] = np.where(np.isnan(y)[:, None], 0.0, logs)

    def predictive(self, rows: Observations, laws: np.ndarray) -> Iterator[Predictive]:
        for factor in self.regressions:
            weights = probabilities(laws[:, self._cells(factor)])
            weights /= weights.sum(axis=1, keepdims=True)
            parts = _given_mixtures(factor, rows)
            plain = np.ones(len(rows), dtype=bool)
            for times, _ in parts:
                plain[times] = False
            means, variances = (array[plain, None] for array in self._law(factor, rows))
            parts.append((np.flatnonzero(plain), Mixture(np.ones(means.shape), means, variances)))
            yield MixturePredictive(np.array([factor]), weights, parts)

    def _law(self, factor: int, rows: Observations) -> Normal:
        """Return the laws (T, C) given the rows' own regressors.

        At the start of a sequence, the first value stands in for those before it. With no value
        to go on from, the law is that of the long run.
        """
        regression = self.regressions[factor]
        order = regression.order
        regressors = self.regressors(factor, rows)
        means = regression.offsets(regressors)
        means += carried_back(regressors[:, :order]) @ regression.lags.T
        variances = np.tile(regression.variances, (len(rows), 1))
        if (unknown := np.isnan(means[:, 0])).any():
            means[unknown], variances[unknown] = regression.long_run(regressors[unknown])
        return Normal(means, variances)

    def sample(
        self, rows: Observations, states: np.ndarray, rng: np.random.Generator
    ) -> Iterator[Piece]:
        for factor in self.regressions:
            scope = list(self.model.scopes[factor])
            sizes = tuple(self.model.chains.sizes[scope])
            cells = np.ravel_multi_index(tuple(states[:, scope].T), sizes)
            drawn = self._draw(factor, rows, cells.reshape(-1, len(rows)).T, rng)
            if not np.isfinite(drawn).all():
                raise overflow(self.model.factors[factor])
            yield np.array([factor]), drawn.T.reshape(-1, 1)

    def _draw(
        self, factor: int, rows: Observations, cells: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw values (T, n) along n paths of joint states. A draw fills in for a missing lag."""
        regression = self.regressions[factor]
        order = regression.order
        regressors = self.regressors(factor, rows)
        noise = rng.standard_normal(cells.shape)
        means, variances = (np.take_along_axis(a, cells, 1) for a in self._law(factor, rows))
        drawn = means + np.sqrt(variances) * noise
        if not order:
            return drawn

        shocks = np.take_along_axis(regression.offsets(regressors), cells, 1)
        shocks += np.sqrt(regression.variances)[cells] * noise
        missing = np.isnan(rows.values[:, rows.starts[factor]])
        mixtures = [None] * len(rows) if rows.mixtures is None else rows.mixtures[:, factor]
        coefficients = regression.lags
        with np.errstate(over="ignore", invalid="ignore"):
            for time in np.flatnonzero(np.isnan(regressors[:, :order]).any(axis=1)).tolist():
                lags = np.empty((cells.shape[1], order))
                known = True
                for lag in range(1, order + 1):
                    if lag <= time and missing[time - lag]:
                        lags[:, lag - 1] = drawn[time - lag]
                    else:
                        lags[:, lag - 1] = regressors[time, lag - 1]
                        known &= not math.isnan(regressors[time, lag - 1])
                if not known:
                    if (mixture := mixtures[time]) is not None:
                        drawn[time] = _draw_from(mixture, cells[time], rng)
                        continue
                    lags = carried_back(lags)
                    if math.isnan(lags[0, 0]):
                        continue
                drawn[time] = shocks[time] + (coefficients[cells[time]] * lags).sum(axis=1)
        return drawn

    def started(
        self, sequences: Sequence[Observations], sharing: Sharing, gains: np.ndarray | None
    ) -> Self:
        guesses: dict[int, StateRegression] = {}
        for tie in self._ties(sharing):
            self._require_alike(tie)
            self._require_same_terms(list(tie))
            parts = [self._complete(factor, rows)[1:] for factor in tie for rows in sequences]
            regressors, y = map(np.concatenate, zip(*parts, strict=True))
            if not len(y):
                self._warn_of_no_rows(next(iter(tie)))
            made: dict[int, StateRegression] = {}
            for factor in tie:
                emission = self._emissions[factor]
                if any(value is None for value in emission.parameters.values()):
                    key = id(self.model.emissions[factor])
                    if key not in made:
                        guess = first_guess(emission._regression, emission._unset, regressors, y)
                        made[key] = emission._holding(guess)
                    guesses[factor] = made[key]
        return self._with(guesses)

    def _require_same_terms(self, tie: list[int]) -> None:
        first = self._emissions[tie[0]]
        for factor in tie:
            other = self._emissions[factor]
            if other._terms != first._terms or (other._shared != first._shared).any():
                raise ModelError(
                    f"Factors {self.model.factors[tie[0]]!r} and {self.model.factors[factor]!r} "
                    "share a tie, so they need the same number of lags, the same covariates in the "
                    "same order, and single numbers for the same parameters."
                )

    def _warn_of_no_rows(self, factor: int) -> None:
        if order := self._emissions[factor]._terms.order:
            self._notes.warn(
                f"Factor {self.model.factors[factor]!r} never has {order + 1} values in a row, so "
                "nothing can be learnt of its autoregression."
            )

    def sufficient_statistics(self, rows: Observations, laws: np.ndarray) -> np.ndarray:
        statistics = {}
        for factor in self.regressions:
            complete, regressors, y = self._complete(factor, rows)
            if len(y):
                weights = probabilities(laws[:, self._cells(factor)].compress(complete, axis=0))
                statistics[factor] = [[products(regressors, y, weights)]]
        return self._entries(statistics)

    def warn_of_collapse(self) -> None:
        # This is the family's last word on a fit. The M-step itself warns of a collapse.
        self.warn_of_explosion()

    def warn_of_explosion(self) -> None:
        """Warn if the values would grow without bound during a stay in some state."""
        for factor, regression in self.regressions.items():
            if regression.order and (growth := regression.growth()).max() > 1 + UNIT_ROOT:
                chains = self.model.chains
                scope = list(self.model.scopes[factor])
                positions = np.unravel_index(growth.argmax(), tuple(chains.sizes[scope]))
                state = " and ".join(
                    f"{chains.names[variable]!r} is {chains.states(variable).tolist()[position]!r}"
                    for variable, position in zip(scope, positions, strict=True)
                )
                self._notes.warn(
                    f"The autoregression of factor {self.model.factors[factor]!r} is explosive "
                    f"while {state}: a disturbance grows by a factor of {growth.max():.5g} in each "
                    "row. Long forecasts and simulations may run away. Check the lags, or model "
                    "the differences of the series."
                )


def overflow(name: object) -> ModelError:
    """Return the error for values that have grown past the range of a float."""
    return ModelError(
        f"The autoregression of factor {name!r} is explosive, and its values overflow. Check its "
        "lags, or ask for fewer rows."
    )


def _given_mixtures(factor: int, rows: Observations) -> list[tuple[np.ndarray, Mixture]]:
    """Return the rows that bring a mixture for a factor, with those of one size stacked."""
    if rows.mixtures is None:
        return []
    mixtures = rows.mixtures[:, factor]
    by_size: dict[int, list[int]] = {}
    for time, mixture in enumerate(mixtures):
        if mixture is not None:
            by_size.setdefault(len(mixture.weights), []).append(time)
    return [
        (np.array(times), Mixture(*map(np.array, zip(*mixtures[times], strict=True))))
        for times in by_size.values()
    ]


def _draw_from(mixture: Mixture, cells: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw a value in each of some joint states."""
    bounds = mixture.weights.cumsum(axis=0)[:-1, cells]
    chosen = (rng.random(len(cells)) > bounds).sum(axis=0), cells
    return rng.normal(mixture.means[chosen], np.sqrt(mixture.variances[chosen]))
