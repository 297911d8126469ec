"""Factors with the same emission and states, which one call of the emission serves."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...data.observations import Observations
from ...errors import ModelError, ObservationError
from ...graphs.model import Model
from ..calls import NO_GAIN, Tabulator, with_gain
from ..contract import Emission
from ..stacks import run_index
from ..traits import observed_shape, reads_sum, users_function
from .numerical import NumericalLaw
from .slips import forgotten_logarithm, slip

Warn = Callable[[str], None]


@dataclass
class Group:
    """The numbers of n factors, and what makes their tables."""

    factors: np.ndarray
    tabulator: Tabulator

    @cached_property
    def numerical(self) -> NumericalLaw:
        """What stands in for the methods that the emission lacks. It keeps its integrals."""
        return NumericalLaw(self.tabulator)

    def gains(self, rows: Observations) -> np.ndarray | None:
        """Return the gains (T, n), or None if the emission takes none or they are certainly 1."""
        if rows.gains is None or self.tabulator.gained is None:
            return None
        gains = rows.gains[:, self.factors]
        return None if (gains == 1).all() and self.variances(rows) is None else gains

    def variances(self, rows: Observations) -> np.ndarray | None:
        """Return the relative variances (T, n) of the gains, or None if they are certain."""
        variances = None if rows.gain_variances is None else rows.gain_variances[:, self.factors]
        return variances if variances is not None and variances.any() else None

    def cells(self, table_starts: np.ndarray) -> np.ndarray | slice:
        """Return where the tables lie in a row, one after another."""
        return run_index(table_starts[self.factors], math.prod(self.tabulator.shape))

    def values(self, rows: Observations) -> np.ndarray:
        """Return the observations (T, n) or (T, n, d), as a view where that is possible."""
        width = int(rows.widths[self.factors[0]])
        y = rows.values[:, run_index(rows.starts[self.factors], width or 1)]
        return y.reshape(len(y), len(self.factors), width) if width else y


def grouped(model: Model, emissions: Mapping[int, Callable[..., Any]]) -> list[Group]:
    """Return the groups of some factors, given each one's emission."""
    variables = model.chains
    alike: dict[tuple[int, ...], list[int]] = {}
    grid_of = variables.grid_of.tolist() if emissions else []
    for factor, emission in emissions.items():
        grids = [grid_of[variable] for variable in model.scopes[factor]]
        alike.setdefault((id(emission), *grids), []).append(factor)
    groups = []
    for (_, *grids), factors in alike.items():
        first = factors[0]
        states = [variables.grids[grid] for grid in grids]
        emission = emissions[first]
        gained = with_gain(emission, "__call__", len(states))
        if reads_sum(emission) and any(grid.dtype == object for grid in states):
            gained = None  # Labels cannot be multiplied.
        tabulator = Tabulator(emission, states, model.factors[first], gained)
        groups.append(Group(np.array(factors), tabulator))
    return groups


def by_width(groups: Iterable[Group], rows: Observations) -> Iterator[Group]:
    """Split groups into the factors whose observations have one length."""
    for group in groups:
        widths = rows.widths[group.factors]
        if len(distinct := set(widths.tolist())) == 1:
            yield group
        else:
            for width in distinct:
                yield Group(group.factors[widths == width], group.tabulator)


def check_values(group: Group, rows: Observations, warn: Warn) -> None:
    """Raise if the emission cannot have a value, and blank the vectors that it cannot use."""
    factors = group.factors
    tabulator = group.tabulator
    if rows.widths[factors[0]] > 1 and not getattr(tabulator.emission, "_takes_gaps", False):
        _blank_partial(rows, factors, warn)
    emission = tabulator.emission
    y = group.values(rows)
    if not isinstance(emission, Emission) or not (seen := is_seen(y)).any():
        return
    shape = emission._observed_shape
    if shape is not None and math.prod(shape) != y[0, 0].size:
        advice = " Give `y` as a dict of factor to an array (T, d)." if y[0, 0].size == 1 else ""
        raise ObservationError(
            f"Column {rows.factors[factors[seen.any(axis=0).argmax()]]!r} has "
            f"{y[0, 0].size} number(s) in each row, but its {type(emission).__name__} "
            f"emission observes {math.prod(shape)}.{advice}"
        )
    if (refusal := emission._refusal(y)) is not None:
        for row, at, *part in np.argwhere(refusal[0] & ~np.isnan(y))[:1]:
            raise ObservationError(
                f"The value {y[row, at, *part]:g} in {rows.place(row, factors[at])} is "
                f"not {refusal[1]}. Use NaN for a missing one."
            )._in_row(rows.first + row)


def _blank_partial(rows: Observations, factors: np.ndarray, warn: Warn) -> None:
    """Make the partly missing vectors of some factors wholly missing, with a warning."""
    gaps = np.isnan(rows.of(factors))
    partial = gaps.any(axis=2) & ~gaps.all(axis=2)
    for at in np.flatnonzero(partial.any(axis=0)).tolist():
        low, high = rows.starts[factors[at] : factors[at] + 2]
        rows.values[partial[:, at], low:high] = np.nan
        warn(
            f"The vector in {rows.place(int(partial[:, at].argmax()), factors[at])} is partly "
            "missing. Its emission needs every component, so each such vector is left out "
            "whole. LinearGaussian, StateGaussian and StatePoisson use the components that are "
            "present."
        )


def tabulate(
    group: Group, rows: Observations, gains: np.ndarray | None, warn: Warn, examined: set[int]
) -> np.ndarray:
    """Return the log-likelihoods (T, n, cells), with 0 where a value is missing.

    `examined` holds the factors whose emissions `slips` has looked at. This group is added to it.
    """
    tabulator = group.tabulator
    y = group.values(rows)
    seen = is_seen(y)
    shape = (*seen.shape, math.prod(tabulator.shape))
    if not (count := np.count_nonzero(seen)):
        return np.zeros(shape)
    chosen = slice(None) if count == seen.size else np.flatnonzero(seen)
    y = conformed(y.reshape(seen.size, *y.shape[2:])[chosen], tabulator.emission)
    if gains is not None:
        gains = gains.ravel()[chosen]
    observed = tabulator(y, warn, gains).reshape(count, -1)
    table = observed
    if count < seen.size:
        table = np.zeros((seen.size, shape[2]))
        table[chosen] = observed
    if not observed.max() < np.inf:
        raise _refusal(group, rows, table.reshape(shape))
    if users_function(tabulator.emission) is not None:
        first = int(group.factors[0])
        fault = None if first in examined else slip(tabulator, y, observed)
        examined.add(first)
        if fault := fault or forgotten_logarithm(observed):
            warn(f"The emission of factor {tabulator.factor!r} {fault}")
    return table.reshape(shape)


def _refusal(group: Group, rows: Observations, table: np.ndarray) -> Exception:
    """Return the error for the first NaN or +inf in a table (T, n, cells)."""
    factors = group.factors
    tabulator = group.tabulator
    row, at, cell = np.argwhere(~(table < np.inf))[0]
    indices = np.unravel_index(cell, tabulator.shape)
    states = [g.tolist()[i] for g, i in zip(tabulator.states, indices, strict=True)]
    return ModelError(
        f"The emission of factor {rows.factors[factors[at]]!r} returned "
        f"{'NaN' if np.isnan(table[row, at, cell]) else '+inf'} in {rows.row_name(row)}, "
        f"for y = {rows.of(factors)[row, at]} and states {states}. It must return a "
        "log-likelihood: a number, or -inf for what is impossible."
    )._in_row(rows.first + row)


def group_statistics(group: Group, rows: Observations, weights: np.ndarray) -> dict[int, list[Any]]:
    """Return a list of the statistics of each observed factor, given laws (T, n, cells)."""
    tabulator = group.tabulator
    y = group.values(rows)
    gains = group.gains(rows)
    seen = is_seen(y)
    statistics = {}
    for at in np.flatnonzero(seen.any(axis=0)).tolist():
        chosen = np.flatnonzero(seen[:, at])
        method = bound(tabulator, "statistics", None if gains is None else gains[chosen, at])
        if method is None:
            raise ModelError(
                f"The emission of factor {tabulator.factor!r} takes the gain, so its "
                "`statistics` must declare the keyword `gain` too."
            )
        values = tabulator.shaped(conformed(y[:, at].take(chosen, axis=0), tabulator.emission))
        posterior = weights[:, at].take(chosen, axis=0).reshape(-1, *tabulator.shape)
        statistics[int(group.factors[at])] = [method(values, posterior, *tabulator.x)]
    return statistics


def bound(tabulator: Tabulator, method: str, gains: np.ndarray | None) -> Callable[..., Any] | None:
    """Return an emission's method with the gains filled in, or None if it would ignore them."""
    plain = getattr(tabulator.emission, method)
    if tabulator.gained is None:
        return plain
    gained = with_gain(tabulator.emission, method, len(tabulator.shape))
    if gains is None or (gains == 1).all():
        return plain if gained is None else partial(gained, gain=NO_GAIN)
    return gained and partial(gained, gain=tabulator.shaped(gains) if gains.ndim == 1 else gains)


def conformed(y: np.ndarray, emission: Callable[..., Any]) -> np.ndarray:
    """Give observations (rows, ...) the emission's shape: a vector of one is also a number."""
    shape = observed_shape(emission)
    return y if shape is None else y.reshape(len(y), *shape)


def is_seen(y: np.ndarray) -> np.ndarray:
    """Return where observations (T, n) or (T, n, d) are not wholly missing."""
    return ~np.isnan(y) if y.ndim == 2 else ~np.isnan(y).all(axis=2)
