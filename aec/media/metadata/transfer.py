"""Adding metadata to a file that libsndfile has written, as it knows only a few tags."""

from collections.abc import Callable
from pathlib import Path

from aec.media.decoding.sndfile import RAW
from aec.media.metadata import riff
from aec.media.recording import Recording

_RIFF = "WAV", "WAVEX", "RF64"
_REMUXED = "AIFF", "CAF", "FLAC", "MP3", "OGG"


def copy_metadata(recording: Recording, draft: Path, container: str, warn: Callable[[str], None]) -> None:
    """From the recording's file to `draft`, if its `container` holds any. PyAV is imported only if it is needed."""
    chunks = riff.read_chunks(recording)
    if recording.parts[0].format == RAW or chunks == [] or container not in _RIFF + _REMUXED:
        return
    if chunks and container in _RIFF:
        riff.append_chunks(draft, chunks)
        return
    import av

    from aec.media.metadata.ffmpeg import Metadata, remux

    with Metadata(recording) as metadata:
        if container in _RIFF:
            riff.append_chunks(draft, riff.chunks_for(metadata.tags))
        elif not metadata.is_empty():
            tagged = draft.with_stem(f"{draft.stem}_tagged")
            try:
                remux(draft, tagged, container.lower(), metadata)
                tagged.replace(draft)
            except (av.FFmpegError, ValueError) as error:  # the sound matters more
                warn(f"The tags of {recording.source} could not be copied: {getattr(error, 'strerror', error)}.")
            finally:
                tagged.unlink(missing_ok=True)
