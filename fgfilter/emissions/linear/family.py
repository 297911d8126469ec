"""The tables, statistics and M-step of many `LinearGaussian` emissions of one shape at once.

This is NumPy rather than a kernel, so that a first call has nothing more to compile.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence, Set
from functools import cached_property
from typing import Any

import numpy as np

from ...data.observations import Observations
from ...runtime.coding import probabilities
from ..called.family import CalledFamily
from ..called.groups import Group, grouped
from ..families.linear_gaussian import LinearGaussian
from ..stacks import Form, run_index
from .regression import Regression

_CELLS = 1 << 16
"""The size of a block of tables that stays in the processor's cache."""

_LEAST_ROWS = 256
"""NumPy is quick only along a long axis, which here is that of the rows."""


class LinearFamily(CalledFamily):
    """Serves the factors of each form as a stack, and calls the emissions that a stack declines."""

    _derived = ("_groups", "_stacks")

    @cached_property
    def _stacks(self) -> list[LinearStack]:
        alike: dict[Form, dict[int, LinearGaussian]] = {}
        for factor, emission in self._emissions.items():
            if emission.effects is not None and emission.covariance is not None:
                alike.setdefault(self.form(emission), {})[factor] = emission
        return [LinearStack(form, members) for form, members in alike.items()]

    def form(self, emission: LinearGaussian) -> Form:
        return Form(emission._sizes, emission._arrays[0].shape[1:])

    def log_likelihood(self, rows: Observations, tables: np.ndarray) -> None:
        served: set[int] = set()
        for stack in self._stacks:
            served.update(stack.log_likelihood(rows, self._table_starts, tables))
        self._call_log_likelihood(self._groups_without(served), rows, tables)

    def sufficient_statistics(self, rows: Observations, laws: np.ndarray) -> np.ndarray:
        statistics: dict[int, list[Any]] = {}
        for stack in self._stacks:
            statistics |= stack.sufficient_statistics(rows, self._table_starts, laws)
        statistics |= self._call_statistics(self._groups_without(statistics.keys()), rows, laws)
        return self._entries(statistics)

    def _groups_without(self, served: Set[int]) -> list[Group]:
        rest = {f: emission for f, emission in self._emissions.items() if f not in served}
        return grouped(self.model, rest)

    def joint_m_step(
        self,
        emissions: Sequence[LinearGaussian],
        parts: Sequence[Sequence[Regression]],
        fixed: Set[str],
    ) -> list[LinearGaussian | None]:
        """Solve the regressions as one stack. Leave out those of which `update` warns or raises."""
        sizes, shape, _ = self.form(emissions[0])
        count = len(emissions)
        with np.errstate(all="ignore"):
            sums = Regression.pooled(parts)
            if not np.isfinite(sums.scatter).all():
                return [None] * count
            old = np.concatenate(_effects(emissions), axis=1)
            effects, matrices, collapsed = sums.solve(old, sizes, "effects" not in fixed)
        sound = np.isfinite(effects).all(axis=(1, 2))
        effects.flags.writeable = matrices.flags.writeable = False
        covariances = [emission.covariance for emission in emissions]
        if "covariance" not in fixed:
            sound &= ~collapsed
            covariances = list(matrices) if shape else matrices.ravel().tolist()
        split = np.split(effects.reshape(count, -1, *shape), np.cumsum(sizes)[:-1], axis=1)
        return [
            emission._holding(arrays, covariance) if valid else None
            for emission, arrays, covariance, valid in zip(
                emissions, zip(*split, strict=True), covariances, sound.tolist(), strict=True
            )
        ]


class LinearStack:
    """n factors of one form, with C joint states and observations of d components.

    It serves a factor whose observations are each whole or wholly missing, and declines the others.
    """

    def __init__(self, form: Form, emissions: Mapping[int, LinearGaussian]) -> None:
        self.factors = np.array(list(emissions))
        self._emissions = list(emissions.values())
        self._sizes = form.sizes
        self._cells = math.prod(form.sizes)
        self._width = math.prod(form.shape)
        self._length = max(_CELLS // self._cells, _LEAST_ROWS)

    @cached_property
    def _constants(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The origins (n, d, 1), whiteners (n, d, d), whitened means (n, d, C) and peaks (n,).

        The log density is the peak less the squared distance between whitened y and whitened mean.
        Both are measured from an origin among the means, so that a large offset costs no digits.
        """
        count = len(self.factors)
        width = self._width
        means = np.zeros((count, width, 1))
        for effect in _effects(self._emissions):
            means = (means[..., None] + effect.swapaxes(1, 2)[:, :, None]).reshape(count, width, -1)
        given = [one.covariance if width == 1 else one._matrix for one in self._emissions]
        matrices = np.array([one if isinstance(one, float) else one.squeeze() for one in given])
        roots = np.linalg.cholesky(matrices.reshape(count, width, width))
        logs = np.log(roots.diagonal(axis1=1, axis2=2)) + 0.5 * np.log(2 * np.pi)
        # The mean nearest to 0 is no larger than any other, so it spoils none by rounding.
        origins = np.take_along_axis(means, np.abs(means).argmin(axis=2, keepdims=True), axis=2)
        whiteners = np.linalg.inv(roots) * math.sqrt(0.5)
        return origins, whiteners, whiteners @ (means - origins), -logs.sum(axis=1)

    def log_likelihood(
        self, rows: Observations, starts: np.ndarray, tables: np.ndarray
    ) -> list[int]:
        """Write log-likelihood tables, given where each factor's starts. Return those served."""
        origins, whiteners, means, peaks = self._constants
        declined = np.ones(len(self.factors), dtype=bool)
        with np.errstate(over="ignore", invalid="ignore"):
            for members, y in self._blocks(rows):
                cells = run_index(starts[self.factors[members]], self._cells)
                declined[members] = False
                for span in self._spans(rows):
                    centred = np.subtract(y[span].transpose(1, 2, 0), origins[members], order="C")
                    white = np.einsum("nij,njt->nit", whiteners[members], centred)
                    table = _log_densities(white, means[members], peaks[members])
                    if not (finite := np.isfinite(white).all(axis=1)).all():
                        missing = np.isnan(centred[:, 0])
                        np.copyto(table, 0.0, where=missing[:, None])
                        declined[members] |= ~(finite | missing).all(axis=1)
                    tables[span, cells] = table.reshape(-1, table.shape[2]).T
        return self.factors[~declined].tolist()

    def sufficient_statistics(
        self, rows: Observations, starts: np.ndarray, laws: np.ndarray
    ) -> dict[int, list[Regression]]:
        """Return a list of statistics for each factor that is not declined."""
        statistics: dict[int, list[Regression]] = {}
        for members, y in self._blocks(rows):
            factors = self.factors[members]
            cells = run_index(starts[factors], self._cells)
            spans = self._spans(rows)
            shape = -1, len(members), *self._sizes
            sums = [
                Regression.of(y[at], probabilities(laws[at, cells]).reshape(shape)) for at in spans
            ]
            for factor, *parts in zip(factors.tolist(), *sums, strict=True):
                parts = [part for part in parts if part.rows]
                statistics[factor] = [Regression.total(parts)] if len(parts) > 1 else parts
        return statistics

    def _spans(self, rows: Observations) -> list[slice]:
        return [slice(low, low + self._length) for low in range(0, len(rows), self._length)]

    def _blocks(self, rows: Observations) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the positions of m factors at a time, and their observations (T, m, d)."""
        if not len(rows):
            return
        count = max(_CELLS // (self._cells * min(len(rows), self._length)), 1)
        # A column that is wholly missing passes the check of widths, whatever its own.
        usable = np.flatnonzero(np.maximum(rows.widths[self.factors], 1) == self._width)
        for low in range(0, len(usable), count):
            members = usable[low : low + count]
            y = rows.values[:, run_index(rows.starts[self.factors[members]], self._width)]
            y = y.reshape(len(rows), len(members), self._width)
            if self._width > 1 and (gaps := np.isnan(y)).any():
                whole = (gaps == gaps[:, :, :1]).all(axis=(0, 2))
                members = members[whole]
                y = y[:, whole]
            if len(members):
                yield members, y


def _log_densities(white: np.ndarray, means: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Return tables (n, C, T), given whitened observations (n, d, T) and means (n, d, C)."""
    table: Any = peaks[:, None, None]
    for component in range(white.shape[1]):
        squares = white[:, component, None] - means[:, component, :, None]
        table = np.subtract(table, np.square(squares, out=squares), out=squares)
    return table


def _effects(emissions: Sequence[LinearGaussian]) -> list[np.ndarray]:
    """Return the effects (n, L, d) of each variable."""
    by_variable = zip(*(emission._arrays for emission in emissions), strict=True)
    return [np.array(arrays).reshape(len(arrays), len(arrays[0]), -1) for arrays in by_variable]
