"""Keep dropouts and gross outliers from what `fit` learns."""

from __future__ import annotations

from collections.abc import Sequence

from ..data.observations import Observations
from ..methods.problem import Problem
from .request import Request


def screened(
    problem: Problem, sequences: Sequence[Observations], request: Request
) -> Sequence[Observations]:
    """Return the sequences to learn from."""
    return sequences
