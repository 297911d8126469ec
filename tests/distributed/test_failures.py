import os
import socket
import subprocess
import sys
import time
from contextlib import nullcontext

import dask.array as da
import networkx as nx
import numpy as np
import pytest

import fgfilter as fg
from fgfilter.api import preamble
from fgfilter.cli import scheduler
from fgfilter.cli.main import main
from fgfilter.distributed import cuts
from fgfilter.graphs.model import read_model
from fgfilter.methods.catalogue import make_engine
from tests import models


def counting_chain():
    G = fg.edge_factors(nx.path_graph(60), fg.Poisson(2.0), states=2, transition=[[0.5, 0.5]] * 2)
    for v in (10, 11, 29, 30, 50, 51):
        G.nodes[v]["transition"] = [[1, 0], [1, 0]]
    return G, np.zeros((12, 59))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "faults",
    [
        {(7, 50): 1, (9, 10): 1},
        {(4, 29): 3, (4, 50): 1},
        {(2, 10): 1, (8, 40): -1, (9, 3): 0.5},
        {(1, 5): -1, (10, 44): np.inf},
    ],
)
def test_an_error_is_the_one_that_one_machine_raises(client, steps, faults, lazy):
    steps(3)
    G, y = counting_chain()
    for cell, value in faults.items():
        y[cell] = value
    for function in (fg.smooth, fg.fit):
        with pytest.raises(fg.ObservationError) as local:
            function(G, y)
        with pytest.raises(local.type) as remote:
            function(G, da.from_array(y, 5) if lazy else y, client=client, shards=3)
        assert str(remote.value) == str(local.value)
        for name in ("row", "factors"):
            assert getattr(remote.value, name, None) == getattr(local.value, name, None)


def test_a_graph_with_no_good_cut_says_so_and_is_not_sharded(client):
    G = models.on_edges(nx.complete_graph(7), seed=0)
    y = models.observe(G, 5)
    with pytest.warns(match="no good cut") as caught:
        posterior = fg.smooth(G, y, client=client)
    assert caught[0].filename == __file__
    np.testing.assert_allclose(posterior.marginals, fg.smooth(G, y).marginals, atol=1e-12)


def test_costlier_exchanges_are_made_less_often(monkeypatch):
    engine, chosen = (
        make_engine(read_model(models.paper_chain(2000)), 1, None, "graph", 1e9, 1),
        [],
    )
    for cost in (1e3, 1e5):
        monkeypatch.setattr(cuts, "EXCHANGE", cost)
        found = cuts.cut(engine, 2, 5000)
        assert [len(halo) for halo in found.halos] == [2 * found.steps] * 2
        chosen.append(found.steps)
    assert chosen[1] == pytest.approx(10 * chosen[0], rel=0.25)


def tasks_left(client):
    for _ in range(200):
        if not (count := client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))):
            break
        time.sleep(0.05)
    return count


def at_first_progress(monkeypatch, action):
    """Act once, while the run has begun and has not ended."""
    pending = [action]
    bar = nullcontext(lambda done: pending and pending.pop()())
    monkeypatch.setattr(preamble, "progress_bar", lambda *arguments: bar)
    return pending


def interrupt(*_):
    raise KeyboardInterrupt


def test_an_interrupted_call_leaves_nothing_on_the_cluster(client, steps, monkeypatch):
    steps(1)
    G, y = counting_chain()
    at_first_progress(monkeypatch, interrupt)
    with pytest.raises(KeyboardInterrupt) as held:
        fg.smooth(G, da.from_array(np.tile(y, (10, 1))), client=client)
    with pytest.warns(match="interrupted"):
        result = fg.fit(G, y, client=client, restarts=3, callback=interrupt)
    assert held.traceback
    assert result.stop_reason == "interrupted"
    assert tasks_left(client) == 0


def test_killing_a_worker_in_mid_run_changes_nothing(client, steps, monkeypatch):
    steps(2)
    G = models.paper_chain(60)
    y = models.observe(G, 40, missing=0.1)
    expected, before = (
        fg.smooth(G, y, method="refined").marginals,
        set(client.run(os.getpid).values()),
    )
    pending = at_first_progress(monkeypatch, lambda: os.kill(min(before), 9))
    posterior = fg.smooth(G, y, method="refined", client=client)
    assert not pending
    np.testing.assert_allclose(posterior.marginals, expected, rtol=0, atol=1e-10)
    client.wait_for_workers(2, timeout=60)
    assert min(before) not in client.run(os.getpid).values()


def test_the_progress_bar_runs_to_its_end(client, steps, capsys):
    steps(5)
    fg.smooth(*counting_chain(), client=client, progress=True)
    assert "24/24" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "named"),
    [({"client": "somewhere"}, "Client"), ({"shards": 2}, "needs a `client`")],
)
def test_a_wrong_argument_is_named(arguments, named):
    with pytest.raises(fg.ModelError, match=named):
        fg.smooth(*counting_chain(), **arguments)


@pytest.fixture
def files(tmp_path):
    network = nx.path_graph([f"s{i}" for i in range(30)])
    nx.write_graphml(network, tmp_path / "line.graphml")
    G = fg.transport_graph(network, emission=fg.Poisson(3.0))
    fg.simulate(G, 20, seed=0).observations.to_csv(tmp_path / "counts.csv", index_label="row")
    return [str(tmp_path / name) for name in ("line.graphml", "counts.csv", "model.json")]


def test_the_command_runs_on_a_scheduler(client, files, capsys):
    network, counts, model = files
    tables = []
    for flags in ([], ["--scheduler", client.scheduler.address]):
        assert main(["fit", network, counts, "-o", model, "--max-iter", "2", *flags]) == 0
        assert main(["smooth", model, counts, *flags]) == 0
        tables.append(np.loadtxt(capsys.readouterr().out.splitlines()[1:], delimiter=","))
    np.testing.assert_allclose(*tables, rtol=0, atol=1e-10)


def test_a_scheduler_that_is_not_there_is_explained(files, capsys, monkeypatch):
    monkeypatch.setattr(scheduler, "_TIMEOUT", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert main(["fit", *files[:2], "-o", files[2], "--scheduler", address]) == 1
    assert "Cannot reach a Dask scheduler" in capsys.readouterr().err


def test_without_dask_the_package_works_and_the_flag_says_what_to_install(files):
    program = (
        "import sys; sys.modules.update(dask=None, distributed=None, cloudpickle=None)\n"
        "from fgfilter.cli.main import main\n"
        "print(main(sys.argv[1:]), main([*sys.argv[1:], '--scheduler', 'unused']))"
    )
    command = [sys.executable, "-c", program, "fit", *files[:2], "-o", files[2], "--max-iter", "1"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout.split() == ["0", "1"]
    assert "fgfilter[dask]" in done.stderr
