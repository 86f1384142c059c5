"""What we play ourselves is the far end. The loss of a device ends the session."""

import time

from aec.config import Config
from aec.live.backends.stream import CHECK_INTERVAL_S, Callback, Device
from aec.live.routes.player import Player
from aec.live.session import Session


class Playback(Session):
    def __init__(self, config: Config | None, mic: Device, speaker: Device, fill: Callback, channels: int = 1) -> None:
        super().__init__(config, mic, channels)
        self._mic, self._speaker, self._fill, self._channels = mic, speaker, fill, channels

    def poll(self) -> bool:
        time.sleep(CHECK_INTERVAL_S)
        self._check_streams()
        return True

    def _open(self) -> None:
        group = self._connect(self._mic, self._speaker, self._channels)
        group.add_speaker(self._speaker, self._fill)
        group.add_mic(self._mic)
        group.start()


class FilePlayback(Playback):
    """It ends with its player."""

    def __init__(self, config: Config | None, mic: Device, speaker: Device, player: Player) -> None:
        super().__init__(config, mic, speaker, player.fifo.read_into, player.channels)
        self._player = player

    def poll(self) -> bool:
        return super().poll() and not self._player.has_finished()

    def close(self) -> None:
        super().close()
        self._player.close()

    def _open(self) -> None:
        self._player.start()
        super()._open()
