"""Give the states of a refit the labels that they have in the model that made its data.

The simulated states are known, so a state of the refit takes the label with which its posterior
agrees most. That needs no distance between parameters, and so serves every family.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from ..emissions import traits
from ..graphs.model import Model
from .estimates import Block, Catalogue, Estimates, axis_variables, is_fixed


class Matcher:
    """The relabellings that a model allows. `start` is the model that learning began from."""

    def __init__(self, catalogue: Catalogue, start: Model) -> None:
        self._fitted = catalogue.estimates
        self._model = start
        self._rules = catalogue.rules
        factors: list[list[int]] = [[] for _ in start.chains.names]
        for factor, scope in enumerate(start.scopes):
            for variable in scope:
                factors[variable].append(factor)
        self._emissions = [[start.emissions[factor] for factor in seen_by] for seen_by in factors]
        # A family of sums reads the states' values, which therefore tell them apart.
        self._groups = [
            group
            for group in self._linked()
            # Parents give the states their meaning, so those of coupled chains keep their labels.
            if not start.chains.coupled
            and any(self._emissions[v] for v in group)
            and not any(
                traits.reads_sum(emission) for v in group for emission in self._emissions[v]
            )
        ]
        # Chains of one size that meet the same factors can change places as wholes.
        alike: dict[Hashable, list[int]] = {}
        for variable, seen_by in enumerate(factors):
            if seen_by:
                alike.setdefault((start.chains.sizes[variable], *seen_by), []).append(variable)
        ties = self._rules.variables.tie
        self._exchangeable = [
            chains
            for chains in alike.values()
            if len(set(ties[chains])) > 1
            or (
                len(chains) > 1
                and not all(traits.reads_sum(emission) for emission in self._emissions[chains[0]])
            )
        ]
        self._blocks_of: dict[int, list[Block]] = {}
        for block in self._fitted:
            if block.table == "emissions":
                self._blocks_of.setdefault(block.node, []).append(block)
        # The variables whose states index each array, for the arrays that relabelling permutes.
        self._axes = {
            block: axes
            for block, values in self._fitted.items()
            if self._groups and (axes := axis_variables(block, values.shape, catalogue.model))
        }
        # For each variable, the fixed arrays and patterns of zeros that no relabelling may change.
        self._kept: dict[int, list[tuple[Block, np.ndarray]]] = {}
        for block, axes in self._axes.items():
            if (kept := self._constraint(block)) is not None:
                for variable in set(axes):
                    self._kept.setdefault(variable, []).append((block, kept))

    @property
    def needed(self) -> bool:
        """Whether any state or chain could change places with another."""
        return bool(self._groups or self._exchangeable)

    def orders(
        self, states: np.ndarray, marginals: np.ndarray
    ) -> tuple[dict[int, np.ndarray], bool]:
        """Match a refit's marginals (T, M, L) with the positions (T, M) of the simulated states.

        Returns
        -------
        orders : for each variable to relabel, the refit's state that stands for each true one.
        complete : False if labels have switched in a way that `relabelled` cannot undo, because
            whole chains changed places, or an emission does not say which numbers are a state's.
        """
        orders = {}
        complete = True
        for group in self._groups:
            size = self._model.chains.sizes[group[0]]
            order = _assignment(_agreement(states[:, group], marginals[:, group, :size]))
            if (order == np.arange(size)).all():
                continue
            trial = dict.fromkeys(group, order)
            if not self._is_allowed(trial):
                continue
            if all(traits.is_indexed(e) for v in group for e in self._emissions[v]):
                orders.update(trial)
            else:
                complete = False
        swaps = (self._swapped(chains, states, marginals) for chains in self._exchangeable)
        return orders, complete and not any(swaps)

    def relabelled(self, estimates: Estimates, orders: dict[int, np.ndarray]) -> Estimates:
        """Return a refit's estimates with its states in the given orders."""
        result = estimates | {
            block: _permuted(estimates[block], axes, orders)
            for block, axes in self._axes.items()
            if not orders.keys().isdisjoint(axes)
        }
        # Other parameters may give the same law. Take those that are nearest to the first fit's.
        for factor, blocks in self._blocks_of.items():
            refitted = {block.name: result[block] for block in blocks}
            fitted = {block.name: self._fitted[block] for block in blocks}
            aligned = traits.aligned(self._model.emissions[factor], refitted, fitted)
            result.update({block: aligned[block.name] for block in blocks})
        return result

    def _is_allowed(self, orders: dict[int, np.ndarray]) -> bool:
        """Whether a relabelling leaves every fixed array and every zero where it is."""
        return all(
            np.array_equal(_permuted(kept, self._axes[block], orders), kept)
            for variable in orders
            for block, kept in self._kept.get(variable, ())
        )

    def _linked(self) -> list[list[int]]:
        """Group the variables that ties oblige to be relabelled together."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        pairs = list(enumerate(self._rules.variables.tie.tolist()))
        scopes = self._model.scopes
        sizes = self._model.chains.sizes
        for factor, leader in enumerate(self._rules.factors.tie.tolist()):
            if factor != leader and not traits.reads_sum(self._model.emissions[factor]):
                both = zip(scopes[factor], scopes[leader], strict=False)
                pairs += [(a, b) for a, b in both if sizes[a] == sizes[b]]
        links = coo_array((np.ones(len(pairs)), tuple(np.transpose(pairs))), (len(sizes),) * 2)
        groups: dict[int, list[int]] = {}
        for variable, label in enumerate(connected_components(links, directed=False)[1].tolist()):
            groups.setdefault(label, []).append(variable)
        return list(groups.values())

    def _constraint(self, block: Block) -> np.ndarray | None:
        """Return what a relabelling must leave as it is: a fixed array, or where the zeros are."""
        variables = self._model.chains
        if block.table in ("stationary", "dwell_times"):
            return None
        if is_fixed(block, self._rules):
            return self._fitted[block]
        if block.table == "transitions":
            return variables.matrix(block.node) == 0
        if block.table == "initial":
            first = variables.starts[block.node]
            return variables.initial[first : first + variables.sizes[block.node]] == 0
        if block.table == "emissions":
            return traits.structural_zeros(self._model.emissions[block.node])
        return None

    def _swapped(self, chains: list[int], states: np.ndarray, marginals: np.ndarray) -> bool:
        """Whether chains that meet the same factors have changed places."""
        count = len(chains)
        size = self._model.chains.sizes[chains[0]]
        truth = np.eye(size)[states[:, chains]].reshape(len(states), -1)
        inferred = marginals[:, chains, :size].reshape(len(states), -1)
        covariances = ((truth - truth.mean(axis=0)).T @ inferred).reshape(count, size, count, size)
        return bool((_assignment(np.abs(covariances).sum(axis=(1, 3))) != np.arange(count)).any())


def _agreement(states: np.ndarray, marginals: np.ndarray) -> np.ndarray:
    """Return the posterior weight (L, L) of each state of the refit, by the true state."""
    return np.array(
        [marginals[states == state].sum(axis=0) for state in range(marginals.shape[-1])]
    )


def _assignment(scores: np.ndarray) -> np.ndarray:
    """Return the column for each row that gives the highest total, and its own in a tie."""
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(scores + 1e-6 * np.eye(len(scores)), maximize=True)[1]


def _permuted(values: np.ndarray, axes: Sequence[int], orders: dict[int, np.ndarray]) -> np.ndarray:
    for axis, variable in enumerate(axes):
        if variable in orders:
            values = values.take(orders[variable], axis)
    return values
