import numpy as np
import pytest

from aec.dsp.quantile import quantile


@pytest.mark.parametrize("shape", [1, 2, 7, 300, (40, 3)])
@pytest.mark.parametrize("share", [0, 0.1, 0.5, 0.98, 1])
def test_it_is_numpys(shape, share):
    values = np.random.default_rng(0).standard_normal(shape)
    np.testing.assert_allclose(quantile(values, share), np.quantile(values, share, axis=0), atol=1e-12)
