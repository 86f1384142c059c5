"""What every algorithm keeps for a microphone: its frames, their delay from the far end, and a meter."""

import numpy as np

from aec.core.spectra.framing import Framing, analyse
from aec.core.spectra.history import FarHistory, position, power_at
from aec.core.spectra.intake import HighPass, Intake
from aec.core.tracking.arrivals import Arrivals, used
from aec.core.tracking.delay import DelaySearch, place, scored_lags, search
from aec.core.tracking.meter import MUTED, Meter, level, measure
from aec.core.tracking.mute import Mute, end_hop, is_whole
from aec.core.tracking.sidetone import Sidetone, overhear
from aec.kernels.jit import inline, routine
from aec.kernels.simd import REAL, splat
from aec.kernels.state import State

# The delay search looks once in so many hops: seldom while the filter works, and often while it does harm.
FIRST_HOPS, RESTING_HOPS, USUAL_HOPS, URGENT_HOPS = 2, 16, 4, 2
RESTING_RATIO, URGENT_RATIO = 8.0, 0.9  # of the microphone's power to the error's
SPARE_LAGS = 48  # kept beyond the longest delay, for looking back at what led to a change


def history_lags(framing: Framing, max_delay_ms: float, delay_ms: float | None) -> int:
    """How far back a `Front` reads the far end."""
    return scored_lags(framing.hops(max_delay_ms if delay_ms is None else delay_ms)) + SPARE_LAGS


class Front(State):
    def __init__(self, far: FarHistory, max_delay_ms: float, delay_ms: float | None) -> None:
        self.far, self.framing = far, (framing := far.framing)
        self.search = DelaySearch(far, framing.hops(max_delay_ms), None if delay_ms is None else framing.hops(delay_ms))
        self.arrivals = Arrivals(self.search.lag)
        self.sidetone, self.meter, self.mute = Sidetone(self.far), Meter(), Mute()
        self.intake, self.out_frame = Intake(framing, HighPass(framing.sample_rate)), framing.frames()
        self.mic, self.out = framing.spectra(), framing.spectra()
        self.arriving = framing.spectra(dtype=REAL)  # the far end's power, delayed as its echo is
        self.mic_level = 0.0
        self.hearing = False  # no part of the microphone's frame is muted
        self.echo_due = False  # and the far end was active one delay ago
        self.jumped = False  # the delay has just moved, and by more than drift or a rival peak would move it
        self.realigned = False  # the filter has just found its path again at another delay
        self.led = False  # another microphone's chain searches for this one
        self.agreeing_hops = 0  # with that chain
        self.far_hops = self.settled_hops = 0  # in which echo was due: in all, and since the delay jumped
        self.seal()

    def bursts(self) -> list[tuple[int, float]]:
        """The delay in samples and the strength of each arrival. The search knows one of the delays finely."""
        delay, lag, hop = self.search.delay, self.search.lag, self.framing.hop
        return [(delay if abs(at - lag) <= 1 else at * hop, strength) for at, strength in self.arrivals.listed()]

    def main_delay(self) -> int:
        """That of the strongest arrival. Between two that are nearly as strong, it stays with the search's."""
        delay, bursts = self.search.delay, self.bursts()
        return max(bursts, key=lambda burst: burst[1] * (1 + (burst[0] == delay)))[0] if len(bursts) > 1 else delay


@inline
def analyse_mic(s: Front) -> None:
    """Once a hop is complete, and the far end has remembered it."""
    analyse(s.framing, s.intake.frame, s.framing.analysis_window, s.mic)
    s.mic_level = level(s.mic)
    end_hop(s.mute)
    s.hearing = s.mic_level > MUTED and is_whole(s.mute)
    overhear(s.sidetone, s.mic, s.hearing, s.search.coherence.scores[s.search.lag])


@inline
def pace(s: Front) -> int:
    """The hops between two looks of a search."""
    gain = s.meter.mic / s.meter.error
    return RESTING_HOPS if gain > RESTING_RATIO else URGENT_HOPS if gain < URGENT_RATIO else USUAL_HOPS


@inline
def listen(s: Front) -> bool:
    """True when the delay has just been found or has moved."""
    found, lag = s.search.found, s.search.lag
    moved = s.hearing and not s.led and search(s.search, s.mic, pace(s) if found else FIRST_HOPS)
    s.jumped = moved and (not found or abs(s.search.lag - lag) > 1)
    if s.jumped:
        s.settled_hops = 0
    return moved


@inline
def announce(s: Front, delay: int) -> None:
    """The filter has found the `delay` by itself."""
    if place(s.search, delay):
        s.settled_hops = 0


@routine
def expect(s: Front) -> None:
    """Once the arrivals are placed: what of the far end reaches the microphone in this hop."""
    s.echo_due = False
    for n, slot in enumerate(used(s.arrivals)):
        at, strength = position(s.far, s.arrivals.lags[slot]), splat(s.arrivals.strengths[slot])
        for tile in range(len(s.arriving)):
            s.arriving[tile] = power_at(s.far, tile, at) * strength + s.arriving[tile] * (n > 0)
        s.echo_due = s.echo_due or (s.hearing and s.far.active[at])
    s.far_hops += s.echo_due
    s.settled_hops += s.echo_due


@inline
def judge(s: Front, error: np.ndarray) -> None:
    """Put the filter's `error` on the meter."""
    if s.hearing:
        measure(s.meter, s.mic, error, s.echo_due)
