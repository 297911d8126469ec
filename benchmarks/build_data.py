"""Build the folder of real data that FGFILTER_DATA names, from its public sources.

Each original is taken from --sources or from an earlier run, or else downloaded, and is checked
against its SHA-256 digest. The exit status is 1 if one that has a fixed address could not be had.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from . import conversions
from .originals import ORIGINALS, Original, UnavailableError, obtain

CITIES = {
    "london": (conversions.london, ["london/YT_train.npy", "london/YT_test.npy"]),
    "montevideo": (conversions.montevideo, ["sources/montevideo_bus.json"]),
    "hangzhou": (
        conversions.hangzhou,
        ["sources/graph.csv", "sources/inflow_tensor.mat", "sources/outflow_tensor.mat"],
    ),
}


def gather(folder: Path, sources: Sequence[Path]) -> list[Original]:
    """Put each original in its place in `folder`, and return those that could not be had."""
    missing = []
    for original in ORIGINALS:
        try:
            content = obtain(original, [*sources, folder])
        except UnavailableError as error:
            print(f"{original.path} is left out: {error}.", file=sys.stderr)
            missing.append(original)
            continue
        path = folder / original.path
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        print(f"Checked {original.path}")
    return missing


def build(folder: Path, sources: Sequence[Path]) -> list[Original]:
    """Gather the originals, convert each city that has all of its own, and return the missing."""
    missing = gather(folder, sources)
    for city, (convert, paths) in CITIES.items():
        if any(original.path in paths for original in missing):
            print(f"{city}/ is not built, for lack of an original.", file=sys.stderr)
            continue
        (folder / city).mkdir(exist_ok=True)
        convert(folder / city, *(folder / path for path in paths))
        print(f"Built {city}/")
    return missing


def main(arguments: Sequence[str] | None = None) -> int:
    """Build the folder that the command line names."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.build_data", description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="where to build it")
    parser.add_argument("--sources", type=Path, metavar="DIR", help="originals that you have")
    options = parser.parse_args(arguments)
    if options.sources and not options.sources.is_dir():
        parser.error(f"--sources: {options.sources} is not a folder")
    try:
        missing = build(options.folder, [options.sources] if options.sources else [])
    except OSError as error:
        parser.exit(1, f"error: {error}\n")
    print("london/reference.npz is not built: it is the output of the paper's authors' own code.")
    if any(original.pinned for original in missing):
        print("The folder is incomplete. Run this again to add to it.", file=sys.stderr)
        return 1
    print(f"Set FGFILTER_DATA={options.folder.resolve()}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
