"""A checked model with its settings and plans: all that inference needs apart from the data."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from ..compiler.expression import Channel
from ..compiler.planner import Planner, planner_of
from ..compiler.sharing import OverBudget
from ..compiler.threads import Binding, Threads, available_cores
from ..data.observations import Observations, read_observations
from ..emissions.bank import Bank
from ..emissions.batch import Batch
from ..errors import ModelError, TooExpensiveError, listing, suggestion, whole_number
from ..gain.parameters import Gain
from ..gain.product import Gains
from ..graphs.model import Model, read_partition
from ..graphs.structure import Structure
from ..graphs.variables import Variables
from ..numerics.limits import amount, require_memory

Partition = Iterable[Iterable[Hashable]] | None

BUDGET = 1e9
"""Multiply-adds per row: about half a second."""

FILTERS = ("graph", "exact")
VARIATIONAL = ("mean_field", "structured")
DECODERS = ("refined", *FILTERS)
SMOOTHERS = (*DECODERS, *VARIATIONAL)

_SWEEPS = 3
"""Refinement gains little after this, and sticky chains begin to drift."""


@dataclass(frozen=True)
class Problem:
    """A model, ready to run. `sweeps` is None where the method is to choose."""

    model: Model
    bank: Bank
    planner: Planner
    radius: int
    method: str
    workers: int
    sweeps: int | None = None

    @property
    def structure(self) -> Structure:
        """The shape of the model."""
        return self.planner.structure

    @property
    def cells(self) -> int:
        """The length of a row of beliefs."""
        return int(self.structure.cell_starts[-1])

    @property
    def passes(self) -> int:
        """How many times the smoother runs forward and back."""
        return (self.sweeps or _SWEEPS) if self.method == "refined" else 1

    @cached_property
    def constants(self) -> dict[Channel, Binding]:
        """The channels that hold the chains' parameters."""
        variables = self.model.variables
        unreachable = 1 - self.structure.independent(variables.reachable())
        return {
            Channel.TRANSITION: (variables.transition[None], 0),
            Channel.UNREACHABLE: (unreachable[None], 0),
        }

    @cached_property
    def gains(self) -> Gains:
        """What multiplies the factors' means."""
        return gains_of(self.model, self.bank)

    def with_gain(self, gain: Gain) -> Problem:
        """Return the problem with other covariates' effects, holidays or memory."""
        return replace(self, model=replace(self.model, gain=gain))

    def with_parameters(self, variables: Variables, batches: Iterable[Batch]) -> Problem:
        """Return the problem with other parameters for its chains and emissions."""
        model = replace(self.model, variables=variables)
        return replace(self, model=model, bank=self.bank.with_batches(batches))

    def laid_out(self) -> Problem:
        """Tell the emissions where their tables lie, once these are known to fit in memory."""
        for batch in self.bank.batches:
            batch.lay_out(self.structure.table_starts)
        return self

    def initial(self) -> np.ndarray:
        """Return the row of beliefs about X_0."""
        return self.structure.independent(self.model.variables.initial)

    def observe(self, y: Any, covariates: Any = None, exposure: Any = None) -> Observations:
        """Return a whole sequence, checked and with its gains."""
        return self.gains.apply(self.gains.with_inputs(self.read(y), covariates, exposure))

    def read(self, y: Any) -> Observations:
        """Check observations against the factors and their emissions."""
        return self.checked(read_observations(y, self.model.factors, Threads(self.workers).divide))

    def checked(self, rows: Observations) -> Observations:
        """Return rows, once each value is known to be one that its emission can have."""
        for batch in self.bank.batches:
            batch.check(rows)
        return rows


def gains_of(model: Model, bank: Bank) -> Gains:
    """Return what multiplies the means of a model's factors."""
    return Gains(model.factors, bank.seasons(), bank.takers, bank.discrete, model.gain)


def check_method(method: object, methods: Sequence[str], function: str) -> None:
    """Raise unless `method` is one that a function offers."""
    if method not in methods:
        raise ModelError(
            f"{function} has no method {method!r}. It has {listing(methods)}."
            + suggestion(method, methods)
        )


def planner_for(model: Model, bank: Bank, partition: Partition) -> Planner:
    """Return the planner of a model and a partition."""
    sizes = tuple(model.variables.sizes.tolist())
    return planner_of(Structure(sizes, model.scopes, bank.summed, read_partition(model, partition)))


def make_problem(
    model: Model,
    radius: int,
    partition: Partition,
    method: str,
    budget: float,
    workers: int | None,
    sweeps: int | None = None,
) -> Problem:
    """Check the settings, and plan the model within the budget."""
    radius = whole_number(radius, "radius")
    workers = available_cores() if workers is None else whole_number(workers, "workers", 1)
    if not (isinstance(budget, Real) and budget > 0):
        raise ModelError(f"budget must be a number of multiply-adds above 0, not {budget!r}.")
    if sweeps is not None:
        sweeps = whole_number(sweeps, "sweeps", 1)
        if method in FILTERS:
            raise ModelError(f"Method {method!r} makes one sweep, so it takes no `sweeps`.")
    bank = Bank(model)
    planner = planner_for(model, bank, partition)
    if method in VARIATIONAL and len(planner.structure.blocks) < len(model.variables.names):
        raise ModelError(
            f"Method {method!r} keeps every variable apart, so it takes no `partition`."
        )
    if method == "exact":
        planner = planner_of(planner_for(model, bank, None).structure.joined())
    radius = 0 if method in ("exact", *VARIATIONAL) else radius
    problem = Problem(model, bank, planner, radius, method, workers, sweeps)
    try:
        plan = problem.planner.plan(radius, budget)
    except OverBudget as excess:
        raise _too_expensive(problem, excess, budget) from None
    advice = "Use a smaller radius or smaller blocks."
    require_memory(8 * plan.largest_table, "The tables of one step", advice)
    return problem.laid_out()


def _too_expensive(problem: Problem, excess: OverBudget, budget: float) -> TooExpensiveError:
    names = problem.model.variables.names
    block = listing(names[variable] for variable in problem.structure.blocks[excess.block])
    if excess.cost is None:
        fault = f"the neighbourhoods are too large and varied to plan, as around block [{block}]"
    else:
        fault = (
            f"a row costs at least {amount(excess.cost)} multiply-adds, over the budget of "
            f"{amount(budget)}. The costliest block is [{block}]"
        )
    if problem.method == "exact":
        return TooExpensiveError(
            f"With exact inference {fault}. No radius changes that: use method='graph', whose cost "
            "grows only linearly with the number of chains, or raise `budget`."
        )
    fitting = problem.planner.largest_radius(problem.radius, budget)
    advice = (
        "No radius fits: use smaller blocks, fewer states or smaller factors, or raise `budget`."
        if fitting is None
        else f"The largest radius that fits is {fitting}: use radius={fitting}, or raise `budget`."
    )
    return TooExpensiveError(f"At radius {problem.radius} {fault}. {advice}")
