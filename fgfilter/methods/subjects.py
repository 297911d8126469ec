"""Results for several subjects, each a sequence of its own, laid end to end."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.observations import BY_ROW, Observations
from ..emissions.quantiles import Level
from .method import Predictions
from .posterior import Posterior


def end_to_end(parts: Sequence[Observations]) -> Observations:
    """Return the rows of one subject after those of another."""
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(rows, name) for rows in parts])
        for name in BY_ROW
        if getattr(parts[0], name) is not None
    }
    labels = parts[0].index.append([rows.index for rows in parts[1:]])
    return replace(parts[0], **arrays, labels=labels, first=0, offset=0)


def one_posterior(parts: Sequence[Posterior]) -> Posterior:
    """Return the subjects' posteriors as one."""
    return parts[0] if len(parts) == 1 else _Posteriors(parts)


def one_prediction(parts: Sequence[Predictions]) -> Predictions:
    """Return the subjects' predictions as one."""
    return parts[0] if len(parts) == 1 else _Predictions(parts)


class _Posteriors(Posterior):
    def __init__(self, parts: Sequence[Posterior]) -> None:
        first, self._parts = parts[0], parts
        self._problem = first._problem
        self._variables = first._variables
        self.variables = first.variables
        self.index = first.index.append([own.index for own in parts[1:]])
        self.marginals = np.concatenate([own.marginals for own in parts])
        self.initial = np.mean([own.initial for own in parts], axis=0)
        self._pruned = np.concatenate([own.pruned for own in parts])
        self._log_likelihood = self._total

    def _total(self) -> float:
        return sum(own.log_likelihood for own in self._parts)

    def _joint(self, variables: Sequence[int]) -> np.ndarray:
        return np.concatenate([own._joint(variables) for own in self._parts])

    def _draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return np.concatenate([own._draw(count, rng) for own in self._parts], axis=1)


class _Predictions:
    def __init__(self, parts: Sequence[Predictions]) -> None:
        self._parts, self.rows = parts, end_to_end([own.rows for own in parts])
        self.starts = np.cumsum([0, *(len(own.rows) for own in parts)])

    def summary(self, level: Level | None) -> Observations:
        return end_to_end([own.summary(level) for own in self._parts])

    def scores(self, given: Observations) -> np.ndarray:
        spans = map(slice, self.starts, self.starts[1:])
        return np.concatenate(
            [own.scores(given.rows(span)) for own, span in zip(self._parts, spans, strict=True)]
        )

    def draw_states(self, time: int, count: int, rng: np.random.Generator) -> np.ndarray:
        subject = int(self.starts.searchsorted(time, "right")) - 1
        return self._parts[subject].draw_states(time - self.starts[subject], count, rng)
