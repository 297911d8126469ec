"""Ctrl-C at any moment ends a call, and leaves the next one right."""

import os
import signal
import subprocess
import sys
import textwrap

import networkx as nx
import numpy as np
import pytest

import fgfilter as fg
from fgfilter.compiler import threads
from fgfilter.runtime import background

pytestmark = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs timed signals")

START = """
import random, signal, sys, time, warnings
import networkx as nx, numpy as np, fgfilter as fg

warnings.simplefilter("ignore")
signal.signal(signal.SIGALRM, signal.default_int_handler)  # The handler of Ctrl-C.
random.seed(0)

def chain(n):
    moves = [[0.6, 0.4], [0.2, 0.8]]
    G = fg.edge_factors(nx.path_graph(n), fg.Gaussian(1, 1), states=2, transition=moves)
    return G, np.random.default_rng(0).normal(1, 1, (30, n - 1))

def interrupted(call, after):
    try:
        signal.setitimer(signal.ITIMER_REAL, after)
        call()
        signal.setitimer(signal.ITIMER_REAL, 0)
    except KeyboardInterrupt:
        return True
    return False
"""


def run(script, **environment):
    done = subprocess.run(
        [sys.executable, "-c", START + textwrap.dedent(script)],
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert done.returncode == 0, done.stderr


def test_every_long_call_survives_interrupts_at_random_moments():
    run("""
        from fgfilter.compiler import threads

        threads._WORTH_A_THREAD, threads.available_cores = 1000, lambda: 3
        (G, y), (H, z) = chain(200), chain(6)
        posterior, forecast = fg.smooth(G, y), fg.forecast(G, y, 5)
        calls = {
            "filter": lambda: fg.filter(G, y, workers=3).marginals,
            "smooth": lambda: fg.smooth(G, y, workers=3).marginals,
            "fit": lambda: fg.fit(G, y, max_iter=2, workers=3).log_likelihood,
            "decode": lambda: fg.decode(G, y),
            "predict": lambda: fg.predict(G, y).mean,
            "forecast": lambda: fg.forecast(G, y, 5).mean,
            "interval": lambda: fg.forecast(H, z, 5).interval(0.9),
            "futures": lambda: forecast.sample(20, 0),
            "sample": lambda: posterior.sample(5, 0),
            "simulate": lambda: fg.simulate(G, 100, 0).observations,
            "mean_field": lambda: fg.smooth(G, y, method="mean_field", sweeps=3).marginals,
            "structured": lambda: fg.smooth(G, y, method="structured", sweeps=3).marginals,
            "beam": lambda: fg.smooth(H, z, method="beam", width=8).marginals,
        }
        hits = 0
        for name, call in calls.items():
            right, began = np.array(call()), time.perf_counter()
            call()
            took = time.perf_counter() - began
            for _ in range(3):
                hits += sum(interrupted(call, random.uniform(1e-5, took)) for _ in range(3))
                np.testing.assert_array_equal(np.array(call()), right, name)
        assert hits > len(calls)
        limit = time.monotonic() + 60
        while any(f.f_code.co_name == "work" for f in sys._current_frames().values()):
            assert time.monotonic() < limit, "a helper still spins"
            time.sleep(0.01)
    """)


def test_an_interrupt_while_compiling_is_neither_lost_nor_harmful(tmp_path):
    script = """
        from fgfilter.runtime import coding
        from fgfilter.runtime import jit

        lost, logs = [], np.zeros(2)
        sys.unraisablehook = lost.append
        while interrupted(lambda: coding.encode_all(np.zeros(1)), random.uniform(0.01, 0.1)):
            pass
        coding.encode_all(logs)
        assert not lost and jit.is_enabled() and logs.tolist() == [1, 1]
        # The process ends cleanly in the middle of compiling.
        interrupted(lambda: fg.smooth(*chain(3)), 1.0)
    """
    run(script, NUMBA_CACHE_DIR=str(tmp_path))


def test_a_thread_may_outlive_the_main_one():
    run("""
        import os, threading, traceback

        def service():
            threading.main_thread().join()
            try:
                G, y = chain(1500)
                one, two = (fg.smooth(G, y, workers=n).marginals for n in (1, 2))
                np.testing.assert_array_equal(one, two)
                fg.forecast(*chain(3), 2).interval(0.9)
            except BaseException:
                traceback.print_exc()
                os._exit(1)

        threading.Thread(target=service).start()
    """)


@pytest.mark.parametrize("size", [1, 700])
def test_results_do_not_depend_on_how_work_is_sliced(monkeypatch, size):
    moves = [[0.6, 0.4], [0.2, 0.8]]
    G = fg.edge_factors(nx.path_graph(5), fg.Gaussian(1, 1), states=2, transition=moves)
    y, blocks = fg.simulate(G, 9, 0).observations, [[0, 1], [2], [3, 4]]

    def results():
        smoothed = fg.smooth(G, y, partition=blocks)
        found = [smoothed.marginals, smoothed.sample(3, 0), fg.decode(G, y, partition=blocks)]
        for method in ("mean_field", "structured"):
            posterior = fg.smooth(G, y, method=method)
            found += [posterior.marginals, posterior.log_likelihood]
        for family in (fg.Gaussian(1, 1), fg.Poisson(2.0), fg.NegativeBinomial(2.0, 3.0)):
            H = fg.edge_factors(nx.path_graph(5), family, states=2, transition=moves)
            found += [
                fg.simulate(H, 9, 0).observations,
                fg.predict(H, np.zeros((3, 4))).sample(2, 0),
            ]
        return found

    whole = results()
    monkeypatch.setattr(background, "SLICE", size)
    monkeypatch.setattr(threads, "SLICE", size)
    for sliced, right in zip(results(), whole, strict=True):
        np.testing.assert_array_equal(sliced, right)


def test_drawing_shows_progress(capsys):
    G = fg.edge_factors(nx.path_graph(3), fg.Poisson(2.0), states=2, transition=np.eye(2))
    y = fg.simulate(G, 9, 0, progress=True).observations
    fg.smooth(G, y).sample(progress=True)
    shown = capsys.readouterr().err
    assert "simulate: 100%" in shown
    assert "sample: " in shown
