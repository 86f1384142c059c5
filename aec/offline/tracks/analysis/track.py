"""One pass over a track that keeps all that the analysis needs, in temporary files, so that memory stays flat."""

import numpy as np
import soxr

from aec.dsp import gcc_phat
from aec.offline.alignment.coarse import Coarse, Spool
from aec.offline.signal import Signal
from aec.offline.tracks.bands import BANDS, EDGES_HZ, FRAME_RATE, SILENCE, SPEECH, Bands, neighbours, to_power
from aec.offline.tracks.jobs import Job

RATE = 16000
MOMENT = 16  # frames that are judged together: about a syllable and its reverberation
MOMENT_S = MOMENT / FRAME_RATE
BLOCK = 32 * MOMENT
SAME_LENGTH_S = 0.01
LOUD_DB = -20  # against the loudest moments


class Track:
    """What is known of one track, once `measure` has run.

    Attributes:
        spectrum: The power of each frame and band.
        coarse, whitened: The waveform at a low rate, as it is and ready for GCC-PHAT.
        noise: Each band's noise floor.
        levels, sounding: The power of each moment over the speech bands, and whether that stands out from the noise.
    """

    def __init__(self, signal: Signal) -> None:
        self.signal, self.spectrum, self.coarse, self.whitened = signal, Spool(BANDS), Coarse(), Coarse()
        self.noise, self.levels = np.full(BANDS, SILENCE, np.float32), np.zeros(0, np.float32)
        self.sounding = np.zeros(0, bool)

    def measure(self) -> Job:
        signal, bands = self.signal.mono().at(RATE), Bands(RATE)
        read, decimator = signal.reader(1), soxr.ResampleStream(RATE, gcc_phat.RATE, 1, quality="LQ")
        # Bands that the track's rate lacks repeat the highest that it has.
        carried = np.minimum(np.arange(BANDS), np.searchsorted(EDGES_HZ, self.signal.rate / 2) - 1)
        floors, levels = [], []
        for start in range(0, max(1, signal.frames), BLOCK * bands.hop):
            count = min(BLOCK, MOMENT * ((signal.frames - start) // (MOMENT * bands.hop) + 1))
            samples = read(start - bands.hop, (count + 1) * bands.hop)[:, 0]
            powers = bands.powers(samples)[:, carried]
            self.spectrum.append(powers)
            coarse = decimator.resample_chunk(samples[bands.hop :], last=count < BLOCK)
            self.coarse.append(coarse)
            self.whitened.append(gcc_phat.whiten(coarse, gcc_phat.PAUSE))
            levels.append(powers[:, SPEECH].sum(axis=1).reshape(-1, MOMENT).mean(axis=1))
            floors += [_noise_floor(powers)] * bool(levels[-1].any())
            yield start / max(1, signal.frames)
        self.levels = np.concatenate(levels)
        if floors:
            self.noise += np.quantile(floors, 0.25, axis=0)
        self.sounding = self.levels > 2 * self.noise[SPEECH].sum()

    @property
    def speech_level(self) -> float:
        """That of its loud passages, whoever speaks in them. One knock is none."""
        return float(np.quantile(self.levels, 0.99, method="lower")) + SILENCE

    def loud(self) -> np.ndarray:
        return self.sounding & (self.levels > self.speech_level * to_power(LOUD_DB))

    def starts_with(self, other: "Track") -> bool:
        """Whether one recorder made both, to judge by their lengths."""
        return abs(self.signal.seconds - other.signal.seconds) <= SAME_LENGTH_S

    def moments_at(self, times_s: np.ndarray) -> np.ndarray:
        """The index of each one's moment, or of the nearest."""
        return np.clip(times_s // MOMENT_S, 0, len(self.levels) - 1).astype(int)


def rows_at(spool: Spool, positions: np.ndarray) -> np.ndarray:
    """The rows nearest to `positions`, which lie close together."""
    indices = np.rint(positions).astype(int)
    return spool.read(indices.min(), np.ptp(indices) + 1)[indices - indices.min()]


def _noise_floor(powers: np.ndarray) -> np.ndarray:
    """Each band's power in the pauses, by minimum statistics. A little digital silence, as at a start, is no pause."""
    sounding = powers.sum(axis=1) > SILENCE
    smoothed = neighbours(powers[sounding] if sounding.mean() > 0.7 else powers, 2, 2).mean(axis=0)
    return 1.5 * np.quantile(smoothed, 0.05, axis=0)  # the factor undoes the quantile's bias
