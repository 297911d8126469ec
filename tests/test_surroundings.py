"""Caches, containers, threads and arrays that are not as usual."""

import math
import pickle
import time

import networkx as nx
import numba
import numpy as np
import pytest

import fgfilter as fg
from fgfilter.compiler import threads
from fgfilter.distributed.cuts import Cut
from fgfilter.distributed.shards import make_shards
from fgfilter.runtime import jit, limits

compiling = pytest.mark.skipif(not jit.is_enabled(), reason="nothing is compiled")


def chain(n):
    moves = [[0.6, 0.4], [0.2, 0.8]]
    G = fg.edge_factors(nx.path_graph(n), fg.Gaussian(1, 1), states=2, transition=moves)
    return G, np.random.default_rng(0).normal(1, 1, (12, n - 1))


def double(x):
    return 2 * x


@pytest.fixture
def is_cached(monkeypatch, tmp_path):
    """Compile a function afresh, check it, and say whether it came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def check():
        double.__qualname__ = "double"
        function = jit.compiled(double)
        assert function(2) == 4
        assert jit.is_enabled()
        return bool(function.native.stats.cache_hits)

    return check


@compiling
@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("damage", ["empty", "cut", "zeroed"])
def test_a_damaged_cache_is_made_again(is_cached, tmp_path, pattern, damage):
    assert not is_cached()
    (path,) = tmp_path.rglob(pattern)
    whole = path.read_bytes()
    half = len(whole) // 2
    zeroed = whole[:half] + bytes(64) + whole[half + 64 :]
    path.write_bytes({"empty": b"", "cut": whole[:half], "zeroed": zeroed}[damage])
    assert not is_cached()
    assert is_cached()


@compiling
def test_a_full_disk_only_means_compiling_again(is_cached, monkeypatch):
    def refuse(*arguments):
        raise OSError("No space left on device")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._open_for_write", refuse)
    assert not is_cached()
    assert not is_cached()


def read_only(value):
    buffers = []
    content = pickle.dumps(value, 5, buffer_callback=buffers.append)
    return pickle.loads(content, buffers=[bytes(buffer.raw()) for buffer in buffers])


@pytest.mark.parametrize("method", ["graph", "exact", "beam"])
def test_read_only_arrays_work(method):
    G, y = chain(4)
    stream, posterior = fg.Stream(G, method=method), fg.smooth(G, y, method=method)
    stream.update(y[0])
    frozen = read_only(stream)
    for own in (stream, frozen):
        own.update(read_only(y[1]))
    np.testing.assert_array_equal(frozen.forecast(2).mean, stream.forecast(2).mean)
    found = fg.smooth(read_only(G), read_only(y), method=method)
    np.testing.assert_array_equal(found.marginals, posterior.marginals)
    np.testing.assert_array_equal(read_only(posterior).sample(2, 0), posterior.sample(2, 0))
    assert jit.is_enabled() != bool(numba.config.DISABLE_JIT)


@pytest.mark.parametrize(
    ("files", "cores", "memory"),
    [
        ({}, math.inf, math.inf),
        ({"cpu.max": "max 100000", "memory.max": "max"}, math.inf, math.inf),
        ({"cpu.max": "150000 100000", "memory.max": "4096"}, 1.5, 4096),
        ({"a/cpu.max": "2 1", "a/b/cpu.max": "3 1", "a/b/memory.max": "512"}, 2, 512),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, math.inf, math.inf),
        ({"cpu/cpu.cfs_quota_us": "50", "cpu/cpu.cfs_period_us": "100"}, 0.5, math.inf),
        ({"cpu,cpuacct/c/cpu.cfs_quota_us": "4", "cpu,cpuacct/c/cpu.cfs_period_us": "1"}, 4, None),
        ({"memory/memory.limit_in_bytes": "2048"}, math.inf, 2048),
        ({"memory/c/memory.limit_in_bytes": "1024"}, math.inf, 1024),
    ],
)
def test_limits_of_containers(tmp_path, files, cores, memory):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    files["proc/self/cgroup"] = "3:cpu,cpuacct:/c\n2:memory:/c\n0::/a/b"
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert limits.cpu_quota(tmp_path) == cores
    assert limits.memory_limit(tmp_path) == (memory or math.inf)


def test_threads_are_held_to_the_quota(monkeypatch):
    monkeypatch.setattr(limits, "cpu_quota", lambda root: 0.5)
    assert limits.available_cores() == threads.Threads(8).workers == 1


@pytest.mark.parametrize("allowed", [0, 1, 3])
def test_any_number_of_helpers_will_do_and_all_end(monkeypatch, allowed):
    G, y = chain(600)
    right, start, started, ended = fg.filter(G, y, workers=1).marginals, threads.start, [], []

    def limited(function, *arguments):
        if len(started) >= allowed:
            return False
        started.append(1)
        return start(lambda: ended.append(function(*arguments)))

    monkeypatch.setattr(threads, "start", limited)
    monkeypatch.setattr(threads, "available_cores", lambda: 4)
    monkeypatch.setattr(threads, "_WORTH_A_THREAD", 100)
    np.testing.assert_array_equal(fg.filter(G, y, workers=4).marginals, right)
    limit = time.monotonic() + 60
    while len(ended) < len(started):
        assert time.monotonic() < limit
        time.sleep(0.01)


def test_shards_accept_32_bit_integers():
    structure = fg.filter(*chain(4))._engine.structure
    cores, halos = np.int32([[0, 1], [2, 3]]), np.int32([[2], [1]])
    shards = make_shards(structure, Cut(1, list(cores), list(halos)))
    assert [shard.blocks.tolist() for shard in shards] == [[0, 1, 2], [2, 3, 1]]


def test_a_large_amount_has_one_digit_before_the_point():
    numbers = 123_456, 2.54e9, 9.97e9, 10**400 - 1
    assert list(map(limits.amount, numbers)) == ["123,456", "2.5e9", "1.0e10", "1.0e400"]
