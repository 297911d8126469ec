"""Measure how ``fg.read_network`` grows with the stations, and how soon it refuses a file.

Run ``python -m benchmarks.reading_networks``. Times are of the processor, so that other work on
the machine counts for little. The exit status is 1 if a target is missed.
"""

import bz2
import gzip
import lzma
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import networkx as nx

import fgfilter as fg

SIZES = (5_000, 50_000)
LARGEST_RATIO = 15
LONGEST_REFUSAL = 2.0
ROUNDS = 3
MIB = 2**20


def write_line(path: Path, stations: int) -> None:
    """Write a line of named and placed stations."""
    network = nx.path_graph(stations)
    for number, attributes in network.nodes(data=True):
        attributes.update(name=f"Station {number}", lon=number / stations, lat=51.5)
    nx.write_graphml(network, path)


def cost(path: Path) -> tuple[float, float]:
    """Return the least seconds that reading takes, and its peak memory in MiB."""
    seconds = []
    for _ in range(ROUNDS):
        start = time.process_time()
        fg.read_network(path)
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    fg.read_network(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak / MIB


def excesses() -> Iterator[tuple[str, bytes]]:
    """Yield files that are each past one limit."""
    head = b"<graphml><graph>"
    edges = b"".join(b'<edge source="%d" target="%d"/>\n' % (n, n * n) for n in range(25_000))
    yield "size", b" " * (257 * MIB)
    for packing in (gzip, bz2, lzma):
        yield f"unpacked size, {packing.__name__}", packing.compress(edges) * 300
    yield "tags", gzip.compress(head) + gzip.compress(b"<a/>" * MIB) * 60
    yield "nodes", head + b'<node id="a"/>' * 1_000_001
    yield "nesting", head + b'<node id="a"><graph>' * 100_000
    yield "length of a tag", head + b'<node id="' + b"a" * (200 * MIB)


def refusal_seconds(path: Path) -> float:
    """Return how long the file takes to be refused for passing a limit, or infinity."""
    start = time.process_time()
    try:
        fg.read_network(path)
    except fg.FileFormatError as error:
        if "limit" in str(error):
            return time.process_time() - start
    return float("inf")


def main() -> int:
    """Print the measurements, and return the exit status."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "network.graphml"
        costs = []
        for stations in SIZES:
            write_line(path, stations)
            costs.append(cost(path))
            print(f"{stations:,} stations: {costs[-1][0]:.3f} s, {costs[-1][1]:.1f} MiB")
        ratios = [large / small for small, large in zip(*costs, strict=True)]
        print(f"ratio: {ratios[0]:.1f} in time, {ratios[1]:.1f} in memory")
        refusals = []
        for limit, content in excesses():
            path.write_bytes(content)
            refusals.append(refusal_seconds(path))
            print(f"past the limit of {limit}: refused in {refusals[-1]:.2f} s")
    return int(max(ratios) > LARGEST_RATIO or max(refusals) > LONGEST_REFUSAL)


if __name__ == "__main__":
    sys.exit(main())
