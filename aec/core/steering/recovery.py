"""What makes the subband filter learn again when its echo path has changed or moved.

Left alone, M shrinks as the filter converges, and a changed path would be taken for a talker.
"""

import numpy as np

from aec.core.filters.subband import LEAD_TAPS, SubbandFilter
from aec.core.front import SPARE_LAGS, Front
from aec.core.spectra.framing import TINY
from aec.core.spectra.history import position, power_at
from aec.core.steering.saved_path import SavedPath, copy_path, note, restore, try_saved
from aec.core.tracking.coherence import SUSPICIOUS, Coherence, correlate, forget, strongest
from aec.core.tracking.meter import Meter
from aec.kernels.jit import inline, routine
from aec.kernels.simd import LANES, REAL, as_complex, power, splat, total
from aec.kernels.state import State

WATCHED_TAPS = 8
SAVING_HOPS = 64  # between copies of a good path
STEP = 0.02  # of the averages, per hop
FIRST_VARIANCE, MAX_VARIANCE = 0.01, 1e4  # of M at the strongest tap
NEAR_DECAY, TAIL_DECAY, TAIL_LEVEL = 0.88, 0.96, 0.02  # a room's energy, per tap from the strongest
FAR_FLOOR = 1e-3  # of the far end's mean power, so that M stays bounded in bins where nothing is played
SHARE_PER_SUSPICION = 6.0  # coherence at one lag shows only a part of a missed path
NEW_PATH_SHARE = 2.0  # generous, as the averages lag behind a new path
GAIN_SHARE = 0.6  # how much of a change may be one of the gain alone
BETTER = 0.85  # a path is kept only if it leaves less than this share of the power
RESTORED_SHARE = 0.2  # of what a restored path leaves, taken for misalignment


class Recovery(State):
    def __init__(self, front: Front, linear: SubbandFilter) -> None:
        framing = front.framing
        self.linear, self.meter = linear, front.meter
        self.coherence = Coherence(linear.far, WATCHED_TAPS)
        self.suspicion = 0.0  # the error's coherence with the far end
        self.peak_tap = LEAD_TAPS
        taps = linear.w.shape[2]
        # How a room's energy lies around its strongest tap, from LEAD_TAPS before it.
        k = np.arange(taps + LEAD_TAPS) - LEAD_TAPS
        self.shape = (NEAR_DECAY ** np.abs(k) + TAIL_LEVEL * TAIL_DECAY ** np.abs(k)).astype(np.float32)
        linear.M["lanes"] = FIRST_VARIANCE * self.shape[:taps, None]
        self.error_power, self.far_power, self.far_envelope = (framing.spectra(dtype=REAL) for _ in range(3))
        self.saved, self.unsaved_hops = SavedPath(framing, linear), 0
        self.seal()


@inline
def _track_far(s: Recovery, age: int) -> None:
    """Follow Σ shape |x|², and its average."""
    linear = s.linear
    at = position(linear.far, linear.first_lag + max(s.peak_tap - 1, 0) + age)
    for tile in range(len(s.far_power)):
        s.far_envelope[tile] = envelope = s.far_envelope[tile] * NEAR_DECAY + power_at(linear.far, tile, at)
        s.far_power[tile] += STEP * (envelope - s.far_power[tile])


@routine
def _reopen(s: Recovery, share: float) -> None:
    """Raise M to explain `share` of the error as misalignment: the paper's m1."""
    linear, floor = s.linear, splat(TINY)
    shape = s.shape[LEAD_TAPS - s.peak_tap :]
    for tile in range(len(s.far_power)):
        floor += s.far_power[tile]
    least = total(floor) * FAR_FLOOR / (16 * LANES)
    for tile in range(len(s.far_power)):
        m = min(share * s.error_power[tile] / (s.far_power[tile] + least), MAX_VARIANCE)
        linear.gain_variance[tile] = max(linear.gain_variance[tile], GAIN_SHARE * share * s.meter.error / s.meter.mic)
        for channel in range(len(linear.w)):
            M = linear.M[channel, tile]
            for k in range(linear.lengths[tile]):
                M[k] = max(M[k], m * shape[k])


@inline
def _at_its_best(meter: Meter) -> bool:
    """The filter removes 5 dB or more, and is within 3 dB of what it usually does."""
    return meter.mic / meter.error > max(3, meter.slow_mic / meter.slow_error / 2)


@routine
def watch(s: Recovery, mic: np.ndarray) -> None:
    """After each hop of the filter: keep the averages and a copy of a good path, and notice a changed one."""
    linear, meter = s.linear, s.meter
    _track_far(s, 0)
    note(s.saved, mic)
    for tile in range(len(mic)):
        s.error_power[tile] += STEP * (power(linear.error[tile]) - s.error_power[tile])
    if linear.hops % 2:
        return
    correlate(s.coherence, linear.error, linear.first_lag, 2 * STEP)
    s.suspicion = strongest(s.coherence)
    if not linear.far.active[position(linear.far, linear.first_lag + s.peak_tap)]:
        return
    s.unsaved_hops += 2
    if s.suspicion > SUSPICIOUS:
        if linear.hops % 4 == 0:
            _reopen(s, SHARE_PER_SUSPICION * s.suspicion)
        meter.converged = meter.converged and meter.mic > 2 * meter.error
    elif s.unsaved_hops >= SAVING_HOPS and _at_its_best(meter):
        copy_path(linear.w, s.saved.w, 0, linear.gain)
        s.saved.peak_tap, s.unsaved_hops = s.peak_tap, 0


@routine
def relocate(s: Recovery, lag: int, jumped: bool) -> None:
    """Before a hop of the filter: put its taps around a new `lag`, with the best path at hand.

    That is the saved path if the delay jumped, the present one if only the strongest tap moved, or none.
    """
    linear, old_first_lag = s.linear, s.linear.first_lag
    s.peak_tap = min(lag, LEAD_TAPS)
    linear.first_lag = lag - s.peak_tap
    saved = s.saved
    try_saved(saved, s.peak_tap)
    restoring = saved.left_by_copy < BETTER * min(saved.left_by_filter, saved.heard)
    steady = s.meter.converged and s.suspicion < SUSPICIOUS  # a change within the watched taps would have shown
    useful = not jumped or (steady and 0 <= lag - old_first_lag < WATCHED_TAPS)
    useful = useful or saved.left_by_filter < BETTER * saved.heard
    if restoring:
        restore(saved, s.peak_tap)
    else:
        copy_path(linear.w, linear.w, linear.first_lag - old_first_lag if useful else len(s.shape), linear.gain)
    for tile in range(len(linear.gain)):
        linear.gain[tile] = as_complex(1, 0)
    forget(s.coherence)
    if not restoring and (not jumped or (useful and steady)):
        return  # nothing has changed, and a talker must not be taken for a new path
    s.meter.converged = s.meter.converged and (restoring or useful)
    for tile in range(len(s.far_power)):
        s.far_power[tile] = s.far_envelope[tile] = splat(0)
        for channel in range(len(linear.M)):
            for k in range(linear.lengths[tile]):
                linear.M[channel, tile][k] = splat(0)
    for age in range(SPARE_LAGS, 0, -1):
        _track_far(s, age)
    _reopen(s, RESTORED_SHARE * saved.left_by_copy / saved.left_by_filter if restoring else NEW_PATH_SHARE)
