"""What the workers run: one shard over one window of rows. No task changes its arguments."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..compiler.steps import Channel, Step
from ..data.observations import Observations
from ..errors import FGFilterError, ImpossibleObservationError
from ..methods.passes import Passes
from ..methods.runner import Runner
from ..methods.variational import MeanField
from .shards import Part


@dataclass(frozen=True)
class Failure:
    """An error that a task returns, so that the user can get the one that one process would raise.

    That is the one of least `order`, which begins with the number of the pass and then the row.
    Checks of the data have negative numbers.
    """

    order: tuple[int, ...]
    error: FGFilterError


@dataclass(frozen=True)
class Piece:
    """The result of a task, which the shard's next task takes up.

    Attributes
    ----------
    values : (rows + 1, cells) beliefs or backward messages of the core, from the row before.
    edge : the smoothed belief of that first row, after a backward task.
    totals : what the shard has added up so far, by name.
    drivers : the covariates of the window's transitions, after a forward task.
    """

    values: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    edge: np.ndarray | None = None
    totals: dict[Any, Any] = field(default_factory=dict)
    drivers: np.ndarray | None = None

    def __sizeof__(self) -> int:
        """Tell Dask what it costs to move or keep."""
        return self.values.nbytes

    def plus(self, totals: dict[Any, Any]) -> dict[Any, Any]:
        """Return the totals with some more added."""
        return _added(self.totals, totals)


Outcome = Piece | Failure
Border = np.ndarray | Failure


def earliest(outcomes: Sequence[object]) -> Failure | None:
    """Return the first failure among some outcomes, if there is any."""
    failures = [outcome for outcome in outcomes if isinstance(outcome, Failure)]
    return min(failures, key=lambda failure: failure.order, default=None)


def with_warnings(function: Callable[..., Any], *arguments: Any) -> tuple[Any, list[str]]:
    """Return a function's result and its warnings, which on a worker the user would not see."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", UserWarning)
        found = function(*arguments)
    return found, [str(warning.message) for warning in heard if warning.category is UserWarning]


def border(part: Part, piece: Outcome, rows: slice) -> Border:
    """Return what the other shards need of a piece."""
    return piece if isinstance(piece, Failure) else piece.values[rows, part.shard.border]


def forward(
    part: Part,
    rows: Observations,
    previous: Piece,
    before: Sequence[Any] | None,
    incoming: Sequence[Any],
    step: Step,
    number: int,
) -> Outcome:
    """Filter a window, in the pass of this `number`.

    `before` holds the borders of the last window, or is None in the first. `incoming` holds the
    shard's own backward messages for this window and then the borders of the others', if any.
    """
    if failure := earliest([rows, previous, *(before or ()), *incoming]):
        return failure
    shard = part.shard
    passes = Passes(part.engine, rows)
    beliefs = passes.new_beliefs(len(rows))
    if before is not None:
        beliefs[:1] = _joined(part, previous.values[-1:], before)
    messages = _joined(part, incoming[0].values, incoming[1:]) if incoming else None
    try:
        passes.forward(step, beliefs, messages)
    except ImpossibleObservationError as error:
        in_halo = error._block >= len(shard.core.blocks)
        return Failure((number, error.row, in_halo, shard.blocks[error._block]), error)
    except FGFilterError as error:
        return Failure((-1, *error._order), error)
    totals: dict[Any, Any] = dict(enumerate(passes.sums))
    if Channel.NORMALISER in step.extras:
        likelihood = passes.likelihood
        own = likelihood.blocks[: len(shard.core.blocks)], likelihood.factors[shard.owned]
        totals["log_likelihood"] = float(own[0].sum() + own[1].sum())
    return Piece(beliefs[:, : part.core.cells], None, previous.plus(totals), rows.drivers)


def backward(part: Part, filtered: Piece, previous: Piece, step: Step) -> Outcome:
    """Smooth a window, or give its backward messages. Blocks need no neighbours for this."""
    if failure := earliest([filtered, previous]):
        return failure
    beliefs, count = filtered.values.copy(), Channel.COUNTS in step.extras
    messages = np.ones(beliefs.shape) if Channel.MESSAGE in step.extras else None
    counts = part.core.model.variables.zero_statistics() if count else None
    if previous.edge is not None:
        beliefs[-1] = previous.edge
        if messages is not None:
            messages[-1] = previous.values[0]
    Runner(part.core).backward(
        step, beliefs, range(len(beliefs) - 1), filtered.drivers, messages, counts
    )
    totals = previous.plus({"transition": counts} if count else {})
    return Piece(beliefs if messages is None else messages, beliefs[0].copy(), totals)


def collect(part: Part, rows: Observations, previous: Piece, smoothed: Sequence[Any]) -> Outcome:
    """Add up the emissions' sums under the product of the smoothed beliefs, own and borders'."""
    if failure := earliest([previous, *smoothed]):
        return failure
    beliefs = _joined(part, smoothed[0].values, smoothed[1:])
    passes = Passes(part.engine, rows)
    passes.collect_laws(beliefs)
    totals = dict(enumerate(passes.sums))
    return replace(previous, values=np.empty((0, 0)), totals=previous.plus(totals))


def ascend(part: Part, rows: Observations) -> Outcome:
    """Run a variational smoother, which takes a whole model and all its rows."""
    if failure := earliest([rows]):
        return failure
    assert isinstance(part.engine, MeanField)
    found = part.engine.ascend(rows)
    totals = {"log_likelihood": found.bound, "transition": found.counts}
    return Piece(found.beliefs, found.beliefs[0], totals)


def report(part: Part, last: Outcome, learning: bool) -> dict[Any, Any] | Failure:
    """Return a shard's totals, with the emissions' sums beside the numbers of their factors."""
    if isinstance(last, Failure):
        return last
    totals = dict(last.totals)
    if learning and last.edge is not None:
        totals["initial"] = Runner(part.core).first_laws(last.edge.copy())
        totals["emissions"] = [
            (part.shard.factors[batch.factors][own], totals.pop(number)[own])
            for number, batch in enumerate(part.engine.emissions.batches)
            if (own := part.shard.owned[batch.factors]).any()
        ]
    return totals


def _joined(part: Part, own: np.ndarray, borders: Sequence[np.ndarray]) -> np.ndarray:
    """Return rows for the whole shard, from those of its core and of its sources' borders."""
    rows = np.empty((len(own), part.engine.cells))
    rows[:, : own.shape[1]] = own
    for source, given in zip(part.shard.sources, borders, strict=True):
        rows[:, source.cells] = given[:, source.border]
    return rows


def _added(first: dict[Any, Any], second: dict[Any, Any]) -> dict[Any, Any]:
    return first | {key: first[key] + new if key in first else new for key, new in second.items()}
