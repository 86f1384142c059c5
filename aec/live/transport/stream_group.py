"""Streams and the thread that cancels between them, which start and end together."""

import contextlib
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from aec.canceller import EchoCanceller
from aec.live.backends.devices import open_stream
from aec.live.backends.stream import Callback, Device, Stream
from aec.live.transport.inbox import Inbox
from aec.live.transport.jitter_buffer import JitterBuffer, Queue
from aec.live.transport.synchroniser import LEAD_S, StreamSynchroniser
from aec.live.worker import Worker
from aec.streams.fifo import Fifo

S = TypeVar("S", bound=Stream)


class Blocks(NamedTuple):
    """What the canceller saw and gave. Observers may keep them, but not change them."""

    far: np.ndarray
    mic: np.ndarray
    clean: np.ndarray


Observer = Callable[[Blocks], None]  # runs on the cancelling thread, so it must not wait


class StreamGroup(contextlib.ExitStack):
    """`receive` returns once it has fed the synchroniser. Replace it for streams that the thread is to serve itself."""

    def __init__(
        self, canceller: EchoCanceller, synchroniser: StreamSynchroniser, observers: Iterable[Observer]
    ) -> None:
        super().__init__()
        self.canceller, self.synchroniser, self.inbox = canceller, synchroniser, Inbox(synchroniser)
        self.receive: Callable[[], None] = self.inbox.deliver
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

    def _cancel(self) -> None:
        self.receive()
        far, mic = self.synchroniser.take(time.perf_counter())
        if len(mic):
            self.has_audio = True
            blocks = Blocks(far, mic, self.canceller.process(far=far, mic=mic))
            for observer in self._observers:
                observer(blocks)
