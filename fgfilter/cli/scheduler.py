"""Connect to the cluster that --scheduler names."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import FGFilterError

_TIMEOUT = 10


@contextmanager
def connected(options: Namespace) -> Iterator[dict[str, Any]]:
    """Give the keyword arguments that send work to the cluster, if there is one."""
    if options.scheduler is None:
        if options.shards is not None:
            raise FGFilterError("--shards cuts a model for a cluster, so it needs --scheduler.")
        yield {}
        return
    from distributed import Client

    try:
        if not options.scheduler.strip():
            raise ValueError("the address is empty")
        client = Client(options.scheduler, timeout=_TIMEOUT)
    except (OSError, ValueError, RuntimeError) as error:
        raise FGFilterError(
            f"Cannot reach a Dask scheduler at {options.scheduler!r}: {error}. `dask scheduler` "
            "starts one, and prints its address."
        ) from error
    with client:
        yield {"client": client, "shards": options.shards}
