"""A `Forecast` of sums, over groups of factors and over periods."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from ..data.calendars import commonest_step
from ..data.containers import as_pandas
from ..data.observations import blank, names_index, read_observations
from ..data.pairing import paired
from ..data.timeline import times_of
from ..errors import ModelError, ObservationError, described, listing, suggestion, warn
from ..runtime.progress import listening, progress_bar, report
from .forecast import Forecast, check_level
from .periods import Every, joined, periods_of
from .smoothed_draws import log_density

_DRAWS = 2000
"""With this many, an end of a 95% interval is off by about 0.06 standard deviations."""

_KEPT_CELLS = 1 << 22
"""Draws are kept for the next call if they are no more than this, and otherwise made again."""


class Totals(Forecast):
    """Sums of the columns and rows of another forecast, whose draws it adds up."""

    def __init__(self, source: Forecast, groups: Any, every: Every) -> None:
        self._source = source
        self._engine = source._engine
        self._every = every
        names, self._members = _memberships(groups, list(source.mean.columns))
        parts = [periods_of(source.mean.index[rows], every) for rows in source._subjects]
        self._periods = joined(parts)
        self._subject_ends = np.cumsum([len(part.sizes) for part in parts]).tolist()
        self._rows = blank(names, self._periods.labels, source._rows.first)
        self._kept: list[np.ndarray] | None = None
        self.mean = self._frame(self._sums(source.mean.to_numpy(), self._periods.firsts))
        if not self._periods.whole.all():
            partial = ~self._periods.whole
            warn(
                "The forecast covers only part of the period "
                f"{listing(map(str, self._periods.labels[partial]), 2)}. Such a total is of the "
                f"rows that it does cover: {listing(self._periods.sizes[partial].tolist(), 2)}."
            )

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
        return self._frame(lower), self._frame(upper)

    def log_score(self, y: Any) -> pd.DataFrame:
        values = self._read(y).to_numpy()
        scores = np.empty(values.shape)
        discrete = self._discrete
        periods = (period for draws in self._fixed_draws() for period in draws.transpose(1, 0, 2))
        for row, draws in enumerate(periods):
            scores[row] = log_density(draws, values[row], discrete)
        return self._frame(scores)

    @property
    def _subjects(self) -> list[slice]:
        return list(map(slice, [0, *self._subject_ends], self._subject_ends))

    @property
    def _discrete(self) -> np.ndarray:
        return self._members @ ~self._source._discrete == 0

    @property
    def _drawn_rows(self) -> int:
        return self._source._drawn_rows

    def _draws(
        self, count: int, rng: np.random.Generator, at_once: bool = False
    ) -> Iterator[np.ndarray]:
        ends = np.cumsum(self._periods.sizes)
        first = 0
        carried: np.ndarray | float = 0.0
        for draws in self._source._draws(count, rng):
            last = first + draws.shape[1]
            cuts = ends[(first < ends) & (ends < last)] - first
            sums = self._sums(draws, np.append(0, cuts))
            sums[:, 0] += carried
            carried = 0.0
            if last not in ends:
                # The last period goes on into the next stretch.
                carried = sums[:, -1]
                sums = sums[:, :-1]
            if sums.size:
                yield sums
            first = last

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

    def _sums(self, values: np.ndarray, firsts: np.ndarray) -> np.ndarray:
        """Add up values (..., T, C) by group, and over the runs of rows that begin at `firsts`."""
        by_period = np.add.reduceat(values, firsts, axis=-2)
        by_group = self._members @ by_period.reshape(-1, values.shape[-1]).T
        return by_group.T.reshape(*by_period.shape[:-1], -1)

    def _frame(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, self._periods.labels, names_index(self._rows.factors))

    def _read(self, y: Any) -> pd.DataFrame:
        """Return totals, given them or the values to add up. One that lacks a value is missing."""
        try:
            return self._frame(paired(read_observations(y, self._rows.factors), self._rows).values)
        except ObservationError as as_totals:
            try:
                values = self._source._read(y).to_numpy()
            except ObservationError as as_values:
                raise ObservationError(
                    f"y holds neither the totals nor the values to add up. As totals: {as_totals} "
                    f"As values: {as_values}"
                ) from None
        return self._frame(self._sums(values, self._periods.firsts))

    def _comparable(self, y: Any) -> Any:
        """Add up a table of the source's columns and rows, and leave out its partial periods."""
        source = self._source.mean
        table = self._source._comparable(as_pandas(y, list(source.columns)))
        if not isinstance(table, pd.DataFrame) or not len(table):
            return y
        members = source.columns[self._members.indices]
        if self.mean.columns.isin(table.columns).any() and not members.isin(table.columns).all():
            return y
        if not members.isin(table.columns).any():
            return y
        every = self._every if _same_pace(table.index, source.index) else None
        if isinstance(every, Integral):
            # Count the periods from the forecast's first row, which otherwise follows the table.
            before = np.append(table.index.isin(source.index[:1]), True).argmax()
            table = table.iloc[before % every :]
        periods = periods_of(table.index, every)
        values = table.reindex(columns=source.columns).to_numpy(float, na_value=np.nan)
        sums = self._sums(values, periods.firsts)
        sums[~periods.whole] = np.nan
        return pd.DataFrame(sums, periods.labels, self.mean.columns)


def _same_pace(given: pd.Index, wanted: pd.Index) -> bool:
    """Whether rows are no further apart than others, as far as their labels show."""
    if min(len(given), len(wanted)) < 2:
        return True
    if given.dtype.kind in "iuf" and wanted.dtype.kind in "iuf":
        return bool(given[1] - given[0] <= wanted[1] - wanted[0])
    steps = [None if t is None else commonest_step([t]) for t in map(times_of, (given, wanted))]
    return steps[0] is None or steps[1] is None or steps[0] < 1.5 * steps[1]


def _memberships(groups: Any, columns: list[Hashable]) -> tuple[list[Hashable], csr_array]:
    """Return the names of the groups, and a matrix (G, C) with a 1 for each of their members."""
    if groups is None:
        groups = {column: [column] for column in columns}
    if not isinstance(groups, Mapping) or not groups:
        raise ModelError(
            "groups must be a dict with a list of factors for each name, such as "
            f"{{'all': {columns[:2]!r}}}, not {described(groups)}."
        )
    places = {column: place for place, column in enumerate(columns)}
    members = [_places(name, factors, places) for name, factors in groups.items()]
    bounds = np.cumsum([0, *map(len, members)])
    entries = np.ones(bounds[-1]), np.concatenate(members), bounds
    return list(groups), csr_array(entries, shape=(len(groups), len(columns)))


def _places(name: Hashable, factors: Any, places: dict[Hashable, int]) -> list[int]:
    """Return the columns of one group's factors."""
    if isinstance(factors, str) or not isinstance(factors, Iterable):
        raise ModelError(f"Group {name!r} must be a list of factors, not {described(factors)}.")
    chosen: dict[Hashable, int] = {}
    for factor in factors:
        if not isinstance(factor, Hashable) or factor not in places:
            hint = suggestion(factor, places) or f" Its factors are {listing(places)}."
            raise ModelError(f"Group {name!r} names {factor!r}, which the forecast lacks.{hint}")
        if factor in chosen:
            raise ModelError(f"Group {name!r} names {factor!r} twice.")
        chosen[factor] = places[factor]
    if not chosen:
        raise ModelError(f"Group {name!r} has no factors.")
    return sorted(chosen.values())
