"""The two halves of `fit`: prepare the data, the gain and a start, and then iterate."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import networkx as nx
import numpy as np

from ..chains.chains import Chains
from ..data.observations import Observations
from ..graphs.model import read_model
from ..graphs.prepared import AnyModel, PreparedModel, graph_of
from ..graphs.views import in_order
from ..methods.engine import Engine
from ..methods.gibbs.engine import Gibbs
from ..methods.settings import Settings
from ..methods.snapshot import named_blocks
from .counting import Counting, can_count
from .design import Design, layouts_of
from .em import Iterate, Schedule, take_turns
from .executor import Executor, Scorer
from .gain_parts import Gained, warn_of_unused
from .levels import read_levels, with_levels
from .request import Options, Request, read_request
from .reviewing import calibrated, reviewed, without_dependence
from .rules import Rules, read_rules
from .sequences import Data, read_tables, with_inputs
from .starts import first_starts, random_start
from .stochastic import ascent_from


class Task(NamedTuple):
    """What a `FitResult` keeps of the call that made it.

    Attributes
    ----------
    design : the call, without the observed values.
    sequences, scorers : the rows as they were given, and what gives the log-likelihood of each.
    start : the chains that learning began from.
    gain_freedom : the effective number of parameters that the gain has learnt.
    counts : whether every state is known, so that an E-step only counts.
    is_prepared : whether the model was prepared, so that the user must not be handed its objects.
    """

    design: Design
    sequences: Sequence[Observations]
    scorers: list[Scorer]
    rules: Rules
    start: Chains
    gain_freedom: float
    counts: bool
    is_prepared: bool


@dataclass(frozen=True)
class Training:
    """A fit that is ready to iterate.

    Attributes
    ----------
    starts : the guesses, best first, which already have the learnt gain.
    sequences : the rows that EM sees: with their gains, and without dropouts or gross outliers.
    learns_dependence : whether the fit ends by learning how its errors move together.
    """

    task: Task
    options: Options
    executor: Executor
    schedule: Schedule
    starts: Sequence[Engine]
    sequences: Sequence[Observations]
    learns_dependence: bool

    def iterate(self, rng: np.random.Generator) -> Iterator[Iterate]:
        """Run EM from every start, and yield the parameters after each iteration."""
        ascents = (
            ascent_from(Iterate(restart, start), self.schedule, self.executor, self.sequences)
            for restart, start in enumerate(self._starts(rng))
        )
        for iterate in take_turns(ascents, self.executor.capacity):
            yield iterate if iterate.stop_reason == "running" else self._finished(iterate)

    def review(self, engine: Engine) -> Engine:
        """Check the best run's predictions, and return it with the dependence of their errors."""
        if self.task.counts and not self.learns_dependence:
            # The check alone would run the method, and take far longer than the fit.
            return engine
        return reviewed(engine, self.task.sequences, self.sequences, self.learns_dependence)

    def _finished(self, iterate: Iterate) -> Iterate:
        """Return the last iterate of a start, ready to be compared with the others and used."""
        engine = iterate.engine
        if isinstance(engine, Gibbs) and not self.task.counts and self.options.restarts > 1:
            scores = [partial(engine.log_likelihood, rows) for rows in self.sequences]
            iterate = iterate._replace(estimate=sum(self.executor.run(scores)()))
        if self.options.memory:
            iterate = iterate._replace(engine=calibrated(engine, self.sequences))
        return iterate

    def _starts(self, rng: np.random.Generator) -> Iterator[Engine]:
        yield self.starts[0]
        for restart in range(1, self.options.restarts):
            guess = self.starts[restart % len(self.starts)]
            yield random_start(guess, self.task.rules, rng)


def prepare_training(
    G: AnyModel,
    engine: Engine,
    settings: Settings,
    options: Options,
    data: Data,
    executor: Executor,
) -> Training:
    """Do all that comes before EM. `engine` is that of `G` with `settings`."""
    graph = graph_of(G)
    tables = read_tables(engine, data.y, executor.read)
    levels = read_levels(graph, tables, data.covariates)
    expanded = with_levels(graph, levels)
    if expanded is not graph:
        graph = expanded
        engine = _remade(engine, graph, settings)
    rules = read_rules(graph, engine.model, options.prior)
    engine, request = read_request(graph, engine, options, data, levels)
    had_dependence = engine.gains.parameters._dependence is not None
    engine = without_dependence(engine)

    sequences = with_inputs(engine, tables, data)
    engine = engine.for_rows(sequences, smoothed=True)
    if counts := can_count(engine, sequences):
        executor = Counting()
    executor.check(engine, sequences)

    # The gain is learnt once, and stays as it is during EM.
    engine, training_rows, gain_freedom = _gained(engine, sequences, request, rules, executor)
    warn_of_unused(engine, sequences, request)
    # Forecasts were measured from the first guess, and a higher likelihood need not improve them.
    forecasts = request.predictive or engine.gains.memory is not None
    forecasts = forecasts or any(season is not None for season in engine.emissions.seasons())
    starts = first_starts(engine, training_rows, rules, executor, not (forecasts or counts))
    start = starts[0]
    chains = start.model.chains

    if settings.partition is not None:
        # Blocks may have come as an iterator, which is now spent.
        settings = settings._replace(partition=named_blocks(chains.names, start.structure.blocks))
    design = Design(
        graph=in_order(graph).copy(),
        settings=settings._asdict() | options._replace(holidays=request.holidays)._asdict(),
        layouts=layouts_of(tables, sequences, data.covariates, engine.gains.coefficient_names),
    )
    scorers = [executor.scorer(rows) for rows in sequences]
    is_prepared = isinstance(G, PreparedModel)
    task = Task(design, sequences, scorers, rules, chains, gain_freedom, counts, is_prepared)

    observed = sum(int((~np.isnan(rows.values)).sum()) for rows in sequences)
    tolerance = options.tol * max(observed, 1)
    schedule = Schedule(
        rules, options.max_iter, tolerance, chains, observed > 0, request.predictive
    )
    learns_dependence = request.predictive or had_dependence or start.gains.memory is not None
    return Training(task, options, executor, schedule, starts, training_rows, learns_dependence)


def _remade(engine: Engine, graph: nx.Graph, settings: Settings) -> Engine:
    """Return the engine of a graph that differs from an engine's only in its coefficients."""
    if settings.partition is not None:
        # Blocks may have come as an iterator, which is now spent.
        blocks = named_blocks(engine.model.chains.names, engine.structure.blocks)
        settings = settings._replace(partition=blocks)
    return settings.engine(read_model(graph, start=True))


def _gained(
    engine: Engine,
    sequences: Sequence[Observations],
    request: Request,
    rules: Rules,
    executor: Executor,
) -> Gained:
    """Learn the parts of the gain that were asked for, or else apply the gain that there is."""
    if request.learns:
        return executor.learn_gain(engine, sequences, request, rules.factors)
    return Gained(engine, [executor.with_gains(engine, rows) for rows in sequences], 0.0)


def learnt_graph(graph: nx.Graph, engine: Engine) -> nx.Graph:
    """Return a copy of a graph, with the parameters of an engine."""
    graph = graph.copy()
    model = engine.model
    chains = model.chains
    for number, name in enumerate(chains.names):
        graph.nodes[name]["transition"] = chains.declared(number)
        graph.nodes[name]["initial"] = chains.declared_initial(number)
    for name, emission in zip(model.factors, engine.emissions.each(), strict=True):
        graph.nodes[name]["emission"] = emission
    if model.gain is not None:
        graph.graph["gain"] = model.gain
    return graph
