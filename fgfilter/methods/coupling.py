"""Measure how tightly each factor couples its variables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..data.observations import blank
from ..emissions.emission_set import Emissions
from ..errors import ModelError
from ..graphs.model import Model

_DRAWS = 256
"""The simulated observations over which a factor's coupling is averaged."""
_MOST_CELLS = 4096
"""A factor with more joint states is not measured."""


def couplings(model: Model) -> np.ndarray:
    """Return the total correlation, in nats, that each factor's observation gives its variables.

    The variables are taken as uniform beforehand. A factor that cannot be simulated, or is too
    large to tabulate, gets the mean of the others.
    """
    known: dict[tuple[int, ...], float] = {}
    # Factors with the same emission, on variables with the same states, are measured once.
    keys = [
        (id(emission), *model.chains.grid_of[list(scope)].tolist())
        for emission, scope in zip(model.emissions, model.scopes, strict=True)
    ]
    for factor, key in enumerate(keys):
        if key not in known:
            known[key] = _coupling(model, factor)
    by_factor = np.array([known[key] for key in keys])
    measured = by_factor[by_factor > 0]
    return np.nan_to_num(by_factor, nan=measured.mean() if len(measured) else 1.0)


def _coupling(model: Model, factor: int) -> float:
    from scipy.special import entr, softmax

    shape = model.chains.sizes[list(model.scopes[factor])]
    if len(shape) == 1:
        return 0.0
    if np.prod(shape, dtype=float) > _MOST_CELLS:
        return np.nan
    try:
        logs = _tables_of_draws(model, factor, shape)
    except ModelError:
        return np.nan
    axes = set(range(1, logs.ndim))
    joint = softmax(logs, axis=tuple(axes))
    apart = sum(entr(joint.sum(axis=tuple(axes - {axis}))).sum() for axis in axes)
    return float(apart - entr(joint).sum()) / _DRAWS


def _tables_of_draws(model: Model, factor: int, shape: np.ndarray) -> np.ndarray:
    """Simulate one factor alone, and return its log-likelihoods (draws, L_1, ..., L_k)."""
    scope = list(model.scopes[factor])
    rng = np.random.default_rng(0)
    alone = model.subset(np.array(scope), [factor], (tuple(range(len(scope))),), model.emissions)
    emissions = Emissions(alone)
    emissions.require_parameters()
    # Where each joint state lies in the factor's table.
    if emissions.summed[0]:
        cells = np.indices(tuple(shape)).sum(axis=0)
    else:
        cells = np.arange(shape.prod()).reshape(shape)
    emissions.lay_out(np.array([0, cells.max() + 1]))
    rows = blank(alone.factors, pd.RangeIndex(_DRAWS))
    drawn = emissions.sample(rows, rng.integers(shape, size=(_DRAWS, len(shape))), rng)
    tables = np.empty((_DRAWS, cells.max() + 1))
    emissions.log_likelihood(drawn, tables)
    return tables[:, cells]
