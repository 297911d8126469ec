"""What different tools write, one kind of difference at a time."""

import math

import networkx as nx
import pytest

import fgfilter as fg

pytestmark = pytest.mark.filterwarnings("error")

AB = '<node id="a"/><node id="b"/>'


@pytest.fixture
def read(tmp_path):
    def read(body, keys="", default="undirected", **options):
        path = tmp_path / "network.xml"
        text = f'<graphml>{keys}\n<graph edgedefault="{default}">\n{body}</graph></graphml>'
        path.write_text(text, encoding="utf-8")
        return fg.read_network(path, **options)

    return read


def key(id_, kind="string", domain="node", name=None, default=None):
    inner = "" if default is None else f"<default>{default}</default>"
    declared = f'for="{domain}" attr.name="{name or id_}" attr.type="{kind}"'
    return f'<key id="{id_}" {declared}>{inner}</key>'


def entries(**values):
    return "".join(f'<data key="{name}">{value}</data>' for name, value in values.items())


def node(id_, inner="", **values):
    return f'<node id="{id_}">{entries(**values)}{inner}</node>\n'


def shape(label, x=0, y=0):
    return (
        f'<y:ShapeNode><y:Geometry x="{x}" y="{y}" width="30" height="10"/>'
        f'<y:NodeLabel hasText="false"/><y:NodeLabel x="7">{label}<y:LabelModel/>\n</y:NodeLabel>'
        "</y:ShapeNode>"
    )


def positions(network):
    return nx.get_node_attributes(network, "pos")


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        ("boolean", " TRUE ", True),
        ("Boolean", "0", False),
        ("int", "3.0", 3),
        ("int", "1e+05", 100000),
        ("int", "3.5", 3.5),
        ("long", " 9007199254740993\n", 9007199254740993),
        ("short", "-2", -2),
        ("double", "-Inf", -math.inf),
        ("float", "0x1.8p+1", 3.0),
        ("vector_float", "0x1p-1, -0x1p+2", [0.5, -4.0]),
        ("vector_int", "1, 2", [1, 2]),
        ("vector_string", r"a,\ b, c", ["a, b", "c"]),
        ("python_object", "gAN9", "gAN9"),
        ("string", "NA", "NA"),
        ("string", "<![CDATA[a<b]]> &amp; <!-- c -->d", "a<b & d"),
        ("string", "King<b>'s</b> Cross", "King's Cross"),
        ("string", "", ""),
        ("double", " ", None),
        ("int", "NA", None),
    ],
)
def test_text_takes_the_type_of_its_key(read, kind, text, value):
    found = read(node("a", k=text), key("k", kind)).nodes["a"].get("k")
    assert (found, type(found)) == (value, type(value))


def test_text_that_does_not_fit_its_type_is_kept_with_one_warning(read):
    with pytest.warns(UserWarning, match=r"line 3: 'k' is typed int.*2 such") as caught:
        network = read(node("a", k="2/3") + node("b", k="1_0"), key("k", "int"))
    assert dict(network.nodes(data="k")) == {"a": "2/3", "b": "1_0"}
    assert len(caught) == 1


def test_a_key_needs_no_name_type_domain_or_declaration(read):
    network = read(node("a", zone=1, line=2), '<key id="zone"/>')
    assert network.nodes["a"] == {"zone": "1", "line": "2", "graphml_id": "a"}


def test_defaults_fill_the_elements_of_their_domain(read):
    keys = key("n", "int", default=1) + key("w", "int", "all", default=2)
    network = read(node("a", n=5) + node("b", n="") + '<edge source="a" target="b"/>', keys)
    assert dict(network.nodes(data="n")) == {"a": 5, "b": 1}
    assert network.edges["a", "b"] == {"w": 2}
    assert network.nodes["a"]["w"] == network.graph["w"] == 2


def test_an_id_can_serve_two_domains_and_a_key_can_be_in_the_wrong_one(read):
    keys = key("k", name="zone") + key("k", "int", "edge", "km") + key("trains", "int")
    edge = f'<edge source="a" target="a">{entries(k=2, trains=9)}</edge>'
    network = read(node("a", k=1) + edge, keys)
    assert network.nodes["a"]["zone"] == "1"
    assert network.edges["a", "a"] == {"km": 2, "trains": 9}


def test_a_key_can_come_late_or_once_for_each_type(read):
    network = read(node("a", k=1) + node("b", k=1.5) + key("k", "long") + key("k", "double"))
    assert dict(network.nodes(data="k")) == {"a": 1, "b": 1.5}


def test_of_two_values_the_last_is_used_with_a_warning(read):
    with pytest.warns(UserWarning, match="'k' has two values"):
        assert read(node("a", entries(k="last"), k="first")).nodes["a"]["k"] == "last"


def test_attributes_may_share_names_with_ours_or_with_arguments_of_networkx(read):
    edge = f'<edge source="a" target="a">{entries(key=0, u_of_edge=1)}</edge>'
    body = node("a", pos="north", graphml_id="old", node_for_adding=1) + 2 * edge
    network = read(body + entries(geographic="partly"))
    assert network.nodes["a"] == {
        "graphml_id": "a",
        "graphml_graphml_id": "old",
        "graphml_pos": "north",
        "node_for_adding": "1",
    }
    assert network.graph == {"geographic": False, "graphml_geographic": "partly"}
    assert list(network["a"]["a"].values()) == 2 * [{"key": "0", "u_of_edge": "1"}]


def test_ports_descriptions_and_edges_before_their_nodes(read):
    port = f'<desc>x</desc><port name="p">{entries(name="platform")}<port name="q"/></port>'
    network = read('<edge source="a" target="b" sourceport="p"/>' + node("a", port) + node("b"))
    assert list(network.edges(data=True)) == [("a", "b", {})]
    assert network.nodes["a"] == {"graphml_id": "a"}


def test_values_written_as_xml_attributes_are_kept(read):
    network = read('<node id="a" name="Bank" x="1" y="2" parse.indegree="0"/>')
    assert positions(network) == {"Bank": (1, 2)}
    assert "parse.indegree" not in network.nodes["Bank"]


@pytest.mark.parametrize(
    ("default", "edges", "kind", "expected"),
    [
        ("undirected", ["ab", 'ba directed="1"'], nx.MultiDiGraph, "ab ba ba"),
        ("directed", ['ab directed=" False"', "aa"], nx.DiGraph, "aa ab ba"),
        ("directed", ['ab directed="false"'], nx.Graph, "ab"),
        ("Directed", ["ab", "ba"], nx.DiGraph, "ab ba"),
        ("", ["ab", "ba"], nx.MultiGraph, "ab ab"),
        ("undirected", ['ba type="directed"'], nx.DiGraph, "ba"),
    ],
)
def test_each_edge_keeps_its_direction(read, default, edges, kind, expected):
    body = "".join(f'<edge source="{e[0]}" target="{e[1]}"{e[2:]}/>' for e in edges)
    network = read(AB + body, default=default)
    assert type(network) is kind
    assert sorted(u + v for u, v in network.edges()) == expected.split()


def test_nested_graphs_are_flattened_and_a_group_needs_no_name(read):
    members = node("b", name="B") + node("c", name="C") + '<edge source="b" target="c"/>'
    inner = f'<graph edgedefault="directed">{entries(name="inner")}{members}</graph>'
    network = read(node("a", name="A") + node("g", inner) + '<edge source="a" target="b"/>')
    assert dict(network.nodes(data="graphml_parent")) == {"A": None, "g": None, "B": "g", "C": "g"}
    assert sorted(network.edges) == [("A", "B"), ("B", "A"), ("B", "C")]
    assert "name" not in network.graph


def test_one_of_several_graphs_must_be_chosen(read):
    body = AB + '</graph>\n<graph id="night">' + node("a")
    with pytest.raises(fg.FileFormatError, match=r"line 4: it holds 2 graphs.*graph=.*'night'"):
        read(body)
    with pytest.raises(fg.FileFormatError, match="no graph 'day'"):
        read(body, graph="day")
    assert (list(read(body, graph=0)), list(read(body, graph="night"))) == (["a", "b"], ["a"])
    assert list(read("</graph><graph>" + AB)) == ["a", "b"]


def test_a_node_that_is_only_repeated_is_one_node(read):
    assert list(read(2 * node("a", name="A"))) == ["A"]


@pytest.mark.parametrize("name", ["NAME", "Label", "shared name", "stop_name", "v_name"])
def test_the_usual_attributes_name_stations(read, name):
    assert list(read(node("a", k=" Bank\n", labelV="station"), key("k", name=name))) == ["Bank"]


def test_numbers_name_stations_as_they_are_spelt(read):
    keys = key("name", "double")
    assert list(read(node("a", name="007") + node("b", name=7), keys)) == ["007", "7"]
    assert list(read(node("a", name="NaN") + node("b", name=7), keys)) == ["a", "b"]


def test_yed_gives_labels_and_centres_with_y_upwards(read):
    body = node("a", g=shape("Mile\nEnd", 10, 20))
    body += node("b", g=shape("&lt;html>Bow&lt;br>&amp;amp; &lt;b>Road", 0, -50))
    body += node("c", g="<y:ShapeNode><y:Shape>box</y:Shape></y:ShapeNode>", label="Bank")
    resources = entries(
        r='<y:Resource><graphml><graph><node id="z"/></graph></graphml></y:Resource>'
    )
    keys = (
        '<key id="g" for="node" yfiles.type="nodegraphics"/><key id="r" yfiles.type="resources"/>'
    )
    network = read(body + resources, keys + key("label", default=""))
    assert dict(network.nodes(data="pos")) == {
        "Mile End": (25, -25),
        "Bow & Road": (15, 45),
        "Bank": None,
    }
    assert "g" not in network.nodes["Bank"]


def test_a_yed_group_shows_its_active_look(read):
    looks = f'<y:Realizers active="1">{shape("Open")}{shape("Closed", 5)}</y:Realizers>'
    network = read(node("g", f"<graph>{node('g::a', g=shape('A'))}</graph>", g=looks))
    assert positions(network) == {"Closed": (20, -5), "A": (15, -5)}


@pytest.mark.parametrize(
    "label", ['<y:Label Text="A"/>', "<y:Label><y:Label.Text>A</y:Label.Text></y:Label>"]
)
def test_yed_live_gives_labels_and_centres(read, label):
    body = node(
        "a", d1=f"<x:List>{label}</x:List>", d2='<y:RectD X="1" Y="2" Width="2" Height="4"/>'
    )
    assert positions(read(body)) == {"A": (2, -4)}


def test_a_directed_edge_drawn_with_no_arrow_gets_a_warning(read):
    arrows = entries(g='<y:PolyLineEdge><y:Arrows source="none" target="none"/></y:PolyLineEdge>')
    with pytest.warns(UserWarning, match="one-way"):
        network = read(f'{AB}<edge source="a" target="b">{arrows}</edge>', default="directed")
    assert network.is_directed()


@pytest.mark.parametrize(
    ("values", "about", "geographic"),
    [
        ({"x": 9, "y": 9, "Longitude": " 1.5", "Latitude": "2"}, {}, True),
        ({"lon_copy": 9, "lat_copy": 9, "long": "1,5", "lat": "2,000"}, {}, True),
        ({"stop_lon": 1.5, "stop_lat": 2, "g": shape("")}, {}, True),
        ({"x": 1.5, "y": 2}, {"crs": "{'init': 'epsg:4326'}"}, True),
        ({"x": 1.5, "y": 2}, {"crs": "+proj=longlat +ellps=WGS84"}, True),
        ({"x": 1.5, "y": 2, "street_count": 3}, {}, True),
        ({"x": 1.5, "y": 2, "osmid": 3}, {"crs": "+proj=utm +datum=WGS84"}, False),
        ({"x": 9e5, "y": 9e6, "lon": 1.5, "lat": 2}, {"crs": "EPSG:32630"}, True),
        ({"x": 1.5, "y": 2, "lon": 0, "lat": 0}, {}, False),
        ({"x": 1.5, "y": 2, "lon": "NaN", "lat": "NA"}, {}, False),
        ({"x": 9, "y": 9, "X": 1.5, "Y": 2}, {}, False),
        ({"coord_x": 1.5, "coord_y": 2, "max": 9, "may": 9}, {}, False),
        ({"easting": 1.5, "northing": 2}, {}, False),
        ({"_pos": "0x1.8p+0, 0x1p+1"}, {}, False),
        ({"pos": "[1.5 2. ]"}, {}, False),
        ({"geometry": "POINT (1.5 2)"}, {"crs": "EPSG:4326"}, True),
    ],
)
def test_coordinates_are_found_under_their_usual_names(read, values, about, geographic):
    network = read(node("a", **values) + node("b") + entries(**about), key("_pos", "vector_float"))
    assert positions(network) == {"a": (1.5, 2)}
    assert network.graph["geographic"] is geographic


def test_an_ambiguous_coordinate_is_not_guessed(read):
    with pytest.warns(UserWarning, match=r"line 3: .*1,234.*not used as a position"):
        assert positions(read(node("a", x="1,234", y=1))) == {}


def test_numbers_that_cannot_be_degrees_are_not_taken_for_them(read):
    far = node("far", lon=530000, lat=180000)
    with pytest.warns(UserWarning, match="read as x and y"):
        assert not read(far).graph["geographic"]
    with pytest.warns(UserWarning, match="line 3.*gets no position"):
        network = read(far + node("a", lon=1, lat=2) + node("b", lon=3, lat=4))
    assert list(positions(network)) == ["a", "b"]


def test_separators_in_names_never_merge_segments(read):
    body = node("a", name="A->B") + node("b", name="C:in") + '<edge source="a" target="b"/>'
    G = fg.transport_graph(read(body))
    assert G.nodes["A->B->C:in"]["origin"] == "A->B"
    body += node("c", name="A") + node("d", name="B->C:in") + '<edge source="c" target="d"/>'
    with pytest.raises(fg.ModelError, match="both be called 'A->B->C:in'"):
        fg.transport_graph(read(body))
