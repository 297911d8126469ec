"""Where the work of learning is done."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import add
from typing import Any, Protocol, TypeVar

from ..compiler.threads import Threads
from ..data.observations import Observations
from ..errors import FGFilterError
from ..methods.engine import Engine
from ..methods.gibbs.run import side_by_side
from ..methods.joined import joined
from ..methods.statistics import Statistics
from ..runtime.background import SLICE
from ..runtime.progress import Advance
from ..tying import Sharing
from .gain_parts import Gained, learn_gain
from .request import Request

T = TypeVar("T")

Scorer = Callable[[Engine], float]
"""Returns the log-likelihood of one sequence."""


class Executor(Protocol):
    """This process, or a cluster. `capacity` is how many restarts it can run at once."""

    capacity: int

    def read(self, engine: Engine, y: Any) -> Observations:
        """Read one sequence."""

    def check(self, engine: Engine, sequences: Sequence[Observations]) -> None:
        """Finish checking the sequences. It is called once, before the methods below."""

    def learn_gain(
        self,
        engine: Engine,
        sequences: Sequence[Observations],
        request: Request,
        sharing: Sharing,
    ) -> Gained:
        """Estimate the parts of the gain that were asked for."""

    def with_gains(self, engine: Engine, rows: Observations) -> Observations:
        """Return a sequence with the gains that a model gives it."""

    def expect(self, engine: Engine, sequences: Sequence[Observations]) -> Callable[[], Statistics]:
        """Begin an E-step, and return the function that finishes it."""

    def run(self, calls: Sequence[Callable[[], T]], workers: int = 1) -> Callable[[], list[T]]:
        """Begin some independent calls, and return the function that gives their results.

        In this process they may share so many threads.
        """

    def scorer(self, rows: Observations) -> Scorer:
        """Return a function that scores a sequence, and holds on to nothing else."""


class InProcess:
    """The `Executor` of this process."""

    capacity = 1
    learn_gain = staticmethod(learn_gain)

    def __init__(self) -> None:
        self._joined: tuple[Sequence[Observations], Sequence[Observations]] = (), ()

    def read(self, engine: Engine, y: Any) -> Observations:
        return engine.read(y)

    def with_gains(self, engine: Engine, rows: Observations) -> Observations:
        return engine.gains.apply(rows)

    def check(self, engine: Engine, sequences: Sequence[Observations]) -> None:
        """Reading has checked every value."""

    def expect(self, engine: Engine, sequences: Sequence[Observations]) -> Callable[[], Statistics]:
        # Every iteration passes the same sequences, so they are joined only once.
        if self._joined[0] is not sequences:
            fewer = list(joined(engine, sequences)) if engine.joins() else sequences
            self._joined = sequences, fewer
        return partial(_expect, engine, *self._joined)

    def run(self, calls: Sequence[Callable[[], T]], workers: int = 1) -> Callable[[], list[T]]:
        def call(number: int, _: Advance) -> T:
            return calls[number]()

        return partial(side_by_side, call, range(len(calls)), Threads(workers), SLICE)

    def scorer(self, rows: Observations) -> Scorer:
        return partial(_score, rows=rows)


def _expect(
    engine: Engine, sequences: Sequence[Observations], fewer: Sequence[Observations]
) -> Statistics:
    """Run an E-step on `fewer`, which holds the rows of `sequences` with short ones joined."""
    try:
        return reduce(add, [engine.expect(rows) for rows in fewer])
    except FGFilterError as error:
        if len(fewer) == len(sequences):
            raise
        failure = error
    # The error names a row of the joined sequence. Run one by one, they name the user's own row.
    for rows in sequences:
        engine.expect(rows)
    raise failure


def _score(engine: Engine, rows: Observations) -> float:
    return engine.log_likelihood(engine.gains.apply(rows))
