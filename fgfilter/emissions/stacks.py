"""Stacks: the parameters of many like emissions in shared arrays, so that one call serves all."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError

UNVISITED = 1e-10
"""A state that explains fewer rows than this keeps its parameters."""

Arrays = tuple[np.ndarray, ...]
"""A family's parameters in the form that it computes with. Those of n factors are (n, C, d, ...),
for C joint states and observations of d components, and those of one are (C, d, ...)."""


class Form(NamedTuple):
    """What emissions must have in common to be computed together, or tied.

    Attributes
    ----------
    sizes : the number of states of each variable.
    shape : that of one observation, () or (d,).
    kind : how a family constrains its parameters, if it has more than one way.
    """

    sizes: tuple[int, ...]
    shape: tuple[int, ...]
    kind: str | None = None


class Places(NamedTuple):
    """Where the compiled functions find n factors.

    Attributes
    ----------
    columns : (n,) each factor's first column in the observations, or -1 if it has no values.
    tables : (n,) its first cell in a row of tables.
    gains : (T, n) what multiplies its means, or (1, n) for all rows alike.
    """

    columns: np.ndarray
    tables: np.ndarray
    gains: np.ndarray


def run_index(starts: np.ndarray, length: int) -> np.ndarray | slice:
    """Return an index of runs of one length. If they adjoin it is a slice, which copies nothing."""
    if len(starts) == 1 or (np.diff(starts) == length).all():
        return slice(int(starts[0]), int(starts[-1]) + length)
    return (starts[:, None] + np.arange(length)).ravel()


def as_vectors(y: Any, form: Form) -> np.ndarray:
    """Return observations with their components on a last axis, which a number lacks."""
    y = np.asarray(y, dtype=float)
    if form.shape not in ((), (1,)) and y.shape[-1:] != form.shape:
        raise ModelError(f"y must have a last axis of {form.shape[0]}, but its shape is {y.shape}.")
    return y if form.shape else y[..., None]


def as_observed(values: np.ndarray, form: Form) -> Any:
    """Do the reverse of `as_vectors`."""
    return values if form.shape else values[..., 0][()]
