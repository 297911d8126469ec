"""Run settings on a submodel, over some windows of its rows."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data.observations import Observations
from ..graphs.model import Model
from ..graphs.overlapping import Blocks
from ..methods.catalogue import BUDGET, make_engine
from ..methods.composite import Composite
from ..methods.engine import Engine
from ..methods.parts import Part
from ..methods.trial import runs_agree
from ..runtime.progress import silent
from ..runtime.randomness import Seed
from .sampling import Window, started_at


class Settings(NamedTuple):
    """The arguments of `smooth` that decide its answer, with blocks of numbered variables.

    `most_cells` limits the joint states of the blocks that "auto" grows.
    """

    method: str
    radius: int = 1
    blocks: Blocks = ()
    budget: float = BUDGET
    sweeps: int | None = None
    width: int | None = None
    seed: Seed = None
    most_cells: float = math.inf

    def engine(self, model: Model, workers: int) -> Engine:
        """Plan a model with these settings."""
        partition = [[model.chains.names[v] for v in block] for block in self.blocks]
        return make_engine(
            model,
            self.radius,
            partition,
            self.method,
            self.budget,
            workers,
            self.sweeps,
            width=self.width,
            seed=self.seed,
            most_cells=self.most_cells,
        )


class Smoothed(NamedTuple):
    """The marginals (T, M, L) of the scored rows, and the time that they took.

    Attributes
    ----------
    pruned : (T,) the share of each row's weight that a beam dropped.
    noise : (M,) the Monte Carlo error of a sampler, summed over each variable's states.
    stuck : whether its runs disagree.
    """

    marginals: np.ndarray
    pruned: np.ndarray
    noise: np.ndarray
    stuck: bool
    seconds: float


def smooth_windows(engine: Engine, rows: Observations, windows: Sequence[Window]) -> Smoothed:
    """Smooth each window on its own."""
    # The first call plans and compiles the passes, which would swamp the time of a small sample.
    engine.infer(rows.rows(slice(0, 2)), True, silent)
    marginals = []
    pruned = []
    noise = []
    stuck = False
    start = time.perf_counter()
    for window in windows:
        chains = started_at(engine.model.chains, window.rows.start)
        started = replace(engine, model=replace(engine.model, chains=chains))
        beliefs = started.infer(rows.rows(window.rows), True, silent)
        marginals.append(beliefs.marginals[window.scored])
        pruned.append(beliefs.pruned[window.scored])
        noise.append(beliefs.error[window.scored].sum(axis=2))
        stuck = stuck or not runs_agree(beliefs)
        # Exact beliefs are large, so one window's are freed before the next one's are made.
        del beliefs
    seconds = time.perf_counter() - start
    mean_noise = np.concatenate(noise).mean(axis=0)
    return Smoothed(np.concatenate(marginals), np.concatenate(pruned), mean_noise, stuck, seconds)


def parts_of(engine: Engine) -> tuple[Part, ...]:
    """Return the parts that "auto" or "beam" chose. Other methods have none."""
    return engine.parts if isinstance(engine, Composite) else ()


def beam_width(engine: Engine) -> int:
    """Return the width of the widest beam that is used, or 0 if none is."""
    return max((part.width or 0 for part in parts_of(engine)), default=0)


def blocks_within(blocks: Blocks, variables: np.ndarray) -> Blocks:
    """Return what remains of some blocks among these variables, numbered by their places there."""
    place = {variable: at for at, variable in enumerate(variables.tolist())}
    kept = (tuple([place[v] for v in block if v in place]) for block in blocks)
    return tuple(sorted(filter(None, kept)))
