"""The flags that describe a file of counts."""

from pathlib import Path

import networkx as nx
import pandas as pd
import pytest

import fgfilter as fg


@pytest.fixture
def predicted(run):
    """Write a model, and return its predictions after 3 and 5 entries at Elm, 4 and 1 at Oak."""
    G = fg.transport_graph(nx.path_graph(["Elm", "Oak"]), 2, fg.Poisson(4.0), "in")
    fg.save(G, "model.json")
    y = pd.DataFrame({"Elm:in": [3, 5], "Oak:in": [4, 1]})
    return pytest.approx(fg.predict(G, y).mean.to_numpy())


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("3,5\n4,1\n", "--no-header --transpose"),
        ("t,Elm,a=b,Gate 2,Total\n1,3,1,4,7\n2,5,0,1,6\n", "--columns Elm 'Gate 2=Oak'"),
        ("t,Elm,a=b,Total\n1,3,4,7\n2,5,1,6\n", "--columns Elm= --columns a=b=Oak:in"),
        (
            "t,Elm,Oak\n2024-03-13 08:10,2,4\n2024-03-13 08:47,4,4\n2024-03-13 09:05,5,1\n",
            "--step 1h --duplicates mean",
        ),
        (
            "t,Elm,Oak\n2024-03-13 08:47,3,4\n2024-03-13 08:10,9,9\n2024-03-13 09:05,5,1\n",
            "--step 1h --duplicates last",
        ),
        ("t,Elm,Oak\n1,10,20\n2,13,24\n3,18,25\n", "--cumulative"),
        (
            "t,Elm,Oak,Quay\n1,3,4,1\n2,5,1,1\n2,-1,-9,1\n",
            "--missing -1 -9 --unknown ignore --duplicates sum",
        ),
        (
            "d,h,s,g,e\n"
            + "".join(
                f"2024-03-13,{hour},{station},a,{reading}\n"
                for station, values in {"Elm": (0, 3, 8), "Oak": (1, 5, 6)}.items()
                for hour, reading in enumerate(values)
            ),
            "--time d h --station s --entries e --cumulative g",
        ),
    ],
)
def test_flags_describe_the_file(run, predicted, text, flags):
    Path("c.csv").write_text(text)
    assert run(f"predict model.json c.csv {flags}").table.to_numpy() == predicted


def test_unmatched_names_are_written_for_rename(run, predicted):
    Path("c.csv").write_text('t,station,in\n1,=Elm,3\n1,"Oak, Rd",4\n2,=Elm,5\n2,"Oak, Rd",1\n')
    said = run("predict model.json c.csv").err
    assert "--rename" in said
    assert "--unmatched FILE" in said
    assert run("predict model.json c.csv --unmatched names.csv").status == 1
    lines = Path("names.csv").read_text("utf-8-sig").splitlines()
    assert lines[1:] == ["'=Elm,Elm", '"Oak, Rd",Oak']
    assert run("predict model.json c.csv --rename names.csv").table.to_numpy() == predicted
    again = run("predict model.json c.csv --rename names.csv --unmatched names.csv")
    assert "is an input" in again.err


def test_ignored_names_are_written_too(run, predicted):
    Path("c.csv").write_text("t,Elm,Oak,Quay\n1,3,4,1\n2,5,1,1\n")
    ending = run("predict model.json c.csv --unknown ignore --unmatched names.csv")
    assert ending.table.to_numpy() == predicted
    assert Path("names.csv").read_text("utf-8-sig").splitlines()[1:] == ["Quay,"]


def test_a_warning_that_explains_an_error_is_not_lost(run, town):
    Path("c.csv").write_text("t,Bank:in,Quay:in\n1,,1\n2,,1\n")
    said = run("fit net.graphml c.csv -o m.json --unknown ignore").err
    assert said.startswith("fgfilter: warning: ")
    assert "Quay" in said.splitlines()[0]
    assert said.splitlines()[-1].startswith("fgfilter: error: ")
