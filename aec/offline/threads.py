"""Using a second core. Decoding, NumPy and the kernels all run without the GIL."""

import itertools
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import TypeVar

from aec.media.recording import Progress

T = TypeVar("T")
DEPTH = 3


def prefetched(items: Iterator[T]) -> Generator[T, None, None]:
    """The same items, none of which is None, made a little ahead on another thread. A few need none."""
    first = list(itertools.islice(items, DEPTH))
    if len(first) < DEPTH:
        yield from first
        return
    pool = ThreadPoolExecutor(1)
    try:
        pending = deque(pool.submit(next, items, None) for _ in range(DEPTH))
        while first:
            yield first.pop(0)
        while (item := pending.popleft().result()) is not None:
            pending.append(pool.submit(next, items, None))
            yield item
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def side_by_side(first: Callable[[Progress], T], second: Callable[[Progress], T], progress: Progress) -> tuple[T, T]:
    """The results of two tasks that report their progress. If one fails, the other stops at its next report.

    If the second is done at its first report, a thread would cost more than it saves, and the first follows it.
    """
    stop, first_done, future = threading.Event(), 0.0, None

    def first_reports(done: float) -> None:
        nonlocal first_done
        first_done = done
        if stop.is_set():
            raise CancelledError

    def second_reports(done: float) -> None:
        nonlocal future
        if not future and done < 1:
            future = pool.submit(first, first_reports)
        if future and future.done():
            future.result()
        progress((first_done + done) / 2)

    with ThreadPoolExecutor(1) as pool:
        try:
            result = second(second_reports)
            return future.result() if future else first(part(progress, 0.5, 1)), result
        finally:
            stop.set()


def in_parallel(function: Callable[[int], T], items: range) -> list[T]:
    if len(items) == 1:
        return [function(items[0])]
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(function, items))


def part(progress: Progress, start: float, end: float) -> Progress:
    """The progress of one step, which lasts from `start` to `end` of the whole."""
    return lambda fraction: progress(start + fraction * (end - start))
