"""One participant's microphone: its canceller, which is kept in step with the player when frames stay away."""

import numpy as np

from aec.canceller.stream import Stream
from aec.integrations.timing import GAP_S, MicrophoneWatch, Playback
from aec.streams.far_queue import MAX_QUEUED_S
from aec.streams.samples import PCM16, to_float32


class Line:
    """A canceller's queue moves at its microphone's pace, so it falls behind the player when the microphone is away."""

    def __init__(self, stream: Stream, channels: int, playback: Playback) -> None:
        self.stream, self._playback, self.watch = stream, playback, MicrophoneWatch()
        self.format = stream.rate, channels, playback.rate
        self._frame_bytes, self._rest, self._held = 2 * channels, b"", b""
        self.watch.lost_before(0)
        self._rejoin(0)

    def clean(self, audio: bytes) -> bytes:
        """Whole frames of 16-bit PCM, in the microphone's channels.

        After a gap, it is not known at once which far audio goes with a block. If echo may pass meanwhile, the block is
        held back, and silence takes its place.
        """
        audio, stream = self._whole_frames(audio), self.stream
        if not (frames := len(audio) // self._frame_bytes):
            return b""
        lost_s = self.watch.lost_before(frames / stream.rate)
        if self.watch.in_doubt and (self._held or self._may_echo()):
            self._held += audio
            return bytes(len(audio))
        if lost_s:
            self._catch_up(lost_s, frames)
        if self._held:
            stream.clean_pcm(self._held)
            self._held = b""
        clean = stream.clean_pcm(audio)
        if len(clean) < len(audio):  # the channels were combined, but a framework expects its own format back
            return np.frombuffer(clean, PCM16).repeat(len(audio) // len(clean)).tobytes()
        return clean

    def refill(self) -> None:
        """Queue what the player has yet to play, and nothing else."""
        self._requeue(self._playback.unplayed())
        self.stream.queue.paused = self._playback.paused

    def _whole_frames(self, audio: bytes) -> bytes:
        """Blocks that are cut within a frame are joined. A part of a frame before a whole block was only a stray."""
        if not len(audio) % self._frame_bytes:
            self._rest = b""
            return audio
        audio = self._rest + audio
        whole = len(audio) - len(audio) % self._frame_bytes
        self._rest = audio[whole:]
        return audio[:whole]

    def _may_echo(self) -> bool:
        playback = self._playback
        if not self.stream.stats().echo_found:
            return False
        return bool(len(playback.unplayed()) or playback.played()[-round(self.stream.memory_s * playback.rate) :].any())

    def _catch_up(self, lost_s: float, block: int) -> None:
        """If the player went straight on, the loss is whole blocks, and a skip of those leaves the delay as it was."""
        stream, playback = self.stream, self._playback
        held_s = len(self._held) / self._frame_bytes / stream.rate
        behind_s = stream.queue.waiting_s - len(playback.unplayed()) / playback.rate
        if abs(behind_s - held_s - lost_s) < GAP_S / 2 and not playback.paused:
            stream.skip(round(lost_s * stream.rate / block) * block)
        else:
            self._rejoin(held_s)

    def _rejoin(self, held_s: float) -> None:
        """Go by the clock, to `held_s` ago. The filter gets what was played before, as its echo is still to come."""
        stream, playback = self.stream, self._playback
        unplayed = playback.unplayed()
        played = np.trim_zeros(playback.played()[-round((stream.memory_s + held_s) * playback.rate) :], "f")
        played = np.pad(played, (max(0, round(held_s * playback.rate) - len(played)), 0))
        self._requeue(played, unplayed)
        stream.skip(max(0, round((len(played) / playback.rate - held_s) * stream.rate)))
        stream.queue.paused = playback.paused

    def _requeue(self, *parts: np.ndarray) -> None:
        queue = self.stream.queue
        queue.resume()  # the player has flushed nothing
        queue.flush()
        self.stream.push(to_float32(np.concatenate(parts)[: MAX_QUEUED_S * queue.rate]))
