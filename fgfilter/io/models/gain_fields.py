"""A model's `Gain` as plain data, and back. ``docs/saving.md`` describes the fields."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ...data.observations import names_index
from ...gain.memory import RESIDUAL_ROWS, Memory
from ...gain.parameters import Gain
from ...gain.season import Season

_FIELDS = {"factors", "covariates", "coefficients", "reference", "holidays", "exposure", "memory"}
_LONGEST_WINDOW = 10**8

# Each array of a memory: whether it holds integers or floats, its axes, and its least value.
# An axis is a digit for a fixed length, or a letter as in `Memory`.
_ARRAYS: dict[str, tuple[str, str, float]] = {
    "kinds": ("i", "7", 0),
    "flow": ("i", "F", 0),
    "unit": ("f", "F", 1e-300),
    "typical": ("f", "F", 1e-300),
    "usual": ("f", "F", 1e-300),
    "day_windows": ("i", "D3", 0),
    "day_weights": ("f", "GD", -np.inf),
    "recent_windows": ("i", "R2", 0),
    "horizons": ("i", "H", 1),
    "recent_weights": ("f", "HGR", -np.inf),
    "variances": ("f", "HF", 0),
    "neighbours": ("i", "FK", 0),
    "neighbour_weights": ("f", "FLK", -np.inf),
}


def gain_as_data(gain: Gain) -> dict[str, Any]:
    """Return a gain as lists, arrays and dicts."""
    table = gain.coefficients
    return {
        "factors": table.index.tolist() if table.ndim == 2 else None,
        "covariates": gain.reference.index.tolist(),
        "coefficients": table.to_numpy(),
        "reference": gain.reference.to_numpy(),
        "holidays": gain.holidays,
        **({"seasons": [list(pair) for pair in gain.seasons.items()]} if gain.seasons else {}),
        "exposure": gain.exposure,
        "memory": None if gain._memory is None else _memory_as_data(gain._memory),
    }


def _memory_as_data(memory: Memory) -> dict[str, Any]:
    return {
        "factors": list(memory.factors),
        "day": [int(memory.day.length), *memory.day[1:]],
        "pseudo_count": memory.pseudo_count,
        **{name: getattr(memory, name) for name in _ARRAYS},
    }


def gain_from_data(data: dict[str, Any]) -> Gain:
    """Return the gain that `gain_as_data` described, or raise a ValueError or a TypeError."""
    if data.keys() - {"seasons"} != _FIELDS or not isinstance(data["exposure"], bool):
        raise ValueError(
            f"a gain needs the fields {sorted(_FIELDS)}, with `exposure` true or false"
        )
    names = names_index(data["covariates"])
    if data["factors"] is None:
        table = pd.Series(data["coefficients"], names)
    else:
        table = pd.DataFrame(data["coefficients"], names_index(data["factors"]), names)
    seasons = dict(data.get("seasons", ()))
    gain = Gain(table, pd.Series(data["reference"], names), data["holidays"], seasons)
    return gain._with(data["exposure"], None if data["memory"] is None else _memory(data["memory"]))


def _memory(data: Any) -> Memory:
    fields = {"factors", "day", "pseudo_count", *_ARRAYS}
    if not isinstance(data, dict) or data.keys() != fields:
        raise ValueError(f"a memory needs the fields {sorted(fields)}")
    sizes = {"F": len(set(data["factors"])), "L": RESIDUAL_ROWS, "2": 2, "3": 3, "7": 7}
    for name, (kind, axes, least) in _ARRAYS.items():
        array = data[name]
        if not (
            isinstance(array, np.ndarray)
            and (array.dtype.kind, array.ndim) == (kind, len(axes))
            and array.shape == tuple(map(sizes.setdefault, axes, array.shape))
            and (np.isfinite(array) & (array >= least)).all()
            and (kind == "f" or (array < _LONGEST_WINDOW).all())
        ):
            raise ValueError(f"the `{name}` of its memory has a wrong shape or value")
    data, (length, period, zone) = dict(data), data["day"]
    if not (
        len(data["factors"]) == sizes["F"] > data["neighbours"].max()
        and data["flow"].max() < sizes["G"]
        and sizes["H"] > 1
        and (np.diff(data["horizons"]) > 0).all()
        and isinstance(length, int)
        and 0 < length < _LONGEST_WINDOW
        and 0 < data["pseudo_count"] < np.inf
    ):
        raise ValueError("the parts of its memory do not fit together")
    # A Season checks the period and the zone.
    data["day"] = Season(np.ones(1), period, zone)._clock._replace(length=length)
    return Memory(**data)
