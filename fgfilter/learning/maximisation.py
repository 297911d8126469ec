"""The M-step."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..chains.drivers import driven, total_moves
from ..chains.logit_m_step import maximise_logits
from ..chains.variables import Variables
from ..methods.engine import Problem
from ..methods.method import Statistics
from .rules import Rules


def maximise(problem: Problem, statistics: Statistics, rules: Rules, start: Variables) -> Problem:
    """Return the problem with the parameters that best explain the statistics.

    Each row of a transition matrix, and each initial law, gains the prior's pseudo-counts, spread
    as that row is in `start`. A row with no counts at all stays as it was.
    """
    variables = problem.model.variables
    totals_of = {"initial": statistics.initial, "transition": total_moves(statistics.transition)}
    learnt = {"initial": variables.initial.copy(), "transition": variables.transition.copy()}
    for members, laws, matrices in variables.by_size():
        for name, places in (("initial", laws), ("transition", matrices)):
            pseudo = rules.variables.pool(members, getattr(start, name)[places])
            pseudo *= rules.variables.prior / pseudo.sum(axis=-1, keepdims=True)
            counts = rules.variables.pool(members, totals_of[name][places]) + pseudo
            totals = counts.sum(axis=-1, keepdims=True)
            free = (totals > 0) & rules.variables.free(members, name).reshape(
                -1, *[1] * (places.ndim - 1)
            )
            learnt[name][places] = np.divide(counts, totals, out=learnt[name][places], where=free)
    batches = [
        batch.updated(totals, rules.factors)
        for batch, totals in zip(problem.emissions.batches, statistics.emissions, strict=True)
    ]
    variables = maximise_logits(variables, statistics.transition, rules.variables, start)
    for _, cells in driven(variables):
        learnt["transition"][cells] = variables.transition[cells]
    variables = replace(variables, initial=learnt["initial"], transition=learnt["transition"])
    return problem.with_parameters(variables, batches)
