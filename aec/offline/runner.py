"""The one loop around the canceller: it takes the latency out, and can learn a room before it starts."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from aec.canceller import EchoCanceller, Stats
from aec.canceller.api import AlignedCanceller
from aec.config import MAX_MIC_CHANNELS, Config, reach_ms
from aec.media.decoding.events import BLOCK_SAMPLES
from aec.offline.signal import Read, Signal
from aec.offline.threads import prefetched

BLOCK_S = 0.25  # the resolution of all figures
LONG_S, LONG_STEP = 300, 4  # in a longer recording, the canceller is asked how it stands only every so many blocks
LESSON_S = 8
LESSON_SHARE = 0.25  # of a short recording, after which a lesson ends as soon as the filter has converged


class Lesson(NamedTuple):
    """At `start_s` the canceller starts afresh, having first heard up to `LESSON_S` from `learn_s` on."""

    start_s: float
    learn_s: float


class Chunk(NamedTuple):
    """The same whole blocks of each signal, as `(n, channels)`. The last block of all may be short."""

    position: int
    far: np.ndarray  # whose echo arrives now, as far as the canceller knows
    mic: np.ndarray
    out: np.ndarray
    gain: np.ndarray | float  # that gain control has applied to `out`
    stats: list[Stats]  # at the end of each block


class Runner:
    """As many cancellers as `mics` channels need, all hearing the same `fars`. Samples are `(n, channels)`."""

    def __init__(self, rate: int, config: Config, fars: int, mics: int, kind: type = AlignedCanceller) -> None:
        if config.beamform and mics > MAX_MIC_CHANNELS:
            raise ValueError(f"beamform takes at most {MAX_MIC_CHANNELS} microphones. Pick some with --mic-channel.")
        self._rate, self._config, self._widths = rate, config, (mics, fars)
        self._cancellers = [
            kind(rate, config, far_channels=fars, mic_channels=min(MAX_MIC_CHANNELS, mics - first))
            for first in range(0, mics, MAX_MIC_CHANNELS)
        ]
        self.canceller: EchoCanceller = self._cancellers[0]  # which speaks for all
        self._latency = self._early = self.canceller.latency_samples  # results still to come from before the start
        self._reach = self._samples((reach_ms(config) + (config.delay_ms or 0)) / 1000 + BLOCK_S)  # of any delay
        self.channels = self.feed(*self._silence(0)).shape[1]  # of the output

    def feed(self, mic: np.ndarray, far: np.ndarray) -> np.ndarray:
        """All results together, with that of `finish`, are aligned with the microphone, and as long."""
        outs = [
            canceller.process(mic=mic[:, number * MAX_MIC_CHANNELS :][:, :MAX_MIC_CHANNELS], far=far)
            for number, canceller in enumerate(self._cancellers)
        ]
        early, self._early = self._early, max(0, self._early - len(mic))
        return (outs[0] if len(outs) == 1 and outs[0].ndim == 2 else np.column_stack(outs))[early:]

    def finish(self, dtype: np.typing.DTypeLike = np.float32) -> np.ndarray:
        """What the cancellers still hold."""
        return self.feed(*self._silence(self._latency, dtype))

    def chunks(self, mic: Signal, far: Signal | None, lessons: Sequence[Lesson] = ()) -> Iterator[Chunk]:
        """All of `mic`. `far` is on its time line and at its rate, and comes before its echo."""
        far = far or Signal.of_array(self._silence(0)[1], mic.rate)
        # An offset would mislead the filter and the suppressor. If it is to stay, it goes round them.
        offset = np.zeros(1) if self._config.high_pass else _offset(mic)
        history_s = LESSON_S + 3 * self._reach / self._rate + 1
        read_mic, read_far = mic.reader(history_s), far.reader(history_s)
        readers = (lambda start, count: read_mic(start, count) - offset) if offset.any() else read_mic, read_far
        block = self._samples(BLOCK_S)
        step = block * (LONG_STEP if mic.seconds > LONG_S and not self._config.gain_control else 1)
        size = step * max(1, BLOCK_SAMPLES // mic.channels // step)
        learn_s: dict[int, float | None] = {0: None}
        learn_s |= {max(0, round(each.start_s / BLOCK_S)) * block: each.learn_s for each in lessons}
        starts = sorted(start for start in learn_s if start < mic.frames)
        for start, end in zip(starts, [*starts[1:], mic.frames], strict=False):
            self._prepare(*readers, start=start, learn_s=learn_s[start], frames=mic.frames)
            positions = range(start, end, size)
            mics, fars = (
                prefetched(self._excerpts(read, positions, history))
                for read, history in zip(readers, (0, self._reach), strict=True)
            )
            for position, heard, played in zip(positions, mics, fars, strict=True):
                chunk = self._chunk(position, heard, played, step)
                if offset.any():
                    chunk = chunk._replace(mic=chunk.mic + offset, out=chunk.out + offset[: self.channels])
                yield chunk

    def _excerpts(self, read: Read, positions: range, history: int) -> Iterator[np.ndarray]:
        """For each chunk, with `history` before it and the latency after it."""
        for position in positions:
            yield read(position - history, history + min(positions.step, positions.stop - position) + self._latency)

    def _chunk(self, position: int, mic: np.ndarray, far: np.ndarray, step: int) -> Chunk:
        count, block = len(mic) - self._latency, self._samples(BLOCK_S)
        outs, stats, arriving = [], [self.canceller.stats], np.zeros((count, far.shape[1]), np.float32)
        for start in range(0, count, step):
            span = slice(start, start + step)
            outs.append(self.feed(mic[self._latency :][span], far[self._reach + self._latency :][span]))
            stats += [now := self.canceller.stats] * -(-len(outs[-1]) // block)
            for delay_ms, level_db in [(each.delay_ms, each.level_db) for each in now.arrivals] or [(0, 0)]:
                delay = min(max(self._samples(delay_ms / 1000), 0), self._reach)
                arriving[span] += 10 ** (level_db / 20) * far[self._reach - delay :][:count][span]
        gain: np.ndarray | float = 1.0
        if self._config.gain_control:
            gains = [10 ** (each.gain_db / 20) for each in stats]
            gain = np.interp(np.arange(count), block * np.arange(len(gains)), gains).astype(np.float32)[:, None]
        return Chunk(position, arriving, mic[:count], np.concatenate(outs), gain, stats[1:])

    def _prepare(self, mic: Read, far: Read, *, start: int, learn_s: float | None, frames: int) -> None:
        """Bring fresh cancellers up to `start`, and the latency beyond it."""
        for canceller in self._cancellers if start else []:
            canceller.reset()
        if learn_s is not None:
            begin, block = self._samples(learn_s), self._samples(BLOCK_S)
            count = max(0, min(self._samples(LESSON_S), frames - begin))
            self._cue(far, begin, fresh=True)
            heard, played = mic(begin, count), far(begin, count)
            for at in range(0, count, block):
                self.feed(heard[at : at + block], played[at : at + block])
                if at > frames * LESSON_SHARE and self.canceller.stats.converged:
                    break
            self._cue(far, start)
        self.feed(mic(start, self._latency), far(start, self._latency))

    def _cue(self, far: Read, start: int, fresh: bool = False) -> None:
        """Play what still echoes at `start` to a muted microphone, from which the filter learns nothing."""
        found_ms = max((each.delay_ms for each in self.canceller.stats.arrivals), default=reach_ms(self._config))
        count = self._samples((found_ms + self._config.tail_ms) / 1000)
        played = far(start - count, count)
        played = played[np.logical_or.accumulate(played.any(axis=1))] if fresh else played  # it starts on silence
        self.feed(self._silence(len(played))[0], played)

    def _silence(self, count: int, dtype: np.typing.DTypeLike = np.float32) -> list[np.ndarray]:
        return [np.zeros((count, width), dtype) for width in self._widths]

    def _samples(self, seconds: float) -> int:
        return round(seconds * self._rate)


def _offset(mic: Signal) -> np.ndarray:
    """Of each channel, where it first sounds. To three decimals, so that a microphone without one is left alone."""
    block = next((block for block in mic.blocks() if block.any()), np.zeros((1, mic.channels), np.float32))
    return np.median(block[block.any(axis=1).argmax() :], axis=0).round(3)


def cancelled(mic: Signal, far: Signal | None, config: Config, lessons: Sequence[Lesson] = ()) -> Signal:
    """`mic` without the echo of `far`, computed as it is read. See `Runner.chunks`."""

    def runner() -> Runner:
        return Runner(mic.rate, config, far.channels if far else 1, mic.channels)

    def blocks() -> Iterator[np.ndarray]:
        return (chunk.out for chunk in runner().chunks(mic, far, lessons))

    channels = runner().channels if mic.channels > 1 else 1
    return mic.derived(blocks, covariance=mic.covariance[:channels, :channels])
