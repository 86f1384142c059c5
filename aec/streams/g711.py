"""The telephone's two 8-bit encodings, of ITU-T G.711, to and from 16-bit PCM."""

import functools
import io
from typing import Any

import numpy as np

from aec.streams.samples import PCM16, is_pcm

SUBTYPES = {"mulaw": "ULAW", "alaw": "ALAW"}  # as libsndfile calls them


class G711:
    """It looks samples up in tables, which libsndfile fills."""

    def __init__(self, encoding: str) -> None:
        import soundfile  # which other calls need not load

        raw = {"samplerate": 8000, "format": "RAW", "subtype": SUBTYPES[encoding]}
        self._samples = soundfile.read(io.BytesIO(bytes(range(256))), dtype="int16", channels=1, **raw)[0].astype(PCM16)
        soundfile.write(codes := io.BytesIO(), np.arange(1 << 16).astype(np.int16), **raw)
        self._codes = np.frombuffer(codes.getvalue(), np.uint8)

    def decode(self, name: str, data: Any, channels: int) -> Any:
        """Bytes become those of PCM. Anything else states its own type, and is returned as it is."""
        if not is_pcm(data) or memoryview(data).itemsize > 1:
            return data
        codes = np.frombuffer(bytes(data), np.uint8)
        if len(codes) % channels:
            raise ValueError(
                f"{name} has {len(codes)} bytes, but G.711 in {channels} channels comes in multiples of {channels}. "
                "Keep the rest for the next block."
            )
        return self._samples.take(codes).tobytes()

    def encode(self, pcm: bytes) -> bytes:
        return self._codes.take(np.frombuffer(pcm, "<u2")).tobytes()


codec = functools.cache(G711)
