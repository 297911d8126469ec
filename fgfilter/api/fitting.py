"""The public function that learns."""

from __future__ import annotations

from collections.abc import Callable, Collection
from datetime import timedelta
from functools import partial
from typing import Any

from ..errors import ModelError, TooExpensiveError, warn
from ..graphs.prepared import AnyModel
from ..learning.executor import Executor, InProcess
from ..learning.request import Options
from ..learning.sequences import Data
from ..learning.training import prepare_training
from ..methods.catalogue import BUDGET, Partition
from ..methods.engine import keep_plans
from ..methods.settings import REFINED, Settings
from ..runtime.randomness import Seed, generator
from .fit_result import FitResult
from .preamble import Call, begin


def fit(
    G: AnyModel,
    y: Any,
    radius: int = 1,
    partition: Partition = None,
    *,
    method: str = REFINED,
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
    G : networkx.Graph or PreparedModel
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
        "gibbs" samples whole paths. With parents or a `SemiMarkov`, the default is "auto".
    budget : float, default 1e9
        The most multiply-adds per row that the plan may cost.
    workers : int, optional
        The most threads to use, by default one per core, or one for each task on a cluster. The
        result does not depend on it.
    progress : bool, optional
        Whether to show a bar. By default, long work shows one in a terminal or a notebook.
    sweeps : int, optional
        How many sweeps refinement makes, by default 3. A variational method by default goes on
        while its bound rises. "graph", "exact" and "beam" take none. For "gibbs" it is those of
        each run in a late E-step, by default from 4 to 20.
    max_iter : int, default 100
        The most iterations of each start. An iteration is one E-step and one M-step.
    tol : float, default 1e-6
        Stop when the log-likelihood per observed value has changed by less than this, twice
        running. With `season="auto"`, `memory`, `holidays` or covariates of the means, EM has
        momentum, and also stops at changes below 200 times this that are not growing, with the
        `stop_reason` "plateau". "gibbs" stops once any change is lost in the noise of its draws. 0
        runs every iteration.
    prior : float, default 1.0
        Pseudo-counts for each row of a transition matrix and each initial law, spread as the
        starting row is. 0 is maximum likelihood. A variable's own `prior` attribute, a number or a
        matrix, takes its place.
    restarts : int, default 1
        The number of starts. The first is the graph's, and the others are random. The one that ends
        with the highest log-likelihood is returned, with all of them in its `runs`.
    seed : int or numpy.random.Generator, optional
        Fixes the random starts, and changes the draws of "gibbs".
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
        A model whose chains have parents, or are sampled, is not cut.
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
        learnt, as `FitResult.coefficients`. A categorical column has one for each level but its
        first, named as in "sky=rain vs clear". A column that a `Logit` names drives only its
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
        counting, whatever the `method`.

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
        If the fit is interrupted, it is still climbing at `max_iter` and `tol` is above 0, every
        value is missing, a parameter such as a variance collapses and is held at a floor, or a
        factor's predictions do not add up to about its values.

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
    rise at every iteration. With "gibbs" this is stochastic EM, which carries its sampled paths on
    from one iteration to the next, and the log-likelihood is an estimate.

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
    options = Options(max_iter, tol, prior, restarts, season, holidays, memory).checked()
    rng = generator(seed)
    if callback is not None and not callable(callback):
        raise ModelError(f"callback must be a function of a FitResult, not {callback!r}.")
    settings = Settings(radius, partition, method, budget, workers, sweeps, width, seed)
    call, vet_method = _begin(G, settings, progress, client, shards, may_count=states is not None)
    data = Data(y, covariates, exposure, states)
    executor = _executor(call, options.restarts)

    runs: dict[int, FitResult] = {}  # The latest result of each start.
    climbing: dict[int, bool] = {}
    try:
        with call.working():
            training = prepare_training(
                call.graph, call.engine, call.settings, options, data, executor
            )
            keep_plans(G, training.starts[0])
            if not training.task.counts:
                vet_method()
            with call.bar(options.restarts * options.max_iter, "iteration") as advance:
                for iterate in training.iterate(rng):
                    runs[iterate.restart] = FitResult(training.task, iterate)
                    climbing[iterate.restart] = iterate.climbing
                    advance(1 + iterate.spared(options.max_iter))
                    if callback is not None:
                        callback(runs[iterate.restart])
            best = _likeliest(runs.values())
            best._adopt(training.review(best._engine))
    except KeyboardInterrupt:
        if not runs:
            raise
        _mark_interrupted(runs.values())
    else:
        if climbing[best.restart]:
            warn(
                f"The fit was still climbing when it stopped after {options.max_iter:,} "
                "iterations, so its estimates may be short of the optimum. Raise `max_iter`."
            )
    return _result(runs.values())


def _begin(
    G: AnyModel,
    settings: Settings,
    progress: bool | None,
    client: Any,
    shards: int | None,
    may_count: bool,
) -> tuple[Call, Callable[[], None]]:
    """Begin the call. Return it with a function that raises or warns if its method does not suit.

    Counting runs no method, so that verdict waits until it is clear that some state is unknown.
    """
    begin_with = partial(
        begin, "fit", G, progress=progress, client=client, shards=shards, needs_parameters=False
    )
    if not may_count:
        return begin_with(settings), lambda: None
    begin_with(settings._replace(partition=None), planned=False)  # This checks the method's name.
    try:
        call = begin_with(settings, warns=False)
    except TooExpensiveError as error:
        refusal = error
    else:
        return call, call.engine.warn

    def refuse() -> None:
        raise refusal

    affordable = settings._replace(method="auto", partition=None, sweeps=None)
    try:
        return begin_with(affordable, warns=False), refuse
    except TooExpensiveError:
        raise refusal from None


def _executor(call: Call, restarts: int) -> Executor:
    """Return what runs the E-steps: this process, or the call's cluster."""
    if call.cluster is None:
        return InProcess()
    # Dask is optional.
    from ..distributed.learning import executor_for

    return executor_for(call.engine, call.cluster, call.shards, restarts)


def _likeliest(runs: Collection[FitResult]) -> FitResult:
    return max(runs, key=lambda run: run._merit)


def _mark_interrupted(runs: Collection[FitResult]) -> None:
    best = _likeliest(runs)
    for run in runs:
        # Even if the best run had ended, its review had not.
        if run is best or run.stop_reason == "running":
            run.stop_reason = "interrupted"
    warn("fit was interrupted, and returns its last complete iterate.")


def _result(runs: Collection[FitResult]) -> FitResult:
    """Return the likeliest run, which holds all the others, and warn of what is wrong with it."""
    best = _likeliest(runs)
    best.runs = list(runs)
    if best.stop_reason == "no_data":
        warn("Every value of y is missing, so fit learnt nothing. Check how y was read.")
    best._engine.model.chains.warn_after_learning()
    best._engine.emissions.warn_of_collapse()
    return best
