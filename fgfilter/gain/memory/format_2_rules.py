"""The rules by which a memory of format 2 follows a strike, a dead counter or a new station.

Its regressions were learnt on ordinary days. So such a change is detected, followed by a plain
ratio, and kept from them. Arrays of totals are (n, 2, F): the counts, and then their expectation.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

ROWS = 2
"""A disruption is judged by this many rows."""

LASTING_DAYS = 3
"""A fall is a new level once it has lasted longer than a weekend."""

_SIGNIFICANT = 2.5
"""Five standard deviations of the square root of a Poisson count, each of which is 0.5."""

_NEW_LEVEL = 0.45
"""The log ratio of a day's counts to their expectation beyond which its level may have changed."""

_NEW_STATION = 3.0
"""A rise by this log ratio is believed after one day. A smaller one must be seen on two."""

_VARIANCE = 0.5
"""The relative variance of a gain during a disruption."""

_TINY = 1e-12


def _departure(counts: np.ndarray, expected: np.ndarray, usual: np.ndarray | float) -> np.ndarray:
    """Return 0 for a log ratio within `usual` or within noise, rising to 1 at twice `usual`."""
    size = np.abs(np.log(_ratio(counts, expected))) / usual - 1
    certainty = 2 * (np.abs(np.sqrt(counts) - np.sqrt(expected)) - _SIGNIFICANT)
    return np.clip(np.minimum(size, certainty), 0.0, 1.0)


def _ratio(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    # Half a count keeps a later count possible after a run of zeros.
    return np.maximum(counts, np.minimum(expected + _TINY, 0.5)) / (expected + _TINY)


def level(days: list[np.ndarray]) -> np.ndarray:
    """Return the multiplier (n, F) for a lasting change, given each day's totals, latest first."""
    logs = [
        np.log(_ratio(day[:, 0], day[:, 1])) * _departure(day[:, 0], day[:, 1], _NEW_LEVEL)
        for day in days
    ]
    fall = np.minimum(np.max(logs, axis=0), 0.0)
    settled = np.maximum(logs[0], logs[1]) > _NEW_STATION
    rise = np.where(settled, logs[0], np.minimum(logs[0], logs[1] + _NEW_LEVEL) * (logs[1] > 0))
    return np.exp(fall + np.maximum(rise, 0.0))


class Disruption(NamedTuple):
    """Whether the last rows of each factor are disrupted, and by how much. Each field is (n, F).

    Attributes
    ----------
    weight : from 0 for ordinary rows to 1 for a certain disruption.
    ratio : of the counts to their expectation.
    counts : their mean.
    """

    weight: np.ndarray
    ratio: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(
        cls, totals: np.ndarray, level: np.ndarray, flows: np.ndarray, usual: np.ndarray
    ) -> Disruption:
        """Judge each flow as a whole, since small counts prove nothing alone, then each factor.

        `flows` (F, G) says which flow each factor belongs to.
        """
        counts = totals[:, 0]
        expected = totals[:, 1] * level
        whole = counts @ flows, expected @ flows
        shared = _departure(*whole, float(np.median(usual)))
        ratio = _ratio(*whole) @ flows.T
        shared = shared @ flows.T
        alone = _departure(counts, expected * ratio**shared, usual)
        # Within a disrupted flow, a factor follows the flow unless its alone counts say otherwise.
        share = np.where(shared > 0, alone, 1.0)
        ratio = ratio ** (1 - share) * _ratio(counts, expected) ** share
        return cls(np.maximum(shared, alone), ratio, counts / ROWS)

    def follow(self, ordinary: np.ndarray, before: np.ndarray, share: np.ndarray) -> np.ndarray:
        """Move an expectation toward `before` times the ratio, by a share of the weight."""
        # A crowd at night, when almost nobody is expected, must not multiply the morning's peak.
        disrupted = np.minimum(before * self.ratio, before + 2 * self.counts)
        weight = self.weight * share
        return (1 - weight) * ordinary + weight * disrupted

    def variance(self, before: np.ndarray) -> np.ndarray:
        """Return the relative variance to add to a gain. A rise is bounded as in `follow`."""
        bound = np.minimum(2 * self.counts / (before + _TINY), 1.0)
        return _VARIANCE * self.weight * np.where(self.ratio > 1, bound**2, 1.0)
