"""What learning must change among tied emissions, and the M-steps that can be made together."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from ..tying import Sharing
from .contract import Emission
from .families.learnable import Learnable, update_learnables
from .families.linear_gaussian import LinearGaussian
from .linear_stacks import linear_form, update_linear

_TOGETHER: dict[type, tuple[Callable[[Any], Hashable], Callable[..., Sequence[Any]]]] = {
    LinearGaussian: (linear_form, update_linear),
    Learnable: (lambda emission: tuple(emission._layout().items()), update_learnables),
}
"""For a family, what its emissions must have in common to be updated in one call, and that call.

It takes the emissions, a list of statistics for each, and the names that they all keep fixed. It
returns each new emission, or None to leave that one to its `update`. A subclass is never given.
"""


class Change(NamedTuple):
    """An emission to change, for the tied `factors` that then take its parameters.

    Attributes
    ----------
    fixed : the names of the parameters to keep, which are never all of them.
    parts : the statistics of the whole tie, yet to be added up.
    """

    factors: list[int]
    emission: Emission
    fixed: frozenset[str]
    parts: Sequence[Any]


def changes_of(
    tie: Mapping[int, Emission], sharing: Sharing, parts: Sequence[Any] = ()
) -> list[Change]:
    """Return a change for each set of tied emissions that have the same parameters fixed."""
    changes: dict[tuple[frozenset[str], int], Change] = {}
    for factor, emission in tie.items():
        fixed = sharing.fixed_of(factor)
        if not (fixed and fixed >= emission.parameters.keys()):
            key = fixed, id(emission) if fixed else 0
            changes.setdefault(key, Change([], emission, fixed, parts)).factors.append(factor)
    return list(changes.values())


def updated_together(changes: Sequence[Change]) -> dict[int, Emission]:
    """Return the results of the M-steps that need no call of `update`, by their positions."""
    alike: dict[tuple[type, frozenset[str], Hashable], list[int]] = {}
    for at, (_, emission, fixed, _) in enumerate(changes):
        if (family := type(emission)) in _TOGETHER:
            alike.setdefault((family, fixed, _TOGETHER[family][0](emission)), []).append(at)
    learnt: dict[int, Emission] = {}
    for (family, fixed, _), members in alike.items():
        _, emissions, _, parts = zip(*(changes[at] for at in members), strict=True)
        results = zip(members, _TOGETHER[family][1](emissions, parts, fixed), strict=True)
        learnt |= {at: emission for at, emission in results if emission is not None}
    return learnt
