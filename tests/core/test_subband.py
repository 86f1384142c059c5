"""The subband filter's kernel against its equations, written out in complex float64."""

import numpy as np

from aec.core.delay.arrivals import Arrivals
from aec.core.linear.filters import subband
from aec.core.stft.reference import ReferenceBuffer
from aec.core.stft.transform import Stft
from aec.kernels import simd
from aec.kernels.jit import kernel

TAPS, CHANNELS, HOPS = 12, 2, 60


@kernel
def hop(linear, mic):
    subband.filter_frame(linear, mic.spectrum, True)


def literal(far, mic, M, lengths):
    """`far` is (hops, channels, bins), newest first. Yields each hop's error."""
    tile = np.arange(mic.shape[1]) // simd.LANES
    M = M * (np.arange(TAPS)[:, None, None] < lengths[tile])
    w, gain, G, noise, before = 0j * M, np.ones(mic.shape[1], complex), 0, 0, 0
    for t in range(HOPS):
        x, u = far[HOPS - 1 - t :][:TAPS], far[HOPS - t :][:TAPS]
        echo = gain * np.sum(w * x, (0, 1))
        e = mic[t] - echo
        yield e
        noise += subband.NOISE_SMOOTHING * (abs(e) ** 2 - noise)
        xu = np.sum(M * x * u.conj(), (0, 1)) + G * echo * np.conj(before)
        r = xu / (np.sum(M * abs(u) ** 2, (0, 1)) + G * abs(before) ** 2 + noise)
        v, v_gain = (x - r * u).conj(), np.conj(echo - r * before)
        d = (np.sum(M * x * v, (0, 1)) + G * echo * v_gain).real + noise
        w, gain, before = w + M * v * e / d, gain * (1 + G * v_gain * e / d), echo
        G = G * (1 - G * abs(v_gain) ** 2 / d) + subband.GAIN_PROCESS_NOISE
        due, hops = (t + 1 + tile) % subband.COVARIANCE_HOPS == 0, subband.COVARIANCE_HOPS
        w, gain = np.where(due, w * gain, w), np.where(due, 1, gain)
        kept = np.maximum(1 - hops * M * abs(v) ** 2 / d, subband.LEAST_KEPT)
        M = np.where(due, M * kept + hops * subband.PROCESS_NOISE * abs(w) ** 2, M)


def test_the_kernel_equals_its_equations():
    stft, random = Stft(8000), np.random.default_rng(0)
    bins = len(stft.frequencies)
    far = random.standard_normal((HOPS + TAPS, CHANNELS, bins, 2)) @ [1, 1j]
    far[:-1] += 0.8 * far[1:]  # as overlapping frames are
    mic = (0.5 * far[2 : HOPS + 2, 0] - 0.3j * far[5 : HOPS + 5, 1])[::-1]
    reference = ReferenceBuffer(stft, CHANNELS, HOPS, TAPS + 1)
    reference.spectra[:, :, : len(far)] = simd.pack(far).transpose(1, 2, 0)
    reference.active[:] = True
    linear, heard = (
        subband.SubbandFilter(stft, reference, Arrivals(subband.LEAD_TAPS), TAPS),
        ReferenceBuffer(stft, 1, 1, 1),
    )
    linear.M["lanes"] = 0.1
    for t, expected in enumerate(literal(far, mic, np.full((TAPS, CHANNELS, bins), 0.1), linear.lengths)):
        reference.newest, heard.spectrum[:] = HOPS - 1 - t, simd.pack(mic[t])
        hop(linear, heard)
        np.testing.assert_allclose(simd.unpack(linear.error), expected, atol=1e-3)
    assert np.mean(abs(expected) ** 2) < 0.1 * np.mean(abs(mic) ** 2)
