"""Time fgfilter beside its peers, check the answers, and write a table and a scaling plot.

London and the whole cities need the folder of real data that FGFILTER_DATA names. The exit status
is 1 if an answer is wrong or a target is missed.
"""

from __future__ import annotations

import argparse
import os
import platform
import sys
from functools import partial
from pathlib import Path

from . import cities, cluster, iterations, london, peers, picture, scale

PARTS = ("london", "iterations", "peers", "scale", "cities", "cluster", "picture")


def main() -> int:
    """Run the parts that the command line asks for."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("-o", "--output", type=Path, default="output/bench", help="(%(default)s)")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    parts = {
        "iterations": iterations.run,
        "peers": peers.run,
        "scale": scale.run,
        "cluster": cluster.run,
    }
    if data := os.environ.get("FGFILTER_DATA"):
        parts |= {
            "london": partial(london.run, Path(data)),
            "cities": partial(cities.run, Path(data)),
        }
    else:
        print("FGFILTER_DATA is not set, so London and the cities are left out.", file=sys.stderr)

    text = [f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}", ""]
    text += ["| case | measured | target | |", "|---|---|---|---|"]
    print(*text, sep="\n")
    met = True
    for name in filter(parts.__contains__, options.only):
        for line in parts[name]():
            print(line, flush=True)
            text.append(str(line))
            met &= line.met
    (options.output / "table.md").write_text("\n".join(text) + "\n")
    if "picture" in options.only:
        picture.draw(options.output / "scaling.png")
    print(f"\n{'Every target is met' if met else 'A target is missed'}. See {options.output}.")
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
