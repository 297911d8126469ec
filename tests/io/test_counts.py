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
        ("a,b\n1,2\n\n3\n", "Line 4 .* 1 cell,"),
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


def test_names_match_whatever_their_case_spacing_and_unicode_form(read):
    G = fg.transport_graph(nx.path_graph(["Mile End", "Café", "=1", "St. Paul's"]), flows="in")
    counts = read("time,ST. PAUL\u2019S entries,mile  end,Cafe\u0301_in,'=1:in\n1,4,1,2,3\n", G)
    assert list(counts.iloc[0].items()) == [
        ("Mile End:in", 1),
        ("Café:in", 2),
        ("=1:in", 3),
        ("St. Paul's:in", 4),
    ]


def test_stations_that_differ_only_in_case_stay_apart(read):
    G = fg.transport_graph(nx.path_graph(["Bank", "BANK"]), flows="in")
    assert read("t,station,in\n1,BANK,2\n1,Bank,1\n", G).to_numpy().tolist() == [[1, 2]]
    with pytest.raises(fg.FileFormatError, match=r"Line 2 .* any of 'Bank:in', 'BANK:in'"):
        read("t,station,in\n1,bank,2\n", G)
    with pytest.warns(UserWarning, match="kept apart"):
        assert read("t,station,in\n1,BANK,2\n1,Bank,1\n").shape == (1, 2)


def test_factors_that_the_file_lacks_are_missing_with_one_warning(read):
    G = fg.transport_graph(nx.path_graph(["007", "NA"]))
    with pytest.warns(UserWarning, match="no counts for '007:out', 'NA:out'") as caught:
        counts = read("t,stop,boardings\n1,NA,2\n1,007,1\n", G)
    assert len(caught) == 1
    np.testing.assert_array_equal(counts, [[1, 2, np.nan, np.nan]])


def test_factors_may_be_tuples_in_a_long_table(read):
    counts = read('t,factor,value\n1,"(0,1)",2\n1,7,3\n', model(7, (0, 1)))
    assert list(counts.iloc[0].items()) == [(7, 3), ((0, 1), 2)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,station,in\n1,Bank,1\n1,Ovl,2\n", "Line 3 .*'Ovl'.*Did you mean 'Oval'"),
        ("t,Ovl entries\n1,2\n", "Line 1 .*Did you mean 'Oval"),
        ("t,Bank\n1,2\n", "any of 'Bank:in', 'Bank:out'"),
        ("t,Bank:in,bank entries\n1,2,3\n", "more than one column called 'Bank:in'"),
        ("t,entries,exits\n1,2,3\n", "no column of stations"),
        ("station,entries\nBank,2\n", "none of times"),
        ("t,station,entries,exts\n1,Bank,2,3\n", "'exts', which may be a flow"),
        ("t,station,direction,count\n1,Bank,north,2\n", "Line 2 .* direction 'north'"),
        ("station,2024-03-01,2024-03-02\nBank,2,3\n", "a row, not a column"),
        ("2024-03-01,1,2\n2024-03-02,2,3\n", "Line 1 .* Add a header"),
        ("t,Bank:in\n1,2\n2,1,234\n", "Line 3 .* no name in the header"),
        ('t,Bank:in\n1,2\n2,"3\n3,4\n', "Line 3 .* never closes"),
        ("time,Bank:in\n2024-03-01,2\n2024-0", "Line 3 .* cut short"),
    ],
)
def test_tables_that_do_not_fit_a_network_are_refused_with_the_cause(read, text, message):
    with pytest.raises(fg.FileFormatError, match=message):
        read(text, fg.transport_graph(nx.path_graph(["Bank", "Oval"])))


def test_a_count_column_with_a_times_name_is_kept_among_counts(read):
    assert list(read("time,s,t,u\n2024-03-01,1,2,3\n")) == ["s", "t", "u"]


def test_an_empty_row_keeps_its_place_where_there_are_no_times(read):
    with pytest.warns(UserWarning, match=r"Line 3 .* is empty"):
        counts = read("a,b\n1,2\n,\n3,4\n")
    np.testing.assert_array_equal(counts["a"], [1, np.nan, 3])
