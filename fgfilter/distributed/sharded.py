"""The passes over a sequence, as a graph of tasks: a shard and a window of rows in each."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from distributed import Future, as_completed

from ..compiler.steps import Direction, Step
from ..data.observations import Observations
from ..methods.engine import Engine
from ..methods.graph import Forward
from ..methods.local import Exact, Refined
from ..runtime.progress import Advance, silent
from . import tasks
from .cluster import Cluster
from .cuts import MOST_CELLS, cut
from .shards import make_part, make_shards
from .windows import place, window_lengths

Grid = list[list[Future]]
"""A future for each shard and window."""

_LEAST_STEPS = 32
"""A model is cut finely enough for a task to hold this many rows."""


class Run(NamedTuple):
    """Work that has been submitted.

    Attributes
    ----------
    pieces : the final beliefs.
    reports : each shard's totals.
    milestones : some futures, and how far the end of each advances the progress bar.
    """

    pieces: Grid
    reports: list[Future]
    milestones: dict[Future, int]


class Sharded:
    """An engine's shards on a cluster. `jobs` is how many runs will share the cluster at once."""

    def __init__(
        self, cluster: Cluster, engine: Engine, rows: int, count: int | None, jobs: int = 1
    ) -> None:
        self.cluster = cluster
        if not isinstance(engine, Refined):
            found = cut(engine, 1, rows)._replace(steps=rows)
        else:
            least = -(-engine.cells * _LEAST_STEPS // MOST_CELLS)
            spare = len(cluster.homes) // jobs
            if isinstance(engine, Exact):
                # Components need nothing of each other, and one cannot be cut.
                count = min(count or max(spare, least), len(engine.structure.blocks))
            found = cut(engine, count or max(spare, least), rows, asked=count is not None)
        self.steps, self.shards = found.steps, make_shards(engine.structure, found)
        self.homes = [None if len(self.shards) < jobs else n for n in range(len(self.shards))]
        self._sent = list(map(cluster.send, self.homes, self.shards))

    def parts(self, engine: Engine) -> list[Future]:
        """Give each shard the engine's parameters."""
        # The engine itself holds the whole model, which no shard should be sent.
        make_engine = partial(
            type(engine), radius=engine.radius, workers=engine.workers, sweeps=engine.sweeps
        )
        emissions = engine.emissions.each()
        send, submit = self.cluster.send, self.cluster.submit
        return [
            submit(
                home, make_part, sent, send(home, shard.model(engine.model, emissions)), make_engine
            )
            for home, shard, sent in zip(self.homes, self.shards, self._sent, strict=True)
        ]

    def place(self, parts: Sequence[Future], rows: Observations) -> Grid:
        """Put each shard's observations beside it. A window with a wrong value is a `Failure`."""
        return [
            place(self.cluster, home, shard, part, rows, self.steps)
            for home, shard, part in zip(self.homes, self.shards, parts, strict=True)
        ]

    def run(self, engine: Engine, parts: Sequence[Future], data: Grid, rows: int, goal: str) -> Run:
        """Submit the passes. `goal` is "filter", "likelihood", "smooth" or "learn"."""
        submitter, learning = _Submitter(self, parts, data, rows), goal == "learn"
        if not isinstance(engine, Refined):
            pieces = submitter.ascend()
            if learning:
                submitter.collect(pieces)
        elif goal in ("filter", "likelihood"):
            pieces = submitter.run_all([Forward(engine.radius, likelihood=goal == "likelihood")])
        else:
            pieces = submitter.run_all(engine.schedule(learning))
        reports = [
            submitter.task(at, tasks.report, last, learning)
            for at, last in enumerate(submitter.last)
        ]
        return Run(pieces, reports, submitter.milestones)

    def finish(self, run: Run, advance: Advance = silent) -> list[dict[Any, Any]]:
        """Wait for a run, and return each shard's totals."""
        if advance is not silent:
            for future in as_completed(list(run.milestones), loop=self.cluster.client.loop):
                advance(run.milestones.pop(future))
        run.milestones.clear()
        return self.cluster.gather(run.reports)


def log_likelihood(client: Any, shards: int | None, engine: Engine, rows: Observations) -> float:
    """Run the filter on a cluster for its log-likelihood alone, or a variational bound."""
    cluster = Cluster(client)
    with cluster.working():
        sharded = Sharded(cluster, engine, len(rows), shards)
        parts = sharded.parts(engine)
        run = sharded.run(engine, parts, sharded.place(parts, rows), len(rows), "likelihood")
        return sum(totals["log_likelihood"] for totals in cluster.gather(run.reports))


class _Submitter:
    """Submits tasks. Each takes the result of its shard's last task, and adds to its totals."""

    def __init__(self, sharded: Sharded, parts: Sequence[Future], data: Grid, rows: int) -> None:
        self._sharded, self._parts, self._data = sharded, parts, data
        self._lengths = window_lengths(rows, sharded.steps)
        self._shards = range(len(parts))
        self.last: list[Any] = [tasks.Piece() for _ in parts]
        self.milestones: dict[Future, int] = {}

    def task(self, shard: int, function: Any, *arguments: Any) -> Future:
        home = self._sharded.homes[shard]
        return self._sharded.cluster.submit(home, function, self._parts[shard], *arguments)

    def run_all(self, steps: Sequence[Step]) -> Grid:
        """Submit a pass with each step in turn, as `Passes.run_all` makes them in one process."""
        pieces: Grid = []
        for number, step in enumerate(steps):
            if step.direction == Direction.FORWARD:
                pieces = self.forward(step, number, pieces)
            elif step.direction == Direction.BACKWARD:
                pieces = self.backward(step, pieces)
            else:
                self.collect(pieces)
        return pieces

    def forward(self, step: Step, number: int, incoming: Grid) -> Grid:
        columns = []
        for window in range(len(self._lengths)):
            before = (
                self._borders(self.last, slice(-1, None)) if window else [None] * len(self.last)
            )
            messages = self._whole(incoming, window) if incoming else [[]] * len(self.last)
            self.last = [
                self.task(
                    s,
                    tasks.forward,
                    self._data[s][window],
                    self.last[s],
                    before[s],
                    messages[s],
                    step,
                    number,
                )
                for s in self._shards
            ]
            columns.append(self._done(window))
        return _by_shard(columns)

    def backward(self, step: Step, filtered: Grid) -> Grid:
        columns = []
        for window in reversed(range(len(self._lengths))):
            self.last = [
                self.task(s, tasks.backward, filtered[s][window], self.last[s], step)
                for s in self._shards
            ]
            columns.append(self._done(window))
        return _by_shard(columns[::-1])

    def collect(self, smoothed: Grid) -> None:
        for window in range(len(self._lengths)):
            beliefs = self._whole(smoothed, window)
            self.last = [
                self.task(s, tasks.collect, self._data[s][window], self.last[s], beliefs[s])
                for s in self._shards
            ]

    def ascend(self) -> Grid:
        self.last = [self.task(0, tasks.ascend, self._data[0][0])]
        return [self.last]

    def _done(self, window: int) -> list[Future]:
        self.milestones[self.last[0]] = self._lengths[window]
        return self.last

    def _borders(self, pieces: Sequence[Future], rows: slice) -> list[Any]:
        """Return, for each shard, the borders of its sources."""
        shards = self._sharded.shards
        made = {
            s: self.task(s, tasks.border, pieces[s], rows)
            for s in self._shards
            if len(shards[s].border)
        }
        return [[made[source.shard] for source in shard.sources] for shard in shards]

    def _whole(self, grid: Grid, window: int) -> list[list[Future]]:
        """Return, for each shard, its own piece of a window and then its sources' borders."""
        pieces = [own[window] for own in grid]
        return [
            [own, *rest]
            for own, rest in zip(pieces, self._borders(pieces, slice(None)), strict=True)
        ]


def _by_shard(columns: list[list[Future]]) -> Grid:
    return [list(own) for own in zip(*columns, strict=True)]
