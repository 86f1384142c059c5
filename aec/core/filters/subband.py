"""IML-APA of order 2 in each frequency bin, with the paper's covariance M kept diagonal.

With x the far end's spectra over the taps and u those of one hop before:

    e = y - Σ w x                 σ² = the recent |e|², so a talker counts as noise
    r = Σ M x u* / (Σ M |u|² + σ²)
    v = (x - r u)*                what is new in x
    w += M v e / d                d = Σ M x v + σ²

One more tap, `gain`, scales a bin's whole path: its input is the echo estimate itself. It follows a
change of volume, a drifting clock or a slipped sample long before the other taps could.
"""

import numpy as np

from aec.core.spectra.framing import TINY, Framing
from aec.core.spectra.history import FarHistory, position
from aec.kernels.jit import inline, routine
from aec.kernels.simd import COMPLEX, LANES, REAL, as_complex, conj, pack, power, splat, total, zeros
from aec.kernels.state import State

LEAD_TAPS = 3  # before the strongest echo
TAIL_HZ, TAIL_SHARE = (1000, 4000, 8000, 12000), (1, 0.65, 0.4, 0.15)  # rooms ring less at high frequencies
MIN_TAPS = 8
TENDING_HOPS = 4  # M is updated, and the gain folded into the weights, once in so many hops
NOISE_STEP = 0.25  # of σ², per hop
LEAST_KEPT = 0.25  # of M, in one update
WANDER = 3e-4  # M's growth per hop of far-end sound, as a share of |w|²
GAIN_WANDER = 1.5e-4  # the same for the gain's variance
NEGLIGIBLE = 0.04  # a tile learns nothing while its expected residual is below this share of σ²


class SubbandFilter(State):
    def __init__(self, framing: Framing, far: FarHistory, taps: int) -> None:
        self.far = far
        self.first_lag = self.start = 0  # tap 0's lag, and where that lies in the far end's rings
        share = np.interp(framing.frequencies[::LANES], TAIL_HZ, TAIL_SHARE)
        self.lengths = np.maximum(MIN_TAPS, np.round(share * taps)).astype(np.int64)
        shape = len(far.frames), framing.tiles, taps
        self.w, self.M = zeros(shape, COMPLEX), zeros(shape, REAL)
        self.gain = pack(np.ones(len(framing.frequencies), complex))
        self.gain_variance = framing.spectra(dtype=REAL)
        self.noise = framing.spectra(dtype=REAL)  # σ²
        self.hops = 0
        # What a hop yields:
        self.echo, self.error = framing.spectra(), framing.spectra()
        self.residual = framing.spectra(dtype=REAL)  # the echo that the filter expects to have missed
        self.turn = framing.spectra(dtype=REAL)  # the gain's change of phase
        self.seal()


@inline
def _project(s: SubbandFilter, tile: int) -> tuple[complex, float, complex, float]:
    """Σ w x, Σ M |x|², Σ M x u* and Σ M |u|²."""
    echo = xu = as_complex(0, 0)
    xx = uu = splat(0)
    for channel in range(len(s.w)):
        w, M, far = s.w[channel, tile], s.M[channel, tile], s.far.spectra[channel, tile][s.start :]
        x = far[0]
        x_power = power(x)
        for k in range(s.lengths[tile]):
            u = far[k + 1]
            u_power = power(u)
            echo += w[k] * x
            xx += M[k] * x_power
            xu += M[k] * (x * conj(u))
            uu += M[k] * u_power
            x, x_power = u, u_power
    return echo, xx, xu, uu


@inline
def _learn(s: SubbandFilter, tile: int, r: complex, step: complex) -> None:
    for channel in range(len(s.w)):
        w, M, far = s.w[channel, tile], s.M[channel, tile], s.far.spectra[channel, tile][s.start :]
        for k in range(s.lengths[tile]):
            w[k] += conj(far[k] - r * far[k + 1]) * step * M[k]


@inline
def _tend(s: SubbandFilter, tile: int, r: complex, d: float, wander: float) -> None:
    """Lower M by what was learned, raise it by how far the room may have wandered, and fold the gain in."""
    gain, certainty = s.gain[tile], TENDING_HOPS / d
    s.gain[tile], growth, least = as_complex(1, 0), splat(wander * WANDER * TENDING_HOPS), splat(LEAST_KEPT)
    for channel in range(len(s.w)):
        w, M, far = s.w[channel, tile], s.M[channel, tile], s.far.spectra[channel, tile][s.start :]
        for k in range(s.lengths[tile]):
            w[k] *= gain
            learned = M[k] * power(far[k] - r * far[k + 1]) * certainty
            M[k] = M[k] * max(1 - learned, least) + growth * power(w[k])


@routine
def filter_hop(s: SubbandFilter, mic: np.ndarray, adapting: bool) -> None:
    """Fill `echo`, `error`, `residual` and `turn` for this hop, and learn from it."""
    s.hops += 1
    s.start = position(s.far, s.first_lag)
    wander = s.far.active[position(s.far, s.first_lag + LEAD_TAPS)]
    for tile in range(len(mic)):
        echo, xx, xu, uu = _project(s, tile)
        before, G = s.echo[tile], s.gain_variance[tile]
        s.echo[tile] = echo = echo * s.gain[tile]
        s.error[tile] = e = mic[tile] - echo
        s.noise[tile] = noise = s.noise[tile] + NOISE_STEP * (power(e) + TINY - s.noise[tile])
        s.residual[tile] = xx = xx + G * power(echo)
        s.turn[tile] = splat(0)
        if not adapting or total(xx / noise) < NEGLIGIBLE:
            continue
        xu += G * (echo * conj(before))
        r = xu * (1 / (uu + G * power(before) + noise))
        d = max(xx - (r * conj(xu)).real, 1e-4 * xx) + noise
        step, v = e * (1 / d), conj(echo - r * before)
        _learn(s, tile, r, step)
        change = v * step * G
        s.gain[tile] += change * s.gain[tile]
        s.turn[tile] = change.imag
        s.gain_variance[tile] = min(G * (1 - G * power(v) / d) + wander * GAIN_WANDER, 1)
        if (s.hops + tile) % TENDING_HOPS == 0:
            _tend(s, tile, r, d, wander)
