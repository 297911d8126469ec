from collections import defaultdict

import numpy as np
import pytest
from distributed import Client, LocalCluster

from fgfilter.distributed import cuts
from fgfilter.distributed.cluster import Cluster


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def steps(monkeypatch):
    """Fix how many rows a shard runs between exchanges. Models this small would need none."""

    def fix(count):
        monkeypatch.setattr(cuts, "_candidates", lambda longest: np.array([count]))

    return fix


@pytest.fixture
def submitted(monkeypatch):
    """Record the home of every task, by its function's name.

    The answers alone cannot show that anything ran on the cluster, since they are the local ones.
    """
    homes = defaultdict(list)
    submit = Cluster.submit

    def recording(cluster, home, function, *arguments):
        homes[function.__name__].append(home)
        return submit(cluster, home, function, *arguments)

    monkeypatch.setattr(Cluster, "submit", recording)
    return homes
