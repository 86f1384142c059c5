"""What the denoiser sees: `CHANNELS` numbers for each cell up to 8 kHz, in every frame of two hops.

The first is the cell's level under a slowly decaying peak, and most others are ratios to that level.
"""

import numpy as np

from aec.core.denoiser.pitch import Pitch, remember, search
from aec.core.spectra.framing import TINY
from aec.core.suppressor.background import Background, track
from aec.core.suppressor.cells import CELLS, FINE_CELLS, FINE_TILES, HEARD_TILES, log2, put, summed
from aec.kernels.jit import inline, routine
from aec.kernels.simd import COMPLEX, LANES, load, pack, power, store, zeros
from aec.kernels.state import State

FRAME_HOPS, SEEN_CELLS = 2, 72
# The rows of powers. LOWER and UPPER are the halves of a fine cell, which two resonators part. The last channel is no
# power: it says how much the cell resembles itself at the voice's period.
RECENT, NOW, BEFORE, SLOW, FLOOR, LOWER, UPPER, PERIODIC = range(CHANNELS := 8)
RECENT_STEP, SLOW_STEP, RESONATOR_STEP = 0.35, 0.04, 0.3  # of the averages, per hop
PEAK_DECAY = 0.999  # per hop: 1 dB a second
RANGE, LIMIT = 1e-10, 4.0  # the share of the peak below which all powers look alike, and a feature's largest size
_SCALES = np.array([1 / 6, 1 / 2, 1 / 2, 1 / 3, 1 / 4, 1 / 2, 1 / 2], np.float32)  # from doublings to about ±2
_CENTRES = np.array([2.5, 0.25, 0.25, 0.25, 1, 0.7, 0.7], np.float32)
_POLES = pack((1 - RESONATOR_STEP) * np.exp(0.5j * np.pi * (np.arange(FINE_CELLS) + np.array([[0.25], [0.75]]))))


class Features(State):
    def __init__(self) -> None:
        self.powers, self.background = zeros((PERIODIC, CELLS)), Background()
        self.poles, self.resonators = _POLES, zeros((2, FINE_TILES), COMPLEX)
        self.pitch = Pitch()
        self.seen = zeros((CHANNELS, SEEN_CELLS))
        self.peak, self.hops = TINY, 0
        self.seal()


@inline
def _follow(s: Features, spectrum: np.ndarray) -> None:
    now, recent, slow = s.powers[NOW], s.powers[RECENT], s.powers[SLOW]
    for at in range(0, CELLS, LANES):
        store(s.powers[BEFORE], at, load(now, at))
    for tile in range(min(len(spectrum), HEARD_TILES)):
        put(now, tile, power(spectrum[tile]))
    for at in range(0, CELLS, LANES):
        store(recent, at, load(recent, at) + RECENT_STEP * (load(now, at) - load(recent, at)))
        store(slow, at, load(slow, at) + SLOW_STEP * (load(now, at) - load(slow, at)))
    s.peak = max(s.peak * PEAK_DECAY, summed(now), TINY)
    for tile in range(FINE_TILES):
        bins = spectrum[tile]
        for half in range(2):
            s.resonators[half, tile] = s.poles[half, tile] * s.resonators[half, tile] + RESONATOR_STEP * bins
    remember(s.pitch, spectrum)


@inline
def _describe(s: Features) -> None:
    powers, unit = s.powers, 1 / s.peak
    for at in range(0, CELLS, LANES):
        store(powers[FLOOR], at, load(s.background.floor, at))
    for tile in range(FINE_TILES):
        put(powers[LOWER], tile, power(s.resonators[0, tile]))
        put(powers[UPPER], tile, power(s.resonators[1, tile]))
    for row in LOWER, UPPER:
        store(powers[row], FINE_CELLS, load(powers[RECENT], FINE_CELLS))
    for at in range(0, SEEN_CELLS, LANES):
        level = log2(load(powers[RECENT], at) * unit + RANGE)
        for row in range(PERIODIC):
            doublings = log2(load(powers[row], at) * unit + RANGE) - level * (row != RECENT)
            store(s.seen[row], at, min(max(doublings * _SCALES[row] + _CENTRES[row], -LIMIT), LIMIT))
    search(s.pitch, s.background.floor, s.peak, s.seen[PERIODIC])


@routine
def observe(s: Features, spectrum: np.ndarray, hearing: bool) -> bool:
    """Take a hop. True if it starts a frame, and `seen` is new."""
    hop, s.hops = s.hops, s.hops + 1
    _follow(s, spectrum)
    if hearing and hop % (2 * FRAME_HOPS) == 0:  # a gate opens on speech, so the floor waits through a mute
        track(s.background, s.powers[RECENT], True)
    if hop % FRAME_HOPS == 0:
        _describe(s)
    return hop % FRAME_HOPS == 0
