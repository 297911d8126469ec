"""The passes over a sequence, as a graph of tasks: a shard and a window of rows in each."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

from distributed import Future, as_completed

from ..compiler.steps import Direction, Step
from ..data.observations import Observations
from ..errors import ModelError
from ..methods.engine import Engine
from ..methods.graph import Forward
from ..methods.local import Exact, Refined
from ..methods.variational import MeanField
from ..runtime.progress import Advance, silent
from . import tasks
from .cluster import Cluster
from .cuts import MOST_CELLS, Cut, cut
from .shards import make_ready, make_shards
from .windows import place, window_lengths

Grid = list[list[Future]]
"""A future for each shard and window."""

_LEAST_STEPS = 32
"""A model is cut finely enough for a task to hold this many rows."""


class Submitted(NamedTuple):
    """Passes that are under way.

    Attributes
    ----------
    beliefs : the `WindowResult`s that hold the final beliefs.
    reports : each shard's statistics if the goal is to learn, and otherwise its log-likelihood.
    milestones : some futures, and how far the end of each advances the progress bar.
    """

    beliefs: Grid
    reports: list[Future]
    milestones: dict[Future, int]


class Sharded:
    """A model's shards on a cluster. `jobs` is how many runs will share the cluster at once."""

    def __init__(
        self, cluster: Cluster, engine: Engine, rows: int, count: int | None, jobs: int = 1
    ) -> None:
        chosen = _choose_cut(engine, rows, count, threads=len(cluster.homes) // jobs)
        self.cluster = cluster
        self.steps = chosen.steps
        self.shards = make_shards(engine.structure, chosen)
        self.homes: list[int | None] = list(range(len(self.shards)))
        if len(self.shards) < jobs:
            # Homes would crowd all the runs onto a few workers.
            self.homes = [None] * len(self.shards)
        self._sent = list(map(cluster.send, self.homes, self.shards))

    def prepare(self, engine: Engine) -> list[Future]:
        """Give each shard the model's parameters, and return its `ReadyShard`."""
        # The engine itself holds the whole model, which no shard should be sent.
        make_engine = partial(
            type(engine), radius=engine.radius, workers=engine.workers, sweeps=engine.sweeps
        )
        emissions = engine.emissions.each()
        ready = []
        for home, shard, sent in zip(self.homes, self.shards, self._sent, strict=True):
            model = self.cluster.send(home, shard.model(engine.model, emissions))
            ready.append(self.cluster.submit(home, make_ready, sent, model, make_engine))
        return ready

    def place(self, ready: Sequence[Future], rows: Observations) -> Grid:
        """Put each shard's observations beside it. A window with a wrong value is a `Failure`."""
        return [
            place(self.cluster, home, shard, future, rows, self.steps)
            for home, shard, future in zip(self.homes, self.shards, ready, strict=True)
        ]

    def run(
        self,
        engine: Engine,
        ready: Sequence[Future],
        data: Grid,
        rows: int,
        goal: Literal["filter", "likelihood", "smooth", "learn"],
    ) -> Submitted:
        """Submit the passes over so many `rows`."""
        submitter = _Submitter(self, ready, data, rows)
        learning = goal == "learn"
        if not isinstance(engine, Refined):
            beliefs = submitter.ascend()
            if learning:
                submitter.collect(beliefs)
        elif goal in ("filter", "likelihood"):
            beliefs = submitter.run_all([Forward(engine.radius, likelihood=goal == "likelihood")])
        else:
            beliefs = submitter.run_all(engine.schedule(learning))
        reports = submitter.report(tasks.statistics if learning else tasks.log_likelihood)
        return Submitted(beliefs, reports, submitter.milestones)

    def finish(self, submitted: Submitted, advance: Advance = silent) -> list[Any]:
        """Wait for some passes, and return each shard's report."""
        if advance is not silent:
            for future in as_completed(list(submitted.milestones), loop=self.cluster.client.loop):
                advance(submitted.milestones.pop(future))
        # The cluster keeps a result for as long as its future is held.
        submitted.milestones.clear()
        return self.cluster.gather(submitted.reports)


def _choose_cut(engine: Engine, rows: int, asked: int | None, threads: int) -> Cut:
    """Cut into the shards that were `asked` for, or else into enough to fill the threads."""
    if isinstance(engine, MeanField):
        # A variational smoother needs the whole model and all its rows at once.
        return cut(engine, 1, rows)._replace(steps=rows)
    if not isinstance(engine, Refined):
        raise ModelError(f"Method {engine.name!r} cannot be cut into shards. Leave out `client`.")
    fewest = math.ceil(engine.cells * _LEAST_STEPS / MOST_CELLS)
    count = asked or max(threads, fewest)
    if isinstance(engine, Exact):
        # Components need nothing of each other, and one cannot be cut.
        return cut(engine, min(count, len(engine.structure.blocks)), rows, asked=True)
    return cut(engine, count, rows, asked=asked is not None)


def log_likelihood(client: Any, shards: int | None, engine: Engine, rows: Observations) -> float:
    """Run the filter on a cluster for its log-likelihood alone, or a variational bound."""
    cluster = Cluster(client)
    with cluster.working():
        sharded = Sharded(cluster, engine, len(rows), shards)
        ready = sharded.prepare(engine)
        submitted = sharded.run(engine, ready, sharded.place(ready, rows), len(rows), "likelihood")
        return sum(sharded.finish(submitted))


class _Submitter:
    """Submits tasks. Each takes the result of its shard's last task, and adds to its totals."""

    def __init__(self, sharded: Sharded, ready: Sequence[Future], data: Grid, rows: int) -> None:
        self.milestones: dict[Future, int] = {}
        self._sharded = sharded
        self._ready = ready
        self._data = data
        self._lengths = window_lengths(rows, sharded.steps)
        self._shards = range(len(ready))
        self._last: list[Any] = [tasks.WindowResult() for _ in ready]

    def run_all(self, steps: Sequence[Step]) -> Grid:
        """Submit a pass with each step in turn, as `Passes.run_all` makes them in one process."""
        results: Grid = []
        for number, step in enumerate(steps):
            if step.direction == Direction.FORWARD:
                results = self.forward(step, number, results)
            elif step.direction == Direction.BACKWARD:
                results = self.backward(step, results)
            else:
                self.collect(results)
        return results

    def forward(self, step: Step, pass_number: int, messages: Grid) -> Grid:
        """Submit a forward pass, which hears the `messages` of a backward one if there are any."""
        results: Grid = [[] for _ in self._shards]
        for window, length in enumerate(self._lengths):
            borders: list[Any] = [None for _ in self._shards]
            if window:
                borders = self._borders(self._last, slice(-1, None))
            incoming: list[list[Future]] = [[] for _ in self._shards]
            if messages:
                incoming = self._with_borders(messages, window)
            for shard in self._shards:
                inputs = self._data[shard][window], self._last[shard]
                heard = borders[shard], incoming[shard]
                future = self._submit(shard, tasks.forward, *inputs, *heard, step, pass_number)
                self._last[shard] = future
                results[shard].append(future)
            self.milestones[self._last[0]] = length
        return results

    def backward(self, step: Step, filtered: Grid) -> Grid:
        """Submit a backward pass over the results of a forward one."""
        results: Grid = [[] for _ in self._shards]
        for window, length in reversed(list(enumerate(self._lengths))):
            for shard in self._shards:
                inputs = filtered[shard][window], self._last[shard]
                future = self._submit(shard, tasks.backward, *inputs, step)
                self._last[shard] = future
                results[shard].append(future)
            self.milestones[self._last[0]] = length
        return [windows[::-1] for windows in results]

    def collect(self, smoothed: Grid) -> None:
        """Submit a pass that adds up the emissions' statistics."""
        for window in range(len(self._lengths)):
            beliefs = self._with_borders(smoothed, window)
            for shard in self._shards:
                inputs = self._data[shard][window], self._last[shard], beliefs[shard]
                self._last[shard] = self._submit(shard, tasks.collect, *inputs)

    def ascend(self) -> Grid:
        """Submit a variational smoother, whose one shard has one window."""
        self._last[0] = self._submit(0, tasks.ascend, self._data[0][0])
        return [[self._last[0]]]

    def report(self, task: Callable[..., Any]) -> list[Future]:
        """Submit a task that reads each shard's totals."""
        return [self._submit(shard, task, self._last[shard]) for shard in self._shards]

    def _submit(self, shard: int, task: Callable[..., Any], *arguments: Any) -> Future:
        home = self._sharded.homes[shard]
        return self._sharded.cluster.submit(home, task, self._ready[shard], *arguments)

    def _borders(self, results: Sequence[Future], rows: slice) -> list[list[Future]]:
        """Return, for each shard, the borders that its halo is filled from."""
        shards = self._sharded.shards
        borders = {
            number: self._submit(number, tasks.border, results[number], rows)
            for number, shard in enumerate(shards)
            if len(shard.border)
        }
        return [[borders[link.owner] for link in shard.links] for shard in shards]

    def _with_borders(self, grid: Grid, window: int) -> list[list[Future]]:
        """Return, for each shard, its result for a window and then the borders for its halo."""
        results = [windows[window] for windows in grid]
        borders = self._borders(results, slice(None))
        return [[results[shard], *borders[shard]] for shard in self._shards]
