import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fgfilter as fg
from fgfilter.runtime import coding


def test_the_written_out_exponential_is_numpys():
    logs = np.concatenate([-np.geomspace(1e-9, 659, 1000), [0.0, -661.0, -1e300, -np.inf]])
    stored = logs.copy()
    coding.encode_all(stored)
    np.testing.assert_allclose(stored[:-3], np.exp(logs[:-3]), rtol=1e-13)
    assert stored[-3:].tolist() == [-661.0, -1e300, 0.0]


@pytest.mark.parametrize(
    ("definition", "use"), [("@compiled\ndef inner(): return", "inner()"), ("inner =", "inner")]
)
def test_a_change_in_another_file_is_not_hidden_by_the_cache(tmp_path, definition, use):
    header = "from fgfilter.runtime.jit import compiled\n"
    (tmp_path / "outer.py").write_text(
        f"{header}from inner import inner\n@compiled\ndef outer(): return {use}"
    )
    command = [sys.executable, "-B", "-c", "from outer import outer; print(outer())"]
    environment = os.environ | {"PYTHONPATH": str(Path(fg.__file__).parents[1])}
    for value in (1, 2):
        (tmp_path / "inner.py").write_text(f"{header}{definition} {value}")
        assert int(subprocess.check_output(command, cwd=tmp_path, env=environment)) == value


def test_importing_loads_no_heavy_library():
    program = "import sys, fgfilter; print(*{'numba', 'pandas', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program]).strip() == b""


@pytest.mark.skipif(os.name != "posix", reason="the cache folders are blocked the POSIX way")
def test_it_runs_where_no_cache_can_be_written(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(Path(fg.__file__).parent, tmp_path / "fgfilter", ignore=ignored)
    # A file in the place of each folder stops even root, whom permissions do not.
    for marker in package.rglob("__init__.py"):
        marker.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "XDG"))}
    program = (
        "import fgfilter as fg, networkx as nx\n"
        "G = fg.edge_factors(nx.path_graph(2), fg.Poisson(1), states=2, transition=[[0, 1]] * 2)\n"
        "print(fg.smooth(G, [3]).marginals[0, 0, 1], fg.__file__)"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", program],
        cwd=tmp_path,
        env=environment | {"HOME": str(tmp_path / "home")},
        text=True,
    )
    assert printed.startswith(f"1.0 {package}")
    assert not list(tmp_path.rglob("*.nbi"))
