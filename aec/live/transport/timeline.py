"""Both sides of a call on one timeline, which stays true while streams lose audio, close and open."""

import time
from collections.abc import Callable

import numpy as np

from aec.live.backends.stream import STEREO
from aec.live.transport.stream_group import Blocks
from aec.live.transport.synchroniser import JUMP_S

CONFIRM_S = 0.3  # of audio, in which blocks that are only late come less late
MAX_DRIFT = 0.002  # between a device's clock and the computer's
MAX_GAP_S = 20  # after a longer one, the computer has slept


class Timeline:
    """An observer that gives its `outputs` blocks of `(me, them)` frames, with silence for audio that was lost.

    Blocks that come late are held back until it is clear whether they catch up. So silence goes where the gap was.
    """

    def __init__(self, rate: int, latency: int) -> None:
        """`latency` is the canceller's, in frames, by which the far end is delayed too."""
        self.outputs: list[Callable[[np.ndarray], None]] = []
        self.frames, self._rate = 0, rate
        self._them = np.zeros(latency, np.float32)
        self._due_at = 0.0  # when the last block should have come
        self._held: list[tuple[np.ndarray, float]] = []  # blocks, and how late each came

    def __call__(self, blocks: Blocks) -> None:
        now, seconds = time.perf_counter(), len(blocks.mic) / self._rate
        self._due_at = self._due_at + seconds if self.frames else now
        late_s = now - self._due_at
        self._held.append((self._paired(blocks), late_s))
        if late_s <= JUMP_S:
            earliest_s = -MAX_DRIFT * seconds if self.frames > self._rate else late_s  # the first blocks are slow
            self._due_at += min(max(late_s, earliest_s), MAX_DRIFT * seconds)
            self.flush()
        elif len(self._held) > 2 and sum(len(block) for block, _ in self._held[1:]) > CONFIRM_S * self._rate:
            self._judge()

    def flush(self) -> None:
        """Give what is held back."""
        for block, _ in self._held:
            for output in self.outputs:
                output(block)
            self.frames += len(block)
        self._held = []

    def _judge(self) -> None:
        """Unless they are catching up, the held blocks show a gap. It lies before the first that was as late."""
        lateness_s = [late_s for _, late_s in self._held]
        gap_s = min(lateness_s[len(lateness_s) // 2 :])
        place = next(place for place, late_s in enumerate(lateness_s) if late_s > gap_s - JUMP_S)
        since_s = lateness_s[place:]
        if min(since_s[: len(since_s) // 2]) - gap_s < JUMP_S / 2:
            self._held.insert(place, (np.zeros((round(min(gap_s, MAX_GAP_S) * self._rate), STEREO), np.float32), 0))
            self._due_at += gap_s
        self.flush()

    def _paired(self, blocks: Blocks) -> np.ndarray:
        count = len(blocks.clean)
        them = np.concatenate([self._them, 0.5 * (blocks.far[:, 0] + blocks.far[:, -1])])
        both = np.empty((count, STEREO), np.float32)
        both[:, :1], both[:, 1], self._them = blocks.clean, them[:count], them[count:]
        return both
