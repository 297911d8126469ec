"""A checked model with its settings and plans: all that inference needs apart from the data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ..chains.chains import Chains
from ..compiler.planner import Planner
from ..compiler.steps import Binding, Channel
from ..compiler.threads import Threads
from ..data.observations import Observations, read_observations
from ..data.timeline import only_sequence, time_ordered
from ..emissions.emission_set import Emissions
from ..errors import ModelError
from ..gain.parameters import Gain
from ..gain.product import Gains
from ..graphs.model import Model
from ..graphs.prepared import AnyModel, PreparedModel
from ..graphs.structure import Structure
from ..runtime.progress import Advance, silent
from .beliefs import Beliefs, Filter, JointLaw
from .graph import Forward
from .statistics import Statistics


@dataclass(frozen=True, eq=False)
class Engine(ABC):
    """A model, ready to run. Each method of inference is a subclass, which `catalogue` names.

    It never changes. A copy with other parameters shares its `planner`, and so its plans.

    Attributes
    ----------
    sweeps, width : what the user asked for, or None to let the method choose.
    seed : fixes the draws of a method that samples.
    """

    model: Model
    emissions: Emissions
    planner: Planner
    radius: int
    workers: int
    sweeps: int | None = None
    width: int | None = None
    seed: int = 0

    name: ClassVar[str]
    filters: ClassVar[bool] = False
    """Whether it is offered where only earlier rows count: to `filter`, `predict` and `Stream`."""
    smooths: ClassVar[bool] = True
    decodes: ClassVar[bool] = False
    takes_width: ClassVar[bool] = False
    takes_parents: ClassVar[bool] = False

    # What every method defines.

    @abstractmethod
    def infer(self, rows: Observations, smoothed: bool, advance: Advance = silent) -> Beliefs:
        """Filter or smooth a sequence."""

    @abstractmethod
    def progress(self, rows: int, smoothed: bool) -> tuple[int | None, str]:
        """Return how far `infer` advances a progress bar, and in what unit."""

    @abstractmethod
    def log_likelihood(self, rows: Observations) -> float:
        """Return the log-likelihood of a sequence, or the method's stand-in for it."""

    @abstractmethod
    def expect(self, rows: Observations) -> Statistics:
        """Do the E-step on a sequence."""

    # What a method may define.

    def decode(self, rows: Observations, advance: Advance = silent) -> np.ndarray:
        """Return the most probable path, as state indices (T, M), if the method `decodes`."""
        raise NotImplementedError

    def start(self, joint: JointLaw | None = None) -> Filter:
        """Return the filter before any row, at the initial laws or else at these `joint` laws."""
        raise NotImplementedError

    def restore(self, data: Any) -> Filter:
        """Return the filter that `Filter.as_data` described."""
        raise NotImplementedError

    def prepare(self, budget: float) -> Self:
        """Return the engine as it is to be run, planned within the budget, or raise."""
        return self

    def for_rows(self, subjects: Sequence[Observations], smoothed: bool) -> Engine:
        """Return the engine that is to run these sequences, if the method chooses by the rows."""
        return self

    def for_marginals(self, subjects: Sequence[Observations], smoothed: bool) -> Engine:
        """Do as `for_rows` does, for a call that gives the marginals under given parameters."""
        return self.for_rows(subjects, smoothed)

    def choice(self) -> dict[str, Any]:
        """Return, as plain data, what `prepare` chose that the settings do not determine."""
        return {}

    def with_choice(self, choice: dict[str, Any]) -> Self:
        """Take the place of `prepare`, with what `choice` returned on an earlier occasion."""
        raise NotImplementedError

    def warn(self) -> None:
        """Warn if the method, which the user has asked for, does not suit the model."""
        return

    def joins(self) -> bool:
        """Whether `expect` takes several sequences that `methods.joined` has made one."""
        return False

    def describe(self) -> str:
        """Say in words how the model is run."""
        return self.name

    # What all the methods share.

    def _refuse_sweeps(self) -> None:
        if self.sweeps is not None:
            raise ModelError(f"Method {self.name!r} makes one sweep, so it takes no `sweeps`.")

    @property
    def structure(self) -> Structure:
        """The shape of the model."""
        return self.planner.structure

    def components(self) -> list[np.ndarray]:
        """Return the variables of each connected component, by factors or by parents."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        links = self.model.chains.links
        pairs = [(scope[0], other) for scope in self.model.scopes for other in scope[1:]]
        first, second = np.array(pairs, dtype=int).reshape(-1, 2).T
        ends = np.append(first, links.parent), np.append(second, links.child)
        joins = coo_array((np.ones(len(ends[0])), ends), (len(links.sizes),) * 2)
        labels = connected_components(joins, directed=False)[1]
        return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])

    @property
    def cells(self) -> int:
        """The length of a row of beliefs."""
        return int(self.structure.cell_starts[-1])

    @property
    def cost(self) -> int:
        """The multiply-adds of the filter for one row."""
        return self.planner.plan(Forward(self.radius)).cost

    @cached_property
    def constants(self) -> dict[Channel, Binding]:
        """The channels that hold the chains' parameters."""
        variables = self.model.chains
        unreachable = 1 - self.structure.independent(variables.reachable())
        return {
            Channel.TRANSITION: (variables.moves(), 0),
            Channel.UNREACHABLE: (unreachable[None], 0),
        }

    @cached_property
    def gains(self) -> Gains:
        """What multiplies the factors' means."""
        return gains_of(self.model, self.emissions)

    def with_gain(self, gain: Gain) -> Self:
        """Return the engine with other covariates' effects, holidays or memory."""
        return replace(self, model=replace(self.model, gain=gain))

    def with_parameters(self, chains: Chains, emissions: Emissions) -> Self:
        """Return the engine with other parameters for its chains and emissions."""
        return replace(self, model=replace(self.model, chains=chains), emissions=emissions)

    def forget_warnings(self) -> None:
        """Let the emissions warn again of what they met in the rows of an earlier call."""
        for family in self.emissions.families:
            family._notes._warned.clear()

    def laid_out(self) -> Self:
        """Tell the emissions where their tables lie, once these are known to fit in memory."""
        self.emissions.lay_out(self.structure.table_starts)
        return self

    def initial(self) -> np.ndarray:
        """Return the row of beliefs about X_0."""
        return self._initial.copy()

    @cached_property
    def _initial(self) -> np.ndarray:
        return self.structure.independent(self.model.chains.initial)

    def observe(self, y: Any, covariates: Any = None, exposure: Any = None) -> Observations:
        """Return a whole sequence, checked, in order and with its gains."""
        return only_sequence(self.subjects(y, covariates, exposure))

    def subjects(self, y: Any, covariates: Any, exposure: Any) -> list[Observations]:
        """Return each subject's sequence, as `observe` would. Most tables have one subject."""
        gains = self.gains
        return [
            gains.apply(gains.with_inputs(rows, covariates, exposure))
            for rows in time_ordered(self.read(y))
        ]

    def read(self, y: Any) -> Observations:
        """Check observations against the factors and their emissions."""
        return self.checked(read_observations(y, self.model.factors, Threads(self.workers).divide))

    def checked(self, rows: Observations) -> Observations:
        """Return rows, once each value is known to be one that its emission can have."""
        self.emissions.check(rows)
        return rows


def keep_plans(G: AnyModel, engine: Engine) -> None:
    """Have a prepared model hold an engine that is run in place of its own, and so those plans."""
    if isinstance(G, PreparedModel):
        G._keep((engine.planner, engine.describe()), lambda: engine)


def gains_of(model: Model, emissions: Emissions) -> Gains:
    """Return what multiplies the means of a model's factors."""
    return Gains(
        model.factors,
        emissions.seasons(),
        emissions.takers,
        emissions.discrete,
        model.gain,
        model.chains,
        emissions.terms(),
    )
