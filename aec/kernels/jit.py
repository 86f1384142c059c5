"""How kernels are compiled and cached."""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numba.extending
from numba.core import caching, event

# Numba's cache misses edits to a function that is called from another file. This digest is part of every
# state's type, hence of every cache key.
_SOURCES = [path for folder in ("kernels", "core") for path in (Path(__file__).parents[1] / folder).rglob("*.py")]
SOURCE_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(_SOURCES))).hexdigest()[:12]

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Everything but the assumption that numbers are finite, since the input is checked for that.
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    # Without Numba's runtime there is no reference counting, and an allocation is a compile error.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


class _QuickCache(caching.FunctionCache):
    """Before it loads anything, Numba imports all that it could compile, and SciPy. That takes up to a second."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(OSError):
            return self._load_overload(signature, context)


def _njit(**options: Any) -> Any:
    return numba.njit(**{**_OPTIONS, **options})


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that takes a `State` and that Python may call. It is cached on disk if possible."""
    compiled = _njit()(function)
    with contextlib.suppress(RuntimeError):  # no folder is writable
        compiled._cache = _QuickCache(function)
    return compiled


def routine(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled functions call."""
    return _njit(no_cpython_wrapper=True)(function)


def exact(function: Callable[..., Any]) -> Any:
    """Compile a `routine` whose arithmetic is not rearranged, so that every pass of a loop rounds alike."""
    return _njit(no_cpython_wrapper=True, fastmath=False)(function)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a `routine` that is always folded into its callers."""
    return _njit(no_cpython_wrapper=True, forceinline=True)(function)


def intrinsic(function: Callable[..., Any]) -> Any:
    """An operation in LLVM's terms. `function` takes a typing context, which its callers leave out."""
    return numba.extending.intrinsic(function)


def entry_point(process: Any, state: Any) -> Callable[..., bool]:
    """Compile `process(state, mic, far, out)`, and return it without Numba's dispatch, which costs 4 µs.

    The result checks no types: the arrays must be flat, contiguous and float32.
    """
    signature = numba.typeof(state), *[numba.float32[::1]] * 3
    process.compile(signature)
    return process.get_overload(signature)


def on_first_compile(notify: Callable[[], None]) -> None:
    """Call `notify` once, when a kernel first has to be compiled because it is not in the cache."""

    class Listener(event.Listener):
        notified = False

        def on_start(self, _: Any) -> None:
            if not self.notified:
                self.notified = True
                notify()

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", Listener())
