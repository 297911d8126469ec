"""Time a fit with a season and a memory beside an earlier commit's, on each real table.

Each package runs in a process of its own, on one thread, and the two take turns. The times are of
the CPU. The tables are read from the folder that FGFILTER_DATA names.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from .release import extract, is_known

# Nothing above imports fgfilter, so that each process can still choose which one it imports.

COMMIT = "be4e8f0"


def fit_seconds(package: Path, data: Path, name: str) -> float:
    """Return the CPU time of one fit, with the fgfilter that is in the folder `package`."""
    sys.path.insert(0, str(package))
    import fgfilter as fg

    from .forecasts import observations
    from .real_counts import read_table

    assert Path(fg.__file__).is_relative_to(package), fg.__file__
    warnings.simplefilter("ignore")
    table = read_table(data, name)
    G = fg.transport_graph(table.network, 4, fg.NegativeBinomial(), table.flows)
    train = observations(table, G).iloc[: table.start]
    start = time.process_time()
    fg.fit(G, train, season="auto", memory=True, holidays=table.holidays, workers=1)
    return time.process_time() - start


def main() -> None:
    """Print a Markdown table with a row for each table of counts."""
    from .real_counts import TABLES, source
    from .timing import Line, against

    parser = argparse.ArgumentParser(prog="python -m benchmarks.fit_time", description=__doc__)
    add = parser.add_argument
    add("--tables", nargs="+", choices=TABLES, default=TABLES)
    add("--commit", default=COMMIT, help="the commit to compare with (%(default)s)")
    add("--rounds", type=int, default=3, help="the least of so many fits counts (%(default)s)")
    options = parser.parse_args()
    if not os.environ.get("FGFILTER_DATA"):
        parser.error("set FGFILTER_DATA to the folder of real data: see docs/data.md")
    if not is_known(options.commit):
        parser.error(f"git has no commit {options.commit}")
    if options.rounds < 2:
        parser.error("--rounds must be at least 2, because a first fit may have to compile")
    data = Path(os.environ["FGFILTER_DATA"])

    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    fresh = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as earlier,
        ProcessPoolExecutor(1, fresh) as our_process,
        ProcessPoolExecutor(1, fresh) as their_process,
    ):
        extract(options.commit, Path(earlier))
        checkout = Path(__file__).resolve().parents[1]
        print(f"| table | time over {options.commit}'s | |", "|---|---|---|", sep="\n")
        for name in options.tables:
            if not source(data, name).exists():
                print(f"{source(data, name)} is missing, so it is left out.", file=sys.stderr)
                continue
            ours = []
            theirs = []
            for _ in range(options.rounds):
                ours.append(our_process.submit(fit_seconds, checkout, data, name).result())
                theirs.append(their_process.submit(fit_seconds, Path(earlier), data, name).result())
            detail = against(min(ours), min(theirs))
            print(Line(name.title(), min(ours) / min(theirs), detail), flush=True)


if __name__ == "__main__":
    main()
