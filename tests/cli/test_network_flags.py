"""The command reads feeds, tables of links and JSON."""

import json
from pathlib import Path

import pytest


def test_routes_and_modes(run):
    Path("feed").mkdir()
    for name, text in {
        "stops": "stop_id,stop_name\n1,Bank\n2,Bow\n3,Zoo\n",
        "routes": "route_id,route_type\nred,1\nblue,3\n",
        "trips": "route_id,trip_id\nred,a\nblue,b\n",
        "stop_times": "trip_id,stop_id,stop_sequence\na,1,1\na,2,2\nb,1,1\nb,3,2\nb,2,3\n",
    }.items():
        Path(f"feed/{name}.txt").write_text(text)
    assert "3 stations and 3 links" in run("plan feed --routes red blue").err
    assert "2 stations and 1 link" in run("plan feed --modes subway").err
    assert "--stations does not apply" in run("plan feed --stations stops.csv").err


def test_a_table_of_stations_is_an_input(run):
    Path("links.csv").write_text("from,to\n1,2\n")
    Path("stations.svg").write_text("id,name\n1,Bank\n2,Łódź\n", encoding="cp1250")
    line = "show links.csv --stations stations.svg --encoding cp1250 --around 'Bank->Łódź' -o"
    assert run(f"{line} map.png").status == 0
    assert "is an input" in run(f"{line} stations.svg").err


PLACES = {"007": [0.0, 51.0], "Bow": [0.01, 51.0], "Zoo": [0.02, 51.01]}
LINKS = [("007", "Bow", "Red"), ("Bow", "Zoo", "Blue")]


def write_geojson(path, miss=0.0):
    """Write the stations, and lines that end `miss` degrees north of them."""

    def feature(kind, coordinates, **properties):
        geometry = {"type": kind, "coordinates": coordinates}
        return {"type": "Feature", "geometry": geometry, "properties": properties}

    features = [feature("Point", place, name=name) for name, place in PLACES.items()]
    for *ends, line in LINKS:
        points = [[PLACES[end][0], PLACES[end][1] + miss] for end in ends]
        features.append(feature("LineString", points, line=line))
    Path(path).write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def write_node_link(path):
    nodes = [{"id": name, "lon": lon, "lat": lat} for name, (lon, lat) in PLACES.items()]
    links = [{"source": a, "target": b, "line": line} for a, b, line in LINKS]
    Path(path).write_text(json.dumps({"directed": False, "nodes": nodes, "links": links}))


@pytest.mark.parametrize(
    ("path", "write"), [("net.geojson", write_geojson), ("net.json", write_node_link)]
)
def test_a_json_network_leads_to_a_map_of_totals_by_line(run, path, write):
    write(path)
    Path("c.csv").write_text("t,007,Bow,Zoo\n1,3,14,25\n2,5,11,22\n3,4,12,29\n")
    assert run(f"fit {path} c.csv --flows in -o m.json --max-iter 1").status == 0
    line = "forecast m.json c.csv --steps 1"
    each = run(line).table.iloc[0]
    assert run(f"{line} --group-by line --long -o lines.geojson").status == 0
    features = json.loads(Path("lines.geojson").read_text())["features"]
    for feature, (a, b, name) in zip(features, LINKS, strict=True):
        assert feature["properties"]["group"] == f"{name}:in"
        assert feature["properties"]["mean"] == pytest.approx(each[f"{a}:in"] + each[f"{b}:in"])
        assert feature["geometry"]["coordinates"] == [PLACES[a], PLACES[b]]
    assert "Did you mean 'line'" in run(f"{line} --group-by lines").err


def test_snap_joins_lines_to_stations_that_they_miss(run):
    write_geojson("net.geojson", miss=0.0001)
    assert "3 stations and 2 links" not in run("plan net.geojson").err
    assert "3 stations and 2 links" in run("plan net.geojson --snap 20").err


def test_warnings_that_an_answer_rests_on_nothing_reach_a_quiet_terminal(run, town):
    y = town[1]
    line = "forecast model.json counts.csv --steps 1 -q"
    assert "rerouted" in run(f"{line} --close Bank 'Mile End'").err
    y.assign(**{"Bank:in": None}).to_csv("counts.csv")
    [warning] = run(line).err.splitlines()
    assert warning.startswith("fgfilter: warning: ")
    assert "'Bank:in'" in warning
