"""Broken files, and files past a limit."""

import bz2
import gzip
import lzma

import pytest

import fgfilter as fg
from fgfilter.io.networks import attributes as graphml_attributes
from fgfilter.io.networks import elements as graphml_parser
from fgfilter.io.networks import xml_text as graphml_text


def graph(body, head=""):
    """Return a file in which `head` is line 2 and `body` is line 4."""
    return (
        f'<?xml version="1.0"?>\n{head}\n<graphml><graph><node id="bank"/>\n{body}\n'
        "</graph></graphml>"
    ).encode("latin-1")


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "network.graphml").write_bytes(content)
        return fg.read_network(tmp_path / "network.graphml")

    return read


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('<hyperedge><endpoint node="bank"/></hyperedge>', "hyperedge"),
        ('<edge source="bank" target="bnak"/>', "undeclared node 'bnak'. Did you mean 'bank'"),
        ('<edge source="bank"/>', "no target"),
        ('<edge source="bank" target="bank" directed="both"/>', "directed='both'"),
        ("<node/>", "no id"),
        ("<data>1</data>", "no key"),
        ('<node id="bank"><data key="k">1</data></node>', "line 3 already has the id 'bank'"),
        ('<node id="g"><graph edgedefault="mixed"/></node>', "edgedefault is 'mixed'"),
        ('<node id="g"><locator xlink:href="rest.graphml"/></node>', "another file"),
        ('<key id="k" attr.name="a"/><key id="k" attr.name="b"/>', "its own id"),
        ('<node id="Elephant & Castle"/>', "write & as &amp;"),
        ('<node id="Opéra"/>', "0xE9 is not valid utf-8.*cp1252"),
        ('<node id="a"></edge>', "mismatched tag"),
        ('</graph><node id="a"/><graph>', "outside any <graph>"),
        ('<node id="g"><graph>' * 200, "deeper than the limit"),
        ('<data key="k">' + "<b>" * 300, "deeper than the limit"),
    ],
    ids=lambda text: text[:30],
)
def test_a_refusal_gives_the_line_and_the_cause(read, body, cause):
    with pytest.raises(fg.FileFormatError, match=rf"network\.graphml, line 4: .*{cause}"):
        read(graph(body))


@pytest.mark.parametrize("entity", ['e "text"', 'e SYSTEM "other.txt"', '% e "text"'])
def test_entity_definitions_are_refused(read, entity):
    with pytest.raises(fg.FileFormatError, match="line 2: it defines the XML entity 'e'"):
        read(graph("", f"<!DOCTYPE graphml [<!ENTITY {entity}>]>"))


def test_an_entity_of_an_outside_dtd_is_not_dropped_from_a_name(read):
    with pytest.raises(fg.FileFormatError, match=r"line 4: .*undefined entity"):
        read(graph('<node id="Op&eacute;ra"/>', '<!DOCTYPE graphml SYSTEM "graphml.dtd">'))


def test_a_doctype_cannot_copy_long_text_to_every_node(read):
    with pytest.raises(fg.FileFormatError, match=r"line 2: .*limit of 100 characters"):
        read(graph("", f'<!DOCTYPE graphml [<!ATTLIST node a CDATA "{"x" * 101}">]>'))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (graph('<node id="a"/>')[:-25], "line 4: the file is truncated"),
        (gzip.compress(graph(""))[:-6], "line 5: its gzip data is truncated"),
        (gzip.compress(graph(""))[:-8] + 8 * b"x", "gzip data is damaged"),
        (b'<?xml version="1.0" encoding="klingon"?><graphml/>', "'klingon' is unknown"),
        (b'<?xml version="1.0" encoding="zlib"?><graphml/>', "'zlib' is unknown"),
        (b"<gexf><graph/></gexf>", "root is 'gexf'"),
        (b"from,to\na,b", "does not start as GraphML"),
        (b"PK\x03\x04", "zip archive"),
        (b" \n", "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_not_whole_graphml_says_what_it_is(read, content, cause):
    with pytest.raises(fg.FileFormatError, match=cause):
        read(content)


def test_a_large_file_is_refused_unread(tmp_path):
    with open(tmp_path / "large.graphml", "wb") as file:
        file.truncate(graphml_text.MOST_BYTES + 1)
    with pytest.raises(fg.FileFormatError, match="limit of 256 MiB"):
        fg.read_network(tmp_path / "large.graphml")


@pytest.mark.parametrize(("packing", "limit"), [(gzip, 256), (bz2, 32), (lzma, 32)])
def test_unpacking_stops_at_the_limit(read, packing, limit):
    with pytest.raises(fg.FileFormatError, match=f"unpacks to more than the limit of {limit} MiB"):
        read(packing.compress(b" " * 2**20) * 2000)


def test_a_tag_is_limited_but_long_text_is_not(read):
    long = "x" * (graphml_parser.MOST_TAG_BYTES + 2**21)
    assert read(graph(f'<data key="k">{long}</data>')).graph["k"] == long
    with pytest.raises(fg.FileFormatError, match="line 4: a tag or comment is longer"):
        read(graph(f'<node id="{long}"/>'))


def test_too_many_nodes_are_refused(read):
    with pytest.raises(fg.FileFormatError, match="limit of 1,000,000 nodes"):
        read(graph('<node id="a"/>' * 1_000_000))


def test_defaults_cannot_multiply_a_small_file(read):
    count = int(graphml_attributes.MOST_DEFAULTS**0.5) + 1
    body = (f'<key id="k{n}"><default>1</default></key><node id="n{n}"/>' for n in range(count))
    with pytest.raises(fg.FileFormatError, match=r"line 4: .*defaults.*limit"):
        read(graph("".join(body)))


def test_a_long_comment_late_in_a_file_is_within_the_limit(tmp_path):
    filler = f"<desc>{'x' * 1000}</desc>" * 9000
    path = tmp_path / "a.graphml"
    path.write_text(
        f'<graphml><graph>{filler}<!--{"y" * 4_500_000}--><node id="a"/><node id="b"/>'
        '<edge source="a" target="b"/></graph></graphml>'
    )
    assert list(fg.read_network(path)) == ["a", "b"]
