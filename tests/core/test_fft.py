import numpy as np
import pytest

from aec.core.stft import fft
from aec.kernels import simd
from aec.kernels.jit import kernel
from aec.kernels.state import State


class RoundTrip(State):
    def __init__(self, samples):
        self.fft = fft.Fft(len(samples))
        self.samples, self.window = samples, np.ones_like(samples)
        self.spectrum = simd.zeros(len(samples) // 16, simd.COMPLEX)
        self.seal()


@kernel
def there_and_back(s):
    fft.forward(s.fft, s.samples, s.window, s.spectrum)
    fft.inverse(s.fft, s.spectrum)


@pytest.mark.parametrize("rows", [8, 11, 16, 22, 24, 30, 43, 44, 48, 192])
def test_transform_equals_its_definition_and_inverts(rows):
    size = 16 * rows
    samples = np.random.default_rng(rows).standard_normal(size).astype(np.float32)
    trip = RoundTrip(samples)
    there_and_back(trip)
    turns = np.outer(np.arange(size // 2) + 0.5, np.arange(size) + 0.5) / size
    np.testing.assert_allclose(simd.unpack(trip.spectrum), np.exp(-2j * np.pi * turns) @ samples, atol=2e-4)
    np.testing.assert_allclose(trip.fft.frame / size, samples, atol=1e-5)
