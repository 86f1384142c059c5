"""The metadata of every other format, through PyAV."""

import contextlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Self

import av
from av.container import OutputContainer
from av.stream import Disposition, Stream

from aec.media import libav
from aec.media.recording import Recording
from aec.media.structure.parts import Part

# These describe the old container, its encoder's padding, or the loudness of the samples that were replaced.
_STALE = re.compile(
    "encoder|major_brand|minor_version|compatible_brands|vendor_id|tlen|itunsmpb|itunnorm|waveformatextensible_.*"
    r"|(duration|bps|number_of_.*|_statistics_.*)(-\w+)?|itunes_cddb_.*|encoding params|encoder_options"
    r"|replaygain_.*|r128_.*|loudness_.*|max_.*_(level|loudness)|id3v2_priv\..*",
    re.IGNORECASE,
)
MAX_NAMED_TAGS = 5
_NAMES_OF_A_TRACK = "language", "title"
_HOLD_A_COVER = "aiff", "flac", "mp3", "mp4"
_HOLD_TRACK_TAGS = "matroska", "mov", "mp4", "webm"
_PICTURES = {"mjpeg": "jpeg", "png": "png"}  # all of those take them
_OPTIONS = {"aiff": {"write_id3v2": "1"}, "mp3": {"id3v2_version": "3"}}  # the version that Windows reads


class Metadata(contextlib.ExitStack):
    """That of a file and of one of its audio tracks. It is empty if FFmpeg cannot open the file."""

    def __init__(self, path: Path, part: Part, track: int = 0) -> None:
        super().__init__()
        self.tags: dict[str, str] = {}
        self.track_tags: dict[str, str] = {}
        self.speakers: tuple[str, ...] = ()
        self._chapters: list = []
        self._cover: av.Packet | None = None
        with contextlib.suppress(av.FFmpegError, IndexError):
            container = self.enter_context(libav.open_part(path, part))
            stream = container.streams.audio[track]
            if container.format.name == "ogg":
                self.tags = _current(stream.metadata)
            else:
                self.tags, self.track_tags = _current(container.metadata), track_tags(stream)
            if stream.codec_context:
                self.speakers = tuple(channel.name for channel in stream.codec_context.layout.channels)
            self._chapters = [each | {"metadata": readable(each["metadata"])} for each in container.chapters()]
            if covers := [each for each in container.streams.video if each.disposition & Disposition.attached_pic]:
                self._cover = next(container.demux(covers[0]), None)

    @classmethod
    def of(cls, recording: Recording) -> Self:
        path, parts = recording.source.path, recording.parts
        with_tags = parts[0]._replace(start=0, end=parts[0].end if len(parts) > 1 else path.stat().st_size)
        return cls(path, with_tags, recording.source.track)

    def all_tags(self) -> dict[str, str]:
        """For a format that has none for a track. Those of the file come first."""
        taken = {key.lower() for key in self.tags}
        return self.tags | {
            key: self.track_tags[key] for key in _NAMES_OF_A_TRACK if key in self.track_tags.keys() - taken
        }

    def is_empty(self) -> bool:
        return not (self.all_tags() or self._chapters or self._cover)

    def has_quicktime_keys(self) -> bool:
        """Such as a phone's make and place. FFmpeg can write them only in place of iTunes' tags and cover."""
        return not self._cover and any(key.startswith("com.") for key in self.tags)

    def missing_from(self, other: Self) -> list[str]:
        """In words. A format may rename a tag, or respell its text, but does not do both."""
        theirs = [text.lower() for tags in (other.tags, other.track_tags) for item in tags.items() for text in item]
        tags = sorted(key for key, text in self.all_tags().items() if not {key.lower(), text.lower()} & {*theirs})
        named = ", ".join(tags[:MAX_NAMED_TAGS]) + " and more" * (len(tags) > MAX_NAMED_TAGS)
        return [
            *[f"the tag{'s' * (len(tags) > 1)} {named}"] * bool(tags),
            *["the chapters"] * bool(self._chapters and not other._chapters),
            *["the cover"] * bool(self._cover and not other._cover),
        ]

    def start(self, output: OutputContainer) -> None:
        """Write the header of `output`, whose other streams have been added, with all that it can hold of this."""
        output.metadata.update(self.tags if output.format.name in _HOLD_TRACK_TAGS else self.all_tags())
        output.set_chapters(self._chapters)
        if self._cover and (kind := _PICTURES.get(self._cover.stream.codec_context.name)):
            if output.format.name == "matroska":
                name = readable(self._cover.stream.metadata).get("filename", f"cover.{kind}")
                output.add_attachment(name, f"image/{kind}", bytes(self._cover))
            elif output.format.name in _HOLD_A_COVER:
                stream = output.add_stream_from_template(self._cover.stream, opaque=True)
                stream.disposition = Disposition.attached_pic
                stream.metadata.update(readable(self._cover.stream.metadata))
                self._cover.stream = stream
                output.mux(self._cover)
        output.start_encoding()


def track_tags(stream: Stream) -> dict[str, str]:
    """Such as its language and its title, which FFmpeg reads from MP4 as a name."""
    tags = _current(stream.metadata)
    return {"title" if key == "name" else key: text for key, text in tags.items() if (key, text) != ("language", "und")}


def _current(tags: Mapping[str, str]) -> dict[str, str]:
    return {key: text for key, text in readable(tags).items() if text.strip() and not _STALE.fullmatch(key)}


def remux(plain: Path, tagged: Path, format_name: str, metadata: Metadata) -> None:
    """Copy a file's sound as it is encoded, and add `metadata`."""
    with (
        av.open(libav.url(plain), format=format_name) as source,
        av.open(libav.url(tagged), "w", format_name, container_options=_OPTIONS.get(format_name, {})) as output,
    ):
        sound = source.streams.audio[0]
        stream = output.add_stream_from_template(sound, opaque=True)
        metadata.start(output)
        for packet in libav.packets(source):
            if sound.codec_context.name == "vorbis" and sound.duration and packet.pts and packet.duration:
                packet.duration = min(packet.duration, sound.duration - packet.pts)  # or the padding would count
            packet.stream = stream
            output.mux(packet)


def readable(tags: Mapping[str, str]) -> dict[str, str]:
    """Text that is not UTF-8 is taken for Windows' Western European, which older programs write."""
    return {_decoded(key): _decoded(text) for key, text in tags.items()}


def _decoded(text: str) -> str:
    content = text.encode(errors="surrogateescape")
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")
