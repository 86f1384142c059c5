"""Streams straight to a PipeWire or PulseAudio server.

PortAudio reaches the server only through ALSA, which adds buffers, cannot name a device, and lets the server
move a stream to a new default. These streams stay on their device, or end.
"""

import contextlib
import ctypes
import time
from collections.abc import Callable, Iterator

import numpy as np

from aec.live.backends.pulse import libpulse
from aec.live.backends.pulse.libpulse import SERVER_CHOOSES
from aec.live.backends.stream import LOST_AFTER_S, Callback, Device, Stream

BLOCK_S = 512 / 48000  # divides PipeWire's usual cycles, so the server holds back no part of one
PLAYBACK_BLOCKS = 6
FEED_BLOCKS = 48  # only a ceiling: whoever feeds keeps the buffer much emptier
POLL_S = 0.005
# PipeWire runs a group on one clock, and the virtual devices with it.
PROPERTIES = b"node.group=aec"


class PulseStream(Stream):
    _buffer_blocks = PLAYBACK_BLOCKS

    def __init__(self, device: Device, channels: int, callback: Callback) -> None:
        super().__init__(device, channels, callback)
        self._pa = pa = libpulse.load()
        self._frame_bytes = channels * np.float32().nbytes
        self._mainloop = pa.threaded_mainloop_new()
        self._context = pa.context_new(pa.threaded_mainloop_get_api(self._mainloop), b"aec")
        self._stream = None
        # C holds no reference to these, so the object must.
        self._on_data = libpulse.DataCallback(self._read if device.direction == "input" else self._request)
        self._on_underflow = libpulse.NotifyCallback(self._count_dropout)

    def start(self) -> None:
        pa = self._pa
        pa.context_connect(self._context, None, libpulse.NO_AUTOSPAWN, None)
        pa.threaded_mainloop_start(self._mainloop)
        self._wait_until(lambda: pa.context_get_state(self._context), libpulse.CONTEXT_READY)
        with self._locked():
            self._connect()
        self._wait_until(lambda: pa.stream_get_state(self._stream), libpulse.STREAM_READY)

    def close(self) -> None:
        pa = self._pa
        pa.threaded_mainloop_stop(self._mainloop)
        pa.context_disconnect(self._context)
        if self._stream:
            pa.stream_unref(self._stream)
        pa.context_unref(self._context)
        pa.threaded_mainloop_free(self._mainloop)

    def _connect(self) -> None:
        pa, name, rate = self._pa, self.device.name.encode(), self.device.sample_rate
        spec = libpulse.SampleSpec(libpulse.FLOAT32LE, rate, self.channels)
        properties = pa.proplist_from_string(PROPERTIES)
        self._stream = stream = pa.stream_new_with_proplist(
            self._context, b"Echo canceller", ctypes.byref(spec), None, properties
        )
        pa.proplist_free(properties)
        if not stream:
            raise self._failure()
        block = round(BLOCK_S * rate) * self._frame_bytes
        sizes = ctypes.byref(libpulse.BufferAttr(SERVER_CHOOSES, self._buffer_blocks * block, block, block, block))
        if self.device.direction == "input":
            pa.stream_set_read_callback(stream, self._on_data, None)
            pa.stream_connect_record(stream, name, sizes, libpulse.DONT_MOVE | libpulse.ADJUST_LATENCY)
        else:
            pa.stream_set_write_callback(stream, self._on_data, None)
            pa.stream_set_underflow_callback(stream, self._on_underflow, None)
            flags = libpulse.DONT_MOVE | libpulse.EARLY_REQUESTS
            pa.stream_connect_playback(stream, name, sizes, flags, None, None)

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        """Needed around any call from outside a callback."""
        self._pa.threaded_mainloop_lock(self._mainloop)
        try:
            yield
        finally:
            self._pa.threaded_mainloop_unlock(self._mainloop)

    def _wait_until(self, state_of: Callable[[], int], ready: int) -> None:
        for _ in range(round(LOST_AFTER_S / POLL_S)):
            with self._locked():
                state = state_of()
                if state == ready:
                    return
                if state > ready:
                    raise self._failure()
            time.sleep(POLL_S)
        raise self._cannot_open("the sound server does not answer")

    def _failure(self) -> OSError:
        return self._cannot_open(self._pa.strerror(self._pa.context_errno(self._context)).decode())

    def _is_running(self) -> bool:
        with self._locked():
            return self._pa.stream_get_state(self._stream) == libpulse.STREAM_READY

    def _read(self, stream: int, _size: int, _: None) -> None:
        data, size = ctypes.c_void_p(), ctypes.c_size_t()
        while self._pa.stream_peek(stream, ctypes.byref(data), ctypes.byref(size)) == 0 and size.value:
            block = np.zeros((size.value // self._frame_bytes, self.channels), np.float32)
            if data:
                ctypes.memmove(block.ctypes.data, data, block.nbytes)
            else:
                self.dropouts += 1
            self._pa.stream_drop(stream)
            self._serve(block)

    def _request(self, _stream: int, size: int, _: None) -> None:
        block = np.zeros((size // self._frame_bytes, self.channels), np.float32)
        self._serve(block)
        self._send(block)

    def _send(self, block: np.ndarray) -> None:
        if len(block):
            block = np.ascontiguousarray(block, np.float32)
            self._pa.stream_write(self._stream, block.ctypes.data, block.nbytes, None, 0, 0)

    def _count_dropout(self, _stream: int, _: None) -> None:
        self.dropouts += 1


class PulseFeed(PulseStream):
    """An output that is written to as a queue, which saves the cycle that waiting to be asked would cost."""

    _buffer_blocks = FEED_BLOCKS

    def __init__(self, device: Device, channels: int) -> None:
        super().__init__(device, channels, lambda _: None)

    def write(self, block: np.ndarray) -> None:
        with self._locked():
            self._send(block)

    def queued(self) -> int:
        """The frames that the server has not yet taken, or up to a block more."""
        with self._locked():
            sizes = self._pa.stream_get_buffer_attr(self._stream)
            room = self._pa.stream_writable_size(self._stream)
            return max(0, sizes.contents.tlength - room) // self._frame_bytes if sizes else 0

    def _request(self, _stream: int, size: int, _: None) -> None:
        self._idle_checks = 0
