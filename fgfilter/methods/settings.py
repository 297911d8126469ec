"""The arguments that choose a method, as one value."""

from __future__ import annotations

from typing import NamedTuple

from ..compiler.planner import planner_of
from ..emissions.emission_set import Emissions
from ..errors import whole_number
from ..graphs.model import Model, read_partition
from ..runtime.limits import available_cores
from ..runtime.randomness import Seed
from .catalogue import BUDGET, Partition, find_method, make_engine, structure_of, whole_seed
from .engine import Engine
from .local import Graph
from .snapshot import named_blocks
from .unnamed import Unnamed

GRAPH = Unnamed("graph")
REFINED = Unnamed("refined")


class Settings(NamedTuple):
    """The arguments of `smooth` of the same names. They are checked when an engine is made."""

    radius: int = 1
    partition: Partition = None
    method: str = GRAPH
    budget: float = BUDGET
    workers: int | None = None
    sweeps: int | None = None
    width: int | None = None
    seed: Seed = None

    def suited_to(self, model: Model) -> Settings:
        """Name the method: the default, or "auto" if chains have parents or durations."""
        if not isinstance(self.method, Unnamed):
            return self
        if model.chains.coupled or model.chains.durations is not None:
            return self._replace(method="auto")
        return self._replace(method=str(self.method))

    def as_values(self, model: Model) -> Settings:
        """Return the same settings with a number as the seed, and tuples as the blocks."""
        settings = self
        if self.seed is not None:
            settings = settings._replace(seed=whole_seed(self.seed))
        if self.partition is not None:
            blocks = named_blocks(model.chains.names, read_partition(model, self.partition))
            settings = settings._replace(partition=tuple(map(tuple, blocks)))
        return settings

    def engine(self, model: Model, caller: str | None = None) -> Engine:
        """Plan a model. `caller` is the public function that the user chose the method for."""
        return make_engine(model, **self._asdict(), caller=caller)

    def unplanned_engine(self, model: Model, caller: str) -> Engine:
        """Return an engine that can read rows and tell the model's shape, with nothing planned."""
        if self.method != "auto":  # That is offered everywhere.
            find_method(self.method, caller, model.chains)
        radius = whole_number(self.radius, "radius")
        workers = available_cores()
        if self.workers is not None:
            workers = whole_number(self.workers, "workers", 1)
        emissions = Emissions(model)
        planner = planner_of(structure_of(model, emissions, self.partition))
        return Graph(model, emissions, planner, radius, workers)
