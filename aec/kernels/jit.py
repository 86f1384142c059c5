"""How functions are marked for compiling, and how Python calls them."""

import contextlib
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from aec.kernels import loader, store, targets
from aec.kernels.state import Array, Kind, State, kind_of

# Everything but the assumption that numbers are finite, since the input is checked for that.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}
_SAMPLES = Array(np.dtype(np.float32), 1)

MARKED: dict[Callable[..., Any], dict[str, Any]] = {}  # each function, and Numba's flags for it
LOADED: dict[store.Variant, Callable[..., Any]] = {}
_loading = threading.Lock()
_waiting: list[Callable[[], None]] = []


def routine(function: Callable[..., Any]) -> Any:
    """Mark a function that only other compiled functions call. None of them can allocate."""
    MARKED[function] = {"fastmath": _FAST_MATH}
    return function


def exact(function: Callable[..., Any]) -> Any:
    """Mark a `routine` whose arithmetic is not rearranged, so that every pass of a loop rounds alike."""
    MARKED[function] = {"fastmath": False}
    return function


def inline(function: Callable[..., Any]) -> Any:
    """Mark a `routine` that is always folded into its callers."""
    MARKED[function] = {"fastmath": _FAST_MATH, "forceinline": True}
    return function


def view(function: Callable[..., Any]) -> Any:
    """Mark a function that returns part of an array. Numba allows that only by pasting it into its callers."""
    vars(function).update(py_func=function, targetoptions={"inline": "always"})  # as `numba.njit` would have them
    return routine(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Mark a function that Python calls, with states, contiguous arrays and scalars. It may return a scalar.

    It runs without the GIL, and on x86 with denormal numbers read as zero.
    """
    return _Kernel(routine(function))


def brief(function: Callable[..., Any]) -> Any:
    """Mark a `kernel` that only passes once over its samples. It keeps the GIL, as handing that over is slow."""
    result = kernel(function)
    MARKED[function]["brief"] = True
    return result


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._source = function, store.source_of(function)

    def __call__(self, *arguments: Any) -> Any:
        return self.loaded(tuple(map(kind_of, arguments)))(*arguments)

    def loaded(self, kinds: tuple[Kind, ...]) -> Callable[..., Any]:
        variant = store.Variant(self._function, kinds, self._source)
        if variant not in LOADED:
            with _loading:
                LOADED[variant] = LOADED.get(variant) or _load(variant)
        return LOADED[variant]


def entry_point(process: _Kernel, state: State) -> Callable[..., bool]:
    """The kernel `process(state, mic, far, out)`, loaded now, and without the look at its arguments on each call.

    So nothing checks the arrays: they must be flat, contiguous and float32.
    """
    return process.loaded((kind_of(state), *[_SAMPLES] * 3))


def on_first_compile(notify: Callable[[], None]) -> None:
    """Call `notify` once, when a kernel first has to be compiled because it neither came compiled nor is cached."""
    _waiting.append(notify)


def _load(variant: store.Variant) -> Callable[..., Any]:
    loader.require_executable_memory()
    target = targets.host()
    for code in store.find(variant, target, targets.fallbacks()):
        with contextlib.suppress(ImportError):
            return loader.load(code)
    while _waiting:
        _waiting.pop()()
    from aec.kernels.compiler.machine_code import generate

    code = generate(variant, target)
    store.cache(variant, target, code)
    return loader.load(code)
