"""A player is the far end, and the session ends with it, or with the loss of a device."""

import time

import numpy as np

from aec.config import Config
from aec.live.backends.devices import open_stream
from aec.live.backends.stream import CHECK_INTERVAL_S, Device
from aec.live.circuit import Circuit
from aec.live.player import Player
from aec.live.session import Session
from aec.streams.fifo import Fifo


class Playing(Session):
    def __init__(self, config: Config, mic: Device, speaker: Device, player: Player) -> None:
        super().__init__(config, mic, player.channels)
        self._mic, self._speaker, self._player = mic, speaker, player

    def close(self) -> None:
        super().close()
        self._player.close()

    def _start(self) -> None:
        circuit = self._connect(self._mic, self._speaker, self._player.channels)
        add_speaker(circuit, self._speaker, self._player.channels, self._player.fifo)
        circuit.add(open_stream(self._mic, 1, circuit.loop.hear_mic))
        self._player.start()
        circuit.start()

    def _tend(self) -> bool:
        time.sleep(CHECK_INTERVAL_S)
        self._check_circuit()
        self._player.check()
        return not self._player.finished


def add_speaker(circuit: Circuit, speaker: Device, channels: int, source: Fifo) -> None:
    """The canceller hears just what the speaker is given, gaps included."""

    def play(block: np.ndarray) -> None:
        source.read_into(block)
        circuit.loop.hear_far(block)

    circuit.add(open_stream(speaker, channels, play))
