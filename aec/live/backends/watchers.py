"""Finding out that devices have come or gone, or that a default has changed."""

import contextlib
import dataclasses
import time
from abc import ABC, abstractmethod

from aec.live.backends import portaudio
from aec.live.backends.devices import list_devices, served_devices
from aec.live.backends.pulse.connection import Connection
from aec.live.backends.pulse.graph import query_graph
from aec.live.backends.stream import CHECK_INTERVAL_S, Device, Lost

ENUMERATE_INTERVAL_S = 2.0
BURST_S = 0.03  # one change brings several pieces of news


class Watcher(ABC):
    @abstractmethod
    def wait(self, *, is_running: bool) -> bool:
        """Wait a moment, and say whether to ask for the `devices` again."""

    @abstractmethod
    def devices(self, in_use: list[Device]) -> list[Device] | None:
        """As they are now, if that can be found out."""

    def identity(self, device: Device) -> object:
        """A stream can stay on a device while this is the same."""
        return device.name

    def prepare(self, wanted: list[Device | None]) -> list[Device | None]:
        """The same devices, fit to be opened. Our streams must be closed."""
        return wanted

    @abstractmethod
    def close(self) -> None: ...


class ServerWatcher(Watcher):
    """The sound server tells of each change."""

    def __init__(self) -> None:
        self._server: Connection | None = None

    def wait(self, *, is_running: bool) -> bool:
        if not is_running:
            time.sleep(CHECK_INTERVAL_S)
            self.close()  # as the server may be a new one
        elif self._connected().has_changed(CHECK_INTERVAL_S):
            time.sleep(BURST_S)
        else:
            return False
        return True

    def devices(self, in_use: list[Device]) -> list[Device]:
        """The server's favourites first."""
        return [node.device for node in sorted(query_graph(self._connected()).nodes, key=lambda node: -node.priority)]

    def identity(self, device: Device) -> object:
        return device.name, device.index  # which is new after it was plugged in again

    def close(self) -> None:
        server, self._server = self._server, None
        if server:
            server.close()

    def _connected(self) -> Connection:
        if not self._server:
            self._server = Connection()
            self._server.subscribe()
        return self._server


class PortAudioWatcher(Watcher):
    """PortAudio tells of no change, and learns of one only with every stream closed. So another process asks it."""

    def __init__(self) -> None:
        self._enumerator, self._enumerate_at = portaudio.DeviceEnumerator(), 0.0

    def wait(self, *, is_running: bool) -> bool:
        time.sleep(CHECK_INTERVAL_S)
        return time.monotonic() >= self._enumerate_at

    def devices(self, in_use: list[Device]) -> list[Device] | None:
        listed = self._enumerator.devices()
        self._enumerate_at = time.monotonic() + ENUMERATE_INTERVAL_S
        if not listed:
            if in_use:
                return None
            portaudio.restart()
            return list_devices()
        with contextlib.suppress(OSError):
            listed += served_devices()
        # ALSA lists only the devices that are free.
        return listed + [dataclasses.replace(each, is_default=False) for each in in_use if each.host == portaudio.ALSA]

    def prepare(self, wanted: list[Device | None]) -> list[Device | None]:
        portaudio.restart()
        known = {(each.name, each.host, each.direction): each for each in reversed(list_devices())}
        for device in filter(None, wanted):
            if (device.name, device.host, device.direction) not in known:
                raise Lost(
                    f"PortAudio does not see the {device.direction} {device}.",
                    "It finds new devices only while this program has no other stream open. Start again.",
                )
        return [each and known[each.name, each.host, each.direction] for each in wanted]

    def close(self) -> None:
        self._enumerator.close()
