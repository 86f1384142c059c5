"""The block loop and its frame, the adaptation control, and the shortcuts that are taken in silence."""

import itertools

import numpy as np
import pytest
from helpers import RATE, reduction_db
from rooms import CHANGE_S, FAR, NEAR, NOISE, TIME, changing, clean, heard
from scipy.signal import butter, lfilter, sosfilt

import aec
from aec.canceller import chains
from aec.core.linear.control import CONVERGED, LEARNING, LOST
from aec.kernels.simd import unpack

LINEAR = aec.Config(suppress=False)
SIGNALS = "mic", "error", "echo", "residual_power", "far_power", "aligned_far_power"


def stages(mic, far=FAR, config=LINEAR):
    """Yields the linear stage after each tenth of a second."""
    state, process = chains.build(RATE, config, 1)
    for blocks in zip(*(np.float32(each).reshape(-1, RATE // 10) for each in (mic, far)), strict=True):
        assert process(state, *blocks, np.empty_like(blocks[0]))
        yield state.stages[0]


def test_no_post_filter_changes_the_frame():
    mic, everything = heard() + NEAR + NOISE, aec.Config(denoise=True, gain_control=True)
    for alone, followed in zip(stages(mic), stages(mic, config=everything), strict=True):
        assert all(getattr(alone.frame, name).tobytes() == getattr(followed.frame, name).tobytes() for name in SIGNALS)


def test_the_frames_echo_is_what_was_taken_from_the_microphone():
    *_, stage = stages((heard() + NOISE)[: 3 * RATE], FAR[: 3 * RATE])
    mic, error, echo = (unpack(getattr(stage.frame, name)) for name in SIGNALS[:3])
    np.testing.assert_allclose(error + echo, mic, atol=1e-8)
    assert np.linalg.norm(error) < 0.1 * np.linalg.norm(mic)


@pytest.mark.parametrize(
    ("echo", "states"),
    [
        (0 * FAR, [LEARNING]),
        (heard(), [LEARNING, CONVERGED]),
        (changing(heard(), 0), [LEARNING, CONVERGED, LOST]),
        (changing(heard(), np.roll(-heard(seed=1), 7) - heard(seed=2)), [LEARNING, CONVERGED, LOST, CONVERGED]),
    ],
    ids=["a headset", "a steady room", "the echo ends", "the room changes"],
)
def test_the_control_passes_through_its_states(echo, states):
    seen = [LEARNING, *(stage.control.state for stage in stages(echo + NEAR + NOISE))]
    assert [state for state, _ in itertools.groupby(seen)] == states


@pytest.mark.parametrize("rate", [16000, 11025])
@pytest.mark.parametrize("high_pass", [False, True])
def test_with_a_silent_far_end_the_output_is_the_high_passed_input(rate, high_pass):
    mic, pole = np.random.default_rng(0).normal(0.1, 0.1, rate).astype(np.float32), np.exp(-2 * np.pi * 40 / rate)
    canceller = aec.EchoCanceller(rate, aec.Config(suppress=False, high_pass=high_pass))
    out = np.concatenate([canceller.process(mic=block, far=0 * block) for block in np.array_split(mic, 307)])
    expected = lfilter(np.array([1, -1]) * (1 + pole) / 2, [1, -pole], mic) if high_pass else mic
    np.testing.assert_allclose(out[canceller.latency_samples :], expected[: -canceller.latency_samples], atol=1e-5)


@pytest.mark.parametrize("delay_ms", [0, 600])
def test_the_echo_is_cancelled_up_to_a_long_silence_and_at_once_after_it(delay_ms):
    far = FAR * ((TIME < CHANGE_S) | (TIME > 9))
    mic, late_s = heard(far, delay_ms) + NOISE, delay_ms / 1000
    out = clean(mic, far, suppress=False)
    assert reduction_db(mic, out, CHANGE_S - 0.3 + late_s, CHANGE_S + 0.3 + late_s) > 20
    assert reduction_db(mic, out, 9 + late_s, 9.5 + late_s) > 20


def test_a_band_that_was_silent_is_learned_when_it_sounds():
    white = np.random.default_rng(1).normal(0, 0.05, len(FAR))
    far = changing(sosfilt(butter(16, 2000, fs=RATE, output="sos"), white), white).astype(np.float32)
    assert reduction_db(heard(far), clean(heard(far) + NOISE, far, suppress=False), CHANGE_S + 3) > 25


def test_a_headset_is_searched_less_but_its_unplugging_is_found_as_soon():
    def first_found(mic):
        return [stage.frame.echo_found for stage in stages(mic)].index(True)

    searches = [stage.alignment.estimator.searches for stage in stages(NOISE)]
    assert searches[-1] - searches[-11] < 0.5 * searches[9]
    restless = NOISE * np.where(TIME % 1 < 0.05, 0.1, 3)  # never near its floor for long
    assert first_found(changing(0, heard()) + NOISE) <= first_found(changing(0, heard()) + restless) + 1


def test_the_path_survives_microphone_packets_that_go_missing():
    packets, lost = (heard(delay_ms=300) + NOISE).reshape(-1, RATE // 50), [200, 290, 291, 380, 470]
    mic = np.delete(packets, lost, axis=0).ravel()
    out = clean(mic, FAR[: len(mic)], suppress=False)
    assert all(reduction_db(mic, out, packet / 50 + 0.4, packet / 50 + 1.4) > 22 for packet in lost)


def test_a_bin_that_the_filter_would_make_louder_is_left_alone():
    mic = changing(heard(), 0) + NOISE
    assert reduction_db(mic, clean(mic, suppress=False), CHANGE_S + 0.1, CHANGE_S + 0.6) > -1
