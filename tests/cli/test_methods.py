from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import fgfilter as fg


@pytest.mark.parametrize(
    "line",
    [
        "smooth model.json counts.csv",
        "predict model.json counts.csv",
        "forecast model.json counts.csv --steps 2",
        "evaluate model.json counts.csv --start 30",
        "fit net.graphml counts.csv -o fitted.json --states 3 --max-iter 2",
    ],
)
def test_auto_says_what_it_chose_and_a_beam_takes_a_width(run, town, line):
    ending = run(f"{line} --method auto")
    assert ending.status == 0
    assert f"Chose {fg.smooth(*town, method='auto').method}\n" in ending.err
    assert run(f"{line} --method beam --width 50").status == 0
    assert "--width is that of a beam, so it needs --method beam" in run(f"{line} --width 5").err


def test_the_width_gives_the_numbers_that_it_does_in_python(run, town):
    table = run("smooth model.json counts.csv --method beam --width 3").table
    np.testing.assert_allclose(table, fg.smooth(*town, method="beam", width=3).mean())
    assert np.abs(table.to_numpy() - fg.smooth(*town, method="beam").mean()).max(axis=None) > 1e-3


def test_diagnose_prints_its_advice_as_flags_and_writes_a_table_and_a_map(run, town):
    ending = run("diagnose model.json counts.csv --radius 0 -o errors.csv --map errors.png")
    found = fg.diagnose(*town, radius=0)
    assert ending.out.startswith(f"Mean error of the marginals: {found.error:.2g}\n")
    assert "--method auto: error 0," in ending.out
    table = pd.read_csv("errors.csv", index_col="segment")
    np.testing.assert_allclose(table["error"], found.by_variable)
    assert Path("errors.png").read_bytes().startswith(b"\x89PNG")
    assert "Give -o a name" in run("diagnose model.json counts.csv -o -").err


def test_fit_says_beforehand_that_a_radius_will_be_slow(run, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    network = nx.circulant_graph(12, [1, 2, 3])
    nx.write_graphml(network, "net.graphml")
    G = fg.transport_graph(network, emission=fg.Poisson(4.0))
    fg.simulate(G, 5000, seed=0).observations.to_csv("counts.csv", index_label="time")
    monkeypatch.setattr(fg, "fit", interrupt)
    line = "fit net.graphml counts.csv -o model.json"
    ratio = fg.plan(G, 1).cost / fg.plan(G, 0).cost
    assert f"radius 1 needs {ratio:,.0f} times the arithmetic of --radius 0" in run(line).err
    assert "may take long" not in run(f"{line} --radius 0").err
