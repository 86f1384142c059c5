"""`aec demo`: clean a shipped example."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from aec.cli import options
from aec.cli.process import show_result
from aec.cli.terminal import announce_compiling, show

RATE = 16000
SECONDS, NEAR_FROM_S = 14, 9
NOISE_DB, LOUD_NOISE_DB = -50, -20  # against speech: the second is for --denoise to remove
FILES = {
    "far.wav": "what the loudspeaker played",
    "before.wav": "what the microphone heard",
    "after.wav": "the same, cleaned",
    "report.html": "before and after, to hear and see in a browser",
}


@options.with_settings
def demo(
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="[FOLDER]", help="Where to write the files. By default, a new temporary one."),
    ] = None,
    *,
    settings: options.Settings,
    json: options.JsonOption = False,
) -> None:
    """Clean a simulated call, to hear before and after."""
    from aec import example
    from aec.media.atomic import atomic_write
    from aec.media.encoder import encode
    from aec.offline.process import process_file

    config = settings.config()
    folder = folder or Path(tempfile.mkdtemp(prefix="aec-demo-"))
    folder.mkdir(parents=True, exist_ok=True)
    far, before, after, report = (folder / name for name in FILES)
    call = example.call(SECONDS, RATE, near_from_s=NEAR_FROM_S, noise_db=LOUD_NOISE_DB if config.denoise else NOISE_DB)
    contents = {far: encode(call.far, RATE, "WAV"), before: encode(call.mic, RATE, "WAV")}
    rerun = far.is_file() and far.read_bytes() == contents[far]
    if not rerun and any((folder / name).exists() for name in FILES):
        raise ValueError(f"{folder} holds files that the demo would replace. Name a new or empty folder.")
    for path, content in contents.items():
        with atomic_write(path) as draft:
            draft.write_bytes(content)
    announce_compiling()
    result = process_file(far, before, after, config=config, report=report)
    show_result(result, json)
    if json:
        return
    room = "a noisy simulated room" if config.denoise else "a simulated room"
    show()
    show(f"A voice plays through a loudspeaker in {room}. From {NEAR_FROM_S} s, someone talks over it. Listen:")
    for name, meaning in FILES.items():
        show(f"  {folder / name}{' ' * (max(map(len, FILES)) - len(name))}  {meaning}")
