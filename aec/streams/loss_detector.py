"""Noticing that microphone packets were lost, before the next block is cleaned.

The filter needs some 40 ms to follow the shorter delay, and echo passes meanwhile. But the far end of the next moments'
echo has been played already, so that echo can be predicted, and a block that is ahead of it shows at once.
"""

from collections.abc import Callable

import numpy as np

from aec.dsp.fft import rfft

PACKET_S, LONGEST_LOSS_S = 0.01, 0.1  # losses are whole numbers of the first
JUDGED_S, SHORTEST_S = 0.02, 0.005  # of a block's start
EXPLAINED = 0.5  # of a block's energy: the most that the prediction may leave
BETTER = 0.4  # a loss must leave this much of what no loss leaves
PATH_AGE_S, PATH_MOVE_S = 2, 0.002  # the echo path is fetched again after this long, or if the delay has moved by this


class LossDetector:
    """It takes about as much time as the canceller, so make one only for a line that loses packets."""

    def __init__(self, rate: int, far_channels: int, memory_s: float, echo_path: Callable[[], np.ndarray]) -> None:
        """Far audio leaves echo for `memory_s`."""
        self._rate, self._echo_path = rate, echo_path
        self._size, self._blocks = round(memory_s * rate), [np.zeros((0, far_channels), np.float32)]
        self._predicted: np.ndarray = np.zeros(0, np.float32)
        self._spectrum: np.ndarray = np.zeros((0, far_channels), np.complex64)  # of the echo path
        self._delay = self._reach = self._path_age = 0  # in samples

    def played(self, far: np.ndarray) -> None:
        """Keep the flat samples that the filter has just been given."""
        self._blocks.append(frames := far.reshape(-1, self._blocks[0].shape[1]).copy())
        self._predicted, self._path_age = self._predicted[len(frames) :], self._path_age + len(frames)
        if len(self._blocks) > 100:
            self._past()

    def lost_before(self, mic: np.ndarray, delay: int) -> int:
        """The samples that are missing before one channel's block, if the filter has the echo at `delay`."""
        if abs(delay - self._delay) > PATH_MOVE_S * self._rate or self._path_age > PATH_AGE_S * self._rate:
            self._fetch_path(delay)
        mic = mic[: round(JUDGED_S * self._rate)]
        packet, longest = PACKET_S * self._rate, min(round(LONGEST_LOSS_S * self._rate), self._delay // 2)
        if len(mic) < SHORTEST_S * self._rate or len(mic) + longest > self._delay:  # as far as `_predict` sees
            return 0
        if len(self._predicted) < len(mic) + longest:
            self._predict()
        mic, losses = np.diff(mic), [round(count * packet) for count in range(int(longest / packet) + 1)]
        left = [float(np.square(mic - self._steps(loss, len(mic))).sum()) for loss in losses]
        best = int(np.argmin(left))
        return losses[best] if left[best] < min(BETTER * left[0], EXPLAINED * float(mic @ mic)) else 0

    def _steps(self, start: int, count: int) -> np.ndarray:
        """Differences, which leave out the rumble that no filter removes."""
        return self._predicted[start + 1 : start + count + 1] - self._predicted[start : start + count]

    def _fetch_path(self, delay: int) -> None:
        path = self._echo_path()[: self._size]
        self._reach = 1 << (len(path) + delay).bit_length()
        self._spectrum = rfft(path, self._reach, axis=0)
        self._delay, self._path_age, self._predicted = delay, 0, self._predicted[:0]

    def _predict(self) -> None:
        """The next `delay` samples of echo, by overlap-save."""
        past = self._past()[self._delay - self._reach :]
        echo = np.fft.irfft((rfft(past, self._reach, axis=0) * self._spectrum).sum(axis=1))
        self._predicted = echo[len(past) :][: self._delay]

    def _past(self) -> np.ndarray:
        self._blocks = [np.concatenate(self._blocks)[-self._size :]]
        return self._blocks[0]
