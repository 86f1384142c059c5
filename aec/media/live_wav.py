"""The header of a live recording: a WAV file of floats that is valid at every moment while it grows."""

import struct
from pathlib import Path

SAMPLE, SAMPLE_BYTES = "<f4", 4
MAX_RIFF_BYTES = 0xFFFFFFFF
IEEE_FLOAT = 3


def wav_header(rate: int, channels: int, frames: int) -> bytes:
    """Always of one length: a filler chunk keeps room for the 64-bit sizes of RF64, needed past 4 GiB."""
    frame_bytes = channels * SAMPLE_BYTES
    layout = struct.pack("<4sIHHIIHHH", b"fmt ", 18, IEEE_FLOAT, channels, rate, rate * frame_bytes, frame_bytes, 32, 0)
    sizes = struct.Struct("<4sIQQQI")
    data_bytes = frames * frame_bytes
    riff_bytes = len(b"WAVE") + sizes.size + len(layout) + 8 + data_bytes
    large = riff_bytes > MAX_RIFF_BYTES
    return (
        struct.pack("<4sI4s", b"RF64" if large else b"RIFF", min(riff_bytes, MAX_RIFF_BYTES), b"WAVE")
        + sizes.pack(b"ds64" if large else b"JUNK", sizes.size - 8, riff_bytes, data_bytes, frames, 0)
        + layout
        + struct.pack("<4sI", b"data", MAX_RIFF_BYTES if large else data_bytes)
    )


def is_live_recording(path: Path) -> bool:
    """Other programs leave the filler chunk blank, so a header that repeats its sizes there is ours."""
    with path.open("rb") as file:
        header = file.read(len(wav_header(1, 1, 0)))
    try:
        frames, channels, rate = struct.unpack_from("<36xQ14xHI", header)
        return header == wav_header(rate, channels, frames)
    except struct.error:
        return False
