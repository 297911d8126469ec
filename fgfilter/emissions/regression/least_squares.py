"""The M-step of regressions by state: weighted least squares, from sums of products."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_FLOOR = 1e-12
"""The least variance of the noise, as a share of that of the observations."""

_COLLINEAR = 1e-12
"""A direction in which the scaled regressors vary less than this is left as it is."""


class Products(NamedTuple):
    """The weighted sums of products of (1, regressors, y) in each state.

    Attributes
    ----------
    centre : (K + 2,) what was taken off each, so that a large level costs no precision. First is 0.
    sums : (..., C, K + 2, K + 2)
    """

    centre: np.ndarray
    sums: np.ndarray


class Freedom(NamedTuple):
    """Whether each of the 1 + K coefficients, and last the variance, is learnt and is shared."""

    free: np.ndarray
    shared: np.ndarray


def products(regressors: np.ndarray, y: np.ndarray, weights: np.ndarray) -> Products:
    """Return the products of some rows, given the weight (T, C) of each state."""
    columns = np.vstack([np.ones(len(y)), regressors.T, y])
    centre = columns.mean(axis=1)
    centre[0] = 0.0
    columns -= centre[:, None]
    return Products(centre, np.array([(columns * weight) @ columns.T for weight in weights.T]))


def pooled(parts: Sequence[Products]) -> Products:
    """Add up products, about the centre of the first."""
    centre, sums = parts[0]
    for part in parts[1:]:
        shift = np.eye(len(centre))
        shift[:, 0] += part.centre - centre
        sums = sums + shift @ part.sums @ shift.T
    return Products(centre, sums)


def maximise(
    totals: Products, coefficients: np.ndarray, variances: np.ndarray, freedom: Freedom
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return n sets of coefficients (n, C, 1 + K) and variances (n, C), and which collapsed (n,).

    The coefficients are the best given the old variances, which matter only to those that states
    share. What the rows do not determine, as in a state that none of them is in, stays as it was.
    """
    centre, sums = totals
    if freedom.shared[:-1].any():
        step = _step(centre, sums / variances[..., None, None], coefficients, freedom)
    else:
        # Each state is then a problem of its own.
        apart = sums.reshape(-1, 1, *sums.shape[2:])
        step = _step(centre, apart, coefficients.reshape(len(apart), 1, -1), freedom)
    coefficients = coefficients + step.reshape(coefficients.shape)
    if not freedom.free[-1]:
        return coefficients, variances, np.zeros(len(sums), dtype=bool)

    residual = _residual(centre, coefficients)
    squares = np.einsum("nci,ncij,ncj->nc", residual, sums, residual)
    counts = sums[..., 0, 0]
    spread = sums[0, :, -1, -1].sum() / max(counts[0].sum(), 1.0)
    floor = _FLOOR * (spread or 1.0)
    if freedom.shared[-1]:
        squares = squares.sum(axis=1, keepdims=True)
        counts = counts.sum(axis=1, keepdims=True)
    estimates = np.divide(squares, counts, out=variances.copy(), where=counts > 1e-100)
    return coefficients, np.maximum(estimates, floor), (estimates < floor).any(axis=1)


def _residual(centre: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Return the combination of the centred (1, regressors, y) that is the residual."""
    residual = np.concatenate([-coefficients, np.ones((*coefficients.shape[:-1], 1))], axis=-1)
    residual[..., 0] += residual @ centre
    return residual


def _step(
    centre: np.ndarray, sums: np.ndarray, coefficients: np.ndarray, freedom: Freedom
) -> np.ndarray:
    """Solve the normal equations for the change (n, C, 1 + K) of the coefficients."""
    states, width = coefficients.shape[1:]
    # Each unknown changes one coefficient, in one state or in all of them.
    unknowns = np.arange(states * width).reshape(states, width)
    unknowns = np.where(freedom.shared[:-1], unknowns[0], unknowns)
    basis = 1.0 * (unknowns[..., None] == np.unique(unknowns[:, freedom.free[:-1]]))
    if not basis.size:
        return np.zeros(coefficients.shape)
    centred = basis.copy()
    if freedom.free[0] and not freedom.shared[0]:
        # The intercepts make up for a change of slope at the centre, which keeps these two apart.
        basis[:, 0] -= centre[:-1] @ centred
    else:
        centred[:, 0] += centre[:-1] @ basis
    transposed = centred.swapaxes(1, 2)
    gradient = (transposed @ sums[..., :-1, :] @ _residual(centre, coefficients)[..., None]).sum(1)
    curvature = (transposed @ sums[..., :-1, :-1] @ centred).sum(axis=1)

    squares = np.einsum("nii->ni", curvature)[..., None]
    scales = np.where(squares > 1e-100, squares, np.inf) ** -0.5
    values, vectors = np.linalg.eigh(curvature * scales * scales.swapaxes(1, 2))
    values = np.where(values > _COLLINEAR, values, np.inf)[..., None]
    solution = scales * (vectors @ (vectors.swapaxes(1, 2) @ (scales * gradient) / values))
    return (basis @ solution[:, None])[..., 0]
