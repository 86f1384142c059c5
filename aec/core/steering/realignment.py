"""Finding a known room at a new delay.

The saved path says what the echo sounds like, in level and phase, and leaves only its delay open. So a few frames
settle what the delay search needs a few hundred milliseconds for. Spectra are compared at the root of their
magnitude, as the likeness 2 Re Σ y ŷ* / (Σ |y|² + Σ |ŷ|²) over the last frames.
"""

import numpy as np

from aec.core.front import Front, announce
from aec.core.spectra.framing import TINY
from aec.core.spectra.history import VOICE_TILES, position
from aec.core.steering.recovery import Recovery, catch_up
from aec.core.steering.saved_path import SavedPath, play, restore, save
from aec.core.tracking.arrivals import extent, used
from aec.core.tracking.coherence import LOW_BINS, SUSPICIOUS, fine_turns, forget, highest
from aec.core.tracking.meter import at_its_best
from aec.kernels.jit import inline, routine
from aec.kernels.simd import COMPLEX, LANES, REAL, conj, pack, power, splat, sqrt, total, zeros
from aec.kernels.state import State

SAVING_HOPS = 64  # between copies of a good path
FIRST_LAG = 2  # the least at which the copy can be played, as it has taps before its arrival
STEP = 0.15  # of the averages, per look
LEAST_LOOKS = 4
LEAST_LIKENESS = 0.55
OVER_FILTER, OVER_NOTHING = 0.3, 0.15  # the advantages at which the copy is taken
CHANCE = 0.7  # the advantage that one look may show by chance
FINE_STEPS, FINE_REACH = 32, 20  # to a hop, and on each side of a lag
TRIES = 3  # lags that are fitted finely in one look
TRUSTED = 0.4  # the meter's `fit` below which the delay is in question
LINGERING_HOPS = 12  # for which it stays so
PATIENCE, WEARY_HOPS = 250, 6  # after so many looks in vain, it looks once in so many hops
HUSHED = 1e-3  # of the microphone's usual level, below which there is no echo to look for


class Realignment(State):
    def __init__(self, front: Front, recovery: Recovery) -> None:
        self.front, self.recovery, self.saved = front, recovery, SavedPath(front.framing, recovery.linear)
        self.unsaved_hops = self.saved_delay = 0
        self.saved_level = 0.0
        self.used_bins = pack(1.0 * (np.arange(VOICE_TILES * LANES) >= LOW_BINS))
        self.echoes = zeros((front.far.depth, VOICE_TILES), COMPLEX)  # a ring of the copy's echo at FIRST_LAG
        # Averages for the copy so many hops later still, of the microphone's power, and of the filter's error.
        shifts = front.search.high + 2
        self.cross, self.powers = zeros((shifts, VOICE_TILES), COMPLEX), zeros((shifts, VOICE_TILES), REAL)
        self.mic_power, self.error = zeros((2, VOICE_TILES), REAL)
        self.mic, self.bounds, self.matches = zeros(VOICE_TILES, COMPLEX), zeros(shifts), zeros(2 * FINE_REACH + 1)
        self.turns = fine_turns(FINE_STEPS, FINE_REACH)
        self.looks = self.vain_looks = self.lingering = self.unrecorded = 0
        self.seal()


@inline
def _compressed(s: Realignment, spectrum: np.ndarray, tile: int) -> complex:
    return spectrum[tile] * (s.used_bins[tile] / sqrt(sqrt(power(spectrum[tile]) + TINY)))


@inline
def _record(s: Realignment) -> None:
    """Bring `echoes` up to this hop, as far back as a look can reach."""
    earliest, latest = extent(s.saved.arrivals)
    for age in range(min(s.unrecorded, len(s.cross) - (latest - earliest))):
        echo = s.echoes[position(s.front.far, age)]
        play(s.saved, FIRST_LAG + age, echo)
        for tile in range(VOICE_TILES):
            echo[tile] = _compressed(s, echo, tile)
    s.unrecorded = 0


@routine
def _average(s: Realignment, first: int, stop: int) -> None:
    """Take in this hop, and leave in `bounds` the likeness that no fraction of a hop can exceed."""
    keep, mic_level = splat((1 - STEP) * (s.looks > 0)), splat(TINY)
    for tile in range(VOICE_TILES):
        s.mic[tile] = mic = _compressed(s, s.front.mic, tile)
        s.mic_power[tile] = s.mic_power[tile] * keep + power(mic) + TINY
        s.error[tile] = s.error[tile] * keep + power(mic - _compressed(s, s.recovery.linear.echo, tile))
        mic_level += s.mic_power[tile]
    for shift in range(first, stop):
        cross, powers, echo = s.cross[shift], s.powers[shift], s.echoes[position(s.front.far, shift)]
        size, level = splat(0), mic_level
        for tile in range(VOICE_TILES):
            cross[tile] = average = cross[tile] * keep + s.mic[tile] * conj(echo[tile])
            powers[tile] = powers[tile] * keep + power(echo[tile])
            size, level = size + sqrt(power(average)), level + powers[tile]
        s.bounds[shift] = 2 * total(size) / total(level)
    s.looks += 1


@routine
def _fit(s: Realignment, shift: int) -> tuple[int, float]:
    """The step that suits a `shift` best, and the same as a finer fraction of a hop."""
    best, matches = 1, s.matches
    for step in range(len(matches)):
        match = splat(0)
        for tile in range(VOICE_TILES):
            match += (s.cross[shift][tile] * s.turns[step][tile]).real
        matches[step] = total(match)
    for step in range(2, len(matches) - 1):
        if matches[step] > matches[best]:
            best = step
    left, top, right = matches[best - 1], matches[best], matches[best + 1]
    vertex = (right - left) / max(4 * top - 2 * (left + right), 2 * abs(right - left) + TINY)
    return best, (best + vertex - FINE_REACH) / FINE_STEPS


@inline
def _left(s: Realignment, shift: int, step: int, tile: int) -> float:
    """The error that the copy would leave."""
    return s.mic_power[tile] + s.powers[shift][tile] - 2 * (s.cross[shift][tile] * s.turns[step][tile]).real


@routine
def _advantage(s: Realignment, shift: int, step: int, rival: np.ndarray) -> float:
    """From -1 to 1: how much less the copy leaves than the `rival` powers. Each bin has one vote."""
    votes = splat(0)
    for tile in range(VOICE_TILES):
        left = _left(s, shift, step, tile)
        votes += s.used_bins[tile] * (rival[tile] - left) / (rival[tile] + left)
    return total(votes) / (VOICE_TILES * LANES - LOW_BINS)


@routine
def _take_up(s: Realignment, hops: int, fraction: float) -> None:
    front, linear = s.front, s.recovery.linear
    restore(s.saved, hops, fraction)
    for slot in used(linear.arrivals):
        catch_up(s.recovery, slot)
    forget(s.recovery.coherence)
    announce(front, s.saved_delay + int((hops + fraction) * front.framing.hop))
    s.unsaved_hops = s.vain_looks = 0


@routine
def _look(s: Realignment) -> bool:
    search, (earliest, latest) = s.front.search, extent(s.saved.arrivals)
    first, stop = max(search.low - 1 - FIRST_LAG, 0), search.high + 2 - FIRST_LAG - (latest - earliest)
    _average(s, first, stop)
    s.vain_looks += 1
    if s.looks < LEAST_LOOKS or stop <= first:
        return False
    top, best, best_step, best_fraction = OVER_FILTER, -1, 0, 0.0
    for _ in range(TRIES):
        shift = highest(s.bounds, first, stop, LEAST_LIKENESS)
        if shift < 0:
            break
        s.bounds[shift] = 0
        step, fraction = _fit(s, shift)
        advantage = _advantage(s, shift, step, s.error)
        if advantage > top and _advantage(s, shift, step, s.mic_power) > OVER_NOTHING + CHANCE / s.looks:
            top, best, best_step, best_fraction = advantage, shift, step, fraction
    if best >= 0:
        for tile in range(VOICE_TILES):
            s.error[tile] = _left(s, best, best_step, tile)
        _take_up(s, best + FIRST_LAG - earliest, best_fraction)
    return best >= 0


@inline
def _keep_copy(s: Realignment) -> None:
    front, meter = s.front, s.front.meter
    s.unsaved_hops += front.echo_due
    good = meter.fit > TRUSTED and at_its_best(meter) and s.recovery.suspicion < SUSPICIOUS
    if good and s.unsaved_hops >= SAVING_HOPS:
        save(s.saved)
        s.saved_delay, s.saved_level, s.unsaved_hops, s.vain_looks = front.search.delay, meter.slow_mic, 0, 0


@routine
def realign(s: Realignment) -> bool:
    """After each hop: keep a copy of a good path, and try other delays while the filter fails. True if it moved."""
    front, meter = s.front, s.front.meter
    _keep_copy(s)
    if not s.saved.exists:
        return False
    s.unrecorded += 1
    if front.led:
        s.looks = 0
        return False
    _record(s)
    s.lingering = LINGERING_HOPS if meter.fit < TRUSTED or not meter.converged else s.lingering - 1
    if s.lingering <= 0 or front.far.idle_hops > front.search.high:
        s.looks = 0
        return False
    eager = s.vain_looks < PATIENCE or front.far.newest % WEARY_HOPS == 0
    return eager and front.mic_level > HUSHED * s.saved_level and _look(s)
