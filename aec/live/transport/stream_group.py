"""Streams and the thread that cancels between them, which start and end together."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from aec.canceller import EchoCanceller
from aec.dsp.resampler import Resampler
from aec.live.backends.devices import monitor_of, open_stream
from aec.live.backends.loopbacks import open_loopback
from aec.live.backends.pulse.streams import PulseStream, StreamLoop
from aec.live.backends.stream import SOUND_SERVER, Callback, Device, Stream, silence
from aec.live.transport.inbox import Inbox
from aec.live.transport.jitter_buffer import JitterBuffer, Queue
from aec.live.transport.synchroniser import LEAD_S, StreamSynchroniser
from aec.live.worker import Worker
from aec.streams.fifo import Fifo

# A loopback may hand its blocks over later than the microphone hands over their echo. They count as this much older.
LOOPBACK_LAG_S = 0.03
S = TypeVar("S", bound=Stream)


class Blocks(NamedTuple):
    """What the canceller saw, and the one channel that it gave. Observers may keep them, but not change them."""

    far: np.ndarray
    mic: np.ndarray
    clean: np.ndarray


Observer = Callable[[Blocks], None]  # runs on the cancelling thread, so it must not wait


class StreamGroup(contextlib.ExitStack):
    """Add streams, and `start` it."""

    def __init__(
        self,
        canceller: EchoCanceller,
        synchroniser: StreamSynchroniser,
        observers: Iterable[Observer],
        *,
        served: bool = False,
        batch_s: float = 0.0,
    ) -> None:
        """If it is `served`, the devices are all the sound server's, and the cancelling thread serves their streams.

        Audio may gather for `batch_s` before it is cancelled, since most of a block's cost is in starting on it.
        """
        super().__init__()
        self.canceller, self.synchroniser, self.inbox = canceller, synchroniser, Inbox(synchroniser)
        self.loop = self.enter_context(contextlib.closing(StreamLoop(batch_s))) if served else None
        self._receive = self.loop or self.inbox.deliver
        self._batch_s, self._taken_at = batch_s, -math.inf
        self._silent_until: float | None = None
        self.has_audio = False
        self._observers = list(observers)
        self._streams: list[Stream] = []
        self._fifos: list[Fifo] = []
        self._worker = Worker(self._cancel)
        self._began = time.perf_counter(), time.process_time()

    @property
    def usage(self) -> tuple[float, float, int]:
        """The seconds that it has run, the processor's seconds in them, and the dropouts."""
        dropouts = sum(stream.dropouts for stream in self._streams) + sum(fifo.underflows for fifo in self._fifos)
        return (
            time.perf_counter() - self._began[0],
            time.process_time() - self._began[1],
            dropouts + self.inbox.overruns,
        )

    def add(self, stream: S) -> S:
        self._streams.append(stream)
        self.callback(stream.close)
        return stream

    def add_mic(self, mic: Device) -> None:
        rate, channels, put = self.synchroniser.rate, self.synchroniser.mic_channels, self.inbox.put_mic
        if self.loop:
            self._serve(self.loop, mic, channels, self.synchroniser.add_mic)
        elif mic.sample_rate == rate:
            self.add(open_stream(mic, channels, put))
        else:
            resample = Resampler(mic.sample_rate, rate, channels)
            self.add(open_stream(mic, channels, lambda block: put(resample(block))))

    def add_silent_mic(self) -> None:
        """It keeps the far end coming while there is no microphone."""
        self._silent_until = time.perf_counter()

    def add_far(self, device: Device) -> None:
        """The far end is what other programs play: to this speaker, or into this loopback device."""
        channels = self.synchroniser.far_channels
        if device.direction == "output" and device.host == SOUND_SERVER:
            device = monitor_of(device)

        def put(block: np.ndarray) -> None:
            self.inbox.put_far(block, time.perf_counter() - LOOPBACK_LAG_S)

        if self.loop:
            self._serve(self.loop, device, channels, self.synchroniser.add_far)
        elif device.direction == "input":
            self.add(open_stream(device, channels, put))
        else:
            loopback = open_loopback(device, channels, put)
            self.add(open_stream(device, 1, silence))
            self.add(loopback)

    def add_speaker(self, speaker: Device, fill: Callback) -> None:
        """The far end is just what the speaker is given, gaps included."""

        def play(block: np.ndarray) -> None:
            now = time.perf_counter()  # first, as filling may have to wait for the interpreter's lock
            fill(block)
            self.inbox.put_far(block, now)

        self.add(open_stream(speaker, self.synchroniser.far_channels, play))

    def add_fifo(self) -> Fifo:
        """One whose running dry is a dropout."""
        self._fifos.append(Fifo())
        return self._fifos[-1]

    def send_clean(self, queue: Queue, device: Device) -> None:
        buffer = JitterBuffer(queue, self.synchroniser.rate, device.sample_rate, 1, LEAD_S)
        self._observers.insert(0, lambda blocks: buffer.write(blocks.clean))

    def start(self) -> None:
        for stream in self._streams:
            stream.start()
        self._worker.start()
        self.callback(self._worker.close)  # before the streams, which it writes to

    def check(self) -> None:
        if self._worker.error:
            raise OSError(f"The canceller failed with {self._worker.error!r}. Please report this.")
        for stream in self._streams:
            stream.check()

    def findings(self) -> list[str]:
        return [finding for stream in self._streams for finding in stream.findings()]

    def _serve(self, loop: StreamLoop, device: Device, channels: int, add: Callable[[np.ndarray, float], None]) -> None:
        device = dataclasses.replace(device, sample_rate=self.synchroniser.rate)  # the server converts
        self.add(PulseStream(loop, device, channels, lambda block: add(block, loop.now)))

    def _cancel(self) -> None:
        self._receive()
        now, rate = time.perf_counter(), self.synchroniser.rate
        if now < self._taken_at + self._batch_s:
            return
        self._taken_at = now
        if self._silent_until is not None:
            self.synchroniser.add_mic(np.zeros((round(min(now - self._silent_until, 1) * rate), 1), np.float32), now)
            self._silent_until = now
        far, mic = self.synchroniser.take(now)
        if len(mic):
            self.has_audio = True
            blocks = Blocks(far, mic, self.canceller.process(far=far, mic=mic).reshape(-1, 1))
            for observer in self._observers:
                observer(blocks)
