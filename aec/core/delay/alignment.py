"""The reference, aligned with one microphone: the delay, the arrivals, and what of the far end is heard now."""

from aec.core.delay.arrivals import Arrivals, used
from aec.core.delay.estimator import DelayEstimator, scored_lags, search, set_delay
from aec.core.delay.sidetone import SidetoneDetector, detect_sidetone
from aec.core.stft.microphone import Microphone
from aec.core.stft.reference import ReferenceBuffer, position, power_at
from aec.core.stft.transform import Stft
from aec.kernels.jit import inline, routine
from aec.kernels.simd import REAL, splat
from aec.kernels.state import State

FIRST_HOPS = 2  # between searches, until an echo is found
# After so many hops in which a loud far end has left the microphone near its floor, as a headset does, such hops are
# searched less often.
HEADSET_HOPS, QUIET_HOPS = 250, 8
LOUD, NEAR_FLOOR = 100.0, 4.0  # as ratios of power to that floor
SPARE_LAGS = 48  # kept beyond the longest delay, for looking back at what led to a change


def reference_lags(stft: Stft, max_delay_ms: float, delay_ms: float | None) -> int:
    """How far back an `Alignment` reads the far end."""
    return scored_lags(stft.hops(max_delay_ms if delay_ms is None else delay_ms)) + SPARE_LAGS


class Alignment(State):
    def __init__(self, far: ReferenceBuffer, mic: Microphone, max_delay_ms: float, delay_ms: float | None) -> None:
        self.far, self.mic, stft = far, mic, far.stft
        self.estimator = DelayEstimator(far, stft.hops(max_delay_ms), None if delay_ms is None else stft.hops(delay_ms))
        self.arrivals, self.sidetone = Arrivals(self.estimator.lag), SidetoneDetector(far)
        self.far_power = stft.spectra(dtype=REAL)  # delayed as its echo is
        self.far_active = False  # one delay ago, and the microphone is unmuted
        self.far_hops = self.settled_hops = 0  # in which it was: in all, and since the delay jumped
        self.unheard_hops = 0  # in which it was loud, and the microphone near its floor
        self.jumped = False  # the delay has just moved, and by more than drift or a rival peak would move it
        self.reacquired = False  # the filter has just found its path again at another delay
        self.follower = False  # the primary channel searches for this one
        self.seal()


@inline
def may_echo(s: Alignment) -> bool:
    """The far end was active at some lag that is searched."""
    return s.far.idle_hops < len(s.estimator.coherence.scores)


@inline
def _first_interval(s: Alignment) -> int:
    quiet = s.mic.level < NEAR_FLOOR * s.mic.floor
    s.unheard_hops += quiet and s.far_active and s.far.peak > LOUD * s.mic.floor
    return QUIET_HOPS if quiet and s.unheard_hops > HEADSET_HOPS and s.estimator.streak == 0 else FIRST_HOPS


@inline
def update_delay(s: Alignment, interval: int) -> bool:
    """Take the microphone's hop, and search once in `interval`. True if the delay has just been found or has moved."""
    estimator, mic = s.estimator, s.mic
    found, lag = estimator.found, estimator.lag
    detect_sidetone(s.sidetone, mic.spectrum, mic.unmuted, estimator.coherence.scores[lag])
    interval = interval if found else _first_interval(s)
    moved = mic.unmuted and not s.follower and may_echo(s) and search(estimator, mic.spectrum, interval)
    s.jumped = moved and (not found or abs(estimator.lag - lag) > 1)
    if s.jumped:
        s.settled_hops = 0
    return moved


@inline
def move_delay(s: Alignment, delay: int) -> None:
    """The filter has found the `delay` by itself."""
    if set_delay(s.estimator, delay):
        s.settled_hops = 0


@routine
def align_far(s: Alignment) -> None:
    """Once the arrivals are placed: what of the far end reaches the microphone in this hop."""
    s.far_active = False
    for n, slot in enumerate(used(s.arrivals)):
        at, strength = position(s.far, s.arrivals.lags[slot]), splat(s.arrivals.strengths[slot])
        for tile in range(len(s.far_power)):
            s.far_power[tile] = power_at(s.far, tile, at) * strength + s.far_power[tile] * (n > 0)
        s.far_active = s.far_active or (s.mic.unmuted and s.far.active[at])
    s.far_hops += s.far_active
    s.settled_hops += s.far_active
