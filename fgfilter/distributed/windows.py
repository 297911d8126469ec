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
from .shards import Part, Shard
from .tasks import Failure


def observe(engine: Engine, y: Any, covariates: Any, exposure: Any) -> list[Observations]:
    """Return each subject's sequence with its gains, which are a Dask array if the values are."""
    given = (
        engine.gains.with_inputs(rows, covariates, exposure)
        for rows in time_ordered(read(engine, y))
    )
    return [with_gains(engine, rows) for rows in given]


def with_gains(engine: Engine, rows: Observations) -> Observations:
    """Give rows their gains. For a Dask array, each stretch of rows hands its past to the next."""
    gains = engine.gains
    if not is_lazy(rows):
        return gains.apply(rows)
    if gains.memory is None and gains.known(rows.rows(slice(1))) is None:
        return rows
    length = max(1, MOST_CELLS // len(rows.factors))
    shared, past, parts = dask.delayed(gains, traverse=False), None, []
    for number, values in enumerate(_windows(rows.values, length)):
        part = rows.rows(slice(number * length, (number + 1) * length))
        bare = dask.delayed(replace(part, values=np.empty(0)), traverse=False)
        found, past = dask.delayed(_follow, nout=2)(
            shared, bare, values, past if gains.memory else None
        )
        parts.append(da.from_delayed(found, (len(part), len(rows.factors)), float))
    return replace(rows, gains=da.concatenate(parts))


def _follow(
    gains: Gains, rows: Observations, values: np.ndarray, past: Past | None
) -> tuple[Any, Any]:
    rows = replace(rows, values=np.ma.filled(values, np.nan))
    # A task must not write to its arguments, and a past grows in place where it can.
    rows, past = gains.follow(rows, gains.start() if past is None else copy.deepcopy(past))
    return rows.gains, past


def read(engine: Engine, y: Any) -> Observations:
    """Check observations. A Dask array stays one, and its values are checked where they lie."""
    if not isinstance(y, da.Array):
        return engine.read(y)
    factors = engine.model.factors
    y = y[:, None] if y.ndim == 1 and len(factors) == 1 else y
    if np.isnan(y.shape).any():
        raise ObservationError("The Dask array's shape is unknown. Call y.compute_chunk_sizes().")
    check_shape(y.shape, factors)
    if y.dtype.kind not in "biuf":
        raise ObservationError(f"The Dask array holds {y.dtype}, not real numbers.")
    return of_numbers(factors, da.ma.filled(y.astype(float), np.nan), pd.RangeIndex(len(y)))


def is_lazy(rows: Observations) -> bool:
    """Return whether the values are a Dask array."""
    return isinstance(rows.values, da.Array)


def window_lengths(rows: int, steps: int) -> list[int]:
    """Return the rows in each window: `steps`, and in the last what is left."""
    return [min(steps, rows - first) for first in range(0, rows, steps)]


def place(
    cluster: Cluster, home: int | None, shard: Shard, part: Future, rows: Observations, steps: int
) -> list[Future]:
    """Put a shard's observations on the cluster, a window of `steps` rows in each future."""
    widths = rows.widths[shard.factors]
    columns = runs(rows.starts[shard.factors], np.maximum(widths, 1))
    gains = None if rows.gains is None else _columns(rows.gains, shard.factors)
    values, firsts = _columns(rows.values, columns), range(0, len(rows), steps)
    if is_lazy(rows):
        blocks = [
            [None] * len(firsts) if x is None else _windows(x, steps) for x in (values, gains)
        ]
        window = dask.delayed(_window, pure=False)
        rest = (_chain_inputs(rows.rows(slice(first, first + steps))) for first in firsts)
        inputs = [dask.delayed(own, traverse=False) for own in rest]
        lazy = [window(part, *given) for given in zip(firsts, *blocks, inputs, strict=True)]
        return cluster.compute(home, lazy)
    names = [rows.factors[factor] for factor in shard.factors.tolist()]
    own = Observations(
        names,
        values,
        widths,
        column_starts(widths),
        rows.labels,
        gains=gains,
        **_chain_inputs(rows),
    )
    windows = (own.rows(slice(first, first + steps)) for first in firsts)
    return [cluster.send(home, replace(w, labels=w.index, offset=0)) for w in windows]


def _chain_inputs(rows: Observations) -> dict[str, Any]:
    return {name: getattr(rows, name) for name in ("drivers", "known", "known_variables")}


def fault(window: Observations | Failure) -> Failure | None:
    """Return what is wrong with a window, without its values."""
    return window if isinstance(window, Failure) else None


def _columns(values: Any, columns: np.ndarray) -> Any:
    if len(columns) and columns[-1] - columns[0] == len(columns) - 1:
        return values[:, columns[0] : columns[-1] + 1]
    return values[:, columns]


def _windows(values: da.Array, steps: int) -> list[Any]:
    if not values.shape[1]:
        return [np.empty((length, 0)) for length in window_lengths(len(values), steps)]
    return list(values.rechunk((steps, -1), method="tasks").to_delayed().ravel())


def _window(
    part: Part, first: int, values: np.ndarray, gains: np.ndarray | None, inputs: dict[str, Any]
) -> Observations | Failure:
    labels = pd.RangeIndex(first, first + len(values))
    values = np.ascontiguousarray(np.ma.filled(values, np.nan))
    rows = replace(
        of_numbers(part.engine.model.factors, values, labels, first), gains=gains, **inputs
    )
    for stage, check in enumerate((require_finite, part.engine.checked), start=-3):
        try:
            check(rows)
        except ObservationError as error:
            return Failure((stage, *error._order), error)
    return rows
