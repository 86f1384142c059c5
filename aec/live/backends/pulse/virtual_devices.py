"""The sink and the source that other programs pick, as modules of the sound server.

Neither hangs on a real device, so both outlast any. A loopback inside the server hands `aec_speaker` to the real
speaker, whether or not the canceller runs. The cleaned microphone is played into a sink of its own, since a program
cannot write to a source.
"""

import contextlib
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from aec.live.backends import advice
from aec.live.backends.pulse import libpulse
from aec.live.backends.pulse.connection import Connection
from aec.live.backends.pulse.graph import OWN_STREAM, Graph, Module, Node, query_graph
from aec.live.backends.pulse.pinner import StreamPinner
from aec.live.backends.stream import Device, Lost

SPEAKER, MICROPHONE, INTERNAL = "aec_speaker", "aec_microphone", "aec_internal"
RATE = 48000  # whatever the real devices' are: they may change, and the server converts
LOOPBACK_MS = 30  # what PulseAudio is asked for. PipeWire needs no buffer
FEED = Device(INTERNAL, "output", 1, RATE)
_OURS = rf"({SPEAKER}|{MICROPHONE}|{INTERNAL})\b"
_LOOPBACK = "media.name=aec_playback"


@contextlib.contextmanager
def claim_server() -> Iterator[None]:
    """Be the only instance, and leave no device behind: neither this run's nor a killed one's."""
    if sys.platform != "linux":
        raise OSError(f"Only PipeWire and PulseAudio can create virtual devices. {advice.for_calls()}")
    import fcntl

    folder = Path(os.environ.get("XDG_RUNTIME_DIR") or tempfile.gettempdir())
    with (folder / f"aec-live-{os.getuid()}.lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError("`aec live --virtual` is already running. Use that one, or stop it first.") from None
        try:
            yield
        finally:
            # A server that died took the devices with it.
            with contextlib.suppress(OSError), contextlib.closing(Connection()) as server:
                _unload(server, _our_modules(query_graph(server)))


def is_ours(device: Device) -> bool:
    return bool(re.match(_OURS, device.name))


def real_nodes(graph: Graph) -> list[Node]:
    """The devices that can stand behind ours without making a loop, the server's favourites first."""
    fed = graph.downstream(INTERNAL) | graph.downstream(MICROPHONE)

    def loops(device: Device) -> bool:
        if device.direction == "input":
            return device.name in fed
        return bool(graph.downstream(device.name) & {SPEAKER, INTERNAL})

    nodes = [node for node in graph.nodes if not (is_ours(node.device) or loops(node.device))]
    return sorted(nodes, key=lambda node: -node.priority)


def has_listener(graph: Graph) -> bool:
    return any(stream.on == MICROPHONE and not stream.paused for stream in graph.streams)


def playing_to(graph: Graph) -> set[str]:
    """The names of the sinks that `aec_speaker` is handed to."""
    loopbacks = {module.serial for module in graph.modules if _LOOPBACK in module.arguments}
    return {
        stream.on
        for stream in graph.streams
        if stream.direction == "output" and stream.owners & loopbacks and stream.on
    }


class VirtualDevices(Connection):
    def __init__(self) -> None:
        super().__init__()
        self.subscribe()
        self._speaker_serial: int | None = None
        self._pinner = StreamPinner(MICROPHONE)

    def arrange(self, graph: Graph, mic: Node | None, speaker: Node | None) -> None:
        """Make our devices exist, and play to `speaker`. What is right stays, so programs keep their streams."""
        wanted = _devices(graph.is_pipewire) + ([_loopback(speaker.device, graph.is_pipewire)] if speaker else [])
        ours = _our_modules(graph)
        kept = [module for module in ours if (module.name, module.arguments) in wanted]
        if speaker and (self._speaker_serial != speaker.serial or playing_to(graph) - {speaker.device.name}):
            kept = [module for module in kept if _LOOPBACK not in module.arguments]
        self._speaker_serial = speaker.serial if speaker else None
        _unload(self, [module for module in ours if module not in kept])
        for name, arguments in wanted:
            is_there = any(module.arguments == arguments for module in kept)
            if not is_there and self.order("load_module", name, arguments) == libpulse.NO_INDEX:
                raise Lost(f"The sound server refused to load {name} ({self.last_error}).", "See its log for why.")
        for stream in graph.streams:
            if stream.on == INTERNAL and stream.name != OWN_STREAM:  # it would be heard as the microphone
                self.order("move_sink_input_by_name", stream.serial, SPEAKER)
        if not graph.is_pipewire:
            for stream in self._pinner.displaced(graph, has_real_mic=mic is not None):
                self.order("move_source_output_by_name", stream.serial, MICROPHONE)


def _devices(is_pipewire: bool) -> list[tuple[str, str]]:
    """Modules and their arguments.

    The priorities, and PulseAudio's class "modem", rank last: the server makes none of these a default while there
    is a real device, and then prefers `aec_speaker` to `aec_internal`.
    """
    # An idle sink of PulseAudio's otherwise renders 2 s ahead, and its monitor is as late.
    sink = f"format=float32le rate={RATE}" + ("" if is_pipewire else " norewinds=1")
    internal = f"'{INTERNAL} (do not select)' priority.session=-3" + ("" if is_pipewire else " device.class=modem")
    return [
        (
            "module-null-sink",
            f"sink_name={INTERNAL} {sink} channels=1 channel_map=mono "
            f'sink_properties="device.description={internal} priority.driver=0"',
        ),
        (
            "module-null-sink",
            f"sink_name={SPEAKER} {sink} channels=2 channel_map=front-left,front-right "
            f'sink_properties="device.description={SPEAKER} priority.session=-2 priority.driver=0"',
        ),
        (
            "module-remap-source",
            f"source_name={MICROPHONE} master={INTERNAL}.monitor channels=1 channel_map=mono master_channel_map=mono "
            f'source_properties="device.description={MICROPHONE} priority.session=-2 priority.driver=0"',
        ),
    ]


def _loopback(speaker: Device, is_pipewire: bool) -> tuple[str, str]:
    """It ends with its speaker, where a filter's stream would be moved to any sink, `aec_internal` included."""
    sink = re.sub(r'(["\\])', r"\\\1", speaker.name)
    # Passive streams let the speaker sleep. Unless it is normalised, a mix to mono gains 3 dB.
    properties = f"{_LOOPBACK} node.passive=true node.dont-fallback=true channelmix.normalize=true"
    return (
        "module-loopback",
        f'source={SPEAKER}.monitor sink="{sink}" source_dont_move=true sink_dont_move=true '
        f'source_output_properties="{properties}" sink_input_properties="{properties}"'
        + ("" if is_pipewire else f" latency_msec={LOOPBACK_MS}"),
    )


def _our_modules(graph: Graph) -> list[Module]:
    mark = rf"\b(sink|source)_name={_OURS}|{_LOOPBACK}"
    return [module for module in graph.modules if re.search(mark, module.arguments)]


def _unload(server: Connection, modules: list[Module]) -> None:
    """The sinks go last, as the others hang on them."""
    for module in sorted(modules, key=lambda module: module.name == "module-null-sink"):
        server.order("unload_module", module.serial)
