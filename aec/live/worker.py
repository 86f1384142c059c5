"""A thread that repeats one step, and keeps its exception for whoever polls it."""

import threading
from collections.abc import Callable


class Worker(threading.Thread):
    def __init__(self, step: Callable[[], object]) -> None:
        """`step` must return every so often, as `close` waits for it."""
        super().__init__(daemon=True)
        self.error: Exception | None = None
        self.closing = threading.Event()
        self._step = step

    def run(self) -> None:
        try:
            while not self.closing.is_set():
                self._step()
        except Exception as error:
            self.error = error

    def close(self) -> None:
        self.closing.set()
        if self.is_alive():
            self.join()
