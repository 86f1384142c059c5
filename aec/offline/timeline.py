"""A few figures for each block of a run, and what they add up to."""

from array import array

import numpy as np

from aec.core.tracking.arrivals import MAX_ARRIVALS
from aec.offline.cleaner import Block

CLIPPED = 0.98  # of full scale: μ-law ends here
PLAYING_DB = -15  # against the far end's loud passages
LONG_LOST_S = 5  # of far sound: longer than it takes to learn a new room
SILENT = 1e-12  # a power under that of 16-bit rounding
_STATS = "delay_ms", "drift_ppm", "echo_found", "converged", "echo_lost", "far_is_late", "talker_probability"
ROW = np.dtype(
    [
        *((name, "f4") for name in ("far", "mic", "out", "clipped", *_STATS)),
        ("arrivals", "f4", (MAX_ARRIVALS, 2)),  # the delay in ms and the level in dB of each, then NaN
    ]
)


class Timeline:
    """Grows by a megabyte an hour."""

    def __init__(self) -> None:
        self._values = array("f")

    def add(self, block: Block) -> None:
        powers = [np.square(signal - signal.mean(axis=0)).mean() for signal in (block.far, block.mic, block.out)]
        clipped = np.count_nonzero(np.abs(block.mic) >= CLIPPED) / block.mic.size
        self._values.extend([*powers, clipped, *(getattr(block.stats, name) for name in _STATS)])
        for arrival in block.stats.arrivals:
            self._values.extend([arrival.delay_ms, arrival.level_db])
        self._values.extend([np.nan, np.nan] * (MAX_ARRIVALS - len(block.stats.arrivals)))

    def __getitem__(self, name: str) -> np.ndarray:
        """One of `ROW`'s figures for every block."""
        return np.frombuffer(self._values, ROW)[name].copy()

    def playing(self) -> np.ndarray:
        """In which blocks the far end sounds and the microphone is not muted."""
        far = self["far"]
        loud = far @ far / (far.sum() + SILENT)  # the mean weighted by power, which pauses do not lower
        return (far > max(SILENT, loud * 10 ** (PLAYING_DB / 10))) & (self["mic"] > SILENT)

    def removed_db(self) -> np.ndarray:
        """By how much each block is weaker than the microphone."""
        return 10 * np.log10((self["mic"] + SILENT) / (self["out"] + SILENT))

    def locked(self) -> np.ndarray:
        """In which blocks the delay and the drift mean something."""
        return self.playing() & (self["echo_found"] > 0)

    def lost(self) -> np.ndarray:
        """In which blocks the far end plays, and the filter no longer removes its echo."""
        return self.playing() & (self["echo_lost"] > 0)


def loss_warnings(lost_s: float, first_s: float) -> list[str]:
    """One, if the far end has played for long while the filter did not remove its echo."""
    if lost_s < LONG_LOST_S:
        return []
    return [
        f"The filter lost the echo for {lost_s:.0f} s in all, first at {first_s:.0f} s. "
        "Unless the loudspeaker was off, some may remain there. `aec process --report` shows where, and why."
    ]


def median(values: np.ndarray) -> float | None:
    """To one decimal, or None if there are no values."""
    return round(float(np.median(values)), 1) + 0.0 if len(values) else None
