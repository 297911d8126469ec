"""The methods by name, and how a model and its settings become an `Engine`."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from numbers import Real
from typing import Any

from ..compiler.planner import planner_of
from ..emissions.emission_set import Emissions
from ..errors import ModelError, listing, suggestion, whole_number
from ..graphs.model import Model, read_partition
from ..graphs.structure import Structure
from ..runtime.limits import available_cores
from .automatic import Auto, Beam
from .engine import Engine
from .local import Exact, Graph, Refined
from .variational import MeanField, Structured

Partition = Iterable[Iterable[Hashable]] | None

BUDGET = 1e9
"""Multiply-adds per row: about half a second."""

METHODS: tuple[type[Engine], ...] = (Refined, Graph, Exact, MeanField, Structured, Auto, Beam)


def find_method(name: object, caller: str) -> type[Engine]:
    """Return the method of a name, if the public function `caller` offers it."""
    offered = {method.name: method for method in METHODS if _offers(caller, method)}
    if not isinstance(name, str) or name not in offered:
        raise ModelError(
            f"{caller} has no method {name!r}. It has {listing(offered, 9)}."
            f"{suggestion(name, offered)}"
        )
    return offered[name]


def _offers(caller: str, method: type[Engine]) -> bool:
    if caller in ("smooth", "fit", "impute", "diagnose"):
        return True
    if caller == "decode":
        return method.decodes
    return method.filters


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
) -> Engine:
    """Check the settings, and plan the model within the budget.

    `caller` is the public function that the user chose the method for, if any. `choice` holds what
    a method chose for itself on an earlier occasion, to do the same again.
    """
    if sweeps is not None:
        sweeps = whole_number(sweeps, "sweeps", 1)
    if width is not None:
        width = whole_number(width, "width", 1)
    kind = find_method(method, caller or "smooth")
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
    engine = kind(model, emissions, planner, radius, workers, sweeps, width)
    engine = engine.with_choice(choice) if choice else engine.prepare(budget)
    if caller is not None:
        engine.warn()
    return engine
