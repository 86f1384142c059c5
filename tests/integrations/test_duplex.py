import numpy as np
import pytest
import soxr
from acoustics import Clock, pcm
from helpers import RATE, reduction_db

from aec.integrations import duplex, timing

BLOCK = RATE // 50


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch, timing)


@pytest.fixture
def warned():
    return []


@pytest.fixture
def line(call, clock, warned):
    """The whole of the far end has gone to the player."""
    made = duplex.Duplex(None, warned.append)
    made.play(pcm(call.far), RATE, 1)
    return made


def hear(line, clock, mic, start_s, stop_s, *, not_before_s=0):
    """Deliver a stretch of `mic` in blocks, each as it ends or at `not_before_s`. Returns the reduction in dB."""
    span, blocks = slice(round(start_s * RATE), round(stop_s * RATE)), []
    for start in range(span.start, span.stop, BLOCK):
        clock.now_s = max((start + BLOCK) / RATE, not_before_s)
        blocks.append(line.clean(pcm(mic[start : start + BLOCK]), RATE, mic[0].size))
    clean = np.frombuffer(b"".join(blocks), np.int16).reshape(mic[span].shape) / 32768
    return reduction_db(mic[span], clean)


@pytest.mark.parametrize("lost_s", [0.5, 3])
def test_the_far_end_keeps_up_with_the_player_while_the_microphone_is_away(line, clock, call, lost_s):
    hear(line, clock, call.mic, 0, 3)
    hear(line, clock, call.mic, 3 + lost_s, 5 + lost_s)
    assert hear(line, clock, call.mic, 5 + lost_s, 9.5) > 25


def test_blocks_that_come_late_and_all_at_once_cost_nothing(line, clock, call):
    hear(line, clock, call.mic, 0, 4)
    assert hear(line, clock, call.mic, 4, 7, not_before_s=6) > 25


def test_a_pause_holds_the_far_end_although_no_microphone_is_there(line, clock, call):
    line.set_paused(True)
    clock.now_s = 2
    line.set_paused(False)
    mic = np.pad(call.mic, (2 * RATE, 0))
    hear(line, clock, mic, 3, 5)
    assert hear(line, clock, mic, 5, 7) > 25


def test_each_channel_of_a_microphone_is_cleaned(line, clock, call):
    mic = np.column_stack([call.mic, -np.roll(call.mic, 7)])
    hear(line, clock, mic, 0, 3)
    assert hear(line, clock, mic, 3, 5) > 25


def test_the_far_end_may_change_its_rate_and_channels_while_some_is_queued(line, clock, call, warned):
    line.flush()
    line.play(pcm(call.far[: 5 * RATE]), RATE, 1)
    hear(line, clock, call.mic, 0, 1)
    line.play(pcm(soxr.resample(call.far[5 * RATE :], RATE, 44100).repeat(2)), 44100, 2)
    hear(line, clock, call.mic, 1, 3.5)
    assert hear(line, clock, call.mic, 3.5, 8) > 25
    assert not warned


def test_the_microphone_may_change_its_rate(line, clock, call):
    line.clean(bytes(1920), 48000, 1)
    hear(line, clock, call.mic, 0.02, 3)
    assert hear(line, clock, call.mic, 3, 5) > 25


def test_a_long_absence_of_the_microphone_overflows_nothing(line, clock, call, warned):
    hear(line, clock, call.mic, 0, 0.1)
    for clock.now_s in range(20, 1000, 10):
        line.play(bytes(2 * 10 * RATE), RATE, 1)
    assert not warned


def test_audio_that_cannot_be_queued_is_reported_once_and_does_not_raise(line, clock, call, warned):
    hear(line, clock, call.mic, 0, 0.1)
    for _ in range(3):
        line.play(bytes(2 * 200 * RATE), RATE, 1)
    assert ["300 s" in message for message in warned] == [True]


def test_pauses_that_are_shorter_than_a_block_do_not_make_the_far_end_late(line, clock, call):
    """Ten times the queue stands still for a whole block, and the player for no time at all."""
    for block in range(10):
        hear(line, clock, call.mic, 0.04 * block, 0.04 * block + 0.02)
        clock.now_s += 0.02
        line.set_paused(True)
        hear(line, clock, call.mic, 0.04 * block + 0.02, 0.04 * block + 0.04)
        line.set_paused(False)
    hear(line, clock, call.mic, 0.4, 1.5)
    assert hear(line, clock, call.mic, 1.5, 3) > 25
