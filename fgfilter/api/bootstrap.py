"""The parametric bootstrap: simulate from a fitted model, and fit again."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from ..data.observations import names_index
from ..errors import FGFilterError, ModelError, warn
from ..graphs.model import read_model
from ..learning.design import Design, Layout, with_gaps
from ..learning.estimates import Catalogue
from ..learning.matching import Matcher
from ..runtime.limits import require_memory
from ..runtime.progress import progress_bar
from ..runtime.randomness import Seed, generator
from .clients import cluster_of
from .fit_result import FitResult
from .fitting import fit
from .simulating import simulate
from .smoothing import smooth

_OF_SMOOTH = ("radius", "partition", "method", "budget", "workers", "sweeps", "width")


class _Sample(NamedTuple):
    """One simulated sequence: its states, and its data by the keywords of `fit` and `smooth`."""

    states: pd.DataFrame
    data: dict[str, Any]


class _Refit(NamedTuple):
    """The numbers of one refit, in the order of the catalogue."""

    values: np.ndarray
    converged: bool


@dataclass(frozen=True)
class _Replicate:
    """Turns a seed into a refit, or into the message of the error that stopped it."""

    fitted: nx.Graph
    design: Design
    catalogue: Catalogue
    matcher: Matcher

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
        result = self._learn(self.design["graph"], samples, seed=rng)
        orders, complete = self._match(result, samples)
        if not complete:
            # A fit that starts from the parameters behind the data keeps their labels.
            result = self._learn(self.fitted, samples, restarts=1)
            orders, _ = self._match(result, samples)
        values = self.catalogue.vector(self.matcher.relabelled(result._estimates(), orders))
        return _Refit(values, result.stop_reason == "converged")

    def _sample(self, layout: Layout, rng: np.random.Generator) -> _Sample:
        index = layout["index"]
        inputs: dict[str, Any] = {}
        if layout["covariates"] is not None:
            inputs["covariates"] = layout["covariates"]
        if (exposure := layout["exposure"]) is not None:
            inputs["exposure"] = (
                pd.DataFrame(exposure, index, names_index(self.catalogue.model.factors))
                if exposure.shape[1] > 1
                else pd.Series(exposure[:, 0], index)
            )
        states, y = simulate(self.fitted, len(index), rng, index=index, progress=False, **inputs)
        if (known := layout["known"]) is not None:
            inputs["states"] = states[known.columns].where(known.to_numpy())
        return _Sample(states, {"y": with_gaps(layout, y), **inputs})

    def _learn(self, graph: nx.Graph, samples: list[_Sample], **changes: Any) -> FitResult:
        data: dict[str, Any] = {
            name: [sample.data[name] for sample in samples] for name in samples[0].data
        }
        result = fit(graph, **data, **self.design["settings"] | changes, progress=False)
        if result.stop_reason == "interrupted":
            raise KeyboardInterrupt
        return result

    def _match(
        self, result: FitResult, samples: list[_Sample]
    ) -> tuple[dict[int, np.ndarray], bool]:
        if not self.matcher.needed:
            return {}, True
        settings = {name: self.design["settings"][name] for name in _OF_SMOOTH}
        marginals = [
            smooth(result.model, **sample.data, **settings, progress=False).marginals
            for sample in samples
        ]
        variables = self.catalogue.model.variables
        states = np.concatenate([sample.states.to_numpy(object) for sample in samples])
        positions = np.empty(states.shape, np.intp)
        for number, grid in enumerate(variables.grids):
            own = variables.grid_of == number
            places = {state: at for at, state in enumerate(grid.tolist())}
            positions[:, own] = np.frompyfunc(places.__getitem__, 1, 1)(states[:, own])
        return self.matcher.orders(positions, np.concatenate(marginals))


def bootstrap(
    fitted: nx.Graph,
    design: Design,
    catalogue: Catalogue,
    count: int,
    seed: Seed,
    progress: bool | None,
    client: Any,
) -> np.ndarray:
    """Return the numbers (n, P) of `count` refits, or of fewer after failures or Ctrl-C."""
    rng, cluster = generator(seed), cluster_of(client, None)
    size = len(catalogue.vector(catalogue.estimates))
    require_memory(4 * count * size, f"{count:,} refits", "Ask for fewer.")
    seeds = rng.integers(2**63, size=count).tolist()
    if cluster is not None:
        design = design.copy()
        design["settings"] = design["settings"] | {"workers": design["settings"]["workers"] or 1}
    matcher = Matcher(catalogue, read_model(design["graph"], start=True))
    replicate = _Replicate(fitted, design, catalogue, matcher)
    outcomes: dict[int, _Refit | str] = {}
    try:
        with progress_bar(progress, "bootstrap", count, "fit") as advance:

            def record(number: int, outcome: _Refit | str) -> None:
                outcomes[number] = outcome
                advance(1)

            if cluster is None:
                for number, own in enumerate(seeds):
                    record(number, replicate(own))
            else:
                from ..distributed.replicates import run_replicates

                run_replicates(cluster, replicate, seeds, record)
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
    if 10 * (unfinished := sum(not refit.converged for refit in refits)) > len(refits):
        warn(
            f"{unfinished} of the bootstrap's {len(refits)} refits reached max_iter, so the "
            "intervals may be too narrow. Fit again with a larger max_iter."
        )
    return np.array([refit.values for refit in refits])
