"""What every public function does before it runs a model, written once.

`begin` reads the graph, checks the settings, makes the engine and requires its parameters. The
`Call` that it returns reads the rows. A rule for all calls, such as what may stand in place of a
graph or which method is the default, belongs in `begin`.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import networkx as nx

from ..data.observations import Observations
from ..data.timeline import time_ordered
from ..graphs.model import read_model
from ..methods.beliefs import Beliefs
from ..methods.engine import Engine
from ..methods.known_states import with_states
from ..methods.settings import Settings
from ..runtime.progress import Advance, progress_bar
from .clients import cluster_of

if TYPE_CHECKING:
    from ..distributed.cluster import Cluster


def begin(
    name: str,
    G: nx.Graph,
    settings: Settings,
    progress: bool | None = None,
    client: Any = None,
    shards: int | None = None,
    *,
    needs_parameters: bool = True,
    planned: bool = True,
    warns: bool = True,
) -> Call:
    """Make the engine for a call of the public function `name`, or say what is wrong.

    Parameters
    ----------
    needs_parameters : False for a function that learns the parameters, or does without them.
    planned : False for a function that never runs the method on the whole model. Planning can be
        slow or pass the budget, so its engine has only the radius, the partition and the workers.
    warns : False where the user did not choose the method, so need not hear that it suits badly.
    """
    model = read_model(G, start=not needs_parameters)
    settings = settings.suited_to(model)
    in_use = settings
    if client is not None and settings.workers is None:
        # Dask fills the cores with tasks, so each task takes one thread.
        in_use = settings._replace(workers=1)
    if planned:
        engine = in_use.engine(model, caller=name if warns else None)
    else:
        engine = in_use.unplanned_engine(model, caller=name)
    if needs_parameters:
        engine.emissions.require_parameters()
    return Call(name, G, settings, engine, progress, cluster_of(client, shards), shards)


@dataclass(frozen=True)
class Call:
    """One call of a public function: its checked arguments, and where its work is done.

    Dask is optional, so the code for a cluster is imported only where there is one.
    """

    name: str
    graph: nx.Graph
    settings: Settings
    engine: Engine
    progress: bool | None
    cluster: Cluster | None
    shards: int | None

    def sequences(
        self, y: Any, covariates: Any, exposure: Any, states: Any = None, *, lazy: bool = False
    ) -> list[Observations]:
        """Return each subject's rows: checked, in order, and with their gains and known states.

        With `lazy`, a Dask array stays on the cluster.
        """
        if lazy and self.cluster is not None:
            from ..distributed.windows import observe

            subjects = observe(self.engine, y, covariates, exposure)
        else:
            subjects = self.engine.subjects(y, covariates, exposure)
        return with_states(self.engine.model.chains, subjects, states)

    def sequences_without_gains(self, y: Any, covariates: Any, exposure: Any) -> list[Observations]:
        """Return each subject's rows with their inputs, for work that runs the memory itself."""
        subjects = time_ordered(self.engine.read(y))
        return [self.engine.gains.with_inputs(rows, covariates, exposure) for rows in subjects]

    def for_marginals(self, subjects: Sequence[Observations], *, smoothed: bool) -> Call:
        """Do as `for_rows` does, where the method may be chosen by trying some on the rows."""
        return replace(self, engine=self.engine.for_marginals(subjects, smoothed))

    def for_rows(self, subjects: Sequence[Observations], *, smoothed: bool) -> Call:
        """Return the call with the engine that its method chooses, now that the rows are known."""
        return replace(self, engine=self.engine.for_rows(subjects, smoothed))

    def bar(self, total: int | None, unit: str) -> AbstractContextManager[Advance]:
        """Return a progress bar under the function's name."""
        return progress_bar(self.progress, self.name, total, unit)

    def pass_bar(
        self, subjects: Sequence[Observations], *, smoothed: bool
    ) -> AbstractContextManager[Advance]:
        """Return a progress bar for filtering or smoothing some sequences."""
        return self.bar(*self.engine.progress(sum(map(len, subjects)), smoothed))

    def beliefs(self, subjects: Sequence[Observations], *, smoothed: bool) -> list[Beliefs]:
        """Filter or smooth each subject's sequence, here or on the cluster."""
        engine = self.engine
        with self.pass_bar(subjects, smoothed=smoothed) as advance:
            if self.cluster is None:
                return [engine.infer(rows, smoothed, advance) for rows in subjects]
            from ..distributed.lazy_beliefs import infer

            return [
                infer(self.cluster, engine, rows, smoothed, self.shards, advance)
                for rows in subjects
            ]

    def working(self) -> AbstractContextManager[None]:
        """Return a context that leaves no task on the cluster if it fails or is interrupted."""
        if self.cluster is None:
            return nullcontext()
        return self.cluster.working()
