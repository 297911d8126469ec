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
from ..errors import FGFilterError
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
        self._cluster = cluster
        count = shards or len(cluster.homes)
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
            future.exception()  # This waits, and leaves any error to be gathered.
            advance(total * (done + 1) // len(futures) - total * done // len(futures))
        return CompositeBeliefs(cut, self._cluster.gather_warned(futures))

    def expect(self, engine: Engine, sequences: Sequence[Observations]) -> Callable[[], Statistics]:
        """Submit an E-step, and return the function that waits for it."""
        cut = self._cut(engine)
        runs = [self._submit(cut, rows, "expect") for rows in sequences]
        return lambda: reduce(add, [cut.gather(self._cluster.gather_warned(run)) for run in runs])

    def log_likelihood(self, engine: Engine, rows: Observations) -> float:
        """Return the log-likelihood of rows that do not have their gains yet."""
        cut = self._cut(engine)
        futures = self._submit(cut, with_gains(engine, rows), "log_likelihood")
        return cut.total(self._cluster.gather_warned(futures))

    def _cut(self, engine: Engine) -> Composite:
        assert isinstance(engine, Composite)
        return replace(engine, parts=self._parts)

    def _submit(
        self, engine: Composite, rows: Observations, name: str, *arguments: Any
    ) -> list[Future]:
        """Start a task for each part, which calls the function `name` of that part's engine."""
        cluster = self._cluster
        futures = []
        for home, (part, part_engine) in enumerate(zip(engine.parts, engine.engines, strict=True)):
            if is_lazy(rows):
                # Dask itself brings the values and the gains to the task.
                values = rows.values[:, part.factors]
                gains = None if rows.gains is None else rows.gains[:, part.factors]
                bare = replace(rows, values=np.empty((0, len(rows.factors))), gains=None)
                job = cluster.send(home, (part_engine, bare.columns(part.factors), name, arguments))
                futures += cluster.compute(home, [dask.delayed(_run)(job, values, gains)])
            else:
                job = cluster.send(home, (part_engine, rows.columns(part.factors), name, arguments))
                futures.append(cluster.submit(home, _run, job))
        return futures


def _run(
    job: tuple[Any, ...], values: np.ndarray | None = None, gains: np.ndarray | None = None
) -> Any:
    """Call a part's engine on a worker, and keep its warnings for the user."""
    engine, rows, name, arguments = job
    try:
        if values is not None:
            values = np.ascontiguousarray(np.ma.filled(values, np.nan))
            rows = replace(rows, values=values, gains=gains)
            require_finite(engine.checked(rows))
        return with_warnings(getattr(engine, name), rows, *arguments)
    except FGFilterError as error:
        return Failure((getattr(error, "row", 0), *error._order), error)
