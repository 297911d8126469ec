"""Fit several models to the same data, and rank them."""

from __future__ import annotations

import inspect
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from ..data.observations import names_index
from ..errors import FGFilterError, ModelError, ObservationError, described, suggestion, warn
from ..graphs.prepared import AnyModel
from ..learning.bootstrap import Runner, one_by_one
from ..learning.executor import InProcess
from ..learning.sequences import Data, read_tables
from ..methods.catalogue import METHODS
from ..methods.settings import Settings
from ..runtime.progress import progress_bar
from .checking import one_step_ahead
from .clients import cluster_of
from .fit_result import FitResult
from .fitting import fit
from .gathered_warnings import Gathered, gathered_warnings
from .holding_out import first_held_out, training_data
from .preamble import begin

_CRITERIA = ["log_likelihood", "degrees_of_freedom", "aic", "bic"]


def compare(
    models: Mapping[Any, AnyModel], y: Any, start: Any = None, **options: Any
) -> pd.DataFrame:
    """Fit each of some models to the same data, and rank them.

    A candidate that fails is reported, and the rest go on. After Ctrl-C, those that had finished
    are ranked.

    Parameters
    ----------
    models : dict
        The graph or prepared model that each candidate starts from, by name. All have the same
        factors.
    y : DataFrame, dict, array or a list of them
        The observations: a column per factor, matched by name, or an array (T, F) in the graph's
        order of factors. NaN, None and pd.NA are missing. With an index of (subject, time), each
        subject is a sequence of its own. So is each item of a list.
    start : int or label, optional
        The position or the time, within each sequence, of the first row to hold out. A negative one
        counts from the end. The models are fitted to the rows before it, and ranked by their
        predictions of the rest. By default they are fitted to every row, and ranked by BIC.
    **options
        Keyword arguments of `fit`, such as `restarts`, `seed` or `covariates`, for every candidate.
        Here `progress` counts the candidates, and `client` runs each as one task on its cluster.

    Returns
    -------
    DataFrame
        A row for each candidate, best first, with the columns:

        - `log_likelihood`, `degrees_of_freedom`, `aic` and `bic`, of the rows that were fitted;
        - `log_score`, only with `start`: the mean log density of a held-out value, given the rows
          before it, as in `evaluate`. Higher is better;
        - `fit`, the `FitResult`;
        - `error`, which is empty unless the candidate failed. Such a one comes last, with NaN for
          the numbers that it lacks, and None if it has no fit.

    Raises
    ------
    ModelError
        If `models` is not a dict with a candidate, an option is unknown, or every candidate fails.
    ObservationError
        If every candidate fails because the data do not match it.

    Warns
    -----
    UserWarning
        If a candidate fails, or the comparison is interrupted. The warnings of each fit are passed
        on with the candidate's name.

    See Also
    --------
    fgfilter.fit : Fits each candidate.
    fgfilter.evaluate : Score one model beside simple baselines.
    fgfilter.residuals : Check that the best model is a good one.

    Examples
    --------
    Find the number of states behind simulated counts:

    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> def queue(rates=None, **variable):
    ...     G = nx.Graph([("queue", "arrivals")])
    ...     G.add_node("queue", **variable)
    ...     G.add_node("arrivals", emission=fg.StatePoisson(rates))
    ...     return G
    >>> truth = queue([2.0, 9.0], states=2, transition=[[0.9, 0.1], [0.1, 0.9]])
    >>> y = fg.simulate(truth, 500, seed=0).observations
    >>> table = fg.compare({"one": queue(states=1), "two": queue(states=2)}, y)
    >>> table.index.tolist()
    ['two', 'one']
    >>> table.loc["two", "fit"].stop_reason
    'converged'
    """
    if not isinstance(models, Mapping) or not models:
        raise ModelError(
            "models must be a dict with a graph for each name, such as {'two states': G2, "
            f"'three states': G3}}, not {described(models)}."
        )
    progress = options.pop("progress", None)
    cluster = cluster_of(options.pop("client", None), None)
    data = Data(y, *(options.pop(name, None) for name in Data._fields[1:]))
    options = _reusable(options)
    run: Runner = one_by_one
    if cluster is not None:
        # Dask is optional.
        from ..distributed.replicates import run_replicates

        run = partial(run_replicates, cluster)
        # Dask fills the cores with fits, so by default each takes one thread.
        options["workers"] = options.get("workers") or 1

    names = list(models)
    outcomes: dict[Hashable, _Outcome] = {}
    try:
        with progress_bar(progress, "compare", len(names), "model") as advance:

            def record(number: int, outcome: _Outcome) -> None:
                outcomes[names[number]] = outcome
                advance(1)

            run(_Trial(list(models.values()), data, start, options), range(len(names)), record)
    except KeyboardInterrupt:
        if all(outcome.error for outcome in outcomes.values()):
            raise
        warn(f"compare was interrupted, and ranks {len(outcomes)} of {len(names)} candidates.")
    finished = {name: outcomes[name] for name in names if name in outcomes}
    _report(finished)
    return _ranked(finished, held_out=start is not None)


def _reusable(options: dict[str, Any]) -> dict[str, Any]:
    """Check the options' names, and return them in a form that gives each candidate the same."""
    if options.get("shards") is not None:
        raise ModelError("compare runs each candidate as one task, so it takes no `shards`.")
    known = list(inspect.signature(fit).parameters)[2:]
    for name in options:
        if name not in known:
            raise ModelError(f"fit has no option {name!r}.{suggestion(name, known)}")
    options = {
        name: list(value) if isinstance(value, Iterator) else value
        for name, value in options.items()
    }
    if isinstance(options.get("seed"), np.random.Generator):
        options["seed"] = int(options["seed"].integers(2**63))
    return options


class _Outcome(NamedTuple):
    """What came of one candidate. `error` is empty, or the message of an error of `error_type`."""

    numbers: dict[str, float]
    fit: FitResult | None
    warnings: Gathered
    error: str = ""
    error_type: type[Exception] = Exception


@dataclass(frozen=True)
class _Trial:
    """Fits and scores the candidate of a given number."""

    graphs: list[AnyModel]
    data: Data
    start: Any
    options: dict[str, Any]

    def __call__(self, number: int) -> _Outcome:
        numbers: dict[str, float] = {}
        result = None
        with gathered_warnings() as warnings:
            try:
                result = self._fit(self.graphs[number])
                numbers = {name: float(getattr(result, name)) for name in _CRITERIA}
                if self.start is not None:
                    numbers["log_score"] = self._log_score(result.model)
            except FGFilterError as error:
                return _Outcome(numbers, result, warnings, str(error), type(error))
            except Exception as error:
                # A user's emission may raise anything.
                return _Outcome(numbers, result, warnings, f"{type(error).__name__}: {error}")
        return _Outcome(numbers, result, warnings)

    def _fit(self, graph: AnyModel) -> FitResult:
        data = self.data
        if self.start is not None:
            engine = begin("fit", graph, Settings(), needs_parameters=False, planned=False).engine
            tables = read_tables(engine, data.y, InProcess().read)
            data = training_data(data, tables, first_held_out(self.start, tables))
        result = fit(graph, progress=False, **data._asdict(), **self.options)
        if result.stop_reason == "interrupted":
            raise KeyboardInterrupt
        return result

    def _log_score(self, model: nx.Graph) -> float:
        """Return the mean log density of the held-out values, each given the rows before it."""
        settings = {name: self.options[name] for name in Settings._fields if name in self.options}
        if settings.get("method") not in [method.name for method in METHODS if method.filters]:
            settings.pop("method", None)
        if settings.get("method") != "gibbs":
            # The sweeps were those of a smoother.
            settings.pop("sweeps", None)
        call = begin("predict", model, Settings(**settings), progress=False, warns=False)
        tables = read_tables(call.engine, self.data.y, InProcess().read)
        covariates = self.data.covariates if call.engine.gains.needs else None
        inputs = self.data._replace(covariates=covariates, states=None)
        _, predictions = one_step_ahead(call, tables, inputs)
        scores = []
        for laws, first in zip(predictions, first_held_out(self.start, tables), strict=True):
            scores.append(laws.scores(laws.rows)[first:][laws.rows.observed()[first:]])
        return float(np.concatenate(scores).mean())


def _report(outcomes: Mapping[Hashable, _Outcome]) -> None:
    """Pass on each candidate's warnings and failure, or raise if there is nothing to show."""
    if all(outcome.fit is None for outcome in outcomes.values()):
        name, first = next(iter(outcomes.items()))
        of_data = all(issubclass(each.error_type, ObservationError) for each in outcomes.values())
        error_type = ObservationError if of_data else ModelError
        raise error_type(f"Every candidate failed. The first, {name!r}, said: {first.error}")
    for name, outcome in outcomes.items():
        for message, category in dict.fromkeys(outcome.warnings):
            warn(f"Candidate {name!r}: {message}", category)
        if outcome.error:
            warn(f"Candidate {name!r} failed, and comes last: {outcome.error}")


def _ranked(outcomes: Mapping[Hashable, _Outcome], held_out: bool) -> pd.DataFrame:
    columns = [*_CRITERIA, "log_score"] if held_out else _CRITERIA
    index = names_index(list(outcomes)).rename("model")
    numbers = [[each.numbers.get(name, np.nan) for name in columns] for each in outcomes.values()]
    table = pd.DataFrame(numbers, index, columns)
    table["fit"] = np.array([outcome.fit for outcome in outcomes.values()], dtype=object)
    table["error"] = [outcome.error for outcome in outcomes.values()]
    if held_out:
        return table.sort_values("log_score", ascending=False, kind="stable")
    return table.sort_values("bic", kind="stable")
