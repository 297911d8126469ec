"""What the factors that regress need of each row: their own earlier values, and covariates."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .covariates import read_covariates
from .observations import Observations


class Terms(NamedTuple):
    """What one factor regresses on: so many earlier values, latest first, and then covariates."""

    order: int
    covariates: tuple[Hashable, ...]


class Regressors:
    """Fills in `Observations.regressors`, given the `terms` of some factors by their numbers.

    Attributes
    ----------
    covariates : the names of those that any factor uses.
    order : the most earlier values that a factor uses.
    """

    def __init__(self, terms: Mapping[int, Terms]) -> None:
        self.terms = terms
        names = (name for each in terms.values() for name in each.covariates)
        self.covariates = list(dict.fromkeys(names))
        self.order = max((each.order for each in terms.values()), default=0)

    def read(self, rows: Observations, covariates: Any) -> Observations:
        """Return the first rows of a sequence with their regressors."""
        if not self.terms:
            return rows
        width = max(each.order + len(each.covariates) for each in self.terms.values())
        regressors = np.zeros((len(rows), len(rows.factors), width))
        if self.covariates:
            table = read_covariates(covariates, self.covariates, rows)
            place = {name: column for column, name in enumerate(self.covariates)}
            for factor, (order, names) in self.terms.items():
                columns = [place[name] for name in names]
                regressors[:, factor, order : order + len(names)] = table[:, columns]
        return self.with_lags(replace(rows, regressors=regressors))

    def with_lags(self, rows: Observations, earlier: np.ndarray | None = None) -> Observations:
        """Return rows whose lags are their own values, and before those the `latest` ones."""
        if not self.order or rows.regressors is None:
            return rows
        values = self._joined(rows, earlier)
        regressors = rows.regressors.copy()
        for factor, (order, _) in self.terms.items():
            for lag in range(1, order + 1):
                regressors[:, factor, lag - 1] = values[self.order - lag : -lag, factor]
        return replace(rows, regressors=regressors)

    def latest(self, rows: Observations, earlier: np.ndarray | None = None) -> np.ndarray | None:
        """Return the last values (order, F), which the next rows need, or None if none do."""
        if not self.order:
            return None
        return self._joined(rows, earlier)[-self.order :].copy()

    def _joined(self, rows: Observations, earlier: np.ndarray | None) -> np.ndarray:
        """Return the values (order + T, F), with NaN before the start of the sequence."""
        if earlier is None:
            earlier = np.full((self.order, len(rows.factors)), np.nan)
        return np.concatenate([earlier, rows.values[:, rows.starts[:-1]]])
