"""The bursts in which the echo of a whole run arrives."""

import numpy as np

from aec.offline.pair.timeline import Timeline
from aec.offline.runner import BLOCK_S

LASTING = round(3 / BLOCK_S)  # blocks: the aftermath of a jump or of clipping is over sooner


def lasting_arrivals(timeline: Timeline) -> np.ndarray:
    """Rows of a delay in ms and a level in dB, from the last time at which the most were heard for long."""
    arrivals = timeline["arrivals"][timeline.locked()]
    if not len(arrivals):
        return np.empty((0, 2))
    counts = np.isfinite(arrivals[:, :, 0]).sum(axis=1)
    held = np.lib.stride_tricks.sliding_window_view(counts, min(LASTING, len(counts)))
    start = np.flatnonzero(held.min(axis=1) == held.min(axis=1).max())[-1]
    count = held[start].min()
    return np.median(arrivals[start + np.flatnonzero(held[start] == count), :count], axis=0)


def describe(arrivals: np.ndarray) -> str:
    return ", ".join(f"{delay_ms:.0f} ms ({level_db:z.0f} dB)" for delay_ms, level_db in arrivals)
