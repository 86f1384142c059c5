"""Writing M4A, Matroska, surround Ogg and video files through PyAV."""

import contextlib
import io
import itertools
from collections.abc import Iterator
from fractions import Fraction
from types import TracebackType
from typing import Self

import av
import numpy as np
from av.container import InputContainer, OutputContainer
from av.stream import Disposition, Stream

from aec.media import libav
from aec.media.encoding.codecs import MUXERS, Codec, choose_codec
from aec.media.encoding.coding import Coding, quantised
from aec.media.encoding.copier import Copier, open_video, remedy
from aec.media.encoding.mixdown import Mixer, tracks_with
from aec.media.metadata.ffmpeg import Metadata, track_tags
from aec.media.outputs import Output
from aec.media.recording import Recording, is_float
from aec.support.notice import Notice, Warn

_SOUND_ONLY = ".m4a", ".mka", ".oga", ".ogg", ".opus"


class Muxer:
    """Of `encoder.writer`. If `like` is the sound of a video and the output names one, the rest of it is copied.

    Attributes:
        subtype: That of the new sound's codec.
        lost: What the format cannot hold, in words.
    """

    def __init__(
        self, output: Output, like: Recording, coding: Coding, far: Recording | None, metadata: bool, warn: Warn
    ) -> None:
        (self._draft, self._path), self._like, self._coding, self._warn = output, like, coding, warn
        self._far, self._with_metadata = far if far and far.is_beside(like) else None, metadata
        self._stack = contextlib.ExitStack()
        self._copier: Copier | None = None
        self._mix: tuple[Mixer, _Track] | None = None
        self.lost: list[str] = []

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            stack.enter_context(self._explained())
            self._start(stack)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        with self._stack:
            if error is None:
                self._finish()
            elif isinstance(error, av.FFmpegError):
                raise error

    def write(self, block: np.ndarray) -> None:
        """A second at a time, so that the tracks are interleaved."""
        for start in range(0, len(block), self._like.rate):
            piece = block[start : start + self._like.rate]
            self._mux(self._track.encode(piece))
            if self._mix:
                scale = np.float32(self._like.full_scale if is_float(self.subtype) else 1)
                self._mux(self._mix[1].encode(self._mix[0].mix(piece / scale)))

    def _start(self, stack: contextlib.ExitStack) -> None:
        like, suffix = self._like, self._path.suffix.lower()
        video = None if suffix in _SOUND_ONLY else open_video(like, stack)
        metadata = stack.enter_context(Metadata.of(like)) if self._with_metadata else None
        options = {"brand": "M4A "} if suffix == ".m4a" else {}
        if MUXERS[suffix] in ("mov", "mp4"):
            options["movie_timescale"] = str(like.rate)  # or the sound's start and length are rounded to milliseconds
            if metadata and suffix != ".m4a" and metadata.has_quicktime_keys():
                options["movflags"] = "use_metadata_tags"
        self._output = stack.enter_context(
            av.open(libav.url(self._draft), "w", MUXERS[suffix], container_options=options)
        )
        self._copier = Copier(video, str(like.source), self._output, self._path) if video else None
        replaced = self._add_mix(video) if video else set()
        self._track = self._add_track(self._coding, metadata.track_tags if metadata else {})
        self.subtype = self._track.codec.subtype
        self._note_codec(bool(video))
        if self._copier:
            self.lost += self._copier.add_the_rest(replaced)
        if metadata:
            metadata.start(self._output)
        self._output.start_encoding()

    def _add_mix(self, video: InputContainer) -> set[int]:
        """If there is a far end. Returns the audio tracks of which the new ones leave nothing to keep."""
        like, far = self._like, self._far
        with_echo = tracks_with(like, far)
        replaced = {track for track, content in with_echo.items() if far and not content.more}
        for track in sorted(with_echo.keys() - replaced):
            text = f"Audio track {track + 1} of {like.source} also holds the microphone. It was copied with its echo,"
            self._warn(Notice("echo_in_track", f"{text} and {self._path} does not play it unless you choose it."))
        if far:
            tags = {"title": "Mix"}
            for end in far, like:
                if language := track_tags(video.streams.audio[end.source.track]).get("language"):
                    tags["language"] = language
            for track in sorted(replaced, reverse=True):
                tags |= track_tags(video.streams.audio[track]) if with_echo[track].far else {}
            mixer = Mixer(far, like, self._coding)
            self._mix = mixer, self._add_track(mixer.coding, tags)
        return replaced | ({like.source.track} if like.channels == like.form.channels else set())

    def _add_track(self, coding: Coding, tags: dict[str, str]) -> "_Track":
        """Only the first is the default."""
        offsets = self._like.timestamp_offsets[: None if self._copier else 1]
        track = _Track(self._output, choose_codec(self._path, coding), coding.rate, offsets)
        track.stream.disposition = Disposition(0) if self._mix else Disposition.default
        track.stream.metadata.update(tags)
        return track

    def _note_codec(self, is_video: bool) -> None:
        """Another kind of audio file is the user's choice of codec. A video's name says nothing of its sound."""
        was, codec = self._coding, self._track.codec
        if self._path.suffix.lower() == was.suffix:
            changed = was.codec and was.codec != codec.name
        else:
            changed = is_video and not was.channel_bit_rate and bool(codec.bit_rate)
        if changed:
            self.lost.append(f"the codec {was.codec} (it has {codec.name})")

    def _finish(self) -> None:
        self._mux(self._track.encode(None))
        if self._mix:
            for block in itertools.chain(self._mix[0].rest(), [None]):
                self._mux(self._mix[1].encode(block))
        if self._copier:
            self._copier.copy_until(np.inf)

    def _mux(self, packets: Iterator[av.Packet]) -> None:
        for packet in packets:
            if self._copier:
                self._copier.copy_until(float((packet.dts or 0) * packet.time_base))
            self._output.mux(packet)

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except av.FFmpegError as error:
            if isinstance(error, OSError):
                raise OSError(error.errno, error.strerror) from None
            text = f"{self._path} cannot hold what {self._like.source} does ({error.strerror})."
            raise ValueError(f"{text} {remedy(self._path)}") from None


class _Track:
    """A new sound, given at `rate`. Its timestamps drift by `offsets`, as the old ones did, with the picture."""

    def __init__(self, output: OutputContainer, codec: Codec, rate: int, offsets: list[tuple[float, float]]) -> None:
        # Many programs ignore Matroska's mark for AAC's priming, and would play the sound late. So the priming is
        # left out, and the stream is made from one whose encoder has not yet said how long that is.
        self._unprimed = codec.name == "aac" and output.format.name == "matroska"
        self._host = av.open(io.BytesIO(), "w", "matroska") if self._unprimed else output
        encoder = self._host.add_stream(codec.encoder, codec.rate)
        assert isinstance(encoder, av.AudioStream)
        codec.configure(encoder.codec_context)
        self.stream: Stream = encoder
        if self._unprimed:
            self.stream = copy = output.add_stream_from_template(encoder, opaque=True)
            codec.configure(copy.codec_context)
            encoder.codec_context.open()
            copy.codec_context.extradata = encoder.codec_context.extradata
        self.codec, self._encoder, self._rate, self._offsets = codec, encoder, rate, np.array(offsets).T
        self._position, self._last_pts = 0, -np.inf

    def encode(self, block: np.ndarray | None) -> Iterator[av.Packet]:
        """None ends it."""
        if block is not None and not len(block):
            return
        for packet in self._encoder.encode(None if block is None else self._frame(block)):
            if packet.pts is not None and packet.size:
                if self._unprimed and packet.pts < 0:
                    continue
                times_s, offsets_s = self._offsets
                offset_s = offsets_s[max(0, times_s.searchsorted(float(packet.pts * packet.time_base), "right") - 1)]
                packet.pts = packet.dts = self._last_pts = int(
                    max(packet.pts + round(offset_s / packet.time_base), self._last_pts + 1)
                )
            packet.stream = self.stream
            yield packet

    def _frame(self, block: np.ndarray) -> av.AudioFrame:
        samples = quantised(block, self.codec.subtype)
        form = {"float32": "flt", "int16": "s16", "int32": "s32"}[samples.dtype.name]
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples).reshape(1, -1), form, self.codec.layout)
        frame.rate, frame.time_base, frame.pts = self._rate, Fraction(1, self._rate), self._position
        self._position += len(block)
        return frame
