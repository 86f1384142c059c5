"""Between the arrays that programs have and the float32 that the kernels take."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from aec.core.constants import ABSURD
from aec.kernels.jit import brief, inline
from aec.kernels.state import Array

FLOAT32, FLOAT64, PCM16 = np.dtype(np.float32), np.dtype(np.float64), np.dtype("<i2")
SAMPLE_TYPES = np.float32, np.float64, np.int16
INT16_SCALE, INT32_RANGE = 32768, 2.0**32

Pcm = bytes | bytearray | memoryview  # interleaved, little-endian, 16 bits


class Converters(NamedTuple):
    """Kernels for flat, contiguous arrays, which nothing checks."""

    decode: Callable[[np.ndarray, np.ndarray], None]  # from int16 into float32
    encode: Callable[[np.ndarray, np.ndarray], None]  # and back, with saturation
    in_range: Callable[[np.ndarray, np.ndarray], bool]  # false if either float32 array needs `check_scale`
    narrow: Callable[[np.ndarray, np.ndarray], None]  # from float64, without NumPy's warning of an overflow


def converters() -> Converters:
    floats, pcm = Array(FLOAT32, 1), Array(PCM16, 1)
    return Converters(
        _decode.loaded((pcm, floats)),
        _encode.loaded((floats, pcm)),
        _in_range.loaded((floats, floats)),
        _narrow.loaded((Array(FLOAT64, 1), floats)),
    )


_converters = functools.cache(converters)


def is_pcm(samples: Any) -> TypeGuard[Pcm]:
    """A view that says it holds any other type of sample is an array of them."""
    if isinstance(samples, memoryview):
        raw = samples.itemsize == 1 and getattr(samples.obj, "dtype", None) not in (np.int8, np.bool_)
        return raw or samples.format.lstrip("@=<") == "h"
    return isinstance(samples, (bytes, bytearray))


def as_samples(name: str, samples: ArrayLike | Pcm, channels: int) -> np.ndarray:
    """`samples` as an array, checked for its type and its number of channels."""
    if type(samples) is not np.ndarray and is_pcm(samples):
        if isinstance(samples, memoryview) and samples.itemsize == 2 and samples.ndim > 1 and len(samples) > 1:
            return as_samples(name, np.asarray(samples), channels)  # its shape tells its channels
        data = bytes(samples)
        if len(data) % (2 * channels):
            raise ValueError(
                f"{name} has {len(data)} bytes, but 16-bit PCM in {channels} channel{'s' * (channels > 1)} "
                f"comes in multiples of {2 * channels}. Keep the rest for the next block."
            )
        return np.frombuffer(data, PCM16).reshape(-1, channels)
    array = np.asarray(samples)
    if array.dtype.type not in SAMPLE_TYPES:
        remedy = ". Convert it to float32, with full scale at 1" if array.dtype.kind in "iuf" else ""
        raise TypeError(f"{name} must hold float32, float64 or int16, not {array.dtype.name}{remedy}")
    if not (array.ndim == channels == 1 or array.shape[1:] == (channels,)):
        wanted = "(n,)" if channels == 1 else f"(n, {channels})"
        raise ValueError(f"{name} must have the shape {wanted}, not {array.shape}. See {name}_channels.")
    return array


def to_float32(samples: np.ndarray) -> np.ndarray:
    """A flat, interleaved copy at a full scale of 1."""
    if samples.itemsize == FLOAT32.itemsize:
        return samples.astype(FLOAT32, "C").ravel()
    flat = np.empty(samples.size, FLOAT32)
    if samples.itemsize == PCM16.itemsize:
        _converters().decode(np.asarray(samples, PCM16).ravel(), flat)
    else:
        _converters().narrow(np.asarray(samples, FLOAT64).ravel(), flat)
    return flat


def from_float32(flat: np.ndarray, like: np.ndarray) -> np.ndarray:
    """The inverse of `to_float32`."""
    if like.dtype.kind == "i":
        floats, flat = np.ascontiguousarray(flat, FLOAT32), np.empty(len(flat), PCM16)
        _converters().encode(floats, flat)
    return flat.astype(like.dtype, copy=False).reshape(like.shape)


def check_scale(name: str, flat: np.ndarray) -> None:
    """Refuse floats at the scale of 24- or 32-bit integers, which would be muted. Stray bad samples pass."""
    sizes = np.abs(flat[np.isfinite(flat) & (flat != 0)])
    excess = sizes[sizes >= ABSURD]
    if len(np.unique(excess[:100])) > 2 and excess.max() <= INT32_RANGE and np.median(sizes) > 1:
        raise ValueError(
            f"{name} holds floats as large as {excess.max():.3g}, but full scale is 1. "
            "Divide samples at the scale of 24 bits by 2**23, and those at the scale of 32 bits by 2**31."
        )


def checked_float32(name: str, samples: np.ndarray) -> np.ndarray:
    """`to_float32`, with `check_scale`, and with silence for samples that are not finite or are absurd."""
    flat = to_float32(samples)
    if samples.dtype.kind == "f" and not _converters().in_range(flat, flat[:0]):
        check_scale(name, flat)
        flat[~(np.abs(flat) < ABSURD)] = 0
    return flat


@brief
def _decode(pcm: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(pcm)):
        out[n] = np.float32(pcm[n]) * np.float32(1 / INT16_SCALE)


@brief
def _narrow(doubles: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(doubles)):
        out[n] = doubles[n]


@brief
def _encode(samples: np.ndarray, pcm: np.ndarray) -> None:
    for n in range(len(samples)):
        scaled = max(np.float32(-INT16_SCALE), min(np.float32(INT16_SCALE - 1), samples[n] * np.float32(INT16_SCALE)))
        pcm[n] = np.int32(np.rint(scaled))


@inline
def _is_in_range(samples: np.ndarray) -> bool:
    fine = True
    for n in range(len(samples)):
        fine &= abs(samples[n]) < np.float32(ABSURD)
    return fine


@brief
def _in_range(first: np.ndarray, second: np.ndarray) -> bool:
    return _is_in_range(first) and _is_in_range(second)
