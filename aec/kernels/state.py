"""The state of a stage: an object that Python builds and kernels take by reference.

A tuple of arrays would be unpacked and reference-counted on every call, which costs more than a whole
block's arithmetic. A `State` crosses as one pointer, and kernels read and assign its fields by name.
"""

import functools
import hashlib
from typing import Any, NamedTuple

import numpy as np


class Constant(int):
    """An integer field that is known at compile time. Each value gets kernels of its own."""


class Array(NamedTuple):
    """The kind of a contiguous array, or of `States`."""

    dtype: "np.dtype | Layout"
    ndim: int


class Field(NamedTuple):
    kind: "Kind"
    word: int  # where it lies, in units of 8 bytes
    constant: int | None


class Layout:
    """The kind of a state. Its `repr` differs whenever a kernel's code would."""

    def __init__(self, name: str, fields: tuple[tuple[str, Field], ...]) -> None:
        self.fields = dict(fields)
        self._name = f"{name}_{hashlib.sha256(repr(fields).encode()).hexdigest()[:16]}"

    def __repr__(self) -> str:
        return self._name


Kind = Layout | Array | str  # a scalar's is "bool", "int64" or "float64"
_layout = functools.cache(Layout)
_SCALARS = ((bool, np.bool_), "bool"), ((int, np.integer), "int64"), ((float, np.floating), "float64")
_CODES: dict[str, Any] = {"bool": "?", "int64": "q", "float64": "d"}


def kind_of(value: Any) -> Kind:
    """All that compiled code knows of a field or an argument."""
    if isinstance(value, np.ndarray) and value.flags.c_contiguous:
        return Array(value.dtype, value.ndim)
    if isinstance(value, State):
        return value._layout
    if isinstance(value, States):
        (layout,) = {state._layout for state in value}
        return Array(layout, 1)
    for python_types, kind in _SCALARS:
        if isinstance(value, python_types):
            return kind
    raise TypeError(f"a kernel takes only states, contiguous arrays and real scalars, not {value!r}")


class State:
    """Subclasses assign their fields in `__init__`, and then call `seal`.

    A field is a bool, int, float (float64), `Constant`, contiguous array, another `State` or `States`. Once
    sealed, scalars and the contents of arrays may change, from either side; the arrays themselves stay.
    """

    def seal(self) -> None:
        fields: dict[str, Field] = {}
        words: list[int] = []
        for name, value in vars(self).items():
            fields[name] = Field(kind_of(value), len(words), int(value) if isinstance(value, Constant) else None)
            words += _words(value)
        memory = np.array(words, np.int64)
        views = {kind: memory.data.cast("B").cast(code) for kind, code in _CODES.items()}
        scalars = {}
        for name, (kind, word, constant) in fields.items():
            if isinstance(kind, str) and constant is None:
                view, index = scalars[name] = views[kind], 8 * word // views[kind].itemsize
                view[index] = vars(self).pop(name)
        layout = _layout(type(self).__name__, tuple(fields.items()))
        vars(self).update(_memory=memory, _scalars=scalars, _layout=layout, _address=memory.ctypes.data)

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("_scalars", ()):
            raise AttributeError(name)
        view, index = self._scalars[name]
        return view[index]

    def __setattr__(self, name: str, value: Any) -> None:
        if "_scalars" in vars(self):
            view, index = self._scalars[name]
            view[index] = value
        else:
            vars(self)[name] = value

    def __reduce__(self) -> Any:
        raise TypeError("a sealed state holds addresses, so it cannot be copied or pickled")


class States(tuple[Any, ...]):
    """A field of any number of states of one layout. Kernels see an array, so the number needs no code of its own."""

    @functools.cached_property
    def addresses(self) -> np.ndarray:
        return np.array([state._address for state in self], np.int64)


def _words(value: Any) -> list[int]:
    if isinstance(value, States):
        return _words(value.addresses)
    if isinstance(value, State):
        return [value._address]
    return [value.ctypes.data, *value.shape] if isinstance(value, np.ndarray) else [0]
