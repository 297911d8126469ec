"""All that `fit` was given except the observed values: enough to repeat it on simulated ones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypedDict

import networkx as nx
import numpy as np
import pandas as pd

from ..data.covariates import read_covariates
from ..data.observations import Observations, names_index
from .sequences import table_for_each


class Layout(TypedDict):
    """One sequence without its values.

    Attributes
    ----------
    starts : the first column of each factor, then the number of columns. Only with `missing`.
    missing : the mask (T, C) of missing values, packed into bits. None if nothing is missing.
    exposure : (T, F), or (T, 1) if every factor has the same.
    known : whether the state of each of some variables was given in each row.
    """

    index: pd.Index
    starts: np.ndarray | None
    missing: np.ndarray | None
    covariates: pd.DataFrame | None
    exposure: np.ndarray | None
    known: pd.DataFrame | None


class Design(TypedDict):
    """A call of `fit`. It is a plain dict, so that a pickle of it names no private class.

    Attributes
    ----------
    graph : the model that learning began from.
    settings : keyword arguments of `fit`.
    layouts : one for each sequence, or none if the rows lay on a cluster.
    """

    graph: nx.Graph
    settings: dict[str, Any]
    layouts: list[Layout]


def layouts_of(
    tables: Sequence[Sequence[Observations]],
    sequences: Sequence[Observations],
    covariates: Any,
    names: list[Any],
) -> list[Layout]:
    """Return the layout of each sequence. `tables` groups them by the table that they came in.

    `names` are those of the model's coefficients.
    """
    if not all(isinstance(rows.values, np.ndarray) for rows in sequences):
        return []
    by_table = table_for_each(covariates, "covariates", tables)
    by_sequence = [
        given for given, subjects in zip(by_table, tables, strict=True) for _ in subjects
    ]
    return [_layout(rows, given, names) for rows, given in zip(sequences, by_sequence, strict=True)]


def _layout(rows: Observations, covariates: Any, names: list[Any]) -> Layout:
    layout = Layout(
        index=rows.index,
        starts=None,
        missing=None,
        covariates=None,
        exposure=rows.exposure,
        known=None,
    )
    missing = np.isnan(rows.values)
    if missing.any():
        layout["starts"] = rows.starts
        layout["missing"] = np.packbits(missing, axis=None)
    if names:
        values = read_covariates(covariates, names, rows)
        layout["covariates"] = pd.DataFrame(values, rows.index, names_index(names), copy=True)
    if rows.exposure is not None and (rows.exposure == rows.exposure[:, :1]).all():
        layout["exposure"] = rows.exposure[:, :1].copy()
    if rows.known is not None:
        layout["known"] = pd.DataFrame(
            rows.known >= 0, rows.index, names_index(rows.known_variables)
        )
    return layout


def with_gaps(layout: Layout, drawn: Any) -> Any:
    """Return simulated observations with the layout's labels, and NaN where its values had it."""
    index = layout["index"]
    starts = layout["starts"]
    bits = layout["missing"]
    if starts is None or bits is None:
        if isinstance(drawn, pd.DataFrame):
            return drawn
        starts = np.arange(len(drawn) + 1)
        missing = np.zeros((len(index), len(drawn)), bool)
    else:
        cells = np.unpackbits(bits, count=len(index) * starts[-1])
        missing = cells.view(bool).reshape(len(index), -1)
    if isinstance(drawn, pd.DataFrame):
        return drawn.mask(missing)
    columns = {}
    for (name, part), gaps in zip(drawn.items(), np.split(missing, starts[1:-1], 1), strict=True):
        values = np.where(gaps, np.nan, np.asarray(part).reshape(len(index), -1))
        columns[name] = (
            pd.DataFrame(values, index) if part.ndim == 2 else pd.Series(values[:, 0], index)
        )
    return columns
