"""The residuals that the searches use, under the very laws that `predict` gives."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ...data.observations import Observations
from ...methods.engine import Engine
from ..autoregression import across_gaps
from ..residuals import Residuals, residuals


def surprises(
    engine: Engine,
    rows: Observations,
    hidden: np.ndarray | None = None,
    also: np.ndarray | bool = False,
) -> Residuals:
    """Return the `residuals`, with each autoregression carried across gaps and `hidden` values."""
    if not engine.gains.regressors.order:
        return residuals(engine, rows, hidden, also)
    given = across_gaps(engine, engine.gains.apply(rows if hidden is None else rows.hiding(hidden)))
    assert given.regressors is not None
    z, expected, evidence = residuals(engine, replace(rows, mixtures=given.mixtures), hidden, also)
    # The values that start an autoregression have no law to depart from.
    has_law = ~np.isnan(given.regressors).any(axis=2) | pd.notna(np.asarray(given.mixtures))
    return Residuals(z * has_law, expected, evidence * has_law)
