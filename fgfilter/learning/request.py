"""Check what `fit` was told about the gain."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from ..data.containers import each_as_pandas
from ..data.covariates import covariate_table
from ..data.observations import Observations, names_index
from ..errors import ModelError, ObservationError, described, listing, warn
from ..gain.holidays import read_holidays
from ..gain.parameters import Gain
from ..methods.engine import Engine
from ..methods.known_states import with_states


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


def read_request(
    G: nx.Graph,
    engine: Engine,
    season: Any,
    holidays: Any,
    memory: Any,
    covariates: Any,
    exposure: Any,
) -> tuple[Engine, Request]:
    """Return what is to be learnt of the gain, and the engine without the parts it replaces."""
    if not (memory is None or isinstance(memory, bool | np.bool_)):
        raise ModelError(f"memory must be True or False, not {described(memory)}.")
    holidays = None if holidays is None else read_holidays(holidays)
    names = [] if covariates is None else list(covariate_table(table_list(covariates)[0]).columns)
    names = [name for name in names if name not in engine.model.variables.covariates]
    factors, old = engine.model.factors, engine.gains.parameters
    flows, stations = (
        _numbered(G, factors, name) if season or memory or names else np.arange(0)
        for name in ("flow", "station")
    )
    argument = None if holidays is None else holidays.argument
    request = Request(season, argument, bool(memory), names, flows, stations)
    _check_takers(engine, request)
    changed = holidays is not None or memory or names or exposure is not None
    if not changed and engine.model.gain is not old:
        return engine, request
    coefficients = dict.fromkeys(names, 0.0) if names else old.coefficients
    reference = None if names else old.reference
    if holidays is None:
        holidays = old._holidays
    elif old._holidays is not None and season is None:
        # The seasons stay, and so does the weekend of the week that they describe.
        holidays = replace(holidays, weekend=old._holidays.weekend)
    gain = Gain(coefficients, reference, holidays, old.seasons)._inheriting(old)
    if exposure is not None:
        gain = gain._with(exposure=True)
    if memory is not None:
        gain = gain._with(memory=None)
    return engine.with_gain(gain), request


def table_list(given: Any) -> list[Any]:
    """Return an argument that is one table, or a table for each sequence, as a list of tables."""
    if isinstance(given, list | tuple):
        given = each_as_pandas(given)
    several = isinstance(given, list | tuple) and any(
        isinstance(part, Mapping | pd.Series) or getattr(part, "ndim", 0) >= 2 for part in given
    )
    return list(given) if several else [given]


def with_inputs(
    engine: Engine,
    given_tables: list[list[Observations]],
    covariates: Any,
    exposure: Any,
    states: Any = None,
) -> list[Observations]:
    """Give the sequences of each table of observations their covariates, exposure and states."""
    firsts = [subjects[0] for subjects in given_tables]
    covariates, exposure, states = (
        _one_or_each(given, name, firsts)
        for name, given in (("covariates", covariates), ("exposure", exposure), ("states", states))
    )
    inputs = (tables * (len(firsts) // len(tables)) for tables in (covariates, exposure))
    ready = [
        [engine.gains.with_inputs(rows, *own) for rows in subjects]
        for subjects, *own in zip(given_tables, *inputs, strict=True)
    ]
    if len(states) == 1:
        ready = [list(chain.from_iterable(ready))]
    pairs = zip(ready, states, strict=True)
    return [rows for pair in pairs for rows in with_states(engine.model.variables, *pair)]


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


def _numbered(graph: nx.Graph, factors: Sequence[Hashable], attribute: str) -> np.ndarray:
    """Number the values of an attribute of the factors, with -1 where it is absent."""
    values = graph.nodes(data=attribute)
    texts = [None if values[factor] is None else str(values[factor]) for factor in factors]
    return pd.factorize(names_index(texts))[0]


def _check_takers(engine: Engine, request: Request) -> None:
    """Warn of factors that can take no gain, or raise if none can."""
    takers = engine.gains.takers
    if request.learns and not takers.all():
        part = (
            "season" if request.season is not None else "memory" if request.memory else "covariates"
        )
        message = (
            f"Factor {listing(engine.model.factors[f] for f in np.flatnonzero(~takers))} can take "
            f"no {part}: only Gaussian, Poisson, NegativeBinomial and ZeroInflatedPoisson "
            "emissions do, and StateGaussian and StatePoisson of numbers. Your own must declare a "
            "keyword `gain`, and multiply its mean by it."
        )
        if not takers.any():
            raise ModelError(message)
        warn(message)
