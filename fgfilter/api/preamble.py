"""What every public function does before it runs a model, written once.

`begin` reads the graph, checks the settings, makes the engine and requires its parameters. A
prepared model keeps the engine for its next such call. The `Call` that `begin` returns reads the
rows. A rule for all calls, such as which method is the default, belongs in `begin`.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from ..data.observations import Observations
from ..data.timeline import time_ordered
from ..graphs.model import Model
from ..graphs.prepared import AnyModel, PreparedModel, model_of
from ..methods.beliefs import Beliefs
from ..methods.engine import Engine, keep_plans
from ..methods.known_states import with_states
from ..methods.settings import Settings
from ..runtime.notice import follow_progress
from ..runtime.progress import Advance, progress_bar
from .clients import cluster_of

if TYPE_CHECKING:
    from ..distributed.cluster import Cluster


def begin(
    name: str,
    G: AnyModel,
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
    follow_progress(progress)
    model = model_of(G, start=not needs_parameters)
    settings = settings.suited_to(model)
    in_use = settings
    if client is not None and settings.workers is None:
        # Dask fills the cores with tasks, so each task takes one thread.
        in_use = settings._replace(workers=1)
    demands = _Demands(name, planned, warns, needs_parameters)
    if isinstance(G, PreparedModel):
        if not planned:
            in_use = in_use._replace(seed=None)  # Such an engine draws nothing.
        engine = _kept_engine(G, in_use.as_values(model), demands)
    else:
        engine = _new_engine(model, in_use, demands)
    return Call(name, G, settings, engine, progress, cluster_of(client, shards), shards)


class _Demands(NamedTuple):
    """What a public function asks of its engine: the arguments of `begin` of the same names."""

    name: str
    planned: bool
    warns: bool
    needs_parameters: bool


def _new_engine(model: Model, settings: Settings, demands: _Demands) -> Engine:
    if demands.planned:
        engine = settings.engine(model, caller=demands.name if demands.warns else None)
    else:
        engine = settings.unplanned_engine(model, caller=demands.name)
    if demands.needs_parameters:
        engine.emissions.require_parameters()
    return engine


def _kept_engine(prepared: PreparedModel, settings: Settings, demands: _Demands) -> Engine:
    """Return the engine that a prepared model has for such a call, made at the first of them."""
    make = partial(_new_engine, prepared._model, settings, demands)
    # True equals 1, but is refused as a radius.
    key: tuple[Any, ...] = demands, settings, tuple(map(type, settings))
    try:
        hash(key)
    except TypeError:
        return make()  # No valid setting lacks a hash, and this says which is wrong.
    engine = prepared._keep(key, make)
    engine.forget_warnings()
    return engine


@dataclass(frozen=True)
class Call:
    """One call of a public function: its checked arguments, and where its work is done.

    Dask is optional, so the code for a cluster is imported only where there is one.
    """

    name: str
    graph: AnyModel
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
        return self._with(self.engine.for_marginals(subjects, smoothed))

    def for_rows(self, subjects: Sequence[Observations], *, smoothed: bool) -> Call:
        """Return the call with the engine that its method chooses, now that the rows are known."""
        return self._with(self.engine.for_rows(subjects, smoothed))

    def _with(self, engine: Engine) -> Call:
        if engine is self.engine:
            return self
        keep_plans(self.graph, engine)
        return replace(self, engine=engine)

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
