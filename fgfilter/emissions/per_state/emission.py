"""The base of the families that have parameters of their own for each joint state."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence, Set
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ...data.containers import as_pandas
from ...data.state_labels import is_plain
from ...errors import ModelError, warn
from ...tying import Sharing
from ..joint_labels import Labelled, by_states, cube, in_scope_order
from ..laws import Law
from ..stacks import Arrays, Form, Places
from ..values import ValueEmission, finite_array, forget_cached, positions
from .clustering import main_order
from .kernels import StateKernels
from .trials import best_start, stretches


class StateEmission(ValueEmission):
    """An emission whose first parameter holds the mean in each joint state.

    An array (2, 3) may hold vectors for one variable or numbers for two, so the parameters have a
    `Form` only once the number of variables is known. `_over` returns the emission with its form.
    The public methods and `StateFamily` both compute with the `_kernels`.
    """

    _indexed = True
    _kernels: ClassVar[StateKernels]
    _collapse: ClassVar[str]
    """What to tell the user of an estimate that is held at its floor."""

    _form: Form | None = None

    @property
    def parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._kernels.parameters}

    def mean(self, *x: Any, gain: Any = 1.0) -> Any:
        """Return the mean of the observation given the states.

        Parameters
        ----------
        *x : array_like of int
            The position of each variable's state, in the order of the scope.
        gain : array_like, default 1.0
            Multiplies the mean.

        Returns
        -------
        ndarray
            The means, with the components of a vector along a last axis.
        """
        return self._law(x, gain).mean

    def cdf(self, y: Any, *x: Any, gain: Any = 1.0) -> Any:
        """Return the probability of `y` or less, given the states.

        Parameters
        ----------
        y : array_like
            Observations. The components of a vector lie along the last axis.
        *x : array_like of int
            The position of each variable's state, in the order of the scope.
        gain : array_like, default 1.0
            Multiplies the mean.

        Returns
        -------
        ndarray
            The probabilities, for each component of a vector by itself.
        """
        return self._law(x, gain).cdf(np.asarray(y, dtype=float))

    def start(self, y: np.ndarray, *x: Any, gain: Any = 1.0) -> Self:
        """Guess the parameters that are None from clusters of the data.

        Parameters
        ----------
        y : ndarray of shape (rows, 1, ..., 1)
            Observations, with a further axis for a vector.
        *x : ndarray
            All the states of each variable, on an axis of its own.
        gain : array_like, default 1.0
            The multiplier of the mean in each row.

        Returns
        -------
        Emission
            One of the same class, with every parameter set.
        """
        sizes = tuple(at.size for at in x)
        shape = y.shape[1 + len(x) :]
        if self._centres is not None:
            seen = math.prod(shape)
            shape = self._centres.shape[len(x) :]
            if len(y) and seen != math.prod(shape):
                raise ModelError(
                    f"Its column has {seen} number(s) in each row, but {type(self).__name__} "
                    f"observes {math.prod(shape)}."
                )
        y = y.reshape(len(y), math.prod(shape))
        gains = np.broadcast_to(np.ravel(gain), len(y))
        if y.shape[1] > 1 and (gains != 1).any():
            raise ModelError(
                f"{type(self).__name__} takes a season, memory, covariates or exposure only when "
                "it observes numbers, and this one observes vectors. Give each component a factor."
            )
        informative = np.flatnonzero(gains != 0)
        chosen = informative[stretches(len(informative))]
        form, arrays = self._candidates(Form(sizes, shape), y[informative], gains[informative])
        given = {name: value for name, value in self.parameters.items() if value is not None}
        if self._centres is None:
            best = best_start(self._kernels, form, arrays, y[chosen], gains[chosen], given.keys())
            # Parameters that were given say which state is which.
            order = slice(None) if given else main_order(best[0])
            arrays = tuple(array[None, order] for array in best)
        guesses = self._unflattened(form, tuple(array[0] for array in arrays)) | given
        return replace(self, **guesses)._over(len(x))  # type: ignore[type-var]

    def statistics(self, y: np.ndarray, weights: np.ndarray, *x: Any, gain: Any = 1.0) -> Any:
        """Return what `update` needs to know of some rows.

        Parameters
        ----------
        y : ndarray of shape (rows, 1, ..., 1)
            Observations, with a further axis for a vector.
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
        formed = self._over(len(x))
        first = np.zeros(1, dtype=np.int64)
        places = Places(first, first, np.array(gain, dtype=float).reshape(-1, 1))
        y, laws = (np.array(part, dtype=float).reshape(len(y), -1) for part in (y, weights))
        totals = self._kernels.sufficient_statistics(
            formed._known_form, stacked([formed]), y, places, laws
        )
        return [(formed._known_form, formed._arrays, totals[0])]

    def update(self, statistics: Any, fixed: Set[str], prior: float) -> Self:
        # Statistics depend on the parameters that made them, so each part counts as a tied factor.
        forms, arrays, totals = zip(*statistics, strict=True)
        formed = self._over(len(forms[0].sizes))
        members = np.arange(len(forms) + 1)
        sharing = Sharing.one_tie(len(members), fixed, prior)
        learnt, floored = self._kernels.learnt(
            formed._known_form,
            tuple(map(np.array, zip(formed._arrays, *arrays, strict=True))),
            np.array([0 * totals[0], *totals]),
            sharing,
            members,
        )
        if any(where[0] for where in floored.values()):
            warn(self._collapse)
        return formed._holding(formed._known_form, tuple(array[0] for array in learnt))

    def _arguments(self) -> dict[str, Any]:
        return self.parameters

    def _keep(self, name: str) -> None:
        """Check a parameter. Its labels are kept until they meet the states of a factor."""
        if (given := getattr(self, name)) is None:
            return
        what = f"The {name} of {type(self).__name__}"
        table = as_pandas(given)
        kept = finite_array(table, what)
        if isinstance(table, Labelled) and not is_plain(table.index):
            cube(table, what)
            object.__setattr__(self, name, table.astype(float).copy())
        else:
            object.__setattr__(self, name, kept if kept.ndim else float(kept))
        if name == self._means_name and not kept.ndim:
            raise ModelError(f"{what} must have an entry for each state, not be {given!r}.")

    @property
    def _means_name(self) -> str:
        return self._kernels.parameters[0]

    @property
    def _centres(self) -> np.ndarray | None:
        """The first parameter as an array, if it is set."""
        given = getattr(self, self._means_name)
        return None if given is None else cube(given, "")

    @property
    def _is_set(self) -> bool:
        return all(getattr(self, name) is not None for name in self._kernels.parameters)

    def _over(self, arity: int) -> Self:
        """Return the emission with the form that it has over this many variables."""
        if self._form is not None and len(self._form.sizes) == arity:
            return self
        if arity not in self._by_arity:
            self._require_parameters()
            shape = np.shape(self._centres)  # type: ignore[arg-type]
            if len(shape) - arity not in (0, 1):
                raise ModelError(
                    f"The {self._means_name} have shape {shape}, which does not suit {arity} "
                    "variable(s). They need an axis for each, and a last one for vectors."
                )
            self._by_arity[arity] = self._formed(Form(shape[:arity], shape[arity:]))
        return self._by_arity[arity]

    @cached_property
    def _by_arity(self) -> dict[int, Self]:
        return {}

    @property
    def _known_form(self) -> Form:
        """The form, which is that over one variable until the emission meets a factor."""
        return self._form or self._over(1)._known_form

    @cached_property
    def _arrays(self) -> Arrays:
        return self._flattened(self._known_form)

    def _holding(self, form: Form, arrays: Arrays) -> Self:
        """Return the emission with other parameters, which are known to be valid."""
        return self._copy(form, self._unflattened(form, arrays))

    def _copy(self, form: Form, fields: Mapping[str, Any]) -> Self:
        made = object.__new__(type(self))
        vars(made).update(vars(self), **fields, _form=form)
        forget_cached(made)
        for value in fields.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        return made

    def _at(self, x: Sequence[Any], gain: Any) -> tuple[Form, Arrays]:
        """Return the parameters (..., d, ...) at some joint states, with the gain in the means."""
        formed = self._over(len(x))
        form = formed._known_form
        cell = np.ravel_multi_index(positions(tuple(x), form.sizes), form.sizes)
        means, *others = (array[cell] for array in formed._arrays)
        return form, (means * np.asarray(gain)[..., None], *others)

    def _for_scope(self, names: Sequence[Hashable], sizes: tuple[int, ...]) -> Self:
        if any(isinstance(value, Labelled) for value in self.parameters.values()):
            return self
        if (centres := self._centres) is not None and (
            centres.shape[: len(sizes)] != sizes or centres.ndim > len(sizes) + 1
        ):
            raise ModelError(
                f"The {self._means_name} have shape {centres.shape}, but variables {list(names)} "
                f"have {sizes} states, so it must be {sizes}, or "
                f"({', '.join(map(str, sizes))}, d) for vectors."
            )
        return self._over(len(sizes)) if self._is_set else self

    def _for_states(self, names: Sequence[Hashable], states: Sequence[np.ndarray]) -> Self:
        ordered = {
            name: by_states(in_scope_order(value, names), names, states, f"The {name} table")
            for name, value in self.parameters.items()
            if isinstance(value, Labelled)
        }
        if not ordered:
            return self
        return replace(self, **ordered)._for_scope(names, tuple(map(len, states)))  # type: ignore[type-var]

    @property
    def _observed_shape(self) -> tuple[int, ...] | None:
        return None if self._form is None else self._form.shape

    @property
    def _takes_gaps(self) -> bool:
        # A subclass's own methods were promised that they never see a missing value.
        methods = (getattr(type(self), name) for name in ("__call__", "start", "statistics"))
        return all(method.__module__.startswith("fgfilter.") for method in methods)

    def _takes_gain(self, arity: int) -> bool:
        """The gain is learnt from one column for each factor, so a vector takes none."""
        centres = self._centres
        return centres is None or math.prod(centres.shape[arity:]) == 1

    def _with_gain(self, method: str, arity: int) -> Callable[..., Any] | None:
        return super()._with_gain(method, arity) if self._takes_gain(arity) else None

    def _closed_form(self, method: str, x: Sequence[Any], gain: Any) -> Law | None:
        built_in = type(self).__module__.startswith("fgfilter.")
        return self._law(x, gain) if built_in and self._observed_shape == () else None

    def _formed(self, form: Form) -> Self:
        """Return a copy that has a form, or raise if the other parameters do not suit it."""
        return self._copy(form, {})

    @abstractmethod
    def _law(self, x: Sequence[Any], gain: Any) -> Law:
        """Return the law of each component at some joint states."""

    @abstractmethod
    def _candidates(self, form: Form, y: np.ndarray, gains: np.ndarray) -> tuple[Form, Arrays]:
        """Return the whole form and some starts (n, C, ...), given rows (T, d) and gains (T,)."""

    @abstractmethod
    def _flattened(self, form: Form) -> Arrays:
        """Return the parameters in the form that the kernels take."""

    @staticmethod
    @abstractmethod
    def _unflattened(form: Form, arrays: Arrays) -> dict[str, Any]:
        """Do the reverse of `_flattened`."""


def stacked(emissions: Sequence[StateEmission]) -> Arrays:
    """Return the parameters of emissions that have one form."""
    return tuple(map(np.array, zip(*(emission._arrays for emission in emissions), strict=True)))
