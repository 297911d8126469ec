"""The public function that learns."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from datetime import timedelta
from numbers import Real
from typing import Any

import networkx as nx
import numpy as np

from ..data.containers import each_as_pandas
from ..data.observations import Observations, refuse_simulation
from ..data.timeline import time_ordered
from ..emissions.compiled_batch import CompiledBatch
from ..errors import ModelError, ObservationError, listing, warn, whole_number
from ..graphs.model import read_model
from ..graphs.views import in_order
from ..learning.design import Design, layouts_of
from ..learning.em import Schedule
from ..learning.executor import Executor, InProcess
from ..learning.gain_parts import is_predictive, warn_of_unused
from ..learning.request import read_request, with_inputs
from ..learning.rules import read_rules
from ..learning.starts import first_start, random_start
from ..methods.catalogue import BUDGET, Partition, make_engine
from ..methods.engine import Engine
from ..methods.snapshot import named_blocks
from ..runtime.progress import progress_bar
from ..runtime.randomness import Seed, generator
from .clients import cluster_of, threads
from .fit_result import FitResult, Task
from .reviewing import calibrated, reviewed, without_dependence


def fit(
    G: nx.Graph,
    y: Any,
    radius: int = 1,
    partition: Partition = None,
    *,
    method: str = "refined",
    budget: float = BUDGET,
    workers: int | None = None,
    progress: bool | None = None,
    sweeps: int | None = None,
    max_iter: int = 100,
    tol: float = 1e-6,
    prior: float = 1.0,
    restarts: int = 1,
    seed: Seed = None,
    season: int | str | timedelta | None = None,
    callback: Callable[[FitResult], object] | None = None,
    client: Any = None,
    shards: int | None = None,
    holidays: Any = None,
    memory: bool | None = None,
    covariates: Any = None,
    exposure: Any = None,
    width: int | None = None,
    states: Any = None,
) -> FitResult:
    """Learn transitions, initial laws and emissions by expectation-maximisation.

    Learning starts from the parameters on the graph. An absent transition starts sticky, and an
    emission's parameter that is None starts from the data. After Ctrl-C, the last complete iterate
    is returned, with a warning and the `stop_reason` "interrupted".

    Parameters
    ----------
    G : networkx.Graph
        The model to start from, which is left unchanged. Nodes with the same `tie` attribute share
        what is learnt, and a node's `fixed` is True or names the parameters to keep.
    y : DataFrame, dict, array or a list of them
        The observations: a column per factor, matched by name, or an array (T, F) in the graph's
        order of factors. NaN, None and pd.NA are missing. Rows that have times are put in order.
        With an index of (subject, time), each subject is a sequence of its own. So is each item of
        a list, and they may differ in length.
    radius : int, default 1
        Each block is corrected with the factors within graph distance `2 * radius + 1`.
    partition : iterable of iterables of variables, optional
        Blocks of variables whose joint law is kept. A variable in no block is a block of its own.
    method : str, default "refined"
        The smoother of the E-step. "auto" takes the most accurate method that is affordable, for
        each connected component. "graph" is the Graph Smoother, and "refined" repeats it for better
        accuracy. "exact" costs exponentially in the number of chains, "beam" keeps the likeliest
        joint states, and "structured" and "mean_field" are variational.
    budget : float, default 1e9
        The most multiply-adds per row that the plan may cost.
    workers : int, optional
        The most threads to use, by default one per core, or one for each task on a cluster. The
        result does not depend on it.
    progress : bool, optional
        Whether to show a bar. By default, long work shows one in a terminal or a notebook.
    sweeps : int, optional
        How many sweeps refinement makes, by default 3. A variational method by default goes on
        while its bound rises. "graph", "exact" and "beam" take none.
    max_iter : int, default 100
        The most iterations of each start. An iteration is one E-step and one M-step.
    tol : float, default 1e-6
        Stop when the log-likelihood per observed value has changed by less than this, twice
        running. With `season="auto"`, `memory`, `holidays` or covariates of the means, EM has
        momentum, and also stops at changes below 200 times this that are not growing, with the
        `stop_reason` "plateau". 0 runs every iteration.
    prior : float, default 1.0
        Pseudo-counts for each row of a transition matrix and each initial law, spread as the
        starting row is. 0 is maximum likelihood.
    restarts : int, default 1
        The number of starts. The first is the graph's, and the others are random. The one that ends
        with the highest log-likelihood is returned, with all of them in its `runs`.
    seed : int or numpy.random.Generator, optional
        Fixes the random starts.
    season : "auto", int, str or timedelta, optional
        Multiply each factor's mean by a periodic profile, a `Season`, so that the hidden states
        mean busier or quieter than usual. "auto" finds the daily and weekly cycles, if there are
        any, and shares a profile between days that are alike. Otherwise give a number of rows, or
        with a DatetimeIndex a clock period such as "1D" or "7D". It needs two days, or two periods,
        of data.
    callback : callable, optional
        Called after each iteration with the `FitResult` so far.
    client : dask.distributed.Client, optional
        Run on this client's cluster, with the same answer. Restarts and sequences run side by side,
        and `y` may be a Dask array (T, F).
    shards : int, optional
        How many pieces to cut the model into on a cluster, by default one for each free thread.
    holidays : str, holidays.HolidayBase or iterable of dates, optional
        A country code such as "CN" or "GB-ENG", a calendar of the holidays package, or dates. A
        weekly season treats them as the country's day of rest, and learns how they differ from it.
        The model keeps them, so a list should hold those that you will forecast as well.
    memory : bool, optional
        Whether the mean also follows earlier observations: the level, the same time on earlier
        days and in earlier years, and the factors nearby. By default a model keeps the memory that
        it has.
    covariates : DataFrame or dict, optional
        A column of numbers for each thing that may move the means, such as rain. Their effects are
        learnt, as `FitResult.coefficients`. A column that a `Logit` names drives only its
        transitions. Rows are matched to those of `y` by label or, where either is merely numbered,
        by position.
    exposure : DataFrame, Series or array, optional
        A known multiplier of each factor's mean in each row. A factor with no column has 1, and a
        Series serves every factor. The rates that are learnt are then for each unit of exposure.
    width : int, optional
        How many joint states a beam keeps, by default 1,000. Only for "beam" and "auto".
    states : DataFrame or dict, optional
        States that are known: a column of state values for each of some variables, with NaN or None
        where one is unknown. Rows are matched as those of `covariates` are, and an absent row is
        unknown. They count as data, in the log-likelihood too. With every state known, learning is
        counting.

    Returns
    -------
    FitResult
        Its `model` is a new graph with the learnt parameters, and its `summary` gives them as
        tables, with standard errors on request.

    Raises
    ------
    ModelError
        If the model is not valid, or a setting does not suit it.
    ObservationError
        If the data do not match the model, or have probability zero under it.
    TooExpensiveError
        If the plan passes `budget`, or the result would not fit in memory.

    Warns
    -----
    UserWarning
        If the fit is interrupted, every value is missing, a parameter such as a variance collapses
        and is held at a floor, or a factor's predictions do not add up to about its values.

    See Also
    --------
    fgfilter.FitResult : The learnt model, its scores and its history.
    fgfilter.evaluate : Score the learnt model on later rows.
    fgfilter.save : Write the learnt model to a file.
    fgfilter.plot.history : Draw the log-likelihood at each iteration.

    Notes
    -----
    For several sequences, `covariates`, `exposure` and `states` are each a list with a table for
    every sequence, or one table that covers all their labels.

    "refined" learns from each factor's joint posterior. `method="graph"` with `prior=0` is the EM
    of [1]_, whose estimates are biased. With an approximate E-step, the log-likelihood need not
    rise at every iteration.

    References
    ----------
    .. [1] L. Rimella and N. Whiteley, "Exploiting locality in high-dimensional factorial hidden
       Markov models", Journal of Machine Learning Research 23, 2022.

    Examples
    --------
    Learn a rate of 20 from simulated counts:

    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> truth = fg.edge_factors(
    ...     nx.path_graph(4), fg.Poisson(20.0), states=2, transition=[[0.9, 0.1], [0.1, 0.9]]
    ... )
    >>> y = fg.simulate(truth, 2000, seed=1).observations
    >>> result = fg.fit(fg.edge_factors(nx.path_graph(4), fg.Poisson(), states=2), y)
    >>> round(result.model.nodes["1--2"]["emission"].rate)
    20
    """
    max_iter = whole_number(max_iter, "max_iter", 1)
    for name, value in (("tol", tol), ("prior", prior)):
        if not (isinstance(value, Real) and 0 <= value < math.inf):
            raise ModelError(f"{name} must be a finite number, 0 or more, not {value!r}.")
    restarts, rng = whole_number(restarts, "restarts", 1), generator(seed)
    if callback is not None and not callable(callback):
        raise ModelError(f"callback must be a function of a FitResult, not {callback!r}.")
    cluster = cluster_of(client, shards)
    engine = make_engine(
        read_model(G, start=True),
        radius,
        partition,
        method,
        budget,
        threads(workers, client),
        sweeps,
        caller="fit",
        width=width,
    )
    rules, runs = read_rules(G, engine.model, prior), dict[int, FitResult]()
    executor: Executor = InProcess()
    if cluster is not None:
        from ..distributed.learning import executor_for

        executor = executor_for(engine, cluster, shards, restarts)
    try:
        with nullcontext() if cluster is None else cluster.working():
            engine, request = read_request(
                G, engine, season, holidays, memory, covariates, exposure
            )
            had_dependence = engine.gains.parameters._dependence is not None
            engine = without_dependence(engine)
            tables = list(map(time_ordered, _sequences(executor, engine, y)))
            sequences = with_inputs(engine, tables, covariates, exposure, states)
            executor.check(engine, sequences)
            if request.learns:
                engine, training, freedom = executor.learn_gain(
                    engine, sequences, request, rules.factors
                )
            else:
                training, freedom = [executor.with_gains(engine, rows) for rows in sequences], 0.0
            warn_of_unused(engine, sequences, request)
            engine = first_start(engine, training, rules, executor)
            chains, scorers = engine.model.variables, list(map(executor.scorer, sequences))
            if partition is not None:
                # Blocks may have come as an iterator, which is now spent.
                partition = named_blocks(engine.model, engine.structure.blocks)
            settings = {
                "radius": radius,
                "partition": partition,
                "method": method,
                "budget": budget,
                "workers": workers,
                "sweeps": sweeps,
                "width": width,
                "max_iter": max_iter,
                "tol": tol,
                "prior": prior,
                "restarts": restarts,
                "season": season,
                "holidays": request.holidays,
                "memory": memory,
            }
            graph, layouts = in_order(G).copy(), layouts_of(tables, sequences, covariates)
            design = Design(graph=graph, settings=settings, layouts=layouts)
            length = sum(map(len, sequences))
            task = Task(graph, length, scorers, rules, chains, freedom, sequences, design)
            observed = sum(int((~np.isnan(rows.values)).sum()) for rows in sequences)
            tolerance, predictive = tol * max(observed, 1), is_predictive(request)
            schedule = Schedule(rules, max_iter, tolerance, chains, observed > 0, predictive)
            starts = (random_start(engine, rules, rng) if n else engine for n in range(restarts))
            with progress_bar(progress, "fit", restarts * max_iter, "iteration") as advance:
                for restart, iterate in schedule.iterate(starts, executor, training):
                    if (ended := iterate.stop_reason != "running") and memory:
                        iterate = iterate._replace(engine=calibrated(iterate.engine, training))
                    runs[restart] = FitResult(task, iterate, restart)
                    advance(1 + ended * (max_iter - len(iterate.trace)))
                    if callback is not None:
                        callback(runs[restart])
            best = _likeliest(runs.values())
            learns_dependence = predictive or had_dependence or engine.gains.memory is not None
            best._adopt(reviewed(best._engine, sequences, training, learns_dependence))
    except KeyboardInterrupt:
        if not runs:
            raise
        return _best(list(runs.values()), interrupted=True)
    return _best(list(runs.values()), interrupted=False)


def _likeliest(runs: Iterable[FitResult]) -> FitResult:
    return max(runs, key=lambda run: run._trace[-1])


def _best(runs: list[FitResult], interrupted: bool) -> FitResult:
    best = _likeliest(runs)
    best.runs = runs
    if interrupted:
        for run in runs:
            if run is best or run.stop_reason == "running":
                run.stop_reason = "interrupted"
        warn("fit was interrupted, and returns its last complete iterate.")
    if best.stop_reason == "no_data":
        warn("Every value of y is missing, so fit learnt nothing. Check how y was read.")
    engine = best._engine
    engine.model.variables.warn_after_learning()
    for batch in engine.emissions.batches:
        for name, where in batch.floored.items() if isinstance(batch, CompiledBatch) else ():
            if where.any():
                factors = listing(engine.model.factors[f] for f in batch.factors[where])
                warn(
                    f"The {name} of factor {factors} collapsed, and is held at a floor: the states "
                    f"explain its values exactly. Use fewer states, or keep the {name} `fixed`."
                )
    return best


def _sequences(executor: Executor, engine: Engine, y: Any) -> list[Observations]:
    """Check one sequence, or a list of them. A list of rows of numbers is one sequence."""
    refuse_simulation(y)
    one_column = len(engine.model.factors) == 1

    if isinstance(y, list | tuple):
        y = each_as_pandas(y, engine.model.factors)

    def is_sequence(part: Any) -> bool:
        axes = getattr(part, "ndim", 0)
        return (
            isinstance(part, Mapping) or axes >= 2 or (one_column and axes == 1 and len(part) > 1)
        )

    if not (isinstance(y, list | tuple) and any(map(is_sequence, y))):
        sequences = [executor.read(engine, y)]
    else:
        sequences = []
        for number, part in enumerate(y):
            try:
                sequences.append(executor.read(engine, part))
            except ObservationError as error:
                raise ObservationError(f"In sequence {number}: {error}") from None
    return sequences
