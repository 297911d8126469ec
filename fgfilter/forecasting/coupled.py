"""Make draws move together as the errors did in training, and leave each one's own law alone.

The draws of each value are sorted, and dealt out in the order of normal scores from a copula.
This is the method of Iman and Conover, known to weather forecasters as the Schaake shuffle. It
needs no quantile function, so it serves any emission that can be sampled.
"""

from __future__ import annotations

import numpy as np

from ..data.observations import Observations, names_index
from ..gain.dependence import Dependence

FEWEST_DRAWS = 100
"""The order of fewer draws than this would lose a noticeable part of the dependence."""


class Shuffle:
    """Reorders `count` draws of one row of some `rows` after another.

    A factor that the dependence does not know, such as one that a scenario adds, is left as drawn.
    """

    def __init__(
        self, dependence: Dependence, rows: Observations, count: int, rng: np.random.Generator
    ) -> None:
        places = names_index(dependence.factors).get_indexer(names_index(rows.factors))
        self._factors = np.flatnonzero(places >= 0)
        self._one_step = dependence.one_step.of(places[self._factors])
        self._ahead = dependence.ahead.of(places[self._factors])
        self._missing = ~rows.observed()[:, self._factors]
        self._count = count
        self._rng = rng

    def start(self, subject: slice) -> None:
        """Begin on the rows of a subject, whose errors owe nothing to those of the last."""
        missing = np.pad(self._missing[subject], ((1, 1), (0, 0)), constant_values=True)
        # Values in a run of missing ones are all predicted from the same row.
        in_gap = missing[1:-1] & (missing[:-2] | missing[2:])
        self._in_gap = iter(in_gap)
        self._scores = [
            copula.scores(self._count, self._rng)
            for copula, used in ((self._one_step, ~in_gap), (self._ahead, in_gap))
            if used.any()
        ]

    def apply(self, drawn: np.ndarray, starts: np.ndarray) -> None:
        """Reorder the draws (count, T, C) of the next rows, whose factors begin at `starts`."""
        if not len(self._factors):
            return
        columns = starts[self._factors]
        for row in drawn.transpose(1, 2, 0):
            candidates = [next(scores) for scores in self._scores]
            scores = np.where(next(self._in_gap)[:, None], candidates[-1], candidates[0])
            dealt = np.empty(scores.shape)
            values = np.ascontiguousarray(row[columns])
            np.put_along_axis(dealt, scores.argsort(axis=1), np.sort(values, axis=1), axis=1)
            row[columns] = dealt
