"""Check the `parents` of a model's variables against their transitions, and make a `Coupling`."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from ..errors import ModelError, described, listing, suggestion, warn
from ..runtime.limits import require_memory
from .coupled import Conditional, Contagion, checked_rate, checked_table
from .coupling import Coupling
from .layout import Layout
from .link_kernels import CONTAGION, PLAIN, TABLE
from .semi_markov import SemiMarkov

_STARTING_RATE = 0.05

Nodes = Mapping[Hashable, Mapping[str, Any]]


def warn_of_unused_parents(nodes: Nodes) -> None:
    """Warn if a model in which no transition reads parents names variables as such.

    Any other `parents` attribute of such a model is the user's own.
    """
    for name, attributes in nodes.items():
        if "parents" not in attributes:
            continue
        given = attributes["parents"]
        if not (isinstance(given, list | tuple | Mapping) and given):
            continue
        if all(isinstance(parent, Hashable) and parent in nodes for parent in given):
            warn(
                f"Variable {name!r} has `parents`, but no transition reads them, so the chains "
                "move independently. Use a Contagion or a Conditional as the `transition`."
            )
        return


class CouplingReader:
    """Reads the variables whose transition is a `Contagion` or a `Conditional`.

    A large model repeats a few objects, so whatever depends on those alone is worked out once.
    """

    def __init__(
        self,
        nodes: Nodes,
        factors: Iterable[Hashable],
        grids: Sequence[np.ndarray],
        grid_of: np.ndarray,
        layout: Layout,
        start: bool,
    ) -> None:
        self._nodes = nodes
        self._factors = factors
        self._number = dict(zip(nodes, range(len(nodes)), strict=True))
        self._grids = grids
        self._grid_of = grid_of.tolist()
        self._layout = layout
        self._start = start
        self._tables: dict[tuple[int, ...], np.ndarray] = {}
        self._infections: dict[tuple[int, int], list[int]] = {}
        self._masks: dict[tuple[Any, ...], int] = {}
        self._infectious = [np.zeros(layout.sizes.max(), dtype=bool)]

    def read(self) -> Coupling:
        """Return the coupling of all the variables."""
        count = len(self._nodes)
        rule = np.full(count, PLAIN)
        chain_rate = np.full(count, np.nan)
        infection = np.full(self._layout.sizes.sum(), -1)
        tables = {}
        declarations = {}
        parent: list[int] = []
        child: list[int] = []
        weight: list[float] = []
        rate: list[float] = []
        infectious_of: list[int] = []
        for chain, (name, attributes) in enumerate(self._nodes.items()):
            transition = attributes.get("transition")
            if isinstance(transition, SemiMarkov):
                self._refuse_parents(name, attributes.get("parents"))
            if not isinstance(transition, Contagion | Conditional):
                continue
            weights = self._weights(name, attributes.get("parents"))
            parents = [self._number[other] for other in weights]
            parent += parents
            child += [chain] * len(parents)
            weight += weights.values()
            if isinstance(transition, Conditional):
                rule[chain] = TABLE
                tables[chain] = self._table(transition, name, [chain, *parents])
                rate += [0.0] * len(parents)
                infectious_of += [0] * len(parents)
                continue
            rule[chain] = CONTAGION
            declarations[chain] = transition
            if isinstance(transition.rate, dict):
                rate += self._rates(transition.rate, name, weights)
            else:
                chain_rate[chain] = self._rate(transition.rate, name)
                rate += [chain_rate[chain]] * len(parents)
            infectious_of += self._infectious_sets(transition, name, chain, parents)
            targets = self._targets(transition, name, chain)
            first = self._layout.law_starts[chain]
            infection[first : first + len(targets)] = targets

        entries = sum(table.size for table in tables.values())
        require_memory(3 * entries, "The tables of the Conditionals", "Give them fewer parents.")
        if declarations and not any("parents" in given for given in self._nodes.values()):
            warn("No variable has `parents`, so nothing can spread. Give some, as with fg.couple.")
        return Coupling(
            layout=self._layout,
            rule=rule,
            parent=np.array(parent, dtype=np.int64),
            child=np.array(child, dtype=np.int64),
            weight=np.array(weight, dtype=float),
            rate=np.array(rate, dtype=float),
            chain_rate=chain_rate,
            infectious=np.array(self._infectious),
            infectious_of=np.array(infectious_of, dtype=np.int64),
            infection=infection,
            tables=tables,
            declarations=declarations,
        )

    def _refuse_parents(self, name: Hashable, given: Any) -> None:
        if parents := self._weights(name, given):
            raise ModelError(
                f"Variable {name!r} has a SemiMarkov and the `parents` {listing(parents)}, but the "
                "length of a visit cannot depend on parents. It may itself be a parent: use a "
                "directed network with no edge into it. Or give it a Contagion or a Conditional, "
                "with more states for a longer visit."
            )

    def _weights(self, name: Hashable, given: Any) -> dict[Hashable, float]:
        """Return the weight of each parent of a variable, in the order in which they were given."""
        if given is None:
            return {}
        if isinstance(given, str | set | frozenset) or not isinstance(given, Iterable):
            raise ModelError(
                f"The `parents` of variable {name!r} must be a list of variables, or a dict with a "
                f"weight for each, not {described(given)}."
            )
        has_weights = hasattr(given, "items")
        pairs = given.items() if has_weights else ((parent, 1.0) for parent in given)  # type: ignore[attr-defined]
        weights: dict[Hashable, float] = {}
        for parent, weight in pairs:
            if not (isinstance(parent, Hashable) and parent in self._number):
                raise self._not_a_variable(name, parent)
            if parent == name or parent in weights:
                fault = "itself" if parent == name else f"{parent!r} twice"
                raise ModelError(f"Variable {name!r} has {fault} among its `parents`.")
            if has_weights and not (isinstance(weight, Real) and 0 <= float(weight) < math.inf):
                raise ModelError(
                    f"The weight of parent {parent!r} of variable {name!r} must be a finite "
                    f"number, 0 or more, not {described(weight)}."
                )
            weights[parent] = float(weight)
        return weights

    def _not_a_variable(self, name: Hashable, parent: Any) -> ModelError:
        if isinstance(parent, Hashable) and parent in self._factors:
            return ModelError(
                f"Parent {parent!r} of variable {name!r} is a factor. A parent must be a variable. "
                "To let an observed value move a chain, make it a covariate of a Logit."
            )
        return ModelError(
            f"Parent {parent!r} of variable {name!r} is not in the model."
            f"{suggestion(parent, list(self._nodes))}"
        )

    def _table(self, conditional: Conditional, name: Hashable, scope: list[int]) -> np.ndarray:
        grids = [self._grid_of[chain] for chain in scope]
        key = id(conditional), *grids
        if key not in self._tables:
            states = [self._grids[grid] for grid in grids]
            self._tables[key] = checked_table(conditional, name, states)
        return self._tables[key]

    def _rate(self, rate: Any, name: Hashable) -> float:
        if rate is not None:
            return checked_rate(rate, name)
        if not self._start:
            raise ModelError(
                f"The Contagion of variable {name!r} has no rate. Give one, or learn it with fit."
            )
        return _STARTING_RATE

    def _rates(
        self, rates: Mapping[Hashable, Any], name: Hashable, parents: Iterable[Hashable]
    ) -> list[float]:
        """Return the rate of each parent. Further keys do no harm, as after a link is cut."""
        if missing := [parent for parent in parents if parent not in rates]:
            raise ModelError(
                f"The Contagion of variable {name!r} has no rate for its parent {listing(missing)}."
            )
        return [self._rate(rates[parent], name) for parent in parents]

    def _targets(self, contagion: Contagion, name: Hashable, chain: int) -> list[int]:
        """Return the position to which a transmission sends each of a chain's states, or -1."""
        key = id(contagion), self._grid_of[chain]
        if key not in self._infections:
            states = self._grids[self._grid_of[chain]].tolist()
            named = [*contagion.infection, *contagion.infection.values()]
            if unknown := [state for state in named if state not in states]:
                raise ModelError(
                    f"The `infection` of variable {name!r} names {listing(unknown)}, but its "
                    f"states are {listing(states, 12)}."
                )
            targets = {old: states.index(new) for old, new in contagion.infection.items()}
            self._infections[key] = [targets.get(state, -1) for state in states]
        return self._infections[key]

    def _infectious_sets(
        self, contagion: Contagion, name: Hashable, chain: int, parents: list[int]
    ) -> list[int]:
        """Return, for each parent, the number of the set of states in which it transmits."""
        named = tuple(contagion.infectious)
        grids = [self._grid_of[parent] for parent in parents]
        known = {self._grid_of[chain], *grids}
        if any((named, grid) not in self._masks for grid in known):
            states = [state for grid in known for state in self._grids[grid].tolist()]
            unknown = [state for state in named if state not in states]
            if unknown and parents:
                raise ModelError(
                    f"The `infectious` of variable {name!r} names {listing(unknown)}, but it and "
                    f"its parents have the states {listing(dict.fromkeys(states), 12)}."
                )
            for grid in () if unknown else known:
                mask = np.zeros_like(self._infectious[0])
                mask[: len(self._grids[grid])] = [s in named for s in self._grids[grid].tolist()]
                self._masks[named, grid] = len(self._infectious)
                self._infectious.append(mask)
        return [self._masks[named, grid] for grid in grids]
