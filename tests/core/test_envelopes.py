"""The envelope correlator against its equations."""

import numpy as np
import pytest
from helpers import RATE

from aec import Config
from aec.canceller import chains
from aec.core.postfilter.suppressor import envelopes
from aec.kernels.jit import entry_point


@pytest.mark.parametrize("lag", [0, 13, 60])
def test_it_correlates_the_contrasts_at_every_lag_and_finds_the_echos(call, lag):
    state, kernel = chains.build(RATE, Config(), 1)
    process, correlator = entry_point(kernel, state), state.postfilters.suppressors[0].features.envelopes
    far = call.far[: 3 * RATE // 256 * 256]
    mic = np.pad(far, (256 * lag, 0))[: len(far)] * np.repeat(
        np.random.default_rng(0).choice([-1, 1], len(far) // 128), 128
    )
    history, fast = [np.zeros(envelopes.COMPARED_BANDS)] * 64, 0
    for blocks in zip(mic.astype(np.float32).reshape(-1, 256), far.reshape(-1, 256), strict=True):
        process(state, *blocks, np.empty(256, np.float32))
        history = [correlator.contrasts[1].copy(), *history[:-1]]
        fast += envelopes.FAST_SMOOTHING * (np.array(history) @ correlator.contrasts[0] - fast)
    np.testing.assert_allclose(correlator.fast, fast, atol=1e-5)
    assert correlator.lag == lag
