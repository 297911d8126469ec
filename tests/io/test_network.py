import gc

import networkx as nx
import pytest

import fgfilter as fg


@pytest.fixture
def write(tmp_path):
    def write(*nodes, kind=nx.Graph):
        graph = nx.path_graph([f"n{index}" for index in range(len(nodes))], kind)
        nx.set_node_attributes(graph, dict(zip(graph, nodes, strict=True)))
        nx.write_graphml(graph, tmp_path / "network.graphml")
        return tmp_path / "network.graphml"

    return write


def test_stations_take_their_names_and_keep_their_attributes(write):
    network = fg.read_network(write({"name": "A", "zone": 1}, {"name": "B"}, kind=nx.DiGraph))
    assert network.is_directed()
    assert list(network.edges) == [("A", "B")]
    assert network.nodes["A"] == {"name": "A", "zone": 1, "graphml_id": "n0"}


@pytest.mark.parametrize(
    ("names", "expected"),
    [("auto", ["a", "b"]), (None, ["n0", "n1"]), ("zone", ["1 [n0]", "1 [n1]"])],
)
def test_names_picks_the_attribute(write, names, expected):
    path = write({"name": "A", "Label": "a", "zone": 1}, {"Label": "b", "zone": 1})
    assert list(fg.read_network(path, names)) == expected


def test_degrees_win_over_x_and_y_and_units_are_never_mixed(write):
    path = write({"Longitude": "0.5", "Latitude": "51", "x": 1, "y": 2}, {"x": 3, "y": 4})
    network = fg.read_network(path)
    assert nx.get_node_attributes(network, "pos") == {"n0": (0.5, 51)}
    assert network.graph["geographic"]


def test_x_and_y_are_not_geographic(write):
    network = fg.read_network(write({"x": 0.0, "y": 0.0}, {"x": float("nan"), "y": 4.0}))
    assert nx.get_node_attributes(network, "pos") == {"n0": (0, 0)}
    assert not network.graph["geographic"]


def test_a_misspelt_attribute_gets_a_suggestion(write):
    with pytest.raises(fg.FileFormatError, match=r"'n0'.*Did you mean 'station'"):
        fg.read_network(write({"station": "A"}), names="staton")


def test_names_that_would_merge_stations_are_refused(write):
    with pytest.raises(fg.FileFormatError, match="both be called"):
        fg.read_network(write({"name": "A"}, {"name": "A"}, {"name": "A [n0]"}))


@pytest.mark.parametrize("text", [None, "", "a,b\n1,2", "<graphml><graph>", "<svg/>"])
def test_an_unreadable_file_is_named(tmp_path, text):
    if text is not None:
        (tmp_path / "bad.graphml").write_text(text)
    with pytest.raises(fg.FileFormatError, match=r"Cannot read .*bad\.graphml"):
        fg.read_network(tmp_path / "bad.graphml")


def test_the_garbage_collector_runs_again_after_a_refusal(tmp_path):
    with pytest.raises(fg.FileFormatError):
        fg.read_network(tmp_path / "absent.graphml")
    assert gc.isenabled()


def test_a_file_with_no_nodes_is_refused(write):
    with pytest.raises(fg.FileFormatError, match="no nodes"):
        fg.read_network(write())


@pytest.mark.parametrize(("city", "size"), [("london", (20, 24)), ("montevideo", (675, 690))])
def test_real_networks_are_read_whole(data, city, size):
    network = fg.read_network(data / city / "network.graphml")
    assert (len(nx.get_node_attributes(network, "pos")), network.size()) == size


@pytest.mark.filterwarnings("ignore:.*drawn with no arrow")
@pytest.mark.parametrize(
    ("name", "nodes", "edges", "placed", "geographic"),
    [
        ("gephi_london_tube_dlr", 309, 370, 309, True),
        ("igraph_nyc_subway", 1923, 2468, 0, False),
        ("topologyzoo_kdl", 754, 899, 726, True),
        ("yed_small_internet", 15, 18, 15, False),
    ],
)
def test_real_exports_become_models(real_file, name, nodes, edges, placed, geographic):
    network = fg.read_network(real_file(f"graphml/{name}.graphml"))
    assert (len(network), network.size()) == (nodes, edges)
    assert len(nx.get_node_attributes(network, "pos")) == placed
    G = fg.transport_graph(network)
    assert len(nx.get_node_attributes(G, "emission")) == 2 * nodes
    assert G.graph.get("geographic", False) is geographic
