"""Filter rows as they arrive."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.observations import Observations, blank, copied_rows, read_columns
from ..data.single_rows import as_table, read_row
from ..data.state_labels import is_plain
from ..data.timeline import as_labels, following, joined_labels, with_labels
from ..errors import ModelError, ObservationError, whole_number
from ..forecasting.ahead import End, look_ahead
from ..forecasting.autoregression import Recent, after_row, rows_that_open_gaps
from ..forecasting.forecast import Forecast
from ..gain.memory.past import Past
from ..graphs.prepared import AnyModel
from ..methods.beliefs import Beliefs, ConsecutiveBeliefs, Filter
from ..methods.catalogue import BUDGET, Partition
from ..methods.known_states import with_states
from ..methods.posterior import Posterior
from ..methods.settings import GRAPH, Settings
from ..methods.snapshot import rebuild, snapshot
from ..migrations import stream_state
from ..pickling import Versioned, other_attributes
from ..runtime.progress import Advance, progress_bar, silent
from ..runtime.randomness import Seed
from .preamble import begin


class _State(NamedTuple):
    """All that a row changes, so that it changes at once or not at all.

    Attributes
    ----------
    filter : it recalls the last ``lag + 1`` rows.
    past : what the memory of the gain has kept.
    drivers : the covariates of the transitions into those rows.
    recent : what the factors that have lags need of the rows so far.
    unobserved : the positions of the factors that have had no value yet.
    """

    seen: int
    labels: pd.Index
    filter: Filter
    log_likelihood: float
    past: Past | None = None
    drivers: np.ndarray | None = None
    recent: Recent = Recent({}, {})
    unobserved: np.ndarray = np.empty(0, dtype=int)


class Stream(Versioned):
    """An online filter, or fixed-lag smoother, in constant memory.

    It can be pickled if the model's emissions can. It holds the model and the latest `lag + 1`
    distributions. A memory, an autoregression and "gibbs" also keep recent data, from which
    observed values can be read, so their pickles hold that too.

    Parameters
    ----------
    G : networkx.Graph or PreparedModel
        The model, with every parameter set. A node with an `emission` is a factor, and any other is
        a variable.
    radius : int, default 1
        Each block is corrected with the factors within graph distance `2 * radius + 1`.
    partition : iterable of iterables of variables, optional
        Blocks of variables whose joint law is kept. A variable in no block is a block of its own.
    method : {"auto", "graph", "exact", "beam", "gibbs"}, default "graph"
        How to filter. "auto" takes the most accurate method that is affordable, for each connected
        component. "graph" is the Graph Filter, "exact" costs exponentially in the number of chains,
        and "beam" keeps the likeliest joint states.
        "gibbs" samples whole paths. With parents or a `SemiMarkov`, the default is "auto".
    budget : float, default 1e9
        The most multiply-adds per row that the plan may cost.
    workers : int, optional
        The most threads to use, by default one per core. The result does not depend on it.
    progress : bool, optional
        Whether `extend` shows a bar. By default, long work shows one in a terminal or a notebook.
    lag : int, default 0
        How many later rows each result waits for. 0 is the filter.
    width : int, optional
        How many joint states a beam keeps, by default 1,000. Only for "beam" and "auto".
    sweeps : int, optional
        How many times "gibbs" sweeps over its histories after each row.
    seed : int or numpy.random.Generator, optional
        Changes the draws of "gibbs", which are otherwise the same at every call.

    Attributes
    ----------
    log_likelihood : float
        The log-likelihood of the rows so far.
    method : str
        How the rows are filtered, in words, with what "auto" chose.

    Raises
    ------
    ModelError
        If the model is not valid or lacks a parameter, or a setting does not suit it.
    TooExpensiveError
        If the plan passes `budget`.

    See Also
    --------
    fgfilter.filter : The same laws, for a whole table at once.
    fgfilter.smooth : The laws given all the rows.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = nx.Graph([("rain", "gauge")])
    >>> G.add_node("rain", states=2, transition=[[0.9, 0.1], [0.1, 0.9]])
    >>> G.add_node("gauge", emission=fg.Gaussian(scale=2.0, variance=1.0))
    >>> stream = fg.Stream(G)
    >>> for reading in (1.0, 2.5):
    ...     posterior = stream.update({"gauge": reading})
    >>> posterior["rain"].round(2)
          0     1
    1  0.05  0.95
    """

    # The streams of earlier releases were pickled without it.
    _progress: bool | None = None

    def __init__(
        self,
        G: AnyModel,
        radius: int = 1,
        partition: Partition = None,
        *,
        method: str = GRAPH,
        budget: float = BUDGET,
        workers: int | None = None,
        progress: bool | None = None,
        lag: int = 0,
        width: int | None = None,
        sweeps: int | None = None,
        seed: Seed = None,
    ) -> None:
        self._lag = whole_number(lag, "lag")
        self._progress = progress
        settings = Settings(radius, partition, method, budget, workers, sweeps, width, seed)
        self._engine = begin("Stream", G, settings).engine
        if self._lag and not self._engine.smooths:
            raise ModelError(
                f"Here method {self._engine.name!r} cannot look back from later rows, as a "
                "`lag` does. These can: 'exact', 'gibbs', 'auto'."
            )
        past = self._engine.gains.start()
        running = self._engine.start()
        unobserved = np.arange(len(self._engine.model.factors))
        self._state = _State(0, pd.RangeIndex(0), running, 0.0, past, unobserved=unobserved)

    def __repr__(self) -> str:
        return f"<Stream after {self._state.seen:,} rows, with lag {self._lag}>"

    def __getstate__(self) -> dict[str, Any]:
        engine = self._engine
        state = self._state
        return {
            "problem": snapshot(engine, engine.model.emissions),
            "lag": self._lag,
            "seen": state.seen,
            "labels": state.labels,
            "log_likelihood": state.log_likelihood,
            "filter": state.filter.as_data(),
            "past": state.past and state.past.as_data(),
            "drivers": state.drivers,
            "unobserved": state.unobserved.tolist(),
            **state.recent.as_data(),
            "attributes": other_attributes(vars(self), "_engine", "_state", "_lag"),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = stream_state(state) if "_state" in state else state
        vars(self).update(state["attributes"])
        self._engine = rebuild(**state["problem"])
        self._lag = state["lag"]
        running = self._engine.restore(state["filter"])
        memory = self._engine.gains.memory
        past = memory.restore(state["past"]) if memory else None
        self._state = _State(
            state["seen"],
            state["labels"],
            running,
            state["log_likelihood"],
            past,
            state.get("drivers"),
            Recent.from_data(state),
            # Earlier releases kept no record, so their streams warn of no factor.
            np.array(state.get("unobserved", []), dtype=int),
        )

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood of the rows so far."""
        return self._state.log_likelihood

    @property
    def method(self) -> str:
        """How the rows are filtered, in words, with what "auto" chose."""
        return self._engine.describe()

    def update(
        self,
        row: Any,
        label: Hashable | None = None,
        *,
        covariates: Any = None,
        exposure: Any = None,
        states: Any = None,
    ) -> Posterior:
        """Take in one row, and return the laws of the hidden states.

        Parameters
        ----------
        row : dict, Series, array or one-row DataFrame
            A value for each factor, by name or in the graph's order. NaN and None are missing.
        label : hashable, optional
            The row's label, such as its time. By default it is the name of a Series or the index of
            a DataFrame, or else it follows on from the labels before.
        covariates : dict, Series or DataFrame, optional
            This row's value of each covariate that the model uses, by name, or a table that holds
            this row.
        exposure : dict, Series or DataFrame, optional
            This row's known multiplier of each factor's mean, by name, or a table that holds this
            row.
        states : dict, Series or DataFrame, optional
            This row's known state of each of some variables, by name, or a table that holds this
            row.

        Returns
        -------
        Posterior
            One row: the row `lag` before this one, or the first until there is one, given all the
            rows so far.

        Raises
        ------
        ObservationError
            If the row does not match the model, or has probability zero under it. The stream is
            then left as it was.
        """
        engine = self._engine
        values, widths, own_label = read_row(row, engine.model.factors)
        if label is not None:
            labels = as_labels(label)
        elif own_label is None or isinstance(own_label, pd.Index):
            labels = own_label
        else:
            labels = as_labels(own_label)
        rows = self._next_rows(values, widths, labels)
        if covariates is not None:
            covariates = as_table(covariates, engine.gains.needs, rows)
        if exposure is not None:
            exposure = as_table(exposure, rows.factors, rows)
        if states is not None:
            states = as_table(states, engine.model.chains.names, rows)
        rows, past = self._with_inputs(rows, covariates, exposure, states)
        labels = with_labels(self._state.labels, rows.index, self._lag)
        state = self._after_row(self._state, rows, labels, past)
        # Without a lag this is the filter, whose law of the row before is not smoothed either.
        recalled = self._recalled(state) if self._lag else rows
        posterior = self._posterior(state, recalled, 1)
        self._state = state
        return posterior

    def extend(
        self, table: Any, *, covariates: Any = None, exposure: Any = None, states: Any = None
    ) -> Posterior:
        """Take in many rows, as an `update` for each would, but at about the speed of `filter`.

        Parameters
        ----------
        table : DataFrame, dict or array
            A row per time and a column per factor. NaN and None are missing. The rows are taken in
            the order given. If they have no labels, they follow on from those before.
        covariates : DataFrame or dict, optional
            A column for each covariate that the model uses. Rows are matched to those of `table` by
            label or, where either is merely numbered, by position.
        exposure : DataFrame, Series or array, optional
            A known multiplier of each factor's mean in each row. A factor with no column has 1, and
            a Series serves every factor.
        states : DataFrame or dict, optional
            States that are known: a column of state values for each of some variables, with NaN or
            None where one is unknown. Rows are matched as those of `covariates` are.

        Returns
        -------
        Posterior
            For each row, what `update` would have returned: the row `lag` before it, or the
            stream's first until there is one, given the rows up to it. Its `log_likelihood` is that
            of all the stream's rows.

        Raises
        ------
        ObservationError
            If a row does not match the model, or has probability zero under it. The stream is then
            left as it was, with none of the rows.
        TooExpensiveError
            If the result would not fit in memory.

        Examples
        --------
        >>> import networkx as nx
        >>> import fgfilter as fg
        >>> G = nx.Graph([("rain", "gauge")])
        >>> G.add_node("rain", states=2, transition=[[0.9, 0.1], [0.1, 0.9]])
        >>> G.add_node("gauge", emission=fg.Gaussian(scale=2.0, variance=1.0))
        >>> fg.Stream(G).extend({"gauge": [1.0, 2.5]})["rain"].round(2)
              0     1
        0  0.50  0.50
        1  0.05  0.95
        """
        engine = self._engine
        before = self._state
        values, widths, labels = read_columns(table, engine.model.factors)
        native = isinstance(table, pd.DataFrame | pd.Series)
        if labels is not None and not native and is_plain(labels):
            # Every table of a library that has no index would otherwise begin at row 0.
            labels = None
        rows = self._next_rows(values, widths, labels)
        rows, past = self._with_inputs(rows, covariates, exposure, states)
        kept = with_labels(before.labels, rows.index, self._lag)
        # Until the end the state holds every label, since the results need them.
        earlier = before.labels[len(before.labels) - min(before.seen, self._lag) :]
        labels = joined_labels(earlier, rows.index)
        with progress_bar(self._progress, "extend", *engine.progress(len(rows), False)) as advance:
            state, parts = self._after_rows(rows, labels, past, advance)
        if self._lag:
            places = np.arange(len(rows)) + len(earlier) - self._lag
            labels = labels.take(np.maximum(places, 0))
        beliefs = ConsecutiveBeliefs(parts, parts[0].initial, state.log_likelihood)
        posterior = Posterior(engine, labels, beliefs)
        self._state = state._replace(labels=kept)
        return posterior

    def recent(self) -> Posterior:
        """Return the laws of the latest rows, which `update` holds back when there is a lag.

        Returns
        -------
        Posterior
            The last `lag + 1` rows, or as many as there are, given all the rows so far.

        Raises
        ------
        ObservationError
            If the stream has no rows yet.
        """
        if not self._state.seen:
            raise ObservationError("The stream has no rows yet. Give it one with update.")
        recalled = self._recalled(self._state)
        return self._posterior(self._state, recalled, len(recalled))

    def forecast(
        self,
        steps: int,
        *,
        scenario: AnyModel | None = None,
        covariates: Any = None,
        exposure: Any = None,
    ) -> Forecast:
        """Forecast the `steps` rows after the last, and leave the stream as it is.

        Parameters
        ----------
        steps : int
            How many rows to forecast.
        scenario : networkx.Graph or PreparedModel, optional
            A changed model to look ahead under, such as `close_segment` returns. Variables keep
            their beliefs by name, and a new one starts from its `initial` law.
        covariates : DataFrame or dict, optional
            A column for each covariate that the model uses, which covers the rows ahead.
        exposure : DataFrame, Series or array, optional
            A known multiplier of each factor's mean in each row ahead. A factor with no column has
            1, and a Series serves every factor.

        Returns
        -------
        Forecast
            The predictive law at each of the rows ahead, given all the rows so far.

        Warns
        -----
        UserWarning
            If a factor has had no value yet, or the scenario closes a segment: nobody is rerouted.

        See Also
        --------
        fgfilter.forecast : The same, after a whole table.
        """
        steps = whole_number(steps, "steps", 1)
        rows = self._last(self._state, len(self._state.labels))
        past = self._state.past
        factors = self._engine.model.factors
        unobserved = [factors[factor] for factor in self._state.unobserved]
        return look_ahead(
            self._engine,
            [End(self._state.filter, past, rows, self._state.recent)],
            set(factors).difference(unobserved),
            steps,
            scenario,
            covariates,
            exposure,
        )

    def _next_rows(
        self, values: np.ndarray, widths: np.ndarray | None, labels: pd.Index | None
    ) -> Observations:
        """Return checked rows that come after those so far."""
        engine = self._engine
        state = self._state
        if labels is None:
            labels = following(state.labels, len(values), state.seen, engine.gains.pace)
        return engine.checked(copied_rows(engine.model.factors, values, widths, labels, state.seen))

    def _with_inputs(
        self, rows: Observations, covariates: Any, exposure: Any, states: Any
    ) -> tuple[Observations, Past | None]:
        """Return the next rows with their gains, lags and known states, and the past after them."""
        engine = self._engine
        gains = engine.gains
        rows, past = gains.follow(gains.with_inputs(rows, covariates, exposure), self._state.past)
        if gains.regressors.order:
            rows = gains.regressors.with_lags(rows, self._state.recent.table(engine))
        if states is not None:
            (rows,) = with_states(engine.model.chains, [rows], states)
        return rows, past

    def _after_row(
        self,
        state: _State,
        row: Observations,
        labels: pd.Index,
        past: Past | None,
        advance: Advance = silent,
    ) -> _State:
        """Return the state after one more row, with these labels and this past."""
        running, log_likelihood = state.filter.after(row, self._lag + 1, advance)
        return self._moved_on(state, row, labels, past, running, log_likelihood)

    def _after_rows(
        self, rows: Observations, labels: pd.Index, past: Past | None, advance: Advance
    ) -> tuple[_State, list[Beliefs]]:
        """Return the state after some rows, and their results. `labels` end with those of the rows.

        A row goes by itself while the lag reaches back past the first row, and while an
        autoregression is in a gap. The others go together.
        """
        state = self._state
        alone = np.append(rows_that_open_gaps(self._engine, rows, state.filter), len(rows))
        parts = []
        start = 0
        while start < len(rows):
            stop = int(alone[alone.searchsorted(start)])
            together = stop > start and state.seen >= self._lag and not state.recent.histories
            if not together:
                stop = start + 1
            run = rows.rows(slice(start, stop))
            so_far = labels[: len(labels) - len(rows) + stop]
            if together:
                count = self._lag + len(run)
                recalled = blank(rows.factors, so_far[-count:], state.seen - self._lag)
                recalled = replace(recalled, drivers=_last_drivers(state, run, count))
                running, beliefs, log_likelihood = state.filter.after_each(run, recalled, advance)
                state = self._moved_on(state, run, so_far, past, running, log_likelihood)
            else:
                state = self._after_row(state, run, so_far, past, advance)
                beliefs = self._beliefs(state, self._recalled(state), 1)
            parts.append(beliefs)
            start = stop
        return state, parts

    def _moved_on(
        self,
        state: _State,
        rows: Observations,
        labels: pd.Index,
        past: Past | None,
        running: Filter,
        log_likelihood: float,
    ) -> _State:
        """Return the state after one row, or after several that no gap in a lag touches."""
        recent = state.recent
        if self._engine.gains.regressors.order:
            last = rows.rows(slice(len(rows) - 1, None))
            recent = after_row(self._engine, recent, last, state.filter, running)
        unobserved = state.unobserved
        if len(unobserved):
            unobserved = unobserved[~rows.observed()[:, unobserved].any(axis=0)]
        return _State(
            state.seen + len(rows),
            labels,
            running,
            state.log_likelihood + log_likelihood,
            past,
            _last_drivers(state, rows, self._lag + 1),
            recent,
            unobserved,
        )

    def _last(self, state: _State, count: int) -> Observations:
        labels = state.labels[len(state.labels) - count :]
        return blank(self._engine.model.factors, labels, state.seen - count)

    def _recalled(self, state: _State) -> Observations:
        """Return the rows that the filter recalls, blank but for their drivers."""
        rows = self._last(state, min(state.seen, self._lag + 1))
        return rows if state.drivers is None else replace(rows, drivers=state.drivers)

    def _beliefs(self, state: _State, recalled: Observations, count: int) -> Beliefs:
        return state.filter.recent(recalled, count, self._lag > 0, state.log_likelihood)

    def _posterior(self, state: _State, recalled: Observations, count: int) -> Posterior:
        """Return the laws of the first `count` of the rows that the filter recalls."""
        labels = recalled.index
        if count < len(recalled):
            labels = labels[:count]
        return Posterior(self._engine, labels, self._beliefs(state, recalled, count))


def _last_drivers(state: _State, rows: Observations, count: int) -> np.ndarray | None:
    """Return a copy of the drivers of the last `count` rows, once these follow the state's."""
    if rows.drivers is None:
        return None
    earlier = [] if state.drivers is None else [state.drivers]
    return np.concatenate([*earlier, rows.drivers])[-count:].copy()
