"""Observations on the cluster, cut by shard and by window."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
from distributed import Future

from ..chains.layout import runs
from ..data.observations import Observations, check_shape, column_starts, of_numbers, require_finite
from ..data.timeline import time_ordered
from ..errors import ObservationError
from ..gain.memory.past import Past
from ..gain.product import Gains
from ..methods.engine import Engine
from .cluster import Cluster
from .cuts import MOST_CELLS
from .shards import ReadyShard, Shard
from .tasks import Failure


def observe(engine: Engine, y: Any, covariates: Any, exposure: Any) -> list[Observations]:
    """Return each subject's sequence with its gains, which are a Dask array if the values are."""
    return [
        with_gains(engine, engine.gains.with_inputs(rows, covariates, exposure))
        for rows in time_ordered(read(engine, y))
    ]


def with_gains(engine: Engine, rows: Observations) -> Observations:
    """Give rows their gains. For a Dask array, each stretch of rows hands its past to the next."""
    gains = engine.gains
    if not is_lazy(rows):
        return gains.apply(rows)
    if gains.memory is None and gains.known(rows.rows(slice(1))) is None:
        # Nothing multiplies the means.
        return rows
    length = max(1, MOST_CELLS // len(rows.factors))
    lazy_gains = dask.delayed(gains, traverse=False)
    follow = dask.delayed(_follow, nout=2)
    past = None
    stretches = []
    for number, values in enumerate(_windows(rows.values, length)):
        stretch = rows.rows(slice(number * length, (number + 1) * length))
        bare = dask.delayed(without_values(stretch), traverse=False)
        multipliers, next_past = follow(lazy_gains, bare, values, past)
        if gains.memory:
            # Only a memory makes one stretch wait for another.
            past = next_past
        stretches.append(da.from_delayed(multipliers, (len(stretch), len(rows.factors)), float))
    return replace(rows, gains=da.concatenate(stretches))


def _follow(
    gains: Gains, rows: Observations, values: np.ndarray, past: Past | None
) -> tuple[Any, Any]:
    rows = replace(rows, values=np.ma.filled(values, np.nan))
    # A task must not write to its arguments, and a past grows in place where it can.
    past = gains.start() if past is None else copy.deepcopy(past)
    rows, past = gains.follow(rows, past)
    return rows.gains, past


def read(engine: Engine, y: Any) -> Observations:
    """Check observations. A Dask array stays one, and its values are checked where they lie."""
    if not isinstance(y, da.Array):
        return engine.read(y)
    factors = engine.model.factors
    if y.ndim == 1 and len(factors) == 1:
        y = y[:, None]
    if np.isnan(y.shape).any():
        raise ObservationError("The Dask array's shape is unknown. Call y.compute_chunk_sizes().")
    check_shape(y.shape, factors)
    if y.dtype.kind not in "biuf":
        raise ObservationError(f"The Dask array holds {y.dtype}, not real numbers.")
    values = da.ma.filled(y.astype(float), np.nan)
    if engine.gains.regressors.terms:
        # The regressors are made in this process, and are at least as large as the values.
        return engine.read(values.compute())
    return of_numbers(factors, values, pd.RangeIndex(len(y)))


def is_lazy(rows: Observations) -> bool:
    """Return whether the values are a Dask array."""
    return isinstance(rows.values, da.Array)


def without_values(rows: Observations) -> Observations:
    """Return all but the values, for a task to which Dask itself brings those."""
    return replace(rows, values=np.empty(0))


def window_lengths(rows: int, steps: int) -> list[int]:
    """Return the rows in each window: `steps`, and in the last what is left."""
    return [min(steps, rows - first) for first in range(0, rows, steps)]


def place(
    cluster: Cluster, home: int | None, shard: Shard, ready: Future, rows: Observations, steps: int
) -> list[Future]:
    """Put a shard's observations on the cluster, a window of `steps` rows in each future."""
    widths = rows.widths[shard.factors]
    columns = runs(rows.starts[shard.factors], np.maximum(widths, 1))
    gains = None if rows.gains is None else _columns(rows.gains, shard.factors)
    values = _columns(rows.values, columns)
    spans = [slice(first, first + steps) for first in range(0, len(rows), steps)]

    if is_lazy(rows):
        value_windows = _windows(values, steps)
        gain_windows = [None] * len(spans) if gains is None else _windows(gains, steps)
        check = dask.delayed(_checked_window, pure=False)
        lazy = []
        for span, window_values, window_gains in zip(
            spans, value_windows, gain_windows, strict=True
        ):
            inputs = dask.delayed(_chain_inputs(rows.rows(span)), traverse=False)
            lazy.append(check(ready, span.start, window_values, window_gains, inputs))
        return cluster.compute(home, lazy)

    names = [rows.factors[factor] for factor in shard.factors.tolist()]
    starts = column_starts(widths)
    shard_rows = Observations(
        names, values, widths, starts, rows.labels, gains=gains, **_chain_inputs(rows)
    )
    if rows.regressors is not None:
        shard_rows = replace(shard_rows, regressors=_columns(rows.regressors, shard.factors))
    # Each window takes its own labels alone, and not those of the whole sequence.
    windows = map(shard_rows.rows, spans)
    return [
        cluster.send(home, replace(window, labels=window.index, offset=0)) for window in windows
    ]


def _chain_inputs(rows: Observations) -> dict[str, Any]:
    """Return the fields that concern the chains, which every shard gets whole."""
    return {"drivers": rows.drivers, "known": rows.known, "known_variables": rows.known_variables}


def fault(window: Observations | Failure) -> Failure | None:
    """Return what is wrong with a window, without its values."""
    return window if isinstance(window, Failure) else None


def _columns(values: Any, columns: np.ndarray) -> Any:
    """Return some columns, given in order. A slice saves a copy, and keeps Dask's graph small."""
    if len(columns) and columns[-1] - columns[0] == len(columns) - 1:
        return values[:, columns[0] : columns[-1] + 1]
    return values[:, columns]


def _windows(values: da.Array, steps: int) -> list[Any]:
    """Return each window of `steps` rows as a lazy value, which has all the columns."""
    if not values.shape[1]:
        return [np.empty((length, 0)) for length in window_lengths(len(values), steps)]
    return list(values.rechunk((steps, -1), method="tasks").to_delayed().ravel())


def _checked_window(
    ready: ReadyShard,
    first: int,
    values: np.ndarray,
    gains: np.ndarray | None,
    inputs: dict[str, Any],
) -> Observations | Failure:
    """Make a window of a Dask array into rows, on the worker that holds it."""
    labels = pd.RangeIndex(first, first + len(values))
    values = np.ascontiguousarray(np.ma.filled(values, np.nan))
    rows = of_numbers(ready.engine.model.factors, values, labels, first)
    rows = replace(rows, gains=gains, **inputs)
    # One process makes these checks in this order, and both before any pass.
    for stage, check in ((-3, require_finite), (-2, ready.engine.checked)):
        try:
            check(rows)
        except ObservationError as error:
            return Failure((stage, *error._order), error)
    return rows
