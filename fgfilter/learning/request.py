"""Check what `fit` was told: how to run EM, and what to learn of the gain."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from datetime import timedelta
from numbers import Real
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from ..data.levels import source_columns
from ..data.observations import names_index
from ..errors import ModelError, described, listing, warn, whole_number
from ..gain.holidays import read_holidays
from ..gain.parameters import Gain
from ..methods.engine import Engine
from .levels import Levels
from .sequences import Data, covariate_names


class Options(NamedTuple):
    """The arguments of `fit` that say how to learn, under the same names."""

    max_iter: int
    tol: float
    prior: float
    restarts: int
    season: int | str | timedelta | None
    holidays: Any
    memory: bool | None

    def checked(self) -> Options:
        """Return the options once their numbers are checked. `read_request` checks the others."""
        max_iter = whole_number(self.max_iter, "max_iter", 1)
        for name, value in (("tol", self.tol), ("prior", self.prior)):
            if not (isinstance(value, Real) and 0 <= value < math.inf):
                raise ModelError(f"{name} must be a finite number, 0 or more, not {value!r}.")
        restarts = whole_number(self.restarts, "restarts", 1)
        return self._replace(max_iter=max_iter, restarts=restarts)


class Request(NamedTuple):
    """The parts of the gain that `fit` was asked to learn. The others stay as they are.

    `flows` (F,) numbers each factor's `flow` attribute, and `stations` its `station`.
    `holidays` is plain data, since a `FitResult` stores it to fit again.
    """

    season: Any
    holidays: Any
    memory: bool
    covariates: list[Hashable]
    flows: np.ndarray
    stations: np.ndarray

    @property
    def automatic(self) -> bool:
        """Whether the season is to be found in the data."""
        return isinstance(self.season, str) and self.season.strip().lower() == "auto"

    @property
    def learns(self) -> bool:
        """Whether there is anything to estimate from the data."""
        return self.season is not None or bool(self.memory or self.covariates)

    @property
    def predictive(self) -> bool:
        """Whether the fit is for forecasting: it asks for any gain but a season of set period."""
        return self.automatic or bool(self.memory or self.covariates or self.holidays)


def read_request(
    graph: nx.Graph, engine: Engine, options: Options, data: Data, levels: Levels
) -> tuple[Engine, Request]:
    """Return the engine without the parts of its gain that are to be learnt, and those parts."""
    season = options.season
    memory = options.memory
    if not (memory is None or isinstance(memory, bool | np.bool_)):
        raise ModelError(f"memory must be True or False, not {described(memory)}.")
    holidays = None if options.holidays is None else read_holidays(options.holidays)
    # A covariate that drives a transition or a regression is not also one of the gain.
    taken = [*engine.model.chains.covariates, *engine.gains.regressors.covariates]
    taken += source_columns(taken)
    columns = [
        column
        for column in covariate_names(data.covariates)
        if column not in taken and str(column) not in taken
    ]
    names = [name for column in columns for name in levels.names(column)]
    if engine.gains.regressors.covariates and not engine.gains.takers.any():
        # The regressions pick their columns by name, and nothing could use the others.
        names = []
    flows = stations = np.arange(0)
    if season or memory or names:
        flows = _numbered(graph, engine.model.factors, "flow")
        stations = _numbered(graph, engine.model.factors, "station")
    stored_holidays = None if holidays is None else holidays.argument
    request = Request(season, stored_holidays, bool(memory), names, flows, stations)
    _check_takers(engine, request)

    old = engine.gains.parameters
    changed = holidays is not None or memory or names or data.exposure is not None
    if not changed and engine.model.gain is not old:
        # The graph has no Gain, and needs none.
        return engine, request
    if holidays is None:
        holidays = old._holidays
    elif old._holidays is not None and season is None:
        # The seasons stay, and so does the weekend of the week that they describe.
        holidays = replace(holidays, weekend=old._holidays.weekend)
    if names:
        gain = Gain(dict.fromkeys(names, 0.0), None, holidays, old.seasons)
    else:
        gain = Gain(old.coefficients, old.reference, holidays, old.seasons)
    gain = gain._inheriting(old)
    if data.exposure is not None:
        gain = gain._with(exposure=True)
    if memory is not None:
        gain = gain._with(memory=None)
    return engine.with_gain(gain), request


def _numbered(graph: nx.Graph, factors: Sequence[Hashable], attribute: str) -> np.ndarray:
    """Number the values of an attribute of the factors, with -1 where it is absent."""
    values = graph.nodes(data=attribute)
    texts = [None if values[factor] is None else str(values[factor]) for factor in factors]
    return pd.factorize(names_index(texts))[0]


def _check_takers(engine: Engine, request: Request) -> None:
    """Warn of factors that can take no gain, or raise if none can."""
    takers = engine.gains.takers
    if request.learns and not takers.all():
        part = "covariates"
        if request.season is not None:
            part = "season"
        elif request.memory:
            part = "memory"
        message = (
            f"Factor {listing(engine.model.factors[f] for f in np.flatnonzero(~takers))} can take "
            f"no {part}: only Gaussian, Poisson, NegativeBinomial and ZeroInflatedPoisson "
            "emissions do, and StateGaussian and StatePoisson of numbers. Your own must declare a "
            "keyword `gain`, and multiply its mean by it."
        )
        if not takers.any():
            raise ModelError(message)
        warn(message)
