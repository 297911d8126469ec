"""A component's factors, evaluated at a list of joint states."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...chains.chains import Chains
from ...chains.layout import Layout
from ...chains.typical import phases_of
from ...data.observations import Observations
from ...emissions import traits
from ...emissions.calls import failed_call, with_gain
from ...emissions.contract import Additive
from ...emissions.emission_set import Emissions
from ...errors import ModelError, warn
from ...graphs.model import Model
from ...graphs.structure import table_size

MOST_CELLS = 1024
"""A factor with a larger table is evaluated state by state."""

_MOST_WRITTEN_CELLS = 1 << 16
"""The largest table that is written out for an emission that has no other way to learn or draw."""

_CHUNK = 1 << 18
"""The cells of tables that are made at a time."""


class Evidence(NamedTuple):
    """What one row says.

    Attributes
    ----------
    tables : the log-likelihood tables of the factors that have one, end to end.
    targets, noise : for each component of each additive factor, the sum of effects that would fit
        the observation, NaN if it is missing, and its standard deviation.
    """

    tables: np.ndarray
    targets: np.ndarray
    noise: np.ndarray


def law_of(
    states: np.ndarray,
    weights: np.ndarray,
    chains: Chains,
    variables: Sequence[int],
    matrices: Sequence[np.ndarray] | None = None,
) -> np.ndarray:
    """Return some variables' joint law under weighted states, or after `matrices` move those.

    Any phases are summed out, since a law over those of several variables would be too large.
    """
    phases = phases_of(chains)[list(variables)]
    sizes = chains.sizes[list(variables)] // phases
    if matrices is not None and phases.max() > 1:
        moved = [
            _to_states(matrices[v], size)[states[:, v]]
            for v, size in zip(variables, sizes, strict=True)
        ]
        return _mixture_of_products(weights, moved)
    law = np.zeros(sizes)
    np.add.at(law, tuple((states[:, list(variables)] // phases).T), weights)
    if matrices is not None:
        for variable in variables:
            # The first axis moves and becomes the last, so the axes end in the order they began.
            law = np.tensordot(law, matrices[variable], (0, 0))
    return law


def _to_states(matrix: np.ndarray, size: int) -> np.ndarray:
    """Return the moves from each phase to each of so many states."""
    return matrix.reshape(len(matrix), size, -1).sum(axis=2)


def _mixture_of_products(weights: np.ndarray, laws: Sequence[np.ndarray]) -> np.ndarray:
    """Return the joint law of variables that have independent laws (n, L) in each of n cases."""
    halves = [weights[:, None], np.ones((len(weights), 1))]
    for at, law in enumerate(laws):
        half = 2 * at // len(laws)
        halves[half] = (halves[half][:, :, None] * law[:, None]).reshape(len(weights), -1)
    return (halves[0].T @ halves[1]).reshape([law.shape[1] for law in laws])


class Factors:
    """The factors of a model, split into those that are `tabled` and those that are `wide`.

    The joint states that it is given count any phases, which no emission sees.

    Attributes
    ----------
    phases, sizes : (M,) the phases of each state, and the states of each variable.
    emissions : of the tabled factors alone.
    starts : where each of those begins in a row of tables, then the row's length.
    strides : (tabled, M) how far a variable's next state moves the cell in each table.
    additive : the form of each factor whose mean is a sum of effects, by its number.
    """

    def __init__(self, model: Model, emissions: Emissions) -> None:
        self.model = model
        self.phases = phases_of(model.chains)
        self.sizes = model.chains.sizes // self.phases
        self._each = emissions.each()
        self._summed = emissions.summed
        shapes = list(map(self._shape, range(len(model.scopes))))
        cells = list(map(table_size, shapes, self._summed))

        self.tabled: list[int] = []
        self.wide: list[int] = []
        for factor, count in enumerate(cells):
            if count <= MOST_CELLS or self._summed[factor]:
                self.tabled.append(factor)
            else:
                self.wide.append(factor)
        self.starts = np.cumsum([0, *(cells[factor] for factor in self.tabled)])
        self.emissions = self._only(self.tabled)
        self.emissions.lay_out(self.starts)

        self.strides = np.zeros((len(self.tabled), len(model.chains.sizes)))
        for strides, factor in zip(self.strides, self.tabled, strict=True):
            for at, variable in enumerate(model.scopes[factor]):
                # A summed table has a cell for each sum of the state indices.
                strides[variable] = (
                    1 if self._summed[factor] else math.prod(shapes[factor][at + 1 :])
                )

        self.additive: dict[int, Additive] = {}
        for factor, emission in enumerate(self._each):
            if form := traits.additive_form(emission, self._grids(factor)):
                self.additive[factor] = form

    def evidence(self, rows: Observations) -> Iterator[Evidence]:
        """Yield what each row says."""
        length = max(1, _CHUNK // (int(self.starts[-1]) + 1))
        for first in range(0, len(rows), length):
            chunk = rows.rows(slice(first, first + length))
            tables = np.empty((len(chunk), self.starts[-1]))
            self.emissions.log_likelihood(chunk.columns(self.tabled), tables)
            no_columns = np.empty((len(chunk), 0))
            targets = [no_columns]
            noises = [no_columns]
            for factor, form in self.additive.items():
                target, noise = form.target(_values(chunk, factor), _gains(chunk, factor))
                targets.append(target)
                noises.append(noise)
            yield from map(Evidence, tables, np.hstack(targets), np.hstack(noises))

    def cells(self, states: np.ndarray) -> np.ndarray:
        """Return where states (n, M) lie in a row of tables (tabled, n)."""
        cells = self.strides @ self._without_phases(states).T
        return cells.astype(np.intp) + self.starts[:-1, None]

    def _without_phases(self, states: np.ndarray) -> np.ndarray:
        return states if self.model.chains.phases is None else states // self.phases

    def log_likelihoods(
        self, states: np.ndarray, row: Observations, tables: np.ndarray
    ) -> np.ndarray:
        """Return each factor's log-likelihood (F, n) of one row, at each of some states."""
        logs = np.zeros((len(self._each), len(states)))
        logs[self.tabled] = tables[self.cells(states)]
        for factor in self.wide:
            y = row.of(np.array([factor]))[0, 0]
            if not np.isnan(y).all():
                logs[factor] = self._call(factor, y, states, _gains(row, factor)[0, 0])
            if not (logs[factor] < np.inf).all():
                raise ModelError(
                    f"The emission of factor {row.factors[factor]!r} returned NaN or +inf in "
                    f"{row.row_name(0)}. It must return a log-likelihood: a number, or -inf for "
                    "what is impossible."
                )._in_row(row.first)
        return logs

    def laws(
        self, states: np.ndarray, weights: np.ndarray, matrices: list[np.ndarray] | None = None
    ) -> np.ndarray:
        """Return the law over each table, of weighted states or of where `matrices` take them."""
        if matrices is None:
            cells = self.cells(states)
            return np.bincount(cells.ravel(), np.tile(weights, len(cells)), self.starts[-1])
        laws = [self._moved_law(factor, states, weights, matrices) for factor in self.tabled]
        return np.concatenate([np.empty(0), *laws])

    def sufficient_statistics(
        self, rows: Observations, states: list[np.ndarray], weights: list[np.ndarray]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield some factors of a family and their statistics, given each row's smoothed states."""
        laws = np.array(list(map(self.laws, states, weights)))
        tabled = np.array(self.tabled, int)
        statistics = self.emissions.sufficient_statistics(rows.columns(self.tabled), laws)
        for family, entries in zip(self.emissions.families, statistics, strict=True):
            yield tabled[family.factors], entries
        for factor in self.wide:
            yield np.array([factor]), self._wide_statistics(factor, rows, states, weights)

    def _wide_statistics(
        self, factor: int, rows: Observations, states: list[np.ndarray], weights: list[np.ndarray]
    ) -> np.ndarray:
        """Return a wide factor's entry: an array that holds one list, to which rows add terms."""
        entry = np.empty(1, dtype=object)
        entry[0] = []
        emission = self._each[factor]
        y = _values(rows, factor)
        seen = np.flatnonzero(~np.isnan(y).all(axis=1)).tolist()
        if not (seen and traits.parameters_of(emission)):
            return entry

        scope = list(self.model.scopes[factor])
        listed = [(self._without_phases(states[time])[:, scope], weights[time]) for time in seen]
        statistics = traits.statistics_at(emission, y[seen], listed)
        if statistics is not None:
            entry[0] = [statistics]
        elif self._is_huge(factor):
            warn(
                f"Factor {rows.factors[factor]!r} has too many joint states for its emission to be "
                "learnt, so that keeps its parameters. LinearGaussian and the families of sums "
                "have no such limit."
            )
        else:
            # The table is written out after all, but for one row at a time.
            shape = self._shape(factor)
            alone = self._only([factor])
            alone.lay_out(np.array([0, math.prod(shape)]))
            for time, (row_states, row_weights) in zip(seen, listed, strict=True):
                cells = np.ravel_multi_index(tuple(row_states.T), shape)
                law = np.bincount(cells, row_weights, math.prod(shape))[None]
                row = rows.rows(slice(time, time + 1)).columns([factor])
                entry += alone.sufficient_statistics(row, law)[0]
        return entry

    def mean_under(self, factor: int, laws: np.ndarray) -> np.ndarray | None:
        """Return a factor's mean given each variable's law (M, L), if those are enough for it."""
        sizes = self.model.chains.sizes
        marginals = [
            laws[variable, : sizes[variable]].reshape(self.sizes[variable], -1).sum(axis=1)
            for variable in self.model.scopes[factor]
        ]
        return traits.mean_under(self._each[factor], marginals)

    def draw(
        self, factor: int, row: Observations, states: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw a wide factor's observation (n, d) in one row, at each of some states."""
        emission: Any = self._each[factor]
        if traits.defines(emission, "sample"):
            x = self._arguments(factor, states)
            if gained := with_gain(emission, "sample", len(x)):
                return np.asarray(gained(rng, *x, gain=_gains(row, factor)[0, 0]), dtype=float)
            return np.asarray(emission.sample(rng, *x), dtype=float)
        if self._is_huge(factor):
            raise ModelError(
                f"Factor {row.factors[factor]!r} has too many joint states for its law to be "
                "derived from its log-density. To forecast it, make it an Emission with a `sample` "
                "method."
            )
        alone = self._only([factor]).sample(
            row.columns([factor]), self._without_phases(states), rng
        )
        return alone.of(np.zeros(1, int))[:, 0]

    def _moved_law(
        self, factor: int, states: np.ndarray, weights: np.ndarray, matrices: list[np.ndarray]
    ) -> np.ndarray:
        """Return the law over a factor's table, once `matrices` have moved weighted states."""
        scope = list(self.model.scopes[factor])
        if not self._summed[factor]:
            return law_of(states, weights, self.model.chains, scope, matrices).ravel()
        # From each state the chains move independently, so the law of their sum is a convolution.
        law = weights[:, None]
        for variable in scope:
            moves = _to_states(matrices[variable], self.sizes[variable])[states[:, variable]]
            longer = np.zeros((len(law), law.shape[1] + moves.shape[1] - 1))
            for state, chance in enumerate(moves.T):
                longer[:, state : state + law.shape[1]] += law * chance[:, None]
            law = longer
        return law.sum(axis=0)

    def _call(self, factor: int, y: np.ndarray, states: np.ndarray, gain: float) -> np.ndarray:
        """Return a wide factor's log-likelihood of one observation, at each of some states."""
        emission = self._each[factor]
        x = self._arguments(factor, states)
        shape = traits.observed_shape(emission)
        if shape is None:
            shape = np.shape(y)
        y = np.reshape(y, (1, *shape))
        direct = traits.log_likelihood_at(emission, y, x)
        if direct is not None:
            return direct
        gained = with_gain(emission, "__call__", len(x))

        def call(y: Any, *x: Any) -> np.ndarray:
            if gained:
                return np.asarray(gained(y, *x, gain=gain), dtype=float)
            return np.asarray(emission(y, *x), dtype=float)

        try:
            with np.errstate(all="ignore"):
                return _at_each_state(call, y, x)
        except Exception as error:
            raise failed_call(self.model.factors[factor], len(x), error) from error

    def _arguments(self, factor: int, states: np.ndarray) -> list[np.ndarray]:
        states = self._without_phases(states)
        positions = [states[:, variable] for variable in self.model.scopes[factor]]
        if traits.is_indexed(self._each[factor]):
            return positions
        return [grid[at] for grid, at in zip(self._grids(factor), positions, strict=True)]

    def _shape(self, factor: int) -> list[int]:
        return self.sizes[list(self.model.scopes[factor])].tolist()

    def _is_huge(self, factor: int) -> bool:
        return math.prod(self._shape(factor)) > _MOST_WRITTEN_CELLS

    def _grids(self, factor: int) -> list[np.ndarray]:
        return [self.model.chains.states(variable) for variable in self.model.scopes[factor]]

    def _only(self, factors: list[int]) -> Emissions:
        """Return the emissions of some factors, as if the model had no others."""
        model = self.model
        names = [model.factors[factor] for factor in factors]
        scopes = tuple(model.scopes[factor] for factor in factors)
        emissions = [self._each[factor] for factor in factors]
        chains = model.chains
        if chains.phases is not None:
            # An emission reads only the chains' states, so their moves can stay as they are.
            chains = replace(chains, layout=Layout(self.sizes), phases=None)
        return Emissions(Model(chains, names, scopes, emissions))


def _at_each_state(
    call: Callable[..., np.ndarray], y: np.ndarray, x: list[np.ndarray]
) -> np.ndarray:
    """Call a log-likelihood on all the states at once if it can take arrays, or else one by one."""
    with suppress(TypeError, ValueError):
        logs = np.broadcast_to(call(y, *x), len(x[0]))
        # Something like np.sum(x) gives one wrong number for all the states.
        ends = [call(y[0], *(column[at] for column in x)).item() for at in (0, -1)]
        if np.allclose(logs[[0, -1]], ends, equal_nan=True):
            return logs
    return np.array([call(y[0], *state).item() for state in zip(*x, strict=True)])


def _values(rows: Observations, factor: int) -> np.ndarray:
    """Return a factor's observations (T, d)."""
    return rows.of(np.array([factor])).reshape(len(rows), -1)


def _gains(rows: Observations, factor: int) -> np.ndarray:
    """Return a factor's gains (T, 1)."""
    if rows.gains is None:
        return np.ones((len(rows), 1))
    return rows.gains[:, factor, None]
