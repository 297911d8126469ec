"""The attributes of links reach the model, and group its totals."""

import json

import networkx as nx
import numpy as np
import pytest

import fgfilter as fg

pytestmark = pytest.mark.filterwarnings("error")

LINKS = [("A", "B", "Red"), ("B", "C", "Red"), ("B", "C", "Blue"), ("C", "D", "Blue")]
LINES = {"Red": ["A:in", "B:in", "C:in"], "Blue": ["B:in", "C:in", "D:in"]}


def town(kind=nx.MultiGraph):
    return kind([(a, b, {"line": line}) for a, b, line in LINKS])


@pytest.mark.parametrize("suffix", ["csv", "graphml", "json", "geojson"])
def test_every_format_gives_the_lines(tmp_path, suffix):
    rows = [{"from": a, "to": b, "line": line} for a, b, line in LINKS]
    features = [{"type": "Feature", "geometry": None, "properties": row} for row in rows]
    texts = {
        "csv": "line,from,to\n" + "".join(f"{line},{a},{b}\n" for a, b, line in LINKS),
        "graphml": "\n".join(nx.generate_graphml(town())),
        "json": json.dumps({"nodes": list("ABCD"), "links": rows}),
        "geojson": json.dumps({"type": "FeatureCollection", "features": features}),
    }
    (tmp_path / "network").write_text(texts[suffix])
    G = fg.transport_graph(fg.read_network(tmp_path / "network"))
    assert G.nodes["B->A"]["link"] == {"line": "Red"}
    assert G.nodes["C->B"]["link"] == {"line": ["Red", "Blue"]}
    assert fg.station_groups(G, "line") == LINES


def test_lines_last_through_a_fit_and_a_file_and_group_the_totals(tmp_path):
    y = np.random.default_rng(0).poisson(20, (30, 4))
    model = fg.fit(fg.transport_graph(town(), [1, 2], flows="in"), y, max_iter=1, tol=0).model
    fg.save(model, tmp_path / "model.json")
    loaded = fg.load(tmp_path / "model.json")
    ahead = fg.forecast(loaded, y, 2)
    totals = ahead.totals(fg.station_groups(fg.prepare(loaded), "line"))
    np.testing.assert_allclose(totals.mean["Blue"], ahead.mean[LINES["Blue"]].sum(axis=1))


def test_no_attribute_of_a_link_changes_the_model_or_stops_it_being_saved(tmp_path):
    clashing = {"states": 9, "fixed": True, "tie": "x", "emission": 1.5, "origin": "Z", "pos": "up"}
    awkward = {"shape": object(), "km": np.float32(2), "gap": np.nan, "days": {"Sat", "Fri"}}
    G = fg.transport_graph(nx.Graph([("A", "B", clashing | awkward)]))
    fg.save(G, tmp_path / "model.json")
    segment = fg.load(tmp_path / "model.json").nodes["A->B"]
    assert segment.pop("link") == clashing | {"km": 2.0, "days": ["Fri", "Sat"]}
    assert segment == fg.transport_graph(nx.path_graph("AB")).nodes["A->B"]


def test_the_last_station_of_a_one_way_line_is_on_it():
    G = fg.transport_graph(town(nx.MultiDiGraph))
    assert fg.station_groups(G, "line") == LINES
    assert fg.station_groups(G, "line", "out")["Red"] == ["A:out", "B:out", "C:out"]


def test_what_cannot_be_grouped_is_named():
    network = town()
    network.add_edge("D", "E")
    G = fg.transport_graph(network, flows="out")
    with pytest.raises(fg.ModelError, match="Did you mean 'line'"):
        fg.station_groups(G, "lines")
    with pytest.raises(fg.ModelError, match=r"no flow 'in'\. It has 'out'"):
        fg.station_groups(G, "line")
    with pytest.warns(UserWarning, match="No group has 'E:out'"):
        fg.station_groups(G, "line", "out")


def test_spaces_do_not_split_a_line_and_letter_case_does_with_a_warning():
    network = town()
    network.edges["A", "B", 0]["line"] = " Red "
    assert fg.station_groups(fg.transport_graph(network), "line") == LINES
    network.edges["A", "B", 0]["line"] = "RED"
    with pytest.warns(UserWarning, match="both 'RED' and 'Red'"):
        fg.station_groups(fg.transport_graph(network), "line")
