"""A copy of the subband filter's last good path, for when the delay jumps and the room stays the same."""

import math

import numpy as np

from aec.core.filters.subband import SubbandFilter
from aec.core.spectra.framing import OVERLAP, TINY, Framing
from aec.core.spectra.history import position
from aec.kernels.jit import inline, routine
from aec.kernels.simd import COMPLEX, LANES, as_complex, conj, load, pack, power, splat, sqrt, total, zeros
from aec.kernels.state import State

TRIAL_HOPS = 24  # on which the copy is tried at a new lag
TRIAL_TILES = 8  # up to 4 kHz
STEPS = 256  # to a hop, in which the copy's delay is fitted: a quarter of a sample at 16 kHz


class SavedPath(State):
    def __init__(self, framing: Framing, linear: SubbandFilter) -> None:
        self.linear = linear
        self.w, self.peak_tap = zeros(linear.w.shape, COMPLEX), 0
        self.mics, self.errors = zeros((TRIAL_HOPS, TRIAL_TILES), COMPLEX), np.zeros(TRIAL_HOPS)  # rings
        self.cross, self.match = zeros(TRIAL_TILES, COMPLEX), zeros(TRIAL_TILES, COMPLEX)
        radians = 2 * np.pi * (np.arange(TRIAL_TILES * LANES) + 0.5) / OVERLAP  # per hop
        self.hop_turn, self.step_turn = pack(np.exp(1j * radians)), pack(np.exp(1j * radians / STEPS))
        self.cos, self.sin = zeros(framing.tiles * LANES), zeros(framing.tiles * LANES)
        # What `try_saved` finds: a delay in hops, and three powers over the trial.
        self.offset = self.heard = self.left_by_filter = self.left_by_copy = 0.0
        self.seal()


@inline
def note(s: SavedPath, mic: np.ndarray) -> None:
    """Keep a hop that the filter has just cleaned."""
    slot, error = s.linear.hops % TRIAL_HOPS, splat(0)
    for tile in range(TRIAL_TILES):
        s.mics[slot][tile] = mic[tile]
        error += power(s.linear.error[tile])
    s.errors[slot] = total(error)


@routine
def copy_path(source: np.ndarray, target: np.ndarray, shift: int, gain: np.ndarray) -> None:
    """target[k] = gain source[k + shift], where `target` may be `source`."""
    taps = source.shape[2]
    for channel in range(len(source)):
        for tile in range(len(gain)):
            old, new = source[channel, tile], target[channel, tile]
            for n in range(taps):
                k = n if shift >= 0 else taps - 1 - n
                new[k] = old[k + shift] * gain[tile] if 0 <= k + shift < taps else as_complex(0, 0)


@inline
def _turn(s: SavedPath, tile: int) -> complex:
    """exp(-jω offset)."""
    return as_complex(load(s.cos, tile * LANES), load(s.sin, tile * LANES))


@routine
def try_saved(s: SavedPath, peak_tap: int) -> None:
    """Run the copy over the last hops with its peak at `peak_tap`, and fit the rest of its delay."""
    linear, shift, heard, echoed = s.linear, s.peak_tap - peak_tap, splat(0), splat(0)
    for tile in range(TRIAL_TILES):
        cross, echo_power, mic_power = as_complex(0, 0), splat(TINY), splat(TINY)
        for age in range(TRIAL_HOPS):
            echo, mic = as_complex(0, 0), s.mics[(linear.hops - age) % TRIAL_HOPS][tile]
            start = position(linear.far, linear.first_lag + age + 1)
            for channel in range(len(s.w)):
                w, far = s.w[channel, tile], linear.far.spectra[channel, tile][start:]
                for k in range(max(0, -shift), linear.lengths[tile] - max(0, shift)):
                    echo += w[k + shift] * far[k]
            cross += mic * conj(echo)
            echo_power += power(echo)
            mic_power += power(mic)
        s.cross[tile], heard, echoed = cross, heard + mic_power, echoed + echo_power
        s.match[tile] = cross * conj(s.hop_turn[tile]) * (1 / (sqrt(echo_power) * sqrt(mic_power)))
    best = -np.inf
    for step in range(-STEPS, STEPS + 1):
        match = splat(0)
        for tile in range(TRIAL_TILES):
            match += s.match[tile].real
            s.match[tile] *= s.step_turn[tile]
        if total(match) > best:
            best, s.offset = total(match), step / STEPS
    for n in range(len(s.cos)):
        angle = -2 * math.pi * (n + 0.5) * s.offset / OVERLAP
        s.cos[n], s.sin[n] = math.cos(angle), math.sin(angle)
    left = heard + echoed
    for tile in range(TRIAL_TILES):
        left -= 2 * (s.cross[tile] * conj(_turn(s, tile))).real
    s.heard, s.left_by_copy, s.left_by_filter = total(heard), total(left), 0.0
    for error in s.errors:
        s.left_by_filter += error


@routine
def restore(s: SavedPath, peak_tap: int) -> None:
    """Give the filter the copy as it was tried. A delay of part of a hop blends each tap with the next."""
    linear, share, taps = s.linear, abs(s.offset), s.w.shape[2]
    side = -1 if s.offset > 0 else 1
    blend = (s.hop_turn[0] if s.offset > 0 else conj(s.hop_turn[0])) * share  # the same in every tile
    for channel in range(len(s.w)):
        for tile in range(len(linear.gain)):
            old, new, turn = s.w[channel, tile], linear.w[channel, tile], _turn(s, tile)
            for k in range(taps):
                at, tap = k + s.peak_tap - peak_tap, as_complex(0, 0)
                if 0 <= at < taps:
                    tap = old[at] * (1 - share)
                if 0 <= at + side < taps:
                    tap += old[at + side] * blend
                new[k] = tap * turn
