"""A feed's ids are text, and are neither its codes nor its names."""

import itertools

import pytest

import fgfilter as fg

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

STOPS = "stop_id,stop_code,stop_name,parent_station\n"
ROTATED = "11,12,Ash,\n12,13,Elm,\n13,11,Oak,\n"


@pytest.fixture
def network(tmp_path):
    def network(stops, *trips, names="auto", **files):
        calls = [
            f"t{t},{stop},{n}\n" for t, trip in enumerate(trips) for n, stop in enumerate(trip)
        ]
        files["stops"] = STOPS + stops
        files["stop_times"] = "trip_id,stop_id,stop_sequence\n" + "".join(calls)
        for name, text in files.items():
            (tmp_path / f"{name}.txt").write_text(text)
        return fg.read_network(tmp_path, names)

    return network


@pytest.fixture
def read(tmp_path):
    def read(network, heading, counts, **options):
        rows = "".join(f"2024-05-06 08:00,{label},{n}\n" for label, n in counts.items())
        (tmp_path / "counts.csv").write_text(f"time,{heading},boardings\n{rows}")
        fg.save(fg.transport_graph(network, flows="in"), tmp_path / "model.json")
        G = fg.load(tmp_path / "model.json")
        return fg.read_counts(tmp_path / "counts.csv", G, **options).iloc[0].tolist()

    return read


def test_ids_that_look_like_one_number_are_different_stops(network, read):
    ids = ["007", "7", "1", "1.0", "2.0", "1e3", "1000", "NA", "na", "nan"]
    line = network("".join(f"{id_},,stop {id_},\n" for id_ in ids), ids)
    assert list(line.edges) == [(f"stop {a}", f"stop {b}") for a, b in itertools.pairwise(ids)]
    assert read(line, "stop_id", {id_: n for n, id_ in enumerate(ids)}) == list(range(10))


def test_references_that_were_exported_as_floats_find_their_ids(network, read):
    line = network("5,,Ash,\n6,,Ash north,5.0\n7,70,Elm,\n", ["6.0", "7"])
    assert list(line.edges) == [("Ash", "Elm")]
    assert read(line, "stop_id", {"6.0": 1, "7.0": 2}) == [1, 2]


def test_a_link_has_the_routes_that_run_on_it(network):
    trips = "route_id,trip_id\nred,t0\nblue,t1\n"
    with pytest.warns(UserWarning, match="'t2' has no route in trips.txt"):
        lines = network(ROTATED, ["11", "12", "13"], ["11", "12"], ["13", "11"], trips=trips)
    assert list(lines.edges(data="routes")) == [
        ("Ash", "Elm", ["blue", "red"]),
        ("Elm", "Oak", ["red"]),
        ("Oak", "Ash", []),
    ]


@pytest.mark.parametrize("names", ["auto", None, "stop_code"])
def test_the_heading_says_whether_ids_or_codes_are_meant(network, read, names):
    line = network(ROTATED, ["11", "12", "13"], names=names)
    counts = {"11": 1, "12": 2, "13": 3}
    assert read(line, "stop_id", counts) == [1, 2, 3]
    assert read(line, "stop_code", counts) == read(line, "Stop Code", counts) == [2, 3, 1]


def test_the_codes_of_platforms_are_added_up(network, read):
    line = network("S,,Ash,\nP,1,,S\nQ,2,,S\nE,3,Elm,\n", "PE", "EQ")
    assert read(line, "stop_code", {"1": 4, "2": 5, "3": 6}) == [9, 6]
    with pytest.raises(fg.FileFormatError, match=r"Line 3 .* 'E', which is no stop_code"):
        read(line, "stop_code", {"1": 4, "E": 6})
    assert read(line, "stop_code", {"1": 4, "E": 6}, rename={"E": "Elm"}) == [4, 6]


def test_a_shared_code_is_refused(network, read):
    with pytest.raises(fg.FileFormatError, match="'Ash', 'Elm' share"):
        read(network("A,1,Ash,\nE,1,Elm,\n", "AE"), "stop_code", {"1": 4})


def test_a_match_that_is_not_exact_is_announced(network, read):
    line = network("A,,Ash,\nE,,Elm,\n", "AE")
    with pytest.warns(UserWarning, match="the model has no stop codes"):
        assert read(line, "stop_code", {"A": 1, "E": 2}) == [1, 2]
    with pytest.warns(UserWarning, match="No stop has such an id"):
        assert read(line, "stop_id", {"a": 1, "E": 2}) == [1, 2]
    with pytest.warns(UserWarning, match="left out: 'a'"):
        assert read(line, "stop_id", {"A": 1, "a": 50, "E": 2}, unknown="ignore") == [1, 2]
