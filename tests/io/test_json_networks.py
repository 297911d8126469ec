"""GeoJSON and node-link JSON give the network that they describe, or say why not."""

import gzip
import json

import networkx as nx
import pytest

import fgfilter as fg
from fgfilter.io.networks import json_stations, json_text

pytestmark = pytest.mark.filterwarnings("error")

QUAY, PARK, ZOO = [4.0, 52.0], [4.01, 52.0], [4.02, 52.01]
BEND = [4.005, 52.003]


@pytest.fixture
def read(tmp_path):
    def read(document, *arguments, **options):
        content = document if isinstance(document, bytes) else json.dumps(document).encode()
        (tmp_path / "network").write_bytes(content)
        return fg.read_network(tmp_path / "network", *arguments, **options)

    return read


def feature(kind, coordinates, **properties):
    geometry = kind and {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties or None}


def line(*vertices, **properties):
    return feature("LineString", vertices, **properties)


def collection(*features, **members):
    return {"type": "FeatureCollection", "features": list(features), **members}


def links(network):
    return sorted("-".join(e if network.is_directed() else sorted(e)) for e in network.edges())


POINTS = [
    feature("Point", place, name=name, code=code)
    for place, name, code in ((QUAY, "Quay", "07"), (PARK, "Park", "7"), (ZOO, "Zoo", "9"))
]
TOWN = ["Park-Quay", "Park-Zoo"]


@pytest.mark.parametrize(
    "lines",
    [
        [line(QUAY, BEND, PARK), line(ZOO, PARK)],
        [line(QUAY, BEND, PARK, ZOO)],
        [line([*QUAY, 12.5], [*PARK, -3], [*ZOO, 0, 99])],
        [line([4.000004, 52.0], PARK, ZOO)],
        [feature("MultiLineString", [[QUAY, PARK], [PARK, ZOO]])],
        [feature("MultiLineString", [[PARK, ZOO], [QUAY, BEND], [PARK, BEND]])],
        [line(BEND, ZOO, source="07", target=7), feature(None, None, source=7.0, target="9")],
        [line(QUAY, PARK, **{"source": "survey", "From": "Quay", "To": "Park"}), line(PARK, ZOO)],
        [feature(None, None, u="Quay", v="Park"), feature("LineString", [], u="Zoo", v="Park")],
    ],
)
def test_lines_join_the_stations_that_they_name_or_touch(read, lines):
    network = read(collection(*lines, *POINTS))
    assert links(network) == TOWN
    assert dict(network.nodes(data="pos")) == {
        "Quay": tuple(QUAY),
        "Park": tuple(PARK),
        "Zoo": tuple(ZOO),
    }
    assert network.graph["geographic"]
    assert network.nodes["Quay"]["ids"][-1] == "07"


def test_lines_alone_place_their_stations_even_if_drawn_backwards(read):
    lines = (
        line(PARK, QUAY, source="Quay", target="Park"),
        line(PARK, ZOO, source="Park", target="Zoo"),
    )
    network = read(collection(*lines))
    assert [list(network.nodes[name]["pos"]) for name in network] == [QUAY, PARK, ZOO]
    assert links(read(collection(*lines), directed=True)) == ["Park-Zoo", "Quay-Park"]


def test_stations_may_be_in_a_second_file_or_be_the_ends_of_lines(read, tmp_path):
    (tmp_path / "stops").write_text(json.dumps(collection(*POINTS)))
    assert links(read(line(QUAY, PARK, ZOO), stations=tmp_path / "stops")) == TOWN
    with pytest.warns(UserWarning, match="named by their coordinates"):
        assert list(read(line(QUAY, BEND, PARK))) == ["4, 52", "4.01, 52"]


def test_points_with_no_id_are_named_by_any_property_and_namesakes_stay_apart(read):
    points = [feature("Point", place, NOM="Gare") for place in (QUAY, PARK)]
    assert list(read(collection(points[0], line(QUAY, ZOO), POINTS[2]), "NOM")) == ["Gare", "9"]
    with pytest.warns(UserWarning, match="stay apart"):
        network = read(collection(*points, line(QUAY, PARK)), "NOM")
    assert list(network) == ["Gare [4, 52]", "Gare [4.01, 52]"]


def test_a_line_that_misses_its_station_is_told_the_distance(read):
    # A ten-thousandth of a degree of latitude is 11.1 m.
    near = [4.0, 52.0001]
    document = collection(*POINTS, line(near, PARK), line(PARK, ZOO))
    with pytest.raises(fg.FileFormatError, match=r"feature 4 .*'Quay', 11\.1 m away.*snap=12 "):
        read(document)
    assert links(read(document, snap=12)) == TOWN
    with pytest.warns(UserWarning, match="left out|no link") as caught:
        assert links(read(collection(*POINTS, line(near, PARK, ZOO)))) == ["Park-Zoo"]
    assert "stretch is left out" in str(caught[0].message)
    assert "no link reaches 'Quay'" in str(caught[1].message)


def test_a_line_that_is_cut_at_the_antimeridian_is_one_link(read):
    west, east = [179.9, -16.8], [-179.9, -16.8]
    cut = feature("MultiLineString", [[west, [180, -16.8]], [[-180, -16.8], east]])
    points = feature("Point", west, name="W"), feature("Point", east, name="E")
    assert links(read(collection(cut, *points))) == ["E-W"]


@pytest.mark.parametrize(
    ("crs", "geographic"),
    [
        ({"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}, True),
        ({"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG:6.6:4326"}}, True),
        ({"type": "EPSG", "properties": {"code": 4326}}, True),
        ({"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::27700"}}, False),
        (None, True),
    ],
)
def test_a_legacy_crs_says_whether_positions_are_degrees(read, crs, geographic):
    network = read(collection(line(QUAY, PARK, source="A", target="B"), crs=crs))
    assert network.graph["geographic"] is geographic
    assert network.nodes["B"]["pos"] == tuple(PARK)


def test_lines_that_share_a_link_keep_both_their_names(read):
    network = read(collection(*POINTS, line(QUAY, PARK, ZOO, line="Red"), line(QUAY, PARK, line=2)))
    assert network.edges["Quay", "Park"] == {"line": ["Red", 2]}
    assert network.edges["Park", "Zoo"] == {"line": "Red"}


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        (feature("Polygon", [[QUAY, PARK, ZOO, QUAY]]), "feature 5 is an area"),
        (feature(None, None), "feature 5 has no geometry"),
        (feature("Point", BEND, name="Mill"), "no link reaches 'Mill'"),
        (line(QUAY, PARK, start="May", end="June"), "name none of its points"),
    ],
)
def test_nothing_in_geojson_is_passed_over_in_silence(read, extra, words):
    with pytest.warns(UserWarning, match=words):
        assert links(read(collection(*POINTS, line(QUAY, PARK, ZOO), extra))) == TOWN


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("member", ["links", "edges"])
def test_what_networkx_writes_comes_back(read, kind, member):
    # These ids are also positions, of other nodes.
    written = kind([(2, 0, {"line": "Red"}), (0, 1, {"km": 1.5}), (2, 0, {"line": "Blue"})])
    nx.set_node_attributes(written, {0: (1.0, 2.0), 1: (3.0, 4.0)}, "pos")
    document = nx.node_link_data(written)
    document[member] = document.pop("links", None) or document.pop("edges")
    network = read(document)
    expected = nx.relabel_nodes(written, str)
    assert type(network) is kind
    assert list(network.edges(data=True)) == list(expected.edges(data=True))
    assert dict(network.nodes(data="pos")) == dict(expected.nodes(data="pos"))


NAMED = [{"name": name, "group": 1} for name in ("Quay", "Park", "Zoo")]


@pytest.mark.parametrize(
    ("nodes", "ends"),
    [
        (NAMED, [0, 1, 2]),
        (NAMED, ["0", "1", "2"]),
        (NAMED, ["Quay", "Park", "Zoo"]),
        (NAMED, [{"index": place} for place in range(3)]),
        (["Quay", "Park", "Zoo"], [0, 1, 2]),
        ([{**node, "stop": 50 + at} for at, node in enumerate(NAMED)], [50, 51, 52]),
        ([{**node, "id": [0, at]} for at, node in enumerate(NAMED)], [[0, 0], [0, 1], [0, 2]]),
    ],
)
def test_links_name_their_nodes_by_position_or_by_a_member(read, nodes, ends):
    pairs = [{"source": ends[1], "target": end} for end in ends[::2]]
    assert links(read({"nodes": nodes, "links": pairs})) == TOWN


@pytest.mark.parametrize(
    ("ids", "words", "link"),
    [
        (["1", "0", "2"], "could also be positions", "Quay-Zoo"),
        ([2, 3, 4], "no node's", "Park-Zoo"),
    ],
)
def test_ends_that_can_be_read_in_two_ways_warn(read, ids, words, link):
    nodes = [{**node, "id": id_} for node, id_ in zip(NAMED, ids, strict=True)]
    with pytest.warns(UserWarning, match=words):
        assert links(read({"nodes": nodes, "links": [{"source": 1, "target": 2}]})) == [link]


@pytest.mark.parametrize(
    ("document", "words"),
    [
        (b'{"nodes": [\n{"id": "A"', "line 2: the file is truncated"),
        (b'{"nodes": [,]}', "broken at column 12"),
        (b'{"type": "Feature"}\n{"type": "Feature"}', "FeatureCollection"),
        (b'{"nodes": ' + b"[" * 256 + b"]" * 256 + b"}", "deeper than the limit of 256"),
        ([{"source": "A", "target": "B"}], "a JSON list"),
        ({"type": "Topology"}, "neither GeoJSON"),
        ({"nodes": ["A"], "adjacency": [[]]}, "no 'links' or 'edges'"),
        ({"nodes": [], "links": []}, "no nodes"),
        ({"nodes": ["A", "A"], "links": []}, "nodes 1 and 2 both have the id 'A'"),
        ({"nodes": ["A"], "links": [{"source": "A"}]}, "link 1 has no 'target'"),
        ({"nodes": ["A"], "links": [{"source": 0, "target": -1}]}, "undeclared node '-1'"),
        ({"nodes": ["A"], "links": [], "directed": "no"}, "true or false"),
        (collection(), "no stations"),
        (collection(line(QUAY)), "feature 1 has a line of one position"),
        (collection(line(QUAY, [1, None])), r"the position '\[1, null\]'"),
        (collection(feature("Circle", QUAY)), "'Circle'"),
        (
            collection(*POINTS, feature("Point", ZOO, code="7"), line(QUAY, ZOO, u=7, v=9)),
            "both '7'",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_cause(read, document, words):
    with pytest.raises(fg.FileFormatError, match=words):
        read(document)


def test_limits_of_size_apply_and_brackets_in_text_are_not_nesting(read, monkeypatch):
    name = '\\"' + "[" * 300
    document = {"nodes": [name, "B"], "links": []}
    assert list(read(gzip.compress(json.dumps(document).encode()))) == [name, "B"]
    monkeypatch.setattr(json_stations, "MOST_STATIONS", 1)
    with pytest.raises(fg.FileFormatError, match="limit of 1 nodes"):
        read(document)
    monkeypatch.setattr(json_text, "MOST_VALUES", 3)
    with pytest.raises(fg.FileFormatError, match="limit of 3 values"):
        read(document)


def test_a_saved_model_is_not_a_network_and_a_bracket_is_not_json(read, tmp_path):
    fg.save(fg.transport_graph(nx.path_graph(2)), tmp_path / "model.json")
    with pytest.raises(fg.FileFormatError, match="looks like a saved model"):
        fg.read_network(tmp_path / "model.json")
    assert links(read(b"[from],[to]\nA,B\n")) == ["A-B"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_json_in_any_form_of_unicode(read, encoding):
    assert list(read('{"nodes": ["Łódź"], "links": []}'.encode(encoding))) == ["Łódź"]


@pytest.mark.parametrize(
    "layout",
    [
        '{{"nodes": ["{}", "{}"], "links": []}}',
        "from,to\n{},{}\n",
        '<graphml><graph><node id="{}"/><node id="{}"/></graph></graphml>',
    ],
)
@pytest.mark.parametrize(
    ("encoding", "names"),
    [("cp1254", ["Şişli", "Kadıköy"]), ("cp932", ["新宿", "東京駅"])],  # noqa: RUF001
)
def test_a_guessed_encoding_is_never_silent_and_its_advice_works(read, layout, encoding, names):
    content = layout.format(*names).encode(encoding)
    with pytest.raises((UserWarning, fg.FileFormatError), match=f"encoding='{encoding}'"):
        read(content)
    assert list(read(content, encoding=encoding)) == names
