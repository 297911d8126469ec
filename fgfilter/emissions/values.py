"""What the emissions that hold arrays share: checked, read-only parameters, compared by value."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..data.containers import as_pandas
from ..data.state_labels import is_plain
from ..errors import ModelError
from .contract import Emission
from .joint_labels import Labelled


class ValueEmission(Emission):
    """An emission that equals any other of its class that was made from equal arguments."""

    @abstractmethod
    def _arguments(self) -> dict[str, Any]:
        """Return the keyword arguments that make this emission."""

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ValueEmission) or type(other) is not type(self):
            return NotImplemented
        return _key(self._arguments()) == _key(other._arguments())

    def __hash__(self) -> int:
        return hash(_key(self.parameters))

    def __reduce__(self) -> tuple[Any, ...]:
        # Arrays come out of a pickle writeable, so a copy goes through the constructor.
        return _make, (type(self), self._arguments())

    def _require_parameters(self) -> None:
        for name, value in self.parameters.items():
            if value is None:
                raise ModelError(
                    f"The {name} of {type(self).__name__} is None. Set it, or learn it with fit."
                )


def finite_array(value: Any, what: str) -> np.ndarray:
    """Return a read-only copy of some finite numbers, or raise an error about `what`."""
    try:
        array = np.asarray(value)
        array = array.astype(float) if array.dtype.kind in "biufO" else np.empty(0)
    except (TypeError, ValueError):
        array = np.empty(0)
    if not (array.size and np.isfinite(array).all()):
        raise ModelError(f"{what} must be finite numbers in a regular array, not {value!r}.")
    array.flags.writeable = False
    return array


def kept_parameter(given: Any, what: str) -> Any:
    """Return a checked copy of a parameter. Labels are kept until they meet a factor's states."""
    if given is None:
        return None
    table = as_pandas(given)
    array = finite_array(table, what)
    if isinstance(table, Labelled) and not is_plain(table.index):
        return table.astype(float).copy()
    return plain(array)


def plain(array: np.ndarray) -> Any:
    """Return an array with no axes as a float, and any other as it is."""
    return array if array.ndim else float(array)


def positions(x: tuple[Any, ...], sizes: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """Check the positions of some variables' states, and return them as indices."""
    indices = tuple(np.asarray(given) for given in x)
    if len(x) != len(sizes) or not all(
        at.dtype.kind in "biuf" and ((at >= 0) & (at < size) & (at % 1 == 0)).all()
        for at, size in zip(indices, sizes, strict=True)
    ):
        raise ModelError(
            f"Give the position of a state, from 0, for each variable. They have {sizes} states."
        )
    return tuple(at.astype(np.intp, copy=False) for at in indices)


def forget_cached(copied: Emission) -> None:
    """Drop what a copy has cached, which was computed from the parameters of its original."""
    for name in list(vars(copied)):
        if isinstance(getattr(type(copied), name, None), cached_property):
            del vars(copied)[name]


def _make(family: type, arguments: dict[str, Any]) -> Any:
    return family(**arguments)


def _key(value: Any) -> Hashable:
    if isinstance(value, np.ndarray):
        return value.shape, (value + 0.0).tobytes()
    if isinstance(value, pd.Series | pd.DataFrame):
        return tuple(value.index.names), tuple(value.index), _key(value.to_numpy())
    if isinstance(value, Mapping):
        return frozenset((name, _key(part)) for name, part in value.items())
    if isinstance(value, tuple):
        return tuple(map(_key, value))
    return value if isinstance(value, Hashable) else id(value)
