"""Knowing our own results again. Each has a receipt, with its hash, in a hidden folder beside it.

A mark inside the file would not do: raw PCM has no room for one, and an editor would keep it.
"""

import contextlib
import hashlib
import json
import os
import shutil
from pathlib import Path
from typing import Any

FOLDER = ".aec-done"


class Receipt:
    """Of the file at one path. It is blank if we never wrote one there."""

    def __init__(self, out: Path) -> None:
        self._out = Path(os.path.realpath(out))
        self.path = self._out.parent / FOLDER / _receipt_name(self._out.name)
        self._content = _read(self.path)

    def covers_the_file(self) -> bool:
        """Whether it holds, byte for byte, what we wrote."""
        return bool(self._covered_digest())

    def note(self) -> Any:
        """What was noted of the file, if it is still there."""
        return self._content.get("note") if self._seems_the_latest() else None

    def renewed(self, draft: Path, note: Any) -> str:
        """The text of the receipt for `draft`. It covers our earlier result too, as a kill may leave that in place."""
        status = draft.stat()
        new = {"name": self._out.name, "size": status.st_size, "mtime_ns": status.st_mtime_ns, "sha256": _digest(draft)}
        replaced = self._content.get("sha256") if self._seems_the_latest() else self._covered_digest()
        return json.dumps(new | {"note": note, "replaces": {"sha256": replaced} if replaced else {}})

    def make_folder(self) -> None:
        """Whoever may write results there may write receipts."""
        with contextlib.suppress(FileExistsError):
            self.path.parent.mkdir()
            with contextlib.suppress(OSError):
                shutil.copymode(self._out.parent, self.path.parent)

    def _covered_digest(self) -> str | None:
        """The file's, if it is one that we wrote."""
        digests = [self._content.get("sha256"), self._content.get("replaces", {}).get("sha256")]
        return digest if any(digests) and self._out.is_file() and (digest := _digest(self._out)) in digests else None

    def _seems_the_latest(self) -> bool:
        """To be quick, this trusts an unchanged size and time, so it must not decide whether a file is replaced."""
        if not self._out.is_file() or (status := self._out.stat()).st_size != self._content.get("size"):
            return False
        return status.st_mtime_ns == self._content.get("mtime_ns") or _digest(self._out) == self._content.get("sha256")


def remove_orphaned_receipts(folder: Path) -> None:
    """Those whose file is gone. They are listed first, and spared while any run is writing to the folder."""
    with contextlib.suppress(OSError):
        receipts, names = set((folder / FOLDER).glob("?" * 24 + ".json")), [path.name for path in folder.iterdir()]
        if not (folder / FOLDER).is_symlink() and not any(name.endswith(".part") for name in names):
            for receipt in receipts - {folder / FOLDER / _receipt_name(name) for name in names}:
                # The disk may list a name in another letter case than it was given in.
                if not (folder / _read(receipt).get("name", "")).exists():
                    receipt.unlink()


def _read(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_text()))
    except (OSError, ValueError, TypeError):
        return {}


def _receipt_name(name: str) -> str:
    return f"{hashlib.sha256(ascii(name).encode()).hexdigest()[:24]}.json"


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
