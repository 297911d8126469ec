"""The methods by name, and how a model and its settings become an `Engine`."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

from ..chains.chains import Chains
from ..compiler.planner import planner_of
from ..emissions.emission_set import Emissions
from ..errors import ModelError, listing, suggestion, whole_number
from ..graphs.model import Model, read_partition
from ..graphs.structure import Structure
from ..runtime.limits import available_cores
from ..runtime.randomness import Seed, generator
from .auto.engine import Auto, Beam
from .coupled.automatic import CoupledAuto, PhasedAuto
from .coupled.exact import CoupledExact
from .coupled.factored import Factored
from .coupled.phased import PhasedExact, PhasedFactored
from .engine import Engine
from .gibbs.engine import Gibbs
from .gibbs.phased import PhasedGibbs
from .local import Exact, Graph, Refined
from .semi_markov import (
    SemiMarkovAuto,
    SemiMarkovBeam,
    SemiMarkovExact,
    SemiMarkovGraph,
    SemiMarkovMeanField,
    SemiMarkovRefined,
    SemiMarkovStructured,
    phase_counts,
)
from .variational import MeanField, Structured

Partition = Iterable[Iterable[Hashable]] | None

BUDGET = 1e9
"""Multiply-adds per row: about half a second."""

METHODS: tuple[type[Engine], ...] = (
    Refined,
    Graph,
    Exact,
    MeanField,
    Structured,
    Auto,
    Beam,
    Gibbs,
)


COUPLED_METHODS: tuple[type[Engine], ...] = (CoupledExact, Factored, CoupledAuto, Gibbs)
"""What the names stand for on a model whose chains have parents."""

SEMI_MARKOV_METHODS: tuple[type[Engine], ...] = (
    SemiMarkovRefined,
    SemiMarkovGraph,
    SemiMarkovExact,
    SemiMarkovMeanField,
    SemiMarkovStructured,
    SemiMarkovAuto,
    SemiMarkovBeam,
    PhasedGibbs,
)
"""What they stand for on a model whose chains have durations."""

PHASED_COUPLED_METHODS: tuple[type[Engine], ...] = (
    PhasedExact,
    PhasedFactored,
    PhasedAuto,
    PhasedGibbs,
)
"""What they stand for on a model that has both parents and durations."""


def find_method(name: object, caller: str, chains: Chains | None = None) -> type[Engine]:
    """Return the method of a name, if the public function `caller` offers it for such a model."""
    methods = METHODS
    feature = ""
    if chains is not None and chains.coupled:
        methods = COUPLED_METHODS if chains.durations is None else PHASED_COUPLED_METHODS
        feature = "parents"
    elif chains is not None and chains.durations is not None:
        methods = SEMI_MARKOV_METHODS
        feature = "a SemiMarkov"
    offered = {method.name: method for method in methods if _offers(caller, method)}
    if isinstance(name, str) and name in offered:
        return offered[name]
    if feature and any(name == method.name for method in METHODS):
        raise ModelError(
            f"In {caller}, method {name!r} cannot handle chains that have {feature}. These can: "
            f"{listing(offered, 9)}."
        )
    raise ModelError(
        f"{caller} has no method {name!r}. It has {listing(offered, 9)}.{suggestion(name, offered)}"
    )


def _offers(caller: str, method: type[Engine]) -> bool:
    if caller in ("smooth", "fit", "impute", "diagnose"):
        return method.smooths
    if not caller:
        return True
    if caller == "decode":
        return method.decodes
    return method.filters


def whole_seed(seed: Seed) -> int:
    """Return a seed as a number, which can be stored. With none, results are repeatable."""
    if seed is None:
        return 0
    rng = generator(seed)
    if isinstance(seed, Integral):
        return int(seed)
    # Spawning leaves the draws of the user's generator, such as random starts, as they were.
    return int(rng.spawn(1)[0].integers(2**62))


def structure_of(model: Model, emissions: Emissions, partition: Partition) -> Structure:
    """Return the shape of a model under a partition."""
    sizes = tuple(model.chains.sizes.tolist())
    structure = Structure(sizes, model.scopes, emissions.summed, read_partition(model, partition))
    # An equal structure that has a planner already has its properties worked out too.
    return planner_of(structure).structure


def make_engine(
    model: Model,
    radius: int,
    partition: Partition,
    method: str,
    budget: float,
    workers: int | None,
    sweeps: int | None = None,
    caller: str | None = None,
    width: int | None = None,
    choice: dict[str, Any] | None = None,
    seed: Seed = None,
    most_cells: float = math.inf,
) -> Engine:
    """Check the settings, and plan the model within the budget.

    `caller` is the public function that the user chose the method for, if any. `choice` holds what
    a method chose for itself on an earlier occasion, to do the same again. `most_cells` limits the
    joint states of the blocks that "auto" grows.
    """
    if sweeps is not None:
        sweeps = whole_number(sweeps, "sweeps", 1)
    if width is not None:
        width = whole_number(width, "width", 1)
    kind = find_method(method, caller or "", model.chains)
    if choice and choice.get("phases") != phase_counts(model.chains):
        raise ModelError(
            "The scenario changes a longest visit, or which variables have a SemiMarkov, so the "
            "belief about the time left in each visit cannot be kept. Pad the durations with "
            "zeros, to the same length in both models."
        )
    if width is not None and not kind.takes_width:
        raise ModelError(
            f"`width` is that of a beam, so it needs method='beam' or 'auto', not {method!r}."
        )
    radius = whole_number(radius, "radius")
    workers = available_cores() if workers is None else whole_number(workers, "workers", 1)
    if not (isinstance(budget, Real) and budget > 0):
        raise ModelError(f"budget must be a number of multiply-adds above 0, not {budget!r}.")
    emissions = Emissions(model)
    planner = planner_of(structure_of(model, emissions, partition))
    engine = kind(model, emissions, planner, radius, workers, sweeps, width, whole_seed(seed))
    if isinstance(engine, Auto):
        engine = replace(engine, most_cells=most_cells)
    engine = engine.with_choice(choice) if choice else engine.prepare(budget)
    if caller is not None:
        engine.warn()
    return engine
