"""How the public objects are pickled: as a class's public name, a version and plain data.

Pickles name ``fgfilter.pickling.restore``, so neither this module nor that function may move.
``docs/saving.md`` describes what each class stores.
"""

from __future__ import annotations

from functools import cache
from importlib import import_module
from typing import Any, Self, SupportsIndex

from .errors import FileFormatError

VERSION = 2
"""Raise this when a class stores something that the last release could not read."""


def restore(kind: str | type, version: int, arguments: dict[str, Any] | None = None) -> Any:
    """Make the object that a pickle describes.

    Parameters
    ----------
    kind : str or type
        The name of a class in ``fgfilter``, or a user's own subclass of one.
    version : int
        The `VERSION` that wrote the pickle.
    arguments : dict, optional
        The constructor's arguments. Without them the object is returned empty, and pickle then
        gives it its state.
    """
    if version > VERSION:
        raise FileFormatError(
            f"This {getattr(kind, '__name__', kind)} was pickled by a newer fgfilter, in version "
            f"{version} of the format. This release reads up to version {VERSION}: upgrade it."
        )
    cls = public_class(kind) if isinstance(kind, str) else kind
    return object.__new__(cls) if arguments is None else cls(**arguments)


@cache
def public_class(name: str) -> Any:
    """Return ``fgfilter.<name>``, whichever module defines it."""
    return getattr(import_module("fgfilter"), name)


@cache
def _is_public(module: str, name: str) -> bool:
    return module.startswith("fgfilter.") and name in import_module("fgfilter").__all__


def _kind(cls: type) -> str | type:
    return cls.__name__ if _is_public(cls.__module__, cls.__name__) else cls


class Versioned:
    """A class that is pickled through `restore`, with whatever its ``__getstate__`` returns."""

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (_kind(type(self)), VERSION), self.__getstate__()

    def __copy__(self) -> Self:
        # By default a copy goes through the pickled state, which would check and plan anew.
        copy = object.__new__(type(self))
        vars(copy).update(vars(self))
        return copy


def by_arguments(value: object, arguments: dict[str, Any]) -> tuple[Any, ...]:
    """Return the ``__reduce__`` of an object that its constructor makes again from `arguments`."""
    return restore, (_kind(type(value)), VERSION, arguments)


def reduce_emission(emission: Any, protocol: SupportsIndex) -> str | tuple[Any, ...]:
    """Return the ``__reduce_ex__`` of an emission. A user's class keeps its own way."""
    cls = type(emission)
    if cls.__reduce__ is object.__reduce__:
        # The attributes of a family of sums are its public parameters and its season.
        if _is_public(cls.__module__, cls.__name__):
            return restore, _header(cls.__name__, VERSION), vars(emission)
    elif cls.__reduce__.__module__.startswith("fgfilter."):
        return by_arguments(emission, emission._arguments())
    return object.__reduce_ex__(emission, protocol)


@cache
def _header(name: str, version: int) -> tuple[str, int]:
    """Return the same tuple every time, which pickle then writes once for all of a family."""
    return name, version


def other_attributes(state: dict[str, Any], *names: str) -> dict[str, Any]:
    """Return the entries of an object's ``__dict__`` apart from those named."""
    return {name: value for name, value in state.items() if name not in names}
