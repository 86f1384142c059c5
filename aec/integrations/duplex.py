"""What every framework's filter needs: cancellers that follow a call's formats, and stay in step with its player."""

import dataclasses
import os
import threading
from collections.abc import Callable, Hashable

import numpy as np

from aec.canceller import Stats
from aec.canceller.settings import checked_change, checked_config
from aec.canceller.stream import Stream
from aec.config import MAX_MIC_CHANNELS, MAX_SAMPLE_RATE, MIN_SAMPLE_RATE, Config
from aec.integrations.dumps import Dumps
from aec.integrations.line import Line
from aec.integrations.timing import GAP_S, Playback
from aec.streams.far_queue import MAX_QUEUED_S
from aec.streams.problems import ProblemLog
from aec.streams.samples import PCM16, to_float32
from aec.support.checks import check_range

USUAL_MIC_RATE, USUAL_FAR_RATE = 16000, 24000
GONE_S = 60  # a participant whose microphone has been away for this long is forgotten


class Duplex:
    """Both directions of one call, as interleaved 16-bit PCM. For one thread, the event loop's.

    Attributes:
        problems: The filter's own, which go to `log`. The cancellers' go to the logger `aec`.
    """

    def __init__(
        self, config: Config | None, log: Callable[[str], object], dump: str | os.PathLike[str] | None = None
    ) -> None:
        self.config, self.problems, self._logged = checked_config(config), ProblemLog(log), set[str]()
        self._dumps = None if dump is None else Dumps(dump)
        self._lines: dict[Hashable, Line] = {}
        self._lock = threading.Lock()  # while lines come and go, or are configured
        self._last = self._new_stream(USUAL_MIC_RATE, 1, USUAL_FAR_RATE)  # which has the kernels loaded
        self.restart()

    @property
    def stats(self) -> Stats:
        """Of several participants, it describes one with echo, as a canceller's does one of its channels."""
        lines = [line for line in list(self._lines.values()) if not line.watch.absent]
        every = [line.stream.stats() for line in lines] or [self._last.stats()]
        if len(every) == 1 and not self.problems.codes:
            return every[0]
        latest_s = max((line.watch.heard_s for line in lines), default=0)
        heard = [
            each for each, line in zip(every, lines, strict=False) if line.watch.heard_s > latest_s - GAP_S
        ] or every
        echoing = [each for each in every if each.echo_found] or every
        return dataclasses.replace(
            echoing[0],
            converged=all(each.converged for each in echoing) and "no_far_end" not in self.problems.codes,
            echo_lost=any(each.echo_lost for each in every),
            talking=any(each.talking for each in heard),
            talker_probability=max(each.talker_probability for each in heard),
            problems=tuple(dict.fromkeys(sum((each.problems for each in every), self.problems.codes))),
        )

    @property
    def has_named_participants(self) -> bool:
        return any(name is not None for name in self._lines)

    def configure(self, config: Config | None) -> None:
        """For every participant, now and to come. Any thread may call this."""
        with self._lock:
            self.config = checked_change(self.config, config)
            for line in self._lines.values():
                line.stream.engine.configure(self.config)

    def restart(self) -> None:
        """Forget the call, and end its dumps. `stats` keeps its last values until the next one starts."""
        self.change_caller()
        self._playback, self._has_played = Playback(USUAL_FAR_RATE), False

    def wait_for_dumps(self) -> None:
        """After `restart`. This blocks, so call it on another thread."""
        if self._dumps:
            self._dumps.wait()

    def expect(self, far_rate: int | None) -> None:
        """Take note of the player's rate, if known, so that its first frame does not call for a new canceller."""
        if far_rate and not self._has_played:
            self._playback.set_rate(far_rate)

    def play(self, audio: bytes | memoryview, rate: int, channels: int) -> None:
        """The player has been given `audio`. A failure is logged, as raising it would silence the agent."""
        self._has_played = True
        self.problems.clear("no_far_end")
        try:
            frames = np.frombuffer(audio, PCM16).reshape(-1, channels)
            samples = frames[:, 0].copy() if channels == 1 else frames.mean(axis=1).astype(PCM16)
            self._playback.set_rate(rate)
            self._playback.add(samples)
            far = to_float32(samples)
            for line in self._lines.values():
                if line.format[-1] == rate and not line.watch.absent:
                    line.stream.push(far)
                    line.stream.note_pcm("far", frames)
        except ValueError:
            self.problems.report(
                "far_dropped",
                "EchoFilter had to drop some of the agent's audio, whose echo stays in. "
                f"Write whole 16-bit samples, at most {MAX_QUEUED_S} s ahead of their playing.",
            )

    def flush(self) -> None:
        self._playback.clear()
        self.problems.clear("far_dropped")
        for line in self._lines.values():
            line.stream.queue.flush()

    def set_paused(self, paused: bool) -> None:
        changed = paused != self._playback.paused
        self._playback.set_paused(paused)
        for line in self._lines.values():
            # The queue has run up to a block ahead of the player, which still has that much more to play. A clock that
            # disagrees by more is not the call's, as in a simulation.
            if (
                changed
                and abs(len(self._playback.unplayed()) / self._playback.rate - line.stream.queue.waiting_s) < GAP_S
            ):
                line.refill()
            self._share_pause(line.stream)

    def change_caller(self) -> None:
        """The next audio may be someone else's, so it gets a new canceller, which holds nothing of this caller."""
        with self._lock:
            for name in list(self._lines):
                self._remove(name)

    def clean(self, audio: bytes, rate: int, channels: int, participant: Hashable = None) -> bytes:
        """The microphone's `audio` without echo. What cannot be cleaned passes, as raising would end the filter."""
        line, wanted = self._lines.get(participant), (rate, channels, self._playback.rate)
        if not audio:
            return audio
        if line is None or line.format != wanted:
            try:
                line = self._add(participant, wanted)
            except (TypeError, ValueError) as error:
                self.problems.report("bad_format", f"EchoFilter passes audio on as it is, with any echo. {error}.")
                return audio
        self.problems.clear("bad_format")
        clean = line.clean(audio)
        if self._playback.paused and not line.stream.queue.paused:  # the microphone has heard the player go on
            self._playback.set_paused(False)
            self._playback.keep_last(line.stream.queue.waiting)
        if self._dumps and (failure := self._dumps.failure):
            self.problems.report("dump_failed", failure)
        return clean

    def _add(self, participant: Hashable, wanted: tuple[int, int, int]) -> Line:
        with self._lock:
            self._last = stream = self._new_stream(*wanted)
            for name, line in list(self._lines.items()):
                if name == participant or line.watch.silent_s > GONE_S:
                    self._remove(name)
            self._lines[participant] = line = Line(stream, wanted[1], self._playback)
        if self._dumps:
            stream.tap = self._dumps.begin(participant, *wanted[:2])
        return line

    def _remove(self, participant: Hashable) -> None:
        self._lines.pop(participant).stream.record()
        if self._dumps:
            self._dumps.end(participant)

    def _new_stream(self, rate: int, channels: int, far_rate: int) -> Stream:
        check_range("The microphone's rate", rate, MIN_SAMPLE_RATE, MAX_SAMPLE_RATE, whole=True)
        check_range("The player's rate", far_rate, MIN_SAMPLE_RATE, MAX_SAMPLE_RATE, whole=True)
        check_range("The microphone's channels", channels, 1, MAX_MIC_CHANNELS, whole=True)
        return Stream(rate, self.config, far_rate, 1, channels, ProblemLog(logged=self._logged))

    def _share_pause(self, stream: Stream) -> None:
        if self._playback.paused:
            stream.queue.paused = True
        else:
            stream.resume()
