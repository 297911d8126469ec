"""One stored example of each kind that release 0.3.0 adds. Run as a script, it writes them.

They follow `stored_kinds`, whose examples are written again here in pickles of version 2. All data
are simulated. Write them with the oldest supported NumPy and pandas.
"""

import lzma
import pickle

import holidays
import networkx as nx
import numpy as np
import pandas as pd

import fgfilter as fg
from tests.io import stored, stored_kinds
from tests.io.stored_kinds import LAG, SEEN, STICKY, flat, hours, stream_figures, weather

PICKLES = stored.FILES / "version-2-kinds.xz"
SWAP = [[0, 1], [1, 0]]


def saved_path(name):
    return stored.FILES / f"format-3-{name}.json"


def everyday():
    """Return a model with durations, a stationary start, a prior, and each new emission."""
    G = nx.Graph([("elk", "step"), ("elk", "turn"), ("market", "price"), ("elk", "price")])
    visits = fg.SemiMarkov(SWAP, [[0.2, 0.3, 0.5], [0.6, 0.4]])
    G.add_node("elk", states=["resting", "moving"], transition=visits, initial="stationary")
    G.add_node("market", states=2, transition=STICKY, prior=[[5, 1], [1, 5]])
    step = fg.StateDistribution("gamma", zero=[0.2, 0.05], a=[1.0, 3.0], scale=0.5)
    G.add_node("step", emission=step)
    G.add_node("turn", emission=fg.StateDistribution("vonmises", kappa=[0.5, 2.0], loc=[3.0, 0.0]))
    lags = [[[0.4], [0.1]], [[0.2], [-0.3]]]
    price = fg.StateRegression([[0.0, 1.0], [2.0, 3.0]], {"rain": 0.5}, 0.3, lags)
    G.add_node("price", emission=price, scope=["market", "elk"])
    return G


def outbreak():
    """Return a model with a contagion, and a table of a parent's states."""
    people = ["Ann", "Bob", "Cy"]
    flu = fg.Contagion([[0.98, 0.02], [0.2, 0.8]], ["I"], {"S": "I"}, 0.3)
    G = nx.Graph((name, f"test {name}") for name in [*people, "ward"])
    G.add_nodes_from(people, states=["S", "I"], transition=flu, tie="flu")
    G.nodes["Bob"]["parents"] = {"Ann": 1.0, "Cy": 2.0}
    G.nodes["Ann"]["parents"] = G.nodes["Cy"]["parents"] = ["Bob"]
    rule = fg.Conditional([[[0.9, 0.1], [0.4, 0.6]], [[0.5, 0.5], [0.1, 0.9]]])
    G.add_node("ward", states=2, transition=rule, parents=["Bob"])
    for name in [*people, "ward"]:
        G.add_node(f"test {name}", emission=fg.Categorical([[0.9, 0.1], [0.2, 0.8]]))
    return G


def counts():
    """Return five weeks of counts at three stations, with a holiday and a covariate's levels."""
    rng = np.random.RandomState(0)
    times = pd.date_range("2024-06-03", periods=6 * 37, freq="4h", tz="America/Chicago")
    working = (times.dayofweek < 5) & (times.strftime("%m-%d") != "06-19")
    sky = pd.Categorical(rng.choice(["dry", "rain", "storm"], len(times)))
    shape = 1.3 - np.cos(times.hour.to_numpy() * np.pi / 12)
    rates = 80 * shape * np.where(working, 1.0, 0.4) * np.array([1.0, 0.8, 0.5])[sky.codes]
    drift = np.exp(0.03 * rng.normal(size=(len(times), 3)).cumsum(axis=0))
    y = pd.DataFrame(rng.poisson(rates[:, None] * drift), times, ["A:in", "B:in", "C:in"])
    return y, {"covariates": pd.DataFrame({"sky": sky}, times)}


def railway_fit():
    """Return a fit whose gain has every learnt part, on a network whose links have a line."""
    network = nx.path_graph("ABC")
    nx.set_edge_attributes(network, "Red", "line")
    G = fg.transport_graph(network, [1, 2], fg.NegativeBinomial(), flows="in")
    y, inputs = counts()
    learnt = {"season": "auto", "memory": True, "holidays": holidays.US()}
    return fg.fit(G, y[: 6 * 30], max_iter=3, **learnt, **inputs)


def rows_of(G):
    """Return some rows of a model, and its other inputs."""
    inputs = {"covariates": weather()} if "price" in G else {}
    return fg.simulate(G, SEEN + 4, 0, index=hours(SEEN + 4), **inputs).observations, inputs


def model_figures(G, y, inputs):
    posterior = fg.smooth(G, y, method="exact", **inputs)
    predicted = fg.predict(G, y, method="exact", **inputs)
    return flat(posterior.marginals, posterior.log_likelihood, predicted.log_score(y))


def fit_figures(result, y, inputs):
    scores = [result.log_likelihood, result.degrees_of_freedom, result.bic]
    return flat(scores, result.history["log_likelihood"], model_figures(result.model, y, inputs))


def railway_figures(G, y, inputs):
    ahead = fg.forecast(G, y[:-12], 12, method="graph", **inputs)
    return flat(model_figures(G, y, inputs), ahead.mean, *ahead.interval(0.9))


def model_examples():
    for build, methods in ((everyday, ("exact", "beam")), (outbreak, ("exact", "gibbs"))):
        G = build()
        y, inputs = rows_of(G)
        yield build.__name__, G, model_figures, (y, inputs)
        yield f"prepared {build.__name__}", fg.prepare(G), model_figures, (y, inputs)
        for method in methods:
            result = fg.fit(G, y[:SEEN], method=method, max_iter=2, seed=0, **inputs)
            yield f"fit of {build.__name__} by {method}", result, fit_figures, (y, inputs)


def stream_examples():
    for build in (everyday, outbreak):
        G = build()
        y, inputs = rows_of(G)
        if "price" in y:
            y.loc[y.index[SEEN - 1], "price"] = np.nan  # The stream is stored inside a gap.
        for method in ("exact", "graph", "gibbs", "auto", *["beam"] * (build is everyday)):
            lag = 0 if (build, method) == (outbreak, "graph") else LAG
            stream = fg.Stream(G, method=method, lag=lag, seed=0)
            stream.extend(y[:SEEN], **inputs)
            name = f"stream of {build.__name__} by {method}"
            yield name, stream, stream_figures, (y[SEEN:], inputs)


def railway_examples():
    result = railway_fit()
    y, inputs = counts()
    yield "fit of a railway", result, fit_figures, (y, inputs)
    yield "railway", result.model, railway_figures, (y, inputs)
    stream = fg.Stream(result.model)
    stream.extend(y[:-8], **inputs)
    yield "stream of a railway", stream, stream_figures, (y[-8:-2], inputs)


def pickles():
    """Return each example as a pickle, by name, with what is needed to check it."""
    older = stored_kinds.small_examples, stored_kinds.fit_examples, stored_kinds.stream_examples
    examples = {}
    for group in (*older, model_examples, stream_examples, railway_examples):
        for name, value, figures, arguments in group():
            written = pickle.dumps(value, 4)
            examples[name] = {
                "pickle": written,
                "method": getattr(value, "method", None),
                "function": figures,
                "arguments": arguments,
                "figures": figures(pickle.loads(written), *arguments),
            }
    return examples


def write():
    examples = pickles()
    for name in ("everyday", "outbreak", "railway"):
        fg.save(pickle.loads(examples[name]["pickle"]), saved_path(name))
    PICKLES.write_bytes(lzma.compress(pickle.dumps(examples, 4)))


if __name__ == "__main__":
    from tests.io import stored_3  # So that functions are pickled under a name that tests have.

    stored_3.write()
