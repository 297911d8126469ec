"""Judge a partly moved joint state by how well the rest of its move could explain the row.

Pruning by prior weight alone would drop every state in which a chain has just switched. So the
weight is multiplied by a mixture: either none of the chains that are still to move will, and the
likelihood is that of the state as it stands, or they will change the sum by a heavy-tailed amount.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .factors import Evidence, Factors

_FREEDOM = 2.0
"""Of the Student law of the change. Effects differ so much in size that its tails must be heavy."""


class Effects:
    """What each variable's states add to the additive factors' sums, and to other tables' cells.

    Attributes
    ----------
    order : the variables by their effect, largest first. Those settle the most about the row.
    sums : (M, L, D) padded with zeros, for the D components of all the additive factors.
    owners : (A, D) which additive factor each component belongs to.
    others : the places among the tabled factors of those that are not additive.
    sees : (A + others, M) whether each of those factors sees each variable.
    """

    def __init__(self, factors: Factors) -> None:
        model, self.factors = factors.model, factors
        sizes = model.variables.sizes
        widths = [form.effects[0].shape[1] for form in factors.additive.values()]
        self.sums = np.zeros((len(sizes), sizes.max(), sum(widths)))
        self.owners = np.repeat(np.eye(len(widths)), widths, axis=1)
        ranges = np.zeros(len(sizes))
        for (factor, form), own in zip(factors.additive.items(), self.owners > 0, strict=True):
            for variable, effect in zip(model.scopes[factor], form.effects, strict=True):
                self.sums[variable, : len(effect), own] = effect.T
                ranges[variable] = max(
                    ranges[variable], float(np.linalg.norm(np.ptp(effect, axis=0)))
                )
        self.others = [
            at for at, factor in enumerate(factors.tabled) if factor not in factors.additive
        ]
        guiding = [*factors.additive, *(factors.tabled[at] for at in self.others)]
        self.sees = np.zeros((len(guiding), len(sizes)))
        for sees, factor in zip(self.sees, guiding, strict=True):
            sees[list(model.scopes[factor])] = 1
        # Without one factor that sees them all, the graph's order completes factors soonest.
        by_effect = len(guiding) and self.sees.sum(axis=1).max() > 3
        self.order = np.argsort(-ranges * by_effect, kind="stable").tolist()


class LookAhead:
    """The `Guide` for one row, given the variables' laws (M, L) before they move.

    A state carries its residuals from the additive factors' targets, and then its table cells.
    """

    def __init__(
        self, effects: Effects, evidence: Evidence, laws: np.ndarray, matrices: Sequence[np.ndarray]
    ) -> None:
        self._effects, self.order, self._sizes = effects, effects.order, list(map(len, matrices))
        factors, self._seen = effects.factors, ~np.isnan(evidence.targets + evidence.noise)
        self._owners = effects.owners[:, self._seen]
        noise = evidence.noise[self._seen]
        self._sums, self._targets = (
            effects.sums[:, :, self._seen] / noise,
            evidence.targets[self._seen] / noise,
        )
        self._strides = factors.strides[effects.others]
        self._firsts = factors.starts[effects.others, None]

        moves = np.zeros((*laws.shape, laws.shape[1]))
        for variable, matrix in enumerate(matrices):
            moves[variable, : len(matrix), : len(matrix)] = (
                laws[variable, : len(matrix), None] * matrix
            )
        changes = self._sums[:, None] - self._sums[:, :, None]
        mean, square = (np.einsum("vxz,vxzd->vd", moves, changes**power) for power in (1, 2))
        stays = np.log(np.clip(np.einsum("vxx->v", moves), 1e-300, 1.0))[:, None] * effects.sees.T
        # Row k is about the variables that are still to move once k have.
        self._mean, square, stays = (
            np.cumsum(np.vstack([part[self.order], 0 * part[:1]])[::-1], axis=0)[::-1]
            for part in (mean, square - mean**2, stays)
        )
        self._still = np.exp(stays)
        moving = np.maximum(1 - self._still[:, : len(self._owners)], 1e-12) @ self._owners
        self._scale = np.sqrt(1 + np.maximum(square, 0) / moving / 2)
        self._mean = self._mean / moving

        starts = factors.starts
        peaks = (
            np.maximum.reduceat(evidence.tables, starts[:-1])
            if effects.others
            else np.zeros(len(starts) - 1)
        )
        self._tables = (
            np.exp(evidence.tables - np.repeat(np.nan_to_num(peaks, neginf=0), np.diff(starts)))
            if effects.others
            else evidence.tables
        )
        self._averages = np.array(
            [self._tables[starts[at] : starts[at + 1]].mean() for at in effects.others]
        )

    def start(self, states: np.ndarray) -> np.ndarray:
        sums = self._sums[np.arange(states.shape[1]), states].sum(axis=1)
        return np.vstack([(sums - self._targets).T, self._strides @ states.T + self._firsts])

    def shifts(self, variable: int) -> np.ndarray:
        size = self._sizes[variable]
        cells = self._strides[:, variable, None] * np.arange(size)
        return np.vstack([self._sums[variable, :size].T, cells])

    def promise(self, carried: np.ndarray, moved: int) -> np.ndarray:
        residuals, cells = carried[: len(self._targets)], carried[len(self._targets) :]
        still, additive = self._still[moved, :, None], len(self._owners)
        scale, widths = self._scale[moved, :, None], self._owners.sum(axis=1, keepdims=True)
        as_it_stands = np.exp(-0.5 * np.minimum(self._owners @ residuals**2, 1000.0))
        distance = self._owners @ ((residuals + self._mean[moved, :, None]) / scale) ** 2
        changed = (1 + distance / _FREEDOM) ** (-(_FREEDOM + widths) / 2)
        # The floor keeps states in order of their misfit where none of them fits.
        share = np.maximum(1 - still[:additive], 1e-30) * np.exp(-self._owners @ np.log(scale))
        promise = (still[:additive] * as_it_stands + share * changed).prod(axis=0)
        if len(cells):
            now = self._tables[cells.astype(np.intp)]
            promise *= (
                still[additive:] * now + (1 - still[additive:]) * self._averages[:, None]
            ).prod(axis=0)
        return promise

    def misfit(self, state: np.ndarray) -> float:
        """Return by how much a state's squared standardised residuals pass their expectation."""
        residuals = self.start(state[None])[: len(self._targets)]
        return float((residuals**2).sum() - 2 * len(residuals))
