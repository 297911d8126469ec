"""StateRegression beside statsmodels' MarkovRegression: what default fits reach, and their speed.

Run with ``python -m benchmarks.regression``. The rate of interest is statsmodels' own copy of the
US Treasury bill rate, from FRED. The other series are simulated.
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression
from threadpoolctl import threadpool_limits

import fgfilter as fg

ROUNDS = 3


def chain(states: int, emission: fg.Emission, **attributes: Any) -> nx.Graph:
    """Return an ordinary hidden Markov model."""
    G = nx.Graph([("regime", "y")])
    G.add_node("regime", states=states, **attributes)
    G.add_node("y", emission=emission)
    return G


def simulated(states: int, lags: int, rows: int) -> pd.DataFrame:
    """Return a covariate "x" and a series "y" from a random model."""
    rng = np.random.default_rng(rows)
    x = pd.DataFrame({"x": rng.normal(size=rows)})
    emission = fg.StateRegression(
        rng.normal(size=states),
        {"x": rng.normal(size=states)},
        rng.uniform(0.3, 2, states),
        rng.uniform(-0.3, 0.9, (states, lags)) / lags,
    )
    G = chain(states, emission, transition=0.9 * np.eye(states) + 0.1 / states)
    return x.join(fg.simulate(G, rows, seed=0, covariates=x).observations)


def cases() -> Iterator[tuple[str, int, int, pd.DataFrame]]:
    """Yield a name, the numbers of states and of lags, and the data."""
    economy = macrodata.load_pandas().data
    yield "rate of interest", 2, 1, pd.DataFrame({"x": economy["infl"], "y": economy["tbilrate"]})
    for states, lags, rows in ((2, 1, 1000), (3, 2, 1000), (2, 2, 10_000)):
        yield "simulated", states, lags, simulated(states, lags, rows)


def timed(fit: Callable[[], float]) -> tuple[float, float]:
    """Return the least CPU time of a few fits, and the log-likelihood that they reach."""
    times = []
    for _ in range(ROUNDS):
        start = time.process_time()
        reached = fit()
        times.append(time.process_time() - start)
    return min(times), reached


def line(name: str, states: int, lags: int, table: pd.DataFrame) -> str:
    """Fit one case both ways."""
    G = chain(states, fg.StateRegression(coefficients={"x": None}, lags=lags))
    earlier = [table["y"].shift(lag) for lag in range(1, lags + 1)]
    regressors = np.column_stack([*earlier, table["x"]])[lags:]
    y = table["y"].to_numpy()[lags:]
    peer = MarkovRegression(y, states, exog=regressors, switching_variance=True)
    ours = timed(lambda: fg.fit(G, table[["y"]], covariates=table[["x"]], workers=1).log_likelihood)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = timed(lambda: peer.fit(cov_type="none").llf)
    return (
        f"| {name} | {len(table):,} | {states} | {lags} | {ours[1]:.2f} | {theirs[1]:.2f} "
        f"| {1e3 * ours[0]:.0f} ms | {1e3 * theirs[0]:.0f} ms |"
    )


def main() -> None:
    """Print the table of docs/regression.md."""
    print("| series | rows | states | lags | log-likelihood | statsmodels | time | statsmodels |")
    print("|---" * 8 + "|")
    with threadpool_limits(1):
        for case in cases():
            print(line(*case), flush=True)


if __name__ == "__main__":
    main()
