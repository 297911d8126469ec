"""The Poisson family in which each joint state has a rate of its own."""

from __future__ import annotations

import math
from collections.abc import Sequence, Set
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from ...errors import ModelError
from ...runtime.jit import compiled
from ..laws import Count, is_count
from ..laws.densities import poisson_base, poisson_rest
from ..m_step.ties import Learner
from ..per_state.clustering import k_means, some_rows
from ..per_state.emission import StateEmission
from ..per_state.kernels import StateKernels
from ..stacks import UNVISITED, Arrays, Form, Places, as_observed, as_vectors

_FLOOR = 1e-10
"""The least mean count of a row, in a state whose rate did not start at 0."""


@compiled
def _write_tables(
    rates: np.ndarray, log_rates: np.ndarray, y: np.ndarray, places: Places, tables: np.ndarray
) -> None:
    columns, starts, gains = places
    _, cells, width = rates.shape
    for row in range(len(y)):
        for factor in range(len(columns)):
            table = tables[row, starts[factor] :]
            gain = gains[row if len(gains) > 1 else 0, factor]
            log_gain = 0.0 if gain == 1 else np.log(gain)
            for cell in range(cells):
                table[cell] = 0.0
            for i in range(width if columns[factor] >= 0 else 0):
                count = y[row, columns[factor] + i]
                if math.isnan(count):
                    continue
                base = poisson_base(count, 0.0, 0.0)
                for cell in range(cells):
                    mean = gain * rates[factor, cell, i]
                    log = log_gain + log_rates[factor, cell, i]
                    table[cell] += poisson_rest(base, count, mean, log, 0.0, 0.0)


@compiled
def _add_statistics(y: np.ndarray, places: Places, laws: np.ndarray, totals: np.ndarray) -> None:
    columns, starts, gains = places
    _, cells, width, _ = totals.shape
    for row in range(len(y)):
        for factor in range(len(columns)):
            law = laws[row, starts[factor] :]
            gain = gains[row if len(gains) > 1 else 0, factor]
            for i in range(width if columns[factor] >= 0 else 0):
                count = y[row, columns[factor] + i]
                if math.isnan(count):
                    continue
                for cell in range(cells):
                    weight = law[cell] if law[cell] > 0 else 0.0
                    totals[factor, cell, i, 0] += weight * count
                    totals[factor, cell, i, 1] += weight * gain
                    totals[factor, cell, i, 2] += weight if gain > 0 else 0.0


def _constants(form: Form, arrays: Arrays) -> Arrays:
    with np.errstate(divide="ignore"):
        return arrays[0], np.log(arrays[0])


def _log_likelihood(
    form: Form, constants: Arrays, y: np.ndarray, places: Places, tables: np.ndarray
) -> None:
    _write_tables(*constants, y, places, tables)


def _sufficient_statistics(
    form: Form, arrays: Arrays, y: np.ndarray, places: Places, laws: np.ndarray
) -> np.ndarray:
    totals = np.zeros((*arrays[0].shape, 3))
    _add_statistics(y, places, laws, totals)
    return totals


def _m_step(form: Form, totals: np.ndarray, learner: Learner) -> None:
    rates = learner.values["rates"]
    counts, exposure, rows = np.moveaxis(learner.pool(totals), 3, 0)
    learns = (rows > UNVISITED) & learner.free["rates"][:, None, None]
    least = _FLOOR * rows * (learner.pool(rates) > 0)
    learnt = np.divide(np.maximum(counts, least), exposure, out=rates.copy(), where=learns)
    learner.values["rates"] = learnt
    learner.floored["rates"] = (learns & (counts < least)).any(axis=(1, 2))


@dataclass(frozen=True, eq=False)
class StatePoisson(StateEmission):
    """A Poisson count, or a vector of counts, with a rate for each joint state.

    The mean is ``rates[x_1, ..., x_k]``. Each x is the position of a state among its variable's
    `states`, so the states may be labels. The components of a vector are independent given the
    states, and any of them may be missing.

    Parameters
    ----------
    rates : array_like of shape (L_1, ..., L_k) or (L_1, ..., L_k, d), optional
        An axis for each variable, in the order of the scope, and a last one for vectors. The rows
        of a Series or DataFrame are matched to the states by label, with a level of the index for
        each variable, in the order of the scope or named after them. If None, `fit` starts them
        from clusters of the data.

    Attributes
    ----------
    rates : ndarray, Series, DataFrame or None
        A copy of the argument, which is a Series or DataFrame only if its rows have labels.

    Raises
    ------
    ModelError
        If a rate is negative or not finite.

    See Also
    --------
    fgfilter.Poisson : One rate, times the sum of the states' values.
    fgfilter.StateGaussian : A mean and a covariance for each joint state.

    Notes
    -----
    For single counts, the gain (season, memory, covariates and exposure) multiplies the rates.
    Vectors take no gain.

    In `fit` a zero stays zero, and any other rate that falls to 0 is held at 1e-10 counts a row,
    with a warning. A state that is never visited keeps its rate, and `prior` has no effect. Tied
    factors must have the same shapes.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = nx.Graph([("load", "calls")])
    >>> G.add_node("load", states=["quiet", "busy"], transition=[[0.9, 0.1], [0.1, 0.9]])
    >>> G.add_node("calls", emission=fg.StatePoisson([2.0, 9.0]))
    >>> y = fg.simulate(G, 2000, seed=0).observations
    >>> G.add_node("calls", emission=fg.StatePoisson())
    >>> fg.fit(G, y).model.nodes["calls"]["emission"].rates.round().tolist()
    [2.0, 9.0]
    """

    rates: Any = None

    discrete = True
    _kernels = StateKernels(
        parameters=("rates",),
        constants=_constants,
        log_likelihood=_log_likelihood,
        sufficient_statistics=_sufficient_statistics,
        m_step=_m_step,
    )
    _collapse: ClassVar[str] = (
        "A rate of StatePoisson fell to 0, and is held at a floor: its state explains only zeros. "
        "If that is meant, start that rate at 0."
    )

    def __post_init__(self) -> None:
        self._keep("rates")
        if (rates := self._centres) is not None and rates.min() < 0:
            raise ModelError(
                f"The rates of StatePoisson must be 0 or more, but one is {rates.min():g}."
            )

    def __call__(self, y: Any, *x: Any, gain: Any = 1.0) -> Any:
        """Return the log-likelihood of `y` given the states.

        Parameters
        ----------
        y : array_like
            Observations. The components of a vector lie along the last axis. One that is NaN is
            left out.
        *x : array_like of int
            The position of each variable's state, in the order of the scope.
        gain : array_like, default 1.0
            Multiplies the mean.

        Returns
        -------
        ndarray
            The log-likelihoods, broadcast over the arguments: -inf where `y` is impossible.
        """
        form, (rates,) = self._at(x, gain)
        y = as_vectors(y, form)
        return np.where(np.isnan(y), 0.0, Count(rates).log_density(y)).sum(axis=-1)

    def sample(self, rng: np.random.Generator, *x: Any, gain: Any = 1.0) -> Any:
        """Draw an observation for each entry of the states.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of randomness.
        *x : array_like of int
            The position of each variable's state, in the order of the scope.
        gain : array_like, default 1.0
            Multiplies the mean.

        Returns
        -------
        ndarray
            The draws, with the components of a vector along a last axis.
        """
        return self._law(x, gain).draw(rng)

    def randomise(self, rng: np.random.Generator, fixed: Set[str]) -> Self:
        (rates,) = self._arrays
        # Each rate is drawn from the range that the states span, widened a little.
        logs = np.log(np.maximum(rates, 0.01 * rates.mean(axis=0) + 1e-300))
        drawn = rng.uniform(logs.min(axis=0) - 0.3, logs.max(axis=0) + 0.3, rates.shape)
        return self._holding(self._known_form, (np.exp(drawn) * (rates > 0),))

    def degrees_of_freedom(self, fixed: Set[str]) -> int:
        return 0 if fixed else int(np.count_nonzero(self.rates))

    def _refusal(self, y: np.ndarray) -> tuple[np.ndarray, str]:
        return ~is_count(y), "a count: a whole number, 0 or more"

    def _law(self, x: Sequence[Any], gain: Any) -> Count:
        form, (rates,) = self._at(x, gain)
        return Count(as_observed(rates, form))

    def _candidates(self, form: Form, y: np.ndarray, gains: np.ndarray) -> tuple[Form, Arrays]:
        if self.rates is not None:
            return form, (self._flattened(form)[0][None],)
        typical = gains.mean() if len(y) else 1.0
        counts = y * (typical / gains[:, None]) if len(y) else np.ones((1, y.shape[1]))
        # The roots of counts are about equally noisy at every rate. The constant keeps a rate from
        # starting at 0, where it would stay.
        roots = k_means(np.sqrt(some_rows(counts) + 0.1), math.prod(form.sizes))
        return form, (roots**2 / typical,)

    def _flattened(self, form: Form) -> Arrays:
        return (np.reshape(self._centres, (math.prod(form.sizes), -1)),)  # type: ignore[arg-type]

    @staticmethod
    def _unflattened(form: Form, arrays: Arrays) -> dict[str, Any]:
        return {"rates": arrays[0].reshape(form.sizes + form.shape)}
