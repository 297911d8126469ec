"""Any log-likelihood with named parameters, learnt numerically."""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence, Set
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np

from ...errors import ModelError, listing, suggestion, warn
from ..called.family import CalledFamily
from ..calls import NO_GAIN, Tabulator, gain_position
from ..m_step.minimisation import minimise
from ..m_step.newton import newton
from ..values import ValueEmission, finite_array, plain

_NARROW = 1e-7
"""A density has collapsed when its width is below this share of the data's spread."""


class _Rows(NamedTuple):
    """Some observations, with the emission that made them and their posterior weights."""

    emission: Learnable
    y: np.ndarray
    weights: np.ndarray
    x: tuple[np.ndarray, ...]
    gain: np.ndarray | None


class Learnable(ValueEmission):
    """Any log-likelihood with named parameters, which `fit` learns numerically.

    For a scalar observation, simulation and forecasts are derived numerically from the function.

    Parameters
    ----------
    function : callable
        ``function(y, *x, **parameters)`` returns the log-likelihood of `y`, given an array of state
        values for each variable. It takes the model's gain if it declares a keyword `gain` that is
        not among the parameters.
    bounds : dict, optional
        ``(low, high)`` by the name of a parameter, with None for no limit. The limits hold for
        every entry of an array.
    **parameters : float, array_like or None
        The starting values. `fit` starts one that is None from the data, as a single number. Read
        them back from `parameters`, or as attributes.

    Attributes
    ----------
    function : callable
        As given.
    bounds : mapping
        The limits that were given, with an infinity in the place of None.

    Raises
    ------
    ModelError
        If the function does not take a parameter, or a value is not finite or is out of bounds.

    See Also
    --------
    fgfilter.Emission : The base class, for an M-step in closed form.
    fgfilter.fit : Learns the parameters.

    Notes
    -----
    An M-step never lowers the expected log-likelihood, and passes over trial values at which the
    function gives NaN or fails. It uses Newton's method for up to eight free numbers. With more, or
    at a kink, a bound or a flat direction, it uses `scipy.optimize`, which is slower. `fit` warns
    if the density collapses onto values that a state explains exactly.

    Examples
    --------
    >>> import networkx as nx
    >>> from scipy.stats import laplace
    >>> import fgfilter as fg
    >>> def reading(y, x, gain, width):
    ...     return laplace.logpdf(y, gain * x, width)
    >>> G = nx.Graph([("valve", "flow")])
    >>> G.add_node("valve", states=2, transition=[[0.9, 0.1], [0.1, 0.9]])
    >>> G.add_node("flow", emission=fg.Learnable(reading, gain=5.0, width=0.5))
    >>> y = fg.simulate(G, 300, seed=0).observations
    >>> guess = fg.Learnable(reading, bounds={"width": (0.01, None)}, gain=1.0, width=1.0)
    >>> G.add_node("flow", emission=guess)
    >>> round(fg.fit(G, y, method="exact", max_iter=8).model.nodes["flow"]["emission"].gain)
    5
    """

    function: Callable[..., Any]
    bounds: Mapping[str, tuple[float, float]]
    _values: dict[str, Any]
    _gain_position: float

    def __init__(
        self,
        function: Callable[..., Any],
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        **parameters: Any,
    ) -> None:
        _check_function(function, parameters)
        values = {
            name: None if value is None else plain(finite_array(value, f"Parameter {name!r}"))
            for name, value in parameters.items()
        }
        limits = MappingProxyType(_checked_bounds({} if bounds is None else bounds, values))
        position = -1 if "gain" in values else gain_position(function)
        vars(self).update(function=function, bounds=limits, _values=values, _gain_position=position)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("An emission never changes. Make a new Learnable.")

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("_values", ()):
            return self._values[name]
        raise AttributeError(f"Learnable has no attribute or parameter {name!r}")

    def __repr__(self) -> str:
        shown = {"bounds": dict(self.bounds)} if self.bounds else {}
        arguments = "".join(f", {name}={value!r}" for name, value in (shown | self._values).items())
        return f"Learnable({getattr(self.function, '__name__', self.function)}{arguments})"

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self._values)

    def __call__(self, y: Any, *x: Any, gain: Any = 1.0) -> Any:
        """Return the log-likelihood of `y` given the states.

        Parameters
        ----------
        y : array_like
            Observations. The components of a vector lie along the last axis.
        *x : array_like
            The value of each variable's state, in the order of the scope.
        gain : array_like, default 1.0
            The model's gain, which `function` gets only if it takes it.

        Returns
        -------
        ndarray
            What `function` returns at the current parameters.
        """
        self._require_parameters()
        if self._gain_position > len(x):
            # The function may treat its gain as an array, which a plain float is not.
            gain = NO_GAIN if isinstance(gain, float) and gain == 1 else gain
            return self.function(y, *x, gain=gain, **self._values)
        return self.function(y, *x, **self._values)

    def start(self, y: np.ndarray, *x: Any, gain: Any = 1.0) -> Self:
        """Fit the parameters that are None as if every row's states were equally likely.

        Parameters
        ----------
        y : ndarray of shape (rows, 1, ..., 1)
            Observations, with a further axis for a vector.
        *x : ndarray
            All the states of each variable, on an axis of its own.
        gain : array_like, default 1.0
            The model's gain, which `function` gets only if it takes it.

        Returns
        -------
        Learnable
            One with every parameter set.

        Raises
        ------
        ModelError
            If no guess makes the data possible.
        """
        from scipy.special import logsumexp

        unset = [name for name, value in self._values.items() if value is None]
        if not unset:
            return self
        low, high = np.array([self._limits(name) for name in unset]).T
        sizes = [1.0, 0.5, *([y.mean(), y.std(), y.var(), 2 * np.abs(y).max()] if len(y) else [])]
        guesses = [np.clip(size, low, high) for size in sizes]
        if np.isfinite(high - low).any():
            bounded = np.isfinite(high - low)
            guesses.insert(0, np.add(low / 2, high / 2, out=guesses[0].copy(), where=bounded))
        point = guesses[0]
        rows = self.statistics(y, np.empty(0), *x, gain=gain)[0]

        def loss(point: np.ndarray) -> float:
            values = self._values | dict(zip(unset, point.tolist(), strict=True))
            table = _table(rows, values).reshape(len(y), -1)
            value = -float(logsumexp(table, axis=1).mean())
            return value if math.isfinite(value) else math.inf

        if len(y):
            with np.errstate(all="ignore"):
                point = min(guesses, key=loss)
                for alone in np.eye(len(unset), dtype=bool):
                    point = min([point, *(np.where(alone, g, point) for g in guesses)], key=loss)
                if loss(point) == math.inf:
                    raise ModelError(
                        f"No guess at {listing(unset)} makes the data possible. Give starting "
                        "values: only a single number can be left None."
                    )
                point = minimise(loss, point, low, high)
        return self._with(dict(zip(unset, point.tolist(), strict=True)))

    def randomise(self, rng: np.random.Generator, fixed: Set[str]) -> Self:
        moved = {}
        for name, value in self._values.items():
            if name not in fixed:
                # Scaling keeps signs, and a number under 1, which may be a probability, stays so.
                stretch = rng.lognormal(0.0, 0.5, np.shape(value))
                size = np.abs(value)
                drawn = value * stretch / (1 + np.where(size < 1, size, 0) * (stretch - 1))
                inside = np.clip(drawn, *self._limits(name))
                moved[name] = np.where(inside == drawn, drawn, (value + inside) / 2)
        return self._with(moved)

    def statistics(
        self, y: np.ndarray, weights: np.ndarray, *x: Any, gain: Any = 1.0
    ) -> list[_Rows]:
        """Keep some rows and their weights for `update`.

        Parameters
        ----------
        y : ndarray of shape (rows, 1, ..., 1)
            Observations, with a further axis for a vector.
        weights : ndarray of shape (rows, L_1, ..., L_k)
            Each row's posterior over the joint states.
        *x : ndarray
            All the states of each variable, on an axis of its own.
        gain : array_like, default 1.0
            The model's gain, which `function` gets only if it takes it.

        Returns
        -------
        list
            Input for `update`. Join those of other rows with ``+``.
        """
        gains = np.broadcast_to(np.ravel(gain), len(y)) if self._gain_position > len(x) else None
        return [_Rows(self, y, weights, x, gains)]

    def update(self, statistics: list[_Rows], fixed: Set[str], prior: float) -> Self:
        if not self._matches(statistics):
            raise ModelError("Tied emissions must have equal bounds and parameters of one shape.")
        unknowns = _Unknowns(self, fixed)
        parts = _merged(statistics)
        start = unknowns.point(self)
        low, high = unknowns.low, unknowns.high
        values = partial(unknowns.values, self)

        # One point can hide a failure to broadcast, as a coefficient of 0 does, so try two.
        nearby = np.clip(1.01 * start + 0.01 * (start == 0), low, high)
        trusted = all(
            _broadcast_table(rows, values(p)) is not None for rows in parts for p in (start, nearby)
        )

        with np.errstate(all="ignore"):
            learnt = values(minimise(lambda p: _loss(parts, values(p), trusted), start, low, high))
            collapsed = any(
                _collapsed(rows, learnt, _table(rows, learnt, trusted), trusted) for rows in parts
            )
        if collapsed:
            warn(
                "The density collapsed onto values that a state explains exactly, so the "
                "likelihood has no maximum. Use fewer states, or give the parameter of its spread "
                "`bounds`, or keep it `fixed`."
            )
        return self._with(learnt)

    def _arguments(self) -> dict[str, Any]:
        return {"function": self.function, "bounds": dict(self.bounds), **self._values}

    def _with_gain(self, method: str, arity: int) -> Callable[..., Any] | None:
        return super()._with_gain(method, arity) if self._gain_position > arity else None

    @property
    def _users_function(self) -> Callable[..., Any]:
        return self.function

    def _adopt(self, tied: Self) -> Self:
        return tied if tied.function is self.function else self._with(tied._values)

    def _matches(self, statistics: list[_Rows]) -> bool:
        """Whether the emissions that made some statistics have parameters like this one's."""
        others = {id(rows.emission): rows.emission for rows in statistics}.values()
        return all(other is self or other._layout() == self._layout() for other in others)

    def _layout(self) -> dict[str, Any]:
        return {name: (np.shape(v), self._limits(name)) for name, v in self._values.items()}

    def _limits(self, name: str) -> tuple[float, float]:
        return self.bounds.get(name, (-math.inf, math.inf))

    def _with(self, values: Mapping[str, Any]) -> Self:
        return type(self)(**{**self._arguments(), **values})

    def _holding(self, values: dict[str, Any]) -> Self:
        """Return the emission with other values of all its parameters, which must be in bounds."""
        for value in values.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        changed = object.__new__(type(self))
        vars(changed).update(vars(self), _values=values)
        return changed


class _Unknowns:
    """The parameters that are not fixed, as one vector between the bounds `low` and `high`."""

    def __init__(self, emission: Learnable, fixed: Set[str]) -> None:
        shapes = {name: np.shape(v) for name, v in emission._values.items() if name not in fixed}
        sizes = list(map(math.prod, shapes.values()))
        self.low, self.high = np.repeat(list(map(emission._limits, shapes)), sizes, axis=0).T
        ends = np.cumsum(sizes).tolist()
        self._places = list(zip(shapes.items(), [0, *ends[:-1]], ends, strict=True))

    def point(self, emission: Learnable) -> np.ndarray:
        """Return an emission's own vector."""
        return np.concatenate([emission._values[name] for (name, _), *_ in self._places], axis=None)

    def values(self, emission: Learnable, point: np.ndarray) -> dict[str, Any]:
        """Return all of an emission's parameters, with the free ones taken from a vector."""
        values = emission._values.copy()
        for (name, shape), low, high in self._places:
            values[name] = point[low:high].reshape(shape).copy() if shape else point.item(low)
        return values


class LearnableFamily(CalledFamily):
    """Makes the M-steps of many `Learnable` emissions by Newton's method, all in step."""

    def form(self, emission: Learnable) -> Hashable:
        return tuple(emission._layout().items())

    def joint_m_step(
        self,
        emissions: Sequence[Learnable],
        parts: Sequence[Sequence[list[_Rows]]],
        fixed: Set[str],
    ) -> list[Learnable | None]:
        return newton_m_step(emissions, parts, fixed)


def newton_m_step(
    emissions: Sequence[Learnable], parts: Sequence[Sequence[list[_Rows]]], fixed: Set[str]
) -> list[Learnable | None]:
    """Return emissions of one layout after an M-step by Newton's method, or None where that fails.

    Each function gets only its own rows and parameters. It is assumed to broadcast, and that is
    checked at the optimum.
    """
    unknowns = _Unknowns(emissions[0], fixed)
    statistics = [[rows for part in tie for rows in part] for tie in parts]
    if not all(map(Learnable._matches, emissions, statistics)):
        return [None] * len(emissions)
    merged = list(map(_merged, statistics))

    def loss(at: int, point: np.ndarray) -> float:
        try:
            return _loss(merged[at], unknowns.values(emissions[at], point), trusted=True)
        except Exception:
            return math.inf  # The function may take only one cell at a time.

    def losses(which: np.ndarray, points: np.ndarray) -> np.ndarray:
        return np.fromiter(map(loss, which.tolist(), points), float, len(which))

    def confirmed(at: int, point: np.ndarray) -> Learnable | None:
        values = unknowns.values(emissions[at], point)
        for rows in merged[at]:
            table = _broadcast_table(rows, values)
            if table is None or _collapsed(rows, values, table, trusted=True):
                return None
        return emissions[at]._holding(values)

    start = np.array(list(map(unknowns.point, emissions)))
    # What a function warns of at the values that are kept, it repeats in the next E-step.
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        points, settled = newton(losses, start, unknowns.low, unknowns.high)
        return [confirmed(at, points[at]) if settled[at] else None for at in range(len(points))]


def _check_function(function: Any, parameters: Mapping[str, Any]) -> None:
    if not callable(function):
        raise ModelError(
            f"Learnable needs a function(y, *x, **parameters) first, not {function!r}."
        )
    try:
        inspect.signature(function).bind_partial(**parameters)
    except TypeError as error:
        raise ModelError(f"The function of Learnable must take its parameters: {error}.") from None
    except ValueError:
        return  # Compiled functions may have no signature to check.


def _checked_bounds(bounds: Any, values: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    if not isinstance(bounds, Mapping):
        raise ModelError(f"bounds must be a dict such as {{'rate': (0, None)}}, not {bounds!r}.")
    checked = {}
    for name, pair in bounds.items():
        if name not in values:
            raise ModelError(f"There is no parameter {name!r} to bound.{suggestion(name, values)}")
        try:
            low, high = pair
            low = -math.inf if low is None else float(low)
            high = math.inf if high is None else float(high)
        except (TypeError, ValueError):
            low = high = math.nan
        if not low < high:
            raise ModelError(
                f"The bounds of {name!r} must be (low, high) with low < high, not {pair!r}."
            )
        if (value := values[name]) is not None and np.any((value < low) | (value > high)):
            raise ModelError(f"Parameter {name!r} is {value!r}, outside its bounds {pair!r}.")
        checked[name] = (low, high)
    return checked


def _merged(statistics: list[_Rows]) -> list[_Rows]:
    """Join the rows that one call can serve."""
    if len(statistics) == 1:
        return statistics
    alike: dict[tuple[Any, ...], list[_Rows]] = {}
    for rows in statistics:
        grids = [tuple(axis.ravel().tolist()) for axis in rows.x]
        alike.setdefault((id(rows.emission.function), rows.y.shape[1:], *grids), []).append(rows)
    return [
        parts[0]._replace(
            y=np.concatenate([rows.y for rows in parts]),
            weights=np.concatenate([rows.weights for rows in parts]),
            gain=None if parts[0].gain is None else np.concatenate([rows.gain for rows in parts]),
        )
        for parts in alike.values()
    ]


def _loss(parts: list[_Rows], values: Mapping[str, Any], trusted: bool) -> float:
    """Return minus the expected log-likelihood of a row at trial values, or inf if it has none."""
    total = 0.0
    count = 0
    for rows in parts:
        table = _table(rows, values, trusted)
        weights = rows.weights
        expected = float(np.einsum("i,i", weights.ravel(), table.ravel()))
        if not math.isfinite(expected):
            if not (table < np.inf).all():
                return math.inf
            expected = float(np.where(weights > 0, weights * table, 0.0).sum())
        total -= expected
        count += len(weights)
    return total / count


def _collapsed(rows: _Rows, values: Mapping[str, Any], table: np.ndarray, trusted: bool) -> bool:
    """Whether the density in some cell is a spike on most of the observations that it explains.

    Height alone may be a constant that was left out, and steepness alone a law of whole numbers.
    """
    y = rows.y
    weights = rows.weights
    if not (table > 0).any():
        return False
    spread = float(y.std() or np.abs(y).max() or 1.0)
    spike = table > max(0.0, -math.log(10 * _NARROW * spread))
    if not spike.any():
        return False
    step = _NARROW * np.where(y == 0, spread, np.minimum(np.abs(y), spread))
    step = np.maximum(step, 4 * np.spacing(np.abs(y)))
    for moved in (y - step, y + step):
        spike &= ~(_table(rows._replace(y=moved), values, trusted) > table - 0.5)
    return bool(((weights * spike).sum(axis=0) > 0.5 * weights.sum(axis=0) + 0.25).any())


def _tabulator(rows: _Rows, values: Mapping[str, Any]) -> tuple[Tabulator, np.ndarray]:
    """Return a tabulator at trial values, and the observations in the shape that it takes."""
    function = partial(rows.emission.function, **values)
    grids = [axis.ravel() for axis in rows.x]
    gained = None if rows.gain is None else function
    y = rows.y.reshape(len(rows.y), *rows.y.shape[1 + len(grids) :])
    return Tabulator(function, grids, None, gained), y


def _broadcast_table(rows: _Rows, values: Mapping[str, Any]) -> np.ndarray | None:
    """Return the log-likelihoods from one call, or None if the function does not broadcast."""
    tabulator, y = _tabulator(rows, values)
    return tabulator.whole(y, rows.gain)


def _table(rows: _Rows, values: Mapping[str, Any], trusted: bool = False) -> np.ndarray:
    """Return the log-likelihoods at trial values, all NaN if the function fails there."""
    emission, y, _, x, gain = rows
    shape = (len(y), *[axis.size for axis in x])
    try:
        if trusted:
            keywords = {} if gain is None else {"gain": gain.reshape(-1, *[1] * len(x)).copy()}
            x = tuple(map(np.ndarray.copy, x))
            table = np.asarray(emission.function(y.copy(), *x, **keywords, **values), dtype=float)
            return table if table.shape == shape else np.broadcast_to(table, shape)
        tabulator, flat = _tabulator(rows, values)
        return tabulator(flat, lambda message: None, gain)
    except (ValueError, ArithmeticError, TypeError):
        return np.full(shape, np.nan)
