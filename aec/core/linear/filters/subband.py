"""IML-APA of order 2 in each frequency bin, with the paper's covariance M kept diagonal: a diagonal Kalman filter.

With x the far end's spectra over the taps and u those of one hop before:

    e = y - Σ w x                 σ² ∝ the recent |e|², so a talker counts as noise
    r = Σ M x u* / (Σ M |u|² + σ²)
    v = (x - r u)*                what is new in x
    w += M v e / d                d = Σ M x v + σ²

The sums run over a segment of taps for each arrival and far channel: everywhere else M is zero.

One more tap, `gain`, scales an arrival's whole path in a bin: its input is that arrival's echo estimate. It follows
a change of volume, a drifting clock or a slipped sample long before the other taps could.

Three things make it fast:

- Taps come in groups of a frame's length. In the first, the *head*, each tap has a variance, and after it each group
  has one. So the sums over M take a group's correlations, which were worked out when its spectra were in the head.
- An update waits for the next hop's pass over the taps. Its term in x waits a hop more, as it is then a term in u,
  and until then it adds to the echo estimate through Σ M x u*. `settle` applies all that waits.
- A tile in which the far end is silent is passed over.
"""

import numpy as np

from aec.core.constants import MAX_ARRIVALS, TINY
from aec.core.delay.arrivals import Arrivals, used
from aec.core.linear.filters.taps import (
    GROUP,
    GROUP_BITS,
    add_group,
    no_sums,
    summed,
    update_and_add_two,
    update_weight,
)
from aec.core.stft.reference import AHEAD, ReferenceBuffer, position
from aec.core.stft.transform import Stft
from aec.kernels.jit import inline, routine
from aec.kernels.simd import (
    COMPLEX,
    LANES,
    REAL,
    as_complex,
    conj,
    load_wide,
    pack,
    parted,
    power,
    prefetch,
    splat,
    splat_wide,
    total,
    unpack,
    zeros,
)
from aec.kernels.state import State
from aec.kernels.wide import Factor, factor, scaled, sum_of_parts

LEAD_TAPS = AHEAD  # before an arrival
MIN_TAPS = 2 * GROUP
TAIL_HZ, TAIL_SHARE = (1000, 4000, 8000, 12000), (1, 0.65, 0.4, 0.15)  # rooms ring less at high frequencies
COVARIANCE_HOPS = 4  # M is updated, and the gain folded into the weights, once in so many hops
NOISE_SMOOTHING = 0.25  # of σ², per hop
NOISE_WEIGHT = 1.5  # of σ² in an update: frames overlap, so each repeats some of the last one's noise
LEAST_KEPT = 0.25  # of M, in one update
PROCESS_NOISE = 3e-4  # M's growth per hop of far-end sound, as a share of |w|², at a `volatility` of 1
GAIN_PROCESS_NOISE = 1.5e-4  # the same for the gain's variance, which follows the square: it takes a tone most quickly
NEGLIGIBLE = 0.16  # a tile learns nothing while its bins' expected residuals, as shares of σ², add up to less
NOTHING, LAST_TERM, WEIGHTS, COVARIANCE = range(4)  # what waits in a tile: the last is an update of both


def variance_index(taps: int) -> np.ndarray:
    """Where in M each tap's variance lies."""
    k = np.arange(taps)
    return np.minimum(k, GROUP - 1 + k // GROUP)


class SubbandFilter(State):
    """An array that has a row for each arrival is indexed by its slot."""

    def __init__(self, stft: Stft, far: ReferenceBuffer, arrivals: Arrivals, taps: int) -> None:
        self.far, self.arrivals, most = far, arrivals, taps // GROUP
        self.lags = np.full(MAX_ARRIVALS, -1)  # in the last hop
        self.starts = np.zeros(MAX_ARRIVALS, np.int64)  # where tap 0 lies in the far end's rings
        self.far_active = np.zeros(MAX_ARRIVALS)  # 1 if the far end sounds there
        share = np.interp(stft.frequencies[::LANES], TAIL_HZ, TAIL_SHARE)
        self.groups = np.maximum(MIN_TAPS // GROUP, np.round(share * most)).astype(np.int64)
        self.lengths, self.variances = GROUP * self.groups, GROUP - 1 + self.groups
        shape = MAX_ARRIVALS, len(far.channels), stft.tiles
        self.w = zeros((*shape, GROUP * most), COMPLEX, likely=1)
        self.M = zeros((*shape, GROUP - 1 + most), REAL, likely=1)
        self.gain, self.folded_gain = pack(np.ones((2, MAX_ARRIVALS, len(stft.frequencies)), complex))
        self.gain_variance = stft.spectra(MAX_ARRIVALS, dtype=REAL)
        self.noise = stft.spectra(dtype=REAL)  # σ²
        self.hops, self.volatility = 0, 1.0  # how fast the path is taken to change
        # For each of GROUP hops in turn, a ring with two elements for each group: Σ |x|² + j Σ |u|², and Σ x u*.
        self.ring_mask = (1 << (most - 1).bit_length()) - 1
        self.correlations = zeros((MAX_ARRIVALS * GROUP, *shape[1:], 2 * (self.ring_mask + 1)), COMPLEX, likely=GROUP)
        self.steady_hops = np.zeros(stft.tiles, np.int64)  # in which a tile has run at these lags; 0 if passed over
        self.powers, self.xu = stft.spectra(2)  # Σ M |x|² + j Σ M |u|², and Σ M x u*
        # The update that waits: w += M (x_step x* + u_step u*).
        self.waiting = np.full(stft.tiles, NOTHING)
        self.x_step, self.u_step, self.r = stft.spectra(3)
        self.certainty = stft.spectra(dtype=REAL)  # 1 / d
        self.w_power = zeros(most, REAL)  # of each group of the tile at work
        # What a hop yields:
        self.echo, self.error = stft.spectra(2)
        self.residual = stft.spectra(dtype=REAL)  # the echo that the filter expects to have missed
        self.parts, self.parts_before = stft.spectra(2, MAX_ARRIVALS)  # of `echo`
        self.phase_step = stft.spectra(MAX_ARRIVALS, dtype=REAL)  # the gain's change of phase
        self.seal()

    def weights(self, slot: int) -> np.ndarray:
        """An arrival's weights with their gain and the update that waits, as `(taps, channels, bins)`."""
        taps = self.w.shape[-1]
        far = self.far.spectra[:, :, self.starts[slot] :][:, :, : taps + 1]
        w, M, x = (unpack(np.ascontiguousarray(each.transpose(2, 0, 1))) for each in (self.w[slot], self.M[slot], far))
        k = np.arange(taps)[:, None, None]
        M = M[variance_index(taps)] * (k < self.lengths.repeat(LANES)) * (k >= LEAD_TAPS - self.lags[slot])
        w += M * (unpack(self.x_step) * x[:-1].conj() + unpack(self.u_step) * x[1:].conj())
        return w * (unpack(self.gain[slot]) * unpack(self.folded_gain[slot]))


@inline
def _head_variance(s: SubbandFilter, slot: int, M: np.ndarray, k: int) -> float:
    """None for a tap before lag 0: its input is yet to come."""
    return M[k] if k >= LEAD_TAPS - s.lags[slot] else splat(0)


@inline
def _ring_index(s: SubbandFilter, hop: int, g: int) -> int:
    """Of a group's correlations. They are those that the group before it had GROUP hops earlier."""
    return 2 * ((g - (hop >> GROUP_BITS)) & s.ring_mask)


@inline
def _factors(s: SubbandFilter, slot: int, tile: int) -> tuple[Factor, ...]:
    """For `update_weight`."""
    gain = s.folded_gain[slot][tile]
    return factor(gain), factor(s.x_step[tile] * gain), factor(s.u_step[tile] * gain)


@inline
def _update_weights(s: SubbandFilter, slot: int, channel: int, tile: int) -> None:
    """By this hop's update."""
    w, M, x = s.w[slot, channel, tile], s.M[slot, channel, tile], s.far.spectra[channel, tile]
    factors = _factors(s, slot, tile)
    for k in range(s.lengths[tile]):
        m = _head_variance(s, slot, M, k) if k < GROUP else M[GROUP - 1 + (k >> GROUP_BITS)]
        update_weight(w, x, s.starts[slot], k, m, factors)


@routine
def _update_weights_and_covariance(s: SubbandFilter, slot: int, channel: int, tile: int, age: int) -> None:
    """By the update of `age` hops ago. Fold the gain in, lower M by what was learned, and add the process noise."""
    w, M, x = s.w[slot, channel, tile], s.M[slot, channel, tile], s.far.spectra[channel, tile]
    hop, at, factors, r = s.hops - age, s.starts[slot] + age, _factors(s, slot, tile), s.r[tile]
    ring = s.correlations[slot * GROUP + (hop & (GROUP - 1)), channel, tile]
    certainty = s.certainty[tile] * COVARIANCE_HOPS
    growth = splat(s.far_active[slot] * s.volatility * PROCESS_NOISE * COVARIANCE_HOPS)
    for k in range(GROUP):
        m, v_power = _head_variance(s, slot, M, k), power(x[at + k] - r * x[at + k + 1])
        weight = update_weight(w, x, at, k, m, factors)
        M[k] = M[k] * max(1 - m * v_power * certainty, LEAST_KEPT) + growth * sum_of_parts(weight * weight)
    for g in range(1, s.groups[tile]):
        m, squares = M[GROUP - 1 + g], splat_wide(0)
        for n in range(GROUP):
            weight = update_weight(w, x, at, GROUP * g + n, m, factors)
            squares += weight * weight
        s.w_power[g] = sum_of_parts(squares)
    for g in range(1, s.groups[tile]):  # apart, so that each loop's values fit in the registers
        m, index = M[GROUP - 1 + g], _ring_index(s, hop, g)
        v_power = max(ring[index].real + power(r) * ring[index].imag - 2 * (ring[index + 1] * conj(r)).real, 0)
        kept = max(1 - m * v_power * certainty * (1 / GROUP), LEAST_KEPT)
        M[GROUP - 1 + g] = m * kept + growth * (1 / GROUP) * s.w_power[g]


@inline
def _end_update(s: SubbandFilter, tile: int) -> None:
    s.waiting[tile], s.x_step[tile], s.u_step[tile] = NOTHING, as_complex(0, 0), as_complex(0, 0)
    for slot in used(s.arrivals):
        s.folded_gain[slot][tile] = as_complex(1, 0)


@routine
def settle(s: SubbandFilter) -> None:
    """Apply the update that waits. This must precede any other use of `w`, and any change of M or of the arrivals."""
    for tile, waiting in enumerate(s.waiting):
        if waiting == NOTHING:
            continue
        for slot in used(s.arrivals):
            for channel in range(len(s.far.spectra)):
                if waiting == COVARIANCE:
                    _update_weights_and_covariance(s, slot, channel, tile, 0)
                else:
                    _update_weights(s, slot, channel, tile)
        _end_update(s, tile)


@inline
def _correlate(x: np.ndarray, at: int) -> tuple[complex, complex]:
    """One tap's share in the correlations."""
    return as_complex(power(x[at]), power(x[at + 1])), x[at] * conj(x[at + 1])


@routine
def _correlate_groups(s: SubbandFilter, ring: np.ndarray, x: np.ndarray, at: int, stop: int) -> None:
    for g in range(1, stop):
        powers = xu = as_complex(0, 0)
        for n in range(GROUP):
            tap_powers, tap_xu = _correlate(x, at + GROUP * g + n)
            powers, xu = powers + tap_powers, xu + tap_xu
        ring[_ring_index(s, s.hops, g)], ring[_ring_index(s, s.hops, g) + 1] = powers, xu


@inline
def _send_for_correlations(s: SubbandFilter, slot: int, channel: int, tile: int) -> None:
    """Among many calls they have left the cache, and their rows are too short for the processor to foresee."""
    ring = s.correlations[slot * GROUP + (s.hops & (GROUP - 1)), channel, tile]
    for g in range(s.groups[tile]):
        prefetch(ring, _ring_index(s, s.hops, g))
        prefetch(ring, _ring_index(s, s.hops, g) + 1)
    prefetch(s.far.spectra[channel, tile], s.starts[slot])


@inline
def _weigh_inputs(s: SubbandFilter, slot: int, channel: int, tile: int) -> complex:
    """Add a segment's sums over M to `powers` and `xu`, and return the second."""
    M, x, hop, at = s.M[slot, channel, tile], s.far.spectra[channel, tile], s.hops, s.starts[slot]
    ring = s.correlations[slot * GROUP + (hop & (GROUP - 1)), channel, tile]
    if s.steady_hops[tile] <= GROUP:
        _correlate_groups(s, ring, x, at, s.groups[tile])
    elif s.lags[slot] < LEAD_TAPS:  # the head held silence in the place of spectra that have come since
        _correlate_groups(s, ring, x, at, 2)
    powers = xu = head_powers = head_xu = as_complex(0, 0)
    for k in range(GROUP):
        (tap_powers, tap_xu), m = _correlate(x, at + k), _head_variance(s, slot, M, k)
        powers, xu = powers + tap_powers * m, xu + tap_xu * m
        head_powers, head_xu = head_powers + tap_powers, head_xu + tap_xu
    ring[_ring_index(s, hop, 0)], ring[_ring_index(s, hop, 0) + 1] = head_powers, head_xu
    tail_powers = tail_xu = splat_wide(0)
    for g in range(1, s.groups[tile]):
        m, index = M[GROUP - 1 + g], _ring_index(s, hop, g)
        tail_powers, tail_xu = tail_powers + load_wide(ring, index) * m, tail_xu + load_wide(ring, index + 1) * m
    xu += parted(tail_xu)
    s.powers[tile] += powers + parted(tail_powers)
    s.xu[tile] += xu
    return xu


@inline
def _filter_segment(s: SubbandFilter, slot: int, channel: int, tile: int) -> complex:
    """Apply the last hop's update but for its term in x, and return Σ w x."""
    w, M, x = s.w[slot, channel, tile], s.M[slot, channel, tile], s.far.spectra[channel, tile]
    at, groups, sums, waiting = s.starts[slot], s.groups[tile], no_sums(), s.waiting[tile]
    if waiting == COVARIANCE:
        _update_weights_and_covariance(s, slot, channel, tile, 1)
    if waiting in (NOTHING, COVARIANCE):
        for g in range(groups):
            sums = add_group(sums, w, x, at, g)
        return summed(sums)
    step = factor(s.u_step[tile])
    for k in range(0, GROUP, 2):
        steps = scaled(step, _head_variance(s, slot, M, k)), scaled(step, _head_variance(s, slot, M, k + 1))
        sums = update_and_add_two(sums, w, x, at, k, steps)
    for g in range(1, groups):
        shared = scaled(step, M[GROUP - 1 + g])
        for n in range(0, GROUP, 2):
            sums = update_and_add_two(sums, w, x, at, GROUP * g + n, (shared, shared))
    return summed(sums)


@inline
def _locate_segments(s: SubbandFilter) -> None:
    """Find each arrival's taps in the far end's rings, and the tiles in which they all hold silence."""
    moved, reach = False, 0
    for slot in used(s.arrivals):
        lag = s.arrivals.lags[slot]
        moved, reach = moved or lag != s.lags[slot], max(reach, lag)
        s.lags[slot], s.starts[slot] = lag, position(s.far, lag - LEAD_TAPS)
    for slot in s.arrivals.slots[s.arrivals.count :]:
        s.lags[slot] = -1
    for tile in range(len(s.lengths)):
        sounding = s.far.quiet_hops[tile] <= reach + s.lengths[tile] or s.waiting[tile] != NOTHING
        s.steady_hops[tile] = (1 + s.steady_hops[tile] * (not moved)) * sounding


@inline
def _update_gain(s: SubbandFilter, slot: int, tile: int, r: complex, step: complex, certainty: float) -> None:
    v, G = conj(s.parts[slot][tile] - r * s.parts_before[slot][tile]), s.gain_variance[slot][tile]
    change = v * step * G
    s.gain[slot][tile] += change * s.gain[slot][tile]
    s.phase_step[slot][tile] = change.imag
    growth = s.far_active[slot] * s.volatility * s.volatility * GAIN_PROCESS_NOISE
    s.gain_variance[slot][tile] = min(G * (1 - G * power(v) * certainty) + growth, 1)


@inline
def _plan_update(s: SubbandFilter, tile: int, adapting: bool) -> None:
    """From a tile's sums and error to the update that then waits."""
    xx, uu, xu, noise = s.powers[tile].real, s.powers[tile].imag, s.xu[tile], NOISE_WEIGHT * s.noise[tile]
    left, term_waits = s.x_step[tile], s.waiting[tile] == WEIGHTS
    if s.waiting[tile] != NOTHING:
        _end_update(s, tile)
    if term_waits:
        s.waiting[tile], s.u_step[tile] = LAST_TERM, left
    if not adapting or total(xx / s.noise[tile]) < NEGLIGIBLE:
        return
    s.r[tile] = r = xu * (1 / (uu + noise))
    s.certainty[tile] = certainty = 1 / (max(xx - (r * conj(xu)).real, 1e-4 * xx) + noise)
    s.x_step[tile] = step = s.error[tile] * certainty
    s.u_step[tile] -= conj(r) * step
    s.waiting[tile] = WEIGHTS if (s.hops + tile) % COVARIANCE_HOPS else COVARIANCE
    for slot in used(s.arrivals):
        _update_gain(s, slot, tile, r, step, certainty)
        if s.waiting[tile] == COVARIANCE:
            s.folded_gain[slot][tile], s.gain[slot][tile] = s.gain[slot][tile], as_complex(1, 0)


@routine
def estimate_echo(s: SubbandFilter) -> None:
    """Begin a hop: fill `echo` and its `parts`."""
    s.hops, tiles = s.hops + 1, len(s.echo)
    _locate_segments(s)
    for tile in range(tiles):
        s.echo[tile] = s.powers[tile] = s.xu[tile] = as_complex(0, 0)
    for slot in used(s.arrivals):
        parts, before = s.parts[slot], s.parts_before[slot]
        for tile in range(tiles):
            before[tile], parts[tile], s.phase_step[slot][tile] = parts[tile], as_complex(0, 0), splat(0)
        for channel in range(len(s.far.spectra)):
            for tile in range(tiles):
                if s.steady_hops[tile]:
                    _send_for_correlations(s, slot, channel, min(tile + 1, tiles - 1))
                    part, xu = _filter_segment(s, slot, channel, tile), _weigh_inputs(s, slot, channel, tile)
                    parts[tile] += part + s.x_step[tile] * xu if s.waiting[tile] == WEIGHTS else part
        s.far_active[slot] = s.far.active[position(s.far, s.lags[slot])]
        for tile in range(tiles):
            if s.steady_hops[tile]:
                parts[tile] = part = parts[tile] * s.gain[slot][tile]
                s.echo[tile] += part
                s.xu[tile] += part * conj(before[tile]) * s.gain_variance[slot][tile]
                s.powers[tile] += as_complex(power(part), power(before[tile])) * s.gain_variance[slot][tile]


@routine
def adapt(s: SubbandFilter, mic: np.ndarray, adapting: bool) -> None:
    """End the hop: fill `error` and `residual`, and learn from them."""
    smoothing = splat(NOISE_SMOOTHING * adapting)
    for tile in range(len(mic)):
        s.error[tile], s.residual[tile] = mic[tile] - s.echo[tile], s.powers[tile].real
        s.noise[tile] += smoothing * (power(s.error[tile]) + TINY - s.noise[tile])
    for tile in range(len(mic)):
        if s.steady_hops[tile]:
            _plan_update(s, tile, adapting)
