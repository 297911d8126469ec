import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import fgfilter as fg

PUBLISHED_AT = "github.com/LorenzoRimella/GraphFilter-GraphSmoother"


@pytest.fixture(scope="module")
def london():
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / "london.py"))


def test_both_models_predict_thursday_and_friday(london, data, tmp_path, capsys):
    london["main"](["--oyster", str(data / "london"), "--output", str(tmp_path)])
    printed = capsys.readouterr().out
    scores = {name: float(n) for name, n in re.findall(r"^  (.+?) +([\d.]+)$", printed, re.M)}
    assert scores["fgfilter, the paper's recipe"] <= 5.1
    assert scores["fgfilter, with a daily season"] <= 3.65
    assert scores["last value"] == pytest.approx(4.64, abs=0.005)
    assert scores["profile"] == pytest.approx(3.98, abs=0.04)
    assert {path.name for path in tmp_path.iterdir()} == {"forecast.png", "neighbourhood.png"}


def test_the_columns_get_the_right_stations(london, data):
    counts = london["read_oyster"](data / "london/YT_test.npy", ["Thu", "Fri"])
    assert counts.equals(fg.read_counts(data / "london/test.csv"))


def test_without_the_folder_it_says_where_the_files_are_published(london, capsys):
    with pytest.raises(SystemExit):
        london["main"]([])
    assert PUBLISHED_AT in capsys.readouterr().err


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: None, "Cannot read"),
        (lambda path: path.write_text("<!DOCTYPE html>"), "not a NumPy array"),
        (lambda path: np.save(path, np.zeros((3, 40))), r"\(3, 40\), not \(435, 40\)"),
        (lambda path: np.save(path, np.full((435, 40), np.nan)), "missing or infinite"),
    ],
)
def test_a_wrong_file_ends_with_the_cause_and_the_source(london, tmp_path, write, message):
    write(tmp_path / "YT_train.npy")
    with pytest.raises(SystemExit, match=f"{message}.*{PUBLISHED_AT}"):
        london["main"](["--oyster", str(tmp_path)])
