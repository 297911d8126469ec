"""numba's cache on disk, made safe against damage and against a disk that refuses writes."""

from __future__ import annotations

import hashlib
import pickle
from contextlib import suppress
from typing import Any


def keep_on_disk(dispatcher: Any) -> None:
    """Cache a compiled function where that is possible. Any fault only means compiling again."""
    # numba raises if it finds no folder to write to, and the names used here are private to it.
    with suppress(Exception):
        from numba.core.caching import FunctionCache

        cache = FunctionCache(dispatcher.py_func)
        cache._cache_file = _CheckedFile(cache._cache_file)
        dispatcher._cache = _ForgivingCache(cache)


class _Wrapper:
    """Passes on to one of numba's objects whatever a subclass does not define."""

    def __init__(self, inner: Any) -> None:
        self._inner = inner

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)


class _ForgivingCache(_Wrapper):
    """A cache in which what cannot be read is absent, and what cannot be written is dropped."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            from numba.core.runtime import rtsys

            # numba's public method first imports all that it can compile, SciPy's linear algebra
            # among it. Code that is compiled already needs only the runtime's symbols.
            rtsys.initialize(context)
            return self._inner._load_overload(signature, context)
        except Exception:
            # An empty index takes the place of the damaged one, so that saving works again.
            with suppress(Exception):
                self._inner.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            self._inner.save_overload(*arguments)


class _CheckedFile(_Wrapper):
    """Entries with a digest, since damaged machine code would crash the process.

    Each also holds its key: two processes that save at once can give one file to two signatures.
    """

    def save(self, key: Any, data: Any) -> None:
        from numba.core.serialize import dumps

        content = dumps((key, data))
        self._inner.save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        digest, content = self._inner.load(key) or (None, b"")
        if digest != hashlib.sha256(content).digest():
            return None
        saved_key, data = pickle.loads(content)
        return data if saved_key == key else None
