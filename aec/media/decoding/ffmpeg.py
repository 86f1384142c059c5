"""Reading compressed audio and the sound of videos, through PyAV."""

import contextlib
from collections.abc import Iterator

import av
import numpy as np
from av.audio.plane import AudioPlane

from aec.media import libav
from aec.media.decoding.events import (
    OPUS_RATES,
    AudioFormat,
    DecodeWarning,
    Event,
    Events,
    Frame,
    Silence,
    UnreadableError,
)
from aec.media.decoding.timestamps import StampedFrame, place_by_timestamps
from aec.media.source import Source
from aec.media.structure.parts import Part

_SUBTYPES = {"mp3": "MPEG_LAYER_III", "vorbis": "VORBIS", "opus": "OPUS", "pcm_s32le": "PCM_32", "pcm_s32be": "PCM_32"}
_LOSSLESS_SUBTYPES = {"s32": "PCM_24", "flt": "FLOAT", "dbl": "DOUBLE"}  # by the format of the decoded samples
_SAMPLE_TYPES = {"u8": "u1", "s16": "i2", "s32": "i4", "s64": "i8", "flt": "f4", "dbl": "f8"}
_UNTIMED = "aac", "ac3", "amr", "avi", "eac3", "loas", "mp3"  # FFmpeg makes up their timestamps
_STATE_THEIR_LENGTH = "ape", "asf", "tak", "tta", "wv"
SLACK_S = 0.5  # by which a stated length may be off
UNKNOWN_FRAMES = 1 << 30  # in the header of an AVI file that went through a pipe
TRANSPORT_PACKETS = 188, 192, 204  # bytes


class FfmpegReader(contextlib.ExitStack):
    """One audio track of one part of a file."""

    def __init__(self, source: Source, part: Part) -> None:
        super().__init__()
        try:
            self._container = self.enter_context(libav.open_part(source.path, part))
        except av.FFmpegError:
            unfinished = part.format and (part.damage_at is not None or part.format == "mp4")
            raise UnreadableError(
                "it is damaged or was never finished" if unfinished else "its format is unknown"
            ) from None
        self._part, self._format, self.tracks = part, self._container.format.name, len(self._container.streams.audio)
        try:
            self._stream = self._choose(source.track)
        except UnreadableError:
            self.close()
            raise
        codec = self._stream.codec_context
        name = codec.codec.canonical_name
        exact = codec.codec.lossless and (name != "dts" or "s32" in codec.format.name)  # DTS is lossy as floats
        subtype = _SUBTYPES.get(name) or _LOSSLESS_SUBTYPES.get(codec.format.packed.name if exact else "", "PCM_16")
        self.form = AudioFormat(_opus_rate(codec.extradata) or codec.rate, codec.layout.nb_channels, subtype)
        self.seconds = (self._container.duration or 0) / av.time_base
        self._frame_s, self._unskipped = 0.0, 0

    def events(self) -> Events:
        return place_by_timestamps(self._frames(), *libav.origin_s(self._container))

    def _choose(self, track: int) -> av.AudioStream:
        if not self.tracks:
            raise UnreadableError("it has no sound track")
        if track >= self.tracks:
            raise UnreadableError(f"it has only {self.tracks} audio track(s)")
        stream = self._container.streams.audio[track]
        if not stream.codec_context or not stream.codec_context.format or not stream.codec_context.rate:
            raise UnreadableError(f"audio track {track + 1} is empty, or in an unknown codec")
        return stream

    def _frames(self) -> Iterator[StampedFrame | Event]:
        """Warnings come where they are met."""
        damage_at, reached, largest, heard_s = self._part.damage_at, self._part.start, 0, 0.0
        try:
            for packet in libav.packets(self._container):
                begins = reached if packet.pos is None else self._part.start + packet.pos
                reached, largest = max(reached, begins + packet.size), max(largest, packet.size)
                if packet.stream_index != self._stream.index or not packet.size:
                    continue
                if damage_at is not None and reached > damage_at:
                    damage_at = None
                    yield DecodeWarning.DAMAGED
                yield from self._decode(packet)
                heard_s = float((packet.dts or 0) * packet.time_base) + self._frame_s
        except av.FFmpegError:
            damage_at = reached
        yield from self._decode(None)
        if damage_at is not None or self._part.goes_on_after(reached + largest) or self._ends_early(heard_s):
            yield DecodeWarning.CUT_SHORT

    def _decode(self, packet: av.Packet | None) -> Iterator[StampedFrame | Event]:
        timed = self._format not in _UNTIMED
        try:
            frames = self._stream.decode(packet)
        except av.FFmpegError:
            yield from (DecodeWarning.DAMAGED, Silence(0 if timed else self._frame_s))
            return
        if packet and not self._frame_s:
            self._unskipped = self._opus_left_in(packet)
        for frame in frames:
            if frame.is_corrupt or (packet and packet.is_corrupt):
                yield DecodeWarning.DAMAGED
            samples, skipped = self._samples(frame), min(self._unskipped, frame.samples)
            self._frame_s, self._unskipped = frame.samples / frame.rate, self._unskipped - skipped
            stamp_s = frame.time + skipped / frame.rate if timed and frame.time is not None else None
            if skipped < len(samples):
                yield StampedFrame(Frame(samples[skipped:], frame.rate), stamp_s)

    def _opus_left_in(self, first: av.Packet) -> int:
        """Samples of priming. Some writers understate it in WebM, and FFmpeg trusts that over Opus's own header."""
        header = self._stream.codec_context.extradata or b""
        if (
            self._part.format != "matroska"
            or not header.startswith(b"OpusHead")
            or not first.has_sidedata("skip_samples")
        ):
            return 0
        skipped = int.from_bytes(bytes(first.get_sidedata("skip_samples"))[:4], "little")
        return max(0, int.from_bytes(header[10:12], "little") - skipped)

    def _ends_early(self, heard_s: float) -> bool:
        """For the formats in which a scan does not show every loss."""
        if self._format == "mpegts":
            return all((self._part.end - self._part.start) % packet for packet in TRANSPORT_PACKETS)
        if self._format == "avi" and self._stream.frames < UNKNOWN_FRAMES:
            return heard_s < self._stream.frames * (self._stream.time_base or 0) - SLACK_S
        return self._format in _STATE_THEIR_LENGTH and heard_s < self.seconds - SLACK_S

    def _samples(self, frame: av.AudioFrame) -> np.ndarray:
        kind, channels = np.dtype(_SAMPLE_TYPES[frame.format.packed.name]), frame.layout.nb_channels
        width = 1 if frame.format.is_planar else channels
        # Not `frame.planes`: PyAV looks for a null pointer behind the last plane, which eight or more do not have.
        buffers = (AudioPlane(frame, index) for index in range(channels // width))  # type: ignore[call-arg]
        planes = [np.frombuffer(plane, kind, frame.samples * width) for plane in buffers]  # type: ignore[call-overload]
        samples = np.stack(planes, axis=1, dtype=np.float32, casting="unsafe").reshape(-1, channels)
        if kind.kind != "f":
            samples = samples / np.float32(1 << 8 * kind.itemsize - 1) - (kind.kind == "u")
        return samples[: self._before_padding(frame)]

    def _before_padding(self, frame: av.AudioFrame) -> int | None:
        """An MP4 track's length leaves out what filled up its last frame."""
        stream = self._stream
        if self._part.format != "mp4" or frame.pts is None or not stream.duration or not stream.time_base:
            return None
        left = round(((stream.start_time or 0) + stream.duration - frame.pts) * stream.time_base * frame.rate)
        return left if 0 < left < frame.samples and stream.frames else None


def _opus_rate(header: bytes | None) -> int:
    """Opus decodes at 48 kHz, and notes the rate of what was encoded. 0 for other codecs."""
    if not header or not header.startswith(b"OpusHead"):
        return 0
    original = int.from_bytes(header[12:16], "little")
    return next((rate for rate in OPUS_RATES if rate >= original > 0), OPUS_RATES[-1])
