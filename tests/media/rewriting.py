"""Passing a file through the reader and the encoder, and looking at the result."""

import json
from pathlib import Path

import numpy as np
from helpers import ffmpeg

from aec.media.encoder import writer
from aec.media.outputs import Output
from aec.media.recording import probe
from aec.media.source import Source


def rewrite(name, out, track=0, channels=None, **options):
    """Write one track as it was read, and return the warnings."""
    recording, warnings = probe(Source(Path(name), track=track)), []
    recording = recording.pick(channels) if channels else recording
    with writer(Output(Path(out), Path(out)), recording, warnings.append, **options) as write:
        for block in recording.blocks():
            write(block)
    return warnings


def lacks(notices):
    """What the one warning says that the output lacks."""
    ((code, text),) = notices
    assert code == "not_copied"
    return text.partition("It lacks ")[2].rstrip(".")


def samples_of(name):
    recording = probe(Path(name))
    assert recording.notices == ()
    return np.concatenate(list(recording.blocks()))


def ffprobe(name):
    return json.loads(ffmpeg(f"-of json -show_format -show_streams -show_chapters {name}", "ffprobe"))
