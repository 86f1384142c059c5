"""Connections to the sound server. They have no thread: things happen only while their one user calls them."""

import ctypes
from collections.abc import Callable
from typing import Any, TypeVar

from aec.live.backends.pulse import libpulse
from aec.live.backends.stream import CHECK_INTERVAL_S, Lost, Timeout

T = TypeVar("T")
_ONLY_WAKE = libpulse.TimeCallback(lambda *_: None)


class Mainloop:
    """Carries the traffic of any number of connections."""

    def __init__(self) -> None:
        self.pa = pa = libpulse.load()
        self._loop = pa.mainloop_new()
        self.api = pa.mainloop_get_api(self._loop)
        # A timer, since the unit of the loop's own timeout differs between releases. Only a context can make one.
        self._clock = pa.context_new(self.api, b"aec")
        self._alarm = pa.context_rttime_new(self._clock, 0, _ONLY_WAKE, None)

    def close(self) -> None:
        """After its connections."""
        self.pa.context_unref(self._clock)
        self.pa.mainloop_free(self._loop)

    def wait(self, seconds: float) -> None:
        """Sleep until there is traffic, for at most so long."""
        self.pa.context_rttime_restart(self._clock, self._alarm, self.pa.rtclock_now() + round(seconds * 1e6))
        self.pa.mainloop_iterate(self._loop, 1, None)

    def exchange(self) -> None:
        """Send and receive all that can be without waiting."""
        while self.pa.mainloop_iterate(self._loop, 0, None) > 0:
            pass


class Connection:
    """Whatever needs the server raises `Lost` if it is gone or does not answer."""

    def __init__(self, mainloop: Mainloop | None = None) -> None:
        self._mainloop, self._is_shared = mainloop or Mainloop(), mainloop is not None
        self.pa = pa = libpulse.load()
        self.context = pa.context_new(self._mainloop.api, b"aec")
        self._changed = False
        self._on_event = libpulse.EventCallback(self._note_change)  # C holds no reference, so the object must
        try:
            pa.context_connect(self.context, None, libpulse.NO_AUTOSPAWN, None)
            self._wait_until(lambda: pa.context_get_state(self.context) == libpulse.CONTEXT_READY)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.pa.context_disconnect(self.context)
        self.pa.context_unref(self.context)
        if not self._is_shared:
            self._mainloop.close()

    @property
    def last_error(self) -> str:
        return text(self.pa.strerror(self.pa.context_errno(self.context)))

    def subscribe(self) -> None:
        self.pa.context_set_subscribe_callback(self.context, self._on_event, None)
        self.order("subscribe", libpulse.DEVICES_STREAMS_MODULES_AND_DEFAULTS)

    def has_changed(self, within_s: float) -> bool:
        """Whether the server has told of a change since this was last asked. It needs `subscribe`."""
        if not self._changed:
            self._mainloop.wait(within_s)
        self._mainloop.exchange()
        self._check()
        changed, self._changed = self._changed, False
        return changed

    def order(self, name: str, *arguments: int | str) -> int:
        """The server's answer: an index, or whether it obeyed."""
        answers = []
        callback = libpulse.NumberCallback(lambda _, number, __: answers.append(number))
        self._call(name, *(each.encode() if isinstance(each, str) else each for each in arguments), callback)
        return answers[0]

    def ask(self, name: str, layout: type[ctypes.Structure], read: Callable[[Any], T]) -> list[T]:
        """`read` of each structure in the answer, which is valid only meanwhile."""
        found = []

        def take(_context: int, address: int | None, *_: object) -> None:
            if address:
                found.append(read(layout.from_address(address)))

        self._call(f"get_{name}", (libpulse.ListCallback if name.endswith("list") else libpulse.InfoCallback)(take))
        return found

    def _call(self, name: str, *arguments: object) -> None:
        pa = self.pa
        operation = getattr(pa, f"context_{name}")(self.context, *arguments, None)
        if not operation:
            raise self._lost()
        try:
            self._wait_until(lambda: pa.operation_get_state(operation) != libpulse.OPERATION_RUNNING)
        finally:
            pa.operation_cancel(operation)  # or a late answer would reach a callback that is gone
            pa.operation_unref(operation)

    def _wait_until(self, done: Callable[[], bool]) -> None:
        timeout = Timeout()
        while True:
            self._check()
            if done():
                return
            if timeout.has_expired():
                raise Lost("The sound server does not answer.", "Restart PipeWire or PulseAudio.")
            self._mainloop.wait(CHECK_INTERVAL_S)

    def _check(self) -> None:
        if self.pa.context_get_state(self.context) > libpulse.CONTEXT_READY:
            raise self._lost()

    def _lost(self) -> Lost:
        return Lost(
            f"The sound server cannot be reached ({self.last_error}).", "Check that PipeWire or PulseAudio is running."
        )

    def _note_change(self, *_: object) -> None:
        self._changed = True


def text(raw: bytes | None) -> str:
    return (raw or b"").decode(errors="replace")
