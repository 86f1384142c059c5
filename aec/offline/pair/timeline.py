"""A few figures for each block of a run, and what they add up to."""

import numpy as np

from aec.canceller import Stats
from aec.core.constants import MAX_ARRIVALS
from aec.dsp.quantile import quantile
from aec.offline.alignment.timemap import TimeMap
from aec.offline.runner import BLOCK_S, Chunk
from aec.offline.verdict.judgement import Span, spans_of
from aec.offline.verdict.residual import LEFT_DB
from aec.offline.verdict.spectrogram import loud_power

CLIPPED = 0.98  # of full scale: μ-law ends here
PLAYING_DB = -15  # against the far end's loud passages
MOSTLY = 0.75  # of the time
OVER_THE_FAR_END_S = 10  # longer than anyone talks without a break while it plays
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

    def __init__(self, rate: int, timemap: TimeMap) -> None:
        """`timemap` turns the canceller's delays and drift into those between the files."""
        self._rate, self._timemap, self._values = rate, timemap, bytearray()

    def add(self, chunk: Chunk) -> None:
        block, rate = round(BLOCK_S * self._rate), self._rate
        starts = np.arange(0, len(chunk.mic), block)
        levels = [_powers(signal, starts) for signal in (chunk.far, chunk.mic, chunk.out)]
        clips = max(chunk.mic.max(), -chunk.mic.min()) >= CLIPPED
        levels.append(
            np.add.reduceat((np.abs(chunk.mic) >= CLIPPED).mean(axis=1), starts) / block if clips else 0.0 * starts
        )
        shifts_ms = 1000 * self._timemap.lag_at((chunk.position + starts + block / 2) / rate)
        distinct = {id(stats): stats for stats in chunk.stats}  # in a long recording, blocks share them
        known = {key: _figures(stats) for key, stats in distinct.items()}
        figures = [known[id(stats)] for stats in chunk.stats]
        rows = np.column_stack([*levels, figures]).astype(np.float32, "C").view(ROW)[:, 0]
        rows["delay_ms"] += shifts_ms
        rows["arrivals"][:, :, 0] += shifts_ms[:, None]
        rows["drift_ppm"] += 1e6 * (1 - 1 / self._timemap.stretch)
        self._values += rows.tobytes()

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
        """In which blocks the far end plays, the filter no longer removes its echo, and nor does the suppressor."""
        return self.playing() & (self["echo_lost"] > 0) & (self.removed_db() < -LEFT_DB)

    def removes(self) -> bool:
        """Whether the output is much weaker for some of the time in which the far end plays."""
        return np.count_nonzero(self.playing() & (self.removed_db() > -LEFT_DB)) > (1 - MOSTLY) * self.playing().sum()

    def uncancelled(self) -> list[Span]:
        """Where the filter has lost the echo, and the output is loud nearly whenever the far end plays.

        A talker with a headset would pause more than that.
        """
        lost, loud = self.lost(), self["out"] > loud_power(self["mic"]) * 10 ** (LEFT_DB / 10)
        spans = []
        for start, end in spans_of(self["echo_lost"] > 0, 1):
            playing = lost[span := slice(int(start), int(end))]
            if playing.sum() * BLOCK_S >= OVER_THE_FAR_END_S and loud[span][playing].mean() > MOSTLY:
                spans.append((start * BLOCK_S, end * BLOCK_S))
        return spans


def _figures(stats: Stats) -> list[float]:
    arrivals = [figure for each in stats.arrivals for figure in (each.delay_ms, each.level_db)]
    return [*(getattr(stats, name) for name in _STATS), *arrivals, *[np.nan] * (2 * MAX_ARRIVALS - len(arrivals))]


def _powers(samples: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Of each block, without any offset."""
    counts = np.diff(starts, append=len(samples))
    channels = np.ascontiguousarray(samples.T)
    offsets = np.add.reduceat(channels, starts, axis=1) / counts.astype(np.float32)
    centred = channels - np.repeat(offsets, counts, axis=1)
    return np.add.reduceat(np.square(centred, out=centred), starts, axis=1).mean(axis=0) / counts


def median(values: np.ndarray) -> float | None:
    """To one decimal, or None if there are no values."""
    return round(float(quantile(values, 0.5)), 1) + 0.0 if len(values) else None
