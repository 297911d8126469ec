"""Notice a function that is not the log-density which its author meant.

An emission may leave out any term that does not depend on the states, so its total proves nothing.
These checks look for what no such omission explains.
"""

from __future__ import annotations

import inspect
import re
import warnings

import numpy as np

from ..calls import Tabulator
from ..traits import users_function

_STATE = re.compile(r"(x|s|z|states?|hidden)_?\d*")
_OBSERVATION = re.compile(r"y|obs|observed|observations?")
_DISTANCES = np.array([1e1, 1e2, 1e3, 1e4])
"""How far beyond the data a density is tried, in multiples of the data's size."""


def slip(tabulator: Tabulator, y: np.ndarray, table: np.ndarray) -> str | None:
    """Say what looks wrong with an emission, given observations and their table (rows, cells)."""
    if names := _swapped(tabulator):
        return (
            f"takes {names[0]!r} before {names[1]!r}, but it is called as emission(y, *x), with "
            "the observation first. Reorder its arguments, or rename them if they are in order."
        )
    if _negated(tabulator, y, table):
        return (
            "grows without limit away from the data, so its density cannot add up to 1. If it "
            "returns a loss or a negative log-likelihood, change its sign."
        )
    return None


def forgotten_logarithm(table: np.ndarray) -> str | None:
    """Say so if a table (rows, cells) looks like likelihoods, and not their logarithms."""
    if not _like_probabilities(table):
        return None
    return (
        "never returns a negative number. If it returns a likelihood, take its logarithm: "
        "an emission returns the log-likelihood."
    )


def _like_probabilities(table: np.ndarray) -> bool:
    if table[0].min() < 0 or table.min() < 0 or (len(table) > 1 and (table == table[0]).all()):
        return False
    return bool(2 * np.count_nonzero((table > 0) & (table < 1)) > np.count_nonzero(table) > 1)


def _swapped(tabulator: Tabulator) -> tuple[str, str] | None:
    """Return the names of a first argument called like a state and a later one called like y."""
    try:
        signature = inspect.signature(users_function(tabulator.emission) or tabulator.emission)
    except (TypeError, ValueError):
        return None
    names = list(signature.parameters)[: 1 + len(tabulator.shape)]
    later = [name for name in names[1:] if _OBSERVATION.fullmatch(name)]
    return (names[0], later[0]) if later and _STATE.fullmatch(names[0]) else None


def _negated(tabulator: Tabulator, y: np.ndarray, table: np.ndarray) -> bool:
    """Whether the function climbs on both sides of the data.

    One side is not enough: a Poisson law without its factorial climbs to the right.
    """
    # A negated log-density is mostly positive. Other functions are spared values outside the data.
    if y.size != len(y) or 2 * np.count_nonzero(table > 0) < table.size:
        return False
    far = np.ceil(np.abs(y).max() or 1.0) * _DISTANCES
    points = np.append(-far, far).reshape(-1, *y.shape[1:])
    for cell in {(0,) * len(tabulator.shape), tuple(size - 1 for size in tabulator.shape)}:
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                logs = [tabulator.cell(points, (row, *cell)) for row in range(len(points))]
                sides = np.reshape(logs, (2, -1))
                climbs = (np.diff(sides) > 1).all(axis=1)
        except Exception:
            return False
        # Negating a law of counts turns the -inf outside its support into +inf.
        outside = np.isposinf(sides).all(axis=1) & (table.min() >= 0)
        if not (climbs | outside).all():
            return False
    return True
