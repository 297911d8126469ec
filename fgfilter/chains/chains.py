"""The hidden chains of a model, behind one contract whatever their kinds of transition."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..data.observations import Observations, names_index
from ..errors import ModelError, suggestion
from ..runtime.randomness import draw
from ..tying import Sharing
from .contract import Kind, expected_moves
from .coupling import Coupling
from .durations import Durations
from .layout import Layout, SameSize
from .link_kernels import Links, fill_next_laws
from .matrix import estimate_laws, free_entries, is_free, pseudo_counts
from .stationary import likelier_matrices, stationary_laws


@dataclass(frozen=True)
class Chains:
    """The chains of a model, numbered in the graph's node order.

    Attributes
    ----------
    number : each name's number.
    grids : the distinct arrays of state values.
    grid_of : (M,) which of them each variable has.
    layout : where each chain lies in `initial`, and in any array of moves.
    initial : the laws of X_0.
    stationary : the numbers of the chains whose law of X_0 is kept at their stationary law.
    phases : in the chains that `chains.phases` expands, (M,) the phases of each state. `layout`
        then counts every phase of every state, and `grids` still holds the states.
    """

    names: list[Hashable]
    number: dict[Hashable, int]
    grids: list[np.ndarray]
    grid_of: np.ndarray
    layout: Layout
    initial: np.ndarray
    _base: np.ndarray
    _kinds: tuple[Kind, ...]
    _coupling: Coupling | None = None
    stationary: frozenset[int] = frozenset()
    phases: np.ndarray | None = None

    @property
    def sizes(self) -> np.ndarray:
        """(M,) the number of states of each chain."""
        return self.layout.sizes

    @property
    def starts(self) -> np.ndarray:
        """Where each chain begins in `initial`."""
        return self.layout.law_starts

    def find(self, name: object) -> int:
        """Return the number of a variable, or raise an error that suggests the closest name."""
        if not isinstance(name, Hashable) or name not in self.number:
            raise ModelError(f"The model has no variable {name!r}.{suggestion(name, self.names)}")
        return self.number[name]

    def find_all(self, names: Iterable[Hashable]) -> list[int]:
        """Return the numbers of distinct variables. A variable's own name stands for itself."""
        single = isinstance(names, str) or not isinstance(names, Iterable)
        if single or (isinstance(names, tuple | frozenset) and names in self.number):
            return [self.find(names)]
        numbers = [self.find(name) for name in names]
        if not numbers or len(set(numbers)) < len(numbers):
            raise ModelError(f"Name one or more variables, each once, not {names!r}.")
        return numbers

    def states(self, variable: int) -> np.ndarray:
        """Return the state values of a variable."""
        return self.grids[self.grid_of[variable]]

    def table(self, indices: np.ndarray, index: pd.Index) -> pd.DataFrame:
        """Turn state indices (T, M) into a table of state values."""
        members = [np.flatnonzero(self.grid_of == number) for number in range(len(self.grids))]
        parts = [
            pd.DataFrame(grid[indices[:, columns]], index=index, columns=columns)
            for grid, columns in zip(self.grids, members, strict=True)
        ]
        table = pd.concat(parts, axis=1).sort_index(axis=1) if len(parts) > 1 else parts[0]
        return table.set_axis(names_index(self.names), axis=1)

    def subset(self, chains: np.ndarray) -> Chains:
        """Return some of the chains, numbered in the order given."""
        names = [self.names[chain] for chain in chains.tolist()]
        laws, cells = self.layout.places(chains)
        layout = Layout(self.sizes[chains])
        return Chains(
            names=names,
            number=dict(zip(names, range(len(names)), strict=True)),
            grids=self.grids,
            grid_of=self.grid_of[chains],
            layout=layout,
            initial=self.initial[laws],
            _base=self._base[cells],
            _kinds=tuple(kind.subset(self.layout, chains) for kind in self._kinds),
            _coupling=self._coupling and self._coupling.subset(layout, chains),
            stationary=frozenset(np.flatnonzero(np.isin(chains, list(self.stationary))).tolist()),
            phases=None if self.phases is None else self.phases[chains],
        )

    # Durations.

    @cached_property
    def durations(self) -> Durations | None:
        """The semi-Markov chains, if the whole model has any. Their `moves` only end a visit."""
        return next((kind for kind in self._kinds if isinstance(kind, Durations)), None)

    def holds(self, members: np.ndarray) -> np.ndarray:
        """Return the mean rows (n, L) between two moves of some chains of one size."""
        size = int(self.sizes[members[0]])
        if self.durations is None:
            return np.ones((len(members), size))
        return self.durations.holds(members, size)

    # Parents.

    @property
    def coupled(self) -> bool:
        """Whether any transition reads parents. Then `moves` are only the base matrices."""
        return self._coupling is not None

    @property
    def links(self) -> Links:
        """The links from parents to children, for kernels. There may be none."""
        return self._any_coupling.links

    def parents(self, chain: int) -> np.ndarray:
        """Return the numbers of a chain's parents."""
        return self._any_coupling.parent[self._any_coupling.links_into(chain)]

    def parent_weights(self, chain: int) -> dict[Hashable, float]:
        """Return a chain's `parents` attribute."""
        return self._any_coupling.by_parent(chain, self._any_coupling.weight, self.names)

    def next_laws(self, previous: np.ndarray, inputs: np.ndarray | None) -> np.ndarray:
        """Return the laws, end to end, after each of some joint states (n, M), for one row."""
        laws = np.empty((len(previous), len(self.initial)))
        states = np.ascontiguousarray(previous, dtype=np.int64)
        fill_next_laws(self.links, self.moves(inputs)[0], states, laws)
        return laws

    def zero_link_statistics(self) -> np.ndarray:
        """Return the links' sufficient statistics of no moves, for `add_move` to add to."""
        return self._any_coupling.zero_statistics()

    def link_estimates(self, chain: int) -> dict[tuple[Hashable, ...], np.ndarray]:
        """Return a chain's rate, its rate for each parent, or its table, for a summary."""
        coupling = self._any_coupling
        if chain in coupling.tables:
            return {("table",): coupling.tables[chain]}
        if chain not in coupling.declarations:
            return {}
        if not np.isnan(coupling.chain_rate[chain]):
            return {("rate",): np.array(coupling.chain_rate[chain])}
        rates = coupling.by_parent(chain, coupling.rate, self.names)
        return {("rate", parent): np.array(rate) for parent, rate in rates.items()}

    # Moves. `inputs` (T, C) are the values of `covariates` in the rows that are moved into.

    @cached_property
    def covariates(self) -> list[Hashable]:
        """The covariates that any move depends on. A subset keeps those of the whole model."""
        return [name for kind in self._kinds for name in kind.covariates]

    def read_covariates(self, given: Any, rows: Observations) -> np.ndarray:
        """Return the `inputs` of some rows."""
        return np.hstack([kind.read_covariates(given, rows) for kind in self._kinds])

    def moves(self, inputs: np.ndarray | None = None) -> np.ndarray:
        """Return the matrices (T, cells) into some rows. Without inputs, one row serves for all."""
        if inputs is None or not self.covariates:
            return self._base[None]
        moves = np.tile(self._base, (len(inputs), 1))
        for kind, columns in self._columns:
            kind.fill_moves(self.layout, self._base, inputs[:, columns], moves)
        return moves

    def matrix(self, chain: int) -> np.ndarray:
        """Return a chain's base matrix: its moves when nothing else acts on it."""
        return self.layout.matrix(self._base, chain)

    def reachable(self) -> np.ndarray:
        """Return, laid out as `initial`, whether a chain can be in each state after X_0."""
        reached = np.ones(len(self.initial), dtype=bool)
        if self._base.all():
            return reached
        possible = self._base > 0
        if self._coupling is not None:
            possible |= self._coupling.possible_moves()
        for _, laws, cells in self.layout.by_size():
            allowed = possible[cells]
            frontier = self.initial[laws] > 0
            seen = np.zeros(laws.shape, dtype=bool)
            while (frontier := (frontier[:, :, None] & allowed).any(axis=1) & ~seen).any():
                seen |= frontier
            reached[laws] = seen
        return reached

    # Draws, as indices of states.

    def draw_initial(self, rng: np.random.Generator) -> np.ndarray:
        """Draw X_0 (M,)."""
        states = np.empty(len(self.names), dtype=np.intp)
        for members, laws, _ in self._groups:
            states[members] = draw(self.initial[laws], rng)
        if self.durations is not None:
            return self.durations.draw_initial(states, rng)
        return states

    def draw_next(
        self, states: np.ndarray, rng: np.random.Generator, inputs: np.ndarray | None, time: int
    ) -> np.ndarray:
        """Draw the states (..., M) of row `time`, given those before and every row's inputs."""
        following = np.empty_like(states)
        inputs = None if inputs is None else inputs[time : time + 1]
        if self.coupled:
            every_law = self.next_laws(states.reshape(-1, states.shape[-1]), inputs)
            every_law = every_law.reshape(*states.shape[:-1], -1)
            for members, places, _ in self._groups:
                following[..., members] = draw(every_law[..., places], rng)
        else:
            chances = self.moves(inputs)[0]
            for members, _, cells in self._groups:
                laws = chances[cells[np.arange(len(members)), states[..., members]]]
                following[..., members] = draw(laws, rng)
        if self.durations is not None:
            return self.durations.draw_next(states, following, rng)
        return following

    # Learning. Statistics have a first axis of cells, and add up over rows and sequences.

    def zero_statistics(self) -> np.ndarray:
        """Return the sufficient statistics of no rows."""
        shapes = [kind.statistics_shape for kind in self._kinds]
        shape = max(shapes, key=len)
        if shape:
            shape = (max(each[0] for each in shapes if each), *shape[1:])
        return np.zeros((self.layout.cells, *shape))

    def statistics(self, counts: np.ndarray, inputs: np.ndarray | None) -> np.ndarray:
        """Return the sufficient statistics of some rows, from their expected moves (T, cells)."""
        if not self.covariates:
            return counts.sum(axis=0)
        assert inputs is not None
        statistics = self.zero_statistics()
        statistics.reshape(len(statistics), -1)[:, 0] = counts.sum(axis=0)
        for kind, columns in self._columns:
            kind.add_statistics(self.layout, self._base, counts, inputs[:, columns], statistics)
        return statistics

    def m_step(
        self,
        first_states: np.ndarray,
        statistics: np.ndarray,
        sharing: Sharing,
        anchor: Chains,
        link_statistics: np.ndarray | None = None,
    ) -> Chains:
        """Return the chains that best explain the expected X_0 and the statistics of the moves.

        The prior's pseudo-counts are spread as the laws of `anchor` are.
        """
        initial = self.initial.copy()
        for members, laws, _ in self._groups:
            initial[laws] = estimate_laws(
                initial[laws], first_states[laws], anchor.initial[laws], members, sharing, "initial"
            )
        base = self._base.copy()
        kinds = [
            kind.m_step(self.layout, base, statistics, sharing, anchor._base)
            for kind in self._kinds
        ]
        coupling = self._coupling
        if coupling is not None:
            assert link_statistics is not None
            coupling = coupling.m_step(link_statistics, sharing, anchor._any_coupling)
        chains = replace(self, initial=initial, _base=base, _kinds=tuple(kinds), _coupling=coupling)
        for members, laws, cells in self._stationary_groups:
            counts = sharing.pool(members, expected_moves(statistics)[cells])
            counts = counts + pseudo_counts(anchor._base[cells], members, sharing)
            first = sharing.pool(members, first_states[laws])
            # Tied chains must climb from one origin, to end as one.
            ties = sharing.pool(members, np.ones(len(members)))
            current = sharing.pool(members, self._base[cells]) / ties[:, None, None]
            learnt = likelier_matrices(current, counts, first, chains.holds(members))
            free = is_free(members, sharing, "matrix")
            base[cells[free]] = learnt[free]
        return chains.settled()

    def settled(self) -> Chains:
        """Return the chains with the law of X_0 of the `stationary` ones worked out afresh."""
        if not self.stationary:
            return self
        initial = self.initial.copy()
        kinds = self._kinds
        for members, laws, cells in self._stationary_groups:
            anywhere = np.full(laws.shape, 1 / laws.shape[1])
            initial[laws] = stationary_laws(self._base[cells], self.holds(members), anywhere)
            kinds = tuple(kind.settled(members, initial[laws]) for kind in kinds)
        return replace(self, initial=initial, _kinds=kinds)

    def started(self, sharing: Sharing) -> Chains:
        """Return the chains as learning is to begin with them."""
        base = self._base.copy()
        kinds = [kind.started(self.layout, base, sharing) for kind in self._kinds]
        return replace(self, _base=base, _kinds=tuple(kinds)).settled()

    def randomised(self, sharing: Sharing, rng: np.random.Generator) -> Chains:
        """Return the chains with random laws that keep their zeros, ties and fixed values."""
        initial = self.initial.copy()
        base = self._base.copy()
        for members, laws, cells in self._groups:
            leaders = np.searchsorted(members, sharing.tie[members])
            free_law = sharing.free(members, "initial")
            free_matrix = is_free(members, sharing, "matrix")
            for values, places, free in ((initial, laws, free_law), (base, cells, free_matrix)):
                weights = rng.exponential(size=places.shape)[leaders] * (values[places] > 0)
                values[places[free]] = (weights / weights.sum(axis=-1, keepdims=True))[free]
        coupling = self._coupling and self._coupling.randomised(sharing, rng)
        return replace(self, initial=initial, _base=base, _coupling=coupling).settled()

    def extrapolated(self, ratios: np.ndarray) -> Chains:
        """Return the chains with their base matrices moved by a ratio for each cell."""
        base = self._base.copy()
        for kind in self._kinds:
            kind.extrapolate(self.layout, base, ratios)
        return replace(self, _base=base).settled()

    def degrees_of_freedom(self, sharing: Sharing) -> int:
        """Return how many numbers learning is free to choose."""
        unsettled = np.setdiff1d(np.arange(len(self.names)), list(self.stationary))
        of_laws = sum(
            free_entries(self.initial[laws], members, sharing, "initial")
            for members, laws, _ in self.layout.by_size(unsettled)
        )
        of_kinds = (
            kind.degrees_of_freedom(self.layout, self._base, sharing) for kind in self._kinds
        )
        of_links = self._coupling.degrees_of_freedom(sharing) if self._coupling else 0
        return of_laws + sum(of_kinds) + of_links

    def warn_after_learning(self) -> None:
        """Warn of parameters that the data did not settle."""
        for kind in self._kinds:
            kind.warn_after_learning(self.names)

    def parameter_names(self, chain: int) -> Collection[str]:
        """Return what a chain's `fixed` may name."""
        of_kind = self._kind_of(chain).parameter_names(chain)
        of_links = self._any_coupling.parameter_names(chain)
        return list(dict.fromkeys(["transition", "initial", *of_kind, *of_links]))

    def describe(self, chain: int) -> str:
        """Return words that are equal for two chains just if they may be tied."""
        of_kind = self._kind_of(chain).describe(chain)
        of_start = " and a stationary start" if chain in self.stationary else ""
        return f"{self.sizes[chain]} states{of_kind}{self._any_coupling.describe(chain)}{of_start}"

    def declared_initial(self, chain: int) -> Any:
        """Return a chain's `initial` attribute."""
        if chain in self.stationary:
            return "stationary"
        first = self.starts[chain]
        return self.initial[first : first + self.sizes[chain]].copy()

    def declared(self, chain: int) -> Any:
        """Return a chain's `transition` attribute, which is also what is saved of it."""
        alone = self._kind_of(chain).declared(self.layout, self.matrix(chain), chain)
        return self._any_coupling.declared(chain, alone, self.names)

    @cached_property
    def _any_coupling(self) -> Coupling:
        return self._coupling or replace(Coupling.none(self.layout), phases=self.phases)

    def _kind_of(self, chain: int) -> Kind:
        return self._kinds[self._kind_numbers[chain]]

    @cached_property
    def _kind_numbers(self) -> list[int]:
        numbers = np.zeros(len(self.names), dtype=int)
        for number, kind in enumerate(self._kinds):
            numbers[kind.members] = number
        return numbers.tolist()

    @cached_property
    def _columns(self) -> list[tuple[Kind, slice]]:
        """Each kind, with its columns of the inputs."""
        columns = []
        first = 0
        for kind in self._kinds:
            columns.append((kind, slice(first, first + len(kind.covariates))))
            first += len(kind.covariates)
        return columns

    @cached_property
    def _stationary_groups(self) -> list[SameSize]:
        return list(self.layout.by_size(np.array(sorted(self.stationary), dtype=int)))

    @cached_property
    def _groups(self) -> list[SameSize]:
        return list(self.layout.by_size())
