"""One pass of the canceller over a recording, segment by segment."""

import bisect
import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aec.canceller import Stats
from aec.canceller.api import AlignedCanceller
from aec.config import MAX_FAR_CHANNELS, MAX_MIC_CHANNELS, Config, reach_ms
from aec.media.decoding.events import BLOCK_SAMPLES
from aec.media.reader import ResamplingReader
from aec.media.recording import Recording
from aec.offline.alignment.plan import Pass
from aec.offline.alignment.scan import WINDOW_S
from aec.offline.alignment.segments import Segment
from aec.offline.threads import prefetched

BLOCK_S = 0.25  # the resolution of all figures
LONG_S, LONG_STEP = 300, 4  # in a longer recording, the canceller is asked how it stands only every so many blocks
FADE_S = 0.1
JUMP_MS = 6  # a change of delay that drift cannot explain, within a block or a warm-up pass


class Reading(NamedTuple):
    """How the loudest channel's canceller stood at the end of a block."""

    stats: Stats
    delay_ms: float  # between the files as they are
    shift_ms: float  # which makes the delays in `stats` such


class Chunk(NamedTuple):
    """The same whole blocks of each signal, as `(n, channels)`. The recording's last block may be short."""

    far: np.ndarray  # whose echo arrives now
    mic: np.ndarray
    out: np.ndarray
    before_gain: np.ndarray  # `out`, as it was before gain control
    readings: list[Reading]


class Cleaner:
    """As many cancellers as the microphone needs, all hearing the same far end.

    Only the first `channels` of `mic` are cleaned. Any others are just read along.
    """

    def __init__(self, plan: Pass, mic: Recording, channels: int, config: Config) -> None:
        far = plan.far or replace(mic.pick([0]), frames=0)  # which reads as silence
        history_s = WINDOW_S + 2 * reach_ms(config) / 1000 + 1
        self._far = ResamplingReader(far, mic.rate, far.compact_mix(MAX_FAR_CHANNELS), history_s)
        self._mic = ResamplingReader(mic, mic.rate, None, history_s)
        self._groups = [
            slice(first, min(first + MAX_MIC_CHANNELS, channels)) for first in range(0, channels, MAX_MIC_CHANNELS)
        ]
        self._cancellers = [
            AlignedCanceller(mic.rate, config, far_channels=self._far.channels, mic_channels=group.stop - group.start)
            for group in self._groups
        ]
        self._loudest = self._cancellers[mic.covariance.diagonal().argmax() // MAX_MIC_CHANNELS]
        self._segments, self._jump_times_s = plan.segments, [jump.mic_s for jump in plan.jumps]
        self._spliced_s = [0, *itertools.accumulate(jump.size_s for jump in plan.jumps)]
        self._block = self._samples(BLOCK_S)
        self._gain_control = config.gain_control
        self._step = self._block * (LONG_STEP if mic.seconds > LONG_S and not self._gain_control else 1)
        self._shift = self._delay = 0
        self._reach = self._samples((reach_ms(config) + (config.delay_ms or 0) + JUMP_MS) / 1000)  # of any delay

    def chunks(self) -> Iterator[Chunk]:
        """All of the microphone, in order."""
        starts = [min(self._mic.frames, round(each.start_s / BLOCK_S) * self._block) for each in self._segments]
        size = self._step * max(1, BLOCK_SAMPLES // self._mic.channels // self._step)
        for segment, start, end in zip(self._segments, starts, [*starts[1:], self._mic.frames], strict=True):
            if segment is not self._segments[0]:
                self._reset()
            self._prepare(segment, start)
            positions = range(start, end, size)
            mics = prefetched(self._excerpts(self._mic, positions, 0, 0))
            fars = prefetched(self._excerpts(self._far, positions, self._shift, self._reach))
            yield from itertools.starmap(self._clean, zip(positions, mics, fars, strict=True))

    def echo_path(self) -> tuple[float, np.ndarray]:
        """The impulse response as it now stands, after the delay in seconds of its first sample."""
        return self._shift / self._mic.rate + self._spliced_s[-1], self._loudest.echo_path()

    def _excerpts(self, reader: ResamplingReader, positions: range, shift: int, history: int) -> Iterator[np.ndarray]:
        """For each chunk, with `history` before it and the latency after it."""
        for position in positions:
            count = history + min(positions.step, positions.stop - position) + self._loudest.latency_samples
            yield reader.read(position - shift - history, count)

    def _clean(self, position: int, mic: np.ndarray, far: np.ndarray) -> Chunk:
        latency, rate = self._loudest.latency_samples, self._mic.rate
        count = len(mic) - latency
        out, readings, arrivals = np.empty((count, self._groups[-1].stop), np.float32), [], []
        gains_db = [self._loudest.stats.gain_db] if self._gain_control else []
        for start in range(0, count, self._step):
            span = slice(start, start + self._step)
            self._cancel(mic[latency:][span], far[self._reach + latency :][span], out[span])
            stats = self._loudest.stats
            delay = self._samples(stats.delay_ms / 1000) if stats.echo_found else self._delay
            spliced_s = self._spliced_s[bisect.bisect(self._jump_times_s, (position + start) / rate)]
            shift_ms = 1000 * (self._shift / rate + spliced_s)
            reading = Reading(stats, shift_ms + 1000 * delay / rate, shift_ms)
            readings += [reading] * -(-len(out[span]) // self._block)
            weaker = (each for each in stats.arrivals if abs(each.delay_ms - stats.delay_ms) > JUMP_MS)
            others = {self._samples(each.delay_ms / 1000): 10 ** (each.level_db / 20) for each in weaker}
            arrivals.append(others | {delay: 1})
        before_gain = out
        if self._gain_control:
            gains_db += [reading.stats.gain_db for reading in readings]
            undo = np.interp(np.arange(count), self._block * np.arange(len(gains_db)), 10 ** (-np.array(gains_db) / 20))
            before_gain = out * undo.astype(np.float32)[:, None]
        return Chunk(self._arriving(far, count, arrivals), mic[:count], out, before_gain, readings)

    def _arriving(self, far: np.ndarray, count: int, arrivals: list[dict[int, float]]) -> np.ndarray:
        """The far end as it arrives: in each step, the sum of it at that step's delays, each with its gain."""
        delayed = {
            delay: far[self._reach - min(max(delay, 0), self._reach) :][:count] for step in arrivals for delay in step
        }
        if len(delayed) == 1:
            return delayed.popitem()[1]
        result = np.zeros_like(far[:count])
        for start, step in zip(range(0, count, self._step), arrivals, strict=True):
            into = result[start : start + self._step]
            for delay, gain in step.items():
                into += gain * delayed[delay][start : start + self._step]
        return result

    def _prepare(self, segment: Segment, start: int) -> None:
        """Bring fresh cancellers up to `start`, knowing the room."""
        self._shift, self._delay = self._samples(segment.shift_s), self._samples(segment.delay_s)
        first = start - self._samples(segment.pre_roll_s + FADE_S)
        if segment.warm_up_s is not None:
            begin = self._samples(segment.warm_up_s)
            end = min(begin + self._samples(WINDOW_S), self._mic.frames)
            delays_ms = self._learn(begin, end, fade_out=True)
            stats = self._loudest.stats
            jumped = delays_ms and all(abs(each.delay_ms - delays_ms[0]) > JUMP_MS for each in stats.arrivals)
            if stats.echo_lost or jumped:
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
            mic = self._mic.read(position, len(times)) * gain(times)
            self._cancel(mic, self._far.read(position - self._shift, len(times)) * gain(times + self._delay), mic)
            if (stats := self._loudest.stats).converged:
                delays_ms.append(stats.delay_ms)
        return delays_ms

    def _cancel(self, mic: np.ndarray, far: np.ndarray, out: np.ndarray) -> None:
        for canceller, group in zip(self._cancellers, self._groups, strict=True):
            out[:, group] = canceller.process(mic=mic[:, group], far=far)

    def _samples(self, seconds: float) -> int:
        return round(seconds * self._mic.rate)
