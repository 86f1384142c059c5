"""IML-APA of order 2 in each frequency bin, with the paper's covariance M kept diagonal: a diagonal Kalman filter.

With x the far end's spectra over the taps and u those of one hop before:

    e = y - Σ w x                 σ² = the recent |e|², so a talker counts as noise
    r = Σ M x u* / (Σ M |u|² + σ²)
    v = (x - r u)*                what is new in x
    w += M v e / d                d = Σ M x v + σ²

The sums run over a segment of taps for each arrival and far channel: everywhere else M is zero.

One more tap, `gain`, scales an arrival's whole path in a bin: its input is that arrival's echo estimate. It follows
a change of volume, a drifting clock or a slipped sample long before the other taps could.
"""

import numpy as np

from aec.core.constants import MAX_ARRIVALS, TINY
from aec.core.delay.arrivals import Arrivals, used
from aec.core.stft.reference import AHEAD, ReferenceBuffer, position
from aec.core.stft.transform import Stft
from aec.kernels.jit import inline, routine
from aec.kernels.simd import COMPLEX, LANES, REAL, as_complex, conj, pack, power, splat, total, zeros
from aec.kernels.state import State

LEAD_TAPS = AHEAD  # before an arrival
TAIL_HZ, TAIL_SHARE = (1000, 4000, 8000, 12000), (1, 0.65, 0.4, 0.15)  # rooms ring less at high frequencies
MIN_TAPS = 8
COVARIANCE_HOPS = 4  # M is updated, and the gain folded into the weights, once in so many hops
NOISE_SMOOTHING = 0.25  # of σ², per hop
LEAST_KEPT = 0.25  # of M, in one update
PROCESS_NOISE = 3e-4  # M's growth per hop of far-end sound, as a share of |w|²
GAIN_PROCESS_NOISE = 1.5e-4  # the same for the gain's variance
NEGLIGIBLE = 0.04  # a tile learns nothing while its expected residual is below this share of σ²


class SubbandFilter(State):
    """An array that has a row for each arrival is indexed by its slot."""

    def __init__(self, stft: Stft, far: ReferenceBuffer, arrivals: Arrivals, taps: int) -> None:
        self.far, self.arrivals = far, arrivals
        self.starts = np.zeros(MAX_ARRIVALS, np.int64)  # where tap 0 lies in the far end's rings
        self.far_active = np.zeros(MAX_ARRIVALS)  # 1 if the far end sounds there
        share = np.interp(stft.frequencies[::LANES], TAIL_HZ, TAIL_SHARE)
        self.lengths = np.maximum(MIN_TAPS, np.round(share * taps)).astype(np.int64)
        shape = MAX_ARRIVALS, len(far.channels), stft.tiles, taps
        self.w, self.M = zeros(shape, COMPLEX, likely=1), zeros(shape, REAL, likely=1)
        self.gain = pack(np.ones((MAX_ARRIVALS, len(stft.frequencies)), complex))
        self.gain_variance = stft.spectra(MAX_ARRIVALS, dtype=REAL)
        self.noise = stft.spectra(dtype=REAL)  # σ²
        self.hops, self.updating = 0, np.zeros(stft.tiles, np.bool_)  # in the last hop, and so likely in this one
        # What a hop yields:
        self.echo, self.error = stft.spectra(), stft.spectra()
        self.residual = stft.spectra(dtype=REAL)  # the echo that the filter expects to have missed
        self.parts, self.parts_before = stft.spectra(MAX_ARRIVALS), stft.spectra(MAX_ARRIVALS)  # of `echo`
        self.phase_step = stft.spectra(MAX_ARRIVALS, dtype=REAL)  # the gain's change of phase
        self.seal()


@inline
def add_product(straight: complex, turned: complex, w: complex, x: complex) -> tuple[complex, complex]:
    """Σ w x in two halves, so that neither has to wait for the other."""
    return straight + w.real * x, turned + w.imag * x


@inline
def summed_products(straight: complex, turned: complex) -> complex:
    return as_complex(straight.real - turned.imag, straight.imag + turned.real)


@inline
def _segment(s: SubbandFilter, slot: int, channel: int, tile: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """w, M and x."""
    return s.w[slot, channel, tile], s.M[slot, channel, tile], s.far.spectra[channel, tile][s.starts[slot] :]


@inline
def _project(s: SubbandFilter, tile: int, for_update: bool) -> tuple[complex, float, complex, float]:
    """Σ w x and Σ M |x|². Only `for_update`, which doubles the work, also Σ M x u* and Σ M |u|²."""
    echo = xu = as_complex(0, 0)
    xx = uu = splat(0)
    for slot in used(s.arrivals):
        straight = turned = as_complex(0, 0)
        for channel in range(len(s.far.spectra)):
            w, M, far = _segment(s, slot, channel, tile)
            x = far[0]
            x_power = power(x)
            for k in range(s.lengths[tile]):
                u = far[k + 1]
                u_power = power(u)
                straight, turned = add_product(straight, turned, w[k], x)
                xx += M[k] * x_power
                if for_update:
                    xu += M[k] * (x * conj(u))
                    uu += M[k] * u_power
                x, x_power = u, u_power
        s.parts[slot][tile] = part = summed_products(straight, turned) * s.gain[slot][tile]
        before, G = s.parts_before[slot][tile], s.gain_variance[slot][tile]
        echo, xu = echo + part, xu + G * (part * conj(before))
        xx, uu = xx + G * power(part), uu + G * power(before)
    return echo, xx, xu, uu


@inline
def _update_gain(s: SubbandFilter, slot: int, tile: int, r: complex, step: complex, d: float) -> None:
    v, G = conj(s.parts[slot][tile] - r * s.parts_before[slot][tile]), s.gain_variance[slot][tile]
    change = v * step * G
    s.gain[slot][tile] += change * s.gain[slot][tile]
    s.phase_step[slot][tile] = change.imag
    s.gain_variance[slot][tile] = min(G * (1 - G * power(v) / d) + s.far_active[slot] * GAIN_PROCESS_NOISE, 1)


@inline
def _update_weights(s: SubbandFilter, slot: int, tile: int, r: complex, step: complex) -> None:
    for channel in range(len(s.far.spectra)):
        w, M, far = _segment(s, slot, channel, tile)
        for k in range(s.lengths[tile]):
            w[k] += conj(far[k] - r * far[k + 1]) * step * M[k]


@inline
def _update_weights_and_covariance(s: SubbandFilter, slot: int, tile: int, r: complex, step: complex, d: float) -> None:
    """Also fold the gain in, lower M by what was learned, and raise it by the process noise."""
    gain, certainty = s.gain[slot][tile], COVARIANCE_HOPS / d
    growth, least = splat(s.far_active[slot] * PROCESS_NOISE * COVARIANCE_HOPS), splat(LEAST_KEPT)
    s.gain[slot][tile] = as_complex(1, 0)
    for channel in range(len(s.far.spectra)):
        w, M, far = _segment(s, slot, channel, tile)
        for k in range(s.lengths[tile]):
            v, m = conj(far[k] - r * far[k + 1]), M[k]
            w[k] = weight = (w[k] + v * step * m) * gain
            M[k] = m * max(1 - m * power(v) * certainty, least) + growth * power(weight)


@routine
def filter_frame(s: SubbandFilter, mic: np.ndarray, adapting: bool) -> None:
    """Fill what a hop yields, and learn from it."""
    s.hops += 1
    for slot in used(s.arrivals):
        s.starts[slot] = position(s.far, s.arrivals.lags[slot] - LEAD_TAPS)
        s.far_active[slot] = s.far.active[position(s.far, s.arrivals.lags[slot])]
        for tile in range(len(mic)):
            s.parts_before[slot][tile], s.phase_step[slot][tile] = s.parts[slot][tile], splat(0)
    for tile in range(len(mic)):
        prepared, s.updating[tile] = s.updating[tile], False
        echo, xx, xu, uu = _project(s, tile, True) if prepared else _project(s, tile, False)
        e = mic[tile] - echo
        s.echo[tile], s.error[tile], s.residual[tile] = echo, e, xx
        if not adapting:
            continue
        s.noise[tile] = noise = s.noise[tile] + NOISE_SMOOTHING * (power(e) + TINY - s.noise[tile])
        if total(xx / noise) < NEGLIGIBLE:
            continue
        s.updating[tile] = True
        if not prepared:
            _, _, xu, uu = _project(s, tile, True)
        r = xu * (1 / (uu + noise))
        d = max(xx - (r * conj(xu)).real, 1e-4 * xx) + noise
        step = e * (1 / d)
        for slot in used(s.arrivals):
            _update_gain(s, slot, tile, r, step, d)
            if (s.hops + tile) % COVARIANCE_HOPS:
                _update_weights(s, slot, tile, r, step)
            else:
                _update_weights_and_covariance(s, slot, tile, r, step, d)
