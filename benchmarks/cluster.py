"""Two one-thread Dask workers, which this starts on the loopback address, beside one thread."""

from __future__ import annotations

import tracemalloc
from collections.abc import Iterator
from functools import partial

import dask.array as da
import networkx as nx
import numpy as np
from distributed import Client, wait

import fgfilter as fg

from .timing import Line, against, side_by_side, simulated

CHAINS, ROWS = 20_000, 4000


def noise(client: Client, rows: int) -> da.Array:
    """Return made-up observations that are already on the cluster, as local ones are in memory."""
    y = da.random.default_rng(0).normal(1.3, 1.2, (rows, CHAINS - 1), chunks=(250, CHAINS // 2))
    y = client.persist(y)
    wait(y)
    return y


def held_by_client(client: Client, G: nx.Graph, rows: int) -> int:
    """Return the most bytes that a call holds at once in this process, the scheduler's included."""
    y = noise(client, rows)
    tracemalloc.start()
    fg.smooth(G, y, client=client)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def run() -> Iterator[Line]:
    """Measure speed, the client's memory, and what a shard computes and sends."""
    G = simulated(nx.path_graph(CHAINS), 1)[0]
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": None}
    with Client(n_workers=2, threads_per_worker=1, **settings) as client:
        y = noise(client, ROWS)
        here = y.compute()
        for method in ("refined", "graph"):
            calls = {
                "cluster": partial(fg.smooth, G, y, method=method, client=client),
                "local": partial(fg.smooth, G, here, method=method, workers=1),
            }
            remote, local = side_by_side(calls, 3).values()
            case = f'`"{method}"`: two workers, times as fast as one thread'
            yield Line(case, local / remote, against(remote, local))
        lazy, middle = calls["cluster"](), CHAINS // 2
        error = np.abs(lazy[middle] - calls["local"]()[middle]).to_numpy().max()
        yield Line("difference from the local answer, at the cut", error, most=1e-10)

        sharded = lazy._sharded
        shard, steps = sharded.shards[0], sharded.steps
        own = len(shard.core.blocks)
        detail = f"{steps} rows between exchanges; halo of {len(shard.blocks) - own} chains"
        yield Line(
            "a worker's nanoseconds per chain and row", 1e9 * remote / ROWS / own, detail=detail
        )
        yield Line("bytes of beliefs that a shard sends per row", 8 * len(shard.border) / steps)
        del lazy, calls, y, here
        few, many = (held_by_client(client, G, rows) for rows in (ROWS // 4, ROWS))
        detail = f"{many / 1e6:.1f} MB against {few / 1e6:.1f} MB"
        yield Line("client's memory, four times the rows", many / few, detail)
