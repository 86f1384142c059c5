"""`aec.process_file`: all that `aec process` does."""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Sequence
from pathlib import Path

from aec.config import Config
from aec.media import pipes
from aec.media.encoder import check_format
from aec.media.outputs import Outputs
from aec.offline.channels.selection import make_selection
from aec.offline.pair.clean import clean
from aec.offline.pair.result import FileResult

Name = str | os.PathLike[str]


def process_file(
    far: Name | None,
    mic: Name,
    out: Name | None,
    *,
    config: Config | None = None,
    progress: Callable[[float], None] | None = None,
    report: Name | None = None,
    overwrite: bool = False,
    far_channel: int | Sequence[int] | str | None = None,
    mic_channel: int | Sequence[int] | str | None = None,
    far_track: int | None = None,
    mic_track: int | None = None,
    rate: int | None = None,
    channels: int = 1,
) -> FileResult:
    """Align two recordings, write the microphone's without the far end's echo, and judge the result.

    Args:
        far: What the loudspeaker played. With None, only noise is removed.
        mic: What the microphone recorded. It may be `far` again, if one file holds both.
        out: Its extension names the format. With None, the result is only judged.
        progress: Called now and then, on this thread, with the fraction that is done. If it raises, the work stops.
        report: Where to write a page that shows what happened.
        overwrite: Replace files that are neither empty nor our own results.
        far_channel, mic_channel, far_track, mic_track: Where each end is in its file, counted from 1.
        rate, channels: Of raw 16-bit PCM.

    Raises:
        OSError, ValueError: A file cannot be read or written. The message names it, and no file has changed.
    """
    if not isinstance(config, Config | None):
        raise TypeError(f"config must be an aec.Config or None, not {config!r}. aec.load_config reads a preset.")
    config = dataclasses.replace(config or Config(), denoise=True) if far is None else config or Config()
    selection = make_selection(far_channel, mic_channel, far_track, mic_track, rate, channels, far is None)
    names = [os.fspath(name) for name in ([mic] if far is None else [far, mic])]
    out = None if out is None else os.fspath(out)
    with Outputs(map(pipes.input_path, names), overwrite=overwrite) as outputs, contextlib.ExitStack() as stack:
        # The outputs come first, so that a bad name is refused before hours of work. A report plays the result.
        output = None if out is None and report is None else stack.enter_context(pipes.delivered(out, outputs))
        if output:
            check_format(output.path)
        if report is not None:
            from aec.offline.pair.report import render_report
            from aec.offline.report.page import check_report_name

            check_report_name(Path(report))
            page = outputs.add(Path(report)).draft
        *played, heard = stack.enter_context(pipes.received(names))
        run = clean(played[0] if played else None, heard, output, config, selection, progress or (lambda _: None))
        result = dataclasses.replace(run.result, out="standard output" if out == pipes.DASH else out)
        if report is not None and output:
            page.write_text(render_report(dataclasses.replace(run, result=result), output), encoding="utf-8")
    return result
