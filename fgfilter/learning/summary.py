"""The tables that describe a fit, and how they are shown."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

_TITLES = {
    "transitions": "Transition probabilities",
    "transition_coefficients": "Effects of covariates on the log odds of a move",
    "coupling": "Effects of parents on a move",
    "durations": "Probabilities that a visit lasts so many rows",
    "initial": "Initial laws",
    "emissions": "Emissions",
    "coefficients": "Effects of covariates on the log of the mean",
    "stationary": "Stationary laws",
    "dwell_times": "Mean dwell times, in rows",
}

_MOST_ROWS = 30
"""A longer table shows only its first rows."""


class Summary:
    """The parameters of a fit, and what they imply. `FitResult.summary` makes it.

    Each table has a row for each number. Its columns are `estimate`, the value in the fitted model;
    `fixed`, whether `fit` was told to keep it; and `shared_by`, the number of tied nodes that the
    row stands for, under the name of the first. A bootstrap adds `std_error`, `lower` and `upper`.
    Printing a summary shows the first 30 rows of each table.

    Attributes
    ----------
    transitions : DataFrame
        By (variable, from, to).
    transition_coefficients : DataFrame
        The coefficients of each `Logit`, by (variable, covariate, from, to), without the diagonal.
    coupling : DataFrame
        By (variable, parameter, entry): each rate of a `Contagion`, whose entry is its parent if
        it has one for each, and each entry of a `Conditional`. The other tables describe a
        contagion's chain while no parent is infectious.
    durations : DataFrame
        The durations of each `SemiMarkov`, by (variable, state, rows).
    initial : DataFrame
        The laws of X_0, by (variable, state).
    emissions : DataFrame
        By (factor, parameter, entry). The entry is text such as "pump=worn, 1", and is empty for a
        single number.
    coefficients : DataFrame
        The gain's coefficients, by (factor, covariate). Seasons and memory are not listed.
    stationary : DataFrame
        The long-run share of rows, by (variable, state). Of several stationary laws, this is the
        one that the initial law leads to.
    dwell_times : DataFrame
        The mean number of rows that a stay lasts, by (variable, state): inf if it never ends.
    replicates : int
        How many refits the standard errors and intervals rest on, or 0 with no bootstrap.

    See Also
    --------
    fgfilter.FitResult : Its `summary` method makes one, with standard errors on request.
    fgfilter.fit : Learns the parameters.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = nx.Graph([("pump", "flow")])
    >>> G.add_node("pump", states=2, transition=[[0.9, 0.1], [0.25, 0.75]], fixed=True)
    >>> G.add_node("flow", emission=fg.Poisson())
    >>> summary = fg.fit(G, {"flow": [0, 0, 7, 9, 0]}).summary()
    >>> summary.dwell_times["estimate"].round(1).tolist()
    [10.0, 4.0]
    """

    def __init__(
        self,
        heading: str,
        tables: Mapping[str, pd.DataFrame],
        notes: Sequence[str],
        replicates: int,
    ) -> None:
        self._heading = heading
        self._notes = notes
        self.replicates = replicates
        self.transitions = tables["transitions"]
        self.transition_coefficients = tables["transition_coefficients"]
        self.coupling = tables["coupling"]
        self.durations = tables["durations"]
        self.initial = tables["initial"]
        self.emissions = tables["emissions"]
        self.coefficients = tables["coefficients"]
        self.stationary = tables["stationary"]
        self.dwell_times = tables["dwell_times"]

    def __repr__(self) -> str:
        parts = [self._heading]
        for title, table in self._shown():
            lines = table.to_string(index=False).splitlines()
            parts.append("\n".join([title, *map(str.rstrip, lines)]))
        return "\n\n".join([*parts, *(textwrap.fill(note, 88) for note in self._notes)])

    def _repr_html_(self) -> str:
        parts = [f"<p>{escape(self._heading)}</p>"]
        for title, table in self._shown():
            parts += [f"<h4>{escape(title)}</h4>", table.to_html(index=False, escape=True)]
        parts += [f"<p>{escape(note)}</p>" for note in self._notes]
        # These classes stop a notebook from reading the dollar signs in names as mathematics.
        return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"

    def _shown(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """Yield the title and the text of each table that has rows."""
        for name, title in _TITLES.items():
            table = getattr(self, name)
            if len(table) > _MOST_ROWS:
                title += f" (the first {_MOST_ROWS} of {len(table):,} rows in .{name})"
            if len(table):
                yield title, _as_text(table.head(_MOST_ROWS))


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table as text, without the columns that have nothing to say."""
    columns: dict[Any, list[str]] = {
        name: [str(label[at]) for label in table.index] for at, name in enumerate(table.index.names)
    }
    for name, column in table.items():
        if name == "fixed":
            columns[name] = ["yes" if fixed else "" for fixed in column]
        elif name == "shared_by":
            columns[name] = [f"{count:,}" if count > 1 else "" for count in column]
        else:
            columns[name] = [_number(value) for value in column]
    return pd.DataFrame({name: column for name, column in columns.items() if any(column)})


def _number(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:#.4g}"


def spread(draws: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """Return the standard error and the percentile interval of each column of draws (n, P)."""
    endless = np.isinf(draws)
    finite = np.where(endless, 0.0, draws)
    with np.errstate(over="ignore"):
        errors = (finite - finite[0]).std(axis=0, ddof=1)
    errors[endless.any(axis=0) & ~endless.all(axis=0)] = np.inf
    # The k-th of n draws has k / (n + 1) of the law below it on average, so few draws do not make
    # the interval too narrow.
    places = np.clip(np.array([1 - level, 1 + level]) / 2 * (len(draws) + 1) - 1, 0, len(draws) - 1)
    ordered = np.sort(draws, axis=0)
    ends = []
    for place in places:
        below = ordered[int(place)]
        above = ordered[int(np.ceil(place))]
        gap = np.subtract(above, below, out=np.zeros(len(below)), where=above != below)
        ends.append(below + place % 1 * gap)
    return {"std_error": errors, "lower": ends[0], "upper": ends[1]}
