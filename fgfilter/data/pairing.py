"""Pair observations with the rows of a result."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import ObservationError
from .observations import Observations
from .timeline import counts_from, require_comparable


def paired(given: Observations, rows: Observations) -> Observations:
    """Return observations in the order of a forecast's rows, which they must match one to one.

    Rows are paired by their labels or, where either side has none, by their positions.
    """
    have = given.index
    wanted = rows.index
    # A forecast's positions count as labels only if the observations are labelled by numbers too.
    forecast_unlabelled = counts_from(wanted, rows.first) and have.dtype.kind not in "iuf"
    places = None
    if not (counts_from(have, 0) or forecast_unlabelled or have.equals(wanted)):
        # This comes before the lengths, since a label that is not found makes the better message.
        places = _places(have, wanted)
    if len(given) != len(rows):
        raise ObservationError(
            f"The forecast has {len(rows)} rows, but the observations have {len(given)}."
        )
    if places is None:
        return given
    return replace(given, values=given.values[np.argsort(places)], labels=wanted, offset=0)


def _places(have: pd.Index, wanted: pd.Index) -> np.ndarray:
    """Return where each label lies among those wanted. Repeats are paired in their order."""
    require_comparable(have, wanted, "forecast")
    distinct = wanted.unique()
    wanted_keys = _with_repeats(distinct.get_indexer(wanted))
    places = wanted_keys.get_indexer(_with_repeats(distinct.get_indexer(have)))
    if (places < 0).any():
        raise ObservationError(
            f"The forecast has no row for the observations of {have[(places < 0).argmax()]}. Its "
            f"{len(wanted)} rows run from {wanted[0]} to {wanted[-1]}: pass those, as with "
            "y.reindex(forecast.mean.index)."
        )
    return places


def _with_repeats(codes: np.ndarray) -> pd.MultiIndex:
    """Make codes unique, by pairing each with the number of times that it came before."""
    return pd.MultiIndex.from_arrays([codes, pd.Series(codes).groupby(codes).cumcount()])
