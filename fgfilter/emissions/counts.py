"""What the families of counts share."""

from __future__ import annotations

import numpy as np

from .sums import Learner, Moments


def guess_rate(moments: Moments, learner: Learner) -> None:
    """Start the rate from the mean. A column of zeros starts low, since 0 would last."""
    mean = np.where(moments.mean > 0, moments.mean, 0.01)
    learner.learn("rate", mean / np.where(moments.sum_mean > 0, moments.sum_mean, 1.0))


def learn_rate(counts: np.ndarray, exposure: np.ndarray, learner: Learner) -> None:
    """Set the rate to counts over exposure.

    Under a prior, a column of zeros is given up to half a count, so that a later count is possible.
    """
    empty = (learner.pool(counts) == 0) & (learner.values["rate"] > 0)
    pseudo = empty * min(learner.prior, 0.5) / learner.pool(np.ones(len(counts)))
    rate = learner.ratio(counts + pseudo, exposure)
    learner.learn("rate", np.where(empty, np.minimum(rate, learner.values["rate"]), rate))
