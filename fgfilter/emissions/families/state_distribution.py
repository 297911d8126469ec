"""Any distribution of scipy.stats, with parameters of its own in each joint state."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence, Set
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np

from ...errors import ModelError, listing, suggestion, warn
from ..contract import Blocks
from ..distributions.catalogue import Distribution, distribution_named, name_of
from ..distributions.estimation import Values, distinct, maximised
from ..distributions.law import ScipyLaw, wrapped
from ..distributions.starts import Column, best_start, jittered
from ..distributions.support import outside_support
from ..joint_labels import Labelled, by_states, cube, in_scope_order
from ..values import ValueEmission, kept_parameter, positions


class StateDistribution(ValueEmission):
    """Any distribution of `scipy.stats`, with parameters for each joint state.

    A parameter is an array with an axis for each variable, a number that the states share, or None
    to start it from the data, with a value for each state. `fit` learns every parameter that is
    named, in the form that it has, unless the factor's `fixed` keeps it. It never changes one that
    must be whole, such as a binomial's `n`.

    Parameters
    ----------
    distribution : scipy.stats distribution or str
        A continuous or discrete distribution that is not frozen, or its name.
    zero : float, array_like or None, default 0.0
        The probability that the observation is an exact 0 rather than a draw from the distribution.
        A discrete distribution adds its own zeros to those.
    **parameters : float, array_like or None
        The distribution's shapes, `loc` and `scale`, under SciPy's names. One that is not named
        keeps SciPy's default. Read them back from `parameters`, or as attributes.

    Attributes
    ----------
    distribution : scipy.stats distribution
        SciPy's object.

    Raises
    ------
    ModelError
        If `distribution` is not one of SciPy's, or a value is not finite. A parameter that is
        unknown, absent or out of range is reported once the model is used, with the factor's name.

    See Also
    --------
    fgfilter.StateGaussian : Normal numbers or vectors, which also take a season.
    fgfilter.Learnable : A density of your own.

    Notes
    -----
    `vonmises` and `wrapcauchy` describe angles, in radians, or in degrees with
    ``scale=180 / np.pi``. An angle may be given in any turn. Draws and forecast means lie within
    half a turn of 0, and an interval is an arc around the mean, so its ends may lie beyond.

    The emission takes no gain.

    Examples
    --------
    >>> import networkx as nx
    >>> from scipy import stats
    >>> import fgfilter as fg
    >>> G = nx.Graph([("weather", "rain")])
    >>> G.add_node("weather", states=["dry", "wet"], transition=[[0.9, 0.1], [0.1, 0.9]])
    >>> rain = fg.StateDistribution(stats.gamma, zero=[0.8, 0.1], a=2.0, scale=[0.5, 4.0])
    >>> G.add_node("rain", emission=rain)
    >>> y = fg.simulate(G, 1000, seed=0).observations
    >>> G.add_node("rain", emission=fg.StateDistribution(stats.gamma, zero=None, a=1.0, scale=None))
    >>> fg.fit(G, y).model.nodes["rain"]["emission"].zero.round(1).tolist()
    [0.8, 0.1]
    """

    _indexed = True
    _name: str
    _values: dict[str, Any]

    def __init__(self, distribution: Any, zero: Any = 0.0, **parameters: Any) -> None:
        name = name_of(distribution)
        if not (isinstance(zero, Real) and zero == 0):
            parameters["zero"] = zero
        known = distribution_named(name)
        order = [key for key in known.domains if key in parameters]
        values = {
            key: kept_parameter(parameters[key], f"Parameter {key!r} of StateDistribution")
            for key in [*order, *parameters]
        }
        vars(self).update(_name=name, _values=values, discrete=known.discrete)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("An emission never changes. Make a new StateDistribution.")

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("_values", ()):
            return self._values[name]
        if name == "zero":
            return 0.0
        raise AttributeError(f"StateDistribution has no attribute or parameter {name!r}")

    def __repr__(self) -> str:
        arguments = "".join(f", {name}={value!r}" for name, value in self._values.items())
        return f"StateDistribution({self._name!r}{arguments})"

    @property
    def distribution(self) -> Any:
        return self._distribution.scipy

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self._values)

    def __call__(self, y: Any, *x: Any) -> Any:
        return self._spread(self._law(x).log_density(np.asarray(y, dtype=float)), x)

    def mean(self, *x: Any) -> Any:
        """Return the mean given the states: circular for angles, and a median if there is none.

        Parameters
        ----------
        *x : array_like of int
            The position of each variable's state, in the order of the scope.

        Returns
        -------
        ndarray
            The means.
        """
        return self._spread(self._at(self._centres, x), x)

    def cdf(self, y: Any, *x: Any) -> Any:
        """Return the probability of `y` or less, given the states.

        Parameters
        ----------
        y : array_like
            Observations. Angles are wrapped, and counted from minus half a turn.
        *x : array_like of int
            The position of each variable's state, in the order of the scope.

        Returns
        -------
        ndarray
            The probabilities.
        """
        return self._spread(self._law(x).cdf(np.asarray(y, dtype=float)), x)

    def sample(self, rng: np.random.Generator, *x: Any) -> Any:
        return self._law(x).draw(rng, np.broadcast_shapes(*map(np.shape, x)))

    def start(self, y: np.ndarray, *x: Any) -> Self:
        sizes = tuple(at.size for at in x)
        self._for_scope(range(len(sizes)), sizes)
        (values,) = best_start([self._column(y.reshape(len(y)))], math.prod(sizes))
        return self._filled(values, sizes)

    def randomise(self, rng: np.random.Generator, fixed: Set[str]) -> Self:
        free = self._free(fixed)
        return self._holding(jittered(self._distribution, self._flat(), free, rng))

    def statistics(self, y: np.ndarray, weights: np.ndarray, *x: Any) -> Any:
        return [(y.ravel(), weights.reshape(len(y), -1))]

    def update(self, statistics: Any, fixed: Set[str], prior: float) -> Self:
        y, weights = distinct(*map(np.concatenate, zip(*statistics, strict=True)))
        free = self._free(fixed)
        learnt = maximised(self._distribution, self._flat(), free, y, weights)
        if not self.discrete and set(free) - {"loc", "zero"}:
            self._warn_of_collapse(y, weights)
        return self._holding(learnt)

    def degrees_of_freedom(self, fixed: Set[str]) -> int:
        count = sum(np.size(self._values[name]) for name in self._free(fixed))
        if "zero" in self._free(fixed):
            count -= np.isin(self._values["zero"], (0, 1)).sum()
        return int(count)

    def _warn_of_collapse(self, y: np.ndarray, weights: np.ndarray) -> None:
        if "zero" in self._values:
            weights = weights[y != 0]
        by_state = [name for name, value in self._values.items() if np.ndim(value)]
        is_spike = weights.max(axis=0, initial=0.0) > 0.999 * weights.sum(axis=0) + 1e-4
        # A spread that the states share collapses only if they all do.
        if is_spike.all() or (is_spike.any() and set(by_state) - {"loc", "zero"}):
            warn(
                "A state collapsed onto one value, so the likelihood has no maximum. Use fewer "
                "states, give `zero` if that value is 0, or share or fix the parameter of spread."
            )

    # The parameters, in the forms that others need.

    @property
    def _distribution(self) -> Distribution:
        return distribution_named(self._name)

    @property
    def _is_unset(self) -> bool:
        return any(value is None for value in self._values.values())

    @property
    def _full_turn(self) -> float:
        if not self._distribution.circular:
            return 0.0
        return 2 * math.pi * float(self._values.get("scale", 1.0))

    def _free(self, fixed: Set[str]) -> list[str]:
        kept = self._distribution.settings | fixed
        return [name for name in self._values if name not in kept]

    @cached_property
    def _arrays(self) -> Values:
        """The parameters that are set, as arrays, once they are known to be valid."""
        arrays = {name: cube(v, name) for name, v in self._values.items() if v is not None}
        _check_names(self._distribution, self._values)
        _check_values(self._distribution, arrays)
        return arrays

    @cached_property
    def _centres(self) -> np.ndarray:
        self._require_parameters()
        return ScipyLaw(self._distribution, self._arrays).centre()

    @cached_property
    def _has_means(self) -> bool:
        return bool(ScipyLaw(self._distribution, self._arrays).has_mean().all())

    def _flat(self) -> Values:
        """Return the parameters that are set, with the joint states along one axis."""
        return {name: v.ravel() if v.ndim else v for name, v in self._arrays.items()}

    def _column(self, y: np.ndarray) -> Column:
        return Column(self._distribution, self._values | self._flat(), y)

    def _filled(self, values: Values, sizes: tuple[int, ...]) -> Self:
        """Return the emission with flat values in the place of those that are None."""
        unset = [name for name, value in self._values.items() if value is None]
        return self._with(
            {name: np.full(math.prod(sizes), values[name]).reshape(sizes) for name in unset}
        )

    def _holding(self, values: Values) -> Self:
        """Return the emission with other flat values, each in the shape of its present one."""
        return self._with({name: v.reshape(self._arrays[name].shape) for name, v in values.items()})

    def _with(self, values: Mapping[str, Any]) -> Self:
        return type(self)(**{**self._arguments(), **values})

    def _layout(self) -> Hashable:
        """Return what tied emissions must have in common."""
        shapes = tuple((name, value.shape) for name, value in self._arrays.items())
        settings = [v for name, v in self._arrays.items() if name in self._distribution.settings]
        return self._name, shapes, tuple(value.tobytes() for value in settings)

    def _law(self, x: Sequence[Any]) -> ScipyLaw:
        self._require_parameters()
        values = {name: self._at(value, x) for name, value in self._arrays.items()}
        return ScipyLaw(self._distribution, values)

    @staticmethod
    def _at(value: np.ndarray, x: Sequence[Any]) -> np.ndarray:
        return value[positions(tuple(x), value.shape)] if value.ndim else value

    @staticmethod
    def _spread(result: Any, x: Sequence[Any]) -> Any:
        """Give a result an entry for every state, even if the states share all the parameters."""
        return result + np.zeros(np.broadcast_shapes(*map(np.shape, x)))

    # What the package asks of any emission.

    def _arguments(self) -> dict[str, Any]:
        return {"distribution": self._name, **self._values}

    def _saved_field(self, name: str) -> Any:
        return self._name if name == "distribution" else self.parameters

    @classmethod
    def _from_saved(cls, fields: Mapping[str, Any]) -> Self:
        if not (isinstance(fields["distribution"], str) and isinstance(fields["parameters"], dict)):
            raise ModelError("StateDistribution needs a distribution's name and a dict of values.")
        return cls(fields["distribution"], **fields["parameters"])

    @property
    def _observed_shape(self) -> tuple[int, ...]:
        return ()

    def _for_scope(self, names: Sequence[Hashable], sizes: tuple[int, ...]) -> Self:
        if any(isinstance(value, Labelled) for value in self._values.values()):
            return self
        for name, value in self._arrays.items():
            if value.shape not in ((), sizes):
                raise ModelError(
                    f"Parameter {name!r} has shape {value.shape}, but variables {list(names)} have "
                    f"{sizes} states. Give an array of that shape, one number, or None."
                )
        return self

    def _for_states(self, names: Sequence[Hashable], states: Sequence[np.ndarray]) -> Self:
        ordered = {
            name: by_states(in_scope_order(value, names), names, states, f"The {name} table")
            for name, value in self._values.items()
            if isinstance(value, Labelled)
        }
        if not ordered:
            return self
        return self._with(ordered)._for_scope(names, tuple(map(len, states)))

    def _refusal(self, y: np.ndarray) -> tuple[np.ndarray, str]:
        return outside_support(self._distribution, self._values | self._arrays, y)

    def _estimates(self) -> dict[str, Any]:
        return {name: self._values[name] for name in self._free(frozenset())}

    def _aligned(self, estimates: Blocks, reference: Blocks) -> Blocks:
        if not (self._full_turn and ("loc",) in estimates):
            return estimates
        nearest = reference["loc",] + wrapped(
            estimates["loc",] - reference["loc",], self._full_turn
        )
        return {**estimates, ("loc",): nearest}


def _check_names(distribution: Distribution, values: Mapping[str, Any]) -> None:
    for name, value in values.items():
        if name not in distribution.domains:
            raise ModelError(
                f"{distribution.name} has no parameter {name!r}. It has "
                f"{listing(distribution.domains, most=8)}.{suggestion(name, distribution.domains)}"
            )
        if value is None and name in distribution.settings:
            raise ModelError(
                f"Parameter {name!r} of {distribution.name} cannot be learnt. Give it."
            )
    if absent := [name for name in distribution.shapes if name not in values]:
        raise ModelError(
            f"{distribution.name} has no default for {listing(absent)}. Give a value, or None to "
            "learn one."
        )


def _check_values(distribution: Distribution, arrays: Values) -> None:
    if len(shapes := {value.shape for value in arrays.values()} - {()}) > 1:
        raise ModelError(f"Parameters by state must have one shape, not {sorted(shapes)}.")
    for name, value in arrays.items():
        low, high = distribution.domains[name]
        what = f"Parameter {name!r} of {distribution.name} is {value.tolist()}"
        if ((value < low) | (value > high)).any():
            raise ModelError(f"{what}, but it must lie between {low:g} and {high:g}.")
        if name == "scale" and distribution.circular:
            if value.ndim:
                raise ModelError(f"{what}, but it is the unit of the angles, so it is one number.")
        elif name in distribution.settings and (value % 1).any():
            raise ModelError(f"{what}, but it must be a whole number.")
    is_whole = arrays.keys() >= set(distribution.shapes)
    if is_whole and not ScipyLaw(distribution, arrays).is_defined():
        given = ", ".join(f"{name}={value.tolist()}" for name, value in arrays.items())
        raise ModelError(f"SciPy's {distribution.name} is not defined at {given}.")
