"""Simple forecasts to judge a model by."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter1d


def baselines(train: np.ndarray, test: np.ndarray, rows_per_day: int) -> dict[str, np.ndarray]:
    """Predict rows 1 onward of `test` in three simple ways.

    Parameters
    ----------
    train, test : ndarray of shape (rows, columns)
        Both start at the same time of day, and `train` holds whole days.
    rows_per_day : int
        The length of a day.

    Returns
    -------
    dict
        Each method's name, and its predictions of ``test[1:]``.

    Examples
    --------
    >>> baselines(np.ones((4, 1)), np.array([[3.0], [5.0]]), 2)["last value seen"]
    array([[3.]])
    """
    days = train.reshape(-1, rows_per_day, train.shape[1])
    typical = gaussian_filter1d(days.mean(axis=0), sigma=1.5, axis=0, mode="wrap")
    return {
        "mean of the training days": np.broadcast_to(train.mean(axis=0), test[1:].shape),
        "last value seen": test[:-1],
        "smoothed time-of-day mean": typical[np.arange(1, len(test)) % rows_per_day],
    }
