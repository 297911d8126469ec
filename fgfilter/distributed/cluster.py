"""Hand tasks to a Dask client, and leave none behind."""

from __future__ import annotations

import pickle
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import cloudpickle
from distributed import Client, Future, SchedulerPlugin

from ..errors import ModelError, warn
from .tasks import earliest, run_call


def _rehoming() -> Any:
    """Return a plugin that lets a task go anywhere once it has found no worker at all.

    Dask offers a new worker only the waiting tasks that name it, even if they allow others, and a
    worker that restarts has a new address. The class is local so that it is pickled whole, and the
    scheduler need not have fgfilter.
    """

    class Rehoming(SchedulerPlugin):
        name = "fgfilter-rehoming"
        idempotent = True

        def start(self, scheduler: Any) -> None:
            self.scheduler = scheduler

        def transition(self, key: Any, start: str, finish: str, *_: Any, **__: Any) -> None:
            if finish != "no-worker":
                return
            task = self.scheduler.tasks.get(key)
            if task is not None and task.loose_restrictions:
                task.worker_restrictions = set()

    return Rehoming()


class Cluster:
    """A client, with a home for each shard so that its rows and its plans stay in one place."""

    def __init__(self, client: Any) -> None:
        if not isinstance(client, Client):
            raise ModelError(
                f"client must be a dask.distributed.Client, not {client!r}. For an address or a "
                "cluster, pass Client(it)."
            )
        if client.status != "running":
            raise ModelError(f"The Dask client is {client.status}. Start another.")
        self.client = client
        self._futures = weakref.WeakSet[Future]()
        threads = sorted(client.nthreads().items())
        if not threads:
            raise ModelError(
                "The Dask cluster has no workers. Start one with `dask worker ADDRESS`, or wait "
                "for them with client.wait_for_workers(1)."
            )
        # A home for each thread, dealt in turns so that a few shards land on different workers.
        most = max(count for _, count in threads)
        self.homes = [name for turn in range(most) for name, count in threads if turn < count]
        client.register_plugin(_rehoming())

    @contextmanager
    def working(self) -> Iterator[None]:
        """Cancel every task if the block is interrupted or fails."""
        try:
            with self.client.as_current(), warnings.catch_warnings():
                # Scattering would be lighter, but what is scattered dies with its worker.
                warnings.filterwarnings("ignore", "Sending large graph")
                yield
        except BaseException:
            self.cancel()
            raise

    def cancel(self) -> None:
        """Drop every task that was submitted here."""
        # Client.cancel breaks the connection on a task that only its dependents still need.
        for future in list(self._futures):
            future.release()

    def submit(self, home: int | None, function: Callable[..., Any], *arguments: Any) -> Future:
        """Start a task, where a shard lives or else anywhere."""
        future = self.client.submit(function, *arguments, pure=False, **self._placement(home))
        self._futures.add(future)
        return future

    def send(self, home: int | None, value: Any) -> Future:
        """Put a value on the cluster as a task, so that it outlives any worker."""
        return self.submit(home, pickle.loads, cloudpickle.dumps(value))

    def compute(self, home: int | None, lazy: list[Any]) -> list[Future]:
        """Start Dask's own lazy values."""
        futures = self.client.compute(lazy, **self._placement(home))
        self._futures.update(futures)
        return futures

    def gather(self, futures: Sequence[Future]) -> list[Any]:
        """Return some results, or raise the error that one machine would have met first."""
        results = self.client.gather(list(futures))
        if failure := earliest(results):
            raise failure.error
        return results

    def gather_warned(self, futures: Sequence[Future]) -> list[Any]:
        """Return the results of tasks that ran `with_warnings`, and give each warning once."""
        results = self.gather(futures)
        for message in dict.fromkeys(message for _, heard in results for message in heard):
            warn(message)
        return [result for result, _ in results]

    def run(self, calls: Sequence[Callable[[], Any]]) -> Callable[[], list[Any]]:
        """Start a task for each call, and return the function that waits for their results."""
        futures = [
            self.submit(None, run_call, number, cloudpickle.dumps(call))
            for number, call in enumerate(calls)
        ]
        return partial(self.gather_warned, futures)

    def _placement(self, home: int | None) -> dict[str, Any]:
        if home is None:
            return {}
        return {"workers": [self.homes[home % len(self.homes)]], "allow_other_workers": True}
