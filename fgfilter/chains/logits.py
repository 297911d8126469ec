"""The chains whose transition is a `Logit`: their moves, statistics and M-step."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..data.covariates import read_covariates
from ..data.observations import Observations
from ..data.state_labels import in_state_order
from ..errors import ModelError, listing, warn
from ..tying import Sharing
from .contract import Declared, Kind
from .layout import Layout
from .logit_m_step import newton_step, softmax
from .matrix import is_free, pseudo_counts

_LARGEST_VALUE = 1e100
"""Covariates are held within this, so that their squares and their effects stay finite."""

_HUGE_VALUE, _HUGE_EFFECT = 1e6, 50.0
"""A covariate, and a change of the log odds, that are more likely a slip than meant."""


@dataclass(frozen=True, eq=False)
class Logits(Kind):
    """The coefficients of the chains that have up to K covariates each.

    Attributes
    ----------
    names : the C covariates. A part of a model keeps those of the whole.
    columns : (M, K) which of them each chain has, in rising order and then -1.
    coefficients : (cells, K).
    largest : the most states of any member.
    steepest : (C,) the largest size of a coefficient that each was declared with.
    unbounded : (M, K) the coefficients that the last M-step found the data not to bound.
    declare : makes a `Logit`.
    """

    names: list[Hashable]
    columns: np.ndarray
    coefficients: np.ndarray
    largest: int
    steepest: np.ndarray
    unbounded: np.ndarray
    declare: Callable[..., Any]

    @property
    def covariates(self) -> list[Hashable]:
        return self.names

    def read_covariates(self, given: Any, rows: Observations) -> np.ndarray:
        values = np.clip(read_covariates(given, self.names, rows), -_LARGEST_VALUE, _LARGEST_VALUE)
        sizes = np.abs(values)
        huge = (sizes > _HUGE_VALUE) | (sizes * self.steepest > _HUGE_EFFECT)
        if huge.any():
            row, column = np.argwhere(huge)[0]
            warn(
                f"Covariate {self.names[column]!r} is {values[row, column]:g} in "
                f"{rows.row_name(row)}, which is large enough to make moves all but certain or "
                "impossible. Check that value, and centre and scale the column."
            )
        return values

    def subset(self, layout: Layout, chains: np.ndarray) -> Self:
        return replace(
            super().subset(layout, chains),
            columns=self.columns[chains],
            coefficients=self.coefficients[layout.places(chains)[1]],
            unbounded=self.unbounded[chains],
        )

    def with_cells(self, old: np.ndarray, new: np.ndarray, cells: int) -> Self:
        coefficients = np.zeros((cells, self.coefficients.shape[1]))
        coefficients[new] = self.coefficients[old]
        return replace(self, coefficients=coefficients)

    def fill_moves(
        self, layout: Layout, base: np.ndarray, inputs: np.ndarray, moves: np.ndarray
    ) -> None:
        for members, _, cells in layout.by_size(self.members):
            moves[:, cells] = self._matrices(base, cells, self._design(members, inputs))

    @property
    def statistics_shape(self) -> tuple[int, ...]:
        terms = 1 + self.columns.shape[1]
        return 2 + self.largest, terms, terms

    def add_statistics(
        self,
        layout: Layout,
        base: np.ndarray,
        counts: np.ndarray,
        inputs: np.ndarray,
        statistics: np.ndarray,
    ) -> None:
        """Write what gives a multinomial regression's gradient and Hessian.

        The cell of the move from i to j has sums over the rows of z z', where z is 1 and then the
        chain's covariates. They are weighted by the expected moves; then by n P(i, j), where n is
        the expected visits to i; and then by n P(i, j) P(i, k) for each k.
        """
        for members, _, cells in layout.by_size(self.members):
            design = self._design(members, inputs)
            moves = counts[:, cells]
            chances = self._matrices(base, cells, design)
            expected = moves.sum(axis=-1, keepdims=True) * chances
            squares = (design[..., None] * design[..., None, :]).reshape(*design.shape[:2], -1)
            pairs = (expected * chances[..., other, None] for other in range(cells.shape[1]))
            for slot, weights in enumerate(itertools.chain((moves, expected), pairs)):
                by_chain = weights.reshape(*design.shape[:2], -1).transpose(1, 2, 0)
                total = by_chain @ squares.swapaxes(0, 1)
                statistics[cells, slot] = total.reshape(*cells.shape, *statistics.shape[2:])

    def m_step(
        self,
        layout: Layout,
        base: np.ndarray,
        statistics: np.ndarray,
        sharing: Sharing,
        anchor: np.ndarray,
    ) -> Self:
        """Take one step of Newton's method. The pseudo-counts lie at the covariates' mean."""
        coefficients = self.coefficients.copy()
        unbounded = self.unbounded.copy()
        for members, _, cells in layout.by_size(self.members):
            size = cells.shape[1]
            allowed = base[cells] > 0
            free_matrix, free_slopes = _free(sharing, members)
            has_slope = (self.columns[members] >= 0) & free_slopes[:, None]
            terms = np.column_stack([free_matrix, has_slope])
            # The odds are against staying or, where a chain cannot stay, against its first move.
            reference = (allowed * (1 + np.eye(size))).argmax(axis=2)[..., None]
            free = (allowed & (np.arange(size) != reference))[..., None] & terms[:, None, None]
            intercepts = np.log(np.where(allowed, base[cells], 1.0))
            learns = (free_matrix | free_slopes).reshape(-1, 1, 1, 1, 1, 1)
            log_odds, loose = newton_step(
                np.concatenate([intercepts[..., None], coefficients[cells]], axis=-1),
                sharing.pool(members, statistics[cells][:, :, :, : 2 + size] * learns),
                pseudo_counts(anchor[cells] * allowed, members, sharing) * allowed,
                allowed,
                free,
            )
            base[cells[free_matrix]] = softmax(log_odds[..., 0], allowed)[free_matrix]
            coefficients[cells] = log_odds[..., 1:]
            unbounded[members] = np.any(loose, axis=(1, 2))
        return replace(self, coefficients=coefficients, unbounded=unbounded)

    def started(self, layout: Layout, base: np.ndarray, sharing: Sharing) -> Self:
        """Start tied chains from their mean, since a pooled Newton step needs one origin."""
        coefficients = self.coefficients.copy()
        for members, _, cells in layout.by_size(self.members):
            for values, free in zip((base, coefficients), _free(sharing, members), strict=True):
                totals = sharing.pool(members[free], values[cells[free]])
                tied = sharing.pool(members[free], np.ones(free.sum()))
                values[cells[free]] = (totals.T / tied).T
        return replace(self, coefficients=coefficients)

    def degrees_of_freedom(self, layout: Layout, base: np.ndarray, sharing: Sharing) -> int:
        count = 0
        for members, _, cells in layout.by_size(self.members):
            free_matrix, free_slopes = _free(sharing, members)
            moves = ((base[cells] > 0).sum(axis=-1) - 1).sum(axis=-1)
            terms = free_matrix + free_slopes * (self.columns[members] >= 0).sum(axis=1)
            learns = sharing.free(members, "transition")
            leaders = np.unique(sharing.tie[members[learns]], return_index=True)[1]
            count += int((moves * terms)[learns][leaders].sum())
        return count

    def warn_after_learning(self, names: list[Hashable]) -> None:
        if not self.unbounded.any():
            return
        chains = [names[chain] for chain in np.flatnonzero(self.unbounded.any(axis=1))]
        covariates = [self.names[column] for column in np.unique(self.columns[self.unbounded])]
        warn(
            f"Covariate {listing(covariates)} separates the moves of variable {listing(chains)} "
            "almost perfectly, or lies far from 0, so the data does not bound its coefficients. "
            "They are held finite: trust their signs and not their sizes. Centre it, or tie more "
            "chains together."
        )

    def parameter_names(self, chain: int) -> Collection[str]:
        return "matrix", "coefficients"

    def describe(self, chain: int) -> str:
        return f" and a Logit of {self._covariates_of(chain)}"

    def declared(self, layout: Layout, matrix: np.ndarray, chain: int) -> Any:
        slopes = layout.matrix(self.coefficients, chain).transpose(2, 0, 1)
        return self.declare(matrix, dict(zip(self._covariates_of(chain), slopes, strict=False)))

    def _covariates_of(self, chain: int) -> list[Hashable]:
        return [self.names[column] for column in self.columns[chain] if column >= 0]

    def _design(self, members: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """Return some chains' regressors (T, n, 1 + K): 1, and then their covariates."""
        columns = self.columns[members]
        values = inputs[:, columns] * (columns >= 0)
        return np.concatenate([np.ones((*values.shape[:2], 1)), values], axis=2)

    def _matrices(self, base: np.ndarray, cells: np.ndarray, design: np.ndarray) -> np.ndarray:
        allowed = base[cells] > 0
        slopes = self.coefficients[cells]
        logs = np.log(np.where(allowed, base[cells], 1.0))
        for slot in range(slopes.shape[-1]):
            logs = logs + design[:, :, 1 + slot, None, None] * slopes[..., slot]
        return softmax(logs, allowed)


def _free(sharing: Sharing, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return whether some chains may change their matrices, and their coefficients."""
    return is_free(members, sharing, "matrix"), is_free(members, sharing, "coefficients")


def read_logits(declared: Declared, declare: Callable[..., Any]) -> Logits:
    """Check the coefficients of some chains. At the start of learning, None stands for 0."""
    logits = declared.transitions
    layout = declared.layout
    names = list(dict.fromkeys(name for logit in logits.values() for name in logit.coefficients))
    number = dict(zip(names, range(len(names)), strict=True))
    most = max(len(logit.coefficients) for logit in logits.values())
    columns = np.full((len(declared.names), most), -1)
    coefficients = np.zeros((layout.cells, most))
    steepest = np.zeros(len(names))
    for chain, logit in logits.items():
        for slot, name in enumerate(sorted(logit.coefficients, key=number.__getitem__)):
            columns[chain, slot] = number[name]
            what = f"The coefficients of {name!r} for variable {declared.names[chain]!r}"
            given = logit.coefficients[name]
            if given is None and declared.start:
                continue
            slopes = _slopes(given, declared.states(chain), what)
            steepest[number[name]] = max(steepest[number[name]], np.abs(slopes).max())
            layout.matrix(coefficients, chain)[:, :, slot] = slopes
    members = np.array(list(logits))
    return Logits(
        members=members,
        names=names,
        columns=columns,
        coefficients=coefficients,
        largest=int(layout.sizes[members].max()),
        steepest=steepest,
        unbounded=np.zeros(columns.shape, dtype=bool),
        declare=declare,
    )


def _slopes(given: Any, states: np.ndarray, what: str) -> np.ndarray:
    if given is None:
        raise ModelError(f"{what} are None. Give them values, or learn them with fit.")
    slopes = np.asarray(in_state_order(given, states, what))
    if len(slopes) != len(states):
        raise ModelError(f"{what} have shape {slopes.shape}, but it has {len(states)} states.")
    if slopes.diagonal().any():
        raise ModelError(
            f"{what} must have a zero diagonal, since they are log odds against staying. "
            "Subtract each row's diagonal entry from that row, which changes nothing else."
        )
    return slopes
