"""The folder of real data is built from its originals. No test here uses the network."""

import hashlib
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import fgfilter as fg
from benchmarks import build_data, originals
from fgfilter.cli.study import london_network

# Station 54 has no counts, so the last of these is station 55's.
ENTRIES = np.random.default_rng(0).integers(1000, size=(55, 2, 144))
BY_HAND = "graphml/by_hand.graphml"


@pytest.fixture
def published(tmp_path, monkeypatch):
    """A folder of made-up originals, which stand in for the real ones at file:// addresses."""
    folder = tmp_path / "published"
    folder.mkdir()
    np.save(folder / "YT_train.npy", np.arange(435.0 * 40).reshape(435, 40) % 99)
    np.save(folder / "YT_test.npy", np.ones((290, 40)))
    stops = [{"bus_stop": n, "lon": n, "lat": 2 * n, "y": [0, n, 1]} for n in (7, 5)]
    buses = {"nodes": stops, "links": [{"source": 7, "target": 5, "weight": 10}]}
    (folder / "montevideo_bus.json").write_text(json.dumps(buses))
    nx.to_pandas_adjacency(nx.path_graph(56), dtype=int).to_csv(folder / "graph.csv")
    savemat(folder / "inflow_tensor.mat", {"inflow_tensor": ENTRIES})
    savemat(folder / "outflow_tensor.mat", {"outflow_tensor": ENTRIES + 1})

    def original(path):
        file = folder / Path(path).name
        return originals.Original(path, digest(file.read_bytes()), file.as_uri())

    made_up = [original(path) for _, paths in build_data.CITIES.values() for path in paths]
    made_up.append(originals.Original(BY_HAND, digest(b"mine"), "a library", pinned=False))
    monkeypatch.setattr(build_data, "ORIGINALS", made_up)
    return folder


@pytest.fixture
def offline(monkeypatch):
    def refuse(address, timeout):
        raise OSError("offline")

    monkeypatch.setattr(originals, "urlopen", refuse)


def digest(content):
    return hashlib.sha256(content).hexdigest()


def build(*arguments):
    return build_data.main([str(argument) for argument in arguments])


def test_downloaded_originals_become_networks_and_counts(published, tmp_path, capsys):
    built = tmp_path / "data"
    assert build(built) == 0
    assert f"{BY_HAND} is left out" in capsys.readouterr().err

    assert nx.utils.edges_equal(
        fg.read_network(built / "london/network.graphml").edges, london_network().edges
    )
    assert fg.read_counts(built / "london/train.csv").loc["Mon 00:10", "Mile End:out"] == 60

    buses = fg.read_network(built / "montevideo/network.graphml")
    assert list(buses.edges(data="metres")) == [("7", "5", 10)]
    assert buses.nodes["5"]["pos"] == (5, 10)
    assert fg.read_counts(built / "montevideo/boardings.csv").loc["2020-10-01 01:00", "5:in"] == 5

    assert fg.read_network(built / "hangzhou/network.graphml").size() == 55
    counts = fg.read_counts(built / "hangzhou/counts.csv")
    assert "S54:in" not in counts
    assert counts.loc["2019-01-02 00:30", "S55:out"] == ENTRIES[54, 1, 3] + 1


def test_sources_and_an_earlier_run_need_no_download(published, offline, tmp_path):
    (published / "by_hand.graphml").write_bytes(b"mine")
    assert build(tmp_path / "data", "--sources", published) == 0
    assert (tmp_path / "data" / BY_HAND).read_bytes() == b"mine"
    assert build(tmp_path / "data") == 0


@pytest.mark.parametrize(
    ("damage", "message"),
    [(lambda path: path.write_text("{}"), "SHA-256"), (Path.unlink, "cannot download")],
)
def test_a_bad_original_costs_only_its_own_city(published, tmp_path, capsys, damage, message):
    damage(published / "montevideo_bus.json")
    built = tmp_path / "data"
    assert build(built) == 1
    assert message in capsys.readouterr().err
    assert not list(built.rglob("montevideo*"))
    assert (built / "hangzhou/counts.csv").exists()


def test_the_real_originals_give_the_real_data(data, real_file, offline, tmp_path):
    real_file("sources")
    assert build(tmp_path, "--sources", data) == 0
    for city in build_data.CITIES:
        built, real = (
            fg.read_network(root / city / "network.graphml") for root in (tmp_path, data)
        )
        assert (type(built), built.graph) == (type(real), real.graph)
        assert list(built.nodes(data=True)) == list(real.nodes(data=True))
        assert list(built.edges(data=True)) == list(real.edges(data=True))
        assert list(fg.transport_graph(built)) == list(fg.transport_graph(real))
        for table in (data / city).glob("*.csv"):
            counts = fg.read_counts(tmp_path / city / table.name)
            pd.testing.assert_frame_equal(counts, fg.read_counts(table))
