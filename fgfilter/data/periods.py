"""Lengths of clock time, such as a season's period or the step between rows."""

from __future__ import annotations

import re
from datetime import timedelta
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pandas as pd

_PROBES = 30
"""The steps of an offset that are compared, to see whether it has a fixed length."""
_UNITS = {"d": "D", "w": "W", "H": "h"}
"""Spellings that some versions of pandas warn of, and what they prefer."""
_MONTHS = re.compile(r"(?<![A-Za-z])MS$|^P[^T]*M")
"""The starts of months, and ISO 8601's months. pandas reads them as milliseconds and minutes."""


def parse_period(given: Any) -> pd.Timedelta | None:
    """Return a length of time above 0, or None if `given` is not one.

    It may be a duration of any library, an offset of fixed length, or text with a unit. A unit
    alone means one of it.

    Examples
    --------
    >>> [str(parse_period(text)) for text in ("90min", "d", "PT2H", "15")]
    ['0 days 01:30:00', '1 days 00:00:00', '0 days 02:00:00', 'None']
    """
    # pandas would read a number without a unit as nanoseconds.
    if isinstance(given, str) and any(map(str.isalpha, given)):
        if _MONTHS.search(given.strip()):
            return None
        # A leading P marks an ISO 8601 duration, whose hours must stay a capital H.
        text = re.sub(r"^(?=[A-OQ-Za-z])", "1", given.strip())
        units = "dw" if text.startswith("P") else "dwH"
        given = re.sub(rf"(?<![A-Za-z])[{units}]$", lambda unit: _UNITS[unit[0]], text)
    elif hasattr(given, "as_py"):
        # One of Arrow's scalars.
        return parse_period(given.as_py())
    elif isinstance(given, pd.offsets.BaseOffset) or hasattr(given, "normalized"):
        # An offset, or dateutil's relativedelta, has a fixed length if all its steps are equal.
        times = list(accumulate([given] * _PROBES, initial=pd.Timestamp("2001-01-01")))
        lengths = {later - earlier for earlier, later in pairwise(times[1:])}
        return parse_period(lengths.pop()) if len(lengths) == 1 else None
    elif not isinstance(given, timedelta | np.timedelta64):
        return None
    try:
        period = pd.Timedelta(given)
    except (TypeError, ValueError):
        return None
    return period if period > pd.Timedelta(0) else None
