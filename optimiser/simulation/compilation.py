"""Compiling event loops, with a cache on disk that knows all that went into each.

numba's own cache looks only at the file that defines a function. It would go on running an old loop after an upgrade
that changed a function which the loop calls, or a constant which it imports.
"""

import hashlib
import inspect
import numbers
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import is_jitted, register_jitable

from optimiser.simulation import reference

_F = TypeVar("_F", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INNER: set[Callable[..., Any]] = set()


def compiled(function: _F) -> _F:
    """Compile on first call, and cache on disk if there is anywhere to write. The function may not allocate arrays.

    Without the allocator numba counts no references, which otherwise costs more than the events themselves.
    Inlining saves copying a whole tuple of arrays at each call.
    """
    dispatcher = numba.njit(nogil=True, forceinline=True, **_OPTIONS)(function)
    _file_digest(function.__globals__.get("__file__"))  # now, since an upgrade may replace it before the first call
    with suppress(RuntimeError, OSError):
        dispatcher._cache = _Cache(function)
    return cast("_F", dispatcher)


def inner(function: _F) -> _F:
    """Like `compiled`, for a function that only compiled code calls. It takes a fraction of the time to compile."""
    _file_digest(function.__globals__.get("__file__"))
    _INNER.add(function)
    return cast("_F", register_jitable(**_OPTIONS)(function))


class _Cache(FunctionCache):  # type: ignore[misc]
    """It only saves time, so one that cannot be read or written is passed over."""

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        parts = [
            _file_digest(__file__),
            _file_digest(reference.__file__),
            *_ingredients(self._py_func.__globals__, set()),
        ]
        return *super()._index_key(signature, codegen), hashlib.sha256("\n".join(parts).encode()).hexdigest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # it is a pickle, which may be cut short, or name a class that an earlier release had
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, result)


def _ingredients(module: Mapping[str, Any], seen: set[int]) -> Iterator[str]:
    """All that a module's compiled code can depend on: its text, its constants and records, and the code it calls."""
    if id(module) in seen:
        return
    seen.add(id(module))
    yield _file_digest(module.get("__file__"))
    for name, value in sorted(module.items()):
        if is_jitted(value):
            yield from _ingredients(value.py_func.__globals__, seen)
        elif inspect.isfunction(value) and value in _INNER:
            yield from _ingredients(value.__globals__, seen)
        elif isinstance(value, ModuleType) and not _is_library(value):
            yield from _ingredients(vars(value), seen)
        elif inspect.isclass(value) and issubclass(value, tuple):
            yield f"{name} has {getattr(value, '_fields', ())}"
        elif isinstance(value, np.ndarray):
            yield f"{name} = {hashlib.sha256(value.tobytes()).hexdigest()} in {value.shape}"
        elif _is_constant(value) and not name.startswith("__"):
            yield f"{name} = {value!r}"


def _is_library(module: ModuleType) -> bool:
    """A package counts too, since what it holds depends on which of its modules happen to have been imported."""
    return hasattr(module, "__path__") or module.__name__.partition(".")[0] in sys.stdlib_module_names


def _is_constant(value: object) -> bool:
    return all(map(_is_constant, value)) if isinstance(value, tuple) else isinstance(value, numbers.Number | str)


@cache
def _file_digest(path: str | None) -> str:
    with suppress(OSError):
        return hashlib.sha256(Path(path or "").read_bytes()).hexdigest()
    return ""
