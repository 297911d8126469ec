"""What a process compiles, imports and says before its first answer."""

import io
import os
import subprocess
import sys
import textwrap

import numba
import numpy as np
import pytest

import fgfilter as fg
from fgfilter.compiler import kernels
from fgfilter.runtime import jit, notice

from . import models

pytestmark = pytest.mark.skipif(not jit.is_enabled(), reason="nothing is compiled")


def run(script, **environment):
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stderr
    return done


def test_a_plain_fit_loads_only_what_it_uses():
    script = """
        import sys, networkx as nx, fgfilter as fg
        from fgfilter.compiler import kernels

        moves = [[0.9, 0.1], [0.2, 0.8]]
        G = fg.edge_factors(nx.path_graph(3), fg.Gaussian(2.0, 1.0), states=2, transition=moves)
        y = fg.simulate(G, 100, seed=0)[1]
        fg.forecast(fg.fit(G, y, method="auto").model, y, steps=3, method="auto")
        assert not kernels._log_kernel
        print(*sys.modules)
    """
    unused = {"scipy.fft", "scipy.linalg", "scipy.sparse", "scipy.special", "scipy.stats"}
    unused |= {"matplotlib", "dask", "tqdm", "numba.np.linalg"}
    if unused & set(run(script).stdout.split()):
        # That run may have had to compile, for which numba imports much more.
        assert not unused & set(run(script).stdout.split())


def test_a_step_resumes_at_the_tile_that_first_needs_log_space(monkeypatch):
    G = models.paper_chain(2000)
    y = np.ones((4, 1999))
    # Only the last chains meet values that contradict each other.
    y[2, -2:] = [-2000, 2000]
    resumed = []
    kernel = kernels._run.native

    def forgetful(*arguments):
        """Make each call find that the kernel for log space is still to be loaded."""
        resumed.append(arguments[-1])
        outcome = kernel(*arguments)
        kernels._log_kernel = 0
        return outcome

    def learnt():
        fitted = fg.fit(G, y, max_iter=1, workers=1, progress=False)
        return [fitted.model.nodes[chain]["transition"] for chain in (0, 1000, 1999)]

    learnt()
    expected = learnt()
    monkeypatch.setattr(kernels, "_log_kernel", 0)
    monkeypatch.setattr(kernels._run, "_native", forgetful)
    np.testing.assert_array_equal(learnt(), expected)
    assert max(resumed) > 0


class Terminal(io.StringIO):
    def isatty(self):
        return True


def triple(x):
    return 3 * x


@pytest.fixture
def said(monkeypatch, tmp_path):
    """Compile two signatures as a new process would, and return what it wrote to a stream."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)

    def compile_twice(stream, progress=None):
        monkeypatch.setattr(sys, "stderr", stream)
        monkeypatch.setattr(notice, "_pending", True)
        notice.follow_progress(progress)
        triple.__qualname__ = "triple"
        function = jit.compiled(triple)
        assert [function(1), function(0.5)] == [3, 1.5]
        return stream.getvalue()

    return compile_twice


def test_a_terminal_hears_once_of_compiling_and_never_of_the_cache(said):
    assert said(Terminal()).count("compiling") == 1
    assert said(Terminal()) == ""


@pytest.mark.parametrize(("stream", "progress"), [(io.StringIO, True), (Terminal, False)])
def test_compiling_is_silent_in_a_pipe_and_without_progress(said, stream, progress):
    assert said(stream(), progress) == ""


@pytest.mark.parametrize("progress", [None, False])
def test_a_calls_progress_argument_decides_on_the_notice(monkeypatch, progress):
    fg.smooth(*models.small(), progress=progress)
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(notice, "_pending", True)
    notice.say_compiling()
    assert ("compiling" in sys.stderr.getvalue()) == (progress is None)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("lock", ["numba:run_pass", "numba:llvm_lock"])
def test_a_child_forked_after_an_interrupted_compilation_can_compile(lock, tmp_path):
    script = f"""
        import _thread, gc, os, signal, time
        import numpy as np
        from numba.core import event
        from fgfilter.runtime import coding, jit

        class Interrupt(event.Listener):
            sent = False

            def on_start(self, _):
                if jit._compiling and not self.sent:
                    self.sent = True
                    # The second Ctrl-C comes while the fork waits.
                    for _ in range(2):
                        os.kill(os.getpid(), signal.SIGINT)
                        time.sleep(0.5)

            def on_end(self, _):
                pass

        signal.signal(signal.SIGINT, signal.default_int_handler)
        event.register({lock!r}, Interrupt())
        try:
            coding.decode_all(np.zeros(1))
            raise SystemExit("The compilation was not interrupted.")
        except KeyboardInterrupt:
            child = os.fork()
        # Both processes can compile, and neither outlives a hang.
        signal.alarm(60)
        stored = np.array([-700, 0.5], dtype=np.float32)
        coding.decode_all(stored)
        assert stored.tolist() == [0, 0.5] and jit.is_enabled() and gc.isenabled()
        if child:
            assert os.waitpid(child, 0)[1] == 0
    """
    run(script, NUMBA_CACHE_DIR=str(tmp_path))
