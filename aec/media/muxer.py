"""Writing M4A, surround Ogg and video files through PyAV. A picture is copied packet by packet, and never decoded."""

import contextlib
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
from av.container import InputContainer, OutputContainer
from av.stream import Disposition, Stream

from aec.media import libav
from aec.media.metadata.ffmpeg import Metadata, readable
from aec.media.recording import Recording

_MUXERS = {".mov": "mov", ".webm": "webm"}
_MUXERS |= dict.fromkeys([".mka", ".mkv"], "matroska") | dict.fromkeys([".m4a", ".m4v", ".mp4"], "mp4")
_MUXERS |= dict.fromkeys([".oga", ".ogg", ".opus"], "ogg")
_SOUND_ONLY = ".m4a", ".mka", ".oga", ".ogg", ".opus"
_JOINED = (
    "whose pictures cannot be copied as one. Join them with a video editor, or write the sound alone, to .wav or .m4a."
)
_STREAM_TAGS = "language", "timecode", "title"
BITS_PER_SAMPLE, MAX_BIT_RATE = 4, 128000  # of each channel in AAC and Opus: ample for speech
# Those that all the lossless encoders take.
_LAYOUTS = "mono", "stereo", "3.0", "4.0", "5.0", "5.1", "6.1(back)", "7.1(wide)"


class _Codec(NamedTuple):
    name: str
    rate: int
    bit_rate: int = 0


@contextlib.contextmanager
def muxer(
    draft: Path, path: Path, like: Recording, warn: Callable[[str], None], metadata: bool, ogg_codec: str | None
) -> Iterator[Callable[[np.ndarray], None]]:
    """As `encoder`. If `like` is the sound of a video and `path` names one, the rest of that video is copied."""
    suffix = path.suffix.lower()
    try:
        with contextlib.ExitStack() as stack:
            video = None if suffix in _SOUND_ONLY else _open_video(like, stack)
            # MP4 would otherwise round the sound's start and length to milliseconds.
            options = {"movie_timescale": str(like.rate)} if _MUXERS[suffix] in ("mov", "mp4") else {}
            options |= {"brand": "M4A "} if suffix == ".m4a" else {}
            output = stack.enter_context(av.open(libav.url(draft), "w", _MUXERS[suffix], container_options=options))
            copier = _Copier(video, str(like.source), output, path) if video else None
            track = _Track(output, _codec(path, like, ogg_codec), like, follows_clock=bool(copier))
            if copier:
                copier.add_the_rest(like, warn)
            if metadata:
                stack.enter_context(Metadata(like)).start(output)
            output.start_encoding()

            def write(block: np.ndarray | None) -> None:
                for packet in track.encode(block):
                    if copier:
                        copier.copy_until(float((packet.dts or 0) * packet.time_base))
                    output.mux(packet)

            yield write
            write(None)
            if copier:
                copier.copy_until(np.inf)
    except av.FFmpegError as error:
        if isinstance(error, OSError):
            raise OSError(error.errno, error.strerror) from None
        raise ValueError(f"{path} cannot hold what {like.source} does ({error.strerror}). {_remedy(path)}") from None


def _remedy(path: Path) -> str:
    """For a format that has refused a stream. Matroska holds nearly any."""
    if _MUXERS[path.suffix.lower()] == "matroska":
        return "Write the sound alone, to .wav."
    return "End its name in .mkv, or in .wav for the sound alone."


def _open_video(like: Recording, stack: contextlib.ExitStack) -> InputContainer | None:
    try:
        container = stack.enter_context(libav.open_part(like.source.path, like.parts[0]))
    except av.FFmpegError:  # only libsndfile reads it
        return None
    if not libav.pictures(container):
        return None
    if len(like.parts) > 1:
        raise ValueError(f"{like.source} is {len(like.parts)} videos joined byte by byte, {_JOINED}")
    return container


def _codec(path: Path, like: Recording, ogg_codec: str | None) -> _Codec:
    """Lossless, unless the format's players expect otherwise."""
    name, bit_rate = _MUXERS[path.suffix.lower()], like.channels * min(BITS_PER_SAMPLE * like.rate, MAX_BIT_RATE)
    if like.channels > (2 if name == "webm" else len(_LAYOUTS)):
        raise ValueError(f"The format of {path} cannot hold {like.channels} channels. Use .wav.")
    if ogg_codec:
        return _Codec(ogg_codec, like.rate, bit_rate)
    if name == "webm":
        return _Codec("libopus", 48000, bit_rate)
    if name == "matroska":
        return _Codec("flac", like.rate)
    # With more channels, AAC would take one for a subwoofer's and keep only its bass.
    if like.channels <= 2 and like.rate in (av.Codec("aac", "w").audio_rates or ()):
        return _Codec("aac", like.rate, bit_rate)
    return _Codec("alac", like.rate)


class _Track:
    """The new sound. With `follows_clock`, its timestamps drift as those of `like` did, to stay with the picture."""

    def __init__(self, output: OutputContainer, codec: _Codec, like: Recording, follows_clock: bool) -> None:
        self._layout, self._rate = _LAYOUTS[like.channels - 1], like.rate
        stream = output.add_stream(codec.name, codec.rate, layout=self._layout)
        assert isinstance(stream, av.AudioStream)
        stream.codec_context.bit_rate, stream.disposition = codec.bit_rate, Disposition.default
        if codec.name == "aac":  # its search for noise to replace would make up samples
            stream.codec_context.options = {"aac_pns": "0"}
        if codec.name == "libopus" and like.channels > 2:  # each for itself, and none a subwoofer's
            stream.codec_context.options = {"mapping_family": "255"}
        self._stream, self._position, self._last_pts = stream, 0, -np.inf
        self._timestamp_offsets = np.array(like.timestamp_offsets[: None if follows_clock else 1]).T

    def encode(self, block: np.ndarray | None) -> Iterator[av.Packet]:
        """None ends it."""
        frame = None
        if block is not None:
            frame = av.AudioFrame.from_ndarray(np.clip(block, -1, 1).reshape(1, -1), "flt", self._layout)
            frame.rate, frame.time_base, frame.pts = self._rate, Fraction(1, self._rate), self._position
            self._position += len(block)
        for packet in self._stream.encode(frame):
            if packet.pts is not None and packet.size:
                times_s, offsets_s = self._timestamp_offsets
                offset_s = offsets_s[max(0, times_s.searchsorted(float(packet.pts * packet.time_base), "right") - 1)]
                packet.pts = packet.dts = self._last_pts = int(
                    max(packet.pts + round(offset_s / packet.time_base), self._last_pts + 1)
                )
            yield packet


class _Copier:
    """The streams of a video that pass into `output` as they are, on a clock that starts at the video's origin."""

    def __init__(self, video: InputContainer, name: str, output: OutputContainer, path: Path) -> None:
        self._video, self._name, self._output, self._path = video, name, output, path
        self._origin_s = libav.origin_s(video)[0] or 0
        self._copies: dict[int, Stream] = {}
        self._last_dts: dict[int, int] = {}
        self._packets, self._reached_s = libav.packets(video), -np.inf
        for picture in libav.pictures(video):
            if not self._add(picture):
                raise ValueError(f"The format of {path} cannot hold this kind of picture. {_remedy(path)}")

    def add_the_rest(self, replaced: Recording, warn: Callable[[str], None]) -> None:
        """The subtitles, and each audio track that holds more than `replaced`."""
        for number, stream in enumerate(self._video.streams.audio):
            if number == replaced.source.track and replaced.channels == replaced.form.channels:
                continue
            if copy := self._add(stream):
                copy.disposition = stream.disposition & ~Disposition.default
            else:
                warn(f"The format of {self._path} cannot hold audio track {number + 1} as it is, so it was left out.")
        if not all([self._add(stream) for stream in self._video.streams.subtitles]):  # noqa: C419
            warn(f"The format of {self._path} cannot hold the subtitles as they are, so they were left out.")

    def copy_until(self, time_s: float) -> None:
        while self._reached_s <= time_s and (packet := self._next()) is not None:
            self._copy(packet)

    def _next(self) -> av.Packet | None:
        with contextlib.suppress(av.FFmpegError):  # reading the sound has stopped here too, with a warning
            return next(self._packets, None)
        return None

    def _copy(self, packet: av.Packet) -> None:
        if not (copy := self._copies.get(packet.stream_index)):
            return
        shift = round(self._origin_s / packet.time_base)
        pts = packet.dts if packet.pts is None else packet.pts
        packet.pts = None if pts is None else pts - shift
        if packet.dts is not None:
            packet.dts -= shift
            self._reached_s = float(packet.dts * packet.time_base)
            if packet.dts < self._last_dts.get(packet.stream_index, packet.dts):
                raise ValueError(f"The timestamps of {self._name} run backwards, as in joined videos, {_JOINED}")
            self._last_dts[packet.stream_index] = packet.dts
        packet.stream = copy
        self._output.mux(packet)

    def _add(self, stream: Stream) -> Stream | None:
        try:
            copy = self._output.add_stream_from_template(stream, opaque=True)
        except ValueError:
            return None
        copy.metadata.update({key: text for key, text in readable(stream.metadata).items() if key in _STREAM_TAGS})
        copy.disposition = stream.disposition
        if stream.codec_context and stream.codec_context.name == "hevc" and self._output.format.name in ("mov", "mp4"):
            copy.codec_context.codec_tag = "hvc1"  # Apple's players take no other
        self._copies[stream.index] = copy
        return copy
