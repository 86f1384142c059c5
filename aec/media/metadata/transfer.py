"""Adding metadata to a file that libsndfile has written, as it knows only a few tags, and finding what was lost."""

import contextlib
from pathlib import Path

from aec.media.decoding.sndfile import RAW
from aec.media.encoding.coding import Coding
from aec.media.metadata import riff
from aec.media.recording import Recording
from aec.media.structure.parts import Part

_REMUXED = "AIFF", "CAF", "FLAC", "MP3", "OGG"
_REAR = {"SL": "BL", "SR": "BR"}  # formats differ in what they call the surround channels of 5.1


def copy_metadata(recording: Recording, coding: Coding, draft: Path, container: str) -> None:
    """From the recording's file to `draft`, as far as its `container` holds it. PyAV is imported only if needed."""
    chunks = riff.read_chunks(recording)
    if chunks is not None and container in riff.CONTAINERS:
        riff.add_chunks(draft, riff.still_true(chunks, coding.channels == recording.form.channels))
        return
    if _is_bare(recording, chunks, coding) or container not in riff.CONTAINERS + _REMUXED:
        return
    import av

    from aec.media.metadata.ffmpeg import Metadata, remux

    with Metadata.of(recording) as metadata:
        if container == "FLAC" and coding.speakers:
            metadata.tags["WAVEFORMATEXTENSIBLE_CHANNEL_MASK"] = f"0x{coding.mask:x}"
        if container in riff.CONTAINERS:
            riff.add_chunks(draft, riff.chunks_for(metadata.all_tags()))
        elif not metadata.is_empty():
            tagged = draft.with_stem(f"{draft.stem}_tagged")
            with contextlib.suppress(av.FFmpegError, ValueError):  # the sound matters more, and the loss will be found
                remux(draft, tagged, container.lower(), metadata)
                tagged.replace(draft)
            tagged.unlink(missing_ok=True)


def lost_metadata(recording: Recording, coding: Coding, draft: Path, container: str | None) -> list[str]:
    """What the recording's file has, and the finished draft lacks, in words. It is found by reading both."""
    chunks = riff.read_chunks(recording)
    if chunks is not None and container in riff.CONTAINERS:
        return riff.named(chunks, riff.still_true(chunks, coding.channels == recording.form.channels))
    if _is_bare(recording, chunks, coding):
        return []
    from aec.media.metadata.ffmpeg import Metadata

    with Metadata.of(recording) as old, Metadata(draft, Part("", 0, draft.stat().st_size)) as new:
        lost = old.missing_from(new) + riff.named(chunks or [], riff.with_tags(chunks or []))
        wanted, found = ([_REAR.get(name, name) for name in each.speakers] for each in (coding, new))
    return lost + ["the channel layout"] * bool(wanted and wanted != found)


def _is_bare(recording: Recording, chunks: list[riff.Chunk] | None, coding: Coding) -> bool:
    return recording.parts[0].format == RAW or (chunks == [] and not coding.speakers)
