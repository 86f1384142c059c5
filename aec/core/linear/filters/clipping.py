"""A microphone that clips. A clipped sample is a censored observation: the sound was at least that loud.

So where the echo estimate is louder still, the filter has made no error. The estimate is clipped there as the
microphone was, which lets the filter learn the true path, and takes the clipping's own noise out of the error.

Devices clip at any level, and resample afterwards, which ripples the plateau. So the *ceiling* is simply the highest
sample heard of late, and a sample counts as clipped if it lies near that while the estimate goes beyond. An estimate's
ordinary errors do that too, at the peaks of loud music. So first it must have gone well beyond.
"""

import math

import numpy as np

from aec.core.stft import fft
from aec.core.stft.framer import Framer
from aec.core.stft.transform import OVERLAP, Stft
from aec.kernels.jit import inline, routine
from aec.kernels.simd import LANES, load, splat, store, zeros
from aec.kernels.state import State

NEAR = 0.6  # of the ceiling: such ripple overshoots the plateau by up to 40%
PROOF, PROVEN_HOPS = 1.5, 2500  # an estimate so far over the ceiling proves that the microphone clips, for 10 s
LEAST_WINDOW = 0.3  # of its peak: nearer to a frame's edges, the estimate is too rough to be scaled up in full
CEILING_DECAY = 0.99995  # per hop: 6 dB a minute, since a driver's gain may fall


class Clipping(State):
    def __init__(self, stft: Stft, framer: Framer) -> None:
        self.stft, self.framer = stft, framer
        self.ceiling, self.proven_until, self.lanes = 0.0, 0, zeros(LANES)
        self.samples = zeros((OVERLAP, stft.hop + LANES))  # a ring of the frame's hops, before the high-pass filter
        self.peaks, self.hops = np.zeros(OVERLAP), 0  # of each of those
        self.noise, self.spectrum = stft.frame_buffer(), stft.spectra()  # of the clipping
        self.flat_window = np.ones(stft.size, np.float32)
        self.seal()


@inline
def update_ceiling(s: Clipping) -> None:
    """Once a hop is complete."""
    slot, peaks, hop = s.hops & (OVERLAP - 1), splat(0), s.stft.hop
    for at in range(0, hop, LANES):
        samples = load(s.framer.x, 1 + min(at, hop - LANES))
        store(s.samples[slot], min(at, hop - LANES), samples)
        peaks = max(peaks, max(samples, 0 - samples))
    store(s.lanes, 0, peaks)
    peak = 0.0
    for lane in range(LANES):
        peak = max(peak, s.lanes[lane])
    s.peaks[slot], s.ceiling, s.hops = peak, max(s.ceiling * CEILING_DECAY, peak), s.hops + 1


@inline
def is_clipped(s: Clipping, sample: float, estimate: float) -> bool:
    if abs(sample) <= NEAR * s.ceiling or sample == 0:
        return False
    beyond = math.copysign(1, sample) * estimate / max(s.ceiling, abs(sample))
    if beyond > PROOF:
        s.proven_until = s.hops + PROVEN_HOPS
    return beyond > 1 and s.hops < s.proven_until


@inline
def may_be_clipped(s: Clipping) -> bool:
    """The frame has a sample near the ceiling. For a proof, frames that do not overlap are enough."""
    if s.hops >= s.proven_until and s.hops & (OVERLAP - 1):
        return False
    peak = 0.0
    for each in s.peaks:
        peak = max(peak, each)
    return peak > NEAR * s.ceiling


@routine
def clip_estimate(s: Clipping, mic: np.ndarray, echo: np.ndarray) -> bool:
    """Change the `echo` estimate's spectrum so that it leaves no error at the frame's clipped samples. True if any."""
    stft, pole, low, clipped = s.stft, s.framer.high_pass.pole, 0.0, False
    for tile in range(len(echo)):
        s.spectrum[tile] = echo[tile] - mic[tile]
    fft.inverse(stft.fft, s.spectrum)
    for part in range(OVERLAP):
        samples = s.samples[(s.hops + part) & (OVERLAP - 1)]
        for n in range(stft.hop):
            at = part * stft.hop + n
            excess = stft.fft.frame[at] / stft.size + low  # with what the high-pass filter took from it
            if is_clipped(s, samples[n], samples[n] + excess / max(stft.analysis_window[at], LEAST_WINDOW / stft.size)):
                clipped = True
            else:
                excess = 0.0
            s.noise[at], low = excess - low, low + (1 - pole) * (excess - low)
    if clipped:
        fft.forward(stft.fft, s.noise, s.flat_window, s.spectrum)
        for tile in range(len(echo)):
            echo[tile] -= s.spectrum[tile]
    return clipped
