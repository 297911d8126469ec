import copy
import dataclasses
import datetime as dt
import json
import pickle
import struct
from collections import OrderedDict
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from zoneinfo import ZoneInfo

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import fgfilter as fg
from fgfilter.io.models.format import DEEPEST, EMISSIONS, FAMILIES, MOST_BYTES
from tests.gain.cities import city, fitted

FORMAT_1 = Path(__file__).parent / "files" / "format-1.json"


def exactly(value):
    """A form that is equal only for values of the same types, order and bits."""
    kind = type(value)
    if isinstance(value, nx.Graph):
        edges = value.edges(data=True, **({"keys": True} if value.is_multigraph() else {}))
        return kind, exactly([value.graph, list(value.nodes(data=True)), list(edges)])
    if isinstance(value, np.ndarray | np.generic):
        cells = exactly(value.tolist()) if value.dtype == object else value.tobytes()
        return kind, str(value.dtype), value.shape, cells
    if dataclasses.is_dataclass(value):
        return kind, exactly([getattr(value, field.name) for field in dataclasses.fields(value)])
    if isinstance(value, Mapping):
        return kind, exactly(list(value.items()))
    if kind in (list, tuple):
        return kind, [exactly(item) for item in value]
    if kind in (set, frozenset):
        return kind, sorted(repr(exactly(item)) for item in value)
    if kind is float:
        return struct.pack("d", value)
    return kind, repr(value), getattr(value, "unit", None)


def everything():
    """What the file of format 1 holds. Neither may ever change."""
    london, sticky = ZoneInfo("Europe/London"), [[0.9, 0.1], [1 / 3, 2 / 3]]
    names = [7, 2.5, False, "7", "Zürich $", ("a", (1, 2)), frozenset({1, "b"}), np.int32(9), b"\0"]
    names += [dt.date(2024, 2, 29), 2**70]
    G = nx.Graph(geographic=True, name="everything")
    G.add_nodes_from(names, states=2, transition=sticky, tie=("line", 1), fixed={"initial"})
    G.add_node("pump", states=["sound", "worn"], transition=np.array(sticky), initial=(0.25, 0.75))
    daily = fg.Season([0.5, 1.25, 1.25], period="1D")
    emissions = {
        "poisson": fg.Poisson(0.1 + 0.2, season=daily),
        "gaussian": fg.Gaussian(-1.5, 5e-324, season=fg.Season([1.0, 2.0])),
        "binomial": fg.NegativeBinomial(2.0, 3.0, season=daily),
        "inflated": fg.ZeroInflatedPoisson(2.0, None),
        "table": fg.Categorical(np.full((2, 2, 4), 0.25)),
        "named": fg.LinearGaussian({7: [[0, 1], [2, 3]], "pump": [[4, 5], [6, 7]]}, np.eye(2)),
        "listed": fg.LinearGaussian([[0, 1], [2, 3]], 2.0),
    }
    for name, emission in emissions.items():
        G.add_node(name, emission=emission, scope=["pump", 7], pos=(-0.1, 51.5), fixed=True)
        G.add_edges_from([(name, 7), (name, "pump")], weight=float("inf"))
    G.graph["own"] = {
        "floats": [float("nan"), -float("nan"), -float("inf"), -0.0, 1.0],
        "numbers": [1j, Fraction(1, 3), Decimal("1.10"), range(1, 9, 2), np.float32(0.1)],
        "text": ["\ud83d\ude00", "\U0001f600", np.str_("x"), {"$tuple": 1}, {1: None}],
        "times": [
            dt.datetime(2024, 10, 27, 1, 30, tzinfo=london, fold=1),
            dt.time(8, 15, tzinfo=dt.timezone(dt.timedelta(hours=-3))),
            dt.timedelta(days=-1, microseconds=5),
            pd.Timestamp("2024-06-01 12:00:00.000000001", tz=london),
            pd.Timedelta(90, "s").as_unit("ms"),
            np.datetime64("2024-01-01"),
            pd.NaT,
            pd.NA,
        ],
        "arrays": [np.array([True]), np.array(["ab", "c"]), np.array([None, (1,)], dtype=object)],
    }
    return G


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("models") / "model.json"


def round_trip(G, path):
    fg.save(G, path)
    json.loads(path.read_text("utf-8"), parse_constant=pytest.fail)
    return fg.load(path)


def test_a_file_of_format_1_opens_whole():
    loaded, expected = fg.load(FORMAT_1), everything()
    for G in (loaded, expected):
        # The unit that pandas gives a parsed period depends on its version.
        for name in ("poisson", "binomial"):
            assert G.nodes[name].pop("emission") == everything().nodes[name]["emission"]
    assert exactly(loaded) == exactly(expected)


def test_every_kind_of_content_survives_and_is_written_the_same_way_again(path):
    loaded = round_trip(everything(), path)
    assert exactly(loaded) == exactly(everything())
    first = path.read_bytes()
    fg.save(everything(), path)
    assert path.read_bytes() == first


def test_the_format_has_every_parameter_of_every_built_in_emission():
    public = [getattr(fg, name) for name in fg.__all__ if name[0].isupper()]
    families = {kind for kind in public if issubclass(kind, fg.Emission)}
    assert families - {fg.Emission, fg.Learnable} == set(EMISSIONS)
    for family, parameters in FAMILIES.values():
        if dataclasses.is_dataclass(family):
            assert {field.name for field in dataclasses.fields(family)} == set(parameters)
        else:
            assert set(parameters) == {"distribution", "parameters"}


names = st.recursive(
    st.one_of(
        st.integers(),
        st.floats(allow_nan=False),
        st.booleans(),
        st.text(st.characters(), max_size=4),
        st.binary(max_size=3),
        st.dates(),
        st.datetimes(),
        st.integers(0, 99).map(np.int16),
    ),
    lambda inner: st.lists(inner, max_size=3).map(tuple) | st.frozensets(inner, max_size=2),
    max_leaves=4,
)
values = st.recursive(
    st.one_of(
        names,
        st.none(),
        st.floats(),
        st.timedeltas(),
        arrays.arrays(
            st.sampled_from(["?", "u8", "i1", "f2", "f8", "c8", "U3", "S2", "M8[s]", "m8[ns]"]),
            arrays.array_shapes(min_dims=0, min_side=0, max_side=2),
        ).filter(lambda array: array.dtype.kind not in "fc" or not np.isnan(array).any()),
    ),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(names, inner, max_size=2),
    max_leaves=5,
)
attributes = st.dictionaries(st.sampled_from(["pos", "tie", "$x", "key", 3]), values, max_size=2)


@st.composite
def models(draw):
    G = draw(st.sampled_from([nx.Graph, nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph]))()
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    variables = list(dict.fromkeys(draw(st.lists(names, min_size=1, max_size=3))))
    for name in variables:
        states = draw(st.sampled_from([2, ["low", "high"], (0.5, 2), np.array([1, 4])]))
        G.add_node(name, states=states, transition=rng.dirichlet([1, 1], 2), fixed={"initial"})
    number = st.none() | st.floats(1e-300, 0.99)
    profiles = st.lists(st.floats(0.1, 9), min_size=1, max_size=3)
    season = st.none() | st.builds(fg.Season, profiles, st.sampled_from([None, "7D", "90min"]))
    effects = {name: rng.normal(size=(2, 3)) for name in variables}
    emissions = st.one_of(
        st.builds(fg.Poisson, number, season=season),
        st.builds(fg.Gaussian, number, number, season=season),
        st.builds(fg.NegativeBinomial, number, number, season=season),
        st.builds(fg.ZeroInflatedPoisson, number, number, season=season),
        st.sampled_from([None, rng.dirichlet([1] * 3, [2] * len(variables))]).map(fg.Categorical),
        st.builds(
            fg.StateGaussian,
            st.sampled_from([None, rng.normal(size=(*[2] * len(variables), 3))]),
            st.sampled_from([None, 0.3, np.eye(3) + 0.1]),
            kind=st.sampled_from([None, "shared"]),
        ),
        st.sampled_from([None, rng.random([2] * len(variables))]).map(fg.StatePoisson),
        st.builds(
            fg.LinearGaussian,
            st.sampled_from([None, effects, list(effects.values())]),
            st.sampled_from([None, 0.3, rng.random(3) + 1, np.eye(3) + 0.1]),
        ),
    )
    for at, emission in enumerate(draw(st.lists(emissions, min_size=1, max_size=3))):
        G.add_node(f"factor {at}", emission=emission, scope=variables[::-1])
        G.add_edges_from((f"factor {at}", name) for name in variables)
    for owner in (G.graph, G.nodes[variables[0]], next(iter(G.edges(data=True)))[-1]):
        owner.update(draw(attributes))
    return G


@settings(max_examples=120)
@given(models())
def test_any_model_comes_back_exactly(path, G):
    assert exactly(round_trip(G, path)) == exactly(G)


@pytest.mark.parametrize("matrix", [None, [[0.9, 0.1], [1 / 3, 2 / 3]]])
def test_a_logit_is_saved_and_pickled_exactly(path, matrix):
    logit = fg.Logit(matrix, {"rain": None, ("wind", 10): [[0, 0.1], [-2, 0]], 3: None, "$": None})
    G = fg.edge_factors(nx.path_graph(2), fg.Poisson(2.0), states=2)
    nx.set_node_attributes(G, {0: logit, 1: logit}, "transition")
    for H in (round_trip(G, path), pickle.loads(pickle.dumps(G))):
        assert exactly(H) == exactly(G)
        assert H.nodes[0]["transition"] is H.nodes[1]["transition"]
    assert b"graphs" not in pickle.dumps(logit)
    path.write_text(path.read_text().replace('"coefficients"', '"slopes"'))
    with pytest.raises(fg.FileFormatError, match="a Logit needs the fields"):
        fg.load(path)


def test_labelled_logits_and_state_parameters_are_saved_in_the_order_of_the_states(path):
    labels, G = ["wet", "dry"], nx.Graph([("x", "y")])
    matrix = pd.DataFrame([[0.6, 0.4], [0.1, 0.9]], labels, labels)
    rain = pd.DataFrame([[0, -1.0], [2.0, 0]], labels, labels)
    G.add_node("x", states=["dry", "wet"], transition=fg.Logit(matrix, {"rain": rain, 0: None}))
    G.add_node("y", emission=fg.StateGaussian(pd.Series([5.0, 1.0], labels)))
    H = round_trip(G, path)
    expected = fg.Logit([[0.9, 0.1], [0.4, 0.6]], {"rain": [[0, 2], [-1, 0]], 0: None})
    assert H.nodes["x"]["transition"] == expected
    assert H.nodes["y"]["emission"] == fg.StateGaussian([1.0, 5.0])


def test_a_loaded_model_forecasts_the_same_numbers(path):
    truth = fg.transport_graph(nx.path_graph(3), 2, fg.Poisson(5.0))
    y = fg.simulate(truth, 12, seed=0).observations
    y.index = pd.date_range("2024-01-01", periods=12, freq="6h")
    G = fg.fit(truth, y, season="1D", max_iter=2).model
    assert fg.forecast(round_trip(G, path), y, 5).mean.equals(fg.forecast(G, y, 5).mean)


def test_shared_objects_are_written_once_and_others_stay_apart(path):
    G, matrix = nx.Graph(), np.random.default_rng(0).random((30, 30))
    G.add_nodes_from(range(100), transition=matrix)
    for at in range(100):
        G.add_node(f"f{at}", emission=fg.Poisson(at, season=fg.Season(matrix.ravel())), own=[1])
    H = round_trip(G, path)
    assert path.stat().st_size < 70_000
    assert H.nodes[0]["transition"] is H.nodes[99]["transition"]
    assert H.nodes["f0"]["own"] is not H.nodes["f1"]["own"]


class Mine(fg.Poisson):
    pass


def nested(depth, inner=2**70):
    for _ in range(depth):
        inner = [inner]
    return inner


def circular():
    value = []
    value.append(value)
    return value


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("emission", lambda y, x: 0.0, "function"),
        ("emission", fg.Learnable(lambda y, x, a: -a * y, a=1.0), "Learnable"),
        ("emission", Mine(1.0), "Mine"),
        ("own", [len], "'own'.*builtin_function"),
        ("own", OrderedDict(), "OrderedDict"),
        ("own", np.zeros(1, "i4,i4"), "NumPy"),
        ("own", nested(DEEPEST + 1), "nested"),
        ("own", circular(), "holds itself"),
    ],
)
def test_what_cannot_be_saved_names_its_node_and_leaves_the_file(tmp_path, key, value, words):
    G, path = nx.Graph(), tmp_path / "model.json"
    G.add_node("culprit", **{key: value})
    path.write_text("before")
    with pytest.raises(fg.ModelError, match=f"'culprit'.*{words}"):
        fg.save(G, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["before"]


def test_nesting_up_to_the_limit_is_kept(path):
    assert round_trip(nx.Graph(own=nested(DEEPEST)), path).graph == {"own": nested(DEEPEST)}


def test_swapped_arguments_and_odd_names_are_explained(path):
    with pytest.raises(fg.ModelError, match="before the path"):
        fg.save(path, nx.Graph())
    with pytest.raises(fg.ModelError, match="the name <object"):
        fg.save(nx.path_graph([object()]), path)
    with pytest.raises(fg.FileFormatError, match="Cannot read"):
        fg.load(path.parent)


def edited(**fields):
    return json.dumps(json.loads(FORMAT_1.read_bytes()) | fields)


def holding(value, shared=()):
    return edited(graph={}, nodes=[["a", {"own": value}]], edges=[], shared=list(shared))


DOUBLING = [[1], *([{"$shared": n}] * 2 for n in range(40))]
REFUSED = {
    "version 4, which is newer": '{"format": "fgfilter-model", "version": 4}',
    "version is '1'": edited(version="1"),
    "no 'directed'": '{"format": "fgfilter-model", "version": 1}',
    "empty": "",
    "not a saved fgfilter model": '{"nodes": []}',
    "cut short: line": FORMAT_1.read_text("utf-8")[:900],
    "NaN is not valid": holding(float("nan")),
    "too large": holding(1.5).replace("1.5", "1e999"),
    "key 'own' twice": holding(1).replace('"own"', '"own": 0, "own"'),
    "node 'a'.*twice": edited(nodes=[["a", {}], ["a", {}]]),
    "joins nodes 0 and -1": edited(edges=[[0, -1, {}]]),
    "not an emission": edited(nodes=[["a", {"emission": "os.system"}]]),
    "no family": holding({"$emission": {"family": "eval"}}),
    "needs the fields": holding({"$emission": {"family": "Poisson"}}),
    "rate of Poisson": holding({"$emission": {"family": "Poisson", "rate": -1, "season": None}}),
    "no kind of value": holding({"$pickle": ""}),
    "limit of 50 levels": holding(nested(DEEPEST + 5)),
    "nested past the limit": holding("x").replace('"x"', "[" * 100_000 + "]" * 100_000),
    "unfolds": holding(0, DOUBLING),
    "no shared value 0": holding(0, [{"$shared": 0}]),
    "cannot be a shared value": holding({"$set": [{"$shared": 0}]}, [1]),
    "arrays pass the limit": holding({"$array": ["U99999999", [1], [""]]}),
    "of 1000000000000 items": holding({"$array": ["int8", [10**6, 10**6], []]}),
}


@pytest.mark.parametrize("words", REFUSED)
def test_a_bad_file_is_refused_with_its_cause(path, words):
    path.write_text(REFUSED[words], "utf-8")
    with pytest.raises(fg.FileFormatError, match=words):
        fg.load(path)


def test_a_file_past_the_size_limit_is_refused(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(MOST_BYTES + 1)
    with pytest.raises(fg.FileFormatError, match="256 MiB"):
        fg.load(tmp_path / "huge")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_that_an_editor_saved_again_opens(path, encoding):
    path.write_text(FORMAT_1.read_text("utf-8"), encoding, newline="\r\n")
    assert exactly(fg.load(path)) == exactly(fg.load(FORMAT_1))


def test_damage_anywhere_gives_a_graph_or_a_file_format_error(path):
    def places(value):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            if isinstance(value[key], dict | list):
                yield from places(value[key])

    document, rng, refused = json.loads(FORMAT_1.read_bytes()), np.random.default_rng(0), 0
    junk = [None, -1, 10**30, 0.5, "", "x", [], [[]], {}, True, {"$shared": 0}]
    for owner, key in list(places(document)):
        kept, owner[key] = owner[key], copy.deepcopy(junk[rng.integers(len(junk))])
        path.write_text(json.dumps(document))
        owner[key] = kept
        try:
            fg.load(path)
        except fg.FileFormatError:
            refused += 1
    assert refused > 200


def gained():
    G, y, _ = city(days=4, stations=2)
    rain = {("rain", "mm"): np.arange(len(y)) % 5}
    return fitted(
        G, y, memory=True, holidays=["2024-04-02"], covariates=rain, exposure=2.0, max_iter=2
    )


@pytest.mark.parametrize("gain", [None, fg.Gain(), fg.Gain({"rain": -0.2}, {"rain": 3}, "GB-ENG")])
def test_a_gain_is_kept_whole(tmp_path, gain):
    G = gained()
    G.graph["gain"] = gain or G.graph["gain"]
    fg.save(G, tmp_path / "model.json")
    assert fg.load(tmp_path / "model.json").graph["gain"] == G.graph["gain"] != fg.Gain({"sun": 1})


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"shares"', '"portions"'),
        ('"has_week": true', '"has_week": "yes"'),
        ('"exposure": true', '"exposure": 1'),
        ('"day": [24,', '"day": [0,'),
        ('"flow": {"$array": ["int64", [4], [0,', '"flow": {"$array": ["int64", [4], [7,'),
        ('"unit": {"$array": ["float64", [4], [1.0, ', '"unit": {"$array": ["float64", [3], ['),
    ],
)
def test_a_damaged_gain_is_refused(tmp_path, old, new):
    path = tmp_path / "model.json"
    fg.save(gained(), path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(fg.FileFormatError, match=r"graph's attributes.*(gain|memory)"):
        fg.load(path)
