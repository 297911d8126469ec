"""The family of the factors that have a `StateDistribution`."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...data.observations import Observations
from ...errors import ModelError
from ...tying import Sharing
from ..called.family import CalledFamily
from ..called.groups import Group
from ..called.predictive import GroupPredictive
from ..family import Predictive
from ..laws.quantiles import quantile
from .law import ScipyLaw
from .starts import NoStartError, best_start


class DistributionFamily(CalledFamily):
    """Starts the factors over the same variables together, and forecasts angles on the circle."""

    def started(
        self, sequences: Sequence[Observations], sharing: Sharing, gains: np.ndarray | None
    ) -> Self:
        together: dict[Hashable, list[dict[int, Any]]] = {}
        for tie in self._ties(sharing):
            self._require_alike(tie)
            scopes = tuple(tuple(self.model.scopes[factor]) for factor in tie)
            together.setdefault(scopes, []).append(tie)
        guesses: dict[int, Any] = {}
        for ties in together.values():
            if any(emission._is_unset for tie in ties for emission in tie.values()):
                guesses |= self._started_together(ties, sequences)
        family = CalledFamily.started(self._with(guesses), sequences, sharing, gains)
        for tie in family._ties(sharing):
            family._require_one_law(tie)
        return family

    def _started_together(
        self, ties: Sequence[dict[int, Any]], sequences: Sequence[Observations]
    ) -> dict[int, Any]:
        """Start ties whose factors observe the same variables, and so have rows that match."""
        leaders = []
        columns = []
        for tie in ties:
            leader = max(tie, key=lambda factor: tie[factor]._is_unset)
            parts = [rows.values[:, rows.starts[factor]] for factor in tie for rows in sequences]
            leaders.append(leader)
            columns.append(np.concatenate([np.asarray(part) for part in parts]))
        y = np.column_stack(columns)
        y = y[~np.isnan(y).all(axis=1)]
        sizes = tuple(self.model.chains.sizes[list(self.model.scopes[leaders[0]])].tolist())
        trials = [self._emissions[f]._column(y[:, at]) for at, f in enumerate(leaders)]
        try:
            starts = best_start(trials, math.prod(sizes))
        except NoStartError as error:
            failed = next(at for at, trial in enumerate(trials) if trial is error.column)
            with self._about(leaders[failed]):
                raise
        return {
            factor: emission._filled(values, sizes)
            for tie, values in zip(ties, starts, strict=True)
            for factor, emission in tie.items()
        }

    def _require_one_law(self, tie: dict[int, Any]) -> None:
        first, *others = tie
        for other in others:
            if tie[other]._layout() != tie[first]._layout():
                names = self.model.factors
                raise ModelError(
                    f"Factors {names[first]!r} and {names[other]!r} share a tie, so they need one "
                    "distribution, the same parameters by state, and equal whole-number ones. "
                    f"They have {tie[first]!r} and {tie[other]!r}."
                )

    def _table(self, group: Group, rows: Observations, gains: np.ndarray | None) -> np.ndarray:
        # The general way also checks that the emission broadcasts, which this one is known to do.
        emission: Any = group.tabulator.emission
        emission._require_parameters()
        y = group.values(rows)
        gaps = np.isnan(y)
        # The states take the first axis, so that NumPy's inner loops run along the rows.
        values = {name: value.reshape(-1, 1) for name, value in emission._arrays.items()}
        logs = ScipyLaw(emission._distribution, values).log_density(y[~gaps][None])
        if y.ndim > 2 or not (logs < np.inf).all():
            return super()._table(group, rows, gains)
        table = logs
        cells = math.prod(group.tabulator.shape)
        if logs.shape != (cells, y.size):
            table = np.zeros((cells, y.size))
            table[:, np.flatnonzero(~gaps)] = logs
        return table.T.reshape(*y.shape, len(table))

    def predictive(self, rows: Observations, laws: np.ndarray) -> Iterator[Predictive]:
        for group in self._groups:
            emission: Any = group.tabulator.emission
            law = ScipyLaw(emission._distribution, emission._flat())
            weights = self._weights(group, laws)
            if law.distribution.circular:
                yield CircularPredictive(group.factors, law, weights)
                continue
            if not emission._has_means:
                self._notes.warn(
                    f"The emission of factor {group.tabulator.factor!r} has tails too heavy to "
                    "have a mean in some state, so forecasts use that state's median in its place."
                )
            yield GroupPredictive(group, rows, weights, self._notes.vectors)


@dataclass
class CircularPredictive:
    """The `Predictive` of angles. Each circle is cut opposite its own mean direction.

    So an interval is an arc around that mean, and the tails are the angles farthest from it.

    Attributes
    ----------
    law : the law in each cell.
    weights : (T, n, cells) the laws over the factors' tables.
    """

    factors: np.ndarray
    law: ScipyLaw
    weights: np.ndarray

    @cached_property
    def _centre(self) -> np.ndarray:
        return self.law.direction((self.weights * self.law.resultant()).sum(axis=2))

    def mean(self) -> np.ndarray:
        """Return the mean direction of each observation."""
        return self._centre

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """Return the probability of the arc from the cut up to `y`."""
        period = self.law.period
        return self._up_to(y - period * np.round((y - self._centre) / period))

    def quantile(self, level: float) -> np.ndarray:
        """Return the angle, within half a turn of the mean, at which `cdf` reaches a level."""
        return quantile(self._up_to, level, self._centre, discrete=False)

    def _up_to(self, y: np.ndarray) -> np.ndarray:
        cut = self._centre - self.law.period / 2
        arcs = self.law.arc(cut[..., None], y[..., None])
        return (self.weights * arcs).sum(axis=2) / self.weights.sum(axis=2)
