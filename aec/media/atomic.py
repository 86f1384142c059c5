"""Atomic writes: output files that appear whole or not at all, and never in place of an input."""

import contextlib
import errno
import os
import secrets
import shutil
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path


@contextlib.contextmanager
def atomic_write(path: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield an empty draft beside `path`, which takes its place if the block ends without an error.

    Raises:
        OSError, ValueError: `path` cannot be written, or is one of `inputs`. The message names it.
    """
    target = Path(os.path.realpath(path))  # write through a link, as other programs do
    _check_target(path, target, inputs)
    draft = target.with_name(f"{_draft_stem(target)}-{secrets.token_hex(6)}.part")
    try:
        draft.touch(exist_ok=False)
        yield draft
        with draft.open("ab") as file:
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):  # there is no earlier file, or the disk keeps no permissions
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        if not error.strerror or error.filename not in (None, str(draft)):
            raise  # it is about another file
        raise OSError(f"{path} cannot be written: {error.strerror}. {_remedy(error)}") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def remove_drafts(paths: Iterable[Path]) -> None:
    """Delete what killed attempts to write `paths` have left. Each folder is listed once."""
    stems = {(path.parent, _draft_stem(path)) for path in paths}
    for folder in {folder for folder, _ in stems}:
        for draft in folder.glob(".aec-*.part"):
            if (folder, draft.name.rpartition("-")[0]) in stems:
                draft.unlink(missing_ok=True)


def _draft_stem(path: Path) -> str:
    return f".aec-{zlib.crc32(os.fsencode(path.name)):08x}"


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


def _check_target(path: Path, target: Path, inputs: Iterable[Path]) -> None:
    check_not_in_use(path, inputs)
    if not target.parent.is_dir():
        raise ValueError(f"{path} cannot be written, as its folder does not exist. Create the folder first.")
    if target.exists() and not target.is_file():
        raise ValueError(f"{path} is a folder or a device. Give the name of a file to write.")
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(f"{path} is read-only. Choose another name, or delete it first.")


def _remedy(error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return "Make room on the disk, or write to another one."
    return "Choose a place that you can write to."
