"""Choose the places and the rows of a large model on which its error is measured."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..chains.chains import Chains
from ..chains.typical import typical_matrices
from ..graphs.model import Model
from ..graphs.search import layers
from ..graphs.structure import Structure

_SEED = 0
_WHOLE = 300
"""A model of up to this many variables is measured whole. A sample has up to twice as many."""

_PLACE = 12
"""The variables that are scored at one place."""
_LARGEST_MARGIN = 20
"""The size at which the margin around a place stops growing."""

_DENSE = 50
"""A model is dense if both its number of variables and their mean `_load` are above this."""
_MOST_LOAD = 12_000
"""A sample stops growing at this `_load`, provided that it has `_FEWEST_PLACES`."""
_FEWEST_PLACES = 5

_STRETCHES = 4
"""The windows that are wanted over a series too long to be scored whole."""


class Submodel(NamedTuple):
    """Some variables of a model with the factors that see only them, as a model of its own."""

    model: Model
    variables: np.ndarray
    factors: np.ndarray


class Window(NamedTuple):
    """Consecutive rows that are smoothed together, and those among them that are scored."""

    rows: slice
    scored: slice


def cut(model: Model, structure: Structure, members: Sequence[int]) -> Submodel:
    """Return the submodel that has these variables."""
    if len(members) == len(structure.sizes):
        return Submodel(model, np.arange(len(members)), np.arange(len(model.factors)))
    place = {variable: at for at, variable in enumerate(sorted(members))}
    variables = np.array(list(place), dtype=int)
    factors = structure.factors_within(place)
    scopes = tuple(tuple(place[v] for v in model.scopes[factor]) for factor in factors)
    subset = model.subset(variables, factors, scopes, model.emissions)
    return Submodel(subset, variables, np.array(factors, dtype=int))


def places(structure: Structure, radius: int) -> tuple[list[int], list[int]]:
    """Return the variables to score, and those together with a margin around them.

    The factors that reach out of the sample are dropped, so the answer is wrong near its edge. The
    margin keeps the scored variables away from there.
    """
    count = len(structure.sizes)
    if count <= _WHOLE:
        return list(range(count)), list(range(count))
    scored: set[int] = set()
    members: set[int] = set()
    full_places = 0
    for seed in np.random.default_rng(_SEED).permutation(count).tolist():
        heavy = full_places >= _FEWEST_PLACES and _load(structure, members) >= _MOST_LOAD
        if heavy or len(members) >= 2 * _WHOLE:
            break
        if seed in scored:
            continue
        centre = _centre(structure, seed)
        if len(centre) == _PLACE:
            full_places += 1
        scored.update(centre)
        members.update(centre, _margin(structure, centre, radius))
    return sorted(scored), sorted(members)


def _centre(structure: Structure, seed: int) -> list[int]:
    """Return the `_PLACE` variables nearest to one, or its whole component if that has fewer."""
    centre = [seed]
    for _, reached in layers([seed], structure.touching, structure.scopes):
        centre += reached[: _PLACE - len(centre)]
        if len(centre) == _PLACE:
            break
    return centre


def _margin(structure: Structure, centre: list[int], radius: int) -> list[int]:
    """Return whole layers of variables around some, to just beyond what a correction reaches."""
    margin: list[int] = []
    for _, reached in layers(centre, structure.touching, structure.scopes, radius + 2):
        margin += reached
        if len(margin) >= _LARGEST_MARGIN:
            break
    return margin


def is_dense(structure: Structure) -> bool:
    """Whether neighbourhoods are so large that planning takes longer than running does."""
    count = len(structure.sizes)
    return count > _DENSE and _load(structure, range(count)) > _DENSE * count


def _load(structure: Structure, variables: Iterable[int]) -> int:
    """Return a stand-in for the time to plan some variables: about their neighbourhoods' sizes."""
    return sum(
        sum(len(structure.scopes[factor]) for factor in structure.touching[variable]) ** 2
        for variable in variables
    )


def windows(
    chains: Chains, count: int, allowed: int, longest: int, from_start: bool
) -> list[Window]:
    """Return windows over `count` rows: about `allowed` rows in all, and `longest` in each.

    With `from_start` there is only one, which begins at the first row. So it is too for chains
    that remember their states for longer than the margin of a window could be.
    """
    longest = min(longest, allowed)
    if count <= longest:
        return [Window(slice(0, count), slice(0, count))]
    # The rows near the end of a window lack what lies beyond it, so they are not scored.
    mixing_time = _mixing_time(chains)
    margin = min(mixing_time, longest // 4)
    if from_start or mixing_time > 2 * margin:
        return [Window(slice(0, longest), slice(0, longest - margin))]
    length = longest - 2 * margin
    if count > allowed:
        length = min(length, max(allowed // _STRETCHES - 2 * margin, 2 * margin))
    stretches = np.arange(math.ceil(count / length))
    edges = np.linspace(0, count, len(stretches) + 1).astype(int).tolist()
    if count > allowed:
        # One stretch from each part of the series, so that none is left out by chance.
        periods = np.array_split(stretches, max(allowed // (length + 2 * margin), 1))
        rng = np.random.default_rng(_SEED)
        stretches = np.array([rng.choice(period) for period in periods if len(period)])
    chosen = []
    for stretch in stretches.tolist():
        begin, end = edges[stretch : stretch + 2]
        first = max(begin - margin, 0)
        rows = slice(first, min(end + margin, count))
        chosen.append(Window(rows, slice(begin - first, end - first)))
    return chosen


def switching(chains: Chains) -> float:
    """Return the chance that a typical chain changes its state at a row."""
    stays = np.array([matrix.diagonal().mean() for matrix in typical_matrices(chains)])
    # Chains that never move, such as those with one state, would hide the pace of the others.
    moving = stays[stays < 1]
    return float(1 - np.median(moving)) if len(moving) else 0.0


def _mixing_time(chains: Chains) -> int:
    """Return the rows after which a typical chain has mostly forgotten its state."""
    return round(1.5 / np.clip(switching(chains), 1e-9, 0.2))


def started_at(chains: Chains, row: int) -> Chains:
    """Return the chains with the laws that they have just before a row, given no data."""
    if not row:
        return chains
    initial = chains.initial.copy()
    reachable = chains.reachable()
    for _, laws, matrices in chains.layout.by_size():
        moves = np.linalg.matrix_power(chains.moves()[0][matrices], row)
        # The data may hold a chain in a state whose probability has long since underflowed.
        moved = np.einsum("nx,nxz->nz", initial[laws], moves) + 1e-9 * reachable[laws]
        initial[laws] = moved / moved.sum(axis=1, keepdims=True)
    return replace(chains, initial=initial)
