"""One stored example of each kind that release 0.2.0 can write. Run as a script, it writes them.

Each example is kept beside the figures that the writing release gave for it. All data are
simulated. Write them with the oldest supported NumPy and pandas, whose pickles the newer ones can
load. The pickles name `reading` and `spread_reading` of `stored`, and `Scaled`, so those stay.
"""

import lzma
import pickle
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd

import fgfilter as fg
from tests.io import stored

FAMILIES = stored.FILES / "format-2-families.json"
VECTORS = stored.FILES / "format-2-vectors.json"
PICKLES = stored.FILES / "version-1-kinds.xz"
BEAM_FIGURES = stored.FILES / "version-1-beam-figures.npz"
"""All the figures of the streams that have a beam. `PICKLES` holds only some of them."""
STICKY = [[0.9, 0.1], [0.2, 0.8]]
LAG = 2
SEEN = 20
"""The rows that a fit or a stream is given before it is stored."""


@dataclass(frozen=True)
class Scaled:
    """A user's emission that is an object, and takes the gain."""

    slope: float

    def __call__(self, y, *x, gain=1.0):
        return stored.reading(y, *x, slope=self.slope * gain, spread=1.0)


def flat(*tables):
    return np.concatenate([np.ravel(np.asarray(table, dtype=float)) for table in tables])


def hours(count):
    return pd.date_range("2024-01-01", periods=count, freq="h")


def weather():
    values = np.random.RandomState(0).normal(size=(SEEN + 8, 2))
    return pd.DataFrame(values, hours(len(values)), ["rain", "wind"])


def every_family(with_code=True):
    """Return a ring of four chains with each family, ties, fixed values, a Logit and a gain."""
    season = fg.Season([0.5, 1.0, 1.5, 1.0], "4h")
    wind = {"wind": [[0, 0.5], [-0.3, 0]]}
    labelled = pd.DataFrame([[0.2, 0.8], [0.7, 0.3]], index=[2, 1])
    factors = {
        "poisson": ("ab", fg.Poisson(3.0, season=season)),
        "tied poisson": ("cd", fg.Poisson(3.0, season=season)),
        "gaussian": ("bc", fg.Gaussian(2.0, 1.5)),
        "negative binomial": ("da", fg.NegativeBinomial(4.0, 5.0)),
        "zero inflated": ("a", fg.ZeroInflatedPoisson(4.0, 0.1)),
        "linear": ("ba", fg.LinearGaussian({"a": [0.0, 1.0], "b": [0.0, 3.0]}, 0.5)),
        "categorical": ("c", fg.Categorical([[0.9, 0.1], [0.4, 0.6]])),
        "labelled": ("d", fg.Categorical(labelled)),
        "state poisson": ("cb", fg.StatePoisson([[1.0, 4.0], [2.0, 7.0]])),
        "state gaussian": ("d", fg.StateGaussian([0.0, 2.0], [1.0, 0.5])),
    }
    seasons = {}
    if with_code:
        learnable = fg.Learnable(stored.reading, {"spread": (0.1, None)}, slope=2.0, spread=1.0)
        factors["learnable"] = "b", learnable
        factors["function"] = "c", stored.spread_reading
        factors["object"] = "a", Scaled(1.5)
        seasons["object"] = season

    G = nx.Graph()
    G.add_nodes_from("ac", states=[1, 2], transition=STICKY, tie="plain")
    G.add_nodes_from("bd", states=[1, 2], transition=fg.Logit(STICKY, wind), tie="driven")
    for name, (scope, emission) in factors.items():
        G.add_node(name, emission=emission, scope=list(scope))
        G.add_edges_from((name, variable) for variable in scope)
    G.nodes["poisson"]["tie"] = G.nodes["tied poisson"]["tie"] = "counters"
    G.nodes["gaussian"]["fixed"] = {"variance"}
    effects = pd.DataFrame({"rain": [-0.2]}, ["negative binomial"])
    G.graph["gain"] = fg.Gain(effects, {"rain": 0.1}, ["2024-01-02"], seasons)
    return G


def vectors():
    """Return a model whose factors observe vectors, with each kind of covariance."""
    means = [[0.0, 1.0], [2.0, -1.0]]
    covariance = np.array([[1.0, 0.3], [0.3, 2.0]])
    emissions = {
        "linear": fg.LinearGaussian({"a": means}, covariance),
        "full": fg.StateGaussian(means, [covariance, 2 * covariance], kind="full"),
        "diagonal": fg.StateGaussian(means, [[1.0, 2.0], [0.5, 1.5]], kind="diagonal"),
        "spherical": fg.StateGaussian(means, [1.0, 2.0], kind="spherical"),
        "shared": fg.StateGaussian(means, covariance, kind="shared"),
    }
    G = nx.Graph([("a", name) for name in emissions])
    G.add_node("a", states=["low", "high"], transition=STICKY)
    nx.set_node_attributes(G, emissions, "emission")
    return G


def three_parts():
    """Return a model that "auto" gives exact inference, a beam and overlapping blocks."""
    G = fg.edge_factors(nx.path_graph(24), fg.Poisson(3.0), states=[1, 2], transition=STICKY)
    appliances = [f"appliance {number}" for number in range(18)]
    G.add_nodes_from([*appliances, "alone"], states=2, transition=STICKY)
    # No two joint states may tie, since NumPy's versions break a tie in the beam differently.
    rng = np.random.RandomState(0)
    for name in appliances:
        on, off = rng.uniform(0.05, 0.3, 2)
        G.nodes[name]["transition"] = [[1 - on, on], [off, 1 - off]]
        G.nodes[name]["initial"] = rng.dirichlet([5, 5])
    loads = {name: [0.0, rng.uniform(1, 20)] for name in appliances}
    G.add_node("meter", emission=fg.LinearGaussian(loads, 0.5))
    G.add_node("gauge", emission=fg.Gaussian(2.0, 1.0))
    G.add_edges_from([*(("meter", name) for name in appliances), ("gauge", "alone")])
    return G


def inputs_of(G):
    return {"covariates": weather()} if "gain" in G.graph else {}


def simulated(G):
    return fg.simulate(G, SEEN + 4, 0, index=hours(SEEN + 4), **inputs_of(G))


def model_figures(G, y):
    posterior = fg.smooth(G, y, method="exact", **inputs_of(G))
    return flat(posterior.marginals, posterior.log_likelihood)


def fit_figures(result, y):
    """Return the scores of a fit, and what its model makes of some rows."""
    scores = [result.log_likelihood, result.degrees_of_freedom, result.aic, result.bic]
    laws = [np.ravel(law) for _, law in result.model.nodes(data="initial") if law is not None]
    posterior = fg.filter(result.model, y, method="beam", width=16, **inputs_of(result.model))
    return flat(scores, result.history["log_likelihood"], *laws, posterior.marginals)


def stream_figures(stream, y, inputs):
    """Return the laws that a stream holds back, and all that it gives over some more rows."""
    held_back = stream.recent().marginals
    marginals = [stream.update(row, **inputs).marginals for _, row in y.iterrows()]
    return flat(held_back, marginals, stream.log_likelihood, stream.forecast(2, **inputs).mean)


def memory_figures(stream, y):
    """Return the forecast of a day that a stream makes before each of some more rows."""
    means = []
    for _, row in y.iterrows():
        means.append(stream.forecast(24).mean)
        stream.update(row)
    return flat(*means, stream.log_likelihood)


def plan_figures(plan):
    costs = plan.cost, plan.dense_cost, plan.largest_table
    return flat(costs, plan.radius, plan.blocks, plan.costliest_block)


def simulation_figures(simulation):
    return flat(simulation.states == "high", *simulation.observations.values())


def season_figures(season):
    G = fg.edge_factors(nx.path_graph(2), fg.Poisson(3.0, season=season), states=[1])
    nx.set_node_attributes(G, dict.fromkeys([0, 1], ((1.0,),)), "transition")
    y = pd.DataFrame({"0--1": 4}, hours(8).tz_localize("UTC"))
    return flat(fg.predict(G, y).mean)


def gain_figures(gain, y):
    G = every_family()
    G.graph["gain"] = gain
    return flat(gain.coefficients, model_figures(G, y))


def logit_figures(logit):
    return flat(logit.matrix, logit.coefficients["wind"])


def small_examples():
    """Yield a name, an object, the function that gives its figures, and that one's arguments."""
    G = every_family()
    y = simulated(G).observations
    yield "model with every family", G, model_figures, (y,)
    yield "model of vectors", vectors(), model_figures, (simulated(vectors()).observations,)
    yield "gain", G.graph["gain"], gain_figures, (y,)
    yield "logit", G.nodes["b"]["transition"], logit_figures, ()
    yield "season", fg.Season([0.5, 1.0, 1.5], "3h", "Asia/Tokyo"), season_figures, ()
    path = fg.edge_factors(nx.path_graph(6), fg.Poisson(3.0), states=2, transition=STICKY)
    yield "plan", fg.plan(path, 2, [[2, 3]]), plan_figures, ()
    yield "simulation of vectors", simulated(vectors()), simulation_figures, ()


def fit_examples():
    G = every_family()
    states, y = simulated(G)
    settings = {"max_iter": 2, "seed": 0, **inputs_of(G)}
    for method in ("graph", "refined", "exact", "structured", "mean_field", "beam", "auto"):
        width = 6 if method == "beam" else None
        result = fg.fit(G, y[:SEEN], method=method, width=width, **settings)
        yield f"fit by {method}", result, fit_figures, (y,)

    result = fg.fit(G, y[:SEEN], 0, [["a", "b"]], states=states[["a", "d"]][:SEEN:3], **settings)
    yield "fit with known states", result, fit_figures, (y,)

    def two_subjects(table):
        return pd.concat({"first": table[:8], "second": table[4:SEEN]}, names=["subject", "time"])

    settings["covariates"] = two_subjects(weather())
    result = fg.fit(G, two_subjects(y), restarts=2, **settings)
    yield "fit of subjects", result, fit_figures, (y,)

    for name, G in {"vectors": vectors(), "three parts": three_parts()}.items():
        y = simulated(G).observations
        result = fg.fit(G, y, method="auto", width=16, max_iter=2)
        yield f"fit of {name}", result, fit_figures, (y,)


def stream_examples():
    cases = {
        "by graph": (every_family(), {"radius": 0, "partition": [["a", "b"]]}),
        "by exact": (every_family(), {"method": "exact"}),
        "by beam": (every_family(), {"method": "beam", "width": 6}),
        "by auto": (every_family(), {"method": "auto"}),
        "with known states": (every_family(), {}),
        "of three parts": (three_parts(), {"method": "auto", "width": 16}),
    }
    for name, (G, settings) in cases.items():
        states, y = simulated(G)
        stream = fg.Stream(G, lag=LAG, **settings)
        for time, row in y[:SEEN].iterrows():
            known = {"a": states.loc[time, "a"]} if name == "with known states" else None
            stream.update(row, states=known, **inputs_of(G))
        yield f"stream {name}", stream, stream_figures, (y[SEEN:], inputs_of(G))


def memory_examples():
    """Yield streams that are stored amid a strike, after it, and after a lasting fall."""
    rng = np.random.RandomState(0)
    times = hours(24 * 23)
    drift = np.exp(0.03 * rng.normal(size=(len(times), 3)).cumsum(axis=0))
    rates = 200 * (1.3 - np.cos(times.hour.to_numpy() * np.pi / 12))[:, None] * drift
    strike = 24 * 16 + 8
    rates[strike : strike + 8] *= 0.05
    rates[24 * 18 :, 0] *= 0.2
    y = pd.DataFrame(rng.poisson(rates), times, ["0--1", "1--2", "2--3"])

    G = fg.edge_factors(nx.path_graph(4), fg.NegativeBinomial(), states=[1, 2])
    stream = fg.Stream(fg.fit(G, y[: 24 * 15], season="1D", memory=True, max_iter=3).model)
    stops = {strike + 4: "amid a strike", strike + 10: "after a strike", 24 * 22: "at a new level"}
    for seen, (_, row) in enumerate(y[: max(stops)].iterrows(), 1):
        stream.update(row)
        if seen in stops:
            yield f"memory {stops[seen]}", stream, memory_figures, (y[seen : seen + 6],)


def pickles():
    """Return each example as a pickle, by name, with what is needed to check it."""
    examples = {}
    for group in (small_examples, fit_examples, stream_examples, memory_examples):
        for name, value, figures, arguments in group():
            written = pickle.dumps(value, 4)
            examples[name] = {
                "pickle": written,
                "method": getattr(value, "method", None),
                "function": figures.__name__,
                "arguments": arguments,
                "figures": figures(pickle.loads(written), *arguments),
            }
    return examples


def saved_model_figures(G):
    """Return the figures of a model on the rows that are saved with it."""
    y = G.graph["rows"]
    if "gain" in G.graph:  # Its seasons need times.
        y = pd.DataFrame(y, hours(SEEN + 4))
    return model_figures(G, y)


def write():
    for path, G in {FAMILIES: every_family(with_code=False), VECTORS: vectors()}.items():
        y = simulated(G).observations
        G.graph["rows"] = {name: np.asarray(values) for name, values in y.items()}
        G.graph["figures"] = saved_model_figures(G)
        fg.save(G, path)
    examples = pickles()
    PICKLES.write_bytes(lzma.compress(pickle.dumps(examples, 4)))
    beams = ("stream by beam", "stream of three parts")
    np.savez_compressed(BEAM_FIGURES, **{name: examples[name]["figures"] for name in beams})


if __name__ == "__main__":
    from tests.io import stored_kinds  # So that `Scaled` is pickled under a name that tests have.

    stored_kinds.write()
