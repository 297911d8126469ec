"""How a model's errors of prediction move together, between factors and from row to row.

The errors are tied by a Gaussian copula. A factor's normal score is a weighted sum of a few series
that all factors share, and of one series of its own. Each series is white noise plus a first-order
autoregression, so that a shock to the whole network may outlast the noise at one station.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .stored import ArrayField, check_arrays, check_fields

_ARRAYS = {
    "loadings": ArrayField("f", "FR", -1.0),
    "lasting": ArrayField("f", "S", 0.0),
    "persistence": ArrayField("f", "S", 0.0),
}


class Copula(NamedTuple):
    """The joint law of the normal scores of F factors, which share R series.

    Attributes
    ----------
    loadings : (F, R) the weight of each shared series. A factor's own series brings its variance
        up to 1.
    lasting : (R + F,) the share of the autoregression in each series' variance, shared ones first.
    persistence : (R + F,) the correlation of that autoregression from one row to the next.
    """

    loadings: np.ndarray
    lasting: np.ndarray
    persistence: np.ndarray

    def of(self, factors: np.ndarray) -> Copula:
        """Return the copula of the factors at some positions."""
        rank = self.loadings.shape[1]
        series = np.concatenate([np.arange(rank), rank + factors])
        return Copula(self.loadings[factors], self.lasting[series], self.persistence[series])

    def scores(self, count: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield `count` draws (F, count) of the scores of one row after another, without end."""
        # Only the order of the draws is used, for which single precision is enough.
        loadings, lasting, persistence = (array.astype(np.float32) for array in self)
        lasting = lasting[:, None]
        persistence = persistence[:, None]
        rank = loadings.shape[1]
        unshared = np.sqrt(np.maximum(1 - (loadings**2).sum(axis=1, keepdims=True), 0))

        def noise(variance: np.ndarray) -> np.ndarray:
            return np.sqrt(variance) * rng.standard_normal((len(lasting), count), np.float32)

        slow = noise(lasting)
        while True:
            series = slow + noise(1 - lasting)
            yield loadings @ series[:rank] + unshared * series[rank:]
            slow = persistence * slow + noise(lasting * (1 - persistence**2))


@dataclass(frozen=True, eq=False)
class Dependence:
    """The dependence that was seen in training, for some factors.

    Attributes
    ----------
    one_step : that of rows which are each predicted from the row before.
    ahead : that of rows which are all forecast from one origin. These are much more alike.
    """

    factors: Sequence[Hashable]
    one_step: Copula
    ahead: Copula

    def as_data(self) -> dict[str, Any]:
        """Return the fields that a file or a pickle holds."""
        return {
            "factors": list(self.factors),
            "one_step": self.one_step._asdict(),
            "ahead": self.ahead._asdict(),
        }

    @classmethod
    def from_data(cls, data: Any) -> Dependence:
        """Return what `as_data` described, or raise a ValueError or a TypeError."""
        check_fields("dependence", data, ["factors", "one_step", "ahead"])
        factors = data["factors"]
        if not isinstance(factors, list) or len(set(factors)) < len(factors):
            raise ValueError("the `factors` of its dependence must be a list of distinct names")
        one_step = _read_copula(data["one_step"], len(factors))
        return cls(factors, one_step, _read_copula(data["ahead"], len(factors)))


def _read_copula(data: Any, factors: int) -> Copula:
    check_fields("dependence's copula", data, _ARRAYS)
    lengths = check_arrays("dependence", data, _ARRAYS, F=factors)
    copula = Copula(**data)
    if lengths["S"] != lengths["R"] + factors or any((array > 1).any() for array in copula):
        raise ValueError("a copula of its dependence has a wrong shape or value")
    return copula
