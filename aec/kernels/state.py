"""The state of a stage: an object that Python builds and kernels take by reference.

A tuple of arrays would be unpacked and reference-counted on every call, which costs more than a whole
block's arithmetic. A `State` crosses as one pointer, and kernels read and assign its fields by name.
"""

import functools
import hashlib
import struct
from typing import Any, NamedTuple

import numpy as np

from aec.kernels.simd import address_of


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

    def __init__(self, name: str, fields: tuple[tuple[str, "Kind", int, int | None], ...]) -> None:
        self.fields = {field[0]: Field(*field[1:]) for field in fields}
        self.scalars = {
            name: (_CODES[kind], word)
            for name, kind, word, constant in fields
            if isinstance(kind, str) and constant is None
        }
        self._name = f"{name}_{hashlib.sha256(repr(fields).encode()).hexdigest()[:16]}"

    def __repr__(self) -> str:
        return self._name


Kind = Layout | Array | str  # a scalar's is "bool", "int64" or "float64"
_layout, _array = functools.cache(Layout), functools.cache(Array)
_SCALARS = ((bool, np.bool_), "bool"), ((int, np.integer), "int64"), ((float, np.floating), "float64")
_BUILT_IN = {bool: "bool", int: "int64", float: "float64"}
_CODES = {"bool": struct.Struct("?"), "int64": struct.Struct("q"), "float64": struct.Struct("d")}


def kind_of(value: Any) -> Kind:
    """All that compiled code knows of a field or an argument."""
    if type(value) in _BUILT_IN:
        return _BUILT_IN[type(value)]
    if isinstance(value, np.ndarray) and value.flags.c_contiguous:
        return _array(value.dtype, value.ndim)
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

    _address: int
    __slots__ = "__dict__", "_address"  # so that a kernel's entry finds the address straight after the object's header

    def seal(self) -> None:
        own, fields = vars(self), []
        words: list[int] = []
        for name, value in own.items():
            fields.append((name, kind_of(value), len(words), int(value) if type(value) is Constant else None))
            words += _words(value)
        layout, memory = _layout(type(self).__name__, tuple(fields)), np.array(words, np.int64)
        buffer = memory.data
        for name, (code, word) in layout.scalars.items():
            code.pack_into(buffer, 8 * word, own.pop(name))
        own.update(_memory=buffer, _layout=layout)
        object.__setattr__(self, "_address", address_of(memory))

    def __getattr__(self, name: str) -> Any:
        if "_layout" not in vars(self) or name not in self._layout.scalars:
            raise AttributeError(name)
        code, word = self._layout.scalars[name]
        return code.unpack_from(self._memory, 8 * word)[0]

    def __setattr__(self, name: str, value: Any) -> None:
        if "_layout" in (own := self.__dict__):
            code, word = self._layout.scalars[name]
            code.pack_into(self._memory, 8 * word, value)
        else:
            own[name] = value

    def __reduce__(self) -> Any:
        raise TypeError("a sealed state holds addresses, so it cannot be copied or pickled")


class States(tuple[Any, ...]):
    """A field of any number of states of one layout. Kernels see an array, so the number needs no code of its own."""

    @functools.cached_property
    def addresses(self) -> np.ndarray:
        return np.array([state._address for state in self], np.int64)


def _words(value: Any) -> tuple[int, ...]:
    if isinstance(value, np.ndarray):
        return address_of(value), *value.shape
    if isinstance(value, State):
        return (value._address,)
    return _words(value.addresses) if isinstance(value, States) else (0,)
