"""Cleaning a stream of bytes in which the microphone and the far end alternate."""

import numpy as np

from aec.canceller import EchoCanceller
from aec.config import Config

SAMPLE = np.dtype("<i2")
AUDIBLE = 300  # a peak 40 dB under full scale
MIN_PLAYED_S = 4  # of far sound, before it is odd to have found no echo


class PcmStream:
    """The bytes may be cut anywhere. All results together are aligned with the microphone, and as long."""

    def __init__(self, rate: int, config: Config, far_channels: int) -> None:
        self._canceller = EchoCanceller(rate, config, far_channels=max(1, far_channels))
        self._rate, self._width = rate, 1 + far_channels
        self._partial = b""
        self._early = self._canceller.latency_samples  # results still to come from before the first sample
        self._begun = self._echo_found = False
        self._played = 0

    def feed(self, data: bytes) -> bytes:
        if not self._begun and data.startswith((b"RIFF", b"RF64")) and data[8:12] == b"WAVE":
            raise ValueError("Standard input is a WAV file. Send raw samples, or use `aec process`.")
        self._begun, data = True, self._partial + data
        whole = len(data) - len(data) % (self._width * SAMPLE.itemsize)
        self._partial = data[whole:]
        return self._clean(np.frombuffer(data[:whole], SAMPLE).reshape(-1, self._width))

    def finish(self) -> bytes:
        """What the canceller still holds."""
        return self._clean(np.zeros((self._canceller.latency_samples, self._width), SAMPLE))

    def warnings(self) -> list[str]:
        warnings = []
        if self._partial:
            warnings.append(
                f"The input ended {len(self._partial)} byte(s) into a frame. Check its channels and its format."
            )
        if self._played > MIN_PLAYED_S * self._rate and not self._echo_found:
            warnings.append("Found no echo. Unless a headset was used, check that each frame has the microphone first.")
        return warnings

    def _clean(self, frames: np.ndarray) -> bytes:
        if not len(frames):
            return b""
        mic, far = frames[:, 0], frames[:, 1:]
        out = self._canceller.process(mic=mic, far=far if far.size else np.zeros(len(mic), SAMPLE))
        if far.size and not self._echo_found:
            self._echo_found = self._canceller.stats.echo_found
            self._played += len(far) * (int(far.max()) - int(far.min()) > 2 * AUDIBLE)
        early, self._early = self._early, max(0, self._early - len(out))
        return out[early:].astype(SAMPLE).tobytes()
