"""Pipes and `-` in place of files. They pass through temporary files, as inputs are read more than once."""

import contextlib
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, as_completed, wait
from pathlib import Path
from typing import IO

from aec.media.atomic import check_not_in_use, explained, same_file
from aec.media.outputs import Output, Outputs
from aec.media.source import RAW_SUFFIXES, Source

DASH = "-"
STDIN, STDOUT = Path("/dev/stdin"), Path("/dev/stdout")
CHUNK_BYTES = 1 << 16
HEAD_START_S = 3
_WAV_HEAD = 12  # bytes: "RIFF", the size of the rest, and "WAVE"


def input_path(name: str) -> Path:
    """The file that an output must not replace. Standard input may have been opened on one."""
    return STDIN if name == DASH else Path(name)


def is_standard_output(name: str) -> bool:
    return name == DASH or (Path(name).parent.name in ("dev", "fd") and same_file(Path(name), STDOUT))


def require_standard_input() -> None:
    """Raise ValueError unless audio can come from there."""
    if sys.__stdin__ is None or sys.stdin.isatty():
        raise ValueError("Nothing is piped to standard input. Pipe audio in, or name a file.")


def require_standard_output() -> None:
    """Raise ValueError unless audio can go there."""
    if sys.__stdout__ is None or sys.stdout.isatty():
        state = "closed" if sys.__stdout__ is None else "a terminal"
        raise ValueError(f"Standard output is {state}, so it cannot take audio. Add `> out.wav`, or a pipe.")


@contextlib.contextmanager
def received(names: Sequence[str]) -> Iterator[list[Source]]:
    """A source for each name."""
    with contextlib.ExitStack() as stack:
        sources: list[Source] = []
        copies: dict[str, Path] = {}
        for name in names:
            twins = [source for other, source in zip(names, sources, strict=False) if _same_input(name, other)]
            if twins:
                sources.append(twins[0])
            elif input_path(name) == STDIN or Path(name).is_fifo():
                raw_suffix = Path(name).suffix * (Path(name).suffix.lower() in RAW_SUFFIXES)
                copies[name] = _temporary_folder(stack) / f"input{raw_suffix}"
                sources.append(Source(copies[name], "standard input" if name == DASH else name))
            else:
                sources.append(Source(Path(name)))
                sources[-1].require_content()  # before any waiting
        _drain(copies)
        yield sources


@contextlib.contextmanager
def delivered(name: str | None, outputs: Outputs) -> Iterator[Output]:
    """Audio to write, as one of `outputs`. With None for a name, it is thrown away afterwards.

    A pipe is sent the file when all else has gone well: as WAV, unless its extension differs.
    """
    standard = name is not None and is_standard_output(name)
    if name is not None and not standard and not Path(name).is_fifo():
        yield outputs.add(Path(name))
        return
    if standard:
        require_standard_output()
    if name is not None:
        check_not_in_use(STDOUT if standard else Path(name), [path for path in outputs.inputs if not path.is_socket()])
    with contextlib.ExitStack() as stack:
        path = _temporary_folder(stack) / f"output{Path(name or '').suffix or '.wav'}"
        with explained([path]):
            yield Output(path, Path(name) if name and Path(name).suffix else Path(path.name))
        if name is not None:
            outputs.check()
            pipe = sys.stdout.buffer if standard else stack.enter_context(Path(name).open("wb"))
            with path.open("rb") as file:
                shutil.copyfileobj(file, pipe)
            pipe.flush()


def _same_input(one: str, other: str) -> bool:
    return one == other or same_file(input_path(one), input_path(other))


def _temporary_folder(stack: contextlib.ExitStack) -> Path:
    return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="aec-", ignore_cleanup_errors=True)))


def _drain(copies: dict[str, Path]) -> None:
    """Side by side, as one program may be filling both pipes.

    Standard input gets a head start. In `cat mic.wav | aec process <(ffmpeg ...) - out.wav`, ffmpeg shares it, and
    takes bytes for key presses except while its own pipe is full.
    """
    started = [_start_copying(name, path) for name, path in copies.items() if input_path(name) == STDIN]
    wait(started, HEAD_START_S)
    started += [_start_copying(name, path) for name, path in copies.items() if input_path(name) != STDIN]
    for done in as_completed(started):
        done.result()


def _start_copying(name: str, path: Path) -> Future[None]:
    """On a daemon thread and without Python's buffers, so that a silent pipe cannot hold up Ctrl-C."""
    standard = input_path(name) == STDIN
    if standard:
        require_standard_input()
    done: Future[None] = Future()

    def copy() -> None:
        try:
            with open(sys.stdin.fileno() if standard else name, "rb", 0, closefd=not standard) as pipe:
                _copy(pipe, path)
            done.set_result(None)
        except OSError as error:
            reason = f"{name} cannot be copied to {tempfile.gettempdir()}: {error.strerror}"
            done.set_exception(OSError(f"{reason}. TMPDIR names another place."))
        except ValueError as error:
            done.set_exception(error)

    threading.Thread(target=copy, daemon=True).start()
    return done


def _copy(pipe: IO[bytes], path: Path) -> None:
    """A WAV file gets back the first letters that another reader took, if its size shows that it lacks no more."""
    head = b""
    while len(head) < _WAV_HEAD and (more := pipe.read(_WAV_HEAD - len(head))):
        head += more
    lost = b"RIFF"[: max(0, 8 - head.find(b"WAVE"))] if b"WAVE" in head else b""
    with path.open("wb") as file:
        file.write(head := lost + head)
        shutil.copyfileobj(pipe, file, CHUNK_BYTES)
        if lost and file.tell() != 8 + int.from_bytes(head[4:8], "little"):
            raise ValueError("Another program has read part of the piped audio. If it is ffmpeg, give it -nostdin.")
