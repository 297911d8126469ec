"""The objects whose pickles are kept in ``files``. Run as a script, it writes them.

It uses only what the first release has, so that the code of any release can write the files:
``python -m tests.io.stored NAME``, with that release first on the path.
"""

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
