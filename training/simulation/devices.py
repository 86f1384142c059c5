"""What loudspeakers, microphones and lines, and the processing built into them, do to sound."""

import io

import numpy as np
import soundfile
import soxr
from scipy import ndimage, signal

from training.simulation.take import Take, normalised

# Real codecs, as libsndfile has them: container, encoding, rate.
CODECS = (
    ("WAV", "GSM610", 8000),
    ("WAV", "GSM610", 8000),
    ("WAV", "ULAW", 8000),
    ("WAV", "IMA_ADPCM", 16000),
    ("OGG", "OPUS", 16000),
    ("MP3", "MPEG_LAYER_III", 16000),
)


def coded(take: Take, sound: np.ndarray) -> np.ndarray:
    container, encoding, rate = CODECS[take.rng.integers(len(CODECS) if take.rate > 8000 else 3)]
    file, scale = io.BytesIO(), 0.6 / (float(np.abs(sound).max()) + 1e-12)
    squeeze = None if container == "WAV" else take.uniform(0.85, 0.98)
    sent = soxr.resample(sound * scale, take.rate, rate)
    soundfile.write(file, sent, rate, encoding, format=container, compression_level=squeeze)
    received = soundfile.read(io.BytesIO(file.getvalue()), len(sent), dtype="float32", fill_value=0)[0]
    return soxr.resample(received, rate, take.rate) / scale


def _compression(take: Take, sound: np.ndarray) -> np.ndarray:
    """A compressor's gain for a sound of unit power."""
    excess = take.envelope(sound, take.log_uniform(0.004, 0.4)) / take.decibels(-15, 6)
    return (1 + excess**2) ** -take.uniform(0.1, 0.5)


def compressed(take: Take, sound: np.ndarray) -> np.ndarray:
    return normalised(sound * _compression(take, sound))


def _overdriven(take: Take, sound: np.ndarray) -> np.ndarray:
    limit, bias = take.decibels(-6, 20), take.uniform(-0.5, 0.5) * take.chance(0.6)
    if take.chance(0.3):
        return np.clip(sound, -limit * (1 + bias), limit)
    return limit * (np.tanh(sound / limit + bias) - float(np.tanh(bias)))


def _smartly_amplified(take: Take, sound: np.ndarray, bass: np.ndarray) -> np.ndarray:
    """Each band has a limiter of its own, and overtones may stand in for the bass."""
    if take.chance(0.5):
        return compressed(take, bass) + compressed(take, sound - bass) * take.decibels(-8, 0)
    deep = take.low_passed(bass, take.uniform(150, 400))
    overtones = np.abs(deep) * take.uniform(0, 1) + np.tanh(deep * take.decibels(3, 15)) * take.uniform(0, 1)
    overtones = normalised(take.coloured(overtones, 3, take.uniform(150, 300), take.uniform(700, 1500)))
    return compressed(take, sound - deep) + overtones * take.decibels(-18, 0)


def loudspeaker(take: Take, sound: np.ndarray) -> np.ndarray:
    """A small loudspeaker plays little bass, but the bass that it is sent makes it distort and rattle."""
    if take.chance(0.05):
        sound = coded(take, sound)
    if take.chance(0.25):
        return sound
    if take.chance(0.2):
        sound = compressed(take, sound)
    bass = take.low_passed(sound, take.log_uniform(200, 1200))
    if take.chance(0.17):
        sound = _smartly_amplified(take, sound, bass)
    if take.chance(0.4):
        sound = _overdriven(take, sound)
    excursion = normalised(bass)
    if take.chance(0.4):
        sound = sound * (1 + take.decibels(-35, -6) * np.tanh(excursion / 2) ** int(take.rng.integers(1, 3)))
    if take.chance(0.4):
        knocks = np.maximum(excursion - take.uniform(0.3, 3), 0)
        rattle = normalised(knocks * (take.white() if take.chance(0.6) else knocks > 0.2))
        extra = rattle if take.chance(0.6) else take.white() * take.envelope(sound, 0.005)
        sound = sound + take.coloured(extra, 7, 300) * take.decibels(-42, -10)
    high_hz = take.uniform(3400, 8000) if take.chance(0.15) else 1e5
    return take.coloured(sound, 4, take.log_uniform(60, 800), high_hz, take.uniform(-2, 3))


def _denoised(take: Take, parts: np.ndarray) -> np.ndarray:
    """A microphone's own noise suppressor."""
    spectra = signal.stft(parts, nperseg=take.rate * 32 // 1000)[2]
    powers = ndimage.uniform_filter(np.abs(spectra.sum(axis=0)) ** 2, 3).clip(1e-20)
    floor = np.quantile(powers[:, ::4], 0.2, axis=1, keepdims=True) * take.decibels(6, 36)
    gains = np.maximum((powers / (powers + floor)) ** take.uniform(1, 2), take.decibels(-50, -8))
    return signal.istft(spectra * gains)[1][:, : take.length].astype(np.float32)


def _chopped(take: Take, echo: np.ndarray) -> np.ndarray:
    """What a device's own echo or noise suppressor lets through: some syllables, and some of their bands."""
    spectra = signal.stft(echo, nperseg=take.rate * 32 // 1000)[2]
    knots = take.rng.standard_normal((take.rng.integers(2, 12), round(take.log_uniform(30, 200))), np.float32)
    knots = knots.mean(axis=0) * len(knots) ** 0.5 + knots * take.uniform(0, 1) + take.uniform(-1, 1)
    openness = ndimage.zoom(knots, np.divide(spectra.shape, knots.shape), order=1).clip(-1, 0.5) - 0.5
    return signal.istft(spectra * take.decibels(5, 30) ** openness)[1][: take.length].astype(np.float32)


def microphone(take: Take, parts: np.ndarray) -> np.ndarray:
    """Echo, talker and noise in three rows, as a microphone's own processing leaves them."""
    if take.chance(0.1):
        parts = take.coloured(parts, 0, take.uniform(50, 300), take.rng.choice([3500, 5500, 7000]))
    if take.chance(0.06):
        parts[0] = _chopped(take, parts[0])
    if take.chance(0.14):
        parts = _denoised(take, parts)
    if take.chance(0.08):
        parts = parts * _compression(take, normalised(parts.sum(axis=0)))
    if take.chance(0.06):  # a noise gate
        level = take.envelope(normalised(parts.sum(axis=0)), take.log_uniform(0.005, 0.05)) / take.decibels(-28, -6)
        parts = parts * np.maximum(level**4 / (1 + level**4), take.decibels(-45, -12))
    if take.chance(0.04):  # the codec's noise from the mixture counts as echo
        parts[0] = coded(take, parts.sum(axis=0)) - parts[1] - parts[2]
    if take.chance(0.14):  # muted at first, or for a while
        start = take.uniform(2, 8) * take.chance(0.25)
        parts = parts * ((take.time < start) | (take.time > start + take.log_uniform(0.02, 5)))
    return parts
