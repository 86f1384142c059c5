"""Between the arrays that programs have and the float32 that the kernels take."""

from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

SAMPLE_TYPES = np.float32, np.float64, np.int16
INT16_SCALE = 32768
# As arrays, and without `clip`: on a short block, NumPy spends longer on its arguments than on the samples.
_SCALE, _LOWEST, _HIGHEST = (np.array(value, np.float32) for value in (INT16_SCALE, -INT16_SCALE, INT16_SCALE - 1))

Pcm = bytes | bytearray | memoryview  # interleaved, little-endian, 16 bits


def is_pcm(samples: Any) -> TypeGuard[Pcm]:
    """A view that says it holds floats is an array of them."""
    if isinstance(samples, memoryview):
        return samples.format[-1] not in "fd"
    return isinstance(samples, (bytes, bytearray))


def as_samples(name: str, samples: ArrayLike | Pcm, channels: int) -> np.ndarray:
    """`samples` as an array, checked for its type and its number of channels."""
    if is_pcm(samples):
        data = bytes(samples)
        if len(data) % (2 * channels):
            raise ValueError(
                f"{name} has {len(data)} bytes, but 16-bit PCM in {channels} channel{'s' * (channels > 1)} "
                f"comes in multiples of {2 * channels}. Keep the rest for the next block."
            )
        return np.frombuffer(data, "<i2").reshape(-1, channels)
    array = np.asarray(samples)
    if array.dtype.type not in SAMPLE_TYPES:
        raise TypeError(f"{name} must hold float32, float64 or int16, not {array.dtype}")
    if array.shape[1:] != (channels,) and not (array.ndim == channels == 1):
        wanted = "(n,)" if channels == 1 else f"(n, {channels})"
        raise ValueError(f"{name} must have the shape {wanted}, not {array.shape}. See {name}_channels.")
    return array


def to_float32(samples: np.ndarray) -> np.ndarray:
    """A flat, interleaved copy at a full scale of 1."""
    if samples.dtype.itemsize == 8:
        with np.errstate(over="ignore"):
            return samples.astype(np.float32, "C").ravel()
    flat = samples.astype(np.float32, "C").ravel()
    if samples.dtype.kind == "i":
        flat /= _SCALE
    return flat


def from_float32(flat: np.ndarray, like: np.ndarray) -> np.ndarray:
    """The inverse of `to_float32`."""
    if like.dtype.kind == "i":
        flat = np.minimum(np.maximum(np.rint(flat * _SCALE), _LOWEST), _HIGHEST)
    return flat.astype(like.dtype, copy=False).reshape(like.shape)
