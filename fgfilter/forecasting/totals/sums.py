"""Add up tables and draws, over groups of columns and over periods."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...data.calendars import commonest_step
from ...data.observations import names_index
from ...data.timeline import times_of
from ...errors import ModelError, described, listing, suggestion, warn
from .periods import Every, joined, periods_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Sums:
    """The totals that were asked of a `source` table, whose rows belong to some `subjects`.

    Attributes
    ----------
    names : of the groups.
    members : a sparse matrix (G, C) with a 1 for each column of each group.
    periods : those of one subject after another.
    subjects : the periods of each subject.
    """

    def __init__(
        self, source: pd.DataFrame, subjects: Sequence[slice], groups: Any, every: Every
    ) -> None:
        self._index = source.index
        self._columns = source.columns
        self._every = every
        self.names, self.members = _memberships(groups, list(source.columns))
        parts = [periods_of(source.index[rows], every) for rows in subjects]
        self.periods = joined(parts)
        ends = np.cumsum([len(part.sizes) for part in parts]).tolist()
        self.subjects = [slice(first, last) for first, last in pairwise([0, *ends])]

    def warn_of_partial_periods(self) -> None:
        """Warn if the rows begin or end within a period."""
        partial = ~self.periods.whole
        if partial.any():
            warn(
                "The forecast covers only part of the period "
                f"{listing(map(str, self.periods.labels[partial]), 2)}. Such a total is of the "
                f"rows that it does cover: {listing(self.periods.sizes[partial].tolist(), 2)}."
            )

    def frame(self, totals: np.ndarray) -> pd.DataFrame:
        """Label an array (P, G)."""
        return pd.DataFrame(totals, self.periods.labels, names_index(self.names))

    def of(self, values: np.ndarray) -> np.ndarray:
        """Return the totals (P, G) of values (T, C) that are laid out as the source is."""
        return self._added(values, self.periods.firsts)

    def of_stretches(self, stretches: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Add up draws (n, rows, C) of one stretch of rows after another, as periods end."""
        ends = np.cumsum(self.periods.sizes)
        first = 0
        carried: np.ndarray | float = 0.0
        for draws in stretches:
            last = first + draws.shape[1]
            cuts = ends[(first < ends) & (ends < last)] - first
            sums = self._added(draws, np.append(0, cuts))
            sums[:, 0] += carried
            carried = 0.0
            if last not in ends:
                # The last period goes on into the next stretch.
                carried = sums[:, -1]
                sums = sums[:, :-1]
            if sums.size:
                yield sums
            first = last

    def can_add_up(self, table: Any) -> bool:
        """Whether a table holds the source's columns, rather than totals or something else."""
        if not isinstance(table, pd.DataFrame) or not len(table):
            return False
        present = self._columns[self.members.indices].isin(table.columns)
        if names_index(self.names).isin(table.columns).any():
            return bool(present.all())
        return bool(present.any())

    def of_table(self, table: pd.DataFrame) -> pd.DataFrame:
        """Add up a table of any rows. The total of a partial period is missing."""
        every = self._every if _same_pace(table.index, self._index) else None
        if isinstance(every, Integral):
            # Count the periods from the forecast's first row, which otherwise follows the table.
            before = np.append(table.index.isin(self._index[:1]), True).argmax()
            table = table.iloc[before % every :]
        periods = periods_of(table.index, every)
        values = table.reindex(columns=self._columns).to_numpy(float, na_value=np.nan)
        sums = self._added(values, periods.firsts)
        sums[~periods.whole] = np.nan
        return pd.DataFrame(sums, periods.labels, names_index(self.names))

    def _added(self, values: np.ndarray, firsts: np.ndarray) -> np.ndarray:
        """Add up values (..., T, C) by group, and over the runs of rows that begin at `firsts`."""
        by_period = np.add.reduceat(values, firsts, axis=-2)
        by_group = self.members @ by_period.reshape(-1, values.shape[-1]).T
        return by_group.T.reshape(*by_period.shape[:-1], -1)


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
    # Every Forecast imports this module, and few need SciPy's sparse arrays.
    from scipy.sparse import csr_array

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
