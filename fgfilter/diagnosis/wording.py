"""Put a diagnosis into words."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from ..methods.auto.engine import LARGE_DISAGREEMENT
from ..methods.beam.doubt import TOO_RISKY
from .reference import Reference, ReferencePlan

NEGLIGIBLE = 1e-6
"""An error that is not worth reducing."""
_CLEARLY_LESS = 0.8
"""Other settings are recommended if their error is under this share of that of those under test."""
_HEAVY_PRUNING = 0.01
"""A beam that prunes more of the weight in an average row makes a doubtful reference."""


class Score(NamedTuple):
    """The error of some settings on the sample, and the seconds that they took there."""

    error: float
    seconds: float


def report(error: float, entries: Mapping[str, Sequence[str]]) -> str:
    """Return the error, above some labelled paragraphs."""
    lines = [f"Mean error of the marginals: {_figure(error)}"]
    for label, paragraphs in entries.items():
        for at, paragraph in enumerate(paragraphs):
            heading = f"{label}:" if at == 0 else ""
            head = f"  {heading:<15}"
            lines += textwrap.wrap(paragraph, 100, initial_indent=head, subsequent_indent=" " * 17)
    return "\n".join(lines)


def compared_with(plans: Sequence[ReferencePlan]) -> list[str]:
    """Name each part of the reference."""
    if len(plans) == 1:
        return [plans[0].words]
    return [f"{plan.words}, on {len(plan.submodel.variables):,} chains" for plan in plans]


def trust(
    plans: Sequence[ReferencePlan], reference: Reference, error: float, spread: float
) -> Iterator[str]:
    """Say how wrong the reference may itself be."""
    kinds = {plan.kind for plan in plans}
    pruned = reference.pruned
    if kinds == {"exact"}:
        yield "the reference has no error of its own"
    if "beam" in kinds:
        lost = int((pruned >= 1).sum())
        losses = f"; it lost the track in {lost:,} of the rows" if lost else ""
        yield (
            f"the beam pruned {_figure(pruned.mean())} of the weight in an average row, and at "
            f"most {_figure(pruned.max())}{losses}"
        )
    if "gibbs" in kinds:
        yield (
            f"the reference's Monte Carlo error is {_figure(reference.noise)}, which adds to the "
            "error that is measured"
        )
    if "blocks" in kinds and all(len(plan.engines) > 1 for plan in plans if plan.kind == "blocks"):
        yield (
            f"the spread between the partitions is {_figure(spread)}, which is usually more than "
            "the reference's own error"
        )
    elif "blocks" in kinds:
        yield "only one partition was found, so the reference's own error is unknown"

    doubt_of_reference = max(spread, 1.5 * reference.noise)
    if cause := failure(reference, spread):
        yield f"{cause}, so the true error may be much larger, or smaller"
    elif not all(plan.stronger for plan in plans):
        yield "no clearly better reference was affordable, so the true error may be much larger"
    elif doubt_of_reference > max(error, NEGLIGIBLE) or pruned.mean() > _HEAVY_PRUNING:
        yield "the reference is itself uncertain at this level, so take the error as a rough guide"


def failure(reference: Reference, spread: float) -> str | None:
    """Say why the reference cannot be trusted at all, if it cannot."""
    if reference.risk > TOO_RISKY:
        return "the reference's beam has probably lost the track"
    if reference.stuck:
        return "the reference's runs disagree"
    if spread > LARGE_DISAGREEMENT:
        return "the reference's partitions disagree"
    return None


def unseen_rows(rare: bool, beam: bool) -> Iterator[str]:
    """Say what the rows that were not measured may hide."""
    if rare:
        yield (
            "these rows hold too few errors, or too few changes of state, so over all the rows the "
            "error may be much larger, or smaller"
        )
    if beam:
        yield "a beam may lose the track after these first rows, in which case `smooth` warns"


def share_of(scored: int, total: int, noun: str) -> str:
    """Say how many of the variables, or of the rows, were scored."""
    how_many = "all" if scored == total else f"{scored:,} of"
    plural = "" if total == 1 else "s"
    return f"{how_many} {total:,} {noun}{plural}"


def worst(by_variable: pd.Series) -> list[str]:
    """Name the variables with the largest errors, unless those are negligible."""
    largest = by_variable[by_variable > NEGLIGIBLE].nlargest(3)
    return [", ".join(f"{name!r} ({_figure(error)})" for name, error in largest.items())]


def better(tested: Score, others: Mapping[str, Score]) -> list[str]:
    """List the settings whose error is clearly smaller, from the most accurate down."""
    if tested.error <= NEGLIGIBLE:
        return ["none is needed"]
    ranked = sorted(others.items(), key=lambda pair: max(pair[1].error, NEGLIGIBLE))
    advice = [
        f"{words}: error {_figure(score.error)}, in {_ratio(score.seconds / tested.seconds)} "
        "times the time"
        for words, score in ranked
        if score.error < _CLEARLY_LESS * tested.error
    ]
    return advice or ["none of those that were tried"]


def _figure(number: float) -> str:
    return "0" if number < 1e-12 else f"{number:.2g}"


def _ratio(number: float) -> str:
    return f"{float(f'{number:.2g}'):,g}"
