import networkx as nx
import numpy as np
import pandas as pd
import pytest

from examples.paper import london, london_model, london_tables, lstm
from examples.paper.london_data import CASES, hide, read_london, rmse
from examples.paper.report import Report


@pytest.fixture(scope="module")
def oyster(data):
    return read_london(data / "london")


@pytest.fixture(scope="module")
def learnt(oyster):
    return london_model.learn(oyster.network, [oyster.train.loc[1:]], iterations=3, starts=2)


def test_run_says_why_it_skips_without_the_variable(tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("FGFILTER_DATA", raising=False)
    london.run(Report(tmp_path))
    assert "set FGFILTER_DATA" in capsys.readouterr().out
    assert not list(tmp_path.iterdir())


def test_run_names_the_files_that_are_missing(tmp_path, monkeypatch, capsys):
    (tmp_path / "london").mkdir()
    (tmp_path / "london" / "train.csv").touch()
    monkeypatch.setenv("FGFILTER_DATA", str(tmp_path))
    london.run(Report(tmp_path / "out"))
    assert "lacks network.graphml, test.csv" in capsys.readouterr().out


def test_rmse_matches_rows_and_columns_by_label():
    counts = pd.DataFrame({"a": [100, 1, 2], "b": [100, 3, 4]})
    predicted = pd.DataFrame({"b": [3, 4], "a": [1, 8]}, index=[1, 2])
    assert rmse(predicted, counts) == 3


def test_coverage_of_a_gap_counts_only_the_hidden_rows():
    counts = pd.DataFrame({"a": np.zeros(290)})
    counts.loc[131:140] = 2
    ends = counts.loc[1:] * 0, counts.loc[1:] * 0 + 1
    table = london_tables.coverage({"method": dict.fromkeys(CASES, ends)}, counts)
    assert table.loc["method"].tolist() == pytest.approx([279 / 289, 30 / 40, 1])


def test_a_neighbourhood_holds_the_segments_that_leave_one_end_or_reach_the_other(oyster):
    degree = oyster.network.degree
    expected = [degree[a] + degree[b] - 1 for a, b in nx.DiGraph(oyster.network).edges]
    sizes = london_model.neighbourhood_sizes(oyster.network)
    assert np.repeat(sizes["variables"], sizes["segments"]).tolist() == sorted(expected)
    assert sizes["variables"].max() == 6
    assert set(sizes["factors"]) == {2}


def test_the_trace_is_that_of_the_kept_run(learnt):
    assert len(learnt.path) == 3
    first, last, kept = (
        model.nodes["Bank:in"]["emission"].rate
        for model in (learnt.path[0], learnt.path[-1], learnt.result.model)
    )
    assert first != last == kept


@pytest.mark.parametrize("case", CASES[1:], ids=lambda case: case.name)
def test_a_gap_changes_predictions_from_the_row_after_its_first(oyster, learnt, case):
    whole, gapped = (
        london_model.predict(learnt.result.model, counts).mean
        for counts in (oyster.test, hide(oyster.test, case.gap))
    )
    changed = (whole - gapped).abs().max(axis=1) > 1e-9
    assert changed.idxmax() == case.gap[0] + 1


def test_changes_move_only_their_own_stations(oyster, learnt):
    scenarios = london_model.forecast_changes(learnt.result.model, oyster.test)
    assert scenarios.closure.mean.index.tolist() == list(range(201, 290))
    table = london_tables.effects(scenarios)
    others = table["flow"] == "all others"
    assert (table.loc[others, "largest difference"] < 1e-9).all()
    signs = np.sign(table["with"] - table["without"])[~others]
    assert signs.tolist() == [-1] * 4 + [1] * 4


def test_run_without_torch_reports_all_but_the_lstm(data, tmp_path, monkeypatch, capsys):
    drawn = []

    class Unrendered(Report):
        def figure(self, name, figure):
            drawn.append(name.removeprefix("london_"))
            london.pictures.plt.close(figure)

    monkeypatch.setattr(lstm, "available", lambda: False)
    monkeypatch.setattr(london, "QUICK", london.Effort(2, 2, 0, 0))
    london.run(Unrendered(tmp_path, quick=True))
    assert "Skipping the LSTM" in capsys.readouterr().out
    bands = [f"graph_{case.name}" for case in CASES]
    assert drawn == ["map", "em_chains", "em_rates", *bands, "changes"]
    table = pd.read_csv(tmp_path / "london_table_3.csv", index_col="method")
    scores = table[[case.title for case in CASES]]
    assert scores.loc["Last value seen"].tolist() == pytest.approx([4.64, 4.98, 5.44], abs=0.005)
    assert scores.loc["Graph Filter, likeliest start"].is_monotonic_increasing
