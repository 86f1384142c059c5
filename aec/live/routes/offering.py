"""Behind the virtual devices: it follows the real ones, and sleeps while no program records.

The far end is read from the real speaker's monitor, which also holds whatever else that plays.
"""

import dataclasses
import math
import time

from aec.config import Config
from aec.live.backends.devices import choose, list_devices
from aec.live.backends.pulse import virtual
from aec.live.backends.pulse.graph import Graph, Node, survey
from aec.live.backends.pulse.streams import BLOCK_S, PulseFeed, PulseStream, Pump
from aec.live.backends.pulse.virtual import FEED, MICROPHONE, RATE, VirtualDevices
from aec.live.backends.stream import CHECK_INTERVAL_S, Device, Direction, Lost
from aec.live.routes.preference import Preference
from aec.live.session import Session

LINGER_S = 2.0  # programs often close the microphone only to open it again
NAP_S = 0.5  # between looks at the signals while asleep. The server's news ends it at once
RETRY_S = 0.5


class Offering(Session):
    """Use it inside `virtual.claim_server`. `mic` and `speaker` are the real devices, or None while there is none."""

    def __init__(self, config: Config, mic: str | None, speaker: str | None) -> None:
        self._mics = Preference("input", _named("input", mic))
        self._speakers = Preference("output", _named("output", speaker), replaceable=True)
        self._server: VirtualDevices | None = VirtualDevices()
        graph = survey(self._server)
        for name in virtual.playing_to(graph):  # left by a run that was killed
            self._speakers.remember(name)
        self.mic, self.speaker = (node and node.device for node in self._pick(graph))
        self._serials: list[int | None] = []  # of those two
        self._sleep_at, self._retry_at = math.inf, 0.0
        super().__init__(config, FEED, self.speaker.channels if self.speaker else 1)

    def close(self) -> None:
        super().close()
        self._hang_up()

    def _start(self) -> None:
        if self._recorders and not self.mic:
            raise OSError("There is no microphone to record. Connect one, and see that `aec devices` lists it.")
        assert self._server
        self._follow(self._server)

    def _tend(self) -> bool:
        try:
            if not self._server:
                time.sleep(RETRY_S)
                self._server = VirtualDevices()
            is_stalled = self._trouble and not self._circuit
            if self._server.has_changed(CHECK_INTERVAL_S if self._circuit else NAP_S) or is_stalled:
                self._follow(self._server)
        except Lost as loss:
            self._hang_up()
            self._outlast(loss)
        try:
            self._check_circuit()
        except Lost as loss:
            self._outlast(loss)
        if self._circuit and time.monotonic() > self._sleep_at:
            self._disconnect()
            self.tell(f"No program records from {MICROPHONE}, so the microphone is off.")
        return True

    def _hang_up(self) -> None:
        server, self._server = self._server, None
        if server:
            server.close()

    def _pick(self, graph: Graph) -> tuple[Node | None, Node | None]:
        nodes = {node.device: node for node in virtual.real_nodes(graph)}
        mic, speaker = (each.pick(list(nodes), any_will_do=True) for each in (self._mics, self._speakers))
        return nodes[mic] if mic else None, nodes[speaker] if speaker else None

    def _follow(self, server: VirtualDevices) -> None:
        """Bring the virtual devices and the circuit into line with the server as it is now."""
        graph = survey(server)
        names = {node.device.name for node in graph.nodes}
        for device in self.mic, self.speaker:
            if self._recorders and device and device.name not in names:
                raise Lost.device(device)
        mic, speaker = self._pick(graph)
        server.arrange(graph, mic, speaker)
        before = self.mic, self.speaker
        self.mic, self.speaker = mic.device if mic else None, speaker.device if speaker else None
        self._tell_changes(before, (self.mic, self.speaker))

        now, serials = time.monotonic(), [node and node.serial for node in (mic, speaker)]
        if serials != self._serials:
            self._disconnect()
            self._serials, self._retry_at = serials, now
        if virtual.has_listener(graph) or self._recorders or self._dumps:
            self._sleep_at = math.inf
            if self.mic and not self._circuit and now >= self._retry_at:
                self._retry_at = now + RETRY_S
                self._listen(self.mic, self.speaker)
        else:
            self._sleep_at = min(self._sleep_at, now + LINGER_S)
            self._recovered()

    def _listen(self, mic: Device, speaker: Device | None) -> None:
        monitor = speaker and Device(f"{speaker.name}.monitor", "input", speaker.channels, RATE)
        circuit = self._connect(mic, monitor, monitor.channels if monitor else 1, round(BLOCK_S * RATE))
        circuit.loop.wait = pump = Pump()
        circuit.callback(pump.close)
        circuit.send_clean(circuit.add(PulseFeed(pump, FEED)), FEED)
        if monitor:
            circuit.add(PulseStream(pump, monitor, monitor.channels, circuit.loop.hear_far))
        circuit.add(PulseStream(pump, dataclasses.replace(mic, sample_rate=RATE), 1, circuit.loop.hear_mic))
        circuit.start()


def _named(direction: Direction, wanted: str | None) -> Device | None:
    if wanted is None:
        return None
    return choose([each for each in list_devices(server_only=True) if not virtual.is_ours(each)], direction, wanted)
