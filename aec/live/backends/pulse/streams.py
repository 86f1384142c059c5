"""Streams straight to a PipeWire or PulseAudio server.

PortAudio reaches the server only through ALSA, which adds buffers, cannot name a device, and lets the server
move a stream to a new default. These streams stay on their device, or end.

Waking a thread costs more than a block's work. So the streams of a call share a `StreamLoop`, which the cancelling
thread runs itself, once for each of the server's cycles.
"""

import ctypes
import time

import numpy as np

from aec.live.backends.pulse import libpulse
from aec.live.backends.pulse.connection import Connection, Mainloop
from aec.live.backends.pulse.graph import OWN_STREAM
from aec.live.backends.pulse.libpulse import SERVER_CHOOSES
from aec.live.backends.stream import CHECK_INTERVAL_S, COALESCE_S, Callback, Device, Stream
from aec.live.worker import Worker

BLOCK_S = 512 / 48000  # divides PipeWire's usual cycles, so the server holds back no part of one
PLAYBACK_BLOCKS = 6
TIMED_WAKES = 7  # in a row, which is too few for the two clocks to part
MAX_CYCLE_S = 2 * BLOCK_S  # a longer one is more likely a stall
SETTLED_WAKES = 4 * (TIMED_WAKES + 1)  # alike in a row, which show the server's cycle and no stall
FEED_BLOCKS = 48  # only a ceiling: whoever feeds keeps the buffer much emptier
STAY = b"node.dont-fallback=true"


class StreamLoop(Mainloop):
    """Serves its streams when called. From then until they are closed, only that thread may touch them.

    A cycle's blocks come one by one, so waiting for them takes two wakes: for the first, and for the rest. While
    every cycle brings the same, it sleeps straight to the end of the next, and listens only to keep in phase.
    If the server insists on cycles of several blocks, the inputs then ask for each in one piece, which adds no delay.
    Where audio may wait for `batch_s`, it sleeps through as many cycles at once.
    """

    def __init__(self, batch_s: float = 0.0) -> None:
        super().__init__()
        self._batch_s = batch_s
        self.streams: list[PulseStream] = []
        self.now = 0.0  # when the blocks that are being served arrived
        self._cycles_s: set[float] = set()  # how much each input last brought in a cycle
        self._steady_wakes, self._wake_at = 0, 0.0

    def __call__(self) -> None:
        self.exchange()
        is_timed, cycles = self._steady_wakes % (TIMED_WAKES + 1) > 0, 1
        if is_timed:
            (cycle_s,) = self._cycles_s
            cycles += int(self._batch_s / cycle_s)
            self._wake_at += cycles * cycle_s
            time.sleep(max(0, self._wake_at - time.perf_counter()))
        elif not any(stream.is_due() for stream in self.streams):
            self.wait(CHECK_INTERVAL_S)
            time.sleep(COALESCE_S)
        self.exchange()
        self.now = time.perf_counter()
        if not is_timed:
            self._wake_at = self.now
            for stream in self.streams:
                stream.update_state()
        cycles_s = {
            frames / cycles / stream.device.sample_rate
            for stream in self.streams
            if (frames := stream.serve()) is not None
        }
        cycle_s = max(cycles_s, default=0)
        is_steady = cycles_s == self._cycles_s == {cycle_s} and 0 < cycle_s <= MAX_CYCLE_S
        self._cycles_s = cycles_s
        self._steady_wakes = self._steady_wakes + 1 if is_steady else 0
        if self._steady_wakes == SETTLED_WAKES:
            for stream in self.streams:
                stream.widen_blocks(cycle_s)


class PulseStream(Stream):
    """`start` does not wait for the stream, and `check` tells if the server refused it.

    Each has its own connection, since PipeWire holds back a stream's audio while another's waits to be sent there.
    """

    _buffer_blocks = PLAYBACK_BLOCKS
    _properties = STAY + b" node.group=aec"  # PipeWire runs a group on one clock, and the virtual devices with it

    def __init__(self, loop: StreamLoop, device: Device, channels: int, callback: Callback) -> None:
        super().__init__(device, channels, callback)
        self._loop, self._pa, self._server = loop, loop.pa, Connection(loop)
        self._frame_bytes = channels * np.float32().nbytes
        self._stream = None
        self._state, self._block_s = 0, BLOCK_S
        self._refusal: str | None = None
        self._data, self._size = ctypes.c_void_p(), ctypes.c_size_t()
        self._peeked = ctypes.byref(self._data), ctypes.byref(self._size)
        self._on_underflow = libpulse.NotifyCallback(self._count_dropout)  # C holds no reference to it

    def start(self) -> None:
        pa, name, rate = self._pa, self.device.name.encode(), self.device.sample_rate
        spec = libpulse.SampleSpec(libpulse.FLOAT32LE, rate, self.channels)
        # In an array's own layout, the server has no reason to mix its microphones.
        layout = libpulse.PerChannel(self.channels, self.device.layout[: self.channels])
        is_array = 1 < self.channels <= len(self.device.layout)
        properties = pa.proplist_from_string(self._properties)
        self._stream = stream = pa.stream_new_with_proplist(
            self._server.context,
            OWN_STREAM.encode(),
            ctypes.byref(spec),
            ctypes.byref(layout) if is_array else None,
            properties,
        )
        pa.proplist_free(properties)
        if not stream:
            raise self._cannot_open(self._server.last_error)
        sizes = ctypes.byref(self._sizes())
        if self.device.direction == "input":
            pa.stream_connect_record(stream, name, sizes, libpulse.DONT_MOVE | libpulse.ADJUST_LATENCY)
        else:
            pa.stream_set_underflow_callback(stream, self._on_underflow, None)
            flags = libpulse.DONT_MOVE | libpulse.EARLY_REQUESTS
            pa.stream_connect_playback(stream, name, sizes, flags, None, None)
        self._loop.streams.append(self)

    def _sizes(self) -> ctypes.Structure:
        block = round(self._block_s * self.device.sample_rate) * self._frame_bytes
        return libpulse.BufferAttr(SERVER_CHOOSES, self._buffer_blocks * block, block, block, block)

    def widen_blocks(self, seconds: float) -> None:
        """Of an input. Each block is a message from the server, which costs a dozen system calls."""
        if self.device.direction == "input" and round(seconds / self._block_s) > 1:
            self._block_s = seconds
            if operation := self._pa.stream_set_buffer_attr(self._stream, ctypes.byref(self._sizes()), None, None):
                self._pa.operation_unref(operation)

    def close(self) -> None:
        if self._stream:
            self._pa.stream_unref(self._stream)
        self._server.close()

    def check(self) -> None:
        if self._refusal:
            raise self._cannot_open(self._refusal)
        super().check()

    def is_due(self) -> bool:
        size = self._pa.stream_readable_size if self.device.direction == "input" else self._pa.stream_writable_size
        return self._state == libpulse.STREAM_READY and size(self._stream) >= self._frame_bytes

    def update_state(self) -> None:
        state = self._pa.stream_get_state(self._stream)
        if self._state < libpulse.STREAM_READY < state:
            self._refusal = self._server.last_error
        self._state = state

    def serve(self) -> int | None:
        """Returns the frames that an input brought."""
        if self.device.direction == "input":
            return self._read()
        if self._state == libpulse.STREAM_READY:
            self._fill()
        return None

    def _is_running(self) -> bool:
        return self._state <= libpulse.STREAM_READY

    def _read(self) -> int:
        pa, data, size, received = self._pa, self._data, self._size, bytearray()
        while pa.stream_peek(self._stream, *self._peeked) == 0 and size.value:
            received += ctypes.string_at(data, size.value) if data else bytes(size.value)
            self.dropouts += not data
            pa.stream_drop(self._stream)
        if frames := len(received) // self._frame_bytes:
            self._serve(np.ndarray((frames, self.channels), np.float32, received))
        return frames

    def _writable_bytes(self) -> int:
        """A stream that has ended since `update_state` answers with an error."""
        return max(0, self._pa.stream_writable_size(self._stream))

    def _fill(self) -> None:
        if frames := self._writable_bytes() // self._frame_bytes:
            block = np.zeros((frames, self.channels), np.float32)
            self._serve(block)
            self._send(block)

    def _send(self, block: np.ndarray) -> None:
        if len(block):
            self._pa.stream_write(self._stream, block.tobytes(), block.nbytes, None, 0, 0)

    def _count_dropout(self, _stream: int, _: None) -> None:
        self.dropouts += 1


class PulseFeed(PulseStream):
    """An output that is written to as a queue, which saves the cycle that waiting to be asked would cost."""

    _buffer_blocks = FEED_BLOCKS

    def __init__(self, loop: StreamLoop, device: Device) -> None:
        super().__init__(loop, device, device.channels, lambda _: None)
        self._capacity = self._free = 0  # in bytes

    def write(self, block: np.ndarray) -> None:
        self._send(block)
        self._free = max(0, self._free - block.nbytes)

    def queued(self) -> int:
        """The frames that the server has not yet taken, or up to a block more."""
        return max(0, self._capacity - self._free) // self._frame_bytes

    def is_due(self) -> bool:
        return False

    def update_state(self) -> None:
        super().update_state()
        if self._state == libpulse.STREAM_READY:
            self._capacity = self._pa.stream_get_buffer_attr(self._stream).contents.tlength

    def _fill(self) -> None:
        self._free = self._writable_bytes()
        if self._free:
            self._timeout.restart()


class ThreadedPulseStream(PulseStream):
    """A stream with a main loop and a thread of its own, to go with PortAudio's."""

    _properties = STAY  # an input that joins a running output's group may never get audio, on PipeWire 0.3.65

    def __init__(self, device: Device, channels: int, callback: Callback) -> None:
        super().__init__(StreamLoop(), device, channels, callback)
        self._worker = Worker(self._loop)

    def start(self) -> None:
        super().start()
        self._worker.start()

    def close(self) -> None:
        self._worker.close()
        super().close()
        self._loop.close()
