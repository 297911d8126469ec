"""A component's factors, evaluated at a list of joint states."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...data.observations import Observations
from ...emissions.additive import Additive, additive_form
from ...emissions.calls import failed_call, with_gain
from ...emissions.contract import Emission
from ...emissions.emission_set import EmissionSet
from ...emissions.families.linear_gaussian import LinearGaussian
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
    sizes: np.ndarray,
    variables: Sequence[int],
    matrices: Sequence[np.ndarray] | None = None,
) -> np.ndarray:
    """Return some variables' joint law under weighted states, or after `matrices` move those."""
    law = np.zeros(sizes[list(variables)])
    np.add.at(law, tuple(states[:, list(variables)].T), weights)
    if matrices is not None:
        for variable in variables:
            # The first axis moves and becomes the last, so the axes end in the order they began.
            law = np.tensordot(law, matrices[variable], (0, 0))
    return law


class Factors:
    """The factors of a model, split into those that are `tabled` and those that are `wide`.

    Attributes
    ----------
    emissions : of the tabled factors alone.
    starts : where each of those begins in a row of tables, then the row's length.
    strides : (tabled, M) how far a variable's next state moves the cell in each table.
    additive : the form of each factor whose mean is a sum of effects, by its number.
    """

    def __init__(self, model: Model, emissions: EmissionSet) -> None:
        self.model, self._each = model, emissions.each()
        sizes = model.variables.sizes
        shapes = [sizes[list(scope)].tolist() for scope in model.scopes]
        cells = list(map(table_size, shapes, emissions.summed))
        self._summed = emissions.summed
        self.tabled = [f for f, count in enumerate(cells) if count <= MOST_CELLS or self._summed[f]]
        self.wide = sorted(set(range(len(cells))) - set(self.tabled))
        self.emissions = self._only(self.tabled)
        self.starts = np.cumsum([0, *(cells[factor] for factor in self.tabled)])
        self.emissions.lay_out(self.starts)
        self.strides = np.zeros((len(self.tabled), len(sizes)))
        for strides, factor in zip(self.strides, self.tabled, strict=True):
            steps = [math.prod(shapes[factor][at + 1 :]) for at in range(len(shapes[factor]))]
            strides[list(model.scopes[factor])] = 1 if self._summed[factor] else steps
        forms = (additive_form(own, self._grids(factor)) for factor, own in enumerate(self._each))
        self.additive: dict[int, Additive] = {f: form for f, form in enumerate(forms) if form}

    def evidence(self, rows: Observations) -> Iterator[Evidence]:
        """Yield what each row says."""
        length = max(1, _CHUNK // (int(self.starts[-1]) + 1))
        for part in (rows.rows(slice(low, low + length)) for low in range(0, len(rows), length)):
            tables = np.empty((len(part), self.starts[-1]))
            for batch in self.emissions.batches:
                batch.fill(part.columns(self.tabled), tables)
            pairs = [
                form.target(part.of(np.array([f])).reshape(len(part), -1), _gains(part, f))
                for f, form in self.additive.items()
            ]
            targets, noise = (np.hstack([tables[:, :0], *(p[at] for p in pairs)]) for at in (0, 1))
            yield from map(Evidence, tables, targets, noise)

    def cells(self, states: np.ndarray) -> np.ndarray:
        """Return where states (n, M) lie in a row of tables (tabled, n)."""
        return (self.strides @ states.T).astype(np.intp) + self.starts[:-1, None]

    def log_likelihoods(
        self, states: np.ndarray, row: Observations, tables: np.ndarray
    ) -> np.ndarray:
        """Return each factor's log-likelihood (F, n) of one row, at each of some states."""
        logs = np.zeros((len(self._each), len(states)))
        logs[self.tabled] = tables[self.cells(states)]
        for factor in self.wide:
            if not np.isnan(y := row.of(np.array([factor]))[0, 0]).all():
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

    def wide_statistics(
        self, factor: int, rows: Observations, states: list[np.ndarray], weights: list[np.ndarray]
    ) -> np.ndarray:
        """Return a wide factor's entry of `Batch.statistics`, given each row's smoothed states."""
        scope, emission = list(self.model.scopes[factor]), self._each[factor]
        y = rows.of(np.array([factor])).reshape(len(rows), -1)
        seen, total = np.flatnonzero(~np.isnan(y).all(axis=1)).tolist(), np.empty(1, dtype=object)
        total[0], shape = [], self.model.variables.sizes[scope].tolist()
        if not (seen and getattr(emission, "parameters", None)):
            return total
        if hasattr(emission, "_statistics_at"):
            listed = [(states[time][:, scope], weights[time]) for time in seen]
            total[0] = [emission._statistics_at(y[seen], listed)]
        elif self._is_huge(factor):
            warn(
                f"Factor {rows.factors[factor]!r} has too many joint states for its emission to be "
                "learnt, so that keeps its parameters. LinearGaussian and the families of sums "
                "have no such limit."
            )
        else:
            alone = self._only([factor])
            alone.lay_out(np.array([0, math.prod(shape)]))
            for time in seen:
                cells = np.ravel_multi_index(tuple(states[time][:, scope].T), shape)
                law = np.bincount(cells, weights[time], math.prod(shape))[None]
                total += alone.batches[0].statistics(
                    rows.rows(slice(time, time + 1)).columns([factor]), law
                )
        return total

    def _is_huge(self, factor: int) -> bool:
        sizes = self.model.variables.sizes[list(self.model.scopes[factor])]
        return math.prod(sizes.tolist()) > _MOST_WRITTEN_CELLS

    def draw(
        self, factor: int, row: Observations, states: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw a wide factor's observation (n, d) in one row, at each of some states."""
        emission, x = self._each[factor], self._arguments(factor, states)
        if isinstance(emission, Emission) and emission._describes("sample"):
            gained = with_gain(emission, "sample", len(x))
            drawn = (
                gained(rng, *x, gain=_gains(row, factor)[0, 0])
                if gained
                else emission.sample(rng, *x)
            )
            return np.asarray(drawn, dtype=float)
        if self._is_huge(factor):
            raise ModelError(
                f"Factor {row.factors[factor]!r} has too many joint states for its law to be "
                "derived from its log-density. To forecast it, make it an Emission with a `sample` "
                "method."
            )
        alone = self._only([factor]).sample(row.columns([factor]), states, rng)
        return alone.of(np.zeros(1, int))[:, 0]

    def _moved_law(
        self, factor: int, states: np.ndarray, weights: np.ndarray, matrices: list[np.ndarray]
    ) -> np.ndarray:
        scope = list(self.model.scopes[factor])
        if self._summed[factor]:
            law = weights[:, None]
            for variable in scope:
                moves = matrices[variable][states[:, variable]]
                longer = np.zeros((len(law), law.shape[1] + moves.shape[1] - 1))
                for state, chance in enumerate(moves.T):
                    longer[:, state : state + law.shape[1]] += law * chance[:, None]
                law = longer
            return law.sum(axis=0)
        return law_of(states, weights, self.model.variables.sizes, scope, matrices).ravel()

    def _call(self, factor: int, y: np.ndarray, states: np.ndarray, gain: float) -> np.ndarray:
        emission, x = self._each[factor], self._arguments(factor, states)
        shape = getattr(emission, "_observed_shape", None)
        y = np.reshape(y, (1, *(np.shape(y) if shape is None else shape)))
        if type(emission) is LinearGaussian:
            mean = sum(effect.take(at, 0) for effect, at in zip(emission._arrays, x, strict=True))
            return emission._log_density(y, mean)
        gained = with_gain(emission, "__call__", len(x))

        def call(y: Any, *x: Any) -> np.ndarray:
            return np.asarray(gained(y, *x, gain=gain) if gained else emission(y, *x), dtype=float)

        try:
            with np.errstate(all="ignore"):
                try:
                    logs = np.broadcast_to(call(y, *x), len(states))
                    # Something like np.sum(x) gives one wrong number for all the states.
                    ends = [call(y[0], *(own[at] for own in x)).item() for at in (0, -1)]
                    if np.allclose(logs[[0, -1]], ends, equal_nan=True):
                        return logs
                except (TypeError, ValueError):
                    pass
                return np.array([call(y[0], *cell).item() for cell in zip(*x, strict=True)])
        except Exception as error:
            raise failed_call(self.model.factors[factor], len(x), error) from error

    def _arguments(self, factor: int, states: np.ndarray) -> list[np.ndarray]:
        positions = [states[:, variable] for variable in self.model.scopes[factor]]
        if getattr(self._each[factor], "_indexed", False):
            return positions
        return [grid[at] for grid, at in zip(self._grids(factor), positions, strict=True)]

    def _grids(self, factor: int) -> list[np.ndarray]:
        return [self.model.variables.states(variable) for variable in self.model.scopes[factor]]

    def _only(self, factors: list[int]) -> EmissionSet:
        model = self.model
        names, scopes = [model.factors[f] for f in factors], tuple(model.scopes[f] for f in factors)
        return EmissionSet(Model(model.variables, names, scopes, [self._each[f] for f in factors]))


def _gains(rows: Observations, factor: int) -> np.ndarray:
    return np.ones((len(rows), 1)) if rows.gains is None else rows.gains[:, factor, None]
