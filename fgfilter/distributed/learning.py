"""The E-step on a cluster. Only sufficient statistics come back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import add, attrgetter
from typing import Any

import dask
import dask.array as da
import numpy as np

from ..emissions.batch import Sharing
from ..inference.problem import Problem
from ..learning.expectation import Statistics
from ..learning.seasons import Seasonal, check_families, learn_seasons
from ..learning.site import Here, Scorer
from ..observations import Observations
from .cluster import Cluster
from .rows import fault, is_lazy, observe
from .sharded import Sharded, log_likelihood
from .shards import Shard


class OnCluster:
    """A `Site` that runs restarts, sequences and shards as tasks."""

    observe = staticmethod(observe)

    def __init__(self, cluster: Cluster, shards: int | None, restarts: int) -> None:
        self._cluster, self._count, self._restarts = cluster, shards, restarts
        self.capacity = 2 * len(cluster.homes)

    def seasons(
        self, problem: Problem, sequences: Sequence[Observations], season: Any, sharing: Sharing
    ) -> Seasonal:
        """Learn seasons where the data is. One worker has to hold a Dask array for this."""
        if not any(map(is_lazy, sequences)):
            return learn_seasons(problem, sequences, season, sharing)
        check_families(problem)
        cluster, bare = self._cluster, [replace(rows, values=np.empty(0)) for rows in sequences]
        given = cluster.send(None, (problem, bare, season, sharing))
        arrays = [da.asarray(rows.values) for rows in sequences]
        (found,) = cluster.compute(None, [dask.delayed(_seasons)(given, *arrays)])
        problem, freedom = cluster.submit(None, attrgetter("problem", "freedom"), found).result()
        training = []
        for number, (rows, values) in enumerate(zip(sequences, arrays, strict=True)):
            gains = da.from_delayed(
                dask.delayed(_gains)(found, number), (len(rows), len(rows.factors)), float
            )
            training.append(
                replace(rows, values=values, gains=gains)
                if is_lazy(rows)
                else replace(rows, gains=gains.compute())
            )
        return Seasonal(problem, training, freedom)

    def check(self, problem: Problem, sequences: Sequence[Observations]) -> None:
        """Cut the model, and raise if a value in a Dask array is wrong."""
        jobs = self._restarts * len(sequences)
        self._sharded = Sharded(self._cluster, problem, max(map(len, sequences)), self._count, jobs)
        self._parts = self._sharded.parts(problem)
        lazy = filter(is_lazy, sequences)
        self._data = {id(rows): (rows, self._sharded.place(self._parts, rows)) for rows in lazy}
        for _, data in self._data.values():
            self._cluster.gather(
                [self._cluster.submit(None, fault, w) for own in data for w in own]
            )

    def expect(
        self, problem: Problem, sequences: Sequence[Observations]
    ) -> Callable[[], Statistics]:
        """Submit an E-step, and return the function that waits for it."""
        sharded, parts = self._sharded, self._sharded.parts(problem)
        self._data = {
            id(rows): self._data.get(id(rows)) or (rows, sharded.place(self._parts, rows))
            for rows in sequences
        }
        reports = [
            sharded.run(problem, parts, self._data[id(rows)][1], len(rows), "learn").reports
            for rows in sequences
        ]
        return lambda: reduce(
            add,
            [_statistics(problem, sharded.shards, self._cluster.gather(own)) for own in reports],
        )

    def scorer(self, rows: Observations) -> Scorer:
        """Score a Dask array on the cluster, which must still be there, and other rows here."""
        if not is_lazy(rows):
            return Here().scorer(rows)
        return partial(log_likelihood, self._cluster.client, len(self._parts), rows=rows)


def _seasons(given: tuple[Any, ...], *arrays: np.ndarray) -> Seasonal:
    problem, bare, season, sharing = given
    sequences = [replace(rows, values=values) for rows, values in zip(bare, arrays, strict=True)]
    return learn_seasons(problem, sequences, season, sharing)


def _gains(found: Seasonal, number: int) -> np.ndarray | None:
    return found.sequences[number].gains


def _statistics(
    problem: Problem, shards: Sequence[Shard], reports: Sequence[dict[Any, Any]]
) -> Statistics:
    """Put the shards' statistics in the places of the whole model's."""
    variables, batches = problem.model.variables, problem.bank.batches
    initial, transition = np.empty(len(variables.initial)), np.empty(len(variables.transition))
    batch_of, emissions = np.empty(len(problem.model.factors), dtype=int), dict[int, np.ndarray]()
    for number, batch in enumerate(batches):
        batch_of[batch.factors] = number
    for shard, totals in zip(shards, reports, strict=True):
        laws, matrices = variables.places(shard.core_variables)
        initial[laws], transition[matrices] = totals["initial"], totals["transition"]
        for factors, sums in totals["emissions"]:
            members = batches[number := batch_of[factors[0]]].factors
            if number not in emissions:
                emissions[number] = np.empty((len(members), *sums.shape[1:]), sums.dtype)
            emissions[number][members.searchsorted(factors)] = sums
    value = sum(totals["log_likelihood"] for totals in reports)
    return Statistics(value, initial, transition, [emissions[n] for n in range(len(batches))])
