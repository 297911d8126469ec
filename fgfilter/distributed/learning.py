"""The E-step on a cluster. Only sufficient statistics come back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import add
from typing import Any

import dask
import dask.array as da
import numpy as np

from ..data.observations import Observations
from ..errors import warn
from ..learning.executor import InProcess, Scorer
from ..learning.gain_parts import Gained, learn_gain
from ..learning.request import Request
from ..methods.composite import Composite
from ..methods.engine import Engine
from ..methods.statistics import Statistics, gather_statistics
from ..tying import Sharing
from .cluster import Cluster
from .components import Components
from .sharded import Sharded, log_likelihood
from .shards import Shard
from .tasks import with_warnings
from .windows import fault, is_lazy, read, with_gains


class OnCluster:
    """An `Executor` that runs restarts, sequences and shards as tasks."""

    read, with_gains = staticmethod(read), staticmethod(with_gains)

    def __init__(self, cluster: Cluster, shards: int | None, restarts: int) -> None:
        self._cluster, self._count, self._restarts = cluster, shards, restarts
        self.capacity = 2 * len(cluster.homes)

    def learn_gain(
        self,
        engine: Engine,
        sequences: Sequence[Observations],
        request: Request,
        sharing: Sharing,
    ) -> Gained:
        """Learn the gain where the data is. One worker has to hold a Dask array for this."""
        if not any(map(is_lazy, sequences)):
            return learn_gain(engine, sequences, request, sharing)
        cluster, bare = self._cluster, [replace(rows, values=np.empty(0)) for rows in sequences]
        given = cluster.send(None, (engine, bare, request, sharing))
        arrays = [da.asarray(rows.values) for rows in sequences]
        (found,) = cluster.compute(None, [dask.delayed(_learn_gain)(given, *arrays)])
        engine, freedom, messages = cluster.submit(None, _summary, found).result()
        for message in messages:
            warn(message)
        training = []
        for number, rows in enumerate(sequences):
            lazy = {
                name: da.from_delayed(dask.delayed(_training)(found, number, name), shape, float)
                for name, shape in (
                    ("values", rows.values.shape),
                    ("gains", (len(rows), len(rows.factors))),
                )
            }
            training.append(replace(rows, **(lazy if is_lazy(rows) else dask.compute(lazy)[0])))
        return Gained(engine, training, freedom)

    def check(self, engine: Engine, sequences: Sequence[Observations]) -> None:
        """Cut the model, and raise if a value in a Dask array is wrong."""
        jobs = self._restarts * len(sequences)
        self._sharded = Sharded(self._cluster, engine, max(map(len, sequences)), self._count, jobs)
        self._parts = self._sharded.parts(engine)
        lazy = filter(is_lazy, sequences)
        self._data = {id(rows): (rows, self._sharded.place(self._parts, rows)) for rows in lazy}
        for _, data in self._data.values():
            self._cluster.gather(
                [self._cluster.submit(None, fault, w) for own in data for w in own]
            )

    def expect(self, engine: Engine, sequences: Sequence[Observations]) -> Callable[[], Statistics]:
        """Submit an E-step, and return the function that waits for it."""
        sharded, parts = self._sharded, self._sharded.parts(engine)
        self._data = {
            id(rows): self._data.get(id(rows)) or (rows, sharded.place(self._parts, rows))
            for rows in sequences
        }
        reports = [
            sharded.run(engine, parts, self._data[id(rows)][1], len(rows), "learn").reports
            for rows in sequences
        ]
        return lambda: reduce(
            add,
            [_statistics(engine, sharded.shards, self._cluster.gather(own)) for own in reports],
        )

    def scorer(self, rows: Observations) -> Scorer:
        """Score a Dask array on the cluster, which must still be there, and other rows here."""
        if not is_lazy(rows):
            return InProcess().scorer(rows)
        return partial(_score, self._cluster.client, len(self._parts), rows=rows)


class ByComponents(OnCluster):
    """The executor of "auto" and "beam", which runs each connected component on one worker."""

    def check(self, engine: Engine, sequences: Sequence[Observations]) -> None:
        self._components = Components(self._cluster, engine, self._count)

    def expect(self, engine: Engine, sequences: Sequence[Observations]) -> Callable[[], Statistics]:
        return self._components.expect(engine, sequences)

    def scorer(self, rows: Observations) -> Scorer:
        if not is_lazy(rows):
            return InProcess().scorer(rows)
        return partial(self._components.log_likelihood, rows=rows)


def executor_for(engine: Engine, cluster: Cluster, shards: int | None, restarts: int) -> OnCluster:
    """Return the executor that suits an engine's method."""
    kind = ByComponents if isinstance(engine, Composite) else OnCluster
    return kind(cluster, shards, restarts)


def _learn_gain(given: tuple[Any, ...], *arrays: np.ndarray) -> tuple[Gained, list[str]]:
    """Learn the gain on a worker, and keep its warnings for the user."""
    engine, bare, request, sharing = given
    sequences = [replace(rows, values=values) for rows, values in zip(bare, arrays, strict=True)]
    return with_warnings(learn_gain, engine, sequences, request, sharing)


def _summary(found: tuple[Gained, list[str]]) -> tuple[Engine, float, list[str]]:
    return found[0].engine, found[0].freedom, found[1]


def _training(found: tuple[Gained, list[str]], number: int, name: str) -> np.ndarray:
    return getattr(found[0].sequences[number], name)


def _score(client: Any, shards: int, engine: Engine, rows: Observations) -> float:
    return log_likelihood(client, shards, engine, with_gains(engine, rows))


def _statistics(
    engine: Engine, shards: Sequence[Shard], reports: Sequence[dict[Any, Any]]
) -> Statistics:
    """Put the shards' statistics in the places of the whole model's."""
    variables = engine.model.variables
    initial, transition = np.empty(len(variables.initial)), variables.zero_statistics()
    for shard, totals in zip(shards, reports, strict=True):
        laws, matrices = variables.layout.places(shard.core_variables)
        initial[laws], transition[matrices] = totals["initial"], totals["transition"]
    emissions = gather_statistics(
        engine.emissions, (part for own in reports for part in own["emissions"])
    )
    return Statistics(sum(own["log_likelihood"] for own in reports), initial, transition, emissions)
