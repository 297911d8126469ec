"""Keep the plans and programs of recent structures, between calls and EM iterations."""

from __future__ import annotations

import math
from copy import copy
from functools import lru_cache
from weakref import WeakValueDictionary

from ..graphs.structure import Structure
from .lowering import Program, lower
from .phases import as_planned
from .sharing import Groundwork, OverBudget, StepPlan, plan_step
from .steps import Step


class Planner:
    """The plans of one structure."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self._groundwork = Groundwork()
        self._plans: dict[Step, StepPlan] = {}
        self._programs: dict[Step, Program] = {}
        self._refusals: dict[tuple[Step, float, float], OverBudget] = {}

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle the structure alone: plans are quicker to make again than to send."""
        return planner_of, (self.structure,)

    def plan(self, step: Step, budget: float = math.inf, patience: float = math.inf) -> StepPlan:
        """Return the plan of a step, or raise `OverBudget`."""
        if step not in self._plans:
            # A refusal can take as long as a plan, and "auto" meets the same ones at every call.
            # It is kept and raised as a copy, which holds no traceback and so keeps no frame alive.
            request = (step, budget, patience)
            if request in self._refusals:
                raise copy(self._refusals[request])
            try:
                self._plans[step] = plan_step(
                    self.structure, step, budget, patience, self._groundwork
                )
            except OverBudget as refusal:
                # What was too large to plan is not worth its memory.
                self._groundwork = Groundwork()
                self._refusals[request] = copy(refusal)
                raise
        # The plan may have been made under looser limits than these.
        plan = self._plans[step]
        if plan.cost > budget:
            raise OverBudget(plan.costliest, plan.cost)
        if plan.effort > patience:
            raise OverBudget(plan.costliest, None)
        return plan

    def program(self, step: Step) -> Program:
        """Return the program of a step."""
        if step not in self._programs:
            plan = self._plans.get(step) or plan_step(
                self.structure, step, groundwork=self._groundwork
            )
            self._programs[step] = lower(plan, as_planned(self.structure, step)[0])
        return self._programs[step]


_alive: WeakValueDictionary[Structure, Planner] = WeakValueDictionary()
"""Every planner in use. A prepared model holds its own for longer than the cache would."""


@lru_cache(maxsize=32)
def planner_of(structure: Structure) -> Planner:
    """Return the planner that equal structures share."""
    return _alive.setdefault(structure, Planner(structure))
