"""Choose the order of a local correction's products, as a path for opt_einsum.

The branches of a neighbourhood are summed inward from their tips. What is left lies on its loops,
and opt_einsum's greedy search orders that, unless joining the hubs first counts cheaper.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple

import opt_einsum

from .dry_run import DryRun
from .tensor import Axes, Sizes, variables_of

Path = Sequence[tuple[int, ...]]
"""Pairs of places in a list of tensors. A pair leaves the list, and its product joins the end."""

_WORTH_A_SEARCH = 1000
"""Multiply-adds below which the search would take longer than thousands of rows."""

_MOST_SEARCHED = 100
"""With more tensors than this, opt_einsum's path is taken as it is."""
_MOST_HUBS = 4
"""The most hubs that are joined first. A hub is a table over a sum of three or more variables."""


class Operand(NamedTuple):
    """The axes of a belief or, with its `scope`, of a factor's table."""

    axes: Axes
    scope: tuple[int, ...] | None


def equation(
    operands: Sequence[Operand], keep: Axes, sizes: Sizes
) -> tuple[str, list[tuple[int, ...]]]:
    """Return the einsum equation of a contraction and its shapes, with every sum written out."""
    letters: dict[int, str] = {}
    words = []
    shapes = []
    for axes in [*(operand.axes for operand in operands), keep]:
        variables = [variable for axis in axes for variable in sorted(axis)]
        for variable in variables:
            letters.setdefault(variable, opt_einsum.get_symbol(len(letters)))
        words.append("".join([letters[variable] for variable in variables]))
        # A variable of the next row is called ~v, which is negative.
        shapes.append(tuple([sizes.states[max(v, ~v)] for v in variables]))
    *inputs, output = words
    return f"{','.join(inputs)}->{output}", shapes[:-1]


def local_path(operands: Sequence[Operand], sizes: Sizes) -> Path:
    """Return the path that sums beliefs and tables onto the first operand, which it takes last."""
    return TipsFirst(operands, sizes)()


class TipsFirst(opt_einsum.paths.PathOptimizer):
    """Sum each branch of a neighbourhood inward from its tips, and search only among its loops.

    A branch is always summed in the same way, so neighbouring blocks compute the same products and
    can share them, and a table over a sum meets its variables by convolution. A free search knows
    of neither.

    It is made from the operands, since an equation does not say which tables are over a sum.
    """

    def __init__(self, operands: Sequence[Operand], sizes: Sizes) -> None:
        self._operands = operands
        self._sizes = sizes

    def __call__(self, *equation: Any, **settings: Any) -> Any:
        """Return the path."""
        products = _Products(len(self._operands))
        on_loops = _Branches(self._operands, products).sum_inward()
        if not on_loops:
            return [(0,)]
        numbers = [number for number, _ in on_loops]
        tensors = [axes for _, axes in on_loops]
        centre = variables_of(self._operands[0].axes)
        output = centre & variables_of([axis for axes in tensors for axis in axes])
        for places in _order_loops(self._sizes, tensors, output):
            pair = [numbers.pop(place) for place in sorted(places, reverse=True)]
            numbers.append(products.join(*pair))
        products.join(0, numbers[0])
        return products.path()


class _Products:
    """The products made so far. Each has a fixed number, counting on from those of the operands."""

    def __init__(self, operands: int) -> None:
        self._operands = operands
        self._pairs: list[tuple[int, int]] = []

    def join(self, left: int, right: int) -> int:
        """Multiply two tensors, and return the number of the product."""
        self._pairs.append((left, right))
        return self._operands + len(self._pairs) - 1

    def join_all(self, numbers: Sequence[int]) -> int:
        """Multiply some tensors by halves, and return the number of the product."""
        if len(numbers) == 1:
            return numbers[0]
        if len(numbers) == 2:
            return self.join(*numbers)
        half = len(numbers) // 2
        return self.join(self.join_all(numbers[:half]), self.join_all(numbers[half:]))

    def path(self) -> Path:
        """Return the products as a path, which names a tensor by its place among those left."""
        remaining = list(range(self._operands))
        path = []
        for product, (left, right) in enumerate(self._pairs, self._operands):
            places = (bisect_left(remaining, left), bisect_left(remaining, right))
            path.append(places)
            del remaining[max(places)], remaining[min(places)]
            remaining.append(product)
        return path


class _Branches:
    """The parts of a neighbourhood that hang from its loops or from its central block.

    A *tip* is a table that shares at most one variable with the rest. Summing out its others leaves
    weights on that one, which may make a tip of the next table inward.
    """

    def __init__(self, operands: Sequence[Operand], products: _Products) -> None:
        self._operands = operands
        self._products = products
        self._scopes = {at: operand.scope for at, operand in enumerate(operands) if operand.scope}
        # How many tables that are not yet summed touch each variable.
        self._degree = Counter(chain.from_iterable(self._scopes.values()))
        # The weights that wait at each variable: its belief, and the branches that reach it.
        self._waiting: dict[int, list[int]] = {variable: [] for variable in self._degree}
        # The table that each branch ends in. Multiplying them in that order lets blocks share.
        self._last_table: dict[int, int] = {}
        # The central block's variables, and those of a joint belief, cannot be summed out alone.
        self._pinned = set(variables_of(operands[0].axes))
        self._joint_beliefs: list[tuple[int, Axes]] = []
        for number, (axes, scope) in enumerate(operands[1:], 1):
            if scope is not None:
                continue
            if len(axes) == 1:
                self._waiting[min(axes[0])].append(number)
            else:
                self._joint_beliefs.append((number, axes))
                self._pinned |= variables_of(axes)

    def sum_inward(self) -> list[tuple[int, Axes]]:
        """Sum out every branch, and return the number and the axes of each tensor that is left."""
        remaining = list(self._joint_beliefs)
        tables = list(self._scopes)
        while True:
            inner = []
            # Tables are numbered outward from the centre, so the tips tend to come last.
            for table in reversed(tables):
                shared = self._shared_variables(table)
                if len(shared) > 1:
                    inner.append(table)
                elif shared:
                    self._pass_inward(table, shared[0])
                else:
                    remaining.append(self._sum_private_variables(table, shared))
            if len(inner) == len(tables):
                break
            tables = inner[::-1]
        for table in tables:
            remaining.append(self._sum_private_variables(table, self._shared_variables(table)))
        for variable in list(self._waiting):
            if self._waiting[variable]:
                remaining.append((self._take_weights(variable), (frozenset([variable]),)))
        return remaining

    def _shared_variables(self, table: int) -> list[int]:
        return [v for v in self._scopes[table] if v in self._pinned or self._degree[v] > 1]

    def _pass_inward(self, tip: int, variable: int) -> None:
        """Turn a tip into weights that wait at the one variable that it shares."""
        branch = self._sum_onto(tip, [variable])
        self._waiting[variable].append(branch)
        self._last_table[branch] = tip
        self._degree[variable] -= 1

    def _take_weights(self, variable: int) -> int:
        """Multiply together all that waits at a variable, its belief first."""
        waiting = self._waiting.pop(variable)
        if len(waiting) == 1:
            return waiting[0]
        waiting.sort(key=lambda number: self._last_table.get(number, 0))
        return self._products.join_all(waiting)

    def _sum_private_variables(self, table: int, shared: list[int]) -> tuple[int, Axes]:
        """Sum a table over the variables that only it touches. Return its new number and axes."""
        axes = [axis.intersection(shared) for axis in self._operands[table].axes]
        return self._sum_onto(table, shared), tuple(filter(None, axes))

    def _sum_onto(self, table: int, shared: list[int]) -> int:
        axes, _ = self._operands[table]
        scope = self._scopes[table]
        weights = {v: self._take_weights(v) for v in scope if v not in shared}
        return self._sum_by_halves(table, scope, weights, over_a_sum=len(axes) == 1)

    def _sum_by_halves(
        self, table: int, scope: Sequence[int], weights: dict[int, int], over_a_sum: bool
    ) -> int:
        """Sum a table over those variables of a `scope` that have `weights`.

        Working by halves of the scope lets the k blocks around a hub share all but log k steps.
        """
        if len(scope) == 1:
            # Most calls are for one variable, which needs none of what follows.
            return self._products.join(table, weights[scope[0]]) if scope[0] in weights else table
        summed = [weights[variable] for variable in scope if variable in weights]
        if not summed:
            return table
        if len(summed) == len(scope) and (over_a_sum or len(summed) == 1):
            return self._products.join(table, self._products.join_all(summed))
        middle = len(scope) // 2
        halves = [scope[:middle], scope[middle:]]
        # A half that is summed out whole goes first, since other blocks do the same with it.
        first_whole, second_whole = [weights.keys() >= set(half) for half in halves]
        if second_whole and not first_whole:
            halves.reverse()
        for half in halves:
            table = self._sum_by_halves(table, half, weights, over_a_sum)
        return table


def _order_loops(sizes: Sizes, tensors: Sequence[Axes], output: frozenset[int]) -> Path:
    """Return a cheap path that sums out all but the `output` variables."""
    if len(tensors) <= 2:
        return [(0, 1)] * (len(tensors) - 1)
    # Neighbourhoods that differ only in their branches have the same loops, once renumbered.
    used = sorted(variables_of([axis for tensor in tensors for axis in tensor]))
    renumber = dict(zip(used, range(len(used)), strict=True)).__getitem__
    return _search_loops(
        Sizes(tuple([sizes.states[variable] for variable in used])),
        tuple([tuple([frozenset(map(renumber, axis)) for axis in tensor]) for tensor in tensors]),
        frozenset(map(renumber, output)),
    )


@lru_cache(maxsize=256)
def _search_loops(sizes: Sizes, tensors: tuple[Axes, ...], output: frozenset[int]) -> Path:
    inputs = [variables_of(tensor) for tensor in tensors]
    uses = Counter(variable for variables in inputs for variable in variables)
    # The greedy search weighs every pair of tensors that share a variable.
    pairs = sum(count * count for count in uses.values())
    if pairs > max(20_000, 256 * len(uses)):
        return _one_by_one(inputs)
    path = opt_einsum.paths.greedy(inputs, output, dict(enumerate(sizes.states)))
    if len(tensors) > _MOST_SEARCHED:
        return path
    # opt_einsum takes a table over a sum for a dense one, so it can miss what is truly cheap.
    start = DryRun(sizes, tensors, output)
    best = start.fork()
    for places in path:
        best.join(*places)
    # Our own search takes longer with more tensors, which a cheap path would not repay.
    cheap_enough = max(_WORTH_A_SEARCH, len(tensors) ** 3 // 4)
    for hubs_joined in range(1, max(1, min(start.hubs(), _MOST_HUBS)) + 1):
        if best.cost <= cheap_enough:
            break
        trial = start.fork()
        trial.join_hubs(hubs_joined)
        trial.finish_greedily(limit=best.cost)
        if trial.cost < best.cost:
            best = trial
    return best.path


def _one_by_one(inputs: Sequence[frozenset[int]]) -> Path:
    """Go variable by variable. Among so many shared ones, a search is slow and gains little."""
    waiting = list(range(len(inputs)))
    first, *rest = sorted(waiting, key=lambda at: sorted(inputs[at], reverse=True), reverse=True)
    path = []
    for following in rest:
        path.append((waiting.index(first), waiting.index(following)))
        waiting.remove(first)
        waiting.remove(following)
        # The growing product keeps the name of the first tensor.
        waiting.append(first)
    return path
