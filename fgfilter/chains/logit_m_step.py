"""The M-step of `Logit` transitions: a step of Newton's method for each row of each matrix.

Row i is a multinomial regression of the next state on the covariates, weighted by the visits to i.
One step needs only sums over the rows, which add up over chunks, shards and ties, and EM with it
has the same fixed points as with a full regression.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import listing, warn
from ..tying import Sharing
from .drivers import driven, softmax
from .variables import Variables

_LARGEST_SLOPE, _LARGEST_SHIFT = 30.0, 300.0
"""The most that a covariate may add to the log odds: per standard deviation, and at its mean."""

_STEEP = 2.5
"""A slope beyond this, with a standard error above 1, is taken as a sign of separation."""


def maximise_logits(
    variables: Variables, sums: np.ndarray, rules: Sharing, start: Variables
) -> Variables:
    """Return the chains with the next matrices and coefficients of those that have a `Logit`.

    The prior's pseudo-counts are spread as in `start`, and lie at the covariates' mean.
    """
    if (drivers := variables.drivers) is None:
        return variables
    transition, coefficients = variables.transition.copy(), drivers.coefficients.copy()
    unbounded = drivers.unbounded.copy()
    for members, cells in driven(variables):
        allowed, size = transition[cells] > 0, cells.shape[1]
        base, slopes = _free(rules, members)
        terms = np.column_stack([base, (drivers.columns[members] >= 0) & slopes[:, None]])
        # The odds are against staying or, where a chain cannot stay, against its first move.
        reference = (allowed * (1 + np.eye(size))).argmax(axis=2)[..., None]
        free = (allowed & (np.arange(size) != reference))[..., None] & terms[:, None, None]
        logs = np.log(np.where(allowed, transition[cells], 1.0))
        own = sums[cells][:, :, :, : 2 + size] * (base | slopes).reshape(-1, 1, 1, 1, 1, 1)
        pseudo = rules.pool(members, start.transition[cells]) * allowed
        found, loose = _newton(
            np.concatenate([logs[..., None], coefficients[cells]], axis=-1),
            rules.pool(members, own),
            rules.prior * pseudo / pseudo.sum(axis=-1, keepdims=True),
            allowed,
            free,
        )
        transition[cells[base]] = softmax(found[..., 0], allowed)[base]
        coefficients[cells], unbounded[members] = found[..., 1:], np.any(loose, axis=(1, 2))
    drivers = drivers._replace(coefficients=coefficients, unbounded=unbounded)
    return replace(variables, transition=transition, drivers=drivers)


def _free(rules: Sharing, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return whether some variables may change their matrices, and their coefficients."""
    whole = rules.free(members, "transition")
    return whole & rules.free(members, "matrix"), whole & rules.free(members, "coefficients")


def _newton(
    theta: np.ndarray, sums: np.ndarray, pseudo: np.ndarray, allowed: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the next parameters (n, L, L, 1 + K), and which of the slopes are not bounded.

    Parameters
    ----------
    theta : (n, L, L, 1 + K) the log odds of each move: an intercept, then a slope per covariate.
    sums : (n, L, L, 2 + L, 1 + K, 1 + K) the weighted sums of `tally` in `chains/drivers.py`.
    pseudo, allowed : (n, L, L) the prior's pseudo-counts, and which moves are possible.
    free : (n, L, L, 1 + K) which parameters may change.
    """
    count, size, _, terms = theta.shape
    moments = sums[:, :, :, 0].sum(axis=2)
    visits = moments[..., 0, :1]
    mean = moments[..., 0, :] / np.maximum(visits, 1e-300)
    chances = softmax(np.einsum("nijc,nic->nij", theta, mean), allowed)
    extra = pseudo.sum(axis=-1, keepdims=True) * chances
    gradient = (
        sums[:, :, :, 0, 0] - sums[:, :, :, 1, 0] + (pseudo - extra)[..., None] * mean[:, :, None]
    )
    hessian = -sums[:, :, :, 2:] - np.einsum("nij,nik,nic,nid->nijkcd", extra, chances, mean, mean)
    own = np.arange(size)
    hessian[:, :, own, own] += sums[:, :, :, 1] + np.einsum("nij,nic,nid->nijcd", extra, mean, mean)

    # The step is found for standardised covariates, so that their units and offsets do not matter.
    centre = mean[..., 1:] * free[..., :1].any(axis=2)
    squares = np.einsum("nicc->nic", moments)[..., 1:] / np.maximum(visits, 1e-300)
    varies = squares - centre**2 > 1e-13 * squares
    spread = np.sqrt(np.where(varies, squares - centre**2, 1.0))
    change = np.zeros((count, size, terms, terms))
    change[..., 0, 0], slots = 1.0, np.arange(1, terms)
    change[..., slots, 0], change[..., slots, slots] = -centre * varies / spread, varies / spread
    gradient = np.einsum("niac,nijc->nija", change, gradient) * free
    hessian = np.einsum("niac,nijkcd,nibd->nijakb", change, hessian, change)
    hessian *= free[:, :, :, :, None, None] & free[:, :, None, None]
    flat = size * terms
    ridge = (1e-10 * visits + 1e-12)[..., None] * np.eye(flat)
    inverse = np.linalg.pinv(hessian.reshape(count, size, flat, flat) + ridge, hermitian=True)
    step = (inverse @ gradient.reshape(count, size, flat, 1)).reshape(theta.shape) * free

    # The curvature holds only nearby, so a step of d in the log odds is cut to log(1 + d).
    length = (np.abs(step[..., 0]) + 2 * np.abs(step[..., 1:]).sum(axis=-1)).max(axis=2) + 1e-300
    step *= (np.log1p(length) / length)[..., None, None]
    moved = theta + np.einsum("niac,nija->nijc", change, step)
    slopes, spread = np.abs(moved[..., 1:]), (spread * varies)[:, :, None]
    beyond = (slopes * spread > _LARGEST_SLOPE) | (
        slopes * np.abs(mean)[:, :, None, 1:] > _LARGEST_SHIFT
    )
    beyond &= slopes > np.abs(theta[..., 1:])
    variances = np.einsum("nicc->nic", inverse).reshape(theta.shape)[..., 1:]
    loose = (beyond | ((slopes * spread > _STEEP) & (variances > 1))) & free[..., 1:]
    return np.where(beyond.any(axis=(2, 3), keepdims=True), theta, moved), loose


def tied_alike(variables: Variables, rules: Sharing) -> Variables:
    """Start tied `Logit` chains from their mean, since a pooled Newton step needs one origin."""
    if (drivers := variables.drivers) is None:
        return variables
    transition, coefficients = variables.transition.copy(), drivers.coefficients.copy()
    for members, cells in driven(variables):
        for values, free in zip((transition, coefficients), _free(rules, members), strict=True):
            totals = rules.pool(members[free], values[cells[free]])
            sharing = rules.pool(members[free], np.ones(free.sum()))
            values[cells[free]] = (totals.T / sharing).T
    drivers = drivers._replace(coefficients=coefficients)
    return replace(variables, transition=transition, drivers=drivers)


def logit_freedom(variables: Variables, rules: Sharing) -> int:
    """Return the parameters that `Logit` chains have beyond those of their transition matrices."""
    count = 0
    for members, cells in driven(variables):
        assert variables.drivers is not None
        base, slopes = _free(rules, members)
        moves = ((variables.transition[cells] > 0).sum(axis=-1) - 1).sum(axis=-1)
        terms = base + slopes * (variables.drivers.columns[members] >= 0).sum(axis=1)
        whole = rules.free(members, "transition")
        leaders = np.unique(rules.tie[members[whole]], return_index=True)[1]
        count += int((moves * (terms - 1))[whole][leaders].sum())
    return count


def warn_of_separation(variables: Variables) -> None:
    """Warn of coefficients that the data would let grow without end."""
    if (drivers := variables.drivers) is None or not drivers.unbounded.any():
        return
    chains = [variables.names[v] for v in np.flatnonzero(drivers.unbounded.any(axis=1))]
    names = [drivers.names[c] for c in np.unique(drivers.columns[drivers.unbounded])]
    warn(
        f"Covariate {listing(names)} separates the moves of variable {listing(chains)} almost "
        "perfectly, or lies far from 0, so the data does not bound its coefficients. They are held "
        "finite: trust their signs and not their sizes. Centre it, or tie more chains together."
    )
