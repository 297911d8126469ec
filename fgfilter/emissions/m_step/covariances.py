"""The kinds of covariance that the states of a Gaussian may have."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..stacks import Form

KINDS = ("full", "diagonal", "spherical", "shared")

_FLOOR = 1e-12
"""The least variance in any direction, as a share of the data's: a little above rounding error."""


def shape_of(form: Form) -> tuple[int, ...]:
    """Return the shape in which covariances of some form are given and returned."""
    axes = {"full": 2, "diagonal": 1, "spherical": 0, "shared": 2}[str(form.kind)]
    return form.sizes * (form.kind != "shared") + form.shape * axes


def suits(form: Form, given: np.ndarray) -> bool:
    """Whether an array holds valid covariances of some form. One number can be shared."""
    if given.shape != shape_of(form) and (given.ndim or form.kind != "shared"):
        return False
    if is_diagonal(form) or not given.ndim:
        return bool((given > 0).all())
    variances = given.diagonal(axis1=-2, axis2=-1)
    if not (variances > 0).all():
        return False
    spread = np.sqrt(variances)
    correlation = given / spread[..., None] / spread[..., None, :]
    symmetric = np.abs(correlation - correlation.swapaxes(-1, -2)).max() <= 1e-8
    return bool(symmetric and np.linalg.eigvalsh(correlation).min() > 1e-15)


def is_diagonal(form: Form) -> bool:
    """Whether the components are independent in every state."""
    return form.kind in ("diagonal", "spherical") or not form.shape


def as_matrices(form: Form, given: np.ndarray) -> np.ndarray:
    """Return a matrix (C, d, d) for each joint state."""
    cells = math.prod(form.sizes)
    width = math.prod(form.shape)
    if is_diagonal(form) or not given.ndim:
        given = given.reshape(cells if given.ndim else 1, -1, 1) * np.eye(width)
    return np.broadcast_to(given.reshape(-1, width, width), (cells, width, width))


def as_given(form: Form, matrices: np.ndarray) -> Any:
    """Do the reverse of `as_matrices`."""
    if form.kind == "shared":
        return matrices[0] if form.shape else float(matrices[0, 0, 0])
    if form.kind != "full":
        matrices = matrices.diagonal(axis1=1, axis2=2)[:, : 1 if form.kind == "spherical" else None]
    return matrices.reshape(shape_of(form))


def constrained(form: Form, matrices: np.ndarray) -> np.ndarray:
    """Return the likeliest matrices (..., d, d) that are diagonal or spherical, if they must be."""
    if not is_diagonal(form):
        return matrices
    variances = matrices.diagonal(axis1=-2, axis2=-1)
    if form.kind == "spherical":
        variances = variances.mean(axis=-1, keepdims=True)
    return variances[..., None] * np.eye(matrices.shape[-1])


def floored(form: Form, matrices: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return matrices (n, C, d, d) that have not collapsed, and which (n, C) had to be raised.

    `spread` (n, C, d) is the size of each component in each state, of which the floor is a share.
    """
    if form.kind == "spherical":
        spread = spread.max(axis=2, keepdims=True)
    units = spread[..., None] * spread[..., None, :]
    relative = matrices / units
    if is_diagonal(form):
        low = (relative < _FLOOR) & np.eye(matrices.shape[-1], dtype=bool)
        return np.where(low, _FLOOR * units, matrices), low.any(axis=(2, 3))
    raised, margin = raised_to_floor(relative)
    raised = (raised + raised.swapaxes(2, 3)) / 2 * units
    low = margin < 0
    return np.where(low[..., None, None], raised, matrices), low


def raised_to_floor(relative: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Raise matrices (..., d, d), in units of the data's spread, to the floor in every direction.

    Also return how far above the floor the least variance of each one was.
    """
    variances, axes = np.linalg.eigh(relative)
    floor = _FLOOR * np.maximum(variances[..., -1:], 1.0)
    raised = (axes * np.maximum(variances, floor)[..., None, :]) @ axes.swapaxes(-1, -2)
    return raised, variances[..., 0] - floor[..., 0]
