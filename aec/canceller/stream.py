"""A canceller's stream, on blocks that have been checked: the core, the far queue, and what watches over both."""

import dataclasses
from collections.abc import Callable

import numpy as np

from aec.canceller.engine import Engine
from aec.canceller.stats import Source, Stats, stats_of
from aec.config import FULL_REACH_MS, Config, reach_ms
from aec.core import report
from aec.dsp.decimator import Decimator
from aec.streams.diagnosis.echo_search import REVIEW_S, EchoSearch
from aec.streams.diagnosis.rate_check import MIC_HISTORY_S, RateCheck
from aec.streams.diagnosis.type_check import SPOT_CHECK_BYTES, SampleTypeCheck
from aec.streams.far_queue import FarQueue
from aec.streams.loss_detector import LossDetector
from aec.streams.problems import ProblemLog
from aec.streams.resync import PERIOD_S, Resynchroniser
from aec.streams.samples import FLOAT32, PCM16, converters, to_float32
from aec.streams.splicer import Splicer

AGREEING = 0.7  # the share of the echo estimate that the microphone holds while the delay is right
_MENDED = "watchdog_reset", "wrong_sample_rate", "echo_too_late", "far_too_late"  # once the filter has converged


class _PcmBlock:
    """Buffers for blocks of `size` bytes."""

    def __init__(self, size: int, channels: int, outputs: int) -> None:
        self.size, self.frames = size, size // (2 * channels)
        self.view = memoryview(bytearray(size))
        self.pcm, self.out = np.frombuffer(self.view, PCM16), np.empty(self.frames * outputs, FLOAT32)
        self.result = self.view[: 2 * len(self.out)]  # which is encoded over the input


class Stream:
    """Samples are flat, interleaved, contiguous and float32, which nothing here checks.

    One thread at a time may clean and skip; any may use the rest.

    Attributes:
        tap: If set, it is given the far end and the microphone as the core gets them from the queue, to keep.
        until_search: Frames before the search's next review.
    """

    def __init__(
        self,
        rate: int,
        config: Config,
        far_rate: int,
        far_channels: int,
        mic_channels: int,
        problems: ProblemLog,
        aligned: bool = False,
    ) -> None:
        """If the far end is `aligned` already, no echo is sought beyond the core's first reach."""
        self.rate, self._fars, self._mics, self._problems = rate, far_channels, mic_channels, problems
        self.tap: Callable[[np.ndarray, np.ndarray], None] | None = None
        self.queue = queue = FarQueue(far_rate, rate, far_channels)
        reach_s = reach_ms(config) / 1000
        delays_s = 0.0, (FULL_REACH_MS / 1000 if config.max_delay_ms is None else reach_s)
        if config.delay_ms is not None:
            reach_s = max(0.0, config.delay_ms / 1000 - queue.lag_s)
            config, delays_s = dataclasses.replace(config, delay_ms=1000 * reach_s), (reach_s, reach_s)
        self.memory_s = reach_s + config.tail_ms / 1000  # older far audio leaves no echo that the core can remove
        self._full_memory_s = delays_s[1] + config.tail_ms / 1000
        self.search = EchoSearch(rate, far_channels, mic_channels, (reach_s, delays_s[1]), problems)
        self.search.listening, self._aligned = not aligned, aligned
        self.engine = Engine(rate, config, far_channels, mic_channels)
        self._outs = self.engine.channels
        self._source = Source(self.engine, rate, queue.lag_s)
        self._decode, self._encode, *_ = converters()
        self._mic = Decimator(rate, mic_channels, MIC_HISTORY_S)
        self._resync = Resynchroniser(queue, self._mic, rate, delays_s, problems)
        self._rate_check = RateCheck(queue, self._mic, problems)
        self._mic_type = SampleTypeCheck()
        self._types = {"far": SampleTypeCheck(), "mic": self._mic_type}
        self._losses: LossDetector | None = None
        self.splicer = Splicer(self.engine.latency, self._outs)
        self._period = round(PERIOD_S * rate)  # frames between reviews
        self._heard, self._heard_before = np.zeros((2, self._period * mic_channels), FLOAT32)  # this one's, the last's
        self._played = np.zeros(self._period * far_channels, FLOAT32)
        self._filled = self._recorded = 0  # frames of this period
        self._pcm = _PcmBlock(0, mic_channels, self._outs)
        self.until_search = REVIEW_S * rate

    def stats(self) -> Stats:
        if self._problems.codes:
            self._update_problems()
        queue, resync = self.queue, self._resync
        in_step = not (resync.sighted or (queue.flushed_in_pause and queue.waiting))
        values, queued_s = self.engine.report[:], queue.waiting / queue.rate
        return stats_of((self._source, values, in_step, resync.skipped_s, queued_s, self._problems.codes))

    def push(self, far: np.ndarray) -> None:
        """Nobody may change `far` afterwards."""
        self.queue.push(far)
        self._rate_check.pushed(far)

    def resume(self) -> None:
        self.queue.resume()
        self._problems.clear("stale_pause")

    def note_pcm(self, name: str, pcm: np.ndarray) -> None:
        """The "far" or "mic" came as bytes, which do not say what they hold."""
        check = self._types[name]
        check.due -= pcm.nbytes
        if check.due < 0 and self.engine.report[report.CONVERGED] and not check.wrong:  # which proves the type
            check.due = SPOT_CHECK_BYTES
        elif check.due < 0:
            check.inspect(pcm)
            self._update_problems()

    def clean(self, mic: np.ndarray, far: np.ndarray, out: np.ndarray) -> None:
        """With a far end at the microphone's rate. Blocks are cut at each review, so their lengths do not matter."""
        while (due := self.until_search) <= (frames := len(mic) // self._mics):
            self._clean_part(*self.engine.cut(mic, far, out, 0, due))
            self._review_search()
            mic, far, out = self.engine.cut(mic, far, out, due, frames)
        self.until_search -= frames
        self._clean_part(mic, far, out)

    def _clean_part(self, mic: np.ndarray, far: np.ndarray, out: np.ndarray) -> None:
        if not self.engine.kernel(mic, far, out):
            self.recover(mic, far, out)
        if self.splicer.active:
            self.splicer.splice(out)
        if self.search.listening:
            self.search.write(mic, far)

    def _count_for_search(self, frames: int) -> None:
        self.until_search -= frames
        if self.until_search <= 0:
            self._review_search()

    def _review_search(self) -> None:
        self.until_search = REVIEW_S * self.rate
        if not self._aligned and (lesson := self.search.review(self.engine.report)):
            self.engine.grow(FULL_REACH_MS, *lesson)
            self.memory_s, self._losses = self._full_memory_s, None

    def clean_queued(self, mic: np.ndarray, out: np.ndarray) -> None:
        """With the far end from the queue. Blocks are cut at each review, so that their lengths do not matter."""
        while len(mic):
            frames = min(len(mic) // self._mics, self._period - self._filled)
            heard = self._heard[self._filled * self._mics :][: frames * self._mics]
            heard[:], mic = mic[: len(heard)], mic[len(heard) :]
            self._clean_heard(heard, frames, out[: frames * self._outs])
            out = out[frames * self._outs :]

    def clean_pcm(self, data: bytes) -> bytes:
        """`clean_queued` for whole frames of 16-bit PCM. It is an agent's usual call, so it allocates little."""
        block, start = self._pcm, self._filled
        if len(data) != block.size:
            block = _PcmBlock(len(data), self._mics, self._outs)
            if block.frames <= self._period:
                self._pcm = block
        block.view[:] = data
        self._mic_type.due -= block.size
        if self._mic_type.due < 0:
            self.note_pcm("mic", block.pcm)
        if start + block.frames <= self._period:
            heard = self._heard[start * self._mics : (start + block.frames) * self._mics]
            self._decode(block.pcm, heard)
            self._clean_heard(heard, block.frames, block.out)
        else:
            self.clean_queued(to_float32(block.pcm), block.out)
        self._encode(block.out, block.pcm)
        return block.result.tobytes()

    def _clean_heard(self, mic: np.ndarray, frames: int, out: np.ndarray) -> None:
        """`mic` is the next part of `_heard`."""
        if self._losses:
            self._skip_losses(self._losses, mic)
        start = self._filled
        self._filled = stop = start + frames
        far = self._played[start * self._fars : stop * self._fars]
        self.queue.take(far)
        if not self.engine.kernel(mic, far, out):
            self.recover(mic, far, out)
        if self._losses:
            self._losses.played(far)
        if self.splicer.active:
            self.splicer.splice(out)
        if stop == self._period:
            self._review()

    def _skip_losses(self, losses: LossDetector, mic: np.ndarray) -> None:
        values = self.engine.report[:]
        if values[report.CONVERGED] and not self.queue.paused:
            lost = losses.lost_before(mic[int(values[report.PRIMARY]) :: self._mics], int(values[report.DELAY]))
            if 0 < lost <= self.queue.waiting_s * self.rate:
                self.skip(lost)
                self._resync.note_skip(lost / self.rate)

    def record(self) -> None:
        """Bring the histories and the `tap` up to date, which each review does."""
        start, stop, self._recorded = self._recorded, self._filled, self._filled
        mic = self._heard[start * self._mics : stop * self._mics]
        self._mic.write(mic)
        self._record_far(self._played[start * self._fars : stop * self._fars], mic)

    def _record_far(self, far: np.ndarray, mic: np.ndarray) -> None:
        self._resync.far.write(far)
        if self.search.listening:
            self.search.write(mic, far)
        if self.tap:
            self.tap(far.copy(), mic.copy())

    def skip(self, frames: int) -> None:
        """Go on as if the microphone had been muted for that long, but give no output for it."""
        self.record()
        self._mic.write(self._fill_gap(frames, np.zeros(0, FLOAT32)))
        self._count_for_search(frames)

    def _fill_gap(self, frames: int, ending: np.ndarray) -> np.ndarray:
        """Move the queue on, as the filter needs the far end of that time. Returns what stood in for the microphone.

        That is silence, and then as much of the `ending` as fits.
        """
        kept = min(frames, round(self.memory_s * self.rate))
        if not self.queue.paused:
            self.queue.drop((frames - kept) / self.rate)
        mic, out = np.zeros(kept * self._mics, FLOAT32), np.empty(kept * self._outs, FLOAT32)
        if count := min(len(mic), len(ending)):
            mic[-count:] = ending[-count:]
        far = np.empty(kept * self._fars, FLOAT32)
        self.queue.take(far)
        if not self.engine.kernel(mic, far, out):
            self.recover(mic, far, out)
        self.splicer.gap(out)
        if self._losses:
            self._losses.played(far)
        self._record_far(far, mic)
        return mic

    def _review(self) -> None:
        self.record()
        values = self.engine.report[:]
        primary, converged = int(values[report.PRIMARY]), values[report.CONVERGED] > 0
        channels = range(primary, primary + 1) if values[report.ECHO_FOUND] else range(self._mics)
        locked = converged and values[report.AGREEMENT] > AGREEING
        if behind_s := self._resync.review(values[report.DELAY] / self.rate if locked else None, channels):
            # The last audio, heard again, lies at the new delay. So the filter finds that while its output is unused.
            self._fill_gap(round(behind_s * self.rate), np.concatenate([self._heard_before, self._heard]))
        self._heard, self._heard_before, self._filled, self._recorded = self._heard_before, self._heard, 0, 0
        self._count_for_search(self._period)
        if not self._resync.expects_losses:
            self._losses = None
        elif not self._losses:
            self._losses = LossDetector(self.rate, self._fars, self.memory_s, self.engine.echo_path)
        self._rate_check.review(converged, channels)
        if self._problems.codes or self._types["far"].wrong:
            self._update_problems()

    def recover(self, mic: np.ndarray, far: np.ndarray, out: np.ndarray) -> None:
        """After the engine's kernel has failed."""
        self.engine.recover(mic, far, out)
        self._problems.report(
            "watchdog_reset",
            "An estimate ran away, so the canceller has started afresh, and echo passes until it has learned the room "
            "again. If that keeps happening, check that the samples are audio, and report it with a dump of both ends.",
        )

    def _update_problems(self) -> None:
        converged = self.engine.report[report.CONVERGED]
        wrong = [
            f"{name} seem to hold {check.wrong}" for name, check in self._types.items() if check.wrong and not converged
        ]
        self._problems.clear(*_MENDED if converged else (), *() if wrong else ("wrong_sample_type",))
        if wrong:
            self._problems.report(
                "wrong_sample_type",
                f"The bytes of {wrong[0]}, so echo stays in. They are read as little-endian 16-bit PCM, unless "
                'encoding is "mulaw" or "alaw". Set that, convert them, or pass an array, such as '
                "np.frombuffer(data, np.float32).",
            )
