"""Keeps programs on the virtual microphone, if they picked it.

While there is no real microphone, PulseAudio makes ours the default. When one is back, it moves every stream of the
old default to it, and a program that asked for the cleaned microphone would get the echo. PipeWire does not.
"""

from aec.live.backends.pulse.graph import ClientStream, Graph


class StreamPinner:
    def __init__(self, name: str) -> None:
        self._name = name
        self._picked: set[int] = set()  # the serials of the streams that belong on the device
        self._seen: set[int] = set()
        self._default: tuple[str, int] | None = None

    def displaced(self, graph: Graph, *, has_real_mic: bool) -> list[ClientStream]:
        """The streams that a change of the default has taken away since the last graph."""
        streams = [stream for stream in graph.streams if stream.direction == "input"]
        nodes = [node for node in graph.nodes if node.device.direction == "input"]
        before = self._default
        self._default = next(((node.device.name, node.serial) for node in nodes if node.device.is_default), None)
        was_default, is_default = (each is not None and each[0] == self._name for each in (before, self._default))

        here = {stream.serial for stream in streams if stream.on == self._name}
        if is_default:  # a stream may only be following the default, and should go on doing so
            here = set() if has_real_mic else here - self._seen
        self._seen = {stream.serial for stream in streams}
        self._picked = (self._picked | here) & self._seen
        away = [stream for stream in streams if stream.serial in self._picked and stream.on not in (self._name, "")]
        if was_default or before != self._default:
            return away
        self._picked -= {stream.serial for stream in away}  # the user moved them
        return []
