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
    overwrite: options.OverwriteOption = False,
    json: options.JsonOption = False,
) -> None:
    """Clean a simulated call, to hear before and after."""
    from aec import example
    from aec.media.encoder import encode
    from aec.media.outputs import Outputs, refusal
    from aec.offline.process import process_file

    config = settings.config()
    folder = folder or Path(tempfile.mkdtemp(prefix="aec-demo-"))
    far, before, after, report = (folder / name for name in FILES)
    call = example.call(SECONDS, RATE, near_from_s=NEAR_FROM_S, noise_db=LOUD_NOISE_DB if config.denoise else NOISE_DB)
    with Outputs(overwrite=overwrite) as outputs:
        outputs.make_folder(folder)
        for path in after, report:  # before the other two are written
            if reason := refusal(path, overwrite):
                raise FileExistsError(reason)
        for path, samples in (far, call.far), (before, call.mic):
            outputs.add(path).draft.write_bytes(encode(samples, RATE, "WAV"))
    announce_compiling()
    result = process_file(far, before, after, config=config, report=report, overwrite=overwrite)
    show_result(result, json)
    if json:
        return
    room = "a noisy simulated room" if config.denoise else "a simulated room"
    show()
    show(f"A voice plays through a loudspeaker in {room}. From {NEAR_FROM_S} s, someone talks over it. Listen:")
    for name, meaning in FILES.items():
        show(f"  {folder / name}{' ' * (max(map(len, FILES)) - len(name))}  {meaning}")
