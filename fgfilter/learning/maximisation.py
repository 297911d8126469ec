"""The M-step."""

from __future__ import annotations

from ..chains.chains import Chains
from ..methods.engine import Engine
from ..methods.statistics import Statistics
from .rules import Rules


def maximise(engine: Engine, statistics: Statistics, rules: Rules, start: Chains) -> Engine:
    """Return the engine with the parameters that best explain the statistics.

    Each row of a transition matrix, and each initial law, gains the prior's pseudo-counts, spread
    as that row is in `start`. A row with no counts at all stays as it was.
    """
    chains = engine.model.variables.m_step(
        statistics.initial, statistics.transition, rules.variables, start
    )
    batches = [
        batch.updated(totals, rules.factors)
        for batch, totals in zip(engine.emissions.batches, statistics.emissions, strict=True)
    ]
    return engine.with_parameters(chains, batches)
