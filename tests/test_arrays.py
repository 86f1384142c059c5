"""`beamform`: one channel from several microphones, never worse than one of them alone."""

import functools

import arrays
import numpy as np
import pytest
import soundfile
import soxr
from core.listening import FAN, FAR, NEAR, TALKER_S, WHITE, clean, likeness
from helpers import RATE, feed, reduction_db

import aec

TIME = np.arange(len(FAR)) / RATE
HISS = 0.001 * np.column_stack([np.roll(WHITE, 999 * n) for n in range(4)])
BEAMFORM = aec.Config(beamform=True)


@functools.cache
def scene(moving=False):
    """The microphones, and the talker at the first, 15 dB under the echo."""
    moved = moving & (TIME > TALKER_S + 2)
    near = 0.18 * (arrays.heard(NEAR * ~moved, arrays.SEATS[0], 1) + arrays.heard(NEAR * moved, arrays.SEATS[1], 2))
    echo = arrays.heard(0.1 * np.tanh(FAR / 0.1), arrays.LOUDSPEAKER, 0)
    return (echo + near + HISS).astype(np.float32), near[:, 0]


@pytest.mark.parametrize(("mics", "moving"), [(2, False), (4, False), (4, True)])
def test_the_talker_is_clearer_and_as_loud_and_the_echo_alone_goes_as_well(mics, moving):
    mic, near = scene(moving)
    single, out = clean(mic[:, 0]), clean(mic[:, :mics], beamform=True)
    assert out.shape == FAR.shape and abs(reduction_db(near, out, TALKER_S)) < 1.5
    assert likeness(near, out, TALKER_S + 2) > likeness(near, single, TALKER_S + 2) + 0.01
    assert reduction_db(single, out, 0, 1) > -1 and reduction_db(single, out, 1, TALKER_S) > -2


SPOILED = {
    "silent": lambda mic: 0 * mic,
    "hissing": lambda mic: 3 * HISS[:, 0],
    "not finite": lambda mic: np.nan * mic,
    "dying": lambda mic: mic * (TIME < TALKER_S - 1),
    "clipping": lambda mic: np.clip(mic, -0.02, 0.02),
    "noisy": lambda mic: mic + FAN,
}


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize("fault", SPOILED)
def test_a_spoiled_microphone_does_no_harm(fault, first):
    mic, near = scene()
    good, bad = mic[:, 0], SPOILED[fault](mic[:, 1])
    out = clean(np.column_stack([bad, good] if first else [good, bad]), beamform=True)
    assert likeness(near, out, TALKER_S + 1) > likeness(near, clean(good), TALKER_S + 1) - 0.01
    assert abs(reduction_db(near, out, TALKER_S + 1)) < 2


def test_polarity_and_gain_do_not_matter():
    mic, _ = scene()
    plain, changed = (clean(mic * np.float32(gains), beamform=True) for gains in ([1, 1, 1, 1], [1, -1, 0.5, 2]))
    assert reduction_db(plain, changed - plain, TALKER_S) > 15


def test_one_microphone_given_once_or_twice_comes_out_as_without():
    mic = scene()[0][:, 0]
    single = clean(mic)
    np.testing.assert_array_equal(clean(mic, beamform=True), single)
    assert reduction_db(single, clean(np.column_stack([mic, mic]), beamform=True) - single, TALKER_S) > 30


def test_with_a_headset_the_talker_is_left_alone():
    mic = arrays.heard(NEAR, arrays.SEATS[0], 1) + 0.3 * arrays.heard(FAN, arrays.SEATS[1], 2) + HISS
    single = clean(mic[:, 0])
    assert reduction_db(single, clean(mic, beamform=True) - single, TALKER_S) > 35


@pytest.mark.parametrize("settings", [{}, {"algorithm": "de-iml-apa", "suppress": False}, {"denoise": True}])
def test_a_stream_gives_one_channel_whatever_the_blocks_and_no_later(settings):
    config, span = aec.Config(beamform=True, **settings), slice((TALKER_S - 2) * RATE, (TALKER_S + 1) * RATE)
    far, mic = ((each[span] * 32767).astype("<i2") for each in (FAR, scene()[0]))
    whole, blocks, queued = (aec.EchoCanceller(RATE, config, mic_channels=4) for _ in range(3))
    expected = whole.process(far=far, mic=mic)
    assert expected.shape == far.shape and whole.latency_samples == aec.EchoCanceller(RATE).latency_samples
    assert whole.stats.talking and whole.output_channels == 1
    np.testing.assert_array_equal(feed(blocks, far=far, mic=mic, sizes=(160, 1, 0, 999)), expected)
    queued.push_far(far)
    assert b"".join(queued.process(mic=block.tobytes()) for block in np.split(mic, 150)) == expected.tobytes()


def test_sixteen_microphones_at_48_khz():
    mic, near = scene()
    wide = np.tile(mic, 4) + 5e-5 * np.random.default_rng(0).standard_normal((len(mic), 16), np.float32)
    far, wide = (soxr.resample(each[4 * RATE :], RATE, 48000) for each in (FAR, wide))
    out, single = (soxr.resample(clean(each, far, 48000, beamform=True), 48000, RATE) for each in (wide, wide[:, 0]))
    assert likeness(near[4 * RATE :], out, 4) > likeness(near[4 * RATE :], single, 4)


def test_files_give_one_channel_and_its_verdict(tmp_path):
    mic, near = scene()
    for name, sound in {"far": FAR, "mic": mic}.items():
        soundfile.write(tmp_path / f"{name}.wav", sound, RATE)
    result = aec.process_file(tmp_path / "far.wav", tmp_path / "mic.wav", tmp_path / "out.wav", config=BEAMFORM)
    out = soundfile.read(tmp_path / "out.wav")[0]
    assert out.shape == FAR.shape and result.verdict == "clean"
    assert likeness(near, out) > likeness(near, clean(mic[:, 0]))


@pytest.mark.parametrize("seed", range(6))
def test_the_watchdog_never_fires_whatever_the_levels_and_gaps(seed):
    rng, span = np.random.default_rng(seed), slice((TALKER_S - 1) * RATE, (TALKER_S + 2) * RATE)
    levels = 10 ** rng.uniform(-4, 1, (6, 4)) * (rng.random((6, 4)) > 0.2 * (seed % 2))
    mic = np.float32(scene()[0][span] * levels.repeat(RATE // 2, axis=0))
    canceller = aec.EchoCanceller(RATE, BEAMFORM, mic_channels=4)
    out = feed(canceller, far=FAR[span] * (seed > 1), mic=mic)
    assert canceller._stream.engine.watchdog_resets == 0 and np.abs(out).max() < 2 * np.abs(mic).max()
