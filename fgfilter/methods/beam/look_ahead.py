"""Judge a partly moved joint state by how well the rest of its move could explain the row.

Pruning by prior weight alone would drop every state in which a chain has just switched. So the
weight is multiplied by an estimate of the row's likelihood. For an additive factor that is the
density of the residual, when the chains that are still to move change the sum independently. It is
tabulated on a grid, by one convolution for each chain. For another factor it is a mixture of its
likelihood as the state stands, and its mean likelihood.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...chains.typical import between_states
from .factors import Evidence, Factors
from .stage_kernels import convolve

_GRID = 1 << 13
"""The most points of a grid of residuals."""

_LEAST_STEP = 0.5
"""The least spacing of those points, in standard deviations."""

_NARROW = 3
"""The most variables of a narrow factor."""

_DOUBT = 0.1
"""The share of each chain's law that is spread over all its states, for the less likely states."""

_FLOOR = 1e-15
"""The height of a heavy tail, which keeps states in order of their misfit where none fits."""


class Effects:
    """What each variable's states add to the additive factors' sums, and to other tables' cells.

    Attributes
    ----------
    order : the variables by their effect, largest first. Those settle the most about the row.
    sums : (M, L, D) for the D components of all the additive factors.
    others : the places among the tabled factors of those that are not additive.
    sees : (others, M) whether each of those sees each variable.
    """

    def __init__(self, factors: Factors) -> None:
        self.factors = factors
        model = factors.model
        sizes = model.chains.sizes
        widths = [form.effects[0].shape[1] for form in factors.additive.values()]
        self.sums = np.zeros((len(sizes), sizes.max(), sum(widths)))
        first = 0
        for (factor, form), width in zip(factors.additive.items(), widths, strict=True):
            for variable, effect in zip(model.scopes[factor], form.effects, strict=True):
                # The padding repeats the last state, so that it adds nothing to a range.
                self.sums[variable, :, first : first + width] = effect[-1]
                by_phase = effect.repeat(factors.phases[variable], axis=0)
                self.sums[variable, : len(by_phase), first : first + width] = by_phase
            first += width
        self.others = [
            at for at, factor in enumerate(factors.tabled) if factor not in factors.additive
        ]
        self.sees = factors.strides[self.others] > 0
        if max(map(len, model.scopes), default=0) <= _NARROW:
            # Where every factor is narrow, the graph's order completes them soonest.
            self.order = list(range(len(sizes)))
        else:
            ranges = np.linalg.norm(np.ptp(self.sums, axis=1), axis=1)
            self.order = np.argsort(-ranges, kind="stable").tolist()


class LookAhead:
    """The `Guide` for one row, given the variables' laws (M, L) before they move.

    Its tables are a grid for each observed component of an additive factor, and then the tables of
    the other factors.
    """

    def __init__(
        self, effects: Effects, evidence: Evidence, laws: np.ndarray, matrices: Sequence[np.ndarray]
    ) -> None:
        self.order: Sequence[int] = effects.order
        self._effects = effects
        self._evidence = evidence
        self._laws = laws
        self._matrices = matrices

        # From here on, sums and targets are in standard deviations of the noise.
        seen = ~np.isnan(evidence.targets + evidence.noise)
        sums = effects.sums[:, :, seen] / evidence.noise[seen]
        targets = (evidence.targets / evidence.noise)[seen]
        # The grid reaches over the change that is needed, and over two further moves of any chain.
        ranges = np.ptp(sums, axis=1)
        needed = np.abs(np.einsum("vx,vxd->d", laws, sums) - targets)
        reach = 8 + np.minimum(needed + 2 * ranges.max(axis=0), ranges.sum(axis=0))
        self._half = int(min(reach.max(initial=0) / _LEAST_STEP, _GRID // 2))
        self._steps = np.maximum(reach / max(self._half, 1), _LEAST_STEP)

        strides = effects.factors.strides[effects.others]
        states = np.arange(sums.shape[1]) // effects.factors.phases[:, None]
        cells = strides.T[:, None] * states[:, :, None]
        self.shifts = np.ascontiguousarray(np.concatenate([sums / self._steps, cells], axis=2))
        self._offsets = np.append(self._half - targets / self._steps, np.zeros(len(effects.others)))

    def places(self, states: np.ndarray) -> np.ndarray:
        pairs = zip(self.shifts, states.T, strict=True)
        return sum(shifts.take(column, 0) for shifts, column in pairs) + self._offsets

    def promises(self, moved: int) -> np.ndarray:
        return self._tables[moved]

    def misfit(self, state: np.ndarray) -> float:
        """Return by how much a state's squared standardised residuals pass their expectation."""
        residuals = (self.places(state[None])[0, : len(self._steps)] - self._half) * self._steps
        return float((residuals**2).sum() - 2 * len(residuals))

    @cached_property
    def _tables(self) -> np.ndarray:
        """(M + 1, D, cells). They are made only if the row needs any pruning."""
        effects = self._effects
        starts = effects.factors.starts
        other_logs = [self._evidence.tables[starts[at] : starts[at + 1]] for at in effects.others]
        cells = max([2 * self._half + 1, *map(len, other_logs)])
        tables = np.empty((len(self.order) + 1, len(self._offsets), cells))

        # Once every variable has moved, a grid holds the density of the noise. One that is coarser
        # than the noise must still show the peak.
        grids = tables[:, : len(self._steps)]
        squares = (np.minimum(self._steps, 1)[:, None] * (np.arange(cells) - self._half)) ** 2
        grids[-1] = np.exp(-0.5 * np.minimum(squares, 200.0)) + _FLOOR / (1 + squares)
        stays = np.ones(len(self.order) + 1)
        for moved, variable in reversed(list(enumerate(self.order))):
            matrix = self._matrices[variable]
            law = (1 - _DOUBT) * self._laws[variable, : len(matrix)] + _DOUBT / len(matrix)
            phases = effects.factors.phases[variable]
            chances = between_states(law[:, None] * matrix, phases)
            shifts = np.ascontiguousarray(self.shifts[variable, ::phases])
            convolve(grids[moved + 1], shifts, chances, grids[moved])
            stays[moved] = chances.trace()

        others = zip(other_logs, effects.sees, strict=True)
        for at, (logs, sees) in enumerate(others, start=len(self._steps)):
            # The chance that none of the factor's variables that are yet to move changes its state.
            stays_in_scope = np.where(np.append(sees[self.order], False), stays, 1.0)
            still = np.cumprod(stays_in_scope[::-1])[::-1, None]
            values = np.exp(logs - max(logs.max(), -1e300))
            tables[:, at, : len(logs)] = still * values + (1 - still) * values.mean() + _FLOOR**2
        return tables
