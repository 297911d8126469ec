"""Time fgfilter beside its peers, check the answers, and write a table and a scaling plot.

Some parts need the folder of real data that FGFILTER_DATA names. The exit status is 1 if an answer
is wrong.
"""

from __future__ import annotations

import argparse
import os
import platform
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from . import (
    cities,
    cluster,
    iterations,
    job_emissions,
    job_hangzhou,
    job_intervals,
    job_one_chain,
    london,
    peers,
    picture,
    release,
    scale,
)
from .timing import Line

SIMULATED = {
    "one-chain": job_one_chain.run,
    "emissions": job_emissions.run,
    "iterations": iterations.run,
    "peers": peers.run,
    "scale": scale.run,
    "threads": scale.threads,
    "cluster": cluster.run,
}
REAL = {
    "london": london.run,
    "intervals": job_intervals.run,
    "hangzhou": job_hangzhou.run,
    "cities": cities.run,
}
PARTS = (*SIMULATED, *REAL, "release", "picture")


def main() -> int:
    """Run the parts that the command line asks for."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=PARTS, default=PARTS)
    add("--commit", default=release.RELEASE, help="what `release` compares with (%(default)s)")
    add("-o", "--output", type=Path, default="output/bench", help="(%(default)s)")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    parts: dict[str, Callable[[], Iterator[Line]]] = dict(SIMULATED)
    if data := os.environ.get("FGFILTER_DATA"):
        parts |= {name: partial(run, Path(data)) for name, run in REAL.items()}
    else:
        print(f"FGFILTER_DATA is not set, so {', '.join(REAL)} are left out.", file=sys.stderr)
    if release.is_known(options.commit):
        parts["release"] = partial(release.run, options.commit)
    else:
        print(f"git has no commit {options.commit}, so release is left out.", file=sys.stderr)

    text = [f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}", ""]
    text += ["| case | measured | |", "|---|---|---|"]
    print(*text, sep="\n")
    wrong = False
    for name in filter(parts.__contains__, options.only):
        for line in parts[name]():
            print(line, flush=True)
            text.append(str(line))
            wrong |= line.wrong
    (options.output / "table.md").write_text("\n".join(text) + "\n")
    if "picture" in options.only:
        picture.draw(options.output / "scaling.png")
    print(f"\n{'An answer is wrong' if wrong else 'Every answer is right'}. See {options.output}.")
    return int(wrong)


if __name__ == "__main__":
    sys.exit(main())
