"""What the sound server holds at one moment: its devices, the streams on them, and its modules."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

from aec.live.backends.pulse import libpulse
from aec.live.backends.pulse.connection import Connection, text
from aec.live.backends.stream import STEREO, Device, Direction, Lost

OWN_STREAM = "Echo canceller"
Owners = frozenset[int | str]  # a module's index, and PipeWire's link group: what the two sides of a filter share


class Node(NamedTuple):
    """A sink or a source. One that is plugged in again has a new `serial`."""

    device: Device
    serial: int
    priority: int
    monitored: str  # the sink whose monitor this is, if any
    owners: Owners


class ClientStream(NamedTuple):
    """A stream that plays into the device named `on`, or records from it."""

    direction: Direction
    on: str
    serial: int
    name: str
    paused: bool
    owners: Owners


class Module(NamedTuple):
    serial: int
    name: str
    arguments: str


@dataclass(frozen=True)
class Graph:
    is_pipewire: bool
    nodes: list[Node]
    streams: list[ClientStream]
    modules: list[Module]

    def downstream(self, name: str) -> set[str]:
        """That device, and all that its sound reaches through monitors, filters and loopbacks."""
        reached, size = {name}, 0
        while size < len(reached):
            size = len(reached)
            reached |= {end for start, end in self._links if start in reached}
        return reached

    @functools.cached_property
    def _links(self) -> list[tuple[str, str]]:
        links = [(node.monitored, node.device.name) for node in self.nodes if node.monitored]
        for stream in self.streams:
            devices = [node.device for node in self.nodes if node.owners & stream.owners]
            names = [device.name for device in devices if device.direction == stream.direction]
            if stream.direction == "input":
                links += [(stream.on, name) for name in names]
            else:
                inputs = [other for other in self.streams if other.direction == "input"]
                names += [other.on for other in inputs if other.owners & stream.owners]
                links += [(name, stream.on) for name in names]
        return links


def query_graph(server: Connection) -> Graph:
    told = server.ask("server_info", libpulse.ServerInfo, lambda info: (info.name, info.source, info.sink))
    if not told:
        raise Lost(f"The sound server is not ready ({server.last_error}).", "Try again.")
    kind, source, sink = map(text, told[0])
    sources = server.ask("source_info_list", libpulse.DeviceInfo, functools.partial(_node, "input", source))
    sinks = server.ask("sink_info_list", libpulse.DeviceInfo, functools.partial(_node, "output", sink))
    return Graph(
        "PipeWire" in kind,
        sources + sinks,
        server.ask("source_output_info_list", libpulse.SourceOutputInfo, functools.partial(_stream, "input", sources))
        + server.ask("sink_input_info_list", libpulse.SinkInputInfo, functools.partial(_stream, "output", sinks)),
        server.ask("module_info_list", libpulse.ModuleInfo, _module),
    )


def _node(direction: Direction, default: str, info: Any) -> Node:
    name, priority = text(info.name), _property(info, "priority.session")
    monitored = text(info.monitor_name) if direction == "input" else ""
    is_mic = direction == "input" and not monitored
    device = Device(
        name=name,
        direction=direction,
        channels=info.spec.channels if is_mic else min(info.spec.channels, STEREO),  # the server mixes surround sound
        sample_rate=info.spec.rate,
        description=text(info.description),
        is_default=name == default,
        index=info.index,
        layout=tuple(info.map.values[: info.map.channels]) if is_mic else (),
    )
    return Node(device, info.index, int(priority) if priority.isdecimal() else 0, monitored, _owners(info))


def _stream(direction: Direction, nodes: list[Node], info: Any) -> ClientStream:
    on = next((node.device.name for node in nodes if node.serial == info.device), "")
    return ClientStream(direction, on, info.index, text(info.name), bool(info.corked), _owners(info))


def _module(info: Any) -> Module:
    return Module(info.index, text(info.name), text(info.arguments))


def _owners(info: Any) -> Owners:
    if info.driver == b"protocol-native.c":  # PulseAudio gives the streams of all programs to this one module
        return frozenset()
    return frozenset([info.module, _property(info, "node.link-group")]) - {libpulse.NO_INDEX, ""}


def _property(info: Any, key: str) -> str:
    return text(libpulse.load().proplist_gets(info.properties, key.encode()))
