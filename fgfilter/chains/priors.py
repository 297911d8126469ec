"""Check the `prior` attributes of a model's variables."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..data.state_labels import in_state_order
from ..errors import ModelError
from .chains import Chains
from .parents import Nodes


def read_priors(nodes: Nodes, chains: Chains, tie: np.ndarray) -> dict[int, np.ndarray]:
    """Return the prior, a number or a matrix, of each variable that has one or is tied to one."""
    by_tie: dict[int, np.ndarray] = {}
    for chain, name in enumerate(chains.names):
        given = nodes[name].get("prior")
        if given is None or not _is_pseudo_counts(given):
            continue
        what = f"The `prior` of variable {name!r}"
        prior = np.array(in_state_order(given, chains.states(chain), what), dtype=float)
        size = int(chains.sizes[chain])
        if prior.shape not in ((), (size, size)) or not (np.isfinite(prior) & (prior >= 0)).all():
            raise ModelError(
                f"{what} holds pseudo-counts, so it must be a number or a {size} by {size} matrix, "
                f"finite and not negative, but it is {given!r}."
            )
        if not np.array_equal(by_tie.setdefault(int(tie[chain]), prior), prior):
            raise ModelError(
                f"{what} differs from that of a variable with the same `tie`. Tied variables learn "
                "one transition, so give them one prior."
            )
    return {chain: by_tie[leader] for chain, leader in enumerate(tie.tolist()) if leader in by_tie}


def _is_pseudo_counts(value: Any) -> bool:
    """Whether a `prior` is a number or a matrix. Anything else is the user's own attribute."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        return False
    return array.dtype.kind in "iuf" and array.ndim in (0, 2)
