"""A time-domain canceller from samples to samples. The delay search runs beside it, and adds no latency."""

import numpy as np

from aec.core.bank import Bank, elect, give, is_sound, take
from aec.core.denoiser.stage import Denoiser, denoise
from aec.core.filters.time_domain import TimeDomainFilter, cancel, move, play, strongest_delay
from aec.core.front import Front, analyse_mic, expect, judge, listen
from aec.core.spectra.framing import analyse, synthesise
from aec.core.spectra.history import remember
from aec.core.suppressor.stage import Suppressor, suppress
from aec.core.tracking.coherence import SUSPICIOUS, Coherence, aim, correlate, forget, strongest
from aec.core.tracking.meter import doubt, lose
from aec.kernels.jit import inline, kernel, routine
from aec.kernels.simd import REAL
from aec.kernels.state import State

OPENING_HOPS = 125  # of far-end sound after a new delay, in which all error counts as echo
# Both estimates of m see mostly the strong, low frequencies of speech, and the weak ones lag far behind them at first.
EARLY_BOLDNESS, LATE_BOLDNESS, BOLD_HOPS = 10.0, 0.6, 400
CENTRING_HOPS = 64  # between looks at where the strongest tap lies
WATCHED_LAGS = 4
COHERENCE_STEP = 0.04  # every other hop
HARM_STEP = 0.04
SHARE_PER_SUSPICION = 10.0  # coherence at one lag shows only a part of a missed path


class TimeDomainChain(State):
    def __init__(
        self,
        front: Front,
        suppressor: Suppressor,
        denoiser: Denoiser,
        *,
        delay_ms: float | None,
        taps: int,
        order: int,
        incremental: bool,
        noise_variance: float,
    ) -> None:
        self.front, self.suppressor, self.denoiser = front, suppressor, denoiser
        framing, sample_rate = front.framing, front.framing.sample_rate
        max_delay, period = (front.search.high + 1) * framing.hop, 1 if incremental else order
        self.linear = TimeDomainFilter(sample_rate, framing.hop, max_delay, taps, order, period, noise_variance)
        self.margin = self.linear.lead * 3 // 2  # from the newest tap to the strongest
        self.delay_known = delay_ms is not None
        self.linear.first_delay = max(0, round((delay_ms or 0) * sample_rate / 1000) - self.margin)
        self.coherence, self.suspicion = Coherence(front.far, front.search.high + WATCHED_LAGS), 0.0
        self.error_frame, self.residual = framing.frames(), framing.spectra(dtype=REAL)
        self.hops, self.harm = 0, 0.0  # how often of late the guard has had to step in
        self.latency = framing.size - 1 if self.suppressor.suppressing else 0
        self.seal()

    @property
    def drift_rate(self) -> float:
        """Not followed: a short filter keeps up by adapting."""
        return 0.0

    def echo_path(self) -> np.ndarray:
        """The weights, `(samples, channels)` from a delay of 0."""
        path = np.pad(self.linear.projection.response(), (self.linear.first_delay, 0))
        return np.tile(path[:, None], len(self.front.far.channels))


@routine
def _steer(s: TimeDomainChain, moved: bool) -> None:
    """After a hop: keep the taps around the echo, and decide how much of the error is misalignment."""
    front, linear, meter = s.front, s.linear, s.front.meter
    s.hops += 1
    working = meter.mic > 2 * meter.error
    if not s.delay_known and (moved or (working and s.hops % CENTRING_HOPS == 0)):
        first_delay = max(0, (front.search.delay if moved else strongest_delay(linear, front.search.delay)) - s.margin)
        if moved or abs(first_delay - linear.first_delay) > linear.lead // 4:
            move(linear, first_delay, working or not front.jumped)
    if moved:
        forget(s.coherence)
    if front.hearing and s.hops % 2 == 0:
        first = max(0, front.search.lag - 1)
        aim(s.coherence, front.out, COHERENCE_STEP)
        correlate(s.coherence, first, first + WATCHED_LAGS)
        s.suspicion = strongest(s.coherence, first, first + WATCHED_LAGS)
    changed = s.suspicion > SUSPICIOUS
    if changed or front.jumped:
        doubt(meter)
    s.harm += HARM_STEP * front.echo_due * (1 - linear.trust - s.harm)
    if s.harm > 0.5:
        lose(meter)
    share = 1.0 if front.settled_hops < OPENING_HOPS else SHARE_PER_SUSPICION * s.suspicion * changed
    linear.boldness = LATE_BOLDNESS + EARLY_BOLDNESS / (1 + (front.settled_hops / BOLD_HOPS) ** 2)
    linear.echo_share = share * front.echo_due


@inline
def _predict_residual(s: TimeDomainChain) -> None:
    misalignment = s.linear.m * s.linear.projection.taps
    for tile in range(len(s.residual)):
        s.residual[tile] += 0.2 * (s.front.arriving[tile] * misalignment - s.residual[tile])


@routine
def _end_hop(s: TimeDomainChain) -> None:
    front = s.front
    analyse_mic(front)
    moved = listen(front)
    front.arrivals.lags[0] = front.search.lag
    expect(front)
    analyse(front.framing, s.error_frame, front.framing.analysis_window, front.out)
    judge(front, front.out)
    _steer(s, moved)
    if s.suppressor.listening:
        _predict_residual(s)
        suppress(s.suppressor, s.residual, s.suspicion)
    if s.denoiser.active:
        denoise(s.denoiser, front.out, front.hearing)
    if s.suppressor.suppressing:
        synthesise(front.framing, front.out, front.out_frame)


@kernel
def process(s: Bank, mic: np.ndarray, far: np.ndarray, out: np.ndarray) -> bool:
    """Clean an interleaved block of any length, and say whether all went well."""
    start = 0
    while start * len(s.chains) < len(mic):
        at, count = s.far.framing.size - s.far.framing.hop + s.filled, take(s, mic, far, start)
        for channel, chain in enumerate(s.chains):
            front, error = chain.front, chain.error_frame[at:]
            play(chain.linear, s.far.channels, at, count)
            adapting = front.hearing and (front.search.found or chain.delay_known)
            cancel(chain.linear, front.intake.frame[at : at + count], error, adapting)
            ready = front.out_frame[s.filled + 1 :] if chain.suppressor.suppressing else error
            give(s, channel, ready[:count], out, start)
        start, s.filled = start + count, (s.filled + count) % s.far.framing.hop
        if s.filled == 0:
            remember(s.far)
            for channel, chain in enumerate(s.chains):
                _end_hop(chain)
                if chain.suppressor.suppressing:
                    give(s, channel, chain.front.out_frame[:1], out, start - 1)  # it had to wait for this hop
            elect(s)
    return is_sound(out)
