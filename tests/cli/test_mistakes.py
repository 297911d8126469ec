import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

import fgfilter as fg
from fgfilter.cli.console import in_flags

FIT = "fit net.graphml counts.csv -o old.json"
FORECAST = "forecast model.json counts.csv --steps 2 -o old.csv"


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fit net.graphml counts.csv", "-o/--output"),
        ("fit absent.graphml counts.csv -o old.json", "absent.graphml"),
        ("fit counts.csv net.graphml -o old.json", "counts.csv looks like counts"),
        ("fit model.json counts.csv -o old.json", "looks like a saved model"),
        ("fit net.graphml counts.csv -o ./counts.csv", "is an input"),
        ("fit absent.graphml counts.csv -o nowhere/m.json", "no folder nowhere"),
        ("fit net.graphml counts.csv -o .", "not a folder"),
        (f"{FIT} --plot history.txt", "format of picture"),
        (f"{FIT} --season 7D", "two periods"),
        (f"{FIT} --season often", "'often'"),
        (f"{FIT} --states 1", "from 2"),
        (f"{FIT} --emission normal", "gaussian"),
        (f"{FIT} --seasn 3", "Did you mean '--season'"),
        (f"{FIT} --names colour", "colour"),
        (f"{FIT} --budget 1", "raise --budget"),
        ("predict net.graphml counts.csv", "not a saved fgfilter model"),
        ("predict model.json counts.csv -o model.json", "is an input"),
        ("predict model.json counts.csv -o out.xls", "End it in .csv, .xlsx, .parquet or .geojson"),
        ("predict model.json absent.csv -o out.geojson", "this model has no positions"),
        ("evaluate model.json counts.csv --start 9 -o out.geojson", "no place on a map"),
        ("diagnose model.json counts.csv --long", "add -o"),
        ("anomalies model.json counts.csv --rate 5", "between 0 and 1"),
        ("predict model.json counts.csv --level 95", "such as 0.95"),
        (f"{FORECAST} --close Bank Zurch", "Did you mean 'Zürich'"),
        (f"{FORECAST} --close Bank Mile End", "quotes"),
        (f"{FORECAST} --close Bank Zürich", "no segment between"),
        (f"{FORECAST} --factor Bank:in", "add --plot"),
        (f"{FORECAST} --plot a.png --factor Bank:inn", "Did you mean 'Bank:in'"),
        (f"{FORECAST} --plot a.png --map a.png", "two outputs"),
        (f"{FORECAST} --map a.png --row 7", "from 0 to 1"),
        (f"{FORECAST} --steps 0", "1 or more"),
        ("show net.graphml --around Bank -o a.png", "'Bank->Mile End'"),
        ("plan net.graphml --radius -1", "0 or more"),
    ],
)
def test_a_mistake_gives_one_line_and_changes_no_file(run, town, line, words):
    for name in ("old.json", "old.csv"):
        Path(name).write_text("old")
    before = files()
    status, out, err = run(f"{line} -q")
    assert (status in (1, 2), out) == (True, "")
    [message] = err.splitlines()
    assert message.startswith("fgfilter: error: ")
    assert words in message
    assert files() == before


def test_the_flag_that_an_error_names_settles_the_ambiguity(run, town):
    y = town[1].iloc[:3]
    y.set_axis(y.index.strftime("%d/%m/%Y %H:%M")).to_csv("british.csv")
    assert "--dayfirst" in run("predict model.json british.csv").err
    assert run("predict model.json british.csv --dayfirst").table.index[0].startswith("2024-03-01")


def test_columns_headed_by_station_alone_need_the_flow(run, town):
    town[1].filter(like=":out").rename(columns=lambda name: name[:-4]).to_csv("bare.csv")
    line = "fit net.graphml bare.csv -o m.json --max-iter 1 -q"
    assert "--flows out" in run(line).err
    assert run(f"{line} --flows out") == (0, "", "")


def test_a_clock_season_without_times_gets_the_commands_own_advice(run, town):
    town[1].reset_index(drop=True).to_csv("untimed.csv", index_label="t")
    assert run("fit net.graphml untimed.csv -o m.json --season 1D -q").err.endswith(
        "so every row needs a time: give the counts a column of dates and times. For rows without "
        "times, fit with a number of rows, such as --season 24.\n"
    )


def test_a_name_that_repeats_the_words_of_another_message_gets_no_wrong_advice(run, town):
    town[1].rename(columns={town[1].columns[0]: "could be any of"}).to_csv("odd.csv")
    said = run("fit net.graphml odd.csv -o m.json -q").err
    assert "'could be any of', which is not a factor" in said
    assert "--flows" not in said


@pytest.mark.parametrize(
    ("message", "rewritten"),
    [
        ("use radius=0, or raise `budget`.", "use --radius 0, or raise --budget."),
        ("Pass names=None or names='full name'.", "Pass --names none or --names 'full name'."),
        ("Station 'radius=0' in a/radius=1 has tie=2.", None),
    ],
)
def test_only_advice_is_rewritten_as_flags(message, rewritten):
    assert in_flags(message, {"radius", "budget", "names"}) == (rewritten or message)


def test_an_interrupted_fit_is_saved_beside_an_existing_model(run, town, monkeypatch):
    def interrupt(result):
        raise KeyboardInterrupt

    monkeypatch.setattr(fg, "fit", partial(fg.fit, callback=interrupt))
    before = Path("model.json").read_bytes()
    for name in ("model.interrupted.json", "model.interrupted-2.json"):
        ending = run("fit net.graphml counts.csv -o model.json")
        assert (ending.status, name in ending.err) == (130, True)
        assert fg.load(name).nodes["Bank:in"]["emission"].rate > 0
    assert Path("model.json").read_bytes() == before


def test_a_closed_pipe_ends_the_command_in_silence(town):
    reader, writer = os.pipe()
    os.close(reader)
    line = [sys.executable, "-m", "fgfilter", "predict", "model.json", "counts.csv", "-q"]
    ending = subprocess.run(line, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (ending.returncode, ending.stderr) == (141, b"")


def test_help_imports_no_scientific_library():
    line = [sys.executable, "-X", "importtime", "-m", "fgfilter", "fit", "--help"]
    ending = subprocess.run(line, capture_output=True, text=True, check=True)
    assert "--season" in ending.stdout
    assert "numpy" not in ending.stderr
    assert "networkx" not in ending.stderr
