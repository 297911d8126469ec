"""The E-step on a cluster. Only sufficient statistics come back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import chain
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
from .sharded import Grid, Sharded, log_likelihood
from .shards import Shard
from .tasks import ShardStatistics, with_warnings
from .uncut import fetched, stays_whole, warn_of_shards
from .windows import fault, is_lazy, read, with_gains, without_values


class OnCluster:
    """An `Executor` that runs restarts, sequences and shards as tasks."""

    read = staticmethod(read)
    with_gains = staticmethod(with_gains)

    def __init__(self, cluster: Cluster, shards: int | None, restarts: int) -> None:
        self._cluster = cluster
        self._shard_count = shards
        self._restarts = restarts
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
        cluster = self._cluster
        job = cluster.send(None, (engine, list(map(without_values, sequences)), request, sharing))
        arrays = [da.asarray(rows.values) for rows in sequences]
        (learnt,) = cluster.compute(None, [dask.delayed(_learn_gain)(job, *arrays)])
        engine, freedom, messages = cluster.submit(None, _without_rows, learnt).result()
        for message in messages:
            warn(message)
        training = []
        for number, rows in enumerate(sequences):
            values, gains = dask.delayed(_training_arrays, nout=2)(learnt, number)
            values = da.from_delayed(values, rows.values.shape, float)
            gains = da.from_delayed(gains, (len(rows), len(rows.factors)), float)
            if not is_lazy(rows):
                values, gains = dask.compute(values, gains)
            training.append(replace(rows, values=values, gains=gains))
        return Gained(engine, training, freedom)

    def check(self, engine: Engine, sequences: Sequence[Observations]) -> None:
        """Cut the model, and raise if a value in a Dask array is wrong."""
        jobs = self._restarts * len(sequences)
        longest = max(map(len, sequences))
        self._sharded = Sharded(self._cluster, engine, longest, self._shard_count, jobs)
        self._ready = self._sharded.prepare(engine)
        self._placed: dict[int, tuple[Observations, Grid]] = {}
        for grid in self._place(list(filter(is_lazy, sequences))):
            windows = chain.from_iterable(grid)
            self._cluster.gather([self._cluster.submit(None, fault, window) for window in windows])

    def expect(self, engine: Engine, sequences: Sequence[Observations]) -> Callable[[], Statistics]:
        """Submit an E-step, and return the function that waits for it."""
        sharded = self._sharded
        ready = sharded.prepare(engine)
        reports = [
            sharded.run(engine, ready, data, len(rows), "learn").reports
            for rows, data in zip(sequences, self._place(sequences), strict=True)
        ]

        def finish() -> Statistics:
            gathered = map(self._cluster.gather, reports)
            return reduce(add, [_combined(engine, sharded.shards, shares) for shares in gathered])

        return finish

    def run(self, calls: Sequence[Callable[[], Any]], workers: int = 1) -> Callable[[], list[Any]]:
        """Submit a task for each call."""
        return self._cluster.run(calls)

    def _place(self, sequences: Sequence[Observations]) -> list[Grid]:
        """Put sequences on the cluster, unless the last call did, and let go of any others."""
        placed = {}
        for rows in sequences:
            # The rows are kept beside their windows, so that no other object can take their id.
            earlier = self._placed.get(id(rows))
            placed[id(rows)] = earlier or (rows, self._sharded.place(self._ready, rows))
        self._placed = placed
        return [placed[id(rows)][1] for rows in sequences]

    def scorer(self, rows: Observations) -> Scorer:
        """Score a Dask array on the cluster, which must still be there, and other rows here."""
        if not is_lazy(rows):
            return InProcess().scorer(rows)
        return partial(_score, self._cluster.client, len(self._ready), rows=rows)


class ByComponents(OnCluster):
    """The executor of "auto" and "beam", which runs each connected component on one worker."""

    def check(self, engine: Engine, sequences: Sequence[Observations]) -> None:
        self._components = Components(self._cluster, engine, self._shard_count)

    def expect(self, engine: Engine, sequences: Sequence[Observations]) -> Callable[[], Statistics]:
        return self._components.expect(engine, sequences)

    def scorer(self, rows: Observations) -> Scorer:
        if not is_lazy(rows):
            return InProcess().scorer(rows)
        return partial(self._components.log_likelihood, rows=rows)


class Uncut(OnCluster):
    """The executor of a model that `stays_whole`. Its rows are held in this process."""

    @staticmethod
    def read(engine: Engine, y: Any) -> Observations:
        return fetched(engine, read(engine, y))

    def check(self, engine: Engine, sequences: Sequence[Observations]) -> None:
        warn_of_shards(self._shard_count)

    def expect(self, engine: Engine, sequences: Sequence[Observations]) -> Callable[[], Statistics]:
        finish = self.run([partial(engine.expect, rows) for rows in sequences])
        return lambda: reduce(add, finish())


def executor_for(engine: Engine, cluster: Cluster, shards: int | None, restarts: int) -> OnCluster:
    """Return the executor that suits an engine's method."""
    if stays_whole(engine):
        return Uncut(cluster, shards, restarts)
    kind = ByComponents if isinstance(engine, Composite) else OnCluster
    return kind(cluster, shards, restarts)


def _learn_gain(job: tuple[Any, ...], *arrays: np.ndarray) -> tuple[Gained, list[str]]:
    """Learn the gain on a worker, and keep its warnings for the user."""
    engine, bare, request, sharing = job
    sequences = [replace(rows, values=values) for rows, values in zip(bare, arrays, strict=True)]
    return with_warnings(learn_gain, engine, sequences, request, sharing)


def _without_rows(learnt: tuple[Gained, list[str]]) -> tuple[Engine, float, list[str]]:
    """Return what is small enough to fetch."""
    gained, messages = learnt
    return gained.engine, gained.freedom, messages


def _training_arrays(learnt: tuple[Gained, list[str]], number: int) -> tuple[Any, Any]:
    """Return the values and the gains of one of the sequences that EM is to learn from."""
    gained, _ = learnt
    rows = gained.sequences[number]
    return rows.values, rows.gains


def _score(client: Any, shards: int, engine: Engine, rows: Observations) -> float:
    return log_likelihood(client, shards, engine, with_gains(engine, rows))


def _combined(
    engine: Engine, shards: Sequence[Shard], shares: Sequence[ShardStatistics]
) -> Statistics:
    """Put the shards' statistics in the places of the whole model's."""
    chains = engine.model.chains
    initial = np.empty(len(chains.initial))
    transition = chains.zero_statistics()
    for shard, share in zip(shards, shares, strict=True):
        laws, matrices = chains.layout.places(shard.core_variables)
        initial[laws] = share.initial
        transition[matrices] = share.transition
    entries = chain.from_iterable(share.emissions for share in shares)
    emissions = gather_statistics(engine.emissions, entries)
    log_likelihood = sum(share.log_likelihood for share in shares)
    return Statistics(log_likelihood, initial, transition, emissions)
