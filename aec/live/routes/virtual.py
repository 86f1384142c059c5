"""Behind the virtual devices: it follows the real ones, and sleeps while no program records.

The far end is read from the real speaker's monitor, which also holds whatever else that plays.
"""

import dataclasses
import math
import time

from aec.config import Config
from aec.live.backends.devices import choose, list_devices
from aec.live.backends.pulse import virtual_devices
from aec.live.backends.pulse.graph import Graph, Node, query_graph
from aec.live.backends.pulse.streams import PulseFeed
from aec.live.backends.pulse.virtual_devices import FEED, MICROPHONE, VirtualDevices
from aec.live.backends.stream import CHECK_INTERVAL_S, Device, Direction, Lost
from aec.live.backends.watchers import BURST_S
from aec.live.routes.preference import Preference
from aec.live.session import Session

LINGER_S = 2.0  # programs often close the microphone only to open it again
POLL_S = 2 * CHECK_INTERVAL_S  # the server's news ends the wait at once
RETRY_S = 0.5


class VirtualDeviceSession(Session):
    """Use it inside `claim_server`. `mic` and `speaker` are the real devices, or None while there is none."""

    def __init__(self, config: Config, mic: str | None, speaker: str | None) -> None:
        self._mics = Preference("input", _named("input", mic))
        self._speakers = Preference("output", _named("output", speaker), replaceable=True)
        self._server: VirtualDevices | None = VirtualDevices()
        graph = query_graph(self._server)
        for name in virtual_devices.playing_to(graph):  # left by a run that was killed
            self._speakers.remember(name)
        self.mic, self.speaker = (node and node.device for node in self._pick(graph))
        self._serials: list[int | None] = []  # of those two
        self._sleep_at, self._retry_at = math.inf, 0.0
        super().__init__(
            config,
            dataclasses.replace(self.mic or FEED, sample_rate=FEED.sample_rate),
            self.speaker.channels if self.speaker else 1,
        )

    def close(self) -> None:
        super().close()
        self._close_server()

    def _open(self) -> None:
        if self.recordings.recorders and not self.mic:
            raise OSError("There is no microphone to record. Connect one, and see that `aec devices` lists it.")
        assert self._server
        self._follow(self._server)

    def poll(self) -> bool:
        try:
            if not self._server:
                time.sleep(RETRY_S)
                self._server = VirtualDevices()
            is_stalled = self.notices.trouble and not self._group
            if self._server.has_changed(POLL_S) or is_stalled:
                if self._group:  # waking does not wait for the rest of the news
                    time.sleep(BURST_S)
                    self._server.has_changed(0)
                self._follow(self._server)
        except Lost as loss:
            self._close_server()
            self._wait_out(loss)
        try:
            self._check_streams()
        except Lost as loss:
            self._wait_out(loss)
        if self._group and time.monotonic() > self._sleep_at:
            self._disconnect()
            self.notices.tell(f"No program records from {MICROPHONE}, so the microphone is off.")
        return True

    def _close_server(self) -> None:
        server, self._server = self._server, None
        if server:
            server.close()

    def _pick(self, graph: Graph) -> tuple[Node | None, Node | None]:
        nodes = {node.device: node for node in virtual_devices.real_nodes(graph)}
        mic, speaker = (each.pick(list(nodes), any_will_do=True) for each in (self._mics, self._speakers))
        return nodes[mic] if mic else None, nodes[speaker] if speaker else None

    def _follow(self, server: VirtualDevices) -> None:
        """Bring the virtual devices and the streams into line with the server as it is now."""
        graph = query_graph(server)
        names = {node.device.name for node in graph.nodes}
        for device in self.mic, self.speaker:
            if self.recordings.recorders and device and device.name not in names:
                raise Lost.device(device)
        mic, speaker = self._pick(graph)
        server.arrange(graph, mic, speaker)
        before = self.mic, self.speaker
        self.mic, self.speaker = mic.device if mic else None, speaker.device if speaker else None
        self.notices.changed(before, (self.mic, self.speaker))

        now, serials = time.monotonic(), [node and node.serial for node in (mic, speaker)]
        if serials != self._serials:
            self._disconnect()
            self._serials, self._retry_at = serials, now
        if virtual_devices.has_listener(graph) or self.recordings.recorders or self.recordings.dump:
            self._sleep_at = math.inf
            if self.mic and not self._group and now >= self._retry_at:
                self._retry_at = now + RETRY_S
                self._open_streams(self.mic, self.speaker)
        else:
            self._sleep_at = min(self._sleep_at, now + LINGER_S)
            self.notices.recovered()

    def _open_streams(self, mic: Device, speaker: Device | None) -> None:
        group = self._listen(mic, speaker)
        assert group.loop
        group.send_clean(group.add(PulseFeed(group.loop, FEED)), FEED)
        group.start()


def _named(direction: Direction, wanted: str | None) -> Device | None:
    if wanted is None:
        return None
    return choose(
        [each for each in list_devices(server_only=True) if not virtual_devices.is_ours(each)], direction, wanted
    )
