"""What the workers run: one shard over one window of rows. No task changes its arguments."""

from __future__ import annotations

import pickle
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import add
from typing import Any, NamedTuple

import numpy as np

from ..compiler.steps import Channel, Step
from ..data.observations import Observations
from ..errors import FGFilterError, ImpossibleObservationError
from ..methods.passes import Passes
from ..methods.runner import Runner
from ..methods.variational import MeanField
from .shards import ReadyShard


@dataclass(frozen=True)
class Failure:
    """An error that a task returns, so that the user can get the one that one process would raise.

    That is the one of least `order`, which begins with the number of the pass and then the row.
    Checks of the data have negative numbers.
    """

    order: tuple[int, ...]
    error: FGFilterError


@dataclass(frozen=True)
class Totals:
    """What a shard has added up over the windows so far.

    Attributes
    ----------
    log_likelihood : the terms of the core's blocks and of the factors that it owns.
    transition : the statistics of the core's moves, once a pass has counted them.
    emissions : the statistics of each family of the shard's emissions, once a pass has result them.
    """

    log_likelihood: float = 0.0
    transition: np.ndarray | float = 0.0
    emissions: Sequence[np.ndarray] = ()

    def __add__(self, other: Totals) -> Totals:
        if len(self.emissions) and len(other.emissions):
            emissions: Sequence[np.ndarray] = list(map(add, self.emissions, other.emissions))
        else:
            emissions = self.emissions or other.emissions
        return Totals(
            self.log_likelihood + other.log_likelihood,
            self.transition + other.transition,
            emissions,
        )


@dataclass(frozen=True)
class WindowResult:
    """The result of a task, which the shard's next task takes up.

    Attributes
    ----------
    values : (rows + 1, cells) beliefs or backward messages of the core, from the row before.
    edge : the smoothed belief of that first row, after a backward task.
    drivers : the covariates of the window's transitions, after a forward task.
    """

    values: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    edge: np.ndarray | None = None
    totals: Totals = Totals()
    drivers: np.ndarray | None = None

    def __sizeof__(self) -> int:
        """Tell Dask what it costs to move or keep."""
        return self.values.nbytes


class ShardStatistics(NamedTuple):
    """A shard's share of the E-step.

    Attributes
    ----------
    initial, transition : the statistics of the core's chains.
    emissions : pairs of some factors, numbered as in the whole model, and their statistics.
    """

    log_likelihood: float
    initial: np.ndarray
    transition: np.ndarray | float
    emissions: list[tuple[np.ndarray, np.ndarray]]


Outcome = WindowResult | Failure


def earliest(outcomes: Sequence[object]) -> Failure | None:
    """Return the first failure among some outcomes, if there is any."""
    failures = [outcome for outcome in outcomes if isinstance(outcome, Failure)]
    return min(failures, key=lambda failure: failure.order, default=None)


def with_warnings(function: Callable[..., Any], *arguments: Any) -> tuple[Any, list[str]]:
    """Return a function's result and its warnings, which on a worker the user would not see."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", UserWarning)
        result = function(*arguments)
    return result, [str(warning.message) for warning in heard if warning.category is UserWarning]


def run_call(number: int, pickled: bytes) -> tuple[Any, list[str]] | Failure:
    """Make one of several calls, of which one process would make the lowest `number` first."""
    try:
        return with_warnings(pickle.loads(pickled))
    except FGFilterError as error:
        return Failure((number,), error)


def border(ready: ReadyShard, result: Outcome, rows: slice) -> np.ndarray | Failure:
    """Return what the other shards need of some rows of a result."""
    if isinstance(result, Failure):
        return result
    return result.values[rows, ready.shard.border]


def forward(
    ready: ReadyShard,
    rows: Observations,
    previous: WindowResult,
    borders: Sequence[Any] | None,
    incoming: Sequence[Any],
    step: Step,
    pass_number: int,
) -> Outcome:
    """Filter a window.

    `borders` holds those of the last window, or is None in the first. `incoming` holds the shard's
    own backward messages for this window and then the borders of the others', if there are any.
    """
    if failure := earliest([rows, previous, *(borders or ()), *incoming]):
        return failure
    shard = ready.shard
    core_size = len(shard.core.blocks)
    passes = Passes(ready.engine, rows)
    beliefs = passes.new_beliefs(len(rows))
    if borders is not None:
        beliefs[:1] = _with_halo(ready, previous.values[-1:], borders)
    messages = _with_halo(ready, incoming[0].values, incoming[1:]) if incoming else None
    try:
        passes.forward(step, beliefs, messages)
    except ImpossibleObservationError as error:
        # A block's own shard sees all its factors, so its word goes before that of a halo.
        in_halo = error._block >= core_size
        return Failure((pass_number, error.row, in_halo, shard.blocks[error._block]), error)
    except FGFilterError as error:
        return Failure((-1, *error._order), error)
    log_likelihood = 0.0
    if Channel.NORMALISER in step.extras:
        terms = passes.likelihood
        log_likelihood = float(terms.blocks[:core_size].sum() + terms.factors[shard.owned].sum())
    totals = previous.totals + Totals(log_likelihood, emissions=passes.sums)
    return WindowResult(beliefs[:, : ready.core.cells], totals=totals, drivers=rows.drivers)


def backward(
    ready: ReadyShard, filtered: WindowResult, previous: WindowResult, step: Step
) -> Outcome:
    """Smooth a window, or give its backward messages. Blocks need no neighbours for this."""
    if failure := earliest([filtered, previous]):
        return failure
    beliefs = filtered.values.copy()
    messages = None
    counts = None
    if Channel.MESSAGE in step.extras:
        messages = np.ones(beliefs.shape)
    if Channel.COUNTS in step.extras:
        counts = ready.core.model.chains.zero_statistics()
    if previous.edge is not None:
        # The window after this one has been smoothed, and its first row is this one's last.
        beliefs[-1] = previous.edge
        if messages is not None:
            messages[-1] = previous.values[0]
    times = range(len(beliefs) - 1)
    Runner(ready.core).backward(step, beliefs, times, filtered.drivers, messages, counts)
    totals = previous.totals
    if counts is not None:
        totals += Totals(transition=counts)
    values = beliefs if messages is None else messages
    return WindowResult(values, edge=beliefs[0].copy(), totals=totals)


def collect(
    ready: ReadyShard, rows: Observations, previous: WindowResult, smoothed: Sequence[Any]
) -> Outcome:
    """Add up the emissions' statistics under the product of the smoothed beliefs.

    `smoothed` holds the shard's own result for this window, and then the borders of the others'.
    """
    if failure := earliest([previous, *smoothed]):
        return failure
    passes = Passes(ready.engine, rows)
    passes.collect_laws(_with_halo(ready, smoothed[0].values, smoothed[1:]))
    return WindowResult(edge=previous.edge, totals=previous.totals + Totals(emissions=passes.sums))


def ascend(ready: ReadyShard, rows: Observations) -> Outcome:
    """Run a variational smoother, which takes a whole model and all its rows."""
    if failure := earliest([rows]):
        return failure
    assert isinstance(ready.engine, MeanField)
    ascent = ready.engine.ascend(rows)
    totals = Totals(ascent.bound, ascent.counts)
    return WindowResult(ascent.beliefs, edge=ascent.beliefs[0], totals=totals)


def log_likelihood(ready: ReadyShard, last: Outcome) -> float | Failure:
    """Return a shard's terms of the log-likelihood, after its last task."""
    if isinstance(last, Failure):
        return last
    return last.totals.log_likelihood


def statistics(ready: ReadyShard, last: Outcome) -> ShardStatistics | Failure:
    """Return a shard's share of the E-step, after its last task."""
    if isinstance(last, Failure):
        return last
    assert last.edge is not None
    shard = ready.shard
    totals = last.totals
    emissions = []
    for family, sums in zip(ready.engine.emissions.families, totals.emissions, strict=True):
        # A factor may be in several shards, and only its owner reports it.
        owned = shard.owned[family.factors]
        if owned.any():
            emissions.append((shard.factors[family.factors][owned], sums[owned]))
    initial = Runner(ready.core).first_laws(last.edge.copy())
    return ShardStatistics(totals.log_likelihood, initial, totals.transition, emissions)


def _with_halo(ready: ReadyShard, core: np.ndarray, borders: Sequence[np.ndarray]) -> np.ndarray:
    """Return rows for the whole shard, from those of its core and a border for each link."""
    rows = np.empty((len(core), ready.engine.cells))
    rows[:, : core.shape[1]] = core
    for link, border_rows in zip(ready.shard.links, borders, strict=True):
        rows[:, link.cells] = border_rows[:, link.border]
    return rows
