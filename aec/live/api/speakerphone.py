"""A speaker and a microphone without its echo, for a program that talks and listens."""

import dataclasses
import os

import numpy as np
from numpy.typing import ArrayLike

from aec.canceller import Stats
from aec.canceller.settings import checked_config
from aec.config import Config
from aec.live.api.capture_queue import CaptureQueue
from aec.live.api.play_queue import PlayQueue
from aec.live.api.reader import Reader, as_names, checked_rate
from aec.live.backends.devices import mic_and_speaker
from aec.live.routes.playback import Playback
from aec.streams.samples import Pcm


class Speakerphone(Reader[np.ndarray]):
    """Plays what it is given, and is iterated for the cleaned microphone, in float32 blocks of 20 ms.

    The devices open at once: use it in `with` or `async with`, or `close` it. Any thread may call it.

    Args:
        sample_rate: Of the microphone's blocks. The devices run at their own rates.
        mic, speaker: A number from `aec devices` or part of a name; by default, the system's.
        dump: A folder in which to keep far.wav and mic.wav, for `aec process --report`.

    Raises:
        OSError: A device cannot be opened. One that is lost later is named by iterating, by `play`, or else by `close`.
    """

    def __init__(
        self,
        sample_rate: int,
        config: Config | None = None,
        *,
        mic: str | int | None = None,
        speaker: str | int | None = None,
        dump: str | os.PathLike[str] | None = None,
    ) -> None:
        self.sample_rate = checked_rate(sample_rate)
        source, sink = mic_and_speaker(*as_names(mic, speaker), array=checked_config(config).beamform)
        self._play, capture = PlayQueue(sink.sample_rate), CaptureQueue(source.sample_rate, self.sample_rate)
        session = Playback(config, source, sink, self._play.read_into)
        session.observers.append(lambda blocks: capture.write(blocks.clean))
        super().__init__(session, capture, dump)

    @property
    def playing(self) -> bool:
        """From `play` until the last of the reply has sounded, or until `interrupt`."""
        return self._play.playing and self._watchdog.is_alive()

    @property
    def stats(self) -> Stats:
        """As they are now, however far behind the reader is. `queued_s` is what waits to be played."""
        return dataclasses.replace(super().stats, queued_s=self._play.queued_s)

    def play(self, samples: ArrayLike | Pcm, sample_rate: int | None = None) -> None:
        """Queue an array, or mono 16-bit bytes, and return at once. The rate is by default the microphone's.

        While `playing`, it continues the reply, so speech can be passed in pieces as it is made.
        """
        self._raise_failure()
        if self._watchdog.closing.is_set():
            raise ValueError("This Speakerphone is closed. Play inside its `with` block.")
        self._play.push(samples, self.sample_rate if sample_rate is None else checked_rate(sample_rate))

    def interrupt(self) -> float:
        """Stop, drop what is queued, and return the seconds of this reply that were played: 0 if none is `playing`."""
        return self._play.interrupt()

    def close(self) -> None:
        """Let the devices go, without waiting for what is queued. Iteration ends after the unread blocks."""
        self.interrupt()
        super().close()

    def _item(self, block: np.ndarray) -> np.ndarray:
        return block[:, 0]
