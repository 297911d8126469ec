"""Beliefs and predictions that come from samples."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...chains.chains import Chains
from ...chains.layout import runs
from ...data.observations import Observations
from ...errors import listing, warn
from ...runtime.background import slices
from ...runtime.progress import report
from ..beliefs import Beliefs
from ..block_beliefs import BlockPredictions
from ..engine import Engine
from .arrays import Wiring
from .law_kernels import absorb, count_cells
from .run import Sample
from .target import row_spans


class Pooled(NamedTuple):
    """What several runs saw of k times.

    Attributes
    ----------
    marginals, error : (k, M, L) the mean of the runs' marginals, and its standard error.
        Where chains have phases, the error is that of `by_state` of the marginals.
    paths : (k, n, M) joint states. Those with the same place on the middle axis form a path.
    """

    marginals: np.ndarray
    error: np.ndarray
    paths: np.ndarray


def by_state(chains: Chains, laws: np.ndarray) -> np.ndarray:
    """Sum the phases out of laws (k, M, L). The shape stays, with zeros after the last state."""
    if chains.phases is None:
        return laws
    summed = np.zeros_like(laws)
    for phases in np.unique(chains.phases).tolist():
        members = np.flatnonzero(chains.phases == phases)
        firsts = np.arange(0, laws.shape[2], phases)
        summed[:, members, : len(firsts)] = np.add.reduceat(laws[:, members], firsts, axis=2)
    return summed


def pool(chains: Chains, samples: Iterable[Sample]) -> Pooled:
    """Merge two or more runs. Each is let go before the next is asked for."""
    paths: list[np.ndarray] = []
    for sample in samples:
        count, times, states = sample.marginals.shape
        if not paths:
            mean = np.zeros((times, count, states))
            mean_by_phase = mean if chains.phases is None else np.zeros(mean.shape)
            squares = np.zeros(mean.shape, np.float32)
        paths.append(sample.paths.transpose(2, 0, 1).astype(np.min_scalar_type(states - 1)))
        marginals = sample.marginals
        if chains.phases is not None:
            by_phase = marginals.swapaxes(0, 1)
            mean_by_phase += (by_phase - mean_by_phase) / len(paths)
            marginals = np.ascontiguousarray(by_state(chains, by_phase).swapaxes(0, 1))
        for low, high in slices(count, 20 * times * states):
            absorb(marginals, len(paths), mean, squares, low, high)
        del sample, marginals
    squares /= len(paths) * (len(paths) - 1)
    return Pooled(mean_by_phase, np.sqrt(squares, out=squares), np.concatenate(paths, axis=1))


class Disagreement:
    """Adds up, over rows, how much of each variable's variance lies between `count` runs."""

    def __init__(self, chains: Chains, count: int) -> None:
        self._chains = chains
        self._count = count
        self._between = np.zeros(len(chains.names))
        self._total = np.zeros(len(chains.names))

    def add(self, pooled: Pooled) -> None:
        """Take in some rows."""
        marginals = by_state(self._chains, pooled.marginals)
        error = pooled.error
        self._between += (self._count - 1) * np.einsum("tml,tml->m", error, error)
        # The extra hundredth discounts states so nearly certain that runs cannot differ by much.
        self._total += 1.01 * len(marginals) - np.einsum("tml,tml->m", marginals, marginals)

    def warn(self, on_the_whole: float, for_one: float) -> None:
        """Warn if that share passes one limit for all the variables, or another for any one.

        It is near 0 if every run has been everywhere, and 1 if each has stayed somewhere else.
        """
        if not self._between.any():
            return
        shares = self._between / self._total
        if self._between.sum() < on_the_whole * self._total.sum() and shares.max() < for_one:
            return
        worst = np.argsort(-shares, kind="stable")[:3]
        warn(
            "The runs of method 'gibbs' disagree, most of all about "
            f"{listing(self._chains.names[variable] for variable in worst)}, so the result may be "
            "far off, and by more than its `error` says. Raise `sweeps`. If that does not help, "
            "the data ties chains so tightly that none can change alone: use method='exact' or "
            "'auto'."
        )


def joint_of(chains: Chains, states: np.ndarray, variables: Sequence[int]) -> np.ndarray:
    """Return the frequencies (L_1, ..., L_k) of some variables among joint states (n, M)."""
    shape = chains.sizes[list(variables)].tolist()
    cells = np.ravel_multi_index(tuple(states[:, list(variables)].T), shape)
    return np.bincount(cells, minlength=math.prod(shape)).reshape(shape) / len(states)


class SampledBeliefs(Beliefs):
    """Laws from a sampler. Without `whole_paths`, each row's joint states are drawn on their own.

    The law of one variable is its marginal, and that of several is counted among the joint states.
    """

    def __init__(
        self,
        engine: Engine,
        wiring: Wiring,
        pooled: Pooled,
        initial: np.ndarray,
        log_likelihood: Callable[[], float],
        whole_paths: bool,
    ) -> None:
        self._engine = engine
        self._wiring = wiring
        self._error = pooled.error
        self._states = pooled.paths
        self._log_likelihood = log_likelihood
        self._whole_paths = whole_paths
        self.marginals = pooled.marginals
        self.initial = initial
        self.pruned = np.zeros(len(self.marginals))

    @property
    def error(self) -> np.ndarray:
        return self._error

    def log_likelihood(self) -> float:
        return self._log_likelihood()

    def joint(self, variables: Sequence[int]) -> np.ndarray:
        chains = self._engine.model.chains
        if len(variables) == 1:
            return self.marginals[:, variables[0], : chains.sizes[variables[0]]].copy()
        return np.array([joint_of(chains, states, variables) for states in self._states])

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        times, kept, chains = self._states.shape
        drawn = np.empty((count, times, chains), np.int64)
        for time, states in enumerate(self._states):
            if time == 0 or not self._whole_paths:
                # No sample comes twice until all have come once.
                chosen = np.resize(rng.permutation(kept), count)
            drawn[:, time] = states[chosen]
            report(1)
        return drawn

    def predictions(self, rows: Observations) -> SampledPredictions:
        return SampledPredictions(self._engine, rows, self._table_laws, self._draw_states)

    def _draw_states(self, time: int, count: int, rng: np.random.Generator) -> np.ndarray:
        return rng.choice(self._states[time], count).astype(np.intp)

    def _table_laws(self, span: slice) -> np.ndarray:
        wiring = self._wiring
        chains = self._engine.model.chains
        laws = np.zeros((len(self._states[span]), wiring.cell_starts[-1]))
        for states, law in zip(self._states[span], laws, strict=True):
            count_cells(chains.links, wiring, np.ascontiguousarray(states), law)
        laws /= self._states.shape[1]
        # A factor of one variable has that one's marginal, which is more precise than a count.
        alone = np.flatnonzero(np.diff(wiring.scope_starts) == 1)
        seen = wiring.slot_chain[wiring.scope_starts[alone]]
        sizes = chains.links.state_counts[seen]
        marginals = by_state(chains, self.marginals[span]).reshape(len(laws), -1)
        places = runs(seen * self.marginals.shape[2], sizes)
        laws[:, runs(wiring.cell_starts[alone], sizes)] = marginals[:, places]
        return laws


class SampledPredictions(BlockPredictions):
    """`Predictions` from functions that give the laws over the tables, and draw the states."""

    def __init__(
        self,
        engine: Engine,
        rows: Observations,
        table_laws: Callable[[slice], np.ndarray],
        draw_states: Callable[[int, int, np.random.Generator], np.ndarray],
    ) -> None:
        self._engine = engine
        self.rows = rows
        self._table_laws = table_laws
        self._draw_states = draw_states

    def draw_states(self, time: int, count: int, rng: np.random.Generator) -> np.ndarray:
        return self._draw_states(time, count, rng)

    def _laws(self, rows: Observations) -> Iterator[tuple[Observations, np.ndarray]]:
        for span in row_spans(self._engine, len(rows)):
            yield rows.rows(span), self._table_laws(span)
            report(span.stop - span.start)
