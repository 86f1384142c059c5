"""The estimate of a loudspeaker's distortion, against the truth."""

import numpy as np
import pytest
from helpers import RATE
from listening import FAR, SECONDS

from aec import Config, example
from aec.canceller import chains
from aec.core.nn.bands import FINE_BANDS
from aec.core.postfilter.suppressor.powers import DISTORTION, ERROR
from aec.kernels.jit import entry_point


def updates(mic, far, rate=RATE):
    """The pipeline's state after every other hop."""
    state, kernel = chains.build(rate, Config(), far[0].size)
    process, size = entry_point(kernel, state), 2 * state.far.stft.hop
    for at in range(0, len(mic) - size, size):
        process(state, *(each[at : at + size].astype(np.float32).ravel() for each in (mic, far)), np.empty(size, "f4"))
        yield at + size, state


def powers(played, near=0):
    """Of the error and the estimate, from 4 s on."""
    mic = example.echo_of(played, example.room(ring_ms=22), RATE // 25) + near
    rows = [state.postfilters.suppressors[0].features.powers.now[[ERROR, DISTORTION]] for _, state in updates(mic, FAR)]
    return np.array(rows)[500:, :, 4:FINE_BANDS].swapaxes(0, 1)


@pytest.mark.parametrize("rate", [11025, 48000])
def test_the_frame_holds_what_was_played_one_delay_ago(rate):
    far = 0.05 * np.random.default_rng(0).standard_normal((4 * rate, 2), np.float32)
    played, delay, checked = far.sum(axis=1), rate // 5, 0
    for end, state in updates(np.roll(played, delay), far, rate):
        frame, stft = state.frames[0], state.far.stft
        if end > rate:
            stop = end - state.stages[0].alignment.estimator.delay + stft.hop // 2
            assert abs(end - delay - stop) < stft.hop
            assert (
                frame.far_samples[frame.far_start :][: stft.size].tolist() == played[stop - stft.size : stop].tolist()
            )
            checked += 1
    assert 2 * checked > 2 * state.far.depth, "the ring has gone round"


def test_it_follows_a_loudspeaker_that_saturates():
    error, estimate = powers(0.15 * np.tanh(FAR / 0.15))
    assert np.corrcoef(np.sqrt(error).ravel(), np.sqrt(estimate).ravel())[0, 1] > 0.7
    assert 0.3 < estimate.sum() / error.sum() < 1.5


def test_a_talker_is_not_taken_for_it():
    error, estimate = powers(FAR, example.speech("near", SECONDS))
    assert estimate.sum() < 0.03 * error.sum()
