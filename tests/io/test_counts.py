import networkx as nx
import numpy as np
import pandas as pd
import pytest

import fgfilter as fg


@pytest.fixture
def read(tmp_path):
    def read(text, G=None):
        (tmp_path / "counts.csv").write_text(text, encoding="utf-8")
        return fg.read_counts(tmp_path / "counts.csv", G)

    return read


def model(*factors):
    G = nx.Graph([("x", factor) for factor in factors])
    G.add_nodes_from(factors, emission=lambda y, x: 0.0)
    return G


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-10-01", periods=2, freq="h", name="when"),
        pd.Index(["Mon 23:50", "Mon 24:00"], name="time"),
        pd.Index([2019, 2020]),
    ],
)
def test_what_pandas_writes_comes_back(read, index):
    counts = pd.DataFrame({"A, east:in": [1, np.nan], "Å:in": [0.0, 4]}, index=index)
    pd.testing.assert_frame_equal(read(counts.to_csv()), counts, check_freq=False)


def test_a_first_column_of_counts_is_kept(read):
    counts = read("\ufeffa, b\n1, NA\n\n,4\n")
    pd.testing.assert_frame_equal(counts, pd.DataFrame({"a": [1, np.nan], "b": [np.nan, 4]}))


def test_columns_take_the_models_names_and_order(read):
    counts = read("time,7,b\n1,2,3\n", model("b", 7, "time"))
    assert list(counts.iloc[0].items()) == [("b", 3), (7, 2), ("time", 1)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "needs a header"),
        ("a,b\n", "needs a header"),
        ("a,a\n1,2\n", "more than one column called 'a'"),
        ("a,b\n1,2\n\n3\n", "Line 4 .* 1 cells"),
        ("a,b\n1,2\nmany,4\n", "Line 3 .* 'many' in column 'a'"),
        ("a,b\n1,inf\n", "Line 2 .* 'inf' in column 'b'"),
        ("time\n08:00\n", "no column of counts"),
    ],
)
def test_faults_in_the_file_are_located(read, text, message):
    with pytest.raises(fg.FileFormatError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("G", "message"),
    [
        (model("Bank:in"), "'Bnak:in'.*Did you mean 'Bank:in'"),
        (model(1, "1"), "both written '1'"),
        (nx.path_graph(2), "no factors"),
    ],
)
def test_columns_must_match_the_model(read, G, message):
    with pytest.raises(fg.ObservationError, match=message):
        read("Bnak:in\n1\n", G)


@pytest.mark.parametrize("content", [None, b"\xff\xfe\x00"])
def test_an_unreadable_file_is_named(tmp_path, content):
    if content:
        (tmp_path / "bad.csv").write_bytes(content)
    with pytest.raises(fg.FileFormatError, match=r"Cannot read .*bad\.csv"):
        fg.read_counts(tmp_path / "bad.csv")


def test_londons_table_equals_the_authors_array(data):
    G = fg.transport_graph(fg.read_network(data / "london/network.graphml"))
    counts = fg.read_counts(data / "london/train.csv", G)
    np.testing.assert_array_equal(counts, np.load(data / "london/YT_train.npy"))


def test_montevideo_has_a_row_for_every_hour_of_october(data):
    counts = fg.read_counts(data / "montevideo/boardings.csv")
    assert list(counts.index) == list(pd.date_range("2020-10-01", periods=31 * 24, freq="h"))
    assert counts.shape[1] == 675
