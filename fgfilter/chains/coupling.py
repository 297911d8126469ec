"""The links between a model's chains, with their parameters and the M-step of those."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..tying import Sharing
from .coupled import Conditional, Contagion
from .layout import Layout, runs
from .link_kernels import CONTAGION, PLAIN, TABLE, Links
from .matrix import estimate_laws, free_entries, is_free

_LARGEST_HAZARD = 700.0
"""Stands for a rate of 1. It is finite, so that hazards can be added and taken away again."""

_RATE_STEPS = 20
"""Of the iteration that finds a rate, where the links' weights differ from 1."""


@dataclass(frozen=True, eq=False)
class Coupling:
    """The parents of M chains, along E links that are sorted by child.

    Attributes
    ----------
    rule, parent, child, infectious, infectious_of, infection : as in `Links`.
    weight, rate : (E,) of each link.
    chain_rate : (M,) the rate of a contagion that has one for all its parents, and otherwise NaN.
    tables : the table of each chain that has one, by its number.
    declarations : the `Contagion` of each chain that has one, for the arguments that never change.
    phases : as in `Chains`.
    """

    layout: Layout
    rule: np.ndarray
    parent: np.ndarray
    child: np.ndarray
    weight: np.ndarray
    rate: np.ndarray
    chain_rate: np.ndarray
    infectious: np.ndarray
    infectious_of: np.ndarray
    infection: np.ndarray
    tables: Mapping[int, np.ndarray]
    declarations: Mapping[int, Contagion]
    phases: np.ndarray | None = None

    @classmethod
    def none(cls, layout: Layout) -> Coupling:
        """Return the coupling of chains that move independently."""
        count = len(layout.sizes)
        no_links = np.zeros(0, dtype=np.int64)
        return cls(
            layout=layout,
            rule=np.full(count, PLAIN),
            parent=no_links,
            child=no_links,
            weight=np.zeros(0),
            rate=np.zeros(0),
            chain_rate=np.full(count, np.nan),
            infectious=np.zeros((1, layout.sizes.max()), dtype=bool),
            infectious_of=no_links,
            infection=np.full(layout.sizes.sum(), -1),
            tables={},
            declarations={},
        )

    @cached_property
    def links(self) -> Links:
        """The same as flat arrays."""
        chains = np.arange(len(self.rule) + 1)
        child_links = np.argsort(self.parent, kind="stable")
        own_stride = np.zeros(len(self.rule), dtype=np.int64)
        stride = np.zeros(len(self.parent), dtype=np.int64)
        for chain, table in self.tables.items():
            steps = np.cumprod(table.shape[:0:-1])[::-1]
            own_stride[chain] = steps[0]
            stride[self.links_into(chain)] = steps[1:]
        sizes = self.layout.sizes
        phases = np.ones_like(sizes) if self.phases is None else self.phases
        return Links(
            sizes=sizes,
            law_starts=self.layout.law_starts,
            matrix_starts=self.layout.matrix_starts,
            state_counts=sizes // phases,
            state_of=runs(np.zeros_like(sizes), sizes) // phases.repeat(sizes),
            rule=self.rule,
            parent_starts=self._parent_starts,
            parent=self.parent,
            child=self.child,
            child_starts=self.parent[child_links].searchsorted(chains),
            child_links=child_links,
            hazard=np.minimum(self.weight * _hazards(self.rate), _LARGEST_HAZARD),
            infectious=self.infectious,
            infectious_of=self.infectious_of,
            infection=self.infection,
            tables=np.concatenate([[], *(self.tables[c].ravel() for c in sorted(self.tables))]),
            table_starts=self._table_starts,
            own_stride=own_stride,
            stride=stride,
        )

    def links_into(self, chain: int) -> slice:
        """Return the links from a chain's parents."""
        return slice(self._parent_starts[chain], self._parent_starts[chain + 1])

    def subset(self, layout: Layout, chains: np.ndarray) -> Coupling:
        """Return the coupling of some chains, numbered as given, which must hold their parents."""
        place = np.full(len(self.rule), -1)
        place[chains] = np.arange(len(chains))
        kept = self._links_of(chains)
        if (place[self.parent[kept]] < 0).any():
            raise ValueError("A part of a coupled model must hold the parents of all its chains.")
        numbered = list(enumerate(chains.tolist()))
        return replace(
            self,
            layout=layout,
            rule=self.rule[chains],
            parent=place[self.parent[kept]],
            child=place[self.child[kept]],
            weight=self.weight[kept],
            rate=self.rate[kept],
            chain_rate=self.chain_rate[chains],
            infectious_of=self.infectious_of[kept],
            infection=self.infection[self.layout.places(chains)[0]],
            tables={new: self.tables[old] for new, old in numbered if old in self.tables},
            declarations={
                new: self.declarations[old] for new, old in numbered if old in self.declarations
            },
            phases=None if self.phases is None else self.phases[chains],
        )

    def with_phases(self, layout: Layout) -> Coupling:
        """Return the coupling in a layout where some chains, which have no parents, have phases.

        The links and the tables stay as they are, and so do their statistics.
        """
        phases = layout.sizes // self.layout.sizes
        infectious, infectious_of = for_each_phase(
            self.infectious, self.infectious_of, phases[self.parent], int(layout.sizes.max())
        )
        return replace(
            self,
            layout=layout,
            infectious=infectious,
            infectious_of=infectious_of,
            infection=self.infection.repeat(phases.repeat(self.layout.sizes)),
            phases=phases,
        )

    def possible_moves(self) -> np.ndarray:
        """Return whether parents could bring about the move of each cell."""
        possible = np.zeros(self.layout.cells, dtype=bool)
        exposed = np.unique(self.child[self.weight * self.rate > 0])
        for _, laws, cells in self.layout.by_size(exposed):
            possible[cells] = self.infection[laws][..., None] == np.arange(laws.shape[1])
        return possible

    # Learning. `add_move` describes the statistics.

    def zero_statistics(self) -> np.ndarray:
        """Return the statistics of no moves."""
        return np.zeros(2 * len(self.parent) + self._table_sizes.sum())

    def m_step(self, sums: np.ndarray, sharing: Sharing, anchor: Coupling) -> Coupling:
        """Return the coupling with the rates and the tables that best explain some statistics."""
        count = len(self.parent)
        tables = dict(self.tables)
        for members in self._like_tables():
            laws = np.array([self.tables[chain] for chain in members])
            entries = runs(self._table_starts[members], self._table_sizes[members])
            counts = sums[2 * count + entries].reshape(laws.shape)
            anchors = np.array([anchor.tables[chain] for chain in members])
            learnt = estimate_laws(laws, counts, anchors, members, sharing, "table")
            tables.update(zip(members.tolist(), learnt, strict=True))

        free, pools = self._rate_pools(sharing)
        rates = _likeliest_rates(
            pools,
            transmissions=sums[:count][free],
            chances=sums[count : 2 * count][free],
            weights=self.weight[free],
            anchors=anchor.rate[free],
            prior=sharing.prior,
        )
        rate = self.rate.copy()
        rate[free] = np.where(np.isnan(rates[pools]), rate[free], rates[pools])
        return self._with_rates(rate, sharing, tables)

    def randomised(self, sharing: Sharing, rng: np.random.Generator) -> Coupling:
        """Return the coupling with random parameters that keep its zeros, ties and fixed values."""
        tables = dict(self.tables)
        for members in self._like_tables():
            laws = np.array([self.tables[chain] for chain in members])
            leaders = np.searchsorted(members, sharing.tie[members])
            weights = rng.exponential(size=laws.shape)[leaders] * (laws > 0)
            free = is_free(members, sharing, "table")
            drawn = (weights / weights.sum(axis=-1, keepdims=True))[free]
            tables.update(zip(members[free].tolist(), drawn, strict=True))

        free, pools = self._rate_pools(sharing)
        stretch = rng.lognormal(0.0, 1.0, pools.max(initial=-1) + 1)
        rate = self.rate.copy()
        rate[free] = -np.expm1(-_hazards(rate[free]) * stretch[pools])
        return self._with_rates(rate, sharing, tables)

    def degrees_of_freedom(self, sharing: Sharing) -> int:
        """Return how many rates and entries of tables learning is free to choose."""
        free, pools = self._rate_pools(sharing)
        count = len(np.unique(pools[self.rate[free] > 0]))
        for members in self._like_tables():
            laws = np.array([self.tables[chain] for chain in members])
            count += free_entries(laws, members, sharing, "table")
        return count

    def parameter_names(self, chain: int) -> tuple[str, ...]:
        """Return what the coupling adds to the names that a chain's `fixed` may hold."""
        return {PLAIN: (), CONTAGION: ("matrix", "rate"), TABLE: ("table",)}[self.rule[chain]]

    def describe(self, chain: int) -> str:
        """Return words that are equal for two chains just if their couplings may be tied."""
        if chain in self.tables:
            return f" and a Conditional of shape {self.tables[chain].shape}"
        if chain not in self.declarations:
            return ""
        rates = "a rate for each parent" if np.isnan(self.chain_rate[chain]) else "one rate"
        return f" and a Contagion of {self.declarations[chain].infection} with {rates}"

    def declared(self, chain: int, matrix: Any, names: Sequence[Hashable]) -> Any:
        """Return a chain's `transition` attribute, given that which it would have alone."""
        if chain in self.tables:
            return Conditional(self.tables[chain])
        if chain not in self.declarations:
            return matrix
        rate: Any = float(self.chain_rate[chain])
        if np.isnan(rate):
            rate = self.by_parent(chain, self.rate, names)
        return replace(self.declarations[chain], matrix=matrix, rate=rate)

    def by_parent(
        self, chain: int, values: np.ndarray, names: Sequence[Hashable]
    ) -> dict[Hashable, float]:
        """Return the values (E,) of the links into a chain, by the name of the parent."""
        links = self.links_into(chain)
        parents = [names[parent] for parent in self.parent[links].tolist()]
        return dict(zip(parents, values[links].tolist(), strict=True))

    def _rate_pools(self, sharing: Sharing) -> tuple[np.ndarray, np.ndarray]:
        """Return the links whose rate is learnt, and a number that is equal where it is shared.

        Tied chains share their one rate or, if they have one for each parent, that of each parent
        which they have in common.
        """
        free = np.flatnonzero(self._learns_rate(sharing)[self.child])
        children = self.child[free]
        parents = np.where(np.isnan(self.chain_rate[children]), self.parent[free], 0)
        keys = sharing.tie[children] * len(self.rule) + parents
        return free, np.unique(keys, return_inverse=True)[1]

    def _learns_rate(self, sharing: Sharing) -> np.ndarray:
        return is_free(np.arange(len(self.rule)), sharing, "rate") & (self.rule == CONTAGION)

    def _with_rates(
        self, rate: np.ndarray, sharing: Sharing, tables: Mapping[int, np.ndarray]
    ) -> Coupling:
        """Return the coupling with new parameters. A chain with no parent takes its tie's rate."""
        follows = self._learns_rate(sharing) & ~np.isnan(self.chain_rate)
        of_tie = np.full(len(self.rule), np.nan)
        links = follows[self.child]
        of_tie[sharing.tie[self.child[links]]] = rate[links]
        shared = of_tie[sharing.tie]
        chain_rate = np.where(follows & ~np.isnan(shared), shared, self.chain_rate)
        return replace(self, rate=rate, chain_rate=chain_rate, tables=tables)

    def _like_tables(self) -> list[np.ndarray]:
        """Return the chains that have a table of each shape."""
        by_shape: dict[tuple[int, ...], list[int]] = {}
        for chain in sorted(self.tables):
            by_shape.setdefault(self.tables[chain].shape, []).append(chain)
        return [np.array(members) for members in by_shape.values()]

    def _links_of(self, chains: np.ndarray) -> np.ndarray:
        return runs(self._parent_starts[chains], np.diff(self._parent_starts)[chains])

    @cached_property
    def _parent_starts(self) -> np.ndarray:
        return self.child.searchsorted(np.arange(len(self.rule) + 1))

    @cached_property
    def _table_sizes(self) -> np.ndarray:
        sizes = np.zeros(len(self.rule), dtype=np.int64)
        for chain, table in self.tables.items():
            sizes[chain] = table.size
        return sizes

    @cached_property
    def _table_starts(self) -> np.ndarray:
        return np.cumsum(self._table_sizes) - self._table_sizes


def for_each_phase(
    by_state: np.ndarray, row_of: np.ndarray, phases: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """Spread rows (K, L) of values over the phases of each link's parent.

    `row_of` and `phases` are (E,). Return the distinct rows (K', width), and that of each link.
    """
    radix = phases.max(initial=1) + 1
    distinct, numbers = np.unique(row_of * radix + phases, return_inverse=True)
    rows, repeats = np.divmod(distinct, radix)
    states = np.minimum(np.arange(width) // repeats[:, None], by_state.shape[1] - 1)
    return by_state[rows[:, None], states], numbers


def _hazards(rates: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-rates), 1e100)


def _likeliest_rates(
    pools: np.ndarray,
    transmissions: np.ndarray,
    chances: np.ndarray,
    weights: np.ndarray,
    anchors: np.ndarray,
    prior: float,
) -> np.ndarray:
    """Return the rate of each pool of links, or NaN for one with no data.

    Each pool has `prior` more chances, along a link of its mean weight, at its mean `anchors`.
    """
    links = np.bincount(pools)
    mean_weight = np.bincount(pools, weights) / links
    anchor = np.bincount(pools, anchors) / links
    pools = np.append(pools, np.arange(len(links)))
    transmissions = np.append(transmissions, -prior * np.expm1(-mean_weight * _hazards(anchor)))
    chances = np.append(chances, np.full(len(links), prior))
    weights = np.append(weights, mean_weight)

    exposure = np.bincount(pools, chances * weights)
    exposure = np.where(exposure > 0, exposure, np.nan)
    transmitted = np.bincount(pools, transmissions)
    if (weights == 1).all():
        return np.minimum(transmitted / exposure, 1.0)
    # A link transmits if a Poisson count of mean weight * hazard is above 0. This is EM on that.
    hazard = transmitted / exposure
    for _ in range(_RATE_STEPS):
        means = np.maximum(weights * np.nan_to_num(hazard[pools]), 1e-300)
        hazard = np.bincount(pools, transmissions * means / -np.expm1(-means)) / exposure
    return -np.expm1(-hazard)
