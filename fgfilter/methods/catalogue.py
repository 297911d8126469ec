"""The methods by name, and how a model and its settings become a `Problem`."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from numbers import Real

from ..compiler.planner import planner_of
from ..compiler.sharing import OverBudget, plan_step
from ..compiler.threads import available_cores
from ..emissions.emission_set import EmissionSet
from ..errors import ModelError, TooExpensiveError, listing, suggestion, whole_number
from ..graphs.model import Model, read_partition
from ..graphs.structure import Structure
from ..numerics.limits import amount, require_memory
from .graph import Forward
from .local import Exact, Graph, Refined
from .method import Method
from .problem import Problem
from .variational import MeanField, Structured

Partition = Iterable[Iterable[Hashable]] | None

BUDGET = 1e9
"""Multiply-adds per row: about half a second."""

METHODS: tuple[type[Method], ...] = (Refined, Graph, Exact, MeanField, Structured)


def _find_method(name: object, caller: str) -> type[Method]:
    """Return the method of a name, if the public function `caller` offers it."""
    offered = {
        method.name: method
        for method in METHODS
        if caller in ("smooth", "fit") or (method.decodes if caller == "decode" else method.filters)
    }
    if not isinstance(name, str) or name not in offered:
        raise ModelError(
            f"{caller} has no method {name!r}. It has {listing(offered, 9)}."
            f"{suggestion(name, offered)}"
        )
    return offered[name]


def structure_of(model: Model, emissions: EmissionSet, partition: Partition) -> Structure:
    """Return the shape of a model under a partition."""
    sizes = tuple(model.variables.sizes.tolist())
    structure = Structure(sizes, model.scopes, emissions.summed, read_partition(model, partition))
    return planner_of(structure).structure


def make_problem(
    model: Model,
    radius: int,
    partition: Partition,
    method: str,
    budget: float,
    workers: int | None,
    sweeps: int | None = None,
    caller: str = "smooth",
) -> Problem:
    """Check the settings, and plan the model within the budget."""
    chosen = _find_method(method, caller)(
        None if sweeps is None else whole_number(sweeps, "sweeps", 1)
    )
    radius = whole_number(radius, "radius")
    workers = available_cores() if workers is None else whole_number(workers, "workers", 1)
    if not (isinstance(budget, Real) and budget > 0):
        raise ModelError(f"budget must be a number of multiply-adds above 0, not {budget!r}.")
    emissions = EmissionSet(model)
    structure, radius = chosen.arrange(structure_of(model, emissions, partition), radius)
    problem = Problem(model, emissions, planner_of(structure), radius, chosen, workers)
    try:
        plan = problem.planner.plan(Forward(radius), budget)
    except OverBudget as excess:
        raise TooExpensiveError(_too_expensive(problem, excess, budget)) from None
    advice = "Use a smaller radius or smaller blocks."
    require_memory(8 * plan.largest_table, "The tables of one step", advice)
    return problem.laid_out()


def largest_radius(structure: Structure, below: int, budget: float) -> int | None:
    """Return the largest radius under `below` whose plan fits the budget, if any does."""
    for radius in range(below):
        try:
            plan_step(structure, Forward(radius), budget)
        except OverBudget:
            return radius - 1 if radius else None
    return below - 1 if below else None


def _too_expensive(problem: Problem, excess: OverBudget, budget: float) -> str:
    names = problem.model.variables.names
    block = listing(names[variable] for variable in problem.structure.blocks[excess.block])
    if excess.cost is None:
        fault = f"the neighbourhoods are too large and varied to plan, as around block [{block}]"
    else:
        fault = (
            f"a row costs at least {amount(excess.cost)} multiply-adds, over the budget of "
            f"{amount(budget)}. The costliest block is [{block}]"
        )
    if (message := problem.method.over_budget(fault)) is not None:
        return message
    fitting = largest_radius(problem.structure, problem.radius, budget)
    advice = (
        "No radius fits: use smaller blocks, fewer states or smaller factors, or raise `budget`."
        if fitting is None
        else f"The largest radius that fits is {fitting}: use radius={fitting}, or raise `budget`."
    )
    return f"At radius {problem.radius} {fault}. {advice}"
