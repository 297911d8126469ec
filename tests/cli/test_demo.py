import networkx as nx
import numpy as np
from matplotlib.image import imread

import fgfilter as fg
from fgfilter.cli.demo import demo
from fgfilter.cli.main import main
from fgfilter.cli.simulated import simulated_counts
from fgfilter.cli.study import MODEL, london_network


def test_the_demo_learns_says_it_is_simulated_and_writes_pictures_and_a_report(tmp_path, capsys):
    scores = demo(tmp_path / "new" / "folder")
    printed = capsys.readouterr().out
    assert scores[MODEL] < min(scores["last value"], scores["last period"], scores["profile"])
    assert "Simulated" in printed
    assert all(f"{score:.3f}" in printed for score in scores.values())
    for name in ("forecast.png", "neighbourhood.png"):
        assert imread(tmp_path / "new" / "folder" / name).std() > 0.02
    page = (tmp_path / "new" / "folder" / "report.html").read_text(encoding="utf-8")
    assert "not real passenger data" in page
    assert "report.html" in printed.splitlines()[-1]


def test_bad_arguments_end_with_a_message(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["demo", "--output", str(tmp_path / "file")]) == 1
    assert "Cannot make the output folder" in capsys.readouterr().err
    assert main(["demo", "--output", str(tmp_path), "--seed", "-1"]) == 2
    assert "--seed: must be" in capsys.readouterr().err


def test_simulated_commuters_go_to_work_in_the_morning_and_home_in_the_evening():
    counts = simulated_counts(london_network(), days=3, seed=1)
    hourly = counts.groupby(np.arange(len(counts)) // 6 % 24).mean()
    assert hourly["Bank:out"].idxmax() == 8
    assert hourly["Bank:in"].idxmax() in (17, 18)
    assert hourly["Bow Road:in"].idxmax() in (7, 8)
    assert hourly.loc[3].sum() < 0.02 * hourly.loc[8].sum()


def test_the_seed_fixes_the_counts():
    first, again, other = (simulated_counts(london_network(), 1, seed) for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_the_bundled_network_is_the_papers(data):
    bundled, real = london_network(), fg.read_network(data / "london/network.graphml")
    assert nx.utils.edges_equal(bundled.edges, real.edges)
    assert dict(bundled.nodes(data="pos")) == dict(real.nodes(data="pos"))
