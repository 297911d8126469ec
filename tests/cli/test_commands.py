from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from numpy.testing import assert_array_equal

import fgfilter as fg
from fgfilter.cli.tables import cell
from fgfilter.methods.catalogue import METHODS


def assert_saved(path, G):
    fg.save(G, "python.json")
    assert Path(path).read_bytes() == Path("python.json").read_bytes()


def assert_drawn(*paths):
    for path in paths:
        assert imread(path).std() > 0.02


@pytest.mark.parametrize(
    ("flags", "shape", "settings"),
    [
        ("", {}, {}),
        (
            "--states 3 --emission NegativeBinomial --season 1D --radius 0 --method graph "
            "--max-iter 3 --restarts 2 --seed 5 --prior 2 --tol 0 --workers 1",
            {"states": 3, "emission": fg.NegativeBinomial()},
            {"season": "1D", "radius": 0, "method": "graph", "max_iter": 3}
            | {"restarts": 2, "seed": 5, "prior": 2, "tol": 0},
        ),
    ],
)
def test_fit_saves_the_model_that_python_fits(run, town, flags, shape, settings):
    ending = run(f"fit net.graphml counts.csv -o fitted.json {flags}")
    assert (ending.status, ending.out) == (0, "")
    assert ("--radius 0" in ending.err) == ("radius" in settings)
    G = fg.transport_graph(fg.read_network("net.graphml"), **shape)
    assert_saved("fitted.json", fg.fit(G, town[1], **settings).model)


def test_fit_models_the_flows_it_has_and_names_the_stations_without_counts(run, town):
    town[1][["Bank:in", "Mile End:in", "=Bow:in"]].to_csv("entries.csv")
    ending = run("fit net.graphml entries.csv -o fitted.json --max-iter 2 --tol 0 --quiet")
    [line] = ending.err.splitlines()
    assert line.startswith("fgfilter: warning: 1 station has no counts")
    assert "'Zürich'" in line
    assert {flow for _, flow in fg.load("fitted.json").nodes(data="flow")} == {None, "in"}


def test_predict_writes_every_digit_and_intervals_on_request(run, town):
    expected = fg.predict(*town)
    table = run("predict model.json counts.csv").table
    assert_array_equal(table, expected.mean)
    assert list(pd.to_datetime(table.index)) == list(town[1].index)
    assert list(table)[:4] == ["Bank:in", "Mile End:in", "'=Bow:in", "Zürich:in"]
    table = run("predict model.json counts.csv --level 0.8").table
    for end, bound in zip(("lower", "upper"), expected.interval(0.8), strict=True):
        assert_array_equal(table[f"Bank:out {end}"], bound["Bank:out"])


def test_forecast_writes_and_draws_totals(run, town):
    G, y = town
    flags = "--group all *:IN --group two bank:in Bank:out --every 2 --level 0.9 --plot totals.png"
    table = run(f"forecast model.json counts.csv --steps 4 {flags} --factor two").table
    groups = {"all": [name for name in y if name.endswith(":in")], "two": ["Bank:in", "Bank:out"]}
    totals = fg.forecast(G, y, 4).totals(groups, 2)
    assert_array_equal(table[["all", "two"]], totals.mean)
    assert_array_equal(table[["all upper", "two upper"]], totals.interval(0.9)[1])
    assert_drawn("totals.png")
    assert "No factor matches" in run("forecast model.json counts.csv --steps 4 --group a x*").err


def test_forecast_applies_every_change(run, town):
    G, y = town
    H = fg.close_segment(fg.add_segment(G, "Bank", "Zürich"), "Bank", "Mile End")
    H = fg.close_segment(H, "=Bow", "Zürich")
    changes = "--close bank 'Mile End' --add Bank Zürich --close =Bow Zürich"
    table = run(f"forecast model.json counts.csv --steps 3 --radius 0 {changes}").table
    assert_array_equal(table, fg.forecast(G, y, 3, radius=0, scenario=H).mean)
    assert table.index[0] == "2024-03-04 00:00:00"


@pytest.mark.parametrize(
    ("command", "method"),
    [*(("smooth", m.name) for m in METHODS), *(("predict", m.name) for m in METHODS if m.filters)],
)
def test_every_method_of_the_library_is_offered(run, town, command, method):
    result = getattr(fg, command)(*town, method=method)
    expected = result.mean() if command == "smooth" else result.mean
    assert_array_equal(run(f"{command} model.json counts.csv --method {method}").table, expected)


def test_a_file_holds_what_standard_output_would(run, town):
    assert run("smooth model.json counts.csv -q -o out.csv") == (0, "", "")
    assert Path("out.csv").read_text("utf-8") == run("smooth model.json counts.csv").out
    assert_array_equal(run("smooth model.json counts.csv -o -").table, fg.smooth(*town).mean())


def test_plan_prints_the_librarys_plan(run, town):
    G = fg.transport_graph(fg.read_network("net.graphml"))
    assert run("plan net.graphml --radius 2").out == f"{fg.plan(G, 2)}\n"


@pytest.mark.parametrize(
    "line",
    [
        "fit net.graphml counts.csv -o m.json --max-iter 2 --plot a.png",
        "predict model.json counts.csv --plot a.png --factor Bank:in --factor Bank:out",
        "forecast model.json counts.csv --steps 2 --map a.png --row 2024-03-04",
        "smooth model.json counts.csv --plot a.png --segment 'bank -> mile end'",
        "show net.graphml --around 'Bank->Mile End' --radius 0 -o a.png",
        "show net.graphml -o a.png",
        "predict model.json counts.csv --map a.png --row busiest",
        "smooth model.json counts.csv --plot a.png --window 12",
    ],
)
def test_pictures_are_drawn(run, town, line):
    assert run(line).status == 0
    assert_drawn("a.png")


def test_a_model_made_in_python_is_forecast_with_its_numbers_as_names(run):
    G = fg.transport_graph(nx.path_graph(3), 2, fg.Gaussian(-2.0, 1.0))
    fg.save(G, "model.json")
    y = fg.simulate(G, 3, seed=0).observations.set_axis(["@a", "-b", "c"]).rename_axis("time")
    y.to_csv("y.csv")
    table = run("forecast model.json y.csv --steps 1 --close 0 1").table
    assert_array_equal(table, fg.forecast(G, y, 1, scenario=fg.close_segment(G, 0, 1)).mean)
    assert table.min().min() < 0
    assert list(run("predict model.json y.csv").table.index) == ["'@a", "'-b", "c"]


@pytest.mark.parametrize(
    ("name", "field"),
    [("+1", "'+1"), ("-1+1", "'-1+1"), ("-1.5", "-1.5"), ("\tx", '"\'\tx"'), ("\rx", '"\'\rx"')],
)
def test_no_name_becomes_a_formula(name, field):
    assert cell(name) == field


@pytest.mark.parametrize(
    ("city", "train", "test", "flows", "season"),
    [
        ("london", "train.csv", "test.csv", ("in", "out"), 145),
        ("montevideo", "boardings.csv", "boardings.csv", ("in",), "7D"),
    ],
)
def test_real_files_become_a_model_a_forecast_and_pictures(
    folder, run, city, train, test, flows, season
):
    network, train, test = (folder / city / name for name in ("network.graphml", train, test))
    ending = run(f"fit '{network}' '{train}' -o model.json --season {season} --max-iter 2 -q")
    assert ending[:2] == (0, "")
    # With entries alone, a stop that three links leave is the only factor that sees them.
    lines = [line for line in ending[2].splitlines() if "still climbing" not in line]
    warned = ["seen through it alone" in line for line in lines]
    assert warned == ([True] if flows == ("in",) else [])
    G = fg.transport_graph(fg.read_network(network), flows=flows)
    G = fg.fit(G, fg.read_counts(train, G), season=season, max_iter=2).model
    assert_saved("model.json", G)
    table = run(f"forecast model.json '{test}' --steps 6 --plot a.png --map b.png").table
    assert np.array_equal(table, fg.forecast(G, fg.read_counts(test, G), 6).mean)
    assert_drawn("a.png", "b.png")


@pytest.fixture(scope="session")
def folder(data):
    """The real data's folder, found before a test leaves the working directory."""
    return data.resolve()
