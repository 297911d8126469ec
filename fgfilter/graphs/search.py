"""The breadth-first search of a factor graph, which every neighbourhood comes from."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

Node = TypeVar("Node", bound=Hashable)


def layers(
    start: Iterable[Node], factors_of: Any, variables_of: Any, radius: int | None = None
) -> Iterator[tuple[list[Any], list[Node]]]:
    """Yield the factors and the variables that each further radius reaches, in order of discovery.

    Layer r has the factors at distance 2r + 1 from the `start` variables, and the variables at
    2r + 2. `factors_of[variable]` and `variables_of[factor]` give a node's neighbours.

    Examples
    --------
    >>> list(layers([0], {0: "f", 1: "fg", 2: "g"}, {"f": [0, 1], "g": [1, 2]}))
    [(['f'], [1]), (['g'], [2])]
    """
    every_layer = _layers(list(start), factors_of, variables_of)
    if radius is None:
        return every_layer
    # `islice` refuses a count that does not fit a machine's integer.
    return islice(every_layer, min(radius + 1, 1 << 31))


def _layers(
    variables: list[Node], factors_of: Any, variables_of: Any
) -> Iterator[tuple[list[Any], list[Node]]]:
    seen_variables = set(variables)
    seen_factors = set()
    while True:
        frontier = variables
        factors = []
        variables = []
        for variable in frontier:
            for factor in factors_of[variable]:
                if factor not in seen_factors:
                    seen_factors.add(factor)
                    factors.append(factor)
                    for other in variables_of[factor]:
                        if other not in seen_variables:
                            seen_variables.add(other)
                            variables.append(other)
        if not factors:
            return
        yield factors, variables
