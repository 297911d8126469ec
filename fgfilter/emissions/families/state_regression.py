"""Regression and autoregression by state."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any, Self

import numpy as np

from ...data.regressors import Terms
from ...errors import ModelError, kind_of, listing, warn
from ..joint_labels import Labelled, by_states, in_scope_order
from ..laws import Normal
from ..regression.laws import Regression
from ..regression.least_squares import Freedom, Products, maximise, pooled
from ..values import ValueEmission, forget_cached, kept_parameter, positions


@dataclass(frozen=True, eq=False)
class StateRegression(ValueEmission):
    """A linear regression on covariates and on the factor's own earlier values, for each state.

    In joint state s, the value in row t is Gaussian, with variance ``variances[s]`` and mean
    ``intercepts[s] + sum of coefficients[c][s] * covariates[c][t] + sum of lags[s][k - 1] *
    y[t - k]``. An array has an axis for each variable of the factor, in the order of its scope. A
    single number is shared by the states, and stays shared in `fit`. None is learnt for each state.

    Parameters
    ----------
    intercepts : array_like, float or None
        The mean where every covariate and earlier value is 0.
    coefficients : mapping, optional
        For each column of ``covariates=`` to regress on, its coefficient in each state, one number,
        or None. Every call that takes `y` then needs those columns. They have no part in the gain.
        For a categorical column, `fit` learns those of each level but its first, named as in
        "sky=rain vs clear".
    variances : array_like, float or None
        The variance of the noise.
    lags : int or array_like, default 0
        How many earlier values to learn coefficients for, or those coefficients: an axis for each
        variable, and then one for the lags, latest first. With one lag, that axis may be left out.

    Attributes
    ----------
    intercepts, variances : ndarray, Series, float or None
        Copies of the arguments. A Series is matched to the states by its labels.
    coefficients : dict
        A copy of each covariate's coefficients, or None.
    lags : int, ndarray, Series or DataFrame
        A copy of the argument.

    Raises
    ------
    ModelError
        If a parameter is not finite, or a variance is not positive.

    See Also
    --------
    fgfilter.StateGaussian : A mean for each state, also of vectors.
    fgfilter.Logit : Covariates that change the transitions.
    fgfilter.forecast : Carries the uncertainty of each value on to the next.

    Notes
    -----
    With p lags, the first p rows of a sequence are conditioned on, and so are the p rows after a
    missing value: they serve as lags, and add nothing to the likelihood. Lags that would make the
    values grow without bound in some state give a warning. The emission takes no gain.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = nx.Graph([("regime", "rate")])
    >>> G.add_node("regime", states=2, transition=[[0.95, 0.05], [0.1, 0.9]])
    >>> G.add_node("rate", emission=fg.StateRegression([0, 2], None, [0.1, 1], [[0.9], [0.5]]))
    >>> y = fg.simulate(G, 2000, seed=0).observations
    >>> G.add_node("rate", emission=fg.StateRegression(lags=1))
    >>> fg.fit(G, y).model.nodes["rate"]["emission"].lags.round(1).tolist()
    [[0.9], [0.5]]
    """

    intercepts: Any = None
    coefficients: Any = None
    variances: Any = None
    lags: Any = 0

    _indexed = True
    _sizes = ()  # type: tuple[int, ...]
    """The number of states of each variable, once the emission has met a factor."""

    def __post_init__(self) -> None:
        coefficients = {} if self.coefficients is None else self.coefficients
        if not isinstance(coefficients, Mapping):
            raise ModelError(
                "The coefficients of a StateRegression map each covariate to its values or to "
                f"None, as in {{'rain': None}}, but they are {kind_of(coefficients)}."
            )
        vars(self).update(
            intercepts=_kept(self.intercepts, "intercepts"),
            coefficients={
                name: _kept(value, f"coefficients of {name!r}")
                for name, value in coefficients.items()
            },
            variances=_kept(self.variances, "variances"),
            lags=_kept_lags(self.lags),
        )
        if self.variances is not None and (np.asarray(self.variances) <= 0).any():
            raise ModelError(
                "The variances of a StateRegression must be positive, not "
                f"{np.asarray(self.variances).tolist()}."
            )

    def __call__(self, y: Any, *x: Any, covariates: Any = None, earlier: Any = ()) -> Any:
        """Return the log-likelihood of `y`, with the other arguments that `mean` takes."""
        formed, cells = self._at(x)
        mean = formed.mean(*x, covariates=covariates, earlier=earlier)
        law = Normal(mean, formed._regression.variances[cells])
        return law.log_density(np.asarray(y, dtype=float))

    def mean(self, *x: Any, covariates: Any = None, earlier: Any = ()) -> Any:
        """Return the mean of the observation given the states and the regressors.

        Parameters
        ----------
        *x : array_like of int
            The position of each variable's state, in the order of the scope.
        covariates : mapping, optional
            The value of each covariate that has coefficients.
        earlier : sequence, optional
            A value for each lag, latest first.

        Returns
        -------
        ndarray
            The means, broadcast over the arguments.
        """
        formed, cells = self._at(x)
        order, names = formed._terms
        if len(earlier) != order or any(covariates is None or n not in covariates for n in names):
            raise ModelError(
                f"This StateRegression needs {order} `earlier` value(s), and the `covariates` "
                f"{listing(names) if names else '(none)'}."
            )
        regressors = [1.0, *earlier, *(covariates[name] for name in names)]
        columns = formed._regression.coefficients.T
        return sum(c[cells] * np.asarray(r) for c, r in zip(columns, regressors, strict=True))

    @property
    def parameters(self) -> dict[str, Any]:
        parameters = {"intercepts": self.intercepts}
        if self.coefficients:
            unset = any(value is None for value in self.coefficients.values())
            parameters["coefficients"] = None if unset else self.coefficients
        parameters["variances"] = self.variances
        if not isinstance(self.lags, int):
            parameters["lags"] = self.lags
        elif self.lags:
            parameters["lags"] = None
        return parameters

    def randomise(self, rng: np.random.Generator, fixed: Set[str]) -> Self:
        formed = self._formed()
        coefficients, variances, order = formed._regression
        free, shared = formed._freedom(fixed)
        moved = free & ~shared
        # A blend of the states' regressions still passes through the data, wherever that lies.
        blends = rng.dirichlet(np.full(len(variances), 0.5), len(variances)) @ coefficients
        blends[:, 0] += rng.normal(0, np.sqrt(variances.mean()), len(variances))
        coefficients = np.where(moved[:-1], blends, coefficients)
        if moved[-1]:
            variances = variances.mean() * rng.lognormal(0, 0.7, len(variances))
        return formed._holding(Regression(coefficients, variances, order))

    def update(self, statistics: Any, fixed: Set[str], prior: float) -> Self:
        centre, sums = pooled(statistics)
        formed = self._formed()
        old = formed._regression
        coefficients, variances, collapsed = maximise(
            Products(centre, sums[None]),
            old.coefficients[None],
            old.variances[None],
            formed._freedom(fixed),
        )
        if collapsed[0]:
            warn(
                "A variance collapsed, and is held at a floor: a state's regression fits its rows "
                "exactly. Use fewer states or regressors, or one variance for all the states."
            )
        return formed._holding(Regression(coefficients[0], variances[0], old.order))

    def degrees_of_freedom(self, fixed: Set[str]) -> int:
        formed = self._formed()
        free, shared = formed._freedom(fixed)
        return int(np.where(shared, 1, math.prod(formed._sizes))[free].sum())

    def _arguments(self) -> dict[str, Any]:
        names = ("intercepts", "coefficients", "variances", "lags")
        return {name: getattr(self, name) for name in names}

    @property
    def _observed_shape(self) -> tuple[int, ...]:
        return ()

    def _for_states(self, names: Sequence[Hashable], states: Sequence[np.ndarray]) -> Self:
        sizes = tuple(map(len, states))

        def ordered(value: Any, what: str, further: bool = False) -> Any:
            if isinstance(value, Labelled):
                value = by_states(in_scope_order(value, names), names, states, f"The {what} table")
            shape = np.shape(value)
            if shape and shape != sizes and not (further and shape[:-1] == sizes):
                wanted = f"({', '.join(map(str, sizes))}, number of lags)" if further else sizes
                raise ModelError(
                    f"The {what} have shape {shape}, but variables {list(names)} have {sizes} "
                    f"states, so it must be {wanted}."
                )
            return value.reshape(*sizes, -1) if further and shape else value

        formed = replace(
            self,
            intercepts=ordered(self.intercepts, "intercepts"),
            coefficients={
                name: ordered(value, f"coefficients of {name!r}")
                for name, value in self.coefficients.items()
            },
            variances=ordered(self.variances, "variances"),
            lags=ordered(self.lags, "lags", further=True),
        )
        vars(formed)["_sizes"] = sizes
        return formed

    def _formed(self, arity: int = 1) -> Self:
        """Return the emission as a factor would use it, with the states that its arrays imply."""
        if self._sizes:
            return self
        self._require_parameters()
        values = self.intercepts, *self.coefficients.values(), self.variances, self.lags
        shapes = [np.shape(value)[:arity] for value in values if np.ndim(value)]
        sizes = shapes[0] if shapes else (1,) * arity
        return self._for_states(range(arity), list(map(np.arange, sizes)))

    def _at(self, x: tuple[Any, ...]) -> tuple[Self, Any]:
        """Return the formed emission, and the numbers of some joint states."""
        self._require_parameters()
        formed = self._formed(len(x))
        if math.prod(formed._sizes) == 1:
            return formed, np.zeros(np.broadcast(0, *x).shape, dtype=int)
        return formed, np.ravel_multi_index(positions(x, formed._sizes), formed._sizes)

    # The rest needs `_sizes`.

    @property
    def _terms(self) -> Terms:
        order = self.lags if isinstance(self.lags, int) else self.lags.shape[-1]
        return Terms(order, tuple(self.coefficients))

    @cached_property
    def _columns(self) -> list[tuple[str, Any]]:
        """The parameter and the value behind each coefficient, and last behind the variance."""
        lags = [None] * self._terms.order
        if not isinstance(self.lags, int):
            lags = list(np.moveaxis(self.lags, -1, 0))
        return [
            ("intercepts", self.intercepts),
            *(("lags", value) for value in lags),
            *(("coefficients", value) for value in self.coefficients.values()),
            ("variances", self.variances),
        ]

    @cached_property
    def _shared(self) -> np.ndarray:
        return np.array([isinstance(value, float) for _, value in self._columns])

    def _freedom(self, fixed: Set[str]) -> Freedom:
        return Freedom(np.array([name not in fixed for name, _ in self._columns]), self._shared)

    @property
    def _unset(self) -> Freedom:
        """What a start may choose."""
        return Freedom(np.array([value is None for _, value in self._columns]), self._shared)

    @cached_property
    def _regression(self) -> Regression:
        """The parameters as arrays. A coefficient that is not set is 0, and a variance 1."""
        table = np.zeros((math.prod(self._sizes), len(self._columns)))
        table[:, -1] = 1.0
        for column, (_, value) in enumerate(self._columns):
            if value is not None:
                table[:, column] = np.ravel(value)
        return Regression(table[:, :-1], table[:, -1], self._terms.order)

    def _holding(self, regression: Regression) -> Self:
        """Return the emission with other parameters, which are known to be valid."""
        table = np.column_stack([regression.coefficients, regression.variances])
        table.flags.writeable = False
        intercepts, *slopes, variances = (
            float(column[0]) if shared else column.reshape(self._sizes)
            for column, shared in zip(table.T, self._shared, strict=True)
        )
        order = regression.order
        made = object.__new__(type(self))
        vars(made).update(
            vars(self),
            intercepts=intercepts,
            coefficients=dict(zip(self.coefficients, slopes[order:], strict=True)),
            variances=variances,
            lags=table[:, 1 : 1 + order].reshape(*self._sizes, order) if order else 0,
        )
        forget_cached(made)
        return made


def _kept(given: Any, what: str) -> Any:
    """Return a checked copy of a parameter, which an error calls this family's `what`."""
    return kept_parameter(given, f"The {what} of a StateRegression")


def _kept_lags(given: Any) -> Any:
    if isinstance(given, Integral) and not isinstance(given, bool) and int(given) >= 0:
        return int(given)
    if given is None or np.isscalar(given) or isinstance(lags := _kept(given, "lags"), float):
        raise ModelError(
            "The lags of a StateRegression are a whole number, 0 or more, or an array of "
            f"coefficients for each state, as in [[0.9], [0.5]], not {given!r}."
        )
    return lags
