"""The subband filter's kernel against its equations, written out in complex float64."""

import numpy as np
import pytest

from aec.core.delay.arrivals import Arrivals
from aec.core.linear.filters import subband
from aec.core.stft.reference import ReferenceBuffer
from aec.core.stft.transform import Stft
from aec.kernels import simd
from aec.kernels.jit import kernel

TAPS, CHANNELS, HOPS, VOLATILITY = 24, 2, 120, 1.5


@kernel
def hop(linear, mic, settling):
    subband.estimate_echo(linear)
    subband.adapt(linear, mic, True)
    if settling:
        subband.settle(linear)


def literal(far, mic, M, lengths):
    """`far` is (hops, channels, bins), newest first. Yields each hop's error, and the weights after it."""
    tile, index = np.arange(mic.shape[1]) // simd.LANES, subband.variance_index(TAPS)
    shared = (index[:, None] == index) / np.bincount(index)[index]  # the mean over the taps with one variance
    M = M * (np.arange(TAPS)[:, None, None] < lengths[tile])
    w, gain, G, noise, before = 0j * M, np.ones(mic.shape[1], complex), 0, 0, 0
    for t in range(HOPS):
        x, u = far[HOPS - 1 - t :][:TAPS], far[HOPS - t :][:TAPS]
        echo = gain * np.sum(w * x, (0, 1))
        e = mic[t] - echo
        noise += subband.NOISE_SMOOTHING * (abs(e) ** 2 - noise)
        xx, weighted = np.sum(M * abs(x) ** 2, (0, 1)) + G * abs(echo) ** 2, subband.NOISE_WEIGHT * noise
        updating = (xx / noise).reshape(-1, simd.LANES).sum(axis=1)[tile] >= subband.NEGLIGIBLE
        xu = np.sum(M * x * u.conj(), (0, 1)) + G * echo * np.conj(before)
        r = xu / (np.sum(M * abs(u) ** 2, (0, 1)) + G * abs(before) ** 2 + weighted)
        v, v_gain = (x - r * u).conj(), np.conj(echo - r * before)
        certainty = updating / ((np.sum(M * x * v, (0, 1)) + G * echo * v_gain).real + weighted)
        w, gain, before = w + M * v * e * certainty, gain * (1 + G * v_gain * e * certainty), echo
        G = G * (1 - G * abs(v_gain) ** 2 * certainty) + VOLATILITY**2 * subband.GAIN_PROCESS_NOISE * updating
        due, hops = updating & ((t + 1 + tile) % subband.COVARIANCE_HOPS == 0), subband.COVARIANCE_HOPS
        w, gain = np.where(due, w * gain, w), np.where(due, 1, gain)
        v_power, w_power = (np.tensordot(shared, abs(each) ** 2, 1) for each in (v, w))
        kept = np.maximum(1 - hops * M * v_power * certainty, subband.LEAST_KEPT)
        M = np.where(due, M * kept + hops * VOLATILITY * subband.PROCESS_NOISE * w_power, M)
        yield e, w * gain


@pytest.mark.parametrize("settling_hops", [HOPS, 1, 7])
def test_the_kernel_equals_its_equations_whenever_it_settles(settling_hops):
    stft, random = Stft(8000), np.random.default_rng(0)
    bins = len(stft.frequencies)
    far = random.standard_normal((HOPS + TAPS, CHANNELS, bins, 2)) @ [1, 1j]
    far[:-1] += 0.8 * far[1:]  # as overlapping frames are
    mic = (0.5 * far[2 : HOPS + 2, 0] - 0.3j * far[9 : HOPS + 9, 1])[::-1].copy()
    mic[30:33] += 40  # a talker, under whom the updates pause
    reference = ReferenceBuffer(stft, CHANNELS, HOPS, TAPS + 1)
    reference.spectra[:, :, : len(far)] = simd.pack(far).transpose(1, 2, 0)
    reference.active[:], reference.quiet_hops[:] = True, 0
    linear = subband.SubbandFilter(stft, reference, Arrivals(subband.LEAD_TAPS), TAPS)
    linear.M["lanes"], linear.volatility, paused = 0.1, VOLATILITY, False
    for t, (error, w) in enumerate(literal(far, mic, np.full((TAPS, CHANNELS, bins), 0.1), linear.lengths)):
        reference.newest = HOPS - 1 - t
        hop(linear, simd.pack(mic[t]), (t + 1) % settling_hops == 0)
        np.testing.assert_allclose(simd.unpack(linear.error), error, atol=1e-3)
        np.testing.assert_allclose(linear.weights(0), w, atol=1e-3)
        paused |= (linear.waiting < subband.WEIGHTS).all()
    assert paused and np.mean(abs(error) ** 2) < 0.1 * np.mean(abs(mic[-1]) ** 2)


def test_the_kept_correlations_are_renewed_when_an_arrival_moves():
    stft, lags = Stft(8000), [3] * 10 + [4] * 10 + [20] * 10
    far = np.random.default_rng(0).standard_normal((HOPS, 1, len(stft.frequencies), 2)) @ [1, 1j]
    reference, arrivals = ReferenceBuffer(stft, 1, HOPS, TAPS + 1), Arrivals(0)
    reference.spectra[:, :, :HOPS], reference.quiet_hops[:] = simd.pack(far).transpose(1, 2, 0), 0
    linear = subband.SubbandFilter(stft, reference, arrivals, TAPS)
    linear.M["lanes"] = 1e-6  # too little to learn anything
    for t, lag in enumerate(lags):
        reference.newest, arrivals.lags[0] = len(lags) - t, lag
        hop(linear, simd.pack(np.full(len(stft.frequencies), 10j)), False)
        x = far[reference.newest + lag - subband.LEAD_TAPS :][:TAPS, 0, : simd.LANES]
        np.testing.assert_allclose(linear.residual["lanes"][0], 1e-6 * np.sum(abs(x) ** 2, axis=0), rtol=1e-4)
