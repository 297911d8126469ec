"""The filter of method "gibbs": sampled histories, each extended by a row and then swept.

A history holds only the latest rows. When its oldest row is let go, each chain keeps its law given
all that went before and the other chains' paths. That is exact for a chain on its own. Otherwise it
ignores how the chains depended on each other at that row, which the later rows soon forget.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...compiler.threads import Threads
from ...data.observations import Observations
from ...runtime.background import slices
from ...runtime.limits import require_memory
from ...runtime.progress import Advance, report, silent
from ...runtime.randomness import draw
from ..beliefs import Filter, JointLaw
from ..engine import Engine
from ..known_states import UNKNOWN, known_indices
from .arrays import STATE, Evidence, Wiring, new_scratch
from .kernels import last_laws
from .law_kernels import add_table_laws
from .likelihood import row_log_likelihood
from .results import Disagreement, Pooled, SampledBeliefs, SampledPredictions, joint_of, pool
from .run import Purpose, Run, Sample, discarded, position_at, seeded, side_by_side
from .target import Target, read_evidence

HISTORIES = 16
_WINDOW = 32
"""The rows that a history holds, unless a `Stream` has a longer lag."""

_FEWEST_SWEEPS = 8
_MOST_SWEEPS = 40
_QUICK_VISITS = 1000
"""By default each row gets this many visits in each history, within those bounds on the sweeps."""

_MOST_SAMPLES = 2048
_SAMPLED_STATES = 1 << 22
"""The joint states of a row are at most so many, with so many states in all."""

_KEPT_STATES = 1 << 27
"""The states that a result keeps for drawing, over all its rows."""

_FAINT = 1e-100
"""The least probability that a history gives to an old state that is not ruled out. Later rows may
show that its own guess was wrong."""


class _History(NamedTuple):
    """The laws at time 0, end to end, and the paths (M, times)."""

    initial: np.ndarray
    paths: np.ndarray


@dataclass(frozen=True, eq=False)
class Histories(Filter):
    """Independent histories of the latest rows.

    Attributes
    ----------
    seen : how many rows it has taken in.
    tables, allowed, drivers : the evidence of the rows that the histories hold.
    filtered : what was believed of each row that it recalls, and of the one before, at the time.
    smoothed : what is believed of them now.
    """

    engine: Engine
    wiring: Wiring
    seen: int
    histories: tuple[_History, ...]
    tables: np.ndarray
    allowed: np.ndarray
    drivers: np.ndarray | None
    filtered: tuple[Pooled, ...]
    smoothed: Pooled

    @classmethod
    def start(cls, engine: Engine, wiring: Wiring, joint: JointLaw | None) -> Histories:
        """Return the filter before any row. Of the `joint` laws it reads only the marginals."""
        chains = engine.model.chains
        count = len(chains.names)
        initial = np.array(chains.initial)
        if joint is not None:
            initial = np.concatenate([joint([variable]) for variable in range(count)])
        laws = chains.layout.padded(initial)[None]
        rng = seeded(engine, Purpose.START)
        states = draw(laws, rng, (_samples(count), count)).astype(np.min_scalar_type(laws.shape[2]))
        believed = Pooled(laws, np.zeros(laws.shape, np.float32), states[None])
        return cls(
            engine,
            wiring,
            seen=0,
            histories=tuple(_History(initial, first[:, None]) for first in states[:HISTORIES]),
            tables=np.zeros((wiring.cell_starts[-1], 1)),
            allowed=initial[:, None] > 0,
            drivers=None,
            filtered=(believed,),
            smoothed=believed,
        )

    def as_data(self) -> dict[str, Any]:
        data = {field.name: getattr(self, field.name) for field in fields(self)}
        del data["engine"], data["wiring"]
        data["histories"] = [history._asdict() for history in self.histories]
        data["filtered"] = [row._asdict() for row in self.filtered]
        data["smoothed"] = self.smoothed._asdict()
        return data

    @classmethod
    def from_data(cls, engine: Engine, wiring: Wiring, data: dict[str, Any]) -> Histories:
        """Return what `as_data` described. To look `ahead`, only the variables must be the same."""
        parts: dict[str, Any] = {
            "histories": tuple(_History(**history) for history in data["histories"]),
            "filtered": tuple(Pooled(**row) for row in data["filtered"]),
            "smoothed": Pooled(**data["smoothed"]),
        }
        return cls(engine, wiring, **data | parts)

    def after(
        self, rows: Observations, keep: int, advance: Advance = silent
    ) -> tuple[Histories, float]:
        latest = self
        log_likelihood = 0.0
        for following, term in self._steps(rows, keep, advance):
            latest = following
            log_likelihood += term
        return latest, log_likelihood

    def through(self, rows: Observations, advance: Advance) -> SampledBeliefs:
        """Return the filtered beliefs about each of the rows that come next."""
        first = self.filtered[-1]
        laws = first.marginals[0]
        advice = "Use fewer rows at a time, or a Stream."
        require_memory(2 * len(rows) * laws.size, f"The result for {len(rows):,} rows", advice)
        kept = min(self._kept(len(rows)), HISTORIES * self._samples_of_each())
        pooled = Pooled(
            np.empty((len(rows), *laws.shape)),
            np.empty((len(rows), *laws.shape), np.float32),
            np.empty((len(rows), kept, len(laws)), first.paths.dtype),
        )
        log_likelihood = 0.0
        for time, (following, term) in enumerate(self._steps(rows, 1, advance)):
            pooled.marginals[time] = following.filtered[-1].marginals[0]
            pooled.error[time] = following.filtered[-1].error[0]
            pooled.paths[time] = _evenly(following.states, kept)
            log_likelihood += term
        total = partial(float, log_likelihood)
        return SampledBeliefs(self.engine, self.wiring, pooled, laws, total, whole_paths=False)

    def recent(
        self, rows: Observations, count: int, smoothed: bool, log_likelihood: float
    ) -> SampledBeliefs:
        if smoothed:
            initial = self.smoothed.marginals[0]
            pooled = Pooled(*(array[1 : count + 1].copy() for array in self.smoothed))
        else:
            initial = self.filtered[0].marginals[0]
            pooled = Pooled(*map(np.concatenate, zip(*self.filtered[1 : count + 1], strict=True)))
        total = partial(float, log_likelihood)
        return SampledBeliefs(self.engine, self.wiring, pooled, initial.copy(), total, smoothed)

    def joint(self, variables: Sequence[int]) -> np.ndarray:
        chains = self.engine.model.chains
        if len(variables) == 1:
            return self.filtered[-1].marginals[0, variables[0], : chains.sizes[variables[0]]].copy()
        return joint_of(chains, self.states, variables)

    def ahead(self, rows: Observations) -> SampledPredictions:
        chains = self.engine.model.chains
        rng = seeded(self.engine, Purpose.AHEAD, self.seen)
        # Each sample has several futures, so that these add little to the error.
        states = _evenly(self.states, _samples(len(chains.names))).astype(np.intp)
        outlook = _Outlook(self, rows)
        for time in range(len(rows)):
            outlook.add(time, states)
            states = chains.draw_next(states, rng, rows.drivers, time)
            report(0)
        return outlook.predictions()

    def predict(
        self, rows: Observations, targets: Observations, horizon: int, advance: Advance = silent
    ) -> SampledPredictions:
        chains = self.engine.model.chains
        skipped = len(rows) - len(targets)
        outlook = _Outlook(self, replace(targets, drivers=rows.rows(slice(skipped, None)).drivers))

        def look(origin: Histories) -> None:
            taken = origin.seen - self.seen
            target = taken + horizon - 1
            if skipped <= target < len(rows):
                rng = seeded(self.engine, Purpose.AHEAD, origin.seen)
                states = origin.states.astype(np.intp)
                for time in range(taken, target):
                    states = chains.draw_next(states, rng, rows.drivers, time)
                outlook.add(target - skipped, states)

        look(self)
        for following, _ in self._steps(rows, 0, advance):
            look(following)
        return outlook.predictions()

    @property
    def states(self) -> np.ndarray:
        """Samples (n, M) of the latest row."""
        return self.filtered[-1].paths[0]

    @property
    def _sweeps(self) -> int:
        affordable = _QUICK_VISITS // len(self.engine.structure.sizes)
        return self.engine.sweeps or min(max(affordable, _FEWEST_SWEEPS), _MOST_SWEEPS)

    def _samples_of_each(self) -> int:
        """Return how many joint states a history gives at each row."""
        most = _samples(len(self.engine.structure.sizes)) // HISTORIES
        return min(self._sweeps - discarded(self._sweeps), most)

    def _kept(self, rows: int) -> int:
        """Return how many joint states a result of so many rows may keep for each."""
        affordable = _KEPT_STATES // (max(rows, 1) * len(self.engine.structure.sizes))
        return min(max(affordable, HISTORIES), _samples(len(self.engine.structure.sizes)))

    def _steps(
        self, rows: Observations, keep: int, advance: Advance
    ) -> Iterator[tuple[Histories, float]]:
        """Yield the filter after each row, with the row's log-likelihood unless `keep` is 0."""
        threads = Threads(self.engine.workers)
        disagreement = Disagreement(self.engine.model.chains, HISTORIES)
        latest = self
        for time in range(len(rows)):
            row = rows.rows(slice(time, time + 1))
            following = latest._after_row(row, keep, threads)
            term = latest._log_likelihood(row, following.tables[:, -1]) if keep else 0.0
            latest = following
            disagreement.add(latest.filtered[-1])
            advance(1)
            yield latest, term
        # A few sweeps leave every history near where it was, so only stuck ones are remarkable.
        disagreement.warn(on_the_whole=0.8, for_one=np.inf)

    def _log_likelihood(self, row: Observations, tables: np.ndarray) -> float:
        chains = self.engine.model.chains
        known = known_indices(chains, row)
        if known is None:
            known = np.full((1, len(chains.names)), UNKNOWN)
        laws = chains.next_laws(self.states.astype(np.intp), row.drivers)
        rng = seeded(self.engine, Purpose.LIKELIHOOD, self.seen)
        return row_log_likelihood(chains.links, self.wiring, laws, tables.copy(), known[0], rng)

    def _after_row(self, row: Observations, keep: int, threads: Threads) -> Histories:
        engine = self.engine
        new = read_evidence(engine, row)
        drivers = row.drivers
        if self.drivers is not None and drivers is not None:
            drivers = np.concatenate([self.drivers, drivers])
        # In any other order of memory, the kernels would be compiled again.
        moves = np.array(engine.model.chains.moves(drivers), order="C")
        tables = np.ascontiguousarray(np.hstack([self.tables, new.tables[:, 1:]]))
        allowed = np.ascontiguousarray(np.hstack([self.allowed, new.allowed[:, 1:]]))
        target = Target(engine, self.wiring, Evidence(new.initial, moves, tables, allowed), row)
        target.rule_out_states()
        recorded = min(max(keep, 1) + 1, target.times)
        full = target.times > max(_WINDOW, keep)
        sweeps = self._sweeps

        def extend(number: int, advance: Advance) -> tuple[_History, Sample]:
            initial, paths = self.histories[number]
            its_target = replace(target, evidence=target.evidence._replace(initial=initial))
            rng = seeded(engine, Purpose.HISTORY, self.seen, number)
            run = Run(its_target, rng, paths, advance)
            run.sweep(discarded(sweeps))
            sample = run.sample(sweeps - discarded(sweeps), recorded, self._samples_of_each())
            if full:
                return _without_oldest(its_target, run.paths), sample
            return _History(initial, run.paths), sample

        extended = side_by_side(extend, range(HISTORIES), threads, sweeps * target.cost)
        smoothed = pool(engine.model.chains, (sample for _, sample in extended))
        latest = Pooled(*(array[-1:].copy() for array in smoothed))
        if full:
            tables = tables[:, 1:].copy()
            tables[:, 0] = 0.0
            allowed = allowed[:, 1:].copy()
            drivers = None if drivers is None else drivers[1:]
        return replace(
            self,
            seen=self.seen + 1,
            histories=tuple(history for history, _ in extended),
            tables=tables,
            allowed=allowed,
            drivers=drivers,
            filtered=(*self.filtered, latest)[-recorded:],
            smoothed=smoothed,
        )


def _samples(chains: int) -> int:
    """Return the most joint states of so many chains that stand for one row."""
    return min(max(_SAMPLED_STATES // chains, 2 * HISTORIES), _MOST_SAMPLES)


def _evenly(states: np.ndarray, count: int) -> np.ndarray:
    """Return `count` of some samples, evenly spaced, with repeats if there are too few."""
    return states[np.arange(count) * len(states) // count]


def _without_oldest(target: Target, paths: np.ndarray) -> _History:
    """Return the history that begins one time later."""
    initial, moves, tables, allowed = target.evidence
    oldest = Evidence(initial, moves[:1].copy(), tables[:, :2].copy(), allowed[:, :2].copy())
    target = replace(target, evidence=oldest)
    position = position_at(target, paths[:, :2])
    scratch = new_scratch(2, int(target.links.sizes.max()))
    laws = np.empty(len(initial))
    for low, high in slices(len(paths), target.cost // len(paths)):
        last_laws(target.links, target.wiring, oldest, position, scratch, laws, low, high)
    return _History(np.maximum(laws, _FAINT * allowed[:, 1]), paths[:, 1:].astype(STATE))


class _Outlook:
    """Predictions of some rows, each from samples of the row before it."""

    def __init__(self, origin: Histories, rows: Observations) -> None:
        self._engine = origin.engine
        self._chains = origin.engine.model.chains
        self._wiring = origin.wiring
        self._rows = rows
        cells = int(origin.wiring.cell_starts[-1])
        require_memory(len(rows) * cells, f"Predictions of {len(rows):,} rows", "Ask for fewer.")
        self._laws = np.zeros((len(rows), cells))
        shape = len(rows), origin._kept(len(rows)), len(self._chains.names)
        self._before = np.zeros(shape, origin.states.dtype)

    def add(self, time: int, before: np.ndarray) -> None:
        """Predict one row. Given a sample, the chains are independent, and the laws are exact."""
        drivers = self._rows.rows(slice(time, time + 1)).drivers
        wiring = self._wiring
        lengths = np.diff(wiring.cell_starts)
        room = np.empty(lengths.max(initial=1))
        cost = 100 * before.shape[1] + 4 * int(lengths @ np.diff(wiring.scope_starts))
        for low, high in slices(len(before), cost):
            laws = self._chains.next_laws(before[low:high], drivers)
            add_table_laws(self._chains.links, wiring, laws, self._laws[time], room)
        self._laws[time] /= len(before)
        self._before[time] = _evenly(before, self._before.shape[1])

    def predictions(self) -> SampledPredictions:
        """Return the predictions, once every row has been added."""
        return SampledPredictions(self._engine, self._rows, self._laws.__getitem__, self._draw)

    def _draw(self, time: int, count: int, rng: np.random.Generator) -> np.ndarray:
        before = rng.choice(self._before[time], count).astype(np.intp)
        return self._chains.draw_next(before, rng, self._rows.drivers, time)
