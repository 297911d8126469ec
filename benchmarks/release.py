"""Time this checkout beside an earlier commit, and check that their answers agree.

Each runs in a process of its own, and the two take turns. London needs the folder of real data that
FGFILTER_DATA names.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

_STICKY = [[0.9, 0.1], [0.2, 0.8]]
_ROUNDS = 9


def cases() -> Iterator[tuple[str, Callable[[], Any]]]:
    """Yield each job's name, and a function that does it and returns some of its answer."""
    import fgfilter as fg

    def chain(length: int, rows: int) -> tuple[nx.Graph, np.ndarray]:
        G = fg.edge_factors(nx.path_graph(length), fg.Gaussian(1, 1), states=2, transition=_STICKY)
        return G, np.random.default_rng(0).normal(1, 1, (rows, length - 1))

    def smoothing(G: nx.Graph, y: Any, **settings: Any) -> Callable[[], Any]:
        return lambda: fg.smooth(G, y, workers=1, **settings).marginals[-5:, :5]

    if data := os.environ.get("FGFILTER_DATA"):
        network = fg.read_network(Path(data, "london", "network.graphml"))
        london = fg.transport_graph(network, emission=fg.Poisson(2.0))
        counts = fg.read_counts(Path(data, "london", "train.csv"), london)
        for radius in range(5):
            yield f"London, radius {radius}", smoothing(london, counts, radius=radius)
        yield "London, ten iterations of EM", lambda: fg.fit(london, counts, max_iter=10).history
    yield "a chain of 5,000", smoothing(*chain(5000, 300))
    yield "exact inference on 10 chains", smoothing(*chain(10, 500), method="exact")
    large, y = chain(10_000, 500)
    lengths = iter(range(9_999, 0, -1))

    def first_call() -> Any:
        # Another length each time, so that no plan is left from the call before.
        length = next(lengths)
        large.remove_nodes_from([length, f"{length - 1}--{length}"])
        return smoothing(large, y[:, : length - 1])()

    yield "the first call on 10,000 chains", first_call


def serve() -> None:
    """Do the job that each line of the input names, and print its time and its answer."""
    jobs = dict(cases())
    print(json.dumps(list(jobs)), flush=True)
    for line in sys.stdin:
        start = time.perf_counter()
        answer = jobs[line.strip()]()
        print(json.dumps([time.perf_counter() - start, np.asarray(answer).tolist()]), flush=True)


def compare(folders: list[Path]) -> None:
    """Print the least time of each job under the first folder's package, over the second's."""
    workers = [
        subprocess.Popen(
            [sys.executable, "-P", "-W", "ignore", __file__, "--serve"],
            env=os.environ | {"PYTHONPATH": str(folder)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        for folder in folders
    ]

    def ask(worker: Any, job: str | None) -> Any:
        if job is not None:
            print(job, file=worker.stdin, flush=True)
        return json.loads(worker.stdout.readline())

    jobs, _ = (ask(worker, None) for worker in workers)
    for job in jobs:
        turns = [[ask(worker, job) for worker in workers] for _ in range(_ROUNDS)]
        np.testing.assert_allclose(turns[0][0][1], turns[0][1][1], rtol=1e-9, atol=1e-12)
        ours, theirs = np.min([[seconds for seconds, _ in turn] for turn in turns], axis=0)
        print(
            f"| {job} | {ours / theirs:.2f} | {1e3 * ours:.4g} ms against {1e3 * theirs:.4g} ms |"
        )
    for worker in workers:
        worker.communicate()


def main() -> None:
    """Unpack the commit that the command line names, and compare."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.release", description=__doc__)
    parser.add_argument("commit")
    commit, root = parser.parse_args().commit, Path(__file__).resolve().parents[1]
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "package.tar")
        subprocess.run(["git", "archive", "-o", archive, commit, "fgfilter"], cwd=root, check=True)
        with tarfile.open(archive) as file:
            file.extractall(folder, filter="data")
        compare([root, Path(folder)])


if __name__ == "__main__":
    serve() if "--serve" in sys.argv else main()
