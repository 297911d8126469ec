"""The learnt parts of a gain as plain data, which saved files and pickles both hold."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

LARGEST_INTEGER = 10**8
"""A stored integer sizes an array, so a damaged file could otherwise ask for any memory."""


class ArrayField(NamedTuple):
    """What a stored array must be like.

    Attributes
    ----------
    kind : "i" for integers, or "f" for floats.
    axes : a character for each axis: a digit for a fixed length, or a letter that names one.
    least : the lowest value allowed.
    """

    kind: str
    axes: str
    least: float = -np.inf


def check_fields(part: str, data: Any, names: Collection[str]) -> None:
    """Raise a ValueError unless the data is a dict with just these fields."""
    if not isinstance(data, dict) or data.keys() != set(names):
        raise ValueError(f"a {part} needs the fields {sorted(names)}")


def check_arrays(
    part: str, data: Mapping[str, Any], fields: Mapping[str, ArrayField], **known: int
) -> dict[str, int]:
    """Raise a ValueError unless the arrays fit their fields, and return the length of each axis."""
    lengths = {str(digit): digit for digit in range(10)} | known
    for name, field in fields.items():
        array = data[name]
        if not (
            isinstance(array, np.ndarray)
            and (array.dtype.kind, array.ndim) == (field.kind, len(field.axes))
            and array.shape == tuple(map(lengths.setdefault, field.axes, array.shape))
            and (np.isfinite(array) & (array >= field.least)).all()
            and (field.kind == "f" or (array < LARGEST_INTEGER).all())
        ):
            raise ValueError(f"the `{name}` of its {part} has a wrong shape or value")
    return lengths


def same_data(first: Any, second: Any) -> bool:
    """Whether two stored parts are equal. They may hold arrays, within dicts."""
    if isinstance(first, dict) and isinstance(second, dict):
        same_fields = first.keys() == second.keys()
        return same_fields and all(same_data(first[name], second[name]) for name in first)
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return np.array_equal(first, second)
    return bool(first == second)
