"""Extrapolate the parameters in the direction that EM has been moving them."""

from __future__ import annotations

import numpy as np

from ..emissions.batches import Batch
from ..emissions.compiled_batch import CompiledBatch
from ..methods.engine import Engine
from .rules import Rules

_LARGEST_RATIO = 2.0
"""No parameter is moved by more than this factor, up or down."""


def extrapolated(before: Engine, after: Engine, share: float, rules: Rules) -> Engine:
    """Return `after`, moved on by a share of the way from `before`, in logarithms.

    This moves the transition matrices, and the parameters of the emissions that read a sum. What
    did not change stays as it is, so zeros, ties and fixed values are kept.
    """
    chains = after.model.variables
    ratios = _ratios(before.model.variables.moves()[0], chains.moves()[0], share)
    pairs = zip(before.emissions.batches, after.emissions.batches, strict=True)
    batches = [_extrapolated_batch(old, new, share, rules) for old, new in pairs]
    return after.with_parameters(chains.extrapolated(ratios), batches)


def _extrapolated_batch(before: Batch, after: Batch, share: float, rules: Rules) -> Batch:
    if not (isinstance(before, CompiledBatch) and isinstance(after, CompiledBatch)):
        return after
    learner, ratios = after._learner(rules.factors), _ratios(before.values, after.values, share)
    for (name, domain), ratio in zip(after.family._domains.items(), ratios.T, strict=True):
        learner.learn(name, domain.stretch(learner.values[name], ratio))
    return after._with_values(learner)


def _ratios(before: np.ndarray, after: np.ndarray, share: float) -> np.ndarray:
    """Return what to multiply by: 1 where a value is or was 0, or has changed sign."""
    with np.errstate(all="ignore"):
        ratios = after / before
    ratios = np.where(np.isfinite(ratios) & (ratios > 0), ratios, 1.0)
    return np.clip(ratios**share, 1 / _LARGEST_RATIO, _LARGEST_RATIO)
