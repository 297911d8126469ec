"""What release 0.2.0 added to the files and pickles. Run as a script, it writes its examples.

Each example is kept beside the figures that the writing release gave for it. Write them with the
oldest supported NumPy and pandas, whose pickles the newer ones can load.
"""

import lzma
import pickle
from zoneinfo import ZoneInfo

import networkx as nx
import numpy as np
import pandas as pd

import fgfilter as fg
from tests.io.stored import FILES

MODEL, PICKLES = FILES / "format-2.json", FILES / "version-1-added.xz"
TRAINING, SEEN = 24 * 9, 30


def data():
    """Return simulated hourly rows, their covariates and exposure, and a few known states."""
    rng = np.random.RandomState(0)
    times = pd.date_range("2024-04-01", periods=24 * 10, freq="h", tz=ZoneInfo("Europe/London"))
    weather = pd.DataFrame(rng.normal(size=(len(times), 2)), times, ["rain", "wind"])
    drift = np.exp(0.05 * rng.normal(size=(len(times), 4)).cumsum(axis=0))
    usual = 60 * (1.2 - np.cos(times.hour.to_numpy() * np.pi / 12)) * np.exp(-0.2 * weather["rain"])
    y = pd.DataFrame(rng.poisson(usual.to_numpy()[:, None] * drift), times, list("fghi"))
    inputs = {"covariates": weather, "exposure": pd.Series(rng.uniform(1, 1.2, len(times)), times)}
    return y, inputs, pd.DataFrame({"a": [1, 2]}, times[:2]).reindex(times)


def model():
    G = nx.Graph(["fa", "fb", "gb", "gc", "hc", "ic"])
    G.add_nodes_from("abc", states=[1, 2], transition=[[0.9, 0.1], [0.2, 0.8]])
    G.add_node("b", transition=fg.Logit([[0.9, 0.1], [0.2, 0.8]], {"wind": None}))
    emissions = fg.NegativeBinomial(), fg.Poisson(), fg.StatePoisson(), fg.StateGaussian()
    nx.set_node_attributes(G, dict(zip("fghi", emissions, strict=True)), "emission")
    return G


def fitted(method):
    y, inputs, states = data()
    gain = {"season": "auto", "memory": True, "holidays": ["2024-04-01"]}
    known = states[:TRAINING]
    return fg.fit(model(), y[:TRAINING], method=method, max_iter=3, states=known, **gain, **inputs)


def predictions(G):
    """Return the means of the last day, one step and a whole day ahead, and their log scores."""
    y, inputs, _ = data()
    ahead = fg.forecast(G, y[:TRAINING], 24, **inputs)
    tables = fg.predict(G, y, **inputs).mean[TRAINING:], ahead.mean, ahead.log_score(y[TRAINING:])
    return np.concatenate([table.to_numpy().ravel() for table in tables])


def figures(result):
    """Return every figure of a fit."""
    scores = [result.log_likelihood, result.degrees_of_freedom, result.aic, result.bic]
    tables = result.history["log_likelihood"], result.coefficients, predictions(result.model)
    return np.concatenate([scores, *map(np.ravel, tables)])


def fed(stream, rows):
    """Return every figure that a stream gives over some rows."""
    y, inputs, _ = data()
    marginals = [stream.update(y.iloc[row], **inputs).marginals for row in rows]
    ahead = stream.forecast(2, **inputs).mean.to_numpy()
    return np.concatenate([np.ravel(marginals), ahead.ravel(), [stream.log_likelihood]])


def carried_on(stream):
    return fed(stream, range(SEEN, SEEN + 4))


def pickles():
    """Return each kind of object as a pickle, by name, beside its figures."""
    found = {}
    for method in ("refined", "auto", "beam"):
        result = fitted(method)
        found["fit", method] = pickle.dumps(result, 4), figures(result)
    found["model", ""] = pickle.dumps(result.model, 4), predictions(result.model)
    for method, budget in (("graph", 1e9), ("auto", 1e9), ("auto", 90), ("beam", 1e9)):
        width = 4 if method == "beam" else None
        stream = fg.Stream(result.model, method=method, budget=budget, lag=2, width=width)
        fed(stream, range(SEEN))
        found["stream", stream.method] = pickle.dumps(stream, 4), carried_on(stream)
    return found


if __name__ == "__main__":
    G = fitted("refined").model
    G.graph["predictions"] = predictions(G)
    fg.save(G, MODEL)
    PICKLES.write_bytes(lzma.compress(pickle.dumps(pickles(), 4)))
