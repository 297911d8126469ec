"""States that the user knows: read them, and turn them into what each method conditions on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..chains.chains import Chains
from ..data.containers import as_pandas
from ..data.covariates import any_table, row_places
from ..data.observations import Observations, names_index
from ..errors import ImpossibleObservationError, ObservationError, listing, suggestion, warn

UNKNOWN = -1


def with_states(
    variables: Chains, sequences: Sequence[Observations], given: Any
) -> list[Observations]:
    """Return sequences with the known states of a table. A row that it lacks is unknown."""
    if given is None:
        return list(sequences)
    table = _by_variable(variables, given)
    numbers = np.array([variables.number[name] for name in table.columns], dtype=int)
    small_type = np.min_scalar_type(-variables.sizes.max())
    with_known = []
    matched = False
    for rows in sequences:
        places = row_places(table.index, rows, "states")
        known = np.full((len(rows), len(numbers)), UNKNOWN, small_type)
        present = np.flatnonzero(places >= 0)
        if present.size:
            known[present] = _indices(
                variables, numbers, table.iloc[places[present]], rows, present
            )
            matched = True
        with_known.append(replace(rows, known=known, known_variables=list(table.columns)))
    if len(table) and not matched and not sequences[0].first:
        warn(
            f"No row of the states, which run from {table.index[0]} to {table.index[-1]}, has the "
            "label of a row of the observations, so no state is known."
        )
    return with_known


def _by_variable(variables: Chains, given: Any) -> pd.DataFrame:
    given = as_pandas(given, variables.names)
    if isinstance(given, pd.Series) and given.name in variables.number:
        given = given.to_frame().set_axis(names_index([given.name]), axis=1)
    table = any_table(given, "states")
    if not isinstance(given, pd.DataFrame | Mapping):
        if table.shape[1] != len(variables.names):
            raise ObservationError(
                f"The states have shape {table.shape}, but must have a row per time and a column "
                f"for each of the {len(variables.names)} variables. For only some of them, give a "
                "DataFrame or a dict."
            )
        return table.set_axis(names_index(variables.names), axis=1)
    if strangers := [name for name in table.columns if name not in variables.number]:
        raise ObservationError(
            f"The states have the column {listing(strangers)}, but the model has no such variable."
            f"{suggestion(strangers[0], variables.names)}"
        )
    return table


def _indices(
    variables: Chains,
    numbers: np.ndarray,
    table: pd.DataFrame,
    rows: Observations,
    times: np.ndarray,
) -> np.ndarray:
    """Turn state values into their places in each variable's list. `times` are the table's rows."""
    indices = np.empty(table.shape, dtype=int)
    for grid in np.unique(variables.grid_of[numbers]).tolist():
        columns = np.flatnonzero(variables.grid_of[numbers] == grid)
        states = variables.grids[grid].tolist()
        try:
            codes, values = pd.factorize(table.iloc[:, columns].to_numpy().ravel())
        except TypeError as error:
            raise ObservationError(f"Each of the states must be one value: {error}") from None
        place = {state: at for at, state in enumerate(states)}
        labels = values.tolist()
        no_state = len(states)
        # pandas gives a missing value the code -1, which picks the last entry.
        places = np.array([*(place.get(label, no_state) for label in labels), UNKNOWN])[codes]
        if (places == no_state).any():
            cell = int(np.argmax(places == no_state))
            row, column = divmod(cell, len(columns))
            raise ObservationError(
                f"Variable {table.columns[columns[column]]!r} has no state "
                f"{labels[codes[cell]]!r}, which it is given in {rows.row_name(times[row])}. Its "
                f"states are {listing(states, 12)}. Leave NaN or None where a state is unknown."
            )
        indices[:, columns] = places.reshape(len(table), -1)
    return indices


def known_indices(variables: Chains, rows: Observations) -> np.ndarray | None:
    """Return each variable's state (T, M) or `UNKNOWN`, or None if no states were given.

    The variables may be a part of the model that the rows were read for.
    """
    if rows.known is None:
        return None
    numbers = np.array([variables.number.get(name, -1) for name in rows.known_variables], dtype=int)
    known = np.full((len(rows), len(variables.names)), UNKNOWN, rows.known.dtype)
    known[:, numbers[numbers >= 0]] = rows.known[:, numbers >= 0]
    return known


def allowed_states(variables: Chains, known: np.ndarray) -> np.ndarray:
    """Return, laid out as the initial laws in each row, whether each state remains possible."""
    each = np.repeat(known, variables.sizes, axis=-1)
    states = np.arange(len(variables.initial)) - np.repeat(variables.starts, variables.sizes)
    if variables.phases is not None:
        states //= np.repeat(variables.phases, variables.sizes)
    return (each == UNKNOWN) | (each == states)


def allowed_moves(variables: Chains, known: np.ndarray) -> np.ndarray:
    """Return, laid out as the transitions in each row, whether each move ends in such a state."""
    return allowed_states(variables, known)[..., variables.layout.destinations]


def described_states(variables: Chains, known: np.ndarray, among: Sequence[int]) -> str:
    """Name the known states (M,) of some variables, or return nothing if they have none."""
    return ", ".join(
        f"{variables.states(v).tolist()[known[v]]!r} of variable {variables.names[v]!r}"
        for v in [v for v in among if known[v] != UNKNOWN][:5]
    )


def impossible_states(rows: Observations, time: int, states: str) -> ImpossibleObservationError:
    """Return the error for known states that the chains cannot reach."""
    return ImpossibleObservationError(
        f"The known state {states} in {rows.row_name(time)} has probability zero under the model, "
        "given the rows before. Correct it, or look for zeros in the transitions and the initial "
        "laws.",
        rows.first + time,
        [],
    )
