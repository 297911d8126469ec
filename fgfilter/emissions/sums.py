"""The base of the emissions that depend on the states only through their sum."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..errors import ModelError
from ..gain.season import Season
from .contract import Emission
from .laws import Law


class Domain(NamedTuple):
    """The values that a parameter may take, and how to scale one by a factor and stay there."""

    words: str
    holds: Callable[[float], bool]
    stretch: Callable[[np.ndarray, np.ndarray], np.ndarray] = np.multiply


ANY = Domain("a finite number", lambda value: True)
POSITIVE = Domain("a finite number above 0", lambda value: value > 0)
NOT_NEGATIVE = Domain("a finite number, 0 or more", lambda value: value >= 0)


class Cells(NamedTuple):
    """Where the compiled functions of a family find n factors.

    Attributes
    ----------
    columns : (n,) each factor's column in the observations.
    tables : (n,) its first cell in a row of tables.
    bounds : (n + 1,) its span of `sums`.
    sums : the sum of the state values at each cell of each factor.
    gains : (T, n) what each factor's gain multiplies that by, or (1, n) for all rows alike.
    """

    columns: np.ndarray
    tables: np.ndarray
    bounds: np.ndarray
    sums: np.ndarray
    gains: np.ndarray


class Moments(NamedTuple):
    """Each factor's data beside its sum of states, when every state is equally likely."""

    mean: np.ndarray
    variance: np.ndarray
    sum_mean: np.ndarray
    sum_variance: np.ndarray


class Learner:
    """Helps a family to write its M-step for n factors at once.

    `values` holds each parameter as an array (n,), and `learn` replaces those that are `free`.
    `floored` holds, for each parameter, where an estimate was raised to its floor.
    """

    def __init__(
        self,
        values: Mapping[str, np.ndarray],
        free: Mapping[str, np.ndarray],
        tie: np.ndarray,
        prior: float,
    ) -> None:
        self.values, self.floored = dict(values), dict[str, np.ndarray]()
        self.free, self.prior, self._tie = free, prior, tie

    def pool(self, statistic: np.ndarray) -> np.ndarray:
        """Return, for each factor, the total of a statistic over the factors tied to it."""
        return np.bincount(self._tie, statistic)[self._tie]

    def ratio(self, top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
        """Return the ratio of two pooled statistics, or NaN where there is no data."""
        bottom = self.pool(bottom)
        return self.pool(top) / np.where(bottom > 0, bottom, np.nan)

    def learn(self, name: str, estimate: np.ndarray, floor: np.ndarray | None = None) -> np.ndarray:
        """Set a parameter wherever it is free and has an estimate, and return its values."""
        usable = self.free[name] & np.isfinite(estimate)
        if floor is not None:
            self.floored[name], estimate = usable & (estimate < floor), np.maximum(estimate, floor)
        self.values[name] = np.where(usable, estimate, self.values[name])
        return self.values[name]


@dataclass(frozen=True, repr=False)
class SumEmission(Emission):
    """An emission whose mean is proportional to s, the sum of the factor's state values.

    A family is a frozen dataclass with a field per parameter. Its static methods take the
    parameters in the order of `_domains`, as numbers or as arrays over many factors. The public
    methods give the law where the gain is 1.
    """

    season: Season | None = field(default=None, kw_only=True)

    _domains: ClassVar[dict[str, Domain]]
    _statistics: ClassVar[int]
    """How many sums `_collect` adds up for each factor."""

    def __post_init__(self) -> None:
        for name, domain in self._domains.items():
            value = getattr(self, name)
            if value is None:
                continue
            value = value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value
            if not (
                isinstance(value, Real) and math.isfinite(value) and domain.holds(float(value))
            ):
                raise ModelError(
                    f"The {name} of {type(self).__name__} must be {domain.words}, or None for fit "
                    f"to choose it, not {value!r}."
                )
            object.__setattr__(self, name, float(value))
        if self.season is not None and not isinstance(self.season, Season):
            raise ModelError(
                f"The season of {type(self).__name__} must be a Season, not {self.season!r}. "
                "To learn one, pass season= to fit."
            )
        if self.discrete and self.season is not None and self.season.profile.min() < 0:
            raise ModelError(f"The season of {type(self).__name__} has a negative multiplier.")

    def __repr__(self) -> str:
        shown = self.parameters | ({} if self.season is None else {"season": self.season})
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in shown.items())})"

    @property
    def parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._domains}

    def __call__(self, y: Any, *x: Any) -> Any:
        return self._law(sum(x), *self._values()).log_density(np.asarray(y, dtype=float))

    def mean(self, *x: Any) -> Any:
        return self._law(sum(x), *self._values()).mean

    def cdf(self, y: Any, *x: Any) -> Any:
        return self._law(sum(x), *self._values()).cdf(np.asarray(y, dtype=float))

    def sample(self, rng: np.random.Generator, *x: Any) -> Any:
        return self._law(sum(x), *self._values()).draw(rng)

    def _values(self) -> list[float]:
        for name, value in self.parameters.items():
            if value is None:
                raise ModelError(f"The {name} of {self!r} is None. Set it, or learn it with fit.")
        return list(self.parameters.values())

    @staticmethod
    @abstractmethod
    def _law(*s_values: Any, **_: Any) -> Law:
        """Return the law of an observation, given the sum times the gain, and the parameters."""

    @staticmethod
    @abstractmethod
    def _fill(y: np.ndarray, cells: Cells, values: np.ndarray, tables: np.ndarray) -> None:
        """Write log-likelihood tables. `values` is (n, parameters)."""

    @staticmethod
    @abstractmethod
    def _collect(
        y: np.ndarray, cells: Cells, values: np.ndarray, laws: np.ndarray, totals: np.ndarray
    ) -> None:
        """Add the expected statistics to `totals`, (n, statistics)."""

    @staticmethod
    @abstractmethod
    def _guess(moments: Moments, learner: Learner) -> None:
        """Choose starting values."""

    @staticmethod
    @abstractmethod
    def _maximise(totals: np.ndarray, learner: Learner) -> None:
        """Do the M-step, given the totals as (statistics, n)."""
