"""The default canceller from samples to samples: delay search, subband filter, suppressor and denoiser."""

import numpy as np

from aec.core.bank import Bank, elect, give, is_sound, take
from aec.core.denoiser.stage import Denoiser, denoise
from aec.core.filters.subband import LEAD_TAPS, NOISE_STEP, SubbandFilter, filter_hop
from aec.core.front import Front, analyse_mic, expect, judge, listen, pace
from aec.core.spectra.framing import synthesise
from aec.core.spectra.history import remember
from aec.core.steering.drift import Drift, carry_delay, follow
from aec.core.steering.placement import Placement, follow_search, ignore_sidetone, look_for_more, weigh
from aec.core.steering.realignment import Realignment, realign
from aec.core.steering.recovery import Recovery, watch
from aec.core.suppressor.stage import Suppressor, suppress
from aec.core.tracking.meter import at_its_best
from aec.core.tracking.mute import is_edge, keep_silent
from aec.kernels.jit import inline, kernel, routine
from aec.kernels.simd import REAL, power, unpack
from aec.kernels.state import State

FAR_CORNER_HZ = 200  # bass that a small loudspeaker does not play would leak into the other bins
TRUSTED_RATIO = 3.0  # of the microphone's power to the error's, above which drift is learned
GUARD_RATIO = 2.0  # of the error's power to the microphone's, above which a bin is better left alone


class SubbandChain(State):
    def __init__(self, front: Front, suppressor: Suppressor, denoiser: Denoiser) -> None:
        framing, self.front, self.suppressor, self.denoiser = front.framing, front, suppressor, denoiser
        self.linear = SubbandFilter(framing, front.far, front.arrivals, front.far.span - 1)
        self.recovery = Recovery(front, self.linear)
        self.drift = Drift(framing)
        self.placement = Placement(front, self.recovery, self.drift)
        self.realignment = Realignment(front, self.recovery)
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
        slots, (_, channels, _, taps) = arrivals.slots[: arrivals.count], linear.w.shape
        w = np.zeros((arrivals.lags[slots].max() + taps, channels, size // 2), complex)  # from -LEAD_TAPS
        for slot in slots:
            stretch = unpack(np.ascontiguousarray(linear.w[slot].transpose(2, 0, 1))) * unpack(linear.gain[slot])
            w[arrivals.lags[slot] :][:taps] += stretch
        lags = np.arange(-size + 1, size)
        pulses = np.fft.ifft(w, size)[..., lags] * np.exp(1j * np.pi * lags / size)
        overlap = np.convolve(framing.far_window, framing.synthesis_window) * size / hop
        path = np.zeros((w.shape[1], len(w) * hop + 2 * size))
        for tap, pulse in enumerate(2 * pulses.real * overlap):
            path[:, tap * hop :][:, : len(lags)] += pulse
        path = np.fft.irfft(np.fft.rfft(path) * linear.far.high_pass.response(path.shape[1]), path.shape[1])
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


@inline
def steer(s: SubbandChain) -> None:
    """After the filter's hop: keep it on the echo."""
    front = s.front
    if front.hearing:
        resting = front.led and at_its_best(front.meter)
        widely = front.search.found and not resting and s.linear.hops % pace(front) == 0
        watch(s.recovery, widely)
        if widely:
            look_for_more(s.placement)
    if front.echo_due:
        weigh(s.placement)
    front.realigned = realign(s.realignment)
    if front.realigned or carry_delay(s.drift, front):
        follow_search(s.placement)
    follow(s.drift, s.linear, is_trusted(front))


@routine
def clean_hop(s: SubbandChain) -> None:
    """From a full frame of the microphone to the first hop of `out_frame`."""
    front, linear = s.front, s.linear
    analyse_mic(front)
    if listen(front):
        follow_search(s.placement)
    ignore_sidetone(s.placement)
    expect(front)
    filter_hop(linear, front.mic, front.hearing)
    judge(front, linear.error)
    steer(s)
    guard(s)
    if s.suppressor.listening:
        suppress(s.suppressor, linear.residual, s.recovery.suspicion)
    if s.denoiser.active:
        denoise(s.denoiser, front.out, front.hearing)
    synthesise(front.framing, front.out, front.out_frame)
    keep_silent(front.mute, front.out_frame[: front.framing.hop])


@kernel
def process(s: Bank, mic: np.ndarray, far: np.ndarray, out: np.ndarray) -> bool:
    """Clean an interleaved block of any length, and say whether all went well."""
    start = 0
    while start * len(s.chains) < len(mic):
        count = take(s, mic, far, start)
        for channel, chain in enumerate(s.chains):
            give(s, channel, chain.front.out_frame[s.filled + 1 :][:count], out, start)
        start, s.filled = start + count, (s.filled + count) % s.far.framing.hop
        if s.filled == 0:
            remember(s.far)
            for channel, chain in enumerate(s.chains):
                clean_hop(chain)
                give(s, channel, chain.front.out_frame[:1], out, start - 1)  # it had to wait for this hop
            elect(s)
    return is_sound(out)
