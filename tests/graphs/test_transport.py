import json

import networkx as nx
import numpy as np
import pytest

import fgfilter as fg


def split(G):
    factors = list(nx.get_node_attributes(G, "emission"))
    return [node for node in G if node not in factors], factors


def test_entries_see_the_segments_that_leave_and_exits_those_that_arrive():
    G = fg.transport_graph(nx.path_graph("ABC"), flows=("out", "in"))
    assert split(G)[1] == ["A:in", "B:in", "C:in", "A:out", "B:out", "C:out"]
    assert set(G["B:in"]) == {"B->A", "B->C"}
    assert set(G["B:out"]) == {"A->B", "C->B"}
    assert (G.nodes["B:out"]["station"], G.nodes["B:out"]["flow"]) == ("B", "out")


@pytest.mark.parametrize(("states", "stored"), [(3, 3), (np.array([0, 2, 5]), [0, 2, 5])])
def test_variables_start_sticky_and_uniform(states, stored):
    segment = fg.transport_graph(nx.path_graph("AB"), states).nodes["A->B"]
    assert segment["states"] == stored
    np.testing.assert_allclose(segment["transition"], (1 + 10 * np.eye(3)) / 13)
    np.testing.assert_allclose(segment["initial"], [1 / 3] * 3)


def test_parallel_edges_are_one_segment_and_loops_are_dropped():
    network = nx.MultiGraph([("A", "B"), ("B", "A"), ("A", "A")])
    assert split(fg.transport_graph(network))[0] == ["A->B", "B->A"]


@pytest.mark.parametrize(
    ("flows", "stubs"),
    [
        ("in", ["B->", "C->"]),
        (["out"], ["->A", "->C"]),
        ({"in", "out"}, ["B->", "C->", "->A", "->C"]),
    ],
)
def test_a_factor_with_no_segment_gets_a_stub(flows, stubs):
    G = fg.transport_graph(nx.DiGraph([("A", "B"), ("C", "C")]), flows=flows)
    variables, factors = split(G)
    assert variables == ["A->B", *stubs]
    assert all(G.degree(factor) == 1 for factor in factors)


def test_ends_and_positions_are_plain_attributes():
    network = nx.DiGraph([(0, "x->y"), (0, "lost")])
    nx.set_node_attributes(network, {0: np.array([0, 0]), "x->y": (2, 4)}, "pos")
    G = fg.transport_graph(network, np.int64(2))
    facts = {n: [a.get(k) for k in ("origin", "destination", "pos")] for n, a in G.nodes.items()}
    assert facts["0->x->y"] == [0, "x->y", (1, 2)]
    assert facts["x->y->"] == ["x->y", None, (2, 4)]
    assert facts["0->lost"] == [0, "lost", None]
    assert G.nodes["x->y:in"]["pos"] == G.nodes["x->y:out"]["pos"] == (2, 4)
    assert json.loads(json.dumps(G.nodes["->0"]))["pos"] == [0, 0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"network": "tube.graphml"}, "networkx graph, not a str"),
        ({"network": nx.path_graph([1, "1"])}, "both be called '1->1'"),
        ({"flows": ["entries"]}, "flows must hold"),
        ({"flows": ()}, "flows must hold"),
        ({"flows": None}, "flows must hold"),
        ({"states": 0}, "states"),
        ({"states": 2.5}, "states"),
        ({"states": []}, "states"),
        ({"emission": None}, "callable"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(fg.ModelError, match=message):
        fg.transport_graph(**{"network": nx.path_graph("AB"), **arguments})


def test_london_has_the_authors_segments_and_factors(data, real_file):
    variables, factors = split(fg.transport_graph(fg.read_network(data / "london/network.graphml")))
    with np.load(real_file("london/reference.npz")) as reference:
        assert variables == list(reference["segments"])
        assert factors == list(reference["factors"])


def test_montevideo_gets_a_stub_at_each_of_its_seven_dead_ends(data):
    G = fg.transport_graph(fg.read_network(data / "montevideo/network.graphml"), flows=("in",))
    variables, factors = split(G)
    assert (len(variables), len(factors)) == (690 + 7, 675)
