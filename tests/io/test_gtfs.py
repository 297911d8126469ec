"""Networks from GTFS feeds."""

import zipfile

import pytest

import fgfilter as fg
from fgfilter.io.networks import gtfs

FEED = {
    "stops.txt": """stop_id,stop_name,stop_lat,stop_lon,location_type,parent_station
O,Opéra,48.87,2.33,1,
O1,Opéra quai 1,48.871,2.331,0,O
O2,Opéra quai 2,48.872,2.332,0,O
O2a,,,,4,O2
007,"Gare, Nord",48.88,2.35,,
M1,Mairie,48.85,2.35,,
M2,Mairie,0,0,,
X,Unserved,48.8,2.3,,
""",
    "routes.txt": """route_id,route_short_name,route_long_name,route_type
r1,1,Ligne 1,1
r2,,Navette,704
""",
    "trips.txt": "route_id,trip_id\nr1,a\nr2,b\n",
    "stop_times.txt": """trip_id,stop_id,stop_sequence
a,M1,10
b,O2a,1
a,007,2
b,M2,7
a,O1,9
b,O1,0
b,,3
""",
}
METRO = {("Gare, Nord", "Opéra"), ("Opéra", "Mairie [M1]")}
BUS = {("Opéra", "Mairie [M2]")}


@pytest.fixture
def pack(tmp_path):
    def pack(files=FEED, encoding="utf-8", method=zipfile.ZIP_DEFLATED):
        with zipfile.ZipFile(tmp_path / "feed.zip", "w", method) as archive:
            for name, text in files.items():
                archive.writestr(name, text.encode(encoding))
        return tmp_path / "feed.zip"

    return pack


def changed(name, old, new):
    assert old in FEED[name]
    return {**FEED, name: FEED[name].replace(old, new)}


def inside(folder, files=FEED):
    return {folder + name: text for name, text in files.items()}


def test_served_stops_merge_into_their_stations_and_link_in_sequence(pack):
    network = fg.read_network(pack())
    assert list(network) == ["Opéra", "Gare, Nord", "Mairie [M1]", "Mairie [M2]"]
    assert set(network.edges) == METRO | BUS
    assert network.graph == {"geographic": True}
    assert network.nodes["Opéra"] == {
        "ids": ["O", "O1", "O2", "O2a"],
        "name": "Opéra",
        "pos": (2.33, 48.87),
        "routes": ["1", "Navette"],
    }
    assert network.nodes["Mairie [M2]"] == {"ids": ["M2"], "name": "Mairie", "routes": ["Navette"]}
    assert network.edges["Gare, Nord", "Opéra"] == {"routes": ["1"]}
    assert list(fg.read_network(pack(), None)) == ["O", "007", "M1", "M2"]


def test_factors_carry_the_other_spellings_through_a_saved_model(pack, tmp_path):
    fg.save(fg.transport_graph(fg.read_network(pack())), tmp_path / "model.json")
    aliases = fg.load(tmp_path / "model.json").nodes(data="aliases")
    assert aliases["Opéra:in"] == aliases["Opéra:out"] == ["O", "O1", "O2", "O2a"]
    assert aliases["Mairie [M1]:in"] == ["M1", "Mairie"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "latin-1", "utf-16"])
@pytest.mark.parametrize("folder", ["", "gtfs/2024/", "gtfs\\"])
def test_encodings_and_nested_folders(pack, folder, encoding):
    files = inside(folder) | inside("__MACOSX/._", dict.fromkeys(FEED, "\0"))
    assert set(fg.read_network(pack(files, encoding)).edges) == METRO | BUS


def test_a_named_encoding_serves_only_what_is_not_utf8(pack):
    files = changed("stops.txt", "Opéra", "Łódź")
    for encoding in ("cp1250", "utf-8"):
        assert "Łódź" in fg.read_network(pack(files, encoding), encoding="cp1250")
    with pytest.warns(UserWarning, match=r"stops\.txt: it is not UTF-8.*cp1251"):
        fg.read_network(pack(changed("stops.txt", "Opéra", "Опера"), "cp1251"))


def test_a_folder_with_only_stops_and_their_times(tmp_path):
    (tmp_path / "inner").mkdir()
    for name in ("stops.txt", "stop_times.txt"):
        (tmp_path / "inner" / name.upper()).write_text(FEED[name], encoding="utf-8")
    assert set(fg.read_network(tmp_path).edges) == METRO | BUS
    with pytest.raises(fg.FileFormatError, match=r"needs routes\.txt and trips\.txt"):
        fg.read_network(tmp_path, modes="bus")


@pytest.mark.parametrize(
    ("options", "ids"),
    [
        *(({"routes": route}, {"O", "007", "M1"}) for route in ("r1", 1, "ligne 1")),
        *(({"modes": mode}, {"O", "M2"}) for mode in ("Bus", 3, "704")),
        ({"modes": ["metro", "bus"], "routes": ["Navette"]}, {"O", "M2"}),
    ],
)
def test_routes_and_modes_pick_trips(pack, options, ids):
    assert set(fg.read_network(pack(), None, **options)) == ids


def test_one_of_several_feeds(pack):
    path = pack(inside("bus/") | inside("rail/", changed("stops.txt", "Opéra", "Zoo")))
    with pytest.raises(fg.FileFormatError, match=r"2 feeds\. Pass graph=.*'bus', 'rail'"):
        fg.read_network(path)
    assert "Zoo" in fg.read_network(path, graph="rail")
    assert "Opéra" in fg.read_network(path, graph=0)


@pytest.mark.parametrize(
    ("files", "doubt", "link"),
    [
        (changed("stop_times.txt", "b,M2", "b,Q"), "line 5: stop 'Q' is not in", ("O", "Q")),
        (changed("stops.txt", "2.35,,\nM1", "2.35,,Z\nM1"), "'Z' is not listed", ("007", "O")),
        (changed("stop_times.txt", "007,2", "007,9"), "one stop_sequence", ("007", "O")),
    ],
)
def test_a_feed_that_bends_the_rules_is_read_with_a_warning(pack, files, doubt, link):
    with pytest.warns(UserWarning, match=doubt):
        assert link in fg.read_network(pack(files), None).edges


@pytest.mark.parametrize(
    ("files", "options", "cause"),
    [
        (FEED, {"routes": "Navete"}, "no route 'Navete'. Did you mean 'Navette'"),
        (FEED, {"routes": []}, "must name one or more"),
        (FEED, {"modes": "tram"}, "Its modes are 'bus', 'subway'"),
        (FEED, {"modes": "bus", "routes": "1"}, "no trip of the chosen"),
        (FEED, {"names": "stop_nme"}, "Did you mean 'stop_name'"),
        (FEED, {"stations": "stops.csv"}, "`stations` does not apply"),
        (FEED, {"encoding": "klingon"}, "'klingon' is unknown"),
        ({"bus.zip": ""}, {}, "Take out the feed that you want: 'bus.zip'"),
        ({"stops.txt": ""}, {}, "without the stops.txt and stop_times.txt"),
        ({**FEED, "stops.txt": ""}, {}, "stops.txt: the file is empty"),
        (changed("stop_times.txt", "stop_sequence", "n"), {}, "no column 'stop_sequence'"),
        (changed("stop_times.txt", "007,2", "007,x"), {}, "times.txt, line 4: .*'x' is not a"),
        (changed("stops.txt", "2.33,1,", "2.33,1,O1"), {}, "run in a circle"),
        (changed("stops.txt", "X,", "M1,"), {}, "line 9: a different station on line 7"),
    ],
)
def test_a_refusal_names_the_cause(pack, files, options, cause):
    with pytest.raises(fg.FileFormatError, match=cause):
        fg.read_network(pack(files), **options)


def test_a_damaged_member_is_named(pack):
    path = pack(method=zipfile.ZIP_STORED)
    path.write_bytes(path.read_bytes().replace(b"Mairie", b"Mairiz"))
    with pytest.raises(fg.FileFormatError, match=r"stops\.txt: it is damaged"):
        fg.read_network(path)


def test_unpacking_is_bounded(pack, tmp_path, monkeypatch):
    with pytest.raises(fg.FileFormatError, match="not packed with deflate"):
        fg.read_network(pack(method=zipfile.ZIP_BZIP2))
    monkeypatch.setattr(gtfs, "MAX_BYTES", 200)
    with zipfile.ZipFile(pack()) as archive:
        archive.extractall(tmp_path / "feed")
    for path in (pack(), tmp_path / "feed"):
        with pytest.raises(fg.FileFormatError, match=r"stops\.txt: .* limit of 200 bytes"):
            fg.read_network(path)


@pytest.mark.parametrize(
    ("name", "stations", "links"),
    [("cairns.zip", 416, 495), ("caltrain", 64, 128), ("ride_sample.zip", 4, 6)],
)
def test_published_feeds(real_file, name, stations, links):
    network = fg.read_network(real_file(f"gtfs/{name}"))
    assert (len(network), network.size()) == (stations, links)
    assert all("pos" in own and own["routes"] for own in network.nodes.values())


@pytest.mark.filterwarnings("error::UserWarning")
def test_counts_name_a_station_by_id_platform_or_name(pack, tmp_path):
    G = fg.transport_graph(fg.read_network(pack()), flows="in")
    path = tmp_path / "counts.csv"
    path.write_text('t,stop,in\n1,O1,2\n1,O2,3\n1,"gare, nord",7\n1,M1,11\n1,M2,13\n')
    assert fg.read_counts(path, G).iloc[0].tolist() == [5, 7, 11, 13]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("text", ["t,stop,in\n1,Elm,2\n1,Oak,3\n", "t,Elm in,Oak in\n1,2,3\n"])
def test_stops_of_one_name_merge_on_request(pack, tmp_path, text):
    stops = "stop_id,stop_name,stop_lon,stop_lat\n1,Elm,2,48\n2,Elm,2.002,48\n3,Oak,3,48\n"
    calls = "trip_id,stop_id,stop_sequence\na,1,1\na,3,2\nb,3,1\nb,2,2\nb,1,3\n"
    feed = pack({"stops.txt": stops, "stop_times.txt": calls})
    (path := tmp_path / "counts.csv").write_text(text)
    with pytest.raises(fg.FileFormatError, match=r"'Elm \[1\]', 'Elm \[2\]'.*names='stop_name'"):
        fg.read_counts(path, fg.transport_graph(fg.read_network(feed), flows="in"))

    network = fg.read_network(feed, "stop_name")
    assert set(network.edges) == {("Elm", "Oak"), ("Oak", "Elm")}
    assert network.nodes["Elm"]["ids"] == ["1", "2"]
    assert network.nodes["Elm"]["pos"] == pytest.approx((2.001, 48))
    assert fg.read_counts(path, fg.transport_graph(network, flows="in")).values.tolist() == [[2, 3]]


def test_merging_distant_stops_is_announced(pack):
    stops = FEED["stops.txt"].replace("M2,Mairie,0,0", "M2,Mairie,48.95,2.35")
    with pytest.warns(UserWarning, match=r"'Mairie' are merged, though 11\.1 km apart"):
        assert "Mairie" in fg.read_network(pack(FEED | {"stops.txt": stops}), "stop_name")
