"""Read a fitted model's numbers, and lay them out as the rows of tables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from ..chains.contract import base_matrix, further_arrays
from ..chains.stationary import stationary_laws
from ..emissions import traits
from ..graphs.model import Model
from ..methods.engine import Engine
from .rules import Rules

LEVELS = {
    "transitions": ("variable", "from", "to"),
    "transition_coefficients": ("variable", "covariate", "from", "to"),
    "coupling": ("variable", "parameter", "entry"),
    "durations": ("variable", "state", "rows"),
    "initial": ("variable", "state"),
    "emissions": ("factor", "parameter", "entry"),
    "coefficients": ("factor", "covariate"),
    "stationary": ("variable", "state"),
    "dwell_times": ("variable", "state"),
}
"""The levels of each table's index."""


class Block(NamedTuple):
    """Where an array of a model belongs: its table, its node's number, and which of its arrays.

    For an emission, `name` is a parameter's name followed by the keys that lead to the array.
    """

    table: str
    node: int
    name: tuple[Hashable, ...] = ()


Estimates = dict[Block, np.ndarray]


def read_estimates(graph: nx.Graph, engine: Engine) -> Estimates:
    """Return every array of a fitted graph. `engine` has the same parameters."""
    model = engine.model
    estimates: Estimates = {}
    nodes = [graph.nodes[name] for name in model.chains.names]
    matrices = []
    for number, node in enumerate(nodes):
        for name, values in further_arrays(node["transition"]).items():
            estimates[Block("transition_coefficients", number, (name,))] = np.asarray(values)
        for name, values in model.chains.link_estimates(number).items():
            estimates[Block("coupling", number, name)] = values
        matrices.append(base_matrix(node["transition"]))
    if (durations := model.chains.durations) is not None:
        for number in durations.members.tolist():
            estimates[Block("durations", number)] = durations.laws_of(number)
    initial = np.split(model.chains.initial, model.chains.starts[1:])
    # A chain that moves by a table of its parents' states has no matrix of its own.
    has_matrix = np.array([matrix is not None for matrix in matrices])
    for number in np.flatnonzero(~has_matrix).tolist():
        estimates[Block("initial", number)] = initial[number].copy()
    for members, _, _ in model.chains.layout.by_size(np.flatnonzero(has_matrix)):
        numbers = members.tolist()
        moves = np.array([matrices[number] for number in numbers], float)
        laws = np.array([initial[number] for number in numbers])
        holds = model.chains.holds(members)
        for table, arrays in (
            ("transitions", moves),
            ("initial", laws),
            ("stationary", stationary_laws(moves, holds, laws)),
            ("dwell_times", holds * _dwell_times(moves)),
        ):
            estimates.update(zip((Block(table, number) for number in numbers), arrays, strict=True))
    for number, factor in enumerate(model.factors):
        for name, values in _arrays((), traits.estimates_of(graph.nodes[factor]["emission"])):
            estimates[Block("emissions", number, name)] = values
    gains = engine.gains
    coefficients = gains.parameters._table(gains.factors)
    for column, name in enumerate(gains.covariates):
        for number in np.flatnonzero(gains.takers).tolist():
            estimates[Block("coefficients", number, (name,))] = np.asarray(
                coefficients[number, column]
            )
    return estimates


def _dwell_times(matrices: np.ndarray) -> np.ndarray:
    """Return the mean number of rows (n, L) that a stay lasts, or inf if it never ends."""
    # One minus the diagonal would lose a small chance of leaving to rounding.
    leaving = (matrices * (1 - np.eye(matrices.shape[-1]))).sum(axis=-1)
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / leaving


def _arrays(
    name: tuple[Hashable, ...], value: Any
) -> Iterator[tuple[tuple[Hashable, ...], np.ndarray]]:
    """Yield the arrays of numbers in a parameter, which may be a dict or a ragged list of them."""
    if isinstance(value, Mapping):
        for key, part in value.items():
            yield from _arrays((*name, key), part)
        return
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError):
        if isinstance(value, list | tuple):
            yield from _arrays(name, dict(enumerate(value)))
        return
    if not np.isnan(array).any():
        yield name, array


def axis_variables(block: Block, shape: tuple[int, ...], model: Model) -> Sequence[int]:
    """Return the variables whose states index the leading axes of a fitted model's block."""
    if block.table == "coupling":
        return [block.node, *model.chains.parents(block.node).tolist(), block.node] if shape else ()
    if block.table == "durations":
        return [block.node]
    if LEVELS[block.table][0] == "variable":
        return [block.node] * len(shape)
    if block.table != "emissions":
        return ()
    scope = model.scopes[block.node]
    sizes = tuple(model.chains.sizes[list(scope)].tolist())
    places = traits.state_axes(model.emissions[block.node], block.name, shape, sizes)
    return [scope[place] for place in places]


def is_fixed(block: Block, rules: Rules) -> bool:
    """Whether learning left a block alone."""
    if block.table == "coefficients":
        return False
    if block.table == "emissions":
        return block.name[0] in rules.factors.fixed.get(block.node, ())
    kept = rules.variables.fixed.get(block.node, ())
    if block.table == "initial":
        return "initial" in kept
    parts = {"transition_coefficients": "coefficients", "durations": "durations"}
    part = parts.get(block.table, "matrix")
    return "transition" in kept or (block.name[0] if block.table == "coupling" else part) in kept


class Catalogue:
    """The blocks that a summary shows, in order. Of tied and equal blocks it shows the first."""

    def __init__(self, estimates: Estimates, model: Model, rules: Rules) -> None:
        self.estimates = estimates
        self.model = model
        self.rules = rules
        ties = {"variable": rules.variables.tie.tolist(), "factor": rules.factors.tie.tolist()}
        leaders: dict[Hashable, Block] = {}
        self._members = Counter[Block]()
        for block, values in estimates.items():
            tie = ties[LEVELS[block.table][0]][block.node]
            key = block.table, tie, block.name, is_fixed(block, rules), values.tobytes()
            self._members[leaders.setdefault(key, block)] += 1
        self._blocks: dict[str, list[Block]] = {table: [] for table in LEVELS}
        for block in sorted(self._members, key=lambda block: block.node):
            self._blocks[block.table].append(block)

    def vector(self, estimates: Estimates) -> np.ndarray:
        """Return the numbers of a fit of the same model, in the order of the tables' rows."""
        parts = []
        for blocks in self._blocks.values():
            for block in blocks:
                values = estimates[block]
                shape = self.estimates[block].shape
                if values.shape != shape:
                    # Categories are read off the data, in which the last may not have come up.
                    values = np.pad(values, [(0, n) for n in np.subtract(shape, values.shape)])
                parts.append(values.ravel())
        return np.concatenate(parts)

    def tables(self, columns: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        """Return each table, given columns that are laid out as `vector` is."""
        tables = {}
        first = 0
        states = [grid.tolist() for grid in self.model.chains.grids]
        for table, blocks in self._blocks.items():
            sizes = [self.estimates[block].size for block in blocks]
            labels = [label for block in blocks for label in self._labels(block, states)]
            fields = {name: column[first : first + len(labels)] for name, column in columns.items()}
            fixed = np.array([self._is_fixed(block) for block in blocks], bool)
            fields["fixed"] = np.repeat(fixed, sizes)
            fields["shared_by"] = np.repeat(
                np.array([self._members[b] for b in blocks], int), sizes
            )
            frame = pd.DataFrame(fields, _index(labels, LEVELS[table]))
            if table == "transition_coefficients":
                frame = frame[np.array([label[-2] != label[-1] for label in labels], bool)]
            tables[table] = frame
            first = first + len(labels)
        return tables

    def _is_fixed(self, block: Block) -> bool:
        """Do as `is_fixed` does, and allow for the tables that follow from a chain's durations."""
        timed = block.table in ("stationary", "dwell_times")
        if not (timed and "durations" in self.model.chains.parameter_names(block.node)):
            return is_fixed(block, self.rules)
        kept = self.rules.variables.fixed_of(block.node)
        needed = {"durations"} if block.table == "dwell_times" else {"durations", "matrix"}
        return "transition" in kept or needed <= kept

    def _labels(self, block: Block, states: list[list[Any]]) -> Iterator[tuple[Any, ...]]:
        variables = self.model.chains
        shape = self.estimates[block].shape
        if block.table == "coupling":
            scope = axis_variables(block, shape, self.model)
            grids = (map(str, states[variables.grid_of[variable]]) for variable in scope)
            entries = block.name[1:] or [", ".join(entry) for entry in product(*grids)]
            return ((variables.names[block.node], block.name[0], entry) for entry in entries)
        if LEVELS[block.table][0] == "variable":
            state_values = states[variables.grid_of[block.node]]
            if block.table == "durations":
                return product([variables.names[block.node]], state_values, range(1, shape[1] + 1))
            heads = ([part] for part in (variables.names[block.node], *block.name))
            return product(*heads, *[state_values] * len(shape))
        factor = self.model.factors[block.node]
        if block.table == "coefficients":
            return iter([(factor, *block.name)])
        leading = axis_variables(block, shape, self.model)
        axes = [] if leading else [[str(key)] for key in block.name[1:]]
        for variable in leading:
            name = variables.names[variable]
            axes.append([f"{name}={state}" for state in states[variables.grid_of[variable]]])
        axes += [list(map(str, range(size))) for size in shape[len(leading) :]]
        return ((factor, block.name[0], ", ".join(entry)) for entry in product(*axes))


def _index(labels: Sequence[tuple[Any, ...]], names: Sequence[str]) -> pd.MultiIndex:
    """Return an index whose levels keep the model's order, since names need not be sortable."""
    levels = []
    codes = []
    for at in range(len(names)):
        seen: dict[Hashable, int] = {}
        codes.append([seen.setdefault(label[at], len(seen)) for label in labels])
        levels.append(pd.Index(list(seen), dtype=object, tupleize_cols=False))
    return pd.MultiIndex(levels, codes, names=names, verify_integrity=False)
