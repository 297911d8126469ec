"""Check the arguments that send work to a cluster."""

from __future__ import annotations

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from ..errors import ModelError, whole_number

if TYPE_CHECKING:
    from ..distributed.cluster import Cluster


def require_dask() -> None:
    """Say what to install, if Dask is absent."""
    if not (find_spec("dask") and find_spec("distributed")):
        raise ModelError(
            "Running on a cluster needs Dask, the optional extra fgfilter[dask]. Install it with: "
            "pip install 'dask[array,distributed]'"
        )


def cluster_of(client: Any, shards: int | None) -> Cluster | None:
    """Return the cluster of a client, or None for no client."""
    if shards is not None:
        whole_number(shards, "shards", 1)
        if client is None:
            raise ModelError("`shards` cuts a model for a cluster, so it needs a `client`.")
    if client is None:
        return None
    require_dask()
    from ..distributed.cluster import Cluster

    return Cluster(client)
