"""The old name."""

from aec.media.reader import ResamplingReader as Tape

__all__ = ["Tape"]
