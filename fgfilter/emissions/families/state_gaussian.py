"""The Gaussian family in which each joint state has a mean and a covariance of its own."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence, Set
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ...data.containers import as_pandas
from ...data.state_labels import is_plain
from ...errors import ModelError
from ..joint_labels import Labelled, cube
from ..laws import Normal
from ..m_step.covariances import (
    KINDS,
    as_given,
    as_matrices,
    constrained,
    floored,
    is_diagonal,
    shape_of,
    suits,
)
from ..m_step.ties import Learner
from ..per_state import normal_kernels
from ..per_state.clustering import k_means, nearest, scattered, some_rows
from ..per_state.emission import StateEmission
from ..per_state.kernels import StateKernels
from ..stacks import UNVISITED, Arrays, Form, Places, as_observed, as_vectors


def _constants(form: Form, arrays: Arrays) -> Arrays:
    return *arrays, *_whitened(arrays[1])


def _log_likelihood(
    form: Form, constants: Arrays, y: np.ndarray, places: Places, tables: np.ndarray
) -> None:
    normal_kernels.log_likelihood(*constants, is_diagonal(form), y, places, tables, _work(form))


def _sufficient_statistics(
    form: Form, arrays: Arrays, y: np.ndarray, places: Places, laws: np.ndarray
) -> np.ndarray:
    count, cells, width = arrays[0].shape
    totals = np.zeros((count, cells, width + 1, width + 1))
    normal_kernels.sufficient_statistics(
        *arrays, is_diagonal(form), y, places, laws, totals, _work(form)
    )
    return totals


def _m_step(form: Form, totals: np.ndarray, learner: Learner) -> None:
    pool = learner.pool
    old = learner.values["means"]
    rows = pool(totals[..., :1, -1])
    gains = totals[..., -1:, -1]
    residuals = totals[..., -1, :-1]
    learns = learner.free["means"][:, None, None] & (rows > UNVISITED) & (pool(gains) > 0)
    means = np.divide(pool(gains * old + residuals), pool(gains), out=old.copy(), where=learns)

    # Each factor's products are moved from its old means to the new, and only then pooled.
    step = means - old
    cross = step[..., None] * (residuals - gains * step / 2)[..., None, :]
    lower = totals[..., :-1, :-1]
    scatter = pool(lower + np.tril(lower, -1).swapaxes(2, 3) - (cross + cross.swapaxes(2, 3)))
    spread = _spread(means, scatter, rows, pool(gains))
    if form.kind == "shared":
        scatter = scatter.sum(axis=1, keepdims=True)
        rows = rows.sum(axis=1, keepdims=True)
        spread = spread.max(axis=1, keepdims=True)
    estimates = constrained(form, scatter / np.maximum(rows, UNVISITED)[..., None])
    estimates, low = floored(form, estimates, spread)
    learns = learner.free["covariances"][:, None, None] & (rows > UNVISITED)
    learner.values["means"] = means
    learner.values["covariances"] = np.where(
        learns[..., None], estimates, learner.values["covariances"]
    )
    learner.floored["covariances"] = (low & learns[..., 0]).any(axis=1)


@dataclass(frozen=True, eq=False)
class StateGaussian(StateEmission):
    """A normal number or vector with a mean and a covariance for each joint state.

    The law is N(``means[x_1, ..., x_k]``, ``covariances[x_1, ..., x_k]``), as in an ordinary hidden
    Markov model. Each x is the position of a state among its variable's `states`, so the states may
    be labels. Below, S stands for (L_1, ..., L_k): an axis for each variable, in the order of the
    scope.

    Parameters
    ----------
    means : array_like of shape S, or (S, d) for vectors, optional
        The rows of a Series or DataFrame are matched to the states by label, with a level of the
        index for each variable, in the order of the scope or named after them. If None, `fit`
        starts them from clusters of the data.
    covariances : float or array_like, optional
        For numbers, the variances S, or one that the states share. For vectors, see `kind`.
        Variances may be labelled as the means are. If None, `fit` starts them from the data. It
        holds one that collapses at a floor, of at most about 1e-12 of the data's variance, and
        warns.
    kind : {"full", "diagonal", "spherical", "shared"}, optional
        The shape of `covariances`, and what `fit` learns. It is keyword-only.

        - "full": a matrix for each state, (S, d, d).
        - "diagonal": a variance for each state and component, (S, d).
        - "spherical": a variance for each state, S.
        - "shared": one matrix for all the states, (d, d) or a number.

        By default it is read from `covariances`, and is "full" if those are None. With as many
        states as components, an array can be both "diagonal" and "shared". It is refused until
        `kind` says which.

    Attributes
    ----------
    means, covariances, kind
        Copies of the arguments. `fit` puts a new emission in the model that it returns.

    Raises
    ------
    ModelError
        If the shapes disagree, or a covariance is not symmetric and positive definite.

    See Also
    --------
    fgfilter.LinearGaussian : One effect from each variable, which suits many variables.
    fgfilter.StatePoisson : Counts, with a rate for each joint state.

    Notes
    -----
    A vector with some components missing counts by the law of the others. For numbers, the gain
    (season, memory, covariates and exposure) multiplies the means. Vectors take no gain.

    In `fit`, a state that is never visited keeps its parameters, and `prior` has no effect. Tied
    factors must have the same shapes and `kind`.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = nx.Graph([("regime", "level")])
    >>> G.add_node("regime", states=["calm", "wild"], transition=[[0.9, 0.1], [0.1, 0.9]])
    >>> G.add_node("level", emission=fg.StateGaussian([1.0, 6.0], [1.0, 4.0]))
    >>> y = fg.simulate(G, 2000, seed=0).observations
    >>> G.add_node("level", emission=fg.StateGaussian())
    >>> learnt = fg.fit(G, y).model.nodes["level"]["emission"]
    >>> learnt.means.round().tolist(), learnt.covariances.round().tolist()
    ([1.0, 6.0], [1.0, 4.0])
    """

    means: Any = None
    covariances: Any = None
    kind: str | None = field(default=None, kw_only=True)

    _kernels = StateKernels(
        parameters=("means", "covariances"),
        constants=_constants,
        log_likelihood=_log_likelihood,
        sufficient_statistics=_sufficient_statistics,
        m_step=_m_step,
    )
    _collapse: ClassVar[str] = (
        "A covariance of StateGaussian collapsed, and is held at a floor. A state explains too few "
        "distinct values, such as one outlier, or a component is constant or repeats others. Use "
        "fewer states or kind='shared', or keep the covariances `fixed`."
    )

    def __post_init__(self) -> None:
        if self.kind is not None and not (isinstance(self.kind, str) and self.kind in KINDS):
            raise ModelError(
                f"The kind of StateGaussian must be one of {', '.join(map(repr, KINDS))}, not "
                f"{self.kind!r}."
            )
        self._match_components()
        self._keep("means")
        self._keep("covariances")
        means = self._centres
        labelled = any(isinstance(v, Labelled) for v in vars(self).values())
        if means is not None and self.covariances is not None and not labelled:
            numbers = Form(means.shape, ())
            vectors = Form(means.shape[:-1], means.shape[-1:])
            if not (self._kinds(numbers) or (vectors.sizes and self._kinds(vectors))):
                raise self._unsuited(vectors if vectors.sizes else numbers)

    def _match_components(self) -> None:
        """Put labelled components in the order of the means', and know a shared matrix by them."""
        means = as_pandas(self.means)
        table = as_pandas(self.covariances)
        if not isinstance(table, pd.DataFrame) or not table.columns.is_unique:
            return
        square = not is_plain(table.index) and set(table.index) == set(table.columns)
        columns = means.columns if isinstance(means, pd.DataFrame) else table.columns
        if set(columns) == set(table.columns):
            table = table[columns]
        if square and self.kind in (None, "shared"):
            table = table.loc[table.columns].to_numpy()
            object.__setattr__(self, "kind", "shared")
        object.__setattr__(self, "covariances", table)

    def __call__(self, y: Any, *x: Any, gain: Any = 1.0) -> Any:
        """Return the log-likelihood of `y` given the states.

        Parameters
        ----------
        y : array_like
            Observations. The components of a vector lie along the last axis. One that is NaN is
            left out.
        *x : array_like of int
            The position of each variable's state, in the order of the scope.
        gain : array_like, default 1.0
            Multiplies the mean.

        Returns
        -------
        ndarray
            The log-likelihoods, broadcast over the arguments: -inf where `y` is impossible.
        """
        form, (means, matrices) = self._at(x, gain)
        y = as_vectors(y, form)
        if (gaps := np.isnan(y)).any():
            # A missing component becomes an independent one, with variance 1 and no residual.
            absent = gaps[..., None] | gaps[..., None, :]
            matrices = np.where(absent, np.eye(y.shape[-1]), matrices)
        whiteners, peaks = _whitened(matrices)
        white = np.einsum("...ij,...j->...i", whiteners, np.where(gaps, 0.0, y - means))
        return peaks + 0.5 * (gaps.sum(axis=-1) * np.log(2 * np.pi) - (white**2).sum(axis=-1))

    def sample(self, rng: np.random.Generator, *x: Any, gain: Any = 1.0) -> Any:
        """Draw an observation for each entry of the states.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of randomness.
        *x : array_like of int
            The position of each variable's state, in the order of the scope.
        gain : array_like, default 1.0
            Multiplies the mean.

        Returns
        -------
        ndarray
            The draws, with the components of a vector along a last axis.
        """
        form, (means, matrices) = self._at(x, gain)
        noise = rng.standard_normal(means.shape)
        noise = np.einsum("...ij,...j->...i", np.linalg.cholesky(matrices), noise)
        return as_observed(means + noise, form)

    def randomise(self, rng: np.random.Generator, fixed: Set[str]) -> Self:
        form = self._known_form
        means, matrices = self._arrays
        # Draws from the states' laws stand in for the data.
        noise = rng.standard_normal((20, *means.shape, 1))
        points = (means + (np.linalg.cholesky(matrices) @ noise)[..., 0]).reshape(-1, len(means.T))
        if "covariances" not in fixed:
            # Noise as wide as the signal lets the first E-step undo a poor draw of the means.
            wide = matrices.mean(axis=0) + np.diag(means.var(axis=0))
            scales = rng.lognormal(-0.5, 0.5, 1 if form.kind == "shared" else len(means))
            matrices = constrained(form, scales[:, None, None] * wide)
        if "means" not in fixed:
            means = scattered(points, len(means), rng)
        return self._holding(form, (means, matrices))

    def degrees_of_freedom(self, fixed: Set[str]) -> int:
        form = self._known_form
        width = math.prod(form.shape)
        entries = math.prod(shape_of(form))
        free = {
            "means": math.prod(form.sizes) * width,
            "covariances": entries if is_diagonal(form) else entries * (width + 1) // (2 * width),
        }
        return sum(count for name, count in free.items() if name not in fixed)

    def _arguments(self) -> dict[str, Any]:
        return self.parameters | {"kind": self.kind}

    def _state_axes(
        self, block: tuple[Hashable, ...], shape: tuple[int, ...], sizes: tuple[int, ...]
    ) -> Sequence[int]:
        if block[0] == "covariances" and self.kind == "shared":
            return ()  # Its shape (d, d) may be that of the states by chance.
        return super()._state_axes(block, shape, sizes)

    def _kinds(self, form: Form) -> list[str]:
        """Return the ways in which the covariances can be read. Equivalent ones count once."""
        given = cube(self.covariances, "")
        kinds = [self.kind] if self.kind else list(KINDS)
        kinds = [kind for kind in kinds if suits(form._replace(kind=kind), given)]
        return kinds[:1] if math.prod(form.shape) == 1 else kinds

    def _unsuited(self, form: Form) -> ModelError:
        kinds = [self.kind] if self.kind else KINDS if form.shape else ("full", "shared")
        shapes = ", ".join(f"{shape_of(form._replace(kind=k))} if {k}" for k in kinds)
        return ModelError(
            f"The covariances of StateGaussian have shape {cube(self.covariances, '').shape}. For "
            f"means of shape {form.sizes + form.shape} it must be {shapes}. Each variance must be "
            "above 0, and each matrix symmetric and positive definite."
        )

    def _formed(self, form: Form) -> Self:
        if not (kinds := self._kinds(form)):
            raise self._unsuited(form)
        if len(kinds) > 1:
            raise ModelError(
                f"The covariances of StateGaussian could be {' or '.join(kinds)}. Say which, as in "
                f"kind={kinds[0]!r}."
            )
        return self._copy(form._replace(kind=kinds[0]), {})

    def _law(self, x: Sequence[Any], gain: Any) -> Normal:
        form, (means, matrices) = self._at(x, gain)
        variances = matrices.diagonal(axis1=-2, axis2=-1)
        return Normal(as_observed(means, form), as_observed(variances, form))

    def _candidates(self, form: Form, y: np.ndarray, gains: np.ndarray) -> tuple[Form, Arrays]:
        points = some_rows(y / gains[:, None]) if len(y) else np.zeros((1, y.shape[1]))
        cells = math.prod(form.sizes)
        given = self._centres
        means = k_means(points, cells) if given is None else given.reshape(1, cells, -1).copy()
        if self.covariances is not None:
            form = self._formed(form)._known_form
            matrices = as_matrices(form, cube(self.covariances, ""))
        else:
            form = form._replace(kind=self.kind or "full")
            residuals = points - means[0, nearest(points, means[0])]
            # A column that is constant or a copy of another must still start with some noise.
            varies = np.ptp(points, axis=0) > 0
            extra = np.where(varies, 0.01 * points.var(axis=0), np.maximum(points[0] ** 2, 1))
            matrices = constrained(form, residuals.T @ residuals / len(points) + np.diag(extra))
            matrices = matrices * (np.mean(gains**2) if len(y) else 1.0)
        return form, (means, np.broadcast_to(matrices, (*means.shape, y.shape[1])).copy())

    def _flattened(self, form: Form) -> Arrays:
        means = cube(self.means, "").reshape(math.prod(form.sizes), -1)
        return means, as_matrices(form, cube(self.covariances, ""))

    @staticmethod
    def _unflattened(form: Form, arrays: Arrays) -> dict[str, Any]:
        means = arrays[0].reshape(form.sizes + form.shape)
        covariances = as_given(form, arrays[1])
        return {"means": means, "covariances": covariances, "kind": form.kind}


def _whitened(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the inverse of each matrix's Cholesky root, and the log density at its mean."""
    roots = np.linalg.cholesky(matrices)
    logs = np.log(roots.diagonal(axis1=-2, axis2=-1)) + 0.5 * np.log(2 * np.pi)
    return np.linalg.inv(roots), -logs.sum(axis=-1)


def _work(form: Form) -> np.ndarray:
    return np.empty((math.prod(form.shape) + 1, math.prod(form.shape)))


def _spread(
    means: np.ndarray, scatter: np.ndarray, rows: np.ndarray, gains: np.ndarray
) -> np.ndarray:
    """Return the size (n, C, d) beside which a state's variance counts as none.

    That is the standard deviation of the factor's data, or less for a state whose values are small,
    so that one huge value does not raise the floor above the noise of every other state.
    """
    total = np.maximum(rows.sum(axis=1), UNVISITED)
    centre = (rows * means).sum(axis=1) / total
    within = scatter.diagonal(axis1=2, axis2=3)
    state_size = np.sqrt(np.abs(within + gains * means**2) / np.maximum(rows, UNVISITED))
    squares = within + gains * (means - centre[:, None]) ** 2
    spread = np.maximum(np.sqrt(np.abs(squares.sum(axis=1)) / total), 1e-6 * np.abs(centre))
    spread = np.where(spread > 1e-100, spread, 1.0)[:, None]
    return np.clip(state_size, 1e-6 * spread, spread)
