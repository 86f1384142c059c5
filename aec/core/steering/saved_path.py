"""A copy of the subband filter's last good path, for when the delay jumps and the room stays the same."""

import math

import numpy as np

from aec.core.filters.subband import LEAD_TAPS, SubbandFilter, add_product, summed_products
from aec.core.spectra.framing import OVERLAP, Framing
from aec.core.spectra.history import position
from aec.core.tracking.arrivals import Arrivals, copy_arrivals, extent, used
from aec.kernels.jit import inline, routine
from aec.kernels.simd import COMPLEX, LANES, REAL, as_complex, load, pack, splat, zeros
from aec.kernels.state import State

REACH = 3  # of the sinc that delays the taps by part of a hop, on each side
PLAYED_TAPS = 32  # enough to recognise the echo by
RESTORED_GAIN_VARIANCE = 0.05
_RADIANS = 2 * np.pi * (np.arange(LANES) + 0.5) / OVERLAP  # per hop, and the same in every tile
_TURNS = pack(np.exp(1j * np.outer(np.arange(-REACH, REACH + 1), _RADIANS).ravel()))


class SavedPath(State):
    def __init__(self, framing: Framing, linear: SubbandFilter) -> None:
        self.linear, self.arrivals = linear, Arrivals(0)
        self.w, self.M = zeros(linear.w.shape, COMPLEX, likely=1), zeros(linear.M.shape, REAL, likely=1)
        self.exists = False
        self.turns, self.blend = _TURNS, zeros(len(_TURNS), COMPLEX)
        self.cos, self.sin = zeros(framing.tiles * LANES), zeros(framing.tiles * LANES)
        self.seal()


@routine
def save(s: SavedPath) -> None:
    linear, s.exists = s.linear, True
    copy_arrivals(linear.arrivals, s.arrivals, 0)
    for slot in used(s.arrivals):
        for channel in range(len(linear.far.spectra)):
            for tile, taps in enumerate(linear.lengths):
                w, M, gain = linear.w[slot, channel, tile], linear.M[slot, channel, tile], linear.gain[slot][tile]
                saved_w, saved_M = s.w[slot, channel, tile], s.M[slot, channel, tile]
                for k in range(taps):
                    saved_w[k], saved_M[k] = w[k] * gain, M[k]


@routine
def play(s: SavedPath, lag: int, echo: np.ndarray) -> None:
    """Fill the few tiles of `echo` with what the copy would now give, were its first arrival at `lag`."""
    far, shift = s.linear.far, lag - extent(s.arrivals)[0]
    for tile in range(len(echo)):
        straight = turned = as_complex(0, 0)
        for slot in used(s.arrivals):
            start = position(far, s.arrivals.lags[slot] + shift - LEAD_TAPS)
            for channel in range(len(far.spectra)):
                w, x = s.w[slot, channel, tile], far.spectra[channel, tile][start:]
                for k in range(min(PLAYED_TAPS, s.linear.lengths[tile])):
                    straight, turned = add_product(straight, turned, w[k], x[k])
        echo[tile] = summed_products(straight, turned)


@inline
def _sinc(x: float) -> float:
    return math.sin(math.pi * x) / (math.pi * x) if abs(x) > 1e-6 else 1.0


@routine
def restore(s: SavedPath, hops: int, fraction: float) -> None:
    """Give the filter the copy, later by so many `hops` and a `fraction` of one."""
    linear = s.linear
    copy_arrivals(s.arrivals, linear.arrivals, hops)
    for n in range(len(s.blend)):
        distance = n - REACH - fraction
        s.blend[n] = s.turns[n] * (_sinc(distance) * _sinc(distance / (REACH + 0.5)))
    for n in range(len(s.cos)):
        angle = -2 * math.pi * (n + 0.5) * fraction / OVERLAP
        s.cos[n], s.sin[n] = math.cos(angle), math.sin(angle)
    for slot in used(s.arrivals):
        for tile, taps in enumerate(linear.lengths):
            linear.gain[slot][tile], linear.gain_variance[slot][tile] = as_complex(1, 0), splat(RESTORED_GAIN_VARIANCE)
            turn = as_complex(load(s.cos, tile * LANES), load(s.sin, tile * LANES))
            for channel in range(len(linear.far.spectra)):
                w, M = linear.w[slot, channel, tile], linear.M[slot, channel, tile]
                saved_w, saved_M = s.w[slot, channel, tile], s.M[slot, channel, tile]
                for k in range(taps):
                    tap = as_complex(0, 0)
                    for n in range(max(0, k + REACH + 1 - taps), min(len(s.blend), k + REACH + 1)):
                        tap += saved_w[k + REACH - n] * s.blend[n]
                    w[k], M[k] = tap * turn, saved_M[k]
