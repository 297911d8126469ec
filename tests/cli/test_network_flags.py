"""The command reads feeds and tables of links."""

from pathlib import Path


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
