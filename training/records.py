"""Files of records of one size, which a stopped run can go on with."""

from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import BinaryIO, TypeVar

Record = TypeVar("Record")


def made(make: Callable[[int], Record], indices: range) -> Iterator[Record]:
    """In order, on all cores."""
    with ProcessPoolExecutor() as pool:
        for start in range(0, len(indices), 100):  # or finished records could pile up in memory
            yield from pool.map(make, indices[start : start + 100])


def whole_records(file: BinaryIO, size: int) -> int:
    """Drop what a stopped run left of its last record, and count the others."""
    return file.truncate(file.tell() // size * size) // size
