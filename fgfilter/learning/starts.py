"""Where learning starts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..data.observations import Observations
from ..emissions import traits
from ..emissions.sums.family import SumFamily
from ..methods.engine import Engine
from ..methods.flat_structure import flatten
from ..methods.known_states import UNKNOWN, known_indices
from .em import Iterate, Schedule, take_turns
from .executor import Executor
from .rules import Rules
from .stochastic import ascent_from

_TRIAL_ITERATIONS = 5
"""How many E-steps each guess gets before the better one is chosen."""


def first_starts(
    engine: Engine,
    sequences: Sequence[Observations],
    rules: Rules,
    executor: Executor,
    with_rival: bool,
) -> list[Engine]:
    """Return the engine with the emissions' parameters that were None guessed from the data.

    `with_rival` allows a second guess where the first is in doubt. The more promising comes first.
    """
    gains = None
    if engine.model.gain is engine.gains.parameters and sequences[0].gains is not None:
        # A season has mean 1, but an exposure can be of any size.
        totals = sum(
            np.asarray(rows.gains.sum(axis=0)) for rows in sequences if rows.gains is not None
        )
        gains = np.where(totals > 0, totals / sum(map(len, sequences)), 1.0)
    unset = engine.emissions
    emissions = unset.started(sequences, rules.factors, gains)
    chains = engine.model.chains.started(rules.variables)
    engine = engine.with_parameters(chains, emissions)
    engine.emissions.require_parameters()
    starts = [engine]
    if with_rival:
        rivals = [
            family.rival_start(sequences, rules.factors, gains)
            if isinstance(family, SumFamily)
            else None
            for family in unset.families
        ]
        if any(rivals):
            pairs = zip(rivals, emissions.families, strict=True)
            families = [rival or first for rival, first in pairs]
            starts.append(engine.with_parameters(chains, emissions.with_families(families)))
    starts = [_from_known_states(start, sequences, rules, executor) for start in starts]
    if len(starts) > 1:
        starts.sort(key=lambda start: -_promise(start, sequences, rules, executor))
    return starts


def _promise(
    start: Engine, sequences: Sequence[Observations], rules: Rules, executor: Executor
) -> float:
    """Return the log-likelihood after a few iterations from a start."""
    schedule = Schedule(rules, _TRIAL_ITERATIONS, tolerance=0.0, anchor=start.model.chains)
    *_, last = take_turns([ascent_from(Iterate(0, start), schedule, executor, sequences)], 1)
    return last.trace[-1]


def _from_known_states(
    engine: Engine, sequences: Sequence[Observations], rules: Rules, executor: Executor
) -> Engine:
    """Estimate the guessed emissions again, from the rows where all their variables are known.

    A guess orders the states in its own way, and EM would keep that against a few known states.
    """
    if all(rows.known is None for rows in sequences):
        return engine
    model = engine.model
    parameters = map(traits.parameters_of, model.emissions)
    guessed = np.array([any(value is None for value in each.values()) for each in parameters], bool)
    if not guessed.any():
        return engine
    flat = flatten(engine.structure)
    labelled = []
    has_values = False
    for rows in sequences:
        known = known_indices(model.chains, rows)
        if known is None:
            continue
        unknown = known[:, flat.scopes] == UNKNOWN
        hidden = np.logical_or.reduceat(unknown, flat.scope_starts[:-1], axis=1) | ~guessed
        labelled.append(rows.hiding(hidden))
        has_values |= not hidden.all()
    if not has_values:
        return engine
    once = Schedule(rules, max_iter=1, tolerance=0.0, anchor=model.chains)
    ascent = ascent_from(Iterate(0, engine), once, executor, labelled)
    ascent.begin_iteration()
    learnt = ascent.finish_iteration().engine
    return replace(engine, emissions=learnt.emissions)


def random_start(engine: Engine, rules: Rules, rng: np.random.Generator) -> Engine:
    """Return the engine with random parameters that keep its zeros, ties and fixed values."""
    chains = engine.model.chains.randomised(rules.variables, rng)
    emissions = engine.emissions.randomised(rules.factors, rng)
    return engine.with_parameters(chains, emissions)
