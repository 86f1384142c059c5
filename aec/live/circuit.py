"""A cancelling loop and its streams, which start and end together."""

import contextlib
import time
from typing import TypeVar

from aec.live.backends.stream import Device, Stream
from aec.live.loop import Loop
from aec.live.outlet import Outlet, Queue
from aec.live.pairing import LEAD_S
from aec.streams.fifo import Fifo

S = TypeVar("S", bound=Stream)


class Circuit(contextlib.ExitStack):
    def __init__(self, loop: Loop, rate: int) -> None:
        super().__init__()
        self.loop, self._rate = loop, rate
        self._streams: list[Stream] = []
        self._fifos: list[Fifo] = []
        self._began = time.perf_counter(), time.process_time()

    @property
    def usage(self) -> tuple[float, float, int]:
        """The seconds that it has run, the processor's seconds in them, and the dropouts."""
        dropouts = sum(stream.dropouts for stream in self._streams) + sum(fifo.underflows for fifo in self._fifos)
        return time.perf_counter() - self._began[0], time.process_time() - self._began[1], dropouts + self.loop.backlogs

    def add(self, stream: S) -> S:
        self._streams.append(stream)
        self.callback(stream.close)
        return stream

    def add_fifo(self) -> Fifo:
        """One whose running dry is a dropout."""
        self._fifos.append(Fifo())
        return self._fifos[-1]

    def send_clean(self, queue: Queue, device: Device) -> None:
        outlet = Outlet(queue, self._rate, device.sample_rate, 1, LEAD_S)
        self.loop.listeners.append(lambda blocks: outlet.write(blocks.clean))

    def start(self) -> None:
        for stream in self._streams:
            stream.start()
        self.loop.start()
        self.callback(self.loop.close)  # before the streams, which it writes to

    def check(self) -> None:
        self.loop.check()
        for stream in self._streams:
            stream.check()
