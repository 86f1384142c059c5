"""Delay reacquisition: finding a known echo path at a new delay.

The snapshot says what the echo sounds like, in level and phase, and leaves only its delay open. So a few frames
settle what the delay estimator needs a few hundred milliseconds for. Spectra are compared at the root of their
magnitude, as the similarity 2 Re Σ y ŷ* / (Σ |y|² + Σ |ŷ|²) over the last frames.
"""

import numpy as np

from aec.core.constants import TINY
from aec.core.delay.alignment import Alignment, move_delay
from aec.core.delay.arrivals import extent, used
from aec.core.delay.coherence import LOW_BINS, USED_BINS, argmax, delay_phasors, reset_coherence
from aec.core.linear.control import CONVERGED, FITTING, Control, restore_covariance
from aec.core.linear.erle import near_usual
from aec.core.linear.filters.snapshot import Snapshot, predict, restore_weights, save
from aec.core.linear.path_change import CHANGE_SCORE, PathChangeDetector, replay_far_power
from aec.core.stft.reference import VOICE_TILES, position
from aec.kernels.jit import inline, routine
from aec.kernels.simd import COMPLEX, LANES, REAL, load_wide, power, splat, splat_wide, sqrt, store, total, zeros
from aec.kernels.state import State
from aec.kernels.wide import add_conjugate, factor, sum_of_parts, two_powers

SAVING_HOPS = 64  # between snapshots of a good path
FIRST_LAG = 2  # the least at which the snapshot can predict the echo, as it has taps before its arrival
SMOOTHING = 0.15  # per search
LEAST_SEARCHES = 4
LEAST_SIMILARITY = 0.55
OVER_FILTER, OVER_NOTHING = 0.3, 0.15  # the advantages at which the snapshot is taken
CHANCE = 0.7  # the advantage that one search may show by chance
FINE_STEPS, FINE_REACH = 32, 20  # to a hop, and on each side of a lag
TRIES = 3  # lags that are fitted finely in one search
LINGERING_HOPS = 12  # for which the delay stays in question after a poor fit
EAGER_SEARCHES, MAX_VAIN_SEARCHES = 16, 140  # after so many in vain, it searches every other hop, and then
BACKOFF_HOPS = 6  # once in so many
QUIET = 1e-3  # of the microphone's usual level, below which there is no echo to find


class Reacquisition(State):
    def __init__(self, alignment: Alignment, control: Control, detector: PathChangeDetector) -> None:
        self.alignment, self.control, self.detector = alignment, control, detector
        self.snapshot = Snapshot(alignment.far.stft, detector.subband)
        self.unsaved_hops = self.saved_delay = 0
        self.saved_level = 0.0
        self.used_bins = USED_BINS
        self.echoes = zeros((alignment.far.depth, VOICE_TILES), COMPLEX)  # a ring of the snapshot's echo at FIRST_LAG
        # Averages for the snapshot so many hops later still, of the microphone's power, and of the filter's error.
        shifts = alignment.estimator.high + 2
        self.cross, self.powers = zeros((shifts, VOICE_TILES), COMPLEX), zeros((shifts, VOICE_TILES), REAL)
        self.mic_power, self.error = zeros((2, VOICE_TILES), REAL)
        self.mic, self.bounds, self.matches = zeros(VOICE_TILES, COMPLEX), zeros(shifts), zeros(2 * FINE_REACH + 1)
        self.phasors = delay_phasors(FINE_STEPS, FINE_REACH)
        self.searches = self.vain_searches = self.lingering = self.unrecorded = 0
        self.seal()


@inline
def _compressed(s: Reacquisition, spectrum: np.ndarray, tile: int) -> complex:
    return spectrum[tile] * (s.used_bins[tile] / sqrt(sqrt(power(spectrum[tile]) + TINY)))


@inline
def _record(s: Reacquisition) -> None:
    """Bring `echoes` up to this hop, as far back as a search can reach."""
    earliest, latest = extent(s.snapshot.arrivals)
    for age in range(min(s.unrecorded, len(s.cross) - (latest - earliest))):
        echo = s.echoes[position(s.alignment.far, age)]
        predict(s.snapshot, FIRST_LAG + age, echo)
        for tile in range(VOICE_TILES):
            echo[tile] = _compressed(s, echo, tile)
    s.unrecorded = 0


@routine
def _average(s: Reacquisition, first: int, stop: int) -> None:
    """Take in this hop, and leave in `bounds` the similarity that no fraction of a hop can exceed, if it is high."""
    keep, mic_level = splat((1 - SMOOTHING) * (s.searches > 0)), splat(TINY)
    for tile in range(VOICE_TILES):
        s.mic[tile] = mic = _compressed(s, s.alignment.mic.spectrum, tile)
        s.mic_power[tile] = s.mic_power[tile] * keep + power(mic) + TINY
        s.error[tile] = s.error[tile] * keep + power(mic - _compressed(s, s.detector.subband.echo, tile))
        mic_level += s.mic_power[tile]
    for shift in range(first, stop):
        cross, powers, echo = s.cross[shift], s.powers[shift], s.echoes[position(s.alignment.far, shift)]
        sizes = levels = splat_wide(0)
        for tile in range(0, VOICE_TILES, 2):
            even = add_conjugate(load_wide(cross, tile) * keep, factor(s.mic[tile]), echo[tile])
            odd = add_conjugate(load_wide(cross, tile + 1) * keep, factor(s.mic[tile + 1]), echo[tile + 1])
            both = load_wide(powers, tile) * keep + two_powers(load_wide(echo, tile), load_wide(echo, tile + 1))
            store(cross, tile, even)
            store(cross, tile + 1, odd)
            store(powers, tile, both)
            sizes, levels = sizes + sqrt(two_powers(even, odd)), levels + both
        size, level = 2 * sum_of_parts(sizes), mic_level + sum_of_parts(levels)
        s.bounds[shift] = total(size) / total(level) if total(size - LEAST_SIMILARITY * level) > 0 else 0
    s.searches += 1


@routine
def _fit(s: Reacquisition, shift: int) -> tuple[int, float]:
    """The step that suits a `shift` best, and the same as a finer fraction of a hop."""
    best, matches = 1, s.matches
    for step in range(len(matches)):
        match = splat(0)
        for tile in range(VOICE_TILES):
            match += (s.cross[shift][tile] * s.phasors[step][tile]).real
        matches[step] = total(match)
    for step in range(2, len(matches) - 1):
        if matches[step] > matches[best]:
            best = step
    left, top, right = matches[best - 1], matches[best], matches[best + 1]
    vertex = (right - left) / max(4 * top - 2 * (left + right), 2 * abs(right - left) + TINY)
    return best, (best + vertex - FINE_REACH) / FINE_STEPS


@inline
def _error_with(s: Reacquisition, shift: int, step: int, tile: int) -> float:
    """The error that the snapshot would leave."""
    return s.mic_power[tile] + s.powers[shift][tile] - 2 * (s.cross[shift][tile] * s.phasors[step][tile]).real


@routine
def _advantage(s: Reacquisition, shift: int, step: int, rival: np.ndarray) -> float:
    """From -1 to 1: how much less the snapshot leaves than the `rival` powers. Each bin has one vote."""
    votes = splat(0)
    for tile in range(VOICE_TILES):
        left = _error_with(s, shift, step, tile)
        votes += s.used_bins[tile] * (rival[tile] - left) / (rival[tile] + left)
    return total(votes) / (VOICE_TILES * LANES - LOW_BINS)


@routine
def _restore(s: Reacquisition, hops: int, fraction: float) -> None:
    restore_weights(s.snapshot, hops, fraction)
    restore_covariance(s.snapshot)
    for slot in used(s.alignment.arrivals):
        replay_far_power(s.detector, slot)
    reset_coherence(s.detector.coherence)
    move_delay(s.alignment, s.saved_delay + int((hops + fraction) * s.alignment.far.stft.hop))
    s.unsaved_hops = s.vain_searches = 0


@routine
def _search(s: Reacquisition) -> bool:
    estimator, (earliest, latest) = s.alignment.estimator, extent(s.snapshot.arrivals)
    first, stop = max(estimator.low - 1 - FIRST_LAG, 0), estimator.high + 2 - FIRST_LAG - (latest - earliest)
    _record(s)
    _average(s, first, stop)
    s.vain_searches += 1
    if s.searches < LEAST_SEARCHES or stop <= first:
        return False
    top, best, best_step, best_fraction = OVER_FILTER, -1, 0, 0.0
    for _ in range(TRIES):
        shift = argmax(s.bounds, first, stop, LEAST_SIMILARITY)
        if shift < 0:
            break
        s.bounds[shift] = 0
        step, fraction = _fit(s, shift)
        advantage = _advantage(s, shift, step, s.error)
        if advantage > top and _advantage(s, shift, step, s.mic_power) > OVER_NOTHING + CHANCE / s.searches:
            top, best, best_step, best_fraction = advantage, shift, step, fraction
    if best >= 0:
        for tile in range(VOICE_TILES):
            s.error[tile] = _error_with(s, best, best_step, tile)
        _restore(s, best + FIRST_LAG - earliest, best_fraction)
    return best >= 0


@inline
def _save_if_good(s: Reacquisition) -> None:
    alignment, erle = s.alignment, s.control.erle
    s.unsaved_hops += alignment.far_active
    good = erle.fit > FITTING and near_usual(erle) and s.detector.score < CHANGE_SCORE
    if good and s.unsaved_hops >= SAVING_HOPS:
        save(s.snapshot)
        s.saved_delay, s.saved_level, s.unsaved_hops, s.vain_searches = alignment.estimator.delay, erle.slow_mic, 0, 0


@routine
def reacquire(s: Reacquisition) -> bool:
    """After each hop: keep a snapshot of a good path, and try other delays while the filter fails. True if it moved."""
    alignment, erle = s.alignment, s.control.erle
    _save_if_good(s)
    if not s.snapshot.exists:
        return False
    s.unrecorded += 1
    if alignment.follower:
        s.searches = 0
        return False
    s.lingering = LINGERING_HOPS if erle.fit < FITTING or s.control.state != CONVERGED else s.lingering - 1
    if s.lingering <= 0 or alignment.far.idle_hops > alignment.estimator.high:
        s.searches = 0
        return False
    interval = 1 if s.vain_searches < EAGER_SEARCHES else 2 if s.vain_searches < MAX_VAIN_SEARCHES else BACKOFF_HOPS
    return alignment.far.newest % interval == 0 and alignment.mic.level > QUIET * s.saved_level and _search(s)
