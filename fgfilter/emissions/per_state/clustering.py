"""Find the centres of groups of observations, from which learning starts."""

from __future__ import annotations

import numpy as np

_MOST_ROWS = 2000
"""A start needs no more precision than a sample of this size gives."""

_TRIES, _MOST_STEPS = 8, 10
"""The runs of Lloyd's algorithm, and the steps of each."""
_MOST_DISTANCES = 1 << 22
"""Fewer runs are made if a step of them all would need more distances than this."""


def some_rows(y: np.ndarray) -> np.ndarray:
    """Return the same sample of rows (T, d) every time, with a column's mean in each gap."""
    if len(y) > _MOST_ROWS:
        y = y[np.random.default_rng(0).choice(len(y), _MOST_ROWS, replace=False)]
    gaps = np.isnan(y)
    return np.where(gaps, np.nansum(y, axis=0) / np.maximum((~gaps).sum(axis=0), 1), y)


def k_means(points: np.ndarray, count: int) -> np.ndarray:
    """Return a few sets of `count` distinct centres (n, count, d) of points (T, d).

    Each is a run of Lloyd's algorithm, and they are the same every time. The tightest comes first.
    Every other one stops after a step, since runs that go on tend to end alike.
    """
    rng = np.random.default_rng(0)
    middle, unit = _standard(points)
    points = (points - middle) / unit
    tries = int(np.clip(_MOST_DISTANCES // (count * len(points)), 1, _TRIES))
    centres = _seeds(points, count, tries, rng)
    offsets = count * np.arange(tries)[:, None]
    columns = np.tile(points.T, tries)
    for step in range(_MOST_STEPS):
        groups = (_distances(points, centres).argmin(axis=2) + offsets).ravel()
        sizes = np.bincount(groups, minlength=tries * count).reshape(tries, count, 1)
        sums = np.stack([np.bincount(groups, column, tries * count) for column in columns], axis=-1)
        moved = np.where(sizes > 0, sums.reshape(centres.shape) / np.maximum(sizes, 1), centres)
        if step:
            moved[1::2] = centres[1::2]
        centres, change = moved, np.abs(moved - centres).max()
        if change < 1e-2:
            break
    centres = centres[_distances(points, centres).min(axis=2).sum(axis=1).argsort()]
    # EM never parts equal states, and there may be fewer distinct points than centres.
    repeats = np.tril((centres[:, :, None] == centres[:, None]).all(axis=3), -1).sum(axis=2)
    return middle + unit * (centres + 0.1 * repeats[..., None] / count)


def main_order(centres: np.ndarray) -> np.ndarray:
    """Return the order in which centres (count, d) rise along their principal axis."""
    middle, unit = _standard(centres)
    centres = (centres - middle) / unit
    axis = np.linalg.svd(centres, full_matrices=False)[2][0]
    # Two components that move against each other add up to nothing, and then the first decides.
    return np.argsort(centres @ axis * (-1 if axis.sum() + 1e-6 * axis[0] < 0 else 1))


def scattered(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return `count` of some points (T, d), drawn at random so that they tend to lie far apart."""
    middle, unit = _standard(points)
    return middle + unit * _seeds((points - middle) / unit, count, 1, rng)[0]


def nearest(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return the number of the centre that is nearest to each point."""
    middle, unit = _standard(points)
    return _distances((points - middle) / unit, (centres[None] - middle) / unit)[0].argmin(axis=1)


def _standard(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the origin and the units in which no component counts for more than another."""
    return points.mean(axis=0), np.where(np.ptp(points, axis=0) > 0, points.std(axis=0), 1.0)


def _distances(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return squared distances (tries, T, count), less each point's own from the origin."""
    return (centres**2).sum(axis=2)[:, None] - 2 * points @ centres.transpose(0, 2, 1)


def _seeds(points: np.ndarray, count: int, tries: int, rng: np.random.Generator) -> np.ndarray:
    """Draw centres (tries, count, d) by k-means++: by the squared distance from those before."""
    centres = np.empty((tries, count, points.shape[1]))
    weights = np.ones((tries, len(points)))
    for at in range(count):
        running = weights.cumsum(axis=1)
        centres[:, at] = points[(running < rng.random((tries, 1)) * running[:, -1:]).sum(axis=1)]
        distances = ((points - centres[:, at, None]) ** 2).sum(axis=2)
        weights = np.minimum(weights, distances) if at else distances
    return centres
