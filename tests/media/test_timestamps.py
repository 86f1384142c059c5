"""Timestamps as recorders write them."""

import numpy as np
import pytest

from aec.media.decoding.events import DecodeWarning, Frame, Silence, TimestampOffset
from aec.media.decoding.timestamps import StampedFrame, place_by_timestamps

FRAME_S = 0.02
STAMPS = FRAME_S * np.arange(1000)


def besides_sound(stamps, origin_s=None):
    frame = Frame(np.zeros((160, 1), np.float32), 8000)
    events = list(place_by_timestamps((StampedFrame(frame, stamp) for stamp in stamps), origin_s, primed=False))
    assert sum(event is frame for event in events) == len(stamps)
    return [event for event in events if event is not frame]


@pytest.mark.parametrize("jitter_s", [0.001, 0.01, 0.05])
def test_jitter_inserts_nothing(jitter_s):
    events = besides_sound(STAMPS + np.random.default_rng(0).uniform(0, jitter_s, len(STAMPS)))
    assert [event for event in events if not isinstance(event, TimestampOffset)] == []


@pytest.mark.parametrize("drift", [1e-3, -1e-3])
def test_drift_is_only_noted(drift):
    events = besides_sound(STAMPS * (1 + drift))
    assert {type(event) for event in events} == {TimestampOffset}
    assert events[-1].seconds == pytest.approx(drift * STAMPS[-1], abs=0.01)


@pytest.mark.parametrize("lost", [1, 50])
def test_lost_packets_become_as_much_silence(lost):
    assert besides_sound(np.delete(STAMPS, range(300, 300 + lost))) == [DecodeWarning.GAP, Silence(lost * FRAME_S)]


@pytest.mark.parametrize("step_s", [-5, 1e6])
def test_a_clock_that_is_set_costs_no_sound_and_adds_none(step_s):
    assert besides_sound(STAMPS + step_s * (STAMPS > 10)) == [
        DecodeWarning.TIMESTAMPS,
        TimestampOffset(pytest.approx(step_s)),
    ]


def test_a_track_that_starts_late_keeps_its_place():
    assert besides_sound(STAMPS + 1.5, origin_s=1) == [Silence(0.5)]
