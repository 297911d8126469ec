"""The distribution function of some predictions, at any values."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from ..data.observations import Observations
from ..methods.beam.results import _DRAWS, BeamPredictions
from ..methods.beliefs import Predictions
from ..methods.composite import CompositePredictions
from ..methods.phased import PhasedPredictions
from ..methods.subjects import _Predictions


def cdf_at(predictions: Predictions, given: Observations) -> np.ndarray:
    """Return the probability (T, C) of each of the `given` values or less. None is missing."""
    return _with_values(predictions, given).summary("cdf").values


def least_tails(predictions: Predictions) -> np.ndarray:
    """Return the least tail (F,) that each factor's cdf resolves: 0 unless it is sampled."""
    tails = np.zeros(len(predictions.rows.factors))
    if isinstance(predictions, _Predictions):
        return least_tails(predictions._parts[0])
    if isinstance(predictions, PhasedPredictions):
        return least_tails(predictions._inner)
    if isinstance(predictions, BeamPredictions):
        tails[predictions._factors.wide] = 0.5 / _DRAWS
    elif isinstance(predictions, CompositePredictions):
        for part, laws in predictions._pairs:
            tails[part.factors[part.owned_factors]] = least_tails(laws)[part.owned_factors]
    return tails


def _with_values(predictions: Predictions, given: Observations) -> Predictions:
    """Return the same laws, about rows that hold other values."""
    changed = copy.copy(predictions)
    changed.rows = replace(
        predictions.rows, values=given.values, widths=given.widths, starts=given.starts
    )
    if isinstance(changed, _Predictions):
        spans = map(slice, changed.starts, changed.starts[1:])
        changed._parts = [
            _with_values(subject, given.rows(span))
            for subject, span in zip(changed._parts, spans, strict=True)
        ]
    elif isinstance(changed, PhasedPredictions):
        changed._inner = _with_values(changed._inner, given)
    elif isinstance(changed, CompositePredictions):
        changed._pairs = [
            (part, _with_values(laws, given.columns(part.factors))) for part, laws in changed._pairs
        ]
    return changed
