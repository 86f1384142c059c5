"""Measures the time from the speaker's callback, through the air, to the microphone's."""

from dataclasses import dataclass

import numpy as np

from aec.config import Config
from aec.live.backends.devices import mic_and_speaker
from aec.live.routes.playback import FilePlayback
from aec.live.routes.player import Player
from aec.live.transport.stream_group import Blocks
from aec.live.transport.synchroniser import LEAD_S
from aec.support.checks import check_range

NOISE_RMS = 0.03
MAX_SECONDS = 300
SEGMENT_S = 0.5  # each gives a measurement, so that a dropout spoils only one
MAX_DELAY_S = 1.0
MIN_PROMINENCE = 10  # of a peak over the correlation's RMS; chance gives under 6


@dataclass(frozen=True)
class RoundTrip:
    """`round_trip_ms` is None if the microphone did not hear the speaker. `load` is a share of one core."""

    round_trip_ms: float | None
    dropouts: int
    load: float
    sample_rate: int
    mic: str
    speaker: str


def measure_round_trip(
    config: Config | None = None, *, mic: str | None = None, speaker: str | None = None, seconds: float = 5.0
) -> RoundTrip:
    """Play quiet noise with the canceller running. Devices are an index or part of a name."""
    check_range("seconds", seconds, 1, MAX_SECONDS)
    source, sink = mic_and_speaker(mic, speaker, array=bool(config and config.beamform))
    noise = np.random.default_rng(0).standard_normal((round(seconds * sink.sample_rate), 1), np.float32)
    player = Player([NOISE_RMS * noise], sink.sample_rate, 1)
    seen: list[Blocks] = []
    session = FilePlayback(config, source, sink, player)
    session.observers.append(seen.append)
    status = session.run()
    far, heard, _ = (np.concatenate(signal)[:, 0] for signal in zip(*seen, strict=True))
    delays = delays_s(far, heard, source.sample_rate)
    round_trip_ms = 1000 * (float(np.median(delays)) - LEAD_S) if delays else None
    return RoundTrip(round_trip_ms, status.dropouts, status.load, source.sample_rate, str(source), str(sink))


def delays_s(sent: np.ndarray, heard: np.ndarray, rate: int) -> list[float]:
    """By how much `heard` follows `sent`, for each segment of broadband sound that can be found in it."""
    length, lags = round(SEGMENT_S * rate), round(MAX_DELAY_S * rate)
    size, delays = 1 << (length + lags).bit_length(), []
    for start in range(0, min(len(sent), len(heard)) - length + 1, length):
        cross = np.fft.rfft(heard[start : start + length + lags], size)
        cross *= np.fft.rfft(sent[start : start + length], size).conj()
        correlation = np.abs(np.fft.irfft(cross, size)[:lags])
        overlapping = correlation[: len(heard) - start]
        if correlation.max() > MIN_PROMINENCE * np.sqrt(np.mean(overlapping**2)):
            delays.append(int(correlation.argmax()) / rate)
    return delays
