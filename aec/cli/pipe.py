"""`aec pipe`: cancel between standard input and standard output."""

import errno
import os
import sys
from typing import Annotated

import typer

from aec.cli import inputs, options
from aec.cli.terminal import announce_compiling, warn
from aec.config import MAX_FAR_CHANNELS, MAX_MIC_CHANNELS, MAX_SAMPLE_RATE, MIN_SAMPLE_RATE


@options.with_settings
def pipe(
    rate: Annotated[int, typer.Option(min=MIN_SAMPLE_RATE, max=MAX_SAMPLE_RATE, metavar="HZ", help="The sample rate.")],
    mic_channels: Annotated[
        int, typer.Option(min=1, max=MAX_MIC_CHANNELS, metavar="N", help="How many microphone samples a frame has.")
    ] = 1,
    far_channels: Annotated[
        int, typer.Option(min=1, max=MAX_FAR_CHANNELS, metavar="N", help="How many far samples a frame has.")
    ] = 1,
    no_far: inputs.NoFarOption = False,
    *,
    settings: options.Settings,
) -> None:
    """Cancel between standard input and output, as the audio comes.

    In: frames of raw little-endian 16-bit samples, the microphone's and then the far end's. Out: the cleaned
    microphone in the same form, aligned with it and as long.

    \b
    Example:
      ffmpeg -i mic.wav -i far.wav -filter_complex amerge -ar 16000 -f s16le - |
        aec pipe --rate 16000 > clean.pcm
    """
    from aec.media import pipes
    from aec.offline.pcm_stream import PcmStream

    config = inputs.make_config(settings, no_far)
    pipes.require_standard_input()
    pipes.require_standard_output()
    announce_compiling()
    stream = PcmStream(rate, config, 0 if no_far else far_channels, mic_channels)
    # Without Python's buffers: a read gives what has come, and a write is sent at once.
    source, sink = sys.stdin.fileno(), sys.stdout.fileno()
    try:
        while data := os.read(source, 1 << 16):
            _send(sink, stream.feed(data))
        _send(sink, stream.finish())
    except OSError as error:
        if not isinstance(error, ConnectionError) and not (os.name == "nt" and error.errno == errno.EINVAL):
            raise
        return  # the reader has gone
    for notice in stream.notices():
        warn(notice.text)


def _send(sink: int, data: bytes) -> None:
    while data:
        data = data[os.write(sink, data) :]
