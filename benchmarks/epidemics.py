"""Coupled chains on simulated SIR outbreaks: accuracy, time, growth, and other libraries.

The part `peers` needs Linux, pyAgrum and pgmpy. The exit status is 1 if an answer is wrong.
"""

from __future__ import annotations

import argparse
import multiprocessing
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import fgfilter as fg

from . import epidemic_peers, plain_sampler
from .outbreaks import RATES, distance, simulate
from .timing import Line, against

BASELINE_SWEEPS = 1500
SIB_ERRORS = {"random": 0.020, "clustered": 0.046}
"""Of sib, a library of belief propagation for epidemics, on other draws of these models."""

MOST_FILTER_ERROR = 0.07
LARGE_SWEEPS = 3
"""Enough to show the cost of a large model, but not for a good answer."""


class Timed(NamedTuple):
    """A call's result, its seconds of CPU on all threads, and its seconds on the clock."""

    result: Any
    cpu: float
    clock: float


def timed(call: Callable[[], Any]) -> Timed:
    """Time one call."""
    cpu = time.process_time()
    clock = time.perf_counter()
    result = call()
    return Timed(result, time.process_time() - cpu, time.perf_counter() - clock)


def warm_up() -> None:
    """Compile the kernels, or load them, so that no time counts that."""
    small = simulate("random", people=50, rows=5)
    plain_sampler.sample(small, 2)
    fg.smooth(small.model(), small.tests)
    fg.filter(small.model(), small.tests)


def accuracy(network: str, seed: int, cache: Path) -> Iterator[Line]:
    """Compare the default calls and the plain sampler with a long run, on 1,000 people."""
    outbreak = simulate(network, seed=seed)
    G = outbreak.model()
    runs = plain_sampler.long_runs(outbreak, cache)
    reference = runs.mean(axis=0)
    # The mean of two independent runs is as far from the truth as it is from either run.
    yield Line(f"{network}: the reference's own error", distance(reference, runs[0]))

    plain = timed(partial(plain_sampler.sample, outbreak, BASELINE_SWEEPS))
    case = f"{network}: error of {BASELINE_SWEEPS:,} plain sweeps"
    yield Line(case, distance(plain.result, reference))

    # The last row of the smoother is also that of the filter.
    calls = [
        (fg.smooth, "`smooth`", slice(None), SIB_ERRORS[network]),
        (fg.filter, "`filter` at the last row", -1, MOST_FILTER_ERROR),
    ]
    for call, name, rows, most in calls:
        ours = timed(partial(call, G, outbreak.tests))
        error = distance(ours.result.marginals[rows], reference[rows])
        yield Line(f"{network}: error of {name}", error, ours.result.method, most)
        detail = f"{against(ours.cpu, plain.cpu)}; on the clock, {against(ours.clock, plain.clock)}"
        yield Line("its CPU time over the plain sweeps'", ours.cpu / plain.cpu, detail)


def _alone(people: int) -> tuple[float, int]:
    """Return the CPU time of smoothing 100 rows, and the peak bytes of the whole process."""
    import resource

    warm_up()
    outbreak = simulate("random", people, rows=100)
    G = outbreak.model()
    cpu = timed(lambda: fg.smooth(G, outbreak.tests, sweeps=LARGE_SWEEPS).marginals).cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return cpu, peak * (1 if sys.platform == "darwin" else 1024)


def growth() -> Iterator[Line]:
    """Smooth 10,000 people and 100,000, each in a process of its own."""
    seconds = []
    for people in (10_000, 100_000):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            cpu, peak = pool.submit(_alone, people).result()
        seconds.append(cpu)
        yield Line(f"{people:,} people over 100 rows: peak GB", peak / 1e9)
    small, large = seconds
    detail = f"{against(large, small)}, at {LARGE_SWEEPS} sweeps"
    yield Line("ten times the people: CPU time", large / small, detail)


def peers() -> Iterator[Line]:
    """Find the largest outbreak that each peer can run, and run the default `smooth` on it."""
    for peer in epidemic_peers.PEERS:
        attempt, obstacle = epidemic_peers.largest(peer)
        yield Line(f"{peer}: most people", attempt.people if attempt else 0, obstacle)
        if attempt is None:
            continue
        outbreak = simulate("random", attempt.people)
        ours = timed(partial(fg.smooth, outbreak.model(), outbreak.tests))
        detail = f"{against(ours.cpu, attempt.seconds)}; {ours.result.method}"
        yield Line("our CPU time over theirs", ours.cpu / attempt.seconds, detail)
        reference = plain_sampler.sample(outbreak, 5 * plain_sampler.LONG_RUN)[-1]
        for name, laws in (("fgfilter", ours.result.marginals[-1]), ("the plain run", reference)):
            yield Line(f"its distance from {name}", distance(attempt.marginals, laws))


def main() -> int:
    """Run the parts that the command line asks for."""
    parts = ("accuracy", "growth", "peers")
    parser = argparse.ArgumentParser(prog="python -m benchmarks.epidemics", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=parts, default=parts)
    add("--seed", type=int, default=0, help="of the networks and outbreaks in `accuracy`")
    add("--cache", type=Path, default="output/epidemics", help="for long runs (%(default)s)")
    options = parser.parse_args()

    jobs = []
    if "accuracy" in options.only:
        jobs += [accuracy(network, options.seed, options.cache) for network in RATES]
    if "growth" in options.only:
        jobs.append(growth())
    if "peers" in options.only:
        jobs.append(peers())
    warm_up()
    print("| case | measured | |", "|---|---|---|", sep="\n")
    wrong = False
    for job in jobs:
        for line in job:
            print(line, flush=True)
            wrong |= line.wrong
    return int(wrong)


if __name__ == "__main__":
    sys.exit(main())
