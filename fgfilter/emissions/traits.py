"""What can be asked about one emission, whether it is built in, a user's class or a function.

Other packages ask here, and so never need to know which kind they have.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from .calls import with_gain
from .contract import Additive, Blocks, Emission, WeightedStates

AnyEmission = Callable[..., Any]


def parameters_of(emission: AnyEmission) -> dict[str, Any]:
    """Return what `fit` can learn, by name."""
    return emission.parameters if isinstance(emission, Emission) else {}


def fixable(emission: AnyEmission, arity: int) -> list[str]:
    """Return the names that `fixed` may hold, on a factor of so many variables."""
    names = list(parameters_of(emission))
    if holds_season(emission) or with_gain(emission, "__call__", arity):
        names.append("season")
    return names


def description(emission: AnyEmission) -> str:
    """Name an emission's kind for a message. Only emissions with one description can be tied."""
    if not isinstance(emission, Emission):
        return "a plain function"
    return f"a {type(emission).__name__}({', '.join(emission.parameters)})"


def defines(emission: AnyEmission, method: str) -> bool:
    """Whether an emission has a method such as `sample`, for the law that calling it gives."""
    return isinstance(emission, Emission) and emission._describes(method)


def has_mean(emission: AnyEmission) -> bool:
    """Whether an emission has an arithmetic `mean`, even one that it inherits from another law."""
    if not isinstance(emission, Emission) or emission._full_turn:
        return False
    return type(emission).mean is not Emission.mean


def full_turn(emission: AnyEmission) -> float:
    """Return one turn of the angles that an emission observes, or 0 if they are not angles."""
    return emission._full_turn if isinstance(emission, Emission) else 0.0


def is_discrete(emission: AnyEmission) -> bool:
    """Whether an emission says that it observes whole numbers."""
    return getattr(emission, "discrete", False)


def is_indexed(emission: AnyEmission) -> bool:
    """Whether an emission gets the positions of states in place of their values."""
    return isinstance(emission, Emission) and emission._indexed


def reads_sum(emission: AnyEmission) -> bool:
    """Whether the mean is proportional to the sum of the states' values."""
    return isinstance(emission, Emission) and emission._reads_sum


def holds_season(emission: AnyEmission) -> bool:
    """Whether a factor's season is kept in its emission, and not in the `Gain`."""
    return isinstance(emission, Emission) and emission._holds_season


def observed_shape(emission: AnyEmission) -> tuple[int, ...] | None:
    """Return the shape of one observation, if the parameters settle it."""
    return emission._observed_shape if isinstance(emission, Emission) else None


def users_function(emission: AnyEmission) -> AnyEmission | None:
    """Return the log-likelihood, if a user wrote it."""
    return emission._users_function if isinstance(emission, Emission) else emission


def estimates_of(emission: AnyEmission) -> dict[str, Any]:
    """Return the parameters as a summary lists them."""
    return emission._estimates() if isinstance(emission, Emission) else {}


def state_axes(
    emission: AnyEmission,
    block: tuple[Hashable, ...],
    shape: tuple[int, ...],
    sizes: tuple[int, ...],
) -> Sequence[int]:
    """Return the places in the scope of the variables that index an estimate's first axes."""
    return emission._state_axes(block, shape, sizes) if isinstance(emission, Emission) else ()


def structural_zeros(emission: AnyEmission) -> np.ndarray | None:
    """Return where the parameters have zeros that a relabelling of states must keep."""
    return emission._structural_zeros() if isinstance(emission, Emission) else None


def aligned(emission: AnyEmission, estimates: Blocks, reference: Blocks) -> Blocks:
    """Return the estimates of the same law that are nearest to a reference."""
    return emission._aligned(estimates, reference) if isinstance(emission, Emission) else estimates


def additive_form(emission: AnyEmission, grids: Sequence[np.ndarray]) -> Additive | None:
    """Return the additive form of an emission over these state values, if it has one yet."""
    if not isinstance(emission, Emission):
        return None
    if any(value is None for value in emission.parameters.values()):
        return None
    return emission._additive_form(grids)


def log_likelihood_at(
    emission: AnyEmission, y: np.ndarray, x: Sequence[np.ndarray]
) -> np.ndarray | None:
    """Return one observation's log-likelihoods at n joint states, or None if it must be called."""
    return emission._log_likelihood_at(y, x) if isinstance(emission, Emission) else None


def statistics_at(emission: AnyEmission, y: np.ndarray, listed: WeightedStates) -> Any:
    """Return the statistics of rows with listed joint states, or None if that needs a table."""
    return emission._listed_statistics(y, listed) if isinstance(emission, Emission) else None


def mean_under(emission: AnyEmission, marginals: Sequence[np.ndarray]) -> np.ndarray | None:
    """Return the mean given each variable's own law, or None if that needs their joint law."""
    return emission._mean_under(marginals) if isinstance(emission, Emission) else None
