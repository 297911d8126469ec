"""Look ahead from a belief, under the same model or a changed one."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import networkx as nx
import numpy as np

from ..data.observations import Observations, blank
from ..data.timeline import following
from ..errors import ModelError
from ..gain.past import Past
from ..graphs.model import read_model, require_model
from ..methods.beliefs import cells_of_block, joint_law
from ..methods.catalogue import make_problem
from ..methods.problem import Problem
from ..methods.runner import Runner
from .forecast import Forecast


def look_ahead(
    problem: Problem,
    belief: np.ndarray,
    past: Past | None,
    rows: Observations,
    steps: int,
    scenario: nx.Graph | None,
    covariates: Any,
    exposure: Any,
) -> Forecast:
    """Forecast the `steps` rows after these, given the belief and the memory after the last."""
    changed, belief = (
        (problem, belief) if scenario is None else _carry_over(problem, belief, scenario)
    )
    first = rows.first + len(rows)
    index = following(rows.index, steps, first, changed.gains.pace)
    runner = Runner(changed)
    beliefs = runner.new_beliefs(len(index))
    beliefs[0] = belief
    runner.drift(beliefs)
    ahead = changed.gains.with_inputs(
        blank(changed.model.factors, index, first), covariates, exposure
    )
    gains = changed.gains.with_memory_of(problem.gains)
    return Forecast(changed, gains.follow(ahead, past)[0], beliefs[1:])


def _carry_over(
    problem: Problem, belief: np.ndarray, scenario: nx.Graph
) -> tuple[Problem, np.ndarray]:
    """Pose a scenario, whose variables keep their beliefs by name. New ones start as `initial`."""
    require_model(scenario, "scenario")
    model = read_model(scenario)
    old, new = problem.model.variables, model.variables
    for name in filter(new.number.__contains__, old.names):
        if not np.array_equal(old.states(old.number[name]), new.states(new.number[name])):
            raise ModelError(
                f"Variable {name!r} has other states in the scenario, so its belief cannot be kept."
            )
    blocks = [[old.names[variable] for variable in block] for block in problem.structure.blocks]
    partition = [[name for name in block if name in new.number] for block in blocks]
    changed = make_problem(model, 0, partition, "graph", math.inf, problem.workers)
    changed.emissions.require_parameters()
    carried, starts = changed.initial(), changed.structure.cell_starts
    beliefs = partial(cells_of_block, problem.structure, belief[None])
    for number, block in enumerate(changed.structure.blocks):
        if new.names[block[0]] in old.number:
            variables = [old.number[new.names[variable]] for variable in block]
            law = joint_law(problem.structure, beliefs, variables)
            carried[starts[number] : starts[number + 1]] = law.ravel()
    return changed, carried
