"""Which emissions learn by their own methods, and how tied ones change together."""

from __future__ import annotations

from collections.abc import Callable, Set

from ..errors import ModelError
from .batch import Sharing
from .contract import Emission


def learns(emission: Emission) -> bool:
    """Whether an emission has an M-step of its own."""
    family = type(emission)
    return family.statistics is not Emission.statistics and family.update is not Emission.update


def require_learning(emission: Emission, fixed: Set[str]) -> None:
    """Raise if an emission has free parameters and no way to learn them."""
    if not (learns(emission) or fixed >= emission.parameters.keys()):
        raise ModelError(
            f"{type(emission).__name__} has parameters, but no `statistics` and `update` to learn "
            "them. Define both, use fg.Learnable, or set fixed=True on the factor."
        )


def change_tied(
    tie: dict[int, Emission], sharing: Sharing, change: Callable[[Emission, Set[str]], Emission]
) -> dict[int, Emission]:
    """Change tied emissions, once for all those that have the same parameters fixed."""
    made: dict[tuple[frozenset[str], int], Emission] = {}
    changed = {}
    for factor, emission in tie.items():
        fixed = frozenset(sharing.fixed.get(factor, ()))
        key = fixed, id(emission) if fixed else 0
        if key not in made:
            made[key] = emission if fixed >= emission.parameters.keys() else change(emission, fixed)
        changed[factor] = emission._adopt(made[key])
    return changed
