"""Score the settings under test, and some others, against the reference."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.observations import Observations, names_index
from ..errors import FGFilterError, TooExpensiveError, warn
from ..graphs.model import Model
from ..methods.auto.engine import NO_METHOD, Auto
from ..methods.auto.partitions import LEAST_ALLOWANCE, allowance, largest_block
from ..methods.auto.wide import suited_to_a_beam
from ..methods.beam import doubt
from ..methods.catalogue import BUDGET
from ..methods.engine import Engine
from ..methods.gibbs.engine import Gibbs
from ..runtime.progress import Advance
from . import wording
from .diagnosis import Diagnosis
from .reference import Reference, ReferencePlan, plan_reference, run_reference, wide_components
from .runs import Settings, Smoothed, beam_width, blocks_within, parts_of, smooth_windows
from .sampling import Window, cut, is_dense, places, switching, windows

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
_MOST_VALUES_IF_RARE = 3_000_000
"""The same where a first measurement has seen too few errors."""
_MOST_HELD = 1 << 26
"""The numbers that the reference may hold for one window: half a GiB."""

_ENOUGH_SWITCHES = 100
"""The changes of state that a sample should hold, since errors gather around them."""
_ENOUGH_ERROR = 30.0
"""Enough errors have been seen if they add up to this many wrong states."""
_ENOUGH_EPISODES = 10.0
"""They must also be spread, in effect, over this many stretches of one chain's rows."""
_EPISODE = 25
"""The rows of such a stretch."""


class _Comparison(NamedTuple):
    """The reference and the answer under test, on some windows of the rows."""

    spans: list[Window]
    reference: Reference
    answer: Smoothed


def measure(whole: Engine, rows: Observations, settings: Settings, advance: Advance) -> Diagnosis:
    """Diagnose some settings on a model, which need not have been planned."""
    with warnings.catch_warnings():
        # The report says where the reference failed, and any other method pays in its error.
        for pattern in (doubt.WARNINGS, NO_METHOD, "The runs of method 'gibbs'"):
            warnings.filterwarnings("ignore", pattern)
        diagnosis, failure = _measure(whole, rows, settings, advance)
    if failure:
        warn(
            f"{NO_METHOD} on this model and data: {failure}. The error that `diagnose` reports "
            "may be far from the true one."
        )
    return diagnosis


def _measure(
    whole: Engine, rows: Observations, settings: Settings, advance: Advance
) -> tuple[Diagnosis, str | None]:
    """Return the diagnosis, and why its reference cannot be trusted, if it cannot."""
    names = whole.model.chains.names
    if whole.model.chains.coupled:
        scored = members = list(range(len(names)))
    else:
        scored, members = places(whole.structure, whole.radius)
    sample = cut(whole.model, whole.structure, members)
    share = len(members) / len(names)
    # A hub that the sample cuts out of its network looks like a component behind a wide factor.
    trials = share == 1 or bool(wide_components(whole))
    rows = rows.columns(sample.factors)
    index = names_index([names[variable] for variable in scored])

    settings = settings._replace(blocks=blocks_within(settings.blocks, sample.variables))
    tested = _planned(settings, sample.model, rows, whole, trials)
    description = tested.describe()
    if share < 1 and parts_of(tested):
        description += " in the sample"
    if {part.method for part in parts_of(tested)} == {"exact"} or tested.name == "exact":
        advance(STAGES)
        entries = {"settings": [description], "compared with": ["nothing, since they are exact"]}
        errors = pd.Series(0.0, index, name="error")
        return Diagnosis(0.0, errors, wording.report(0.0, entries)), None

    plans = plan_reference(tested, rows, trials)
    scored_in_sample = sample.variables.searchsorted(scored)
    sizes = sample.model.chains.sizes[scored_in_sample]
    (spans, reference, answer), rare = _compare(plans, tested, rows, scored_in_sample)
    advance(2)

    def variable_errors(marginals: np.ndarray) -> np.ndarray:
        gaps = np.abs(marginals - reference.marginals)[:, scored_in_sample]
        return gaps.sum(axis=2).mean(axis=0) / sizes

    def mean_error(marginals: np.ndarray) -> float:
        return float(np.average(variable_errors(marginals), weights=sizes))

    score = wording.Score(mean_error(answer.marginals), answer.seconds)
    spread = mean_error(reference.second)
    failure = wording.failure(reference, spread)
    other_scores = {}
    # Against a reference that has failed, a smaller error would mean nothing.
    if score.error > wording.NEGLIGIBLE and not failure:
        for words, alternative in _alternatives(settings, tested, plans, share, len(rows)):
            # Settings that this model refuses, or cannot afford, are simply not recommended.
            with suppress(FGFilterError):
                engine = _planned(alternative, sample.model, rows, whole, trials)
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
    trust = list(wording.trust(plans, reference, score.error, spread))
    if len(answer.marginals) < len(rows):
        trust += wording.unseen_rows(rare, beam=beam_width(tested) > 0)
    entries = {
        "settings": [description],
        "measured on": [f"{variables_scored} and {rows_scored}"],
        "compared with": wording.compared_with(plans),
        "trust": trust,
        "worst": wording.worst(by_variable),
        "better": ["it cannot be told"] if failure else wording.better(score, other_scores),
    }
    return Diagnosis(score.error, by_variable, wording.report(score.error, entries)), failure


def _compare(
    plans: Sequence[ReferencePlan], tested: Engine, rows: Observations, scored: np.ndarray
) -> tuple[_Comparison, bool]:
    """Run the reference and the settings under test, and say whether too few errors were seen.

    Sticky chains go wrong in a few long episodes, which a small sample can miss altogether. If the
    first sample holds too little error to go by, a larger one is taken where that is affordable.
    """
    chains = tested.model.chains
    # A beam that starts in mid-series must first find the state, and the user's starts at row 0.
    # The laws of coupled chains in mid-series are not known, nor the time left in a visit.
    any_beam = beam_width(tested) > 0 or any(plan.kind == "beam" for plan in plans)
    from_start = any_beam or chains.coupled or chains.durations is not None
    longest = max(_MOST_HELD // max(plan.cells for plan in plans), _FEWEST_ROWS)

    def run(allowed: int) -> tuple[_Comparison, bool]:
        spans = windows(chains, len(rows), allowed, longest, from_start)
        reference = run_reference(plans, tested.model, rows, spans)
        answer = smooth_windows(tested, rows, spans)
        wrong = np.abs(answer.marginals - reference.marginals)[:, scored].sum(axis=2) / 2
        few_switches = wrong.size * switching(chains) < _ENOUGH_SWITCHES
        rare = len(wrong) < len(rows) and (few_switches or _too_few(wrong))
        return _Comparison(spans, reference, answer), rare

    usual = min(_affordable_rows(plans, _MOST_VALUES), _MOST_ROWS)
    comparison, rare = run(usual)
    most = _affordable_rows(plans, _MOST_VALUES_IF_RARE)
    if rare and most >= 2 * usual:
        return run(most)
    return comparison, rare


def _too_few(wrong: np.ndarray) -> bool:
    """Whether one more episode could much change the mean of these errors (T, M)."""
    episodes = np.add.reduceat(wrong, np.arange(0, len(wrong), _EPISODE))
    total = episodes.sum()
    return bool(total < _ENOUGH_ERROR or total**2 < _ENOUGH_EPISODES * (episodes**2).sum())


def _affordable_rows(plans: Sequence[ReferencePlan], most_values: int) -> int:
    """Return how many rows the reference can smooth in a few seconds."""
    # The share of the allowed work that one row takes.
    load = sum(plan.work / (_EXACT_WORK if plan.kind == "exact" else _WORK) for plan in plans)
    variables = sum(len(plan.submodel.variables) for plan in plans)
    return max(round(1 / max(load, variables / most_values)), _FEWEST_ROWS)


def _planned(
    settings: Settings, sample: Model, rows: Observations, whole: Engine, trials: bool
) -> Engine:
    """Plan a sample of a model, as the settings would run the whole."""
    workers = whole.workers
    share = len(sample.chains.names) / len(whole.model.chains.names)
    if share < 1 and settings.method == "auto" and isinstance(settings.budget, Real):
        # Left to itself, "auto" would afford larger blocks on the sample than on the whole.
        budget = settings.budget * share
        with suppress(TooExpensiveError):
            plain = Settings("graph", settings.radius, settings.blocks).engine(sample, workers)
            if not suited_to_a_beam(plain):
                budget = min(budget, allowance(plain.cost, share))
        most_cells = largest_block(whole.structure, settings.radius, settings.budget)
        settings = settings._replace(budget=budget, most_cells=most_cells)
    engine = settings.engine(sample, workers)
    if isinstance(engine, Auto):
        # The sample has only its share of the memory too.
        engine = engine.for_length(round(len(rows) / share))
        if not trials:
            return engine.settled
    return engine.for_marginals([rows], smoothed=True)


def _alternatives(
    settings: Settings, tested: Engine, plans: Sequence[ReferencePlan], share: float, rows: int
) -> Iterator[tuple[str, Settings]]:
    """Yield changes that may do better, on a sample that is a `share` of the model."""
    # Nothing local is tried that would take much longer than the reference did.
    ceiling = max(sum(plan.work for plan in plans), LEAST_ALLOWANCE)
    local = settings._replace(budget=min(settings.budget * share, ceiling))
    if settings.method in ("graph", "structured", "mean_field"):
        yield "method='refined'", local._replace(method="refined", sweeps=None)
    if settings.method in ("graph", "refined") and not is_dense(tested.structure):
        yield f"radius={settings.radius + 1}", local._replace(radius=settings.radius + 1)
    automatic = Settings(
        "auto", settings.radius, settings.blocks, settings.budget, seed=settings.seed
    )
    if settings.method != "auto":
        yield "method='auto'", automatic
    if settings.budget < BUDGET:
        yield f"method='auto', budget={BUDGET:.0e}", automatic._replace(budget=BUDGET)
    if isinstance(tested, Gibbs):
        sweeps = 2 * tested.sweeps_for(rows)
        yield f"sweeps={sweeps}", settings._replace(sweeps=sweeps)
    if width := beam_width(tested):
        yield f"width={2 * width}", settings._replace(width=2 * width)
