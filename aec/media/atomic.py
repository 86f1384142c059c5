"""Drafts: files that appear whole or not at all. For results, use `outputs`, which also asks what may be replaced."""

import contextlib
import errno
import os
import secrets
import shutil
import socket
import sys
import time
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import IO

ABANDONED_S = 24 * 3600  # for a draft from another machine, whose lock may not show on this one
_LOCK = "lock"


@contextlib.contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield an empty draft, which takes the place of `path` if the block ends without an error."""
    with draft_for(path) as draft, explained([path]):
        yield draft
        finish(draft, path)
        draft.replace(os.path.realpath(path))


@contextlib.contextmanager
def draft_for(path: Path) -> Iterator[Path]:
    """An empty file in a private folder beside `path`. The folder goes afterwards, with all that was put there.

    Raises:
        OSError, ValueError: `path` cannot be written. The message names it.
    """
    check_writable(path)
    folder = Path(os.path.realpath(path)).with_name(f".aec-{secrets.token_hex(8)}.part")  # through a link
    with contextlib.ExitStack() as stack:
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        with explained([path]):
            folder.mkdir(0o777 if os.name == "nt" else 0o700)  # on Windows, files would keep the folder's access list
            lock = stack.enter_context((folder / _LOCK).open("wb", buffering=0))
            with contextlib.suppress(OSError):  # the disk has no locks
                _hold(lock)
                lock.write(socket.gethostname().encode())
            (folder / "draft").touch()
        yield folder / "draft"


def finish(draft: Path, path: Path) -> None:
    """Bring it to the disk, with the permissions of the file that it will replace."""
    with draft.open("ab") as file:
        os.fsync(file.fileno())
    with contextlib.suppress(OSError):  # there is no earlier file, or the disk keeps no permissions
        shutil.copymode(path, draft)


def remove_abandoned_drafts(folder: Path) -> None:
    """Those of runs that were killed. A run that lives holds its lock."""
    for lock in folder.glob(f".aec-*.part/{_LOCK}"):
        with contextlib.suppress(OSError):
            with lock.open("r+b") as file:
                if file.read() != socket.gethostname().encode() and time.time() < lock.stat().st_mtime + ABANDONED_S:
                    continue
                _hold(file)
            lock.unlink()
            shutil.rmtree(lock.parent)


def _hold(lock: IO[bytes]) -> None:
    """Raises OSError if another does. Windows needs no lock, as it refuses to delete a file that is open."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextlib.contextmanager
def explained(paths: Collection[Path]) -> Iterator[None]:
    """Blame `paths` for a system's error about a draft, or about no file."""
    try:
        yield
    except OSError as error:
        elsewhere = error.errno == errno.EPIPE or (error.filename and ".aec-" not in str(error.filename))
        if elsewhere or not (paths and error.strerror):
            raise
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Make room on the disk, or write to another one." if full else "Choose a place that you can write to."
        raise OSError(f"{' or '.join(map(str, paths))} cannot be written: {error.strerror}. {remedy}") from None


def same_file(one: Path, other: Path) -> bool:
    """Whether two names, which need not exist yet, lead to one file."""
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def check_not_in_use(path: Path, others: Iterable[Path]) -> None:
    for other in others:
        if same_file(path, other):
            raise ValueError(f"Writing {path} would replace {other}, which is in use. Choose another name.")


def check_writable(path: Path) -> None:
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise ValueError(f"{path} cannot be written, as its folder does not exist. Create the folder first.")
    if target.exists() and not target.is_file():
        raise ValueError(f"{path} is a folder or a device. Give the name of a file to write.")
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(f"{path} is read-only. Choose another name, or delete it first.")
