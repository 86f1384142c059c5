"""The two queues of `aec.Speakerphone`, without devices."""

import numpy as np
import pytest

from aec.live.api import capture_queue, play_queue
from aec.live.api.capture_queue import CaptureQueue
from aec.live.api.play_queue import PlayQueue

RATE, BLOCK = 48000, 960


def tone(seconds, rate):
    return 0.5 * np.sin(2 * np.pi * 440 * np.arange(round(seconds * rate)) / rate)


def played(queue, seconds):
    blocks = np.full((round(seconds * RATE / BLOCK), BLOCK, 1), np.nan, np.float32)
    for block in blocks:
        queue.read_into(block)
    return blocks.ravel()


def distortion(samples, rate):
    """What is left of the tone once any phase of it is taken away."""
    phase = 2 * np.pi * 440 * np.arange(len(samples)) / rate
    basis = np.c_[np.sin(phase), np.cos(phase)]
    return np.abs(samples - basis @ np.linalg.lstsq(basis, samples, rcond=None)[0]).max()


@pytest.mark.parametrize("rate", [8000, 22050, 48000, 96000])
@pytest.mark.parametrize(
    "form", [np.float32, lambda x: np.c_[x, x], lambda x: np.int16(32767 * x), lambda x: np.int16(32767 * x).tobytes()]
)
def test_pieces_in_any_form_and_at_any_rate_join_without_a_seam(rate, form):
    queue = PlayQueue(RATE)
    for piece in np.array_split(tone(2.5, rate), [1, 8, 300, 301]):
        queue.push(form(piece), rate)
    assert queue.queued_s == pytest.approx(2.5, abs=0.001)
    out = played(queue, 2.48)[BLOCK:]
    assert out.max() == pytest.approx(0.5, abs=0.002) and distortion(out, RATE) < 0.001


def test_an_interruption_fades_out_and_counts_this_reply_alone():
    queue = PlayQueue(RATE)
    queue.push(tone(1, 16000), 16000)
    played(queue, 1.04)
    assert queue.playing, "the device's buffers still hold the end"
    played(queue, 0.1)
    assert not queue.playing and queue.interrupt() == 0

    queue.push(tone(0.3, 16000), 16000)
    played(queue, 0.34)
    queue.push(np.full(RATE, 0.5), RATE)
    played(queue, 0.2)
    assert queue.interrupt() == pytest.approx(0.5, abs=0.001)
    assert not queue.playing and queue.queued_s == 0 == queue.interrupt()
    rest = played(queue, 0.1)
    assert np.abs(np.diff(rest, prepend=0.5)).max() < 0.01 and not rest[BLOCK:].any()


def test_a_reply_too_short_to_sound_still_ends():
    queue = PlayQueue(RATE)
    queue.push(np.zeros(1), 192000)
    played(queue, 0.2)
    assert not queue.playing


@pytest.mark.parametrize(
    ("samples", "words"),
    [
        (32767 * tone(1, 8000), "from -1 to 1"),
        (np.array([0, np.nan]), "nan"),
        (tone(1, 8000)[None], "shape"),
        (b"RIFF" + bytes(40), "audio file"),
        (bytes(3), "3 bytes"),
        (np.zeros(8000 * play_queue.MAX_QUEUED_S, np.int16), "At most 600 s"),
    ],
    ids=["scale", "nan", "channels first", "a file", "half a sample", "too much"],
)
def test_a_mistake_is_refused_and_the_queue_is_kept(samples, words):
    queue = PlayQueue(RATE)
    queue.push(tone(1, 8000), 8000)
    with pytest.raises(ValueError, match=words):
        queue.push(samples, 8000)
    assert queue.queued_s == 1


def test_the_microphone_comes_in_even_blocks_and_only_the_latest_are_kept():
    queue = CaptureQueue(44100, 16000)
    for block in np.array_split(np.float32(np.r_[np.zeros(44100), tone(capture_queue.MAX_UNREAD_S + 1, 44100)]), 997):
        arrival = queue.arrival
        queue.write(block[:, None])
        assert arrival.done() and not queue.arrival.done()
    kept = np.array(queue.blocks)
    assert kept.shape == (50 * capture_queue.MAX_UNREAD_S, 320, 1) and distortion(kept.ravel(), 16000) < 0.001
