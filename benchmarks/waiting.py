"""Time what users wait for before the work begins, beside an earlier commit.

Each job of `waiting_jobs` runs in a new process, once for each package. Networks are read from the
folder that FGFILTER_DATA names, and all observations are simulated.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import networkx as nx
import numpy as np

from .release import both_packages, is_known
from .timing import Line, against, side_by_side
from .waiting_jobs import STICKY, Case, prepared, three_chains

COMMIT = "be4e8f0"
PARTS = ("readme", "small", "hmmlearn", "network", "line")
CALLS = ("smooth", "fit", "auto", "diagnose", "plan")
NEW_YORK = "graphml/igraph_nyc_subway.graphml"


def cases(package: Path, job: Sequence[str]) -> list[Case]:
    """Run a job with the fgfilter that is in a folder, which also holds its compiled kernels."""
    script = Path(__file__).with_name("waiting_jobs.py")
    environment = {"PYTHONPATH": str(package), "NUMBA_CACHE_DIR": str(package / "cache")}
    command = [sys.executable, "-P", "-W", "ignore", str(script), *job]
    return json.loads(subprocess.check_output(command, env=os.environ | environment))


def compared(packages: Sequence[Path], *job: str) -> Iterator[Line]:
    """Yield each case's time over the earlier commit's, and how far their answers differ."""
    runs = [cases(package, job) for package in packages]
    for (name, ours, answer), (_, theirs, expected) in zip(*runs, strict=True):
        yield Line(name, ours / theirs, against(ours, theirs))
        if "auto" in job:
            # The two may choose different methods, so each is judged by the simulated states.
            detail = f"{answer:.4f} against {expected:.4f}"
            yield Line("its chance of a wrong state", answer / expected, detail, most=1.01)
        elif np.size(answer):
            difference = np.abs(np.subtract(answer, expected)) / np.maximum(np.abs(expected), 1)
            yield Line("its largest difference", difference.max(), most=1e-9)


def beside_hmmlearn() -> Iterator[Line]:
    """Compare small calls with hmmlearn's on the eight joint states of the same three chains."""
    from hmmlearn.hmm import GaussianHMM

    import fgfilter as fg

    G: nx.Graph = three_chains()
    y = fg.simulate(G, 200, seed=0).observations.to_numpy()
    a, b, c = np.indices((2, 2, 2)).reshape(3, -1)
    peer = GaussianHMM(8, implementation="scaling")
    peer.transmat_ = np.kron(np.kron(STICKY, STICKY), STICKY)
    peer.startprob_ = peer.transmat_.mean(axis=0)
    peer.means_ = 2.0 * np.column_stack([a + b, b + c])
    peer.covars_ = np.ones((8, 2))
    model = prepared(G)
    stream = fg.Stream(model, method="exact")
    times = side_by_side(
        {
            "smooth": lambda: fg.smooth(model, y, method="exact"),
            "all rows": lambda: peer.predict_proba(y),
            "update": lambda: stream.update(y[0]),
            "one row": lambda: peer.predict_proba(y[:1]),
        }
    )
    for name, ours, theirs in (
        ("3 chains, prepared, over hmmlearn's time", "smooth", "all rows"),
        ("`Stream.update`, over hmmlearn's time on one row", "update", "one row"),
    ):
        yield Line(name, times[ours] / times[theirs], against(times[ours], times[theirs]))
    marginals = fg.smooth(model, y, method="exact")["b"][1]
    yield Line(
        "their largest difference", max(abs(marginals - peer.predict_proba(y) @ b)), most=1e-9
    )


def run(options: argparse.Namespace, packages: Sequence[Path]) -> Iterator[Line]:
    """Run the parts that were asked for. Only the first job's time includes compiling."""

    def compile_for(*job: str) -> None:
        for package in packages:
            cases(package, job)

    if "readme" in options.only:
        yield from compared(packages, "readme", "the README's example, after installing")
        yield from compared(packages, "readme", "the same in a later process")
    if "small" in options.only:
        yield from compared(packages, "small")
    if "hmmlearn" in options.only:
        yield from beside_hmmlearn()
    if "network" in options.only and (data := os.environ.get("FGFILTER_DATA")):
        for path in (Path(data, name) for name in options.networks):
            for call in options.calls:
                compile_for("network", path.stem, str(path), call)
                yield from compared(packages, "network", path.stem, str(path), call)
    elif "network" in options.only:
        print("FGFILTER_DATA is not set, so the networks are left out.", file=sys.stderr)
    if "line" in options.only:
        compile_for("line", "5000")
        yield from compared(packages, "line", str(options.chains))


def main() -> int:
    """Print a Markdown table. The exit status is 1 if an answer is wrong."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.waiting", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=PARTS, default=PARTS)
    add("--networks", nargs="+", default=[NEW_YORK], help="files under FGFILTER_DATA")
    add("--calls", nargs="+", choices=CALLS, default=CALLS, help="what to time on them")
    add("--chains", type=int, default=1_000_000, help="the length of the line (%(default)s)")
    add("--commit", default=COMMIT, help="the commit to compare with (%(default)s)")
    options = parser.parse_args()
    if not is_known(options.commit):
        parser.error(f"git has no commit {options.commit}")
    print(f"| case | over {options.commit} | |", "|---|---|---|", sep="\n")
    wrong = False
    with tempfile.TemporaryDirectory() as folder:
        for line in run(options, both_packages(options.commit, Path(folder))):
            print(line, flush=True)
            wrong |= line.wrong
    return int(wrong)


if __name__ == "__main__":
    sys.exit(main())
