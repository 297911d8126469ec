"""The log-likelihood and the statistics of the emissions, along a path that is known."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import reduce
from operator import add

import numpy as np

from ..data.observations import Observations
from ..emissions import traits
from ..emissions.emission_set import Emissions
from ..emissions.families.linear_gaussian import LinearGaussian
from ..graphs.model import Model
from ..graphs.structure import table_size
from ..methods.beam.factors import MOST_CELLS, Factors
from ..methods.engine import Engine
from ..methods.statistics import gather_statistics

_CHUNK = 1 << 20
"""The cells that are made at a time."""

_LARGEST_TABLE = 1 << 16
"""A larger table is not written out for the sake of one cell in each row."""


def spans(first: int, stop: int, cells: int) -> Iterator[slice]:
    """Cut a range of rows, of so many cells each, into chunks of bounded memory."""
    length = max(_CHUNK // max(cells, 1), 1)
    return (slice(low, min(low + length, stop)) for low in range(first, stop, length))


class KnownFactors:
    """A model's factors. The wide ones are evaluated at the states, and the rest in tables."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        cells, is_wide = _table_sizes(engine)
        self._wide = np.flatnonzero(is_wide)
        self._tabled = np.flatnonzero(~is_wide)
        self._starts = np.cumsum([0, *(cells[factor] for factor in self._tabled)])
        self._emissions = engine.emissions
        if len(self._wide):
            self._emissions = Emissions(self._only(self._tabled))
            wide_model = self._only(self._wide)
            self._wide_factors = Factors(wide_model, Emissions(wide_model))
        self._emissions.lay_out(self._starts)

        # The scopes end to end, with how far each variable's next state moves the factor's cell.
        structure = engine.structure
        self._variables: list[int] = []
        self._strides: list[int] = []
        self._scope_starts: list[int] = []
        for factor in self._tabled.tolist():
            scope = structure.scopes[factor]
            shape = [structure.sizes[variable] for variable in scope]
            self._scope_starts.append(len(self._variables))
            self._variables += scope
            if structure.summed[factor]:
                self._strides += [1] * len(scope)
            else:
                self._strides += [math.prod(shape[at + 1 :]) for at in range(len(scope))]

    @staticmethod
    def serves(engine: Engine) -> bool:
        """Return whether each factor has a table that can be written, or needs none."""
        cells, is_wide = _table_sizes(engine)
        return all(
            wide or count <= _LARGEST_TABLE for count, wide in zip(cells, is_wide, strict=True)
        )

    def count(self, rows: Observations, path: np.ndarray) -> tuple[float, list[np.ndarray]]:
        """Return the log-likelihood and each family's statistics, given the states (T, M)."""
        log_likelihood = 0.0
        entries: list[tuple[np.ndarray, np.ndarray]] = []
        for factors, count in ((self._tabled, self._count_tabled), (self._wide, self._count_wide)):
            if len(factors):
                log_likelihood += count(rows.columns(factors), path, entries)
        if not math.isfinite(log_likelihood):
            return log_likelihood, []
        return log_likelihood, gather_statistics(self._engine.emissions, entries)

    def _count_tabled(
        self, rows: Observations, path: np.ndarray, entries: list[tuple[np.ndarray, np.ndarray]]
    ) -> float:
        """Add the factors' statistics to `entries`, and return their log-likelihood."""
        log_likelihood = 0.0
        by_span = []
        for span in spans(0, len(rows), int(self._starts[-1])):
            chunk = rows.rows(span)
            steps = path[span][:, self._variables] * np.array(self._strides)
            cells = np.add.reduceat(steps, self._scope_starts, axis=1) + self._starts[:-1]
            tables = np.empty((len(chunk), self._starts[-1]))
            self._emissions.log_likelihood(chunk, tables)
            log_likelihood += float(np.take_along_axis(tables, cells, axis=1).sum())
            if not math.isfinite(log_likelihood):
                return log_likelihood
            laws = np.zeros(tables.shape)
            np.put_along_axis(laws, cells, 1.0, axis=1)
            by_span.append(self._emissions.sufficient_statistics(chunk, laws))
        for family, *parts in zip(self._emissions.families, *by_span, strict=True):
            entries.append((self._tabled[family.factors], reduce(add, parts)))
        return log_likelihood

    def _count_wide(
        self, rows: Observations, path: np.ndarray, entries: list[tuple[np.ndarray, np.ndarray]]
    ) -> float:
        """Add the factors' statistics to `entries`, and return their log-likelihood."""
        states = list(path[:, None])
        weights = [np.ones(1)] * len(path)
        model = self._wide_factors.model
        for factor, number in enumerate(self._wide):
            statistics = self._wide_factors._wide_statistics(factor, rows, states, weights)
            entries.append((np.array([number]), statistics))
        if not all(type(emission) is LinearGaussian for emission in model.emissions):
            # A user's function takes one observation at a time.
            total = 0.0
            for time, state in enumerate(states):
                row = rows.rows(slice(time, time + 1))
                total += self._wide_factors.log_likelihoods(state, row, np.empty(0)).sum()
            return total
        total = 0.0
        for factor, emission in enumerate(model.emissions):
            seen = rows.observed()[:, factor]
            if seen.any():
                y = rows.of(np.array([factor]))[seen]
                y = y.reshape(len(y), *(traits.observed_shape(emission) or ()))
                x = [path[seen, variable] for variable in model.scopes[factor]]
                logs = traits.log_likelihood_at(emission, y, x)
                assert logs is not None
                total += logs.sum()
        return float(total)

    def _only(self, factors: np.ndarray) -> Model:
        """Return the model with only some of its factors, under the present parameters."""
        model = self._engine.model
        emissions = self._engine.emissions.each()
        return Model(
            model.chains,
            [model.factors[factor] for factor in factors],
            tuple(model.scopes[factor] for factor in factors),
            [emissions[factor] for factor in factors],
        )


def _table_sizes(engine: Engine) -> tuple[list[int], np.ndarray]:
    """Return the cells of each factor's table, and whether the factor is better off without it."""
    structure = engine.structure
    shapes = ([structure.sizes[variable] for variable in scope] for scope in structure.scopes)
    cells = list(map(table_size, shapes, structure.summed))
    is_wide = np.zeros(len(cells), dtype=bool)
    for factor, emission in enumerate(engine.model.emissions):
        if cells[factor] > MOST_CELLS and not structure.summed[factor]:
            is_wide[factor] = type(emission) is LinearGaussian or not traits.parameters_of(emission)
    return cells, is_wide
