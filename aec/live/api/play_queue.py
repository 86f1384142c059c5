"""What a program wants said, on its way to the speaker's callback."""

import threading

import numpy as np
from numpy.typing import ArrayLike

from aec.config import MAX_FAR_CHANNELS
from aec.dsp.resampler import Resampler
from aec.streams.fifo import Fifo
from aec.streams.samples import Pcm, as_samples, is_pcm, to_float32

MAX_QUEUED_S = 600
MAX_PEAK = 8  # floats beyond this are at some other scale, and would be a blast of noise
TAIL_S = 0.1  # in which the last of a reply gets through the device's buffers
FILE_SIGNATURES = b"RIFF", b"OggS", b"fLaC", b"ID3\3", b"ID3\4"


class _Reply:
    """Its counts are in the speaker's frames, and only the callback changes them."""

    def __init__(self) -> None:
        self.fifo = Fifo()
        self.played = self.silent = 0
        self.source: tuple[int, Resampler] | None = None  # a rate, and a resampler that joins its pieces seamlessly


class PlayQueue:
    """Any thread may use it. The callback, `read_into`, takes no lock."""

    def __init__(self, rate: int) -> None:
        self._rate = rate
        self._reply: _Reply | None = None
        self._fading: _Reply | None = None
        self._writing = threading.Lock()

    @property
    def playing(self) -> bool:
        return self._current() is not None

    @property
    def queued_s(self) -> float:
        reply = self._reply
        return reply.fifo.queued() / self._rate if reply else 0.0

    def push(self, samples: ArrayLike | Pcm, rate: int) -> None:
        mono = _to_mono(samples)
        if not len(mono):
            return
        with self._writing:
            if self.queued_s + len(mono) / rate > MAX_QUEUED_S:
                raise ValueError(f"At most {MAX_QUEUED_S} s can wait to be played. Pace it by `stats.queued_s`.")
            if not (reply := self._current()):
                reply = self._reply = _Reply()
            if not reply.source or reply.source[0] != rate:
                reply.source = rate, Resampler(rate, self._rate, 1)
            for start in range(0, len(mono), rate):  # so that a long one starts at once
                reply.fifo.write(np.clip(reply.source[1](mono[start : start + rate]), -1, 1))

    def interrupt(self) -> float:
        """Returns the seconds of the reply that were played."""
        reply, self._reply = self._current(), None
        if not reply:
            return 0.0
        self._fading = reply
        return reply.played / self._rate

    def read_into(self, block: np.ndarray) -> None:
        if fading := self._fading:  # a cut would click
            self._fading = None
            fading.fifo.read_into(block)
            block *= np.linspace(1, 0, len(block), dtype=np.float32)[:, None]
        elif reply := self._reply:
            count = min(len(block), reply.fifo.queued())
            reply.fifo.read_into(block)
            reply.played += count
            reply.silent = (0 if count else reply.silent) + len(block) - count
        else:
            block.fill(0)

    def _current(self) -> _Reply | None:
        reply = self._reply
        return reply if reply and (reply.fifo.queued() or reply.silent < TAIL_S * self._rate) else None


def _to_mono(samples: ArrayLike | Pcm) -> np.ndarray:
    """A copy, as `(n, 1)` float32."""
    if is_pcm(samples) and bytes(samples[:4]) in FILE_SIGNATURES:
        raise ValueError("These bytes are an audio file, not 16-bit samples. Decode it first, as with soundfile.read.")
    shape = () if is_pcm(samples) else np.shape(samples)
    channels = shape[1] if len(shape) == 2 else 1
    if len(shape) > 2 or not 1 <= channels <= MAX_FAR_CHANNELS:
        raise ValueError(f"samples must have the shape (n,) or (n, 1 to {MAX_FAR_CHANNELS} channels), not {shape}.")
    frames = to_float32(as_samples("samples", samples, channels)).reshape(-1, channels)
    if not (peak := np.abs(frames).max(initial=0)) <= MAX_PEAK:
        raise ValueError(f"Floats must lie from -1 to 1, but these reach {peak:g}. Scale them, or pass int16.")
    return frames.mean(axis=1, keepdims=True)
