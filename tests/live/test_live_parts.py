"""The parts of live audio, on simulated clocks."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from aec import Stats
from aec.live.backends.devices import choose
from aec.live.backends.stream import Device
from aec.live.reporting import status
from aec.live.reporting.meter import LevelMeter
from aec.live.routes.preference import Preference
from aec.live.transport.drift import DriftResampler
from aec.live.transport.jitter_buffer import TARGET_FILL_S, JitterBuffer
from aec.live.transport.stream_group import Blocks
from aec.live.transport.synchroniser import LEAD_S, StreamSynchroniser
from aec.streams.fifo import Fifo

RATE, BLOCK = 8000, 160
UNHEARD, LEARNED = Stats(False, False, 0, 0, 0), Stats(True, True, 30, 40, 0)
DEVICES = [
    Device(name, direction, 1, RATE, index=index, is_default=index == 1)
    for index, (name, direction) in enumerate([("USB Headset", "input"), ("USB Camera", "input"), ("USB", "output")])
]


def test_a_device_is_chosen_by_index_by_part_of_its_name_or_by_default():
    assert [choose(DEVICES, "input", wanted).index for wanted in ("0", "headset", "CAM", None)] == [0, 0, 1, 1]


@pytest.mark.parametrize(("wanted", "words"), [("usb", "Several"), ("2", "No input"), ("phone", "No input")])
def test_an_unclear_name_lists_the_candidates(wanted, words):
    with pytest.raises(ValueError, match=f"{words}.*0: USB Headset.*1: USB Camera"):
        choose(DEVICES, "input", wanted)


def ticks(seconds, ppm, name):
    """When a device whose clock is `ppm` fast has each block ready, and when it arrives."""
    due = np.arange(1, seconds * RATE / BLOCK) * BLOCK / RATE / (1 + ppm * 1e-6)
    late = np.random.default_rng(len(name)).exponential(0.002, len(due))
    return [(arrival, name, ready) for arrival, ready in zip(np.maximum.accumulate(due + late), due, strict=True)]


@pytest.mark.parametrize(("ppm", "lost"), [(300, None), (-300, None), (0, "far"), (0, "mic")])
def test_the_synchroniser_keeps_the_far_end_just_ahead_through_drift_and_lost_audio(ppm, lost):
    """Each sample's value is the time at which it sounded, modulo 1."""
    synchroniser, leads = StreamSynchroniser(RATE, RATE, 1), []
    for arrival, name, ready in sorted(ticks(150, ppm, "far") + ticks(150, 0, "mic ")):
        if name.strip() == lost and 50 < ready < 50.3:
            continue
        block = ((ready - np.arange(BLOCK)[::-1, None] / RATE) % 1).astype(np.float32)
        (synchroniser.add_far if name == "far" else synchroniser.add_mic)(block, arrival)
        far, mic = synchroniser.take(arrival)
        if len(mic) > 50 and arrival > 1 and not 50 < arrival < 52:
            leads.append(np.median((far - mic + 0.5) % 1 - 0.5))
    assert min(leads) > -0.007 and max(leads) < 0.013
    assert np.median(leads[-500:]) == pytest.approx(np.median(leads[:500]), abs=0.009)


def test_streams_on_one_clock_are_paired_to_the_sample_whatever_their_blocks():
    ramp = np.arange(1, 20 * RATE, dtype=np.float32)[:, None]
    synchroniser, taken = StreamSynchroniser(RATE, RATE, 2), []
    blocks = np.split(ramp, np.sort(np.random.default_rng(0).choice(len(ramp) - 1, 300, replace=False)) + 1)
    synchroniser.add_far(np.c_[blocks[0], -blocks[0]], len(blocks[0]) / RATE)
    for mic, far in itertools.pairwise(blocks):  # the far end is a block ahead, so its history is read
        synchroniser.add_far(np.c_[far, -far], float(far[-1, 0]) / RATE)
        synchroniser.add_mic(mic, float(mic[-1, 0]) / RATE)
        taken.append(np.c_[synchroniser.take(0)])
    left, right, mic = np.concatenate(taken).T
    assert len(mic) > 19 * RATE and np.array_equal(mic, ramp[: len(mic), 0])
    assert np.array_equal(left, mic + round(LEAD_S * RATE)) and np.array_equal(right, -left)


@pytest.mark.parametrize("ppm", [-1000, 0, 1000])
def test_a_queue_between_two_clocks_does_not_creep_and_sheds_a_stall(ppm):
    fifo, depths = Fifo(), []
    buffer = JitterBuffer(fifo, RATE, RATE, 1)
    for arrival, name, _ in sorted(ticks(120, ppm, "in") + ticks(120, 0, "out")):
        if name == "in":
            buffer.write(np.ones((BLOCK, 1), np.float32))
        elif not 30 < arrival < 31:
            fifo.read_into(np.empty((BLOCK, 1), np.float32))
            depths += [fifo.queued() / RATE] if arrival > 34 else []
    assert max(depths) < 0.08 and fifo.underflows < 40


@pytest.mark.parametrize(("level", "is_cut"), [(0.001, True), (0.1, False)])
def test_a_small_excess_is_cut_out_of_quiet_audio_and_resampled_out_of_loud(level, is_cut):
    fifo, fills_s = Fifo(), []
    fifo.write(np.zeros((BLOCK, 1), np.float32))
    buffer = JitterBuffer(fifo, RATE, RATE, 1)
    for _ in range(20 * RATE // BLOCK):
        buffer.write(np.full((BLOCK, 1), level, np.float32))
        fifo.read_into(np.empty((BLOCK, 1), np.float32))
        fills_s.append(fifo.queued() / RATE)
    assert (np.diff(fills_s).min() < -0.01) == is_cut and not fifo.underflows
    assert fills_s[-1] == pytest.approx(TARGET_FILL_S, abs=0.003)


@pytest.mark.parametrize(
    ("level", "stats", "findings"),
    [
        (0, UNHEARD, [status.SILENT]),
        (1, LEARNED, [status.CLIPS]),
        (0.01, UNHEARD, [status.NO_ECHO]),
        (0.01, replace(UNHEARD, far_is_late=True), [status.NO_ECHO, status.FAR_IS_LATE]),
        (0.01, LEARNED, []),
    ],
)
def test_the_meter_says_what_is_wrong(level, stats, findings):
    levels, noise = LevelMeter(RATE), np.random.default_rng(0).standard_normal((RATE, 1))
    for _ in range(6):
        levels(Blocks(0.1 * noise, level * noise, level * noise / 10))
    assert status.diagnose(levels, stats) == findings
    assert levels.removed_db == pytest.approx(20 if level else 0)


def test_the_meter_leaves_out_an_offset_and_survives_bad_samples():
    levels, tone = LevelMeter(RATE), np.sqrt(2) * np.sin(np.arange(RATE, dtype=np.float32)[:, None])
    broken = tone / 10
    broken[:3, 0] = np.nan, np.inf, -np.inf
    levels(Blocks(np.c_[tone, -tone] / 10, 0.1 + tone / 1e4, broken))
    assert (levels.far_db, levels.mic_db, levels.clean_db) == pytest.approx((-20, -80, -19.9), abs=0.05)


def test_switching_the_resampler_in_and_out_neither_skips_nor_repeats():
    resample, ramp = DriftResampler(RATE, RATE, 1), np.arange(-4 * BLOCK, 4 * BLOCK, dtype=np.float32)[:, None]
    out = []
    for block, resample.trim in zip(np.split(ramp, 8), [0, 0.005, 0.005, 0, 0, -0.005, -0.005, 0], strict=True):
        out.append(resample(block))
    steps = np.diff(np.concatenate(out)[:, 0])
    assert out[-1][-1] == ramp[-1] and steps.min() > -0.1 and steps.max() < 2.1
    assert np.diff(out[2][:, 0]).mean() == pytest.approx(1.005, abs=0.001)


def test_the_echo_removed_leaves_out_gain_control():
    levels, noise = LevelMeter(RATE, gain_db=lambda: 20), np.random.default_rng(0).standard_normal((RATE, 1)) / 10
    levels(Blocks(noise, noise, 10 * noise / 100))
    assert levels.removed_db == pytest.approx(40)


def test_a_named_microphone_is_known_under_a_new_name_but_is_not_taken_for_its_twin():
    named, twin, renamed = (Device(name, "input", 1, RATE, description="Headset") for name in "abc")
    preference = Preference("input", named)
    picks = [preference.pick(there, any_will_do=True) for there in ([twin, named], [twin], [twin, renamed], [named])]
    assert picks == [named, None, renamed, named]
