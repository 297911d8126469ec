"""The parametric bootstrap: simulate from a fitted model, and fit again."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from ..data.observations import names_index
from ..errors import FGFilterError, ModelError, warn
from ..graphs.model import read_model
from ..methods.known_states import with_states
from ..methods.settings import Settings
from ..runtime.limits import require_memory
from ..runtime.progress import progress_bar
from ..runtime.randomness import generator
from .design import Design, Layout, with_gaps
from .estimates import Catalogue, Estimates, read_estimates
from .executor import InProcess
from .matching import Matcher
from .request import Options
from .sequences import Data
from .training import learnt_graph, prepare_training

Runner = Callable[[Callable[[int], Any], Sequence[int], Callable[[int, Any], object]], None]
"""Calls a function on each seed, and gives each one's position and result to another function."""


class _Sample(NamedTuple):
    """One simulated sequence: its true states, and what a fit may see of it."""

    states: pd.DataFrame
    data: Data


class _Learnt(NamedTuple):
    """The best run of a fit to simulated sequences, before its states are relabelled."""

    graph: nx.Graph
    estimates: Estimates
    converged: bool


class _Refit(NamedTuple):
    """The numbers of one refit, in the order of the catalogue."""

    values: np.ndarray
    converged: bool


@dataclass(frozen=True)
class _Replicate:
    """Turns a seed into a refit, or into the message of the error that stopped it."""

    fitted: nx.Graph
    settings: Settings
    options: Options
    design: Design
    catalogue: Catalogue
    matcher: Matcher
    simulate: Callable[..., Any]

    def __call__(self, seed: int) -> _Refit | str:
        with warnings.catch_warnings():
            # The first fit has warned of whatever is odd about the model and the rows.
            warnings.simplefilter("ignore", UserWarning)
            try:
                return self._refit(generator(seed))
            except FGFilterError as error:
                return str(error)

    def _refit(self, rng: np.random.Generator) -> _Refit:
        samples = [self._sample(layout, rng) for layout in self.design["layouts"]]
        learnt = self._learn(self.design["graph"], samples, self.options, rng)
        orders, complete = self._match(learnt.graph, samples)
        if not complete:
            # A fit that starts from the parameters behind the data keeps their labels.
            learnt = self._learn(self.fitted, samples, self.options._replace(restarts=1), rng)
            orders, _ = self._match(learnt.graph, samples)
        estimates = self.matcher.relabelled(learnt.estimates, orders)
        return _Refit(self.catalogue.vector(estimates), learnt.converged)

    def _sample(self, layout: Layout, rng: np.random.Generator) -> _Sample:
        """Simulate a sequence with the labels, inputs and gaps of one that was fitted."""
        index = layout["index"]
        covariates = layout["covariates"]
        exposure: Any = layout["exposure"]
        if exposure is not None and exposure.shape[1] > 1:
            exposure = pd.DataFrame(exposure, index, names_index(self.catalogue.model.factors))
        elif exposure is not None:
            exposure = pd.Series(exposure[:, 0], index)
        states, y = self.simulate(
            self.fitted,
            len(index),
            rng,
            index=index,
            covariates=covariates,
            exposure=exposure,
            progress=False,
        )
        known_states = None
        if (known := layout["known"]) is not None:
            known_states = states[known.columns].where(known.to_numpy())
        return _Sample(states, Data(with_gaps(layout, y), covariates, exposure, known_states))

    def _learn(
        self, graph: nx.Graph, samples: list[_Sample], options: Options, rng: np.random.Generator
    ) -> _Learnt:
        """Fit a graph to the samples. There is no review, which would change no estimate."""
        fields = zip(*(sample.data for sample in samples), strict=True)
        data = Data(*(None if tables[0] is None else list(tables) for tables in fields))
        engine = self.settings.engine(read_model(graph, start=True))
        training = prepare_training(graph, engine, self.settings, options, data, InProcess())
        runs = {iterate.restart: iterate for iterate in training.iterate(rng)}
        best = max(runs.values(), key=lambda run: run.merit)
        graph = learnt_graph(training.task.design["graph"], best.engine)
        return _Learnt(graph, read_estimates(graph, best.engine), best.stop_reason == "converged")

    def _match(self, graph: nx.Graph, samples: list[_Sample]) -> tuple[dict[int, np.ndarray], bool]:
        """Match the states of a refit with the simulated ones, as `Matcher.orders` describes."""
        if not self.matcher.needed:
            return {}, True
        chains = self.catalogue.model.chains
        engine = self.settings.engine(read_model(graph))
        marginals = []
        for y, covariates, exposure, known in (sample.data for sample in samples):
            for rows in with_states(chains, engine.subjects(y, covariates, exposure), known):
                marginals.append(engine.infer(rows, smoothed=True).marginals)
        states = np.concatenate([sample.states.to_numpy(object) for sample in samples])
        positions = np.empty(states.shape, np.intp)
        for number, grid in enumerate(chains.grids):
            columns = chains.grid_of == number
            places = {state: at for at, state in enumerate(grid.tolist())}
            positions[:, columns] = np.frompyfunc(places.__getitem__, 1, 1)(states[:, columns])
        return self.matcher.orders(positions, np.concatenate(marginals))


def one_by_one(
    replicate: Callable[[int], Any], seeds: Sequence[int], record: Callable[[int, Any], object]
) -> None:
    """Run the replicates in this process. This is a `Runner`."""
    for number, seed in enumerate(seeds):
        record(number, replicate(seed))


def draw_refits(
    fitted: nx.Graph,
    design: Design,
    catalogue: Catalogue,
    count: int,
    rng: np.random.Generator,
    progress: bool | None,
    simulate: Callable[..., Any],
    run: Runner,
) -> np.ndarray:
    """Return the numbers (n, P) of `count` refits, or of fewer after failures or Ctrl-C.

    `simulate` is the public function of that name, which lies above this layer.
    """
    size = len(catalogue.vector(catalogue.estimates))
    require_memory(4 * count * size, f"{count:,} refits", "Ask for fewer.")
    seeds = rng.integers(2**63, size=count).tolist()
    # Older pickles have no seed.
    given: dict[str, Any] = {"seed": None, **design["settings"]}
    settings = Settings(*(given[name] for name in Settings._fields))
    options = Options(*(design["settings"][name] for name in Options._fields))
    matcher = Matcher(catalogue, read_model(design["graph"], start=True))
    replicate = _Replicate(fitted, settings, options, design, catalogue, matcher, simulate)
    outcomes: dict[int, _Refit | str] = {}
    try:
        with progress_bar(progress, "bootstrap", count, "fit") as advance:

            def record(number: int, outcome: _Refit | str) -> None:
                outcomes[number] = outcome
                advance(1)

            run(replicate, seeds, record)
    except KeyboardInterrupt:
        if sum(isinstance(outcome, _Refit) for outcome in outcomes.values()) < 2:
            raise
        warn(f"The bootstrap was interrupted, and uses {len(outcomes)} of {count} refits.")
    return _draws([outcomes[number] for number in sorted(outcomes)])


def _draws(outcomes: list[_Refit | str]) -> np.ndarray:
    """Stack the refits, and warn of those that failed or were cut short."""
    refits = [outcome for outcome in outcomes if isinstance(outcome, _Refit)]
    if errors := [outcome for outcome in outcomes if isinstance(outcome, str)]:
        failed = f"{len(errors)} of the bootstrap's {len(outcomes)} refits failed"
        if len(refits) < 2:
            raise ModelError(f"{failed}. The first said: {errors[0]}")
        warn(f"{failed}, and are left out. The first said: {errors[0]}")
    unfinished = sum(not refit.converged for refit in refits)
    if 10 * unfinished > len(refits):
        warn(
            f"{unfinished} of the bootstrap's {len(refits)} refits reached max_iter, so the "
            "intervals may be too narrow. Fit again with a larger max_iter."
        )
    return np.array([refit.values for refit in refits])
