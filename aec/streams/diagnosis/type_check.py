"""Telling whether bytes hold what they should: little-endian 16-bit PCM."""

import numpy as np

from aec.streams.samples import INT16_SCALE, PCM16

WINDOW, SPACING, MOST_WINDOWS = 128, 1024, 64  # samples that are judged at once, between such windows, and in a block
VERDICT, SOUND_WINDOWS = 24, 4  # windows that condemn a stream, more than a fricative lasts, and that clear a block
SPOT_CHECK_BYTES = 1 << 15  # between two looks at a stream that has been sound
QUIET_STEP, NOISE_STEP = 0.01, 0.3  # mean steps from sample to sample; uniform noise at full scale has 0.67
FLAT = 0.1  # spectral flatness that no tone has


class SampleTypeCheck:
    """Judges a stream by spot checks.

    Attributes:
        due: Subtract the length of each block of bytes, and `inspect` the block if that leaves less than 0.
        wrong: What the bytes seem to hold instead, or "".
    """

    def __init__(self) -> None:
        self.due, self.wrong, self._evidence = 0, "", 0
        self._short = np.zeros(0, PCM16)  # blocks that have yet to fill a window, as a telephone's do not

    def inspect(self, pcm: np.ndarray) -> None:
        samples, sound = np.append(self._short, pcm) if len(self._short) else pcm.ravel(), 0
        self._short = samples[: len(samples) * (len(samples) < WINDOW)].copy()
        if len(samples) < WINDOW:
            return
        for start in range(0, len(samples) - WINDOW + 1, SPACING * (1 + len(samples) // (MOST_WINDOWS * SPACING))):
            if not (window := samples[start : start + WINDOW]).any():
                continue
            guess = _other_type(window)
            self._evidence = min(max(self._evidence + (1 if guess else -1), 0), 2 * VERDICT)
            if self._evidence >= VERDICT:
                self.wrong = self.wrong or guess
            elif not self._evidence:
                self.wrong, sound = "", sound + 1
            if sound == SOUND_WINDOWS:
                break
        self.due = 0 if 0 < self._evidence < 2 * VERDICT else SPOT_CHECK_BYTES


def _other_type(window: np.ndarray) -> str:
    step = _mean_step(window) / INT16_SCALE
    if step < QUIET_STEP:
        return ""
    exponents = window[1::2] >> 7 & 0xFF
    if step > NOISE_STEP / 2 and ((exponents == 0) | ((exponents >= 96) & (exponents <= 128))).all():
        return "32-bit floats"
    if 4 * _mean_step(window.byteswap()) / INT16_SCALE < step:
        return "big-endian samples"
    magnitudes = window.view(np.uint8) & 0x7F  # PCM's low bytes are random, unless it clips
    if _mean_step(magnitudes) < 16 and np.abs(window.astype(np.float32)).max() < INT16_SCALE - 1:
        return "8-bit samples, such as mu-law" if window.std() > INT16_SCALE / 4 else ""
    return "noise at full scale, as wider samples do" if step > NOISE_STEP and _flatness(window) > FLAT else ""


def _mean_step(samples: np.ndarray) -> float:
    return float(np.abs(np.subtract(samples[1:], samples[:-1], dtype=np.float32)).sum()) / (len(samples) - 1)


def _flatness(window: np.ndarray) -> float:
    """The geometric mean of its spectrum, over the arithmetic mean."""
    powers = np.abs(np.fft.rfft(window * np.hanning(len(window)))) ** 2 + 1
    return float(np.exp(np.log(powers).mean()) / powers.mean())
