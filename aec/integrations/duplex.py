"""What every framework's filter needs: a canceller that follows a call's formats, and stays in step with its player."""

from collections.abc import Callable

import numpy as np

from aec.canceller import EchoCanceller, Stats
from aec.config import Config
from aec.integrations.timing import GAP_S, MicrophoneWatch, Playback
from aec.streams.far_queue import MAX_QUEUED_S

USUAL_MIC_RATE, USUAL_FAR_RATE = 16000, 24000


class Duplex:
    """Both directions of one call, as interleaved 16-bit PCM. For one thread, the event loop's.

    The canceller's queue moves at the microphone's pace, so it falls behind the player whenever the microphone is
    away. It is then filled afresh from `Playback`, as is the new canceller that a change of format calls for.
    """

    def __init__(self, config: Config | None, log: Callable[[str], object]) -> None:
        self._config, self._log = config, log
        self._warnings: set[str] = set()
        # One for each of the microphone's channels. Until those are known, a stand-in has the kernels loaded.
        self._cancellers = [EchoCanceller(USUAL_MIC_RATE, config, far_sample_rate=USUAL_FAR_RATE)]
        self.restart()

    @property
    def stats(self) -> Stats:
        return self._cancellers[0].stats

    def restart(self) -> None:
        """Forget the call. `stats` keeps its last values until the next one starts."""
        self._playback, self._watch = Playback(USUAL_FAR_RATE), MicrophoneWatch()
        self._format: tuple[int, int, int] | None = None
        self._queued_s = 0.0  # in the canceller
        self._has_played = False

    def warn(self, message: str) -> None:
        """Log `message`, unless that has been done."""
        if message not in self._warnings:
            self._warnings.add(message)
            self._log(message)

    def expect(self, far_rate: int | None) -> None:
        """Take note of the player's rate, if known, so that its first frame does not call for a new canceller."""
        if far_rate and not self._has_played:
            self._playback.set_rate(far_rate)

    def play(self, audio: bytes | memoryview, rate: int, channels: int) -> None:
        """The player has been given `audio`. A failure is logged, as raising it would silence the agent."""
        self._has_played = True
        try:
            samples = np.frombuffer(audio, np.int16).reshape(-1, channels).mean(axis=1).astype(np.int16)
            self._playback.set_rate(rate)
            self._playback.add(samples)
            if self._format and self._format[-1] == rate and not self._watch.absent:
                for canceller in self._cancellers:
                    canceller.push_far(samples)
                self._queued_s += len(samples) / rate
        except ValueError:
            self.warn(
                "EchoFilter had to drop some of the agent's audio, whose echo stays in. "
                f"Write whole 16-bit samples, at most {MAX_QUEUED_S} s ahead of their playing."
            )

    def flush(self) -> None:
        self._playback.clear()
        self._refill()

    def set_paused(self, paused: bool) -> None:
        if paused == self._playback.paused:
            return
        self._playback.set_paused(paused)
        # The queue has run up to a block ahead of the player, which still has that much more to play. A clock that
        # disagrees by more is not the call's, as in a simulation.
        if abs(len(self._playback.unplayed()) / self._playback.rate - self._queued_s) < GAP_S:
            self._refill()
        self._share_pause()

    def clean(self, audio: bytes, rate: int, channels: int) -> bytes:
        """The microphone's `audio` without echo."""
        mic = np.frombuffer(audio, np.int16).reshape(-1, channels)
        out_of_step = self._watch.lost_audio_before(len(mic) / rate)
        if self._format != (wanted := (rate, channels, self._playback.rate)):
            self._cancellers = [EchoCanceller(rate, self._config, far_sample_rate=wanted[-1]) for _ in range(channels)]
            self._format, out_of_step = wanted, True
        if out_of_step:
            self._refill()
        if not self._playback.paused:
            self._queued_s = max(0, self._queued_s - len(mic) / rate)
        cleaned = [canceller.process(mic=channel) for canceller, channel in zip(self._cancellers, mic.T, strict=True)]
        return np.column_stack(cleaned).tobytes()

    def _refill(self) -> None:
        unplayed = self._playback.unplayed()
        self._queued_s = len(unplayed) / self._playback.rate
        self._share_pause()
        for canceller in self._cancellers:
            canceller.flush_far()
            canceller.push_far(unplayed)

    def _share_pause(self) -> None:
        for canceller in self._cancellers:
            (canceller.pause_far if self._playback.paused else canceller.resume_far)()
