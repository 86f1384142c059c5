"""All that is learned of the tracks before any is cleaned."""

import itertools
import os
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import TypeVar

from aec.media.recording import Progress, Recording
from aec.offline.tracks.levels import Levels
from aec.offline.tracks.links import Doubt, Link, compare, resolve
from aec.offline.tracks.ownership import Ownership

_MEASURED, _COMPARED = 0.55, 0.85  # roughly how much of the time has passed when each step ends
MAX_THREADS = 4  # each takes up to 80 MB
Item = TypeVar("Item")


def analyse(recordings: list[Recording], files: ExitStack, progress: Progress) -> tuple[Ownership, list[Doubt]]:
    """The result lasts until `files` is closed."""
    tracks = [Levels(recording, files) for recording in recordings]
    pairs = list(itertools.combinations(range(len(tracks)), 2))
    links: list[Link] = []
    doubts: list[Doubt] = []
    with ExitStack() as stack:
        threads = thread_pool(stack)
        for done in in_step(threads, [track.measure() for track in tracks]):
            progress(_MEASURED * min(fraction for fraction in done if fraction is not None))
        for count, (found, unsure) in enumerate(threads.map(lambda pair: compare(tracks, *pair), pairs), 1):
            links += found
            doubts += unsure
            progress(_MEASURED + (_COMPARED - _MEASURED) * count / len(pairs))
    links, doubts = resolve(links, doubts)
    ownership = Ownership(tracks, links, files)
    for fraction in ownership.measure():
        progress(_COMPARED + (1 - _COMPARED) * fraction)
    return ownership, doubts


def thread_pool(stack: ExitStack) -> ThreadPoolExecutor:
    """A thread for each core. On an error or Ctrl-C, only the work in hand is waited for."""
    threads = ThreadPoolExecutor(min(os.cpu_count() or 1, MAX_THREADS))
    stack.callback(threads.shutdown, cancel_futures=True)
    return threads


def in_step(threads: ThreadPoolExecutor, streams: Iterable[Iterator[Item]]) -> Iterator[list[Item | None]]:
    """Like `zip_longest`, with the streams advanced in parallel."""
    streams = list(streams)
    while True:
        items = list(threads.map(lambda stream: next(stream, None), streams))
        if all(item is None for item in items):
            return
        yield items
