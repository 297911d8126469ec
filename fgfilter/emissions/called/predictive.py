"""The law of a group's observations, for forecasts: means, quantiles, draws and scores."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data.observations import Observations
from ..calls import NO_GAIN
from ..contract import Emission
from ..laws import Law
from ..laws.quantiles import quantile
from ..traits import defines, is_discrete
from .groups import Group, bound
from .numerical import OWN_METHODS, NotDerivableError

_DEVIATES = np.linspace(-4, 4, 33)
_CHANCES = np.exp(-(_DEVIATES**2) / 2) / np.exp(-(_DEVIATES**2) / 2).sum()
"""A standard normal law on a grid, over which an uncertain gain is averaged."""


@dataclass
class GroupPredictive:
    """The `Predictive` of a group, from its emission's methods or from numerical ones.

    Attributes
    ----------
    weights : (T, n, cells) the laws over the group's tables.
    vectors : the factors that have been seen to observe vectors.
    """

    group: Group
    rows: Observations
    weights: np.ndarray
    vectors: set[int]

    @property
    def factors(self) -> np.ndarray:
        """The numbers of the factors."""
        return self.group.factors

    def mean(self) -> np.ndarray:
        """Return the mean of each observation."""
        tabulator = self.group.tabulator
        gains = self.group.gains(self.rows)
        shaped = None if gains is None else tabulator.shaped(gains.ravel())
        means, _ = self._ask("mean", shaped)
        vector = means.shape[1 + len(tabulator.shape) :]
        count = 1 if gains is None else gains.size
        means = np.broadcast_to(means, (count, *tabulator.shape, *vector))
        if gains is None:
            return self.weights @ means.reshape(-1, *vector)
        means = means.reshape(*self.weights.shape, *vector)
        return np.einsum("tnc,tnc...->tn...", self.weights, means)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """Return the probability of `y` or less."""
        vector: tuple[int, ...] = ()
        if defines(self.group.tabulator.emission, "mean"):
            # Blank rows do not show the length of a vector, but its mean does.
            vector = self.mean().shape[2:]
        elif not self.vectors.isdisjoint(self.factors.tolist()):
            vector = y.shape[2:]
        mixed, _ = self._mixture(vector)(y)
        return mixed

    def quantile(self, level: float) -> np.ndarray:
        """Return the least y with ``cdf(y) >= level``."""
        centre = self.mean()
        mixture = self._mixture(centre.shape[2:])
        _, discrete = mixture(np.round(centre))
        return quantile(lambda y: mixture(y)[0], level, centre, discrete)

    def _mixture(self, vector: tuple[int, ...]) -> Callable[[np.ndarray], tuple[np.ndarray, bool]]:
        """Return the distribution function, which also says whether the law is discrete."""
        group = self.group
        tabulator = group.tabulator
        cells = self.weights.reshape(-1, self.weights.shape[2])
        cells = cells / cells.sum(axis=1, keepdims=True)
        gains = group.gains(self.rows)
        variances = group.variances(self.rows)
        law = None
        chances = np.ones(1)
        if gains is not None and variances is not None:
            law = _widened(group, "cdf", tabulator.x, gains, variances)
            if law is None:
                gains = _spread(gains, variances)
                chances = _CHANCES
        if gains is not None:
            gains = tabulator.shaped(gains.ravel())
        shape = (len(chances) * len(cells), *tabulator.shape, *vector)

        def cdf(y: np.ndarray) -> tuple[np.ndarray, bool]:
            shaped = tabulator.shaped(np.concatenate([y.reshape(-1, *vector)] * len(chances)))
            if law is None:
                below, discrete = self._ask("cdf", gains, shaped)
            else:
                below = law.cdf(shaped)
                discrete = is_discrete(tabulator.emission)
            below = np.broadcast_to(below, shape).reshape(-1, *cells.shape, *vector)
            mixed = np.einsum("rc,rc...->r...", cells, np.tensordot(chances, below, 1))
            return mixed.reshape(y.shape), discrete

        return cdf

    def _ask(self, method: str, gains: np.ndarray | None, *first: Any) -> tuple[np.ndarray, bool]:
        positions = self.group.tabulator.positions
        return _ask(self.group, self.rows, self.vectors, method, positions, gains, *first)


def draw(
    group: Group,
    rows: Observations,
    positions: Sequence[np.ndarray],
    rng: np.random.Generator,
    vectors: set[int],
) -> np.ndarray:
    """Draw observations, given each variable's states on some paths over the rows, end to end."""
    paths = (len(positions[0]) // len(rows), 1)
    gains = group.gains(rows)
    variances = group.variances(rows)
    if gains is not None:
        gains = np.tile(gains, paths)
    if gains is not None and variances is not None:
        variances = np.tile(variances, paths)
        emission = group.tabulator.emission
        x = [grid[at] for grid, at in zip(group.tabulator.grids, positions, strict=True)]
        if isinstance(emission, Emission) and (law := emission._closed_form("sample", x, gains)):
            return law.widened(variances).draw(rng)
        gains = gains * _multipliers(variances, rng.standard_normal(gains.shape))
    return _ask(group, rows, vectors, "sample", positions, gains, rng)[0]


def _ask(
    group: Group,
    rows: Observations,
    vectors: set[int],
    method: str,
    positions: Sequence[np.ndarray],
    gains: np.ndarray | None,
    *first: Any,
) -> tuple[np.ndarray, bool]:
    """Call the emission's method or else a numerical one, and say if its law is discrete."""
    tabulator = group.tabulator
    if defines(tabulator.emission, method):
        x = [grid[at] for grid, at in zip(tabulator.grids, positions, strict=True)]
        if function := bound(tabulator, method, gains):
            with suppress(NotImplementedError):
                return np.asarray(function(*first, *x)), is_discrete(tabulator.emission)
    if refused := vectors.intersection(group.factors.tolist()):
        raise NotDerivableError(
            f"Factor {rows.factors[min(refused)]!r} observes vectors, so its `{method}` "
            f"cannot be derived from its log-density. To forecast it, {OWN_METHODS}."
        )
    law = group.numerical
    gain = NO_GAIN if gains is None else gains
    return getattr(law, method)(*first, *positions, gain=gain), law.discrete


def log_scores(
    group: Group, rows: Observations, tabulate: Callable[[np.ndarray | None], np.ndarray]
) -> np.ndarray:
    """Return log-likelihoods (T, n, cells) under uncertain gains, from those at given gains."""
    gains = group.gains(rows)
    variances = group.variances(rows)
    if gains is None or variances is None:
        return tabulate(gains)
    if law := _widened(group, "__call__", group.tabulator.x, gains, variances):
        y = group.tabulator.shaped(rows.of(group.factors).ravel())
        return np.nan_to_num(law.log_density(y), neginf=-np.inf).reshape(*gains.shape, -1)
    table = np.array(-np.inf)
    for chance, possible in zip(_CHANCES, _spread(gains, variances), strict=True):
        table = np.logaddexp(table, np.log(chance) + tabulate(possible))
    return table


def _multipliers(variances: np.ndarray, deviates: np.ndarray) -> np.ndarray:
    """Turn standard normal deviates into log-normal ones with mean 1 and these variances."""
    spread = np.log1p(variances)
    return np.exp(np.sqrt(spread) * deviates - spread / 2)


def _spread(gains: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return the values that uncertain gains (T, n) may have, a table for each of `_CHANCES`."""
    return gains * _multipliers(variances, _DEVIATES[:, None, None])


def _widened(
    group: Group, method: str, x: Sequence[Any], gains: np.ndarray, variances: np.ndarray
) -> Law | None:
    """Return the law in every cell under uncertain gains, if the method has a closed form."""
    emission = group.tabulator.emission
    shaped = group.tabulator.shaped
    if not isinstance(emission, Emission):
        return None
    law = emission._closed_form(method, x, shaped(gains.ravel()))
    return law and law.widened(shaped(variances.ravel()))
