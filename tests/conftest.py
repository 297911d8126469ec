import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real data, which is no part of the project."""
    folder = os.environ.get("FGFILTER_DATA")
    if not folder:
        pytest.skip("FGFILTER_DATA does not name the folder of real data")
    return Path(folder)


@pytest.fixture(scope="session")
def real_file(data):
    """Give the path of a file that a rebuilt folder of real data may lack, or skip the test."""

    def find(name):
        if not (data / name).exists():
            pytest.skip(f"FGFILTER_DATA has no {name}; see docs/data.md")
        return data / name

    return find
