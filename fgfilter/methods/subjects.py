"""Results for several subjects, each a sequence of its own, laid end to end."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.observations import BY_ROW, Observations
from ..emissions.family import Level
from .beliefs import Beliefs, ConsecutiveBeliefs, Predictions
from .engine import Engine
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


def one_posterior(
    engine: Engine, subjects: Sequence[Observations], beliefs: Sequence[Beliefs]
) -> Posterior:
    """Return the posterior of all the subjects' rows, given the beliefs about each."""
    index = subjects[0].index
    if len(subjects) > 1:
        index = index.append([rows.index for rows in subjects[1:]])
    return Posterior(engine, index, all_beliefs(beliefs))


def all_beliefs(parts: Sequence[Beliefs]) -> Beliefs:
    """Return the subjects' beliefs as one."""
    if len(parts) == 1:
        return parts[0]
    return ConsecutiveBeliefs(parts, np.mean([part.initial for part in parts], axis=0))


def one_prediction(parts: Sequence[Predictions]) -> Predictions:
    """Return the subjects' predictions as one."""
    return parts[0] if len(parts) == 1 else _Predictions(parts)


class _Predictions:
    def __init__(self, parts: Sequence[Predictions]) -> None:
        self._parts = parts
        self.rows = end_to_end([part.rows for part in parts])
        self.starts = np.cumsum([0, *(len(part.rows) for part in parts)])

    def summary(self, level: Level | None) -> Observations:
        return end_to_end([part.summary(level) for part in self._parts])

    def scores(self, given: Observations) -> np.ndarray:
        spans = map(slice, self.starts, self.starts[1:])
        return np.concatenate(
            [part.scores(given.rows(span)) for part, span in zip(self._parts, spans, strict=True)]
        )

    def cdf(self, given: Observations) -> Observations:
        spans = map(slice, self.starts, self.starts[1:])
        return end_to_end(
            [part.cdf(given.rows(span)) for part, span in zip(self._parts, spans, strict=True)]
        )

    def least_tails(self) -> np.ndarray:
        return self._parts[0].least_tails()

    def draw_states(self, time: int, count: int, rng: np.random.Generator) -> np.ndarray:
        subject = int(self.starts.searchsorted(time, "right")) - 1
        return self._parts[subject].draw_states(time - self.starts[subject], count, rng)
