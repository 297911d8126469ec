"""Pair observations with the rows of a result."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import ObservationError
from .observations import Observations


def paired(given: Observations, rows: Observations) -> Observations:
    """Return observations in the order of a forecast's rows, which they must match one to one.

    Rows are paired by their labels or, where either side has none, by their positions.
    """
    have, wanted = given.index, rows.index
    unlabelled = _counts_from(have, 0) or (
        _counts_from(wanted, rows.first) and have.dtype.kind not in "iuf"
    )
    places = None if unlabelled or have.equals(wanted) else _places(have, wanted)
    if len(given) != len(rows):
        raise ObservationError(
            f"The forecast has {len(rows)} rows, but the observations have {len(given)}."
        )
    if places is None:
        return given
    return replace(given, values=given.values[np.argsort(places)], labels=wanted, offset=0)


def _counts_from(index: pd.Index, first: int) -> bool:
    return index.dtype.kind in "iu" and index.equals(pd.RangeIndex(first, first + len(index)))


def _places(have: pd.Index, wanted: pd.Index) -> np.ndarray:
    """Return where each label lies among those wanted. Repeats are paired in their order."""
    timed = isinstance(have, pd.DatetimeIndex) and isinstance(wanted, pd.DatetimeIndex)
    if timed and (have.tz is None) != (wanted.tz is None):
        raise ObservationError(
            "Of the forecast and the observations, one has a time zone and the other has none. "
            "Give both the same, with tz_localize."
        )
    distinct = wanted.unique()
    places = _with_repeats(distinct.get_indexer(wanted)).get_indexer(
        _with_repeats(distinct.get_indexer(have))
    )
    if (places < 0).any():
        raise ObservationError(
            f"The forecast has no row for the observations of {have[(places < 0).argmax()]}. Its "
            f"{len(wanted)} rows run from {wanted[0]} to {wanted[-1]}: pass those, as with "
            "y.reindex(forecast.mean.index)."
        )
    return places


def _with_repeats(codes: np.ndarray) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([codes, pd.Series(codes).groupby(codes).cumcount()])
