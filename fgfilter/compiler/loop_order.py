"""Order the tensors that lie on a neighbourhood's loops.

opt_einsum's greedy search does it, unless joining the tables over broad sums first counts cheaper.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import combinations

import opt_einsum

from .sizes import Sizes
from .tensor import Axes, variables_of

Path = Sequence[tuple[int, ...]]
"""Pairs of places in a list of tensors. A pair leaves the list, and its product joins the end."""

_WORTH_A_SEARCH = 1000
"""Multiply-adds below which the search would take longer than thousands of rows."""

_MOST_SEARCHED = 100
"""With more tensors than this, opt_einsum's path is taken as it is."""
_MOST_HUBS = 4
"""The most hubs that are joined first. A hub is a table over a sum of three or more variables."""


def order(sizes: Sizes, tensors: Sequence[Axes], output: frozenset[int]) -> Path:
    """Return a cheap path that sums out all but the `output` variables."""
    if len(tensors) <= 2:
        return [(0, 1)] * (len(tensors) - 1)
    inputs = [variables_of(tensor) for tensor in tensors]
    uses = Counter(variable for variables in inputs for variable in variables)
    if sum(n * n for n in uses.values()) > max(20_000, 256 * len(uses)):
        return _one_by_one(inputs)
    path = opt_einsum.paths.greedy(inputs, output, dict(enumerate(sizes.states)))
    if len(tensors) > _MOST_SEARCHED:
        return path
    # opt_einsum takes a table over a sum for a dense one, so it can miss what is truly cheap.
    trials = [_Trial(sizes, tensors, output)]
    for step in path:
        trials[0].join(*step)
    hubs = sum(_breadth(tensor) > 2 for tensor in tensors)
    for together in range(1, max(1, min(hubs, _MOST_HUBS)) + 1):
        if min(trial.cost for trial in trials) > max(_WORTH_A_SEARCH, len(tensors) ** 3 // 4):
            trials.append(_Trial(sizes, tensors, output).hubs_first(together).greedily())
    return min(trials, key=lambda trial: trial.cost).path


def _one_by_one(inputs: Sequence[frozenset[int]]) -> Path:
    """Go variable by variable. Among so many shared ones, a search is slow and gains little."""
    waiting = list(range(len(inputs)))
    first, *rest = sorted(waiting, key=lambda at: sorted(inputs[at], reverse=True), reverse=True)
    path, held = [], first
    for following in rest:
        path.append((waiting.index(held), waiting.index(following)))
        waiting.remove(held)
        waiting.remove(following)
        waiting.append(held)
    return path


class _Trial:
    """A contraction carried out on axes alone, to find its cost."""

    def __init__(self, sizes: Sizes, tensors: Sequence[Axes], output: frozenset[int]) -> None:
        self.cost, self.path = 0, list[tuple[int, ...]]()
        self._sizes, self._axes = sizes, list(tensors)
        self._uses = Counter([*output, *(v for tensor in tensors for v in variables_of(tensor))])

    def join(self, first: int, second: int) -> None:
        left, right = (self._axes.pop(place) for place in sorted((first, second), reverse=True))
        cost, axes = self._measure(left, right)
        self._uses.subtract([*variables_of(left), *variables_of(right)])
        self._uses.update(variables_of(axes))
        self._axes.append(axes)
        self.cost += cost
        self.path.append((first, second))

    def hubs_first(self, count: int) -> _Trial:
        """Join the tables over the broadest sums.

        Whatever links those hubs then moves their sums together, and needs no axis of its own.
        """
        for joined in range(count - 1):
            places = sorted(
                range(len(self._axes) - bool(joined)), key=lambda at: -_breadth(self._axes[at])
            )
            self.join(places[0], len(self._axes) - 1 if joined else places[1])
        return self

    def greedily(self) -> _Trial:
        """Always join the pair whose work and result are least, and outer products last."""
        cells, known = self._sizes.cells, dict[object, tuple[bool, float]]()

        def score(places: tuple[int, int]) -> tuple[bool, float]:
            left, right = pair = self._axes[places[0]], self._axes[places[1]]
            if pair not in known:
                known[pair] = True, cells(left) * cells(right)
                if not variables_of(left).isdisjoint(variables_of(right)):
                    cost, axes = self._measure(left, right)
                    known[pair] = False, cells(axes) + cost
            return known[pair]

        while len(self._axes) > 1:
            self.join(*min(combinations(range(len(self._axes)), 2), key=score))
        return self

    def _measure(self, left: Axes, right: Axes) -> tuple[int, Axes]:
        here = Counter([*variables_of(left), *variables_of(right)])
        return self._sizes.measure(left, right, {v for v in here if self._uses[v] > here[v]})


def _breadth(axes: Axes) -> int:
    return max(map(len, axes), default=0)
