"""Keeps programs on the virtual microphone, if they picked it.

While there is no real microphone, PulseAudio makes ours the default. When one is back, it moves every stream of the
old default to it, and a program that asked for the cleaned microphone would get the echo. PipeWire does not.
"""

from aec.live.backends.pulse.graph import Flow, Graph


class Keeper:
    def __init__(self, name: str) -> None:
        self._name = name
        self._picked: set[int] = set()  # the serials of the streams that belong on the device
        self._seen: set[int] = set()
        self._default: tuple[str, int] | None = None

    def strays(self, graph: Graph, *, has_real_mic: bool) -> list[Flow]:
        """The streams that a change of the default has taken away since the last graph."""
        flows = [flow for flow in graph.flows if flow.direction == "input"]
        nodes = [node for node in graph.nodes if node.device.direction == "input"]
        before = self._default
        self._default = next(((node.device.name, node.serial) for node in nodes if node.device.is_default), None)
        was_default, is_default = (each is not None and each[0] == self._name for each in (before, self._default))

        here = {flow.serial for flow in flows if flow.on == self._name}
        if is_default:  # a stream may only be following the default, and should go on doing so
            here = set() if has_real_mic else here - self._seen
        self._seen = {flow.serial for flow in flows}
        self._picked = (self._picked | here) & self._seen
        away = [flow for flow in flows if flow.serial in self._picked and flow.on not in (self._name, "")]
        if was_default or before != self._default:
            return away
        self._picked -= {flow.serial for flow in away}  # the user moved them
        return []
