"""The law of a group's observations, for forecasts: means, quantiles, draws and scores."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..data.observations import Observations
from ..errors import ModelError
from ..graphs.model import Model
from .calls import NO_GAIN, Tabulator
from .contract import Emission
from .groups import Group, bound
from .laws import Law
from .numerical import OWN_METHODS, NumericalLaw
from .quantiles import Level, quantile

_DEVIATES = np.linspace(-4, 4, 33)
_CHANCES = np.exp(-(_DEVIATES**2) / 2) / np.exp(-(_DEVIATES**2) / 2).sum()
"""A standard normal law on a grid, over which an uncertain gain is averaged."""


class GroupLaws:
    """Asks emissions for their laws, and derives numerically what they do not define.

    `vectors` holds the factors that have been seen to observe vectors. `weights` (T, n, cells) are
    laws over the tables of a group.
    """

    def __init__(self, model: Model, vectors: set[int]) -> None:
        self._model, self._vectors = model, vectors
        self._numerical: dict[Tabulator, NumericalLaw] = {}

    def sample(
        self, group: Group, rows: Observations, states: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw observations given state indices (n T, M): n paths over the rows, end to end."""
        scopes = np.array([self._model.scopes[factor] for factor in group.factors]).T
        positions, paths = [states[:, v] for v in scopes], (len(states) // len(rows), 1)
        gains, variances = group.gains(rows), group.variances(rows)
        gains = None if gains is None else np.tile(gains, paths)
        if gains is not None and variances is not None:
            emission, variances = group.tabulator.emission, np.tile(variances, paths)
            x = [grid[at] for grid, at in zip(group.tabulator.grids, positions, strict=True)]
            if isinstance(emission, Emission) and (
                law := emission._closed_form("sample", x, gains)
            ):
                return law.widened(variances).draw(rng)
            gains = gains * _multipliers(variances, rng.standard_normal(gains.shape))
        return self._ask(group, "sample", positions, gains, rng)[0]

    def mean(self, group: Group, rows: Observations, weights: np.ndarray) -> np.ndarray:
        """Return the mean of each observation."""
        tabulator, gains = group.tabulator, group.gains(rows)
        shaped = None if gains is None else tabulator.shaped(gains.ravel())
        means = self._ask(group, "mean", tabulator.positions, shaped)[0]
        vector = means.shape[1 + len(tabulator.shape) :]
        count = 1 if gains is None else gains.size
        means = np.broadcast_to(means, (count, *tabulator.shape, *vector))
        if gains is None:
            return weights @ means.reshape(-1, *vector)
        return np.einsum("tnc,tnc...->tn...", weights, means.reshape(*weights.shape, *vector))

    def quantile(
        self, group: Group, rows: Observations, weights: np.ndarray, level: Level
    ) -> np.ndarray:
        """Return a quantile of each observation."""
        tabulator, centre = group.tabulator, self.mean(group, rows, weights)
        vector, cells = centre.shape[2:], weights.reshape(-1, weights.shape[2])
        cells = cells / cells.sum(axis=1, keepdims=True)
        gains, variances = group.gains(rows), group.variances(rows)
        law, chances = None, np.ones(1)
        if gains is not None and variances is not None:
            law = _widened(group, "cdf", tabulator.x, gains, variances)
            gains, chances = (gains, chances) if law else (_spread(gains, variances), _CHANCES)
        gains = None if gains is None else tabulator.shaped(gains.ravel())

        def ask(y: np.ndarray) -> tuple[np.ndarray, bool]:
            shaped = tabulator.shaped(np.concatenate([y.reshape(-1, *vector)] * len(chances)))
            if law:
                return law.cdf(shaped), getattr(tabulator.emission, "discrete", False)
            return self._ask(group, "cdf", tabulator.positions, gains, shaped)

        def cdf(y: np.ndarray) -> np.ndarray:
            shape = (len(chances) * len(cells), *tabulator.shape, *vector)
            below = np.broadcast_to(ask(y)[0], shape).reshape(-1, *cells.shape, *vector)
            mixed = np.einsum("rc,rc...->r...", cells, np.tensordot(chances, below, 1))
            return mixed.reshape(y.shape)

        if level == "cdf":
            return cdf(rows.of(group.factors))
        return quantile(cdf, level, centre, discrete=ask(np.round(centre))[1])

    def _ask(
        self,
        group: Group,
        method: str,
        positions: Sequence[np.ndarray],
        gains: np.ndarray | None,
        *first: Any,
    ) -> tuple[np.ndarray, bool]:
        """Call the emission's method or else a numerical one, and say if its law is discrete."""
        tabulator = group.tabulator
        if isinstance(emission := tabulator.emission, Emission) and emission._describes(method):
            x = [grid[at] for grid, at in zip(tabulator.grids, positions, strict=True)]
            if own := bound(tabulator, method, gains):
                with suppress(NotImplementedError):
                    return np.asarray(own(*first, *x)), emission.discrete
        if vectors := self._vectors.intersection(group.factors.tolist()):
            raise ModelError(
                f"Factor {self._model.factors[min(vectors)]!r} observes vectors, so its `{method}` "
                f"cannot be derived from its log-density. To forecast it, {OWN_METHODS}."
            )
        if tabulator not in self._numerical:
            self._numerical[tabulator] = NumericalLaw(tabulator)
        law = self._numerical[tabulator]
        gain = NO_GAIN if gains is None else gains
        return getattr(law, method)(*first, *positions, gain=gain), law.discrete


def log_scores(
    group: Group, rows: Observations, tabulate: Callable[[np.ndarray | None], np.ndarray]
) -> np.ndarray:
    """Return log-likelihoods (T, n, cells) under uncertain gains, from those at given gains."""
    gains, variances = group.gains(rows), group.variances(rows)
    if gains is None or variances is None:
        return tabulate(gains)
    if law := _widened(group, "__call__", group.tabulator.x, gains, variances):
        y = group.tabulator.shaped(rows.of(group.factors).ravel())
        return np.nan_to_num(law.log_density(y), neginf=-np.inf).reshape(*gains.shape, -1)
    table = np.array(-np.inf)
    for chance, own in zip(_CHANCES, _spread(gains, variances), strict=True):
        table = np.logaddexp(table, np.log(chance) + tabulate(own))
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
    emission, shaped = group.tabulator.emission, group.tabulator.shaped
    if not isinstance(emission, Emission):
        return None
    law = emission._closed_form(method, x, shaped(gains.ravel()))
    return law and law.widened(shaped(variances.ravel()))
