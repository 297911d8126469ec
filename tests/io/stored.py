"""The objects whose pickles are kept in ``files``. Run as a script, it writes them.

It uses only what the first release has, so that the code of any release can write the files:
``python -m tests.io.stored NAME``, with that release first on the path. Use the oldest supported
NumPy and pandas, whose pickles the newer ones can load.
"""

import lzma
import pickle
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

import fgfilter as fg

FILES = Path(__file__).parent / "files"


def reading(y, *x, slope, spread):
    return -0.5 * ((y - slope * sum(x)) / spread) ** 2 - np.log(spread) - 0.9189385332046727


def model():
    G = fg.edge_factors(
        nx.path_graph(8), fg.Poisson(3.0), states=2, transition=[[0.8, 0.2], [0.3, 0.7]]
    )
    emissions = [
        fg.Poisson(3.0, season=fg.Season([0.5, 1.0, 1.5, 1.0], "4h")),
        fg.Gaussian(2.0, 1.0),
        fg.NegativeBinomial(4.0, 5.0),
        fg.ZeroInflatedPoisson(4.0, 0.1),
        fg.LinearGaussian({4: [0.0, 1.0], 5: [0.0, 3.0]}, 0.5),
        fg.Categorical([[[0.9, 0.1], [0.5, 0.5]], [[0.4, 0.6], [0.2, 0.8]]]),
        fg.Learnable(reading, {"spread": (0.1, None)}, slope=2.0, spread=1.0),
    ]
    for number, emission in enumerate(emissions):
        G.nodes[f"{number}--{number + 1}"]["emission"] = emission
    G.nodes[0]["tie"] = G.nodes[1]["tie"] = "ends"
    G.nodes["1--2"]["fixed"] = {"variance"}
    return G


def rows():
    times = pd.date_range("2024-01-01", periods=24, freq="h")
    counts = np.random.RandomState(0).poisson(2.0, (24, 7)).clip(0, [9, 9, 9, 9, 9, 1, 9])
    return pd.DataFrame(counts, times, [f"{number}--{number + 1}" for number in range(7)])


def fitted(method="refined"):
    G, y = model(), rows()
    settings = {"max_iter": 3, "restarts": 2, "seed": 0, "season": "4h", "method": method}
    return fg.fit(
        G, [y[:16], y[16:]], partition=None if method == "structured" else [[2, 3]], **settings
    )


def stream(method="graph"):
    made = fg.Stream(model(), 2, [[2, 3]], method=method, lag=2)
    for time, row in rows()[:12].iterrows():
        made.update(row.to_numpy(), time)
    return made


def spread_reading(y, *x):
    return reading(y, *x, slope=2.0, spread=1.5)


class OwnPoisson(fg.Poisson):
    pass


class OwnCategorical(fg.Categorical):
    pass


def varied_model():
    """Two components, named and shared states, a scope out of order, ties and users' classes."""
    G = nx.Graph(title="varied")
    G.add_node("c", states=[0, 2, 5], transition=[[0.7, 0.3, 0], [0.1, 0.6, 0.3], [0.2, 0, 0.8]])
    G.add_nodes_from("ab", states=2, transition=[[0.9, 0.1], [0.4, 0.6]], tie="pair")
    G.add_node(("d", 1), states=["off", "on"], transition=[[0.5, 0.5], [0.1, 0.9]], fixed="initial")
    season = fg.Season([0.5, 1.5])
    for name, scope, attributes in [
        ("f", ["b", "c"], {"emission": spread_reading}),
        ("g", ["a", "b"], {"emission": fg.Gaussian(2.0, 3.0, season=season), "tie": "gauges"}),
        ("h", ["a"], {"emission": fg.Gaussian(2.0, 3.0, season=season), "tie": "gauges"}),
        ("i", [("d", 1)], {"emission": OwnCategorical([[0.5, 0.5, 0], [0.1, 0.6, 0.3]])}),
        ("j", ["c", "a"], {"emission": OwnPoisson(0.5), "fixed": "rate"}),
    ]:
        G.add_node(name, scope=scope, **attributes)
        G.add_edges_from((name, variable) for variable in scope)
    return G


def varied_rows():
    return pd.DataFrame(np.random.RandomState(1).randint(0, 3, (14, 5)), columns=list("fghij"))


def summary(result):
    """Every figure of a fit. Asking for them fills the result's caches."""
    means = fg.predict(result.model, varied_rows()).mean.to_numpy().ravel()
    figures = [result.log_likelihood, result.degrees_of_freedom, result.aic, result.bic]
    return np.array([*figures, *result.history["log_likelihood"], *means])


def carried_on(stream):
    """Every figure that a stream gives over four more rows."""
    marginals = [stream.update(row).joint(["c", "a"]) for row in varied_rows()[10:].to_numpy()]
    ahead = stream.forecast(2).mean.to_numpy()
    return np.concatenate([np.ravel(marginals), ahead.ravel(), [stream.log_likelihood]])


def used_stream(method):
    made = fg.Stream(varied_model(), method=method, lag=1)
    for row in varied_rows()[:10].to_numpy():
        made.update(row)
    made.forecast(2).interval()
    made.recent()
    made.owner = "depot"
    return made


def used_objects():
    """Objects with full caches, and the figures that the writing release gives for each."""
    from distributed import Client

    G, y = varied_model(), varied_rows()
    fits = {
        method: fg.fit(G, y, method=method, max_iter=2)
        for method in ("graph", "exact", "mean_field")
    }
    fits["sweeps"] = fg.fit(G, y, 0, [["a", "b"]], sweeps=2, max_iter=2)
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        fits["cluster"] = fg.fit(G, y, max_iter=2, client=client)
    streams = {method: used_stream(method) for method in ("graph", "exact")}
    fresh = [pickle.dumps(fits, protocol) for protocol in (0, 5)]
    summaries = {name: summary(result) for name, result in fits.items()}
    return {
        "fits": [*fresh, pickle.dumps(fits, 2)],
        "summaries": summaries,
        "streams": [pickle.dumps(streams, protocol) for protocol in (0, 4)],
        "carried on": {name: carried_on(stream) for name, stream in streams.items()},
        "season": fg.Season([0.5, 1.5], "2h"),
        "plan": fg.plan(G),
        "simulation": fg.simulate(G, 5, 0),
    }


def objects():
    return {
        "model": model(),
        "refined": fitted(),
        "structured": fitted("structured"),
        "stream": stream(),
        "exact stream": stream("exact"),
    }


if __name__ == "__main__":
    from tests.io import stored  # So that `reading` is pickled under a name that tests can import.

    (FILES / f"{sys.argv[1]}.pickle").write_bytes(pickle.dumps(stored.objects(), protocol=4))
    used = pickle.dumps(stored.used_objects(), protocol=4)
    (FILES / f"{sys.argv[1]}-used.pkl.xz").write_bytes(lzma.compress(used))
