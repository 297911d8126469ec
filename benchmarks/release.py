"""Time this checkout beside an earlier commit, and check that their answers agree.

Each runs in a process of its own, and the two take turns. London needs the folder of real data that
FGFILTER_DATA names. `fit_time` compares fits with a season and a memory, whose answers may differ.
"""

from __future__ import annotations

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

if TYPE_CHECKING:
    # The processes that serve run this file on its own, beside another commit's package.
    from .timing import Line

_STICKY = [[0.9, 0.1], [0.2, 0.8]]
_ROUNDS = 9

RELEASE = "29a10db"

_FIRST_CALL = """
import time
start = time.perf_counter()
import fgfilter as fg
import networkx as nx
G = fg.edge_factors(nx.path_graph(3), fg.Poisson(1), states=2, transition=[[0.5, 0.5]] * 2)
fg.smooth(G, [[1, 2]])
print(time.perf_counter() - start)
"""


def cases() -> Iterator[tuple[str, Callable[[], Any]]]:
    """Yield each job's name, and a function that does it and returns some of its answer."""
    import fgfilter as fg

    def chain(length: int, rows: int) -> tuple[nx.Graph, np.ndarray]:
        G = fg.edge_factors(nx.path_graph(length), fg.Gaussian(1, 1), states=2, transition=_STICKY)
        return G, np.random.default_rng(0).normal(1, 1, (rows, length - 1))

    def smoothing(G: nx.Graph, y: Any, **settings: Any) -> Callable[[], Any]:
        return lambda: fg.smooth(G, y, workers=1, **settings).marginals[-5:, :5]

    def streamed(G: nx.Graph, y: np.ndarray) -> Any:
        stream = fg.Stream(G)
        return [stream.update(row) for row in y][-1].marginals

    if data := os.environ.get("FGFILTER_DATA"):
        network = fg.read_network(Path(data, "london", "network.graphml"))
        london = fg.transport_graph(network, emission=fg.Poisson(2.0))
        counts = fg.read_counts(Path(data, "london", "train.csv"), london)
        for radius in (0, 1, 2, 4):
            yield f"London, radius {radius}", smoothing(london, counts, radius=radius)
        yield "London, a stream of 100 rows", lambda: streamed(london, counts.to_numpy()[:100])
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
        end, times = time.perf_counter() + 0.05, []
        while (start := time.perf_counter()) < end:
            answer = jobs[line.strip()]()
            times.append(time.perf_counter() - start)
        print(json.dumps([min(times), np.asarray(answer).tolist()]), flush=True)


def _warm(folders: list[Path]) -> Iterator[tuple[str, float, float, float]]:
    """Yield each job's name, its least time under each folder, and how far the answers differ."""
    workers = [
        subprocess.Popen(
            [sys.executable, "-P", "-W", "ignore", __file__],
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
        ours, theirs = np.min([[seconds for seconds, _ in turn] for turn in turns], axis=0)
        mine, other = (np.array(answer) for _, answer in turns[0])
        yield job, ours, theirs, np.max(np.abs(mine - other) / np.maximum(np.abs(other), 1))
    for worker in workers:
        worker.communicate()


def _first_call(folder: Path) -> float:
    """Time the import and one call in a new process. The first in a folder has to compile."""
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, "-c", _FIRST_CALL]
    return float(subprocess.check_output(command, cwd=folder, env=environment))


def is_known(commit: str) -> bool:
    """Whether this checkout's history has a commit."""
    command = ["git", "cat-file", "-e", f"{commit}^{{commit}}"]
    here = Path(__file__).parent
    return (
        bool(shutil.which("git"))
        and not subprocess.run(command, cwd=here, capture_output=True).returncode
    )


def extract(commit: str, folder: Path) -> None:
    """Put a commit's package in a folder."""
    command = ["git", "archive", commit, "fgfilter"]
    archive = subprocess.check_output(command, cwd=Path(__file__).resolve().parents[1])
    with tarfile.open(fileobj=io.BytesIO(archive)) as file:
        file.extractall(folder, filter="data")


def both_packages(commit: str, folder: Path) -> list[Path]:
    """Copy this checkout's package and a commit's, uncompiled, and return their folders."""
    ours = folder / "ours"
    theirs = folder / "theirs"
    package = Path(__file__).resolve().parents[1] / "fgfilter"
    shutil.copytree(package, ours / "fgfilter", ignore=shutil.ignore_patterns("__pycache__"))
    extract(commit, theirs)
    return [ours, theirs]


def run(commit: str) -> Iterator[Line]:
    """Compare a fresh copy of this checkout with a commit."""
    from .timing import Line, against

    with tempfile.TemporaryDirectory() as temporary:
        folders = both_packages(commit, Path(temporary))
        for case in ("the first call after installing", "the first call of a later process"):
            ours, theirs = map(_first_call, folders)
            yield Line(f"{case}, over {commit}'s time", ours / theirs, against(ours, theirs))
        found = list(_warm(folders))
    for job, ours, theirs, _ in found:
        yield Line(f"{job}, over {commit}'s time", ours / theirs, against(ours, theirs))
    yield Line("their largest difference", np.max([own[-1] for own in found]), most=1e-9)


if __name__ == "__main__":
    serve()
