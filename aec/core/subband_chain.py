"""The default canceller from samples to samples: delay search, subband filter and suppressor."""

import numpy as np

from aec.core.filters.subband import LEAD_TAPS, MIN_TAPS, NOISE_STEP, SubbandFilter, filter_hop
from aec.core.front import Front, analyse_ends, expect, give, is_sound, judge, listen, pace, take
from aec.core.spectra.framing import Framing, synthesise
from aec.core.steering.drift import Drift, carry_delay, follow
from aec.core.steering.placement import Placement, follow_search, ignore_sidetone, look_for_more, weigh
from aec.core.steering.realignment import Realignment, realign
from aec.core.steering.recovery import Recovery, watch
from aec.core.suppressor.network import Weights
from aec.core.suppressor.stage import Suppressor, suppress
from aec.core.tracking.mute import is_edge, keep_silent
from aec.kernels.jit import inline, kernel
from aec.kernels.simd import REAL, power, unpack
from aec.kernels.state import State

FAR_CORNER_HZ = 200  # bass that a small loudspeaker does not play would leak into the other bins
TRUSTED_RATIO = 3.0  # of the microphone's power to the error's, above which drift is learned
GUARD_RATIO = 2.0  # of the error's power to the microphone's, above which a bin is better left alone


class SubbandChain(State):
    def __init__(
        self,
        *,
        sample_rate: int,
        far_channels: int,
        max_delay_ms: float,
        delay_ms: float | None,
        weights: Weights,
        suppressing: bool,
        denoising: bool,
        tail_ms: float,
    ) -> None:
        framing = Framing(sample_rate)
        taps = max(MIN_TAPS, framing.hops(tail_ms))
        self.front = front = Front(framing, far_channels, FAR_CORNER_HZ, taps + 1, max_delay_ms, delay_ms)
        self.linear = SubbandFilter(framing, front.far, front.arrivals, taps)
        self.recovery = Recovery(front, self.linear)
        self.drift = Drift(framing)
        self.placement = Placement(front, self.recovery, self.drift)
        self.realignment = Realignment(front, self.recovery)
        self.suppressor = Suppressor(front, weights, time_domain=False, suppressing=suppressing, denoising=denoising)
        self.mic_power = framing.spectra(dtype=REAL)
        self.latency = framing.size - 1
        self.seal()

    @property
    def drift_rate(self) -> float:
        return float(self.drift.rates[self.front.arrivals.strongest])

    def echo_path(self) -> np.ndarray:
        """The impulse response that the weights stand for, `(samples, channels)` from a delay of 0."""
        framing, linear = self.front.framing, self.linear
        size, hop = framing.size, framing.hop
        arrivals = linear.arrivals
        slots, taps = arrivals.slots[: arrivals.count], linear.w.shape[-1]
        w = np.zeros((arrivals.lags[slots].max() + taps, len(linear.far.frames), size // 2), complex)  # from -LEAD_TAPS
        for slot in slots:
            stretch = unpack(np.ascontiguousarray(linear.w[slot].transpose(2, 0, 1))) * unpack(linear.gain[slot])
            w[arrivals.lags[slot] :][:taps] += stretch
        lags = np.arange(-size + 1, size)
        pulses = np.fft.ifft(w, size)[..., lags] * np.exp(1j * np.pi * lags / size)
        overlap = np.convolve(framing.far_window, framing.synthesis_window) * size / hop
        path = np.zeros((w.shape[1], len(w) * hop + 2 * size))
        for tap, pulse in enumerate(2 * pulses.real * overlap):
            path[:, tap * hop :][:, : len(lags)] += pulse
        path = np.fft.irfft(np.fft.rfft(path) * self.front.far_pass.response(path.shape[1]), path.shape[1])
        path[:, : arrivals.lags[slots].min() * hop] = 0
        return path[:, size - 1 + LEAD_TAPS * hop :].T.astype(np.float32)


@inline
def is_trusted(front: Front) -> bool:
    return front.echo_due and front.meter.mic > TRUSTED_RATIO * front.meter.error


@inline
def guard(s: SubbandChain) -> None:
    """Take the error as the output, but the microphone in bins where the filter makes it louder."""
    mic, linear = s.front.mic, s.linear
    if not s.front.hearing:
        out = linear.error if is_edge(s.front.mute) else mic
        for tile in range(len(mic)):
            s.front.out[tile], s.mic_power[tile] = out[tile], linear.noise[tile]
        return
    for tile in range(len(mic)):
        s.mic_power[tile] += NOISE_STEP * (power(mic[tile]) - s.mic_power[tile])
        harmful = linear.noise[tile] > GUARD_RATIO * s.mic_power[tile]
        s.front.out[tile] = linear.error[tile] + linear.echo[tile] * harmful


@kernel
def process(s: SubbandChain, mic: np.ndarray, far: np.ndarray, out: np.ndarray) -> bool:
    """Clean a block of any length, and say whether all went well. `far` is interleaved."""
    front, linear, start = s.front, s.linear, 0
    while start < len(mic):
        stop = take(front, mic, far, start)
        give(front, out[start:stop])
        front.filled += stop - start
        start = stop
        if front.filled < front.framing.hop:
            break
        analyse_ends(front)
        if listen(front):
            follow_search(s.placement)
        ignore_sidetone(s.placement)
        expect(front)
        filter_hop(linear, front.mic, front.hearing)
        judge(front, linear.error)
        if front.hearing:
            widely = front.search.found and linear.hops % pace(front) == 0
            watch(s.recovery, widely)
            if widely:
                look_for_more(s.placement)
        if front.echo_due:
            weigh(s.placement)
        if realign(s.realignment) or carry_delay(s.drift, front):
            follow_search(s.placement)
        follow(s.drift, linear, is_trusted(front))
        guard(s)
        if s.suppressor.listening:
            suppress(s.suppressor, linear.residual, s.recovery.suspicion)
        synthesise(front.framing, front.out, front.out_frame)
        keep_silent(front.mute, front.out_frame[: front.framing.hop])
        front.filled, out[stop - 1] = 0, front.out_frame[0]
    return is_sound(out)
