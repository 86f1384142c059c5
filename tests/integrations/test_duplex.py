import threading

import numpy as np
import pytest
import soundfile
import soxr
from acoustics import Clock, pcm
from helpers import RATE, reduction_db

from aec import Config, example
from aec.integrations import duplex, timing
from aec.streams import recorder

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


@pytest.mark.parametrize("away_s", [0.3, 3.5])
def test_no_echo_passes_when_a_microphone_comes_back_in_mid_reply(line, clock, call, away_s):
    hear(line, clock, call.mic, 0, 3)
    clock.into_tick_s = 0.007  # the network's jitter
    assert hear(line, clock, call.mic, 3 + away_s, 3.5 + away_s) > 35


@pytest.mark.parametrize("away_s", [2, 20])
def test_nor_if_the_reply_began_while_it_was_away(line, clock, call, away_s):
    hear(line, clock, call.mic, 0, 3)
    line.flush()
    clock.now_s = 2 + away_s
    line.play(pcm(call.far[3 * RATE :]), RATE, 1)
    mic = np.pad(call.mic, ((away_s - 1) * RATE, 0))
    assert hear(line, clock, mic, 3 + away_s, 4 + away_s) > 20


@pytest.mark.parametrize(("echo", "playing", "most_s"), [(1, True, 0.12), (0, True, 0), (1, False, 0)])
@pytest.mark.parametrize("lost", [True, False])
def test_a_gap_costs_the_talker_little_and_nothing_unless_echo_may_pass(line, clock, call, echo, playing, most_s, lost):
    hear(line, clock, call.mic - (1 - echo) * call.echo, 0, 3)
    if not playing:
        line.flush()
    hum, silent_s = pcm(0.1 * np.sin(np.arange(BLOCK) * np.pi / 16)), 0
    for block in range(200):
        clock.now_s = 5 + block / 50 if lost else max(5, 3 + block / 50)
        silent_s += (not any(line.clean(hum, RATE, 1))) / 50
    assert silent_s <= most_s + 1e-9


@pytest.mark.parametrize("sizes", [[641, 639], [1, 1279], [640, 0, 640]])
def test_blocks_may_be_cut_within_a_sample(clock, call, sizes):
    audio, (cut, whole) = pcm(call.near[-RATE:]), (duplex.Duplex(None, pytest.fail) for _ in range(2))
    blocks = np.split(np.frombuffer(audio, np.uint8), np.cumsum(sizes * 24))
    assert b"".join(cut.clean(block.tobytes(), RATE, 1) for block in blocks) == whole.clean(audio, RATE, 1)


@pytest.mark.parametrize(("rate", "channels"), [(4000, 1), (RATE, 0), (RATE, 40)])
def test_a_format_that_cannot_be_cleaned_passes_and_costs_nothing(line, clock, call, warned, rate, channels):
    hear(line, clock, call.mic, 0, 3)
    assert line.clean(b"odd frame", rate, channels) == b"odd frame" and line.stats.problems == ("bad_format",)
    assert hear(line, clock, call.mic, 3, 3.5) > 35
    assert not line.stats.problems and len(warned) == 1


def test_a_change_of_settings_holds_for_every_participant_now_and_later(clock):
    line, hiss = duplex.Duplex(None, pytest.fail), np.random.default_rng(0).normal(0, 3e-3, 3 * RATE)
    line.clean(bytes(640), RATE, 1, "early")
    line.configure(Config(denoise=True))
    for name in "early", "late":
        assert reduction_db(hiss, np.frombuffer(line.clean(pcm(hiss), RATE, 1, name), np.int16) / 32768, 2) > 15


def test_someone_who_left_in_mid_word_is_no_longer_talking(clock):
    line = duplex.Duplex(None, pytest.fail)
    line.clean(pcm(example.speech("near", 1)), RATE, 1, "left")
    assert line.stats.talking
    clock.now_s = 1
    line.clean(bytes(640), RATE, 1, "stayed")
    assert not line.stats.talking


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


def test_the_stats_hear_a_talker_in_any_channel(line, clock, call):
    mic, highest = np.column_stack([call.mic[:RATE] / 1000, example.speech("near", 1)]), 0
    line.flush()
    for tenth in range(10):
        hear(line, clock, mic, tenth / 10, (tenth + 1) / 10)
        highest = max(highest, line.stats.talker_probability)
    assert highest > 0.5


def test_the_next_caller_gets_none_of_the_last_ones_sound(line):
    line.flush()
    line.clean(pcm(example.speech("near", 1)), RATE, 1)
    line.change_caller()
    faint = pcm(np.random.default_rng(0).normal(0, 1e-4, BLOCK))
    assert max(np.abs(np.frombuffer(line.clean(faint, RATE, 1), np.int16)).max() for _ in range(5)) < 30


def test_a_pause_that_the_player_ignores_ends_by_itself(line, clock, call):
    hear(line, clock, call.mic, 0, 3)
    line.set_paused(True)
    hear(line, clock, call.mic, 3, 5.5)
    assert line.stats.problems == ("stale_pause",)
    line.set_paused(False)
    assert hear(line, clock, call.mic, 5.5, 8) > 25
    assert not line.stats.problems


def test_a_problem_is_logged_once_for_all_participants_and_those_who_left_are_forgotten(line, clock, call, caplog):
    for block in call.mic[:RATE].astype(np.float32).reshape(-1, BLOCK):
        for name in "ab":
            line.clean(block.tobytes(), RATE, 1, name)
    assert line.stats.problems == ("wrong_sample_type",) and len(caplog.records) == 1
    clock.now_s = 2 * duplex.GONE_S
    line.clean(bytes(640), RATE, 1, "c")
    assert not line.stats.problems and list(line._lines) == ["c"]


def test_a_dump_has_both_ends_in_step_and_a_folder_for_each_format(tmp_path, clock, call):
    line = duplex.Duplex(None, pytest.fail, tmp_path)
    line.play(pcm(call.far), RATE, 1)
    hear(line, clock, call.mic, 0, 1.1)
    line.clean(bytes(3840), 48000, 2)
    line.restart()
    line.wait_for_dumps()
    (far, _), (mic, rate) = (soundfile.read(tmp_path / f"{name}.wav") for name in ("far", "mic"))
    assert rate == RATE and len(far) == len(mic) == round(1.1 * RATE)
    np.testing.assert_allclose(mic, call.mic[: len(mic)], atol=1e-4)
    np.testing.assert_allclose(far, call.far[BLOCK:][: len(far)], atol=1e-4)  # the first block took that long
    assert soundfile.read(tmp_path / "2/mic.wav")[0].shape == (960, 2)


def test_a_dump_in_a_used_folder_takes_the_next_number(tmp_path, clock, caplog):
    (tmp_path / "mic.wav").write_text("mine")
    line = duplex.Duplex(None, pytest.fail, tmp_path)
    line.clean(bytes(640), RATE, 1)
    line.restart()
    line.wait_for_dumps()
    assert (tmp_path / "mic.wav").read_text() == "mine"
    assert soundfile.info(tmp_path / "2/mic.wav").frames == 320 and str(tmp_path / "2") in caplog.text


def test_a_dump_that_cannot_be_written_is_a_problem(tmp_path, clock, warned):
    (tmp_path / "file").touch()
    line = duplex.Duplex(None, warned.append, tmp_path / "file/dump")
    for _ in range(3000):
        line.clean(bytes(640), RATE, 1)
        if warned or threading.Event().wait(0.01):
            break
    assert line.stats.problems == ("dump_failed",) and "cannot be written" in warned[0]


def test_the_audios_thread_never_touches_the_disk(tmp_path, clock, call, monkeypatch):
    line, threads, create = duplex.Duplex(None, pytest.fail, tmp_path), set(), recorder._new_file
    monkeypatch.setattr(recorder, "_new_file", lambda path: threads.add(threading.get_ident()) or create(path))
    hear(line, clock, call.mic, 0, 0.5)
    line.restart()
    line.wait_for_dumps()
    assert threads and threading.get_ident() not in threads
