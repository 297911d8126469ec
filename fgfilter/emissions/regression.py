"""Least squares of observations on uncertain states: the M-step of `LinearGaussian`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class Regression:
    """Expected sums of products of y and z, which holds a 0 or 1 for each of the S states.

    y is measured from its mean, so that a large offset costs no digits.

    Attributes
    ----------
    centre : (d,) the mean of y.
    gram, cross, scatter : (S, S), (S, d) and (d, d), the sums of z z', z y' and y y'.
    """

    rows: int
    centre: np.ndarray
    gram: np.ndarray
    cross: np.ndarray
    scatter: np.ndarray

    @classmethod
    def of(cls, y: np.ndarray, weights: np.ndarray) -> Regression:
        """Sum over observations (rows, d) and their joint posteriors (rows, L_1, ..., L_k)."""
        centre, joint = y.mean(axis=0), weights.sum(axis=0)
        y, axes = y - centre, list(range(joint.ndim))
        marginals = [np.einsum(weights, [joint.ndim, *axes], [joint.ndim, v]) for v in axes]
        pairs = [
            [
                np.diag(marginals[u].sum(axis=0)) if u == v else np.einsum(joint, axes, [u, v])
                for v in axes
            ]
            for u in axes
        ]
        return cls(len(y), centre, np.block(pairs), np.hstack(marginals).T @ y, y.T @ y)

    @classmethod
    def of_states(
        cls, y: np.ndarray, listed: Sequence[tuple[np.ndarray, np.ndarray]], sizes: Sequence[int]
    ) -> Regression:
        """Sum over observations (rows, d), each with joint states (n, k) and their weights (n,)."""
        centre, starts = y.mean(axis=0), np.cumsum([0, *sizes])
        gram, marginals = np.zeros((starts[-1], starts[-1])), []
        for states, weights in listed:
            z = np.zeros((len(states), starts[-1]))
            np.put_along_axis(z, states + starts[:-1], 1.0, axis=1)
            gram += z.T @ (z * weights[:, None])
            marginals.append(weights @ z)
        y = y - centre
        return cls(len(y), centre, gram, np.transpose(marginals) @ y, y.T @ y)

    def __add__(self, other: Regression) -> Regression:
        rows, gap = self.rows + other.rows, other.centre - self.centre
        share = other.rows / rows
        moved = np.outer((1 - share) * other.gram.diagonal() - share * self.gram.diagonal(), gap)
        return Regression(
            rows,
            self.centre + share * gap,
            self.gram + other.gram,
            self.cross + other.cross + moved,
            self.scatter + other.scatter + self.rows * share * np.outer(gap, gap),
        )

    def shifted(self, effects: np.ndarray, first: int, noise: np.ndarray) -> Regression:
        """Return the sums for y + z effects (S, d), plus independent noise of covariance (d, d).

        `first` is the number of states of the first variable.
        """
        mean = self.gram.diagonal() @ effects / self.rows
        effects = effects.copy()
        effects[:first] -= mean
        cross = self.cross + self.gram @ effects
        scatter = self.scatter + self.cross.T @ effects + effects.T @ cross + self.rows * noise
        return Regression(self.rows, self.centre + mean, self.gram, cross, scatter)

    def step(self, effects: np.ndarray) -> np.ndarray:
        """Return the least change to effects (S, d) on centred y that minimises the residuals.

        A constant can pass from one variable's effects to another's, so the normal equations are
        singular. The least change leaves that choice, and every unvisited state, as it was.
        """
        visits = self.gram.diagonal()
        used = visits > _NEGLIGIBLE * self.rows
        scale = np.sqrt(visits[used])[:, None]
        gram = self.gram[np.ix_(used, used)] / scale / scale.T
        slope = (self.cross - self.gram @ effects)[used] / scale
        change = np.zeros(effects.shape)
        change[used] = np.linalg.lstsq(gram, slope, rcond=1e-10)[0] / scale
        return change

    def residual_covariance(self, effects: np.ndarray) -> np.ndarray:
        """Return the mean outer product of the residuals, for effects (S, d) on centred y."""
        squares = self.scatter + effects.T @ (self.gram @ effects - 2 * self.cross)
        return (squares + squares.T) / (2 * self.rows)
