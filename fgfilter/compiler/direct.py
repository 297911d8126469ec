"""Run a step directly, block by block and row by row, with NumPy and opt_einsum.

This is the plain reading of the methods' code, to step through in a debugger, and what runs where
the compiler cannot. It is thousands of times slower, and writes out every table over a sum.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

import numpy as np
import opt_einsum
import scipy

from ..graphs.shapes import localise
from ..graphs.structure import Structure
from ..runtime.coding import SMALLEST_LOG, logarithms
from .ordering import Operand, Path, equation, local_path
from .phases import as_planned
from .steps import CENTRE, Binding, Channel, Neighbourhood, Row, Step, addresses
from .tensor import Axes, Sizes, Tensor, axes_of

_PRECISE = 1e-200
"""A smaller result may have lost terms to underflow, so it is worked out again in logarithms."""


class Dense(Tensor):
    """A tensor that holds the logarithms of its weights.

    Attributes
    ----------
    impossible : whether a sum of 1 was required of it, and all its weights were 0.
    """

    impossible = False

    def __init__(self, logs: np.ndarray, axes: Axes, sizes: Sizes) -> None:
        self.logs = np.asarray(logs)
        self.axes = axes
        self._sizes = sizes

    def __repr__(self) -> str:
        return f"Dense({np.exp(self.logs)}, axes={[sorted(axis) for axis in self.axes]})"

    def __mul__(self, other: Dense) -> Dense:
        return Dense(self.logs + other.logs, self.axes, self._sizes)

    def __truediv__(self, belief: Dense) -> Dense:
        inverse = np.where(belief.logs > -np.inf, -belief.logs, -np.inf)
        return Dense(self.logs + inverse, self.axes, self._sizes)

    def marginal(self, variables: Collection[int]) -> Dense:
        summed = tuple(at for at, axis in enumerate(self.axes) if min(axis) not in variables)
        if not summed:
            return self
        axes = tuple(axis for axis in self.axes if min(axis) in variables)
        return Dense(scipy.special.logsumexp(self.logs, axis=summed), axes, self._sizes)

    def normalised(self, required: bool = False) -> Dense:
        total = np.logaddexp.reduce(self.logs, axis=None)
        scaled = Dense(self.logs - _finite_or_zero(total), self.axes, self._sizes)
        scaled.impossible = required and total == -np.inf
        return scaled

    def renamed(self, axes: Axes) -> Dense:
        return Dense(self.logs, axes, self._sizes)

    def _contract(self, others: Sequence[Dense], keep: Axes) -> Dense:
        operands = tuple(Operand(tensor.axes, tensor.scope) for tensor in (self, *others))
        subscripts, path = _plan(operands, keep, self._sizes)
        arrays = [tensor.logs[_cells(tensor.axes, self._sizes)] for tensor in (self, *others)]
        peaks = [_finite_or_zero(array.max()) for array in arrays]
        weights = [np.exp(array - peak) for array, peak in zip(arrays, peaks, strict=True)]
        product = opt_einsum.contract(subscripts, *weights, optimize=path)
        if product.min() > _PRECISE:
            logs = np.log(product) + sum(peaks)
        else:
            logs = _contract_logs(subscripts, arrays, path)
        if all(len(axis) == 1 for axis in keep):
            return Dense(logs, keep, self._sizes)
        # The result has an axis for each variable, and some of those are to be one axis of sums.
        summed = np.full([self._sizes.extent(axis) for axis in keep], -np.inf)
        np.logaddexp.at(summed, _cells(keep, self._sizes), logs)
        return Dense(summed, keep, self._sizes)


def _finite_or_zero(log: float) -> float:
    """Return a logarithm that is safe to subtract: -inf less itself would be NaN."""
    return log if log > -np.inf else 0.0


@lru_cache(maxsize=4096)
def _plan(operands: tuple[Operand, ...], keep: Axes, sizes: Sizes) -> tuple[str, Path]:
    subscripts, shapes = equation(operands, keep, sizes)
    if keep == operands[0].axes and any(operand.scope for operand in operands):
        return subscripts, local_path(operands, sizes)
    path, _ = opt_einsum.contract_path(subscripts, *shapes, shapes=True, optimize="greedy")
    return subscripts, path


@lru_cache(maxsize=4096)
def _cells(axes: Axes, sizes: Sizes) -> tuple[np.ndarray, ...]:
    """Return the index that gives a tensor an axis for each of its variables, as `equation` has."""
    variables = [variable for axis in axes for variable in sorted(axis)]
    positions = np.indices([sizes.extent(axis) for axis in axes_of(variables)], sparse=True)
    position_of = dict(zip(variables, positions, strict=True))
    return tuple(np.asarray(sum(position_of[variable] for variable in axis)) for axis in axes)


def _contract_logs(subscripts: str, arrays: list[np.ndarray], path: Path) -> np.ndarray:
    """Follow the same path as `opt_einsum.contract`, on logarithms."""
    inputs, output = subscripts.split("->")
    # Each array waits with its word of the equation, which has a letter for each of its axes.
    waiting = list(zip(inputs.split(","), arrays, strict=True))
    for places in path:
        taken = [waiting.pop(place) for place in sorted(places, reverse=True)]
        letters = sorted({letter for word, _ in taken for letter in word})
        product = sum(_spread(array, word, letters) for word, array in taken)
        needed = set(output).union(*(word for word, _ in waiting))
        summed = tuple(at for at, letter in enumerate(letters) if letter not in needed)
        if summed:
            product = scipy.special.logsumexp(product, axis=summed)
        kept = "".join(letter for letter in letters if letter in needed)
        waiting.append((kept, np.asarray(product)))
    ((word, logs),) = waiting
    return logs.transpose([word.index(letter) for letter in output])


def _spread(array: np.ndarray, word: str, letters: Sequence[str]) -> np.ndarray:
    """Put the axes that `word` names in the order of `letters`, with length 1 for the others."""
    order = [word.index(letter) for letter in letters if letter in word]
    lengths = dict(zip(word, np.shape(array), strict=True))
    return np.transpose(array, order).reshape([lengths.get(letter, 1) for letter in letters])


class _ArrayRow(Row):
    """One block's view of the channels, which hold probabilities as `runtime.coding` says."""

    def __init__(self, structure: Structure, block: int, step: Step) -> None:
        shape, self._members = localise(structure, block, step.reach, step.needs_roles)
        super().__init__(Neighbourhood(shape, step.axes_per_chain))
        self._structure = structure
        self._sizes = Sizes(tuple(self.near.sizes))
        self.rows: dict[Channel, np.ndarray] = {}
        self.impossible = False

    def read(self, channel: Channel, member: int = CENTRE) -> Dense:
        axes = self.near.axes(channel, member)
        stored = self._cells(channel, member).reshape([self._sizes.extent(axis) for axis in axes])
        tensor = Dense(logarithms(stored), axes, self._sizes)
        if channel == Channel.TABLE:
            tensor.scope = self.near.shape.scopes[member]
        return tensor

    def write(self, channel: Channel, tensor: Tensor, member: int = CENTRE) -> None:
        assert isinstance(tensor, Dense)
        cells = self._cells(channel, member)
        logs = tensor.logs.ravel()
        self.impossible |= tensor.impossible
        if channel == Channel.COUNTS:
            cells += np.exp(logs)
        else:
            tiny = (logs > -np.inf) & (logs <= SMALLEST_LOG)
            cells[:] = np.where(tiny, logs, np.exp(logs))

    def _cells(self, channel: Channel, member: int) -> np.ndarray:
        number = np.array(self._members[self.near.slot(channel, member)])
        start = int(addresses(self._structure, channel, number))
        size = self._sizes.cells(self.near.axes(channel, member))
        return self.rows[channel][start : start + size]


def run(
    structure: Structure, step: Step, bindings: Mapping[Channel, Binding], times: range
) -> int | None:
    """Run a step for every block at each time. Return the first time whose data is impossible."""
    structure, step = as_planned(structure, step)
    views = [_ArrayRow(structure, block, step) for block in range(len(structure.blocks))]
    for time in times:
        rows = {
            name: array[(time + shift) % len(array)] for name, (array, shift) in bindings.items()
        }
        for view in views:
            view.rows = rows
            step(view.near, view)
        if any(view.impossible for view in views):
            return time
    return None
