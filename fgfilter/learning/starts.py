"""Where learning starts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..data.observations import Observations
from ..methods.engine import Problem
from ..methods.flat_structure import flatten
from ..methods.known_states import UNKNOWN, known_indices
from .executor import Executor
from .maximisation import maximise
from .rules import Rules


def first_start(
    problem: Problem, sequences: Sequence[Observations], rules: Rules, executor: Executor
) -> Problem:
    """Return the problem with the emissions' parameters that were None guessed from the data."""
    gains = None
    if problem.model.gain is problem.gains.parameters and sequences[0].gains is not None:
        # A season has mean 1, but an exposure can be of any size.
        totals = sum(
            np.asarray(rows.gains.sum(axis=0)) for rows in sequences if rows.gains is not None
        )
        gains = np.where(totals > 0, totals / sum(map(len, sequences)), 1.0)
    batches = [
        batch.started(sequences, rules.factors, gains) for batch in problem.emissions.batches
    ]
    problem = problem.with_parameters(problem.model.variables.started(rules.variables), batches)
    problem.emissions.require_parameters()
    return _from_known_states(problem, sequences, rules, executor)


def _from_known_states(
    problem: Problem, sequences: Sequence[Observations], rules: Rules, executor: Executor
) -> Problem:
    """Estimate the guessed emissions again, from the rows where all their variables are known.

    A guess orders the states in its own way, and EM would keep that against a few known states.
    """
    model, labelled, found = problem.model, [], False
    if all(rows.known is None for rows in sequences):
        return problem
    guessed = np.array(
        [
            any(v is None for v in getattr(own, "parameters", {}).values())
            for own in model.emissions
        ],
        bool,
    )
    flat = flatten(problem.structure)
    for rows in sequences if guessed.any() else ():
        if (known := known_indices(model.variables, rows)) is not None:
            unknown = np.logical_or.reduceat(
                known[:, flat.scopes] == UNKNOWN, flat.scope_starts[:-1], axis=1
            )
            labelled.append(rows.hiding(hidden := unknown | ~guessed))
            found |= not hidden.all()
    if not found:
        return problem
    learnt = maximise(problem, executor.expect(problem, labelled)(), rules, model.variables)
    return replace(problem, emissions=learnt.emissions)


def random_start(problem: Problem, rules: Rules, rng: np.random.Generator) -> Problem:
    """Return the problem with random parameters that keep its zeros, ties and fixed values."""
    chains = problem.model.variables.randomised(rules.variables, rng)
    batches = [batch.randomised(rules.factors, rng) for batch in problem.emissions.batches]
    return problem.with_parameters(chains, batches)
