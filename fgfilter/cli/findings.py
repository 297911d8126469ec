"""Put what the counts lack, and the effects of covariates, into a few lines."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import groupby

import networkx as nx
import numpy as np
import pandas as pd

from ..errors import listing
from ..io.counts.choices import FLOW_OPTIONS

_LEAST_DAYS, _MOST_SPANS = 3, 3


def flows_in_words(flows: Iterable[str]) -> str:
    """Name some flows, as in "entries and exits"."""
    return " and ".join(FLOW_OPTIONS[flow] for flow in flows)


def effects(coefficients: pd.DataFrame) -> Iterator[str]:
    """Sum up each covariate's coefficients, which are log multipliers, over the factors.

    Examples
    --------
    >>> print(*effects(pd.DataFrame({"rain": [-0.3, -0.2, 0.1]})))
    Covariate 'rain': median coefficient -0.2 (-18.1% a unit), from -0.3 to 0.1 over the factors
    """
    for name, values in coefficients.items():
        median = values.median()
        # A covariate in tiny units has a huge coefficient, whose percentage would say nothing.
        change = f" ({100 * np.expm1(median):+.3g}% a unit)" if abs(median) < 2 else ""
        yield (
            f"Covariate {name!r}: median coefficient {median:.3g}{change}, from {values.min():.3g} "
            f"to {values.max():.3g} over the factors"
        )


def unobserved(G: nx.Graph, y: pd.DataFrame) -> Iterator[str]:
    """Say which stations, which factors of the others, and which times of day have no counts."""
    empty = y.isna().all()
    counted = {G.nodes[factor]["station"] for factor in y.columns[~empty]}
    station = {factor: G.nodes[factor]["station"] for factor in y.columns[empty]}
    groups = {
        "station": list(dict.fromkeys(name for name in station.values() if name not in counted)),
        "factor": [factor for factor, name in station.items() if name in counted],
    }
    for kind, names in groups.items():
        if names:
            many = f"{len(names):,} {kind}s have no counts and stay"
            subject = many if len(names) > 1 else f"1 {kind} has no counts and stays"
            yield (
                f"{subject} unobserved: {listing(names, 30)}. Predictions there rest on no data."
            )
    yield from uncounted_times(y)


def uncounted_times(y: pd.DataFrame) -> Iterator[str]:
    """Say which times of day come round again and never have a count, as nights often do.

    Examples
    --------
    >>> y = pd.DataFrame({"Bank": 1.0}, pd.date_range("2024-03-04", periods=72, freq="h"))
    >>> y.loc[y.index.hour < 4] = np.nan
    >>> print(*uncounted_times(y))  # doctest: +ELLIPSIS
    No day has a count from 00:00 to 03:00. Forecasts then rest on no data: if nobody ...
    """
    if not isinstance(y.index, pd.DatetimeIndex):
        return
    counted = y.notna().any(axis=1).groupby(y.index.strftime("%H:%M"))
    never = ~counted.any() & (counted.size() >= _LEAST_DAYS)
    runs = (list(times) for empty, times in groupby(never.index, never.get) if empty)
    spans = [f"from {run[0]} to {run[-1]}" if run[1:] else f"at {run[0]}" for run in runs]
    if spans:
        when = " or ".join(spans[:_MOST_SPANS]) + ", among other times" * (len(spans) > _MOST_SPANS)
        yield (
            f"No day has a count {when}. Forecasts then rest on no data: if nobody travels at "
            "those times, give them counts of 0."
        )
