"""Filter rows as they arrive."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from ..data.containers import labelled_row, unmasked
from ..data.observations import Observations, blank, names_index, read_observations
from ..data.state_labels import is_plain
from ..data.timeline import following, with_label
from ..errors import ModelError, ObservationError, whole_number
from ..forecasting.ahead import End, look_ahead
from ..forecasting.autoregression import Recent, after_row
from ..forecasting.forecast import Forecast
from ..gain.memory.past import Past
from ..methods.beliefs import Filter
from ..methods.catalogue import BUDGET, Partition
from ..methods.known_states import with_states
from ..methods.posterior import Posterior
from ..methods.settings import GRAPH, Settings
from ..methods.snapshot import rebuild, snapshot
from ..migrations import stream_state
from ..pickling import Versioned, other_attributes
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
    """

    seen: int
    labels: pd.Index
    filter: Filter
    log_likelihood: float
    past: Past | None = None
    drivers: np.ndarray | None = None
    recent: Recent = Recent({}, {})


class Stream(Versioned):
    """An online filter, or fixed-lag smoother, in constant memory.

    It can be pickled if the model's emissions can.

    Parameters
    ----------
    G : networkx.Graph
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
        "gibbs" samples whole paths. Where chains have parents, the default is "auto".
    budget : float, default 1e9
        The most multiply-adds per row that the plan may cost.
    workers : int, optional
        The most threads to use, by default one per core. The result does not depend on it.
    progress : bool, optional
        Has no effect, since one row is too quick to show a bar for.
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

    def __init__(
        self,
        G: nx.Graph,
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
        settings = Settings(radius, partition, method, budget, workers, sweeps, width, seed)
        self._engine = begin("Stream", G, settings).engine
        if self._lag and not self._engine.smooths:
            raise ModelError(
                f"Here method {self._engine.name!r} cannot look back from later rows, as a "
                "`lag` does. These can: 'exact', 'gibbs', 'auto'."
            )
        past = self._engine.gains.start()
        self._state = _State(0, pd.RangeIndex(0), self._engine.start(), 0.0, past)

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
        state = self._state
        gains = self._engine.gains
        rows = self._read(row, label)
        covariates = _one_row(covariates, gains.needs, rows)
        exposure = _one_row(exposure, rows.factors, rows)
        rows, past = gains.follow(gains.with_inputs(rows, covariates, exposure), state.past)
        rows = gains.regressors.with_lags(rows, state.recent.table(self._engine))
        variables = self._engine.model.chains
        drivers = rows.drivers
        if states is not None:
            (rows,) = with_states(variables, [rows], _one_row(states, variables.names, rows))
        if state.drivers is not None and drivers is not None:
            drivers = np.concatenate([state.drivers, drivers])[-self._lag - 1 :]
        running, likelihood = state.filter.after(rows, self._lag + 1)
        self._state = _State(
            state.seen + 1,
            with_label(state.labels, rows.index, self._lag),
            running,
            state.log_likelihood + likelihood,
            past,
            drivers,
            after_row(self._engine, state.recent, rows, state.filter, running),
        )
        return self._smoothed(1)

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
        return self._smoothed(self._lag + 1)

    def forecast(
        self,
        steps: int,
        *,
        scenario: nx.Graph | None = None,
        covariates: Any = None,
        exposure: Any = None,
    ) -> Forecast:
        """Forecast the `steps` rows after the last, and leave the stream as it is.

        Parameters
        ----------
        steps : int
            How many rows to forecast.
        scenario : networkx.Graph, optional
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

        See Also
        --------
        fgfilter.forecast : The same, after a whole table.
        """
        steps = whole_number(steps, "steps", 1)
        rows = self._last(len(self._state.labels))
        past = self._state.past
        return look_ahead(
            self._engine,
            [End(self._state.filter, past, rows, self._state.recent)],
            steps,
            scenario,
            covariates,
            exposure,
        )

    def _last(self, count: int) -> Observations:
        state = self._state
        labels = state.labels[len(state.labels) - count :]
        return blank(self._engine.model.factors, labels, state.seen - count)

    def _smoothed(self, count: int) -> Posterior:
        state = self._state
        rows = replace(self._last(min(state.seen, self._lag + 1)), drivers=state.drivers)
        count = min(count, len(rows))
        # Without a lag this is the filter, whose law of the row before is not smoothed either.
        beliefs = state.filter.recent(rows, count, self._lag > 0, state.log_likelihood)
        return Posterior(self._engine, rows.rows(slice(count)).index, beliefs)

    def _read(self, row: Any, label: Hashable | None) -> Observations:
        state = self._state
        labels = None
        native = isinstance(row, pd.DataFrame)
        row = unmasked(labelled_row(row, self._engine.model.factors))
        if isinstance(row, pd.DataFrame):
            y = row
            # Every table of a library that has no index would otherwise be row 0.
            if native or not is_plain(row.index):
                labels = row.index
        elif isinstance(row, pd.Series):
            y = row.to_frame().T
            if label is None:
                label = row.name
        elif isinstance(row, Mapping):
            y = {factor: [value] for factor, value in row.items()}
        else:
            y = row if np.array(row, dtype=object).ndim == 2 else [row]
        if label is not None:
            labels = names_index([label])
        elif labels is None:
            labels = following(state.labels, 1, state.seen, self._engine.gains.pace)
        if len(y) != 1 and not isinstance(y, Mapping):
            raise ObservationError(f"update takes one row at a time, and this has {len(y)}.")
        rows = read_observations(y, self._engine.model.factors)
        return self._engine.checked(replace(rows, labels=labels, first=state.seen))


def _one_row(given: Any, names: Sequence[Hashable], rows: Observations) -> Any:
    """Turn one row's values into a table. Anything else already is one, or a single number."""
    given = unmasked(labelled_row(given, names))
    if isinstance(given, pd.Series) and given.index.isin(names_index(names)).any():
        given = given.to_dict()
    if isinstance(given, Mapping) and all(np.ndim(value) == 0 for value in given.values()):
        return pd.DataFrame([list(given.values())], rows.index, names_index(list(given)))
    if isinstance(given, list | tuple | np.ndarray) and np.ndim(given) == 1:
        return [given]
    return given
