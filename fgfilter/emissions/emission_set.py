"""The emissions of a whole model."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.observations import Observations, column_starts
from ..errors import ModelError
from ..gain.season import Season
from ..graphs.model import Model
from ..runtime.coding import logarithms
from .batches import Batch, Piece
from .compiled_batch import CompiledBatch
from .families.state_gaussian import StateGaussian
from .families.state_poisson import StatePoisson
from .quantiles import Level
from .state_batch import StateBatch
from .sums import SumEmission


class EmissionSet:
    """Every factor of a model, in a batch for each built-in family and one for the rest.

    Attributes
    ----------
    summed : whether each factor's table is indexed by the sum of its state indices.
    """

    def __init__(self, model: Model) -> None:
        self.factors = model.factors
        by_type: dict[type, list[int]] = {}
        for factor, emission in enumerate(model.emissions):
            by_type.setdefault(type(emission), []).append(factor)
        self.batches: list[Batch] = []
        others = []
        for family, factors in by_type.items():
            # A user's subclass may have changed the law, so it is called like any other emission.
            if issubclass(family, SumEmission) and "_fill" in vars(family):
                self.batches.append(CompiledBatch(family, model, factors))
            elif family in (StateGaussian, StatePoisson):
                self.batches.append(StateBatch(family, model, factors))
            else:
                others += factors
        if others:
            self.batches.append(Batch(model, sorted(others)))
        summed = np.zeros(len(self.factors), dtype=bool)
        for batch in self.batches:
            summed[batch.factors] = batch.summed
        self.summed = tuple(summed.tolist())

    def with_batches(self, batches: Iterable[Batch]) -> EmissionSet:
        """Return the set with other parameters."""
        changed = copy.copy(self)
        changed.batches = list(batches)
        return changed

    def lay_out(self, table_starts: np.ndarray) -> None:
        """Tell the batches where each factor's cells lie in a row of tables."""
        for batch in self.batches:
            batch.lay_out(table_starts)

    def require_parameters(self) -> None:
        """Raise if a parameter is still None."""
        for batch in self.batches:
            if (unset := batch.unset()) is not None:
                raise ModelError(
                    f"The {unset[1]} of the emission of factor {self.factors[unset[0]]!r} is None. "
                    "Give it a value, or learn it with fit and use the model that fit returns."
                )

    @property
    def takers(self) -> np.ndarray:
        """Whether each factor's emission takes a gain."""
        return np.array(self._each(lambda batch: batch.takers()), bool)

    @property
    def discrete(self) -> np.ndarray:
        """Whether each factor observes whole numbers."""
        return np.array(self._each(lambda batch: batch.discrete()), bool)

    def seasons(self) -> list[Season | None]:
        """Return the season that each factor's emission holds, or None."""
        return self._each(lambda batch: batch.seasons())

    def each(self) -> list[Callable[..., Any]]:
        """Return each factor's emission."""
        return self._each(lambda batch: batch.emissions())

    def _each(self, values: Callable[[Batch], Sequence[Any]]) -> list[Any]:
        """Put what the batches say of their factors in the factors' order."""
        if len(self.batches) == 1:
            return list(values(self.batches[0]))
        found = {
            factor: value
            for batch in self.batches
            for factor, value in zip(batch.factors.tolist(), values(batch), strict=True)
        }
        return [found[factor] for factor in range(len(found))]

    def means(self, rows: Observations, laws: np.ndarray) -> Observations:
        """Return the mean of each observation under a law over its table."""
        return assemble(rows, [p for batch in self.batches for p in batch.means(rows, laws)])

    def quantiles(self, rows: Observations, laws: np.ndarray, level: Level) -> Observations:
        """Return a quantile of each observation under a law over its table."""
        pieces = [p for batch in self.batches for p in batch.quantiles(rows, laws, level)]
        return assemble(rows, pieces)

    def log_scores(self, rows: Observations, laws: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Return the log density (T, F) of each observation under a law over its table."""
        tables = np.empty(laws.shape)
        for batch in self.batches:
            batch.scores(rows, tables)
        return np.logaddexp.reduceat(tables + logarithms(laws), starts[:-1], axis=1)

    def sample(
        self, rows: Observations, states: np.ndarray, rng: np.random.Generator
    ) -> Observations:
        """Draw observations given state indices (n T, M): n paths over the rows, end to end."""
        pieces = [p for batch in self.batches for p in batch.sample(rows, states, rng)]
        return assemble(rows, pieces)


def assemble(rows: Observations, pieces: Sequence[Piece]) -> Observations:
    """Return rows whose values are those of some pieces, which cover every factor."""
    widths = np.zeros(len(rows.factors), dtype=np.int64)
    for factors, part in pieces:
        widths[factors] = part.shape[2] if part.ndim == 3 else 0
    starts = column_starts(widths)
    values = np.empty((len(pieces[0][1]) if pieces else len(rows), starts[-1]))
    for factors, part in pieces:
        columns = starts[factors]
        values[:, columns[:, None] + np.arange(part.shape[2]) if part.ndim == 3 else columns] = part
    return replace(rows, values=values, widths=widths, starts=starts)


def pieces_of(
    rows: Observations, numbers: np.ndarray, chosen: np.ndarray | bool = True
) -> list[Piece]:
    """Return the values of the `chosen` factors of some rows, as pieces with other `numbers`."""
    groups = (np.flatnonzero(chosen & (rows.widths == width)) for width in np.unique(rows.widths))
    return [(numbers[factors], rows.of(factors)) for factors in groups if len(factors)]
