"""Look ahead from a belief, under the same model or a changed one."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence, Set
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from ..chains.chains import Chains
from ..data.observations import Observations, blank
from ..data.timeline import following
from ..emissions.emission_set import Emissions
from ..errors import ModelError, TooExpensiveError
from ..gain.memory.past import Past
from ..graphs.model import Model, require_model
from ..graphs.prepared import AnyModel, PreparedModel, model_of
from ..methods.beliefs import Filter, independent_joint
from ..methods.catalogue import BUDGET, make_engine
from ..methods.coupled.automatic import CheckedFactored
from ..methods.coupled.exact import CoupledExact
from ..methods.coupled.factored import Factored
from ..methods.engine import Engine, keep_plans
from ..methods.gibbs.engine import Gibbs
from ..methods.phased import PhasedFilter
from ..methods.semi_markov import phase_counts
from ..methods.subjects import one_prediction
from ..runtime.limits import require_memory
from ..runtime.progress import Advance
from .autoregression import Recent, recent_of, rows_ahead
from .caveats import warn_of_closures, warn_of_unobserved
from .forecast import Forecast


class End(NamedTuple):
    """Where a sequence ended: the filter, the gain's past, its last rows and its lags."""

    filter: Filter
    past: Past | None
    rows: Observations
    recent: Recent


def filter_to_end(engine: Engine, rows: Observations, advance: Advance) -> End:
    """Run the gain and the filter through rows that have no gains yet."""
    rows, past = engine.gains.follow(rows, engine.gains.start())
    running, _ = engine.start().after(rows, 0, advance)
    return End(running, past, rows, recent_of(engine, rows))


def look_ahead(
    engine: Engine,
    ends: Sequence[End],
    observed: Set[Hashable],
    steps: int,
    scenario: AnyModel | None,
    covariates: Any,
    exposure: Any,
) -> Forecast:
    """Forecast the `steps` rows after the end of each subject's sequence.

    `observed` has the factors that had a value in those sequences.
    """
    size = len(ends) * steps * 2 * (len(engine.structure.sizes) + len(engine.model.factors))
    require_memory(size, f"A forecast of {steps:,} rows", "Ask for fewer steps.")
    predictions = []
    for running, past, rows, recent in ends:
        changed = engine
        if isinstance(engine, CheckedFactored) and steps > 1:
            changed = engine.sampler
            running = changed.start(running.joint)
        if scenario is not None:
            changed, running = _carry_over(changed, running, scenario)
        first = rows.first + len(rows)
        index = following(rows.index, steps, first, changed.gains.pace)
        ahead = changed.gains.with_inputs(
            blank(changed.model.factors, index, first), covariates, exposure
        )
        ahead = changed.gains.with_memory_of(engine.gains).follow(ahead, past)[0]
        predictions.append(running.ahead(rows_ahead(changed, ahead, recent, running)))
    warn_of_unobserved(changed.model.factors, observed, "forecast")
    if scenario is not None:
        warn_of_closures(scenario)
    return Forecast(changed, one_prediction(predictions))


def _carry_over(engine: Engine, running: Filter, scenario: AnyModel) -> tuple[Engine, Filter]:
    """Plan a scenario, whose variables keep their beliefs by name. New ones start as `initial`."""
    if not isinstance(scenario, PreparedModel):
        require_model(scenario, "scenario")
    model = model_of(scenario)
    old = engine.model.chains
    new = model.chains
    for name in filter(new.number.__contains__, old.names):
        if not np.array_equal(old.states(old.number[name]), new.states(new.number[name])):
            raise ModelError(
                f"Variable {name!r} has other states in the scenario, so its belief cannot be kept."
            )
    if isinstance(running, PhasedFilter):
        _require_same_phases(old, new)
        # The beliefs are handed over with the time left in each visit.
        running = running.inner
    changed, same_filter = _engine_for(model, engine)
    changed.emissions.require_parameters()
    keep_plans(scenario, changed)
    if same_filter:
        return changed, changed.restore(running.as_data())

    def joint(variables: Sequence[int]) -> np.ndarray:
        known = [variable for variable in variables if new.names[variable] in old.number]
        laws = []
        for variable in variables:
            if variable not in known:
                first = new.starts[variable]
                laws.append(([variable], new.initial[None, first : first + new.sizes[variable]]))
        if known:
            numbers = [old.number[new.names[v]] for v in known]
            laws.append((known, running.joint(numbers)[None]))
        return independent_joint(laws, variables)[0]

    return changed, changed.start(joint)


def _require_same_phases(old: Chains, new: Chains) -> None:
    """Raise unless each variable that has durations keeps its longest visit."""
    after = dict(zip(new.names, phase_counts(new) or [1] * len(new.names), strict=True))
    for name, phases in zip(old.names, phase_counts(old) or (), strict=True):
        if phases > 1 and after.get(name, phases) != phases:
            raise ModelError(
                f"Variable {name!r} has another longest visit in the scenario, so the belief about "
                "the time left in its visit cannot be kept. Pad the durations with zeros, to the "
                "same length in both models."
            )


def _engine_for(model: Model, engine: Engine) -> tuple[Engine, bool]:
    """Return the engine for a scenario, and whether it can take over the filter as it is."""
    old = engine.model.chains
    new = model.chains
    if isinstance(engine, Gibbs):
        same = new.names == old.names and phase_counts(new) == phase_counts(old)
        return _sampler(model, engine), same
    blocks = [[old.names[variable] for variable in block] for block in engine.structure.blocks]
    partition = [[name for name in block if name in new.number] for block in blocks]
    workers = engine.workers
    if new.coupled and not isinstance(engine, Factored):
        try:
            return _exact(model, partition, engine), False
        except TooExpensiveError:
            return _sampler(model, engine), False
    if choice := engine.choice():
        # A method that chose its own parts keeps them, and all its state, where they still fit.
        structure = new.names, model.scopes, Emissions(model).summed
        same = structure == (old.names, engine.model.scopes, engine.emissions.summed)
        settings: dict[str, Any] = {"width": engine.width, "choice": choice if same else None}
        changed = make_engine(
            model, engine.radius, partition, engine.name, BUDGET, workers, **settings
        )
        return changed, same
    # Looking ahead corrects nothing, so radius 0 serves, and no budget applies.
    return make_engine(model, 0, partition, "graph", math.inf, workers), False


def _sampler(model: Model, engine: Engine) -> Engine:
    sweeps = engine.sweeps if isinstance(engine, Gibbs) else None
    return make_engine(model, 0, None, "gibbs", BUDGET, engine.workers, sweeps, seed=engine.seed)


def _exact(model: Model, partition: Sequence[Sequence[Hashable]], engine: Engine) -> Engine:
    """Return the exact engine for a coupled scenario, with each block of the beliefs kept whole.

    Cutting a link does not undo what the rows so far say of its two ends together.
    """
    budget = BUDGET
    if isinstance(engine, CoupledExact):
        budget = max(budget, engine.cost)
    exact = make_engine(model, 0, None, "exact", budget, engine.workers)
    assert isinstance(exact, CoupledExact)
    joined = nx.utils.UnionFind()
    for block in exact.structure.blocks:
        joined.union(*block)
    for names in partition:
        joined.union(*[model.chains.number[name] for name in names])
    return exact.with_blocks([np.array(sorted(block)) for block in joined.to_sets()], budget)
