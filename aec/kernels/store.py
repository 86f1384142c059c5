"""Files of machine code: those that the package came with, and those cached here.

A file's name is a digest of all that its code depends on, so stale code is never found.
"""

import contextlib
import hashlib
import inspect
import os
import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from aec.kernels.loader import Code
from aec.kernels.state import Kind
from aec.kernels.targets import Target

SHIPPED = Path(__file__).with_name("compiled")  # filled by the wheel's build

# A kernel takes routines and constants only from these packages and its own file.
_SOURCES = [path for folder in ("kernels", "core") for path in (Path(__file__).parents[1] / folder).rglob("*.py")]
_SOURCE_DIGEST = hashlib.sha256(b"".join(sorted(path.read_bytes() for path in _SOURCES))).digest()


class Variant(NamedTuple):
    """A kernel for one kind of each argument."""

    function: Callable[..., Any]
    kinds: tuple[Kind, ...]
    source: bytes | None  # of its file when it was imported; a frozen program has none, and so stores nothing

    def file_name(self, target: Target) -> str:
        rest = repr((self.source, self.function.__qualname__, self.kinds, target)).encode()
        digest = hashlib.sha256(_SOURCE_DIGEST + rest).hexdigest()[:24]
        return f"{self.function.__name__}-{target.triple}-{digest}.kernel"


def source_of(function: Callable[..., Any]) -> bytes | None:
    with contextlib.suppress(OSError):
        return Path(inspect.getfile(function)).read_bytes()
    return None


def find(variant: Variant, target: Target, fallbacks: Sequence[Target] = ()) -> Iterator[Code]:
    """Code for `fallbacks` comes last, and never from a cache, where one trial would leave it for good."""
    places = [(folder, target) for folder in (SHIPPED, *_caches())] + [(SHIPPED, each) for each in fallbacks]
    for folder, machine in places:
        try:
            content = zlib.decompress((folder / variant.file_name(machine)).read_bytes())
        except (OSError, zlib.error):
            continue
        imports, _, object_file = content.partition(b"\n")
        yield Code(imports.decode().split(), object_file)


def write(folder: Path, variant: Variant, target: Target, code: Code) -> None:
    """Compressed, mostly for the checksum: damaged code must not be run."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / variant.file_name(target)
    draft = path.with_suffix(f".{os.getpid()}")
    draft.write_bytes(zlib.compress(" ".join(code.imports).encode() + b"\n" + code.object_file))
    draft.replace(path)


def cache(variant: Variant, target: Target, code: Code) -> None:
    """In the first folder that can be written, if any can."""
    for folder in _caches() if variant.source else ():
        with contextlib.suppress(OSError):
            return write(folder, variant, target, code)
    return None


def _caches() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen)]
    folders = [Path(__file__).with_name("__pycache__")]
    with contextlib.suppress(RuntimeError):  # a user with no home
        users = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
        folders.append(Path(users or Path.home() / ".cache") / "aec")
    return folders
