"""What loudspeakers, microphones and lines, and the processing built into them, do to sound."""

import io

import numpy as np
import soundfile
import soxr
from scipy import ndimage, signal

from training.simulation import processors
from training.simulation.scene import Scene, normalised

LINE_RATE = 8000
# Real codecs, as libsndfile has them: container, encoding, rate.
CODECS = (
    ("WAV", "GSM610", 8000),
    ("WAV", "GSM610", 8000),
    ("WAV", "ULAW", 8000),
    ("WAV", "IMA_ADPCM", 16000),
    ("OGG", "OPUS", 16000),
    ("MP3", "MPEG_LAYER_III", 16000),
)


def coded(scene: Scene, sound: np.ndarray) -> np.ndarray:
    container, encoding, rate = CODECS[scene.rng.integers(len(CODECS) if scene.rate > 8000 else 3)]
    file, scale = io.BytesIO(), 0.6 / (float(np.abs(sound).max()) + 1e-12)
    squeeze = None if container == "WAV" else scene.uniform(0.85, 0.98)
    sent = soxr.resample(sound * scale, scene.rate, rate)
    soundfile.write(file, sent, rate, encoding, format=container, compression_level=squeeze)
    received = soundfile.read(io.BytesIO(file.getvalue()), len(sent), dtype="float32", fill_value=0)[0]
    return soxr.resample(received, rate, scene.rate) / scale


def _compression(scene: Scene, sound: np.ndarray) -> np.ndarray:
    """A compressor's gain for a sound of unit power."""
    excess = scene.envelope(sound, scene.log_uniform(0.004, 0.4)) / scene.decibels(-15, 6)
    return (1 + excess**2) ** -scene.uniform(0.1, 0.5)


def compressed(scene: Scene, sound: np.ndarray) -> np.ndarray:
    return normalised(sound * _compression(scene, sound))


def overdriven(scene: Scene, sound: np.ndarray, limits_db: tuple[float, float] = (-6, 20)) -> np.ndarray:
    limit, bias = scene.decibels(*limits_db), scene.uniform(-0.5, 0.5) * scene.chance(0.6)
    if scene.chance(0.3):
        return np.clip(sound, -limit * (1 + bias), limit)
    return limit * (np.tanh(sound / limit + bias) - float(np.tanh(bias)))


def _smartly_amplified(scene: Scene, sound: np.ndarray, bass: np.ndarray) -> np.ndarray:
    """Each band has a limiter of its own, and overtones may stand in for the bass."""
    if scene.chance(0.5):
        return compressed(scene, bass) + compressed(scene, sound - bass) * scene.decibels(-8, 0)
    deep = scene.low_passed(bass, scene.uniform(150, 400))
    overtones = np.abs(deep) * scene.uniform(0, 1) + np.tanh(deep * scene.decibels(3, 15)) * scene.uniform(0, 1)
    overtones = normalised(scene.coloured(overtones, 3, scene.uniform(150, 300), scene.uniform(700, 1500)))
    return compressed(scene, sound - deep) + overtones * scene.decibels(-18, 0)


def _with_lost_packets(scene: Scene, sound: np.ndarray) -> np.ndarray:
    """The receiver conceals a lost packet by silence, or by playing the last one again."""
    packets = sound.reshape(-1, scene.rate // int(scene.rng.choice([25, 50, 50, 100]))).copy()
    kept = scene.uniform(0.4, 1) * scene.chance(0.75)
    for lost in np.flatnonzero(scene.rng.random(len(packets)) < scene.log_uniform(0.01, 0.2)):
        packets[lost] = kept * packets[lost - 1]
    return packets.ravel()


def aliased(scene: Scene, reply: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    """A reply at `step` times a telephone line's rate: resampled properly, and by a player that only drops samples."""
    proper = soxr.resample(reply, step * LINE_RATE, LINE_RATE)
    far, played = (soxr.resample(each, LINE_RATE, scene.rate) for each in (proper, reply[::step].copy()))
    return far / (far.std() + 1e-9), normalised(played)


def loudspeaker(scene: Scene, sound: np.ndarray) -> np.ndarray:
    """A small loudspeaker plays little bass, but the bass that it is sent makes it distort and rattle."""
    if scene.chance(0.1):
        sound = _with_lost_packets(scene, sound)
    if scene.chance(0.05):
        sound = coded(scene, sound)
    if scene.chance(0.2):
        return sound
    if scene.chance(0.2):
        sound = compressed(scene, sound)
    bass = scene.low_passed(sound, scene.log_uniform(200, 1200))
    if scene.chance(0.17):
        sound = _smartly_amplified(scene, sound, bass)
    if scene.chance(0.4):
        sound = overdriven(scene, sound)
    excursion = normalised(bass)
    if scene.chance(0.4):
        sound = sound * (1 + scene.decibels(-35, -6) * np.tanh(excursion / 2) ** int(scene.rng.integers(1, 3)))
    if scene.chance(0.4):
        knocks = np.maximum(excursion - scene.uniform(0.3, 3), 0)
        rattle = normalised(knocks * (scene.white() if scene.chance(0.6) else knocks > 0.2))
        extra = rattle if scene.chance(0.6) else scene.white() * scene.envelope(sound, 0.005)
        sound = sound + scene.coloured(extra, 7, 300) * scene.decibels(-42, -10)
    high_hz = scene.uniform(3400, 8000) if scene.chance(0.15) else 1e5
    return scene.coloured(sound, 4, scene.log_uniform(60, 800), high_hz, scene.uniform(-2, 3))


def _denoised(scene: Scene, parts: np.ndarray) -> np.ndarray:
    """A microphone's own noise suppressor."""
    spectra = signal.stft(parts, nperseg=scene.rate * 32 // 1000)[2]
    powers = ndimage.uniform_filter(np.abs(spectra.sum(axis=0)) ** 2, 3).clip(1e-20)
    floor = np.quantile(powers[:, ::4], 0.2, axis=1, keepdims=True) * scene.decibels(6, 36)
    gains = np.maximum((powers / (powers + floor)) ** scene.uniform(1, 2), scene.decibels(-50, -8))
    return signal.istft(spectra * gains)[1][:, : scene.length].astype(np.float32)


def _patches(scene: Scene, shape: tuple[int, ...]) -> np.ndarray:
    """Random numbers of about unit variance over a spectrogram, which hold for some syllables and some bands."""
    knots = scene.rng.standard_normal((scene.rng.integers(1, 12), round(scene.log_uniform(30, 180))), np.float32)
    turn = scene.uniform(0, np.pi / 2)  # from all bands together to each by itself
    knots = float(np.cos(turn)) * scene.white(knots.shape[1]) + float(np.sin(turn)) * knots
    return ndimage.zoom(knots, np.divide(shape, knots.shape), order=int(scene.chance(0.5)), mode="nearest")


def _chopped(scene: Scene, echo: np.ndarray) -> np.ndarray:
    """What a device's own echo or noise suppressor lets through: some syllables, and some of their bands."""
    spectra = signal.stft(echo, nperseg=scene.rate * 32 // 1000)[2]
    openness = (_patches(scene, spectra.shape) + scene.uniform(-1, 1)).clip(-1, 0.5) - 0.5
    return signal.istft(spectra * scene.decibels(5, 30) ** openness)[1][: scene.length].astype(np.float32)


def resynthesised(scene: Scene, echo: np.ndarray) -> np.ndarray:
    """By a vocoder or a driver's network, which keep little but its envelope, and let stretches of it through."""
    size = scene.rate * int(scene.rng.choice([16, 32, 32, 64])) // 1000
    spectra = signal.stft(echo, nperseg=size)[2]
    turns = scene.rng.random(spectra.shape, np.float32) * min(scene.uniform(0.5, 1.5), 1)
    spectra *= np.exp(_patches(scene, spectra.shape) * min(scene.uniform(0, 2.5), 1.3) + 2j * np.pi * turns)
    return signal.istft(spectra)[1][: scene.length].astype(np.float32)


def _gated(scene: Scene, parts: np.ndarray) -> np.ndarray:
    """Through a noise gate."""
    level = scene.envelope(normalised(parts.sum(axis=0)), scene.log_uniform(0.005, 0.05)) / scene.decibels(-28, -6)
    return parts * np.maximum(level**4 / (1 + level**4), scene.decibels(-45, -12))


def voice_processed(scene: Scene, parts: np.ndarray) -> np.ndarray:
    """By a driver that leaves silence between the words, and may keep little but the middle frequencies."""
    parts = scene.coloured(parts, 4, scene.log_uniform(100, 600))
    return _gated(scene, _gated(scene, _denoised(scene, _denoised(scene, parts))))


def microphone(scene: Scene, parts: np.ndarray) -> np.ndarray:
    """Echo, near end and noise in three rows, as a microphone's own processing leaves them."""
    if scene.chance(0.1):
        parts = scene.coloured(parts, 0, scene.uniform(50, 300), scene.rng.choice([3500, 5500, 7000]))
    if scene.chance(0.05):
        parts[0] = _chopped(scene, parts[0])
    if scene.chance(0.11):
        parts = _denoised(scene, parts)
    elif scene.chance(0.04) and scene.rate == processors.RATE:
        parts = processors.noise_suppressed(scene, parts)
    if scene.chance(0.08):
        parts = parts * _compression(scene, normalised(parts.sum(axis=0)))
    if scene.chance(0.06):
        parts = _gated(scene, parts)
    if scene.chance(0.04):  # the codec's noise from the mixture counts as echo
        parts[0] = coded(scene, parts.sum(axis=0)) - parts[1] - parts[2]
    if scene.chance(0.14):  # muted at first, or for a while
        start = scene.uniform(2, 8) * scene.chance(0.25)
        parts = parts * ((scene.time < start) | (scene.time > start + scene.log_uniform(0.02, 5)))
    return parts
