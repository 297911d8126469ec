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
from ..methods.composite import Composite, CompositePosterior
from ..methods.engine import Problem
from ..methods.method import Statistics
from ..methods.posterior import Posterior
from ..runtime.progress import Advance, silent
from .cluster import Cluster
from .tasks import Failure, with_warnings
from .windows import is_lazy, with_gains


class Components:
    """A problem's parts, each cut into as many tasks as there are `shards`, or threads."""

    def __init__(self, cluster: Cluster, problem: Problem, shards: int | None) -> None:
        assert isinstance(problem.method, Composite)
        count, self._cluster = shards or len(cluster.homes), cluster
        parts = [
            own for part in problem.method.parts for own in part.split(problem.structure, count)
        ]
        self.method = replace(problem.method, parts=tuple(parts))

    def infer(
        self, problem: Problem, rows: Observations, smoothed: bool, advance: Advance
    ) -> Posterior:
        """Filter or smooth. The result comes back to this process."""
        futures = self._submit(self._cut(problem), rows, "infer", smoothed, silent)
        total = problem.method.progress(len(rows), smoothed)[0] or 0
        for done, future in enumerate(futures):
            future.exception()
            advance(total * (done + 1) // len(futures) - total * done // len(futures))
        return CompositePosterior(problem, rows, self.method.parts, self._gather(futures))

    def expect(
        self, problem: Problem, sequences: Sequence[Observations]
    ) -> Callable[[], Statistics]:
        """Submit an E-step, and return the function that waits for it."""
        problem = self._cut(problem)
        runs = [self._submit(problem, rows, "expect") for rows in sequences]
        return lambda: reduce(add, [self.method.joined(problem, self._gather(run)) for run in runs])

    def log_likelihood(self, problem: Problem, rows: Observations) -> float:
        """Return the log-likelihood of rows that do not have their gains yet."""
        found = self._gather(
            self._submit(self._cut(problem), with_gains(problem, rows), "log_likelihood")
        )
        return sum(
            value for part, value in zip(self.method.parts, found, strict=True) if part.first
        )

    def _cut(self, problem: Problem) -> Problem:
        return replace(problem, method=self.method)

    def _submit(
        self, problem: Problem, rows: Observations, name: str, *arguments: Any
    ) -> list[Future]:
        """Start a task for each part, which calls the function `name` of that part's method."""
        cluster, futures = self._cluster, []
        pairs = zip(self.method.parts, self.method.problems(problem), strict=True)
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
    """Call a part's method on a worker, and keep its warnings for the user."""
    problem, rows, name, arguments = given
    try:
        if values is not None:
            rows = replace(
                rows, values=np.ascontiguousarray(np.ma.filled(values, np.nan)), gains=gains
            )
            require_finite(problem.checked(rows))
        return with_warnings(getattr(problem.method, name), problem, rows, *arguments)
    except FGFilterError as error:
        return Failure((getattr(error, "row", 0), *error._order), error)
