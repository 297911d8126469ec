"""Networks from pairs of stations and adjacency matrices."""

from itertools import pairwise

import networkx as nx
import pandas as pd
import pytest

import fgfilter as fg

STATIONS = "name;id;lat;lon\nBank;A;51,51;-0,09\nBow;B;51,53;-0,02\nBow;C;;\n"


@pytest.fixture
def read(tmp_path):
    def read(links, stations=None, **options):
        (tmp_path / "links.csv").write_text(links, encoding="utf-8")
        if stations is not None:
            options["stations"] = tmp_path / "stations.csv"
            options["stations"].write_text(stations, encoding="utf-8")
        return fg.read_network(tmp_path / "links.csv", **options)

    return read


def ways(network):
    return sorted(a + b for a, b in network.to_directed().edges)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "from,to\nA,B\nB,C\n",
        "Links\n\nline;Station 2;Station 1\nred;B;A\nred;C;B\nblue;C;B\n",
        "source\ttarget\nA\tB\nB\tA\nB\tC\nC\tB\nC\tC\n",
        "from_stop_id,to_stop_id\nA,B\nfrom_stop_id,to_stop_id\nB,C\n",
        "A,B,2.5\nB,C,1\n",
        ",A,B,C\nA,0,1,0\nB,1,0,1\nC,0,1,0\n",
        "station;C;A;B\nA;;;0,5\nB;2;0,5;\nC;-;inf;2\n",
        '"A","B","C"\n"A",FALSE,TRUE,FALSE\n"B",TRUE,FALSE,TRUE\n"C",FALSE,TRUE,FALSE\n',
        "A,B,C\n1,1,0\n1,1,1\n0,1,1\n",
    ],
)
def test_layouts_of_one_line(read, text):
    network = read(text)
    assert list(network) == ["A", "B", "C"]
    assert ways(network) == ["AB", "BA", "BC", "CB"]


def test_numbers_as_stations(read):
    assert ways(read("0,1,0\n0,0,1\n0,1,0\n")) == ["01", "12", "21"]
    assert ways(read("1,2,5\n2,3,4\n3,1,2\n", directed=True)) == ["12", "23", "31"]
    assert list(read("from,to\n007,NA\n")) == ["007", "NA"]
    assert list(read("from,to\n1,2.0\n2,e\u0301\n\xe9,1.0\n")) == ["1", "2", "\xe9"]


def test_a_workbook(tmp_path):
    pd.DataFrame({"from": [1, 2], "to": [2, 3]}).to_excel(tmp_path / "links.xlsx", index=False)
    assert ways(fg.read_network(tmp_path / "links.xlsx")) == ["12", "21", "23", "32"]


@pytest.mark.parametrize(
    ("text", "doubt", "links"),
    [
        ("from,to\nA,B\nB,A\nB,C\n", "one-way. .* directed=False", "AB BA BC"),
        ("from,to\nA,B\nB,A\nB,C\nC,D\n", "two-way. .* directed=True", "AB BA BC CB CD DC"),
        (",A,B\nA,0,1\nB,0,0\n", "one-way. .* directed=False", "AB"),
        ("von,nach\nA,B\nB,C\n", "'von', 'nach' is taken as a header", "AB BA BC CB"),
    ],
)
def test_a_guess_is_announced(read, text, doubt, links):
    with pytest.warns(UserWarning, match=doubt):
        assert ways(read(text)) == links.split()


@pytest.mark.parametrize("links", ["from,to\nA,B\nB,C\n", "0,1,0\n1,0,1\n0,1,0\n"])
def test_a_table_of_stations_gives_names_and_positions(read, links):
    network = read(links, STATIONS)
    assert list(network.edges) == [("Bank", "Bow [B]"), ("Bow [B]", "Bow [C]")]
    assert network.nodes["Bank"] == {"ids": ["A"], "name": "Bank", "pos": (-0.09, 51.51)}
    assert network.graph == {"geographic": True}
    assert list(read(links, STATIONS, names=None)) == ["A", "B", "C"]


def test_links_may_use_names_and_the_tables_need_not_agree(read):
    with pytest.warns(UserWarning, match="no name or position for 'Zoo'"):
        network = read("from,to\nBank,Zoo\n", "id,name,x,y\n1,Bank,3,4\n2,Bow,5,6\n")
    assert dict(network.degree) == {"Bank": 1, "Zoo": 1, "Bow": 0}
    aliases = fg.transport_graph(network).nodes(data="aliases")
    assert (aliases["Bank:in"], aliases["Zoo:in"]) == (["1"], None)


def test_graphml_ids_are_aliases_too(tmp_path):
    nx.write_graphml(nx.Graph([("n0", "n1")]), tmp_path / "plain.graphml")
    network = nx.relabel_nodes(fg.read_network(tmp_path / "plain.graphml"), {"n0": "Bank"})
    assert fg.transport_graph(network).nodes["Bank:out"]["aliases"] == ["n0"]


@pytest.mark.parametrize(
    ("links", "options", "cause"),
    [
        ("A B\nB C\n", {}, "one column"),
        ("from,to\n", {}, "no links"),
        ("from,to\nA,B\nC,\n", {}, "line 3: a link needs a station at each end"),
        ("time,A,B\n08:00,1,2\n09:00,3,4\n", {}, "neither pairs of stations nor a matrix"),
        (",A,B\nA,0,1\nC,1,0\n", {}, "not both for 'B', 'C'"),
        (",A,B\nA,0,1\nB,-1,0\n", {}, "line 3: the matrix has '-1' under 'A'"),
        ("from,to\nA,B\n", {"routes": "1"}, "`routes` does not apply"),
        ("from,to\nA,B\n", {"directed": "yes"}, "must be True, False or None"),
        ("from,to\nX,Y\n", {"stations": STATIONS}, "stations.csv: no column has the stations"),
        ("from,to\nA,B\n", {"stations": "A,Bank\nB,Bow\n"}, "needs a header"),
        ("0,1,0\n1,0,1\n0,1,0\n", {"stations": "id,name\n1,Bank\n"}, "needs 3 different"),
    ],
)
def test_a_refusal_names_the_cause(read, links, options, cause):
    with pytest.raises(fg.FileFormatError, match=cause):
        read(links, **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "stations",
    [
        "id,name,x,y\n1,Bank,3,4\n2,Bow,5,6\nTotal,,8,10\n",
        "id,name,x,y\n1,Bank,3,4\n2,Bow,5,6\nTotal,2,,\n",
        "Details,,Place,\nid,name,x,y\n1,Bank,3,4\n2,Bow,5,6\n",
        "id,name,x,y\n1.0,Bank,3,4\n2.0,Bow,5,6\n",
    ],
)
def test_a_table_of_stations_as_a_spreadsheet_has_it(read, stations):
    assert dict(read("from,to\n1,2\n", stations).nodes(data="pos")) == {
        "Bank": (3, 4),
        "Bow": (5, 6),
    }


def test_a_note_is_no_station_but_a_linked_total_is(read):
    with pytest.warns(UserWarning, match="line 4: 'Source: survey' has no link"):
        network = read("from,to\nTotal,Bow\n", "name,x,y\nTotal,3,4\nBow,5,6\nSource: survey\n")
    assert list(network) == ["Total", "Bow"]


def test_spellings_of_one_station(read):
    assert list(read("from,to\nA,Mile\xa0End\nMile End,B\n")) == ["A", "Mile End", "B"]
    assert ways(read("stop,A,B\na,0,1\nb,1,0\n")) == ["ab", "ba"]
    with pytest.warns(UserWarning, match="'Bow' and 'BOW' are read as two stations"):
        assert len(read("from,to\nA,Bow\nBOW,C\n")) == 4


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gb18030", ["人民广场", "徐家汇", "上海火车站", "静安寺"]),
        ("cp1251", ["Арбатская", "Киевская", "Смоленская"]),
    ],
)
def test_garbled_names_come_with_the_encoding_that_reads_them(tmp_path, encoding, names):
    path = tmp_path / "links.csv"
    links = "".join(f"{a},{b}\n{b},{a}\n" for a, b in pairwise(names))
    path.write_bytes(f"from,to\n{links}".encode(encoding))
    with pytest.warns(UserWarning, match=f"encoding='{encoding}'"):
        fg.read_network(path)
    assert list(fg.read_network(path, encoding=encoding)) == names
