"""Run a model that must not be cut, with a task for each sequence and each run of a sampler.

A shard's halo counts only factors, so it would lose a chain's parents. A sampler has no halo at
all, and its draws would change with the cut.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import dask
import numpy as np

from ..data.observations import Observations, require_finite
from ..errors import warn
from ..methods.beliefs import Beliefs
from ..methods.composite import Composite, CompositeBeliefs
from ..methods.engine import Engine
from ..methods.gibbs.engine import Gibbs
from .cluster import Cluster
from .windows import is_lazy


def stays_whole(engine: Engine) -> bool:
    """Return whether an engine's model must not be cut into shards."""
    if isinstance(engine, Composite):
        return any(part.method == Gibbs.name for part in engine.parts)
    return isinstance(engine, Gibbs) or engine.model.chains.coupled


def warn_of_shards(shards: int | None) -> None:
    """Say that the shards that the user asked for are not made."""
    if shards is not None and shards > 1:
        warn(
            f"The model is not cut into {shards} shards, since its chains have parents or their "
            "paths are sampled. Each sequence, and each run of the sampler, is one task."
        )


def fetched(engine: Engine, rows: Observations) -> Observations:
    """Return rows in memory, and checked. Every task needs them whole."""
    if not is_lazy(rows):
        return rows
    values, gains = dask.compute(rows.values, rows.gains)
    rows = replace(rows, values=np.ascontiguousarray(values), gains=gains)
    require_finite(rows)
    return engine.checked(rows)


def infer_whole(cluster: Cluster, engine: Engine, rows: Observations, smoothed: bool) -> Beliefs:
    """Filter or smooth. The result comes back to this process."""
    rows = fetched(engine, rows)
    if not isinstance(engine, Composite):
        return _begin(cluster, engine, rows, smoothed)()
    under_way = [
        _begin(cluster, part_engine, rows.columns(part.factors), smoothed)
        for part, part_engine in zip(engine.parts, engine.engines, strict=True)
    ]
    return CompositeBeliefs(engine, [finish() for finish in under_way])


def _begin(
    cluster: Cluster, engine: Engine, rows: Observations, smoothed: bool
) -> Callable[[], Beliefs]:
    """Submit the tasks of one part, and return the function that waits for its beliefs."""
    # The sampler's filter pools its histories at every row, so it is a single task.
    if isinstance(engine, Gibbs) and smoothed:
        runs = cluster.run([partial(engine.run, rows, smoothed, run) for run in range(engine.runs)])
        return lambda: engine.combine(rows, smoothed, runs())
    whole = cluster.run([partial(engine.infer, rows, smoothed)])
    return lambda: whole()[0]
