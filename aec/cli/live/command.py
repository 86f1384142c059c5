"""`aec live`."""

import contextlib
import dataclasses
import signal
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aec.cli.live import autostart, modes
from aec.cli.live.status import StatusLine
from aec.cli.options import JsonOption, Settings, with_settings
from aec.cli.terminal import announce_compiling, show, show_json, warn

if TYPE_CHECKING:
    from aec.live.reporting.status import Status

FIRST_TRY_FOLDER = Path("aec-first-try")


def _device(flag: str, meaning: str) -> typer.models.OptionInfo:
    return typer.Option(flag, metavar="DEVICE", help=meaning)


MicOption = Annotated[str | None, _device("--mic", "The microphone: a number from `aec devices`, or part of a name.")]
SpeakerOption = Annotated[str | None, _device("--speaker", "The speaker, likewise.")]


@with_settings
def live(
    play: Annotated[Path | None, typer.Option(metavar="FILE", help="Play this, and end with it.")] = None,
    record: Annotated[Path | None, typer.Option(metavar="OUT", help="Save the cleaned microphone as WAV.")] = None,
    virtual: Annotated[
        bool, typer.Option("--virtual", help="Offer other programs aec_speaker and aec_microphone (Linux).")
    ] = False,
    far_from: Annotated[str | None, _device("--far-from", "The loopback device that a program plays into.")] = None,
    clean_to: Annotated[str | None, _device("--clean-to", "The loopback device that it records from.")] = None,
    mic: MicOption = None,
    speaker: SpeakerOption = None,
    dump: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep far.wav and mic.wav, for `aec process` to replay.")
    ] = None,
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
    if (far_from is None) != (clean_to is None):
        raise ValueError("--far-from and --clean-to go together: name a loopback device for each.")
    if play and (virtual or far_from is not None):
        raise ValueError("--play is the far end itself. Leave out either it or the virtual devices.")
    if install and uninstall:
        raise ValueError("Give either --install or --uninstall.")
    if uninstall:
        return _uninstall(as_json)
    if install:
        if record or not (virtual or far_from is not None):
            raise ValueError(
                "--install needs --virtual or --far-from, and no --record, which each login would replace."
            )
        devices = {"--far-from": far_from, "--clean-to": clean_to, "--mic": mic, "--speaker": speaker}
        return _install(["--virtual"] * virtual + settings.flags(), devices, dump, as_json)

    if far_from is not None and clean_to is not None:
        mode = modes.bridge(config, mic, speaker, far_from, clean_to)
    elif virtual:
        mode = modes.virtual(config, mic, speaker)
    elif play:
        mode = modes.play(config, mic, speaker, play)
    else:
        mode = modes.first_try(config, mic, speaker)
    files = {"clean": record} if record else {}
    if not (play or virtual or record) and far_from is None:
        files = {"mic": FIRST_TRY_FOLDER / "before.wav", "clean": FIRST_TRY_FOLDER / "after.wav"}
    dumps = {name: dump / f"{name}.wav" for name in ("far", "mic")} if dump else {}
    _check_outputs([*files.values(), *dumps.values()], play, new_folders=[FIRST_TRY_FOLDER, dump])

    announce_compiling()
    with contextlib.ExitStack() as stack:
        session, greeting = stack.enter_context(mode)
        for name, path in files.items():
            session.recordings.add(name, path)
        if dump:
            session.recordings.dump_to(dump)
        line = StatusLine(greeting)
        stack.callback(line.clear)
        session.notices.tell = line.tell
        status = session.run(_stop_on_signals(), line)
    status = dataclasses.replace(status, findings=list(line.findings))
    if as_json:
        show_json(dataclasses.asdict(status) | {"files": files, "dump": dumps})
    else:
        for sentence in _summary(status, files, dumps):
            show(sentence)
    return None


def _install(arguments: list[str], devices: dict[str, str | None], dump: Path | None, as_json: bool) -> None:
    for flag, wanted in devices.items():
        if wanted is not None:
            arguments.append(f"{flag}={wanted}")
            if wanted.strip().isdecimal():
                warn(f"{flag} {wanted} may be another device at the next login. Part of its name is safer.")
    if dump:
        _check_outputs([dump / "far.wav", dump / "mic.wav"], None, new_folders=[dump])
        arguments.append(f"--dump={dump.absolute()}")
        warn("With --dump the microphone is always on, up to 2 GB an hour are written, and each start replaces them.")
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


def _check_outputs(outputs: list[Path], played: Path | None, new_folders: list[Path | None]) -> None:
    from aec.media.atomic import check_not_in_use
    from aec.streams.recorder import check_target

    for place, path in enumerate(outputs):
        check_target(path)
        if not path.parent.is_dir() and (path.parent not in new_folders or path.parent.exists()):
            raise ValueError(f"{path} cannot be written, as there is no folder {path.parent}. Create it first.")
        check_not_in_use(path, filter(None, [played, *outputs[:place]]))


def _stop_on_signals() -> Callable[[], bool]:
    """From here on a signal only asks to stop, so that a second Ctrl-C cannot cut the tidying short."""
    received = []
    for name in "SIGINT", "SIGTERM", "SIGHUP":
        number = getattr(signal, name, None)
        under_nohup = name == "SIGHUP" and number and signal.getsignal(number) == signal.SIG_IGN
        if number and not under_nohup:
            signal.signal(number, lambda number, _: received.append(number))
    return lambda: bool(received)


def _summary(status: "Status", files: dict[str, Path], dumps: dict[str, Path]) -> Iterator[str]:
    from aec.live.backends import advice

    yield f"Listened for {status.seconds:.1f} s on {status.load:.0%} of a core, with {status.dropouts} dropout(s)."
    if status.echo_found:
        yield (
            f"Echo removed: {status.echo_removed_db:.0f} dB (your voice is kept, so talking lowers this). "
            f"It came {status.delay_ms:.0f} ms late, and drifted by {round(status.drift_ppm)} ppm."
        )
    else:
        yield "No echo was found."
    yield from status.findings
    if "mic" in files:
        yield f"Listen to {files['mic']}, then to {files['clean']}, which should hold only your voice."
        yield advice.for_calls()
    elif files:
        yield f"Saved {files['clean']}."
    if dumps:
        yield f"Saved {dumps['far']} and {dumps['mic']}, which `aec process` can replay."
