"""A snapshot of the subband filter's last good path, for when the delay jumps and the room stays the same."""

import math

import numpy as np

from aec.core.delay.arrivals import Arrivals, copy_arrivals, extent, used
from aec.core.linear.filters.subband import LEAD_TAPS, SubbandFilter, settle
from aec.core.linear.filters.taps import GROUP, add_group, no_sums, summed
from aec.core.stft.reference import position
from aec.core.stft.transform import OVERLAP, Stft
from aec.kernels.jit import inline, routine
from aec.kernels.simd import COMPLEX, LANES, REAL, as_complex, load, pack, zeros
from aec.kernels.state import State

REACH = 3  # of the sinc that delays the taps by part of a hop, on each side
PREDICTING_GROUPS = 32 // GROUP  # enough to recognise the echo by
_RADIANS = 2 * np.pi * (np.arange(LANES) + 0.5) / OVERLAP  # per hop, and the same in every tile
_PHASORS = pack(np.exp(1j * np.outer(np.arange(-REACH, REACH + 1), _RADIANS).ravel()))


class Snapshot(State):
    def __init__(self, stft: Stft, subband: SubbandFilter) -> None:
        self.subband, self.arrivals = subband, Arrivals(0)
        self.w, self.M = zeros(subband.w.shape, COMPLEX, likely=1), zeros(subband.M.shape, REAL, likely=1)
        self.exists = False
        self.phasors, self.blend = _PHASORS, zeros(len(_PHASORS), COMPLEX)
        self.cos, self.sin = zeros(stft.tiles * LANES), zeros(stft.tiles * LANES)
        self.seal()


@routine
def save(s: Snapshot) -> None:
    subband, s.exists = s.subband, True
    settle(subband)
    copy_arrivals(subband.arrivals, s.arrivals, 0)
    for slot in used(s.arrivals):
        for channel in range(len(subband.far.spectra)):
            for tile, taps in enumerate(subband.lengths):
                w, M, gain = subband.w[slot, channel, tile], subband.M[slot, channel, tile], subband.gain[slot][tile]
                saved_w, saved_M = s.w[slot, channel, tile], s.M[slot, channel, tile]
                for k in range(taps):
                    saved_w[k] = w[k] * gain
                for n in range(subband.variances[tile]):
                    saved_M[n] = M[n]


@routine
def predict(s: Snapshot, lag: int, echo: np.ndarray) -> None:
    """Fill the few tiles of `echo` with what the snapshot would now give, were its first arrival at `lag`."""
    far, shift = s.subband.far, lag - extent(s.arrivals)[0]
    for tile in range(len(echo)):
        sums = no_sums()
        for slot in used(s.arrivals):
            start = position(far, s.arrivals.lags[slot] + shift - LEAD_TAPS)
            for channel in range(len(far.spectra)):
                w, x = s.w[slot, channel, tile], far.spectra[channel, tile]
                for g in range(min(PREDICTING_GROUPS, s.subband.groups[tile])):
                    sums = add_group(sums, w, x, start, g)
        echo[tile] = summed(sums)


@inline
def _sinc(x: float) -> float:
    return math.sin(math.pi * x) / (math.pi * x) if abs(x) > 1e-6 else 1.0


@routine
def restore_weights(s: Snapshot, hops: int, fraction: float) -> None:
    """Give the filter the saved weights, later by so many `hops` and a `fraction` of one."""
    subband = s.subband
    settle(subband)
    copy_arrivals(s.arrivals, subband.arrivals, hops)
    for n in range(len(s.blend)):
        distance = n - REACH - fraction
        s.blend[n] = s.phasors[n] * (_sinc(distance) * _sinc(distance / (REACH + 0.5)))
    for n in range(len(s.cos)):
        angle = -2 * math.pi * (n + 0.5) * fraction / OVERLAP
        s.cos[n], s.sin[n] = math.cos(angle), math.sin(angle)
    for slot in used(s.arrivals):
        for tile, taps in enumerate(subband.lengths):
            subband.gain[slot][tile] = as_complex(1, 0)
            phasor = as_complex(load(s.cos, tile * LANES), load(s.sin, tile * LANES))
            for channel in range(len(subband.far.spectra)):
                w, saved_w = subband.w[slot, channel, tile], s.w[slot, channel, tile]
                for k in range(taps):
                    tap = as_complex(0, 0)
                    for n in range(max(0, k + REACH + 1 - taps), min(len(s.blend), k + REACH + 1)):
                        tap += saved_w[k + REACH - n] * s.blend[n]
                    w[k] = tap * phasor
