"""Try methods on the first rows of the data, where wide factors leave it open which will do.

Behind a wide factor no method is safe. A beam fails where many joint states fit the data, Gibbs
sampling where few do, and separate blocks wherever the factor is precise. The first two show when
they fail: a beam by the weight that it drops, and sampling by the spread between its runs.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data.observations import Observations
from ..errors import ImpossibleObservationError, TooExpensiveError
from .beam import doubt
from .beam.component import WIDTH, ComponentBeam
from .beliefs import Beliefs
from .engine import Engine
from .gibbs.engine import Gibbs
from .phased import Phased

MOST_SAMPLED_CELLS = 1 << 20
"""The cells of a row's tables beyond which Gibbs sampling is no candidate."""

_TRUSTED_ERROR = 0.03
"""Sampling is believed if its mean Monte Carlo error is no more than this."""
_MOST_BETWEEN_RUNS = 0.1
"""And if no more than this share of the states' variance lies between the runs."""

_SAFE_CHANCE = 0.05
"""A beam needs no second opinion if its chance of being lost, in an average row, is below this."""

_WIDER = 4
_SAME_TRACK = 0.1
"""The largest mean gap at which a beam, and one that is `_WIDER` times as wide, agree."""

_CLEAR_GAP = 1.5
"""Sampling beats an answer that lies further from it than this many of its own errors."""

_MOST_ROWS = 200
_FEWEST_ROWS = 10
_MOST_VALUES = 6000
"""The most rows times chains of a trial."""


class Verdict(NamedTuple):
    """The name of the best candidate, and why it cannot be trusted, if it cannot."""

    name: str
    doubts: tuple[str, ...] = ()


def first_rows(rows: Observations, chains: int) -> Observations:
    """Return the rows on which the methods for so many chains are tried."""
    count = np.clip(_MOST_VALUES // chains, _FEWEST_ROWS, _MOST_ROWS)
    return rows.rows(slice(0, int(count)))


def judge(candidates: Mapping[str, Engine], rows: Observations, smoothed: bool) -> Verdict | None:
    """Return the best of some engines for one component, or None if none of them can run.

    They are named "beam", "exact", "gibbs", "graph" and "refined", and any may be absent. They are
    compared as smoothers. Unless the result is to be `smoothed`, "gibbs" only judges the others.
    """
    beam = candidates.get("beam")
    chance_lost = 1.0
    searcher = beam.inner if isinstance(beam, Phased) else beam
    if isinstance(searcher, ComponentBeam):
        with suppress(ImpossibleObservationError):
            risks = searcher.risks(rows)
            chance_lost = float(-np.expm1(-risks).mean())
            if chance_lost < _SAFE_CHANCE and risks.max() < doubt.TOO_RISKY:
                return Verdict("beam")
    if "exact" in candidates:
        return Verdict("exact")

    answers = _answers(candidates, rows)
    sampled = answers.pop("gibbs", None)
    mixes = sampled is not None and runs_agree(sampled)
    if sampled is not None and "beam" in answers:
        # Runs that are all stuck in one place agree too. But pruning makes a beam too sure, so
        # sampling that is far surer still has not been everywhere.
        mixes = mixes and _variance(sampled) >= _variance(answers["beam"]) / 2
    relies_on_beam = "beam" in answers and not mixes
    if relies_on_beam and (
        chance_lost < 0.5 or _is_confirmed(candidates["beam"], answers["beam"], rows)
    ):
        return Verdict("beam")

    doubts = ["exact inference is too costly"]
    if beam is not None:
        doubts.append("a beam loses the track")
    if sampled is None:
        doubts.append("Gibbs sampling cannot check the others")
        # A lost beam is sure of wrong states, which is usually worse than the Graph Filter's error.
        names = [name for name in ("graph", "beam") if name in answers]
        return Verdict(names[0], tuple(doubts)) if names else None

    # Even runs that disagree are a fair judge. Their noise adds alike to every squared distance.
    differences = {name: answer.marginals - sampled.marginals for name, answer in answers.items()}
    nearest = min(differences, key=lambda name: (differences[name] ** 2).sum(), default=None)
    gap = np.inf if nearest is None else float(np.abs(differences[nearest]).mean())

    error = float(sampled.error.mean())
    winner = nearest
    # An answer that sampling cannot tell from its own has no noise, and is quicker.
    if smoothed and (nearest is None or (mixes and gap > _CLEAR_GAP * error)):
        winner = "gibbs"
    if winner is None:
        return None
    if not mixes:
        doubts.append("Gibbs sampling gets stuck")
    elif winner == "gibbs" or gap <= 2 * _TRUSTED_ERROR:
        doubts.clear()
    else:
        doubts.append(f"the best filter, as a smoother, is {gap:.2g} away from Gibbs sampling")
    return Verdict(winner, tuple(doubts))


def runs_agree(beliefs: Beliefs) -> bool:
    """Whether the runs of a sampler agree, as they do if it has none."""
    error = beliefs.error
    if not error.any():
        return True
    between_runs = (Gibbs.runs - 1) * np.square(error).mean()
    precise = error.mean() <= _TRUSTED_ERROR
    return bool(precise and between_runs <= _MOST_BETWEEN_RUNS * _variance(beliefs))


def _variance(beliefs: Beliefs) -> float:
    return float((beliefs.marginals * (1 - beliefs.marginals)).mean())


def _is_confirmed(beam: Engine, answer: Beliefs, rows: Observations) -> bool:
    """Whether a beam that dropped much of the weight agrees with a wider one all the same."""
    wider = replace(beam, width=_WIDER * (beam.width or WIDTH))
    return any(
        np.abs(second.marginals - answer.marginals).mean() <= _SAME_TRACK
        for second in _answers({"wider": wider}, rows).values()
    )


def _answers(candidates: Mapping[str, Engine], rows: Observations) -> dict[str, Beliefs]:
    """Smooth with each candidate in silence. One that finds no way through gives no answer."""
    answers = {}
    for name, engine in candidates.items():
        quiet = warnings.catch_warnings(action="ignore", category=UserWarning)
        with quiet, suppress(ImpossibleObservationError, TooExpensiveError):
            answers[name] = engine.infer(rows, smoothed=True)
    return answers
