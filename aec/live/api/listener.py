"""Both sides of a call that another program holds on this computer."""

import os

import numpy as np

from aec.config import Config
from aec.live.api.capture_queue import CaptureQueue
from aec.live.api.reader import Reader, as_names, checked_rate
from aec.live.routes.listening import Listening


class Listener(Reader[tuple[np.ndarray, np.ndarray]]):
    """Is iterated for `(me, them)`: the microphone without the echo, and whatever the speaker plays.

    Each is 20 ms of mono float32, and both cover the same moment. It follows the default devices, and fills any gap
    with silence. The devices open at once: use it in `with` or `async with`, or `close` it. Any thread may call it.

    Args:
        sample_rate: Of the blocks. The devices run at their own rates.
        mic, speaker: A number from `aec devices` or part of a name; by default, the system's.
        far_from: A loopback device that carries the computer's sound, to be read in place of the speaker.
        dump: A folder in which to keep far.wav and mic.wav, for `aec process --report`.

    Raises:
        OSError: A device cannot be opened. A named one that is lost later is named by iterating, or else by `close`.
    """

    def __init__(
        self,
        sample_rate: int,
        config: Config | None = None,
        *,
        mic: str | int | None = None,
        speaker: str | int | None = None,
        far_from: str | int | None = None,
        dump: str | os.PathLike[str] | None = None,
    ) -> None:
        self.sample_rate = checked_rate(sample_rate)
        session = Listening(config, *as_names(mic, speaker, far_from))
        capture = CaptureQueue(session.rate, self.sample_rate, channels=2)
        session.timeline.outputs.append(capture.write)
        super().__init__(session, capture, dump)

    def _item(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return block[:, 0].copy(), block[:, 1].copy()
