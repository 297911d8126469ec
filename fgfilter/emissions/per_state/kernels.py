"""How an emission with parameters for each joint state computes, for n factors of one form."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...tying import Sharing
from ..m_step.ties import Learner
from ..stacks import Arrays, Form, Places


class StateKernels(NamedTuple):
    """The functions of one such emission. Each takes the `Form` first.

    Attributes
    ----------
    parameters : the names of the `Arrays`. The first holds the means.
    constants : returns what `log_likelihood` needs of the parameters.
    log_likelihood : ``(form, constants, y, places, tables)`` writes the tables, with 0 for a gap.
    sufficient_statistics : ``(form, arrays, y, places, laws)`` returns totals (n, C, ...).
    m_step : learns the parameters from those totals.
    """

    parameters: tuple[str, ...]
    constants: Callable[[Form, Arrays], Arrays]
    log_likelihood: Callable[[Form, Arrays, np.ndarray, Places, np.ndarray], None]
    sufficient_statistics: Callable[[Form, Arrays, np.ndarray, Places, np.ndarray], np.ndarray]
    m_step: Callable[[Form, np.ndarray, Learner], None]

    def learnt(
        self, form: Form, arrays: Arrays, totals: np.ndarray, sharing: Sharing, factors: np.ndarray
    ) -> tuple[Arrays, dict[str, np.ndarray]]:
        """Return the parameters after an M-step, and where (n,) each was held at a floor."""
        learner = Learner(dict(zip(self.parameters, arrays, strict=True)), sharing, factors)
        self.m_step(form, totals, learner)
        return tuple(learner.values.values()), learner.floored
