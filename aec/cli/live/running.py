"""What `aec live` and `aec record` share: their devices' options, running a session, and summing it up."""

import dataclasses
import signal
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aec.cli.live.status import StatusLine
from aec.cli.terminal import show, show_json

if TYPE_CHECKING:
    from aec.live.reporting.status import Status
    from aec.live.session import Session


def device_option(flag: str, meaning: str) -> typer.models.OptionInfo:
    return typer.Option(flag, metavar="DEVICE", help=meaning)


MicOption = Annotated[
    str | None, device_option("--mic", "The microphone: a number from `aec devices`, or part of a name.")
]
SpeakerOption = Annotated[str | None, device_option("--speaker", "The speaker, likewise.")]
DumpOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Keep far.wav and mic.wav, for `aec process` to replay.")
]


def check_outputs(files: list[Path], dump: Path | None, new_folder: Path | None = None) -> None:
    """Before a device is opened. Only `dump` and `new_folder` are made if they are missing."""
    from aec.streams.recorder import check_target

    for path in files + ([dump / "far.wav", dump / "mic.wav"] if dump else []):
        check_target(path)
        if not path.parent.is_dir() and (path.parent not in (dump, new_folder) or path.parent.exists()):
            raise ValueError(f"{path} cannot be written, as there is no folder {path.parent}. Create it first.")


def run(session: "Session", greeting: list[str], dump: Path | None) -> "Status":
    """With the status line, until a signal or its end. The status that is returned has all the run's findings."""
    if dump:
        session.recordings.dump_to(dump)
    line = StatusLine(greeting)
    session.notices.tell = line.tell
    try:
        status = session.run(_stop_on_signals(), line)
    finally:
        line.clear()
    return dataclasses.replace(status, findings=list(line.findings))


def report(session: "Session", status: "Status", as_json: bool) -> None:
    files, dump = session.recordings.paths, session.recordings.dump
    dumps = dump.paths if dump else {}
    if as_json:
        show_json(dataclasses.asdict(status) | {"files": files, "dump": dumps})
    else:
        for sentence in _summary(status, files, dumps):
            show(sentence)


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
    elif "both" in files:
        yield f"Saved {files['both']}, with you on the left and the computer's sound on the right."
    elif files:
        yield f"Saved {files['clean']}."
    if dumps:
        yield f"Saved {dumps['far']} and {dumps['mic']}, which `aec process` can replay."
