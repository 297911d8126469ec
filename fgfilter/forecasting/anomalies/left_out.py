"""List the dropouts and gross outliers that `fit` leaves out, where no search has found them."""

from __future__ import annotations

import numpy as np

from ...data.observations import Observations
from ...gain.estimators.outliers import runs
from ...learning.screening import bad_values
from ...methods.engine import Engine
from ..residuals import residuals
from .episodes import Episode


def left_out(engine: Engine, rows: Observations, listed: list[Episode]) -> list[Episode]:
    """Return the runs of bad values that touch no `listed` episode, however probable they are."""
    gains = engine.gains
    if not ((gains.clocks or gains.memory) and gains.takers.any()):
        return []
    dropouts, outliers = bad_values(engine, [rows])
    bad = dropouts | outliers
    missing = np.isnan(rows.values)
    covered = np.zeros(bad.shape, dtype=bool)
    for episode in listed:
        covered[max(episode.start - 1, 0) : episode.stop + 1, episode.factor] = True
        earlier = rows.values[: episode.start, episode.factor]
        if episode.kind == "change" and not np.nansum(earlier):
            # The zeros before a factor opens are the old level, and the change is listed once.
            covered[: episode.start, episode.factor] = True

    stretches = []
    for factor in np.flatnonzero((bad & ~covered).any(axis=0)).tolist():
        # Missing values do not break a run.
        for start, stop in runs(bad[:, factor] | missing[:, factor]).tolist():
            inside = start + np.flatnonzero(bad[start:stop, factor])
            if len(inside) and not covered[start:stop, factor].any():
                stretches.append((factor, inside))
    if not stretches:
        return []

    unseen = residuals(engine, rows, bad)
    episodes = []
    for factor, inside in stretches:
        observed = rows.values[inside, factor].sum()
        expected = unseen.expected[inside, factor].sum()
        # The rows share the error of one prediction, so the worst of them speaks for all.
        score = np.abs(unseen.z[inside, factor]).max()
        episode = Episode(factor, inside[0], inside[-1] + 1, "low", observed, expected, score)
        episodes.append(episode._replace(kind="high") if observed > expected else episode)
    return episodes
