"""Run the parts of "auto" and "beam" on a cluster, cut between connected components."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import dask
import numpy as np
from distributed import Future

from ..data.observations import Observations, require_finite
from ..errors import FGFilterError, warn
from ..methods.beliefs import Beliefs
from ..methods.composite import Composite, CompositeBeliefs
from ..methods.engine import Engine
from ..methods.statistics import Statistics
from ..runtime.progress import Advance, silent
from .cluster import Cluster
from .tasks import Failure, with_warnings
from .windows import is_lazy, with_gains


class Components:
    """An engine's parts, each cut into as many tasks as there are `shards`, or threads."""

    def __init__(self, cluster: Cluster, engine: Engine, shards: int | None) -> None:
        assert isinstance(engine, Composite)
        count, self._cluster = shards or len(cluster.homes), cluster
        self._parts = tuple(
            piece for part in engine.parts for piece in part.split(engine.structure, count)
        )

    def infer(
        self, engine: Engine, rows: Observations, smoothed: bool, advance: Advance
    ) -> Beliefs:
        """Filter or smooth. The result comes back to this process."""
        cut = self._cut(engine)
        futures = self._submit(cut, rows, "infer", smoothed, silent)
        total = engine.progress(len(rows), smoothed)[0] or 0
        for done, future in enumerate(futures):
            future.exception()
            advance(total * (done + 1) // len(futures) - total * done // len(futures))
        return CompositeBeliefs(cut, self._gather(futures))

    def expect(self, engine: Engine, sequences: Sequence[Observations]) -> Callable[[], Statistics]:
        """Submit an E-step, and return the function that waits for it."""
        cut = self._cut(engine)
        runs = [self._submit(cut, rows, "expect") for rows in sequences]
        return lambda: reduce(add, [cut.gather(self._gather(run)) for run in runs])

    def log_likelihood(self, engine: Engine, rows: Observations) -> float:
        """Return the log-likelihood of rows that do not have their gains yet."""
        cut = self._cut(engine)
        futures = self._submit(cut, with_gains(engine, rows), "log_likelihood")
        return cut.total(self._gather(futures))

    def _cut(self, engine: Engine) -> Composite:
        assert isinstance(engine, Composite)
        return replace(engine, parts=self._parts)

    def _submit(
        self, engine: Composite, rows: Observations, name: str, *arguments: Any
    ) -> list[Future]:
        """Start a task for each part, which calls the function `name` of that part's engine."""
        cluster, futures = self._cluster, []
        pairs = zip(engine.parts, engine.engines, strict=True)
        for home, (part, own) in enumerate(pairs):
            if is_lazy(rows):
                bare = replace(rows, values=np.empty((0, len(rows.factors))), gains=None)
                bare = bare.columns(part.factors)
                arrays = [a if a is None else a[:, part.factors] for a in (rows.values, rows.gains)]
                task = dask.delayed(_run)(cluster.send(home, (own, bare, name, arguments)), *arrays)
                futures += cluster.compute(home, [task])
            else:
                given = cluster.send(home, (own, rows.columns(part.factors), name, arguments))
                futures.append(cluster.submit(home, _run, given))
        return futures

    def _gather(self, futures: Sequence[Future]) -> list[Any]:
        results = self._cluster.gather(futures)
        for message in dict.fromkeys(message for _, heard in results for message in heard):
            warn(message)
        return [result for result, _ in results]


def _run(
    given: tuple[Any, ...], values: np.ndarray | None = None, gains: np.ndarray | None = None
) -> Any:
    """Call a part's engine on a worker, and keep its warnings for the user."""
    engine, rows, name, arguments = given
    try:
        if values is not None:
            rows = replace(
                rows, values=np.ascontiguousarray(np.ma.filled(values, np.nan)), gains=gains
            )
            require_finite(engine.checked(rows))
        return with_warnings(getattr(engine, name), rows, *arguments)
    except FGFilterError as error:
        return Failure((getattr(error, "row", 0), *error._order), error)
