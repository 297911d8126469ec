"""The result of a prediction, and the totals of one."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import islice, pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..data.containers import as_pandas
from ..data.observations import Observations, blank, column_starts, names_index, read_observations
from ..data.pairing import paired
from ..emissions.called.numerical import NotDerivableError
from ..emissions.traits import full_turn
from ..errors import ModelError, ObservationError, listing, whole_number
from ..methods.beliefs import Predictions
from ..methods.engine import Engine
from ..runtime.limits import require_memory
from ..runtime.progress import listening, progress_bar, report, silent
from ..runtime.randomness import Seed, generator
from .coupled import FEWEST_DRAWS, Shuffle
from .totals.periods import Every
from .totals.smoothed_draws import log_density
from .totals.sums import Sums

STRETCH_CELLS = 1 << 20
"""About how many states and values are drawn at a time."""

_DRAWS = 2000
"""With this many, an end of a 95% interval is off by about 0.06 standard deviations."""

_ROUNDING = 1e-13
"""The relative error of a sum."""

_KEPT_CELLS = 1 << 22
"""Draws are kept for the next call if they are no more than this, and otherwise made again."""


class Forecast:
    """The predictive law of each factor's observation at some rows.

    `predict`, `forecast`, `impute` and `Stream.forecast` return it, and `totals` makes one of sums.
    It takes the model's parameters as known.

    Attributes
    ----------
    mean : DataFrame
        The predictive mean, computed and not sampled: a row per time and a column per factor. A
        factor that observes vectors has a column `(factor, i)` for each component. If the mean
        cannot be derived from an emission's log-density, asking for it raises a `ModelError`.
    method : str
        How the hidden states were inferred, in words, with what "auto" chose.

    See Also
    --------
    fgfilter.predict : Each row given the earlier ones.
    fgfilter.forecast : The rows after the last.
    fgfilter.impute : The missing values given all the others.
    fgfilter.plot.forecast : Draw the mean and an interval.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = nx.Graph([("queue", "arrivals")])
    >>> G.add_node("queue", states=2, transition=[[0.9, 0.1], [0.1, 0.9]])
    >>> G.add_node("arrivals", emission=fg.Poisson(10.0))
    >>> ahead = fg.forecast(G, {"arrivals": [12]}, steps=2)
    >>> ahead.mean["arrivals"].round(1).tolist()
    [9.0, 8.2]
    >>> lower, upper = ahead.interval(0.9)
    >>> lower["arrivals"].tolist(), upper["arrivals"].tolist()
    ([0.0, 0.0], [15.0, 15.0])
    >>> ahead.log_score({"arrivals": [10, 0]})["arrivals"].round(1).tolist()
    [-2.2, -1.7]
    """

    def __init__(self, engine: Engine, predictions: Predictions) -> None:
        self._engine = engine
        self._rows = predictions.rows
        self._predictions = predictions
        # The mean is computed now, as a user's function may change later. Scores do without it.
        with suppress(NotDerivableError):
            self._means = self._summary(None)

    @cached_property
    def mean(self) -> pd.DataFrame:
        """The predictive mean: a row per time and a column per factor."""
        return self._table(self._means)

    @property
    def method(self) -> str:
        """How the hidden states were inferred, in words, with what "auto" chose."""
        return self._engine.describe()

    def __repr__(self) -> str:
        return f"<Forecast of {len(self._rows.factors):,} factors over {len(self._rows):,} rows>"

    def interval(
        self, level: float = 0.95, *, progress: bool | None = None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the ends of a central interval for each observation.

        Parameters
        ----------
        level : float, default 0.95
            The probability of the interval, between 0 and 1.
        progress : bool, optional
            Whether to show a bar. By default, long work shows one in a terminal or a notebook.

        Returns
        -------
        lower, upper : DataFrame
            Quantiles of the predictive mixture, each laid out as `mean`. For counts they are whole
            numbers, so the interval, ends included, holds at least `level` of the probability.
        """
        check_level(level)
        with progress_bar(progress, "interval", 2 * len(self._rows), "row") as bar, listening(bar):
            lower = self._summary((1 - level) / 2)
            upper = self._summary((1 + level) / 2)
        return self._table(lower), self._table(upper)

    def sample(self, n: int = 1, seed: Seed = None, *, progress: bool | None = None) -> np.ndarray:
        """Draw observations from the predictive laws.

        A draw is joint over factors and rows, and each value has the law that `interval` reports.
        After a fit with `season="auto"`, a memory, holidays or covariates, the values move together
        as the errors did in training. Otherwise only the hidden states tie them: where a row was
        not observed, as in a gap or a forecast, the draw for the next continues the same path.
        On chains that have parents, those paths follow the model's own moves. With "graph", `mean`
        and `interval` only approximate those moves beyond one row, so the draws can differ.

        Parameters
        ----------
        n : int, default 1
            How many draws to make.
        seed : int or numpy.random.Generator, optional
            Fixes the draws.
        progress : bool, optional
            Whether to show a bar. By default, long work shows one in a terminal or a notebook.

        Returns
        -------
        ndarray, shape (n, T, F)
            The draws, each with the rows and columns of `mean`.
        """
        n = whole_number(n, "n", 1)
        rng = generator(seed)
        length = len(self._rows)
        size = n * length * (len(self._engine.structure.sizes) + len(self._column_names))
        require_memory(3 * size, f"{n:,} draws", "Ask for fewer at a time.")
        with progress_bar(progress, "sample", self._drawn_rows, "row") as bar, listening(bar):
            # Copying lets go of any spare draws that a stretch is a view of.
            stretches = [part.copy() for part in self._draws(n, rng, at_once=True)]
        return np.concatenate(stretches, axis=1)

    def totals(
        self, groups: Mapping[Any, Iterable[Hashable]] | None = None, every: Every = None
    ) -> Forecast:
        """Return the forecast of sums over groups of factors, over periods, or over both.

        Parameters
        ----------
        groups : dict, optional
            A list of factors for each name. Groups may overlap. By default, each factor is kept.
        every : int, str or timedelta, optional
            A number of rows, or a period such as "1D", which is cut and labelled as by pandas'
            `resample`, on the rows' own clock. By default, each row is kept. Subjects stay apart.

        Returns
        -------
        Forecast
            A column per group and a row per period. Its `mean` is the exact sum of the means. Its
            `interval`, `cdf` and `log_score` come from 2,000 joint draws, the same at every call.
            `cdf`, `log_score` and `plot.forecast` take either totals, or the values to be added up.

        Raises
        ------
        ModelError
            If a group is empty, or names a factor twice, one that is not here or one that observes
            angles, or if `every` does not suit the rows.

        Warns
        -----
        UserWarning
            If the rows begin or end within a period, whose total is then of those rows alone.

        Examples
        --------
        >>> import networkx as nx
        >>> import fgfilter as fg
        >>> G = fg.edge_factors(nx.path_graph(3), fg.Poisson(5.0), states=[1], transition=[[1]])
        >>> ahead = fg.forecast(G, [[9, 12]], steps=6)
        >>> ahead.totals({"line": ["0--1", "1--2"]}, every=3).mean["line"].tolist()
        [60.0, 60.0]
        """
        return Totals(self, groups, every)

    def log_score(self, y: Any) -> pd.DataFrame:
        """Return the log predictive density of each observed value.

        Parameters
        ----------
        y : DataFrame, dict or array
            The values at this forecast's rows, with a column per factor. Rows are paired by their
            labels or, where either side has none, by their positions.

        Returns
        -------
        DataFrame
            A row per time and a column per factor. Higher is better. A missing value scores 0, and
            one that cannot happen scores -inf.

        Raises
        ------
        ObservationError
            If `y` does not have the rows of the forecast.
        """
        given = paired(self._engine.read(y), self._rows)
        return pd.DataFrame(self._scores(given), self._rows.index, names_index(given.factors))

    def cdf(self, y: Any) -> pd.DataFrame:
        """Return the predictive probability of each value or less.

        Parameters
        ----------
        y : float, DataFrame, dict or array
            One number for every row and factor, or the values at this forecast's rows, with a
            column per factor. Rows are paired by their labels or, where either side has none, by
            their positions. The values need not be ones that could be observed.

        Returns
        -------
        DataFrame
            Laid out as `mean`, with NaN where `y` is missing. Each component of a vector is taken
            by itself.

        Raises
        ------
        ObservationError
            If `y` does not have the rows and columns of the forecast, or a value is infinite.

        Examples
        --------
        The chance of more than 12 arrivals:

        >>> import networkx as nx
        >>> import fgfilter as fg
        >>> G = nx.Graph([("queue", "arrivals")])
        >>> G.add_node("queue", states=2, transition=[[0.9, 0.1], [0.1, 0.9]])
        >>> G.add_node("arrivals", emission=fg.Poisson(10.0))
        >>> ahead = fg.forecast(G, {"arrivals": [12]}, steps=2)
        >>> (1 - ahead.cdf(12))["arrivals"].round(2).tolist()
        [0.19, 0.17]
        """
        if isinstance(y, Real):
            if not np.isfinite(float(y)):
                raise ObservationError(f"y must be a finite number or a table, not {y}.")
            values = np.full(self._typical.values.shape, float(y))
        else:
            values = self._thresholds(y)
        missing = np.isnan(values)
        # An emission is never shown a missing value.
        levels = self._cdf(np.where(missing, self._typical.values, values))
        levels = np.where(missing, np.nan, np.clip(levels, 0.0, 1.0))
        return self._frame(levels)

    @cached_property
    def _means(self) -> Observations:
        return self._summary(None)

    @cached_property
    def _typical(self) -> Observations:
        """A plausible value of each observation: its mean or, if some law has none, a draw."""
        with suppress(NotDerivableError):
            return self._means
        rng = np.random.default_rng(0)
        with listening(silent):
            return self._stretch(self._rows, self._all_states(1, rng), rng)

    @property
    def _widths(self) -> np.ndarray:
        """The length of each factor's vectors, or 0. Rows in which it is missing do not show it."""
        return self._typical.widths

    @cached_property
    def _column_names(self) -> pd.Index:
        """The columns of `mean`."""
        return _columns(self._rows.factors, self._widths)

    def _frame(self, values: np.ndarray) -> pd.DataFrame:
        """Label values (T, C) as `mean` is."""
        return pd.DataFrame(values, self._rows.index, self._column_names)

    def _thresholds(self, y: Any) -> np.ndarray:
        """Return values (T, C) laid out as `mean`, whether or not the emissions can have them."""
        given = paired(read_observations(y, self._rows.factors), self._rows)
        misshapen = (given.widths != self._widths) & given.observed().any(axis=0)
        for factor in np.flatnonzero(misshapen)[:1]:
            width = self._widths[factor]
            wanted = f"a vector of {width}" if width else "one number"
            raise ObservationError(
                f"Column {given.factors[factor]!r} must hold {wanted} in each row."
            )
        return self._laid_out(given)

    def _laid_out(self, given: Observations) -> np.ndarray:
        """Return values (T, C) in the columns of `mean`, even of a vector that was never seen."""
        table = pd.DataFrame(given.values, columns=_columns(given.factors, given.widths))
        return table.reindex(columns=self._column_names).to_numpy()

    def _cdf(self, values: np.ndarray) -> np.ndarray:
        """Return the probability of values (T, C) or less. None of them is missing."""
        starts = column_starts(self._widths)
        given = replace(self._rows, values=values, widths=self._widths, starts=starts)
        return self._predictions.cdf(given).values

    def _scores(self, given: Observations) -> np.ndarray:
        given = self._rows.holding(given)
        scores = self._predictions.scores(given)
        scores[~given.observed()] = 0.0
        return scores

    @property
    def _subjects(self) -> list[slice]:
        """The rows of each subject."""
        starts = getattr(self._predictions, "starts", [0, len(self._rows)])
        return [slice(int(first), int(last)) for first, last in pairwise(starts)]

    @property
    def _discrete(self) -> np.ndarray:
        """Whether each column of `mean` holds whole numbers."""
        return np.repeat(self._engine.emissions.discrete, np.maximum(self._widths, 1))

    @property
    def _angles(self) -> list[Hashable]:
        """The factors that observe angles."""
        emissions = zip(self._rows.factors, self._engine.emissions.each(), strict=True)
        return [factor for factor, emission in emissions if full_turn(emission)]

    @property
    def _drawn_rows(self) -> int:
        """How far a progress bar advances during `_draws`."""
        return len(self._rows)

    def _draws(
        self, count: int, rng: np.random.Generator, at_once: bool = False
    ) -> Iterator[np.ndarray]:
        """Yield draws (count, rows, columns) of one stretch of rows after another.

        The stretches are short enough to bound the memory, unless all rows are wanted `at_once`.
        """
        dependence = self._engine.gains.parameters._dependence
        if dependence is None and at_once:
            drawn = self._stretch(self._rows, self._all_states(count, rng), rng)
            yield drawn.values.reshape(count, len(self._rows), -1)
            return
        pool = count if dependence is None else max(count, FEWEST_DRAWS)
        width = len(self._engine.structure.sizes) + len(self._column_names)
        require_memory(8 * pool * width, f"{pool:,} draws of a row", "Ask for fewer at a time.")
        length = max(STRETCH_CELLS // (pool * width), 1)
        shuffle = None if dependence is None else Shuffle(dependence, self._rows, pool, rng)
        states = self._states(pool, rng)
        for subject in self._subjects:
            if shuffle is not None:
                shuffle.start(subject)
            for first in range(subject.start, subject.stop, length):
                rows = self._rows.rows(slice(first, min(first + length, subject.stop)))
                drawn = self._stretch(rows, np.stack(list(islice(states, len(rows))), 1), rng)
                values = drawn.values.reshape(pool, len(rows), -1)
                if shuffle is not None:
                    shuffle.apply(values, drawn.starts)
                yield values[:count]

    def _states(self, count: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield draws (count, M) of the state indices of each row."""
        rows = self._rows
        variables = self._engine.model.chains
        for subject in self._subjects:
            states = None
            for time in range(subject.start, subject.stop):
                if states is not None and np.isnan(rows.values[time - 1]).all():
                    states = variables.draw_next(states, rng, rows.drivers, time)
                else:
                    states = self._predictions.draw_states(time, count, rng)
                states = states.astype(np.intp, copy=False)
                report(1)
                yield states

    def _all_states(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return draws (count, T, M) of the state indices."""
        return np.stack(list(self._states(count, rng)), axis=1)

    def _stretch(
        self, rows: Observations, states: np.ndarray, rng: np.random.Generator
    ) -> Observations:
        """Return copies of some rows, one after another, with values drawn given (count, T, M)."""
        return self._engine.emissions.sample(rows, states.reshape(len(states) * len(rows), -1), rng)

    def _read(self, y: Any) -> pd.DataFrame:
        """Return the values of this forecast's rows, laid out as `mean`."""
        given = paired(self._engine.read(y), self._rows)
        return self._frame(self._laid_out(given))

    def _comparable(self, y: Any) -> Any:
        """Return observations of any rows in the terms of `mean`, to be drawn beside it."""
        return y

    def _summary(self, level: float | None) -> Observations:
        return self._predictions.summary(level)

    def _table(self, summary: Observations) -> pd.DataFrame:
        columns = _columns(summary.factors, summary.widths)
        return pd.DataFrame(summary.values, index=self._rows.index, columns=columns, copy=False)


class Totals(Forecast):
    """Sums of the columns and rows of another forecast, whose draws it adds up."""

    def __init__(self, source: Forecast, groups: Any, every: Every) -> None:
        self._source = source
        self._engine = source._engine
        self._sums = Sums(source.mean, source._subjects, groups, every)
        added = set(source.mean.columns[self._sums.members.indices])
        if angles := [factor for factor in source._angles if factor in added]:
            raise ModelError(
                f"Factor {listing(angles)} observes angles, and a sum of angles has no meaning. "
                "Give `groups` of the other factors."
            )
        self._rows = blank(self._sums.names, self._sums.periods.labels, source._rows.first)
        self._kept: list[np.ndarray] | None = None
        self._means = replace(self._rows, values=self._sums.of(source.mean.to_numpy()))
        self._sums.warn_of_partial_periods()

    def __repr__(self) -> str:
        periods, groups = self.mean.shape
        return f"<Forecast of {groups:,} totals over {periods:,} periods>"

    def interval(
        self, level: float = 0.95, *, progress: bool | None = None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        check_level(level)
        tails = [(1 - level) / 2, (1 + level) / 2]
        with progress_bar(progress, "interval", self._drawn_rows, "row") as bar, listening(bar):
            ends = [
                np.quantile(draws, tails, axis=0, method="inverted_cdf")
                for draws in self._fixed_draws()
            ]
        lower, upper = np.concatenate(ends, axis=1)
        return self._sums.frame(lower), self._sums.frame(upper)

    def log_score(self, y: Any) -> pd.DataFrame:
        values = self._read(y).to_numpy()
        scores = np.empty(values.shape)
        discrete = self._discrete
        for row, draws in enumerate(self._draws_by_period()):
            scores[row] = log_density(draws, values[row], discrete)
        return self._sums.frame(scores)

    def _thresholds(self, y: Any) -> np.ndarray:
        return self._read(y).to_numpy()

    def _cdf(self, values: np.ndarray) -> np.ndarray:
        # A total that is certain may have been added up in another order than its draws.
        limits = values + _ROUNDING * np.abs(values)
        pairs = zip(self._draws_by_period(), limits, strict=True)
        return np.array([np.mean(draws <= limit, axis=0) for draws, limit in pairs])

    def _draws_by_period(self) -> Iterator[np.ndarray]:
        """Yield the fixed draws (n, G) of each period."""
        for draws in self._fixed_draws():
            yield from draws.transpose(1, 0, 2)

    @property
    def _subjects(self) -> list[slice]:
        return self._sums.subjects

    @property
    def _discrete(self) -> np.ndarray:
        return self._sums.members @ ~self._source._discrete == 0

    @property
    def _angles(self) -> list[Hashable]:
        return []

    @property
    def _drawn_rows(self) -> int:
        return self._source._drawn_rows

    def _draws(
        self, count: int, rng: np.random.Generator, at_once: bool = False
    ) -> Iterator[np.ndarray]:
        return self._sums.of_stretches(self._source._draws(count, rng))

    def _fixed_draws(self) -> Iterable[np.ndarray]:
        """Return the draws behind intervals and scores, which are the same at every call."""
        if self._kept is not None:
            report(self._drawn_rows)
            return self._kept
        draws = self._draws(_DRAWS, np.random.default_rng(0))
        if _DRAWS * self.mean.size > _KEPT_CELLS:
            return draws
        self._kept = list(draws)
        return self._kept

    def _read(self, y: Any) -> pd.DataFrame:
        """Return totals, given them or the values to add up. One that lacks a value is missing."""
        try:
            return self._sums.frame(
                paired(read_observations(y, self._rows.factors), self._rows).values
            )
        except ObservationError as as_totals:
            try:
                values = self._source._read(y).to_numpy()
            except ObservationError as as_values:
                raise ObservationError(
                    f"y holds neither the totals nor the values to add up. As totals: {as_totals} "
                    f"As values: {as_values}"
                ) from None
        return self._sums.frame(self._sums.of(values))

    def _comparable(self, y: Any) -> Any:
        """Add up a table of the source's columns and rows, and leave out its partial periods."""
        table = self._source._comparable(as_pandas(y, list(self._source.mean.columns)))
        if self._sums.can_add_up(table):
            return self._sums.of_table(table)
        return y


def check_level(level: object) -> None:
    """Raise unless `level` can be the probability of an interval."""
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ModelError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")


def _columns(factors: Sequence[Hashable], widths: np.ndarray) -> pd.Index:
    return names_index(
        [
            column
            for factor, width in zip(factors, widths.tolist(), strict=True)
            for column in ([(factor, i) for i in range(width)] if width else [factor])
        ]
    )
