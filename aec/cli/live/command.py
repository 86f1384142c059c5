"""`aec live`."""

from pathlib import Path
from typing import Annotated

import typer

from aec.cli.live import autostart, modes
from aec.cli.live.running import DumpOption, MicOption, SpeakerOption, check_outputs, device_option, report, run
from aec.cli.options import JsonOption, Settings, with_settings
from aec.cli.terminal import announce_compiling, show, show_json, warn

FIRST_TRY_FOLDER = Path("aec-first-try")


@with_settings
def live(
    play: Annotated[Path | None, typer.Option(metavar="FILE", help="Play this, and end with it.")] = None,
    record: Annotated[Path | None, typer.Option(metavar="OUT", help="Save the cleaned microphone as WAV.")] = None,
    virtual: Annotated[
        bool, typer.Option("--virtual", help="Offer other programs aec_speaker and aec_microphone (Linux).")
    ] = False,
    clean_to: Annotated[
        str | None, device_option("--clean-to", "The loopback device that a program records from.")
    ] = None,
    far_from: Annotated[
        str | None, device_option("--far-from", "A second one that it plays into, if not straight to the speaker.")
    ] = None,
    mic: MicOption = None,
    speaker: SpeakerOption = None,
    dump: DumpOption = None,
    *,
    settings: Settings,
    install: Annotated[
        bool, typer.Option("--install", help="Run this command in the background, now and at every login (systemd).")
    ] = False,
    uninstall: Annotated[bool, typer.Option("--uninstall", help="Stop it, and undo --install.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Cancel echo on the microphone as it happens.

    With no options, it is a first try: it plays speech, records you talking over it, and saves the
    microphone before and after.
    """
    config = settings.config()
    is_for_calls = virtual or clean_to is not None
    if far_from is not None and clean_to is None:
        raise ValueError("--far-from needs --clean-to, the loopback device that takes the cleaned microphone.")
    if play and is_for_calls:
        raise ValueError("--play is the far end itself. Leave out either it or the virtual devices.")
    if install and uninstall:
        raise ValueError("Give either --install or --uninstall.")
    if uninstall:
        return _uninstall(as_json)
    if install:
        if record or not is_for_calls:
            raise ValueError("--install needs --virtual or --clean-to, and no --record, which would fill the disk.")
        devices = {"--far-from": far_from, "--clean-to": clean_to, "--mic": mic, "--speaker": speaker}
        return _install(["--virtual"] * virtual + settings.flags(), devices, dump, as_json)

    if clean_to is not None:
        mode = modes.bridge(config, mic, speaker, clean_to, far_from)
    elif virtual:
        mode = modes.virtual(config, mic, speaker)
    elif play:
        mode = modes.play(config, mic, speaker, play)
    else:
        mode = modes.first_try(config, mic, speaker)
    files = {"clean": record} if record else {}
    if not (play or record or is_for_calls):
        files = {"mic": FIRST_TRY_FOLDER / "before.wav", "clean": FIRST_TRY_FOLDER / "after.wav"}
    check_outputs([*files.values()], dump, FIRST_TRY_FOLDER)

    announce_compiling()
    with mode as (session, greeting):
        for name, path in files.items():
            session.recordings.add(name, path)
        status = run(session, greeting, dump)
    report(session, status, as_json)
    return None


def _install(arguments: list[str], devices: dict[str, str | None], dump: Path | None, as_json: bool) -> None:
    for flag, wanted in devices.items():
        if wanted is not None:
            arguments.append(f"{flag}={wanted}")
            if wanted.strip().isdecimal():
                warn(f"{flag} {wanted} may be another device at the next login. Part of its name is safer.")
    if dump:
        check_outputs([], dump)
        arguments.append(f"--dump={dump.absolute()}")
        warn("With --dump the microphone is always on, and up to 2 GB an hour are written and kept.")
    unit = autostart.install(["live", *arguments])
    if as_json:
        show_json({"unit": unit, "installed": True})
    else:
        show(f"Installed {unit}. It starts now, and at every login.")
        show(f"`journalctl --user -u {unit.stem}` shows what it says, and `aec live --uninstall` removes it.")


def _uninstall(as_json: bool) -> None:
    unit = autostart.uninstall()
    if as_json:
        show_json({"unit": unit, "installed": False})
    else:
        show(f"Stopped it, and removed {unit}." if unit else "It was not installed.")
