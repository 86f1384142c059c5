"""Nothing that a line or a player can do makes a canceller raise."""

import numpy as np
import pytest
import soxr
from helpers import RATE
from hypothesis import given
from hypothesis import strategies as st
from rooms import FAR, NOISE, drifted, heard

import aec
from aec import example
from aec.streams.loss_detector import LossDetector

ECHO = heard(delay_ms=0)
RATES = st.sampled_from([8000, 11025, 16000, 22050, 24000, 44100])
EVENTS = "pause", "resume", "flush", "push", "skip", "gap", "mute"


@pytest.mark.parametrize("fetched", range(600, 681, 10))
def test_losses_are_sought_while_the_delay_moves_a_little(fetched):
    """Around 40 ms, the delay is just long enough to predict a block of 20 ms and a loss of as much."""
    path = np.r_[np.zeros(fetched), example.room()][:, None].astype(np.float32)
    detector, echo = LossDetector(RATE, 1, 1.0, lambda: path), example.echo_of(FAR, path[:, 0])
    detector.played(FAR[: 2 * RATE])
    assert detector.lost_before(echo[2 * RATE :][:320], fetched) == 0
    for delay in fetched - 30, fetched + 30:
        assert detector.lost_before(echo[2 * RATE + 160 :][:320], delay) == (160 if fetched >= 640 else 0)


@given(
    rates=st.tuples(RATES, RATES),
    channels=st.tuples(st.integers(1, 2), st.integers(1, 2)),
    delay_ms=st.sampled_from([0, 20, 39, 40, 41, 60, 250, 1400]),
    ppm=st.integers(-300, 300),
    sizes_ms=st.lists(st.sampled_from([20, 20, 10, 5, 32, 0.1, 0, 450]), max_size=3),
    loss=st.sampled_from([0.03, 0.1, 0]),
    events=st.dictionaries(st.integers(0, 250), st.sampled_from(EVENTS), max_size=6),
    settings=st.sampled_from([{}, {"delay_ms": 40}, {"max_delay_ms": 0}, {"algorithm": "de-iml-apa", "tail_ms": 32}]),
    as_bytes=st.booleans(),
)
def test_every_block_of_a_random_call_comes_back(
    rates, channels, delay_ms, ppm, sizes_ms, loss, events, settings, as_bytes
):
    (rate, far_rate), (mics, fars), random = rates, channels, np.random.default_rng(abs(ppm))
    echo = drifted(np.pad(ECHO, (delay_ms * RATE // 1000, 0))[: 6 * RATE], ppm) + NOISE[: 6 * RATE]
    mic = np.int16(32767 * soxr.resample(echo, RATE, rate))[:, None].repeat(mics, axis=1)
    far = soxr.resample(FAR[: 8 * RATE], RATE, far_rate)[:, None].repeat(fars, axis=1)
    config = aec.Config(suppress=False, **settings)
    canceller = aec.EchoCanceller(rate, config, far_sample_rate=far_rate, far_channels=fars, mic_channels=mics)
    canceller.push_far(far)
    ends = np.cumsum(np.resize([round(ms * rate / 1000) for ms in [*sizes_ms, 20]], 1200))
    blocks = np.split(mic, ends[ends < len(mic)])
    for turn, block in enumerate(blocks):
        match event := events.get(turn):
            case "pause" | "resume" | "flush":
                getattr(canceller, f"{event}_far")()
            case "push":
                canceller.push_far(far[: random.integers(far_rate)])
            case "skip":
                canceller.skip_mic(random.integers(2 * rate))
            case "gap":
                del blocks[turn + 1 : turn + 30]
            case "mute":
                block = 0 * block
        if turn < 50 or random.random() >= loss:
            out = canceller.process(mic=block.tobytes() if as_bytes else block)
            assert len(out) == (block.nbytes if as_bytes else len(block))
    stats = canceller.stats
    assert "watchdog_reset" not in stats.problems
    assert np.isfinite([stats.erle_db, stats.delay_ms, stats.skipped_s]).all() and stats.queued_s >= 0
