"""Random networks, written in random ways."""

import bz2
import gzip
import lzma
import re
from collections import Counter
from xml.sax.saxutils import escape

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fgfilter as fg

NAMES = st.text("AbZ07 é$&<>'\":-", min_size=1, max_size=6).map(str.strip).filter(bool)
POINTS = st.tuples(st.floats(-180, 180), st.floats(-90, 90))
VALUES = st.booleans() | st.integers() | st.floats(allow_nan=False) | NAMES
KINDS = [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph]
ENCODINGS = [
    *((None, codec) for codec in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
    *(("UTF-16", codec) for codec in ("utf-16", "utf-16-le", "utf-8")),
    *((name, name) for name in ("UTF-8", "ISO-8859-1", "windows-1252", "macintosh", "GB18030")),
    ("UTF-8", "utf-16"),
]
ROOTS = [
    "",
    ' xmlns="http://graphml.graphdrawing.org/xmlns"',
    ' xmlns="http://graphml.graphdrawing.org/xmlns/graphml"',
    ' xmlns:g="http://graphml.graphdrawing.org/xmlns"',
]
SAMPLE = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<graphml><key id="x" attr.type="int"><default>1'
    '</default></key>\n<graph edgedefault="directed"><node id="é"><data key="y">2</data></node>\n'
    '<node id="b"><data key="g"><y:Geometry x="1" y="2"/><y:NodeLabel>B</y:NodeLabel></data>'
    '<graph/></node>\n<edge source="é" target="b" directed="false"/></graph></graphml>'
).encode()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("networks") / "network.graphmlz"


@st.composite
def networks(draw):
    network = draw(st.sampled_from(KINDS))()
    for name in draw(st.lists(NAMES, min_size=1, max_size=6, unique=True)):
        network.add_node(name, **draw(st.dictionaries(st.sampled_from(["a", "b"]), VALUES)))
        if point := draw(st.none() | POINTS):
            network.nodes[name].update(lon=point[0], lat=point[1])
    ends = st.sampled_from(list(network))
    for u, v, km in draw(st.lists(st.tuples(ends, ends, st.integers(0, 9)), max_size=8)):
        network.add_edge(u, v, km=km)
    return network


def links(network):
    order = tuple if network.is_directed() else frozenset
    return Counter((order((u, v)), km) for u, v, km in network.edges(data="km"))


def places(network):
    nodes = network.nodes(data=True)
    return {name: (own["lon"], own["lat"]) for name, own in nodes if "lon" in own}


def elements(network, draw):
    """Return the nodes and edges as XML, in any order."""
    number = draw(st.sampled_from([repr, float.hex, " {:.17e}\n".format]))
    text = draw(st.sampled_from([escape, "<![CDATA[{}]]>".format]))
    ids = {name: f"n{index}" for index, name in enumerate(network)}
    found = []
    for name, id_ in ids.items():
        values = {"label": text(name)}
        if name in places(network):
            values.update(zip(("lon", "lat"), map(number, places(network)[name]), strict=True))
        inner = "".join(f'<data key="{key}">{value}</data>' for key, value in values.items())
        found.append(f'<node id="{id_}">{inner}</node>')
    for u, v, km in network.edges(data="km"):
        inner = f'<data key="km">{km}.0</data>' if km else ""
        found.append(f'<edge source="{ids[u]}" target="{ids[v]}">{inner}</edge>')
    return draw(st.permutations(found))


@given(networks())
def test_what_networkx_writes_is_read_back(path, network):
    nx.write_graphml(network, path)
    found = fg.read_network(path)
    assert list(found) == list(network)
    assert links(found) == links(network)
    for name, own in network.nodes(data=True):
        place = {"pos": (own["lon"], own["lat"])} if "lon" in own else {}
        assert found.nodes[name] == {**own, **place, "graphml_id": name}


@settings(max_examples=150)
@given(networks(), st.data())
def test_every_way_of_writing_a_network_gives_that_network(path, network, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    declared, codec = pick(*ENCODINGS)
    root, kind = pick(*ROOTS), pick("", ' attr.type="string"', ' attr.type="double"')
    lines = [
        pick("", "\n") + f'<?xml version="1.0" encoding="{declared}"?>' if declared else "",
        pick("", '<!DOCTYPE graphml SYSTEM "graphml.dtd">', "<!-- <node/> -->"),
        f'<graphml{root}><key id="lon"{kind}/><key id="lat" for="node"{kind}/>',
        '<key id="km" for="edge" attr.type="int"><default>0</default></key>',
        f'<graph edgedefault="{"" if network.is_directed() else "un"}directed">',
        *elements(network, data.draw),
        "</graph></graphml>",
    ]
    text = pick("", "\n", "\r\n", "\r").join(lines)
    if "xmlns:g" in root:
        text = re.sub(r"(</?)(?=graph|key|node|edge|data|default)", r"\1g:", text)
    path.write_bytes(pick(bytes, gzip.compress, bz2.compress, lzma.compress)(text.encode(codec)))

    found = fg.read_network(path)
    assert set(found) == set(network)
    assert links(found) == links(network)
    assert nx.get_node_attributes(found, "pos") == places(network)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_cut_anywhere_is_refused_with_a_line(path, pack):
    content = pack(SAMPLE)
    for end in range(1, len(content)):
        path.write_bytes(content[:end])
        with pytest.raises(fg.FileFormatError, match=r", line \d"):
            fg.read_network(path)


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=300)
@given(st.integers(0, len(SAMPLE)), st.integers(0, 9), st.binary(max_size=2))
def test_a_damaged_file_is_a_network_or_a_refusal(path, start, length, patch):
    path.write_bytes(SAMPLE[:start] + patch + SAMPLE[start + length :])
    try:
        outcome = fg.read_network(path)
    except fg.FileFormatError as error:
        outcome = str(error)
    assert re.search(r", line \d", outcome) if isinstance(outcome, str) else len(outcome) == 2


@pytest.mark.parametrize(
    ("declared", "codec", "name"),
    [
        ("Shift_JIS", "shift_jis", "東京"),
        ("windows-1251", "cp1251", "Арбатская"),
        ("ISO-8859-1", "cp1252", "King\u2019s Cross"),
    ],
)
def test_a_declared_encoding_is_followed(path, declared, codec, name):
    text = f'<?xml version="1.0" encoding="{declared}"?><graphml><graph><node id="{name}"/>'
    path.write_bytes(f"{text}</graph></graphml>".encode(codec))
    assert list(fg.read_network(path)) == [name]


def test_utf8_under_an_old_declaration_is_read_with_a_warning(path):
    path.write_bytes(SAMPLE.replace(b"UTF-8", b"ISO-8859-1"))
    with pytest.warns(UserWarning, match="read as UTF-8"):
        assert "é" in fg.read_network(path)
