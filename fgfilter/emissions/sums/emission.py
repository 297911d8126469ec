"""The base of the emissions that depend on the states only through their sum."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ...errors import ModelError, warn
from ...gain.season import Season
from ...tying import Sharing
from ..calls import NO_GAIN
from ..contract import BEFORE_STATES, Additive, Emission
from ..families.learnable import Learnable
from ..laws import Law
from ..laws.densities import Cells
from ..m_step.ties import Learner
from ..values import forget_cached


class Domain(NamedTuple):
    """The values that a parameter may take, and how to scale one by a factor and stay there."""

    words: str
    holds: Callable[[float], bool]
    stretch: Callable[[Any, Any], Any] = np.multiply


ANY = Domain("a finite number", lambda value: True)
POSITIVE = Domain("a finite number above 0", lambda value: value > 0)
NOT_NEGATIVE = Domain("a finite number, 0 or more", lambda value: value >= 0)


class Moments(NamedTuple):
    """Each factor's data beside its sum of states, when every state is equally likely.

    `third` is the data's third central moment.
    """

    mean: np.ndarray
    variance: np.ndarray
    sum_mean: np.ndarray
    sum_variance: np.ndarray
    third: np.ndarray


class SumKernels(NamedTuple):
    """How an emission of sums computes, for one factor or for n at once.

    Parameters come in the order of `_domains`, as numbers or as arrays (n,).

    Attributes
    ----------
    law : ``(s, *parameters)`` returns the law of an observation, given the sum times the gain.
    log_likelihood : calls `densities.fill_tables` with the law's formula.
    sufficient_statistics : ``(y, cells, parameters, laws, totals)`` adds to `totals`.
    statistics_count : how many of those each factor has.
    start : chooses the values that learning starts from.
    m_step : learns the parameters, given the totals as (statistics_count, n).
    constants : returns the two terms of the formula, given the parameters after the first.
    """

    law: Callable[..., Law]
    log_likelihood: Callable[..., None]
    sufficient_statistics: Callable[..., None]
    statistics_count: int
    start: Callable[[Moments, Learner], None]
    m_step: Callable[[np.ndarray, Learner], None]
    constants: Callable[..., tuple[Any, Any]] = lambda: (0.0, 0.0)


@dataclass(frozen=True, repr=False)
class SumEmission(Emission):
    """An emission whose mean is proportional to s, the sum of the factor's state values.

    A subclass is a frozen dataclass with a field for each of its `_domains`, of which the first is
    the mean per unit of s. The public methods and `SumFamily` both compute with its `_kernels`.

    In a user's subclass, a method that declares no keyword `gain` gets state values that the gain
    has multiplied. If the subclass overrides ``__call__``, the closed forms that it inherits are
    those of another law, so numerical ones take their place.
    """

    season: Season | None = field(default=None, kw_only=True)

    _domains: ClassVar[dict[str, Domain]]
    _kernels: ClassVar[SumKernels]
    _reads_sum = True
    _holds_season = True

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

    def __call__(self, y: Any, *x: Any, gain: Any = 1.0) -> Any:
        """Return the log-likelihood of `y` given the states.

        Parameters
        ----------
        y : array_like
            Observations.
        *x : array_like
            The value of each variable's state.
        gain : array_like, default 1.0
            Multiplies the mean. The `season` counts only as a part of it.

        Returns
        -------
        ndarray
            The log-likelihoods, broadcast over the arguments: -inf where `y` is impossible.
        """
        return self._law_at(x, gain).log_density(np.asarray(y, dtype=float))

    def mean(self, *x: Any, gain: Any = 1.0) -> Any:
        """Return the mean of the observation given the states.

        Parameters
        ----------
        *x : array_like
            The value of each variable's state.
        gain : array_like, default 1.0
            Multiplies the mean. The `season` counts only as a part of it.

        Returns
        -------
        ndarray or float
            The means, broadcast over the arguments.
        """
        return self._law_at(x, gain).mean

    def cdf(self, y: Any, *x: Any, gain: Any = 1.0) -> Any:
        """Return the probability of `y` or less, given the states.

        Parameters
        ----------
        y : array_like
            Observations.
        *x : array_like
            The value of each variable's state.
        gain : array_like, default 1.0
            Multiplies the mean. The `season` counts only as a part of it.

        Returns
        -------
        ndarray
            The probabilities, broadcast over the arguments.
        """
        return self._law_at(x, gain).cdf(np.asarray(y, dtype=float))

    def sample(self, rng: np.random.Generator, *x: Any, gain: Any = 1.0) -> Any:
        """Draw an observation for each entry of the states.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of randomness.
        *x : array_like
            The value of each variable's state.
        gain : array_like, default 1.0
            Multiplies the mean. The `season` counts only as a part of it.

        Returns
        -------
        ndarray
            The draws, broadcast over the arguments.
        """
        return self._law_at(x, gain).draw(rng)

    def start(self, y: np.ndarray, *x: Any, gain: Any = 1.0) -> Self:
        """Guess the parameters that are None from the moments of the data.

        Parameters
        ----------
        y : ndarray of shape (rows, 1, ..., 1)
            Observations.
        *x : ndarray
            All the states of each variable, on an axis of its own.
        gain : array_like, default 1.0
            The multiplier of the mean in each row.

        Returns
        -------
        Emission
            One of the same class, with every parameter set.
        """
        learner = self._learner([self], frozenset(), 0.0, starting=True)
        sums = sum(x)
        scaled = y / (np.mean(gain) or 1.0) if len(y) else np.array([0.0, 2.0])
        third = np.mean((scaled - scaled.mean()) ** 3)
        moments = scaled.mean(), scaled.var(), np.mean(sums), np.var(sums), third
        self._kernels.start(Moments(*np.array(moments)[:, None]), learner)
        guess = self._with({name: values[0] for name, values in learner.values.items()})
        if None in guess.parameters.values():
            return guess._with(guess._learnable(len(x)).start(y, *x, gain=gain).parameters)
        return guess

    def randomise(self, rng: np.random.Generator, fixed: Set[str]) -> Self:
        free = [name for name in self._domains if name not in fixed and self._inherits("update")]
        stretch = {name: self._domains[name].stretch for name in free}
        return self._with({n: stretch[n](getattr(self, n), rng.lognormal(0.0, 0.5)) for n in free})

    def statistics(self, y: np.ndarray, weights: np.ndarray, *x: Any, gain: Any = 1.0) -> Any:
        """Return what `update` needs to know of some rows.

        Parameters
        ----------
        y : ndarray of shape (rows, 1, ..., 1)
            Observations.
        weights : ndarray of shape (rows, L_1, ..., L_k)
            Each row's posterior over the joint states.
        *x : ndarray
            All the states of each variable, on an axis of its own.
        gain : array_like, default 1.0
            The multiplier of the mean in each row.

        Returns
        -------
        list
            Input for `update`. Join those of other rows with ``+``.
        """
        if not self._inherits("__call__"):
            return self._learnable(len(x)).statistics(y, weights, *x, gain=gain)
        sums = np.ravel(sum(x)).astype(float)
        first = np.zeros(1, dtype=np.int64)
        gains = np.array(gain, dtype=float).reshape(-1, 1)
        cells = Cells(first, first, np.array([0, len(sums)]), sums, gains)
        y, laws = (np.array(part, dtype=float).reshape(len(y), -1) for part in (y, weights))
        totals = np.zeros((1, self._kernels.statistics_count))
        self._kernels.sufficient_statistics(y, cells, np.array([self._values()]), laws, totals)
        return [(self, totals[0])]

    def update(self, statistics: Any, fixed: Set[str], prior: float) -> Self:
        if not self._inherits("__call__"):
            return self._with(self._learnable(0).update(statistics, fixed, prior).parameters)
        # Statistics depend on the parameters that made them, so each part counts as a tied factor.
        emissions, totals = zip(
            (self, np.zeros(self._kernels.statistics_count)), *statistics, strict=True
        )
        learner = self._learner(emissions, fixed, prior)
        self._kernels.m_step(np.array(totals).T, learner)
        for name in [name for name, where in learner.floored.items() if where[0]]:
            warn(f"The {name} collapsed, and is held at a floor. Keep the {name} `fixed`.")
        return self._with({name: values[0] for name, values in learner.values.items()})

    def _inherits(self, method: str) -> bool:
        return getattr(type(self), method) is getattr(SumEmission, method)

    def _describes(self, method: str) -> bool:
        closed_form = method in ("mean", "cdf", "sample") and self._inherits(method)
        return not closed_form or self._inherits("__call__")

    def _with_gain(self, method: str, arity: int) -> Callable[..., Any]:
        function = getattr(self, method)
        first = BEFORE_STATES[method]

        def on_scaled_states(*arguments: Any, gain: Any) -> Any:
            if gain is NO_GAIN or method == "start":
                return function(*arguments)
            return function(*arguments[:first], *[gain * x for x in arguments[first:]])

        return super()._with_gain(method, arity) or on_scaled_states

    def _closed_form(self, method: str, x: Sequence[Any], gain: Any) -> Law | None:
        inherited = self._inherits(method) and self._inherits("__call__")
        return self._law_at(x, gain) if inherited else None

    def _adopt(self, tied: Self) -> Self:
        if self._inherits("update"):
            return self if tied is self else self._with(tied.parameters)
        return tied._with({"season": self.season}) if isinstance(tied, SumEmission) else tied

    def _with(self, fields: Mapping[str, Any]) -> Self:
        """Return a copy with other fields. A subclass's constructor may take other arguments."""
        changed = copy.copy(self)
        forget_cached(changed)
        vars(changed).update(fields)
        changed.__post_init__()
        return changed

    def _learnable(self, arity: int) -> Learnable:
        """Return the same law as a `Learnable`, which has a numerical M-step."""

        def function(y: Any, *x: Any, gain: Any, **values: Any) -> Any:
            gain = NO_GAIN if np.all(gain == 1) else gain
            return self._with(values)._with_gain("__call__", arity)(y, *x, gain=gain)

        given = self.parameters
        signed = [name for name, domain in self._domains.items() if domain.holds(-1.0)]
        bounds = {name: (0, None) for name in self._domains if name in given and name not in signed}
        return Learnable(function, bounds, **given)

    def _learner(
        self, tied: Sequence[SumEmission], fixed: Set[str], prior: float, starting: bool = False
    ) -> Learner:
        values = {n: np.array([getattr(one, n) for one in tied], float) for n in self._domains}
        sharing = Sharing.one_tie(len(tied), fixed, prior)
        return Learner(values, sharing, np.arange(len(tied)), starting)

    def _values(self) -> list[float]:
        for name in self._domains:
            if getattr(self, name) is None:
                raise ModelError(f"The {name} of {self!r} is None. Set it, or learn it with fit.")
        return [getattr(self, name) for name in self._domains]

    def _law_at(self, x: Sequence[Any], gain: Any) -> Law:
        return self._kernels.law(gain * sum(x), *self._values())

    def _with_season(self, season: Season | None) -> Self:
        return self._with({"season": season})

    def _additive_form(self, grids: Sequence[np.ndarray]) -> Additive | None:
        if any(grid.dtype == object for grid in grids):
            return None
        law = self._kernels.law(1.0, *self._values())

        def target(y: np.ndarray, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            slope, y, variance = law.as_normal(y)
            slope = slope * gains
            slope = np.where(slope == 0, np.nan, slope)
            return y / slope, np.sqrt(variance) / np.abs(slope)

        return Additive([grid.astype(float)[:, None] for grid in grids], target)


def guess_rate(moments: Moments, learner: Learner) -> None:
    """Start the rate from the mean. A column of zeros starts low, since 0 would last."""
    mean = np.where(moments.mean > 0, moments.mean, 0.01)
    learner.learn("rate", mean / np.where(moments.sum_mean > 0, moments.sum_mean, 1.0))


def learn_rate(counts: np.ndarray, exposure: np.ndarray, learner: Learner) -> None:
    """Set the rate to counts over exposure.

    Under a prior, a column of zeros is given up to half a count, so that a later count is possible.
    """
    empty = (learner.pool(counts) == 0) & (learner.values["rate"] > 0)
    pseudo = empty * min(learner.prior, 0.5) / learner.pool(np.ones(len(counts)))
    rate = learner.ratio(counts + pseudo, exposure)
    learner.learn("rate", np.where(empty, np.minimum(rate, learner.values["rate"]), rate))
