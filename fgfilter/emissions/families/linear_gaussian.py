"""The Gaussian family in which each state has an effect of its own."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import pandas as pd

from ...data.containers import as_pandas
from ...data.state_labels import is_plain, state_order
from ...errors import ModelError, warn
from ..contract import Additive, Blocks, WeightedStates
from ..linear.regression import Regression
from ..values import ValueEmission, finite_array, plain, positions


@dataclass(frozen=True, eq=False)
class LinearGaussian(ValueEmission):
    """A normal number or vector whose mean adds one effect from each variable.

    The law is N(sum over v of ``effects[v][x_v]``, ``covariance``). Each x is the position of a
    state among its variable's `states`, so the states may be labels. This is the model of
    Ghahramani and Jordan [1]_, and `fit` uses their M-step.

    Parameters
    ----------
    effects : sequence or dict of array_like, optional
        An array (L,), or (L, d) for vectors, for each variable: in the order of the scope, or by
        the variable's name. The rows of a Series or DataFrame are matched to the states by label.
        If None, `fit` starts them from the data.
    covariance : float or array_like of shape (d,) or (d, d), optional
        A number is the variance of every component, and d numbers are a diagonal. If None, `fit`
        starts it from the data. `fit` learns a full matrix; if that collapses, it holds it at a
        floor and warns.

    Attributes
    ----------
    effects : tuple, mapping or None
        A copy of each variable's effects, by name if they were given so.
    covariance : float, ndarray or None
        A copy of the argument.

    Raises
    ------
    ModelError
        If the shapes disagree, or the covariance is not symmetric and positive definite.

    See Also
    --------
    fgfilter.Gaussian : One scale, times the sum of the states' values.
    fgfilter.StateGaussian : A mean and a covariance for each joint state.

    Notes
    -----
    Adding a constant to one variable's effects and taking it from another's changes nothing, so
    only differences within a variable can be learnt. A state that is never visited keeps its
    effect.

    A vector with some components missing counts by the law of the others, and `fit` takes the
    expectation over the missing ones. A subclass with its own ``__call__``, `start` or `statistics`
    sees only whole vectors. This family takes no gain.

    References
    ----------
    .. [1] Z. Ghahramani and M. I. Jordan, "Factorial hidden Markov models", Machine Learning 29,
       245-273, 1997.

    Examples
    --------
    >>> import fgfilter as fg
    >>> meter = fg.LinearGaussian({"kettle": [0, 2000], "fan": [0, 20, 50]}, covariance=25.0)
    >>> float(meter.mean(1, 2))
    2050.0
    """

    effects: Any = None
    covariance: Any = None

    _indexed = True

    def __post_init__(self) -> None:
        if self.effects is not None:
            object.__setattr__(self, "effects", _checked_effects(self.effects))
        if self.covariance is not None:
            covariance = _checked_covariance(self.covariance)
            object.__setattr__(self, "covariance", plain(covariance))
            if self.effects is not None and covariance.shape[:1] not in ((), (self._width,)):
                raise ModelError(
                    f"The covariance of LinearGaussian has shape {covariance.shape}, but each "
                    f"effect has {self._width} component(s)."
                )

    @property
    def parameters(self) -> dict[str, Any]:
        named = isinstance(self.effects, Mapping)
        effects = dict(self.effects) if named else self.effects
        return {"effects": effects, "covariance": self.covariance}

    def __call__(self, y: Any, *x: Any) -> Any:
        return self._log_density(np.asarray(y, dtype=float), self.mean(*x))

    def _log_density(self, y: np.ndarray, mean: Any) -> np.ndarray:
        residual = y - mean
        if self._width > 1 and y.shape[-1:] == (self._width,) and (gaps := np.isnan(y)).any():
            return self._marginal_log_density(residual, gaps)
        residual = residual if self._observed_shape else residual[..., None]
        white = residual @ self._whitener.T
        peak = np.log(self._whitener.diagonal()).sum() - 0.5 * self._width * np.log(2 * np.pi)
        return peak - 0.5 * np.einsum("...i,...i->...", white, white)

    def _marginal_log_density(self, residual: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """Return the log density of the components that are present."""
        patterns, which = np.unique(gaps.reshape(-1, self._width), axis=0, return_inverse=True)
        which = which.reshape(gaps.shape[:-1])
        # A missing component becomes an independent one, with variance 1 and no residual.
        absent = patterns[:, :, None] | patterns[:, None, :]
        roots = np.linalg.cholesky(np.where(absent, np.eye(self._width), self._matrix))
        peaks = -np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        peaks -= 0.5 * (~patterns).sum(axis=1) * np.log(2 * np.pi)
        whiteners = np.linalg.inv(roots)[which]
        white = np.einsum("...ij,...j->...i", whiteners, np.where(gaps, 0.0, residual))
        return peaks[which] - 0.5 * np.einsum("...i,...i->...", white, white)

    def mean(self, *x: Any) -> Any:
        self._require_parameters()
        cell = positions(x, self._sizes)
        return sum(effect[at] for effect, at in zip(self._arrays, cell, strict=True))

    def cdf(self, y: Any, *x: Any) -> Any:
        from scipy.special import ndtr

        residual = np.asarray(y, dtype=float) - self.mean(*x)
        return ndtr(residual / np.sqrt(self._matrix.diagonal()).reshape(self._arrays[0].shape[1:]))

    def sample(self, rng: np.random.Generator, *x: Any) -> Any:
        mean = self.mean(*x)
        noise = rng.standard_normal(np.shape(mean)).reshape(-1, self._width)
        return mean + (noise @ np.linalg.cholesky(self._matrix).T).reshape(np.shape(mean))

    def start(self, y: np.ndarray, *x: Any) -> Self:
        shape = y.shape[1 + len(x) :]
        y = y.reshape(len(y), *(shape or (1,)))
        if (gaps := np.isnan(y)).any():
            y = np.where(gaps, np.nansum(y, axis=0) / np.maximum((~gaps).sum(axis=0), 1), y)
        centre = y.mean(axis=0) if len(y) else np.zeros(y.shape[1])
        spread = (y - centre).T @ (y - centre) / max(len(y), 1)
        # A column that is constant or a copy of another must still start with some noise.
        variances = np.where(np.ptp(y, axis=0) > 0, spread.diagonal(), 0) if len(y) else centre
        spread += np.diag(np.where(variances > 0, 1e-3 * variances, np.maximum(centre**2, 1)))
        effects = self.effects
        covariance = self.covariance
        if effects is None:
            guesses = _guess_effects(centre, spread, [at.size for at in x])
            effects = [guess.reshape(-1, *shape) for guess in guesses]
        if covariance is None:
            covariance = spread.reshape(shape * 2)
        return replace(self, effects=effects, covariance=covariance)

    def randomise(self, rng: np.random.Generator, fixed: Set[str]) -> Self:
        effects = self._stacked
        covariance = self._matrix
        between = sum(effect.var(axis=0) for effect in self._arrays)
        if "effects" not in fixed:
            spread = np.sqrt((between + covariance.diagonal()) / (2 * len(self._sizes)))
            effects = effects + spread * rng.standard_normal(effects.shape)
        # Noise as wide as the signal lets the first E-step undo a poor draw of the effects.
        wide = (covariance + np.diag(np.atleast_1d(between))) * rng.lognormal(-0.5, 0.5)
        return self._with(effects, None if "covariance" in fixed else wide)

    def statistics(self, y: np.ndarray, weights: np.ndarray, *x: Any) -> Regression:
        def regress(y: np.ndarray, at: Any) -> Regression:
            return Regression.of(y[:, None], weights[at, None])[0]

        return self._completed(y.reshape(len(y), -1), regress)

    def _listed_statistics(self, y: np.ndarray, listed: WeightedStates) -> Regression:
        """Return the statistics of rows whose posteriors are lists of weighted joint states."""

        def regress(y: np.ndarray, at: Any) -> Regression:
            chosen = [listed[row] for row in np.arange(len(listed))[at]]
            return Regression.of_states(y, chosen, self._sizes)

        return self._completed(y, regress)

    def _completed(
        self, y: np.ndarray, regress: Callable[[np.ndarray, Any], Regression]
    ) -> Regression:
        """Return the statistics of rows (T, d), in expectation over their missing components.

        `regress` gives the statistics of complete values that stand at some of the rows. Given the
        states and the other components, a missing one is normal with a mean that is linear in both.
        """
        if not (gaps := np.isnan(y)).any():
            return regress(y, slice(None))
        patterns, which = np.unique(gaps, axis=0, return_inverse=True)
        matrix = self._matrix
        identity = np.eye(self._width)
        parts = []
        for number, absent in enumerate(patterns):
            at = np.flatnonzero(which.ravel() == number)
            present = ~absent
            slopes = identity * present
            slopes[np.ix_(present, absent)] = np.linalg.solve(
                matrix[np.ix_(present, present)], matrix[np.ix_(present, absent)]
            )
            rest = identity - slopes
            known = regress(np.where(absent, 0.0, y[at]) @ slopes, at)
            parts.append(
                known.shifted(self._stacked @ rest, self._sizes[0], rest.T @ matrix @ rest)
            )
        return sum(parts[1:], parts[0])

    def update(self, statistics: Regression, fixed: Set[str], prior: float) -> Self:
        effects, covariances, collapsed = Regression.pooled([[statistics]]).solve(
            self._stacked[None], self._sizes, "effects" not in fixed
        )
        if "covariance" in fixed:
            return self._with(effects[0], None)
        if collapsed[0]:
            warn(
                "The covariance of LinearGaussian collapsed, and is held at a floor. The states "
                "explain the data exactly, or a component is constant or repeats others. Keep the "
                "covariance `fixed`, or use fewer states or components."
            )
        return self._with(effects[0], covariances[0])

    def degrees_of_freedom(self, fixed: Set[str]) -> int:
        width = self._width
        sizes = self._sizes
        free = {
            "effects": width * (sum(sizes) - len(sizes) + 1),
            "covariance": width * (width + 1) // 2,
        }
        return sum(count for name, count in free.items() if name not in fixed)

    def _arguments(self) -> dict[str, Any]:
        return self.parameters

    @property
    def _observed_shape(self) -> tuple[int, ...] | None:
        if self.effects is not None:
            return self._arrays[0].shape[1:]
        return np.shape(self.covariance)[:1] or None

    def _for_scope(self, names: Sequence[Hashable], sizes: tuple[int, ...]) -> Self:
        ordered = self
        if isinstance(self.effects, Mapping):
            if self.effects.keys() != set(names):
                raise ModelError(
                    f"The effects are for {list(self.effects)}, but the factor's variables are "
                    f"{list(names)}."
                )
            ordered = replace(self, effects={name: self.effects[name] for name in names})
        if self.effects is not None and ordered._sizes != sizes:
            raise ModelError(
                f"The effects have lengths {ordered._sizes}, but variables {list(names)} have "
                f"{sizes} states. Give an array for each variable, with an entry for each state."
            )
        return ordered

    def _for_states(self, names: Sequence[Hashable], states: Sequence[np.ndarray]) -> Self:
        if self.effects is None or all(isinstance(part, np.ndarray) for part in self._parts):
            return self
        effects: Any = [
            part
            if isinstance(part, np.ndarray)
            else part.to_numpy()[state_order(part.index, grid, f"The effect of variable {name!r}")]
            for name, grid, part in zip(names, states, self._parts, strict=True)
        ]
        named = isinstance(self.effects, Mapping)
        return replace(self, effects=dict(zip(names, effects, strict=True)) if named else effects)

    @property
    def _takes_gaps(self) -> bool:
        # A subclass's own methods were promised that they never see a missing value.
        methods = ("__call__", "start", "statistics")
        return all(getattr(type(self), name) is getattr(LinearGaussian, name) for name in methods)

    def _adopt(self, tied: Self) -> Self:
        if isinstance(self.effects, tuple) and isinstance(tied.effects, tuple):
            return tied
        if type(self) is type(tied) is LinearGaussian:
            return self._holding(tied._arrays, tied.covariance)
        named = isinstance(self.effects, Mapping)
        effects = dict(zip(self.effects, tied._arrays, strict=True)) if named else tied._arrays
        return replace(tied, effects=effects)

    def _estimates(self) -> dict[str, Any]:
        return self.parameters | {"effects": dict(enumerate(self._arrays))}

    def _state_axes(
        self, block: tuple[Hashable, ...], shape: tuple[int, ...], sizes: tuple[int, ...]
    ) -> Sequence[int]:
        return [int(str(block[1]))] if block[0] == "effects" else ()

    def _aligned(self, estimates: Blocks, reference: Blocks) -> Blocks:
        # A constant can pass from one variable's effects to another's. Put it back.
        moved = dict(estimates)
        first, *rest = (block for block in estimates if block[0] == "effects")
        for block in rest:
            shift = (moved[block] - reference[block]).mean(axis=0)
            moved[block] = moved[block] - shift
            moved[first] = moved[first] + shift
        return moved

    def _additive_form(self, grids: Sequence[np.ndarray]) -> Additive:
        effects = [effect.reshape(len(effect), -1) @ self._whitener.T for effect in self._arrays]
        return Additive(effects, self._whitened)

    def _whitened(self, y: np.ndarray, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return observations (T, d) with independent components, and the noise of each."""
        whitener = self._whitener.T
        # A row that is wholly missing has one column, whatever the length of the vectors.
        y = np.broadcast_to(y, (len(y), len(whitener)))
        if not (gaps := np.isnan(y)).any():
            return y @ whitener, np.ones(y.shape)
        # Whitening mixes the components. One that is missing enters the others at its typical
        # value, and its spread widens their noise.
        typical = sum(effect.mean(axis=0) for effect in self._arrays)
        spread = sum(effect.var(axis=0) for effect in self._arrays)
        noise = np.sqrt(1 + (gaps * (spread + self._matrix.diagonal())) @ whitener**2)
        return np.where(gaps, np.nan, np.where(gaps, typical, y) @ whitener), noise

    def _log_likelihood_at(self, y: np.ndarray, x: Sequence[np.ndarray]) -> np.ndarray | None:
        if type(self) is not LinearGaussian:
            return None  # A subclass may have another law.
        mean = sum(effect.take(at, 0) for effect, at in zip(self._arrays, x, strict=True))
        return self._log_density(y, mean)

    def _mean_under(self, marginals: Sequence[np.ndarray]) -> np.ndarray | None:
        if type(self) is not LinearGaussian:
            return None
        pairs = zip(marginals, self._arrays, strict=True)
        return np.sum([law[: len(effect)] @ effect for law, effect in pairs], axis=0)

    def _holding(self, arrays: tuple[np.ndarray, ...], covariance: Any) -> Self:
        """Return the emission with other parameters, which must be valid and read-only."""
        effects: Any = arrays
        if not isinstance(self.effects, tuple):
            effects = MappingProxyType(dict(zip(self.effects, arrays, strict=True)))
        changed = object.__new__(type(self))
        vars(changed).update(
            effects=effects, covariance=covariance, _arrays=arrays, _sizes=self._sizes
        )
        return changed

    @cached_property
    def _arrays(self) -> tuple[np.ndarray, ...]:
        return tuple(map(np.asarray, self._parts))

    @property
    def _parts(self) -> tuple[Any, ...]:
        return tuple(self.effects.values()) if isinstance(self.effects, Mapping) else self.effects

    @cached_property
    def _sizes(self) -> tuple[int, ...]:
        return tuple(map(len, self._arrays))

    @property
    def _width(self) -> int:
        return self._arrays[0][0].size

    @property
    def _stacked(self) -> np.ndarray:
        return np.concatenate(self._arrays).reshape(-1, self._width)

    @property
    def _matrix(self) -> np.ndarray:
        full = np.ndim(self.covariance) == 2
        return self.covariance if full else self.covariance * np.eye(self._width)

    @cached_property
    def _whitener(self) -> np.ndarray:
        return np.linalg.inv(np.linalg.cholesky(self._matrix))

    def _with(self, stacked: np.ndarray, matrix: np.ndarray | None) -> Self:
        shape = self._arrays[0].shape[1:]
        effects: Any = np.split(stacked.reshape(-1, *shape), np.cumsum(self._sizes)[:-1])
        if isinstance(self.effects, Mapping):
            effects = dict(zip(self.effects, effects, strict=True))
        covariance = self.covariance if matrix is None else matrix.reshape(shape * 2)
        return replace(self, effects=effects, covariance=covariance)


def _checked_effects(given: Any) -> Any:
    if isinstance(given, pd.Series) and given.dtype == object and not is_plain(given.index):
        given = given.to_dict()
    parts = given.values() if isinstance(given, Mapping) else given
    parts = list(map(as_pandas, parts)) if isinstance(parts, Iterable) else [parts]
    arrays = tuple(finite_array(part, "The effects of LinearGaussian") for part in parts)
    if len({array.shape[1:] for array in arrays}) != 1 or {a.ndim for a in arrays} - {1, 2}:
        raise ModelError(
            "The effects of LinearGaussian must be an array for each variable, all (L,) or all "
            f"(L, d) with one d, but their shapes are {[array.shape for array in arrays]}. For "
            "one variable, write [[0.0, 1.5]]."
        )
    # Labels are kept until the emission meets a factor, whose states they are matched with.
    kept = tuple(
        part.astype(float).copy()
        if isinstance(part, pd.Series | pd.DataFrame) and not is_plain(part.index)
        else array
        for part, array in zip(parts, arrays, strict=True)
    )
    if isinstance(given, Mapping):
        return MappingProxyType(dict(zip(given, kept, strict=True)))
    return kept


def _checked_covariance(given: Any) -> np.ndarray:
    covariance = finite_array(given, "The covariance of LinearGaussian")
    matrix = covariance if covariance.ndim > 1 else np.diag(np.atleast_1d(covariance))
    if matrix.shape == (len(matrix), len(matrix)) and (matrix.diagonal() > 0).all():
        spread = np.sqrt(matrix.diagonal())
        correlation = matrix / spread / spread[:, None]
        if np.allclose(correlation, correlation.T) and np.linalg.eigvalsh(correlation)[0] > 1e-15:
            return covariance
    raise ModelError(
        "The covariance of LinearGaussian must be a variance above 0, one for each component, or "
        f"a symmetric positive definite matrix, not {given!r}."
    )


def _guess_effects(centre: np.ndarray, spread: np.ndarray, sizes: list[int]) -> list[np.ndarray]:
    """Spread the variables over the data's principal axes, no two alike: EM never parts those."""
    variances, axes = np.linalg.eigh(spread)
    axes = (axes * np.sqrt(np.abs(variances))).T[::-1]
    axes *= np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1)
    shares = 0.6 ** (np.arange(len(sizes)) // len(axes))
    shares /= np.linalg.norm(shares[:: len(axes)])
    return [
        centre / len(sizes)
        + np.outer(np.linspace(-1, 1, size) * (size > 1), shares[v] * axes[v % len(axes)])
        for v, size in enumerate(sizes)
    ]
