"""Newton's method by finite differences, on many small problems in step.

An M-step starts near its optimum, where a smooth loss is nearly quadratic. A few steps then end it,
and all the problems share the arithmetic between evaluations. A problem with a kink, a flat
direction or an optimum on a bound is given up, and is left to `minimisation.minimise`.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations

import numpy as np

Loss = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Takes the numbers (m,) of some problems and a point (m, p) for each, and returns their losses."""

_MOST_UNKNOWNS = 8
"""With more unknowns, a Hessian costs more evaluations than it saves."""

_MOST_STEPS = 25

_BEND = 1e-8
"""Spacings are chosen to give this second difference: far above rounding error, yet local."""

_NUDGE = 0.01
"""The step of a forward difference, in spacings."""

_LAST_FALL = 1e-8
"""A step that lowers the loss by less, as the Hessian foretold, ends the search."""
_NEAR_FALL = 1e-2
"""Over a smaller fall of the loss, the Hessian changes little."""
_LONGEST_FALL = 0.25
"""The most by which one step may aim to lower the loss."""


def newton(
    loss: Loss, start: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return points (n, p), never worse than `start`, and whether each is a minimum.

    The bounds are (p,). A change of 1 in a loss should be a large one.
    """
    settled = np.zeros(len(start), dtype=bool)
    if start.shape[1] > _MOST_UNKNOWNS:
        return start, settled
    search = _Search(loss, start, low, high)
    active = np.flatnonzero(np.isfinite(search.values))
    for _ in range(_MOST_STEPS):
        if not len(active):
            break
        near = search.near[active]
        if not near.all():
            search.measure(active[~near])
        if near.any():
            search.revise(active[near])
        active, ended = search.advance(active)
        settled[ended] = True
    return search.points, settled


class _Search:
    """The state of n problems. Methods take the numbers of those to work on.

    Attributes
    ----------
    spacings : (n, p) the steps of the finite differences, in whose units the next three are.
    gradients, hessians, steps : the derivatives, NaN where they cannot be had, and the last step.
    near : whether the last step was short and bore out the Hessian, which need only be revised.
    """

    def __init__(self, loss: Loss, start: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        self._loss = loss
        self._low = low
        self._high = high
        count, size = start.shape
        self.points = start.copy()
        self.spacings = 1e-4 * np.where(start == 0, 1.0, np.abs(start))
        self.gradients, self.steps = np.zeros((2, count, size))
        self.hessians = np.zeros((count, size, size))
        self._axes = np.eye(size)
        self.near = np.zeros(count, dtype=bool)
        self.values = self._at(np.arange(count), self.steps)

    def _at(self, which: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Return the losses some steps away: NaN outside the bounds, or where not finite."""
        points = self.points[which] + steps * self.spacings[which]
        inside = ((points >= self._low) & (points <= self._high)).all(axis=1)
        values = np.full(len(which), np.nan)
        values[inside] = self._loss(which[inside], points[inside])
        return np.where(np.isfinite(values), values, np.nan)

    def _rise(self, which: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return self._at(which, steps) - self.values[which]

    def measure(self, which: np.ndarray) -> None:
        """Find the gradients and the Hessians, with spacings that suit the losses."""
        ahead, behind = np.full((2, *self.points.shape), np.nan)
        for i, axis in enumerate(self._axes):
            unsuited = which
            for _ in range(4):
                up, down = self._rise(unsuited, axis), self._rise(unsuited, -axis)
                ratio = np.abs(up + down) / _BEND
                suits = (ratio > 1e-2) & (ratio < 1e2)
                ahead[unsuited[suits], i] = up[suits]
                behind[unsuited[suits], i] = down[suits]
                again = ~suits & ~np.isnan(ratio)
                if not len(unsuited := unsuited[again]):
                    break
                self.spacings[unsuited, i] /= np.sqrt(np.maximum(ratio[again], 1e-6))
        self.gradients[which] = (ahead - behind)[which] / 2
        self.hessians[which] = (ahead + behind)[which, :, None] * self._axes
        which = which[np.isfinite(self.gradients[which]).all(axis=1)]
        for i, j in combinations(range(len(self._axes)), 2):
            mixed = self._rise(which, self._axes[i] + self._axes[j]) - ahead[which, i]
            self.hessians[which, i, j] = self.hessians[which, j, i] = mixed - ahead[which, j]

    def revise(self, which: np.ndarray) -> None:
        """Find the gradients by forward differences, and update the Hessians as BFGS does."""
        hessians = self.hessians[which]
        steps = self.steps[which, :, None]
        rises = np.column_stack([self._rise(which, _NUDGE * axis) for axis in self._axes])
        gradients = rises / _NUDGE - _NUDGE / 2 * hessians.diagonal(axis1=1, axis2=2)
        observed = (gradients - self.gradients[which])[:, :, None]
        expected = hessians @ steps
        for sign, change in ((1, observed), (-1, expected)):
            hessians += sign * change * change.swapaxes(1, 2) / (change.swapaxes(1, 2) @ steps)
        self.gradients[which] = gradients
        self.hessians[which] = hessians

    def advance(self, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take a step downhill. Return the problems that go on, and those now at a minimum."""
        which = which[np.isfinite(self.hessians[which]).all(axis=(1, 2))]
        hessians = self.hessians[which]
        scales = np.sqrt(np.abs(hessians.diagonal(axis1=1, axis2=2)) + 1e-300)
        bends, axes = np.linalg.eigh(hessians / scales[:, :, None] / scales[:, None])
        slopes = np.einsum("nij,ni->nj", axes, self.gradients[which] / scales)
        # Where the loss curves downward, Newton's own step would climb.
        steps = -np.einsum("nij,nj->ni", axes, slopes / np.abs(bends)) / scales
        aim = (slopes**2 / np.abs(bends)).sum(axis=1) / 2
        steps *= np.sqrt(_LONGEST_FALL / np.maximum(aim, _LONGEST_FALL))[:, None]
        # The mixed differences are too coarse to tell a slighter bend from none.
        curved = np.abs(bends).min(axis=1) > 1e-3
        which = which[curved]
        steps = steps[curved]
        aim = aim[curved]
        convex = bends[curved, 0] > 0

        values = self._at(which, steps)
        before = self.values[which]
        rounding = 1e-14 * (1 + np.abs(before))
        borne_out = convex & (np.abs(before - values - aim) <= 0.25 * aim + rounding)
        for _ in range(3):
            if (long := ~(values < before) & (aim > _NEAR_FALL)).any():
                steps[long] /= 3
                values[long] = self._at(which[long], steps[long])
        fell = values < before
        ended = borne_out & (aim < _LAST_FALL)
        self.points[which[fell]] += steps[fell] * self.spacings[which[fell]]
        self.values[which[fell]] = values[fell]
        self.steps[which] = steps
        self.near[which] = borne_out & (aim < _NEAR_FALL)
        # A short step that belies the Hessian has met a kink.
        goes_on = fell & ~ended & (borne_out | (aim > 1e-4))
        return which[goes_on], which[ended]
