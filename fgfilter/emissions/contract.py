"""What an emission is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence, Set
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..pickling import reduce_emission
from .calls import declares_gain
from .laws import Law

BEFORE_STATES = {"__call__": 1, "mean": 0, "cdf": 1, "sample": 1, "start": 1, "statistics": 2}
"""How many arguments each method takes before the states."""


class Additive(NamedTuple):
    """An emission seen as a sum of effects plus noise, which is good enough to guide a search.

    Attributes
    ----------
    effects : for each variable, what each of its states adds to the sum (L, d).
    target : given observations (T, d) and gains (T, 1), returns the sum that would fit each best,
        or NaN where it says nothing, and the standard deviation of that. Components are
        independent.
    """

    effects: Sequence[np.ndarray]
    target: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


Blocks = Mapping[tuple[Hashable, ...], np.ndarray]
"""An emission's estimates as arrays, each under its parameter's name and any keys within that."""

WeightedStates = Sequence[tuple[np.ndarray, np.ndarray]]
"""For each row, the positions (n, k) of some joint states and their posterior weights (n,)."""


class Emission(ABC):
    """Base class of an emission that can also be learnt, simulated and forecast.

    Subclass it for a closed-form M-step, exact draws, or forecasts of vectors. Only ``__call__`` is
    required. Define the others as you need them:

    ======================================  ======================================================
    `mean`, `cdf`, `sample`                 Forecasts and simulation. For a scalar observation,
                                            one that you leave out is derived numerically.
    `parameters`, `statistics`, `update`    Learning with `fit`.
    `start`                                 Parameters that may be left None.
    `randomise`                             Restarts that move the emission too.
    `degrees_of_freedom`                    AIC and BIC, if the parameters are constrained.
    ======================================  ======================================================

    Attributes
    ----------
    discrete : bool
        Whether observations are whole numbers. It is False unless the subclass sets it.
    parameters : dict
        What `fit` can learn, by name.

    See Also
    --------
    fgfilter.Learnable : Learns the parameters of a plain function, with no class to write.
    fgfilter.fit : Calls `start`, `statistics` and `update`.

    Notes
    -----
    A method gets one array of state values `x` for each variable of the factor, in the order of its
    scope, and must broadcast them against each other and `y`. With k variables, `y` has shape
    (rows, 1, ..., 1), and the i-th `x` has shape (1, 1, ..., L_i, ..., 1), both with 1 + k axes. A
    vector observation lies along a further, last axis of `y`. No method ever sees a missing `y`. An
    emission never changes: `start`, `randomise` and `update` return a new one.

    To take a season and the rest of the gain, give ``__call__`` a keyword ``gain=1.0``, and
    multiply the mean by it. It has an entry for each row, on as many axes as an `x`. Declare it in
    `mean`, `cdf`, `sample` and `statistics` too, if you define them, and in `start` if it helps.

    Examples
    --------
    Waiting times whose mean is proportional to the state:

    >>> from dataclasses import dataclass
    >>> import networkx as nx
    >>> import numpy as np
    >>> import fgfilter as fg
    >>> @dataclass(frozen=True)
    ... class Wait(fg.Emission):
    ...     scale: float
    ...
    ...     def __call__(self, y, x):
    ...         return np.where(y >= 0, -y / (self.scale * x) - np.log(self.scale * x), -np.inf)
    ...
    ...     @property
    ...     def parameters(self):
    ...         return {"scale": self.scale}
    ...
    ...     def statistics(self, y, weights, x):
    ...         return np.array([(weights * y / x).sum(), len(y)])
    ...
    ...     def update(self, statistics, fixed, prior):
    ...         return Wait(float(statistics[0] / statistics[1]))
    >>> G = nx.Graph([("load", "wait")])
    >>> G.add_node("load", states=[1, 10], transition=[[0.9, 0.1], [0.1, 0.9]])
    >>> G.add_node("wait", emission=Wait(3.0))
    >>> y = fg.simulate(G, 2000, seed=0).observations
    >>> G.add_node("wait", emission=Wait(1.0))
    >>> round(fg.fit(G, y, method="exact").model.nodes["wait"]["emission"].scale)
    3
    """

    discrete: bool = False
    """Whether observations are whole numbers."""

    _indexed: ClassVar[bool] = False
    """Whether the methods get the positions of states in place of their values."""

    _reads_sum: ClassVar[bool] = False
    """Whether the mean is proportional to the sum of the states' values."""

    _holds_season: ClassVar[bool] = False
    """Whether the emission has an attribute `season`. The `Gain` holds the seasons of the rest."""

    __reduce_ex__ = reduce_emission

    @abstractmethod
    def __call__(self, y: Any, *x: Any) -> Any:
        """Return the log-likelihood of `y` given the states.

        Parameters
        ----------
        y : array_like
            Observations. The components of a vector lie along the last axis.
        *x : array_like
            A state of each variable, in the order of the scope: its value or, for `Categorical` and
            `LinearGaussian`, its position.

        Returns
        -------
        ndarray
            The log-likelihoods, broadcast over the arguments: -inf where `y` is impossible.
        """

    def mean(self, *x: Any) -> Any:
        """Return the mean of the observation given the states.

        Parameters
        ----------
        *x : array_like
            A state of each variable, in the order of the scope: its value or, for `Categorical` and
            `LinearGaussian`, its position.

        Returns
        -------
        ndarray
            The means, with the components of a vector along a last axis.

        Raises
        ------
        NotImplementedError
            If the class does not define it. Forecasts and simulation of a number then use
            ``__call__``.
        """
        raise NotImplementedError

    def cdf(self, y: Any, *x: Any) -> Any:
        """Return the probability of `y` or less, given the states.

        Parameters
        ----------
        y : array_like
            Observations. The components of a vector lie along the last axis.
        *x : array_like
            A state of each variable, in the order of the scope: its value or, for `Categorical` and
            `LinearGaussian`, its position.

        Returns
        -------
        ndarray
            The probabilities, for each component of a vector by itself.

        Raises
        ------
        NotImplementedError
            If the class does not define it. Forecasts and simulation of a number then use
            ``__call__``.
        """
        raise NotImplementedError

    def sample(self, rng: np.random.Generator, *x: Any) -> Any:
        """Draw an observation for each entry of the states.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of randomness.
        *x : array_like
            A state of each variable, in the order of the scope: its value or, for `Categorical` and
            `LinearGaussian`, its position. The arrays have equal shapes.

        Returns
        -------
        ndarray
            The draws, with the components of a vector along a last axis.

        Raises
        ------
        NotImplementedError
            If the class does not define it. Forecasts and simulation of a number then use
            ``__call__``.
        """
        raise NotImplementedError

    @property
    def parameters(self) -> dict[str, Any]:
        """What `fit` can learn.

        Returns
        -------
        dict
            Each parameter by name. A value of None is one that `start` has yet to choose.
        """
        return {}

    def start(self, y: np.ndarray, *x: Any) -> Self:
        """Guess from the data the parameters that are None.

        Parameters
        ----------
        y : ndarray of shape (rows, 1, ..., 1)
            Observations, with a further axis for a vector. They come from every sequence and tied
            factor, and there may be none.
        *x : ndarray
            All the states of each variable, on an axis of its own.

        Returns
        -------
        Emission
            One with every parameter set. The base class returns itself.
        """
        return self

    def randomise(self, rng: np.random.Generator, fixed: Set[str]) -> Self:
        """Move the parameters at random, for a restart of `fit`.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of randomness.
        fixed : set of str
            The names of the parameters to keep.

        Returns
        -------
        Emission
            The emission to restart from. The base class returns itself.
        """
        return self

    def statistics(self, y: np.ndarray, weights: np.ndarray, *x: Any) -> Any:
        """Return what `update` needs to know of some rows.

        Parameters
        ----------
        y : ndarray of shape (rows, 1, ..., 1)
            Observations, with a further axis for a vector.
        weights : ndarray of shape (rows, L_1, ..., L_k)
            Each row's posterior over the joint states.
        *x : ndarray
            All the states of each variable, on an axis of its own.

        Returns
        -------
        object
            Anything that ``+`` joins with the results for other rows, sequences and tied factors,
            such as an array of sums or a list.

        Raises
        ------
        NotImplementedError
            If the class does not define it.
        """
        raise NotImplementedError

    def update(self, statistics: Any, fixed: Set[str], prior: float) -> Self:
        """Return the emission that best explains the statistics: the M-step of `fit`.

        Parameters
        ----------
        statistics : object
            The results of `statistics`, joined with ``+``.
        fixed : set of str
            The names of the parameters to keep. They are never all of them.
        prior : float
            The pseudo-counts that `fit` gives each row of probabilities. The built-in families of
            counts with one `rate` use it to keep that above 0.

        Returns
        -------
        Emission
            A new emission. This one is unchanged.

        Raises
        ------
        NotImplementedError
            If the class does not define it.
        """
        raise NotImplementedError

    def degrees_of_freedom(self, fixed: Set[str]) -> int:
        """Return how many free numbers `update` chooses, for AIC and BIC.

        Parameters
        ----------
        fixed : set of str
            The names of the parameters to keep.

        Returns
        -------
        int
            The count. The base class counts every number in `parameters` that is not `fixed`.
        """
        return sum(np.size(value) for name, value in self.parameters.items() if name not in fixed)

    # The rest is private: what the built-in emissions tell the package, through traits.py.

    def _describes(self, method: str) -> bool:
        """Whether a method is defined, and for the law that ``__call__`` gives."""
        return getattr(type(self), method) is not getattr(Emission, method)

    def _with_gain(self, method: str, arity: int) -> Callable[..., Any] | None:
        """Return a method in a form that takes the keyword `gain`, or None if it has none."""
        function = getattr(self, method)
        return function if declares_gain(function, BEFORE_STATES[method] + arity) else None

    def _closed_form(self, method: str, x: Sequence[Any], gain: Any) -> Law | None:
        """Return the built-in law that a method follows, if it follows one."""
        return None

    @property
    def _observed_shape(self) -> tuple[int, ...] | None:
        """The shape of one observation, if the parameters settle it."""
        return None

    @property
    def _entry_shape(self) -> tuple[int, ...]:
        """For an indexed emission, the shape of what its table holds for each state."""
        return self._observed_shape or ()

    def _for_scope(self, names: Sequence[Hashable], sizes: tuple[int, ...]) -> Self:
        """Return the emission as a factor over these variables uses it, or raise if it cannot."""
        return self

    def _for_states(self, names: Sequence[Hashable], states: Sequence[np.ndarray]) -> Self:
        """Return the result of `_for_scope` with labelled parameters in the order of the states."""
        return self

    @property
    def _takes_gaps(self) -> bool:
        """Whether the methods can be given a vector with NaN for some of its components."""
        return False

    def _refusal(self, y: np.ndarray) -> tuple[np.ndarray, str] | None:
        """Return where observed numbers are not valid and what they should be, if any can be."""
        return None

    def _adopt(self, tied: Self) -> Self:
        """Return this emission with the parameters of one that is tied to it."""
        return tied

    def _with_season(self, season: Any) -> Self:
        """Return the emission with another season, if it holds one."""
        return self

    @property
    def _users_function(self) -> Callable[..., Any] | None:
        """The log-likelihood, if a user wrote it. That is then checked for slips."""
        return None if type(self).__module__.startswith("fgfilter.") else self

    @property
    def _full_turn(self) -> float:
        """One turn in the units of the observations, or 0 if they are not angles."""
        return 0.0

    def _saved_field(self, name: str) -> Any:
        """Return one of the fields that the registry lists for a saved model."""
        return getattr(self, name)

    @classmethod
    def _from_saved(cls, fields: Mapping[str, Any]) -> Self:
        """Make the emission from the fields of a saved model."""
        return cls(**fields)

    def _estimates(self) -> dict[str, Any]:
        """Return the parameters as a summary lists them."""
        return self.parameters

    def _state_axes(
        self, block: tuple[Hashable, ...], shape: tuple[int, ...], sizes: tuple[int, ...]
    ) -> Sequence[int]:
        """Return the places in the scope of the variables that index an estimate's first axes."""
        if self._indexed and shape[: len(sizes)] == sizes:
            return range(len(sizes))
        return ()

    def _structural_zeros(self) -> np.ndarray | None:
        """Return where the parameters have zeros that a relabelling of states must keep."""
        return None

    def _aligned(self, estimates: Blocks, reference: Blocks) -> Blocks:
        """Return the estimates of the same law that are nearest to a reference."""
        return estimates

    def _additive_form(self, grids: Sequence[np.ndarray]) -> Additive | None:
        """Return the additive form over these state values. Every parameter is set."""
        return None

    # These three serve a factor whose table is too large to write out. None means no shortcut.

    def _log_likelihood_at(self, y: np.ndarray, x: Sequence[np.ndarray]) -> np.ndarray | None:
        """Return the log-likelihoods (n,) of one observation at n valid joint states."""
        return None

    def _listed_statistics(self, y: np.ndarray, listed: WeightedStates) -> Any:
        """Return the statistics of rows (T, d) whose posteriors are lists of joint states."""
        return None

    def _mean_under(self, marginals: Sequence[np.ndarray]) -> np.ndarray | None:
        """Return the mean, if each variable's own law settles it. Laws may be padded with 0."""
        return None
