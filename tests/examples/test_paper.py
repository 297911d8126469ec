"""The paper's experiments on simulated data."""

import pandas as pd
import pytest

import fgfilter as fg
from examples.paper import bias, estimation
from examples.paper.__main__ import main
from examples.paper.chain import chain, data_set, first_chains


def test_the_graph_smoothers_em_reproduces_table_2_with_its_bias():
    # The paper's data is not published, and estimates vary between data sets, so take a mean.
    fits = [
        fg.fit(
            estimation.random_start(10, seed),
            estimation.observations(10, seed),
            radius=1,
            method="graph",
            prior=0,
            max_iter=100,
        )
        for seed in range(10)
    ]
    mean = pd.DataFrame([estimation.parameters(fit.model) for fit in fits]).mean()
    assert mean["c"] == pytest.approx(1.765, abs=0.07)
    assert mean["variance"] == pytest.approx(4.651, abs=0.2)
    assert mean["p_11"] == pytest.approx(0.904, abs=0.04)


@pytest.mark.parametrize(
    ("method", "law"),
    [("exact", "exact joint law"), ("graph", "product of graph marginals, radius 1")],
)
def test_the_updates_that_explain_the_bias_are_those_of_fit(method, law):
    truth = chain(4, estimation.SCALE, estimation.VARIANCE)
    y = estimation.observations(4, seed=0)
    step = fg.fit(truth, y, radius=1, method=method, prior=0, max_iter=1)
    expected = estimation.parameters(step.model)[["c", "variance"]]
    assert list(bias.first_updates(4, data_sets=1).loc[law]) == pytest.approx(list(expected))


def test_the_first_columns_are_those_of_a_shorter_chain():
    assert list(first_chains(data_set(12, 3, 1), 5)) == list(data_set(5, 3, 1))


@pytest.mark.parametrize(
    ("experiment", "figures", "tables"),
    [
        ("graphs", "chain_graph", "chain_neighbourhoods"),
        ("speed", "speed", "speed_milliseconds speed_cost speed_methods"),
        (
            "accuracy",
            "ltv_by_chains ltv_by_chains_single ltv_by_radius",
            "ltv_by_chains ltv_by_radius",
        ),
        (
            "estimation",
            "em_3_emission em_3_dynamics em_10_emission em_10_dynamics",
            "table_1 table_2",
        ),
        ("bias", "", "bias bias_cause"),
    ],
    ids=lambda names: names.partition(" ")[0],
)
def test_a_quick_run_writes_its_figures_and_full_tables(experiment, figures, tables, tmp_path):
    main(["--quick", "--only", experiment, "--output", str(tmp_path)])
    assert {path.stem for path in tmp_path.glob("*.png")} == set(figures.split())
    assert {path.stem for path in tmp_path.glob("*.csv")} == set(tables.split())
    for path in tmp_path.glob("*.csv"):
        assert pd.read_csv(path).notna().all(axis=None), path.name


def test_an_output_folder_that_cannot_be_made_is_named(tmp_path, capsys):
    (tmp_path / "file").touch()
    with pytest.raises(SystemExit):
        main(["--only", "graphs", "--output", str(tmp_path / "file" / "paper")])
    assert "cannot make the folder" in capsys.readouterr().err
