"""Score the settings under test, and some others, against the reference."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from numbers import Real

import numpy as np
import pandas as pd

from ..data.observations import Observations, names_index
from ..errors import FGFilterError, TooExpensiveError
from ..graphs.model import Model
from ..methods.automatic import LEAST_ALLOWANCE, allowance, suited_to_a_beam
from ..methods.catalogue import BUDGET
from ..methods.engine import Engine
from ..runtime.progress import Advance
from . import wording
from .diagnosis import Diagnosis
from .reference import ReferencePlan, plan_reference, run_reference
from .runs import Settings, beam_width, blocks_within, parts_of, smooth_windows
from .sampling import cut, is_dense, places, windows

STAGES = 3
"""The stages of the progress bar: the reference, the settings under test, and the others."""

_WORK = 2e9
"""Multiply-adds for the reference over all its rows."""
_EXACT_WORK = 8e9
"""The same for exact inference, which makes them fastest."""

_FEWEST_ROWS = 64
_MOST_ROWS = 2000
_MOST_VALUES = 150_000
"""The most rows times variables that the reference smooths."""
_MOST_HELD = 1 << 26
"""The numbers that the reference may hold for one window: half a GiB."""


def measure(whole: Engine, rows: Observations, settings: Settings, advance: Advance) -> Diagnosis:
    """Diagnose some settings on a model, which need not have been planned."""
    names = whole.model.chains.names
    scored, members = places(whole.structure, whole.radius)
    sample = cut(whole.model, whole.structure, members)
    share = len(members) / len(names)
    rows = rows.columns(sample.factors)
    index = names_index([names[variable] for variable in scored])

    settings = settings._replace(blocks=blocks_within(settings.blocks, sample.variables))
    tested = _planned(settings, sample.model, whole.workers, share)
    description = tested.describe()
    if share < 1 and parts_of(tested):
        description += " in the sample"
    if {part.method for part in parts_of(tested)} == {"exact"} or settings.method == "exact":
        advance(STAGES)
        entries = {"settings": [description], "compared with": ["nothing, since they are exact"]}
        return Diagnosis(0.0, pd.Series(0.0, index, name="error"), wording.report(0.0, entries))

    plans = plan_reference(tested)
    # A beam that starts in mid-series must first find the state. The user's starts at row 0.
    any_beam = beam_width(tested) > 0 or any(plan.kind == "beam" for plan in plans)
    allowed, longest = _affordable_rows(plans)
    spans = windows(sample.model.chains, len(rows), allowed, longest, from_start=any_beam)
    reference = run_reference(plans, sample.model, rows, spans)
    advance(1)

    scored_in_sample = sample.variables.searchsorted(scored)
    sizes = sample.model.chains.sizes[scored_in_sample]

    def variable_errors(marginals: np.ndarray) -> np.ndarray:
        gaps = np.abs(marginals - reference.marginals)[:, scored_in_sample]
        return gaps.sum(axis=2).mean(axis=0) / sizes

    def mean_error(marginals: np.ndarray) -> float:
        return float(np.average(variable_errors(marginals), weights=sizes))

    answer = smooth_windows(tested, rows, spans)
    score = wording.Score(mean_error(answer.marginals), answer.seconds)
    advance(1)

    other_scores = {}
    if score.error > wording.NEGLIGIBLE:
        for words, alternative in _alternatives(settings, tested, plans, share):
            # Settings that this model refuses, or cannot afford, are simply not recommended.
            with suppress(FGFilterError):
                engine = _planned(alternative, sample.model, whole.workers, share)
                other = smooth_windows(engine, rows, spans)
                other_scores[words] = wording.Score(mean_error(other.marginals), other.seconds)
        if share == 1 and [plan.kind for plan in plans] == ["exact"]:
            words = "method='exact'"
            if plans[0].work > settings.budget:
                words += f", budget={BUDGET:.0e}"
            other_scores[words] = wording.Score(0.0, reference.seconds)
    advance(1)

    by_variable = pd.Series(variable_errors(answer.marginals), index, name="error")
    variables_scored = wording.share_of(len(scored), len(names), "variable")
    rows_scored = wording.share_of(len(answer.marginals), len(rows), "row")
    spread = mean_error(reference.second)
    entries = {
        "settings": [description],
        "measured on": [f"{variables_scored} and {rows_scored}"],
        "compared with": wording.compared_with(plans),
        "trust": list(wording.trust(plans, score.error, spread, reference.pruned)),
        "worst": wording.worst(by_variable),
        "better": wording.better(score, other_scores),
    }
    return Diagnosis(score.error, by_variable, wording.report(score.error, entries))


def _affordable_rows(plans: Sequence[ReferencePlan]) -> tuple[int, int]:
    """Return how many rows the reference can smooth in a few seconds, and how many at once."""
    # The share of the allowed work that one row takes.
    load = sum(plan.work / (_EXACT_WORK if plan.kind == "exact" else _WORK) for plan in plans)
    variables = sum(len(plan.submodel.variables) for plan in plans)
    in_all = min(1 / max(load, 1 / _MOST_ROWS), _MOST_VALUES / variables)
    at_once = _MOST_HELD // max(plan.cells for plan in plans)
    return max(round(in_all), _FEWEST_ROWS), max(at_once, _FEWEST_ROWS)


def _planned(settings: Settings, sample: Model, workers: int, share: float) -> Engine:
    """Plan a sample that is a `share` of a model, as the settings would run the whole."""
    if share < 1 and settings.method == "auto" and isinstance(settings.budget, Real):
        # Left to itself, "auto" would afford larger blocks on the sample than on the whole.
        budget = settings.budget * share
        with suppress(TooExpensiveError):
            plain = Settings("graph", settings.radius, settings.blocks).engine(sample, workers)
            if not suited_to_a_beam(plain):
                budget = min(budget, allowance(plain.cost, share))
        settings = settings._replace(budget=budget)
    return settings.engine(sample, workers)


def _alternatives(
    settings: Settings, tested: Engine, plans: Sequence[ReferencePlan], share: float
) -> Iterator[tuple[str, Settings]]:
    """Yield changes that may do better, on a sample that is a `share` of the model."""
    # Nothing local is tried that would take much longer than the reference did.
    ceiling = max(sum(plan.work for plan in plans), LEAST_ALLOWANCE)
    local = settings._replace(budget=min(settings.budget * share, ceiling))
    if settings.method in ("graph", "structured", "mean_field"):
        yield "method='refined'", local._replace(method="refined", sweeps=None)
    if settings.method in ("graph", "refined") and not is_dense(tested.structure):
        yield f"radius={settings.radius + 1}", local._replace(radius=settings.radius + 1)
    automatic = Settings("auto", settings.radius, settings.blocks, settings.budget)
    if settings.method != "auto":
        yield "method='auto'", automatic
    if settings.budget < BUDGET:
        yield f"method='auto', budget={BUDGET:.0e}", automatic._replace(budget=BUDGET)
    if width := beam_width(tested):
        yield f"width={2 * width}", settings._replace(width=2 * width)
