"""A cluster that is for a moment without any worker."""

import time
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest
from distributed import Client, LocalCluster

import fgfilter as fg
from fgfilter.distributed.cluster import Cluster


@pytest.mark.parametrize("method", ["graph", "beam"])
def test_a_call_ends_when_every_worker_is_replaced(monkeypatch, method):
    moves = [[0.6, 0.4], [0.2, 0.8]]
    G = fg.edge_factors(nx.path_graph(4), fg.Gaussian(1, 1), states=2, transition=moves)
    y = fg.simulate(G, 10, 0).observations
    right, submit = fg.smooth(G, y, method=method).marginals, Cluster.submit
    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    settings |= {"processes": False, "protocol": "tcp://"}
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}

    def until(condition):
        limit = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < limit
            time.sleep(0.01)

    with (
        ThreadPoolExecutor(1) as pool,
        LocalCluster(n_workers=1, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
    ):

        def submit_to_nobody(*arguments):
            monkeypatch.setattr(Cluster, "submit", submit)
            cluster.scale(0)
            until(lambda: not cluster.scheduler.workers and not cluster.workers)
            future = submit(*arguments)
            until(lambda: cluster.scheduler.unrunnable)
            cluster.scale(1)
            return future

        monkeypatch.setattr(Cluster, "submit", submit_to_nobody)
        call = pool.submit(
            lambda: np.array(fg.smooth(G, y, method=method, client=client).marginals)
        )
        np.testing.assert_allclose(call.result(120), right)
