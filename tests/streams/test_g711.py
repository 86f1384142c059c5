"""A telephone's bytes go in and come out as they are on the line."""

import numpy as np
import pytest
from helpers import reduction_db

import aec
from aec import example
from aec.streams import g711

RATE = 8000
CALL = example.call(8, RATE, delay_ms=200, near_from_s=6)
every_law = pytest.mark.parametrize("encoding", ["mulaw", "alaw"])


def levels(encoding):
    """The 16-bit value of each code, by G.711: a sign, three bits of segment and four of step."""
    bits = np.arange(256) ^ (0xFF if encoding == "mulaw" else 0xD5)
    sign, segment, step = 1 - 2 * (bits >> 7), bits >> 4 & 7, bits & 15
    if encoding == "mulaw":
        return sign * 4 * ((2 * step + 33 << segment) - 33)
    return sign * 8 * np.where(segment, (2 * step + 33 << segment) // 2, 2 * step + 1)


def coded(samples, encoding):
    return g711.codec(encoding).encode(np.round(32767 * np.clip(samples, -1, 1)).astype("<i2").tobytes())


def decoded(data, encoding):
    return levels(encoding)[np.frombuffer(data, np.uint8)] / 32768


def packets(samples, encoding):
    return [coded(packet, encoding) for packet in samples.reshape(-1, 160)]


@every_law
def test_the_codes_are_the_standards(encoding):
    pcm = g711.codec(encoding).decode("mic", bytes(range(256)), 1)
    np.testing.assert_array_equal(np.frombuffer(pcm, "<i2"), levels(encoding))
    every = np.arange(-32768, 32768)
    back = 32768 * decoded(g711.codec(encoding).encode(every.astype("<i2").tobytes()), encoding)
    assert (np.abs(back - every) <= np.abs(every) / 32 + 10).all()


@every_law
@pytest.mark.parametrize("queue", [True, False])
@pytest.mark.parametrize("gain", [1, 4])
def test_the_echo_goes_from_a_telephones_packets_and_the_caller_stays(encoding, queue, gain, caplog):
    canceller, far = aec.EchoCanceller(RATE, encoding=encoding), packets(gain * CALL.far, encoding)
    if queue:
        canceller.push_far(bytearray().join(far))
    pairs = zip(packets(gain * CALL.mic, encoding), far, strict=True)
    out = [canceller.process(mic=mic, far=None if queue else memoryview(played)) for mic, played in pairs]
    assert {(type(packet), len(packet)) for packet in out} == {(bytes, 160)}
    clean = decoded(b"".join(out), encoding) / gain
    assert reduction_db(CALL.mic, clean, 3, 6, RATE) > 30
    assert abs(reduction_db(CALL.near, clean, 6, rate=RATE)) < 2 and not caplog.records


def test_arrays_are_as_they_are_without_an_encoding():
    far, mic = coded(CALL.far[:RATE], "mulaw"), np.int16(32767 * CALL.mic[:RATE])
    expected = aec.EchoCanceller(RATE).process(far=decoded(far, "mulaw"), mic=mic)
    np.testing.assert_array_equal(aec.EchoCanceller(RATE, encoding="mulaw").process(far=far, mic=mic), expected)


def test_any_number_of_whole_frames_will_do():
    assert len(aec.EchoCanceller(RATE, encoding="alaw").process(mic=bytes(161))) == 161
    stereo = aec.EchoCanceller(RATE, encoding="alaw", mic_channels=2)
    assert len(stereo.process(mic=bytes(6))) == 6
    with pytest.raises(ValueError, match="mic has 161 bytes"):
        stereo.process(mic=bytes(161))


def test_an_unknown_encoding_is_refused():
    with pytest.raises(ValueError, match="Did you mean 'mulaw'"):
        aec.EchoCanceller(RATE, encoding="ulaw")


@pytest.mark.parametrize(("true", "stated"), [("mulaw", "pcm16"), ("alaw", "pcm16"), ("pcm16", "mulaw")])
def test_the_wrong_encoding_is_named_in_a_telephones_small_packets(true, stated, caplog):
    canceller, sound = aec.EchoCanceller(RATE, encoding=stated), np.pad(CALL.mic, (RATE, 0))
    data = np.int16(32767 * sound).tobytes() if true == "pcm16" else coded(sound, true)
    for start in range(0, len(data), 160):
        canceller.process(mic=data[start : start + 160])
    assert "bytes of mic" in caplog.text and "encoding" in caplog.text
