"""Run the paper's experiments, and write their figures and tables to a folder."""

import argparse
import time
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

import matplotlib

from .report import Report

EXPERIMENTS = {
    "graphs": "the chain's factor graph and neighbourhoods (Figures 4 and 5)",
    "speed": "run time beside exact inference (Figure 6)",
    "accuracy": "distance from exact inference (Figures 7 and 8)",
    "estimation": "EM from random starts (Tables 1 and 2, Figures 9 to 12)",
    "bias": "Tables 1 and 2 over many data sets",
    "london": "the London Underground (Table 3, Figures 13 to 22); needs FGFILTER_DATA",
}
"""Each name is a module of this package, with a function `run(report)`."""


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m examples.paper",
        description=__doc__,
        epilog="experiments:\n"
        + "\n".join(f"  {name:<12}{about}" for name, about in EXPERIMENTS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--quick", action="store_true", help="make smaller, rougher runs")
    parser.add_argument(
        "--only", nargs="+", choices=EXPERIMENTS, metavar="NAME", help="run only these experiments"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("output/paper"),
        metavar="FOLDER",
        help="where to write (default: %(default)s)",
    )
    options = parser.parse_args(arguments)
    try:
        report = Report(options.output, options.quick)
    except OSError as error:
        parser.error(f"cannot make the folder {options.output}: {error.strerror}")

    matplotlib.use("Agg")
    names = [name for name in EXPERIMENTS if name in (options.only or EXPERIMENTS)]
    for number, name in enumerate(names, start=1):
        print(f"[{number}/{len(names)}] {name}: {EXPERIMENTS[name]}", flush=True)
        began = time.perf_counter()
        import_module(f".{name}", __package__).run(report)
        print(f"{name} took {time.perf_counter() - began:.0f} s\n", flush=True)


if __name__ == "__main__":
    main()
