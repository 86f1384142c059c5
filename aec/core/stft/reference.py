"""The reference ring buffer: the far end's recent spectra, as far back as its echo can lag."""

import numpy as np

from aec.core.constants import TINY
from aec.core.stft.framer import MIC_CORNER_HZ, Framer, HighPass
from aec.core.stft.transform import OVERLAP, Stft, analyse
from aec.kernels.jit import inline, routine
from aec.kernels.simd import (
    COMPLEX,
    REAL,
    WIDE,
    as_complex,
    load_wide,
    power,
    prefetch,
    splat,
    splat_wide,
    sqrt,
    store,
    total,
    zeros,
)
from aec.kernels.state import State, States

AHEAD = 3  # lags below 0, which hold silence
VOICE_TILES = 4  # coherence is measured up to 2 kHz, where speech and small loudspeakers overlap
ACTIVE_RANGE = 1e-3  # the far end is active while within 30 dB of its peak
PEAK_DECAY = 0.999  # per hop: 1 dB a second
PEAK_RISE = 4.0  # per hop, so that one click does not hide the speech after it
QUIET_RANGE, QUIET_TILE = 1e-8, 1e-14  # a tile is quiet 80 dB below the peak of the frame's power, or below this
SILENCE = 1e-11  # a frame's power below which nothing was played, about -105 dB of full scale


class ReferenceBuffer(State):
    """Rings in which lag 0 is at `newest` and longer lags follow.

    Each ring repeats its first `span` entries at its end, so any `span` successive lags are one slice.
    """

    def __init__(self, stft: Stft, channels: int, lags: int, span: int, corner_hz: float = MIC_CORNER_HZ) -> None:
        self.stft, self.high_pass = stft, HighPass(stft.sample_rate, corner_hz)
        self.depth, self.span, self.newest = lags + span + AHEAD, span, 0
        self.channels = States(Framer(stft, self.high_pass) for _ in range(channels))
        self.spectrum = stft.spectra()
        self.spectra = zeros((channels, stft.tiles, self.depth + span), COMPLEX)
        self.samples = zeros(
            (self.depth + OVERLAP) * stft.hop + WIDE
        )  # the channels' sum, unfiltered and in time's order
        self.power = stft.spectra(dtype=REAL)  # of the newest frame, over all channels
        # The channels' mix at unit magnitude. Each has its own phase in it, so that they cannot cancel.
        self.phases = zeros((self.depth, VOICE_TILES), COMPLEX)
        self.mix = np.exp(1j * np.pi * np.arange(channels) / channels)
        self.active = np.zeros(self.depth, np.bool_)
        self.peak, self.quiet_hops = SILENCE, np.full(stft.tiles, self.depth)  # for how long each tile has been quiet
        self.silent_hops = self.idle_hops = self.depth  # since anything was played, and since it was active
        self.seal()


@inline
def position(s: ReferenceBuffer, lag: int) -> int:
    at = s.newest + lag
    return at - s.depth if at >= s.depth else at + s.depth if at < 0 else at


@inline
def power_at(s: ReferenceBuffer, tile: int, at: int) -> float:
    """One tile's power over all channels, at a `position`."""
    result = splat(0)
    for channel in range(len(s.spectra)):
        result += power(s.spectra[channel, tile][at])
    return result


@inline
def frame_start(s: ReferenceBuffer, delay: int) -> int:
    """Where in `samples` the frame begins that lies so many samples back."""
    start = (s.depth - s.newest) * s.stft.hop - s.stft.size - delay
    return start + s.depth * s.stft.hop if start < 0 else start


@inline
def phat(X: complex) -> complex:
    """The phase transform: a complex vector at unit magnitude. Zero stays zero."""
    return X * (1 / sqrt(power(X) + TINY))


@inline
def _put(s: ReferenceBuffer, channel: int, tile: int, at: int, X: complex) -> None:
    ring = s.spectra[channel, tile]
    ring[at] = X
    prefetch(ring, at - 1)  # for the next hop: it was last used over a second ago
    if at < s.span:
        ring[at + s.depth] = X
        prefetch(ring, at + s.depth - 1)


@inline
def _put_samples(s: ReferenceBuffer, start: int) -> None:
    """A last vector may reach into the oldest hop, which nothing reads."""
    for at in range(0, s.stft.hop, WIDE):
        mix = splat_wide(0)
        for framer in s.channels:
            mix += load_wide(framer.x, 1 + at)
        store(s.samples, start + at, mix)


@routine
def push(s: ReferenceBuffer) -> None:
    """Transform the channels' full frames and add them as lag 0."""
    at = s.newest = position(s, -1)
    ahead = position(s, -AHEAD)
    _put_samples(s, (s.depth - 1 - at) * s.stft.hop)
    if at >= s.depth - OVERLAP:  # the first frame is repeated at the end
        _put_samples(s, (2 * s.depth - 1 - at) * s.stft.hop)
    phases, level = s.phases[at], splat(0)
    for tile in range(VOICE_TILES):
        phases[tile] = as_complex(0, 0)
    for channel, framer in enumerate(s.channels):
        analyse(s.stft, framer.frame, s.stft.far_window, s.spectrum)
        for tile in range(len(s.spectrum)):
            X = s.spectrum[tile]
            _put(s, channel, tile, at, X)
            _put(s, channel, tile, ahead, as_complex(0, 0))
            s.power[tile] = power(X) + s.power[tile] * (channel > 0)
            level += power(X)
        for tile in range(VOICE_TILES):
            phases[tile] += s.spectrum[tile] * as_complex(s.mix[channel].real, s.mix[channel].imag)
    for tile in range(VOICE_TILES):
        phases[tile] = phat(phases[tile])
    loudness = total(level)
    s.peak = max(s.peak * PEAK_DECAY, min(loudness, s.peak * PEAK_RISE), SILENCE)
    s.active[at] = loudness > max(ACTIVE_RANGE * s.peak, SILENCE)
    quiet = np.float32(max(QUIET_RANGE * s.peak, QUIET_TILE))
    for tile in range(len(s.power)):
        s.quiet_hops[tile] = (s.quiet_hops[tile] + 1) * (total(s.power[tile]) < quiet)
    s.silent_hops = 0 if loudness > SILENCE else s.silent_hops + 1
    s.idle_hops = 0 if s.active[at] else s.idle_hops + 1
