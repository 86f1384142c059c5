"""One microphone channel's spectrum, and which hops of its frame are muted (digital silence).

A frame at the edge of a mute holds only a part of the echo, so it would teach the filter a wrong path. Its other
hops still need the whole estimate subtracted, and what that leaves in the muted ones is cleared afterwards.
"""

import numpy as np

from aec.core.constants import TINY
from aec.core.stft.framer import Framer, HighPass, append
from aec.core.stft.transform import OVERLAP, Stft, analyse
from aec.kernels.jit import inline, routine
from aec.kernels.simd import LANES, load, load_wide, total
from aec.kernels.state import State
from aec.kernels.wide import sum_of_parts

MUTED = 1e-14  # a frame's power that only a muted microphone gives
FLOOR_RISE = 1.001  # per hop: 1 dB a second
SPEECH_TILES = 16  # up to 8 kHz
_ABOVE_RUMBLE = (np.arange(LANES) >= 2).astype(np.float32)
_ALL, _OLDEST = (1 << OVERLAP) - 1, 1 << OVERLAP - 1


class Microphone(State):
    def __init__(self, stft: Stft, high_pass: HighPass) -> None:
        self.stft, self.framer = stft, Framer(stft, high_pass)
        self.spectrum, self.level = stft.spectra(), 0.0
        self.floor = np.inf  # the least that `level` has lately been
        self.sounding = False  # so far in this hop
        self.sounded = 0  # a bit for each hop of the frame, the newest lowest
        self.unmuted = False  # in all of the frame
        self.seal()


@routine
def speech_band_power(spectrum: np.ndarray) -> float:
    """From 125 Hz to 8 kHz. Rumble, which no filter can remove, would swamp the ERLE."""
    squares = load_wide(spectrum, 0) * load_wide(spectrum, 0) * load(_ABOVE_RUMBLE, 0)
    for tile in range(1, min(len(spectrum), SPEECH_TILES)):
        squares += load_wide(spectrum, tile) * load_wide(spectrum, tile)
    return total(sum_of_parts(squares) + TINY)


@inline
def append_mic(s: Microphone, samples: np.ndarray, stride: int, filled: int, count: int) -> None:
    """As the framer's `append`."""
    for n in range(count):
        if s.sounding:
            break
        s.sounding = abs(samples[n * stride]) > 0
    append(s.framer, samples, stride, filled, count)


@inline
def analyse_mic(s: Microphone) -> None:
    """Once a hop is complete."""
    analyse(s.stft, s.framer.frame, s.stft.analysis_window, s.spectrum)
    s.level = speech_band_power(s.spectrum)
    s.sounded, s.sounding = (s.sounded << 1 | s.sounding) & _ALL, False
    s.unmuted = s.level > MUTED and s.sounded == _ALL
    if s.unmuted:
        s.floor = min(s.floor * FLOOR_RISE, s.level)


@inline
def at_mute_edge(s: Microphone) -> bool:
    return 0 < s.sounded < _ALL


@inline
def keep_muted(sounded: int, finished: np.ndarray) -> None:
    """Clear the output for the frame's oldest hop, if a microphone's `sounded` says that it was muted."""
    if not sounded & _OLDEST:
        for n in range(len(finished)):
            finished[n] = 0
