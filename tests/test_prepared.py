"""A prepared model gives what its graph gives, cannot change, and keeps its plans."""

import copy
import gc
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import fgfilter as fg
from fgfilter import pickling
from fgfilter.compiler import planner
from fgfilter.graphs import frozen
from fgfilter.graphs.structure import Structure
from tests import coupled_models, models
from tests.io import stored_kinds
from tests.test_public import SIGNATURES

STICKY = [[0.9, 0.1], [0.2, 0.8]]


def line():
    network = nx.Graph([("A", "B", {"line": "Red"}), ("B", "C", {"line": "Blue"})])
    G = fg.transport_graph(network, states=2, emission=fg.Poisson(3.0))
    for attributes in G.nodes.values():
        if "states" in attributes:
            attributes["transition"] = np.array(STICKY)
    return G, fg.simulate(G, 30, seed=0).observations


def stored(value):
    """Return a graph as data that are equal only if every attribute and every order is."""
    adjacency = [(node, list(edges.items())) for node, edges in value.adjacency()]
    return type(value), repr(value.graph), repr(list(value.nodes(data=True))), repr(adjacency)


def numbers(value):
    if isinstance(value, nx.Graph):
        return stored(value)
    if isinstance(value, pd.DataFrame):
        return value.to_csv()
    return repr(value)


def drawn(draw, *arguments):
    ax = draw(*arguments, ax=Figure().add_subplot())
    return [text.get_text() for text in ax.texts], ax.get_title(), len(ax.collections), ax.axis()


def streamed(G, y):
    stream = fg.Stream(G)
    for _, row in y.head(4).iterrows():
        stream.update(row)
    return stream.forecast(2, scenario=G).mean


def saved(G, path):
    fg.save(G, path / "model.json")
    return (path / "model.json").read_text()


def counts(G, y, path):
    y.to_csv(path / "counts.csv")
    return fg.read_counts(path / "counts.csv", G)


CALLS = {
    "add_segment": lambda G, y, _: fg.add_segment(G, "A", "C"),
    "anomalies": lambda G, y, _: fg.anomalies(G, y, rate=0.2),
    "close_segment": lambda G, y, _: fg.close_segment(G, "A", "B"),
    "compare": lambda G, y, _: fg.compare({"one": G}, y, 20, max_iter=2, tol=0).drop(columns="fit"),
    "couple": lambda G, y, _: fg.couple(G, nx.Graph([("A->B", "B->C")])),
    "decode": lambda G, y, _: fg.decode(G, y),
    "diagnose": lambda G, y, _: fg.diagnose(G, y).by_variable.tolist(),
    "evaluate": lambda G, y, _: fg.evaluate(G, y, 20),
    "filter": lambda G, y, _: fg.filter(G, y, 0, iter([{"A->B", "B->C"}])).mean(),
    "fit": lambda G, y, _: fg.fit(G, y, max_iter=2, tol=0, restarts=2, seed=1).model,
    "forecast": lambda G, y, _: fg.forecast(G, y, 3, scenario=G).mean,
    "impute": lambda G, y, _: fg.impute(G, y.mask(y > 4)).mean,
    "neighbourhood": lambda G, y, _: fg.neighbourhood(G, "A->B", 0),
    "plan": lambda G, y, _: fg.plan(G).explain("A->B"),
    "predict": lambda G, y, _: fg.predict(G, y).mean,
    "prepare": lambda G, y, _: fg.prepare(G).to_graph(),
    "read_counts": counts,
    "residuals": lambda G, y, _: fg.residuals(G, y),
    "save": lambda G, y, path: saved(G, path),
    "simulate": lambda G, y, _: fg.simulate(G, 5, seed=2).observations,
    "smooth": lambda G, y, _: fg.smooth(G, y, method="auto").mean(),
    "station_groups": lambda G, y, _: fg.station_groups(G, "line"),
    "suggest_partition": lambda G, y, _: fg.suggest_partition(G),
    "Stream": lambda G, y, _: streamed(G, y),
    "plot.diagnosis": lambda G, y, _: drawn(fg.plot.diagnosis, G, fg.diagnose(G, y)),
    "plot.factor_graph": lambda G, y, _: drawn(fg.plot.factor_graph, G),
    "plot.neighbourhood": lambda G, y, _: drawn(fg.plot.neighbourhood, G, "A->B"),
    "plot.network": lambda G, y, _: drawn(fg.plot.network, G),
    "theory.constants": lambda G, y, _: fg.theory.constants(G, 1),
    "theory.update_bound": lambda G, y, _: fg.theory.update_bound(G, y.head(1)),
}


def test_every_function_that_takes_a_model_is_tried_here():
    takers = [name for name in SIGNATURES if "G" in SIGNATURES[name].replace("=", ",").split(",")]
    assert {*takers, "compare", "read_counts"} == set(CALLS)


@pytest.mark.parametrize("name", CALLS)
def test_a_call_gives_what_the_graph_gives_and_does_so_again(name, tmp_path):
    G, y = line()
    if name == "theory.update_bound":
        # The bound holds only for weak factors.
        nx.set_node_attributes(G, dict.fromkeys(y, fg.Gaussian(0.001, 1000.0)), "emission")
    expected = numbers(CALLS[name](G, y, tmp_path))
    prepared = fg.prepare(G)
    for _ in range(2):
        assert numbers(CALLS[name](prepared, y, tmp_path)) == expected


def test_each_setting_has_its_own_engine():
    G, y = models.small()
    prepared = fg.prepare(G)
    for settings in [
        {},
        {"radius": 0},
        {"radius": 0, "partition": [["alpha", "beta"]]},
        {"radius": 0, "partition": [["beta", "gamma"]]},
        {"method": "refined"},
        {"method": "refined", "sweeps": 2},
        {"method": "beam", "width": 3},
    ]:
        expected = fg.smooth(G, y, **settings).mean()
        assert fg.smooth(prepared, y, **settings).mean().equals(expected)


@pytest.mark.parametrize(
    "wrong",
    [{"radius": True}, {"radius": 1.0}, {"radius": [1]}, {"budget": 1}, {"method": "refined"}],
)
def test_a_wrong_setting_is_refused_after_a_right_one_that_is_like_it(wrong):
    G, y = models.small()
    prepared = fg.prepare(G)
    fg.filter(prepared, y)
    fg.smooth(prepared, y, method="refined")
    with pytest.raises(fg.FGFilterError) as expected:
        fg.filter(G, y, **wrong)
    with pytest.raises(type(expected.value)) as raised:
        fg.filter(prepared, y, **wrong)
    assert str(raised.value) == str(expected.value)


def test_every_family_and_a_gain_are_copied_exactly():
    G = stored_kinds.every_family()
    inputs = {"covariates": stored_kinds.weather()}
    index = inputs["covariates"].index
    y = fg.simulate(G, len(index), seed=0, index=index, **inputs).observations
    prepared = fg.prepare(G)
    assert fg.smooth(prepared, y, **inputs).mean().equals(fg.smooth(G, y, **inputs).mean())


def with_durations():
    visits = fg.SemiMarkov([[0, 1], [1, 0]], [[0.2, 0.8], [0.6, 0.4]])
    return fg.edge_factors(nx.path_graph(2), fg.Poisson(3.0), states=2, transition=visits)


@pytest.mark.parametrize("G", [coupled_models.epidemic(nx.path_graph(3)), with_durations()])
def test_parents_and_durations_are_copied_exactly(G):
    y = fg.simulate(G, 6, seed=0).observations
    prepared = fg.prepare(G)
    assert fg.smooth(prepared, y).mean().equals(fg.smooth(G, y).mean())
    first, second = (fg.fit(model, y, max_iter=2, tol=0).history for model in (G, prepared))
    assert first.equals(second)


class Shifted:
    def __init__(self):
        self.shift = np.zeros(1)

    def __call__(self, y, *x):
        return -((y - sum(x) - self.shift[0]) ** 2)


def editable():
    G, y = models.small()
    G.nodes["alpha"].update(transition=np.array(STICKY), states=[0, 1])
    G.nodes["sensor"]["emission"] = Shifted()
    G.graph["notes"] = {"seen": [1]}
    return G, y


def spoil(G):
    G.nodes["alpha"]["transition"][:] = 0.5
    G.nodes["alpha"]["states"][1] = 3
    G.nodes["beta"]["transition"][0] = [0.1, 0.9]
    G.nodes["sensor"]["emission"].shift += 1
    G.nodes["counter"]["emission"] = fg.Poisson(9.0)
    G.graph["notes"]["seen"].append(2)
    G.add_node("delta", states=2, transition=STICKY)


@pytest.mark.parametrize("source", ["the graph", "to_graph", "a fit"])
def test_no_edit_reaches_it(source):
    G, y = editable()
    expected = fg.smooth(G, y).mean()
    prepared = fg.prepare(G)
    if source == "to_graph":
        G = prepared.to_graph()
    if source == "a fit":
        G = fg.fit(prepared, y, max_iter=1).model
    spoil(G)
    assert not fg.smooth(G, y).mean().equals(expected)
    assert fg.smooth(prepared, y).mean().equals(expected)
    assert fg.smooth(prepared.to_graph(), y).mean().equals(expected)
    assert prepared.to_graph().graph == {"notes": {"seen": [1]}}


def test_an_edit_to_a_labelled_table_does_not_reach_it():
    G = nx.Graph([("pump", "alarm")])
    states = ["off", "on"]
    G.add_node("pump", states=states, transition=pd.DataFrame(STICKY, states, states))
    G.add_node("alarm", emission=fg.Categorical(pd.DataFrame(STICKY, states)))
    y = {"alarm": [0, 1, 1]}
    expected = fg.smooth(G, y).mean()
    prepared = fg.prepare(G)
    G.nodes["pump"]["transition"].iloc[:] = 0.5
    G.nodes["alarm"]["emission"].table.iloc[:] = 0.5
    assert fg.smooth(prepared, y).mean().equals(expected)


@pytest.mark.parametrize(
    "edit",
    [
        lambda model: model.add_node("delta"),
        lambda model: model.nodes["alpha"].update(states=3),
        lambda model: model.graph.update(gain=None),
        lambda model: model["alpha"],
        lambda model: setattr(model, "name", "other"),
        lambda model: delattr(model, "_model"),
    ],
)
def test_an_edit_is_refused_with_the_way_to_make_it(edit):
    with pytest.raises(fg.ModelError, match=r"cannot be changed.*to_graph\(\)"):
        edit(fg.prepare(models.small()[0]))


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_the_graph_comes_back_whole(kind, monkeypatch):
    monkeypatch.setattr(frozen, "_BATCH", 2)
    model, _ = line()
    G = kind(name="line")
    G.add_nodes_from(model.nodes(data=True))
    G.add_edges_from(reversed(list(model.edges(data=True))))
    back = fg.prepare(G).to_graph()
    assert stored(back) == stored(G)
    source, target = next(iter(back.edges()))
    behind = back.pred if back.is_directed() else back.adj
    assert behind._atlas[target][source] is back.adj._atlas[source][target]


def test_names_and_what_cannot_be_copied_stay_the_same_objects():
    name = object()
    emission = Shifted()
    emission.lock = threading.Lock()
    G = nx.Graph([(name, "own"), (name, "function")])
    G.add_node(name, states=2, transition=STICKY)
    G.add_node("own", emission=emission, scope=[name])
    G.add_node("function", emission=lambda y, x: -((y - x) ** 2))
    y = {"own": [1.0], "function": [0.0]}
    assert fg.smooth(fg.prepare(G), y)[name].equals(fg.smooth(G, y)[name])


def test_a_model_that_lacks_parameters_serves_only_to_learn():
    y = models.small()[1].set_axis(["0--1", "1--2"], axis=1).abs().round()
    for G in (
        fg.edge_factors(nx.path_graph(3), fg.Poisson(), states=2),
        fg.edge_factors(nx.path_graph(3), fg.Poisson(), states=2, transition=STICKY),
    ):
        prepared = fg.prepare(G)
        expected = stored(fg.fit(G, y, max_iter=2, tol=0).model)
        for _ in range(2):
            assert stored(fg.fit(prepared, y, max_iter=2, tol=0).model) == expected
            with pytest.raises(fg.ModelError, match=r"learn (one|it) with fit"):
                fg.smooth(prepared, y)


def test_each_call_warns_of_its_own_rows():
    G = nx.Graph([("pump", "pair")])
    G.add_node("pump", states=2, transition=STICKY)
    G.add_node("pair", emission=lambda y, x: -((y[..., 0] - x) ** 2) - y[..., 1] ** 2)
    prepared = fg.prepare(G)
    for _ in range(2):
        with pytest.warns(UserWarning, match="partly missing"):
            fg.smooth(prepared, {"pair": [[0.0, 1.0], [np.nan, 1.0]]})


def test_a_faulty_model_is_refused_at_once():
    G, _ = models.small()
    G.nodes["beta"]["transition"] = [[0.5, 0.6], [0.5, 0.5]]
    with pytest.raises(fg.ModelError, match="variable 'beta' sums to"):
        fg.prepare(G)
    with pytest.raises(fg.ModelError, match="must be a networkx graph"):
        fg.prepare("model.json")


def test_a_pickle_is_versioned_and_names_nothing_private(monkeypatch):
    G, y = models.small()
    prepared = fg.prepare(G)
    expected = fg.smooth(prepared, y).mean()
    content = pickle.dumps(prepared, protocol=0)
    assert content.count(b"fgfilter") == content.count(b"fgfilter.pickling") == 1
    assert fg.smooth(pickle.loads(content), y).mean().equals(expected)
    assert copy.deepcopy(prepared) is prepared is fg.prepare(prepared)
    monkeypatch.setattr(pickling, "VERSION", 1)
    with pytest.raises(fg.FileFormatError, match="PreparedModel was pickled by a newer"):
        pickle.loads(content)


@pytest.mark.parametrize(
    "call",
    [
        lambda model, y: fg.smooth(model, y).mean(),
        lambda model, y: fg.smooth(model, y, method="auto").mean(),
        lambda model, y: fg.fit(model, y, max_iter=2, tol=0),
        lambda model, y: fg.fit(model, y, max_iter=2, tol=0, method="auto"),
        lambda model, y: fg.forecast(model, y, 2, scenario=model).mean,
        lambda model, y: fg.plan(model),
    ],
)
def test_it_keeps_its_plans_whatever_else_is_planned(call, monkeypatch):
    G, y = line()
    prepared = fg.prepare(G)
    call(prepared, y)
    for size in range(2, 200):
        planner.planner_of(Structure((size,), (), (), ((0,),)))
    gc.collect()
    monkeypatch.setattr(planner, "plan_step", lambda *_, **__: pytest.fail("It planned again."))
    call(prepared, y)


def test_threads_share_it():
    G, y = line()
    jobs = [(method, rows) for rows in range(5, 30, 3) for method in ("graph", "auto", "refined")]

    def run(model, method, rows):
        return fg.smooth(model, y.head(rows), method=method).mean().to_csv()

    prepared = fg.prepare(G)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda job: run(prepared, *job), jobs))
    assert results == [run(G, *job) for job in jobs]
