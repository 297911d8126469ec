"""Counts from the readings of counters that only ever rise, and totals over counters."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...errors import FileFormatError

_JUMP = 100
"""A counter has jumped if it adds this many times its usual peak."""

_LEAST_USUAL = 10
"""The usual peak of a counter is taken to be at least this."""

_MOST_DRIFT = 0.1
"""Two readings are a step apart if they miss that by no more than this share of the step."""


def differences(
    cells: np.ndarray,
    values: np.ndarray,
    lags: np.ndarray,
    index: pd.Index,
    names: list[str],
    last: bool,
    source: str,
    notes: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    """Return what each counter gained in each step (T - 1, P), and where it was in service.

    Parameters
    ----------
    cells, values : (R, V) each reading's place in the flat table (T, P), and the reading.
    lags : (R,) how far into its step each row was read, as a fraction of the step.
    index, names : the T times, and the factor of each of the P counters.
    last : whether the last of two readings at one time is kept, and not the first.
    """
    present = (cells >= 0) & ~np.isnan(values)
    lag = np.broadcast_to(lags[:, None], cells.shape)[present]
    read = pd.DataFrame({"cell": cells[present], "value": values[present], "lag": lag})
    read = read.iloc[:: -1 if last else 1]
    # Of several readings in a step, keep the one nearest to the counter's usual time in it.
    earliest = read.groupby("cell")["lag"].min()
    usual = earliest.groupby(earliest.index % len(names)).quantile(0.5, interpolation="lower")
    read = read.assign(off=abs(read["lag"] - usual[read["cell"] % len(names)].to_numpy()))
    read = read.sort_values("off", kind="stable").drop_duplicates("cell")
    readings, late = np.full((2, len(index) * len(names)), np.nan)
    readings[read["cell"]] = read["value"]
    late[read["cell"]] = read["lag"]
    readings = readings.reshape(len(index), -1)
    late = late.reshape(len(index), -1)

    added = np.diff(readings, axis=0)
    added[abs(np.diff(late, axis=0)) > _MOST_DRIFT] = np.nan
    known = ~np.isnan(added)
    if 4 * known.sum() < len(read) - len(names) or not known.any():
        raise FileFormatError(
            f"{source} has few counters or none with two readings a step apart. Pass the time "
            "between one counter's readings, such as step='4h'."
        )
    peaks = pd.DataFrame(np.where(added < 0, np.nan, added)).quantile(0.9, interpolation="lower")
    positive = added[added > 0]
    pooled = np.quantile(positive, 0.9, method="lower") if len(positive) else 0
    wrong = (added < 0) | (added > _JUMP * np.fmax(peaks.to_numpy(), max(pooled, _LEAST_USUAL)))
    if wrong.any():
        row, at = np.argwhere(wrong)[0]
        notes.append(
            f"In {source}, a counter of {names[at]!r} goes from {readings[row, at]:.0f} to "
            f"{readings[row + 1, at]:.0f} after {index[row]}. Such a reset or jump is read as a "
            f"missing value: {wrong.sum():,} in all."
        )
    added[wrong] = np.nan
    serving = in_service(readings)
    return added, serving[:-1] & serving[1:]


def in_service(table: np.ndarray) -> np.ndarray:
    """Return where each column is between its first value and its last."""
    seen = ~np.isnan(table)
    return np.logical_or.accumulate(seen) & np.logical_or.accumulate(seen[::-1])[::-1]


def totals(
    parts: np.ndarray, serving: np.ndarray, owners: np.ndarray, width: int
) -> tuple[np.ndarray, int]:
    """Add the columns of `parts` into those that `owners` gives them.

    A total is missing if a part in service is. Also returns how many totals that leaves out.
    """
    counts = np.full((len(parts), width), np.nan)
    lost = 0
    for owner, columns in pd.Series(owners).groupby(owners).indices.items():
        seen = ~np.isnan(parts[:, columns])
        known = seen.any(axis=1)
        # Parts that never have a value at the same time are spellings of one name.
        if seen.sum(axis=1).max() > 1:
            partial = known & (serving[:, columns] & ~seen).any(axis=1)
            known = known & ~partial
            lost = lost + int(partial.sum())
        counts[known, owner] = np.nansum(parts[:, columns], axis=1)[known]
    return counts, lost


def only_rise(counts: np.ndarray) -> bool:
    """Return whether a table looks like readings: it rises for long, or by little of its size."""
    counts = counts[:2000, :200]
    added = pd.DataFrame(counts).ffill().diff().to_numpy()[~np.isnan(counts)]
    added = added[~np.isnan(added)]
    if len(counts) < 3 or len(added) < 2 or (added % 1).any():
        return False
    if (added < 0).mean() > 0.05 or (added > 0).mean() < 0.5:
        return False
    lasting = len(counts) >= 48 and len(added) >= 47 and added.min() >= 0
    return bool(lasting or np.nanmedian(counts) > _JUMP * max(np.median(added), 1))
