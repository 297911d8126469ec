"""The chains whose transition is a `SemiMarkov`: their durations, draws and M-step."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ..data.state_labels import state_order
from ..errors import ModelError
from ..runtime.limits import require_memory
from ..runtime.randomness import draw
from ..tying import Sharing
from .contract import Declared
from .duration_m_step import likeliest_law, likeliest_smooth_law, smooth_basis, survival
from .layout import Layout
from .matrix import Matrices, is_free

_TOLERANCE = 1e-6
"""How far from 1 the sum of a law may be."""

_ROUNDING = 1e-12
"""A law this close to a sum of 1 is left as it is, so that a stored one keeps its last bit."""

_STARTING_DECAY = 3.0
"""A law that is to be learnt starts as a geometric one, whose logarithm falls by this in all."""


class Visits(np.ndarray):
    """Drawn state indices (..., M), which keep what the next draw needs beside them.

    Attributes
    ----------
    rows_left : (..., M) the rows that each visit lasts after this one: 0 with no durations.
    """

    rows_left: np.ndarray

    @classmethod
    def of(cls, states: np.ndarray, rows_left: np.ndarray) -> Visits:
        """Return some states, with the rows that are left in them."""
        visits = states.astype(np.intp, copy=False).view(cls)
        visits.rows_left = rows_left
        return visits


@dataclass(frozen=True, eq=False)
class Durations(Matrices):
    """How long the states of n chains last. Their base matrices say where a visit leads.

    Arrays are padded with zeros to the most states L and the longest visit D of the whole model.
    The statistics of the cell from a state to itself are 0, then the expected visits that begin
    with each length, then the expected visits at X_0 with each number of rows left.

    Attributes
    ----------
    names : (n,) of the members.
    laws : (n, L, D) the probability of each length.
    anchor : the laws as they were declared, over which the prior is spread.
    longest : (n, L) the length of each law.
    smooth : (n, L) whether it was declared by that length alone.
    shares : (n, L) the stationary law of a chain that starts from it, and otherwise zeros.
    declare : makes a `SemiMarkov`.
    """

    names: np.ndarray
    laws: np.ndarray
    anchor: np.ndarray
    longest: np.ndarray
    smooth: np.ndarray
    shares: np.ndarray
    declare: Callable[..., Any]

    def subset(self, layout: Layout, chains: np.ndarray) -> Self:
        kept = self.members.searchsorted(chains[np.isin(chains, self.members)])
        by_member = ("names", "laws", "anchor", "longest", "smooth", "shares")
        arrays = {name: getattr(self, name)[kept] for name in by_member}
        return replace(super().subset(layout, chains), **arrays)

    def settled(self, chains: np.ndarray, laws: np.ndarray) -> Self:
        timed = np.isin(chains, self.members)
        shares = self.shares.copy()
        if timed.any():
            shares[self.members.searchsorted(chains[timed]), : laws.shape[1]] = laws[timed]
        return replace(self, shares=shares)

    def holds(self, chains: np.ndarray, size: int) -> np.ndarray:
        """Return the mean rows (n, L) between two moves of any chains of one size."""
        holds = np.ones((len(chains), size))
        timed = np.isin(chains, self.members)
        if timed.any():
            means = self._survival.sum(axis=-1)
            holds[timed] = means[self.members.searchsorted(chains[timed]), :size]
        return holds

    def laws_of(self, chain: int) -> np.ndarray:
        """Return a member's laws, cut to its own states and longest visit."""
        at = self.members.searchsorted(chain)
        return self.laws[at, self.longest[at] > 0, : self.longest[at].max()]

    @cached_property
    def _survival(self) -> np.ndarray:
        return survival(self.laws)

    # Draws.

    def draw_initial(self, states: np.ndarray, rng: np.random.Generator) -> Visits:
        """Give the states (M,) of X_0 their rows left, by the long-run law."""
        weights = self._survival[np.arange(len(self.members)), states[self.members]]
        rows_left = np.zeros(states.shape, dtype=int)
        rows_left[self.members] = draw(weights, rng)
        return Visits.of(states, rows_left)

    def draw_next(self, states: np.ndarray, moved: np.ndarray, rng: np.random.Generator) -> Visits:
        """Return the next states (..., M): those `moved` to, but where a visit goes on."""
        assert isinstance(states, Visits)
        following = np.where(states.rows_left > 0, states, moved)
        rows_left = np.maximum(states.rows_left - 1, 0)
        *draws, places = np.nonzero(states.rows_left[..., self.members] == 0)
        if len(places):
            begun = (*draws, self.members[places])
            rows_left[begun] = draw(self.laws[places, following[begun]], rng)
        return Visits.of(following, rows_left)

    # Learning.

    @property
    def statistics_shape(self) -> tuple[int, ...]:
        return (1 + 2 * self.laws.shape[-1],)

    def write_visits(self, block: np.ndarray, begun: np.ndarray, met: np.ndarray) -> None:
        """Put the visits (L, D) that began, and those met at X_0, in a chain's statistics."""
        for state in range(len(block)):
            for first, visits in ((1, begun), (1 + self.laws.shape[-1], met)):
                block[state, state, first : first + visits.shape[1]] = visits[state]

    def started(self, layout: Layout, base: np.ndarray, sharing: Sharing) -> Self:
        unset = self.smooth.any(axis=1) & ~is_free(self.members, sharing, "durations")
        if unset.any():
            raise ModelError(
                f"The durations of variable {self.names[unset][0]!r} are `fixed`, but only the "
                "longest visit is given. Give their probabilities."
            )
        return self

    def m_step(
        self,
        layout: Layout,
        base: np.ndarray,
        statistics: np.ndarray,
        sharing: Sharing,
        anchor: np.ndarray,
    ) -> Self:
        super().m_step(layout, base, statistics, sharing, anchor)
        visits, met = self._expected_visits(layout, statistics.reshape(len(statistics), -1))
        visits = sharing.pool(self.members, visits)
        met = sharing.pool(self.members, met)
        spread = sharing.pool(self.members, self.anchor)
        laws = self.laws.copy()
        learnt: dict[int, int] = {}
        for at in np.flatnonzero(is_free(self.members, sharing, "durations")).tolist():
            chain = self.members[at]
            leader = learnt.setdefault(sharing.tie[chain], at)
            if leader != at:
                laws[at] = laws[leader]
                continue
            prior = sharing.priors.get(chain, np.array(sharing.prior))
            strength = sharing.prior if prior.ndim else prior
            for state in np.flatnonzero(self.longest[at]):
                place = at, state, slice(self.longest[at, state])
                counts = visits[place] + strength * spread[place] / spread[place].sum()
                if not counts.any():
                    continue
                biased = min(met[at, state], counts.sum())
                if self.smooth[at, state]:
                    laws[place] = likeliest_smooth_law(laws[place], counts, biased)
                else:
                    laws[place] = likeliest_law(counts, biased)
        return replace(self, laws=laws)

    def _expected_visits(
        self, layout: Layout, statistics: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the visits (n, L, D) of each length, and how many (n, L) X_0 is to have met."""
        width = self.laws.shape[-1]
        counts = np.zeros((*self.longest.shape, 2 * width))
        for at, chain in enumerate(self.members):
            staying = layout.matrix(statistics, chain).diagonal().T
            counts[at, : len(staying)] = staying[:, 1 : 1 + 2 * width]
        begun, left = np.split(counts, 2, axis=-1)
        # A visit with some rows left at X_0 has any length that allows as many.
        weights = np.divide(left, self._survival, out=np.zeros(left.shape), where=left > 0)
        visits = begun + self.laws * weights.cumsum(axis=-1)
        met = left.sum(axis=-1)
        # From a stationary start, longer visits also make their state likelier at X_0.
        stationary = self.shares.any(axis=1, keepdims=True)
        return visits, np.where(stationary, self.shares * met.sum(axis=1, keepdims=True), met)

    def degrees_of_freedom(self, layout: Layout, base: np.ndarray, sharing: Sharing) -> int:
        free = np.flatnonzero(is_free(self.members, sharing, "durations"))
        leaders = free[np.unique(sharing.tie[self.members[free]], return_index=True)[1]]
        count = super().degrees_of_freedom(layout, base, sharing)
        for at in leaders:
            for state in np.flatnonzero(self.longest[at]):
                if self.smooth[at, state]:
                    count += smooth_basis(int(self.longest[at, state])).shape[1] - 1
                else:
                    count += int(np.count_nonzero(self.anchor[at, state])) - 1
        return count

    def parameter_names(self, chain: int) -> Collection[str]:
        return "matrix", "durations"

    def describe(self, chain: int) -> str:
        at = self.members.searchsorted(chain)
        pairs = zip(self.longest[at].tolist(), self.smooth[at], strict=True)
        laws = [f"{rows} (smooth)" if smooth else f"{rows}" for rows, smooth in pairs if rows]
        return f" and a SemiMarkov with longest visits of {', '.join(laws)}"

    def declared(self, layout: Layout, matrix: np.ndarray, chain: int) -> Any:
        at = self.members.searchsorted(chain)
        pairs = zip(self.laws[at], self.longest[at], strict=True)
        return self.declare(matrix, [law[:rows] for law, rows in pairs if rows])


def read_durations(declared: Declared, declare: Callable[..., Any]) -> Durations:
    """Check the durations of some chains."""
    members = np.array(list(declared.transitions))
    names = np.fromiter((declared.names[chain] for chain in members), object, len(members))
    given = [
        _by_state(transition.durations, declared.states(chain), declared.names[chain])
        for chain, transition in declared.transitions.items()
    ]
    longest = np.zeros((len(members), max(map(len, given))), dtype=int)
    smooth = np.zeros(longest.shape, dtype=bool)
    checked = {}
    for at, chain in enumerate(members.tolist()):
        for state, label in enumerate(declared.states(chain).tolist()):
            what = f"The durations of state {label!r} of variable {names[at]!r}"
            checked[at, state] = _checked(given[at][state], what, declared.start)
            longest[at, state] = len(checked[at, state])
            smooth[at, state] = isinstance(given[at][state], int)
    laws = np.zeros((*longest.shape, longest.max()))
    for place, law in checked.items():
        laws[place][: len(law)] = law
    return Durations(members, names, laws, laws, longest, smooth, np.zeros(smooth.shape), declare)


def _by_state(durations: Any, states: np.ndarray, name: Hashable) -> list[Any]:
    """Return a law or a whole number for each state, in their order."""
    what = f"The `durations` of variable {name!r}"
    if isinstance(durations, int):
        return [durations] * len(states)
    if isinstance(durations, dict):
        laws = list(durations.values())
        labels = pd.Index(list(durations), dtype=object, tupleize_cols=False)
        return [laws[at] for at in state_order(labels, states, what)]
    if len(durations) != len(states):
        raise ModelError(
            f"{what} must have a law for each of its {len(states)} states, not {len(durations)}."
        )
    return list(durations)


def _checked(law: Any, what: str, start: bool) -> np.ndarray:
    """Return a law of durations. At the start of learning, its length alone will do."""
    if isinstance(law, int):
        if law < 1:
            raise ModelError(f"{what} have a longest visit of {law}, which must be 1 or more.")
        if not start:
            raise ModelError(
                f"{what} give only the longest visit. Give their probabilities, or learn them "
                "with fit and use the model that fit returns."
            )
        require_memory(law**2, what, "Use a shorter longest visit, or longer rows.")
        weights = np.exp(-_STARTING_DECAY * np.arange(law) / law)
        return weights / weights.sum()
    if not (np.isfinite(law) & (law >= 0)).all():
        raise ModelError(f"{what} have a negative, infinite or NaN entry: {law.tolist()}.")
    error = abs(law.sum() - 1)
    if error > _TOLERANCE:
        raise ModelError(
            f"{what} add up to {law.sum():.8g}, not 1. If they are the head of a longer law, "
            "divide them by their sum."
        )
    return law if error < _ROUNDING else law / law.sum()
