import numpy as np
import pytest
from helpers import reduction_db
from hypothesis import given
from hypothesis import strategies as st

from aec.dsp.resampler import Resampler


def tones(frequencies, rate, lag_s=0.0):
    """One second of a tone in each channel."""
    return np.sin(2 * np.pi * np.outer(np.arange(rate) / rate - lag_s, frequencies)).astype(np.float32)


@pytest.mark.parametrize(
    ("from_rate", "to_rate"), [(24000, 16000), (22050, 16000), (8000, 48000), (192000, 8000), (16001, 16000)]
)
def test_tones_come_out_unchanged_but_for_the_stated_lag(from_rate, to_rate):
    resampler, frequencies = Resampler(from_rate, to_rate, 2), [300, 0.4 * min(from_rate, to_rate)]
    out, expected = (resampler(tones(frequencies, from_rate)), tones(frequencies, to_rate, resampler.lag_s))
    assert reduction_db(expected, out - expected, 0.01, rate=to_rate) > 55
    assert resampler.lag_s < 18 / min(from_rate, to_rate)


def test_what_the_microphone_cannot_hear_does_not_alias():
    high = tones([9300, 11000], 24000)
    assert reduction_db(high, Resampler(24000, 16000, 2)(high), 0.01) > 58


@given(st.lists(st.integers(0, 500), min_size=1, max_size=20), st.sampled_from([8000, 22050, 48000]))
def test_block_sizes_do_not_matter(counts, from_rate):
    """Nor does it matter which side sets the pace. Where a source ends, silence follows."""
    noise = np.random.default_rng(0).standard_normal((30000, 2), np.float32)
    resampler, start, blocks = Resampler(from_rate, 16000, 2), 0, [np.empty((n, 2), np.float32) for n in counts]
    for block in blocks:
        start += resampler.pull(noise.ravel(), start, 1500, block.ravel())
    assert start == sum(counts) * from_rate // 16000
    noise[1500:] = 0
    whole = Resampler(from_rate, 16000, 2)(noise[: start + 3])
    np.testing.assert_array_equal(np.concatenate(blocks), whole[: sum(counts)])


@given(st.lists(st.integers(0, 500), min_size=1, max_size=20), st.sampled_from([0, 1e-3, -5e-3]))
def test_a_trim_changes_the_speed_by_that_fraction(sizes, trim):
    resampler = Resampler(44100, 16000, 1)
    resampler.trim = trim
    blocks = np.split(tones([1000], 44100), np.cumsum(sizes))
    out = np.concatenate([resampler(block) for block in blocks])[:, 0]
    expected = np.sin(2 * np.pi * 1000 * (np.arange(len(out)) / 16000 * (1 + trim) - resampler.lag_s))
    assert len(out) == pytest.approx(16000 / (1 + trim), abs=1)
    assert reduction_db(expected, out - expected, 0.01) > 55
