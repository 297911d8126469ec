"""What cannot fit is refused by name, under each kind of limit."""

import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

import fgfilter as fg
from fgfilter.runtime import limits

UNDER_A_LIMIT = """
import resource
import networkx as nx
import numpy as np
import psutil
import fgfilter as fg

G = fg.edge_factors(nx.path_graph(3), fg.Poisson(3.0), states=2, transition=[[0.5, 0.5]] * 2)
fg.simulate(G, 5, seed=0)
held = np.empty(2 << 30, dtype=np.uint8)  # Addresses that are taken, though never touched.
limit = psutil.Process().memory_info().vms + (1 << 29)
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
print(len(fg.simulate(G, 1000, seed=0).observations))
try:
    fg.simulate(G, 10_000_000, seed=0)
except fg.TooExpensiveError as error:
    print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_what_fits_under_ulimit_but_not_in_what_is_left_of_it_is_refused():
    printed = subprocess.check_output([sys.executable, "-c", UNDER_A_LIMIT], text=True, timeout=200)
    rows, refusal = printed.splitlines()
    assert rows == "1000"
    assert "1.5 GiB of memory, and `ulimit -v` leaves 0." in refusal


def test_the_memory_of_a_machine_with_no_sysconf_and_no_ulimit_is_known(monkeypatch):
    monkeypatch.setattr(limits, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.delattr(limits, "resource", raising=False)
    monkeypatch.delattr("os.sysconf", raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=1 << 28))
    monkeypatch.setattr(limits, "_machine_memory", limits._machine_memory.__wrapped__)
    limits.require_memory(1 << 25, "A table", "")
    with pytest.raises(fg.TooExpensiveError, match=r"need 0\.5 GiB of memory, and there are 0\.25"):
        limits.require_memory(1 << 26, "A table", "")
