"""The STFT and its inverse: square-root Hann frames of 16 ms every 4 ms, at any sample rate."""

import functools

import numpy as np

from aec.core.stft import fft
from aec.kernels.jit import inline, routine
from aec.kernels.simd import COMPLEX, LANES, WIDE, load_wide, store, zeros
from aec.kernels.state import State

OVERLAP = 4  # hops to a frame; with 2 the filter cancels 2 to 3 dB less
# The far end's window falls off faster. What leaks into a bin from a distant one has gone through the room at that
# other frequency, and would teach this bin a wrong path.
FAR_TAPER = 1.7


class Stft(State):
    """The sizes and windows for one sample rate. A tile is a vector of adjacent bins, about 500 Hz wide."""

    def __init__(self, sample_rate: int) -> None:
        self.sample_rate = sample_rate
        self.hop = 4 * (sample_rate // 1000)  # at most 4 ms, and a frame is a multiple of 16 samples
        self.size = OVERLAP * self.hop
        self.tiles = self.size // (2 * LANES)
        self.frequencies = (np.arange(self.size // 2) + 0.5) * sample_rate / self.size
        self.analysis_window, self.far_window, self.synthesis_window = _windows(self.size)
        self.fft = fft.Fft(self.size)
        self.seal()

    def hops(self, milliseconds: float) -> int:
        return round(milliseconds * self.sample_rate / (1000 * self.hop))

    def frame_buffer(self) -> np.ndarray:
        """For a frame of samples, whose newest hop is written at `size - hop`, and for a hop and a vector more."""
        return zeros(self.size + self.hop + LANES)

    def spectra(self, *count: int, dtype: np.dtype = COMPLEX) -> np.ndarray:
        return zeros((*count, self.tiles), dtype)


@functools.lru_cache
def _windows(size: int) -> np.ndarray:
    """Scaled so that a sound has the same spectrum at every rate."""
    window, windows = np.sin(np.pi * (np.arange(size) + 0.5) / size), zeros((3, size))
    far = window**FAR_TAPER
    windows[:] = window / size, far / np.sqrt(2 * size * far @ far), window * 2 / OVERLAP
    return windows


@inline
def _advance(s: Stft, frame: np.ndarray) -> None:
    hop = s.hop
    for n in range(0, s.size, WIDE):
        store(frame, n, load_wide(frame, n + hop))


@routine
def analyse(s: Stft, frame: np.ndarray, window: np.ndarray, spectrum: np.ndarray) -> None:
    """Transform a full `frame`, and shift it by a hop."""
    fft.forward(s.fft, frame, window, spectrum)
    _advance(s, frame)


@routine
def synthesise(s: Stft, spectrum: np.ndarray, frame: np.ndarray) -> None:
    """Weighted overlap-add. Afterwards the first hop of `frame` is finished output."""
    fft.inverse(s.fft, spectrum)
    hop = s.hop
    for n in range(0, s.size, WIDE):
        store(frame, n, load_wide(frame, n + hop) + load_wide(s.fft.frame, n) * load_wide(s.synthesis_window, n))
