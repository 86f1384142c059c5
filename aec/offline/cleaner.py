"""Streaming two recordings through the canceller, segment by segment."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aec.canceller import EchoCanceller, Stats
from aec.config import MAX_FAR_CHANNELS, MAX_MIC_CHANNELS, Config
from aec.media.reader import ResamplingReader
from aec.media.recording import Recording
from aec.offline.alignment.scan import WINDOW_S
from aec.offline.alignment.segments import Segment

BLOCK_S = 0.25
FADE_S = 0.1
JUMP_MS = 6  # a change of delay that drift cannot explain, within a block or a warm-up pass


class Block(NamedTuple):
    """The same moment in the three signals, each `(n, channels)`."""

    far: np.ndarray  # whose echo arrives now
    mic: np.ndarray
    out: np.ndarray
    stats: Stats  # of the loudest channel's canceller, with the delays between the files as they are


class Cleaner:
    """As many cancellers as the microphone's channels need, all hearing the same far end."""

    def __init__(self, far: Recording | None, mic: Recording, config: Config) -> None:
        far = far or replace(mic.pick([0]), frames=0)  # a reader of it is all silence
        history_s = WINDOW_S + 2 * config.max_delay_ms / 1000 + 1
        self._far = ResamplingReader(far, mic.rate, far.compact_mix(MAX_FAR_CHANNELS), history_s)
        self._mic = ResamplingReader(mic, mic.rate, history_s=history_s)
        self._cancellers = [
            EchoCanceller(mic.rate, config, far_channels=self._far.channels, mic_channels=len(group))
            for group in _grouped(np.arange(mic.channels))
        ]
        self._loudest = self._cancellers[mic.covariance.diagonal().argmax() // MAX_MIC_CHANNELS]
        self._block = self._samples(BLOCK_S)
        self._shift = self._delay = 0

    def blocks(self, segments: list[Segment]) -> Iterator[Block]:
        """All of the microphone, in order."""
        starts = [self._samples(segment.start_s) for segment in segments]
        latency, rate = self._loudest.latency_samples, self._mic.rate
        for segment, start, end in zip(segments, starts, [*starts[1:], self._mic.frames], strict=True):
            if segment is not segments[0]:
                self._reset()
            self._prepare(segment, start)
            for position in range(start, end, self._block):
                count = min(self._block, end - position)
                out = self._process(position + latency, count)
                stats = self._loudest.stats
                lag = self._shift + (self._samples(stats.delay_ms / 1000) if stats.echo_found else self._delay)
                shift_ms = 1000 * self._shift / rate
                arrivals = tuple(replace(each, delay_ms=each.delay_ms + shift_ms) for each in stats.arrivals)
                yield Block(
                    self._far.read(position - lag, count),
                    self._mic.read(position, count),
                    out,
                    replace(stats, delay_ms=1000 * lag / rate, arrivals=arrivals),
                )

    def echo_path(self) -> tuple[float, np.ndarray]:
        """The impulse response as it now stands, after the delay in seconds of its first sample."""
        return self._shift / self._mic.rate, self._loudest.echo_path()

    def _prepare(self, segment: Segment, start: int) -> None:
        """Bring fresh cancellers up to `start`, knowing the room."""
        self._shift, self._delay = self._samples(segment.shift_s), self._samples(segment.delay_s)
        first = start - self._samples(segment.pre_roll_s + FADE_S)
        if segment.warm_up_s is not None:
            begin = self._samples(segment.warm_up_s)
            end = min(begin + self._samples(WINDOW_S), self._mic.frames)
            delays_ms = self._learn(begin, end, fade_out=True)
            if self._loudest.stats.echo_lost or (delays_ms and np.ptp(delays_ms) > JUMP_MS):
                self._reset()  # what was learned last does not hold at the start
            # Going back in time also undoes the drift, so move the far end to where the filter expects it.
            self._shift -= round((end - first + self._delay) * self._loudest.stats.drift_ppm * 1e-6)
        self._learn(first, start + self._loudest.latency_samples, fade_out=False)

    def _reset(self) -> None:
        for canceller in self._cancellers:
            canceller.reset()

    def _learn(self, begin: int, end: int, *, fade_out: bool) -> list[float]:
        """Process an excerpt, and keep only the delays found. The far end fades early, as its echo's cause."""
        delays_ms = []

        def gain(times: np.ndarray) -> np.ndarray:
            inside = np.minimum(times - begin, end - times) if fade_out else times - begin
            return np.clip(inside / self._samples(FADE_S), 0, 1).astype(np.float32)[:, None]

        for position in range(begin - self._delay, end, self._block):
            times = np.arange(position, min(position + self._block, end))
            self._process(position, len(times), gain(times), gain(times + self._delay))
            if (stats := self._loudest.stats).converged:
                delays_ms.append(stats.delay_ms)
        return delays_ms

    def _process(
        self, position: int, count: int, mic_gain: np.ndarray | int = 1, far_gain: np.ndarray | int = 1
    ) -> np.ndarray:
        mic = self._mic.read(position, count) * mic_gain
        far = self._far.read(position - self._shift, count) * far_gain
        pairs = zip(self._cancellers, _grouped(mic), strict=True)
        return np.hstack([canceller.process(mic=group, far=far) for canceller, group in pairs])

    def _samples(self, seconds: float) -> int:
        return round(seconds * self._mic.rate)


def _grouped(channels: np.ndarray) -> list[np.ndarray]:
    """Cut along the last axis, into what one canceller can take."""
    return np.split(channels, range(MAX_MIC_CHANNELS, channels.shape[-1], MAX_MIC_CHANNELS), axis=-1)
