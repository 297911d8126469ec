"""A model's `Gain` as plain data, and back. ``docs/saving.md`` describes the fields."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ...data.observations import names_index
from ...gain.holidays import Holidays
from ...gain.parameters import Gain

_FIELDS = {"factors", "covariates", "coefficients", "reference", "holidays", "exposure", "memory"}
_OPTIONAL = {"seasons", "dependence", "calendar", "holiday_effects"}


def gain_as_data(gain: Gain) -> dict[str, Any]:
    """Return a gain as lists, arrays and dicts."""
    table = gain.coefficients
    calendar = gain._calendar_data()
    return {
        "factors": table.index.tolist() if table.ndim == 2 else None,
        "covariates": gain.reference.index.tolist(),
        "coefficients": table.to_numpy(),
        "reference": gain.reference.to_numpy(),
        "holidays": gain.holidays,
        **({"calendar": calendar} if calendar else {}),
        **({"seasons": [list(pair) for pair in gain.seasons.items()]} if gain.seasons else {}),
        "exposure": gain.exposure,
        "memory": None,
        **gain._learnt_as_data(),
    }


def gain_from_data(data: dict[str, Any]) -> Gain:
    """Return the gain that `gain_as_data` described, or raise a ValueError or a TypeError."""
    if data.keys() - _OPTIONAL != _FIELDS or not isinstance(data["exposure"], bool):
        raise ValueError(
            f"a gain needs the fields {sorted(_FIELDS)}, with `exposure` true or false"
        )
    names = names_index(data["covariates"])
    if data["factors"] is None:
        table = pd.Series(data["coefficients"], names)
    else:
        table = pd.DataFrame(data["coefficients"], names_index(data["factors"]), names)
    seasons = dict(data.get("seasons", ()))
    holidays = Holidays.from_data(data["holidays"], data.get("calendar"))
    gain = Gain(table, pd.Series(data["reference"], names), holidays, seasons)
    gain._set_learnt(data)
    return gain._with(exposure=data["exposure"])
