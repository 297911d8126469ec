"""Plan the corrections of a problem's blocks, or say why they cost too much."""

from __future__ import annotations

from dataclasses import replace

from ..compiler.planner import planner_of
from ..compiler.sharing import OverBudget, plan_step
from ..errors import TooExpensiveError, listing
from ..graphs.structure import Structure
from ..numerics.limits import amount, require_memory
from .graph import Forward
from .problem import Problem


def planned(
    problem: Problem, structure: Structure, radius: int, budget: float, refusal: str | None = None
) -> Problem:
    """Return the problem with these blocks and this radius, once they are known to be affordable.

    `refusal` is the error, with a place for the fault, where no smaller radius can help.
    """
    problem = replace(problem, planner=planner_of(structure), radius=radius)
    try:
        plan = problem.planner.plan(Forward(radius), budget)
    except OverBudget as excess:
        raise TooExpensiveError(_too_expensive(problem, excess, budget, refusal)) from None
    advice = "Use a smaller radius or smaller blocks."
    require_memory(8 * plan.largest_table, "The tables of one step", advice)
    return problem.laid_out()


def _largest_radius(structure: Structure, below: int, budget: float) -> int | None:
    """Return the largest radius under `below` whose plan fits the budget, if any does."""
    for radius in range(below):
        try:
            plan_step(structure, Forward(radius), budget)
        except OverBudget:
            return radius - 1 if radius else None
    return below - 1 if below else None


def _too_expensive(problem: Problem, excess: OverBudget, budget: float, refusal: str | None) -> str:
    names = problem.model.variables.names
    block = listing(names[variable] for variable in problem.structure.blocks[excess.block])
    if excess.cost is None:
        fault = f"the neighbourhoods are too large and varied to plan, as around block [{block}]"
    else:
        fault = (
            f"a row costs at least {amount(excess.cost)} multiply-adds, over the budget of "
            f"{amount(budget)}. The costliest block is [{block}]"
        )
    if refusal is not None:
        return refusal.format(fault)
    fitting = _largest_radius(problem.structure, problem.radius, budget)
    advice = (
        "No radius fits: use smaller blocks, fewer states or smaller factors, or raise `budget`."
        " method='auto' can also run a factor of very many chains."
        if fitting is None
        else f"The largest radius that fits is {fitting}: use radius={fitting}, or raise `budget`."
    )
    return f"At radius {problem.radius} {fault}. {advice}"
