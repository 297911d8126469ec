"""The published files that the folder of real data is made from, and how to get each one."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from http.client import HTTPException
from pathlib import Path
from typing import NamedTuple
from urllib.request import urlopen

_TIMEOUT = 60


class Original(NamedTuple):
    """A published file: its `path` in the folder of real data, its SHA-256 `digest` and `address`.

    If the address is not `pinned` to one version of the file, it only tells a person where to look.
    """

    path: str
    digest: str
    address: str
    pinned: bool = True


class UnavailableError(Exception):
    """An original cannot be had, or is not the expected file."""


_RAW = "https://raw.githubusercontent.com"
_LONDON = f"{_RAW}/LorenzoRimella/GraphFilter-GraphSmoother/0c7e9ef/version2/Data"
_HANGZHOU = _RAW + "/xinychen/transdim/{}/datasets/Hangzhou-data-set/{}"
_CALTRAIN = _RAW + "/remix/partridge/{}/tests/fixtures/caltrain-2017-07-24/{}"

ORIGINALS = (
    Original(
        "london/YT_train.npy",
        "61e78c534ed4876885f764b9f0da2a84662f1a88ec002b53469fe0c47c97ab25",
        f"{_LONDON}/YT_train.npy",
    ),
    Original(
        "london/YT_test.npy",
        "d45fe4ca05d4df1db0db5f77728615bfb35f9d90394516faffa0eb98187a3b7a",
        f"{_LONDON}/YT_test.npy",
    ),
    Original(
        "sources/montevideo_bus.json",
        "37d9c6286d474077b5c05173c1570c4da42c387013116daa8862c7a6cab86a75",
        f"{_RAW}/benedekrozemberczki/pytorch_geometric_temporal/"
        "7a3ebadec6296bc671007d9f1b49fdf6f9489109/dataset/montevideo_bus.json",
    ),
    Original(
        "sources/inflow_tensor.mat",
        "ceca068765ae16208346bf12ee0c76f94d1bbb25288950ccfd0a10debd8b6391",
        _HANGZHOU.format("1abfed2ff5a1619c5c28c4bcc39cfcb74d96fbe5", "inflow_tensor.mat"),
    ),
    Original(
        "sources/outflow_tensor.mat",
        "485ae2c0fc17807994bb48565eb519797be0f6d45c31d3469acf27ff22505d8c",
        _HANGZHOU.format("cf0e230d1e436cf14e193e94681368782878c178", "outflow_tensor.mat"),
    ),
    Original(
        "sources/graph.csv",
        "d2e3d362551d6fbf3cc6930f2fa9520e91fa0a2ae90b9a2b010eb42b0b128a09",
        _HANGZHOU.format("29abea7744cb0fd6b4906962fece297cf2295ba9", "graph.csv"),
    ),
    Original(
        "gtfs/cairns.zip",
        "ff39d3763a105ae9cdb7a819d3c3350195d2e34ee95e322652e516a1d3d037cc",
        f"{_RAW}/mrcagney/gtfs_kit/16123342639b651c0964bc911cec6b7e88e454da/data/cairns_gtfs.zip",
    ),
    Original(
        "gtfs/caltrain/routes.txt",
        "2366f9993b77d737e260ec1bb00ffda27e1063ca30a32c77104af657827ea95b",
        _CALTRAIN.format("27a5abb23958e469cf2b82d4d0aaa1a86fda5499", "routes.txt"),
    ),
    Original(
        "gtfs/caltrain/stop_times.txt",
        "df3f2b8a39a04ebd6276e0fe2a05d5c04b0b189adb0b2177cb0deec968a75b20",
        _CALTRAIN.format("27a5abb23958e469cf2b82d4d0aaa1a86fda5499", "stop_times.txt"),
    ),
    Original(
        "gtfs/caltrain/stops.txt",
        "b421a4e8260d9816bd4133d905d57e37a783b75371d6893fdbf54b92c92adb00",
        _CALTRAIN.format("27a5abb23958e469cf2b82d4d0aaa1a86fda5499", "stops.txt"),
    ),
    Original(
        "gtfs/caltrain/trips.txt",
        "ef2210b17258afcb4b138bcd82392d53a68870133a5115ea64ae7a3845c6d45d",
        _CALTRAIN.format("76992112979e3573c97473b1ac23bb84d7afc900", "trips.txt"),
    ),
    Original(
        "gtfs/ride_sample.zip",
        "66b571a36eb8a338fff60488ddf4391e019c5b8d43206f8aa3a8ffe15740d497",
        "https://github.com/ODOT-PTS/GTFS-ride",
        pinned=False,
    ),
    Original(
        "graphml/gephi_london_tube_dlr.graphml",
        "e527875249758c164c541956964ba808708119fe9479f356d2bcd5244a3db8c0",
        f"{_RAW}/jaron/railgraph/9baf15894d5ad070d19cd2de9eb37668c81dbddb/graphs/tubeDLR.graphml",
    ),
    Original(
        "graphml/yed_small_internet.graphml",
        "373b2b8a8aebc39310458c89d6f48d83e69b377a3d86b411404bbf828077ea8e",
        f"{_RAW}/sk2/autonetkit/641d120e9031bcd86bd039562a0e448649484ef2/"
        "autonetkit/example/small_internet.graphml",
    ),
    Original(
        "graphml/igraph_nyc_subway.graphml",
        "2d3919a91388421957b01086e5ea02a8316325221af24328201ed229fbbf7a0c",
        "https://github.com/tsdataclinic/mta",
        pinned=False,
    ),
    Original(
        "graphml/topologyzoo_kdl.graphml",
        "f0ef1032bb89695c53dc7ff95cbbdb773eb1ca0a9f3b4396cd293bac1db961cf",
        "the Internet Topology Zoo",
        pinned=False,
    ),
)


def obtain(original: Original, folders: Sequence[Path]) -> bytes:
    """Return the checked content of the first copy in `folders`, or else of a download.

    A copy lies either under the original's path or directly in the folder.
    """
    for folder in folders:
        for copy in (folder / original.path, folder / Path(original.path).name):
            if copy.is_file():
                return _checked(copy.read_bytes(), original, str(copy))
    if not original.pinned:
        raise UnavailableError(f"it has no fixed address, and comes from {original.address}")
    try:
        with urlopen(original.address, timeout=_TIMEOUT) as response:
            content = response.read()
    except (OSError, HTTPException) as error:
        raise UnavailableError(f"cannot download {original.address}: {error}") from error
    return _checked(content, original, original.address)


def _checked(content: bytes, original: Original, source: str) -> bytes:
    if (digest := hashlib.sha256(content).hexdigest()) != original.digest:
        raise UnavailableError(f"{source} has the SHA-256 digest {digest}, not {original.digest}")
    return content
