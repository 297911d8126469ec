"""The result of learning."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from ..data.observations import Observations, names_index
from ..errors import ModelError, warn, whole_number
from ..forecasting.forecast import check_level
from ..graphs.frozen import FrozenGraph
from ..learning.bootstrap import Runner, draw_refits, one_by_one
from ..learning.design import Design
from ..learning.em import Iterate
from ..learning.estimates import Catalogue, read_estimates
from ..learning.executor import InProcess
from ..learning.rules import read_rules
from ..learning.summary import Summary, spread
from ..learning.training import Task, learnt_graph
from ..methods.engine import Engine
from ..methods.gibbs.engine import Gibbs
from ..methods.snapshot import rebuild, snapshot
from ..methods.variational import MeanField
from ..migrations import fit_state
from ..pickling import Versioned, other_attributes
from ..runtime.randomness import Seed, generator
from .clients import cluster_of
from .simulating import simulate

_ROW_FIELDS = (
    *("values", "widths", "starts", "labels", "first", "offset"),
    *("covariates", "exposure", "drivers", "known", "known_variables", "regressors"),
)


class FitResult(Versioned):
    """A learnt model, with its scores and the history of its fit.

    `fit` returns it, and passes one to its `callback` after each iteration. It can be pickled if
    the model's emissions can.

    Attributes
    ----------
    model : networkx.Graph
        A new graph, with the learnt `transition`, `initial` and `emission` attributes.
    stop_reason : str
        "converged"; "plateau" if predictions had stopped gaining; "max_iter"; "interrupted"; or
        "no_data" if every value was missing. A callback is also given "running".
    restart : int
        Which start this is, from 0.
    runs : list of FitResult
        The result of every start, in order.
    history : DataFrame
        A row per iteration, with the `log_likelihood` of the parameters that it began with. With a
        season, each period is scored under the profile of the other periods. With "gibbs" it is
        that of the data together with the sampled paths, which is lower and need not rise.
    coefficients : DataFrame
        The effect of each covariate (columns) on the logarithm of each factor's mean (rows).
    log_likelihood : float
        The log-likelihood of the training data under `model`. With "gibbs" it is an estimate, made
        when first read, and so are `aic` and `bic`.
    degrees_of_freedom : float
        The number of parameters learnt. Tied ones count once; fixed ones and structural zeros do
        not count. A season counts as the trace of its smoother.
    aic : float
        Akaike's information criterion, of which lower is better.
    bic : float
        The Bayesian information criterion, with the number of rows as sample size.
    method : str
        How the E-step was done, in words, with what "auto" chose.

    See Also
    --------
    fgfilter.fit : Makes it.
    fgfilter.save : Write `model` to a file.
    fgfilter.plot.history : Draw the log-likelihood of every start.

    Examples
    --------
    On simulated data:

    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = nx.Graph([("rain", "gauge")])
    >>> G.add_node("rain", states=2, transition=[[0.9, 0.1], [0.1, 0.9]])
    >>> G.add_node("gauge", emission=fg.Gaussian(scale=2.0, variance=1.0))
    >>> result = fg.fit(G, fg.simulate(G, 2000, seed=0).observations)
    >>> result.stop_reason
    'converged'
    >>> result.model.nodes["rain"]["transition"].round(1).tolist()
    [[0.9, 0.1], [0.1, 0.9]]
    """

    _design: Design | None = None
    """None in a result that release 0.1.0 pickled."""

    _counted = False
    """Whether every state was known, so that no method was run."""

    def __init__(self, task: Task, iterate: Iterate) -> None:
        self._task = task
        self._design = task.design
        self._counted = task.counts
        self._rows = sum(map(len, task.sequences))
        self._sequences = task.sequences
        self._scorers = task.scorers
        self._engine = iterate.engine
        self._trace = iterate.trace
        self._merit = iterate.merit
        self.stop_reason = iterate.stop_reason
        self.restart = iterate.restart
        self.runs: list[FitResult] = [self]

    @property
    def _history_name(self) -> str:
        """What the numbers in `history` are, in words."""
        if self._counted:
            return "log-likelihood"
        if isinstance(self._engine, Gibbs):
            return "log density with the sampled paths"
        if isinstance(self._engine, MeanField):
            return "lower bound on the log-likelihood"
        return "log-likelihood"

    def __repr__(self) -> str:
        return (
            f"<FitResult after {len(self._trace)} iterations ({self.stop_reason}), "
            f"{self._history_name} {self._trace[-1]:.6g}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        # These two are stored ready, since only they need `_task`.
        ready = ["model", "degrees_of_freedom"]
        if not all(isinstance(rows.values, np.ndarray) for rows in self._sequences):
            ready.append("log_likelihood")  # Rows in a Dask array stay on their cluster.
        if self._counted:
            ready.append("log_likelihood")  # Once unpickled, it would run the method.
        attributes = {name: getattr(self, name) for name in ready} | other_attributes(
            vars(self), "_task", "_engine", "_trace", "_merit", "_rows", "_sequences", "_scorers"
        )
        sequences = () if "log_likelihood" in attributes else self._sequences
        return {
            "problem": snapshot(self._engine, self._engine.emissions.each()),
            "trace": self._trace,
            "rows": self._rows,
            "sequences": [{n: getattr(rows, n) for n in _ROW_FIELDS} for rows in sequences],
            "attributes": attributes,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = fit_state(state) if "_task" in state else state
        vars(self).update(state["attributes"])
        self._engine = rebuild(**state["problem"])
        self._trace = state["trace"]
        self._rows = state["rows"]
        factors = self._engine.model.factors
        self._sequences = [Observations(factors, **fields) for fields in state["sequences"]]
        self._scorers = list(map(InProcess().scorer, self._sequences))

    @cached_property
    def model(self) -> nx.Graph:
        """A new graph, with the learnt `transition`, `initial` and `emission` attributes."""
        graph = learnt_graph(self._task.design["graph"], self._engine)
        return FrozenGraph(graph).thawed() if self._task.is_prepared else graph

    @property
    def method(self) -> str:
        """How the E-step was done, in words, with what "auto" chose."""
        if self._counted:
            return "counting, since every state is known"
        if isinstance(self._engine, Gibbs):
            return f"{self._engine.describe()}, in stochastic EM; the log-likelihood is an estimate"
        return self._engine.describe()

    @property
    def coefficients(self) -> pd.DataFrame:
        """The effect of each covariate (columns) on the logarithm of each factor's mean (rows).

        One more unit of a covariate multiplies a factor's mean by the exponential of this.
        """
        gains = self._engine.gains
        table = gains.parameters._table(gains.factors) * gains.takers[:, None]
        return pd.DataFrame(table, names_index(gains.factors), names_index(gains.covariates))

    @cached_property
    def history(self) -> pd.DataFrame:
        """A row per iteration, with the `log_likelihood` of the parameters that it began with.

        With a season, each period is scored under the profile of the other periods. With
        "gibbs" it is that of the data together with the sampled paths.
        """
        index = pd.RangeIndex(len(self._trace), name="iteration")
        return pd.DataFrame({"log_likelihood": list(self._trace)}, index=index)

    @cached_property
    def log_likelihood(self) -> float:
        """The log-likelihood of the training data under `model`, as `Posterior` gives it."""
        return sum(scorer(self._engine) for scorer in self._scorers)

    @cached_property
    def degrees_of_freedom(self) -> float:
        """The number of parameters learnt.

        Tied ones count once; fixed ones and structural zeros do not count. A season counts as the
        trace of its smoother.
        """
        rules = self._task.rules
        of_emissions = self._engine.emissions.degrees_of_freedom(rules.factors)
        of_chains = self._task.start.degrees_of_freedom(rules.variables)
        return of_emissions + of_chains + self._task.gain_freedom

    @property
    def aic(self) -> float:
        """Akaike's information criterion, of which lower is better."""
        return 2 * self.degrees_of_freedom - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the number of rows as sample size."""
        return math.log(self._rows) * self.degrees_of_freedom - 2 * self.log_likelihood

    def summary(
        self,
        bootstrap: int = 0,
        *,
        level: float = 0.95,
        seed: Seed = None,
        progress: bool | None = None,
        client: Any = None,
    ) -> Summary:
        """Return tables of the parameters, and of each chain's stationary law and dwell times.

        Parameters
        ----------
        bootstrap : int, default 0
            The number of refits for standard errors and percentile intervals, such as 200, or 0 for
            none. Each simulates from `model`, with the rows, gaps, covariates and exposure of the
            training data, repeats the call of `fit`, and matches its states with those of `model`.
            After Ctrl-C the refits so far are used, if there are two or more.
        level : float, default 0.95
            The chance that an interval is meant to have of covering the truth.
        seed : int or numpy.random.Generator, optional
            Fixes the bootstrap, with or without a `client`.
        progress : bool, optional
            Whether to show a bar. By default, long work shows one in a terminal or a notebook.
        client : dask.distributed.Client, optional
            Run each refit as a task on this client's cluster.

        Returns
        -------
        Summary
            A table for each kind of parameter, with the stationary laws and the dwell times.

        Raises
        ------
        ModelError
            If a bootstrap is asked of a fit to a Dask array, of one with no data or of one that
            release 0.1.0 pickled, or if fewer than two refits succeed.

        Warns
        -----
        UserWarning
            If the bootstrap is interrupted, some refits fail, more than a tenth reach `max_iter`,
            or there are too few for `level`.

        See Also
        --------
        fgfilter.fit : The call that each refit repeats.
        fgfilter.simulate : Draws the data of each refit.

        Notes
        -----
        For a `Logit`, the transitions, stationary law and dwell times are those where its
        covariates are 0.

        Examples
        --------
        On simulated data:

        >>> import networkx as nx
        >>> import fgfilter as fg
        >>> G = nx.Graph([("pump", "flow")])
        >>> G.add_node("pump", states=2, transition=[[0.9, 0.1], [0.15, 0.85]])
        >>> G.add_node("flow", emission=fg.Gaussian(5.0, 1.0))
        >>> result = fg.fit(G, fg.simulate(G, 2000, seed=0).observations)
        >>> result.summary().stationary["estimate"].round(1).tolist()
        [0.6, 0.4]
        >>> errors = result.summary(bootstrap=40, seed=0).transitions["std_error"]
        >>> float(errors["pump", 0, 1].round(2))
        0.01
        """
        if count := whole_number(bootstrap, "bootstrap"):
            whole_number(count, "bootstrap, unless it is 0,", 2)
        check_level(level)
        model = replace(self._engine.model, emissions=self._engine.emissions.each())
        rules = read_rules(self._design["graph"] if self._design else self.model, model, 0.0)
        catalogue = Catalogue(read_estimates(self.model, self._engine), model, rules)
        columns = {"estimate": catalogue.vector(catalogue.estimates)}
        notes = []
        if count:
            draws = self._bootstrap(catalogue, count, seed, progress, client)
            columns |= spread(draws, level)
            count = len(draws)
            notes.append(
                f"Standard errors and {100 * level:g}% percentile intervals are from {count:,} "
                "refits to data simulated from the model."
            )
            least = math.ceil(round(2 / (1 - level), 6)) - 1
            if count < least:
                warn(
                    f"Intervals at the level {level:g} need at least {least:,} refits, so those "
                    f"from {count:,} are too narrow. Raise `bootstrap`."
                )
        tables = catalogue.tables(columns)
        if len(tables["transition_coefficients"]):
            notes.append(
                "For a Logit, the transition probabilities, stationary law and dwell times are "
                "those where its covariates are 0."
            )
        heading = (
            f"Fit to {self._rows:,} rows, after {len(self._trace)} iterations ({self.stop_reason})"
        )
        return Summary(heading, tables, notes, count)

    def _adopt(self, engine: Engine) -> None:
        """Take the last touches to the model, which a callback may already have asked for."""
        if engine is not self._engine:
            self._engine = engine
            vars(self).pop("model", None)

    def _bootstrap(
        self, catalogue: Catalogue, count: int, seed: Seed, progress: bool | None, client: Any
    ) -> np.ndarray:
        """Return the catalogue's numbers (n, P) in refits to simulated data."""
        design = self._repeatable().copy()
        rng = generator(seed)
        run: Runner = one_by_one
        if (cluster := cluster_of(client, None)) is not None:
            from ..distributed.replicates import run_replicates

            run = partial(run_replicates, cluster)
            # Dask fills the cores with refits, so by default each takes one thread.
            workers = design["settings"]["workers"] or 1
            design["settings"] = design["settings"] | {"workers": workers}
        return draw_refits(self.model, design, catalogue, count, rng, progress, simulate, run)

    def _repeatable(self) -> Design:
        """Return the call that a bootstrap repeats, or say why there is none."""
        if self._design is None:
            raise ModelError(
                "This FitResult was pickled by fgfilter 0.1.0, which did not record the settings "
                "that a bootstrap repeats. Fit the model again."
            )
        if not self._design["layouts"]:
            raise ModelError(
                "This model was fitted to a Dask array, but a bootstrap holds each simulated table "
                "in one process. Fit it to a table in memory, such as y.compute()."
            )
        if self.stop_reason == "no_data":
            raise ModelError("Every value of y was missing, so there is no estimate to bootstrap.")
        return self._design
