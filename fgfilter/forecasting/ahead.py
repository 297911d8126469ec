"""Look ahead from a belief, under the same model or a changed one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from ..data.observations import Observations, blank
from ..data.timeline import following
from ..emissions.emission_set import Emissions
from ..errors import ModelError
from ..gain.memory.past import Past
from ..graphs.model import read_model, require_model
from ..methods.beliefs import Filter, independent_joint
from ..methods.catalogue import BUDGET, make_engine
from ..methods.engine import Engine
from ..methods.subjects import one_prediction
from ..runtime.limits import require_memory
from ..runtime.progress import Advance
from .forecast import Forecast


class End(NamedTuple):
    """Where a sequence ended: the filter, the gain's past, and its last rows."""

    filter: Filter
    past: Past | None
    rows: Observations


def filter_to_end(engine: Engine, rows: Observations, advance: Advance) -> End:
    """Run the gain and the filter through rows that have no gains yet."""
    rows, past = engine.gains.follow(rows, engine.gains.start())
    running, _ = engine.start().after(rows, 0, advance)
    return End(running, past, rows)


def look_ahead(
    engine: Engine,
    ends: Sequence[End],
    steps: int,
    scenario: nx.Graph | None,
    covariates: Any,
    exposure: Any,
) -> Forecast:
    """Forecast the `steps` rows after the end of each subject's sequence."""
    size = len(ends) * steps * 2 * (len(engine.structure.sizes) + len(engine.model.factors))
    require_memory(size, f"A forecast of {steps:,} rows", "Ask for fewer steps.")
    predictions = []
    for running, past, rows in ends:
        changed = engine
        if scenario is not None:
            changed, running = _carry_over(engine, running, scenario)
        first = rows.first + len(rows)
        index = following(rows.index, steps, first, changed.gains.pace)
        ahead = changed.gains.with_inputs(
            blank(changed.model.factors, index, first), covariates, exposure
        )
        ahead = changed.gains.with_memory_of(engine.gains).follow(ahead, past)[0]
        predictions.append(running.ahead(ahead))
    return Forecast(changed, one_prediction(predictions))


def _carry_over(engine: Engine, running: Filter, scenario: nx.Graph) -> tuple[Engine, Filter]:
    """Plan a scenario, whose variables keep their beliefs by name. New ones start as `initial`."""
    require_model(scenario, "scenario")
    model = read_model(scenario)
    old = engine.model.chains
    new = model.chains
    for name in filter(new.number.__contains__, old.names):
        if not np.array_equal(old.states(old.number[name]), new.states(new.number[name])):
            raise ModelError(
                f"Variable {name!r} has other states in the scenario, so its belief cannot be kept."
            )
    blocks = [[old.names[variable] for variable in block] for block in engine.structure.blocks]
    partition = [[name for name in block if name in new.number] for block in blocks]
    workers = engine.workers
    structure = new.names, model.scopes, Emissions(model).summed
    same = structure == (old.names, engine.model.scopes, engine.emissions.summed)
    if choice := engine.choice():
        # A method that chose its own parts keeps them, and all its state, where they still fit.
        settings: dict[str, Any] = {"width": engine.width, "choice": choice if same else None}
        changed = make_engine(
            model, engine.radius, partition, engine.name, BUDGET, workers, **settings
        )
    else:
        # Looking ahead corrects nothing, so radius 0 serves, and no budget applies.
        changed = make_engine(model, 0, partition, "graph", math.inf, workers)
    changed.emissions.require_parameters()
    if choice and same:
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
