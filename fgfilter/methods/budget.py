"""Plan the corrections of an engine's blocks, or say why they cost too much."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

from ..compiler.planner import planner_of
from ..compiler.sharing import MOST_EFFORT, OverBudget, plan_step
from ..errors import TooExpensiveError, listing
from ..graphs.structure import Structure
from ..runtime.limits import amount, require_memory
from .engine import Engine
from .graph import Forward

E = TypeVar("E", bound=Engine)


def planned(
    engine: E, structure: Structure, radius: int, budget: float, refusal: str | None = None
) -> E:
    """Return the engine with these blocks and this radius, once they are known to be affordable.

    `refusal` is the error, with a place for the fault, where no smaller radius can help.
    """
    engine = replace(engine, planner=planner_of(structure), radius=radius)
    try:
        plan = engine.planner.plan(Forward(radius), budget)
    except OverBudget as excess:
        raise TooExpensiveError(_too_expensive(engine, excess, budget, refusal)) from None
    advice = "Use a smaller radius or smaller blocks."
    require_memory(8 * plan.largest_table, "The tables of one step", advice)
    return engine.laid_out()


def _advice(structure: Structure, below: int, budget: float) -> str:
    """Name the largest radius under `below` that fits the budget, as far as a short search goes."""
    fitting = below - 1
    patience = MOST_EFFORT // 4
    for radius in range(below):
        try:
            limit = patience if radius else MOST_EFFORT
            patience -= plan_step(structure, Forward(radius), budget, limit).effort
        except OverBudget as excess:
            if excess.cost is not None:
                fitting = radius - 1
                break
            # With no cost, it was the planning that took too long.
            if radius == 0:
                return "Use a smaller radius, or raise `budget`."
            return (
                f"Radius {radius - 1} fits, and larger ones were too slow to try: use "
                f"radius={radius - 1}, try one in between, or raise `budget`."
            )
    if fitting < 0:
        return (
            "No radius fits: use smaller blocks, fewer states or smaller factors, or raise "
            "`budget`. method='auto' can also run a factor of very many chains."
        )
    return f"The largest radius that fits is {fitting}: use radius={fitting}, or raise `budget`."


def _too_expensive(engine: Engine, excess: OverBudget, budget: float, refusal: str | None) -> str:
    names = engine.model.chains.names
    block = listing(names[variable] for variable in engine.structure.blocks[excess.block])
    if excess.cost is None:
        fault = f"the neighbourhoods are too large and varied to plan, as around block [{block}]"
    else:
        fault = (
            f"a row costs at least {amount(excess.cost)} multiply-adds, over the budget of "
            f"{amount(budget)}. The costliest block is [{block}]"
        )
    if refusal is not None:
        return refusal.format(fault)
    advice = _advice(engine.structure, engine.radius, budget)
    return f"At radius {engine.radius} {fault}. {advice}"
