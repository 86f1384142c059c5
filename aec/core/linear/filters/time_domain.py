"""DE-ML-APA and DE-IML-APA made fit for a call: the noise is tracked, and the taps lie around the echo.

The paper's m1 takes all error for misalignment, a talker too. Here it counts only as far as the caller
says that the error is echo, and the delay-and-extrapolate estimate m2 does the rest.
"""

from collections.abc import Sequence

import numpy as np

from aec.core.linear.filters.clipping import Clipping, is_clipped
from aec.core.linear.filters.projection import (
    BLOCK,
    Projection,
    gram,
    lead_mask,
    mean_square,
    observe,
    refresh_products,
    settle,
    solve,
    solve_newest,
    step,
    use_up_errors,
    whole_vectors,
)
from aec.core.stft.framer import Framer
from aec.kernels.jit import inline, routine
from aec.kernels.simd import scratch, zeros
from aec.kernels.state import State

LEAD_MS = 2.0  # the paper's D, at most a quarter of the taps
FAST_MS = 4.0  # of the average that notices a talker
ESTIMATING_SAMPLES = 4 * BLOCK  # between estimates of m
LEAST_NOISE = 1e-14
LEAST_REGULARISATION = 1e-6  # of a far vector's energy, as a pure tone makes XᵀX singular
DIVERGENCE_RATIO = 1.5  # of the error's power to the microphone's, above which the echo estimate fades out


class TimeDomainFilter(State):
    def __init__(
        self, sample_rate: int, hop: int, max_delay: int, taps: int, order: int, period: int, noise: float
    ) -> None:
        """The weights are updated every `period` samples: 1 for IML-APA, `order` for ML-APA."""
        self.projection = projection = Projection(taps, order)
        self.period, self.waited = period, 0
        self.hop = hop
        self.length = (max_delay + projection.reach) // hop * hop + 3 * hop
        self.far = zeros(2 * self.length)  # a ring, written twice so that any segment is a slice
        self.written = 0
        self.first_delay = 0  # of the newest tap, in samples
        self.lead = lead = min(round(LEAD_MS * sample_rate / 1000), taps // 4)
        self.lead_mask = lead_mask(lead)
        padding = len(projection.weights) - taps
        lanes = np.arange(whole_vectors(padding + lead))
        self.last_mask = ((lanes >= padding) * (lanes < padding + lead) / lead).astype(np.float32)
        self.least_noise = max(noise, LEAST_NOISE)
        self.fast_smoothing, self.slow_smoothing = 1000 / (FAST_MS * sample_rate), 1 / taps
        self.fast_error = self.slow_error = self.fast_mic = self.far_energy = 0.0
        self.echo_share = 0.0  # how much of the error m1 may take for misalignment
        self.m, self.echo_gain = 0.0, 1.0  # the gain is divergence protection: the share of the estimate subtracted
        self.overestimation = 1.0  # the update takes m to be this many times its estimate
        self.seal()


@inline
def _newest(s: TimeDomainFilter) -> int:
    """The index in `far` of the newest tap's sample."""
    return s.length + s.written - 1 - s.first_delay


@routine
def push_far(s: TimeDomainFilter, channels: Sequence[Framer], column: int, count: int) -> None:
    """Take `count` far samples of one hop, from `column` on, with their channels mixed."""
    start = s.written % s.length
    first, second = s.far[start:], s.far[start + s.length :]
    for channel, framer in enumerate(channels):
        samples = framer.frame[column:]
        for n in range(count):
            first[n] = second[n] = samples[n] + first[n] if channel else samples[n]
    s.written = start + count


@routine
def _estimate(s: TimeDomainFilter, now: int) -> None:
    """Where the delay leaves no silent lead taps, the last taps are the quieter and stand in."""
    p = s.projection
    energy = gram(p, 0, 0)
    s.far_energy += min(1.0, ESTIMATING_SAMPLES * s.slow_smoothing / 8) * (energy - s.far_energy)
    m1 = s.echo_share * s.slow_error / (max(energy, s.far_energy) + p.taps * LEAST_NOISE)
    m2 = np.inf
    for first, mask in (len(p.weights) - len(s.lead_mask), s.lead_mask), (0, s.last_mask):
        m2 = min(m2, mean_square(p, s.far, now, first, mask))
    s.m = max(m1, m2)


@routine
def cancel(
    s: TimeDomainFilter, mic: np.ndarray, raw: np.ndarray, clipping: Clipping, out: np.ndarray, adapting: bool
) -> None:
    """Filter the microphone's samples that go with those just pushed. They were `raw` before the high-pass filter."""
    p, far, before, gains = s.projection, s.far, _newest(s) - len(mic), scratch()
    fast_error, slow_error, fast_mic, echo_gain = s.fast_error, s.slow_error, s.fast_mic, s.echo_gain
    for n in range(len(mic)):
        now, y = before + 1 + n, mic[n]
        error = observe(p, far, now, y)
        if is_clipped(clipping, raw[n], raw[n] - error):
            error = p.errors[0] = 0.0
        noise = max(fast_error, slow_error, s.least_noise)  # so far, which spares the solve a wait for this error
        fast_error += s.fast_smoothing * (error * error - fast_error)
        slow_error += s.slow_smoothing * (error * error - slow_error)
        fast_mic += s.fast_smoothing * (y * y - fast_mic)
        echo_gain += 4 * s.fast_smoothing * ((fast_error <= DIVERGENCE_RATIO * fast_mic) - echo_gain)
        out[n] = y + echo_gain * (error - y)
        if p.time % ESTIMATING_SAMPLES == 0:
            s.slow_error = slow_error
            _estimate(s, now)
        s.waited += 1
        if s.waited >= s.period:
            s.waited = 0
            if adapting:
                m, excess = s.m * s.overestimation, max(fast_error - noise, 0.0)
                noise += LEAST_REGULARISATION * m * abs(gram(p, 0, 0))
                if s.period == 1:
                    solve_newest(p, noise, m, error, gains, excess)
                else:
                    solve(p, noise + excess, m, p.errors, gains)
                step(p, gains, 1.0)
            use_up_errors(p)
    s.fast_error, s.slow_error, s.fast_mic, s.echo_gain = fast_error, slow_error, fast_mic, echo_gain


@routine
def strongest_delay(s: TimeDomainFilter, near: int) -> int:
    """Of the strongest tap within half the lead of the delay `near`. Farther ones may be reflections."""
    weights, best, top = s.projection.weights, near, 0.0
    for delay in range(near - s.lead // 2 - 2, near + s.lead // 2 + 3):
        i = len(weights) - 1 - (delay - s.first_delay)
        if 0 <= i < len(weights) and abs(weights[i]) > top:
            best, top = delay, abs(weights[i])
    return best


@routine
def move(s: TimeDomainFilter, first_delay: int, keep: bool) -> None:
    """Between hops: start the taps at another delay, and `keep` the weights at the delays they had."""
    p, w = s.projection, s.projection.weights
    settle(p, s.far, _newest(s))
    first_delay = min(max(first_delay, 0), s.length - p.reach - s.hop)
    shift = first_delay - s.first_delay
    for n in range(len(w)):
        i = n if shift < 0 else len(w) - 1 - n
        w[i] = w[i - shift] * p.is_tap[i] if keep and 0 <= i - shift < len(w) else 0
    s.first_delay = first_delay
    refresh_products(p, s.far, _newest(s))
    use_up_errors(p)
