"""What any release has pickled still loads, and carries on as if it had been made today."""

import copy
import io
import lzma
import pickle
import subprocess
import sys
import warnings

import dask.array as da
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from distributed import Client

import fgfilter as fg
from fgfilter import pickling
from tests.io import stored

pytestmark = pytest.mark.filterwarnings("ignore:.*no season")


def kept(ending):
    """Return the stored files. Some need pandas 3, which wrote them."""
    old = pytest.mark.skipif(int(pd.__version__.split(".")[0]) < 3, reason="written with pandas 3")
    return [
        pytest.param(path, marks=[old] * (path.name == f"unversioned{ending}"))
        for path in sorted(stored.FILES.glob(f"*{ending}"))
    ]


@pytest.fixture(
    scope="module",
    params=[*kept(".pickle"), None],
    ids=lambda p: getattr(p, "stem", "today"),
)
def loaded(request):
    return pickle.loads(
        request.param.read_bytes() if request.param else pickle.dumps(stored.objects())
    )


def test_a_model(loaded):
    # The builders of the release that wrote the file recorded no scopes.
    recorded = {"scope", "built_scope"}
    for node, own in stored.model().nodes(data=True):
        found = loaded["model"].nodes[node]
        assert found == {key: own[key] for key in own if key in found or key not in recorded}
    assert list(loaded["model"]) == list(stored.model())


@pytest.mark.parametrize("method", ["refined", "structured"])
def test_a_fit_result(loaded, method):
    old, new = loaded[method], stored.fitted(method)
    assert old in old.runs
    assert [run.restart for run in old.runs] == [0, 1]
    for first, second in zip([old, *old.runs], [new, *new.runs], strict=True):
        assert (first.restart, first.stop_reason) == (second.restart, second.stop_reason)
        pd.testing.assert_frame_equal(first.history, second.history, rtol=1e-6)
        for name in ("log_likelihood", "degrees_of_freedom", "aic", "bic"):
            assert getattr(first, name) == pytest.approx(getattr(second, name))
        means = (fg.predict(run.model, stored.rows()).mean for run in (first, second))
        np.testing.assert_allclose(*means, rtol=1e-4)
    assert old.model.nodes[0]["tie"] == "ends"
    assert old.coefficients.shape == (7, 0)


@pytest.mark.parametrize(("name", "method"), [("stream", "graph"), ("exact stream", "exact")])
def test_a_stream(loaded, name, method):
    old, new = loaded[name], stored.stream(method)
    for row in stored.rows()[12:16].to_numpy():
        first, second = old.update(row), new.update(row)
        assert first.index.equals(second.index)
        np.testing.assert_allclose(first.marginals, second.marginals)
    assert old.log_likelihood == pytest.approx(new.log_likelihood)
    np.testing.assert_allclose(old.forecast(3).mean, new.forecast(3).mean)


@pytest.fixture(
    scope="module",
    params=[*kept("-used.pkl.xz"), None],
    ids=lambda p: getattr(p, "stem", "today"),
)
def used(request):
    if request.param:
        return pickle.loads(lzma.decompress(request.param.read_bytes()))
    return pickle.loads(pickle.dumps(stored.used_objects()))


@pytest.mark.filterwarnings("ignore:The model has no good cut")
class TestObjectsWithFullCaches:
    def test_fits_give_the_figures_of_the_release_that_wrote_them(self, used):
        for written in used["fits"]:
            for name, result in pickle.loads(written).items():
                again = pickle.loads(pickle.dumps(result))
                for own in (result, again):
                    np.testing.assert_allclose(stored.summary(own), used["summaries"][name], 1e-7)
                    assert own.model.graph["title"] == "varied"

    def test_streams_carry_on_as_in_the_release_that_wrote_them(self, used):
        for written in used["streams"]:
            for name, stream in pickle.loads(written).items():
                np.testing.assert_allclose(
                    stored.carried_on(stream), used["carried on"][name], 1e-7
                )
                assert stream.owner == "depot"

    def test_a_season_a_plan_and_a_simulation(self, used):
        assert used["season"] == fg.Season([0.5, 1.5], "2h")
        assert not used["season"].profile.flags.writeable
        assert (type(used["plan"]), used["plan"].blocks, used["plan"].radius) == (fg.Plan, 4, 1)
        assert "Plan for 4 blocks" in repr(used["plan"])
        assert isinstance(used["simulation"], fg.Simulation)
        assert list(used["simulation"].observations) == list("fghij")


def test_an_old_pickle_loads_in_a_process_that_has_not_imported_fgfilter():
    code = (
        "import pickle;"
        "old = pickle.load(open('tests/io/files/unversioned-pandas-2.pickle', 'rb'));"
        "print(old['stream'], old['refined'].degrees_of_freedom)"
    )
    root = stored.FILES.parents[2]
    done = subprocess.run([sys.executable, "-c", code], cwd=root, capture_output=True, text=True)
    stream, _, freedom = done.stdout.rpartition(" ")
    assert stream == "<Stream after 12 rows, with lag 2>", done.stderr
    assert float(freedom) == pytest.approx(stored.fitted().degrees_of_freedom)


def names_of_ours(value):
    """Return the names in fgfilter that loading a pickle of `value` looks up."""
    names = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(f"{module}.{name}")
            return super().find_class(module, name)

    Recorder(io.BytesIO(pickle.dumps(value))).load()
    return {name for name in names if name.startswith("fgfilter")}


@pytest.fixture(scope="module")
def gained():
    """A fit with every part of the gain, and a stream of its model with the next row's inputs."""
    G = fg.edge_factors(nx.path_graph(3), fg.Poisson(), states=[1, 2])
    rng, times = np.random.default_rng(0), pd.date_range("2024-01-01", periods=24 * 15, freq="h")
    y = pd.DataFrame(rng.poisson(9.0, (len(times), 2)), times, ["0--1", "1--2"])
    rain = pd.DataFrame({"rain": rng.random(len(times))}, times)
    inputs = {"covariates": rain, "exposure": 1 + rain["rain"]}
    with warnings.catch_warnings(action="ignore"):
        result = fg.fit(G, y, max_iter=2, season="1D", memory=True, **inputs)
    stream = fg.Stream(result.model)
    for row in range(30):
        stream.update(y.iloc[row], **inputs)
    return result, stream, y.iloc[30], inputs


def test_a_pickle_names_only_the_entry_point(gained):
    G = stored.varied_model()
    others = [G, fg.plan(G), fg.simulate(G, 3, 0), stored.used_stream("graph"), *gained[:2]]
    assert names_of_ours([stored.objects(), others]) == {"fgfilter.pickling.restore"}


@pytest.mark.parametrize(
    "again", [lambda value: pickle.loads(pickle.dumps(value)), copy.deepcopy, copy.copy]
)
def test_copies_keep_the_gain_and_its_past(gained, again):
    result, stream, row, inputs = gained
    copied = again(result)
    assert copied.model.graph["gain"] == result.model.graph["gain"]
    assert copied.model.graph["gain"].memory
    pd.testing.assert_frame_equal(copied.coefficients, result.coefficients)
    assert copied.log_likelihood == copy.copy(result).log_likelihood
    first, second = again(stream), copy.copy(stream)
    assert np.array_equal(*(own.update(row, **inputs).marginals for own in (first, second)))
    assert first.log_likelihood == second.log_likelihood < stream.log_likelihood


def test_a_fit_of_a_dask_array_is_pickled_without_its_cluster():
    G, y = fg.edge_factors(nx.path_graph(2), fg.Poisson(), states=[1, 2]), np.arange(8.0)[:, None]
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        written = pickle.dumps(fg.fit(G, da.from_array(y), max_iter=2, client=client, shards=1))
    expected = fg.fit(G, y, max_iter=2).log_likelihood
    assert pickle.loads(written).log_likelihood == pytest.approx(expected)


def test_beliefs_follow_their_blocks_if_a_release_orders_those_differently():
    stream = stored.used_stream("exact")
    state = stream.__getstate__()
    blocks, beliefs = state["filter"].values()
    cells = {(0, 1, 2): 12, (3,): 2}[blocks[0]]
    state["filter"] = {"blocks": blocks[::-1], "beliefs": np.roll(beliefs, -cells, axis=1)}
    reordered = object.__new__(fg.Stream)
    reordered.__setstate__(state)
    assert np.array_equal(stored.carried_on(reordered), stored.carried_on(stream))


@pytest.mark.parametrize("make", [stored.stream, fg.Poisson, fg.Categorical, fg.Gain])
def test_a_newer_version_is_refused(make, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(pickling, "VERSION", pickling.VERSION + 1)
        written = pickle.dumps(make())
    with pytest.raises(fg.FileFormatError, match=r"pickled by a newer fgfilter.*upgrade"):
        pickle.loads(written)
