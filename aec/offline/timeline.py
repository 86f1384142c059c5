"""A few figures for each block of a run, and what they add up to."""

from array import array

import numpy as np

from aec.core.constants import MAX_ARRIVALS
from aec.offline.cleaner import BLOCK_S, Chunk
from aec.offline.verdict.dropouts import loud_power
from aec.offline.verdict.judgement import Span, spans_of

CLIPPED = 0.98  # of full scale: μ-law ends here
PLAYING_DB = -15  # against the far end's loud passages
LOUD_DB, MOSTLY = -20, 0.75  # against the microphone's loud passages, and for a share of the time
OVER_THE_FAR_END_S = 10  # longer than anyone talks without a break while it plays
SILENT = 1e-12  # a power under that of 16-bit rounding
_STATS = "drift_ppm", "echo_found", "converged", "echo_lost", "far_is_late", "talker_probability"
ROW = np.dtype(
    [
        *((name, "f4") for name in ("far", "mic", "out", "clipped", "delay_ms", *_STATS)),
        ("arrivals", "f4", (MAX_ARRIVALS, 2)),  # the delay in ms and the level in dB of each, then NaN
    ]
)


class Timeline:
    """Grows by a megabyte an hour."""

    def __init__(self, rate: int) -> None:
        self._block, self._values = round(BLOCK_S * rate), array("f")

    def add(self, chunk: Chunk) -> None:
        whole = len(chunk.mic) // self._block * self._block
        levels = [
            _levels(
                *(
                    signal[span].reshape(-1, size, signal.shape[1])
                    for signal in (chunk.far, chunk.mic, chunk.before_gain)
                )
            )
            for span, size in ((slice(whole), self._block), (slice(whole, None), len(chunk.mic) - whole))
            if size and len(chunk.mic[span])
        ]
        for level, (stats, delay_ms, shift_ms) in zip(np.concatenate(levels).tolist(), chunk.readings, strict=True):
            self._values.extend([*level, delay_ms, *(getattr(stats, name) for name in _STATS)])
            for arrival in stats.arrivals:
                self._values.extend([arrival.delay_ms + shift_ms, arrival.level_db])
            self._values.extend([np.nan, np.nan] * (MAX_ARRIVALS - len(stats.arrivals)))

    def __getitem__(self, name: str) -> np.ndarray:
        """One of `ROW`'s figures for every block."""
        return np.frombuffer(self._values, ROW)[name].copy()

    def playing(self) -> np.ndarray:
        """In which blocks the far end sounds and the microphone is not muted."""
        far = self["far"]
        return (far > max(SILENT, loud_power(far) * 10 ** (PLAYING_DB / 10))) & (self["mic"] > SILENT)

    def removed_db(self) -> np.ndarray:
        """By how much each block is weaker than the microphone."""
        return 10 * np.log10((self["mic"] + SILENT) / (self["out"] + SILENT))

    def locked(self) -> np.ndarray:
        """In which blocks the delay and the drift mean something."""
        return self.playing() & (self["echo_found"] > 0)

    def lost(self) -> np.ndarray:
        """In which blocks the far end plays, and the filter no longer removes its echo."""
        return self.playing() & (self["echo_lost"] > 0)

    def uncancelled(self) -> list[Span]:
        """Where the filter has lost the echo, and the output is loud nearly whenever the far end plays.

        A talker with a headset would pause more than that.
        """
        lost, loud = self.lost(), self["out"] > loud_power(self["mic"]) * 10 ** (LOUD_DB / 10)
        spans = []
        for start, end in spans_of(self["echo_lost"] > 0, 1):
            playing = lost[span := slice(int(start), int(end))]
            if playing.sum() * BLOCK_S >= OVER_THE_FAR_END_S and loud[span][playing].mean() > MOSTLY:
                spans.append((start * BLOCK_S, end * BLOCK_S))
        return spans


def _levels(far: np.ndarray, mic: np.ndarray, out: np.ndarray) -> np.ndarray:
    """For each of the `(blocks, n, channels)`: the three powers, and the share of the microphone that clips."""
    centred = [(signal - signal.mean(axis=1, keepdims=True)).reshape(len(signal), 1, -1) for signal in (far, mic, out)]
    powers = [(signal @ signal.swapaxes(1, 2)).ravel() / signal.shape[2] for signal in centred]
    clips = max(mic.max(), -mic.min()) >= CLIPPED
    return np.stack([*powers, (np.abs(mic) >= CLIPPED).mean(axis=(1, 2)) if clips else np.zeros(len(mic))], axis=1)


def median(values: np.ndarray) -> float | None:
    """To one decimal, or None if there are no values."""
    return round(float(np.median(values)), 1) + 0.0 if len(values) else None
