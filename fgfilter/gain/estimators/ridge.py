"""Ridge regressions whose penalty, or whether to use them at all, is chosen on held-out days."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .serial_products import gram_matrices

FOLDS = 6
"""Days are held out in this many groups. It is not 7, so that each group has every weekday."""

_PENALTIES = (1e-3, 1e-2, 1e-1, 1.0)
_NEIGHBOUR_PENALTIES = (0.1, 0.5, 2.0, 8.0)
"""As shares of the mean of the diagonal of the design's Gram matrix."""

_CELLS = 1 << 20
"""About how many values of the neighbours' designs are held at a time."""

_TRIAL_FACTORS = 256
"""About how many factors choose the penalty of the neighbours' regressions."""


def count_regression(
    x: np.ndarray,
    y: np.ndarray,
    offset: np.ndarray,
    folds: np.ndarray,
    subsets: Sequence[np.ndarray],
) -> np.ndarray:
    """Return coefficients (K,) for the mean ``offset * exp(x @ coefficients)`` of counts (n, F).

    The features `x` are (K, n, F), and `folds` (n,) is in order. Each fold in turn is held out, to
    choose among the penalties and some `subsets` of the features. If none helps, all are 0.
    """
    size = len(x)
    cuts = np.searchsorted(folds, np.unique(folds)) * y.shape[1]
    x = x.reshape(size, -1)
    y = y.ravel()
    offset = offset.ravel()
    parts = [slice(*ends) for ends in zip(cuts, [*cuts[1:], len(y)], strict=True)]
    # The choice is made on the quadratic approximation at 0, which needs only these sums.
    grams = np.array([(x[:, part] * offset[part]) @ x[:, part].T for part in parts])
    scores = np.array([x[:, part] @ (y[part] - offset[part]) for part in parts])
    gram = grams.sum(axis=0)
    score = scores.sum(axis=0)
    best = None
    least = 0.0
    for subset in subsets if len(parts) > 1 and gram.any() else ():
        for share in _PENALTIES:
            # A huge penalty holds the features outside the subset at 0.
            penalty = np.diag(np.where(subset, share, 1e12)) * gram.trace() / size
            trial = np.linalg.solve(gram - grams + penalty, (score - scores)[:, :, None])[:, :, 0]
            loss = np.einsum("di,dij,dj->", trial, grams, trial) - 2 * np.vdot(trial, scores)
            if loss < least:
                best = (subset, penalty)
                least = loss
    if best is None:
        return np.zeros(size)
    subset, penalty = best
    beta = np.linalg.solve(gram + penalty, score)
    for _ in range(2):  # Newton steps on Poisson's likelihood, with the curvature at 0.
        mean = offset * np.exp(np.clip(beta @ x, -2.0, 2.0))
        beta += np.linalg.solve(gram + penalty, x @ (y - mean) - penalty @ beta)
    return beta * subset


def neighbour_regressions(
    earlier: np.ndarray,
    neighbours: np.ndarray,
    target: np.ndarray,
    folds: np.ndarray,
    importance: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Regress each factor's `target` (T, F) on its neighbours' `earlier` values (T, lags, F).

    Return the coefficients (F, lags, K), and predictions (T, F) that are each made from the other
    half of the days. One penalty serves all: that with the least error, weighed by `importance`.
    """
    (rows, lags, count) = earlier.shape
    size = earlier.shape[1] * neighbours.shape[1]
    coefficients = np.zeros((count, size))
    predictions = np.zeros(target.shape)
    halves = [np.flatnonzero(folds % 2 == half) for half in (0, 1)]
    if not all(map(len, halves)):
        return coefficients.reshape(count, lags, -1), predictions
    series = [earlier[half].transpose(2, 1, 0).astype(np.float32, order="C") for half in halves]
    length = max(1, _CELLS // (size * max(rows, size)))
    parts = [slice(low, low + length) for low in range(0, count, length)]

    def designs(part: slice) -> list[np.ndarray]:
        return [half[neighbours[part]].reshape(-1, size, half.shape[2]) for half in series]

    def sums(part: slice, xs: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        pairs = list(zip(xs, halves, strict=True))
        grams = np.array([gram_matrices(x) for x in xs], dtype=float)
        scores = np.array(
            [x @ target[half, part].T[:, :, None].astype(x.dtype) for x, half in pairs]
        )
        scale = np.einsum("hfii->f", grams)[:, None, None] / (2 * size) + 1e-9
        return grams, scores.astype(float), scale * np.eye(size)

    losses = np.zeros(len(_NEIGHBOUR_PENALTIES))
    for part in parts[:: -(-count // _TRIAL_FACTORS)]:
        grams, scores, unit = sums(part, designs(part))
        for at, share in enumerate(_NEIGHBOUR_PENALTIES):
            # Reversed, each half's coefficients meet the other half's sums.
            trial = np.linalg.solve(grams + share * unit, scores)[::-1]
            errors = (trial * (grams @ trial - 2 * scores)).sum(axis=(0, 2, 3))
            losses[at] += importance[part] @ errors
    for part in parts if losses.min() < 0 else ():
        grams, scores, unit = sums(part, xs := designs(part))
        penalty = _NEIGHBOUR_PENALTIES[losses.argmin()] * unit
        from_both = np.linalg.solve(grams.sum(axis=0) + penalty, scores.sum(axis=0))
        coefficients[part] = from_both[..., 0]
        trials = np.linalg.solve(grams + penalty, scores)[::-1].astype(np.float32)
        for x, half, trial in zip(xs, halves, trials, strict=True):
            predictions[half, part] = (trial.transpose(0, 2, 1) @ x)[:, 0].T
    return coefficients.reshape(count, -1, lags).transpose(0, 2, 1).copy(), predictions
