"""Look for the most probable path, by sampling from ever higher powers of the posterior."""

from __future__ import annotations

import numpy as np

from ...runtime.progress import Advance
from .likelihood import row_log_likelihood
from .run import Purpose, Run, seeded
from .target import Target

_POWERS = np.geomspace(1.1, 20.0, 35).tolist() + [1e6] * 5
"""One sweep is made with each. At the last, every chain takes its best path given the others."""

_CYCLE = 200
"""The sweeps from one candidate to the next. Those before the `_POWERS` are ordinary ones."""


def best_path(
    target: Target, origins: np.ndarray, sweeps: int, number: int, advance: Advance
) -> tuple[float, np.ndarray]:
    """Return the best path (T, M) that one run finds, after its estimated log density.

    `origins` (n, M) are draws of X_0 from its initial law.
    """
    run = Run(target, seeded(target.engine, Purpose.RUN, number), advance=advance)
    candidates = []
    for _ in range(max(sweeps // _CYCLE, 1)):
        run.sweep(min(sweeps, _CYCLE - len(_POWERS)))
        for power in _POWERS:
            run.sweep(1, power)
        score = run.log_density() + _summing_out_the_start(target, origins, run.paths)
        candidates.append((score, run.paths[:, 1:].T.copy()))
        candidates = [max(candidates, key=lambda candidate: candidate[0])]
    return candidates[0]


def _summing_out_the_start(target: Target, origins: np.ndarray, paths: np.ndarray) -> float:
    """Return what the log density gains when X_0, which is no part of the answer, is summed out."""
    chains = target.engine.model.chains
    drivers = target.rows.rows(slice(1)).drivers
    start = paths[:, 0].astype(np.intp)
    first = paths[:, 1].astype(np.intp)
    moves = chains.next_laws(start[None], drivers)[0, chains.starts + first]
    with_start = np.log(chains.initial[chains.starts + start]).sum() + np.log(moves).sum()
    laws = chains.next_laws(origins, drivers)
    nothing = np.zeros(len(target.evidence.tables))
    rng = seeded(target.engine, Purpose.LIKELIHOOD)
    known = target.links.state_of[chains.starts + first]
    return row_log_likelihood(target.links, target.wiring, laws, nothing, known, rng) - with_start
