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
from .reference import Source, reference_of, sources_for
from .runs import Settings, blocks_within, parts_of, smoothed
from .sampling import cut, is_dense, places, windows

STAGES = 3
"""The stages of the progress bar: the reference, the settings under test, and the others."""

_WORK, _EXACT_WORK = 2e9, 8e9
"""Multiply-adds for the reference over all its rows. Exact inference makes them fastest."""

_FEWEST_ROWS, _MOST_ROWS = 64, 2000
_MOST_VALUES = 150_000
"""The most rows times variables that the reference smooths."""
_MOST_HELD = 1 << 26
"""The numbers that the reference may hold for one window: half a GiB."""


def measure(whole: Engine, rows: Observations, settings: Settings, advance: Advance) -> Diagnosis:
    """Diagnose some settings on an engine, which need not have been planned."""
    names = whole.model.variables.names
    scored, members = places(whole.structure, whole.radius)
    piece, share = cut(whole.model, whole.structure, members), len(members) / len(names)
    model, inner = piece.model, piece.variables.searchsorted(scored)
    index = names_index([names[variable] for variable in scored])
    settings = settings._replace(blocks=blocks_within(settings.blocks, piece.variables))
    tested = _planned(settings, model, whole.workers, share)
    chosen = tested.describe()
    if share < 1 and parts_of(tested):
        chosen += " in the sample"
    if {part.method for part in parts_of(tested)} == {"exact"} or settings.method == "exact":
        advance(STAGES)
        entries = {"settings": [chosen], "compared with": ["nothing, since they are exact"]}
        return Diagnosis(0.0, pd.Series(0.0, index, name="error"), wording.report(0.0, entries))

    sources, rows = sources_for(tested), rows.columns(piece.factors)
    # A beam that starts in mid-series must first find the state. The user's starts at row 0.
    beams = any(own.kind == "beam" for own in sources) or any(p.width for p in parts_of(tested))
    spans = windows(model.variables, len(rows), *_affordable_rows(sources), from_start=beams)
    reference, sizes = reference_of(sources, model, rows, spans), model.variables.sizes[inner]
    advance(1)

    def errors(marginals: np.ndarray) -> np.ndarray:
        return np.abs(marginals - reference.marginals)[:, inner].sum(axis=2).mean(axis=0) / sizes

    def error(marginals: np.ndarray) -> float:
        return float(np.average(errors(marginals), weights=sizes))

    answer = smoothed(tested, rows, spans)
    own, others = wording.Score(error(answer.marginals), answer.seconds), {}
    advance(1)
    if own.error > wording.NEGLIGIBLE:
        for words, other in _alternatives(settings, tested, sources, share):
            with suppress(FGFilterError):
                found = smoothed(_planned(other, model, whole.workers, share), rows, spans)
                others[words] = wording.Score(error(found.marginals), found.seconds)
        if share == 1 and [source.kind for source in sources] == ["exact"]:
            raised = f", budget={BUDGET:.0e}" * (sources[0].work > settings.budget)
            others[f"method='exact'{raised}"] = wording.Score(0.0, reference.seconds)
    advance(1)

    by_variable = pd.Series(errors(answer.marginals), index, name="error")
    entries = {
        "settings": [chosen],
        "measured on": [
            wording.sample((len(scored), len(answer.marginals)), (len(names), len(rows)))
        ],
        "compared with": wording.compared_with(sources),
        "trust": list(wording.trust(sources, own.error, error(reference.second), reference.pruned)),
        "worst": wording.worst(by_variable),
        "better": wording.better(own, others),
    }
    return Diagnosis(own.error, by_variable, wording.report(own.error, entries))


def _affordable_rows(sources: Sequence[Source]) -> tuple[int, int]:
    """Return how many rows the reference can smooth in a few seconds, and how many at once."""
    load = sum(own.work / (_EXACT_WORK if own.kind == "exact" else _WORK) for own in sources)
    variables = sum(len(own.piece.variables) for own in sources)
    rows = min(1 / max(load, 1 / _MOST_ROWS), _MOST_VALUES / variables)
    held = _MOST_HELD // max(own.cells for own in sources)
    return max(round(rows), _FEWEST_ROWS), max(held, _FEWEST_ROWS)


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
    settings: Settings, tested: Engine, sources: Sequence[Source], share: float
) -> Iterator[tuple[str, Settings]]:
    """Yield changes that may do better, on a sample that is a `share` of the model."""
    # Nothing local is tried that would take much longer than the reference did.
    ceiling = max(sum(source.work for source in sources), LEAST_ALLOWANCE)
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
    if width := max((part.width or 0 for part in parts_of(tested)), default=0):
        yield f"width={2 * width}", settings._replace(width=2 * width)
