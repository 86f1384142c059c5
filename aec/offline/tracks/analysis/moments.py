"""The moments at which two tracks hold one sound, each with its lag to a fraction of a millisecond."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aec.dsp.fft import rfft
from aec.dsp.gcc_phat import RATE
from aec.offline.tracks.analysis.track import MOMENT, MOMENT_S, Track
from aec.offline.tracks.bands import FRAME_RATE, SILENCE, SPEECH, to_db

SIZE = round(MOMENT_S * RATE)
REACH_S = 0.1  # searched on each side of a lag
MIN_SCORE = 4.5  # standard deviations
MIN_MOMENTS, SAME_LAG_S = 3, 0.001  # so many with one lag are no accident
SHARED = np.dtype(
    [
        ("time_s", float),  # the moment's centre in the first track
        ("lag_s", float),  # by which the second is later
        ("score", np.float32),  # of the GCC-PHAT peak
        ("gain_db", np.float32),  # by which the second is louder
    ]
)


def shared_moments(first: Track, second: Track, lags_s: list[float], start: int, count: int) -> np.ndarray:
    """Those of `count` moments of `first`, from `start` on, that `second` holds near one of the lags."""
    found = np.stack([probe(first, second, lag_s, start, count) for lag_s in lags_s])
    best = found[found["score"].argmax(axis=0), np.arange(count)]
    for track, times_s in (first, best["time_s"]), (second, best["time_s"] + best["lag_s"]):
        best["score"] *= track.sounding[track.moments_at(times_s)]  # or mains hum would pass for a voice
    # Under another voice the peak is low, but chance would not put it in one place again and again.
    around_s = sliding_window_view(np.pad(best["lag_s"], 2, constant_values=np.inf), 5)
    steady = (np.abs(around_s - best["lag_s"][:, None]) < 1 / RATE).sum(axis=1) >= MIN_MOMENTS
    return best[(best["score"] >= MIN_SCORE) | steady & (best["score"] > 0)]


def reversed_moments(moments: np.ndarray) -> np.ndarray:
    """As seen from the second track."""
    result = moments.copy()
    result["time_s"] += moments["lag_s"]
    for name in "lag_s", "gain_db":
        result[name] *= -1
    return result


def probe(first: Track, second: Track, lag_s: float, start: int, count: int, reach_s: float = REACH_S) -> np.ndarray:
    """The highest peak of each moment, which may be chance."""
    lag, reach, rows = round(lag_s * RATE), round(reach_s * RATE), np.arange(count)[:, None]
    x = first.whitened.samples(start * SIZE, count * SIZE).reshape(count, SIZE)
    y = second.whitened.samples(start * SIZE + lag - SIZE // 2, (count + 1) * SIZE)
    y = sliding_window_view(y, 2 * SIZE)[::SIZE]
    cross = rfft(y) * rfft(x, 2 * SIZE).conj()
    # The envelope of the correlation has one peak, whatever the phases of the two microphones.
    envelopes = np.abs(np.fft.ifft(cross, 2 * SIZE)[:, :SIZE]) ** 2
    envelopes /= np.median(envelopes[:, ::4], axis=1, keepdims=True) / np.log(2) + SILENCE
    peaks = envelopes[:, SIZE // 2 - reach : SIZE // 2 + reach].argmax(axis=1)[:, None] + SIZE // 2 - reach
    before, top, after = to_db(envelopes[rows, peaks + np.arange(-1, 2)]).T

    moments = np.zeros(count, SHARED)
    moments["time_s"] = (start + rows[:, 0] + 0.5) * MOMENT_S
    between = 0.5 * (after - before) / np.maximum(2 * top - before - after, np.abs(after - before) + 1e-6)
    moments["lag_s"] = (lag + peaks[:, 0] - SIZE // 2 + between) / RATE
    played, heard = (
        track.spectrum.read(at, count * MOMENT).reshape(count, MOMENT, -1).mean(axis=1)[:, SPEECH]
        for track, at in ((first, start * MOMENT), (second, start * MOMENT + round(lag_s * FRAME_RATE)))
    )
    noises = first.noise[SPEECH], second.noise[SPEECH]
    weights = np.minimum(np.minimum(played / noises[0], heard / noises[1]), 10) ** 2 + SILENCE
    moments["gain_db"] = (weights * (to_db(heard) - to_db(played))).sum(axis=1) / weights.sum(axis=1)
    moments["score"] = np.sqrt(envelopes[rows, peaks][:, 0])
    return moments
