"""What a run keeps on disk. A file's name is a digest of all that it was made from, so a stale one is never found."""

import hashlib
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

_ROOT = Path(__file__).parents[1]
_CHUNK = 100  # records in the making, so that finished ones cannot pile up in memory


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def source_digest(*patterns: str) -> str:
    """Of the project's files that match."""
    return digest(*(path.read_bytes() for pattern in patterns for path in sorted(_ROOT.glob(pattern))))


def records(path: Path, dtype: np.dtype, count: int, make: Callable[[int], np.ndarray], jobs: int) -> np.ndarray:
    """Map `count` records from a file. Those that it lacks, or that a stopped run cut off, are made by index."""
    with path.open("ab") as file:
        done = file.truncate(file.tell() // dtype.itemsize * dtype.itemsize) // dtype.itemsize
        with ProcessPoolExecutor(jobs) as pool:
            for start in range(done, count, _CHUNK):
                file.writelines(each.tobytes() for each in pool.map(make, range(start, min(start + _CHUNK, count))))
    return np.memmap(path, dtype, "r", shape=count)
