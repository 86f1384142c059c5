"""What a batch has written, and from what: so that it repeats no work, and replaces no file of the user's."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from aec.media.atomic import atomic_write

FOLDER = ".aec-done"  # beside the outputs


class Receipt:
    """Of one output."""

    def __init__(self, out: Path) -> None:
        self._out = out
        self._path = out.parent / FOLDER / f"{hashlib.sha256(ascii(out.name).encode()).hexdigest()[:24]}.json"
        try:
            self._content = dict(json.loads(self._path.read_text()))
        except (OSError, ValueError, TypeError):
            self._content = {}

    def result(self, origin: dict[str, Any]) -> dict[str, Any] | None:
        """What was recorded, if the output is there and was made from `origin`."""
        return self._content["result"] if self._content.get("origin") == origin and self._is(self._content) else None

    def check_replaceable(self) -> None:
        if os.path.lexists(self._out) and not (self._is(self._content) or self._is(self._content.get("replaces", {}))):
            raise FileExistsError(
                f"{self._out} was not written by aec, or has been changed since, so it was left as it is. "
                "Move it away, or choose another folder for the output."
            )

    def write(self, draft: Path, origin: dict[str, Any], result: dict[str, Any]) -> None:
        """Call it before `draft` takes the output's place. It names both files, as the worker may die in between."""
        content = {"origin": origin, "result": result, **_fingerprint(draft)}
        if self._out.exists():
            content["replaces"] = _fingerprint(self._out)
        self._path.parent.mkdir(exist_ok=True)
        with atomic_write(self._path) as receipt:
            receipt.write_text(json.dumps(content))

    def _is(self, fingerprint: dict[str, Any]) -> bool:
        """Whether the output is that file, or a copy of it. Receipts of version 0.1 hold only the size."""
        if not self._out.exists() or (status := self._out.stat()).st_size != fingerprint.get("size"):
            return False
        if "sha256" not in fingerprint or status.st_mtime_ns == fingerprint["mtime_ns"]:
            return True
        return _fingerprint(self._out)["sha256"] == fingerprint["sha256"]


def _fingerprint(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        status, digest = path.stat(), hashlib.file_digest(file, "sha256").hexdigest()
    return {"size": status.st_size, "mtime_ns": status.st_mtime_ns, "sha256": digest}
