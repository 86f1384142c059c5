"""A run's results: which files they may replace, who may read them, and putting all of them in place or none."""

import contextlib
import functools
import os
import stat
import time
from collections.abc import Iterable
from pathlib import Path
from types import TracebackType
from typing import Any, NamedTuple, Self

from aec.media import atomic
from aec.media.live_wav import is_live_recording
from aec.media.receipts import Receipt, remove_orphaned_receipts

TIDY_INTERVAL_S = 60  # listing a folder for each of its files would take quadratic time


def refusal(path: Path, overwrite: bool = False) -> str:
    """Why the file there may not be replaced, or nothing if it may. This is the only rule."""
    if not path.is_file() or not path.stat().st_size:
        return ""
    with contextlib.suppress(PermissionError):  # a file that we cannot read is not ours
        if is_live_recording(path):
            return f"{path} is a live recording, which cannot be made again. Choose another name, or delete it first."
        overwrite = overwrite or Receipt(path).covers_the_file()
    if overwrite:
        return ""
    return (
        f"{path} was not written by aec, or has been changed since, so it was left as it is. "
        "Choose another name, or add --overwrite to replace it."
    )


class Output(NamedTuple):
    draft: Path  # which is written
    path: Path  # whose place it will take, and whose extension names the format


class Outputs:
    """All that one run writes. If its `with` block ends well, every draft takes its place. Otherwise nothing changes.

    Make it before the inputs are read: the run fails if one of them changes from then on.

    Attributes:
        notes: What to keep in the receipt of each path, in JSON's types.
    """

    def __init__(self, inputs: Iterable[Path] = (), *, overwrite: bool = False) -> None:
        self.inputs = list(inputs)
        self.notes: dict[Path, Any] = {}
        self._files = {path: status for path in self.inputs if (status := _status(path))}  # pipes have no state
        self._overwrite = overwrite
        self._drafts: dict[Path, Path] = {}
        self._cleanup = contextlib.ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        with self._cleanup, atomic.explained(self._drafts):
            if error is None:
                self._commit()
            elif isinstance(error, Exception):
                self._check_inputs()  # which would be the cause
                raise error

    def make_folder(self, folder: Path) -> None:
        """What is made is removed again if it stays empty."""
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"{folder} is a file. Name a folder to write to.")
        for missing in [each for each in (*reversed(folder.parents), folder) if not each.exists()]:
            self._cleanup.callback(_remove_if_empty, missing)
        folder.mkdir(parents=True, exist_ok=True)

    def add(self, path: Path) -> Output:
        """Raises OSError or ValueError now, before hours of work, if `path` may not be written."""
        atomic.check_not_in_use(path, [*self.inputs, *self._drafts])
        self._check_target(path)
        _tidy_now_and_then(Path(os.path.realpath(path)).parent, time.monotonic() // TIDY_INTERVAL_S)
        self._drafts[path] = self._cleanup.enter_context(atomic.draft_for(path))
        return Output(self._drafts[path], path)

    def check(self) -> None:
        """Raise what leaving the block would, as things stand."""
        self._check_inputs()
        for path in self._drafts:
            self._check_target(path)

    def _check_target(self, path: Path) -> None:
        atomic.check_writable(path)
        if reason := refusal(path, self._overwrite):
            raise FileExistsError(reason)

    def _check_inputs(self) -> None:
        for path, before in self._files.items():
            now = _status(path)
            if not now or (now.st_size, now.st_mtime_ns) != (before.st_size, before.st_mtime_ns):
                raise ValueError(
                    f"{path} changed while it was being read, so nothing was written. Run again when it is complete."
                ) from None

    def _commit(self) -> None:
        for path, draft in self._drafts.items():
            atomic.finish(draft, path)
            receipt = draft.with_name("receipt")
            receipt.write_text(Receipt(path).renewed(draft, self.notes.get(path)))
            for source in self._files.values():
                _restrict(draft, source)
                _restrict(receipt, source)
        self.check()
        with contextlib.ExitStack() as undo:
            for path, draft in self._drafts.items():
                with contextlib.suppress(OSError):  # without a receipt, the next run only has to ask
                    _file_receipt(draft.with_name("receipt"), Receipt(path), undo)
                with atomic.explained([path]):
                    _move(draft, Path(os.path.realpath(path)), undo)
            undo.pop_all()


def tidy(folder: Path) -> None:
    """Remove the drafts of killed runs, and the receipts of deleted results."""
    atomic.remove_abandoned_drafts(folder)
    remove_orphaned_receipts(folder)


@functools.lru_cache(1024)
def _tidy_now_and_then(folder: Path, interval: float) -> None:
    tidy(folder)


def _status(path: Path) -> os.stat_result | None:
    """Of a regular file."""
    with contextlib.suppress(OSError):
        if stat.S_ISREG((status := path.stat()).st_mode):
            return status
    return None


def _restrict(draft: Path, source: os.stat_result) -> None:
    """Shut out whoever may not read `source`."""
    closed = 0
    if not source.st_mode & stat.S_IRGRP:
        closed = stat.S_IRWXG | stat.S_IRWXO
    elif not source.st_mode & stat.S_IROTH:
        with contextlib.suppress(OSError):
            os.chown(draft, -1, source.st_gid)
        closed = stat.S_IRWXO if draft.stat().st_gid == source.st_gid else stat.S_IRWXG | stat.S_IRWXO
    with contextlib.suppress(OSError):  # the disk keeps no permissions
        draft.chmod(stat.S_IMODE(draft.stat().st_mode) & ~closed)


def _file_receipt(draft: Path, receipt: Receipt, undo: contextlib.ExitStack) -> None:
    receipt.make_folder()
    undo.callback(_remove_if_empty, receipt.path.parent)
    _move(draft, receipt.path, undo)


def _move(draft: Path, target: Path, undo: contextlib.ExitStack) -> None:
    """What was there waits beside the draft, until all moves have succeeded."""
    if not target.exists():
        draft.replace(target)
        undo.callback(target.unlink)
        return
    earlier = draft.with_name(f"earlier-{draft.name}")
    try:
        earlier.hardlink_to(target)
    except OSError:  # the disk has no links, so the name is vacant for a moment
        target.replace(earlier)
    undo.callback(_put_back, earlier, target)
    draft.replace(target)


def _put_back(earlier: Path, target: Path) -> None:
    if not atomic.same_file(earlier, target):
        earlier.replace(target)


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()
