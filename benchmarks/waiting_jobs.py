"""The jobs that `waiting` times. Each runs in a new process, beside one commit's package.

Run as ``python waiting_jobs.py JOB ARGUMENT...``, it prints each case's seconds and answer as JSON.
Nothing heavy is imported at the top, since the first job counts the imports.
"""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle
from typing import Any

Case = tuple[str, float, Any]
"""A name, its seconds, and some numbers of its answer."""

STICKY = [[0.9, 0.1], [0.2, 0.8]]


def once(call: Callable[[], Any]) -> tuple[float, Any]:
    """Return the seconds of one call, and its result."""
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def warm(call: Callable[[], Any]) -> tuple[float, Any]:
    """Return the median seconds of 500 calls, and the last result."""
    call()
    runs = [once(call) for _ in range(500)]
    return sorted(seconds for seconds, _ in runs)[250], runs[-1][1]


def prepared(G: Any) -> Any:
    """Return a prepared model, or the graph for a commit that has none."""
    import fgfilter as fg

    return fg.prepare(G) if "prepare" in fg.__all__ else G


def three_chains() -> Any:
    """Return the README's model of three chains."""
    import networkx as nx

    import fgfilter as fg

    G = nx.Graph([("left", "a"), ("left", "b"), ("right", "b"), ("right", "c")])
    G.add_nodes_from(["a", "b", "c"], states=2, transition=STICKY)
    G.add_nodes_from(["left", "right"], emission=fg.Gaussian(scale=2.0, variance=1.0))
    return G


def readme(name: str) -> Iterator[Case]:
    """Import the package, and simulate, fit, smooth and forecast as the README does."""

    def example() -> Any:
        import fgfilter as fg

        G = three_chains()
        _, y = fg.simulate(G, 500, seed=0)
        model = fg.fit(G, y, method="auto").model
        fg.smooth(model, y, method="auto")["b"]
        return fg.forecast(model, y, steps=3, method="auto").mean.to_numpy()

    yield name, *once(example)


def small() -> Iterator[Case]:
    """Smooth three chains exactly, and update a stream of them."""
    import fgfilter as fg

    y = fg.simulate(three_chains(), 200, seed=0).observations
    model = prepared(three_chains())
    for kind, rows in (("an array", y.to_numpy()), ("a DataFrame", y)):
        seconds, posterior = warm(partial(fg.smooth, model, rows, method="exact"))
        yield f"3 chains, prepared, from {kind}", seconds, posterior.marginals
    stream = fg.Stream(model, method="exact")
    following = cycle(y.to_numpy())
    seconds, posterior = warm(lambda: stream.update(next(following)))
    yield "`Stream.update` on those", seconds, posterior.marginals


def line(chains: str) -> Iterator[Case]:
    """Smooth a line of chains over 100 rows, and then again on a prepared model."""
    import networkx as nx
    import numpy as np

    import fgfilter as fg

    count = int(chains)
    G = fg.edge_factors(nx.path_graph(count), fg.Gaussian(1, 1), states=2, transition=STICKY)
    y = np.random.default_rng(0).normal(1, 1, (100, count - 1))

    def smooth(model: Any) -> Any:
        return fg.smooth(model, y).marginals[-3:, :: max(count // 10, 1)].copy()

    yield f"{count:,} chains: first call", *once(partial(smooth, G))
    model = prepared(G)
    if model is not G:
        smooth(model)
    yield f"{count:,} chains: later call, prepared", *once(partial(smooth, model))


def network(name: str, path: str, call: str) -> Iterator[Case]:
    """Make one first call on 20 simulated rows of a network."""
    import numpy as np

    import fgfilter as fg

    G = fg.transport_graph(fg.read_network(path), emission=fg.Poisson(2.0))
    states, y = fg.simulate(G, 20, seed=0)
    truth = states.to_numpy(dtype=int)[-20:, :, None]

    def missed(posterior: Any) -> Any:
        return 1 - np.take_along_axis(posterior.marginals, truth, axis=2).mean()

    calls: dict[str, Callable[[], Any]] = {
        "smooth": lambda: fg.smooth(G, y).marginals[-3:, ::50],
        "fit": lambda: fg.fit(G, y, max_iter=1).log_likelihood,
        "auto": lambda: missed(fg.smooth(G, y, method="auto")),
        "diagnose": lambda: fg.diagnose(G, y) and [],
        "plan": lambda: fg.plan(G) and [],
    }
    yield f"{name}, first call: {call}", *once(calls[call])


def main() -> None:
    """Run the job that the command line names."""
    jobs: dict[str, Callable[..., Iterator[Case]]] = {
        job.__name__: job for job in (readme, small, line, network)
    }
    cases = list(jobs[sys.argv[1]](*sys.argv[2:]))
    print(json.dumps(cases, default=lambda array: array.tolist()))


if __name__ == "__main__":
    main()
