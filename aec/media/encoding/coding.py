"""How a recording is stored, which is what its output is to match."""

import contextlib
from collections import Counter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from aec.media.recording import Recording, is_float

if TYPE_CHECKING:
    import av

BITS_PER_SAMPLE, AMPLE_BIT_RATE = 4, 128000  # for each channel of a lossy codec, whichever is less
_BITS = {"DOUBLE": 64, "FLOAT": 32, "PCM_32": 32, "ALAC_32": 32, "PCM_24": 24, "ALAC_24": 24, "ALAC_20": 20}
# FFmpeg's names for loudspeakers, in the order of the bits of WAV's channel mask.
SPEAKERS = (
    *("FL", "FR", "FC", "LFE", "BL", "BR", "FLC", "FRC", "BC"),
    *("SL", "SR", "TC", "TFL", "TFC", "TFR", "TBL", "TBC", "TBR"),
)


class Coding(NamedTuple):
    rate: int
    channels: int
    subtype: str  # libsndfile's name for the sample format
    suffix: str  # of its file's name, in lower case
    codec: str = ""  # FFmpeg's name. It is not looked up where the subtype says enough
    channel_bit_rate: float = 0  # if the codec is lossy
    speakers: tuple[str, ...] = ()  # one for each channel, if there are over two and the file names them

    @property
    def bits(self) -> int:
        """Of a sample, and at least 16."""
        return bits_of(self.subtype)

    @property
    def mask(self) -> int:
        return sum(1 << SPEAKERS.index(speaker) for speaker in self.speakers)

    def bit_rate(self, codec: str) -> int:
        """For a lossy `codec`: as it was, and if it was another, also ample."""
        ample = min(BITS_PER_SAMPLE * self.rate, AMPLE_BIT_RATE)
        return round(self.channels * max(self.channel_bit_rate, ample * (codec != self.codec)))


def bits_of(subtype: str) -> int:
    return _BITS.get(subtype, 16)


def quantised(block: np.ndarray, subtype: str) -> np.ndarray:
    """As an encoder is to get it. Their own conversions to integers are slow, or round down."""
    if is_float(subtype):
        return block
    if subtype not in ("PCM_16", "PCM_24"):
        return np.clip(block, -1, 1)
    steps = 1 << (15 if subtype == "PCM_16" else 23)
    scaled = np.multiply(block, steps, dtype=np.float32)
    np.rint(scaled, out=scaled).clip(-steps, steps - 1, out=scaled)
    return scaled.astype(np.int16) if subtype == "PCM_16" else scaled.astype(np.int32) << 8


def coding_of(recording: Recording, channels: int) -> Coding:
    """For an output with so many `channels`. PyAV is imported only if it is needed."""
    coding = Coding(recording.rate, channels, recording.form.subtype, recording.source.path.suffix.lower())
    if recording.parts[0].format in ("chunks", "flac", "raw") and channels <= 2 and coding.suffix != ".caf":
        return coding
    import av

    from aec.media import libav

    with contextlib.suppress(av.FFmpegError), libav.open_part(recording.source.path, recording.parts[0]) as container:
        stream = container.streams.audio[recording.source.track]
        if context := stream.codec_context:
            speakers = tuple(channel.name for channel in context.layout.channels)
            whole = 2 < channels == len(speakers) and recording.picked == tuple(range(channels))
            named = list(speakers) == [speaker for speaker in SPEAKERS if speaker in speakers]
            lossless = context.codec.lossless and (not context.codec.lossy or context.name == "wavpack")
            return coding._replace(
                codec=context.codec.canonical_name,
                channel_bit_rate=0 if lossless else _bit_rate(container, stream) / max(1, len(speakers)),
                speakers=speakers if whole and named else (),
            )
    return coding


def _bit_rate(container: "av.container.InputContainer", stream: "av.AudioStream") -> float:
    """That of its busy seconds. Headers often state none, and an average would count the silence."""
    import av

    context = stream.codec_context
    if context.codec.canonical_name == "vorbis" and context.bit_rate:  # it stands for a quality
        return context.bit_rate
    sizes, durations = Counter[int](), Counter[int]()  # in each second
    with contextlib.suppress(av.FFmpegError):
        for packet in container.demux(stream):
            if packet.pts is not None and packet.duration:
                sizes[second := int(packet.pts * packet.time_base)] += packet.size
                durations[second] += packet.duration
    longest = max(durations.values(), default=0)
    whole = [second for second, duration in durations.items() if 2 * duration > longest]
    rates = np.array([8 * sizes[second] / float(durations[second] * (stream.time_base or 1)) for second in whole])
    measured = float(np.median(rates[2 * rates >= rates.max()])) if whole else context.bit_rate or AMPLE_BIT_RATE
    return measured * (2 if (context.profile or "").startswith("HE-AAC") else 1)  # we write only plain AAC
