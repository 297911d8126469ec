import numpy as np
import pytest
from distributed import Client, LocalCluster

from fgfilter.distributed import cuts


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
