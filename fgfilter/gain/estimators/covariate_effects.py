"""Estimate the effect of covariates on each factor's mean."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ...errors import listing, warn

_MOST_STEPS, _TOLERANCE = 30, 1e-4
"""Newton's method stops after this many steps, or once no coefficient moves by this much."""

_PRIOR_VARIANCES = 1e-8, 25.0
"""The least and the most by which a coefficient is taken to vary between the factors of a flow."""

_LARGEST_EFFECT = 12.0
"""On the log scale. A covariate under which every count is 0 would otherwise have no estimate."""


class Effects(NamedTuple):
    """Coefficients (F, C), each covariate's mean, and the effective number of parameters."""

    coefficients: np.ndarray
    reference: np.ndarray
    freedom: float


def learn_effects(
    names: Sequence[Hashable],
    x: np.ndarray,
    y: np.ndarray,
    offset: np.ndarray,
    cells: np.ndarray,
    flows: np.ndarray,
    ties: np.ndarray,
    signed: np.ndarray,
) -> Effects:
    """Regress `y` (T, F) on covariates (T, C), with a log link and a known `offset` multiplier.

    Each factor has a free level in each cell of the season, so that a covariate gets no credit for
    the time of day. Its coefficients are drawn toward those of its flow, by as much as the spread
    between factors warrants (empirical Bayes).

    Parameters
    ----------
    cells : (T,) the cell of the season that each row lies in.
    flows, ties : (F,) equal for the factors of one flow, and for those that share coefficients.
    signed : (F,) whether each factor is fitted by least squares. The others are fitted as counts.
    """
    cells = np.unique(cells, return_inverse=True)[1]
    member = scipy.sparse.csr_matrix((np.ones(len(x)), (cells, np.arange(len(x)))))
    reference = x.mean(axis=0)
    usable = _identifiable(names, x, member, cells)
    coefficients = np.zeros((y.shape[1], len(names)))
    freedom = 0.0
    if not usable.any():
        return Effects(coefficients, reference, freedom)
    # Scaled to lie within 1 of its mean, a covariate has its largest effect as its coefficient.
    scale = np.abs(x - reference).max(axis=0)[usable]
    x = (x - reference)[:, usable] / scale
    offset = offset * ~np.isnan(y)
    y = np.nan_to_num(y)
    _, leaders, ties = np.unique(ties, return_index=True, return_inverse=True)
    beta = np.zeros((len(leaders), x.shape[1]))
    flows = flows[leaders]
    for _ in range(_MOST_STEPS):
        each = _derivatives(x, y, offset * np.exp(x @ beta[ties].T), member, cells, signed)
        score, information = (np.zeros((len(beta), *part.shape[1:])) for part in each)
        np.add.at(score, ties, each[0])
        np.add.at(information, ties, each[1])
        step = np.zeros(beta.shape)
        freedom = 0.0
        for members in (flows == flow for flow in np.unique(flows)):
            estimate, count = _shrunk(beta[members], score[members], information[members])
            step[members], freedom = estimate - beta[members], freedom + count
        step /= np.maximum(np.abs(step).sum(axis=1, keepdims=True), 1.0)
        beta = np.clip(beta + step, -_LARGEST_EFFECT, _LARGEST_EFFECT)
        if np.abs(step).max() < _TOLERANCE:
            break
    coefficients[:, usable] = beta[ties] / scale
    return Effects(coefficients, reference, freedom)


def _identifiable(
    names: Sequence[Hashable], x: np.ndarray, member: scipy.sparse.csr_matrix, cells: np.ndarray
) -> np.ndarray:
    """Return which covariates vary apart from the season and from those before them, and warn."""
    within = x - (member @ x / np.bincount(cells)[:, None])[cells]
    usable = np.zeros(len(names), dtype=bool)
    for at, name in enumerate(names):
        least = 1e-6 * np.linalg.norm(x[:, at] - x[:, at].mean())
        others = within[:, usable]
        rest = within[:, at] - others @ np.linalg.lstsq(others, within[:, at], rcond=None)[0]
        if np.ptp(x[:, at]) == 0:
            fault = "is constant"
        elif np.linalg.norm(within[:, at]) <= least:
            fault = "only repeats the season"
        elif np.linalg.norm(rest) <= least:
            earlier = listing(names[k] for k in np.flatnonzero(usable).tolist())
            fault = f"is a combination of {earlier}"
        else:
            usable[at] = True
            continue
        warn(f"Covariate {name!r} {fault}, so its effect cannot be learnt. Its coefficient is 0.")
    return usable


def _derivatives(
    x: np.ndarray,
    y: np.ndarray,
    gain: np.ndarray,
    member: scipy.sparse.csr_matrix,
    cells: np.ndarray,
    signed: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each factor's score (F, C) and information (F, C, C), with its levels profiled out."""
    slope = np.where(signed, gain, gain > 0)
    mean = gain * _ratio(member @ (y * slope), member @ (gain * slope))[cells]
    weights = np.where(signed, mean**2, mean)
    errors = (y - mean) * np.where(signed, mean, gain > 0)
    sums = np.stack([member @ (weights * column[:, None]) for column in x.T])
    totals = member @ weights
    # One covariate at a time: with many levels, all the products (T, C, C) would not fit in memory.
    information = np.stack([weights.T @ (x * column[:, None]) for column in x.T], axis=1)
    information -= np.einsum("icf,jcf->fij", sums, _ratio(sums, totals))
    spare = np.maximum((weights > 0).sum(axis=0) - (totals > 0).sum(axis=0), 1)
    dispersion = _ratio(errors**2, weights).sum(axis=0) / spare
    dispersion = np.maximum(dispersion, 1e-9 * weights.mean(axis=0) + 1e-300)
    return errors.T @ x / dispersion[:, None], information / dispersion[:, None, None]


def _shrunk(
    beta: np.ndarray, score: np.ndarray, information: np.ndarray
) -> tuple[np.ndarray, float]:
    """Take a Newton step for one flow's coefficients (n, C), under a normal prior fitted to them.

    Return the new coefficients, and their effective number.
    """
    precision = np.maximum(np.einsum("fii->fi", information), 0.0)
    unshrunk = beta + _ratio(score, precision)
    # The spread between factors is DerSimonian and Laird's estimate.
    total = precision.sum(axis=0)
    excess = (precision * (unshrunk - _ratio((precision * unshrunk).sum(axis=0), total)) ** 2).sum(
        axis=0
    )
    excess -= np.maximum((precision > 0).sum(axis=0) - 1, 0)
    spread = _ratio(excess, total - _ratio((precision**2).sum(axis=0), total))
    spread = np.clip(spread, *_PRIOR_VARIANCES)
    prior = np.diag(1 / spread)
    inverse = np.linalg.inv(information + prior)
    alone = np.einsum("fij,fj->fi", inverse, np.einsum("fij,fj->fi", information, beta) + score)
    trust = inverse @ information
    weak = np.eye(len(spread)) / _LARGEST_EFFECT**2
    shared = np.linalg.solve(prior @ trust.sum(axis=0) + weak, prior @ alone.sum(axis=0))
    return alone + inverse @ prior @ shared, len(spread) + float(np.einsum("fii->", trust))


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Divide, with 0 where the divisor is not above 0."""
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0)
