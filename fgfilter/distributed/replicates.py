"""Run independent replicates of a study on a cluster, a task for each."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from operator import call
from typing import Any

from distributed import as_completed

from .cluster import Cluster


def run_replicates(
    cluster: Cluster,
    replicate: Callable[[Any], Any],
    seeds: Sequence[Any],
    record: Callable[[int, Any], object],
) -> None:
    """Call `replicate` on each seed, and give `record` its number and result as each one ends."""
    with cluster.working():
        sent = cluster.send(None, replicate)
        numbers = {
            cluster.submit(None, call, sent, seed): number for number, seed in enumerate(seeds)
        }
        for future in as_completed(list(numbers), loop=cluster.client.loop):
            record(numbers.pop(future), future.result())
