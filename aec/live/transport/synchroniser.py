"""The stream synchroniser pairs each microphone sample with the far sample of the same moment.

The two come from separate streams, which start apart, lose audio apart and may run on different clocks. If
samples were only counted, the echo's delay would wander until it preceded the far end. The hosts' timestamps
are unreliable, so the time at which blocks arrive is used.
"""

import math
from collections import deque

import numpy as np

from aec.live.transport.drift import DriftResampler

WINDOW_S = 0.3  # a stream's timing is that of its most punctual block in this long
LEAD_S = 0.004  # the far end is taken this much fresher, so that even an instant echo follows it
TOLERANCE_S = 0.002  # a smaller error is jitter, and following it would disturb the filter
TIME_CONSTANT_S = 20.0  # the time constant with which a larger one is resampled away
SMOOTH_S = TIME_CONSTANT_S / 4  # damps that loop critically
MIN_TRIM = 20e-6  # resampling starts at this, which jitter alone seldom reaches
SNAP_S = 0.001  # an offset this near a whole number of blocks is taken for one
JUMP_S = 0.018  # an error this large is lost audio, and is mended at once...
CONFIRM_S = 0.1  # ...unless the other stream shows the same loss within this long
SETTLE_S = 0.4  # after a jump, the timing is still being learned
MAX_WAIT_S = 0.08  # how long the microphone waits for a far end that is late
HISTORY_S = 2.0


class _ArrivalClock:
    """Counts a stream's frames, and estimates when its first was due. Jitter only ever makes a block late."""

    def __init__(self, rate: int) -> None:
        self.frames, self._rate = 0, rate
        self._earliest: deque[tuple[float, float]] = deque()  # (arrival, origin), both rising

    @property
    def origin(self) -> float:
        return self._earliest[0][1]

    def tick(self, frames: int, now: float) -> None:
        self.frames += frames
        origin = now - self.frames / self._rate
        while self._earliest and self._earliest[-1][1] >= origin:
            self._earliest.pop()
        self._earliest.append((now, origin))
        while self._earliest[0][0] < now - WINDOW_S:
            self._earliest.popleft()


class StreamSynchroniser:
    """Add blocks with their times of arrival, in seconds; then `take` what is ready.

    `far_rate` is None if no far end will come. Streams that a server runs in one cycle are a whole number of blocks
    apart. Given that `block`, in frames, they are paired to the sample as they were before, and a learned path fits.
    """

    def __init__(
        self, mic_rate: int, far_rate: int | None, far_channels: int, block: int = 1, mic_channels: int = 1
    ) -> None:
        self._max_wait_s = MAX_WAIT_S if far_rate else -math.inf
        self._block_s = block / mic_rate
        self.rate, self.far_channels, self.mic_channels = mic_rate, far_channels, mic_channels
        self._resample = DriftResampler(far_rate or mic_rate, mic_rate, far_channels)
        self._far_clock, self._mic_clock = _ArrivalClock(mic_rate), _ArrivalClock(mic_rate)
        self._history = np.zeros((2 * round(HISTORY_S * mic_rate), far_channels), np.float32)
        self._held = 0  # the latest far frames, at the history's start
        self._waiting = np.zeros((0, mic_channels), np.float32)
        self._deadlines: deque[tuple[float, int]] = deque()  # a time, and the frames to hand out by then
        self._offset = 0  # microphone frame n goes with far frame n + offset
        self._settled_at: float | None = None
        self._jumped_at, self._trim = math.inf, 0.0

    @property
    def drift_ppm(self) -> float:
        """The drift that resampling hides from the canceller."""
        return -1e6 * self._resample.trim

    def add_far(self, block: np.ndarray, now: float) -> None:
        block = self._resample(block)
        self._far_clock.tick(len(block), now)
        half = len(self._history) // 2
        if len(block) > half:
            block, self._held = block[-half:], 0
        if self._held + len(block) > 2 * half:
            self._history[:half], self._held = self._history[self._held - half : self._held], half
        self._history[self._held : self._held + len(block)] = block
        self._held += len(block)

    def add_mic(self, block: np.ndarray, now: float) -> None:
        self._waiting = np.concatenate([self._waiting, block])
        self._mic_clock.tick(len(block), now)
        self._deadlines.append((now + self._max_wait_s, self._mic_clock.frames))
        if self._far_clock.frames:
            self._align(now, len(block) / self.rate)

    def take(self, now: float) -> tuple[np.ndarray, np.ndarray]:
        """`(far, mic)`, which may be empty. Every microphone frame comes out once, in order."""
        taken = self._mic_clock.frames - len(self._waiting)
        ready = max(taken, self._far_clock.frames - self._offset)
        while self._deadlines and self._deadlines[0][0] < now:
            ready = max(ready, self._deadlines.popleft()[1])
        mic, self._waiting = self._waiting[: ready - taken], self._waiting[ready - taken :]
        start = taken + self._offset - (self._far_clock.frames - self._held)
        far = self._history[max(0, start) : max(0, min(start + len(mic), self._held))]
        if len(far) == len(mic):
            return far.copy(), mic
        early = min(max(0, -start), len(mic))
        return np.pad(far, ((early, len(mic) - len(far) - early), (0, 0))), mic

    def _align(self, now: float, elapsed_s: float) -> None:
        apart_s = self._mic_clock.origin - self._far_clock.origin
        wanted_s = apart_s + LEAD_S + self._resample.lag_s
        error_s = wanted_s - self._offset / self.rate
        self._jumped_at = min(self._jumped_at, now) if abs(error_s) > JUMP_S else math.inf
        if self._settled_at is None or (now - self._jumped_at > CONFIRM_S and now >= self._settled_at):
            self._settled_at = now + SETTLE_S
        excess_s = math.copysign(max(0, abs(error_s) - TOLERANCE_S), error_s)
        if now < self._settled_at:
            jitter_s = math.remainder(apart_s, self._block_s)
            if abs(jitter_s) < SNAP_S < self._block_s:
                self._offset = round((wanted_s - jitter_s) * self.rate)
            elif excess_s:
                self._offset = round(wanted_s * self.rate)
        elif abs(error_s) <= JUMP_S:
            self._trim += (excess_s / TIME_CONSTANT_S - self._trim) * elapsed_s / SMOOTH_S
            if self._resample.trim or abs(self._trim) > MIN_TRIM:
                self._resample.trim = self._trim
