"""The metadata of every other format, through PyAV."""

import contextlib
import re
from collections.abc import Mapping
from pathlib import Path

import av
from av.container import OutputContainer
from av.stream import Disposition

from aec.media import libav
from aec.media.recording import Recording

# These describe the old container, its encoder's padding, or the loudness of the samples that were replaced.
_STALE = re.compile(
    "encoder|major_brand|minor_version|compatible_brands|duration|tlen|itunsmpb|itunnorm|waveformatextensible_.*"
    r"|replaygain_.*|r128_.*|loudness_.*|max_.*_(level|loudness)|id3v2_priv\..*",
    re.IGNORECASE,
)
_HOLD_A_COVER = "aiff", "flac", "mp3", "mp4"
_PICTURES = "mjpeg", "png"  # all of those take them
_OPTIONS = {"aiff": {"write_id3v2": "1"}, "mp3": {"id3v2_version": "3"}}  # the version that Windows reads


class Metadata(contextlib.ExitStack):
    """That of a recording's file. It is empty if FFmpeg cannot open the file."""

    def __init__(self, recording: Recording) -> None:
        super().__init__()
        self.tags: dict[str, str] = {}
        self._chapters: list = []
        self._cover: av.Packet | None = None
        path, parts = recording.source.path, recording.parts
        with_tags = parts[0]._replace(start=0, end=parts[0].end if len(parts) > 1 else path.stat().st_size)
        with contextlib.suppress(av.FFmpegError):
            container = self.enter_context(libav.open_part(path, with_tags))
            holder = container.streams.audio[recording.source.track] if container.format.name == "ogg" else container
            self.tags = {key: text for key, text in readable(holder.metadata).items() if not _STALE.fullmatch(key)}
            self._chapters = [each | {"metadata": readable(each["metadata"])} for each in container.chapters()]
            if covers := [each for each in container.streams.video if each.disposition & Disposition.attached_pic]:
                self._cover = next(container.demux(covers[0]), None)

    def is_empty(self) -> bool:
        return not (self.tags or self._chapters or self._cover)

    def start(self, output: OutputContainer) -> None:
        """Write the header of `output`, whose other streams have been added, with all that it can hold of this."""
        output.metadata.update(self.tags)
        output.set_chapters(self._chapters)
        if self._cover and output.format.name in _HOLD_A_COVER and self._cover.stream.codec_context.name in _PICTURES:
            stream = output.add_stream_from_template(self._cover.stream, opaque=True)
            stream.disposition = Disposition.attached_pic
            stream.metadata.update(readable(self._cover.stream.metadata))
            self._cover.stream = stream
            output.mux(self._cover)
        output.start_encoding()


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
