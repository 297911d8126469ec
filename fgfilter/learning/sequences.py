"""Read the data of `fit`, which may be one table or a list of them, into sequences."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import pandas as pd

from ..data.containers import each_as_pandas
from ..data.covariates import covariate_table
from ..data.observations import Observations, refuse_simulation
from ..data.timeline import time_ordered
from ..errors import ObservationError
from ..methods.engine import Engine
from ..methods.known_states import with_states


class Data(NamedTuple):
    """The observations and what goes with them, unchecked, as the user gave them."""

    y: Any
    covariates: Any = None
    exposure: Any = None
    states: Any = None


def read_tables(
    engine: Engine, y: Any, read: Callable[[Engine, Any], Observations]
) -> list[list[Observations]]:
    """Return the sequences in each table of `y`. A list of rows of numbers is one table."""
    refuse_simulation(y)
    one_column = len(engine.model.factors) == 1
    if isinstance(y, list | tuple):
        y = each_as_pandas(y, engine.model.factors)

    def is_table(part: Any) -> bool:
        axes = getattr(part, "ndim", 0)
        is_column = one_column and axes == 1 and len(part) > 1
        return isinstance(part, Mapping) or axes >= 2 or is_column

    if not (isinstance(y, list | tuple) and any(map(is_table, y))):
        return [time_ordered(read(engine, y))]
    tables = []
    for number, part in enumerate(y):
        try:
            tables.append(read(engine, part))
        except ObservationError as error:
            raise ObservationError(f"In sequence {number}: {error}") from None
    return [time_ordered(table) for table in tables]


def covariate_names(covariates: Any) -> list[Any]:
    """Return the columns of the first table of covariates, if there is one."""
    if covariates is None:
        return []
    return list(covariate_table(table_list(covariates)[0]).columns)


def table_list(given: Any) -> list[Any]:
    """Return an argument that is one table, or a table for each sequence, as a list of tables."""
    if isinstance(given, list | tuple):
        given = each_as_pandas(given)
    several = isinstance(given, list | tuple) and any(
        isinstance(part, Mapping | pd.Series) or getattr(part, "ndim", 0) >= 2 for part in given
    )
    return list(given) if several else [given]


def with_inputs(engine: Engine, tables: list[list[Observations]], data: Data) -> list[Observations]:
    """Give the sequences of each table of observations their covariates, exposure and states."""
    covariates = table_for_each(data.covariates, "covariates", tables)
    exposures = table_for_each(data.exposure, "exposure", tables)
    states = _one_or_each(data.states, "states", [subjects[0] for subjects in tables])
    groups = [
        [engine.gains.with_inputs(rows, covariate, exposure) for rows in subjects]
        for subjects, covariate, exposure in zip(tables, covariates, exposures, strict=True)
    ]
    if len(states) == 1:
        # A single table of states is matched with all the sequences together.
        groups = [list(chain.from_iterable(groups))]
    sequences = []
    for subjects, known in zip(groups, states, strict=True):
        sequences += with_states(engine.model.chains, subjects, known)
    return sequences


def table_for_each(given: Any, name: str, tables: Sequence[Sequence[Observations]]) -> list[Any]:
    """Return an input's table for each table of observations. A single one serves them all."""
    by_table = _one_or_each(given, name, [subjects[0] for subjects in tables])
    return by_table * (len(tables) // len(by_table))


def _one_or_each(given: Any, name: str, sequences: Sequence[Observations]) -> list[Any]:
    """Return a table for each sequence, or one table in which their labels find their rows."""
    tables = table_list(given)
    # Sequences that are all numbered from 0 would each read the same rows of a single table.
    unlabelled = given is not None and all(
        isinstance(rows.index, pd.RangeIndex) and not rows.index[0] for rows in sequences
    )
    if len(tables) != len(sequences) and (len(tables) > 1 or unlabelled):
        raise ObservationError(
            f"There are {len(sequences)} sequences, and {len(tables)} table(s) of {name}. "
            "Give a list with one for each."
        )
    return tables
