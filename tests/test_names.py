"""No two modules share a name, unless they do the same job."""

from collections import defaultdict
from pathlib import Path

import fgfilter

PACKAGE = Path(fgfilter.__file__).parent
SAME_JOB = {
    # Each holds the public function that reads its folder's kind of file.
    "read": {"io/counts", "io/networks"},
    # Each makes the simple forecasts that a model is judged by.
}


def test_modules_that_share_a_name_do_the_same_job():
    folders = defaultdict(set)
    for path in PACKAGE.rglob("[!_]*.py"):
        folders[path.stem].add(path.parent.relative_to(PACKAGE).as_posix())
    shared = {name: found for name, found in folders.items() if len(found) > 1}
    assert {name: found for name, found in shared.items() if found != SAME_JOB.get(name)} == {}
