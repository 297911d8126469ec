"""The M-step."""

from __future__ import annotations

from ..chains.chains import Chains
from ..methods.engine import Problem
from ..methods.method import Statistics
from .rules import Rules


def maximise(problem: Problem, statistics: Statistics, rules: Rules, start: Chains) -> Problem:
    """Return the problem with the parameters that best explain the statistics.

    Each row of a transition matrix, and each initial law, gains the prior's pseudo-counts, spread
    as that row is in `start`. A row with no counts at all stays as it was.
    """
    chains = problem.model.variables.m_step(
        statistics.initial, statistics.transition, rules.variables, start
    )
    batches = [
        batch.updated(totals, rules.factors)
        for batch, totals in zip(problem.emissions.batches, statistics.emissions, strict=True)
    ]
    return problem.with_parameters(chains, batches)
