"""The FFT outside the kernels gives what NumPy gives."""

import numpy as np
import pytest

from aec.dsp.fft import rfft


@pytest.mark.parametrize(("size", "axis"), [(None, -1), (None, 0), (64, -1), (16, 0)])
def test_it_equals_numpys_transform(size, axis):
    samples = np.random.default_rng(0).standard_normal((24, 50))
    np.testing.assert_allclose(
        rfft(samples.astype(np.float32), size, axis), np.fft.rfft(samples, size, axis), atol=1e-4
    )
