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
