"""The covariates that drive a model's `Logit` transitions, and the matrices that they make."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..data.covariates import read_covariates
from ..data.observations import Observations
from ..errors import warn

if TYPE_CHECKING:
    from .variables import Variables

_LEAST_LOG = -600.0
"""A move that is allowed keeps at least this log-probability, however large a covariate is."""

_LARGEST_VALUE = 1e100
"""Covariates are held within this, so that their squares and their effects stay finite."""

_HUGE_VALUE, _HUGE_EFFECT = 1e6, 50.0
"""A covariate, and a change of the log odds, that are more likely a slip than meant."""


class Drivers(NamedTuple):
    """The coefficients of all the chains, each of which has up to K covariates.

    Attributes
    ----------
    names : the C covariates. A part of a model keeps those of the whole.
    columns : (M, K) which of them each variable has, in rising order and then -1.
    coefficients : (cells, K), where the cells are those of `Variables.transition`.
    largest : the most states of a variable that has any.
    steepest : (C,) the largest size of a coefficient that each was declared with.
    unbounded : (M, K) the coefficients that the last M-step found the data not to bound.
    """

    names: list[Hashable]
    columns: np.ndarray
    coefficients: np.ndarray
    largest: int
    steepest: np.ndarray
    unbounded: np.ndarray

    def subset(self, variables: np.ndarray, cells: np.ndarray) -> Drivers:
        """Return those of some variables, whose transitions have these cells."""
        return self._replace(
            columns=self.columns[variables],
            coefficients=self.coefficients[cells],
            unbounded=self.unbounded[variables],
        )

    def of(self, variable: int) -> list[Hashable]:
        """Return the names of a variable's covariates."""
        return [self.names[column] for column in self.columns[variable] if column >= 0]


def read_drivers(given: Any, drivers: Drivers, rows: Observations) -> np.ndarray:
    """Return the covariates (T, C) of some rows, with a warning if one is huge."""
    values = np.clip(read_covariates(given, drivers.names, rows), -_LARGEST_VALUE, _LARGEST_VALUE)
    sizes = np.abs(values)
    if (huge := (sizes > _HUGE_VALUE) | (sizes * drivers.steepest > _HUGE_EFFECT)).any():
        row, column = np.argwhere(huge)[0]
        warn(
            f"Covariate {drivers.names[column]!r} is {values[row, column]:g} in "
            f"{rows.row_name(row)}, which is large enough to make moves all but certain or "
            "impossible. Check that value, and centre and scale the column."
        )
    return values


def driven(variables: Variables) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each size L, yield its n variables that have covariates, and their cells (n, L, L)."""
    for members, _, cells in variables.by_size() if variables.drivers else ():
        assert variables.drivers is not None
        if (has := variables.drivers.columns[members, 0] >= 0).any():
            yield members[has], cells[has]


def softmax(logs: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Return laws over the last axis in proportion to exp(logs), with 0 only where not allowed."""
    logs = np.where(allowed, logs, -np.inf)
    weights = np.exp(np.maximum(logs - logs.max(axis=-1, keepdims=True), _LEAST_LOG)) * allowed
    return weights / weights.sum(axis=-1, keepdims=True)


def transitions(variables: Variables, values: np.ndarray | None) -> np.ndarray:
    """Return the matrices (T, cells) of rows with these covariates (T, C), or else (1, cells)."""
    drivers = variables.drivers
    if drivers is None or values is None:
        return variables.transition[None]
    found = np.tile(variables.transition, (len(values), 1))
    for members, cells in driven(variables):
        found[:, cells] = _matrices(variables, cells, _design(drivers, members, values))
    return found


def _design(drivers: Drivers, members: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return some variables' regressors (T, n, 1 + K): 1, and then their covariates."""
    columns = drivers.columns[members]
    own = values[:, columns] * (columns >= 0)
    return np.concatenate([np.ones((*own.shape[:2], 1)), own], axis=2)


def _matrices(variables: Variables, cells: np.ndarray, design: np.ndarray) -> np.ndarray:
    assert variables.drivers is not None
    base, slopes = variables.transition[cells], variables.drivers.coefficients[cells]
    logs = np.log(np.where(base > 0, base, 1.0))
    for slot in range(slopes.shape[-1]):
        logs = logs + design[:, :, 1 + slot, None, None] * slopes[..., slot]
    return softmax(logs, base > 0)


def no_moves(variables: Variables) -> np.ndarray:
    """Return zeros in the shape that `tally` gives."""
    if (drivers := variables.drivers) is None:
        return np.zeros(len(variables.transition))
    terms = 1 + drivers.columns.shape[1]
    return np.zeros((len(variables.transition), 2 + drivers.largest, terms, terms))


def tally(variables: Variables, counts: np.ndarray, values: np.ndarray | None) -> np.ndarray:
    """Add up the expected moves (T, cells) of some rows into all that the M-step needs of them.

    Without covariates that is their total (cells,). With them, the cell of the move from i to j
    has sums over the rows of z z', where z is 1 and then the chain's covariates. They are weighted
    by the expected moves; then by n P(i, j), where n is the expected visits to i; and then by
    n P(i, j) P(i, k) for each k. These give a multinomial regression's gradient and Hessian.
    """
    drivers = variables.drivers
    if drivers is None:
        return counts.sum(axis=0)
    assert values is not None
    sums = no_moves(variables)
    sums[:, 0, 0, 0] = counts.sum(axis=0)
    for members, cells in driven(variables):
        design, moves = _design(drivers, members, values), counts[:, cells]
        chances = _matrices(variables, cells, design)
        expected = moves.sum(axis=-1, keepdims=True) * chances
        squares = (design[..., None] * design[..., None, :]).reshape(*design.shape[:2], -1)
        pairs = (expected * chances[..., other, None] for other in range(cells.shape[1]))
        for at, weights in enumerate(chain((moves, expected), pairs)):
            by_chain = weights.reshape(*design.shape[:2], -1).transpose(1, 2, 0)
            total = by_chain @ squares.swapaxes(0, 1)
            sums[cells, at] = total.reshape(*cells.shape, *sums.shape[2:])
    return sums


def total_moves(sums: np.ndarray) -> np.ndarray:
    """Return the expected moves (cells,) in what `tally` gave."""
    return sums if sums.ndim == 1 else sums[:, 0, 0, 0]
