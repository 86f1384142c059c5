"""Finding the far end's true sample rate, where a header states another."""

import itertools

from aec.dsp.gcc_phat import RATE
from aec.media.reader import ResamplingReader
from aec.media.recording import MAX_RATE, MIN_RATE, Recording
from aec.offline.alignment.coarse import Coarse
from aec.offline.alignment.correlation import find_peak
from aec.offline.derived import derive

COMMON_RATES = 8000, 11025, 16000, 22050, 24000, 32000, 44100, 48000, 96000
WINDOW_S, WINDOWS = 4, 2  # of far sound, that each rate is tried on
FIRST_S = 120  # in which those are taken
REACH_S = 20
SOUNDING = 0.3  # of the far end's level as a whole
MIN_SCORE = 8


def true_rate(far: Recording, mic: Coarse, mic_rate: int) -> int | None:
    """The one at which `far` is found in `mic`. If the microphone's header is the wrong one, it makes up for that."""
    if min(far.seconds, mic.frames / RATE) < WINDOW_S / 2:
        return None
    rates = {*COMMON_RATES, *(round(far.rate * mic_rate / rate) for rate in COMMON_RATES)} - {far.rate}
    score, rate = max((_score(at_rate(far, rate), mic), rate) for rate in rates if MIN_RATE <= rate <= MAX_RATE)
    return rate if score >= MIN_SCORE else None


def at_rate(recording: Recording, rate: int) -> Recording:
    """The same samples."""
    return derive(recording, recording.blocks, form=recording.form._replace(rate=rate))


def _score(far: Recording, mic: Coarse) -> float:
    mix = far.mono_mix()
    reader, level = ResamplingReader(far, RATE, mix), ((mix.T @ far.covariance @ mix).item() / far.frames) ** 0.5
    starts = range(0, min(reader.frames, FIRST_S * RATE), WINDOW_S * RATE)
    windows = ((start, reader.read(start, WINDOW_S * RATE)[:, 0]) for start in starts)
    sounding = (window for window in windows if window[1].std() * far.full_scale > SOUNDING * level)
    peaks = (find_peak(played, start, mic, 0, REACH_S * RATE) for start, played in itertools.islice(sounding, WINDOWS))
    return max((peak.score for peak in peaks), default=0)
