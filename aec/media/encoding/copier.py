"""Copying the rest of a video, packet by packet. A picture is never decoded."""

import contextlib
from collections.abc import Collection
from pathlib import Path

import av
import numpy as np
from av.container import InputContainer, OutputContainer
from av.stream import Disposition, Stream

from aec.media import libav
from aec.media.metadata.ffmpeg import track_tags
from aec.media.recording import Recording

_JOINED = (
    "whose pictures cannot be copied as one. Join them with a video editor, or write the sound alone, to .wav or .m4a."
)


def open_video(recording: Recording, stack: contextlib.ExitStack) -> InputContainer | None:
    """Its file, if that has a picture."""
    try:
        container = stack.enter_context(libav.open_part(recording.source.path, recording.parts[0]))
    except av.FFmpegError:  # only libsndfile reads it
        return None
    if not libav.pictures(container):
        return None
    if len(recording.parts) > 1:
        raise ValueError(f"{recording.source} is {len(recording.parts)} videos joined byte by byte, {_JOINED}")
    return container


def remedy(path: Path) -> str:
    """For a format that has refused a stream. Matroska holds nearly any."""
    if path.suffix.lower() in (".mka", ".mkv"):
        return "Write the sound alone, to .wav."
    return "End its name in .mkv, or in .wav for the sound alone."


class Copier:
    """The streams of a video that pass into `output` as they are, on a clock that starts at the video's origin."""

    def __init__(self, video: InputContainer, name: str, output: OutputContainer, path: Path) -> None:
        self._video, self._name, self._output = video, name, output
        self._origin_s = libav.origin_s(video)[0] or 0
        self._copies: dict[int, Stream] = {}
        self._last_dts: dict[int, int] = {}
        self._packets, self._reached_s = libav.packets(video), -np.inf
        for picture in libav.pictures(video):
            if not self._add(picture):
                raise ValueError(f"The format of {path} cannot hold this kind of picture. {remedy(path)}")

    def add_the_rest(self, replaced: Collection[int]) -> list[str]:
        """All but the audio tracks that are `replaced`. Returns, in words, what the format cannot hold."""
        streams, lost = self._video.streams, []
        for number, stream in enumerate(streams.audio):
            if number in replaced:
                continue
            if copy := self._add(stream):
                copy.disposition = stream.disposition & ~Disposition.default
            else:
                lost.append(f"audio track {number + 1}")
        lost += ["the subtitles" for stream in streams.subtitles if not self._add(stream)]
        matroska = self._output.format.name == "matroska"
        lost += ["the attachments" for stream in streams.attachments if not (matroska and self._add(stream))]
        # A track for the timecode, and one for the chapters, are written anew.
        data = [stream for stream in streams.data if "timecode" not in stream.metadata]
        lost += ["a track of data"] * (len(data) > bool(self._video.chapters()))
        return list(dict.fromkeys(lost))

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
        copy.metadata.update(track_tags(stream))
        copy.disposition = stream.disposition
        if stream.codec_context and stream.codec_context.name == "hevc" and self._output.format.name in ("mov", "mp4"):
            copy.codec_context.codec_tag = "hvc1"  # Apple's players take no other
        self._copies[stream.index] = copy
        return copy
