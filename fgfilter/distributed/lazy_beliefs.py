"""Filter and smooth on a cluster, and read the result where it lies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import dask
import dask.array as da
import numpy as np
from distributed import Future

from ..data.observations import Observations
from ..methods.beliefs import Beliefs, Predictions
from ..methods.block_beliefs import joint_law
from ..methods.composite import Composite
from ..methods.engine import Engine
from ..methods.local import Refined
from ..methods.runner import Runner
from ..methods.variational import MeanField
from ..runtime.progress import Advance
from .cluster import Cluster
from .components import Components
from .sharded import Grid, Sharded, log_likelihood
from .shards import ReadyShard, cells_of
from .tasks import WindowResult
from .uncut import infer_whole, stays_whole, warn_of_shards
from .windows import is_lazy, window_lengths


def infer(
    cluster: Cluster,
    engine: Engine,
    rows: Observations,
    smoothed: bool,
    shards: int | None,
    advance: Advance,
) -> Beliefs:
    """Filter or smooth. The result comes back, unless the observations are a Dask array."""
    with cluster.working():
        if stays_whole(engine):
            warn_of_shards(shards)
            return infer_whole(cluster, engine, rows, smoothed)
        if isinstance(engine, Composite):
            return Components(cluster, engine, shards).infer(engine, rows, smoothed, advance)
        sharded = Sharded(cluster, engine, len(rows), shards)
        ready = sharded.prepare(engine)
        data = sharded.place(ready, rows)
        submitted = sharded.run(engine, ready, data, len(rows), "smooth" if smoothed else "filter")
        del data  # The cluster may drop each window of observations once it has been used.
        log_likelihoods = sharded.finish(submitted, advance)
        # A variational smoother finds its bound on the way. The others need a pass of their own.
        bound = log_likelihoods[0] if isinstance(engine, MeanField) else None
        lazy = LazyBeliefs(engine, rows, smoothed, bound, sharded, ready, submitted.beliefs)
        return lazy if is_lazy(rows) else lazy._fetched(rows)


class LazyBeliefs(Beliefs):
    """Beliefs that stay on the cluster. `marginals` is a Dask array."""

    def __init__(
        self,
        engine: Engine,
        rows: Observations,
        smoothed: bool,
        bound: float | None,
        sharded: Sharded,
        ready: list[Future],
        results: Grid,
    ) -> None:
        self._engine = engine
        self.pruned = np.zeros(len(rows))
        self._rows = rows
        self._smoothed = smoothed
        self._bound = bound
        self._sharded = sharded
        self._ready = ready
        self._results = results
        self._client = sharded.cluster.client

    @cached_property
    def marginals(self) -> da.Array:  # type: ignore[override]
        states = int(self._engine.model.chains.sizes.max())
        lengths = window_lengths(len(self._rows), self._sharded.steps)
        columns = []
        for number, shard in enumerate(self._sharded.shards):
            windows = []
            for result, length in zip(self._results[number], lengths, strict=True):
                lazy = dask.delayed(_marginals)(self._ready[number], result, slice(1, None), states)
                shape = length, len(shard.core.sizes), states
                windows.append(da.from_delayed(lazy, shape, float))
            columns.append(da.concatenate(windows))
        return da.concatenate(columns, axis=1)[:, self._places]

    @cached_property
    def initial(self) -> np.ndarray:  # type: ignore[override]
        states = int(self._engine.model.chains.sizes.max())
        firsts = [
            self._client.submit(_marginals, ready, results[0], slice(1), states)
            for ready, results in zip(self._ready, self._results, strict=True)
        ]
        return np.concatenate(self._client.gather(firsts), axis=1)[0, self._places]

    def log_likelihood(self) -> float:
        if self._bound is not None:
            return self._bound
        return log_likelihood(self._client, len(self._ready), self._engine, self._rows)

    def joint(self, variables: Sequence[int]) -> np.ndarray:
        return joint_law(self._engine.structure, self._block, variables)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self._fetched(self._fetched_rows()).draw(count, rng)

    def predictions(self, rows: Observations) -> Predictions:
        return self._fetched(self._fetched_rows()).predictions(rows)

    def _fetched_rows(self) -> Observations:
        values, gains = self._client.compute([self._rows.values, self._rows.gains], sync=True)
        return replace(self._rows, values=np.ascontiguousarray(values), gains=gains)

    def means(self, values: np.ndarray) -> np.ndarray:
        return self._client.compute((self.marginals * values).sum(axis=2)).result()

    def _block(self, block: int) -> np.ndarray:
        """Fetch the beliefs about one block, from the shard that owns it."""
        for shard, results in zip(self._sharded.shards, self._results, strict=True):
            if block in shard.core_blocks:
                at = shard.core_blocks.tolist().index(block)
                cells = slice(*shard.core.cell_starts[at : at + 2].tolist())
                futures = self._client.map(_cells, results, cells=cells, pure=False)
                return np.concatenate(self._client.gather(futures))
        raise IndexError(block)

    @cached_property
    def _places(self) -> np.ndarray:
        """Where each variable comes among the shards' cores, end to end."""
        cores = [shard.core_variables for shard in self._sharded.shards]
        return np.argsort(np.concatenate(cores))

    def _fetched(self, rows: Observations) -> Beliefs:
        """Bring every belief to this process."""
        engine = self._engine
        steps = self._sharded.steps
        beliefs = Runner(engine).new_beliefs(len(rows))
        for shard, results in zip(self._sharded.shards, self._results, strict=True):
            cells = cells_of(engine.structure, shard.core_blocks)
            for window, future in enumerate(results):
                values = future.result().values
                beliefs[window * steps :][: len(values), cells] = values
        if isinstance(engine, MeanField):
            return engine.result(rows, beliefs, self.log_likelihood())
        assert isinstance(engine, Refined)
        return engine.result(rows, beliefs, self._smoothed)


def _marginals(ready: ReadyShard, result: WindowResult, rows: slice, states: int) -> np.ndarray:
    marginals = Runner(ready.core).marginals(result.values[rows].copy())
    return np.pad(marginals, [(0, 0), (0, 0), (0, states - marginals.shape[2])])


def _cells(result: WindowResult, cells: slice) -> np.ndarray:
    return result.values[1:, cells].copy()
