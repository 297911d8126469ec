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
from ..errors import ObservationError, whole_number
from ..gain.history import History
from ..gain.past import Past
from ..graphs.model import read_model
from ..methods.catalogue import BUDGET, Partition, make_problem
from ..methods.known_states import with_states
from ..methods.posterior import Posterior
from ..methods.snapshot import rebuild, snapshot
from ..migrations import stream_state
from ..pickling import Versioned, other_attributes
from .ahead import End, look_ahead
from .forecast import Forecast


class _State(NamedTuple):
    """All that a row changes, so that it changes at once or not at all.

    Pickles of release 0.1.0 name this class and give its first four fields.

    Attributes
    ----------
    beliefs : the method's record of the last ``lag + 1`` rows.
    past : what the memory of the gain has kept.
    drivers : the covariates of the transitions into those rows.
    """

    seen: int
    labels: pd.Index
    beliefs: Any
    log_likelihood: float
    past: Past | None = None
    drivers: np.ndarray | None = None


class Stream(Versioned):
    """An online filter, or fixed-lag smoother, in constant memory. It can be pickled.

    Parameters
    ----------
    G, radius, partition, method, budget, workers, width
        As for `filter`.
    progress : bool, optional
        Accepted as by `filter`. One row is too quick to show a bar for.
    lag : int
        How many later rows each result waits for.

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
        method: str = "graph",
        budget: float = BUDGET,
        workers: int | None = None,
        progress: bool | None = None,
        lag: int = 0,
        width: int | None = None,
    ) -> None:
        self._lag = whole_number(lag, "lag")
        self._problem = make_problem(
            read_model(G), radius, partition, method, budget, workers, caller="Stream", width=width
        )
        self._problem.emissions.require_parameters()
        beliefs, past = self._problem.method.start(self._problem), self._problem.gains.start()
        self._state = _State(0, pd.RangeIndex(0), beliefs, 0.0, past)

    def __repr__(self) -> str:
        return f"<Stream after {self._state.seen:,} rows, with lag {self._lag}>"

    def __getstate__(self) -> dict[str, Any]:
        problem, state = self._problem, self._state
        return {
            "problem": snapshot(problem, problem.model.emissions),
            "lag": self._lag,
            "seen": state.seen,
            "labels": state.labels,
            "log_likelihood": state.log_likelihood,
            "filter": problem.method.store(problem, state.beliefs),
            "past": state.past and {n: part.kept() for n, part in state.past._asdict().items()},
            "drivers": state.drivers,
            "attributes": other_attributes(vars(self), "_problem", "_state", "_lag"),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = stream_state(state) if "_state" in state else state
        vars(self).update(state["attributes"])
        self._problem, self._lag = rebuild(**state["problem"]), state["lag"]
        beliefs = self._problem.method.restore(self._problem, state["filter"])
        past = state["past"] and Past(**{n: History(*kept) for n, kept in state["past"].items()})
        self._state = _State(
            state["seen"],
            state["labels"],
            beliefs,
            state["log_likelihood"],
            past,
            state.get("drivers"),
        )

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood of the rows so far."""
        return self._state.log_likelihood

    @property
    def method(self) -> str:
        """How the rows are filtered, in words. For "auto" this says what it chose."""
        return self._problem.method.describe(self._problem)

    def update(
        self,
        row: Any,
        label: Hashable | None = None,
        *,
        covariates: Any = None,
        exposure: Any = None,
        states: Any = None,
    ) -> Posterior:
        """Take in one row. A row that is refused leaves the stream as it was.

        Parameters
        ----------
        row : dict, Series, array or one-row DataFrame
            A value for each factor, by name or in the graph's order. NaN and None are missing.
        label : optional
            The row's label, such as its time. By default it is the name of a Series or the index of
            a DataFrame, or else it follows on from the labels before.
        covariates, exposure, states : dict, Series or DataFrame, optional
            This row's values by name, or a table that holds this row, as for `filter`.

        Returns
        -------
        Posterior
            One row: the row `lag` before this one, or the first until there is one, given all the
            rows so far.
        """
        state, gains = self._state, self._problem.gains
        rows = self._read(row, label)
        given = _one_row(covariates, gains.needs, rows), _one_row(exposure, rows.factors, rows)
        rows, past = gains.follow(gains.with_inputs(rows, *given), state.past)
        variables, drivers = self._problem.model.variables, rows.drivers
        if states is not None:
            (rows,) = with_states(variables, [rows], _one_row(states, variables.names, rows))
        if state.drivers is not None and drivers is not None:
            drivers = np.concatenate([state.drivers, drivers])[-self._lag - 1 :]
        beliefs, likelihood = self._problem.method.advance(
            self._problem, state.beliefs, rows, self._lag + 1
        )
        self._state = _State(
            state.seen + 1,
            with_label(state.labels, rows.index, self._lag),
            beliefs,
            state.log_likelihood + likelihood,
            past,
            drivers,
        )
        return self._smoothed(1)

    def recent(self) -> Posterior:
        """Return the last ``lag + 1`` rows given all so far: what is left when the data ends."""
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
        """Forecast the `steps` rows after the last, as the function `forecast` does."""
        steps, belief = whole_number(steps, "steps", 1), self._state.beliefs
        rows, past = self._last(len(self._state.labels)), self._state.past
        return look_ahead(
            self._problem, [End(belief, past, rows)], steps, scenario, covariates, exposure
        )

    def _last(self, count: int) -> Observations:
        state = self._state
        labels = state.labels[len(state.labels) - count :]
        return blank(self._problem.model.factors, labels, state.seen - count)

    def _smoothed(self, count: int) -> Posterior:
        problem, state = self._problem, self._state
        rows = replace(self._last(min(state.seen, self._lag + 1)), drivers=state.drivers)
        # Without a lag this is the filter, whose law of the row before is not smoothed either.
        return problem.method.recent(
            problem, state.beliefs, rows, min(count, len(rows)), self._lag > 0, state.log_likelihood
        )

    def _read(self, row: Any, label: Hashable | None) -> Observations:
        state, labels = self._state, None
        native = isinstance(row, pd.DataFrame)
        row = unmasked(labelled_row(row, self._problem.model.factors))
        if isinstance(row, pd.DataFrame):
            # Every table of a library that has no index would otherwise be row 0.
            y, labels = row, row.index if native or not is_plain(row.index) else None
        elif isinstance(row, pd.Series):
            y, label = row.to_frame().T, row.name if label is None else label
        elif isinstance(row, Mapping):
            y = {factor: [value] for factor, value in row.items()}
        else:
            y = row if np.array(row, dtype=object).ndim == 2 else [row]
        if label is not None:
            labels = names_index([label])
        elif labels is None:
            labels = following(state.labels, 1, state.seen, self._problem.gains.pace)
        if len(y) != 1 and not isinstance(y, Mapping):
            raise ObservationError(f"update takes one row at a time, and this has {len(y)}.")
        rows = read_observations(y, self._problem.model.factors)
        return self._problem.checked(replace(rows, labels=labels, first=state.seen))


def _one_row(given: Any, names: Sequence[Hashable], rows: Observations) -> Any:
    """Turn one row's values into a table. Anything else already is one, or a single number."""
    given = unmasked(labelled_row(given, names))
    if isinstance(given, pd.Series) and given.index.isin(names_index(names)).any():
        given = given.to_dict()
    if isinstance(given, Mapping) and all(np.ndim(value) == 0 for value in given.values()):
        return pd.DataFrame([list(given.values())], rows.index, names_index(list(given)))
    return (
        [given] if isinstance(given, list | tuple | np.ndarray) and np.ndim(given) == 1 else given
    )
